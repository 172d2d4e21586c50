//! Tells what a receiver got, for `rx` and `loopback`.

use std::path::Path;

use serde_json::{Value, json};

use super::console::Console;
use super::terminal::warn;
use crate::base::error::{Error, Result};
use crate::base::stop::Stop;
use crate::base::units::si;
use crate::link::Delivery;
use crate::node::{Diagnoser, Diagnosis, Evidence, Received};
use crate::ofdm::Quality;
use crate::phy::{Efficiency, Statistics};
use crate::radio::device::Health;

/// Missing ranges that the error spells out. `--json` has them all.
const RANGES_SHOWN: usize = 20;

pub(crate) fn progress_line(statistics: &Statistics) -> String {
    let snr = statistics
        .quality()
        .map_or(String::new(), |quality| format!(" at {:.1} dB", quality.snr_db));
    let efficiency =
        statistics.efficiency.map_or(String::new(), |bits| format!(", efficiency {bits}"));
    let Statistics { samples, frames_detected, headers_valid, frames_valid, .. } = statistics;
    format!(
        "{}: {frames_detected} frames detected, {headers_valid} headers, {frames_valid} decoded{snr}{efficiency}",
        si(*samples as f64, "S")
    )
}

/// Prints the result, with `extra` keys in front of the JSON's own.
pub(crate) fn print(
    received: &Received,
    rate: f64,
    output: Option<&Path>,
    extra: Value,
    console: &Console,
) -> Result<()> {
    let Received { statistics, delivery, seconds, .. } = received;
    let speed = statistics.samples as f64 / seconds;
    console.say(format_args!(
        "Received  {} frames detected, {} headers valid, {} frames delivered",
        statistics.frames_detected, statistics.headers_valid, delivery.frames_delivered
    ))?;
    if let Some(efficiency) = statistics.efficiency {
        let weak = match statistics.frames_too_weak {
            0 => String::new(),
            count => format!("; {count} were too weak to try"),
        };
        let version = statistics.frame_version.unwrap_or_default().max(2);
        console
            .say(format_args!("Frames    version {version}, at efficiency {efficiency}{weak}"))?;
    }
    if statistics.frames_combined > 0 {
        console.say(format_args!(
            "Combined  {} frames arrived only as the sum of two or more copies",
            statistics.frames_combined
        ))?;
    }
    call_signs(statistics, console)?;
    let quality = statistics.quality();
    if let Some(quality) = quality {
        // Adding zero turns a rounded -0 into 0.
        console.say(format_args!(
            "Measured  Es/N0 {:.1} dB, level {:.1} dBFS, carrier offset {}, clock offset {:.1} ppm",
            quality.snr_db,
            quality.level_dbfs,
            si((quality.carrier_offset * rate).round() + 0.0, "Hz"),
            (10.0 * quality.clock_ppm).round() / 10.0 + 0.0
        ))?;
    }
    let copies = Vec::from_iter(statistics.measurements.copies());
    if copies.iter().any(|(name, _)| *name != "direct") {
        let each = copies
            .iter()
            .map(|(name, mean)| format!("{} {name} at {:.1} dB", mean.frames, mean.quality.snr_db));
        console.say(format_args!("Copies    {}", Vec::from_iter(each).join(", ")))?;
    }
    let copies = copies.into_iter().map(|(name, mean)| {
        let Quality { snr_db, level_dbfs, .. } = mean.quality;
        (name, json!({ "frames": mean.frames, "snr_db": snr_db, "level_dbfs": level_dbfs }))
    });
    console.say(format_args!(
        "Speed     {} samples in {seconds:.2} s: {:.1} MS/s, {:.1} times real time",
        statistics.samples,
        speed / 1e6,
        speed / rate
    ))?;
    if delivery.complete {
        let place = output.map_or(String::new(), |path| format!(", in {}", path.display()));
        console.say(format_args!(
            "Result    {} bytes, complete and checked{place}",
            delivery.bytes_delivered
        ))?;
    }
    if delivery.frames_foreign > 0 {
        warn(format_args!(
            "{} frames of another file or sender than the first were passed over",
            delivery.frames_foreign
        ));
    }
    let own = json!({
        "frames_detected": statistics.frames_detected,
        "headers_valid": statistics.headers_valid,
        "frames_too_weak": statistics.frames_too_weak,
        "frames_combined": statistics.frames_combined,
        "efficiency": statistics.efficiency.map(Efficiency::bits),
        "frame_version": statistics.frame_version,
        "call_signs": statistics.call_signs,
        "samples": statistics.samples,
        "seconds": seconds,
        "samples_per_second": speed,
        "snr_db": quality.map(|q| q.snr_db),
        "level_dbfs": quality.map(|q| q.level_dbfs),
        "cfo_hz": quality.map(|q| q.carrier_offset * rate),
        "clock_ppm": quality.map(|q| q.clock_ppm),
        "copies": Value::from_iter(copies),
        "missing_modems": statistics.missing_modems.iter().map(|id| format!("{id:08x}")).collect::<Vec<_>>(),
    });
    console.json(&merged([extra, own, json!(delivery)]))
}

