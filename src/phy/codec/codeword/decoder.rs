//! From a frame's symbols or LLRs back to its bytes.
//!
//! The first try is 8-bit min-sum. Given symbols, it takes its LLRs from the demapper's
//! [coarse table](crate::modem::ByteTable) as it deinterleaves them. Only a frame that fails it is demapped
//! exactly, for belief propagation.

use num_complex::Complex32;

use super::code::FrameCode;
use super::layout::Layout;
use crate::base::pool::Pooled;
use crate::base::{bits, simd};
use crate::fec::protograph::{LiftedDecoder, quantize};
use crate::modem::{AxisLlrs, Constellation, Demap, PLANE_BITS};

/// The LLR of a bit that is known to be 0.
const KNOWN: f32 = 1e3;

/// What a frame is decoded from. Anything after the frame's last label is ignored.
#[derive(Clone, Copy)]
pub(crate) enum Observed<'a> {
    /// Of the label bits.
    Llrs(&'a [f32]),
    /// With the noise variance of each.
    Symbols(&'a dyn Demap, &'a [Complex32], &'a [f32]),
}

impl Observed<'_> {
    /// The label bits that it tells of.
    pub fn bits(self) -> usize {
        match self {
            Self::Llrs(llrs) => llrs.len(),
            Self::Symbols(demapper, symbols, _) => symbols.len() * demapper.bits(),
        }
    }
}

/// Working memory for any [`FrameCode`].
#[derive(Debug, Default)]
pub(crate) struct FrameCodeDecoder {
    decoder: LiftedDecoder,
    /// As they were sent: each symbol's places in the coarse table, the LLRs, and those in fixed point.
    places: Vec<[u16; 2]>,
    llrs: Vec<f32>,
    fixed: Vec<i8>,
    labels: Vec<u32>,
    /// The LLRs by column, for the quick decoder and for the thorough one.
    fixed_columns: Vec<i8>,
    columns: Vec<f32>,
    codeword: Vec<u8>,
    /// The amplitudes, and then the other data's bits.
    gathered: Vec<u8>,
}

fn sized<T: Clone + Default>(buffer: &mut Vec<T>, length: usize) -> &mut [T] {
    buffer.resize(length, T::default());
    buffer
}

impl FrameCodeDecoder {
    /// Sets `bytes` to its best guess, and returns whether that is a codeword.
    pub fn decode(
        &mut self,
        code: &FrameCode,
        observed: Observed,
        iterations: usize,
        bytes: &mut Vec<u8>,
    ) -> bool {
        let Layout { plain, levels, .. } = &code.layout;
        bytes.clear();
        if observed.bits() < code.layout.axes() * levels.len() {
            bytes.resize(code.bytes, 0);
            return false;
        }
        let is_codeword = self.find_codeword(code, observed, iterations);
        if let Some(matcher) = &code.matcher {
            code.layout.amplitudes(&self.codeword, &mut self.gathered);
            matcher.deshape(&self.gathered, code.shaped_bytes, bytes);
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

    /// After [`decode`](Self::decode): the symbols of its best guess, under these `points`.
    pub fn symbols(&self, code: &FrameCode, points: &Constellation) -> Vec<Complex32> {
        match points.ask() {
            Some(ask) => code.layout.map(&self.codeword, ask.levels()),
            None => points.map(&Pooled::from(code.layout.interleave(&self.codeword))),
        }
    }

    fn find_codeword(&mut self, code: &FrameCode, observed: Observed, iterations: usize) -> bool {
        let FrameCode { lifted, layout, .. } = code;
        let Self { decoder, places, fixed, labels, fixed_columns, codeword, .. } = self;
        codeword.resize(lifted.length(), 0);
        let mut wants_quick_try = lifted.is_wide();
        let llrs = match observed {
            Observed::Llrs(llrs) => llrs,
            Observed::Symbols(demapper, symbols, noise) => {
                if wants_quick_try && let Some(table) = demapper.byte_table() {
                    table.locate(simd::level(), symbols, noise, places);
                    let places = places.as_flattened();
                    let columns = sized(fixed_columns, lifted.length());
                    let of_plane = |plane| {
                        let at = table.plane(plane);
                        move |axis: usize| at(places[axis])
                    };
                    layout.deinterleave_bytes(of_plane, labels, columns);
                    if decoder.try_quickly(lifted, columns, iterations, codeword) {
                        return true;
                    }
                    wants_quick_try = false;
                }
                demapper.demap_over(symbols, noise, &mut self.llrs);
                &self.llrs
            }
        };
        if wants_quick_try {
            quantize(simd::level(), llrs, fixed);
            // An axis of fewer bits takes some of the next one's along, and nothing reads those.
            fixed.extend(AxisLlrs::default());
            let bits = layout.levels.len();
            let of_plane = |plane: usize| {
                let fixed = &fixed[plane * PLANE_BITS..];
                move |axis: usize| fixed[axis * bits..][..PLANE_BITS].as_chunks().0[0]
            };
            let columns = sized(fixed_columns, lifted.length());
            layout.deinterleave_bytes(of_plane, labels, columns);
            if decoder.try_quickly(lifted, columns, iterations, codeword) {
                return true;
            }
        }

        let columns = sized(&mut self.columns, lifted.length());
        layout.deinterleave(llrs, KNOWN, columns);
        decoder.decode(lifted, columns, iterations, codeword)
    }
}

#[cfg(test)]
mod tests {
    use super::super::shipped_protograph;
    use super::*;
    use crate::base::math::from_db;
    use crate::base::rng::Rng;
    use crate::model::Modem;
    use crate::shaping::Efficiency;

    /// The thorough decoder would hide any fault in the first try, but for the time that it takes.
    #[test]
    fn above_the_threshold_no_frame_needs_its_exact_llrs() {
        for (bits, bytes, frames, gap_db) in [
            (4.0, 1504, 600, 3.75),
            (4.0, 330, 30, 3.75),
            (1.25, 1504, 30, 3.75),
            (2.5, 1504, 30, 3.75),
            (7.0, 5000, 10, 3.75),
            (4.0, 6000, 40, 1.15),
        ] {
            let efficiency = Efficiency::new(bits).unwrap();
            let modem = Modem::for_efficiency(efficiency);
            let graph = shipped_protograph(efficiency);
            let code =
                FrameCode::new(efficiency, &graph, modem.shaping().unwrap().1, bytes).unwrap();
            let n0 = from_db(-efficiency.shannon_snr_db() - gap_db) as f32;
            let (mut rng, mut decoder) = (Rng::new(1), FrameCodeDecoder::default());
            let mut decoded = Vec::new();
            for frame in 0..frames {
                let data = rng.bytes(bytes);
                let mut symbols = modem.constellation().map(&code.encode(&data));
                rng.add_noise(&mut symbols, n0);
                let noise = vec![n0; symbols.len()];
                let observed = Observed::Symbols(modem.demapper(), &symbols, &noise);
                assert!(decoder.decode(&code, observed, 40, &mut decoded) && decoded == data);
                let points = modem.constellation();
                assert!(
                    frame > 0 || decoder.symbols(&code, points) == points.map(&code.encode(&data))
                );
                assert!(decoder.llrs.is_empty(), "frame {frame} of {bytes} bytes at {bits} bits");
            }
        }
    }
}
