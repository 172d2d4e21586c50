//! The transmitter of a run that learns its amplifier: it sends rounds of probes, and learns from the report on each.

use std::time::{Duration, Instant};

use super::outlet::Outlet;
use super::run::{Event, REPORT_TIMEOUT, Training};
use super::transmitter::{Callee, Peer, no_frames};
use crate::base::error::{Error, Result};
use crate::base::files::AtomicFile;
use crate::learn::amplifier::AmplifierTrainer;
use crate::learn::online::{Checkpoint, Head, Message};
use crate::model::AmplifierFile;
use crate::node::feedback::Endpoint;
use crate::node::relay_room::Turns;
use crate::node::shared_radio::Shared;
use crate::node::simulated::{SimulatedLink, SimulatedPath};
use crate::node::timer::AirClock;
use crate::ofdm::Numerology;
use crate::phy::{Burst, DEFAULT_BACK_OFF_DB, Distortion, DistortionMeter, Framer, Stage};
use crate::radio::TxStream;

/// The probes that go out as one turn.
const TURN_PROBES: usize = 8;
/// It gives up after this many rounds in a row with no report.
const TRIES: usize = 5;

pub(crate) struct AmplifierRun {
    pub trainer: AmplifierTrainer,
    /// It holds the waveform that has been checked last, and at the end the result.
    pub file: AmplifierFile,
    pub checkpoint: Checkpoint,
    /// At the frames' rate.
    pub samples_sent: usize,
    /// The next probe's sequence number.
    sequence: u32,
}

impl AmplifierRun {
    pub fn new(trainer: AmplifierTrainer, file: AmplifierFile, checkpoint: Checkpoint) -> Self {
        Self { trainer, file, checkpoint, samples_sent: 0, sequence: 0 }
    }

    /// The next round's probes, unless it is done.
    fn bursts(&mut self) -> Result<Option<Vec<Burst>>> {
        let Some(round) = self.trainer.round() else { return Ok(None) };
        let mut framer = Framer::for_numerology(Numerology::default(), DEFAULT_BACK_OFF_DB);
        let (count, mut bursts) = (round.probes().len(), Vec::new());
        for (probe, number) in round.probes().zip(1usize..) {
            self.sequence += 1;
            let frame = probe.frame(
                (probe.run as u8, self.sequence),
                number == count || number.is_multiple_of(TURN_PROBES),
            );
            bursts.extend(framer.process(frame)?.map(|burst| Burst {
                waveform: Some(round.waveform.clone()),
                ..burst.scaled(round.gain())
            }));
            self.samples_sent += probe.samples();
        }
        Ok(Some(bursts))
    }
}

