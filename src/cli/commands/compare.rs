//! `mynah compare`

use std::sync::atomic::{AtomicU32, Ordering};
use std::sync::{Arc, Mutex, PoisonError};

use serde_json::json;

use crate::base::error::{Error, Result, within};
use crate::base::units::{Sweep, count, number, sweep};
use crate::cli::options::channel::{ChannelArgs, Conditions};
use crate::cli::options::radio::RadioArgs;
use crate::cli::options::{DecodingArgs, OfdmArgs, Role, SchemeArgs, TurnArgs, back_off};
use crate::cli::signals::stop_on_signal;
use crate::cli::ui::console::Console;
use crate::cli::ui::terminal::{Progress, warn};
use crate::cli::ui::watch::Watch;
use crate::model::{Demapping, Modem};
use crate::node::{Comparison, Run, Score, Scorer, TARGET_BLER};
use crate::phy::{DEFAULT_BACK_OFF_DB, Efficiency, Scheme};

/// Measure a learned modem against a baseline on one link, over a sweep of transmit power
///
/// Frames alternate between the two, so that drift is fair to both. The baseline gets the same code
/// and decoder, and exact LLRs. With --efficiency it gets the 5G NR code of the same efficiency and
/// payload, and a block is a whole frame. Give both ends the same flags, and start --role rx first.
#[derive(clap::Args)]
pub(crate) struct Args {
    /// tx or rx on a radio, or both on a simulated channel
    #[arg(long, ignore_case = true)]
    role: Role,
    #[command(flatten)]
    scheme: SchemeArgs,
    /// The modem to beat [default: Gray PSK or QAM of the same size; with --efficiency, the best QAM]
    #[arg(long, value_name = "MODEM")]
    baseline: Option<String>,
    /// Transmit powers in dB, from 0 (full power) down
    #[arg(long, default_value = "-20:1:0", value_name = "SWEEP", value_parser = sweep)]
    power: Sweep,
    /// Frames of each modem at each power
    #[arg(long, default_value = "200", value_name = "N", value_parser = count::<u32>)]
    frames: u32,
    /// On a simulated channel, the Es/N0 at full power
    #[arg(long, default_value = "20", value_name = "DB", value_parser = number)]
    snr: f64,
    /// How far full power lies below full scale
    #[arg(long, default_value_t = DEFAULT_BACK_OFF_DB, value_name = "DB", value_parser = number)]
    back_off: f64,
    /// For the payloads and a simulated channel
    #[arg(long, default_value = "1", value_name = "N", value_parser = count::<u64>)]
    seed: u64,
    #[command(flatten)]
    decoding: DecodingArgs,
    #[command(flatten)]
    radio: RadioArgs,
    #[command(flatten)]
    turns: TurnArgs,
    #[command(flatten)]
    channel: ChannelArgs,
    #[command(flatten)]
    ofdm: OfdmArgs,
}

fn comparison(args: &Args, console: &Console) -> Result<Comparison> {
    let scheme = args.scheme.open(args.ofdm.numerology()?, console)?;
    let baseline =
        Comparison::baseline(&scheme, args.baseline.as_deref().map(Modem::open).transpose()?)?;
    let schemes = [
        scheme.with_demapping(args.decoding.demapping().unwrap_or_default())?,
        baseline.with_demapping(Demapping::Exact)?,
    ];
    let powers = args
        .power
        .0
        .iter()
        .map(|&db| within("power", db, -80.0, 0.0))
        .collect::<Result<Vec<_>>>()?;
    let frames = within("frames", args.frames, 1, (1 << 23) / powers.len() as u32)?;
    Ok(Comparison { schemes, powers, frames, seed: args.seed })
}

