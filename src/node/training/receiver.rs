//! The receiver of a training run: it trains the demapper, and reports on each frame.

use std::collections::VecDeque;
use std::ops::ControlFlow;
use std::time::Instant;

use crossbeam_channel::{Receiver, bounded, never};

use super::run::{Event, POLL, REPORT_TIMEOUT, Saver, Training};
use crate::base::error::{Error, Result};
use crate::base::pool;
use crate::blocks::Listener;
use crate::learn::online::{Checkpoint, Head, MeanBmi, Message, RxTrainer};
use crate::model::AmplifierFile;
use crate::node::feedback::{Callers, Connection};
use crate::node::graph::Run;
use crate::node::receiver::{capture, equalizing};
use crate::node::shared_radio::Shared;
use crate::node::timer::{AirClock, Timer};
use crate::phy::{DistortionMeter, Equalized};
use crate::radio::RxStream;

/// Frames that may wait for the training: both copies of several batches.
const WAITING_FRAMES: usize = 128;

impl Training<'_> {
    /// Frames are found and equalised by a flowgraph, which drops them rather than wait for the training.
    pub fn receiver(
        self,
        rx_trainer: RxTrainer,
        radio: RxStream,
        callers: &Callers,
        checkpoint: &Checkpoint,
    ) -> Result<()> {
        let stop = self.stop;
        let listener = Listener::new(self.numerology, self.monitor, stop);
        let clock = AirClock::of(&radio, self.monitor);
        let (found, frames) = bounded(WAITING_FRAMES);
        let sink = equalizing(&listener, move |frame| {
            drop(found.try_send(frame));
            ControlFlow::Continue(())
        });
        std::thread::scope(|scope| {
            scope.spawn(pool::sharing(move || {
                stop.check(capture(radio, listener, sink, &Run::quiet(stop)))
            }));
            let outcome = Server::new(self, rx_trainer, frames, &clock).run(callers, checkpoint);
            stop.request();
            outcome
        })
    }

    /// The receiver beside a link, which finds its frames and carries its feedback.
    pub fn receiver_beside(
        self,
        rx_trainer: RxTrainer,
        shared: Shared,
        checkpoint: &Checkpoint,
    ) -> Result<()> {
        Server::new(self, rx_trainer, shared.frames, &shared.clock).run(&shared.callers, checkpoint)
    }
}

/// A batch, with a relay's copy of each frame.
const MOST_UNCLAIMED: usize = 24;

struct Server<'a> {
    training: Training<'a>,
    trainer: RxTrainer,
    frames: Receiver<Equalized>,
    peer: Option<Connection>,
    /// It runs from the peer's last message.
    silence: Timer,
    /// The peer says when its frames have had their time, and they wait until then.
    is_stepped: bool,
    /// One that came out of `frames` before the peer had told of it.
    early: Option<Equalized>,
    /// The latest that came before any points. A long hello takes several turns on the air, and a batch may overtake it.
    unclaimed: VecDeque<Equalized>,
    shown: MeanBmi,
    /// For a peer that learns its amplifier.
    meter: Option<DistortionMeter>,
    has_predistorter: bool,
}

impl<'a> Server<'a> {
    fn new(
        training: Training<'a>,
        trainer: RxTrainer,
        frames: Receiver<Equalized>,
        clock: &AirClock,
    ) -> Self {
        Self {
            training,
            trainer,
            frames,
            peer: None,
            silence: clock.timer(),
            is_stepped: false,
            early: None,
            unclaimed: VecDeque::new(),
            shown: MeanBmi::default(),
            meter: None,
            has_predistorter: false,
        }
    }

    fn run(mut self, callers: &Callers, checkpoint: &Checkpoint) -> Result<()> {
        self.serve(callers, checkpoint)
            .or_else(|error| self.trainer.save(checkpoint).and(Err(error)))
    }

    fn serve(&mut self, callers: &Callers, checkpoint: &Checkpoint) -> Result<()> {
        let stop = self.training.stop;
        let ended = |what: &str| stop.outcome().err().unwrap_or(Error::Run(what.into()));
        let mut saver = Saver(Instant::now());
        while !self.trainer.done && !self.has_predistorter {
            stop.outcome()?;
            let has_begun = self.trainer.progress().is_some() || self.meter.is_some();
            if has_begun && self.silence.elapsed() > self.training.timeout {
                // With the result saved, all that is missing is the transmitter's goodbye.
                let remedy = "the transmitter has gone; start both ends again with --resume";
                return self.trainer.result.as_ref().map(drop).ok_or(Error::Run(remedy.into()));
            }
            let incoming = self.peer.as_ref().map_or_else(never, |peer| peer.incoming.clone());
            let frames = if self.is_stepped { never() } else { self.frames.clone() };
            // Messages go first, as a batch's points are announced before its frames.
            crossbeam_channel::select_biased! {
                recv(incoming) -> bytes => match bytes {
                    Ok(bytes) => self.take_message(&bytes)?,
                    Err(_) => self.connect(None),
                },
                recv(callers) -> caller => match caller.map_err(|_| ended("the feedback link has ended"))? {
                    Ok(_) if self.peer.is_some() && self.silence.elapsed() < REPORT_TIMEOUT => {
                        self.turn_away("another transmitter is connected")?
                    }
                    Ok(caller) => self.connect(Some(caller)),
                    Err(why) => self.turn_away(&why.to_string())?,
                },
                recv(frames) -> frame => {
                    self.take_frame(frame.map_err(|_| ended("the samples ended before the training did"))?)?
                },
                default(POLL) => {}
            }
            saver.tick(|| self.trainer.save(checkpoint))?;
        }
        Ok(())
    }

