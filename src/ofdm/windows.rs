//! Takes a burst's FFT windows to their active subcarriers.

use std::sync::Arc;

use fearless_simd::Simd;
use num_complex::Complex32;
use rustfft::{Fft, FftPlanner};

use super::Lock;
use super::layout::Layout;
use crate::base::math::cis;
use crate::base::vectors::Quad;

/// What is transformed of each sample x, once DC is out of it.
#[derive(Clone, Copy)]
pub(super) enum Part {
    /// x, less an image of this size.
    Signal(Complex32),
    /// x*, which an image is made of.
    Image,
}

pub(super) struct Windows {
    forward: Arc<dyn Fft<f32>>,
    window: Vec<Complex32>,
    scratch: Vec<Complex32>,
    lock: Lock,
    /// Undoes the carrier offset within a window.
    ramp: Vec<Complex32>,
}

impl Windows {
    pub fn new(fft: usize) -> Self {
        let forward = FftPlanner::new().plan_fft_forward(fft);
        Self {
            window: vec![Complex32::ZERO; fft],
            scratch: vec![Complex32::ZERO; forward.get_inplace_scratch_len()],
            lock: Lock::default(),
            ramp: vec![Complex32::ZERO; fft],
            forward,
        }
    }

    #[inline(always)]
    pub fn start(&mut self, lock: Lock) {
        self.lock = lock;
        self.ramp
            .iter_mut()
            .zip(0..)
            .for_each(|(x, n): (_, i32)| *x = cis(-lock.frequency as f32 * n as f32));
    }

    /// Appends to `rows` the window that starts `at` this many samples from the lock's origin. One that
    /// is not all among the `samples` counts as silence.
    #[inline(always)]
    pub fn read<S: Simd>(
        &mut self,
        simd: S,
        layout: &Layout,
        samples: &[Complex32],
        at: isize,
        part: Part,
        rows: &mut Vec<Complex32>,
    ) {
        let Lock { origin, frequency, dc, .. } = self.lock;
        let first = origin.checked_add_signed(at);
        if let Some(samples) = first.and_then(|first| samples.get(first..first + self.ramp.len())) {
            let start = Quad::splat(simd, cis((-frequency * at as f64).fract() as f32));
            let dc = Quad::splat(simd, dc);
            let inputs = samples.as_chunks().0.iter().zip(self.ramp.as_chunks().0);
            for (y, (x, ramp)) in self.window.as_chunks_mut().0.iter_mut().zip(inputs) {
                let x = Quad::load(simd, x) - dc;
                let x = match part {
                    Part::Signal(Complex32::ZERO) => x,
                    Part::Signal(image) => x - x.conj() * Quad::splat(simd, image),
                    Part::Image => x.conj(),
                };
                (Quad::load(simd, ramp) * start * x).store(y);
            }
        } else {
            self.window.fill(Complex32::ZERO);
        }
        self.forward.process_with_scratch(&mut self.window, &mut self.scratch);
        layout.append_active(&self.window, rows);
    }
}
