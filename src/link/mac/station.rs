//! One end of a link: frames in, and a turn's samples out. It has no radio and no clock of its own.

mod sending;

use crossbeam_channel::{Receiver, Sender};
use num_complex::Complex32;
use serde::Serialize;

use super::meter::{Meter, Reading};
use super::turns::{Timing, Turns};
use crate::base::error::Result;
use crate::link::Session;
use crate::link::arq::{MIN_FRAME_BYTES, Options, RxEvent, StationInfo, TxStatus};
use crate::link::harq::Harq;
use crate::link::learning::{Learning, Learnt, Tutor};
use crate::link::rate_control::RateControl;
use crate::ofdm::Numerology;
use crate::phy::{
    Captured, Copies, Equalized, FrameDecoder, Kind, Monitor, Reception, SEQUENCE_MASK, Scheme,
    Transmitter,
};

/// The peer's frames that failed are kept up to this number.
const HELD_FRAMES: usize = 128;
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
    /// Those of the frames sent that repeated a part of a lost one.
    pub frames_repeated: u64,
    pub turns: u64,
}

/// A station's settings.
#[derive(Clone)]
pub(crate) struct StationConfig {
    pub reception: Reception,
    /// The scheme for all data, in place of rate control.
    pub fixed: Option<Scheme>,
    /// Schemes that rate control may choose besides its own.
    pub offered: Vec<Scheme>,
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
    harq: Harq,
    learning: Option<Learning>,
    transmitter: Transmitter,
    decoder: FrameDecoder,
    numerology: Numerology,
    /// The fingerprints of the model files that it can read.
    models: Vec<u32>,
    rate: f64,
    /// The next frame's sender and sequence number. A relay takes a repeated pair for its own echo.
    identity: (u8, u32),
    meter: Meter,
    /// The sender and sequence number of the peer's last frame, by which one that fails is known.
    peer_identity: Option<(u8, u32)>,
    /// How long the most robust frame without data lasts, in seconds.
    hello_seconds: f64,
    monitor: Monitor,
}

impl Station {
    /// `seed` must differ between the ends. With a `tutor` it learns.
    pub fn new(
        session: Session,
        config: &StationConfig,
        seed: u32,
        tutor: Option<Box<dyn Tutor>>,
        monitor: &Monitor,
    ) -> Result<Self> {
        let StationConfig { reception, timing, rate, back_off_db, .. } = config;
        let rate_control =
            RateControl::new(reception.numerology, config.fixed.clone(), &config.offered)?;
        let mut decoder = FrameDecoder::new(reception, monitor);
        // Beside a relay, a whole turn's direct copies may wait for the relayed ones.
        if timing.relay_guard.is_none() {
            decoder.copies = Copies::of_at_most(HELD_FRAMES);
        }
        let hello_seconds =
            rate_control.table[0].scheme.burst_samples(MIN_FRAME_BYTES)? as f64 / rate;
        Ok(Self {
            session,
            training: TrainingFrames::None,
            counts: LinkCounts::default(),
            turns: Turns::new(*timing, seed.into()),
            harq: Harq::default(),
            learning: tutor.map(|tutor| Learning::new(tutor, &mut decoder, reception.numerology)),
            transmitter: Transmitter::new(&rate_control.table[0].scheme, *back_off_db),
            decoder,
            numerology: reception.numerology,
            models: config.offered.iter().map(|scheme| scheme.modem.id()).collect(),
            rate_control,
            rate: *rate,
            identity: ((seed >> 24) as u8, seed),
            meter: Meter::default(),
            peer_identity: None,
            hello_seconds,
            monitor: monitor.clone(),
        })
    }

    /// See [`RateControl::prepare`].
    pub fn prepare(&self) {
        self.rate_control.prepare();
    }

    /// Takes the timing of the radio that it has been given.
    pub fn retime(&mut self, timing: Timing) {
        self.turns = Turns::new(timing, self.identity.1.into());
    }

    /// The scheme that data goes in now, and the Es/N0 that the other end reports.
    pub fn scheme(&self) -> (String, Option<f64>) {
        (
            self.rate_control.table[self.rate_control.for_data(0.0, 0.0)].scheme.name(),
            self.turns.peer.snr_db,
        )
    }

    /// What it has learnt, if it learns.
    pub fn learnt(&self) -> Option<Learnt> {
        self.learning.as_ref().map(Learning::learnt)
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
        if [Kind::LINK, Kind::REPEAT].contains(&header.kind) {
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

    /// Returns whether the frame is the peer's. If its payload does not tell, `by_header` stands.
    fn receive(&mut self, frame: Equalized, by_header: bool, now: f64) -> bool {
        let header = frame.header;
        let reading = Reading::of(&frame);
        let peer = self.session.arq.peer();
        if by_header && self.meter.is_delivered(header.sequence) {
            self.meter.add(header.sequence, reading, true);
            self.decoder.keep_buffers(frame);
            return true;
        }
        let packet = self.decoder.decode_equalized(frame);
        let heard = match &packet {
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
            RxEvent::Stranger | RxEvent::OtherNetwork | RxEvent::Newcomer(_) => {
                self.turns.note_neighbour(now);
                false
            }
            RxEvent::Nothing | RxEvent::Failure { .. } => by_header && self.peer_identity.is_some(),
        };
        if from_peer {
            self.meter.add(header.sequence, reading, packet.is_some());
            self.harq.note_heard(header.sequence, packet.is_none().then(|| header.original()));
        }
        packet.into_iter().for_each(|packet| self.decoder.recycle(packet));
        if let Some(learning) = &mut self.learning {
            learning.study(from_peer, &mut self.decoder, &mut self.session.arq);
        }
        from_peer
    }

    /// Forgets all that held for one peer.
    fn lose_peer(&mut self) {
        (self.meter, self.harq, self.peer_identity) = Default::default();
        self.rate_control.lose_peer();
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
        self.session.slack = 6.0 * self.turns.delays() + 4.0 * self.hello_seconds;
        self.harq.resolve(statuses, &options.held);
        self.rate_control.peer_reads_version_2 = info.reads_version_2;
        options.models[..].clone_into(&mut self.rate_control.peer_models);
        // What an outage or a collision took says nothing about the rate.
        let statuses = if self.turns.answered(now) { &[] } else { statuses };
        let snr_db = options.effective_snr_db.or(info.snr_db);
        let mut was_probe = false;
        if let Some(Learning { drive, peer_learns, .. }) = &mut self.learning {
            *peer_learns = options.learns;
            was_probe = drive.is_probing() && !statuses.is_empty();
            statuses
                .first()
                .zip(snr_db)
                .into_iter()
                .for_each(|(first, db)| drive.report(first.number, db));
        }
        if !was_probe {
            self.rate_control.update(snr_db, statuses);
        }
    }
}
