//! A coarse table of a demapper that treats I and Q apart and alike, for a decoder's first try.
//!
//! One look-up gives all the LLRs of an axis, already in [fixed point](crate::base::llr_bytes). It takes the
//! nearest node in y and in N0 and does not interpolate, which costs less than that fixed point does.

use num_complex::Complex32;

use crate::base::llr_bytes::{CERTAIN, STEPS};
use crate::base::math::{limit, round};
use crate::base::simd::{Level, vectorized};

/// Nodes in a row, evenly spaced in y.
const NODES: usize = 512;
/// There are eight rows to an octave of N0, so a float's top bits are the row. These bits lie below them.
const FRACTION_BITS: u32 = 20;
const ROWS: usize = 128;
/// The rows cover N0 from 2⁻¹⁰, or 30 dB, where the LLRs are at their limit, to 2⁶, where they say nothing.
const NOISE: (f32, f32) = (1.0 / 1024.0, 63.0);

/// The LLRs of one axis, first bit first.
pub(crate) type AxisLlrs = [i8; 4];

#[derive(Debug)]
pub(crate) struct ByteTable {
    /// Nodes to a unit of y.
    density: f32,
    nodes: Box<[AxisLlrs; ROWS * NODES]>,
}

impl ByteTable {
    /// Tabulates for y within ±`extent` what `demap` makes of symbols and their noise variances.
    pub(super) fn new(demap: impl Fn(&[Complex32], &[f32]) -> Vec<f32>, extent: f32) -> Self {
        let density = NODES as f32 / (2.0 * extent);
        let place = |node: usize| (node as f32 + 0.5) / density - extent;
        // Each symbol gives two nodes, one as I and one as Q.
        let pair = |node| Complex32::new(place(node), place(node + 1));
        let symbols = Vec::from_iter((0..NODES).step_by(2).map(pair));
        let most = f32::from(CERTAIN);
        let mut nodes = vec![AxisLlrs::default(); ROWS * NODES];
        for (row, nodes) in (0..).zip(nodes.chunks_mut(NODES)) {
            let middle = f32::from_bits(NOISE.0.to_bits() + ((2 * row + 1) << (FRACTION_BITS - 1)));
            let llrs = demap(&symbols, &vec![middle; symbols.len()]);
            for (node, llrs) in nodes.iter_mut().zip(llrs.chunks(llrs.len() / NODES)) {
                for (byte, llr) in node.iter_mut().zip(llrs) {
                    *byte = round(limit(llr * STEPS, -most, most)) as i8;
                }
            }
        }
        Self { density, nodes: nodes.try_into().expect("it was made with this length") }
    }

    /// Sets `places` to where I and Q of each symbol lie in the table.
    pub fn locate(
        &self,
        level: Level,
        symbols: &[Complex32],
        noise: &[f32],
        places: &mut Vec<[u16; 2]>,
    ) {
        places.resize(symbols.len(), [0; 2]);
        let (density, last) = (self.density, (NODES - 1) as f32);
        vectorized!(level, {
            for ((place, y), &n0) in places.iter_mut().zip(symbols).zip(noise) {
                let depth = limit(n0, NOISE.0, NOISE.1).to_bits() - NOISE.0.to_bits();
                let row = (depth >> FRACTION_BITS) * NODES as u32;
                let node = |y: f32| row + round(limit(y * density + last / 2.0, 0.0, last)) as u32;
                // Both as one word, which keeps the vectors' lanes of one width.
                *place = bytemuck::cast((node(y.re) | node(y.im) << 16).to_le());
            }
        });
    }

    #[inline(always)]
    pub fn at(&self, place: u16) -> AxisLlrs {
        self.nodes[usize::from(u16::from_le(place))]
    }
}

#[cfg(test)]
mod tests {
    use super::super::{Ask, Constellation, Demap, Formula, Rule};
    use super::*;
    use crate::base::rng::Rng;
    use crate::base::simd;

    fn exact_and_table(bits: usize, entropy: f64) -> (Constellation, Formula, ByteTable) {
        let ask = Ask::maxwell_boltzmann(bits, entropy).unwrap();
        let points = Constellation::shaped(ask.clone());
        let exact = Formula::new(&points, Rule::Exact);
        let table = ByteTable::new(|symbols, noise| exact.demap(symbols, noise), ask.extent());
        (points, exact, table)
    }

    /// The information that LLRs carry of their bits is 1 less the mean of log₂(1 + e^∓LLR).
    #[test]
    fn every_path_loses_under_a_hundredth_of_a_bit_to_the_exact_formula() {
        let mut rng = Rng::new(1);
        for (bits, entropy, snr_db) in
            [(2, 0.5, 4.0), (3, 1.25, 9.0), (4, 1.9, 13.0), (4, 2.9, 22.0)]
        {
            let (points, exact, table) = exact_and_table(bits, entropy);
            let mut noise = || 10f32.powf(-0.1 * (snr_db + rng.between(-20.0, 15.0)));
            let noise = Vec::from_iter((0..20_001).map(|_| noise()));
            let sent = points.random_bits(noise.len(), &mut rng);
            let mut symbols = points.map(&sent);
            symbols.iter_mut().zip(&noise).for_each(|(y, n0)| *y += rng.gaussian() * n0.sqrt());
            let doubt = |llrs: Vec<f32>| {
                let each = llrs.iter().zip(&sent).map(|(llr, &bit)| {
                    (f64::from(*llr) * (2.0 * f64::from(bit) - 1.0)).exp().ln_1p()
                });
                each.sum::<f64>() * std::f64::consts::LOG2_E / noise.len() as f64
            };
            let least = doubt(exact.demap(&symbols, &noise));
            let [mut scalar, mut places] = [Vec::new(), Vec::new()];
            table.locate(Level::fallback(), &symbols, &noise, &mut scalar);
            let bytes =
                scalar.as_flattened().iter().flat_map(|&at| table.at(at).into_iter().take(bits));
            let loss = doubt(bytes.map(|byte| f32::from(byte) / STEPS).collect()) - least;
            assert!(loss.abs() < 0.01, "{loss} at {snr_db} dB");
            for (path, level) in simd::available() {
                table.locate(level, &symbols, &noise, &mut places);
                assert!(places == scalar, "{path}");
            }
        }
    }

    #[test]
    fn input_beyond_the_table_takes_its_edge() {
        let (.., table) = exact_and_table(4, 2.0);
        let mut places = Vec::new();
        let far = Complex32::new(f32::NEG_INFINITY, 1e30);
        table.locate(simd::level(), &[far; 3], &[0.0, f32::NAN, f32::INFINITY], &mut places);
        let [first, last] = [0, ((ROWS - 1) * NODES) as u16].map(|row| [row, row + 511]);
        assert_eq!(places, [first, first, last].map(|pair| pair.map(u16::to_le)));
    }
}
