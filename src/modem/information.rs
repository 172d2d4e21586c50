//! Bit-wise mutual information (BMI): the rate that a binary code can reach through a demapper.
//! Equations (2) and (8) of Cammerer et al. (2020).

use super::{Constellation, Demap};
use crate::base::information::{bit_losses, llr_information};
use crate::base::math::to_db;

/// Each symbol's cross-entropy in bits: the sum over its own.
pub(crate) fn symbol_losses(llrs: &[f32], bits: &[u8], bits_per_symbol: usize) -> Vec<f32> {
    bit_losses(llrs, bits).chunks(bits_per_symbol).map(|losses| losses.iter().sum()).collect()
}

/// BMI in bits a symbol, from the LLRs of known bits.
pub(crate) fn bmi(llrs: &[f32], bits: &[u8], points: &Constellation) -> f64 {
    let label = points.bits() as f64;
    label * llr_information(llrs, bits) - (label - points.entropy())
}

/// BMI on AWGN at an Es/N0, over about `symbols` symbols.
pub(crate) fn awgn_bmi(
    constellation: &Constellation,
    demapper: &dyn Demap,
    snr_db: f64,
    symbols: usize,
) -> f64 {
    super::capacity::bmi_of(constellation, demapper, snr_db, false, symbols)
}

/// The Es/N0 in dB at which Shannon's capacity is `bits` a symbol.
pub(crate) fn shannon_snr_db(bits: f64) -> f64 {
    to_db(bits.exp2() - 1.0)
}

/// The Eb/N0 in dB at which a capacity, such as the BMI, just supports a code of `rate`, to about 0.01 dB.
/// `None` if it does not within 15 dB of Shannon's limit.
pub(crate) fn bmi_limit_db(
    rate: f64,
    bits: usize,
    bmi_at: impl Fn(f64, usize) -> f64,
) -> Option<f64> {
    let needed = rate * bits as f64;
    let mut low = shannon_snr_db(needed) - 0.5;
    let mut high = shannon_snr_db(needed) + 15.0;
    if bmi_at(high, 1 << 15) < needed {
        return None;
    }
    for _ in 0..8 {
        let middle = (low + high) / 2.0;
        *(if bmi_at(middle, 1 << 15) < needed { &mut low } else { &mut high }) = middle;
    }
    // Finish with one secant step on many more symbols.
    let left = bmi_at(low - 0.1, 1 << 21);
    let right = bmi_at(low + 0.1, 1 << 21);
    Some(low - 0.1 + 0.2 * (needed - left) / (right - left) - to_db(needed))
}

#[cfg(test)]
mod tests {
    use super::super::{Formula, Rule, textbook};
    use super::*;

    #[test]
    fn gray_limits_at_rate_one_half_match_independent_figures() {
        for (name, expected) in [("qpsk", 0.19), ("psk8", 1.48), ("qam16", 2.27), ("qam64", 4.67)] {
            let points = textbook::by_name(name).unwrap();
            let exact = Formula::new(&points, Rule::Exact);
            let limit =
                bmi_limit_db(0.5, points.bits(), |snr, n| awgn_bmi(&points, &exact, snr, n));
            assert!((limit.unwrap() - expected).abs() < 0.03, "{name}: {limit:?}");
        }
    }
}
