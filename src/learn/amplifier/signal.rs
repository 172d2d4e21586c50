//! A probe as the sender makes it, and its cells as the far end would find them behind an amplifier.

use num_complex::Complex32;

use crate::base::fft::{self, Fft};
use crate::base::math::mean_power;
use crate::ofdm::Numerology;
use crate::phy::{AmplifierProbe, DEFAULT_BACK_OFF_DB, Framer, PROBE_GRID, Stage};
use crate::waveform::{Chain, Waveform};

pub(super) struct ProbeSignal {
    /// At the frames' rate.
    pub samples: Vec<Complex32>,
    fft: Fft,
    /// For each cell at the converter's rate: its window's first sample, and its bin.
    cells: Vec<(usize, usize)>,
    /// 1 over what each cell holds with no distortion, at the frames' level.
    inverses: Vec<Complex32>,
}

impl ProbeSignal {
    /// For a converter at `factor` times the frames' rate.
    pub fn new(round: u16, factor: usize) -> Self {
        let frame = AmplifierProbe { round, ..AmplifierProbe::default() }.frame((0, 0), true);
        let burst =
            Framer::for_numerology(Numerology::default(), DEFAULT_BACK_OFF_DB).process(frame);
        let samples = burst.ok().flatten().expect("a frame that yields ends its burst").samples;
        let size = factor * PROBE_GRID.numerology.fft();
        let dense = |(first, subcarrier): (usize, i32)| {
            (factor * (first + Chain::TAIL), subcarrier.rem_euclid(size as i32) as usize)
        };
        let cells = Vec::from_iter(PROBE_GRID.windows(samples.len()).into_iter().map(dense));
        let mut signal = Self {
            samples,
            fft: fft::forward(size),
            inverses: vec![Complex32::ONE; cells.len()],
            cells,
        };
        let plain = Waveform::plain(factor, DEFAULT_BACK_OFF_DB).apply(&signal.samples);
        signal.inverses = signal.gains(&plain).iter().map(Complex32::inv).collect();
        signal
    }

    fn gains(&self, dense: &[Complex32]) -> Vec<Complex32> {
        let (mut gains, mut bins) = (Vec::with_capacity(self.cells.len()), Vec::new());
        let mut scratch = vec![Complex32::ZERO; self.fft.get_inplace_scratch_len()];
        for row in self.cells.chunk_by(|a, b| a.0 == b.0) {
            dense[row[0].0..][..self.fft.len()].clone_into(&mut bins);
            self.fft.process_with_scratch(&mut bins, &mut scratch);
            let inverses = &self.inverses[gains.len()..];
            gains.extend(row.iter().zip(inverses).map(|((_, bin), inverse)| bins[*bin] * inverse));
        }
        gains
    }

    /// The power gain of these samples at the converter's rate, and each cell's error once they are equalised.
    pub fn errors(&self, dense: &[Complex32]) -> (f64, Vec<Complex32>) {
        let mut gains = self.gains(dense);
        let response = PROBE_GRID.response(&gains);
        gains.iter_mut().zip(&response).for_each(|(gain, own)| *gain /= own);
        PROBE_GRID.centre(&mut gains);
        (mean_power(&response), gains)
    }

    /// Sets the equaliser to that for these samples.
    pub fn equalise(&mut self, dense: &[Complex32]) {
        let response = PROBE_GRID.response(&self.gains(dense));
        self.inverses.iter_mut().zip(response).for_each(|(inverse, own)| *inverse /= own);
    }

    /// What one term of a sum adds to the mean gain and to each cell's error, behind the equaliser as it is.
    pub fn part(&self, term: &[Complex32]) -> (Complex32, Vec<Complex32>) {
        let mut gains = self.gains(term);
        (PROBE_GRID.centre(&mut gains), gains)
    }
}
