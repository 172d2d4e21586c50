//! A frame's bytes to its symbols' labels and back, by probabilistic amplitude shaping.
//!
//! Most of the data goes through the matcher and becomes amplitudes. Their label bits and the rest of
//! the data are encoded systematically. That rest and the parity, both uniform, become the signs.

use std::ops::Range;
use std::sync::Arc;

use super::levels::{LEVEL_COLUMNS, amplitude_columns, sign_columns, suits};
use crate::base::error::{Error, Result, within};
use crate::base::rng::Rng;
use crate::fec::Protograph;
use crate::fec::protograph::{LiftedCode, LiftedDecoder};
use crate::shaping::{Efficiency, Matcher};

/// A frame's payload with its CRC.
const BYTES: (usize, usize) = (4, (1 << 14) + 3);
const INTERLEAVER_SEED: u64 = 6;
/// The LLR of a bit that is known to be 0.
const KNOWN: f32 = 1e3;
/// The amplitude's index for each Gray code.
const UNGRAY: [u8; 8] = [0, 1, 3, 2, 7, 6, 4, 5];

/// The code of the frames of one efficiency and length.
#[derive(Debug)]
pub(crate) struct FrameCode {
    lifted: Arc<LiftedCode>,
    matcher: Option<Matcher>,
    axis_bits: usize,
    bytes: usize,
    /// The first bits of the data, which the amplitudes carry.
    shaped_bits: usize,
    /// The places in the codeword of the other data, of each bit on the air, and of the zeros that fill
    /// the systematic columns. The remaining places are punctured.
    data: Vec<u32>,
    sent: Vec<u32>,
    filler: Vec<u32>,
}

/// The bits by which `count` amplitudes carry less than their entropy, if their mean energy is to be
/// their distribution's. It is measured, and a test holds it.
fn matcher_loss(count: usize) -> usize {
    4 + count.ilog2() as usize * 4 / 5
}

impl FrameCode {
    /// For frames of `bytes`, with amplitudes of those `probabilities`. QPSK has none.
    pub fn new(
        efficiency: Efficiency,
        graph: &Protograph,
        probabilities: &[f32],
        bytes: usize,
    ) -> Result<Self> {
        let shape = graph.shape;
        let axis_bits = efficiency.axis_bits();
        let is_shaped = axis_bits > 1;
        if !suits(shape, efficiency) || (is_shaped && probabilities.len() != 1 << (axis_bits - 1)) {
            return Err(Error::setting(
                "efficiency",
                efficiency,
                "the code or the modem was made for another; give that one",
            ));
        }
        let bits = 8 * within("payload", bytes, BYTES.0, BYTES.1)?;
        let axes = 2 * efficiency.symbols(bytes);
        let matcher = is_shaped.then(|| Matcher::new(probabilities));
        let shaped_bits = matcher.as_ref().map_or(0, |matcher| {
            let entropy = (axes as f64 * efficiency.amplitude_entropy()) as usize;
            entropy.saturating_sub(matcher_loss(axes)).min(matcher.capacity(axes)).min(bits)
        });
        let plain_bits = bits - shaped_bits;

        // Data that finds no room in the signs' columns takes the spare places of an amplitude bit's.
        let signs = sign_columns(shape, efficiency);
        let amplitude_bits = if is_shaped { axes } else { 0 };
        let level_columns = if is_shaped { LEVEL_COLUMNS } else { 0 };
        let least = [
            (plain_bits + amplitude_bits).div_ceil(shape.punctured + signs.len() + level_columns),
            amplitude_bits.div_ceil(LEVEL_COLUMNS),
            axes.saturating_sub(plain_bits).div_ceil(shape.rows - shape.punctured),
        ];
        let lift = LiftedCode::size_from(least.into_iter().max().unwrap_or(1));
        let mut rng = Rng::stream(INTERLEAVER_SEED, axes as u64);
        let mut shuffled = |mut places: Vec<u32>| {
            (1..places.len()).rev().for_each(|i| places.swap(i, rng.below(i + 1)));
            places
        };
        let places = |columns: Range<usize>| {
            Vec::from_iter((columns.start * lift) as u32..(columns.end * lift) as u32)
        };

        let mut sent = vec![0; axes * axis_bits];
        let mut data = places(0..shape.punctured);
        data.extend(shuffled(places(signs)));
        for bit in 1..axis_bits {
            let level = shuffled(places(amplitude_columns(shape, bit)));
            sent[bit..]
                .iter_mut()
                .step_by(axis_bits)
                .zip(&level)
                .for_each(|(sent, &place)| *sent = place);
            data.extend(&level[axes..]);
        }
        let filler = data.split_off(plain_bits);
        let mut signs = data.get(shape.punctured * lift..).unwrap_or_default().to_vec();
        signs.extend(shuffled(places(shape.systematic..shape.columns())));
        signs.truncate(axes);
        sent.iter_mut()
            .step_by(axis_bits)
            .zip(shuffled(signs))
            .for_each(|(sent, place)| *sent = place);
        Ok(Self {
            lifted: LiftedCode::shared(graph, lift),
            matcher,
            axis_bits,
            bytes,
            shaped_bits,
            data,
            sent,
            filler,
        })
    }

