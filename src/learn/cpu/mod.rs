//! Kernels that train a demapper on the CPU with no framework.

pub(super) mod backprop;
pub(super) mod matmul;
