//! The order of work, and the memory layout, of the layered decoders.
//!
//! Their SIMD lanes are the Z rows of a circulant, so one codeword fills the vectors and never waits
//! for a batch. A code without that structure puts a different codeword in each lane, which to the
//! kernels is a quasi-cyclic code whose shifts are all zero.

use super::matrix::{Matrix, QuasiCyclic};

/// Lanes in the widest vector. Rows are padded to a multiple of it.
pub(super) const WIDEST: usize = 32;
/// Smaller circulants would leave most lanes idle.
const MIN_LIFT: usize = 8;

/// One circulant. Each block column is stored twice over, end to end, so that any rotation of it
/// is one unaligned load. It stays in the rotation of the layer that wrote it last.
#[derive(Clone, Copy, Debug)]
pub(super) struct Edge {
    /// Where the column starts.
    pub write: usize,
    /// Where this layer's rotation of it starts, in the course of an iteration.
    pub read: usize,
    /// Where that rotation starts between iterations, for the parity check.
    pub check: usize,
}

/// The order of work for one code.
#[derive(Debug)]
pub(super) struct Schedule {
    pub layers: Vec<Vec<Edge>>,
    /// Each block column's rotation between iterations.
    pub rotations: Vec<usize>,
    /// Lanes that carry data.
    pub lanes: usize,
    /// Codewords decoded side by side: 1 for a quasi-cyclic code.
    pub batch: usize,
}

impl Schedule {
    pub fn new(matrix: &Matrix) -> Self {
        let lifts = (MIN_LIFT..=matrix.rows.len()).rev().chain([1]);
        let mut forms = lifts.filter_map(|lift| matrix.as_quasi_cyclic(lift));
        let code = forms.next().expect("a lifting size of 1 fits every matrix");
        if code.lift == 1 {
            Self::with_lanes(&code, WIDEST, WIDEST)
        } else {
            Self::from_quasi_cyclic(&code)
        }
    }

    /// For one codeword at a time, whatever the lifting size.
    pub fn from_quasi_cyclic(code: &QuasiCyclic) -> Self {
        Self::with_lanes(code, code.lift, 1)
    }

    fn with_lanes(code: &QuasiCyclic, lanes: usize, batch: usize) -> Self {
        let mut rotations = vec![0; code.block_columns];
        code.layers.iter().flatten().for_each(|c| rotations[c.column] = c.shift);
        let mut current = rotations.clone();
        let mut layers = Vec::new();
        for layer in &code.layers {
            let edges = layer.iter().map(|c| {
                let write = c.column * stride(lanes);
                let from = |rotation: usize| write + (c.shift + lanes - rotation) % lanes;
                let last = std::mem::replace(&mut current[c.column], c.shift);
                Edge { write, read: from(last), check: from(rotations[c.column]) }
            });
            layers.push(edges.collect());
        }
        Self { layers, rotations, lanes, batch }
    }

    /// Where a bit's first copy lies between iterations. Bits count on through a batch's codewords.
    pub fn home(&self, bit: usize) -> usize {
        let lanes = self.lanes;
        let columns = self.rotations.len();
        let (column, lane) = if self.batch > 1 {
            (bit % columns, bit / columns)
        } else {
            (bit / lanes, bit % lanes)
        };
        column * stride(lanes) + (lane + lanes - self.rotations[column]) % lanes
    }
}

pub(super) fn padded(lanes: usize) -> usize {
    lanes.next_multiple_of(WIDEST)
}

pub(super) fn stride(lanes: usize) -> usize {
    2 * padded(lanes)
}
