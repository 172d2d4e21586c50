//! `mynah bench`

use std::time::Duration;

use serde_json::json;

use crate::base::error::{Result, within};
use crate::base::simd;
use crate::base::units::{count, number, si};
use crate::blocks::ReceiverBlock;
use crate::cli::options::{DecodingArgs, OfdmArgs, SNR_LIMIT_DB};
use crate::cli::ui::console::Console;
use crate::cli::ui::terminal::warn;
use crate::fec::Code;
use crate::model::Modem;
use crate::node::Playback;
use crate::phy::Scheme;
use crate::sim::speed::{Side, measure};

/// Measure each stage's speed on one core of this machine, and the whole receiver's on all
#[derive(clap::Args)]
pub(crate) struct Args {
    /// As for `tx`
    #[arg(long, default_value = "learned8")]
    modem: String,
    /// As for `tx`
    #[arg(long, default_value = "wifi-1944-12")]
    code: String,
    /// Es/N0; the decoder is slower when it is low
    #[arg(long, default_value = "17", value_name = "DB", value_parser = number)]
    snr: f64,
    /// The sample rate that loads are given for
    #[arg(long, default_value = "20M", value_name = "HZ", value_parser = number)]
    rate: f64,
    /// How long each stage is timed. The whole receiver gets ten times that
    #[arg(long, default_value = "0.3", value_name = "S", value_parser = number)]
    seconds: f64,
    /// Threads for the whole receiver [default: as in `rx`]
    #[arg(long, value_name = "N", value_parser = count::<usize>)]
    threads: Option<usize>,
    #[command(flatten)]
    decoding: DecodingArgs,
    #[command(flatten)]
    ofdm: OfdmArgs,
}

pub(crate) fn run(args: Args, console: &Console) -> Result<()> {
    let modem = Modem::open(&args.modem)?;
    let code = Code::open(&args.code)?;
    let numerology = args.ofdm.numerology()?;
    let reception = args.decoding.reception(numerology, vec![modem.clone()], vec![code.clone()])?;
    let snr_db = within("snr", args.snr, -SNR_LIMIT_DB, SNR_LIMIT_DB)?;
    let rate = within("rate", args.rate, 1e3, 1e9)?;
    let duration = Duration::from_secs_f64(within("seconds", args.seconds, 0.001, 60.0)?);
    let threads =
        within("threads", args.threads.unwrap_or_else(ReceiverBlock::usual_threads), 1, 64)?;
    let scheme = Scheme::new(modem, code, numerology);
    let (stages, delivered) = measure(&scheme, &reception, snr_db, duration)?;
    if delivered < 0.9 {
        warn(format_args!(
            "only {:.0}% of frames arrive at {snr_db} dB, so these speeds are not typical",
            100.0 * delivered
        ));
    }

    console.say(format_args!(
        "{} with {} at {snr_db} dB, on {}\n",
        args.modem,
        args.code,
        simd::name()
    ))?;
    console
        .say(format_args!("stage         MS/s a core   share of a core at {}", si(rate, "S/s")))?;
    let row = |name: &str, speed: f64| {
        console.say(format_args!("{name:13} {:11.0}   {:5.1}%", speed / 1e6, 100.0 * rate / speed))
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
    let playback = Playback::new(&scheme, snr_db)?;
    let seconds = 10.0 * duration.as_secs_f64();
    let highest = playback.throughput(&reception, threads, total(Side::Rx), seconds)?;
    console.say(format_args!(
        "\nOn {threads} threads the receiver holds up to {:.0} MS/s.",
        highest / 1e6
    ))?;
    let [latencies, wakes] = if rate < highest {
        playback.latencies(&reception, threads, rate, seconds)?
    } else {
        Default::default()
    };
    let percentile = |times: &[Duration], percent: usize| {
        times.get(times.len() * percent / 100).map(Duration::as_secs_f64)
    };
    let median = percentile(&latencies, 50);
    let worst = percentile(&latencies, 99);
    let wake = percentile(&wakes, 99);
    if let (Some(median), Some(worst), Some(wake)) = (median, worst, wake) {
        console.say(format_args!(
            "At {}, half the frames are delivered within {:.2} ms of their last sample, and 99% within {:.2} ms.\n\
             The system itself wakes a thread within {:.2} ms, 99% of the time.",
            si(rate, "S/s"), 1e3 * median, 1e3 * worst, 1e3 * wake
        ))?;
    }
    console.json(&json!({ "threads": threads, "highest_samples_per_second": highest, "latency_median_seconds": median, "latency_p99_seconds": worst, "wake_p99_seconds": wake,
        "simd": simd::name(),
        "stages": stages,
        "tx_samples_per_second": total(Side::Tx),
        "rx_samples_per_second": total(Side::Rx),
    }))
}
