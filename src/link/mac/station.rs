//! One end of a link: frames in, and a turn's samples out. It has no radio and no clock of its own.

use crossbeam_channel::{Receiver, Sender};
use num_complex::Complex32;
use serde::Serialize;

use super::turns::{Permit, Timing, Turns};
use crate::base::error::Result;
use crate::link::Session;
use crate::link::arq::{MIN_FRAME_BYTES, RxEvent};
use crate::link::rate_control::RateControl;
use crate::phy::{
    Captured, Equalized, FrameDecoder, Kind, Monitor, Packet, Reception, SEQUENCE_MASK, Scheme,
    Stage, Transmitter,
};

/// The SNR that is reported is the mean over about this many cells.
const SNR_MEMORY: f64 = 30_000.0;
/// A header is the peer's if its sequence number is within this of the last that was.
const PEER_SEQUENCES: u32 = 1 << 12;

/// Training frames that share the link's turns.
pub(crate) enum TrainingFrames {
    None,
    /// Batches of bursts to send. The last burst of each yields.
    Send(Receiver<Vec<Complex32>>),
    /// Where received ones go, if there is room.
    Receive(Sender<Equalized>),
}

#[derive(Clone, Copy, Debug, Default, Serialize)]
pub(crate) struct LinkCounts {
    pub frames_sent: u64,
    pub frames_delivered: u64,
    /// Frames with data that the other end did not get, whose bytes went again.
    pub frames_lost: u64,
    pub turns: u64,
}

/// A station's settings.
#[derive(Clone)]
pub(crate) struct StationConfig {
    pub reception: Reception,
    /// The scheme for all data, in place of rate control.
    pub fixed: Option<Scheme>,
    pub timing: Timing,
    /// Samples a second.
    pub rate: f64,
    pub back_off_db: f64,
}

pub(crate) struct Station {
    pub session: Session,
    pub training: TrainingFrames,
    pub counts: LinkCounts,
    rate_control: RateControl,
    turns: Turns,
    transmitters: Vec<Transmitter>,
    decoder: FrameDecoder,
    rate: f64,
    /// The next frame's sender and sequence number. A relay takes a repeated pair for its own echo.
    identity: (u8, u32),
    /// The peer's SNR here in dB, and the cells that it rests on.
    measured: (f64, f64),
    /// The sender and sequence number of the peer's last frame, by which one that fails is known.
    peer_identity: Option<(u8, u32)>,
    /// How long the most robust frame without data lasts, in seconds.
    hello_seconds: f64,
    monitor: Monitor,
}

impl Station {
    /// `seed` must differ between the ends.
    pub fn new(
        session: Session,
        config: &StationConfig,
        seed: u32,
        monitor: &Monitor,
    ) -> Result<Self> {
        let StationConfig { reception, timing, rate, back_off_db, .. } = config;
        let rate_control = RateControl::new(reception.numerology, config.fixed.clone())?;
        let hello_seconds =
            rate_control.table[0].scheme.burst_samples(MIN_FRAME_BYTES)? as f64 / rate;
        Ok(Self {
            session,
            training: TrainingFrames::None,
            counts: LinkCounts::default(),
            turns: Turns::new(*timing, seed.into()),
            transmitters: rate_control
                .table
                .iter()
                .map(|mcs| Transmitter::new(&mcs.scheme, *back_off_db))
                .collect(),
            decoder: FrameDecoder::new(reception, monitor),
            rate_control,
            rate: *rate,
            identity: ((seed >> 24) as u8, seed),
            measured: (0.0, 0.0),
            peer_identity: None,
            hello_seconds,
            monitor: monitor.clone(),
        })
    }

    /// Takes the timing of the radio that it has been given.
    pub fn retime(&mut self, timing: Timing) {
        self.turns = Turns::new(timing, self.identity.1.into());
    }

    /// The scheme that data goes in now, and the Es/N0 that the other end reports.
    pub fn scheme(&self) -> (String, Option<f64>) {
        (
            self.rate_control.table[self.rate_control.for_data()].scheme.name(),
            self.rate_control.snr_db(),
        )
    }

    /// Whether the peer cannot read the version 2 frames that the user chose.
    pub fn falls_back(&self) -> bool {
        self.session.arq.is_connected() && self.rate_control.falls_back()
    }

    fn is_from_peer(&self, frame: &Captured) -> bool {
        let header = frame.header;
        let follows = |(sender, last): (u8, u32)| {
            let distance = header.sequence.wrapping_sub(last).wrapping_add(PEER_SEQUENCES);
            header.sender == sender && distance & SEQUENCE_MASK < 2 * PEER_SEQUENCES
        };
        self.session.arq.peer().is_some() && self.peer_identity.is_some_and(follows)
    }

