//! Compiles any demapper into a table over (I, Q, SNR), read by trilinear interpolation.
//!
//! The I and Q axes hold y/√(1 + N0), which has unit power at every SNR, so one extent serves all
//! planes. The slab between two planes is filled when first used: a link near one SNR pays for one
//! or two.

use std::sync::OnceLock;

use fearless_simd::{f32x8, prelude::*, u32x8};
use num_complex::Complex32;

use super::{Demap, MAX_BITS};
use crate::base::math::{from_db, limit, ln, round};
use crate::base::simd::{self, Level, vectorized};

/// Half the width of a plane. A shaped constellation reaches about 2.1.
const EXTENT: f32 = 2.8;
const LOWEST_DB: f32 = -12.0;
const STEP_DB: f32 = 1.5;
const PLANES: usize = 33;
/// Symbols whose coordinates are computed in one vectorised pass.
const GROUP: usize = 64;

/// For each bit, two floats of 16 bits: the LLR on the lower plane, and below that its rise to the
/// upper one. That rounds an LLR by 0.4%, and lets the slabs in use stay in a core's own cache.
#[derive(Clone, Copy, Debug)]
#[repr(align(32))]
struct Node([u32; MAX_BITS]);

/// The whole word reads as the lower LLR, so its upper half is rounded with the other in mind.
fn pack(lower: f32, upper: f32) -> u32 {
    let rise = ((upper - lower).to_bits() + 0x8000) >> 16;
    let magnitude = (lower.abs().max(1e-9).to_bits() - rise + 0x8000) & 0x7fff_0000;
    (lower.to_bits() & 0x8000_0000) | magnitude | rise
}

#[derive(Debug)]
pub(crate) struct Grid {
    source: Box<dyn Demap>,
    /// Nodes along I and along Q.
    side: usize,
    /// The source's LLRs on each plane, which the slabs on both sides of it share.
    planes: [OnceLock<Vec<f32>>; PLANES],
    slabs: [OnceLock<Vec<Node>>; PLANES - 1],
    level: Level,
}

impl Grid {
    pub fn new(source: Box<dyn Demap>) -> Self {
        let side = if source.bits() <= 4 { 65 } else { 97 };
        Self {
            source,
            side,
            planes: [const { OnceLock::new() }; PLANES],
            slabs: [const { OnceLock::new() }; PLANES - 1],
            level: simd::level(),
        }
    }

    #[inline(always)]
    fn slab(&self, index: usize) -> &[Node] {
        self.slabs[index].get_or_init(|| self.fill(index))
    }

    fn plane(&self, index: usize) -> Vec<f32> {
        let n0 = from_db(-f64::from(LOWEST_DB + STEP_DB * index as f32)) as f32;
        let reach = EXTENT * (1.0 + n0).sqrt();
        let axis = |i: usize| reach * (2.0 * i as f32 / (self.side - 1) as f32 - 1.0);
        let nodes = 0..self.side * self.side;
        let symbols: Vec<_> =
            nodes.map(|i| Complex32::new(axis(i % self.side), axis(i / self.side))).collect();
        self.source.demap(&symbols, &vec![n0; symbols.len()])
    }

    #[cold]
    fn fill(&self, index: usize) -> Vec<Node> {
        let [lower, upper] =
            [index, index + 1].map(|i| self.planes[i].get_or_init(|| self.plane(i)));
        let bits = self.source.bits();
        let node = |(lower, upper): (&[f32], &[f32])| {
            Node(std::array::from_fn(|j| if j < bits { pack(lower[j], upper[j]) } else { 0 }))
        };
        lower.chunks(bits).zip(upper.chunks(bits)).map(node).collect()
    }

