//! A frame's bytes to its symbols' labels and back, by probabilistic amplitude shaping.
//!
//! Most of the data goes through the matcher and becomes amplitudes. Their label bits and the rest of
//! the data are encoded systematically. That rest and the parity, both uniform, become the signs.

use std::sync::Arc;

use super::layout::{LABEL_BYTES, Layout, with_offsets};
use super::levels::suits;
use crate::base::error::{Error, Result, within};
use crate::base::pool::Pooled;
use crate::base::{bits, simd};
use crate::fec::Protograph;
use crate::fec::protograph::{CERTAIN, LiftedCode, LiftedDecoder, quantize};
use crate::shaping::{Efficiency, Matcher};

/// A frame's payload with its CRC.
const BYTES: (usize, usize) = (4, (1 << 14) + 3);
/// The bits by which a frame's amplitudes carry less than their entropy, so that their mean energy is no
/// more than their distribution's.
const MATCHER_LOSS: usize = 12;
/// The LLR of a bit that is known to be 0.
const KNOWN: f32 = 1e3;

/// The code of the frames of one efficiency and length.
#[derive(Debug)]
pub(crate) struct FrameCode {
    lifted: Arc<LiftedCode>,
    layout: Layout,
    matcher: Option<Matcher>,
    bytes: usize,
    /// The first bytes of the data, which the amplitudes carry.
    shaped_bytes: usize,
}

impl FrameCode {
    /// For frames of `bytes`, with amplitudes of those `probabilities`. QPSK has none.
    pub fn new(
        efficiency: Efficiency,
        graph: &Protograph,
        probabilities: &[f32],
        bytes: usize,
    ) -> Result<Self> {
        let axis_bits = efficiency.axis_bits();
        let is_shaped = axis_bits > 1;
        if !suits(graph.shape, efficiency)
            || (is_shaped && probabilities.len() != 1 << (axis_bits - 1))
        {
            return Err(Error::setting(
                "efficiency",
                efficiency,
                "the code or the modem was made for another; give that one",
            ));
        }
        let axes = 2 * efficiency.symbols(within("payload", bytes, BYTES.0, BYTES.1)?);
        let matcher = is_shaped.then(|| Matcher::new(probabilities));
        let shaped_bytes = matcher.as_ref().map_or(0, |matcher| {
            let entropy = (axes as f64 * efficiency.amplitude_entropy()) as usize;
            (entropy.saturating_sub(MATCHER_LOSS).min(matcher.capacity(axes)) / 8).min(bytes)
        });
        let layout = Layout::new(efficiency, graph.shape, axes, 8 * (bytes - shaped_bytes));
        Ok(Self {
            lifted: LiftedCode::shared(graph, layout.lift),
            layout,
            matcher,
            bytes,
            shaped_bytes,
        })
    }

    /// The label bits of the frame's symbols, as bytes that hold 0 or 1.
    ///
    /// # Panics
    /// If `bytes` is not of the length that the code is for.
    pub fn encode(&self, bytes: &[u8]) -> Vec<u8> {
        assert_eq!(bytes.len(), self.bytes, "a frame's code is for one length");
        let Layout { plain, levels, .. } = &self.layout;
        let (shaped, rest) = bytes.split_at(self.shaped_bytes);
        let mut codeword = Pooled::filled(0, self.lifted.length());
        if let Some(matcher) = &self.matcher {
            let mut amplitudes = Pooled::filled(0, self.layout.axes());
            matcher.shape(shaped, &mut amplitudes);
            for (place, runs) in levels[1..].iter().rev().enumerate() {
                for (run, offset) in with_offsets(runs) {
                    for (bit, index) in codeword[run].iter_mut().zip(&amplitudes[offset..]) {
                        *bit = u8::from((index ^ index >> 1) & 1 << place != 0);
                    }
                }
            }
        }
        let rest = Pooled::from(bits::unpack(rest));
        for (run, offset) in with_offsets(plain) {
            codeword[run.clone()].copy_from_slice(&rest[offset..][..run.len()]);
        }
        self.lifted.encode(&mut codeword);
        self.layout.interleave(&codeword)
    }
}

/// Working memory for any [`FrameCode`].
#[derive(Debug, Default)]
pub(crate) struct FrameCodeDecoder {
    decoder: LiftedDecoder,
    /// The LLRs for the quick decoder, as they were sent and by column, and for the thorough one.
    fixed: Vec<i8>,
    fixed_columns: Vec<i8>,
    columns: Vec<f32>,
    labels: Vec<u32>,
    codeword: Vec<u8>,
    /// The amplitudes, and then the other data's bits.
    gathered: Vec<u8>,
}

fn zeroed<T: Clone + Default>(buffer: &mut Vec<T>, length: usize) -> &mut [T] {
    buffer.clear();
    buffer.resize(length, T::default());
    buffer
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
        let Layout { plain, levels, .. } = &code.layout;
        bytes.clear();
        let Some(llrs) = llrs.get(..code.layout.axes() * levels.len()) else {
            bytes.resize(code.bytes, 0);
            return false;
        };
        let is_codeword = self.find_codeword(code, llrs, iterations);
        if let Some(matcher) = &code.matcher {
            let amplitudes = zeroed(&mut self.gathered, code.layout.axes());
            // Each bit of an index is the one above it plus that bit of its Gray code.
            for (run, offset) in levels[1..].iter().flat_map(with_offsets) {
                for (index, bit) in amplitudes[offset..].iter_mut().zip(&self.codeword[run]) {
                    *index = *index << 1 | (*index ^ bit) & 1;
                }
            }
            matcher.deshape(amplitudes, code.shaped_bytes, bytes);
        }
        self.gathered.clear();
        plain.iter().for_each(|run| self.gathered.extend_from_slice(&self.codeword[run.clone()]));
        bytes.extend(bits::pack(&self.gathered));
        is_codeword
    }

    /// After [`decode`](Self::decode) has found no codeword: what the other bits say of each label bit.
    pub fn extrinsic_llrs(&mut self, code: &FrameCode) -> Vec<f32> {
        self.decoder.make_extrinsic(&code.lifted, &mut self.columns);
        code.layout.interleave_llrs(&self.columns)
    }

    fn find_codeword(&mut self, code: &FrameCode, llrs: &[f32], iterations: usize) -> bool {
        let FrameCode { lifted, layout, .. } = code;
        self.codeword.resize(lifted.length(), 0);
        if lifted.is_wide() {
            quantize(simd::level(), llrs, &mut self.fixed);
            let columns = zeroed(&mut self.fixed_columns, lifted.length());
            self.fixed.extend([0; LABEL_BYTES]);
            layout.deinterleave_bytes(&self.fixed, CERTAIN, &mut self.labels, columns);
            if self.decoder.try_quickly(lifted, columns, iterations, &mut self.codeword) {
                return true;
            }
        }

        let columns = zeroed(&mut self.columns, lifted.length());
        layout.deinterleave(llrs, KNOWN, columns);
        self.decoder.decode(lifted, columns, iterations, &mut self.codeword)
    }
}
