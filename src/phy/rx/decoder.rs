//! The receiver's stage from LLRs to a packet.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::sync::Arc;

use crossbeam_channel as channel;

use super::budget::Budget;
use crate::base::bits;
use crate::base::buffers::Refill;
use crate::base::error::Result;
use crate::fec::{self, Code};
use crate::phy::codec::admission::{Admitted, capacity, is_worth_retrying};
use crate::phy::codec::codeword::{FrameCode, FrameCodeDecoder, Observed};
use crate::phy::codec::coding::{FrameCodes, PayloadCode, codewords};
use crate::phy::frame::forms::unseal;
use crate::phy::frame::header::Header;
use crate::phy::stats::monitor::note_unknown;
use crate::phy::{
    DecodedFrame, Equalized, Failure, Monitor, Observation, Packet, Reception, Soft, Stage,
};

/// A codeword that fails a check may still have its information bits right. Two hardly ever do, so
/// the frame is then given up, and a bad channel cannot take the receiver out of real time.
const HOPELESS: usize = 2;
const MOST_DECODERS: usize = 16;
/// The LLR of a bit of a codeword that met its checks.
const CERTAIN: f32 = 20.0;

/// Decodes with the code that the header names, and passes the packets whose CRC holds.
pub struct Decoder {
    reception: Reception,
    /// By the header's `code` and `modem`, since a 5G NR code depends on both.
    decoders: HashMap<(u16, u32), (Code, fec::Decoder)>,
    frame_codes: FrameCodes,
    frame_decoder: FrameCodeDecoder,
    /// Where good frames go too, and whether it waits for room there.
    learner: Option<(channel::Sender<DecodedFrame>, bool)>,
    /// Whether it keeps what it saw of each good frame, and what it saw of the last.
    pub(super) observes: bool,
    pub(super) observation: Option<Observation>,
    budget: Budget,
    monitor: Monitor,
    information: Vec<u8>,
    /// Whether each of those codewords met its checks.
    passed: Vec<bool>,
    /// The code of the last frame, if the decoder failed on it and has learnt something of it.
    failed: Option<PayloadCode>,
    pub(in crate::phy) spare: Vec<Vec<u8>>,
}

impl Decoder {
    /// A decoder for the built-in codes and those of `reception`.
    pub fn new(reception: &Reception, monitor: &Monitor) -> Self {
        Self {
            reception: reception.clone(),
            decoders: HashMap::new(),
            frame_codes: FrameCodes::default(),
            frame_decoder: FrameCodeDecoder::default(),
            learner: None,
            observes: false,
            observation: None,
            budget: Budget::new(reception.iterative_budget),
            information: Vec::new(),
            passed: Vec::new(),
            failed: None,
            spare: Vec::new(),
            monitor: monitor.clone(),
        }
    }

    /// From now on, each good frame also goes to `learner`, unless a block modem sent it: that goes by its
    /// codebook, and has no demapper to tune. Unless it `waits`, a frame that finds no room is left out.
    pub(crate) fn copy_frames_to(&mut self, learner: channel::Sender<DecodedFrame>, waits: bool) {
        self.learner = Some((learner, waits));
    }

    /// A version 1 frame's code and information bits. It gives up, with no bits, once `most_failures` codewords
    /// have failed their checks. `None` if the code is not known.
    pub(crate) fn decode_codewords(
        &mut self,
        Soft { source, modem, llrs, .. }: &Soft,
        most_failures: usize,
    ) -> Option<(Code, &[u8])> {
        let Equalized { header, ref symbols, ref noise, .. } = *source;
        // Headers can name thousands of RSC and NR codes, and their decoders must not pile up.
        if self.decoders.len() > MOST_DECODERS {
            self.decoders.clear();
        }
        let (code, decoder) = match self.decoders.entry((header.code, header.modem)) {
            Entry::Occupied(entry) => entry.into_mut(),
            Entry::Vacant(entry) => {
                let Some(code) = header.find_code(&self.reception.codes) else {
                    note_missing_code(&self.monitor, &header);
                    return None;
                };
                let code = code.with_label_bits(modem.bits());
                let decoder =
                    fec::Decoder::new(&code, self.reception.algorithm, self.reception.iterations);
                entry.insert((code, decoder))
            }
        };
        let n = code.coded_bits();
        let llrs = llrs.get(..codewords(code, header.length) * n)?;
        let batch = decoder.batch();
        let mut failures = 0;
        self.information.clear();
        self.passed.clear();
        for (i, group) in llrs.chunks(batch * n).enumerate() {
            if failures >= most_failures {
                self.information.clear();
                break;
            }
            let mut redemap = |word: usize, priors: &[f32]| {
                self.budget
                    .work()
                    .then(|| modem.redemap(symbols, noise, (i * batch + word) * n, priors))
            };
            let failed = decoder.decode_with(
                group,
                &mut self.information,
                self.reception.iterative.then_some(&mut redemap),
            );
            self.budget.rest();
            failures += failed;
            self.passed.extend(std::iter::repeat_n(failed == 0, group.len() / n));
        }
        Some((code.clone(), &self.information))
    }

    /// What it makes of a frame's information bits, whether they are right or not.
    pub(crate) fn information_bits(&mut self, frame: &Soft) -> Option<Vec<u8>> {
        if frame.source.header.version == 1 {
            return self.decode_codewords(frame, usize::MAX).map(|(_, bits)| bits.to_vec());
        }
        let mut bytes = Vec::new();
        self.decode_frame(frame, &mut bytes).map(|_| bits::unpack(&bytes))
    }