    /// The label bits of the frame's symbols, as bytes that hold 0 or 1.
    pub fn encode(&self, bytes: &[u8]) -> Vec<u8> {
        let mut codeword = vec![0; self.lifted.length()];
        if let Some(matcher) = &self.matcher {
            let mut amplitudes = vec![0; self.sent.len() / self.axis_bits];
            matcher.shape(bytes, self.shaped_bits, &mut amplitudes);
            for (label, index) in self.sent.chunks_exact(self.axis_bits).zip(amplitudes) {
                let mut gray = index ^ index >> 1;
                for &place in label[1..].iter().rev() {
                    codeword[place as usize] = gray & 1;
                    gray >>= 1;
                }
            }
        }
        for (&place, bit) in self.data.iter().zip(self.shaped_bits..) {
            codeword[place as usize] =
                bytes.get(bit / 8).map_or(0, |byte| byte >> (7 - bit % 8) & 1);
        }
        self.lifted.encode(&mut codeword);
        self.sent.iter().map(|&place| codeword[place as usize]).collect()
    }
}

/// Working memory for any [`FrameCode`].
#[derive(Debug, Default)]
pub(crate) struct FrameCodeDecoder {
    decoder: LiftedDecoder,
    llrs: Vec<f32>,
    codeword: Vec<u8>,
    amplitudes: Vec<u8>,
}

impl FrameCodeDecoder {
    /// Sets `bytes` to its best guess from the label bits' `llrs`, and returns whether that is a codeword.
    pub fn decode(
        &mut self,
        code: &FrameCode,
        llrs: &[f32],
        iterations: usize,
        bytes: &mut Vec<u8>,
    ) -> bool {
        self.llrs.clear();
        self.llrs.resize(code.lifted.length(), 0.0);
        code.filler.iter().for_each(|&place| self.llrs[place as usize] = KNOWN);
        code.sent.iter().zip(llrs).for_each(|(&place, &llr)| self.llrs[place as usize] = llr);
        self.codeword.resize(code.lifted.length(), 0);
        let is_codeword =
            self.decoder.decode(&code.lifted, &self.llrs, iterations, &mut self.codeword);

        let codeword = self.codeword.as_slice();
        bytes.clear();
        if let Some(matcher) = &code.matcher {
            self.amplitudes.clear();
            match code.axis_bits {
                2 => gather_amplitudes::<2>(&code.sent, codeword, &mut self.amplitudes),
                3 => gather_amplitudes::<3>(&code.sent, codeword, &mut self.amplitudes),
                _ => gather_amplitudes::<4>(&code.sent, codeword, &mut self.amplitudes),
            }
            matcher.deshape(&self.amplitudes, code.shaped_bits, bytes);
        }
        bytes.resize(code.bytes, 0);
        for (&place, bit) in code.data.iter().zip(code.shaped_bits..) {
            bytes[bit / 8] |= codeword[place as usize] << (7 - bit % 8);
        }
        is_codeword
    }
}

/// Appends the amplitude of each axis, whose label has `M` bits.
fn gather_amplitudes<const M: usize>(sent: &[u32], codeword: &[u8], amplitudes: &mut Vec<u8>) {
    let gray = |label: &[u32; M]| {
        label[1..].iter().fold(0, |gray, &place| gray << 1 | codeword[place as usize])
    };
    amplitudes.extend(sent.as_chunks().0.iter().map(|label| UNGRAY[usize::from(gray(label) & 7)]));
}
