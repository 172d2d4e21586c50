//! Joins a link's MAC to a PHY: frames that were heard go in, and a turn's samples come out.

use crossbeam_channel::{Receiver, Sender, never};

use super::link_prober::Prober;
use crate::base::error::Result;
use crate::base::pool;
use crate::blocks::each_of;
use crate::link::{
    Carrier, Interest, Learnt, ModemChange, Reading, RxReport, Session, Station, StationConfig,
    TrainingRole, Tutor, TxRequest,
};
use crate::phy::{
    Burst, Captured, Copies, Crew, DistortionMeter, Equalized, FrameReceiver, Kind, Monitor,
    Reception, Scheme, Stage, Transmitter,
};
use crate::radio::Transmission;

/// The peer's frames that failed are kept up to this number, unless the user has told of a relay, which may be slow.
const HELD_FRAMES: usize = 256;

/// The settings of both layers.
#[derive(Clone)]
pub(super) struct EndConfig {
    pub station: StationConfig,
    pub reception: Reception,
    pub back_off_db: f64,
}

/// A frame on its way to the station.
struct Hearing {
    /// When it ended, in seconds.
    time: f64,
    interest: Interest,
    /// Once it has been decoded.
    heard: Option<(RxReport, Equalized)>,
}

impl Hearing {
    fn decode(receiver: &mut FrameReceiver, frame: &Captured, own: &mut Self) {
        let (header, interest) = (frame.header, own.interest);
        if header.kind == Kind::STATION {
            return drop(receiver.receive(frame));
        } else if interest == Interest::Echo {
            return;
        }
        let mut reading = Reading::default();
        let outcome = receiver.receive_if(frame, |frame| {
            reading = Reading::of(frame);
            interest != Interest::Measure
        });
        let reading = reading.sounded(receiver.sounding(&header));
        let observation =
            (interest == Interest::Observe).then(|| receiver.observe(&outcome, frame)).flatten();
        let packet = outcome.passed.map(|(packet, _)| packet);
        own.heard = Some((RxReport { header, reading, packet, observation }, outcome.frame));
    }
}

pub(super) struct LinkEnd {
    pub station: Station,
    receivers: Crew,
    /// The frames that have not been decoded yet, and the longest that they may wait, in seconds.
    waiting: Vec<(Captured, Hearing)>,
    longest_wait: f64,
    transmitter: Transmitter,
    requests: Vec<TxRequest>,
    /// Batches of training frames to send, each ending in one that yields, and the one that waits for a turn.
    batches: Receiver<Transmission>,
    batch: Option<Transmission>,
    /// Where received training frames go, if there is room.
    trainer: Option<Sender<Equalized>>,
    /// For its own amplifier, if it learns that, and for the other end's.
    prober: Option<Prober>,
    meter: DistortionMeter,
}

impl LinkEnd {
    /// `seed` must differ between the ends. With a `tutor` it learns.
    pub fn new(
        session: Session,
        config: &EndConfig,
        seed: u32,
        tutor: Option<Box<dyn Tutor>>,
        monitor: &Monitor,
    ) -> Result<Self> {
        let EndConfig { station, reception, back_off_db } = config;
        // Beside a relay, a whole turn's direct copies may wait for the relayed ones.
        let copies = match station.timing.relay_guard {
            Some(_) => Copies::default(),
            None => Copies::of_at_most(HELD_FRAMES),
        };
        let any_scheme = Scheme::choose(None, None, None, station.numerology)?;
        Ok(Self {
            station: Station::new(session, station, seed, tutor)?,
            receivers: Crew::new(&copies, reception, monitor),
            waiting: Vec::new(),
            longest_wait: Crew::MOST_SAMPLES as f64 / station.rate,
            transmitter: Transmitter::new(&any_scheme, *back_off_db),
            requests: Vec::new(),
            batches: never(),
            batch: None,
            trainer: None,
            prober: None,
            meter: DistortionMeter::default(),
        })
    }

    /// From now on it learns its amplifier, if there is a `prober`.
    pub fn probe_with(&mut self, prober: Option<Prober>) {
        if prober.is_some() {
            self.station.leave_power_alone();
        }
        self.prober = prober;
    }

    /// What it has learnt, if it learns.
    pub fn learnt(&self) -> Option<Learnt> {
        let request = self.prober.as_ref().map(|prober| &prober.request);
        let (back_off_db, aclr_db) =
            (request.map(|own| own.back_off_db), request.and_then(|own| own.aclr_db));
        self.station.learnt().map(|learnt| Learnt { back_off_db, aclr_db, ..learnt })
    }

    /// From now on, each of the `batches` of training frames ends one of its turns.
    pub fn send_training(&mut self, batches: Receiver<Transmission>) {
        (self.batches, self.station.training) = (batches, TrainingRole::Sends);
    }

    /// From now on, the other end's training frames go to a `trainer`.
    pub fn receive_training(&mut self, trainer: Sender<Equalized>) {
        (self.trainer, self.station.training) = (Some(trainer), TrainingRole::Receives);
    }