    /// Takes a frame that has just ended.
    pub fn hear(&mut self, frame: &Captured, now: f64) {
        let header = frame.header;
        if self.monitor.is_echo(&header) {
            self.turns.heard_echo(now);
            return;
        }
        let mut from_peer = self.is_from_peer(frame);
        let frame = self.decoder.equalize(frame);
        if header.kind == Kind::LINK {
            from_peer = self.receive(frame, from_peer, now);
        } else if let TrainingFrames::Receive(training) = &self.training {
            from_peer = true;
            // Messages that were sent before this frame must reach the trainer before it does.
            self.session.pump(now);
            drop(training.try_send(frame));
        }
        self.turns.heard(now, header.yields);
        if !from_peer || self.session.arq.contends() {
            self.turns.contend(now);
        }
    }

    fn measure(&mut self, snr_db: f64, cells: f64) {
        let (mean, weight) = &mut self.measured;
        // A jump of several dB is no scatter, and what came before it no longer counts.
        *weight = cells + if (snr_db - *mean).abs() > 2.0 { 0.0 } else { weight.min(SNR_MEMORY) };
        *mean += (snr_db - *mean) * cells / weight.max(1.0);
    }

    /// Returns whether the frame is the peer's. If its payload does not tell, `by_header` stands.
    fn receive(&mut self, frame: Equalized, by_header: bool, now: f64) -> bool {
        let header = frame.header;
        let snr_db = frame.quality.snr_db;
        let cells = frame.symbols.len() as f64;
        let peer = self.session.arq.peer();
        let packet = self.decoder.decode_equalized(frame);
        let heard =
            packet.map_or(RxEvent::Nothing, |packet| self.session.receive(&packet.payload, now));
        if self.session.arq.peer() != peer {
            self.measured = (0.0, 0.0);
            self.peer_identity = None;
        }
        let from_peer = match heard {
            RxEvent::Peer { info, statuses, .. } => {
                self.peer_identity = Some((header.sender, header.sequence));
                self.counts.frames_delivered += 1;
                self.counts.frames_lost +=
                    statuses.iter().filter(|status| !status.delivered).count() as u64;
                self.turns.peer = info;
                self.rate_control.peer_reads_version_2 = info.reads_version_2;
                self.session.slack = 6.0 * self.turns.delays() + 4.0 * self.hello_seconds;
                // What an outage or a collision took says nothing about the rate.
                let was_silent = self.turns.answered(now);
                self.rate_control.update(info.snr_db, if was_silent { &[] } else { &statuses });
                true
            }
            RxEvent::Stranger | RxEvent::OtherNetwork | RxEvent::Newcomer(_) => {
                self.turns.note_neighbour(now);
                false
            }
            RxEvent::Nothing | RxEvent::Failure { .. } => by_header && self.peer_identity.is_some(),
        };
        if from_peer {
            self.measure(snr_db, cells);
        }
        from_peer
    }

    fn frame(&mut self, mcs: usize, payload: Vec<u8>, yields: bool) -> Result<Vec<Complex32>> {
        let (sender, sequence) = self.identity;
        self.identity.1 = sequence.wrapping_add(1);
        self.counts.frames_sent += 1;
        self.monitor.note_sent(sender, sequence, matches!(self.training, TrainingFrames::Send(_)));
        let burst = self.transmitters[mcs].process(Packet {
            sender,
            sequence,
            payload,
            kind: Kind::LINK,
            yields,
        })?;
        Ok(burst.map(|burst| burst.samples).unwrap_or_default())
    }

    /// The samples to send now, if it is our turn and there is something to say. `busy` tells that
    /// a frame is on the air.
    pub fn turn(&mut self, now: f64, busy: bool) -> Result<Option<Vec<Complex32>>> {
        let waiting =
            matches!(&self.training, TrainingFrames::Send(batches) if !batches.is_empty());
        self.session.pump(now);
        let Some(permit) = self.turns.permit(now, busy, &self.session.arq, waiting) else {
            return Ok(None);
        };
        let mut turn = Vec::new();
        let mcs = self.rate_control.for_data();
        let room = self.turns.slot() * self.rate;
        self.session.round =
            self.turns.round(self.rate_control.table[mcs].frame_samples() / self.rate);
        let info = self.turns.info(now, (self.measured.1 > 0.0).then_some(self.measured.0));
        while permit == Permit::Data && self.session.arq.has_data() && (turn.len() as f64) < room {
            let payload =
                self.session.compose(self.rate_control.table[mcs].capacity, mcs, info, false);
            turn.extend(self.frame(mcs, payload, false)?);
        }
        let training = match &self.training {
            TrainingFrames::Send(batches)
                if waiting && permit == Permit::Data && !self.session.arq.has_data() =>
            {
                batches.try_recv().ok()
            }
            _ => None,
        };
        // A short, robust frame ends the turn, so that its acknowledgements outlive a bad guess of the rate.
        let asks = permit == Permit::Probe || self.turns.is_idle_too_long(now);
        let control = if info.unanswered || self.turns.peer.unanswered {
            0
        } else {
            self.rate_control.for_control()
        };
        let payload = self.session.compose(0, control, info, asks);
        turn.extend(self.frame(control, payload, training.is_none())?);
        turn.extend(training.into_iter().flatten());
        self.turns.sent(
            now,
            turn.len() as f64 / self.rate,
            asks || self.session.arq.needs_answer(),
        );
        self.counts.turns += 1;
        Ok(Some(turn))
    }
}
