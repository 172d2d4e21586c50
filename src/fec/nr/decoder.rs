//! Undoes interleaving and rate matching, and decodes each code block.

use super::block::BlockCode;
use super::code::NrCode;
use crate::base::simd::Level;
use crate::fec::layered::Layered;
use crate::fec::matrix::Matrix;
use crate::fec::redemap::NewLlrs;
use crate::fec::sum_product;

/// The LLR of a filler bit. Either decoder takes it as certain.
const CERTAIN: f32 = 100.0;

#[derive(Debug)]
enum Kernel {
    Layered(Layered),
    SumProduct(Matrix),
}

/// The working memory for one [`NrCode`].
#[derive(Debug)]
pub(in crate::fec) struct NrDecoder {
    kernel: Kernel,
    /// The LLRs of a code block's word, and the decisions on it.
    llrs: Vec<f32>,
    word: Vec<u8>,
}

impl NrDecoder {
    pub fn layered(code: &NrCode, level: Level) -> Self {
        Self::new(code, Kernel::Layered(Layered::new(&code.block.schedule, level)))
    }

    pub fn sum_product(code: &NrCode) -> Self {
        Self::new(code, Kernel::SumProduct(code.block.matrix.expand()))
    }

    fn new(code: &NrCode, kernel: Kernel) -> Self {
        let bits = code.block.word_bits();
        Self { kernel, llrs: vec![0.0; bits], word: vec![0; bits] }
    }

    pub fn never_stop_early(&mut self) {
        if let Kernel::Layered(layered) = &mut self.kernel {
            layered.stops_early = false;
        }
    }

    /// Decodes one transport block and appends its bits to `information`. Tells whether every code
    /// block meets its CRC or, where it has none, its parity checks.
    ///
    /// `redemap` takes and gives the LLRs of all the sent bits, in the order of sending.
    pub fn decode(
        &mut self,
        code: &NrCode,
        llrs: &[f32],
        iterations: usize,
        information: &mut Vec<u8>,
        mut redemap: Option<NewLlrs>,
    ) -> bool {
        let mut all_hold = true;
        let mut start = 0;
        for (block, places) in code.places.iter().enumerate() {
            let own = start..start + places.len();
            start = own.end;
            combine(&code.block, places, &llrs[own.clone()], &mut self.llrs);
            let mut in_word_order = redemap.as_mut().map(|redemap| {
                move |priors: &[f32]| {
                    let mut sent_order = vec![0.0; llrs.len()];
                    for (prior, &place) in sent_order[own.clone()].iter_mut().zip(places) {
                        *prior = priors[usize::from(place)];
                    }
                    let mut renewed = vec![0.0; priors.len()];
                    combine(&code.block, places, &redemap(&sent_order)?[own.clone()], &mut renewed);
                    Some(renewed)
                }
            });
            let redemap = in_word_order.as_mut().map(|redemap| redemap as _);
            let is_codeword = self.decode_word(&code.block, iterations, redemap);
            all_hold &= code.segmentation.crc_holds(&self.word).unwrap_or(is_codeword);
            information.extend_from_slice(&self.word[..code.segmentation.share(block).len()]);
        }
        all_hold
    }

    /// Decodes one transport block, and gives what the other bits say of each sent one. Those of a code
    /// block that meets its checks are certain. The reference decoder tells nothing of the others.
    pub fn extrinsic_llrs(&mut self, code: &NrCode, llrs: &[f32], iterations: usize) -> Vec<f32> {
        let mut extrinsic = Vec::with_capacity(llrs.len());
        for places in &code.places {
            combine(&code.block, places, &llrs[extrinsic.len()..], &mut self.llrs);
            match (self.decode_word(&code.block, iterations, None), &self.kernel) {
                (true, _) => {
                    let sure = self.word.iter().map(|&bit| CERTAIN * (1.0 - 2.0 * f32::from(bit)));
                    self.llrs.iter_mut().zip(sure).for_each(|(llr, sure)| *llr = sure);
                }
                (false, Kernel::Layered(layered)) => {
                    layered.make_extrinsic(&code.block.schedule, &mut self.llrs)
                }
                (false, Kernel::SumProduct(_)) => self.llrs.fill(0.0),
            }
            extrinsic.extend(places.iter().map(|&place| self.llrs[usize::from(place)]));
        }
        extrinsic
    }

    /// Tells whether the decisions meet every parity check.
    fn decode_word(
        &mut self,
        code: &BlockCode,
        iterations: usize,
        redemap: Option<NewLlrs>,
    ) -> bool {
        let Self { kernel, llrs, word } = self;
        match kernel {
            Kernel::SumProduct(matrix) => {
                sum_product::decode(matrix, llrs, iterations, word, redemap, None)
            }
            Kernel::Layered(layered) => {
                layered.decode(&code.schedule, llrs, iterations, word) == 0
                    || redemap.is_some_and(|redemap| {
                        layered.decode_iteratively(&code.schedule, llrs, iterations, word, redemap)
                            == 0
                    })
            }
        }
    }
}

/// The LLRs of a word from those of its `sent` bits. Repeats add up, and a punctured bit has 0.
fn combine(code: &BlockCode, places: &[u16], sent: &[f32], word: &mut [f32]) {
    word.fill(0.0);
    word[code.filler.clone()].fill(CERTAIN);
    places.iter().zip(sent).for_each(|(&place, llr)| word[usize::from(place)] += llr);
}
