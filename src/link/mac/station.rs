//! The MAC of one end of a link: reports on frames in, and a turn's requests out. It has no PHY and no clock.

mod sending;

use serde::Serialize;

use super::echoes::Echoes;
use super::meter::Meter;
use super::primitives::{Interest, ModemChange, RxReport};
use super::route::Route;
use super::turns::{Timing, Turns};
use crate::base::error::Result;
use crate::base::pool;
use crate::link::Session;
use crate::link::arq::{MIN_FRAME_BYTES, Options, RxEvent, StationInfo, TxStatus};
use crate::link::harq::Harq;
use crate::link::learning::{DISTORTION, Learning, Learnt, Tutor};
use crate::link::rate_control::{Layout, RateControl};
use crate::ofdm::{BANDS, LeanNumerology, Numerology};
use crate::phy::{Distortion, Header, Kind, Lanes, SEQUENCE_MASK, Scheme};

/// A header is the peer's if its sequence number is within this of the last that was.
const PEER_SEQUENCES: u32 = 1 << 12;

/// Beside a relay, version 3 is given up after this many turns without an answer, unless it has ever come through. It is
/// tried again after this many turns.
const LEAN_TRIES: u32 = 3;
const LEAN_REST: u64 = 1000;

/// What a station has to do with training frames that share its turns.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum TrainingRole {
    None,
    Sends,
    Receives,
}

#[derive(Clone, Copy, Debug, Default, Serialize)]
pub(crate) struct LinkCounts {
    pub frames_sent: u64,
    pub frames_delivered: u64,
    /// Frames with data that the other end did not get, whose bytes went again.
    pub frames_lost: u64,
    /// Frames sent that repeated a part of a lost one.
    pub frames_repeated: u64,
    pub turns: u64,
    /// Those that left room for a relay.
    pub turns_relayed: u64,
}

/// A station's settings.
#[derive(Clone)]
pub(crate) struct StationConfig {
    pub numerology: Numerology,
    /// The scheme for all data, in place of rate control.
    pub fixed: Option<Scheme>,
    /// Schemes that rate control may choose besides its own.
    pub offered: Vec<Scheme>,
    /// The newest version of the frame that it sends, and lets the peer send.
    pub newest_version: u8,
    /// The symbols of its version 3 frames, in place of those that the peer advises.
    pub lean_numerology: Option<LeanNumerology>,
    /// The antennas that it sends on.
    pub streams: usize,
    pub timing: Timing,
    /// Samples a second.
    pub rate: f64,
}

pub(crate) struct Station {
    pub session: Session,
    pub training: TrainingRole,
    pub counts: LinkCounts,
    pub echoes: Echoes,
    rate_control: RateControl,
    turns: Turns,
    route: Route,
    harq: Harq,
    meter: Meter,
    learning: Option<Learning>,
    /// Samples a second.
    rate: f64,
    /// The next frame's sender and sequence number. A relay takes a repeated pair for its own echo.
    identity: (u8, u32),
    /// The sender and sequence number of the peer's last frame, by which one that fails is known.
    peer_identity: Option<(u8, u32)>,
    /// As in its [`StationConfig`].
    newest_version: u8,
    lean_numerology: Option<LeanNumerology>,
    lean: LeanPeer,
    streams: usize,
    /// The layout of its latest turn with data.
    layout: Layout,
}

/// What is known of the peer and the way there, for version 3 frames.
#[derive(Default)]
struct LeanPeer {
    /// As it has last said.
    numerology: Option<LeanNumerology>,
    is_patient: bool,
    reads_streams: bool,
    /// The turns with data to go until both antennas are sounded again.
    sounds_in: u8,
    /// One of its version 3 frames has come. A relay of release 0.2 forwards none.
    is_heard: bool,
    /// The turn before which none is sent.
    rests_until: u64,
}

