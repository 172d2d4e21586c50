//! One antenna's recent samples, cleaned and searched for preambles.

use std::ops::Range;

use num_complex::Complex32;

use crate::base::math::as_floats;
use crate::base::simd::{self, vectorized};
use crate::ofdm::{
    Candidate, CombCanceller, Detector, Exciser, Neighbour, Numerology, ToneCanceller,
};

/// Values outside this range of magnitudes (NaN and infinities too) are read as zero.
const SANE: Range<f32> = 1e-12..1e6;

/// The buffer outgrows this only for frames of over 50,000 samples.
const USUAL_SAMPLES: usize = 1 << 18;

pub(super) struct Antenna {
    pub tones: ToneCanceller,
    comb: CombCanceller,
    exciser: Exciser,
    pub detector: Detector,
    /// The samples beyond those that have been searched, and that tones and spurs are out of already.
    ahead: usize,
    /// What lies past the synchroniser's count is stale, and is kept so that it need not be zeroed again.
    pub buffer: Vec<Complex32>,
}

impl Antenna {
    pub fn new(numerology: Numerology) -> Self {
        Self {
            tones: ToneCanceller::new(numerology),
            comb: CombCanceller::new(),
            exciser: Exciser::new(),
            detector: Detector::new(numerology),
            ahead: 0,
            buffer: Vec::with_capacity(USUAL_SAMPLES),
        }
    }

    /// Puts `samples` times `gain` at these places of the buffer. Where they run out, the antenna is silent.
    /// Returns the largest magnitude of their I and Q, as they were given.
    pub fn write(&mut self, places: Range<usize>, samples: &[Complex32], gain: f32) -> f32 {
        let sane = |x: f32| if (x.abs() >= SANE.start) & (x.abs() < SANE.end) { x } else { 0.0 };
        self.buffer.resize(self.buffer.len().max(places.end), Complex32::ZERO);
        let given = samples.len().min(places.len());
        let (heard, silent) = self.buffer[places].split_at_mut(given);
        silent.fill(self.detector.dc());
        let copies: &mut [f32] = bytemuck::cast_slice_mut(heard);
        vectorized!(simd::level(), {
            // The bits of positive floats are in the floats' own order.
            let mut largest = 0;
            for (to, &x) in copies.iter_mut().zip(as_floats(samples)) {
                (*to, largest) = (sane(x * gain), x.abs().to_bits().max(largest));
            }
            f32::from_bits(largest)
        })
    }

    /// What it is taking out, beside tones.
    pub fn neighbour(&self) -> Option<Neighbour> {
        self.exciser.neighbour().or_else(|| self.comb.neighbour())
    }

    /// The samples that [`search`](Self::search) needs beyond its stride.
    pub fn lookahead(&self) -> usize {
        if self.exciser.is_cutting() { self.detector.stride() } else { 0 }
    }

    /// Cleans and searches the stride that ends at place `end`. First it shows `keep` any samples that it is about to
    /// change, and the place where those end. `own` is as in [`Exciser::look`]. Without one the stride holds a
    /// user's own samples, in which a tone or a narrow band is no intruder.
    pub fn search(
        &mut self,
        end: usize,
        own: Option<f32>,
        mut keep: impl FnMut(&[Complex32], usize),
    ) -> [Option<Candidate>; 2] {
        let (stride, dc) = (self.detector.stride(), self.detector.dc());
        let mut cleaned = end - stride + self.ahead;
        while cleaned < end + self.lookahead() {
            cleaned += stride;
            if own.is_none() {
                continue;
            }
            let beside = |frequency| self.exciser.power_about(frequency);
            self.tones.clean(&mut self.buffer[..cleaned], stride, beside, |old| keep(old, cleaned));
            let latest = &mut self.buffer[cleaned - stride..cleaned];
            if self.comb.has_spurs() {
                keep(latest, cleaned);
            }
            self.comb.clean(latest, dc);
        }
        self.ahead = cleaned - end;
        if self.exciser.is_cutting() {
            keep(&self.buffer[end - stride..end], end);
            let samples = &mut self.buffer[end - stride..end + Exciser::LOOKAHEAD];
            self.exciser.clean(samples, (dc, own.unwrap_or(0.0)));
        } else if own.is_some_and(|own| self.exciser.look(&self.buffer[..end], stride, (dc, own))) {
            self.tones.suspect();
        }
        self.detector.push(&self.buffer[end - stride..end])
    }
}
