//! Short binary codes as block modems: the baselines of the relay and multi-rate papers.

use std::f32::consts::{FRAC_1_SQRT_2, FRAC_PI_4};

use num_complex::Complex32;

use super::{Constellation, Demap, Formula, Rule};

/// The number in the frame header of the first of [`CODES`].
pub(crate) const FIRST_ID: u32 = 16;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Keying {
    Bpsk,
    Qpsk,
    /// Differential, behind one reference symbol.
    Dqpsk,
}

/// A shortened cyclic code in systematic form.
#[derive(Debug)]
pub(crate) struct BlockCode {
    pub name: &'static str,
    generator: u64,
    information: usize,
    /// Bits in a word. After the cyclic code's come an overall parity bit, then the first ones again.
    length: usize,
    /// Words in a label.
    words: usize,
    keying: Keying,
}

const fn code(name: &'static str, generator: u64, [n, k]: [usize; 2], keying: Keying) -> BlockCode {
    BlockCode { name, generator, information: k, length: n, words: 1, keying }
}

pub(crate) static CODES: [BlockCode; 12] = [
    // Gupta and Sellathurai: two Hamming (7,4) words on 7 symbols.
    BlockCode { words: 2, ..code("hamming7-qpsk", 0o13, [7, 4], Keying::Qpsk) },
    BlockCode { words: 2, ..code("hamming7-dqpsk", 0o13, [7, 4], Keying::Dqpsk) },
    // Davey et al., Table 4: extended Hamming; BCH (15,11), (15,7) and (63,36); quadratic residue.
    code("hamming8-bpsk", 0o13, [8, 4], Keying::Bpsk),
    code("bch11-bpsk", 0o23, [11, 7], Keying::Bpsk),
    code("bch15-bpsk", 0o721, [15, 7], Keying::Bpsk),
    code("bch34-bpsk", 0o1033500423, [34, 7], Keying::Bpsk),
    code("qr17-bpsk", 0o1513, [17, 8], Keying::Bpsk),
    // As many symbols, with Q used too: from BCH (15,5), Golay, BCH (31,11), and Reed-Muller (64,7).
    code("rm16-qpsk", 0o2467, [16, 4], Keying::Qpsk),
    code("golay22-qpsk", 0o5343, [22, 7], Keying::Qpsk),
    code("bch30-qpsk", 0o5423325, [30, 7], Keying::Qpsk),
    code("rm68-qpsk", 0o5231045543503271737, [68, 7], Keying::Qpsk),
    code("bch34-qpsk", 0o5423325, [34, 8], Keying::Qpsk),
];

impl BlockCode {
    fn word(&self, message: usize) -> Vec<u8> {
        let checks = self.generator.ilog2() as usize;
        let shifted = (message as u128) << checks;
        let reduce = |rest: u128, i: usize| {
            rest ^ ((rest >> (i + checks) & 1) * (u128::from(self.generator) << i))
        };
        let word = shifted | (0..self.information).rev().fold(shifted, reduce);
        let cyclic = (0..self.information + checks).rev().map(|i| (word >> i) as u8 & 1);
        let parity = word.count_ones() as u8 & 1;
        cyclic.chain([parity]).cycle().take(self.length).collect()
    }

    fn codebook_as(&self, keying: Keying) -> Constellation {
        let k = self.information;
        let codeword = |label: usize| -> Vec<Complex32> {
            let words =
                (0..self.words).rev().flat_map(|i| self.word((label >> (i * k)) % (1 << k)));
            let levels: Vec<f32> = words.map(|bit| 1.0 - 2.0 * f32::from(bit)).collect();
            let pairs = levels.as_chunks().0.iter();
            let qpsk = pairs.map(|&[re, im]| Complex32::new(re, im) * FRAC_1_SQRT_2);
            match keying {
                Keying::Bpsk => levels.iter().map(Complex32::from).collect(),
                Keying::Qpsk => qpsk.collect(),
                // Whole quarter turns, so that the values are exact.
                Keying::Dqpsk => qpsk.fold(vec![Complex32::ONE], |mut sent, x| {
                    let turn = x * Complex32::cis(-FRAC_PI_4);
                    sent.push(
                        sent[sent.len() - 1] * Complex32::new(turn.re.round(), turn.im.round()),
                    );
                    sent
                }),
            }
        };
        let points = (0..1 << (k * self.words)).flat_map(codeword).collect();
        Constellation::codebook(points, codeword(0).len(), keying == Keying::Dqpsk)
            .expect("at most 8 bits, on symbols of unit energy")
    }

    pub fn codebook(&self) -> Constellation {
        self.codebook_as(self.keying)
    }

    pub fn hard_decoder(&self) -> Hard {
        let differential = self.keying == Keying::Dqpsk;
        let words = self.codebook_as(if differential { Keying::Qpsk } else { self.keying });
        Hard { nearest: Formula::new(&words, Rule::MaxLog), differential }
    }
}

/// Decides each coded bit by itself, and then takes the word at the least Hamming distance.
#[derive(Debug)]
pub(crate) struct Hard {
    nearest: Formula,
    differential: bool,
}

impl Demap for Hard {
    fn bits(&self) -> usize {
        self.nearest.bits()
    }

    fn length(&self) -> usize {
        self.nearest.length() + usize::from(self.differential)
    }

    fn demap_into(&self, symbols: &[Complex32], _: &[f32], llrs: &mut [f32]) {
        let slice = |y: Complex32| Complex32::new(y.re.signum(), y.im.signum()) * FRAC_1_SQRT_2;
        let step = |pair: &[Complex32]| slice(pair[1] * pair[0].conj() * Complex32::cis(FRAC_PI_4));
        let decided: Vec<_> = if self.differential {
            symbols.chunks_exact(self.length()).flat_map(|word| word.windows(2).map(step)).collect()
        } else {
            symbols.iter().copied().map(slice).collect()
        };
        self.nearest.demap_into(&decided, &vec![1.0; decided.len()], llrs);
    }
}

#[cfg(test)]
mod tests {
    use super::super::packing::Packing;
    use super::*;

    #[test]
    fn distances_are_those_of_the_published_codes() {
        // A differing bit adds 4 to the squared distance on BPSK, and 2 on QPSK.
        let squared =
            [6, 0, 4 * 4, 4 * 3, 4 * 5, 4 * 11, 4 * 6, 2 * 8, 2 * 8, 2 * 12, 2 * 32, 2 * 12];
        for (code, squared) in CODES.iter().zip(squared).filter(|(_, squared)| *squared > 0) {
            let found = Packing::of(&code.codebook()).minimum_distance.powi(2);
            assert!((found - f64::from(squared)).abs() < 1e-4, "{}: {found}", code.name);
        }
    }
}
