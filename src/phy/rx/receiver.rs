//! The one receiver from a captured frame to its packet, with its retries and its copies.

use std::f64::consts::LN_2;

use crossbeam_channel as channel;

use super::frame_grid::FrameGrid;
use super::stages::{Decoded, PayloadDecoder, SymbolDemapper};
use crate::base::math::from_db;
use crate::base::pool::Pooled;
use crate::model::Modem;
use crate::modem::SoftSymbols;
use crate::ofdm::{LeanDemodulator, Sounding};
use crate::phy::codec::interface::Received;
use crate::phy::{
    Captured, Coded, Copies, Decoder, Demapper, Efficiency, Equalized, Equalizer, Fate, Header,
    Kind, Mapped, Monitor, Observation, Packet, Reception, Shortfall, Soft, Stage, capacity,
};

/// The times that a frame which fails is equalised and decoded again.
const RETRIES: usize = 2;
/// A version 3 frame that passes with less capacity to spare than this, in bits a symbol, lends its symbols to the next
/// as pilots. With more, the next passes anyway.
const NARROW_BITS: f64 = 0.45;
/// The most that taking out distortion may win back, in dB.
const DECLIP_DB: f64 = 4.0;
/// After a search that finds no distortion, this many such frames are taken to be in a fade too.
const DECLIP_REST: u8 = 31;

/// What has become of one copy of a frame.
pub(crate) struct Outcome {
    /// The symbols that passed, or of the copy and the sums that failed, those with the most capacity. Unless it
    /// passed, they are in the order that they were sent.
    pub frame: Equalized,
    /// If it passed, with the modem that it was sent by. For a repeat, that of the frame which was repeated.
    pub passed: Option<(Packet, Modem)>,
    /// It is the outcome of a sum of copies.
    pub is_sum: bool,
}

impl Outcome {
    fn failed(frame: Equalized) -> Self {
        Self { frame, passed: None, is_sum: false }
    }

    /// The better of two.
    fn or(self, other: Self) -> Self {
        let worth = |own: &Self| (own.passed.is_some(), capacity(&own.frame.noise));
        let (better, worse) =
            if worth(&other) > worth(&self) { (other, self) } else { (self, other) };
        worse.frame.recycle();
        better
    }

    pub fn packet(self) -> Option<Packet> {
        self.frame.recycle();
        self.passed.map(|(packet, _)| packet)
    }
}

/// Takes a frame from the [`Synchronizer`](crate::phy::Synchronizer) to its packet. Every command runs this.
///
/// It estimates the channel, detects, demaps and decodes. A frame that fails gets new estimates from the decoder's
/// soft symbols. If it still fails it is kept, and added to any later copy. Its [`Reception`] can replace the
/// estimator, the detector, the demapper and the decoder; Mynah's own run as one fused SIMD path. That allocates nothing once it
/// has met frames of a size, unless they are blind, need iterative demapping, or fail.
pub struct FrameReceiver {
    equalizer: Equalizer,
    demapper: Demapper,
    decoder: Decoder,
    own_demapper: Option<Box<dyn SymbolDemapper>>,
    own_decoder: Option<Box<dyn PayloadDecoder>>,
    /// The frames that have failed.
    copies: Copies,
    /// The weak frames still to let by before the next search for distortion.
    declip_rest: u8,
    pub(in crate::phy) monitor: Monitor,
}

impl FrameReceiver {
    /// A receiver that reports to `monitor`.
    pub fn new(reception: &Reception, monitor: &Monitor) -> Self {
        Self::sharing(Copies::default(), reception, monitor)
    }

    /// One that keeps its failed frames in a store that others may use too.
    pub(crate) fn sharing(copies: Copies, reception: &Reception, monitor: &Monitor) -> Self {
        Self {
            equalizer: Equalizer::for_reception(reception, monitor),
            declip_rest: 0,
            demapper: Demapper::new(reception, monitor),
            decoder: Decoder::new(reception, monitor),
            own_demapper: reception.own.demapper.as_ref().map(|make| make()),
            own_decoder: reception.own.decoder.as_ref().map(|make| make()),
            copies,
            monitor: monitor.clone(),
        }
    }

