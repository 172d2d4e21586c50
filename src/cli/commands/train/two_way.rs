//! `mynah train two-way`

use std::path::PathBuf;

use clap::ValueEnum;
use serde_json::json;

use super::progress;
use crate::base::error::Result;
use crate::base::units::{Sweep, count, sweep};
use crate::cli::options::{DeviceArgs, symbol_channel};
use crate::cli::ui::console::Console;
use crate::learn::two_way::{self, TwoWayConfig};
use crate::model::two_way::{Knowledge, TwoWayModel};
use crate::report::Plot;

/// Learn the modulator, relay and demodulator of a two-way relay, as Matsumine et al. do
///
/// The file holds a model for each channel and SNR. The trainer simulates the channel, and knows it
/// perfectly. For `exchange` on radios, include rayleigh.
#[derive(clap::Args)]
pub(crate) struct Args {
    /// The model file to write
    #[arg(long, value_name = "FILE")]
    out: PathBuf,
    /// Bits in a symbol, 1 to 4
    #[arg(long, default_value = "2", value_name = "M", value_parser = count::<usize>)]
    bits: usize,
    /// awgn, rayleigh (a new channel for each block), or both with a comma
    #[arg(long, default_value = "awgn")]
    channel: String,
    /// The SNRs to train a model for [default: every 5 dB from 0, until the sum rate nears its limit]
    #[arg(long, value_name = "SWEEP", value_parser = sweep)]
    snr: Option<Sweep>,
    /// What the relay and the demodulators are told
    #[arg(long, default_value = "channel", ignore_case = true)]
    knowledge: KnowledgeName,
    /// Units in each of the two hidden layers; the paper has 1000
    #[arg(long, default_value = "64", value_name = "N", value_parser = count::<usize>)]
    hidden: usize,
    /// Steps for each model, of 1,024 exchanges each
    #[arg(long, default_value = "3k", value_name = "N", value_parser = count::<usize>)]
    steps: usize,
    /// The same seed gives the same model
    #[arg(long, default_value = "1", value_name = "N", value_parser = count::<u64>)]
    seed: u64,
    #[command(flatten)]
    device: DeviceArgs,
}

#[derive(Clone, Copy, ValueEnum)]
enum KnowledgeName {
    /// Both channels, with the paper's expanded inputs
    #[value(alias = "csi")]
    Channel,
    /// Nothing
    None,
    /// Also, at the relay, what both terminals sent: the paper's bound
    Ideal,
}

pub(crate) fn run(args: Args, console: &Console) -> Result<()> {
    let config = TwoWayConfig {
        bits: args.bits,
        knowledge: match args.knowledge {
            KnowledgeName::Channel => Knowledge::Channel,
            KnowledgeName::None => Knowledge::None,
            KnowledgeName::Ideal => Knowledge::Ideal,
        },
        channels: args.channel.split(',').map(symbol_channel).collect::<Result<_>>()?,
        snrs_db: args.snr.map(|sweep| sweep.0),
        hidden: args.hidden,
        steps: args.steps,
        seed: args.seed,
    };
    let compute = args.device.compute()?;
    let (model, seconds) = progress::run(&args.out, console, TwoWayModel::to_bytes, |observer| {
        two_way::train(&config, &compute, observer)
    })?;
    for member in &model.members {
        let fading = if member.fading { ", fading" } else { "" };
        let title = format!("a terminal at {} dB{fading}", member.snr_db);
        console.plot(|| Plot::constellation(&title, &member.points));
    }
    let fingerprint = format!("{:08x}", model.fingerprint());
    let members = model.members.len();
    console.say(format_args!(
        "Wrote {} (fingerprint {fingerprint}): {members} models of {} steps each, in {seconds:.0} s.",
        args.out.display(),
        config.steps
    ))?;
    console.json(&json!({ "seconds": seconds, "steps": config.steps, "fingerprint": fingerprint, "models": members }))
}
