//! `mynah bench`

use std::time::Duration;

use serde_json::json;

use crate::base::error::{Result, within};
use crate::base::simd;
use crate::base::units::{count, number, si};
use crate::blocks::ReceiverBlock;
use crate::cli::options::{
    DecodingArgs, OfdmArgs, SNR_LIMIT_DB, VersionArgs, efficiency, open_scheme,
};
use crate::cli::ui::console::Console;
use crate::cli::ui::terminal::warn;
use crate::node::{Latencies, LinkSpeeds, Playback, measure_link};
use crate::phy::Efficiency;
use crate::sim::speed::{Scaling, Side, measure};

const DEFAULT_SNR_DB: f64 = 17.0;
/// Where a link keeps shaped frames, about 1 dB above their threshold: in dB above Shannon's limit.
const LINK_GAP_DB: f64 = 2.2;
/// The first frames come at least this fast, in samples a second, or they would take minutes. They count
/// in the percentiles only if that is the rate that was asked for.
const LEAST_OPENING_RATE: f64 = 1e6;

/// Measure each stage's speed on one core of this machine, and the whole receiver's on all
#[derive(clap::Args)]
pub(crate) struct Args {
    /// As for `tx`
    #[arg(long, value_name = "B", value_parser = efficiency)]
    efficiency: Option<f64>,
    #[command(flatten)]
    version: VersionArgs,
    /// As for `tx` [default: learned8]
    #[arg(long)]
    modem: Option<String>,
    /// As for `tx` [default: wifi-1944-12]
    #[arg(long)]
    code: Option<String>,
    /// Es/N0; the decoder is slower when it is low [default: 17; with --efficiency, 2.2 above
    /// Shannon's limit]
    #[arg(long, value_name = "DB", value_parser = number)]
    snr: Option<f64>,
    /// The sample rate that loads are given for
    #[arg(long, default_value = "20M", value_name = "HZ", value_parser = number)]
    rate: f64,
    /// How long each stage is timed. The whole receiver gets ten times that
    #[arg(long, default_value = "0.3", value_name = "S", value_parser = number)]
    seconds: f64,
    /// Threads for the whole receiver [default: as in `rx`]
    #[arg(long, value_name = "N", value_parser = count::<usize>)]
    threads: Option<usize>,
    /// Time each direction of a link instead, on a cable. It carries a file for ten times --seconds
    #[arg(long, conflicts_with = "threads")]
    link: bool,
    #[command(flatten)]
    decoding: DecodingArgs,
    #[command(flatten)]
    ofdm: OfdmArgs,
}

fn report_link(speeds: LinkSpeeds, console: &Console) -> Result<()> {
    console.say(format_args!(
        "The link carries {:.2} bits a sample.\n\
         The sending end holds {:.0} MS/s on one core.\n\
         The receiving end holds {:.0} MS/s on one core, where it takes {:.2} times as long as `rx`, and {:.0} MS/s on all.",
        speeds.bits_per_sample,
        speeds.sending_samples_per_second / 1e6,
        speeds.receiving_samples_per_second / 1e6,
        speeds.receiving_over_rx,
        speeds.highest_receiving_samples_per_second / 1e6
    ))?;
    console.json(&json!(speeds))
}

