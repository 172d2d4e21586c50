//! The transmitter of a training run: it sends batches of frames, and learns from the reports on them.

use std::time::{Duration, Instant};

use crossbeam_channel::RecvTimeoutError;

use super::outlet::Outlet;
use super::run::{Event, POLL, REPORT_TIMEOUT, Saver, Training};
use crate::base::error::{Error, Result};
use crate::base::rng::Rng;
use crate::learn::online::{Checkpoint, Head, Message, RxTrainer, TxTrainer};
use crate::node::feedback::{Callers, Connection, Endpoint, Refusal};
use crate::node::relay_room::Turns;
use crate::node::shared_radio::Shared;
use crate::node::simulated::{SimulatedLink, SimulatedPath};
use crate::node::timer::AirClock;
use crate::phy::{Burst, Framer, Stage};
use crate::radio::TxStream;

/// On a lock-step air, the time that is let pass between two looks for reports that are overdue.
const STEP: Duration = Duration::from_millis(20);
/// A simulated link gives up after this number of batches with no frame.
const SILENT_BATCHES: usize = 20;

/// How the transmitter reaches the receiver.
pub(super) enum Callee {
    Socket(Endpoint),
    Air(Callers),
}

pub(super) struct Peer {
    connection: Connection,
    /// The `Ready` messages that it owes, if it takes frames only when it is told to.
    owed: Option<u32>,
}

impl Peer {
    pub fn new(connection: Connection) -> Self {
        Self { connection, owed: None }
    }

    pub fn send(&mut self, message: impl Into<Message>) {
        self.connection.send(&message.into().to_bytes());
    }
}

pub(super) fn no_frames() -> Error {
    Error::Run("no training frame reaches the receiver; check the link with `tx` and `rx`".into())
}

