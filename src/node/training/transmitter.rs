//! The transmitter of a training run: it sends batches of frames, and learns from the reports on them.

use std::time::{Duration, Instant};

use crossbeam_channel::{RecvTimeoutError, Sender, bounded};

use super::run::{Event, POLL, REPORT_TIMEOUT, Saver, Training};
use crate::base::error::{Error, Result};
use crate::base::rng::Rng;
use crate::learn::online::{Checkpoint, Head, Message, RxTrainer, TxTrainer};
use crate::link::feedback::{Callers, Connection, Endpoint, Refusal};
use crate::node::graph::Run;
use crate::node::sender::send_bursts;
use crate::node::simulated::{SimulatedLink, SimulatedPath};
use crate::phy::{Burst, Framer, Relay, Stage};
use crate::radio::TxStream;

/// A simulated link gives up after this number of batches with no frame.
const SILENT_BATCHES: usize = 20;

/// How the transmitter reaches the receiver.
pub(crate) enum Callee {
    Socket(Endpoint),
    Air(Callers),
}

fn no_frames() -> Error {
    Error::Run("no training frame reaches the receiver; check the link with `tx` and `rx`".into())
}

impl Training<'_> {
    fn bursts(&self, tx_trainer: &mut TxTrainer, framer: &mut Framer) -> Result<Vec<Burst>> {
        let mut rng =
            Rng::stream(tx_trainer.config().seed, 3 << 32 | tx_trainer.status().frames_sent);
        let mut frames = tx_trainer.next_batch();
        frames.retain(|_| f64::from(rng.between(0.0, 1.0)) >= self.frame_loss);
        let count = frames.len();
        let mut bursts = Vec::new();
        for (i, frame) in frames.into_iter().enumerate() {
            let mapped = frame.probe.frame(
                frame.symbols,
                tx_trainer.scheme(),
                i + 1 == count,
                self.numerology,
            );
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
        tell(&mut rx_trainer, tx_trainer.hello())?;
        let mut saver = Saver(Instant::now());
        let mut silent = 0;
        let verdict = loop {
            let save = || tx_trainer.save(tx).and_then(|()| rx_trainer.save(rx));
            if self.stop.requested() {
                return save().and(self.stop.outcome());
            }
            saver.tick(save)?;
            tell(&mut rx_trainer, tx_trainer.announcement())?;
            link.carry(self.bursts(&mut tx_trainer, &mut framer)?, |frame| {
                rx_trainer.receive(frame, |report| tx_trainer.handle(&report));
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

    /// The transmitter on a radio. `guard` is the room that a relay needs after a batch, in samples.
    pub fn transmitter(
        self,
        tx_trainer: TxTrainer,
        radio: TxStream,
        guard: Option<usize>,
        receiver: &Callee,
        checkpoint: &Checkpoint,
    ) -> Result<()> {
        let stop = self.stop;
        let rate = radio.info.rate;
        let air_time = |bursts: &[Burst]| {
            let sent: usize =
                bursts.iter().map(|burst| burst.samples.len() + Relay::ADDED_SAMPLES).sum();
            Duration::from_secs_f64(guard.map_or(sent, |guard| 2 * sent + guard) as f64 / rate)
        };
        // A radio starts a stream of frames late, to build up a reserve, but one whole burst at once. A
        // relay's pause and a link's turns go by single frames.
        let is_whole = guard.is_none() && matches!(receiver, Callee::Socket(_));
        let joined = move |bursts: Vec<Burst>| {
            if !is_whole {
                return bursts;
            }
            Vec::from_iter(bursts.into_iter().reduce(|mut batch, burst| {
                batch.samples.extend(burst.samples);
                Burst { yields: burst.yields, ..batch }
            }))
        };
        let (batches, leaving) = bounded::<Vec<Burst>>(1);
        std::thread::scope(|scope| {
            scope.spawn(move || {
                stop.check(send_bursts(
                    leaving.into_iter().flat_map(joined),
                    guard,
                    radio,
                    &Run::quiet(stop),
                ))
            });
            self.send_batches(tx_trainer, batches, air_time, receiver, checkpoint)
        })
    }

    fn send_batches(
        self,
        mut tx_trainer: TxTrainer,
        batches: Sender<Vec<Burst>>,
        air_time: impl Fn(&[Burst]) -> Duration,
        receiver: &Callee,
        checkpoint: &Checkpoint,
    ) -> Result<()> {
        let mut framer = Framer::for_numerology(self.numerology, self.back_off_db);
        let mut saver = Saver(Instant::now());
        let mut last_heard = Instant::now();
        tx_trainer.save(checkpoint)?;
        let mut train = || loop {
            let mut peer = self.call(receiver)?;
            peer.send(&tx_trainer.hello().to_bytes());
            tx_trainer.reconnected();
            let mut connected = true;
            while connected {
                self.stop.outcome()?;
                if last_heard.elapsed() > 2 * self.timeout {
                    return Err(no_frames());
                }
                if let Some(verdict) = tx_trainer.verdict() {
                    peer.send(&Message::from(Head::Finish(verdict)).to_bytes());
                    let mut model = None;
                    self.listen(&peer, self.timeout, |message| {
                        model = tx_trainer.accept(&message, verdict);
                        model.is_some()
                    });
                    let Some(model) = model else { break };
                    (self.tell)(Event::Result(verdict, &model))?;
                    peer.send(&Message::from(Head::Done).to_bytes());
                    return Ok(());
                }
                peer.send(&tx_trainer.announcement().to_bytes());
                let bursts = self.bursts(&mut tx_trainer, &mut framer)?;
                let timeout = REPORT_TIMEOUT + 2 * air_time(&bursts);
                // A radio that has not taken the last batch by now is stuck, and this one is lost too.
                drop(batches.try_send(bursts));
                connected = self.listen(&peer, timeout, |message| {
                    tx_trainer.handle(&message);
                    tx_trainer.is_answered()
                });
                if tx_trainer.end_batch()? {
                    last_heard = Instant::now();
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
        };
        train().or_else(|error| tx_trainer.save(checkpoint).and(Err(error)))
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
        timeout: Duration,
        mut take: impl FnMut(Message) -> bool,
    ) -> bool {
        let started = Instant::now();
        while started.elapsed() < timeout && !self.stop.requested() {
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
}
