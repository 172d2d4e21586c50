//! Says whether a payload failed for want of SNR, and what would then do.

use super::evidence::{Cause, Diagnosis, found};
use crate::model::Modem;
use crate::modem::information::shannon_snr_db;
use crate::phy::{Efficiency, Failure};

/// From this level in dBFS, the noise lies far above the converter's own, and more receive gain only clips.
pub(super) const HIGH_LEVEL_DB: f64 = -25.0;
/// Our codes work within the first of these gaps, in dB, of Shannon's limit, and frames with no code within the second.
const MARGINS_DB: [f64; 2] = [7.0, 15.0];
/// Version 2 frames of 1,500 bytes work this far above Shannon's limit for their channel, in dB. The
/// shortest need up to the second figure.
const FRAME_MARGINS_DB: [f64; 2] = [2.0, 4.0];

/// How to get more SNR.
pub(super) fn more_signal(loudest_db: f64) -> &'static str {
    if loudest_db > HIGH_LEVEL_DB {
        "the level here is high enough, so send with more power"
    } else {
        "raise the gain"
    }
}

/// The Es/N0 in dB that should do for a frame like the one that has failed.
pub(super) fn needed_db(failure: &Failure) -> f64 {
    match failure {
        Failure::Blocks { modem, code_rate, .. } => {
            shannon_snr_db(modem.efficiency() * code_rate) + FRAME_MARGINS_DB[1]
        }
        Failure::Frame { efficiency, .. } => efficiency.shannon_snr_db() + FRAME_MARGINS_DB[0],
    }
}

/// `loudest_db` is the highest level that was received, in dBFS.
pub(super) fn diagnose(failure: &Failure, loudest_db: f64) -> Option<Diagnosis> {
    let louder = more_signal(loudest_db);
    match *failure {
        Failure::Blocks { ref modem, code_rate, snr_db } => {
            failed_blocks(modem, code_rate, snr_db, louder)
        }
        Failure::Frame { efficiency, capacity, snr_db } => {
            failed_frame(efficiency, capacity, snr_db, louder)
        }
    }
}

fn failed_frame(
    efficiency: Efficiency,
    capacity: f64,
    snr_db: f64,
    louder: &str,
) -> Option<Diagnosis> {
    // The SNR of the flat channel that carries as much.
    let effective_db = shannon_snr_db(capacity);
    let [usual_db, most_db] = FRAME_MARGINS_DB;
    if effective_db > efficiency.shannon_snr_db() + most_db {
        return damaged(snr_db);
    }
    let works = |lower: &Efficiency| {
        lower.bits() < efficiency.bits() && lower.shannon_snr_db() + usual_db <= effective_db
    };
    let beyond = Efficiency::all_lean().filter(|step| step.bits() > 7.0);
    let advice = Efficiency::all()
        .chain(beyond)
        .filter(works)
        .last()
        .map_or("lower --rate".into(), |lower| format!("send with --efficiency {lower}"));
    found(
        Cause::LowSnr,
        format!(
            "The SNR is too low for efficiency {efficiency}: at {snr_db:.1} dB this channel carries at most {capacity:.2} bits a symbol; {louder}, or {advice}."
        ),
    )
}

fn failed_blocks(modem: &Modem, code_rate: f64, snr_db: f64, louder: &str) -> Option<Diagnosis> {
    let limit_db = shannon_snr_db(modem.efficiency() * code_rate);
    if snr_db < limit_db + MARGINS_DB[usize::from(code_rate > 0.99)] {
        found(
            Cause::LowSnr,
            format!(
                "The SNR is too low for {} at code rate {code_rate:.2}: payloads failed their check at {snr_db:.1} dB. It takes a few dB over Shannon's {limit_db:.1}; {louder}, or send fewer bits a symbol.",
                modem.name()
            ),
        )
    } else {
        damaged(snr_db)
    }
}

pub(super) fn damaged(snr_db: f64) -> Option<Diagnosis> {
    found(
        Cause::Damage,
        format!(
            "Payloads failed their check though the SNR was {snr_db:.1} dB; more gain will not help. The cause is unknown. Look for interference, deep fades, phase noise, or a sender that underflows."
        ),
    )
}
