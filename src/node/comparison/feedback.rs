//! The two ends of a comparison on radios, where a feedback link lets the sender choose each sweep.
//! docs/formats.md gives the messages.

use std::ops::ControlFlow;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, RecvTimeoutError, Sender, bounded, never};
use serde::{Deserialize, Serialize};

use super::one_way::IDLE;
use super::procedure::{ENOUGH_ERRORS, Goal, Meter, Outcome};
use super::schedule::{Comparison, Keying};
use super::scorer::Scorer;
use super::scores::Row;
use crate::base::envelope;
use crate::base::error::{Error, Result};
use crate::base::pool;
use crate::base::stop::Stop;
use crate::blocks::FrameSink;
use crate::node::feedback::{Callers, Connection};
use crate::node::graph::Run;
use crate::node::receiver::capture;
use crate::node::sender::send_transmissions;
use crate::node::stepping::{silence, step};
use crate::node::timer::{AirClock, Timer};
use crate::phy::{Captured, CopyChoice};
use crate::radio::{RxStream, Transmission, TxStream};

const POLL: Duration = Duration::from_millis(50);
/// The longest that either end waits with no sign of the other. Designing a code takes seconds. On a
/// lock-step air the ends share a host, where one that has gone closes its connection, so there is no limit.
const TIMEOUT: Duration = Duration::from_secs(120);
/// On a lock-step air, a sweep's last frame is out of any receiver's buffers within this time and these samples.
const SETTLING: (f64, usize) = (0.05, 1 << 19);

#[derive(Serialize, Deserialize)]
#[serde(tag = "type", rename_all = "snake_case")]
enum Request {
    /// Frames of this sweep will follow once it is answered.
    Sweep {
        powers: Vec<f64>,
        frames: u32,
        #[serde(default, skip_serializing_if = "Option::is_none")]
        copy: Option<CopyChoice>,
    },
    /// They have all been sent. If they have `settled`, the air's clock is held and no more will come.
    Sent {
        #[serde(default, skip_serializing_if = "std::ops::Not::not")]
        settled: bool,
    },
    Design,
    Done,
}

#[derive(Serialize, Deserialize)]
#[serde(tag = "type", rename_all = "snake_case")]
enum Answer {
    /// Release 0.2 does not know of `settled`, and needs the clock to run.
    Ready {
        #[serde(default)]
        takes_settled: bool,
    },
    Scores {
        rows: Vec<Row>,
    },
    Code {
        alist: String,
    },
    Failed {
        why: String,
    },
}

fn gone(end: &str) -> Error {
    Error::Run(format!("the {end} has gone; see what it says, and start both ends again"))
}

fn malformed(end: &str) -> Error {
    Error::Run(format!("the {end}'s message does not fit; give both ends the same Mynah and flags"))
}

type Bursts = Box<dyn Iterator<Item = Transmission> + Send>;

struct Remote<'a> {
    receiver: Connection,
    keying: Keying,
    radio: Sender<Bursts>,
    rate: f64,
    is_lock_step: bool,
    stop: &'a Stop,
}

impl Remote<'_> {
    fn ask(&mut self, request: &Request) -> Result<Answer> {
        self.receiver.send(&envelope::seal(request, &[]));
        let asked = Instant::now();
        loop {
            self.stop.outcome()?;
            return match self.receiver.incoming.recv_timeout(POLL) {
                Ok(bytes) => match envelope::open(&bytes).map_err(|_| malformed("receiver"))?.0 {
                    Answer::Failed { why } => {
                        let why: String =
                            why.chars().filter(|c| !c.is_control()).take(300).collect();
                        Err(Error::Run(format!("the receiver says: {why}")))
                    }
                    answer => Ok(answer),
                },
                Err(RecvTimeoutError::Timeout)
                    if self.is_lock_step || asked.elapsed() < TIMEOUT =>
                {
                    continue;
                }
                Err(_) => Err(gone("receiver")),
            };
        }
    }
}