    /// The frame's packet, if it passes its CRC now, alone or added to earlier copies.
    pub fn receive(&mut self, frame: &Captured) -> Option<Packet> {
        self.receive_any(frame)?.packet()
    }

    /// Like [`receive`](Self::receive), with what was seen of the frame. If it passed only as a sum of copies,
    /// those are the sum's symbols and the last copy's channel.
    pub(crate) fn receive_observed(
        &mut self,
        frame: &Captured,
    ) -> Option<(Packet, Option<Observation>)> {
        let outcome = self.receive_any(frame)?;
        let observation = self.observe(&outcome, frame);
        Some((outcome.packet()?, observation))
    }

    /// Like [`receive`](Self::receive), with the grid of any frame that has a header, whether it passes or not.
    pub(crate) fn receive_grid(&mut self, frame: &Captured) -> (Option<Packet>, Option<FrameGrid>) {
        if !frame.has_header() || frame.header.kind == Kind::SAMPLES {
            return (self.receive(frame), None);
        }
        let equalized = self.equalizer.equalize(frame);
        let start = frame.start(self.equalizer.numerology);
        let mut grid = FrameGrid::new(
            self.equalizer.heard(&frame.header),
            frame.gain,
            start,
            equalized.clone(),
        );
        grid.modem = self.demapper.modem_for(&equalized);
        grid.code = grid.modem.as_ref().and_then(|modem| self.decoder.code_for(&equalized, modem));
        grid.packet = self.conclude(frame, equalized).packet();
        (grid.packet.clone(), Some(grid))
    }

    /// From now on each antenna's cells keep the noise that they have in common with the other's.
    pub(crate) fn keep_antennas_apart(&mut self) {
        self.equalizer.keep_antennas_apart();
    }

    fn receive_any(&mut self, frame: &Captured) -> Option<Outcome> {
        if !frame.has_header() {
            let copy = self.copies.keep_headerless(frame);
            let outcome = copy.and_then(|copy| self.add_guess(&copy));
            match outcome.as_ref().filter(|own| own.passed.is_some()) {
                Some(sum) => {
                    let named = Captured { header: sum.frame.header, ..frame.clone() };
                    self.monitor.log(&named, frame.quality, Fate::Combined)
                }
                None => self.monitor.log(frame, frame.quality, Fate::NoHeader),
            }
            return outcome;
        }
        let outcome = self.receive_if(frame, |_| true);
        if outcome.passed.is_none() && !frame.header.kind.is_bare() && frame.earlier == 0 {
            self.monitor.scope(|scope| scope.symptoms.excerpts.keep_failed(frame));
        }
        Some(outcome)
    }

    /// Equalises a frame that has a header, and decodes it if that `is_wanted`.
    pub(crate) fn receive_if(
        &mut self,
        frame: &Captured,
        is_wanted: impl FnOnce(&Equalized) -> bool,
    ) -> Outcome {
        let equalized = self.equalizer.equalize(frame);
        if !is_wanted(&equalized) {
            self.monitor.log(frame, equalized.quality, Fate::Measured);
            return Outcome::failed(equalized);
        }
        self.conclude(frame, equalized)
    }

