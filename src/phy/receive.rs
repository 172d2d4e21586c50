//! The receiver's stages after the synchroniser.

use std::collections::HashMap;
use std::collections::hash_map::Entry;

use crossbeam_channel as channel;
use num_complex::Complex32;

use super::budget::Budget;
use super::frame::unseal;
use super::header::Header;
use super::monitor::note_unknown;
use super::scheme::codewords;
use super::{Captured, DecodedFrame, Equalized, Monitor, Packet, Reception, Soft, Stage};
use crate::base::bits;
use crate::base::buffers::Refill;
use crate::base::error::{Error, Result};
use crate::fec::{self, Code};
use crate::model::{Demapping, Modem};
use crate::ofdm::{Cells, Demodulator, Numerology};

/// A codeword that fails a check may still have its information bits right. Two hardly ever do, so
/// the frame is then given up, and a bad channel cannot take the receiver out of real time.
const HOPELESS: usize = 2;
const MOST_DECODERS: usize = 16;
/// Far more than the error in a header's estimate of the SNR.
const DECAY_DB: f64 = 6.0;

/// Tracks phase and clock drift, estimates channel and noise, and equalises by unbiased MMSE.
pub struct Equalizer {
    numerology: Numerology,
    demodulator: Demodulator,
    monitor: Monitor,
    known: Vec<Complex32>,
    /// Here and in the later stages, the buffers that the next frame is written to.
    pub(super) spare: Cells,
}

impl Equalizer {
    /// An equaliser that reports what it measures to `monitor`.
    pub fn new(numerology: Numerology, monitor: &Monitor) -> Self {
        let (known, spare) = Default::default();
        Self {
            numerology,
            demodulator: Demodulator::new(numerology),
            monitor: monitor.clone(),
            known,
            spare,
        }
    }

    pub(super) fn equalize(
        &mut self,
        &Captured { header, lock, quality: at_first, ref samples, .. }: &Captured,
    ) -> Equalized {
        // The header is known by now, so its cells serve as training too.
        header.write_cells(self.numerology, &mut self.known);
        let shape = (header.total_symbols(self.numerology), header.blind);
        self.demodulator.demodulate(samples, lock, &self.known, shape, &mut self.spare);
        let Cells { symbols, noise, quality } = std::mem::take(&mut self.spare);
        self.monitor.update(|counts| counts.measure(quality));
        self.monitor.scope(|scope| {
            scope.symptoms.decayed += u64::from(at_first.snr_db - quality.snr_db > DECAY_DB);
            scope.show(true, &symbols, self.demodulator.snrs_db(), quality)
        });
        Equalized { header, numerology: self.numerology, symbols, noise, quality }
    }
}

/// Computes LLRs with the modem that the header names. Drops a frame whose modem it lacks.
pub struct Demapper {
    modems: HashMap<u32, Modem>,
    /// Built-in modems that no frame has needed yet. Some take milliseconds to open.
    unopened: std::vec::IntoIter<&'static str>,
    demapping: Demapping,
    pub(super) spare: Vec<f32>,
    replacements: channel::Receiver<Modem>,
    monitor: Monitor,
}

impl Demapper {
    /// A demapper for the built-in modems and those of `reception`.
    pub fn new(reception: &Reception, monitor: &Monitor) -> Self {
        let mut demapper = Self {
            modems: HashMap::new(),
            unopened: Vec::from_iter(Modem::names()).into_iter(),
            demapping: reception.demapping,
            spare: Vec::new(),
            replacements: channel::never(),
            monitor: monitor.clone(),
        };
        reception.modems.iter().rev().for_each(|modem| demapper.add(modem));
        demapper
    }

    /// One that is there already stays.
    fn add(&mut self, modem: &Modem) {
        for modem in modem.sizes() {
            let chosen = || modem.clone().with_demapping(self.demapping).unwrap_or(modem.clone());
            self.modems.entry(modem.id()).or_insert_with(chosen);
        }
    }

    fn named_by(&self, header: &Header) -> Option<&Modem> {
        let by_part = || self.modems.values().find(|modem| header.names_modem(modem.id()));
        self.modems.get(&header.modem).or_else(by_part)
    }

    /// From now on, each modem from `replacements` is swapped in between two frames.
    pub(crate) fn follow(&mut self, replacements: channel::Receiver<Modem>) {
        self.replacements = replacements;
    }

    pub(crate) fn demap(&mut self, frame: Equalized) -> Option<Soft> {
        self.modems.extend(self.replacements.try_iter().map(|modem| (modem.id(), modem)));
        if frame.header.kind.is_bare() {
            return None;
        }
        while self.named_by(&frame.header).is_none()
            && let Some(name) = self.unopened.next()
        {
            Modem::built_in(name).iter().for_each(|modem| self.add(modem));
        }
        let Some(modem) = self.named_by(&frame.header) else {
            let number = frame.header.modem_part(frame.header.modem);
            self.monitor.update(|counts| note_unknown(&mut counts.missing_modems, number));
            self.monitor.scope(|scope| scope.symptoms.foreign += 1);
            return None;
        };
        let modem = if frame.header.code == Code::NONE { modem.uncoded() } else { modem.clone() };
        let source = frame.by_codeword(modem.length());
        modem.demapper().demap_over(&source.symbols, &source.noise, &mut self.spare);
        Some(Soft { llrs: std::mem::take(&mut self.spare), modem, source })
    }
}