fn is_links(header: &Header) -> bool {
    [Kind::LINK, Kind::REPEAT, Kind::DIRECT].contains(&header.kind)
}

impl Station {
    /// `seed` must differ between the ends. With a `tutor` it learns.
    pub fn new(
        session: Session,
        config: &StationConfig,
        seed: u32,
        tutor: Option<Box<dyn Tutor>>,
    ) -> Result<Self> {
        let StationConfig { numerology, timing, rate, .. } = *config;
        Ok(Self {
            session,
            training: TrainingRole::None,
            counts: LinkCounts::default(),
            echoes: Echoes::default(),
            rate_control: RateControl::new(numerology, config.fixed.clone(), &config.offered)?,
            turns: Turns::new(timing, seed.into()),
            route: Route::new(&timing),
            harq: Harq::default(),
            meter: Meter::default(),
            learning: tutor.map(|tutor| Learning::new(tutor, numerology)),
            rate,
            identity: ((seed >> 24) as u8, seed),
            peer_identity: None,
            newest_version: config.newest_version,
            lean_numerology: config.lean_numerology,
            lean: LeanPeer::default(),
            streams: config.streams,
            layout: Layout::Plain,
        })
    }

    /// See [`RateControl::prepare`].
    pub fn prepare(&self) {
        self.rate_control.prepare(self.newest_version);
    }

    /// Takes the timing of the radio that it has been given.
    pub fn retime(&mut self, timing: Timing) {
        self.turns = Turns::new(timing, self.identity.1.into());
        self.route = Route::new(&timing);
    }

    /// The scheme that data goes in now, and the Es/N0 that the other end reports.
    pub fn scheme(&self) -> (String, Option<f64>) {
        let scheme = &self.rate_control.table[self.rate_control.for_data(0.0, 0.0)].scheme;
        let name = match Some(self.layout).filter(|_| scheme.version() == 3).unwrap_or_default() {
            Layout::Loaded(Lanes { loading, eighths, .. }) => {
                let each = eighths.map(|eighths| (f64::from(eighths) / 8.0).to_string()).join("/");
                let beams = match (loading.beams, loading.streams()) {
                    (None, _) => String::new(),
                    (_, 1) => ", one beamed stream".into(),
                    _ => format!(
                        ", two beamed streams on {}",
                        loading.slots_used() - loading.bands_used()
                    ),
                };
                format!(
                    "efficiencies {each} on {} of {BANDS} bands in version 3{beams}",
                    loading.bands_used()
                )
            }
            Layout::Unsteered(mcs) => self.rate_control.table[mcs].scheme.name() + ", two streams",
            Layout::Plain => scheme.name(),
        };
        let name = name + if self.is_relayed() { ", through a relay" } else { "" };
        let numerology = self.in_bursts(scheme).lean_numerology();
        (numerology.map_or(name.clone(), |own| format!("{name}, {own}")), self.turns.peer.snr_db)
    }

    /// A `scheme` of version 3 in the symbols that the user or the peer has chosen, and in the longest bursts.
    fn in_bursts(&self, scheme: &Scheme) -> Scheme {
        let own = scheme.in_bursts(self.lean_numerology.or(self.lean.numerology), usize::MAX);
        if self.may_pair() { own } else { own.in_streams(1) }
    }

    /// Whether its latest turn has left room for a relay.
    fn is_relayed(&self) -> bool {
        self.route.guard().is_some() && !self.route.is_direct
    }

    /// Whether it may send from two antennas.
    fn may_pair(&self) -> bool {
        self.streams == 2 && self.lean.reads_streams && self.rate_control.version == 3
    }

    /// Settles the version of the frames that it sends.
    fn choose_version(&mut self) {
        let is_doubted = self.turns.has_relay() && !self.lean.is_heard;
        if is_doubted
            && self.rate_control.version == 3
            && self.turns.unanswered_turns() >= LEAN_TRIES
        {
            self.lean.rests_until = self.counts.turns + LEAN_REST;
        }
        let most = if is_doubted && self.counts.turns < self.lean.rests_until { 2 } else { 3 };
        self.rate_control.version =
            self.turns.peer.newest_version().min(self.newest_version).min(most);
    }