impl Meter for Remote<'_> {
    fn measure(&mut self, comparison: &Comparison) -> Result<Vec<Row>> {
        let Comparison { powers, frames, copy, .. } = comparison.clone();
        let answer = self.ask(&Request::Sweep { powers, frames, copy })?;
        let settled = self.is_lock_step && matches!(answer, Answer::Ready { takes_settled: true });
        // The bursts hold this sender, so it is dropped when the last has been taken.
        let (sending, sent) = bounded::<()>(0);
        let bursts = comparison.transmissions(self.keying, self.stop)?;
        let bursts = bursts.inspect(move |_| _ = &sending);
        drop(self.radio.send(Box::new(bursts)));
        while sent.recv_timeout(POLL) == Err(RecvTimeoutError::Timeout) {
            self.stop.outcome()?;
        }
        // With the clock held between sweeps, each starts at the same time in every run.
        if settled {
            let pause = silence((SETTLING.0 * self.rate) as usize + SETTLING.1);
            let send = |pause| Ok(_ = self.radio.send(Box::new(std::iter::once(pause))));
            step(pause, send, self.stop)?;
        }
        let fits = |rows: &[Row]| {
            rows.iter().map(|row| &row.power_db).eq(&comparison.powers)
                && rows.iter().all(|row| row.scores.len() == comparison.contenders.len())
        };
        match self.ask(&Request::Sent { settled })? {
            Answer::Scores { rows } if fits(&rows) => Ok(rows),
            _ => Err(malformed("receiver")),
        }
    }

    fn match_code(&mut self, _: &Comparison) -> Result<String> {
        match self.ask(&Request::Design)? {
            Answer::Code { alist } => Ok(alist),
            _ => Err(malformed("receiver")),
        }
    }
}

impl Comparison {
    /// The sending end.
    pub fn lead(
        &self,
        goal: Goal,
        keying: Keying,
        (radio, receiver): (TxStream, Connection),
        run: &Run,
    ) -> Result<Outcome> {
        let (sweeps, leaving) = bounded::<Bursts>(1);
        let (rate, is_lock_step) = (radio.info.rate, radio.sink.is_lock_step());
        std::thread::scope(|scope| {
            scope.spawn(pool::sharing(move || {
                run.stop.check(send_transmissions(leaving.into_iter().flatten(), radio, run))
            }));
            let mut remote =
                Remote { receiver, keying, radio: sweeps, rate, is_lock_step, stop: run.stop };
            let outcome = self.conduct(goal, &mut remote).inspect_err(|_| run.stop.request())?;
            remote.receiver.send(&envelope::seal(&Request::Done, &[]));
            Ok(outcome)
        })
    }

    /// The receiving end. Until a sender calls, it scores the comparison's own sweep. With a `timeout`, it
    /// ends once that has passed with no sender.
    pub fn follow(
        &self,
        radio: RxStream,
        callers: &Callers,
        timeout: Option<Duration>,
        run: &Run,
    ) -> Result<Outcome> {
        let (found, frames) = bounded(64);
        let take =
            move |frame| found.send(frame).map_or(ControlFlow::Break(()), ControlFlow::Continue);
        let listener = self.listener(run.stop);
        let clock = AirClock::of(&radio, listener.monitor());
        std::thread::scope(|scope| {
            scope.spawn(pool::sharing(move || {
                run.stop.check(capture(radio, listener, FrameSink::new(take), run))
            }));
            let follower = Follower {
                comparison: self.clone(),
                scorer: Scorer::new(self),
                sender: None,
                owes_scores: false,
                clock,
                last_heard: None,
                alist: None,
            };
            let outcome = follower.serve(frames, callers, timeout, run.stop);
            run.stop.request();
            outcome
        })
    }
}

