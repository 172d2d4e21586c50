//! Tells when a run's gain has levelled off.

use crate::base::math::from_db;

/// Frames in a window: those of 40 steps. They give the BMI to about 0.002 bit.
const WINDOW: usize = 320;
/// A window that gains fewer bits than this over the one before is level. That is about 0.015 dB.
const LEAST_GAIN: f64 = 0.005;

/// It follows the BMI's gap to Shannon's capacity, which a drifting SNR hardly moves.
pub(super) struct Plateau {
    window: usize,
    gaps: Vec<f64>,
    earlier: Option<f64>,
    pub is_reached: bool,
}

impl Plateau {
    /// Its windows are longer by `stretch`.
    pub fn new(stretch: usize) -> Self {
        Self { window: stretch * WINDOW, gaps: Vec::new(), earlier: None, is_reached: false }
    }

    /// Takes a frame's BMI in bits a symbol, and the Es/N0 that it was measured at.
    pub fn add(&mut self, bmi: f64, snr_db: f64) {
        self.gaps.push((1.0 + from_db(snr_db)).log2() - bmi);
        if self.gaps.len() == self.window {
            let gap = self.gaps.drain(..).sum::<f64>() / self.window as f64;
            self.is_reached |= self.earlier.replace(gap).is_some_and(|was| was - gap < LEAST_GAIN);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_rising_snr_does_not_pass_for_learning() {
        let mut plateau = Plateau::new(1);
        let level = (0..10 * WINDOW).position(|frame| {
            let snr_db = 10.0 + frame as f64 / 1000.0;
            let gap = 0.3 - 0.02 * (frame / WINDOW).min(3) as f64;
            plateau.add((1.0 + from_db(snr_db)).log2() - gap, snr_db);
            plateau.is_reached
        });
        assert_eq!(level, Some(5 * WINDOW - 1));
    }
}