impl Training<'_> {
    /// Has each round `carried` to the receiver, until the trainer is done. That gives the report on it, if one came.
    fn rounds(
        &mut self,
        run: &mut AmplifierRun,
        mut carried: impl FnMut(&mut Self, Vec<Burst>, &AmplifierTrainer) -> Result<Option<Distortion>>,
    ) -> Result<()> {
        let mut unanswered = 0;
        while let Some(bursts) = run.bursts()? {
            let waveform = bursts[0].waveform.clone();
            let report = carried(self, bursts, &run.trainer)?;
            self.stop.outcome()?;
            unanswered = if report.is_some() { 0 } else { unanswered + 1 };
            match report.zip(waveform) {
                Some((report, waveform)) => {
                    run.trainer.learn(&report)?;
                    run.file.waveform.clone_from(&waveform);
                    AtomicFile::create(&run.checkpoint.0)?.finish(&run.file.to_bytes())?;
                    (self.tell)(Event::Round(run.trainer.progress))?;
                }
                None if unanswered < TRIES => run.trainer.renumber(),
                None => {
                    let db = run.trainer.progress.back_off_db;
                    let remedy = format!("at --back-off {db:.0}. A relay's copy does not count");
                    return Err(Error::Run(format!("{}, {remedy}", no_frames())));
                }
            }
        }
        run.file.waveform = run.trainer.best().ok_or_else(no_frames)?.waveform.clone();
        if let Some(plain) = run.trainer.candidates.iter().find(|own| own.is_plain()) {
            run.file.plain_back_off_db = plain.waveform.headroom_db;
        }
        (self.tell)(Event::Predistorter(&run.file))
    }

    /// Both ends in turn, so that a seed repeats exactly.
    pub fn simulate_amplifier(mut self, run: &mut AmplifierRun, path: SimulatedPath) -> Result<()> {
        let mut link = SimulatedLink::start(path, self.numerology, self.monitor, self.stop)?;
        let mut meter = DistortionMeter::default();
        self.rounds(run, |_, bursts, _| {
            let mut report = None;
            link.carry(bursts, |frame| {
                report = meter.hear(&frame).or(report.take());
                Ok(())
            })?;
            Ok(report)
        })
    }

    /// On a radio, with its feedback over a network.
    pub fn learn_amplifier(
        self,
        run: &mut AmplifierRun,
        (radio, turns): (TxStream, Option<Turns>),
        receiver: Endpoint,
    ) -> Result<()> {
        Outlet::run(radio, turns, AirClock::default(), |outlet| {
            self.probe(run, outlet, &Callee::Socket(receiver))
        })
    }

    /// Beside a link, which sends its probes and carries its feedback.
    pub fn learn_amplifier_beside(
        self,
        run: &mut AmplifierRun,
        Shared { tx, callers, clock, .. }: Shared,
    ) -> Result<()> {
        Outlet::run(tx, None, clock, |outlet| self.probe(run, outlet, &Callee::Air(callers)))
    }

    fn probe(
        mut self,
        run: &mut AmplifierRun,
        mut outlet: Outlet,
        receiver: &Callee,
    ) -> Result<()> {
        let mut connected = None;
        self.rounds(run, |training, bursts, trainer| {
            let peer = match &mut connected {
                Some(peer) => peer,
                None => connected.insert(training.greet_for_amplifier(receiver, &outlet)?),
            };
            let timeout = REPORT_TIMEOUT + 2 * outlet.send(bursts)?;
            let is_awaited = |report: &Distortion| trainer.awaits(report);
            let answer =
                |message: Message| Distortion::from_bytes(&message.body).filter(is_awaited);
            let (is_connected, report) = training.answer(peer, &outlet, timeout, answer);
            // A cut cable closes no socket, so silence is reason enough to call again.
            connected.take_if(|_| {
                !is_connected || (report.is_none() && matches!(receiver, Callee::Socket(_)))
            });
            Ok(report)
        })?;
        if let Some(peer) = &mut connected {
            peer.send(Message { head: Head::Predistorter, body: run.file.to_bytes() });
            self.answer(peer, &outlet, self.timeout, |message| {
                (message.head == Head::Done).then_some(())
            });
        }
        Ok(())
    }

    fn greet_for_amplifier(&self, receiver: &Callee, outlet: &Outlet) -> Result<Peer> {
        let mut peer = Peer::new(self.call(receiver, outlet)?);
        peer.send(Head::Amplifier);
        // A receiver answers once its radio is open, and a lock-step air may have to move for that.
        outlet.pause(Duration::ZERO)?;
        let (_, answer) = self.answer(&mut peer, outlet, self.timeout, |message| {
            (message.head == Head::Ready).then_some(())
        });
        self.stop.outcome()?;
        let remedy =
            "the receiver does not take amplifier probes; see what it says, or upgrade Mynah there";
        answer.map(|()| peer).ok_or(Error::Run(remedy.into()))
    }

    /// Whether the connection holds, and the first message that is the `wanted` one.
    fn answer<T>(
        &self,
        peer: &mut Peer,
        outlet: &Outlet,
        timeout: Duration,
        wanted: impl Fn(Message) -> Option<T>,
    ) -> (bool, Option<T>) {
        // An air whose clock we hold has no time to go by.
        let (timer, started, mut found) = (outlet.clock.timer(), Instant::now(), None);
        let elapsed = || if outlet.moves_the_clock() { started.elapsed() } else { timer.elapsed() };
        let is_connected = self.listen(
            peer,
            |_| elapsed() > timeout,
            |message| {
                found = wanted(message);
                found.is_some()
            },
        );
        (is_connected, found)
    }
}
