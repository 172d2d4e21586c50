//! What a station puts in its turn.

use super::{Station, TrainingRole};
use crate::base::error::Result;
use crate::base::math::from_db;
use crate::base::pool::{self, Pooled};
use crate::link::arq::{Options, StationInfo};
use crate::link::harq::Sent;
use crate::link::mac::meter::Report;
use crate::link::mac::primitives::{Carrier, Turn, TxRequest};
use crate::link::mac::turns::Permit;
use crate::link::rate_control::{IN_LANE, Layout};
use crate::ofdm::{LANES, Loading};
use crate::phy::{Kind, Lanes, Packet, SEQUENCE_MASK, Scheme, Shortfall};

/// Training frames are useless if the message just before them is lost, so that goes with this margin, in dB.
const ANNOUNCEMENT_MARGIN_DB: f64 = 3.0;

/// While one antenna carries most, both are sounded once in this many turns with data.
const SOUNDING_TURNS: u8 = 8;
/// Fewer frames than this take no longer from one antenna than in two staggered streams.
const LEAST_STAGGERED: usize = 3;

/// A turn that is being put together.
struct Draft<'a> {
    requests: &'a mut Vec<TxRequest>,
    samples: usize,
    permit: Permit,
    /// Of the last frame: its efficiency's bits and its length, and how many more its burst has room for.
    burst: ((f64, usize), usize),
}

impl Draft<'_> {
    /// The samples that a frame of `length` bytes adds, near enough. In version 3 it may join the last one's burst.
    fn samples_of(&mut self, scheme: &Scheme, length: usize) -> Result<usize> {
        let (alone, (frames, full)) = (scheme.burst_samples(length)?, scheme.full_burst(length)?);
        let kind = if scheme.has_lanes() { (0.0, 0) } else { (scheme.bits_per_cell(), length) };
        let joins = self.burst.0 == kind && self.burst.1 > 0;
        self.burst = (kind, if joins { self.burst.1 - 1 } else { frames - 1 });
        Ok(if joins { (full - alone) / (frames - 1).max(1) } else { alone })
    }
}

/// A packet with a payload of its own, from the pool.
fn copy_of(packet: &Packet) -> Packet {
    Packet { payload: Pooled::concat(&[&packet.payload]).into_vec(), ..*packet }
}

impl Station {
    /// Adds the frames to send now to `requests`, if it is our turn and there is something to say.
    ///
    /// `shortfall` tells what the PHY lacks of the failed frame with an identity, if a repeat will come with an
    /// Es/N0, as a ratio.
    pub fn turn(
        &mut self,
        now: f64,
        carrier: Carrier,
        shortfall: impl Fn(u32, f64) -> Option<Shortfall>,
        requests: &mut Vec<TxRequest>,
    ) -> Result<Option<Turn>> {
        self.session.pump(now);
        let Carrier { is_busy, training, probes } = carrier;
        let Some(permit) = self.turns.permit(now, is_busy, &self.session.arq, training.is_some())
        else {
            return Ok(None);
        };
        let (info, report) = self.begin_turn(now, shortfall);
        // Probes take half the slot, or what one needs. With the last frame's number they take none from ARQ, and a
        // relay passes them over.
        let half = (0.5 * self.turns.slot() * self.rate) as usize;
        let probes = probes.filter(|_| permit == Permit::Data && self.rate_control.version == 3);
        let (count, each) =
            probes.map_or((0, 0), |(count, each)| (count.min(half / each).max(1), each));
        let probes = probes.map(|_| ((self.identity.0, self.identity.1.wrapping_sub(1)), count));
        let mut draft =
            Draft { requests, samples: half.min(count * each), permit, burst: Default::default() };
        if permit == Permit::Data {
            self.add_data(info, &mut draft)?;
        }
        let training = training.filter(|_| permit == Permit::Data && !self.session.arq.has_data());
        // A short, robust frame ends the turn, so that its acknowledgements outlive a bad guess of the rate.
        let asks = permit == Permit::Probe || self.turns.is_idle_too_long(now);
        let control = if info.unanswered || self.turns.peer.unanswered {
            self.rate_control.most_robust()
        } else {
            self.rate_control.for_control()
        };
        let options = &mut self.session.arq.options;
        (options.profile, options.steering) = (report.advice.profile, report.advice.steering);
        options.routes =
            self.route.report(report.copies_db).filter(|_| self.turns.peer.reads_version_2);
        let payload = self.session.compose(0, control, info, asks);
        let (scheme, packet) = self.packet(control, payload, training.is_none());
        let kind = if self.route.is_direct { Kind::DIRECT } else { packet.kind };
        let last = packet.sequence & SEQUENCE_MASK;
        self.send(scheme, Packet { kind, ..packet }, None, &mut draft)?;
        let seconds = (draft.samples + (count * each).saturating_sub(half) + training.unwrap_or(0))
            as f64
            / self.rate;
        self.turns.sent(now, seconds, asks || self.session.arq.needs_answer());
        self.route.sent(last, self.turns.sent_until(), seconds);
        self.counts.turns += 1;
        self.counts.turns_relayed += u64::from(self.is_relayed());
        Ok(Some(Turn { ends_in_training: training.is_some(), probes }))
    }

