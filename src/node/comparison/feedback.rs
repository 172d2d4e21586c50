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
use super::scorer::{Row, Scorer};

use crate::base::envelope;
use crate::base::error::{Error, Result};
use crate::base::stop::Stop;
use crate::link::feedback::{Callers, Connection};
use crate::node::graph::Run;
use crate::node::receiver::equalize;
use crate::node::sender::send_bursts;
use crate::phy::{Burst, Equalized};
use crate::radio::{RxStream, TxStream};

const POLL: Duration = Duration::from_millis(50);
/// The longest that either end waits with no sign of the other. Designing a code takes seconds.
const TIMEOUT: Duration = Duration::from_secs(120);

#[derive(Serialize, Deserialize)]
#[serde(tag = "type", rename_all = "snake_case")]
enum Request {
    /// Frames of this sweep will follow once it is answered.
    Sweep {
        powers: Vec<f64>,
        frames: u32,
    },
    /// They have all been sent.
    Sent,
    Design,
    Done,
}

#[derive(Serialize, Deserialize)]
#[serde(tag = "type", rename_all = "snake_case")]
enum Answer {
    Ready,
    Scores { rows: Vec<Row> },
    Code { alist: String },
    Failed { why: String },
}

fn gone(end: &str) -> Error {
    Error::Run(format!("the {end} has gone; see what it says, and start both ends again"))
}

fn malformed(end: &str) -> Error {
    Error::Run(format!("the {end}'s message does not fit; give both ends the same Mynah and flags"))
}

type Bursts = Box<dyn Iterator<Item = Burst> + Send>;

struct Remote<'a> {
    receiver: Connection,
    keying: Keying,
    radio: Sender<Bursts>,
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
                Err(RecvTimeoutError::Timeout) if asked.elapsed() < TIMEOUT => continue,
                Err(_) => Err(gone("receiver")),
            };
        }
    }
}

impl Meter for Remote<'_> {
    fn measure(&mut self, comparison: &Comparison) -> Result<Vec<Row>> {
        self.ask(&Request::Sweep { powers: comparison.powers.clone(), frames: comparison.frames })?;
        // The bursts hold this sender, so it is dropped when the last has been taken.
        let (sending, sent) = bounded::<()>(0);
        let bursts = comparison.bursts(self.keying, self.stop)?.inspect(move |_| _ = &sending);
        drop(self.radio.send(Box::new(bursts)));
        while sent.recv_timeout(POLL) == Err(RecvTimeoutError::Timeout) {
            self.stop.outcome()?;
        }
        let fits = |rows: &[Row]| {
            rows.iter().map(|row| &row.power_db).eq(&comparison.powers)
                && rows.iter().all(|row| row.scores.len() == comparison.contenders.len())
        };
        match self.ask(&Request::Sent)? {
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
        let guard = keying.turns.map(|turns| turns.guard);
        std::thread::scope(|scope| {
            scope.spawn(move || {
                run.stop.check(send_bursts(leaving.into_iter().flatten(), guard, radio, run))
            });
            let mut remote = Remote { receiver, keying, radio: sweeps, stop: run.stop };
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
        std::thread::scope(|scope| {
            scope.spawn(move || run.stop.check(equalize(radio, listener, take, run)));
            let follower = Follower {
                comparison: self.clone(),
                scorer: Scorer::new(self),
                sender: None,
                owes_scores: false,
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
    /// When the last frame or message came.
    last_heard: Option<Instant>,
    alist: Option<String>,
}

impl Follower {
    fn serve(
        mut self,
        frames: Receiver<Equalized>,
        callers: &Callers,
        timeout: Option<Duration>,
        stop: &Stop,
    ) -> Result<Outcome> {
        let started = Instant::now();
        let mut callers = callers.clone();
        while !stop.requested() {
            let incoming = self.sender.as_ref().map_or_else(never, |peer| peer.incoming.clone());
            crossbeam_channel::select_biased! {
                recv(incoming) -> bytes => {
                    let bytes = bytes.map_err(|_| gone("transmitter"))?;
                    let (request, _) = envelope::open(&bytes).map_err(|_| malformed("transmitter"))?;
                    let goes_on = self.handle(request, stop);
                    if !goes_on.inspect_err(|why| self.answer(&Answer::Failed { why: why.to_string() }))? {
                        break;
                    }
                    self.last_heard = Some(Instant::now());
                },
                // A caller that is turned away learns why at its own end.
                recv(callers) -> caller => if let Ok(Err(_)) = caller {} else {
                    self.sender = caller.ok().and_then(Result::ok);
                    callers = never();
                },
                recv(frames) -> frame => {
                    let Ok(frame) = frame else { break };
                    self.scorer.score(frame);
                    self.comparison.progress.fetch_add(1, Ordering::Relaxed);
                    self.last_heard = Some(Instant::now());
                },
                default(POLL) => {}
            }
            let silence = self.last_heard.map_or(Duration::ZERO, |since| since.elapsed());
            let has_ended = self.scorer.is_complete() || silence.as_secs_f64() > IDLE;
            let gives_up = timeout.map_or(has_ended, |timeout| started.elapsed() > timeout);
            if gives_up && self.sender.is_none() {
                break;
            } else if has_ended && std::mem::take(&mut self.owes_scores) {
                self.answer(&Answer::Scores { rows: self.scorer.rows.clone() });
            } else if silence > TIMEOUT && self.sender.is_some() {
                return Err(gone("transmitter"));
            }
        }
        Ok(Outcome { alist: self.alist, ..Outcome::of(self.scorer) })
    }

    fn answer(&mut self, answer: &Answer) {
        self.sender.iter_mut().for_each(|peer| peer.send(&envelope::seal(answer, &[])));
    }

    /// False once the comparison is over.
    fn handle(&mut self, request: Request, stop: &Stop) -> Result<bool> {
        match request {
            Request::Sweep { powers, frames } => {
                self.scorer = Scorer::new(&self.comparison.over(powers, frames)?);
                self.scorer.enough_errors = ENOUGH_ERRORS;
                self.answer(&Answer::Ready);
            }
            Request::Sent => self.owes_scores = true,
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