impl Training<'_> {
    /// The next batch. Its last frame yields, and so does the last of each of a relay's `turns`.
    fn bursts(
        &self,
        tx_trainer: &mut TxTrainer,
        framer: &mut Framer,
        turns: Option<Turns>,
    ) -> Result<Vec<Burst>> {
        let mut rng =
            Rng::stream(tx_trainer.config().seed, 3 << 32 | tx_trainer.status().frames_sent);
        let mut frames = tx_trainer.next_batch();
        frames.retain(|_| f64::from(rng.between(0.0, 1.0)) >= self.frame_loss);
        let count = frames.len();
        let mut bursts = Vec::new();
        for (frame, number) in frames.into_iter().zip(1usize..) {
            let mut mapped = match self.lean {
                Some(numerology) => frame.probe.lean_frame(frame.symbols, numerology),
                None => {
                    frame.probe.frame(frame.symbols, tx_trainer.scheme(), false, self.numerology)
                }
            };
            let samples = mapped.header.burst_samples(self.numerology);
            mapped.header.yields = number == count
                || turns.is_some_and(|turns| number.is_multiple_of(turns.frames(samples)));
            bursts.extend(framer.process(mapped)?.map(|burst| burst.scaled(frame.gain)));
        }
        tx_trainer.count_samples(bursts.iter().map(|burst: &Burst| burst.samples.len()).sum());
        Ok(bursts)
    }

    /// Both ends in turn, so that a seed repeats exactly.
    pub fn simulate(
        self,
        mut tx_trainer: TxTrainer,
        mut rx_trainer: RxTrainer,
        path: SimulatedPath,
        [tx, rx]: [&Checkpoint; 2],
    ) -> Result<()> {
        let mut framer = Framer::for_numerology(self.numerology, self.back_off_db);
        let mut link = SimulatedLink::start(path, self.numerology, self.monitor, self.stop)?;
        let tell =
            |rx_trainer: &mut RxTrainer, message| rx_trainer.handle(message).map_err(Error::Run);
        tell(&mut rx_trainer, tx_trainer.hello(false))?;
        (self.tell)(Event::Start(tx_trainer.start()))?;
        let mut saver = Saver(Instant::now());
        let mut silent = 0;
        let verdict = loop {
            let save = || tx_trainer.save(tx).and_then(|()| rx_trainer.save(rx));
            if self.stop.requested() {
                return save().and(self.stop.outcome());
            }
            saver.tick(save)?;
            tell(&mut rx_trainer, tx_trainer.announcement())?;
            link.carry(self.bursts(&mut tx_trainer, &mut framer, None)?, |frame| {
                rx_trainer.receive(frame, |report| tx_trainer.handle(&report))
            })?;
            silent = if tx_trainer.end_batch()? { 0 } else { silent + 1 };
            (self.tell)(Event::Batch(tx_trainer.status()))?;
            match tx_trainer.verdict() {
                Some(verdict) => break verdict,
                None if silent > SILENT_BATCHES => return Err(no_frames()),
                None => {}
            }
        };
        tell(&mut rx_trainer, Head::Finish(verdict).into())?;
        rx_trainer
            .result
            .iter()
            .try_for_each(|(verdict, model)| (self.tell)(Event::Result(*verdict, model)))
    }

    /// The transmitter on a radio, with its feedback over a network.
    pub fn transmitter(
        self,
        tx_trainer: TxTrainer,
        (radio, turns): (TxStream, Option<Turns>),
        receiver: Endpoint,
        checkpoint: &Checkpoint,
    ) -> Result<()> {
        let radio = (radio, turns, AirClock::default());
        self.transmit(tx_trainer, radio, &Callee::Socket(receiver), checkpoint)
    }

    /// The transmitter beside a link, which sends its frames and carries its feedback.
    pub fn transmitter_beside(
        self,
        tx_trainer: TxTrainer,
        Shared { tx, callers, clock, .. }: Shared,
        checkpoint: &Checkpoint,
    ) -> Result<()> {
        self.transmit(tx_trainer, (tx, None, clock), &Callee::Air(callers), checkpoint)
    }

    fn transmit(
        mut self,
        mut tx_trainer: TxTrainer,
        (radio, turns, clock): (TxStream, Option<Turns>, AirClock),
        receiver: &Callee,
        checkpoint: &Checkpoint,
    ) -> Result<()> {
        Outlet::run(radio, turns, clock, |outlet| {
            if outlet.moves_the_clock() {
                tx_trainer.make_repeatable();
            }
            tx_trainer.save(checkpoint)?;
            (self.tell)(Event::Start(tx_trainer.start()))?;
            self.send_batches(&mut tx_trainer, outlet, receiver, checkpoint)
                .or_else(|error| tx_trainer.save(checkpoint).and(Err(error)))
        })
    }

    fn send_batches(
        &mut self,
        tx_trainer: &mut TxTrainer,
        mut outlet: Outlet,
        receiver: &Callee,
        checkpoint: &Checkpoint,
    ) -> Result<()> {
        let mut framer = Framer::for_numerology(self.numerology, self.back_off_db);
        let mut saver = Saver(Instant::now());
        let mut silence = outlet.clock.timer();
        loop {
            let mut peer = self.greet(self.call(receiver, &outlet)?, tx_trainer, &outlet);
            let mut connected = true;
            while connected {
                self.stop.outcome()?;
                if silence.elapsed() > 2 * self.timeout {
                    return Err(no_frames());
                }
                if let Some(verdict) = tx_trainer.verdict() {
                    peer.send(Head::Finish(verdict));
                    let mut model = None;
                    let timer = outlet.clock.timer();
                    self.listen(
                        &mut peer,
                        |_| timer.elapsed() > self.timeout,
                        |message| {
                            model = tx_trainer.accept(&message, verdict);
                            model.is_some()
                        },
                    );
                    let Some(model) = model else { break };
                    (self.tell)(Event::Result(verdict, &model))?;
                    peer.send(Head::Done);
                    return Ok(());
                }
                peer.send(tx_trainer.announcement());
                let air_time =
                    outlet.send(self.bursts(tx_trainer, &mut framer, outlet.turns)?)?;
                let timeout = REPORT_TIMEOUT + 2 * air_time;
                connected = self.await_reports(&mut peer, tx_trainer, &outlet, timeout)?;
                if tx_trainer.end_batch()? {
                    silence.restart();
                } else {
                    // A cut cable closes no socket, so silence is reason enough to call again.
                    connected = false;
                }
                (self.tell)(Event::Batch(tx_trainer.status()))?;
                saver.tick(|| tx_trainer.save(checkpoint))?;
            }
            self.stop.outcome()?;
            (self.tell)(Event::Notice(
                "nothing comes back from the receiver; connecting again".into(),
            ))?;
        }
    }

    pub(super) fn call(&self, receiver: &Callee, outlet: &Outlet) -> Result<Connection> {
        // An air whose clock we hold has no time to go by.
        let holds_clock = outlet.moves_the_clock();
        let timer = if holds_clock { AirClock::default() } else { outlet.clock.clone() }.timer();
        let mut is_last_try = false;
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
                Err(Refusal::Io(_)) if timer.elapsed() < self.timeout => {}
                // The air may be waiting for the receiver too, and then this waits with it.
                Err(Refusal::Io(_)) if !std::mem::replace(&mut is_last_try, true) => {
                    outlet.pause(STEP)?
                }
                Err(why) => {
                    return Err(Error::Run(format!(
                        "no feedback link to {place}: {why}. Start `train air --role rx` there, with {remedy}."
                    )));
                }
            }
        }
    }

    /// Says hello. On a lock-step air it asks the receiver to take frames only when it is told to, so that the
    /// run does not depend on which process is the faster.
    fn greet(&self, connection: Connection, tx_trainer: &mut TxTrainer, outlet: &Outlet) -> Peer {
        let mut peer = Peer::new(connection);
        peer.send(tx_trainer.hello(outlet.moves_the_clock()));
        tx_trainer.reconnected();
        // Release 0.2 does not answer, and the run then goes on without that.
        let asked = Instant::now();
        let mut is_ready = false;
        let gives_up = |_: &Peer| !outlet.moves_the_clock() || asked.elapsed() > REPORT_TIMEOUT;
        self.listen(&mut peer, gives_up, |message| {
            is_ready = message.head == Head::Ready;
            is_ready
        });
        if is_ready {
            peer.owed = Some(1);
            peer.send(Head::Sent { frames: 0 });
            self.listen(&mut peer, |peer| peer.owed == Some(0), |_| false);
        }
        peer
    }

    /// Takes reports until the batch is answered or `timeout` has passed. False if the connection is gone.
    fn await_reports(
        &self,
        peer: &mut Peer,
        tx_trainer: &mut TxTrainer,
        outlet: &Outlet,
        timeout: Duration,
    ) -> Result<bool> {
        let timer = outlet.clock.timer();
        loop {
            if let Some(owed) = &mut peer.owed {
                *owed += 1;
                peer.send(Head::Sent { frames: tx_trainer.status().frames_sent as u32 });
            }
            let looked = Instant::now();
            let has_all =
                |peer: &Peer| peer.owed.map_or_else(|| looked.elapsed() > POLL, |owed| owed == 0);
            let connected = self.listen(peer, has_all, |message| {
                tx_trainer.handle(&message);
                tx_trainer.is_answered()
            });
            let waited = if peer.owed.is_some() { timer.on_air() } else { timer.elapsed() };
            if !connected || tx_trainer.is_answered() || waited > timeout || self.stop.requested() {
                return Ok(connected);
            }
            outlet.pause(STEP)?;
        }
    }

    /// Hands messages to `take` until it is content or the wait `is_over`. False if the connection is gone.
    pub(super) fn listen(
        &self,
        peer: &mut Peer,
        is_over: impl Fn(&Peer) -> bool,
        mut take: impl FnMut(Message) -> bool,
    ) -> bool {
        while !is_over(peer) && !self.stop.requested() {
            let bytes = peer.connection.incoming.recv_timeout(POLL);
            match bytes.map(|bytes| Message::from_bytes(&bytes)) {
                Ok(Ok(message)) => {
                    if message.head == Head::Ready {
                        peer.owed = peer.owed.map(|owed| owed.saturating_sub(1));
                    }
                    if take(message) {
                        break;
                    }
                }
                Err(RecvTimeoutError::Timeout) => {}
                Ok(Err(_)) | Err(RecvTimeoutError::Disconnected) => return false,
            }
        }
        true
    }
}