pub(crate) fn run(args: Args, console: &Console) -> Result<()> {
    let name = args.modem.as_deref().or(args.efficiency.is_none().then_some("learned8"));
    let modem = name.map(|name| console.modem(name)).transpose()?;
    let scheme =
        open_scheme((args.efficiency, &args.version), modem, args.code.as_deref(), &args.ofdm)?;
    let reception = args.decoding.reception_of(&scheme)?;
    let usual_db = scheme.efficiency().map_or(DEFAULT_SNR_DB, |efficiency| {
        (10.0 * (efficiency.shannon_snr_db() + LINK_GAP_DB)).round() / 10.0
    });
    let snr_db = within("snr", args.snr.unwrap_or(usual_db), -SNR_LIMIT_DB, SNR_LIMIT_DB)?;
    let rate = within("rate", args.rate, 1e3, 1e9)?;
    let duration = Duration::from_secs_f64(within("seconds", args.seconds, 0.001, 60.0)?);
    let threads =
        within("threads", args.threads.unwrap_or_else(ReceiverBlock::usual_threads), 1, 64)?;
    if args.link {
        let speeds = measure_link(&scheme, &reception, snr_db, 10.0 * duration.as_secs_f64())?;
        return report_link(speeds, console);
    }
    let playback = Playback::new(&scheme, snr_db)?;
    let payload = scheme.usual_payload(Playback::PAYLOAD);
    let (frames, samples) = scheme.full_burst(payload)?;
    let bits_per_sample = (8 * frames * payload) as f64 / samples as f64;
    // These frames come first, so that they find only the tables that `rx` makes before its radio starts.
    reception.prepare(Playback::PAYLOAD);
    let mut opening = playback.latencies(&reception, threads, rate.max(LEAST_OPENING_RATE), 0.0)?;
    let (stages, delivered) = measure(&scheme, &reception, snr_db, duration)?;
    if delivered < 0.9 {
        warn(format_args!(
            "only {:.0}% of frames arrive at {snr_db} dB, so these speeds are not typical",
            100.0 * delivered
        ));
    }

    console.say(format_args!("{} at {snr_db} dB, on {}\n", scheme.name(), simd::name()))?;
    console.say(format_args!(
        "stage                    MS/s a core   share of a core at {}",
        si(rate, "S/s")
    ))?;
    let row = |name: &str, speed: f64| {
        console.say(format_args!("{name:24} {:11.0}   {:5.1}%", speed / 1e6, 100.0 * rate / speed))
    };
    let total = |side: Side| {
        1.0 / stages
            .iter()
            .filter(|s| s.side == side)
            .map(|s| 1.0 / s.samples_per_second)
            .sum::<f64>()
    };
    for (side, name) in
        [(Side::Tx, Some("= sender")), (Side::Rx, Some("= receiver")), (Side::Other, None)]
    {
        stages
            .iter()
            .filter(|stage| stage.side == side)
            .try_for_each(|stage| row(stage.name, stage.samples_per_second))?;
        name.map_or(Ok(()), |name| row(name, total(side)))?;
    }
    let seconds = 10.0 * duration.as_secs_f64();
    let highest = playback.throughput(&reception, threads, total(Side::Rx), seconds)?;
    console.say(format_args!(
        "\nOn {threads} threads the receiver holds up to {:.0} MS/s, which carry {:.0} Mbit/s.",
        highest / 1e6,
        highest * bits_per_sample / 1e6
    ))?;
    let scaling = [1, 2].map(|antennas| Scaling::new(&stages, antennas));
    for (scaling, antennas) in scaling.iter().zip(["one antenna", "two"]) {
        console.say(format_args!(
            "With {antennas} the synchroniser is {:.0}% of the work, so 4 cores hold at most {:.0} MS/s, and 8 cores {:.0}.",
            100.0 * scaling.synchroniser_share, scaling.on_4_cores / 1e6, scaling.on_8_cores / 1e6
        ))?;
    }
    let is_real_time = opening.is_real_time;
    let first = opening.frames.first().filter(|_| rate < highest).map(Duration::as_secs_f64);
    let mut run = Latencies::default();
    if rate < highest {
        run = playback.latencies(&reception, threads, rate, seconds)?;
    }
    if (LEAST_OPENING_RATE..highest).contains(&rate) {
        run.frames.append(&mut opening.frames);
        run.wakes.append(&mut opening.wakes);
        run.stolen += opening.stolen;
    }
    let percentile = |times: &mut [Duration], percent: usize| {
        times.sort_unstable();
        times.get(times.len() * percent / 100).map(Duration::as_secs_f64)
    };
    let median = percentile(&mut run.frames, 50);
    let worst = percentile(&mut run.frames, 99);
    let wake = percentile(&mut run.wakes, 99);
    if let (Some(first), Some(median), Some(worst), Some(wake)) = (first, median, worst, wake) {
        console.say(format_args!(
            "At {}, half the frames are delivered within {:.2} ms of their last sample, and 99% within {:.2} ms. The first took {:.2} ms.\n\
             The system itself wakes a thread {} real-time priority within {:.2} ms, 99% of the time.",
            si(rate, "S/s"), 1e3 * median, 1e3 * worst, 1e3 * first, if is_real_time { "with" } else { "that is refused" }, 1e3 * wake
        ))?;
        if !run.stolen.is_zero() {
            console.say(format_args!(
                "The host of this virtual machine took cores away for about {} ms of that run.",
                run.stolen.as_millis()
            ))?;
        }
    }
    console.json(&json!({ "threads": threads, "highest_samples_per_second": highest, "latency_median_seconds": median, "latency_p99_seconds": worst, "wake_p99_seconds": wake,
        "latency_first_seconds": first,
        "stolen_seconds": run.stolen.as_secs_f64(),
        "real_time_priority": is_real_time,
        "simd": simd::name(),
        "efficiency": scheme.efficiency().map(Efficiency::bits),
        "frame_version": scheme.version(),
        "bits_per_sample": bits_per_sample,
        "snr_db": snr_db,
        "stages": stages,
        "scaling": scaling,
        "tx_samples_per_second": total(Side::Tx),
        "rx_samples_per_second": total(Side::Rx),
    }))
}
