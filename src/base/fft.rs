//! Plans RustFFT's transforms, which are not normalised.
//!
//! On x86 it passes over RustFFT's SSE code, as [`vectorized`](super::simd::vectorized) does with our own.
//! No processor with AVX runs that code, and it takes long to compile.

use std::sync::Arc;

use rustfft::FftDirection;

pub(crate) type Fft = Arc<dyn rustfft::Fft<f32>>;

pub(crate) fn forward(length: usize) -> Fft {
    plan(length, FftDirection::Forward)
}

pub(crate) fn inverse(length: usize) -> Fft {
    plan(length, FftDirection::Inverse)
}

#[cfg(target_arch = "x86_64")]
fn plan(length: usize, direction: FftDirection) -> Fft {
    match rustfft::FftPlannerAvx::new() {
        Ok(mut planner) => planner.plan_fft(length, direction),
        Err(()) => rustfft::FftPlannerScalar::new().plan_fft(length, direction),
    }
}

#[cfg(not(target_arch = "x86_64"))]
fn plan(length: usize, direction: FftDirection) -> Fft {
    rustfft::FftPlanner::new().plan_fft(length, direction)
}
