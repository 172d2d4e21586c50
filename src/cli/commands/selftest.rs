//! `mynah selftest`

use serde_json::json;

use crate::base::error::{Error, Result, within};

use crate::base::units::number;
use crate::cli::options::OfdmArgs;
use crate::cli::options::antennas::AntennaArgs;
use crate::cli::options::radio::RadioArgs;
use crate::cli::signals::stop_on_signal;
use crate::cli::ui::console::Console;
use crate::cli::ui::summary::merged;
use crate::cli::ui::watch::Watch;
use crate::node::{send_test_frames, survey};
use crate::phy::Reception;
use crate::radio::RadioConfig;

/// No fade leaves one antenna this far below the other over the whole band, in dB.
const DEAD_DB: f64 = 25.0;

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
    antennas: AntennaArgs,
    #[command(flatten)]
    ofdm: OfdmArgs,
}

pub(crate) fn run(args: Args, console: &Console) -> Result<()> {
    within("duration", args.duration, 0.001, 3600.0)?;
    let reception = Reception { numerology: args.ofdm.numerology()?, ..Reception::default() };
    let stop = stop_on_signal()?;
    let (watch, antennas) = (Watch::default(), args.antennas.given()?.or(Some(1)));
    let radio = args.radio.source_of(antennas, None, &watch, console, &stop)?;
    let applied = radio.info.radio.clone().map(|(_, applied)| applied);
    let found = survey(radio, args.duration, &reception, &stop)?;
    if args.transmit {
        // Beside two receivers a B210 runs both transmitters, so that is what is tested.
        let radio = match antennas {
            Some(2) => RadioConfig { antennas, ..args.radio.config(&watch) }.open(&stop)?.tx,
            _ => args.radio.sink(&watch, console, &stop)?,
        };
        send_test_frames(radio, args.duration, reception.numerology, &stop)?;
    }

    let health = watch.check();
    let sustained = health.overflows + health.restarts + health.underflows + health.miscounts == 0;
    let clipping = health.samples_clipped > 0 || found.peak_dbfs > -0.1;
    let change = found.advice(clipping).round();
    let gain = applied.map(|applied| applied.gain_text(change));
    let verdict = |good: bool| if good { "ok" } else { "FAILED" };
    console.say(format_args!(
        "Rate      {}: {} samples in {:.2} s, with {} overflows, {} underflows, {} miscounts and {} restarts",
        verdict(sustained),
        found.statistics.samples,
        found.seconds,
        health.overflows,
        health.underflows,
        health.miscounts,
        health.restarts
    ))?;
    console.say(format_args!(
        "Level     {}: quietest {:.0}, loudest {:.0}, peak {:.0} and DC {:.0} dBFS; {} values clipped",
        verdict(!clipping), found.quietest_dbfs, found.loudest_dbfs, found.peak_dbfs, found.dc_dbfs, health.samples_clipped
    ))?;
    let dead = match found.second_dbfs.map(|dbfs| dbfs - found.loudest_dbfs) {
        Some(db) if db < -DEAD_DB => {
            Some("the second antenna hears far less than the first; check its port and its cable")
        }
        Some(db) if db > DEAD_DB => {
            Some("the first antenna hears far less than the second; check its port and its cable")
        }
        _ => None,
    };
    if let Some(dbfs) = found.second_dbfs {
        console
            .say(format_args!("Second    {}: loudest {dbfs:.0} dBFS", verdict(dead.is_none())))?;
    }
    let efficiency = found.statistics.efficiency;
    console.say(format_args!(
        "Frames    {} detected, {} intact{}",
        found.statistics.frames_detected,
        found.statistics.frames_valid,
        efficiency.map_or(String::new(), |bits| format!(", at efficiency {bits}"))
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
        "second_loudest_dbfs": found.second_dbfs,
        "peak_dbfs": found.peak_dbfs,
        "dc_dbfs": found.dc_dbfs,
        "frames_detected": found.statistics.frames_detected,
        "efficiency": efficiency.map(|efficiency| efficiency.bits()),
        "gain_change_db": change,
        "recommended_rx_gain": gain,
    });
    console.json(&merged([own, json!(health)]))?;
    if sustained && !clipping && dead.is_none() {
        return Ok(());
    }
    let found = health.findings().into_iter().filter(|(count, _)| *count > 0);
    let mut reasons: Vec<_> = found.map(|(_, reason)| reason).collect();
    reasons.extend(dead);
    if reasons.is_empty() {
        reasons.push("peaks reach full scale; lower the receive gain");
    }
    Err(Error::Run(format!("the radio did not pass:\n{}", reasons.join("\n"))))
}