    /// Decodes the `frame` that the equaliser has just made of a `captured` one.
    fn conclude(&mut self, captured: &Captured, mut frame: Equalized) -> Outcome {
        let (header, quality) = (frame.header, frame.quality);
        // Only a frame that would fail as it is, and is not far from passing, is searched for distortion.
        let shortfall_db = |own: Efficiency| own.threshold_db() - frame.quality.snr_db;
        if header
            .efficiency()
            .filter(|_| !header.kind.is_bare() && !header.is_paired())
            .is_some_and(|own| (0.0..DECLIP_DB).contains(&shortfall_db(own)))
        {
            self.declip_rest = match self.declip_rest.checked_sub(1) {
                Some(left) => left,
                None if self.equalizer.declip(&mut frame) => 0,
                None => DECLIP_REST,
            };
        }
        let is_narrow = |own: Efficiency| {
            let bits = match header.is_paired() {
                true => {
                    from_db(quality.snr_db).ln_1p() / LN_2 - self.equalizer.lean.bits_at_stake()
                }
                false => capacity(&frame.noise),
            };
            bits < own.bits() + NARROW_BITS
        };
        let teaches = !header.ends_burst()
            && self.equalizer.lean.wants_symbols()
            && header.efficiency().is_some_and(is_narrow);
        let outcome = self.decode(frame, RETRIES);
        if outcome.passed.is_none() && !header.kind.is_bare() {
            self.equalizer.mender.grow_wary();
        }
        if let Some((packet, modem)) = outcome.passed.as_ref().filter(|_| teaches)
            && let Some(sent) =
                self.decoder.sent((&outcome.frame, modem), packet, self.own_decoder.is_none())
        {
            self.equalizer.lean.learn(&Pooled::from(sent));
        }
        if let Some((packet, _)) = outcome.passed.as_ref().filter(|_| header.kind == Kind::STATION)
        {
            self.monitor.update(|counts| counts.note_call_sign(&packet.payload));
        }
        let fate = match &outcome {
            Outcome { passed: Some(_), is_sum: true, .. } => Fate::Combined,
            Outcome { passed: Some(_), .. } => Fate::Passed,
            _ if header.kind.is_bare() && header.kind != Kind::REPEAT => Fate::Measured,
            _ => Fate::Failed,
        };
        self.monitor.log(captured, quality, fate);
        outcome
    }

    /// The frame as its sender mapped it, if it passes.
    pub(in crate::phy) fn remake(&mut self, frame: &Captured) -> Option<Mapped> {
        let Outcome { frame: heard, passed, .. } = self.receive_any(frame)?;
        let remade = passed.and_then(|(packet, modem)| {
            let (header, words) = (frame.header, modem.constellation());
            let bits = self.decoder.code_for(&heard, &modem)?.encode(&header, packet.payload);
            let bits = Pooled::from(Coded { header, bits }.filled(words, heard.numerology));
            Some(Mapped::placing(header, words.map(&bits), words.length(), heard.numerology))
        });
        heard.recycle();
        remade
    }

    /// See [`Equalizer::sounding`].
    pub(crate) fn sounding(&mut self, header: &Header) -> Option<Sounding> {
        self.equalizer.sounding(header)
    }

    /// Trades what it knows of a version 3 burst for what another receiver has left, so that it can take that one's
    /// next frames.
    pub(crate) fn trade_burst(&mut self, other: &mut Box<LeanDemodulator>) {
        std::mem::swap(&mut self.equalizer.lean, other);
    }

    /// The symbols of a frame that has no code.
    pub(crate) fn equalize(&mut self, frame: &Captured) -> Equalized {
        let equalized = self.equalizer.equalize(frame);
        self.monitor.log(frame, equalized.quality, Fate::Measured);
        equalized
    }

    /// Like [`equalize`](Self::equalize), for a caller that logs the frame once it has decoded it.
    pub(in crate::phy) fn equalize_unlogged(&mut self, frame: &Captured) -> Equalized {
        self.equalizer.equalize(frame)
    }

    /// What was seen of the `captured` frame whose `outcome` it has just given, if that passed.
    pub(crate) fn observe(
        &mut self,
        outcome: &Outcome,
        captured: &Captured,
    ) -> Option<Observation> {
        let (packet, modem) = outcome.passed.as_ref()?;
        let code = self.decoder.code_for(&outcome.frame, modem)?;
        let mut observation = Observation::new(&outcome.frame, modem, code, packet.payload.clone());
        observation.channel = self.equalizer.channel(&captured.header);
        observation.channel.iter_mut().for_each(|h| *h /= captured.gain);
        observation.start = captured.start(self.equalizer.numerology);
        Some(observation)
    }

