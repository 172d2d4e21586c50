//! The fixed point in which a demapper's table hands LLRs to the quick decoder of version 2 frames.

/// Steps in one unit of LLR.
pub(crate) const STEPS: f32 = 6.0;
/// The largest LLR, in those steps.
pub(crate) const CERTAIN: i8 = 90;
