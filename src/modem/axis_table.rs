//! Compiles a demapper that treats I and Q apart and alike into a table over (y, N0), read by bilinear
//! interpolation.
//!
//! A row holds LLR/(1 + 1/N0) against y/√(1 + N0), which changes little from one SNR to the next.
//! There are two rows to an octave of N0, so a float's top bits are the row, and the rest the fraction.

use std::sync::OnceLock;

use fearless_simd::{f32x4, f32x8, prelude::*};
use num_complex::Complex32;

use super::ask::MAX_AXIS_BITS;
use super::{Ask, ByteTable, Demap, PLANE_BITS};
use crate::base::math::{limit, round};
use crate::base::simd::{self, Level, vectorized};

/// Nodes in a row, for up to 256 points and for more. They are odd in number, so that one lies at zero.
const NODES: [usize; 2] = [255, 511];
const ROWS: usize = 49;
/// The N0 of the first row: 2⁻¹⁶, or 48 dB. That of the last is 2⁸, or −24 dB.
const LEAST_NOISE: f32 = 1.0 / 65_536.0;
/// The bits of a float that lie below its row.
const FRACTION_BITS: u32 = 22;
/// A power of two above the nodes of all rows, so that a mask stands in for bounds checks.
const CAPACITY: usize = 1 << 15;
/// Symbols whose coordinates are computed in one vectorised pass.
const GROUP: usize = 64;

/// Four of the LLRs of each node, row after row. An axis of more bits has a second such plane.
type Plane = [f32; (CAPACITY + NODES[1] + 1) * PLANE_BITS];

/// Nodes in a row, for an axis of that many `bits`.
const fn nodes(bits: usize) -> usize {
    NODES[(bits > PLANE_BITS) as usize]
}

#[derive(Debug)]
pub(crate) struct AxisTable {
    source: Box<dyn Demap>,
    /// Half the width of a row.
    extent: f32,
    /// Both are filled when first used.
    values: OnceLock<Vec<Box<Plane>>>,
    bytes: OnceLock<ByteTable>,
    level: Level,
}

/// Where each symbol of a group lies in the table.
struct Coordinates {
    /// Nodes to a unit of y.
    scales: [f32; GROUP],
    /// The first node of the row below its N0.
    rows: [i32; GROUP],
    /// The shares of that row and of the next, times 1 + 1/N0.
    weights: [[f32; GROUP]; 2],
    /// For I and Q: the node before it, and how far past that it lies.
    columns: [[i32; 2]; GROUP],
    across: [[f32; 2]; GROUP],
}

impl Coordinates {
    const ZERO: Self = Self {
        scales: [0.0; GROUP],
        rows: [0; GROUP],
        weights: [[0.0; GROUP]; 2],
        columns: [[0; 2]; GROUP],
        across: [[0.0; 2]; GROUP],
    };
}

fn noise_of_row(row: usize) -> f32 {
    f32::from_bits(LEAST_NOISE.to_bits() + ((row as u32) << FRACTION_BITS))
}

impl AxisTable {
    /// `source` demaps the product of `ask` with itself.
    pub fn new(ask: &Ask, source: Box<dyn Demap>) -> Self {
        let (values, bytes) = Default::default();
        Self { source, extent: ask.extent(), values, bytes, level: simd::level() }
    }