/// One line with the call signs that were heard, if any were.
pub(crate) fn call_signs(statistics: &Statistics, console: &Console) -> Result<()> {
    let signs = Vec::from_iter(statistics.call_signs.iter().map(|sign| &**sign));
    if signs.is_empty() {
        Ok(())
    } else {
        console.say(format_args!("Call sign {}", signs.join(", ")))
    }
}

/// One JSON object with the keys of all.
pub(crate) fn merged<const N: usize>(objects: [Value; N]) -> Value {
    objects
        .iter()
        .filter_map(Value::as_object)
        .flatten()
        .map(|(key, value)| (key.clone(), value.clone()))
        .collect()
}

/// One line on the radio's faults, if it had any.
pub(crate) fn faults(health: &Health, console: &Console) -> Result<()> {
    let counts = [
        (health.overflows, "overflows"),
        (health.samples_lost, "samples lost"),
        (health.samples_clipped, "values clipped"),
        (health.underflows, "underflows"),
        (health.late_bursts, "late bursts"),
        (health.restarts, "restarts"),
    ];
    let parts: Vec<_> = counts
        .iter()
        .filter(|(count, _)| *count > 0)
        .map(|(count, what)| format!("{count} {what}"))
        .collect();
    if parts.is_empty() {
        Ok(())
    } else {
        console.say(format_args!("Faults    {}", parts.join(", ")))
    }
}

/// Why data is missing, if it is.
pub(crate) fn diagnose(
    received: &Received,
    diagnoser: Diagnoser,
    evidence: &Evidence,
) -> Option<Diagnosis> {
    (!received.delivery.complete).then(|| diagnoser.diagnose_loss(evidence))?
}

/// Fails if the run did or if data is missing. If both, the error tells both.
pub(crate) fn conclude(
    delivery: &Delivery,
    diagnosis: Option<Diagnosis>,
    stop: &Stop,
    console: &Console,
) -> Result<()> {
    let reason = diagnosis.map_or(String::new(), |found| format!("\n{}", found.message));
    match stop.failure() {
        outcome if delivery.complete => outcome,
        Err(failure) => Err(Error::Run(format!("{failure}\nAs a result, {}", missing(delivery)))),
        Ok(()) => {
            console.lacks_only_data();
            Err(Error::Run(missing(delivery) + &reason))
        }
    }
}

fn missing(delivery: &Delivery) -> String {
    if delivery.frames_delivered == 0 {
        return "nothing was received; every byte is missing.".into();
    }
    let range = |&(start, end): &(u64, Option<u64>)| {
        let last = end.filter(|&end| end > start).map(|end| end - 1);
        last.map_or(format!("{start} to the end"), |last| format!("{start}-{last}"))
    };
    let mut ranges: Vec<_> = delivery.missing.iter().take(RANGES_SHOWN).map(range).collect();
    if delivery.missing.len() > RANGES_SHOWN {
        ranges.push(format!(
            "and {} more ranges (--json lists them all)",
            delivery.missing.len() - RANGES_SHOWN
        ));
    }
    let saved = delivery
        .partial
        .as_ref()
        .map_or(String::new(), |path| format!(" The rest is in {}.", path.display()));
    format!("missing bytes {}.{saved}", ranges.join(", "))
}