    /// Its best guess at the information bits of a `frame` that has failed, for one who counts errors.
    pub(crate) fn information_bits(&mut self, frame: Equalized) -> Option<Vec<u8>> {
        let Soft { source, modem, llrs } = self.demapper.demap(frame)?;
        self.decoder.information_bits(Received { frame: &source, modem: &modem, llrs: Some(&llrs) })
    }

    /// Decodes LLRs that were made elsewhere, once.
    pub(crate) fn decode_soft(&mut self, frame: &Soft) -> Option<Packet> {
        self.own_decoder
            .as_deref_mut()
            .unwrap_or(&mut self.decoder)
            .decode(frame)
            .counted(&self.monitor)
            .packet()
    }

    /// What to ask for of the version 2 or 3 frame with this identity, if it has failed and is still held. A
    /// repeat is expected to have the Es/N0 `snr`, as a ratio.
    pub(crate) fn shortfall(&self, identity: u32, snr: f64) -> Option<Shortfall> {
        let header = self.copies.header_of(identity)?;
        Shortfall::new(&header, &self.copies.snrs(&header), snr)
    }

    /// Adds a modem, in place of any with the same points.
    pub(crate) fn insert_modem(&mut self, modem: Modem) {
        self.demapper.modems.insert(modem);
    }

    pub(crate) fn remove_modem(&mut self, id: u32) {
        self.demapper.modems.remove(id);
    }

    /// From now on, each modem from `replacements` is inserted between two frames.
    pub(crate) fn follow(&mut self, replacements: channel::Receiver<Modem>) {
        self.demapper.replacements = replacements;
    }

    /// Decodes a frame alone and with its copies. Only one that the equaliser has just given may have `retries`.
    pub(in crate::phy) fn decode(&mut self, mut frame: Equalized, retries: usize) -> Outcome {
        if frame.header.kind == Kind::REPEAT {
            let original = self.copies.header_of(frame.header.original());
            let copy = original.and_then(|header| frame.as_copy_of(header));
            let sum = copy.and_then(|copy| self.add_copy(&copy));
            return sum.into_iter().fold(Outcome::failed(frame), Outcome::or);
        }
        let Some(modem) = self.demapper.modem_for(&frame) else { return Outcome::failed(frame) };
        // A demapper of the user's may get more from the grid than Mynah's noise variances promise.
        let is_tried = self.own_demapper.is_some()
            || self.demapper.is_worth_decoding(&frame, &modem)
            || retries > 0 && self.cancel_next(&mut frame, &modem);
        let mut outcome = match is_tried {
            true => self.attempt(frame, modem, retries),
            false => Outcome::failed(frame),
        };
        if outcome.passed.is_some() {
            self.copies.forget(&outcome.frame);
        // A blind frame's symbols still hold its channel, and cannot be added.
        } else if !outcome.frame.header.blind {
            let sum = self.add_copy(&outcome.frame);
            outcome = sum.into_iter().fold(outcome, Outcome::or);
            if outcome.passed.is_none()
                && let Some(burst) = self.copies.headerless_like(&outcome.frame)
            {
                outcome = self.add_guess(&burst).into_iter().fold(outcome, Outcome::or);
            }
        }
        outcome
    }