    fn choose_route(&mut self, now: f64) {
        // An end that only answers learns from the peer alone that its turns do not arrive.
        let is_unheard = self.turns.unanswered_turns() > 0 || self.turns.peer.unanswered;
        let must_reach = is_unheard || self.training != TrainingRole::None;
        self.route
            .choose(now, must_reach)
            .into_iter()
            .for_each(|snr_db| self.rate_control.reroute(snr_db));
        self.route.guide(&mut self.turns);
    }

    /// Settles what this turn's frames tell the peer. The advice for each band is for the last of them alone.
    fn begin_turn(
        &mut self,
        now: f64,
        shortfall: impl Fn(u32, f64) -> Option<Shortfall>,
    ) -> (StationInfo, Report) {
        if self.session.arq.peer().is_none() {
            self.lose_peer();
        }
        if let Some(learning) = &mut self.learning {
            learning.obey(&mut self.session.arq, &mut self.rate_control);
        }
        self.choose_route(now);
        self.choose_version();
        let report @ Report { snr_db, effective_snr_db, advice, .. } =
            self.meter.report(self.turns.peer.slot * self.rate);
        let is_lean = self.rate_control.version == 3;
        // A trial of a model or of a power takes many reports.
        let is_patient = is_lean && self.session.traffic.is_patient() && self.learning.is_none();
        self.turns.plan(now, is_lean, is_patient && self.lean.is_patient);
        let is_hurried = is_lean && self.session.traffic.is_hurried();
        (self.turns.is_hurried, self.rate_control.is_hurried) = (is_hurried, is_hurried);
        let shortfall = |identity| shortfall(identity, from_db(effective_snr_db?));
        let options = Options {
            effective_snr_db,
            held: self.harq.begin_turn(shortfall),
            models: self.rate_control.given_models().collect(),
            learns: self.learning.is_some(),
            numerology: advice.numerology,
            profile: None,
            is_patient,
            reads_streams: self.newest_version == 3,
            ..Options::default()
        };
        self.session.arq.options =
            if self.turns.peer.reads_version_2 { options } else { Options::default() };
        (self.turns.info(now, snr_db, self.newest_version), report)
    }

    /// Fills a turn with the repeats that the peer has asked for, and then with new frames.
    fn add_data(&mut self, info: StationInfo, draft: &mut Draft) -> Result<()> {
        let doubt_db = match &self.learning {
            _ if self.training == TrainingRole::Sends => ANNOUNCEMENT_MARGIN_DB,
            Some(learning) => learning.drive.doubt_db(),
            None => 0.0,
        };
        let first = &self.rate_control.table[self.rate_control.for_data(0.0, doubt_db)];
        self.session.round = self.turns.round(first.frame_samples() / self.rate);
        let room = self.turns.next_slot() * self.rate;
        // Packets take the number of half frames that comes nearest to the slot. Other data fills it with whole ones.
        let quarter = if self.turns.is_hurried { first.frame_samples() / 4.0 } else { 0.0 };
        let end = (room - quarter).max(draft.samples as f64 + 1.0);
        if self.session.arq.has_data() {
            self.layout = self.plan_layout(room, doubt_db);
            self.add_sounding(doubt_db, info, draft)?;
        }
        while self.session.arq.has_data() && (draft.samples as f64) < end {
            let usual = self.rate_control.for_data(draft.samples as f64 / room, doubt_db);
            let bits = self.rate_control.table[usual].scheme.bits_per_symbol();
            let sequence = self.identity.1;
            if let Some((mut sent, parts)) = self.harq.next_repeat(bits) {
                if self.session.arq.repeat(sent.number) {
                    self.send(sent.scheme.clone(), copy_of(&sent.packet), Some(parts), draft)?;
                    self.counts.frames_repeated += 1;
                    (sent.number, sent.sequence) = (self.session.arq.number(), sequence);
                    sent.repeats += 1;
                    self.harq.note_sent(sent);
                }
                continue;
            }
            let is_added = match self.layout {
                Layout::Plain => false,
                Layout::Loaded(lanes) => self.add_lanes(lanes, info, draft)?,
                Layout::Unsteered(mcs) => self.add_streams(mcs, info, draft)?,
            };
            if is_added {
                continue;
            }
            let mut mcs = self.rate_control.for_next_frame(usual);
            let is_half = room - (draft.samples as f64) < 3.0 * quarter;
            let capacity = |mcs: usize| {
                let own = &self.rate_control.table[mcs];
                if is_half { own.padded(own.capacity / 2) } else { own.capacity }
            };
            self.session.top_up(capacity(mcs));
            if self.rate_control.version == 3 && self.session.arq.waiting() < capacity(mcs) * 3 / 4
            {
                mcs = self.rate_control.for_short_frame(draft.samples as f64 / room, doubt_db);
            }
            let payload = self.session.compose(capacity(mcs), mcs, info, false);
            let (scheme, packet) = self.packet(mcs, payload, false);
            self.send_data(scheme, packet, draft)?;
        }
        Ok(())
    }

