//! The receiver's stage from symbols to LLRs.

use crossbeam_channel as channel;

use crate::base::error::{Error, Result};
use crate::model::Modem;
use crate::phy::codec::catalog::{Modems, is_consistent};
use crate::phy::stats::monitor::note_unknown;
use crate::phy::{Equalized, Failure, Monitor, Reception, Soft, Stage};

/// An LLR that leaves no doubt, and whose sums do not overflow.
const CERTAIN: f32 = 1e6;

/// Computes LLRs with the modem that the header names. Drops a frame whose modem it lacks, and a
/// version 2 frame that came through a channel of less capacity than its efficiency.
pub struct Demapper {
    pub(super) modems: Modems,
    /// Each modem from here is swapped in between two frames.
    pub(super) replacements: channel::Receiver<Modem>,
    monitor: Monitor,
}

impl Demapper {
    /// A demapper for the built-in modems and those of `reception`.
    pub fn new(reception: &Reception, monitor: &Monitor) -> Self {
        Self {
            modems: Modems::new(&reception.modems, reception.demapping),
            replacements: channel::never(),
            monitor: monitor.clone(),
        }
    }

    pub(crate) fn demap(&mut self, frame: Equalized) -> Option<Soft> {
        let modem = self.modem_for(&frame).filter(|modem| self.is_worth_decoding(&frame, modem))?;
        let source = frame.by_codeword(modem.length());
        Some(Soft { llrs: modem.demap(&source.symbols, &source.noise), modem, source })
    }

    /// The frame's modem, unless it is not known or the header contradicts itself.
    pub(super) fn modem_for(&mut self, frame: &Equalized) -> Option<Modem> {
        self.replacements.try_iter().for_each(|modem| self.modems.insert(modem));
        let header = &frame.header;
        if header.kind.is_bare() {
            return None;
        }
        let Some(modem) = self.modems.named_by(header) else {
            let number = header.modem_part(header.modem);
            self.monitor.update(|counts| note_unknown(&mut counts.missing_modems, number));
            self.monitor.scope(|scope| scope.symptoms.foreign += 1);
            return None;
        };
        if !is_consistent(frame, &modem) {
            self.monitor.scope(|scope| scope.symptoms.inconsistent += 1);
            return None;
        }
        Some(modem)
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

impl Equalized {
    /// A user's `llrs` for this frame, with zeros for any that are missing or no number, and none infinite.
    pub(super) fn sane_llrs(&self, modem: &Modem, mut llrs: Vec<f32>) -> Vec<f32> {
        llrs.resize(self.symbols.len() / modem.length() * modem.bits(), 0.0);
        let sane = |llr: f32| if llr.is_nan() { 0.0 } else { llr.clamp(-CERTAIN, CERTAIN) };
        llrs.iter_mut().for_each(|llr| *llr = sane(*llr));
        llrs
    }

    /// This frame with its symbols in the order of its bits, if its header names `modem`.
    pub fn for_modem(self, modem: &Modem) -> Option<Self> {
        let in_lane = self.header.lean.and_then(|lean| lean.lanes).and(self.header.efficiency());
        let is_named = self.header.names_modem(modem.id())
            || in_lane.is_some_and(|own| Modem::for_efficiency(own).id() == modem.id());
        (!self.header.kind.is_bare() && is_named).then(|| self.by_codeword(modem.length()))
    }

    /// Makes the next frame from the LLRs of a demapper of your own, in place of a [`Demapper`].
    ///
    /// Call it on what [`for_modem`](Self::for_modem) gave, with one LLR for each bit of each symbol.
    /// The LLRs of a shaped model must include its priors. Iterative demapping uses `modem`'s own demapper.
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
