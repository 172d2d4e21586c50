//! `mynah train two-way`

use std::path::PathBuf;

use clap::ValueEnum;
use serde_json::json;

use super::progress;
use crate::base::error::{Error, Result, within};
use crate::base::units::{Sweep, count, sweep};
use crate::channel::SymbolChannel;
use crate::cli::options::{DeviceArgs, symbol_channel};
use crate::cli::ui::console::Console;
use crate::learn::two_way::{self, TwoWayConfig};
use crate::model::two_way::{Knowledge, MAX_MEMBERS, TwoWayModel};
use crate::model::{Origin, listed};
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

fn plan(args: &Args) -> Result<TwoWayConfig> {
    let Args { seed, .. } = *args;
    let bits = within("bits", args.bits, 1, 4)?;
    let hidden = within("hidden", args.hidden, 8, 1024)?;
    let steps = within("steps", args.steps, 1, 100_000_000)?;
    let channel = args.channel.to_lowercase();
    let mut members = Vec::new();
    for name in channel.split(',') {
        let fading = symbol_channel(name)? != SymbolChannel::Awgn;
        let highest = 10 + 5 * (bits / 2) + 10 * usize::from(fading);
        let usual = (0..=highest).step_by(5).map(|db| db as f64).collect();
        for snr_db in args.snr.clone().map_or(usual, |sweep| sweep.0) {
            members.push((fading, within("snr", snr_db, -20.0, 50.0)?));
        }
    }
    // Each member has two networks of about (hidden + 32) × hidden floats.
    let most = MAX_MEMBERS.min((15 << 20) / (8 * (hidden + 32) * hidden));
    if members.len() > most {
        let remedy =
            format!("that makes {} models, and a file holds {most} of this size", members.len());
        return Err(Error::setting(
            "snr",
            listed(members.iter().take(4).map(|member| member.1)) + "…",
            remedy,
        ));
    }
    let knowledge =
        [Knowledge::Channel, Knowledge::None, Knowledge::Ideal][args.knowledge as usize];
    let snr =
        args.snr.as_ref().map_or(String::new(), |sweep| format!(" --snr {}", listed(&sweep.0)));
    let command = format!(
        "mynah train two-way --bits {bits} --channel {channel}{snr} --knowledge {} --hidden {hidden} --steps {steps} --seed {seed}",
        knowledge.name()
    );
    let origin = Origin { command, seed, channel, snr_db: members[0].1, code_rate: 1.0 };
    Ok(TwoWayConfig { bits, knowledge, members, hidden, steps, origin })
}

pub(crate) fn run(args: Args, console: &Console) -> Result<()> {
    let plan = plan(&args)?;
    let compute = args.device.compute()?;
    let (model, seconds) = training::run(&args.out, console, TwoWayModel::to_bytes, |observer| {
        two_way::train(&plan, &compute, observer)
    })?;
    for member in &model.members {
        console.plot(|| {
            Plot::constellation(
                &format!(
                    "a terminal at {} dB{}",
                    member.snr_db,
                    if member.fading { ", fading" } else { "" }
                ),
                &member.points,
            )
        });
    }
    let fingerprint = format!("{:08x}", model.fingerprint());
    let members = model.members.len();
    console.say(format_args!(
        "Wrote {} (fingerprint {fingerprint}): {members} models of {} steps each, in {seconds:.0} s.",
        args.out.display(),
        plan.steps
    ))?;
    console.json(&json!({ "seconds": seconds, "steps": plan.steps, "fingerprint": fingerprint, "models": members }))
}