    /// What it has learnt, if it learns.
    pub fn learnt(&self) -> Option<Learnt> {
        self.learning.as_ref().map(Learning::learnt)
    }

    /// Whether the peer cannot read the version of the frames that the user chose.
    pub fn falls_back(&self) -> bool {
        self.session.arq.is_connected() && self.rate_control.falls_back()
    }

    /// It learns its amplifier by probes, so it need not try other powers.
    pub fn leave_power_alone(&mut self) {
        self.learning.iter_mut().for_each(|learning| learning.tries_powers = false);
    }

    /// Tells the peer what its amplifier probes have shown.
    pub fn report_distortion(&mut self, report: &Distortion) {
        if !self.session.arq.finished {
            self.session.arq.write(DISTORTION, &report.to_bytes());
        }
    }

    /// The peer's latest such report, once.
    pub fn take_distortion(&mut self) -> Option<Distortion> {
        self.learning.as_mut()?.distortion.take()
    }

    pub fn is_from_peer(&self, header: &Header) -> bool {
        let follows = |(sender, last): (u8, u32)| {
            let distance = header.sequence.wrapping_sub(last).wrapping_add(PEER_SEQUENCES);
            header.sender == sender && distance & SEQUENCE_MASK < 2 * PEER_SEQUENCES
        };
        self.session.arq.peer().is_some() && self.peer_identity.is_some_and(follows)
    }

    /// Takes one of its own frames, which has come back.
    pub fn hear_echo(&mut self, header: &Header, is_relayed: bool, now: f64) {
        if is_relayed {
            self.route.hear_echo(header.sequence, now);
            self.route.guide(&mut self.turns);
        }
        self.turns.heard_echo(now);
    }

    /// What it wants of a frame that has just ended.
    pub fn interest(&self, header: &Header) -> Interest {
        if self.echoes.contains(header) {
            return Interest::Echo;
        }
        let is_delivered = self.is_from_peer(header) && self.meter.is_delivered(header.sequence);
        match &self.learning {
            _ if is_delivered || !is_links(header) => Interest::Measure,
            Some(learning) if learning.is_studying(&self.session.arq) => Interest::Observe,
            _ => Interest::Decode,
        }
    }

    /// Takes the report on a frame that is no echo.
    pub fn hear(&mut self, report: RxReport, now: f64) -> Option<ModemChange> {
        let RxReport { header, observation, .. } = &report;
        let is_training = !is_links(header) && self.training == TrainingRole::Receives;
        if is_training {
            // Messages that were sent before this frame must reach the trainer before it does.
            self.session.pump(now);
        }
        let from_peer = if is_links(header) {
            self.receive(&report, now)
        } else {
            is_training || self.is_from_peer(header)
        };
        if from_peer && header.yields {
            self.route.peer_is_direct = header.kind == Kind::DIRECT;
        }
        if from_peer && report.reading.is_relayed {
            self.route.notice();
        }
        self.route.guide(&mut self.turns);
        self.turns.heard(now, header.yields, header.kind == Kind::DIRECT);
        if !from_peer || self.session.arq.contends() {
            self.turns.contend(now);
        }
        let is_lesson = from_peer && observation.is_some();
        report.packet.into_iter().for_each(|packet| pool::recycle(packet.payload));
        self.learning
            .as_mut()
            .filter(|_| is_lesson)?
            .study(report.observation?, &mut self.session.arq)
    }

