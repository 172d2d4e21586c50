//! The priors that an LDPC decoder gives a demapper (Cammerer et al. 2020, Algorithm 1), for training frames.
//!
//! Those hold random bits and no codeword. But any bits are the all-zero codeword behind a known
//! scrambler, and belief propagation treats every codeword alike. So the decoder gets the LLRs
//! descrambled, and its priors are scrambled again.

use crate::base::information::{gaussian_priors, scrambled};
use crate::base::rng::Rng;
use crate::fec::{Algorithm, Code, Decoder};
use crate::learn::nn::examples::random_prior_information;
use crate::model::Modem;
use crate::phy::Labelled;

const ITERATIONS: usize = 31;
/// The times that the decoder asks the demapper again in those.
const PASSES: usize = 10;

pub(super) struct DecoderPriors {
    decoder: Decoder,
    coded_bits: usize,
}

impl DecoderPriors {
    pub fn new(code: &Code) -> Self {
        let decoder = Decoder::new(code, Algorithm::Layered, ITERATIONS);
        Self { decoder, coded_bits: code.coded_bits() }
    }

    /// A prior for each bit. Each codeword's are those of one pass, drawn at random; the first has none.
    ///
    /// A word that decodes at once never asks for the demapper. It gets Gaussian priors, and so does every
    /// third word: they keep the demapper right for the rare strong ones that end a decoding.
    pub fn of(&mut self, data: &Labelled, modem: &Modem, rng: &mut Rng) -> Vec<f32> {
        let Labelled { symbols, noise, bits } = data;
        let llrs = scrambled(&modem.demap(symbols, noise), bits);
        let words = llrs.chunks(self.coded_bits).zip(bits.chunks(self.coded_bits));
        let mut all = Vec::with_capacity(bits.len());
        for (word, (llrs, bits)) in words.enumerate() {
            let mut passes = rng.below(PASSES + 2).saturating_sub(1);
            let is_first = passes == 0;
            let mut latest = is_first.then(|| vec![0.0; bits.len()]);
            let mut redemap = |_, priors: &[f32]| {
                let priors = latest.insert(scrambled(priors, bits));
                passes -= 1;
                let first_bit = word * self.coded_bits;
                (passes > 0)
                    .then(|| scrambled(&modem.redemap(symbols, noise, first_bit, priors), bits))
            };
            if !is_first && word % 3 != 0 {
                self.decoder.decode_with(llrs, &mut Vec::new(), Some(&mut redemap));
            }
            all.extend(
                latest.unwrap_or_else(|| gaussian_priors(bits, random_prior_information(rng), rng)),
            );
        }
        all
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::information::llr_information;
    use crate::base::math::from_db;

    /// Below its threshold the decoder is stuck, in the same place for true codewords as for random bits.
    #[test]
    fn random_bits_get_the_priors_that_true_codewords_get() {
        let code = Code::open("wifi-1944-12").unwrap();
        let modem = Modem::open("qam64").unwrap();
        let rng = &mut Rng::new(1);
        let send = |bits: Vec<u8>, rng: &mut Rng| {
            let mut symbols = modem.constellation().map(&bits);
            let noise = vec![from_db(-9.0) as f32; symbols.len()];
            rng.add_noise(&mut symbols, noise[0]);
            Labelled { symbols, noise, bits }
        };
        let Labelled { symbols, noise, bits } = send(code.encode(&rng.bits(500 * 972)), rng);
        let mut expected = Vec::new();
        let mut redemap = |word: usize, priors: &[f32]| {
            expected.push(llr_information(priors, &bits[word * 1944..]));
            Some(modem.redemap(&symbols, &noise, word * 1944, priors))
        };
        let llrs = modem.demap(&symbols, &noise);
        let mut decoder = Decoder::new(&code, Algorithm::Layered, ITERATIONS);
        decoder.decode_with(&llrs, &mut Vec::new(), Some(&mut redemap));
        let expected = expected.iter().sum::<f64>() / expected.len() as f64;

        let random = send(rng.bits(900 * 1944), rng);
        let priors = DecoderPriors::new(&code).of(&random, &modem, rng);
        let words = priors.chunks(1944).zip(random.bits.chunks(1944)).skip(1).step_by(3);
        let found: Vec<_> = words
            .filter(|(priors, _)| priors.iter().any(|&prior| prior != 0.0))
            .map(|(priors, bits)| llr_information(priors, bits))
            .collect();
        let mean = found.iter().sum::<f64>() / found.len() as f64;
        assert!(expected > 0.05 && (mean / expected - 1.0).abs() < 0.12, "{mean}, not {expected}");
        assert!((230..270).contains(&found.len()));
    }
}