    /// Sets `bytes` to a version 1 frame's, and returns its code.
    fn decode_blocks(&mut self, frame: &Soft, bytes: &mut Vec<u8>) -> Option<PayloadCode> {
        let (code, information) = self.decode_codewords(frame, HOPELESS)?;
        bytes.refill(bits::pack(information));
        let is_within_reach = || {
            let bits = frame.modem.efficiency() * code.rate();
            self.passed.contains(&true) || is_worth_retrying(bits, capacity(&frame.source.noise))
        };
        if !bytes.is_empty() && self.passed.contains(&false) && is_within_reach() {
            self.failed = Some(PayloadCode::Blocks(code.clone()));
        }
        Some(PayloadCode::Blocks(code))
    }

    /// The same for version 2. The CRC has the last word, as a few wrong parity bits do no harm.
    fn decode_frame(&mut self, frame: &Soft, bytes: &mut Vec<u8>) -> Option<PayloadCode> {
        let Some(payload) = frame.source.admit(&frame.modem) else {
            self.monitor.scope(|scope| scope.symptoms.inconsistent += 1);
            return None;
        };
        let Some(code) = self.frame_code(frame, payload) else {
            note_missing_code(&self.monitor, &frame.source.header);
            return None;
        };
        let Equalized { symbols, noise, .. } = &frame.source;
        let observed = match frame.is_deferred {
            true => Observed::Symbols(frame.modem.demapper(), symbols, noise),
            false => Observed::Llrs(&frame.llrs),
        };
        if !self.frame_decoder.decode(&code, observed, self.reception.iterations, bytes)
            && observed.bits() >= payload.cells * frame.modem.bits()
            && is_worth_retrying(payload.efficiency.bits(), payload.capacity(noise))
        {
            self.failed = Some(PayloadCode::Frame(code.clone()));
        }
        Some(PayloadCode::Frame(code))
    }

    fn frame_code(&mut self, frame: &Soft, payload: Admitted) -> Option<Arc<FrameCode>> {
        let header = &frame.source.header;
        let make = || {
            let family = header.find_protograph(&self.reception.protographs).ok_or(())?;
            family.lifted(payload.efficiency, &frame.modem, header.length).map_err(drop)
        };
        self.frame_codes.get(header, payload.cells, make).ok()
    }

    /// What it has learnt of the label bits of the `frame` that has just failed, as extrinsic LLRs. `None` if
    /// a second try is not worth while.
    pub(in crate::phy) fn extrinsic_llrs(&mut self, frame: &Soft) -> Option<Vec<f32>> {
        let code = match self.failed.take()? {
            PayloadCode::Frame(code) => return Some(self.frame_decoder.extrinsic_llrs(&code)),
            PayloadCode::Blocks(code) => code,
        };
        let header = &frame.source.header;
        let (_, decoder) = self.decoders.get_mut(&(header.code, header.modem))?;
        let sure = |bit: u8| CERTAIN * (1.0 - 2.0 * f32::from(bit));
        let mut llrs = Vec::from_iter(code.encode(&self.information).into_iter().map(sure));
        let n = code.coded_bits();
        let mut knows_any = false;
        for ((word, heard), &passed) in
            llrs.chunks_mut(n).zip(frame.llrs.chunks(n)).zip(&self.passed)
        {
            if !passed {
                let Some(extrinsic) = decoder.extrinsic_llrs(heard) else {
                    word.fill(0.0);
                    continue;
                };
                word.copy_from_slice(&extrinsic);
            }
            knows_any = true;
        }
        knows_any.then_some(llrs)
    }

    pub(crate) fn decode(&mut self, frame: &Soft) -> Option<Packet> {
        self.failed = None;
        let Soft { source: Equalized { header, symbols, noise, .. }, modem, .. } = frame;
        let mut bytes = self.spare.pop().unwrap_or_default();
        let code = match header.version {
            1 => self.decode_blocks(frame, &mut bytes),
            _ => self.decode_frame(frame, &mut bytes),
        }?;
        let packet = match unseal(header, bytes) {
            Ok(packet) => packet,
            Err(bytes) => {
                self.spare.push(bytes);
                let failure = frame.failure(&code);
                self.monitor.scope(|scope| scope.symptoms.failed = failure);
                return None;
            }
        };
        self.monitor.update(|counts| counts.frames_valid += 1);
        self.observation =
            self.observes.then(|| Observation::new(frame, code.clone(), packet.payload.clone()));
        if let Some((learner, waits)) = &self.learner
            && (*waits || !learner.is_full())
            && !modem.is_block()
        {
            let copy = DecodedFrame {
                modem: modem.clone(),
                code,
                header: *header,
                payload: packet.payload.clone(),
                symbols: symbols.clone(),
                noise: noise.clone(),
            };
            let _ =
                if *waits { learner.send(copy).is_ok() } else { learner.try_send(copy).is_ok() };
        }
        Some(packet)
    }
}

fn note_missing_code(monitor: &Monitor, header: &Header) {
    monitor.update(|counts| note_unknown(&mut counts.missing_codes, header.code));
    monitor.scope(|scope| scope.symptoms.foreign += 1);
}

impl Stage for Decoder {
    type Input = Soft;
    type Output = Packet;

    fn process(&mut self, frame: Soft) -> Result<Option<Packet>> {
        Ok(self.decode(&frame))
    }
}

impl Soft {
    /// What the diagnosis needs to know of a frame that failed its CRC.
    fn failure(&self, code: &PayloadCode) -> Option<Failure> {
        let snr_db = self.source.quality.snr_db;
        if let PayloadCode::Blocks(code) = code {
            return Some(Failure::Blocks {
                modem: self.modem.clone(),
                code_rate: code.rate(),
                snr_db,
            });
        }
        let payload = self.source.admit(&self.modem)?;
        let capacity = payload.capacity(&self.source.noise);
        Some(Failure::Frame { efficiency: payload.efficiency, capacity, snr_db })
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
