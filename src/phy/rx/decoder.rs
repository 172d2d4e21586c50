//! The receiver's stage from LLRs to a packet.

use std::sync::Arc;

use num_complex::Complex32;

use super::stages::{Decoded, PayloadDecoder};
use crate::base::error::Result;
use crate::base::pool::Pooled;
use crate::base::{bits, pool};
use crate::fec::Code;
use crate::model::Modem;
use crate::modem::SoftSymbols;
use crate::phy::codec::blocks::codewords;
use crate::phy::codec::cache::CodeCache;
use crate::phy::codec::catalog::{codec_named_by, is_consistent};
use crate::phy::codec::interface::{Effort, PayloadCode, Received, Workspace};
use crate::phy::codec::seal::unseal;
use crate::phy::stats::monitor::note_unknown;
use crate::phy::{Coded, Equalized, Monitor, Packet, ProtographCode, Reception, Soft, Stage};

/// Decodes with the code that the header names, and passes the packets whose CRC holds.
pub struct Decoder {
    /// The codes besides the built-in ones, for each version of the frame.
    given: (Vec<Code>, Vec<ProtographCode>),
    codes: CodeCache,
    work: Workspace,
    monitor: Monitor,
}

impl Decoder {
    /// A decoder for the built-in codes and those of `reception`.
    pub fn new(reception: &Reception, monitor: &Monitor) -> Self {
        let iterative = reception.iterative.then_some(reception.iterative_budget);
        Self {
            given: (reception.codes.clone(), reception.protographs.clone()),
            codes: CodeCache::default(),
            work: Workspace::new(reception.algorithm, reception.iterations, iterative),
            monitor: monitor.clone(),
        }
    }

    /// The code that a frame's header names. If there is none, the monitor is told why.
    pub(super) fn code_for(
        &mut self,
        frame: &Equalized,
        modem: &Modem,
    ) -> Option<Arc<dyn PayloadCode>> {
        let header = &frame.header;
        if !is_consistent(frame, modem) {
            self.monitor.scope(|scope| scope.symptoms.inconsistent += 1);
            return None;
        }
        let make = || {
            let codec = codec_named_by(header, modem, (&self.given.0, &self.given.1)).ok_or(())?;
            codec.code_for(modem, header.length).map_err(drop)
        };
        let code = self.codes.get(header, frame.symbols.len(), make).ok();
        if code.is_none() {
            self.monitor.update(|counts| note_unknown(&mut counts.missing_codes, header.code));
            self.monitor.scope(|scope| scope.symptoms.foreign += 1);
        }
        code
    }

    /// Decodes a payload. If it fails and `may_retry`, the result says what has been learnt of its bits.
    pub(super) fn receive(&mut self, heard: Received, may_retry: bool) -> Decoded {
        let Some(code) = self.code_for(heard.frame, heard.modem) else { return Decoded::Failed };
        let mut bytes = Vec::new();
        let is_within_reach = code.decode(&mut self.work, heard, Effort::Usual, &mut bytes);
        match unseal(&heard.frame.header, bytes) {
            Ok(packet) => return Decoded::Packet(packet),
            Err(bytes) => pool::recycle(bytes),
        }
        let failure = code.failure(heard);
        self.monitor.scope(|scope| scope.symptoms.failed = Some(failure));
        let extrinsic =
            (may_retry && is_within_reach).then(|| code.extrinsic_llrs(&mut self.work, heard));
        extrinsic.flatten().map_or(Decoded::Failed, Decoded::Extrinsic)
    }

    /// The symbols that were sent for the `packet` that this `frame` has given. If it `is_own`, this decoder has just
    /// found it.
    pub(super) fn sent(
        &mut self,
        (frame, modem): (&Equalized, &Modem),
        packet: &Packet,
        is_own: bool,
    ) -> Option<Vec<Complex32>> {
        let code = self.code_for(frame, modem)?;
        is_own.then(|| code.decoded_symbols(&self.work, modem)).flatten().or_else(|| {
            let bits = code.encode(&frame.header, Pooled::concat(&[&packet.payload]).into_vec());
            let (header, words) = (frame.header, modem.constellation());
            Some(words.map(&Pooled::from(Coded { header, bits }.filled(words, frame.numerology))))
        })
    }

    /// What a payload's symbols are thought to be, for a codeword that is only to be cancelled. It counts nothing. With
    /// no variances they are certain.
    pub(super) fn symbols(&mut self, heard: Received) -> Option<SoftSymbols> {
        let (code, words) = (self.code_for(heard.frame, heard.modem)?, heard.modem.constellation());
        let mut bytes = Vec::new();
        let is_within_reach = code.decode(&mut self.work, heard, Effort::Usual, &mut bytes);
        if unseal(&heard.frame.header, bytes).is_ok() {
            let means = code.decoded_symbols(&self.work, heard.modem)?;
            return Some(SoftSymbols { means, variances: Vec::new() });
        }
        let llrs = is_within_reach.then(|| code.extrinsic_llrs(&mut self.work, heard))??;
        let mut soft = SoftSymbols::new(words, &llrs);
        soft.calibrate(&heard.frame.symbols, &heard.frame.noise);
        Some(soft)
    }

    /// What it makes of a payload's information bits, whether they are right or not.
    pub(super) fn information_bits(&mut self, heard: Received) -> Option<Vec<u8>> {
        let mut bytes = Vec::new();
        self.code_for(heard.frame, heard.modem)?.decode(
            &mut self.work,
            heard,
            Effort::Whole,
            &mut bytes,
        );
        Some(bits::unpack(&bytes))
    }
}

impl Decoder {
    /// What it makes of a frame's information bits, right or not, as [`Soft::to_packet`] takes them. `None` if it
    /// does not have the code.
    pub fn decide(&mut self, frame: &Soft) -> Option<Vec<u8>> {
        self.information_bits(frame.received())
    }
}

impl PayloadDecoder for Decoder {
    fn decode(&mut self, frame: &Soft) -> Decoded {
        self.receive(frame.received(), true)
    }
}

impl Stage for Decoder {
    type Input = Soft;
    type Output = Packet;

    fn process(&mut self, frame: Soft) -> Result<Option<Packet>> {
        Ok(self.receive(frame.received(), false).counted(&self.monitor).packet())
    }
}

impl Soft {
    fn received(&self) -> Received<'_> {
        Received { frame: &self.source, modem: &self.modem, llrs: Some(&self.llrs) }
    }

    /// The symbols that its LLRs were made from, in the order of their bits.
    pub fn equalized(&self) -> &Equalized {
        &self.source
    }

    /// The modem that its header names.
    pub fn modem(&self) -> &Modem {
        &self.modem
    }

    /// The LLRs of each codeword, for a decoder of your own, if the header names `code`. They are in the
    /// order that [`Code::encode`] gives the bits in, after [`Code::with_label_bits`] for the frame's modem.
    ///
    /// A version 2 frame names no such code. Its one codeword is in [`llrs`](Self::llrs).
    pub fn codewords(&self, code: &Code) -> Option<impl Iterator<Item = &[f32]>> {
        let header = &self.source.header;
        let llrs = self.llrs.get(..codewords(code, header.length) * code.coded_bits())?;
        (header.version == 1 && header.names_code(code)).then(|| llrs.chunks(code.coded_bits()))
    }

    /// The packet in the information bits of those codewords, as bytes that hold 0 or 1, if its CRC holds.
    /// For a version 2 frame they are the bits that went into its matcher and encoder.
    pub fn to_packet(&self, information: &[u8]) -> Option<Packet> {
        unseal(&self.source.header, bits::pack(information).collect()).ok()
    }
}
