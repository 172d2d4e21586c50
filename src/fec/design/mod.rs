//! Designs an LDPC code for a demapper: its degrees by EXIT matching, then its graph.

mod degrees;
mod growth;
mod shape;

pub(crate) use degrees::{Ensemble, match_degrees};
pub(crate) use shape::Shape;

use super::alist;
use super::encoder::Encoder;
use crate::base::rng::Rng;

/// Graphs grown in search of one whose checks are independent.
const ATTEMPTS: u64 = 20;

/// A code from the ensemble, as the text of an alist file. `watch` sees the share of the graph that
/// is grown, and returns false to give up.
pub(crate) fn construct(
    ensemble: &Ensemble,
    shape: Shape,
    seed: u64,
    watch: &dyn Fn(f64) -> bool,
) -> Option<String> {
    let degrees = degrees::quantize(ensemble, shape);
    let grow = |attempt| {
        Some(growth::grow(&degrees, shape, &mut Rng::stream(seed, attempt), watch)?.expand())
    };
    let full_rank = (0..ATTEMPTS).map_while(grow).find(|matrix| {
        Encoder::new(matrix).is_some_and(|encoder| encoder.parity.len() == matrix.rows.len())
    });
    Some(alist::write(&full_rank.or_else(|| grow(0))?))
}

#[cfg(test)]
mod tests {
    use super::super::exit::DemapperCurves;
    use super::*;
    use crate::base::information::j;

    /// BPSK on AWGN, whose LLRs have the variance 8·Es/N0.
    fn bpsk(snr_db: f64) -> DemapperCurves {
        DemapperCurves(vec![vec![j((8.0 * 10f64.powf(snr_db / 10.0)).sqrt())]; 2])
    }

    #[test]
    fn a_design_for_bpsk_lies_between_shannon_and_the_regular_code() {
        let shape = Shape { columns: 48, rows: 24, lift: 27, max_degree: 12 };
        let ensemble = match_degrees(|db| Some(bpsk(db)), (-6.0, 3.0), shape, 5..=9).unwrap();
        // Eb/N0 is 0.19 dB at capacity, and 1.11 dB for the (3, 6) code.
        assert!((0.19..0.6).contains(&(ensemble.threshold_db + 3.01)), "{ensemble:?}");

        for shape in [shape, Shape { columns: 600, rows: 300, lift: 1, ..shape }] {
            let matrix = alist::parse(&construct(&ensemble, shape, 1, &|_| true).unwrap()).unwrap();
            assert!(matrix.as_quasi_cyclic(shape.lift).is_some());
            let columns = matrix.transposed();
            assert!(columns.iter().filter(|rows| rows.len() == 2).count() < matrix.rows.len());
            let mut pairs = std::collections::HashSet::new();
            for rows in &columns {
                let own = rows
                    .iter()
                    .enumerate()
                    .flat_map(|(i, a)| rows[..i].iter().map(move |b| (*a, *b)));
                own.for_each(|pair| assert!(pairs.insert(pair), "a cycle of length 4"));
            }
        }
    }
}
