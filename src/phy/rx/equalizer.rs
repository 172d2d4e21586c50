//! The receiver's stage from a captured frame to its symbols.

use num_complex::Complex32;

use super::grid_stages::GridStages;
use crate::base::error::Result;
use crate::base::math::to_db;
use crate::base::pool;
use crate::modem::SoftSymbols;
use crate::ofdm::{ArrayDemodulator, Cells, Detail, Numerology};
use crate::phy::{Captured, Efficiency, Equalized, Monitor, Reception, Stage};

/// Far more than the error in a header's estimate of the SNR.
const DECAY_DB: f64 = 6.0;
/// A version 2 frame with this much capacity to spare is decoded as if its channel were still.
const AMPLE_BITS: f64 = 1.0;
/// A new estimate that moves the symbols by less than this share of their noise, 0.05 dB, saves few frames.
const LEAST_CHANGE: f32 = 0.012;

/// Tracks phase and clock drift, estimates channel and noise, and equalises by unbiased MMSE. It combines
/// two antennas by MMSE too.
pub struct Equalizer {
    pub(in crate::phy) numerology: Numerology,
    demodulator: ArrayDemodulator,
    monitor: Monitor,
    known: Vec<Complex32>,
    own: Option<GridStages>,
}

impl Equalizer {
    /// An equaliser that reports what it measures to `monitor`.
    pub fn new(numerology: Numerology, monitor: &Monitor) -> Self {
        let demodulator = ArrayDemodulator::new(numerology);
        Self { numerology, demodulator, monitor: monitor.clone(), known: Vec::new(), own: None }
    }

    /// With any estimator and detector that `reception` has in place of Mynah's.
    pub(super) fn for_reception(reception: &Reception, monitor: &Monitor) -> Self {
        let own = GridStages::new(&reception.own);
        let mut equalizer = Self { own, ..Self::new(reception.numerology, monitor) };
        equalizer.demodulator.keeps_antennas_apart = equalizer.own.is_some();
        equalizer
    }

    pub(crate) fn equalize(&mut self, captured: &Captured) -> Equalized {
        let (frame, still_snr_db) = self.equalize_unreported(captured);
        self.monitor.measure(&frame.header, frame.is_relayed, frame.quality);
        self.monitor.scope(|scope| {
            scope.symptoms.decayed += u64::from(captured.quality.snr_db - still_snr_db > DECAY_DB);
            scope.show(true, &frame.symbols, self.demodulator.snrs_db(), frame.quality)
        });
        frame
    }

    /// Tells the monitor nothing. It also returns the Es/N0 in dB that a still channel would explain.
    pub(super) fn equalize_unreported(
        &mut self,
        &Captured { header, is_relayed, lock, gain, ref samples, ref second, .. }: &Captured,
    ) -> (Equalized, f64) {
        // The header is known by now, so its cells serve as training too.
        header.write_cells(self.numerology, &mut self.known);
        let shape = (header.total_symbols(self.numerology), header.blind);
        // The demodulator's last vector reaches a little past the last cell.
        let room = (header.symbols + 1) * self.numerology.data;
        let mut cells =
            Cells { symbols: pool::take(room), noise: pool::take(room), ..Cells::default() };
        self.demodulator.demodulate([samples, second], lock, &self.known, shape, &mut cells);
        let still_snr_db = cells.quality.snr_db;
        let is_ample = |efficiency: Efficiency| {
            self.demodulator.still_capacity() > efficiency.bits() + AMPLE_BITS
        };
        let detail = if header.efficiency().is_some_and(is_ample) {
            Detail::Noise
        } else {
            Detail::NoiseAndChannel
        };
        if !header.blind {
            self.demodulator.follow_changes(detail, &mut cells);
            if let Some(own) = &mut self.own {
                own.equalize(&self.demodulator, &self.known, None, &mut cells);
            }
        }
        let Cells { symbols, noise, mut quality } = cells;
        quality.level_dbfs -= 2.0 * to_db(gain.into());
        let numerology = self.numerology;
        (Equalized { header, numerology, is_relayed, symbols, noise, quality }, still_snr_db)
    }

    /// See [`ArrayDemodulator::channel`].
    pub(in crate::phy) fn channel(&self) -> impl Iterator<Item = Complex32> {
        self.demodulator.channel()
    }

    /// Equalises the `frame` that it has just given again, with what a decoder has learnt of its symbols. Returns
    /// whether that changed enough to be worth decoding.
    pub(super) fn improve(&mut self, frame: &mut Equalized, mut soft: SoftSymbols) -> bool {
        soft.calibrate(&frame.symbols, &frame.noise);
        let mut cells = Cells::default();
        self.demodulator.reestimate(&soft.means, &soft.variances, &mut cells);
        if let Some(own) = &mut self.own {
            own.equalize(&self.demodulator, &self.known, Some(&soft), &mut cells);
        }
        // The divergence between the old Gaussian belief and the new, for a small change.
        let old = frame.symbols.iter().zip(&frame.noise);
        let changes = old
            .zip(cells.symbols.iter().zip(&cells.noise))
            .map(|((x, v), (y, w))| ((x - y).norm_sqr() + (v - w) * (v - w) / (v + w)) / v.max(*w));
        let change = changes.sum::<f32>() / cells.noise.len() as f32;
        frame.symbols.clone_from(&cells.symbols);
        frame.noise.clone_from(&cells.noise);
        change > LEAST_CHANGE
    }
}

impl Stage for Equalizer {
    type Input = Captured;
    type Output = Equalized;

    fn process(&mut self, frame: Captured) -> Result<Option<Equalized>> {
        Ok(Some(self.equalize(&frame)))
    }
}
