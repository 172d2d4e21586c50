//! The codec of version 1 frames: a payload fills whole codewords of any one code.

use std::sync::Arc;

use super::admission::{capacity, is_worth_retrying};
use super::interface::{Codec, Effort, PayloadCode, PayloadFormat, Received, Workspace};
use super::seal::{CHECK_BYTES, seal};
use crate::base::bits;
use crate::base::error::Result;
use crate::base::pool::{self, Pooled};
use crate::fec::{self, Code};
use crate::model::Modem;
use crate::phy::Failure;
use crate::phy::frame::header::{Header, header_copies};
use crate::phy::frame::naming;

/// A codeword that fails a check may still have its information bits right. Two hardly ever do, so
/// the frame is then given up, and a bad channel cannot take the receiver out of real time.
const HOPELESS: usize = 2;
const MOST_DECODERS: usize = 16;
/// The LLR of a bit of a codeword that met its checks.
const CERTAIN: f32 = 20.0;

/// Codewords that hold `payload` bytes with their CRC.
pub(crate) fn codewords(code: &Code, payload: usize) -> usize {
    (8 * (payload + CHECK_BYTES)).div_ceil(code.information_bits())
}

#[derive(Debug)]
pub(super) struct BlockCodec(Code);

impl BlockCodec {
    pub fn new(code: &Code, modem: &Modem) -> Self {
        Self(code.with_label_bits(modem.bits()))
    }
}

impl Codec for BlockCodec {
    fn format(&self, modem: &Modem, length: usize) -> PayloadFormat {
        let fields = naming::fields(modem, &self.0);
        PayloadFormat {
            version: 1,
            header_copies: header_copies(self.bits_per_symbol(modem)),
            long_preamble: false,
            labels: (codewords(&self.0, length) * self.0.coded_bits()).div_ceil(modem.bits()),
            modem: fields.0,
            code: fields.1,
        }
    }

    fn code_for(self: Arc<Self>, _: &Modem, _: usize) -> Result<Arc<dyn PayloadCode>> {
        Ok(self)
    }

    fn information_bits(&self, header: &Header, payload: Vec<u8>) -> Vec<u8> {
        let count = codewords(&self.0, header.length) * self.0.information_bits();
        let mut bits = bits::unpack(&Pooled::from(seal(header, payload, count.div_ceil(8))));
        bits.truncate(count);
        bits
    }

    fn bits_per_symbol(&self, modem: &Modem) -> f64 {
        modem.efficiency() * self.0.rate()
    }

    fn fill(&self, bytes: f64) -> (usize, usize) {
        let k = self.0.information_bits();
        let codewords = (8.0 * bytes / k as f64).round().max(1.0) as usize;
        (codewords * k / 8, codewords)
    }

    fn name(&self, modem: &Modem) -> String {
        format!("{} with {}", modem.name(), self.0.name())
    }

    fn code_name(&self) -> String {
        self.0.name().into()
    }

    fn code_id(&self) -> u16 {
        self.0.id()
    }

    fn block_code(&self) -> Option<&Code> {
        Some(&self.0)
    }
}

impl PayloadCode for BlockCodec {
    fn symbols(&self, header: &Header, modem: &Modem) -> usize {
        codewords(&self.0, header.length) * self.0.coded_bits() / modem.bits() * modem.length()
    }

    fn encode(&self, header: &Header, payload: Vec<u8>) -> Vec<u8> {
        self.0.encode(&Pooled::from(self.information_bits(header, payload)))
    }

    fn decode(
        &self,
        work: &mut Workspace,
        heard: Received,
        effort: Effort,
        bytes: &mut Vec<u8>,
    ) -> bool {
        let (Self(code), Received { frame, modem, .. }) = (self, heard);
        let Workspace { block_decoders, llrs, information, passed, iterative, .. } = work;
        if heard.llrs.is_none() {
            modem.demapper().demap_over(&frame.symbols, &frame.noise, llrs);
        }
        bytes.clear();
        let n = code.coded_bits();
        let count = codewords(code, frame.header.length) * n;
        let Some(llrs) = heard.llrs.unwrap_or(llrs).get(..count) else { return false };
        // Headers can name thousands of RSC and NR codes, and their decoders must not pile up.
        if block_decoders.len() > MOST_DECODERS {
            block_decoders.clear();
        }
        let decoder = block_decoders
            .entry((frame.header.code, frame.header.modem))
            .or_insert_with(|| fec::Decoder::new(code, work.algorithm, work.iterations));
        let batch = decoder.batch();
        let mut failures = 0;
        information.clear();
        passed.clear();
        for (i, group) in llrs.chunks(batch * n).enumerate() {
            if failures >= HOPELESS && effort == Effort::Usual {
                return false;
            }
            let mut redemap = iterative.as_mut().map(|budget| {
                move |word: usize, priors: &[f32]| {
                    let first = (i * batch + word) * n;
                    budget
                        .work()
                        .then(|| modem.redemap(&frame.symbols, &frame.noise, first, priors))
                }
            });
            let failed =
                decoder.decode_with(group, information, redemap.as_mut().map(|own| own as _));
            iterative.iter_mut().for_each(|budget| budget.rest());
            failures += failed;
            passed.extend(std::iter::repeat_n(failed == 0, group.len() / n));
        }
        pool::reserve(bytes, information.len().div_ceil(8));
        bytes.extend(bits::pack(information));
        let is_within_reach =
            || is_worth_retrying(self.bits_per_symbol(modem), capacity(&frame.noise));
        failures > 0 && (passed.contains(&true) || is_within_reach())
    }

    fn extrinsic_llrs(&self, work: &mut Workspace, heard: Received) -> Option<Vec<f32>> {
        let header = &heard.frame.header;
        let decoder = work.block_decoders.get_mut(&(header.code, header.modem))?;
        let sure = |bit: u8| CERTAIN * (1.0 - 2.0 * f32::from(bit));
        let mut llrs = Vec::from_iter(self.0.encode(&work.information).into_iter().map(sure));
        let n = self.0.coded_bits();
        let words = llrs.chunks_mut(n).zip(heard.llrs.unwrap_or(&work.llrs).chunks(n));
        let mut knows_any = work.passed.contains(&true);
        for ((word, channel), _) in words.zip(&work.passed).filter(|(_, passed)| !**passed) {
            let extrinsic = decoder.extrinsic_llrs(channel);
            knows_any |= extrinsic.is_some();
            word.copy_from_slice(&extrinsic.unwrap_or_else(|| vec![0.0; n]));
        }
        knows_any.then_some(llrs)
    }

    fn failure(&self, Received { frame, modem, .. }: Received) -> Failure {
        Failure::Blocks {
            modem: modem.clone(),
            code_rate: self.0.rate(),
            snr_db: frame.quality.snr_db,
        }
    }
}
