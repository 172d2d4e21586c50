//! A frame's bytes to its symbols' labels, by probabilistic amplitude shaping.
//!
//! Most of the data goes through the matcher and becomes amplitudes. Their label bits and the rest of
//! the data are encoded systematically. That rest and the parity, both uniform, become the signs.

use std::sync::Arc;

use super::layout::{Layout, with_offsets};
use super::levels::suits;
use crate::base::bits;
use crate::base::error::{Error, Result, within};
use crate::base::pool::Pooled;
use crate::fec::Protograph;
use crate::fec::protograph::LiftedCode;
use crate::shaping::{Efficiency, Matcher};

/// A frame's payload with its CRC.
const BYTES: (usize, usize) = (4, (1 << 14) + 3);
/// The bits by which a frame's amplitudes carry less than their entropy, so that their mean energy is no
/// more than their distribution's.
const MATCHER_LOSS: usize = 12;

/// The code of the frames of one efficiency and length.
#[derive(Debug)]
pub(crate) struct FrameCode {
    pub(super) lifted: Arc<LiftedCode>,
    pub(super) layout: Layout,
    pub(super) matcher: Option<Matcher>,
    pub(super) bytes: usize,
    /// The first bytes of the data, which the amplitudes carry.
    pub(super) shaped_bytes: usize,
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
