//! The codec of version 2 and 3 frames: a payload is one shaped codeword, as long as it needs to be.

use std::sync::Arc;

use num_complex::Complex32;

use super::admission::{capacity, is_worth_retrying};
use super::codeword::{FrameCode, Observed};
use super::interface::{Codec, Effort, PayloadCode, PayloadFormat, Received, Workspace};
use super::protograph::ProtographCode;
use super::seal::{CHECK_BYTES, seal};
use crate::base::bits::unpack;
use crate::base::error::Result;
use crate::base::pool::{self, Pooled};
use crate::model::Modem;
use crate::phy::Failure;
use crate::phy::frame::header::{Header, lean_protection, protection};
use crate::shaping::Efficiency;

#[derive(Debug)]
pub(super) struct ShapedCodec {
    pub efficiency: Efficiency,
    pub family: ProtographCode,
    pub version: u8,
}

impl Codec for ShapedCodec {
    fn format(&self, modem: &Modem, length: usize) -> PayloadFormat {
        let (header_copies, long_preamble) = match self.version {
            2 => protection(self.efficiency),
            _ => lean_protection(self.efficiency),
        };
        PayloadFormat {
            version: self.version,
            header_copies,
            long_preamble,
            labels: self.efficiency.symbols(length + CHECK_BYTES),
            modem: modem.id(),
            code: self.code_id(),
        }
    }

    fn code_for(self: Arc<Self>, modem: &Modem, length: usize) -> Result<Arc<dyn PayloadCode>> {
        let Self { efficiency, ref family, .. } = *self;
        let symbols = efficiency.symbols(length + CHECK_BYTES);
        Ok(Arc::new(ShapedCode {
            code: family.lifted(efficiency, modem, length)?,
            efficiency,
            symbols,
        }))
    }

    fn information_bits(&self, header: &Header, payload: Vec<u8>) -> Vec<u8> {
        unpack(&seal(header, payload, header.length + CHECK_BYTES))
    }

    fn bits_per_symbol(&self, _: &Modem) -> f64 {
        self.efficiency.bits()
    }

    fn fill(&self, bytes: f64) -> (usize, usize) {
        (bytes as usize, 1)
    }

    fn name(&self, modem: &Modem) -> String {
        let own = self.family.path().map_or(String::new(), |path| format!(" with {path}"));
        let version = if self.version == 2 { "" } else { " in version 3" };
        format!("efficiency {} ({}{own}){version}", self.efficiency, modem.name())
    }

    /// A shipped protograph goes by its file's stem.
    fn code_name(&self) -> String {
        self.family.path().map_or_else(|| format!("frame{}", self.efficiency.tag()), str::to_owned)
    }

    fn code_id(&self) -> u16 {
        self.family.id(self.efficiency, self.version)
    }

    fn protograph(&self) -> Option<(Efficiency, &ProtographCode)> {
        Some((self.efficiency, &self.family))
    }
}

/// The member of the family for payloads of one length.
#[derive(Debug)]
struct ShapedCode {
    code: FrameCode,
    efficiency: Efficiency,
    symbols: usize,
}

impl ShapedCode {
    fn capacity(&self, heard: Received) -> f64 {
        capacity(&heard.frame.noise[..self.symbols])
    }
}

impl PayloadCode for ShapedCode {
    fn symbols(&self, _: &Header, _: &Modem) -> usize {
        self.symbols
    }

    fn encode(&self, header: &Header, payload: Vec<u8>) -> Vec<u8> {
        self.code.encode(&Pooled::from(seal(header, payload, header.length + CHECK_BYTES)))
    }

    /// The CRC has the last word, as a few wrong parity bits do no harm.
    fn decode(
        &self,
        work: &mut Workspace,
        heard: Received,
        _: Effort,
        bytes: &mut Vec<u8>,
    ) -> bool {
        let Received { frame, modem, llrs } = heard;
        let observed = llrs.map_or(
            Observed::Symbols(modem.demapper(), &frame.symbols, &frame.noise),
            Observed::Llrs,
        );
        bytes.clear();
        pool::reserve(bytes, frame.header.length + CHECK_BYTES);
        !work.frame_decoder.decode(&self.code, observed, work.iterations, bytes)
            && observed.bits() >= self.symbols * modem.bits()
            && is_worth_retrying(self.efficiency.bits(), self.capacity(heard))
    }

    fn extrinsic_llrs(&self, work: &mut Workspace, _: Received) -> Option<Vec<f32>> {
        Some(work.frame_decoder.extrinsic_llrs(&self.code))
    }

    fn decoded_symbols(&self, work: &Workspace, modem: &Modem) -> Option<Vec<Complex32>> {
        Some(work.frame_decoder.symbols(&self.code, modem.constellation()))
    }

    fn failure(&self, heard: Received) -> Failure {
        let snr_db = heard.frame.quality.snr_db;
        Failure::Frame { efficiency: self.efficiency, capacity: self.capacity(heard), snr_db }
    }
}