    #[cold]
    fn fill(&self) -> Vec<Box<Plane>> {
        let bits = self.bits() / 2;
        let nodes = nodes(bits);
        let empty = |_| vec![0.0; size_of::<Plane>() / size_of::<f32>()];
        let mut planes = Vec::from_iter((0..bits.div_ceil(PLANE_BITS)).map(empty));
        for row in 0..ROWS {
            let n0 = noise_of_row(row);
            let step = self.extent * (1.0 + n0).sqrt() / (nodes / 2) as f32;
            let place = |node: usize| step * (node as f32 - (nodes / 2) as f32);
            // Each symbol gives two nodes, one as I and one as Q.
            let pair = |node| Complex32::new(place(node), place(node + 1));
            let symbols: Vec<_> = (0..nodes).step_by(2).map(pair).collect();
            let llrs = self.source.demap(&symbols, &vec![n0; symbols.len()]);
            for (plane, first_bit) in planes.iter_mut().zip((0..).step_by(PLANE_BITS)) {
                let values = &mut plane.as_chunks_mut::<PLANE_BITS>().0[row * nodes..][..nodes];
                for (node, llrs) in values.iter_mut().zip(llrs.chunks(bits)) {
                    let both = node.iter_mut().zip(&llrs[first_bit..]);
                    both.for_each(|(value, llr)| *value = llr * n0 / (1.0 + n0));
                }
            }
        }
        let sized = |plane: Vec<f32>| plane.try_into().expect("it was made with this length");
        planes.into_iter().map(sized).collect()
    }

    /// Writes the LLRs of up to [`GROUP`] symbols to `llrs`, which has room for a node more.
    #[inline(always)]
    fn group<S: Simd, const BITS: usize>(
        &self,
        simd: S,
        planes: &[Box<Plane>],
        (symbols, noise): (&[Complex32], &[f32]),
        at: &mut Coordinates,
        llrs: &mut [f32],
    ) {
        let Coordinates { scales, rows, weights, columns, across } = at;
        let centre = (nodes(BITS) / 2) as f32;
        let density = centre / self.extent;
        let count = symbols.len().min(noise.len()).min(GROUP);
        // Short loops vectorise wider than one long one would.
        for i in 0..count {
            let n0 = limit(noise[i], LEAST_NOISE, 1e12);
            let depth = limit(n0, 0.0, 0.999 * noise_of_row(ROWS - 1)).to_bits();
            let depth = depth.wrapping_sub(LEAST_NOISE.to_bits()) as i32;
            let share = (depth & ((1 << FRACTION_BITS) - 1)) as f32 / (1 << FRACTION_BITS) as f32;
            let gain = 1.0 + 1.0 / n0;
            (weights[0][i], weights[1][i]) = (gain - gain * share, gain * share);
            scales[i] = density / (1.0 + n0).sqrt();
            rows[i] = (depth >> FRACTION_BITS) * nodes(BITS) as i32;
        }
        for i in 0..count {
            across[i] = [symbols[i].re * scales[i], symbols[i].im * scales[i]];
        }
        for (column, across) in
            columns.as_flattened_mut().iter_mut().zip(across[..count].as_flattened_mut())
        {
            let position = limit(centre + *across, 0.0, nodes(BITS) as f32 - 1.001);
            *column = round(position - 0.4999);
            *across = position - *column as f32;
        }
        let llrs = &mut llrs[..2 * GROUP * BITS + PLANE_BITS];
        let planes = &planes[..BITS.div_ceil(PLANE_BITS)];
        for i in 0..count {
            for axis in 0..2 {
                let node = rows[i].wrapping_add(columns[i][axis]) as usize % CAPACITY;
                for (plane, values) in planes.iter().enumerate() {
                    // One load takes a node and its neighbour.
                    let cell = &values[node * PLANE_BITS..];
                    let [near, far] = [&cell[..8], &cell[nodes(BITS) * PLANE_BITS..][..8]];
                    let far = f32x8::from_slice(simd, far) * weights[1][i];
                    let (left, right): (f32x4<S>, _) =
                        f32x8::from_slice(simd, near).mul_add(weights[0][i], far).split();
                    // Each store writes a whole node, and the next overwrites the surplus.
                    let first = (2 * i + axis) * BITS + plane * PLANE_BITS;
                    (right - left)
                        .mul_add(across[i][axis], left)
                        .store_slice(&mut llrs[first..][..PLANE_BITS]);
                }
            }
        }
    }

