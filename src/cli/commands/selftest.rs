//! `mynah selftest`

use std::io::Read;
use std::path::Path;

use serde_json::json;

use crate::base::error::{Error, Result, within};
use crate::base::input::Input;
use crate::base::stop::Stop;
use crate::base::units::number;
use crate::cli::options::OfdmArgs;
use crate::cli::options::radio::RadioArgs;
use crate::cli::signals::stop_on_signal;
use crate::cli::ui::console::Console;
use crate::cli::ui::summary::merged;
use crate::cli::ui::watch::Watch;
use crate::fec::Code;
use crate::link::Segmenter;
use crate::model::Modem;
use crate::node::{Run, Sending, Survey, survey};
use crate::ofdm::Numerology;
use crate::phy::{DEFAULT_BACK_OFF_DB, Reception, Scheme};

/// OFDM's peaks lie some 12 dB above its mean, and fading wants a little more.
const TARGET_DBFS: f64 = -20.0;
/// Where noise alone should lie: well above the converter's own, with room left for a signal.
const NOISE_TARGET_DBFS: f64 = -45.0;
/// A gain within this of the best is left alone.
const GOOD_ENOUGH_DB: f64 = 8.0;

/// Check one radio: is the rate sustained, are samples clipping, which gain to use
///
/// Run it while the far end is sending, and the advice is for that signal. It sends nothing unless
/// --transmit is given.
#[derive(clap::Args)]
pub(crate) struct Args {
    /// How long each test runs
    #[arg(long, default_value = "2", value_name = "S", value_parser = number)]
    duration: f64,
    /// Then also send frames on --freq, to see whether the transmitter is kept fed
    #[arg(long)]
    transmit: bool,
    #[command(flatten)]
    radio: RadioArgs,
    #[command(flatten)]
    ofdm: OfdmArgs,
}

/// The change of gain to make, in dB.
fn advice(found: &Survey, clipping: bool) -> f64 {
    let has_signal =
        found.statistics.headers_valid > 0 || found.loudest_dbfs > found.quietest_dbfs + 6.0;
    match if has_signal {
        TARGET_DBFS - found.loudest_dbfs
    } else {
        NOISE_TARGET_DBFS - found.quietest_dbfs
    } {
        // A clipped signal is stronger than it measures.
        change if clipping => change.min(-10.0),
        change if change.abs() < GOOD_ENOUGH_DB => 0.0,
        change => change,
    }
}

fn transmit(
    args: &Args,
    numerology: Numerology,
    watch: &Watch,
    console: &Console,
    stop: &Stop,
) -> Result<()> {
    const PAYLOAD: usize = 1500;
    let port = args.radio.sink(None, watch, console, stop)?;
    let scheme = Scheme::new(Modem::open("qam16")?, Code::open("wifi-1944-12")?, numerology);
    let length = port.samples_in(args.duration).div_ceil(scheme.burst_samples(PAYLOAD)? as u64)
        * PAYLOAD as u64;
    let input =
        Input::from_reader(Path::new("zeros"), std::io::repeat(0).take(length), Some(length));
    let segmenter = Segmenter::new(input, PAYLOAD, u8::MAX)?;
    let sending = Sending {
        segmenter,
        scheme,
        back_off_db: DEFAULT_BACK_OFF_DB,
        gap: 0,
        turns: None,
        frames: Default::default(),
    };
    sending.run(port.stream, &Run { stop, tick: &|| {} }).map(drop)
}

pub(crate) fn run(args: Args, console: &Console) -> Result<()> {
    within("duration", args.duration, 0.001, 3600.0)?;
    let reception = Reception { numerology: args.ofdm.numerology()?, ..Reception::default() };
    let stop = stop_on_signal()?;
    let watch = Watch::default();
    let mut port = args.radio.source(&watch, console, &stop)?;
    let samples = port.samples_in(args.duration);
    let found = survey(&mut *port.stream, samples, &reception, &stop)?;
    drop(port.stream);
    if args.transmit {
        transmit(&args, reception.numerology, &watch, console, &stop)?;
    }

    let health = watch.check();
    let sustained = health.overflows + health.restarts + health.underflows == 0;
    let clipping = health.samples_clipped > 0 || found.peak_dbfs > -0.1;
    let change = advice(&found, clipping).round();
    let gain = port.applied.map(|applied| applied.gain_text(change));
    let verdict = |good: bool| if good { "ok" } else { "FAILED" };
    console.say(format_args!(
        "Rate      {}: {} samples in {:.2} s, with {} overflows, {} underflows and {} restarts",
        verdict(sustained),
        found.statistics.samples,
        found.seconds,
        health.overflows,
        health.underflows,
        health.restarts
    ))?;
    console.say(format_args!(
        "Level     {}: quietest {:.0}, loudest {:.0}, peak {:.0} and DC {:.0} dBFS; {} values clipped",
        verdict(!clipping), found.quietest_dbfs, found.loudest_dbfs, found.peak_dbfs, found.dc_dbfs, health.samples_clipped
    ))?;
    console.say(format_args!(
        "Frames    {} detected, {} intact",
        found.statistics.frames_detected, found.statistics.frames_valid
    ))?;
    if let Some(gain) = &gain {
        console.say(format_args!(
            "Gain      {} --rx-gain {gain}",
            if change == 0.0 { "keep" } else { "try" }
        ))?;
    }
    let own = json!({
        "rate_sustained": sustained,
        "clipping": clipping,
        "samples": found.statistics.samples,
        "quietest_dbfs": found.quietest_dbfs,
        "loudest_dbfs": found.loudest_dbfs,
        "peak_dbfs": found.peak_dbfs,
        "dc_dbfs": found.dc_dbfs,
        "frames_detected": found.statistics.frames_detected,
        "gain_change_db": change,
        "recommended_rx_gain": gain,
    });
    console.json(&merged([own, json!(health)]))?;
    if sustained && !clipping {
        return Ok(());
    }
    let found = health.findings().into_iter().filter(|(count, _)| *count > 0);
    let mut reasons: Vec<_> = found.map(|(_, reason)| reason).collect();
    if reasons.is_empty() {
        reasons.push("peaks reach full scale; lower the receive gain");
    }
    Err(Error::Run(format!("the radio did not pass:\n{}", reasons.join("\n"))))
}
