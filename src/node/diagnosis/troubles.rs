//! Names a trouble that the receiver has measured on frames, and could not mend well enough.

use super::distortion::covering;
use super::evidence::{Cause, Diagnosis, found};
use crate::base::math::to_db;
use crate::base::units::si;
use crate::ofdm::{Numerology, Trouble};

/// For samples at that `rate` in Hz.
pub(super) fn diagnose(trouble: Trouble, numerology: Numerology, rate: f64) -> Option<Diagnosis> {
    match trouble {
        Trouble::Echo { delay, power } => {
            let (way, delay) =
                (if delay < 0.0 { "early" } else { "late" }, delay.abs().round() as usize);
            found(
                Cause::Echo,
                format!(
                    "An echo comes {delay} samples {way}, beyond the cyclic prefix. Such paths hold {:.0}% of the power, too much to filter out at this SNR; {}.",
                    100.0 * power.min(1.0),
                    covering(delay + delay / 8, numerology)
                ),
            )
        }
        Trouble::Image { power } => found(
            Cause::IqImbalance,
            format!(
                "IQ imbalance or a skew between I and Q at one end leaves an image {:.0} dB below the signal, and too much of it stays; calibrate that radio, give it an --lo-offset of over half the rate, or send fewer bits a symbol.",
                -to_db(power.into()).min(0.0) + 0.0
            ),
        ),
        Trouble::Settling { offset } => found(
            Cause::Damage,
            format!(
                "The carrier moves by {} as each burst starts, so an oscillator is still settling; keep the transmitter on between bursts, or send fewer bits a symbol.",
                si((offset.abs() * rate / 100.0).round() * 100.0, "Hz")
            ),
        ),
        Trouble::Slip { lost } => found(
            Cause::Damage,
            format!(
                "The timing slips by {} sample(s) within frames: a radio drops or doubles samples without a report, or the sample clocks are too far apart. Run `mynah selftest` on each radio, and check --rate at both ends.",
                lost.abs()
            ),
        ),
    }
}
