//! What the chains ask of a codec, whatever the frame's version.

use std::collections::HashMap;
use std::fmt::Debug;
use std::sync::Arc;

use num_complex::Complex32;

use super::budget::Budget;
use super::codeword::FrameCodeDecoder;
use super::protograph::ProtographCode;
use crate::base::error::Result;
use crate::fec::{self, Algorithm, Code};
use crate::model::Modem;
use crate::phy::frame::header::Header;
use crate::phy::{Equalized, Failure};
use crate::shaping::Efficiency;

/// What a header says of a payload's coding, and how robust it must itself be.
pub(crate) struct PayloadFormat {
    pub version: u8,
    pub header_copies: usize,
    pub long_preamble: bool,
    /// The labels that the payload fills.
    pub labels: usize,
    /// The header's fields of those names.
    pub modem: u32,
    pub code: u16,
}

/// How payloads of any length are coded, with a `modem` that suits it.
pub(crate) trait Codec: Debug + Send + Sync {
    /// What the header says of a payload of `length` bytes.
    fn format(&self, modem: &Modem, length: usize) -> PayloadFormat;

    /// The code of the payloads of `length` bytes. It may take milliseconds to make.
    fn code_for(self: Arc<Self>, modem: &Modem, length: usize) -> Result<Arc<dyn PayloadCode>>;

    /// A payload's bits as they go to the encoder: with the CRC, and scrambled.
    fn information_bits(&self, header: &Header, payload: Vec<u8>) -> Vec<u8>;

    /// Information bits in a data cell.
    fn bits_per_symbol(&self, modem: &Modem) -> f64;

    /// The bytes near `bytes` that fill whole codewords, CRC included, and the number of those.
    fn fill(&self, bytes: f64) -> (usize, usize);

    /// The scheme's name, as results and status lines give it.
    fn name(&self, modem: &Modem) -> String;

    /// The code's name or file.
    fn code_name(&self) -> String;

    /// The code's number.
    fn code_id(&self) -> u16;

    /// The code, if payloads fill codewords of one fixed length.
    fn block_code(&self) -> Option<&Code> {
        None
    }

    /// The efficiency and the family of codes, if those define it.
    fn protograph(&self) -> Option<(Efficiency, &ProtographCode)> {
        None
    }
}

/// A payload as it was received.
#[derive(Clone, Copy)]
pub(crate) struct Received<'a> {
    /// With its symbols in the order of its bits.
    pub frame: &'a Equalized,
    pub modem: &'a Modem,
    /// The LLRs, if they have been made. Otherwise the code demaps as exactly as it finds that it must.
    pub llrs: Option<&'a [f32]>,
}

/// How far a decoder goes with a payload that fails.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Effort {
    /// It gives up once the CRC can hardly hold.
    Usual,
    /// It decodes every codeword, for one who counts errors.
    Whole,
}

/// The code of one frame's payload.
pub(crate) trait PayloadCode: Debug + Send + Sync {
    /// The symbols that the payload fills, without the filler after them.
    fn symbols(&self, header: &Header, modem: &Modem) -> usize;

    /// A payload's label bits.
    fn encode(&self, header: &Header, payload: Vec<u8>) -> Vec<u8>;

    /// Sets `bytes` to its best guess at the information bits. Returns whether a better estimate of the channel
    /// might mend that guess.
    fn decode(
        &self,
        work: &mut Workspace,
        heard: Received,
        effort: Effort,
        bytes: &mut Vec<u8>,
    ) -> bool;

    /// What the other bits say of each label bit, straight after [`decode`](Self::decode) has asked for another
    /// estimate.
    fn extrinsic_llrs(&self, work: &mut Workspace, heard: Received) -> Option<Vec<f32>>;

    /// The symbols of the payload that has just been decoded, if those cost less than encoding it again.
    fn decoded_symbols(&self, _: &Workspace, _: &Modem) -> Option<Vec<Complex32>> {
        None
    }

    /// What the diagnosis needs to know of a payload that has failed its CRC.
    fn failure(&self, heard: Received) -> Failure;
}

/// One thread's settings and memory for decoding.
pub(crate) struct Workspace {
    pub(super) algorithm: Algorithm,
    pub(super) iterations: usize,
    /// The time that iterative demapping may take, if it is on.
    pub(super) iterative: Option<Budget>,
    /// By the header's `code` and `modem`, since a 5G NR code depends on both.
    pub(super) block_decoders: HashMap<(u16, u32), fec::Decoder>,
    pub(super) llrs: Vec<f32>,
    pub(super) information: Vec<u8>,
    /// Whether each of those codewords met its checks.
    pub(super) passed: Vec<bool>,
    pub(super) frame_decoder: FrameCodeDecoder,
}

impl Workspace {
    /// With `iterative` demapping, that takes at most the given share of a core.
    pub fn new(algorithm: Algorithm, iterations: usize, iterative: Option<Option<f64>>) -> Self {
        Self {
            algorithm,
            iterations,
            iterative: iterative.map(Budget::new),
            block_decoders: HashMap::new(),
            llrs: Vec::new(),
            information: Vec::new(),
            passed: Vec::new(),
            frame_decoder: FrameCodeDecoder::default(),
        }
    }
}
