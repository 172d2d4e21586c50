//! De-interleaves and decodes with the chosen algorithm.

use super::bcjr::{self, Bcjr};
use super::code::{Code, Structure};
use super::layered::Layered;
use super::ldpc::Ldpc;
use super::min_sum::MinSum;
use super::nr::NrDecoder;
use super::redemap::{NewLlrs, Redemap};
use super::sum_product;
use crate::base::simd::{self, Level};

/// How a code is decoded. Both stop as soon as they have a codeword.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Algorithm {
    /// Layered and in fixed point, on SIMD. This is what the radio runs. A few cheap iterations of
    /// min-sum come first, and only a codeword that they fail on starts again with the full number.
    /// The 5G NR codes skip min-sum. For the RSC codes it is BCJR on SIMD.
    #[default]
    Layered,
    /// Flooding sum-product in double precision, or for the RSC codes log-BCJR: the slow reference.
    SumProduct,
}

/// A decoder for one [`Code`], with its working memory.
#[derive(Debug)]
pub struct Decoder {
    code: Code,
    iterations: usize,
    /// The SIMD decoders. Each is `None` unless it suits the code and the algorithm.
    first_try: Option<MinSum>,
    layered: Option<Layered>,
    bcjr: Option<Bcjr>,
    /// For a 5G NR code, with either algorithm.
    nr: Option<NrDecoder>,
    bits: Vec<u8>,
    /// LLRs in the order of the matrix's columns.
    columns: Vec<f32>,
}

impl Decoder {
    /// A decoder that gives up on a codeword after `iterations`.
    pub fn new(code: &Code, algorithm: Algorithm, iterations: usize) -> Self {
        Self::with_level(code, algorithm, iterations, simd::level())
    }

    pub(super) fn with_level(
        code: &Code,
        algorithm: Algorithm,
        iterations: usize,
        level: Level,
    ) -> Self {
        let mut decoder = Self {
            code: code.clone(),
            iterations,
            first_try: None,
            layered: None,
            bcjr: None,
            nr: None,
            bits: Vec::new(),
            columns: Vec::new(),
        };
        match (&code.structure, algorithm) {
            (Structure::Ldpc(ldpc), Algorithm::Layered) => {
                decoder.first_try = MinSum::new(ldpc, level);
                decoder.layered = Some(Layered::new(&ldpc.schedule, level));
            }
            (Structure::Trellis(code), Algorithm::Layered) => {
                decoder.bcjr = Some(Bcjr::new(code, level))
            }
            (Structure::Nr(code), Algorithm::Layered) => {
                decoder.nr = Some(NrDecoder::layered(code, level))
            }
            (Structure::Nr(code), Algorithm::SumProduct) => {
                decoder.nr = Some(NrDecoder::sum_product(code))
            }
            _ => {}
        }
        decoder
    }

    /// Gives every LDPC codeword all its iterations in the thorough decoder, as some other tools do.
    pub(crate) fn never_stop_early(&mut self) {
        self.first_try = None;
        self.nr.iter_mut().for_each(NrDecoder::never_stop_early);
        self.layered.iter_mut().for_each(|layered| layered.stops_early = false);
    }

    /// Codewords that cost no more to decode together than one does alone.
    pub(crate) fn batch(&self) -> usize {
        let layered = self.code.ldpc().filter(|_| self.layered.is_some());
        layered
            .map_or(if self.bcjr.is_some() { bcjr::LANES } else { 1 }, |ldpc| ldpc.schedule.batch)
    }

    /// Decodes each whole codeword in `llrs` and appends its information bits to `information`.
    /// Returns how many codewords still fail a parity check, or did not converge.
    pub fn decode(&mut self, llrs: &[f32], information: &mut Vec<u8>) -> usize {
        self.decode_with(llrs, information, None)
    }

    /// With `redemap`, an LDPC code gets iterative demapping: the fast decoder only on codewords that
    /// fail without it, the reference at every iteration.
    pub(crate) fn decode_with(
        &mut self,
        llrs: &[f32],
        information: &mut Vec<u8>,
        mut redemap: Option<Redemap>,
    ) -> usize {
        let n = self.code.coded_bits();
        let batch = self.batch();
        let structure = self.code.structure.clone();
        let groups = llrs[..llrs.len() - llrs.len() % n].chunks(n * batch).enumerate();
        let decode = |(i, group): (usize, &[f32])| match (&structure, &mut self.bcjr) {
            (Structure::Uncoded, _) => {
                information.extend(group.iter().map(|&llr| u8::from(llr < 0.0)));
                0
            }
            (Structure::Trellis(code), Some(bcjr)) => {
                bcjr.decode(code, group, self.iterations, information)
            }
            (Structure::Trellis(code), None) => {
                usize::from(!code.decode(group, self.iterations, information, None))
            }
            (Structure::Nr(code), _) => {
                let decoder = self.nr.as_mut().expect("made for every NR code");
                let mut redemap =
                    redemap.as_mut().map(|redemap| move |priors: &[f32]| redemap(i, priors));
                let redemap = redemap.as_mut().map(|redemap| redemap as _);
                usize::from(!decoder.decode(code, group, self.iterations, information, redemap))
            }
            (Structure::Ldpc(ldpc), _) => {
                let mut redemap =
                    redemap.as_mut().map(|redemap| ldpc.in_column_order(i * batch, *redemap));
                self.decode_ldpc(
                    ldpc,
                    group,
                    information,
                    redemap.as_mut().map(|redemap| redemap as _),
                )
            }
        };
        groups.map(decode).sum()
    }

