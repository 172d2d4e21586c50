//! Takes a burst's FFT windows to their active subcarriers.

use std::sync::Arc;

use num_complex::Complex32;
use rustfft::{Fft, FftPlanner};

use super::Lock;
use super::layout::Layout;
use crate::base::math::cis;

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
    pub fn read(
        &mut self,
        layout: &Layout,
        samples: &[Complex32],
        at: isize,
        part: Part,
        rows: &mut Vec<Complex32>,
    ) {
        let Lock { origin, frequency, dc, .. } = self.lock;
        let first = origin.checked_add_signed(at);
        if let Some(samples) = first.and_then(|first| samples.get(first..first + self.ramp.len())) {
            let start = cis((-frequency * at as f64).fract() as f32);
            let all = self.window.iter_mut().zip(samples).zip(&self.ramp);
            match part {
                Part::Signal(Complex32::ZERO) => {
                    all.for_each(|((y, x), ramp)| *y = (x - dc) * ramp * start)
                }
                Part::Signal(image) => all.for_each(|((y, x), ramp)| {
                    *y = (x - dc - image * (x - dc).conj()) * ramp * start
                }),
                Part::Image => all.for_each(|((y, x), ramp)| *y = (x - dc).conj() * ramp * start),
            }
        } else {
            self.window.fill(Complex32::ZERO);
        }
        self.forward.process_with_scratch(&mut self.window, &mut self.scratch);
        layout.append_active(&self.window, rows);
    }
}
