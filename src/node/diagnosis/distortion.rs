//! Names the distortion that spoils frames. More gain helps against none of them.

use std::sync::Arc;

use num_complex::Complex32;

use super::evidence::{Cause, Diagnosis, found};
use super::scatter::scatter;
use crate::base::math::{from_db, to_db};
use crate::ofdm::distortion::{echo, flat_share, has_symbols_of, image, kurtosis, noise_between};
use crate::ofdm::{Numerology, loud_stretches, normalized};
use crate::phy::FailedFrame;

/// The noise and distortion, over the signal, that it takes to lose a header.
const HEADER_LOSS: f64 = 0.3;
/// A distortion is to blame if it makes up this share of all that the receiver measured as noise.
const BLAME: f64 = 0.2;
/// OFDM that a converter clips this often is distorted 35 dB below the signal.
const FLAT_SHARE: f64 = 0.005;

/// An echo or an image of this power is far more than any OFDM signal has of its own.
const GROSS: f64 = 0.15;

/// Scattered echoes hide a preamble only from about this power up.
const DENSE_SCATTER: f64 = 0.2;

/// The settings whose prefix covers a `delay` in samples.
pub(super) fn covering(delay: usize, numerology: Numerology) -> String {
    match (4 * delay).next_power_of_two().max(numerology.fft) {
        fft @ ..=1024 => format!("give both ends --subcarriers {fft} --cyclic-prefix {}", fft / 4),
        _ => "lower --rate at both ends".into(),
    }
}

/// Spoilt frames, as far as they were kept.
pub(super) struct Spoilt {
    stretches: Vec<Vec<Complex32>>,
    flat_share: f64,
    /// All that the receiver measured as noise, over the signal.
    total: f64,
    /// That over the noise between the two training symbols. It is near 1 where there is only noise.
    excess: f64,
}

impl Spoilt {
    /// Frames whose payloads failed at that Es/N0 in dB.
    pub fn payloads(
        frames: &[Arc<FailedFrame>],
        numerology: Numerology,
        snr_db: f64,
    ) -> Option<Self> {
        let mut noises = Vec::new();
        let mut bodies = Vec::new();
        for FailedFrame { samples, training, .. } in frames.iter().map(Arc::as_ref) {
            let body = training + 2 * numerology.fft;
            // The last symbol may be partly empty.
            let end = samples.len().saturating_sub(numerology.symbol());
            if let Some(payload) = samples.get(body..end).filter(|payload| payload.len() > 256) {
                noises.extend(
                    normalized(&samples[*training..body]).map(|symbols| noise_between(&symbols)),
                );
                bodies.push(payload);
            }
        }
        noises.sort_by(f64::total_cmp);
        let total = from_db(-snr_db) * numerology.processing_gain();
        Some(Self::new(&bodies, total, total / noises.get(noises.len() / 2)?))
    }

    /// Bursts with no valid header.
    pub fn headers(excerpt: &[Complex32]) -> Self {
        Self::new(&loud_stretches(excerpt), HEADER_LOSS, 1.0)
    }

    fn new(stretches: &[&[Complex32]], total: f64, excess: f64) -> Self {
        Self {
            flat_share: flat_share(&stretches.concat()),
            stretches: stretches.iter().filter_map(|stretch| normalized(stretch)).collect(),
            total,
            excess,
        }
    }

    /// Whether bursts with no preamble may yet be Mynah's: they have its symbols, or an echo or an image so
    /// strong that it would hide those too.
    pub fn may_be_frames(&self, numerology: Numerology) -> bool {
        has_symbols_of(&self.stretches, numerology)
            || image(&self.stretches).is_some_and(|power| power > GROSS)
            || echo(&self.stretches, numerology)
                .is_some_and(|echo| echo.is_distinct && (GROSS..0.4).contains(&echo.power))
    }

    /// Echoes so many and so late that nothing shows whose signal they carry.
    pub fn scattered(&self, numerology: Numerology) -> Option<Diagnosis> {
        let all = scatter(&self.stretches, numerology).filter(|all| all.power > DENSE_SCATTER)?;
        found(
            Cause::Echo,
            format!(
                "A signal arrives with echoes over about {} samples, and the cyclic prefix covers a delay spread of only {}, so no header was valid; {}.",
                all.spread,
                numerology.prefix,
                covering(all.spread, numerology)
            ),
        )
    }

    /// Whether noise is too small a part of the loss for more gain to matter.
    pub fn is_beyond_gain(&self) -> bool {
        self.excess > 4.0
    }

    pub fn diagnose(&self, numerology: Numerology) -> Option<Diagnosis> {
        let is_blamed = |power: f64| power > BLAME * self.total;
        let has_excess = self.excess > 1.6;
        let (kurtosis, error) = kurtosis(&self.stretches);
        let deficit = 2.0 - kurtosis;
        // A limiter's distortion is about a tenth of the square of the kurtosis that it takes away.
        let is_clipped =
            deficit > 0.05 + 4.0 * error && (has_excess || is_blamed(deficit * deficit / 10.0));
        if self.flat_share > FLAT_SHARE && is_blamed(self.flat_share / 3.0) {
            return found(
                Cause::Clipping,
                "The signal is clipping at a converter's limit, though that is not full scale here; lower the receive gain, or add an attenuator. If these are the sender's own samples, raise its --back-off.",
            );
        }
        // The receiver takes out most of an image, so one that is to blame exceeds what is left.
        if let Some(power) =
            image(&self.stretches).filter(|&power| power > (self.total / 2.0).min(0.1))
        {
            return found(
                Cause::IqImbalance,
                format!(
                    "IQ imbalance at one end leaves an image only {:.0} dB below the signal, too much to take out; calibrate that radio, give it an --lo-offset of over half the rate, or send fewer bits a symbol.",
                    -to_db(power) + 0.0
                ),
            );
        }
        if let Some(echo) = echo(&self.stretches, numerology).filter(|echo| {
            (echo.is_distinct && is_blamed(echo.power))
                || (has_excess && is_blamed(4.0 * echo.power))
        }) {
            let scatter = scatter(&self.stretches, numerology).filter(|all| all.power > GROSS);
            let spread = scatter.map_or(0, |all| all.spread);
            let remedy = covering((echo.delay + echo.delay / 8).max(spread), numerology);
            return found(
                Cause::Echo,
                format!(
                    "An echo comes {} samples late, and the cyclic prefix covers a delay spread of only {}; {remedy}.",
                    echo.delay, numerology.prefix
                ),
            );
        }
        found(
            Cause::Clipping,
            "The signal's peaks are missing, so it is clipping before the converter: in the sender, or in the receiver's front end. Raise the sender's --back-off or lower its gain; failing that, lower the receive gain.",
        )
        .filter(|_| is_clipped)
    }
}
