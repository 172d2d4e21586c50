//! Whole nodes: each assembles a flowgraph of [`blocks`](crate::blocks) and runs it.

mod adapting;
mod bench;
mod comparison;
mod diagnosis;
mod exchange;
mod graph;
mod labelling;
mod link;
mod loopback;
mod receiver;
mod relay;
mod sender;
mod shared_radio;
pub(crate) mod signals;
mod simulated;
mod survey;
mod training;

pub(crate) use adapting::Adapting;
pub(crate) use bench::Playback;
pub(crate) use comparison::{Comparison, Score, Scorer, TARGET_BLER};
pub(crate) use diagnosis::{Diagnoser, Diagnosis, Evidence, missing_files};
pub(crate) use exchange::{TerminalCounts, TimedRadio};
pub(crate) use graph::Run;
pub(crate) use labelling::read_decoded_frames;
pub(crate) use link::{LinkRadio, SimulatedEnd, SimulatedPair};
pub(crate) use loopback::loopback;
pub(crate) use receiver::{Received, Receiving};
pub(crate) use relay::relay;
pub(crate) use sender::{Sending, Turns, replay};
pub(crate) use shared_radio::Shared;
pub use signals::stop_on_signal;
pub(crate) use simulated::SimulatedPath;
pub(crate) use survey::{send_test_frames, survey};
pub(crate) use training::{Callee, Event, Training};