    /// Decodes one codeword that has failed again, and gives what the other bits say of each, in the order
    /// of sending. `None` unless the code is an LDPC code that is decoded one word at a time.
    pub(crate) fn extrinsic_llrs(&mut self, llrs: &[f32]) -> Option<Vec<f32>> {
        match &self.code.structure {
            Structure::Nr(code) => {
                Some(self.nr.as_mut()?.extrinsic_llrs(code, llrs, self.iterations))
            }
            Structure::Ldpc(ldpc) if ldpc.schedule.batch == 1 => {
                let layered = self.layered.as_mut()?;
                let mut columns = ldpc.deinterleave(llrs);
                self.bits.resize(columns.len(), 0);
                layered.decode(&ldpc.schedule, &columns, self.iterations, &mut self.bits);
                layered.make_extrinsic(&ldpc.schedule, &mut columns);
                let mut sent_order = vec![0.0; columns.len()];
                for (&place, llr) in ldpc.places.iter().zip(columns) {
                    sent_order[place as usize] = llr;
                }
                sent_order.truncate(llrs.len());
                Some(sent_order)
            }
            _ => None,
        }
    }

    fn decode_ldpc(
        &mut self,
        ldpc: &Ldpc,
        group: &[f32],
        information: &mut Vec<u8>,
        redemap: Option<NewLlrs>,
    ) -> usize {
        let bits = &mut self.bits;
        let iterations = &self.iterations;
        let schedule = &ldpc.schedule;
        bits.resize(group.len() / ldpc.sent() * ldpc.matrix.columns, 0);
        let mut failures = 0;
        if !self
            .first_try
            .as_mut()
            .is_some_and(|quick| quick.decode(schedule, group, *iterations, bits))
        {
            self.columns.clear();
            ldpc.deinterleave_onto(group, &mut self.columns);
            let llrs = &self.columns;
            failures = match &mut self.layered {
                None => usize::from(!sum_product::decode(
                    &ldpc.matrix,
                    llrs,
                    *iterations,
                    bits,
                    redemap,
                    None,
                )),
                Some(layered) => {
                    match (layered.decode(schedule, llrs, *iterations, bits), redemap) {
                        (1.., Some(redemap)) => {
                            layered.decode_iteratively(schedule, llrs, *iterations, bits, redemap)
                        }
                        (failures, _) => failures,
                    }
                }
            };
        }
        for word in bits.chunks_exact(ldpc.places.len()) {
            match ldpc.encoder.information.as_slice() {
                // Standard codes keep their information bits at the front.
                columns @ [.., last] if *last as usize + 1 == columns.len() => {
                    information.extend_from_slice(&word[..columns.len()])
                }
                columns => information.extend(columns.iter().map(|&c| word[c as usize])),
            }
        }
        failures
    }
}

#[cfg(test)]
mod tests {
    use super::super::matrix::Matrix;
    use super::*;
    use crate::base::rng::Rng;

    /// LLRs of BPSK in Gaussian noise.
    fn observe(bits: &[u8], esn0_db: f32, rng: &mut Rng) -> Vec<f32> {
        let n0 = 10f32.powf(-esn0_db / 10.0);
        let sample = |&bit: &u8| 1.0 - 2.0 * f32::from(bit) + rng.gaussian().re * n0.sqrt();
        bits.iter().map(sample).map(|y| 4.0 * y / n0).collect()
    }

    /// Gallager's (3, 6) construction. Its three bands each sum to all ones, so it lacks rank.
    fn gallager(n: usize) -> Code {
        let mut rng = Rng::new(5);
        let mut rows: Vec<Vec<u32>> = Vec::new();
        for _ in 0..3 {
            rows.extend(rng.permutation(n).chunks(6).map(<[u32]>::to_vec));
        }
        rows.iter_mut().for_each(|row| row.sort_unstable());
        Code::from_matrix("gallager", None, Matrix { columns: n, rows })
    }