    /// The layout for a turn of this many samples. It stays plain while a model is on trial.
    fn plan_layout(&mut self, room: f64, doubt_db: f64) -> Layout {
        let usual = self.rate_control.for_data(0.5, doubt_db);
        let scheme = self.in_bursts(&self.rate_control.table[usual].scheme);
        let is_on_trial = self.learning.as_ref().is_some_and(|own| own.is_trying_for(&scheme));
        let Some(numerology) = scheme.lean_numerology().filter(|_| !is_on_trial) else {
            return Layout::Plain;
        };
        let cells = room * numerology.data() as f64 / numerology.symbol() as f64;
        self.rate_control.layout(usual, cells, doubt_db, Loading::fits(numerology))
    }

    /// Now and then adds a short frame from both antennas, if the data goes from one, so that the peer can advise.
    fn add_sounding(&mut self, doubt_db: f64, info: StationInfo, draft: &mut Draft) -> Result<()> {
        if !self.may_pair() || self.layout.is_paired() || self.rate_control.is_fixed() {
            return Ok(());
        }
        self.lean.sounds_in = self.lean.sounds_in.saturating_sub(1);
        if self.lean.sounds_in == 0 {
            self.lean.sounds_in =
                if self.rate_control.steering.is_some() { SOUNDING_TURNS } else { 1 };
            let mcs = self.rate_control.for_sounding(doubt_db);
            let own = &self.rate_control.table[mcs];
            let payload = self.session.compose(own.padded(own.capacity / 4), mcs, info, false);
            let (scheme, packet) = self.packet(mcs, payload, false);
            self.send_data(scheme.in_streams(2), packet, draft)?;
        }
        Ok(())
    }

    /// Adds a frame of two streams in an `mcs`, and returns true, if there is data to fill it and its burst gains by it.
    fn add_streams(&mut self, mcs: usize, info: StationInfo, draft: &mut Draft) -> Result<bool> {
        let capacity = self.rate_control.table[mcs].capacity;
        let scheme = self.in_bursts(&self.rate_control.table[mcs].scheme).in_streams(2);
        let is_begun = draft.burst.0 == (scheme.bits_per_cell(), capacity) && draft.burst.1 > 0;
        let wanted = if is_begun { capacity } else { LEAST_STAGGERED * capacity };
        self.session.top_up(wanted);
        if self.session.arq.waiting() < wanted {
            return Ok(false);
        }
        self.add_filled(scheme, capacity, info, draft).map(|()| true)
    }

    /// Adds a frame with data whose `length` its layout has fixed.
    fn add_filled(
        &mut self,
        scheme: Scheme,
        length: usize,
        info: StationInfo,
        draft: &mut Draft,
    ) -> Result<()> {
        let mut payload = self.session.compose(length, IN_LANE, info, false);
        let padding = length.saturating_sub(payload.len());
        pool::reserve(&mut payload, padding);
        payload.resize(length, 0);
        self.send_data(scheme, self.numbered(payload, false), draft)
    }

