//! Assembles and runs the flowgraphs of a sender, a relay, a receiver, and all together.

mod adapting;
mod bench;
mod comparison;
mod diagnosis;
mod exchange;
mod labelling;
mod link;
mod listener;
mod loopback;
mod receiver;
mod relay;
mod sender;
mod shared_radio;
mod simulated;
mod survey;
mod training;
mod workers;

use std::ops::ControlFlow;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

pub(crate) use adapting::Adapting;
pub(crate) use bench::Playback;
pub(crate) use comparison::{Comparison, Score, Scorer, TARGET_BLER};
use crossbeam_channel::{RecvTimeoutError, bounded};
pub(crate) use diagnosis::{Diagnoser, Diagnosis, Evidence, missing_files};
pub(crate) use exchange::{TerminalCounts, TimedRadio};
use futuresdr::runtime::{self, Flowgraph, Runtime};
pub(crate) use labelling::read_decoded_frames;
pub(crate) use link::{LinkRadio, SimulatedEnd, SimulatedPair};
pub(crate) use listener::{Listener, Timeouts};
pub(crate) use loopback::Loopback;
pub(crate) use receiver::{Received, Receiving};
pub(crate) use relay::{MAX_BATCH, Relaying};
pub(crate) use sender::{Pacer, Sending, Turns, replay};
pub(crate) use shared_radio::Shared;
pub(crate) use simulated::SimulatedLink;
pub(crate) use survey::{Survey, survey};
pub(crate) use training::{Callee, Event, Training};
pub(crate) use workers::usual_threads;

use crate::base::error::{Error, Result};
use crate::base::stop::Stop;

/// What the command line and a running flowgraph share.
pub(crate) struct Run<'a> {
    pub stop: &'a Stop,
    /// Called at least ten times a second.
    pub tick: &'a (dyn Fn() + Sync),
}

impl From<runtime::Error> for Error {
    fn from(error: runtime::Error) -> Self {
        Self::Run(format!("the flowgraph failed: {error}"))
    }
}

fn flowgraph() -> Flowgraph {
    // FutureSDR logs to standard output, which belongs to the user's data or to `--json`.
    runtime::config::set("log_level", "off");
    Flowgraph::new()
}

impl Run<'_> {
    /// Runs a flowgraph to its end, and returns the seconds that took.
    fn execute(&self, graph: Flowgraph) -> Result<f64> {
        let (outcome, seconds) = self.during(|| Runtime::new().run(graph));
        Ok(outcome.map(|_| seconds)?)
    }

    /// Ticks while `work` runs. Returns its result, and the seconds that it took.
    fn during<T>(&self, work: impl FnOnce() -> T) -> (T, f64) {
        let started = Instant::now();
        let (running, ended) = bounded::<()>(0);
        std::thread::scope(|scope| {
            scope.spawn(move || {
                while ended.recv_timeout(Duration::from_millis(100))
                    == Err(RecvTimeoutError::Timeout)
                {
                    (self.tick)();
                }
            });
            let _running = running;
            (work(), started.elapsed().as_secs_f64())
        })
    }
}

/// Something that a block works on, and that its owner takes back when the flowgraph has ended.
struct Lent<T>(Arc<Mutex<Option<T>>>);

impl<T: Send> Lent<T> {
    fn new(value: T) -> Self {
        Self(Arc::new(Mutex::new(Some(value))))
    }

    fn handle(&self) -> Self {
        Self(self.0.clone())
    }

    fn lock(&self) -> MutexGuard<'_, Option<T>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Does one piece of a sink's work. A failure stops the run and ends the sink.
    fn work(&self, stop: &Stop, job: impl FnOnce(&mut T) -> Result<()>) -> ControlFlow<()> {
        let done = self.lock().as_mut().and_then(|value| stop.check(job(value)));
        done.map_or(ControlFlow::Break(()), ControlFlow::Continue)
    }

    fn take_back(self) -> T {
        self.lock().take().expect("only the owner takes it, and only once")
    }
}
