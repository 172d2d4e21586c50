//! A coarse table of a demapper that treats I and Q apart and alike, for a decoder's first try.
//!
//! One look-up gives four LLRs of an axis, already in [fixed point](crate::base::llr_bytes). An axis of more bits
//! has a second plane for the others. It takes the nearest node in y and in N0 and does not interpolate, which costs
//! less than that fixed point does.

use num_complex::Complex32;

use crate::base::llr_bytes::{CERTAIN, STEPS};
use crate::base::math::{limit, round};
use crate::base::simd::{Level, vectorized};

/// The bit levels that one look-up gives.
pub(crate) const PLANE_BITS: usize = 4;
/// Nodes in a plane, so that a place takes 16 bits.
const PLACES: usize = 1 << 16;
/// The rows cover 16 octaves of N0. At the least the LLRs are at their limit, and at the most they say nothing.
const NOISE_RANGE: f32 = 64_512.0;

/// The LLRs of one axis in one plane, first bit first.
pub(crate) type AxisLlrs = [i8; PLANE_BITS];

/// How a plane's nodes are shared between y and N0.
#[derive(Clone, Copy, Debug)]
struct Resolution {
    /// Nodes in a row, evenly spaced in y.
    nodes: usize,
    /// A float's top bits are the row, and these bits lie below them.
    fraction_bits: u32,
    least_noise: f32,
}

/// Eight rows to an octave from 30 dB down, and for more than 256 points four from 39 dB down.
const NARROW: Resolution = Resolution { nodes: 512, fraction_bits: 20, least_noise: 1.0 / 1024.0 };
const WIDE: Resolution = Resolution { nodes: 1024, fraction_bits: 21, least_noise: 1.0 / 8192.0 };

#[derive(Debug)]
pub(crate) struct ByteTable {
    resolution: Resolution,
    /// Nodes to a unit of y.
    density: f32,
    planes: Vec<Box<[AxisLlrs; PLACES]>>,
}

impl ByteTable {
    /// Tabulates a way to `demap` symbols with so many `bits` on an axis, for y within ±`extent`.
    pub(super) fn new(
        bits: usize,
        demap: impl Fn(&[Complex32], &[f32]) -> Vec<f32>,
        extent: f32,
    ) -> Self {
        let resolution = if bits > PLANE_BITS { WIDE } else { NARROW };
        let Resolution { nodes, fraction_bits, least_noise } = resolution;
        let density = nodes as f32 / (2.0 * extent);
        let place = |node: usize| (node as f32 + 0.5) / density - extent;
        // Each symbol gives two nodes, one as I and one as Q.
        let pair = |node| Complex32::new(place(node), place(node + 1));
        let symbols = Vec::from_iter((0..nodes).step_by(2).map(pair));
        let most = f32::from(CERTAIN);
        let mut planes = vec![vec![AxisLlrs::default(); PLACES]; bits.div_ceil(PLANE_BITS)];
        for (row, first) in (0..).zip((0..PLACES).step_by(nodes)) {
            let middle =
                f32::from_bits(least_noise.to_bits() + ((2 * row + 1) << (fraction_bits - 1)));
            let llrs = demap(&symbols, &vec![middle; symbols.len()]);
            for (plane, first_bit) in planes.iter_mut().zip((0..).step_by(PLANE_BITS)) {
                for (node, llrs) in plane[first..].iter_mut().zip(llrs.chunks(bits)) {
                    for (byte, llr) in node.iter_mut().zip(&llrs[first_bit..]) {
                        *byte = round(limit(llr * STEPS, -most, most)) as i8;
                    }
                }
            }
        }
        let sized = |plane: Vec<_>| plane.try_into().expect("it was made with this length");
        Self { resolution, density, planes: planes.into_iter().map(sized).collect() }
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
        let Resolution { nodes, fraction_bits, least_noise } = self.resolution;
        let (density, last, shift) = (self.density, (nodes - 1) as f32, nodes.ilog2());
        let most_noise = NOISE_RANGE * least_noise;
        vectorized!(level, {
            for ((place, y), &n0) in places.iter_mut().zip(symbols).zip(noise) {
                let depth = limit(n0, least_noise, most_noise).to_bits() - least_noise.to_bits();
                let row = depth >> fraction_bits << shift;
                let node = |y: f32| row + round(limit(y * density + last / 2.0, 0.0, last)) as u32;
                // Both as one word, which keeps the vectors' lanes of one width.
                *place = bytemuck::cast((node(y.re) | node(y.im) << 16).to_le());
            }
        });
    }

    /// What gives the LLRs at a place in that `plane`.
    #[inline(always)]
    pub fn plane(&self, plane: usize) -> impl Fn(u16) -> AxisLlrs {
        let nodes = &*self.planes[plane];
        move |place| nodes[usize::from(u16::from_le(place))]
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
        let table =
            ByteTable::new(ask.bits(), |symbols, noise| exact.demap(symbols, noise), ask.extent());
        (points, exact, table)
    }

    /// The information that LLRs carry of their bits is 1 less the mean of log₂(1 + e^∓LLR).
    #[test]
    fn every_path_loses_under_a_hundredth_of_a_bit_to_the_exact_formula() {
        let mut rng = Rng::new(1);
        for (bits, entropy, snr_db) in [
            (2, 0.5, 4.0),
            (3, 1.25, 9.0),
            (4, 1.9, 13.0),
            (4, 2.9, 22.0),
            (5, 3.6, 25.0),
            (6, 4.6, 31.0),
        ] {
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
            let table = &table;
            let planes = |at| (0..table.planes.len()).flat_map(move |own| table.plane(own)(at));
            let bytes = scalar.as_flattened().iter().flat_map(|&at| planes(at).take(bits));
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
        let [first, last] = [0, 127 * 512].map(|row| [row, row + 511]);
        assert_eq!(places, [first, first, last].map(|pair| pair.map(u16::to_le)));
    }
}
