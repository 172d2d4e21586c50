//! Runs the two ends of training over the air: each on its radio, or both on a simulated channel.

use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, RecvTimeoutError, bounded, never};

use super::sender::Pacer;
use super::{Listener, SimulatedLink};
use crate::base::error::{Error, Result};
use crate::base::rng::Rng;
use crate::base::stop::Stop;
use crate::learn::online::{
    Checkpoint, Head, Message, RxTrainer, TrainingStatus, TxTrainer, Verdict,
};
use crate::link::feedback::{Callers, Connection, Endpoint, Refusal};
use crate::model::Learned;
use crate::ofdm::Numerology;
use crate::phy::{Burst, Equalized, Equalizer, Framer, Monitor, Stage};
use crate::radio::Sink;

const CHECKPOINT_EVERY: Duration = Duration::from_secs(2);
/// How long a batch's reports are waited for, besides its time on the air.
const REPORT_PATIENCE: Duration = Duration::from_secs(3);
const POLL: Duration = Duration::from_millis(50);
/// A simulated link gives up after so many batches with no frame.
const SILENT_BATCHES: usize = 20;

/// What a run tells its user.
pub(crate) enum Event<'a> {
    Batch(TrainingStatus),
    /// The pupil's view: its progress from 0 to 1, and the last frame's SNR and BMI.
    Frame(f64, f64, f64),
    Notice(String),
    /// The model must be saved before this returns.
    Result(Verdict, &'a Learned),
}

pub(crate) struct Training<'a> {
    pub numerology: Numerology,
    pub back_off_db: f64,
    /// The share of frames that is thrown away unsent, to rehearse a bad link.
    pub frame_loss: f64,
    /// The longest to go without hearing from the other end.
    pub timeout: Duration,
    pub monitor: &'a Monitor,
    pub stop: &'a Stop,
    pub tell: &'a mut dyn FnMut(Event) -> Result<()>,
}

/// How the transmitter reaches the receiver.
pub(crate) enum Callee {
    Socket(Endpoint),
    Air(Callers),
}

/// Saves now and then.
struct Saver(Instant);

impl Saver {
    fn tick(&mut self, save: impl FnOnce() -> Result<()>) -> Result<()> {
        if self.0.elapsed() > CHECKPOINT_EVERY {
            save()?;
            self.0 = Instant::now();
        }
        Ok(())
    }
}

fn no_frames() -> Error {
    Error::Run("no training frame reaches the receiver; check the link with `tx` and `rx`".into())
}