pub(crate) fn run(args: Args, console: &Console) -> Result<()> {
    let comparison = comparison(&args, console)?;
    let back_off_db = back_off(args.back_off)?;
    let numerology = args.ofdm.numerology()?;
    let rate = args.radio.rate()?;
    let stop = stop_on_signal()?;
    let watch = Watch::default();
    let progress = Progress::new();
    let [scheme, _] = &comparison.schemes;
    let reception = args.decoding.reception_of(scheme)?;
    let scorer = Arc::new(Mutex::new(Scorer::new(&comparison, &reception)));
    let scored = || scorer.lock().unwrap_or_else(PoisonError::into_inner);
    let sent = Arc::new(AtomicU32::new(0));
    let total = comparison.total_frames();
    let tick = || {
        watch.check();
        progress.show(|| {
            format!("frame {} of {total}", sent.load(Ordering::Relaxed) + scored().frames())
        });
    };
    let run = Run { stop: &stop, tick: &tick };
    match args.role {
        Role::Tx => {
            let turns = args.turns.turns(rate)?;
            let radio = args.radio.sink(None, &watch, console, &stop)?;
            let sent = sent.clone();
            let count = move || _ = sent.fetch_add(1, Ordering::Relaxed);
            comparison.send(back_off_db, turns, radio, count, &run)?;
            console.say(format_args!("Sent {total} frames; the receiver has the result."))?;
            console.json(&json!({ "frames_sent": total }))?;
            return watch.check().all_was_sent();
        }
        Role::Rx => {
            comparison.receive(&scorer, args.radio.source(&watch, console, &stop)?, &run)?
        }
        Role::Both => {
            let conditions = Conditions {
                numerology,
                back_off_db,
                snr_db: args.snr,
                rate,
                gain_db: None,
                seed: args.seed,
            };

            comparison.simulate(&scorer, back_off_db, args.channel.open(&conditions)?, &run)?;
        }
    }
    drop(progress);
    watch.check();
    let scorer = scored();
    print(&comparison, &scorer, console)?;
    stop.outcome()?;
    let heard = scorer.rows.iter().any(|row| row.snr_db.is_some());
    if heard {
        Ok(())
    } else {
        Err(Error::Run("no frame of this comparison arrived; check the link, and that both ends have the same flags".into()))
    }
}

fn print(comparison: &Comparison, scorer: &Scorer, console: &Console) -> Result<()> {
    let by_frame = comparison.counts_frames();
    let name = |scheme: &Scheme| if by_frame { scheme.name() } else { scheme.modem.name().into() };
    let [learned, baseline] = comparison.schemes.each_ref().map(name);
    let unit = if by_frame { "Frame" } else { "Block" };
    console.say(format_args!("{unit} error rates of {learned} and {baseline}\npower dB  Es/N0 dB     learned    baseline  frames lost"))?;
    for row in &scorer.rows {
        let bler = |score: Score| score.bler.map_or("-".into(), |bler| format!("{bler:.2e}"));
        let snr = row.snr_db.map_or("-".into(), |db| format!("{db:.2}"));
        let lost = 2 * comparison.frames - row.learned.frames - row.baseline.frames;
        console.say(format_args!(
            "{:8.2} {snr:>9} {:>11} {:>11} {lost:12}",
            row.power_db,
            bler(row.learned),
            bler(row.baseline)
        ))?;
    }
    if scorer.foreign > 0 {
        warn(format_args!(
            "{} frames did not fit this comparison; give both ends the same flags",
            scorer.foreign
        ));
    }
    let efficiency = comparison.schemes[0].efficiency().map(Efficiency::bits);
    let [ours, theirs] = scorer.thresholds();
    let gain = ours.zip(theirs).map(|(ours, theirs)| theirs - ours);
    console.say(gain.map_or_else(
        || format!("The sweep does not take both through a block error rate of {TARGET_BLER}; move or widen --power."),
        |gain| format!("At a block error rate of {TARGET_BLER}, {learned} needs {gain:.2} dB less power."),
    ))?;
    console.json(&json!({ "points": scorer.rows, "learned_power_db": ours, "baseline_power_db": theirs, "gain_db": gain, "efficiency": efficiency, "baseline": baseline }))
}
