//! Takes a burst's FFT windows to their active subcarriers.

use fearless_simd::Simd;
use num_complex::Complex32;

use super::Lock;
use super::layout::Layout;
use crate::base::fft::{self, Fft};
use crate::base::vectors::{Quad, WIDTH, turn};

/// What is transformed of each sample x, once DC is out of it.
#[derive(Clone, Copy)]
pub(super) enum Part {
    /// x, less an image of this size.
    Signal(Complex32),
    /// x*, which an image is made of.
    Image,
}

impl Part {
    #[inline(always)]
    pub fn of<S: Simd>(self, simd: S, x: Quad<S>) -> Quad<S> {
        match self {
            Self::Signal(Complex32::ZERO) => x,
            Self::Signal(image) => x - x.conj() * Quad::splat(simd, image),
            Self::Image => x.conj(),
        }
    }
}

/// Windows that are transformed in one call. They stay in the first cache, and no step waits for the one before.
const BATCH: usize = 16;

pub(super) struct Windows {
    forward: Fft,
    windows: Vec<Complex32>,
    scratch: Vec<Complex32>,
    lock: Lock,
    /// Undoes the carrier offset within a window.
    ramp: Vec<Complex32>,
    /// 0, 1, 2 and so on, for each sample of a window.
    counts: Vec<f32>,
}

impl Windows {
    pub fn new(fft: usize) -> Self {
        let forward = fft::forward(fft);
        Self {
            windows: vec![Complex32::ZERO; BATCH * fft],
            scratch: vec![Complex32::ZERO; forward.get_inplace_scratch_len()],
            lock: Lock::default(),
            ramp: vec![Complex32::ZERO; fft],
            counts: (0..fft).map(|n| n as f32).collect(),
            forward,
        }
    }

    #[inline(always)]
    pub fn start<S: Simd>(&mut self, simd: S, lock: Lock) {
        self.lock = lock;
        for (ramp, counts) in self.ramp.as_chunks_mut().0.iter_mut().zip(self.counts.as_chunks().0)
        {
            Quad::cis(simd, -lock.frequency as f32, counts).store(ramp);
        }
    }

    /// Writes to `rows`, one after another, the windows that have these `starts`, in samples from the lock's origin. One that
    /// is not all among the `samples` counts as silence.
    #[inline(always)]
    pub fn read<S: Simd>(
        &mut self,
        simd: S,
        layout: &Layout,
        samples: &[Complex32],
        mut starts: impl ExactSizeIterator<Item = isize>,
        part: Part,
        rows: &mut [Complex32],
    ) {
        let fft = self.ramp.len();
        let mut rows = rows.chunks_exact_mut(layout.offsets.len());
        while starts.len() > 0 {
            let count = starts.len().min(BATCH);
            // The carrier's phase at each start, in turns, and then what undoes it.
            let mut turns = [0.0; BATCH];
            for (i, at) in starts.by_ref().take(count).enumerate() {
                turns[i] = (self.lock.frequency * at as f64).fract() as f32;
                self.fill(simd, i, samples, at, part);
            }
            let mut phasors = [Complex32::ONE; BATCH];
            turn(simd, &mut phasors, -1.0, &turns);
            let windows = &mut self.windows[..count * fft];
            self.forward.process_with_scratch(windows, &mut self.scratch);
            for ((bins, phasor), row) in windows.chunks_exact(fft).zip(phasors).zip(&mut rows) {
                let (below, above) = row.split_at_mut(row.len() / 2);
                scale(simd, &bins[fft - below.len()..], phasor, below);
                scale(simd, &bins[1..], phasor, above);
            }
        }
    }

    /// Cuts out the window of that `index` in the batch.
    #[inline(always)]
    fn fill<S: Simd>(
        &mut self,
        simd: S,
        index: usize,
        samples: &[Complex32],
        at: isize,
        part: Part,
    ) {
        let fft = self.ramp.len();
        let window = &mut self.windows[index * fft..][..fft];
        let first = self.lock.origin.checked_add_signed(at);
        let Some(samples) = first.and_then(|first| samples.get(first..first + fft)) else {
            return window.fill(Complex32::ZERO);
        };
        let dc = Quad::splat(simd, self.lock.dc);
        let inputs = samples.as_chunks().0.iter().zip(self.ramp.as_chunks().0);
        for (y, (x, ramp)) in window.as_chunks_mut().0.iter_mut().zip(inputs) {
            (part.of(simd, Quad::load(simd, x) - dc) * Quad::load(simd, ramp)).store(y);
        }
    }
}

/// Sets `cells`, which fill at least one vector, to the first `bins` times `phasor`. The last vector may overlap
/// the one before.
#[inline(always)]
fn scale<S: Simd>(simd: S, bins: &[Complex32], phasor: Complex32, cells: &mut [Complex32]) {
    let (bins, phasor) = (&bins[..cells.len()], Quad::splat(simd, phasor));
    for (cells, bins) in cells.as_chunks_mut().0.iter_mut().zip(bins.as_chunks().0) {
        (Quad::load(simd, bins) * phasor).store(cells);
    }
    if let Some((cells, bins)) = cells.last_chunk_mut::<WIDTH>().zip(bins.last_chunk()) {
        (Quad::load(simd, bins) * phasor).store(cells);
    }
}