    /// Adds a frame for each of the `lanes`, and returns true, if there is data to fill them.
    fn add_lanes(&mut self, lanes: Lanes, info: StationInfo, draft: &mut Draft) -> Result<bool> {
        let steps = (0..LANES).filter_map(|lane| lanes.efficiency(lane).zip(lanes.length(lane)));
        let bytes = steps.clone().map(|(_, length)| length).sum();
        self.session.top_up(bytes);
        if self.session.arq.waiting() < bytes {
            return Ok(false);
        }
        for (efficiency, length) in steps {
            let scheme = self.in_bursts(self.rate_control.of_step(efficiency)).in_lanes(lanes);
            self.add_filled(scheme, length, info, draft)?;
        }
        Ok(true)
    }

    /// Adds a frame with data, and keeps it in case the peer asks for a part again.
    fn send_data(&mut self, scheme: Scheme, packet: Packet, draft: &mut Draft) -> Result<()> {
        if scheme.version() > 1 {
            let (number, sequence) = (self.session.arq.number(), packet.sequence);
            let (scheme, packet) = (scheme.clone(), copy_of(&packet));
            self.harq.note_sent(Sent { scheme, packet, number, sequence, repeats: 0 });
        }
        self.send(scheme, packet, None, draft)
    }

    /// The next packet.
    fn numbered(&self, payload: Vec<u8>, yields: bool) -> Packet {
        let (sender, sequence) = self.identity;
        Packet { sender, sequence, payload, kind: Kind::LINK, yields, closes: false }
    }

    /// The next frame's packet and scheme. A full one may go with a model that is on trial.
    fn packet(&mut self, mcs: usize, mut payload: Vec<u8>, yields: bool) -> (Scheme, Packet) {
        let mcs = &self.rate_control.table[mcs];
        let padding = mcs.padded(payload.len()) - payload.len();
        pool::reserve(&mut payload, padding);
        payload.resize(payload.len() + padding, 0);
        let learning = self.learning.as_mut().filter(|_| payload.len() == mcs.capacity);
        let on_trial = learning.and_then(|learning| learning.in_place_of(&mcs.scheme));
        (self.in_bursts(on_trial.as_ref().unwrap_or(&mcs.scheme)), self.numbered(payload, yields))
    }

    /// Adds a packet's frame to a turn, or a repeat of some `parts` of it. While the peer does not answer, it goes
    /// at the user's full power.
    fn send(
        &mut self,
        scheme: Scheme,
        packet: Packet,
        parts: Option<u8>,
        draft: &mut Draft,
    ) -> Result<()> {
        let (sender, sequence) = self.identity;
        self.identity.1 = sequence.wrapping_add(1);
        self.counts.frames_sent += 1;
        self.echoes.note_sent(sender, sequence, self.training == TrainingRole::Sends);
        let learning = self.learning.as_mut().filter(|_| draft.permit == Permit::Data);
        let number = self.session.arq.number();
        let back_off_db = learning.map_or(0.0, |learning| learning.drive.back_off_for(number));
        draft.samples += match parts {
            Some(parts) => scheme.repeat_samples(&packet, parts),
            None => draft.samples_of(&scheme, packet.payload.len()),
        }?;
        let (repeat, gain) =
            (parts.map(|parts| (parts, sequence)), from_db(-back_off_db / 2.0) as f32);
        draft.requests.push(TxRequest { scheme, packet, repeat, gain });
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::link::arq::Routes;
    use crate::link::{Pattern, Session, StationConfig, Timing};

    #[test]
    fn an_end_leaves_the_direct_path_when_its_peer_says_that_no_answer_comes() {
        let timing = Timing {
            full_duplex: true,
            two_frequencies: false,
            turnaround: 0.0,
            relay_guard: None,
            slot: None,
            longest_slot: 1.0,
            rest_ratio: 0.0,
        };
        let config = StationConfig {
            numerology: Default::default(),
            fixed: None,
            offered: Vec::new(),
            newest_version: 3,
            lean_numerology: None,
            streams: 1,
            timing,
            rate: 1e6,
        };
        let session = Session::new(1, Box::new(Pattern::new(false)), None);
        let mut station = Station::new(session, &config, 1, None).unwrap();
        station.route.hear_report(Routes { guard: None, snrs_db: [Some(30.0), Some(10.0)] });
        for is_unheard in [false, true] {
            station.turns.peer.unanswered = is_unheard;
            station.choose_route(0.0);
            assert_eq!(station.route.is_direct, !is_unheard);
        }
    }
}