    fn connect(&mut self, peer: Option<Connection>) {
        (self.peer, self.is_stepped, self.early) = (peer, false, None);
    }

    fn turn_away(&mut self, why: &str) -> Result<()> {
        (self.training.tell)(Event::Notice(format!("a peer was turned away: {why}")))
    }

    fn send(&mut self, message: &Message) {
        self.peer.iter_mut().for_each(|peer| peer.send(&message.to_bytes()));
    }

    fn take_message(&mut self, bytes: &[u8]) -> Result<()> {
        let message = Message::from_bytes(bytes);
        let head = message.as_ref().ok().map(|message| &message.head);
        let is_hello = matches!(head, Some(Head::Hello { .. }));
        match head {
            Some(&Head::Sent { frames }) => return self.take_frames_before(frames),
            Some(Head::Hello { lock_step: true, .. }) => self.send(&Head::Ready.into()),
            Some(Head::Amplifier) => {
                self.meter = Some(DistortionMeter::default());
                self.silence.restart();
                self.send(&Head::Ready.into());
                return Ok(());
            }
            Some(Head::Predistorter) if self.meter.is_some() => {
                return self
                    .take_predistorter(&message.map(|message| message.body).unwrap_or_default());
            }
            _ => {}
        }
        let answer = match message.and_then(|message| self.trainer.handle(message)) {
            Ok(answer) => answer,
            Err(why) => {
                self.connect(None);
                return self.turn_away(&format!("a message is malformed: {why}"));
            }
        };
        self.silence.restart();
        if let Some(start) = self.trainer.start().filter(|_| is_hello) {
            (self.training.tell)(Event::Start(start))?;
        }
        if self.trainer.has_points() {
            std::mem::take(&mut self.unclaimed)
                .into_iter()
                .try_for_each(|frame| self.take_frame(frame))?;
        }
        if let Some((answer, (verdict, model))) = answer.zip(self.trainer.result.as_ref()) {
            (self.training.tell)(Event::Result(*verdict, model))?;
            self.send(&answer);
        }
        Ok(())
    }

    fn take_predistorter(&mut self, bytes: &[u8]) -> Result<()> {
        let Ok(file) = AmplifierFile::from_bytes(bytes) else {
            return self.turn_away("its predistorter is malformed");
        };
        (self.training.tell)(Event::Predistorter(&file))?;
        self.send(&Head::Done.into());
        self.has_predistorter = true;
        Ok(())
    }

    /// Takes the frames that have come with numbers below `end`, and says so.
    fn take_frames_before(&mut self, end: u32) -> Result<()> {
        self.is_stepped = true;
        while let Some(frame) = self.early.take().or_else(|| self.frames.try_recv().ok()) {
            if self.trainer.probe_of(&frame).is_some_and(|probe| probe.number >= end) {
                self.early = Some(frame);
                break;
            }
            self.take_frame(frame)?;
        }
        self.silence.restart();
        self.send(&Head::Ready.into());
        Ok(())
    }

    fn take_frame(&mut self, frame: Equalized) -> Result<()> {
        if let Some(report) = self.meter.as_mut().and_then(|meter| meter.hear(&frame)) {
            self.send(&Message { head: Head::Distortion, body: report.to_bytes() });
            self.silence.restart();
            return (self.training.tell)(Event::Heard(&report));
        }
        if !self.trainer.has_points() {
            self.unclaimed.drain(..self.unclaimed.len().saturating_sub(MOST_UNCLAIMED - 1));
            self.unclaimed.push_back(frame);
            return Ok(());
        }
        let mut plain = Vec::new();
        self.trainer.receive(frame, |report| {
            self.peer.iter_mut().for_each(|peer| peer.send(&report.to_bytes()));
            plain.extend(report.body.is_empty().then_some(report.head));
        })?;
        for head in plain {
            if let (Head::Report { snr_db, bmi, copy, .. }, Some(progress)) =
                (head, self.trainer.progress())
            {
                self.shown.add(bmi, snr_db);
                (self.training.tell)(Event::Frame(progress, self.shown, copy))?;
            }
        }
        Ok(())
    }
}