    fn all_codes() -> impl Iterator<Item = Code> {
        Code::names().skip(1).map(|name| Code::open(name).unwrap()).chain([gallager(2400)])
    }

    #[test]
    fn codewords_meet_every_check() {
        let mut rng = Rng::new(1);
        for code in all_codes() {
            let ldpc = code.ldpc().unwrap();
            let message = rng.bits(code.information_bits());
            for (path, level) in simd::available() {
                let sent = code.encode_with(level, &message);
                let word: Vec<u8> = ldpc.places.iter().map(|&place| sent[place as usize]).collect();
                assert!(ldpc.matrix.is_codeword(&word), "{} on {path}", code.name());
            }
        }
    }

    #[test]
    fn rates_follow_from_the_rank() {
        assert_eq!(Code::names().count(), 15);
        for code in all_codes().take(12) {
            let digits = &code.name().as_bytes()[code.name().len() - 2..];
            assert_eq!(code.rate(), f64::from(digits[0] - b'0') / f64::from(digits[1] - b'0'));
            assert_eq!(code.ldpc().unwrap().schedule.batch, 1, "the circulants are found");
        }
        assert_eq!(gallager(240).information_bits(), 122);
    }

    #[test]
    fn both_algorithms_correct_errors() {
        let mut rng = Rng::new(2);
        for code in all_codes().chain([Code::open("RSC-URC-500").unwrap()]) {
            let message = rng.bits(35 * code.information_bits());
            let esn0_db = 2.0 + 4.0 * code.rate() + 10.0 * code.rate().log10();
            let llrs = observe(&code.encode(&message), esn0_db as f32, &mut rng);
            for algorithm in [Algorithm::Layered, Algorithm::SumProduct] {
                let mut decoded = Vec::new();
                assert_eq!(Decoder::new(&code, algorithm, 40).decode(&llrs, &mut decoded), 0);
                assert!(decoded == message, "{} with {algorithm:?}", code.name());
            }
        }
    }

    /// The stand-in demapper knows nothing at first and the truth once asked, in transmitted order.
    #[test]
    fn new_llrs_reach_the_right_bits_of_the_right_codeword() {
        let mut rng = Rng::new(6);
        for code in [Code::open("wifi-648-12").unwrap(), gallager(240)] {
            let message = rng.bits(35 * code.information_bits());
            let sent = code.encode(&message);
            let useless = observe(&sent, -8.0, &mut rng);
            let good = observe(&sent, 3.0, &mut rng);
            for algorithm in [Algorithm::Layered, Algorithm::SumProduct] {
                let mut redemap = |word: usize, priors: &[f32]| {
                    Some(good[word * priors.len()..][..priors.len()].to_vec())
                };
                let mut decoded = Vec::new();
                Decoder::new(&code, algorithm, 20).decode_with(
                    &useless,
                    &mut decoded,
                    Some(&mut redemap),
                );
                assert!(decoded == message, "{} with {algorithm:?}", code.name());
            }
        }
    }

    #[test]
    fn min_sum_alone_decodes_a_good_channel_on_every_path() {
        let mut rng = Rng::new(4);
        for code in all_codes().take(12) {
            let ldpc = code.ldpc().unwrap();
            let message = rng.bits(code.information_bits());
            let llrs = observe(&code.encode(&message), (10.0 * code.rate() - 4.5) as f32, &mut rng);
            for (path, level) in simd::available() {
                let mut bits = vec![0; llrs.len()];
                assert!(
                    MinSum::new(ldpc, level).unwrap().decode(&ldpc.schedule, &llrs, 40, &mut bits),
                    "{} on {path}",
                    code.name()
                );
                assert!(bits.starts_with(&message) && ldpc.matrix.is_codeword(&bits));
            }
        }
    }

    #[test]
    fn every_simd_path_equals_the_scalar_one_even_when_decoding_fails() {
        let mut rng = Rng::new(3);
        for code in all_codes() {
            let sent = code.encode(&rng.bits(3 * code.information_bits()));
            let mut llrs = observe(&sent, -3.5, &mut rng);
            llrs[..3].copy_from_slice(&[f32::NAN, f32::INFINITY, -1e30]);
            let run = |level| {
                let mut decoded = Vec::new();
                let mut decoder = Decoder::with_level(&code, Algorithm::Layered, 8, level);
                (decoder.decode(&llrs, &mut decoded), decoded)
            };
            let scalar = run(Level::fallback());
            assert_eq!(scalar.0, 3);
            for (path, level) in simd::available() {
                assert!(run(level) == scalar, "{} on {path}", code.name());
            }
        }
    }
}