    /// Decodes a frame, with up to `retries` new estimates of its channel.
    fn attempt(&mut self, frame: Equalized, modem: Modem, retries: usize) -> Outcome {
        let as_sent = frame.header.blind.then(|| frame.clone());
        let mut frame = frame.by_codeword(modem.length());
        let has_grid = retries > 0 && self.own_demapper.is_some();
        let heard = has_grid.then(|| self.equalizer.heard(&frame.header));
        let mut retries = if modem.is_block() || as_sent.is_some() { 0 } else { retries };
        loop {
            let own = self
                .own_demapper
                .as_mut()
                .and_then(|own| own.demap(&frame, &modem, heard.as_ref()));
            let llrs = own.map(|llrs| frame.sane_llrs(&modem, llrs));
            match self.decode_once((&frame, &modem), llrs, retries > 0).counted(&self.monitor) {
                Decoded::Packet(packet) => {
                    return Outcome { frame, passed: Some((packet, modem)), is_sum: false };
                }
                Decoded::Extrinsic(llrs) if retries > 0 => {
                    let soft = SoftSymbols::new(modem.constellation(), &llrs);
                    if !(self.equalizer.improve(&mut frame, soft)
                        || self.cancel_next(&mut frame, &modem))
                    {
                        break;
                    }
                    retries -= 1;
                }
                Decoded::Failed if retries > 0 && self.cancel_next(&mut frame, &modem) => {
                    retries = 0
                }
                _ => break,
            }
        }
        Outcome::failed(as_sent.unwrap_or(frame))
    }

    /// Decodes the codeword that follows the equaliser's last `frame` in the other stream, as far as that goes, and
    /// cancels it from the frame. Returns whether that is worth decoding again.
    fn cancel_next(&mut self, frame: &mut Equalized, modem: &Modem) -> bool {
        let Some(next) = self.equalizer.look_ahead(frame) else { return false };
        let is_hopeful =
            next.admit(modem).is_some_and(|own| !own.is_hopeless(own.capacity(&next.noise)));
        let soft =
            is_hopeful.then(|| self.decoder.symbols(Received { frame: &next, modem, llrs: None }));
        soft.flatten().is_some_and(|soft| self.equalizer.cancel_next(frame, &soft))
    }

    fn decode_once(
        &mut self,
        (frame, modem): (&Equalized, &Modem),
        llrs: Option<Vec<f32>>,
        may_retry: bool,
    ) -> Decoded {
        let Some(own) = &mut self.own_decoder else {
            return self
                .decoder
                .receive(Received { frame, modem, llrs: llrs.as_deref() }, may_retry);
        };
        let llrs = llrs.unwrap_or_else(|| modem.demap(&frame.symbols, &frame.noise));
        own.decode(&Soft { source: frame.clone(), modem: modem.clone(), llrs })
    }

    /// Keeps a frame that has failed, and decodes its sums with any earlier copies until one passes.
    fn add_copy(&mut self, frame: &Equalized) -> Option<Outcome> {
        let mut best: Option<Outcome> = None;
        for sum in self.copies.keep(frame) {
            let Some(modem) = self.demapper.modem_for(&sum) else { continue };
            let is_hopeless = sum
                .admit(&modem)
                .is_some_and(|payload| payload.is_hopeless(payload.capacity(&sum.noise)));
            let outcome =
                if is_hopeless { Outcome::failed(sum) } else { self.attempt(sum, modem, 0) };
            if outcome.passed.is_some() {
                self.copies.forget(&outcome.frame);
                self.monitor.update(|counts| counts.frames_combined += 1);
                return Some(Outcome { is_sum: true, ..outcome });
            }
            best = Some(best.into_iter().fold(outcome, Outcome::or));
        }
        best
    }

    /// Like [`add_copy`](Self::add_copy), for a burst whose header is only a guess.
    fn add_guess(&mut self, burst: &Captured) -> Option<Outcome> {
        let frame = self.equalizer.equalize_aside(burst);
        let outcome = self.add_copy(&frame);
        frame.recycle();
        outcome
    }
}

impl Stage for FrameReceiver {
    type Input = Captured;
    type Output = Packet;

    fn process(&mut self, frame: Captured) -> crate::Result<Option<Packet>> {
        Ok(self.receive(&frame))
    }
}