/// Decodes with the code that the header names, and passes the packets whose CRC holds.
pub struct Decoder {
    reception: Reception,
    /// By the header's `code` and `modem`, since a 5G NR code depends on both.
    decoders: HashMap<(u16, u32), (Code, fec::Decoder)>,
    learner: Option<channel::Sender<DecodedFrame>>,
    budget: Budget,
    monitor: Monitor,
    information: Vec<u8>,
    pub(super) spare: Vec<Vec<u8>>,
}

impl Decoder {
    /// A decoder for the built-in codes and those of `reception`.
    pub fn new(reception: &Reception, monitor: &Monitor) -> Self {
        Self {
            reception: reception.clone(),
            decoders: HashMap::new(),
            learner: None,
            budget: Budget::new(reception.iterative_budget),
            information: Vec::new(),
            spare: Vec::new(),
            monitor: monitor.clone(),
        }
    }

    /// From now on, each good frame also goes to `learner` if there is room, unless a block modem
    /// sent it: that goes by its codebook, and has no demapper to tune.
    pub(crate) fn copy_frames_to(&mut self, learner: channel::Sender<DecodedFrame>) {
        self.learner = Some(learner);
    }

    /// The frame's code and information bits. It gives up, with no bits, once `most_failures` codewords
    /// have failed their checks. `None` if the code is not known.
    pub(crate) fn decode_codewords(
        &mut self,
        Soft { source, modem, llrs }: &Soft,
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
                    self.monitor
                        .update(|counts| note_unknown(&mut counts.missing_codes, header.code));
                    self.monitor.scope(|scope| scope.symptoms.foreign += 1);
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
            failures += decoder.decode_with(
                group,
                &mut self.information,
                self.reception.iterative.then_some(&mut redemap),
            );
            self.budget.rest();
        }
        Some((code.clone(), &self.information))
    }

    pub(super) fn decode(&mut self, frame: &Soft) -> Option<Packet> {
        let Soft { source: Equalized { header, symbols, noise, quality, .. }, modem, .. } = frame;
        let (code, _) = self.decode_codewords(frame, HOPELESS)?;
        let mut bytes = self.spare.pop().unwrap_or_default();
        bytes.refill(bits::pack(&self.information));
        let Some(packet) = unseal(header, bytes) else {
            let failed = (modem.clone(), code.rate(), quality.snr_db);
            self.monitor.scope(|scope| scope.symptoms.failed = Some(failed));
            return None;
        };
        self.monitor.update(|counts| counts.frames_valid += 1);
        if let Some(learner) =
            self.learner.as_ref().filter(|learner| !learner.is_full() && !modem.is_block())
        {
            let _ = learner.try_send(DecodedFrame {
                modem: modem.clone(),
                code,
                header: *header,
                payload: packet.payload.clone(),
                symbols: symbols.clone(),
                noise: noise.clone(),
            });
        }
        Some(packet)
    }
}

impl Stage for Equalizer {
    type Input = Captured;
    type Output = Equalized;

    fn process(&mut self, frame: Captured) -> Result<Option<Equalized>> {
        Ok(Some(self.equalize(&frame)))
    }
}

impl Stage for Demapper {
    type Input = Equalized;
    type Output = Soft;

    fn process(&mut self, frame: Equalized) -> Result<Option<Soft>> {
        Ok(self.demap(frame))
    }
}

impl Stage for Decoder {
    type Input = Soft;
    type Output = Packet;

    fn process(&mut self, frame: Soft) -> Result<Option<Packet>> {
        Ok(self.decode(&frame))
    }
}

impl Equalized {
    /// This frame with its symbols in the order of its bits, if its header names `modem`.
    pub fn for_modem(self, modem: &Modem) -> Option<Self> {
        (!self.header.kind.is_bare() && self.header.names_modem(modem.id()))
            .then(|| self.by_codeword(modem.length()))
    }

    /// Makes the next frame from the LLRs of a demapper of your own, in place of a [`Demapper`].
    ///
    /// Call it on what [`for_modem`](Self::for_modem) gave, with one LLR for each bit of each symbol.
    /// Iterative demapping uses `modem`'s own demapper.
    pub fn into_soft(self, modem: &Modem, llrs: Vec<f32>) -> Result<Soft> {
        let wanted = self.symbols.len() / modem.length() * modem.bits();
        if llrs.len() != wanted {
            return Err(Error::Run(format!(
                "the demapper gave {} LLRs for {} symbols, where {} gives {wanted}",
                llrs.len(),
                self.symbols.len(),
                modem.name()
            )));
        }
        Ok(Soft { source: self, modem: modem.clone(), llrs })
    }
}

impl Soft {
    /// The LLRs of each codeword, for a decoder of your own, if the header names `code`. They are in the
    /// order that [`Code::encode`] gives the bits in, after [`Code::with_label_bits`] for the frame's modem.
    pub fn codewords(&self, code: &Code) -> Option<impl Iterator<Item = &[f32]>> {
        let header = &self.source.header;
        let llrs = self.llrs.get(..codewords(code, header.length) * code.coded_bits())?;
        header.names_code(code).then(|| llrs.chunks(code.coded_bits()))
    }

    /// The packet in the information bits of those codewords, as bytes that hold 0 or 1, if its CRC holds.
    pub fn to_packet(&self, information: &[u8]) -> Option<Packet> {
        unseal(&self.source.header, bits::pack(information).collect())
    }
}
