//! `mynah bench`

use std::time::Duration;

use serde_json::json;

use super::console::{Console, warn};
use super::options::{DecodingArgs, OfdmArgs, SNR_LIMIT_DB};
use crate::base::error::{Result, within};
use crate::base::simd;
use crate::base::units::{number, si};
use crate::fec::Code;
use crate::model::Modem;
use crate::phy::Scheme;
use crate::sim::speed::{Side, measure};

/// Measure each stage's speed on one core of this machine
#[derive(clap::Args)]
pub(super) struct Args {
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
    /// How long each stage is timed
    #[arg(long, default_value = "0.3", value_name = "S", value_parser = number)]
    seconds: f64,
    #[command(flatten)]
    decoding: DecodingArgs,
    #[command(flatten)]
    ofdm: OfdmArgs,
}

pub(super) fn run(args: Args, console: &Console) -> Result<()> {
    let (modem, code, numerology) =
        (Modem::open(&args.modem)?, Code::open(&args.code)?, args.ofdm.numerology()?);
    let reception = args.decoding.reception(numerology, vec![modem.clone()], vec![code.clone()])?;
    let (snr_db, rate) = (
        within("snr", args.snr, -SNR_LIMIT_DB, SNR_LIMIT_DB)?,
        within("rate", args.rate, 1e3, 1e9)?,
    );
    let duration = Duration::from_secs_f64(within("seconds", args.seconds, 0.001, 60.0)?);
    let (stages, delivered) =
        measure(&Scheme::new(modem, code, numerology), &reception, snr_db, duration)?;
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
    console.json(&json!({
        "simd": simd::name(),
        "stages": stages,
        "tx_samples_per_second": total(Side::Tx),
        "rx_samples_per_second": total(Side::Rx),
    }))
}
