//! The receiver's stage from symbols to LLRs.

use std::collections::{HashMap, HashSet};

use crossbeam_channel as channel;

use crate::base::error::{Error, Result};
use crate::fec::Code;
use crate::model::{Demapping, Modem};
use crate::phy::frame::header::Header;
use crate::phy::stats::monitor::note_unknown;
use crate::phy::{Efficiency, Equalized, Failure, Monitor, Reception, Soft, Stage};

/// Computes LLRs with the modem that the header names. Drops a frame whose modem it lacks, and a
/// version 2 frame that came through a channel of less capacity than its efficiency.
pub struct Demapper {
    modems: HashMap<u32, Modem>,
    /// Built-in modems that no frame has needed yet. Some take milliseconds to open.
    unopened: std::vec::IntoIter<&'static str>,
    /// The efficiencies whose shipped modems have been opened.
    opened: HashSet<Efficiency>,
    demapping: Demapping,
    pub(in crate::phy) spare: Vec<f32>,
    replacements: channel::Receiver<Modem>,
    monitor: Monitor,
}

impl Demapper {
    /// A demapper for the built-in modems and those of `reception`.
    pub fn new(reception: &Reception, monitor: &Monitor) -> Self {
        let mut demapper = Self {
            modems: HashMap::new(),
            unopened: Vec::from_iter(Modem::names()).into_iter(),
            opened: HashSet::new(),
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

    /// Takes the place of any modem with the same points.
    pub(crate) fn insert(&mut self, modem: Modem) {
        self.modems.insert(modem.id(), modem);
    }

    pub(crate) fn remove(&mut self, id: u32) {
        self.modems.remove(&id);
    }

    /// From now on, each modem from `replacements` is swapped in between two frames.
    pub(crate) fn follow(&mut self, replacements: channel::Receiver<Modem>) {
        self.replacements = replacements;
    }

    pub(crate) fn demap(&mut self, frame: Equalized) -> Option<Soft> {
        let modem = self.modem_for(&frame).filter(|modem| self.is_worth_decoding(&frame, modem))?;
        Some(self.demap_with(frame, modem, false))
    }

    /// The frame's modem, unless it is not known or the header contradicts itself.
    pub(super) fn modem_for(&mut self, frame: &Equalized) -> Option<Modem> {
        self.modems.extend(self.replacements.try_iter().map(|modem| (modem.id(), modem)));
        let header = &frame.header;
        if header.kind.is_bare() {
            return None;
        }
        self.open_for(header);
        let Some(modem) = self.named_by(header) else {
            let number = header.modem_part(header.modem);
            self.monitor.update(|counts| note_unknown(&mut counts.missing_modems, number));
            self.monitor.scope(|scope| scope.symptoms.foreign += 1);
            return None;
        };
        if header.version == 1 {
            return Some(if header.code == Code::NONE { modem.uncoded() } else { modem.clone() });
        }
        let is_consistent = frame.admit(modem).is_some();
        if !is_consistent {
            self.monitor.scope(|scope| scope.symptoms.inconsistent += 1);
        }
        is_consistent.then(|| modem.clone())
    }

    /// If it `may_defer`, it leaves a version 2 frame to the decoder.
    pub(super) fn demap_with(&mut self, frame: Equalized, modem: Modem, may_defer: bool) -> Soft {
        let is_deferred = may_defer && frame.header.version != 1;
        let source = frame.by_codeword(modem.length());
        let mut soft = Soft { llrs: std::mem::take(&mut self.spare), modem, source, is_deferred };
        soft.demap_again();
        soft
    }

    /// Opens the built-in modems that a header may name, until it finds the one.
    fn open_for(&mut self, header: &Header) {
        if let Some(efficiency) = header.efficiency()
            && self.opened.insert(efficiency)
        {
            self.add(&Modem::for_efficiency(efficiency));
        }
        while header.version == 1
            && self.named_by(header).is_none()
            && let Some(name) = self.unopened.next()
        {
            Modem::built_in(name).iter().for_each(|modem| self.add(modem));
        }
    }

    /// A version 2 frame in a fade is dropped here, before it has cost much.
    pub(super) fn is_worth_decoding(&self, frame: &Equalized, modem: &Modem) -> bool {
        let Some(payload) = frame.admit(modem) else { return true };
        let capacity = payload.capacity(&frame.noise);
        let is_hopeless = payload.is_hopeless(capacity);
        if is_hopeless {
            let snr_db = frame.quality.snr_db;
            let failure = Failure::Frame { efficiency: payload.efficiency, capacity, snr_db };
            self.monitor.update(|counts| counts.frames_too_weak += 1);
            self.monitor.scope(|scope| scope.symptoms.failed = Some(failure));
        }
        !is_hopeless
    }
}

impl Stage for Demapper {
    type Input = Equalized;
    type Output = Soft;

    fn process(&mut self, frame: Equalized) -> Result<Option<Soft>> {
        Ok(self.demap(frame))
    }
}

impl Soft {
    /// Brings the LLRs up to date with the symbols.
    pub(super) fn demap_again(&mut self) {
        let Self { source, modem, llrs, is_deferred } = self;
        if *is_deferred {
            llrs.clear();
        } else {
            modem.demapper().demap_over(&source.symbols, &source.noise, llrs);
        }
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
    /// Those of a shaped model must include its priors. Iterative demapping uses `modem`'s own demapper.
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
        Ok(Soft { source: self, modem: modem.clone(), llrs, is_deferred: false })
    }
}