struct Follower {
    comparison: Comparison,
    scorer: Scorer,
    sender: Option<Connection>,
    owes_scores: bool,
    clock: AirClock,
    /// It runs from the last frame or message.
    last_heard: Option<Timer>,
    alist: Option<String>,
}

impl Follower {
    fn serve(
        mut self,
        frames: Receiver<Captured>,
        callers: &Callers,
        timeout: Option<Duration>,
        stop: &Stop,
    ) -> Result<Outcome> {
        let started = self.clock.timer();
        let mut callers = callers.clone();
        while !stop.requested() {
            let incoming = self.sender.as_ref().map_or_else(never, |peer| peer.incoming.clone());
            crossbeam_channel::select_biased! {
                recv(incoming) -> bytes => {
                    let bytes = bytes.map_err(|_| gone("transmitter"))?;
                    let (request, _) = envelope::open(&bytes).map_err(|_| malformed("transmitter"))?;
                    let goes_on = self.handle(request, &frames, stop);
                    if !goes_on.inspect_err(|why| self.answer(&Answer::Failed { why: why.to_string() }))? {
                        break;
                    }
                    self.last_heard = Some(self.clock.timer());
                },
                // A caller that is turned away learns why at its own end.
                recv(callers) -> caller => if let Ok(Err(_)) = caller {} else {
                    self.sender = caller.ok().and_then(Result::ok);
                    callers = never();
                },
                recv(frames) -> frame => {
                    let Ok(frame) = frame else { break };
                    self.hear(frame);
                },
                default(POLL) => {}
            }
            let silence = self.last_heard.as_ref().map_or(Duration::ZERO, Timer::elapsed);
            let has_ended = self.scorer.is_complete() || silence.as_secs_f64() > IDLE;
            let gives_up = timeout.map_or(has_ended, |timeout| started.elapsed() > timeout);
            if gives_up && self.sender.is_none() {
                break;
            } else if has_ended && std::mem::take(&mut self.owes_scores) {
                self.give_scores();
            } else if silence > TIMEOUT && self.sender.is_some() && !self.clock.is_lock_step() {
                return Err(gone("transmitter"));
            }
        }
        self.scorer.finish();
        Ok(Outcome { alist: self.alist, ..Outcome::of(self.scorer) })
    }

    fn hear(&mut self, frame: Captured) {
        let has_header = frame.has_header();
        self.scorer.hear(frame);
        if has_header {
            self.comparison.progress.fetch_add(1, Ordering::Relaxed);
            self.last_heard = Some(self.clock.timer());
        }
    }

    fn give_scores(&mut self) {
        self.scorer.finish();
        self.answer(&Answer::Scores { rows: self.scorer.rows.clone() });
    }

    fn answer(&mut self, answer: &Answer) {
        self.sender.iter_mut().for_each(|peer| peer.send(&envelope::seal(answer, &[])));
    }

    /// False once the comparison is over.
    fn handle(
        &mut self,
        request: Request,
        frames: &Receiver<Captured>,
        stop: &Stop,
    ) -> Result<bool> {
        match request {
            Request::Sweep { powers, frames, copy } => {
                let copy = self.comparison.copy.or(copy);
                self.scorer =
                    Scorer::new(&Comparison { copy, ..self.comparison.over(powers, frames)? });
                self.scorer.enough_errors = ENOUGH_ERRORS;
                self.answer(&Answer::Ready { takes_settled: true });
            }
            Request::Sent { settled: false } => self.owes_scores = true,
            Request::Sent { settled: true } => {
                frames.try_iter().for_each(|frame| self.hear(frame));
                self.give_scores();
            }
            Request::Design => {
                let alist =
                    self.comparison.design_code(std::mem::take(&mut self.scorer.symbols), stop)?;
                self.comparison.adopt(&alist)?;
                self.alist = Some(alist.clone());
                self.answer(&Answer::Code { alist });
            }
            Request::Done => return Ok(false),
        }
        Ok(true)
    }
}
