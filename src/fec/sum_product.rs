//! The reference LDPC decoder: flooding sum-product in double precision, written to be read.
//! It is Algorithm 1 in Cammerer et al. (2020).

use super::matrix::Matrix;
use super::redemap::NewLlrs;
use super::trace::Trace;

/// Keeps artanh finite. It limits a message to about ±28.
const MAX_PRODUCT: f64 = 1.0 - 1e-12;

/// Decodes one codeword into `bits`, and tells whether they meet every check.
pub(super) fn decode(
    matrix: &Matrix,
    llrs: &[f32],
    iterations: usize,
    bits: &mut [u8],
    mut redemap: Option<NewLlrs>,
    mut trace: Option<&mut Trace>,
) -> bool {
    let mut channel: Vec<f64> = llrs.iter().map(|&llr| f64::from(llr)).collect();
    let mut posterior = channel.clone();
    let mut to_variable: Vec<Vec<f64>> =
        matrix.rows.iter().map(|row| vec![0.0; row.len()]).collect();
    let mut factors = Vec::new();
    let mut decide = |posterior: &[f64]| {
        bits.iter_mut().zip(posterior).for_each(|(bit, &llr)| *bit = u8::from(llr < 0.0));
        matrix.is_codeword(bits)
    };
    for _ in 0..iterations {
        if decide(&posterior) {
            return true;
        }
        let mut next = channel.clone();
        let before = trace.is_some().then(|| to_variable.clone());
        for (row, messages) in matrix.rows.iter().zip(&mut to_variable) {
            factors.clear();
            factors.extend(
                row.iter().zip(&*messages).map(|(&v, m)| tanh_half(posterior[v as usize] - m)),
            );
            // Each edge takes the product of the factors before it, times those after it.
            let mut before = 1.0;
            for (message, factor) in messages.iter_mut().zip(&factors) {
                *message = before;
                before *= factor;
            }
            let mut after = 1.0;
            for ((message, factor), &v) in messages.iter_mut().zip(&factors).zip(row).rev() {
                let product = (*message * after).clamp(-MAX_PRODUCT, MAX_PRODUCT);
                *message = ((1.0 + product) / (1.0 - product)).ln();
                next[v as usize] += *message;
                after *= factor;
            }
        }
        if let Some((trace, before)) = trace.as_mut().zip(before) {
            let variables = || matrix.rows.iter().flatten().map(|&v| v as usize);
            let to_check =
                variables().zip(before.iter().flatten()).map(|(v, old)| (v, posterior[v] - old));
            trace.record(to_check, variables().zip(to_variable.iter().flatten().copied()));
        }
        posterior = next;
        if let Some(demap) = &mut redemap {
            let priors: Vec<f32> =
                posterior.iter().zip(&channel).map(|(sum, own)| (sum - own) as f32).collect();
            let Some(llrs) = demap(&priors) else { break };
            channel = llrs.into_iter().map(f64::from).collect();
            posterior =
                channel.iter().zip(priors).map(|(own, prior)| own + f64::from(prior)).collect();
        }
    }
    decide(&posterior)
}

/// tanh(x/2), through one exponential.
fn tanh_half(x: f64) -> f64 {
    1.0 - 2.0 / (x.exp() + 1.0)
}
