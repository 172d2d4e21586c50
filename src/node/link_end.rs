//! Joins a link's MAC to a PHY: frames that were heard go in, and a turn's samples come out.

use crossbeam_channel::{Receiver, Sender, never};
use num_complex::Complex32;

use crate::base::error::Result;
use crate::base::pool;
use crate::link::{
    Carrier, Interest, ModemChange, Reading, RxReport, Session, Station, StationConfig,
    TrainingRole, Tutor, TxRequest,
};
use crate::phy::{
    Burst, Captured, Copies, Equalized, FrameReceiver, Kind, Monitor, Reception, Scheme, Stage,
    Transmitter,
};

/// The peer's frames that failed are kept up to this number, unless a relay may repeat them.
const HELD_FRAMES: usize = 128;

/// The settings of both layers.
#[derive(Clone)]
pub(super) struct EndConfig {
    pub station: StationConfig,
    pub reception: Reception,
    pub back_off_db: f64,
}

pub(super) struct LinkEnd {
    pub station: Station,
    receiver: FrameReceiver,
    transmitter: Transmitter,
    requests: Vec<TxRequest>,
    /// Batches of training frames to send, each ending in one that yields, and the one that waits for a turn.
    batches: Receiver<Vec<Complex32>>,
    batch: Option<Vec<Complex32>>,
    /// Where received training frames go, if there is room.
    trainer: Option<Sender<Equalized>>,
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
            receiver: FrameReceiver::sharing(copies, reception, monitor),
            transmitter: Transmitter::new(&any_scheme, *back_off_db),
            requests: Vec::new(),
            batches: never(),
            batch: None,
            trainer: None,
        })
    }

    /// From now on, each of the `batches` of training frames ends one of its turns.
    pub fn send_training(&mut self, batches: Receiver<Vec<Complex32>>) {
        (self.batches, self.station.training) = (batches, TrainingRole::Sends);
    }

    /// From now on, the other end's training frames go to a `trainer`.
    pub fn receive_training(&mut self, trainer: Sender<Equalized>) {
        (self.trainer, self.station.training) = (Some(trainer), TrainingRole::Receives);
    }

    /// Takes a frame that has just ended.
    pub fn hear(&mut self, frame: &Captured, now: f64) {
        let header = frame.header;
        let interest = self.station.screen(&header, now);
        if interest == Interest::Echo {
            return;
        }
        let mut reading = Reading::default();
        let outcome = self.receiver.receive_if(frame, |frame| {
            reading = Reading::of(frame);
            interest != Interest::Measure
        });
        let reading = reading.sounded(self.receiver.sounding(&header));
        let observation =
            (interest == Interest::Observe).then(|| self.receiver.observe(&outcome, frame));
        let packet = outcome.passed.map(|(packet, _)| packet);
        let report = RxReport { header, reading, packet, observation: observation.flatten() };
        if let Some(ModemChange { add, remove }) = self.station.hear(report, now) {
            remove.into_iter().for_each(|id| self.receiver.remove_modem(id));
            self.receiver.insert_modem(add);
        }
        match self.trainer.as_ref().filter(|_| header.kind == Kind::TRAINING) {
            Some(trainer) => drop(trainer.try_send(outcome.frame)),
            None => outcome.frame.recycle(),
        }
    }

    /// The samples to send now, if there are any. `is_busy` tells that a frame is on the air.
    pub fn turn(&mut self, now: f64, is_busy: bool) -> Result<Option<Vec<Complex32>>> {
        self.batch = self.batch.take().or_else(|| self.batches.try_recv().ok());
        let carrier = Carrier { is_busy, training: self.batch.as_ref().map(Vec::len) };
        let shortfall = |identity, snr| self.receiver.shortfall(identity, snr);
        let Some(turn) = self.station.turn(now, carrier, shortfall, &mut self.requests)? else {
            return Ok(None);
        };
        let (mut samples, mut last_gain) = (Vec::new(), 1.0);
        let mut append = |burst: Option<Burst>, gain: f32| {
            let burst = burst.map(|burst| if gain < 1.0 { burst.scaled(gain) } else { burst });
            burst.into_iter().for_each(|burst| pool::append(&mut samples, burst.samples));
        };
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
        pool::append(
            &mut samples,
            self.batch.take_if(|_| turn.ends_in_training).unwrap_or_default(),
        );
        Ok(Some(samples))
    }
}