    /// Takes the `frames` that have just ended. While it `is_behind` its radio, they gather, to be decoded side by side.
    /// Returns whether the station has heard them all.
    pub fn hear(&mut self, frames: Vec<Captured>, now: f64, is_behind: bool) -> bool {
        each_of(frames, |frame| {
            let interest = self.station.interest(&frame.header);
            self.waiting.push((frame, Hearing { time: now, interest, heard: None }));
            if !is_behind {
                self.catch_up();
            }
        });
        let may_wait = |(_, first): &(_, Hearing)| now - first.time < self.longest_wait;
        if !(is_behind && self.waiting.first().is_some_and(may_wait)) {
            self.catch_up();
        }
        self.waiting.is_empty()
    }

    /// Decodes the frames that wait, and gives them to the station in their order.
    fn catch_up(&mut self) {
        let mut waiting = std::mem::take(&mut self.waiting);
        self.receivers.receive(&mut waiting, Hearing::decode);
        for (frame, Hearing { time, interest, heard }) in waiting.drain(..) {
            match heard {
                Some((report, symbols)) => self.report(report, symbols, time),
                None if interest == Interest::Echo && frame.header.kind != Kind::STATION => {
                    self.station.hear_echo(&frame.header, frame.is_relayed, time)
                }
                None => {}
            }
            frame.recycle();
        }
        self.waiting = waiting;
    }

    fn report(&mut self, mut report: RxReport, symbols: Equalized, now: f64) {
        let header = report.header;
        // Another copy of it may have waited with it.
        if self.station.interest(&header) == Interest::Measure {
            (report.packet, report.observation) = (None, None);
        }
        if let Some(ModemChange { add, remove }) = self.station.hear(report, now) {
            for receiver in self.receivers.all() {
                remove.iter().for_each(|&id| receiver.remove_modem(id));
                receiver.insert_modem(add.clone());
            }
        }
        if self.trainer.is_none() && self.station.is_from_peer(&header) {
            let reports = self.meter.hear(&symbols).into_iter();
            reports.for_each(|report| self.station.report_distortion(&report));
        }
        match self.trainer.as_ref().filter(|_| header.kind == Kind::TRAINING) {
            Some(trainer) => drop(trainer.try_send(symbols)),
            None => symbols.recycle(),
        }
    }

    /// The samples to send now, if there are any. `is_busy` tells that a frame is on the air.
    pub fn turn(&mut self, now: f64, is_busy: bool) -> Result<Option<Transmission>> {
        self.batch = self.batch.take().or_else(|| self.batches.try_recv().ok());
        self.prober
            .iter_mut()
            .for_each(|prober| prober.update(self.station.take_distortion(), now));
        let due = || self.prober.iter().flat_map(|prober| prober.due(now));
        let probes = due().next().map(|probe| (due().count(), probe.samples()));
        let carrier = Carrier {
            is_busy,
            training: self.batch.as_ref().map(|batch| batch.samples.len()),
            probes,
        };
        let receiver = self.receivers.first();
        let shortfall = |identity, snr| receiver.shortfall(identity, snr);
        let Some(turn) = self.station.turn(now, carrier, shortfall, &mut self.requests)? else {
            return Ok(None);
        };
        let (mut all, mut last_gain) = (Burst::default(), 1.0);
        let mut append = |burst: Option<Burst>, gain: f32| {
            let burst = burst.map(|burst| if gain < 1.0 { burst.scaled(gain) } else { burst });
            all = burst.into_iter().fold(std::mem::take(&mut all), Burst::joined);
        };
        if let Some((prober, (identity, count))) = self.prober.as_mut().zip(turn.probes) {
            prober.due(now).take(count).for_each(|probe| {
                append(
                    self.transmitter.frame(probe.frame(identity, false)),
                    prober.request.round.gain(),
                )
            });
            prober.note_sent(count, now);
        }
        for TxRequest { scheme, packet, repeat, gain } in self.requests.drain(..) {
            if gain != last_gain {
                append(self.transmitter.flush()?, std::mem::replace(&mut last_gain, gain));
            }
            let mut frame = self.transmitter.map(&scheme, packet)?;
            if let Some((parts, sequence)) = repeat {
                let repeat = frame.repeat(parts, sequence, scheme.numerology);
                pool::recycle(std::mem::replace(&mut frame, repeat).symbols);
            }
            append(self.transmitter.frame(frame), gain);
        }
        append(self.transmitter.flush()?, last_gain);
        let mut waveform = self.prober.as_ref().map(Prober::waveform);
        if let Some(batch) = self.batch.take_if(|_| turn.ends_in_training) {
            all = all.joined(Burst { samples: batch.samples, ..Burst::default() });
            waveform = batch.waveform;
        }
        Ok(Some(Transmission { waveform, second: all.second, ..Transmission::new(all.samples) }))
    }
}
