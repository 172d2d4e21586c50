//! The receiver's stage from a captured frame to its symbols.

use num_complex::Complex32;

use super::{Captured, Equalized, Monitor, Stage};
use crate::base::error::Result;
use crate::ofdm::{Cells, Demodulator, Numerology};

/// Far more than the error in a header's estimate of the SNR.
const DECAY_DB: f64 = 6.0;

/// Tracks phase and clock drift, estimates channel and noise, and equalises by unbiased MMSE.
pub struct Equalizer {
    numerology: Numerology,
    demodulator: Demodulator,
    monitor: Monitor,
    known: Vec<Complex32>,
    /// Here and in the later stages, the buffers that the next frame is written to.
    pub(super) spare: Cells,
}

impl Equalizer {
    /// An equaliser that reports what it measures to `monitor`.
    pub fn new(numerology: Numerology, monitor: &Monitor) -> Self {
        let (known, spare) = Default::default();
        Self {
            numerology,
            demodulator: Demodulator::new(numerology),
            monitor: monitor.clone(),
            known,
            spare,
        }
    }

    pub(super) fn equalize(
        &mut self,
        &Captured { header, lock, quality: at_first, ref samples, .. }: &Captured,
    ) -> Equalized {
        // The header is known by now, so its cells serve as training too.
        header.write_cells(self.numerology, &mut self.known);
        let shape = (header.total_symbols(self.numerology), header.blind);
        self.demodulator.demodulate(samples, lock, &self.known, shape, &mut self.spare);
        let Cells { symbols, noise, quality } = std::mem::take(&mut self.spare);
        self.monitor.update(|counts| counts.measure(quality));
        self.monitor.scope(|scope| {
            scope.symptoms.decayed += u64::from(at_first.snr_db - quality.snr_db > DECAY_DB);
            scope.show(true, &symbols, self.demodulator.snrs_db(), quality)
        });
        Equalized { header, numerology: self.numerology, symbols, noise, quality }
    }
}

impl Stage for Equalizer {
    type Input = Captured;
    type Output = Equalized;

    fn process(&mut self, frame: Captured) -> Result<Option<Equalized>> {
        Ok(Some(self.equalize(&frame)))
    }
}
