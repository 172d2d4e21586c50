//! Foretells a turn's SNR from the report on the turn before.
//!
//! In a room where people walk, a fade lasts about as long as a turn. A low report then means a low SNR
//! for the turn's first frames, and an average one for its last. So the reports are taken to be a first-order
//! autoregression, whose mean and correlation are measured as they come.

/// The weight of each report in the statistics.
const SHARE: f64 = 0.05;
/// A variance in dB² that is added to the reports' own, so that the scatter of a still channel's
/// measurement does not pass for fading.
const STILL: f64 = 0.1;

#[derive(Default)]
pub(super) struct Forecast {
    /// All in dB, or dB².
    latest: Option<f64>,
    mean: f64,
    variance: f64,
    /// The mean square of the change from one report to the next.
    change: f64,
}

impl Forecast {
    /// Each frame of a turn has the same report, which counts once.
    pub fn add(&mut self, snr_db: f64) {
        match self.latest.replace(snr_db) {
            None => self.mean = snr_db,
            Some(last) if last == snr_db => {}
            Some(last) => {
                // One step, as when the user changes a gain, counts as no more than fading could make it.
                let most = 9.0 * self.change + 1.0;
                self.change += SHARE * ((snr_db - last).powi(2).min(most) - self.change);
                self.variance += SHARE * ((snr_db - self.mean).powi(2) - self.variance);
                self.mean += SHARE * (snr_db - self.mean);
            }
        }
    }

    /// The expected SNR in dB, `rounds` after the latest report's frames. A fading channel's correlation
    /// falls with the square of the time at first.
    pub fn snr_db(&self, rounds: f64) -> Option<f64> {
        let forgotten = (self.change / (2.0 * (self.variance + STILL)) * rounds * rounds).min(1.0);
        self.latest.map(|latest| latest + forgotten * (self.mean - latest))
    }

    /// The standard deviation of the change over one round, in dB.
    pub fn spread_db(&self) -> f64 {
        self.change.sqrt()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::rng::Rng;

    #[test]
    fn it_goes_back_to_the_mean_of_independent_fades_and_follows_a_step() {
        let mut rng = Rng::new(1);
        let [mut fading, mut stepped] = [(); 2].map(|()| Forecast::default());
        for i in 0..300 {
            fading.add(20.0 + 4.0 * f64::from(rng.gaussian().re));
            stepped.add(if i < 297 { 5.0 } else { 25.0 } + 0.1 * f64::from(rng.gaussian().re));
        }
        fading.add(14.0);
        assert!(
            fading.snr_db(0.0) == Some(14.0) && (fading.snr_db(1.0).unwrap() - 20.0).abs() < 2.0
        );
        assert!((fading.spread_db() - 4.0).abs() < 1.5 && stepped.spread_db() < 0.4);
        assert!((stepped.snr_db(1.0).unwrap() - 25.0).abs() < 0.3);
    }
}
