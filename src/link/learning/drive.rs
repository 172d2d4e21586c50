//! Learns how hard to drive the sender's amplifier.
//!
//! Under OFDM a compressing amplifier's distortion is Gaussian noise on every subcarrier, which no
//! constellation or demapper can dodge. Less power can. So now and then turns alternate between the
//! present power and a step from it, and the one at which the peer measures more capacity stays.

/// The step, and the most that the power is turned down by, in dB.
const STEP_DB: f64 = 1.0;
const MOST_DB: f64 = 15.0;
/// Pairs of turns in a trial.
const PAIRS: usize = 3;
/// Less power must gain this much, in dB, and this many standard errors besides.
const LEAST_GAIN_DB: f64 = 0.05;
const DEVIATIONS: f64 = 3.0;
/// Turns between trials that changed nothing: at first, and at most.
const RESTS: (u32, u32) = (4, 256);

pub(crate) struct Drive {
    /// How far the power is turned down from the user's, in dB.
    pub back_off_db: f64,
    /// What the trial adds to that.
    step_db: f64,
    /// Turns until the next trial, and from then to the one after.
    rest: u32,
    next_rest: u32,
    /// The SNRs of this trial's turns in dB, at the present power and the other in turn.
    readings: Vec<f64>,
    /// The number of the first frame at the power that is now in use, once one has gone out.
    first_frame: Option<u32>,
}

impl Default for Drive {
    fn default() -> Self {
        Self {
            back_off_db: 0.0,
            step_db: STEP_DB,
            rest: RESTS.0,
            next_rest: RESTS.0,
            readings: Vec::new(),
            first_frame: None,
        }
    }
}

impl Drive {
    /// Whether frames now go out at the other power.
    pub fn is_probing(&self) -> bool {
        self.readings.len() % 2 == 1
    }

    /// How far to turn down the frame with this `number`, in dB.
    pub fn back_off_for(&mut self, number: u32) -> f64 {
        self.first_frame.get_or_insert(number);
        self.back_off_db + if self.is_probing() { self.step_db } else { 0.0 }
    }

    /// The SNR that a frame may lose by being a probe, in dB.
    pub fn doubt_db(&self) -> f64 {
        if self.is_probing() { STEP_DB } else { 0.0 }
    }

    /// Takes the effective SNR of the frames from `number` on.
    pub fn report(&mut self, number: u32, snr_db: f64) {
        if self.first_frame.is_none_or(|first| number.wrapping_sub(first) >= 1 << 31) {
            return;
        }
        if self.rest > 0 {
            return self.rest -= 1;
        }
        self.first_frame = None;
        self.readings.push(snr_db);
        if self.readings.len() == 2 * PAIRS {
            self.conclude();
        }
    }

    fn conclude(&mut self) {
        let gains = Vec::from_iter(self.readings.chunks(2).map(|pair| pair[1] - pair[0]));
        self.readings.clear();
        let mean = gains.iter().sum::<f64>() / PAIRS as f64;
        let variance =
            gains.iter().map(|gain| (gain - mean).powi(2)).sum::<f64>() / (PAIRS - 1) as f64;
        // In doubt, the user's own power is best.
        let needed = if self.step_db > 0.0 {
            LEAST_GAIN_DB + DEVIATIONS * (variance / PAIRS as f64).sqrt()
        } else {
            0.0
        };
        if mean > needed {
            self.back_off_db += self.step_db;
            self.next_rest = RESTS.0;
        } else {
            self.step_db = -self.step_db;
            self.rest = self.next_rest;
            self.next_rest = (2 * self.next_rest).min(RESTS.1);
        }
        if !(0.0..=MOST_DB).contains(&(self.back_off_db + self.step_db)) {
            self.step_db = -self.step_db;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::math::{from_db, to_db};

    #[test]
    fn it_finds_the_best_power_and_goes_back_when_the_noise_rises() {
        let mut drive = Drive::default();
        let mut number = 0;
        // Distortion falls by 3 dB for each dB of back-off, so the best is where it is a third of the noise.
        for (noise_db, best_db) in [(-31.23, 4.0), (-10.0, 0.0)] {
            for _ in 0..1000 {
                number += 1;
                let db = drive.back_off_for(number);
                assert!(db >= 0.0);
                drive.report(number, -to_db(from_db(noise_db + db) + from_db(-20.0 - 3.0 * db)));
            }
            assert_eq!(drive.back_off_db, best_db);
        }
    }
}