impl Training<'_> {
    fn bursts(&self, coach: &mut TxTrainer, framer: &mut Framer) -> Result<Vec<Burst>> {
        let mut rng = Rng::stream(coach.course().seed, 3 << 32 | coach.standing().frames_sent);
        let mut exercises = coach.next_batch();
        exercises.retain(|_| f64::from(rng.between(0.0, 1.0)) >= self.frame_loss);
        let count = exercises.len();
        let mut bursts = Vec::new();
        for (i, exercise) in exercises.into_iter().enumerate() {
            let frame = exercise.probe.frame(
                exercise.symbols,
                coach.scheme(),
                i + 1 == count,
                self.numerology,
            );
            bursts.extend(framer.process(frame)?.map(|burst| burst.scaled(exercise.gain)));
        }
        Ok(bursts)
    }

    /// Both ends in turn on one thread, so that a seed repeats exactly.
    pub fn simulate(
        self,
        mut coach: TxTrainer,
        mut pupil: RxTrainer,
        mut link: SimulatedLink,
        [tx, rx]: [&Checkpoint; 2],
    ) -> Result<()> {
        let mut framer = Framer::for_numerology(self.numerology, self.back_off_db);
        let tell = |pupil: &mut RxTrainer, message| pupil.hear(message).map_err(Error::Run);
        tell(&mut pupil, coach.hello())?;
        let mut saver = Saver(Instant::now());
        let mut silent = 0;
        let verdict = loop {
            let save = || coach.save(tx).and_then(|()| pupil.save(rx));
            if self.stop.requested() {
                return save().and(self.stop.outcome());
            }
            saver.tick(save)?;
            tell(&mut pupil, coach.announcement())?;
            for frame in link.carry(self.bursts(&mut coach, &mut framer)?)? {
                pupil.receive(frame, |report| coach.hear(&report));
            }
            silent = if coach.end_batch()? { 0 } else { silent + 1 };
            (self.tell)(Event::Batch(coach.standing()))?;
            match coach.verdict() {
                Some(verdict) => break verdict,
                None if silent > SILENT_BATCHES => return Err(no_frames()),
                None => {}
            }
        };
        tell(&mut pupil, Head::Finish(verdict).into())?;
        pupil
            .result
            .iter()
            .try_for_each(|(verdict, model)| (self.tell)(Event::Result(*verdict, model)))
    }

    /// The transmitter. `guard` is the room that a relay needs after a batch, in samples.
    pub fn coach(
        self,
        mut coach: TxTrainer,
        radio: &mut dyn Sink,
        rate: f64,
        guard: Option<usize>,
        receiver: &Callee,
        checkpoint: &Checkpoint,
    ) -> Result<()> {
        let mut framer = Framer::for_numerology(self.numerology, self.back_off_db);
        let mut saver = Saver(Instant::now());
        let mut last_heard = Instant::now();
        coach.save(checkpoint)?;
        let mut train = || loop {
            let mut peer = self.call(receiver)?;
            peer.send(&coach.hello().to_bytes());
            coach.reconnected();
            let mut connected = true;
            while connected {
                self.stop.outcome()?;
                if last_heard.elapsed() > 2 * self.timeout {
                    return Err(no_frames());
                }
                if let Some(verdict) = coach.verdict() {
                    peer.send(&Message::from(Head::Finish(verdict)).to_bytes());
                    let mut model = None;
                    self.listen(&peer, self.timeout, |message| {
                        model = coach.accept(&message, verdict);
                        model.is_some()
                    });
                    let Some(model) = model else { break };
                    (self.tell)(Event::Result(verdict, &model))?;
                    peer.send(&Message::from(Head::Done).to_bytes());
                    return Ok(());
                }
                peer.send(&coach.announcement().to_bytes());
                let mut pacer = Pacer { gap: 0, guard: guard.unwrap_or(0), owed: 0 };
                let mut samples = 0;
                for burst in self.bursts(&mut coach, &mut framer)? {
                    let mut transmission = pacer.pace(burst);
                    transmission.pause *= usize::from(guard.is_some());
                    samples += transmission.samples.len() + transmission.pause;
                    radio
                        .send(transmission)
                        .or_else(|error| self.stop.outcome().and(Err(error)))?;
                }
                let timeouts =
                    REPORT_PATIENCE + Duration::from_secs_f64(2.0 * samples as f64 / rate);
                connected = self.listen(&peer, timeouts, |message| {
                    coach.hear(&message);
                    coach.is_answered()
                });
                if coach.end_batch()? {
                    last_heard = Instant::now();
                } else {
                    // A cut cable closes no socket, so silence is reason enough to call again.
                    connected = false;
                }
                (self.tell)(Event::Batch(coach.standing()))?;
                saver.tick(|| coach.save(checkpoint))?;
            }
            self.stop.outcome()?;
            (self.tell)(Event::Notice(
                "nothing comes back from the receiver; connecting again".into(),
            ))?;
        };
        train().or_else(|error| coach.save(checkpoint).and(Err(error)))
    }

    fn call(&self, receiver: &Callee) -> Result<Connection> {
        let started = Instant::now();
        loop {
            self.stop.outcome()?;
            std::thread::sleep(POLL);
            let (answer, place, remedy) = match receiver {
                Callee::Socket(endpoint) => {
                    (endpoint.connect(), endpoint.address.to_string(), "the same secret")
                }
                Callee::Air(callers) => {
                    let silence =
                        || Err(std::io::Error::other("nothing answers on the air").into());
                    (
                        callers.try_recv().unwrap_or_else(|_| silence()),
                        "the receiver".into(),
                        "--feedback air",
                    )
                }
            };
            match answer {
                Ok(peer) => return Ok(peer),
                Err(Refusal::Io(_)) if started.elapsed() < self.timeout => {}
                Err(why) => {
                    return Err(Error::Run(format!(
                        "no feedback link to {place}: {why}. Start `train air --role rx` there, with {remedy}."
                    )));
                }
            }
        }
    }

    /// Hands messages to `take` until it is content or time is up. False if the connection is gone.
    fn listen(
        &self,
        peer: &Connection,
        timeouts: Duration,
        mut take: impl FnMut(Message) -> bool,
    ) -> bool {
        let started = Instant::now();
        while started.elapsed() < timeouts && !self.stop.requested() {
            match peer
                .incoming
                .recv_timeout(POLL)
                .map(|bytes| Message::from_bytes(&bytes).map(&mut take))
            {
                Ok(Ok(true)) => break,
                Ok(Ok(false)) | Err(RecvTimeoutError::Timeout) => {}
                Ok(Err(_)) | Err(RecvTimeoutError::Disconnected) => return false,
            }
        }
        true
    }

    /// The receiver. Frames are found and equalised on another thread, which drops them rather than
    /// wait for the training.
    pub fn pupil(
        self,
        pupil: RxTrainer,
        listener: Listener,
        callers: &Callers,
        checkpoint: &Checkpoint,
    ) -> Result<()> {
        let mut equalizer = Equalizer::new(self.numerology, self.monitor);
        let (found, frames) = bounded(64);
        std::thread::scope(|scope| {
            scope.spawn(move || {
                listener
                    .into_frames()
                    .filter_map(|frame| equalizer.process(frame).ok()?)
                    .for_each(|frame| drop(found.try_send(frame)))
            });
            let stop = self.stop;
            let outcome = self.pupil_on(pupil, &frames, callers, checkpoint);
            stop.request();
            outcome
        })
    }

    /// The same for frames that something else finds.
    pub fn pupil_on(
        mut self,
        mut pupil: RxTrainer,
        frames: &Receiver<Equalized>,
        callers: &Callers,
        checkpoint: &Checkpoint,
    ) -> Result<()> {
        self.attend(&mut pupil, frames, callers, checkpoint)
            .or_else(|error| pupil.save(checkpoint).and(Err(error)))
    }

    fn attend(
        &mut self,
        pupil: &mut RxTrainer,
        frames: &Receiver<Equalized>,
        callers: &Callers,
        checkpoint: &Checkpoint,
    ) -> Result<()> {
        let mut peer: Option<Connection> = None;
        let mut saver = Saver(Instant::now());
        let mut last_heard = Instant::now();
        while !pupil.done {
            self.stop.outcome()?;
            if pupil.progress().is_some() && last_heard.elapsed() > self.timeout {
                // With the result saved, all that is missing is the transmitter's goodbye.
                return pupil.result.as_ref().map(drop).ok_or_else(|| {
                    Error::Run(
                        "the transmitter has gone; start both ends again with --resume".into(),
                    )
                });
            }
            let incoming = peer.as_ref().map_or_else(never, |peer| peer.incoming.clone());
            let mut complaint = None;
            // Messages go first, as a batch's points are announced before its frames.
            crossbeam_channel::select_biased! {
                recv(incoming) -> bytes => match bytes.map(|bytes| pupil.hear(Message::from_bytes(&bytes)?)) {
                    Ok(Ok(answer)) => {
                        last_heard = Instant::now();
                        if let Some((answer, (verdict, model))) = answer.zip(pupil.result.as_ref()) {
                            (self.tell)(Event::Result(*verdict, model))?;
                            peer.iter_mut().for_each(|peer| peer.send(&answer.to_bytes()));
                        }
                    }
                    Ok(Err(why)) => (peer, complaint) = (None, Some(format!("a message is malformed: {why}"))),
                    Err(_) => peer = None,
                },
                recv(callers) -> caller => match caller.map_err(|_| self.stop.outcome().err().unwrap_or(Error::Run("the feedback link has ended".into())))? {
                    Ok(_) if peer.is_some() && last_heard.elapsed() < REPORT_PATIENCE => complaint = Some("another transmitter is connected".into()),
                    Ok(caller) => peer = Some(caller),
                    Err(why) => complaint = Some(why.to_string()),
                },
                recv(frames) -> frame => {
                    let frame = frame.map_err(|_| self.stop.outcome().err().unwrap_or(Error::Run("the samples ended before the training did".into())))?;
                    let mut seen = None;
                    pupil.receive(frame, |report| {
                        peer.iter_mut().for_each(|peer| peer.send(&report.to_bytes()));
                        seen = Some(report.head);
                    });
                    if let Some((Head::Report { snr_db, bmi, .. }, progress)) = seen.zip(pupil.progress()) {
                        (self.tell)(Event::Frame(progress, snr_db, bmi))?;
                    }
                },
                default(POLL) => {}
            }
            complaint.map_or(Ok(()), |why| {
                (self.tell)(Event::Notice(format!("a peer was turned away: {why}")))
            })?;
            saver.tick(|| pupil.save(checkpoint))?;
        }
        Ok(())
    }
}
