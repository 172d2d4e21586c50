//! The receiver's stages after the synchroniser.

use std::collections::HashMap;
use std::collections::hash_map::Entry;

use crossbeam_channel as channel;
use num_complex::Complex32;

use super::budget::Budget;
use super::frame::unseal;
use super::header;
use super::monitor::note_unknown;
use super::scheme::codewords;
use super::{Captured, DecodedFrame, Equalized, Monitor, Packet, Reception, Soft, Stage};
use crate::base::bits;
use crate::base::buffers::Refill;
use crate::base::error::Result;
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
        header.write_cells(header::VERSION, self.numerology, &mut self.known);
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

    /// From now on, each modem from `replacements` is swapped in between two frames.
    pub(crate) fn follow(&mut self, replacements: channel::Receiver<Modem>) {
        self.replacements = replacements;
    }

    pub(super) fn demap(&mut self, frame: Equalized) -> Option<Soft> {
        self.modems.extend(self.replacements.try_iter().map(|modem| (modem.id(), modem)));
        if frame.header.kind.is_bare() {
            return None;
        }
        while !self.modems.contains_key(&frame.header.modem)
            && let Some(name) = self.unopened.next()
        {
            Modem::built_in(name).iter().for_each(|modem| self.add(modem));
        }
        let Some(modem) = self.modems.get(&frame.header.modem) else {
            self.monitor
                .update(|counts| note_unknown(&mut counts.missing_modems, frame.header.modem));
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
    decoders: HashMap<u16, (Code, fec::Decoder)>,
    lessons: Option<channel::Sender<DecodedFrame>>,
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
            lessons: None,
            budget: Budget::new(reception.iterative_budget),
            information: Vec::new(),
            spare: Vec::new(),
            monitor: monitor.clone(),
        }
    }

    /// From now on, each good frame also goes to `lessons` if there is room, unless a block modem
    /// sent it: that goes by its codebook, and has no demapper to tune.
    pub(crate) fn teach(&mut self, lessons: channel::Sender<DecodedFrame>) {
        self.lessons = Some(lessons);
    }

    pub(super) fn decode(&mut self, Soft { source, modem, llrs }: &Soft) -> Option<Packet> {
        let Equalized { header, ref symbols, ref noise, .. } = *source;
        // Headers can name thousands of RSC codes, and their decoders must not pile up.
        if self.decoders.len() > MOST_DECODERS {
            self.decoders.clear();
        }
        let (code, decoder) = match self.decoders.entry(header.code) {
            Entry::Occupied(entry) => entry.into_mut(),
            Entry::Vacant(entry) => {
                let given =
                    self.reception.codes.iter().find(|code| code.id() == header.code).cloned();
                let Some(code) = given.or_else(|| Code::built_in(header.code)) else {
                    self.monitor
                        .update(|counts| note_unknown(&mut counts.missing_codes, header.code));
                    self.monitor.scope(|scope| scope.symptoms.foreign += 1);
                    return None;
                };
                let decoder =
                    fec::Decoder::new(&code, self.reception.algorithm, self.reception.iterations);
                entry.insert((code, decoder))
            }
        };
        let llrs = llrs.get(..codewords(code, header.length) * code.coded_bits())?;
        let failed = || {
            let clue = (modem.clone(), code.rate(), source.quality.snr_db);
            self.monitor.scope(|scope| scope.symptoms.failed = Some(clue));
            None
        };
        let information = &mut self.information;
        let mut failures = 0;
        information.clear();
        let n = code.coded_bits();
        let batch = decoder.batch();
        for (i, group) in llrs.chunks(batch * n).enumerate() {
            if failures >= HOPELESS {
                return failed();
            }
            let mut redemap = |word: usize, priors: &[f32]| {
                self.budget
                    .work()
                    .then(|| modem.redemap(symbols, noise, (i * batch + word) * n, priors))
            };
            failures += decoder.decode_with(
                group,
                information,
                self.reception.iterative.then_some(&mut redemap),
            );
            self.budget.rest();
        }
        let mut bytes = self.spare.pop().unwrap_or_default();
        bytes.refill(bits::pack(information));
        let packet = unseal(&header, bytes).or_else(failed)?;
        self.monitor.update(|counts| counts.frames_valid += 1);
        if let Some(lessons) =
            self.lessons.as_ref().filter(|lessons| !lessons.is_full() && !modem.is_block())
        {
            let _ = lessons.try_send(DecodedFrame {
                modem: modem.clone(),
                code: code.clone(),
                header,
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