    fn run<const BITS: usize>(&self, symbols: &[Complex32], noise: &[f32], llrs: &mut [f32]) {
        let values = self.values.get_or_init(|| self.fill());
        let groups = symbols.chunks(GROUP).zip(noise.chunks(GROUP));
        let mut spare = [0.0; (2 * GROUP + 1) * MAX_AXIS_BITS];
        vectorized!(self.level, simd => {
            let mut at = Coordinates::ZERO;
            for (received, first) in groups.zip((0..).step_by(2 * GROUP * BITS)) {
                let rest = &mut llrs[first..];
                let fits = rest.len() >= 2 * GROUP * BITS + PLANE_BITS;
                let output = if fits { &mut *rest } else { &mut spare };
                self.group::<_, BITS>(simd, values, received, &mut at, output);
                if !fits {
                    let count = 2 * received.0.len() * BITS;
                    rest[..count].copy_from_slice(&spare[..count]);
                }
            }
        });
    }
}

impl Demap for AxisTable {
    fn bits(&self) -> usize {
        self.source.bits()
    }

    fn byte_table(&self) -> Option<&ByteTable> {
        let demap = |symbols: &[Complex32], noise: &[f32]| self.demap(symbols, noise);
        Some(self.bytes.get_or_init(|| ByteTable::new(self.bits() / 2, demap, self.extent)))
    }

    fn prepare(&self) {
        self.byte_table();
    }

    fn demap_into(&self, symbols: &[Complex32], noise: &[f32], llrs: &mut [f32]) {
        match self.bits() / 2 {
            2 => self.run::<2>(symbols, noise, llrs),
            3 => self.run::<3>(symbols, noise, llrs),
            4 => self.run::<4>(symbols, noise, llrs),
            5 => self.run::<5>(symbols, noise, llrs),
            _ => self.run::<MAX_AXIS_BITS>(symbols, noise, llrs),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::super::{Constellation, Formula, Rule};
    use super::*;
    use crate::base::rng::Rng;

    fn exact_and_table(bits: usize, entropy: f64) -> (Constellation, Formula, AxisTable) {
        let ask = Ask::maxwell_boltzmann(bits, entropy).unwrap();
        let points = Constellation::shaped(ask.clone());
        let exact = Formula::new(&points, Rule::Exact);
        (points, exact.clone(), AxisTable::new(&ask, Box::new(exact)))
    }

    #[test]
    fn every_path_follows_its_source_and_equals_the_scalar_one() {
        let mut rng = Rng::new(1);
        for (bits, entropy, count) in [(2, 0.5, 64), (3, 1.25, 129), (4, 1.5, 1000), (4, 2.9, 1024)]
        {
            let (points, exact, mut table) = exact_and_table(bits, entropy);
            let noise: Vec<f32> = (0..count).map(|_| 10f32.powf(rng.between(-4.5, 2.0))).collect();
            let mut symbols = points.map(&points.random_bits(count, &mut rng));
            symbols.iter_mut().zip(&noise).for_each(|(y, n0)| *y += rng.gaussian() * n0.sqrt());
            table.level = Level::fallback();
            let scalar = table.demap(&symbols, &noise);
            for (a, b) in scalar.iter().zip(exact.demap(&symbols, &noise)) {
                assert!((a - b).abs() < 0.05 + 0.03 * b.abs(), "{bits} bits: {a} for {b}");
            }
            for (path, level) in simd::available() {
                table.level = level;
                for (a, b) in table.demap(&symbols, &noise).iter().zip(&scalar) {
                    assert!((a - b).abs() < 1e-4 * (1.0 + b.abs()), "{path}: {a} for {b}");
                }
            }
        }
    }

    #[test]
    fn wild_input_gives_finite_llrs() {
        let (.., table) = exact_and_table(4, 2.0);
        let wild = [f32::NAN, f32::INFINITY, f32::NEG_INFINITY, 0.0, -1.0, 1e30];
        for n0 in wild {
            let llrs = table.demap(&wild.map(|x| Complex32::new(x, -x)), &[n0; 6]);
            assert!(llrs.iter().all(|llr| llr.is_finite()));
        }
    }
}