    /// Returns whether the frame is the peer's. If its payload does not tell, its header does.
    fn receive(&mut self, RxReport { header, reading, packet, .. }: &RxReport, now: f64) -> bool {
        let by_header = self.is_from_peer(header);
        let peer = self.session.arq.peer();
        let heard = match packet {
            Some(packet) if header.kind == Kind::REPEAT => {
                let later = header.sequence.wrapping_sub(packet.sequence) & SEQUENCE_MASK;
                self.counts.frames_delivered +=
                    u64::from(self.session.receive_repeated(&packet.payload, later, now));
                RxEvent::Nothing
            }
            Some(packet) => self.session.receive(&packet.payload, now),
            None => RxEvent::Nothing,
        };
        if self.session.arq.peer() != peer {
            self.lose_peer();
        }
        let from_peer = match heard {
            RxEvent::Peer { info, options, statuses, .. } => {
                self.peer_identity = Some((header.sender, header.sequence));
                self.take_report(info, options, &statuses, now);
                true
            }
            RxEvent::Overtaken => {
                self.counts.frames_delivered += 1;
                true
            }
            RxEvent::Stranger | RxEvent::Paired | RxEvent::OtherNetwork | RxEvent::Newcomer(_) => {
                self.turns.note_neighbour(now);
                false
            }
            RxEvent::Nothing | RxEvent::Failure { .. } => by_header && self.peer_identity.is_some(),
        };
        if from_peer {
            self.lean.is_heard |= header.lean.is_some();
            self.meter.add(header.sequence, *reading, packet.is_some());
            let has_failed = !self.meter.is_delivered(header.sequence);
            self.harq.note_heard(header.sequence, has_failed.then(|| header.original()));
        }
        from_peer
    }

    /// Forgets all that held for one peer.
    fn lose_peer(&mut self) {
        (self.meter, self.harq, self.peer_identity, self.lean, self.layout) = Default::default();
        (self.turns.peer.reads_version_2, self.turns.peer.reads_version_3) = (false, false);
        self.rate_control.lose_peer();
        self.route.lose_peer();
        self.learning.iter_mut().for_each(Learning::lose_peer);
    }

    /// Takes what one of the peer's frames says of its radio and of our frames.
    fn take_report(
        &mut self,
        info: StationInfo,
        options: Options,
        statuses: &[TxStatus],
        now: f64,
    ) {
        self.counts.frames_delivered += 1;
        self.counts.frames_lost +=
            statuses.iter().filter(|status| !status.delivered).count() as u64;
        self.turns.peer = info;
        let hello = self.rate_control.table[0].scheme.burst_samples(MIN_FRAME_BYTES).unwrap_or(0);
        self.session.slack = 6.0 * self.turns.delays() + 4.0 * hello as f64 / self.rate;
        self.harq.resolve(statuses, &options.held);
        self.choose_version();
        (self.lean.numerology, self.lean.is_patient) = (options.numerology, options.is_patient);
        options.routes.into_iter().for_each(|routes| self.route.hear_report(routes));
        self.lean.reads_streams = options.reads_streams;
        self.rate_control.profile = options.profile;
        self.rate_control.steering =
            options.steering.or(self.rate_control.steering).filter(|_| self.streams == 2);
        options.models[..].clone_into(&mut self.rate_control.peer_models);
        // What an outage or a collision took says nothing about the rate.
        let statuses = if self.turns.answered(now) { &[] } else { statuses };
        let snr_db = options.effective_snr_db.or(info.snr_db);
        let mut was_probe = false;
        if let Some(Learning { drive, peer_learns, tries_powers, .. }) = &mut self.learning {
            *peer_learns = options.learns;
            was_probe = drive.is_probing() && !statuses.is_empty();
            statuses
                .first()
                .zip(snr_db.filter(|_| *tries_powers))
                .into_iter()
                .for_each(|(first, db)| drive.report(first.number, db));
        }
        if !was_probe {
            let is_usual = !statuses.is_empty() && !self.route.is_trial;
            snr_db.into_iter().filter(|_| is_usual).for_each(|db| self.turns.earn(db));
            self.rate_control.update(snr_db, statuses);
        }
    }
}