    /// `llrs` has room for a whole node for each symbol.
    #[inline(always)]
    fn group<S: Simd>(
        &self,
        simd: S,
        symbols: &[Complex32],
        noise: &[f32],
        llrs: &mut [f32],
        bits: usize,
    ) {
        let mut nodes = [0; GROUP];
        let mut planes = [0; GROUP];
        let mut across = [0.0; GROUP];
        let mut up = [0.0; GROUP];
        let mut deep = [0.0; GROUP];
        let centre = (self.side - 1) as f32 / 2.0;
        let count = symbols.len().min(noise.len()).min(GROUP);
        for i in 0..count {
            let n0 = limit(noise[i], 1e-12, 1e12);
            let scale = centre / EXTENT / (1.0 + n0).sqrt();
            let snr_db = -10.0 * std::f32::consts::LOG10_E * ln(n0);
            let (column, row);
            (column, across[i]) = split(centre + symbols[i].re * scale, self.side);
            (row, up[i]) = split(centre + symbols[i].im * scale, self.side);
            (planes[i], deep[i]) = split((snr_db - LOWEST_DB) / STEP_DB, PLANES);
            nodes[i] = row * self.side as i32 + column;
        }
        // Each store writes a whole node, and the next symbol's overwrites the surplus.
        let mut near = (usize::MAX, &[][..]);
        for i in 0..count {
            let node = nodes[i] as usize;
            let plane = planes[i] as usize;
            if plane != near.0 {
                near = (plane, self.slab(plane));
            }
            let cell = &near.1[node..][..self.side + 2];
            let lower = blend(
                at_depth(simd, &cell[0], deep[i]),
                at_depth(simd, &cell[1], deep[i]),
                across[i],
            );
            let upper = &cell[self.side..];
            let upper = blend(
                at_depth(simd, &upper[0], deep[i]),
                at_depth(simd, &upper[1], deep[i]),
                across[i],
            );
            blend(lower, upper, up[i]).store_slice(&mut llrs[i * bits..][..MAX_BITS]);
        }
    }
}

/// The cell that holds `position` on an axis of `nodes`, and how far into it the position lies.
#[inline(always)]
fn split(position: f32, nodes: usize) -> (i32, f32) {
    let position = limit(position, 0.0, nodes as f32 - 1.001);
    let cell = round(position - 0.4999);
    (cell, position - cell as f32)
}

#[inline(always)]
fn blend<S: Simd>(from: f32x8<S>, to: f32x8<S>, share: f32) -> f32x8<S> {
    (to - from).mul_add(share, from)
}

#[inline(always)]
fn at_depth<S: Simd>(simd: S, node: &Node, depth: f32) -> f32x8<S> {
    let words = u32x8::load_array_ref(simd, &node.0);
    (words << 16).bitcast::<f32x8<S>>().mul_add(depth, words.bitcast::<f32x8<S>>())
}

impl Demap for Grid {
    fn bits(&self) -> usize {
        self.source.bits()
    }

    fn prepare(&self) {
        (0..self.slabs.len()).for_each(|index| _ = self.slab(index));
    }

    fn demap_into(&self, symbols: &[Complex32], noise: &[f32], llrs: &mut [f32]) {
        let bits = self.bits();
        let groups = symbols.chunks(GROUP).zip(noise.chunks(GROUP));
        let mut spare = [0.0; GROUP * MAX_BITS];
        vectorized!(self.level, simd => {
            for ((symbols, noise), first) in groups.zip((0..).step_by(GROUP * bits)) {
                let rest = &mut llrs[first..];
                let fits = rest.len() >= GROUP * MAX_BITS;
                self.group(simd, symbols, noise, if fits { &mut *rest } else { &mut spare }, bits);
                if !fits {
                    let count = symbols.len() * bits;
                    rest[..count].copy_from_slice(&spare[..count]);
                }
            }
        });
    }
}

#[cfg(test)]
mod tests {
    use super::super::{Formula, Rule, textbook};
    use super::*;
    use crate::base::rng::Rng;

    #[test]
    fn every_path_follows_its_source() {
        let mut rng = Rng::new(1);
        for name in ["bpsk", "psk8", "qam64"] {
            let constellation = textbook::by_name(name).unwrap();
            let exact = Formula::new(&constellation, Rule::Exact);
            let noise: Vec<f32> = (0..300).map(|_| 10f32.powf(rng.between(-1.4, 0.5))).collect();
            let mut symbols = constellation.map(&rng.bits(300 * constellation.bits()));
            symbols.iter_mut().zip(&noise).for_each(|(y, n0)| *y += rng.gaussian() * n0.sqrt());
            for (path, level) in simd::available() {
                let grid = Grid { level, ..Grid::new(Box::new(exact.clone())) };
                for (a, b) in grid.demap(&symbols, &noise).iter().zip(exact.demap(&symbols, &noise))
                {
                    assert!((a - b).abs() < 0.12 + 0.03 * b.abs(), "{name} on {path}: {a} for {b}");
                }
            }
        }
    }

    #[test]
    fn wild_input_gives_finite_llrs() {
        let grid = Grid::new(Box::new(Formula::new(&textbook::rectangular(4), Rule::Exact)));
        let wild = [f32::NAN, f32::INFINITY, f32::NEG_INFINITY, 0.0, -1.0, 1e30];
        for n0 in wild {
            let llrs = grid.demap(&wild.map(|x| Complex32::new(x, -x)), &[n0; 6]);
            assert!(llrs.iter().all(|llr| llr.is_finite()));
        }
    }
}
