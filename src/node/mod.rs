//! Whole nodes: each assembles a flowgraph of [`blocks`](crate::blocks) and runs it.

#[cfg(feature = "train")]
mod adapting;
mod air_feedback;
#[cfg(test)]
mod allocation_tests;
mod bench;
mod cargo;
pub(crate) mod comparison;
mod diagnosis;
mod exchange;
pub(crate) mod feedback;
mod frame_file;
mod graph;
mod inspection;
mod labelling;
mod link;
mod link_bench;
mod link_end;
mod link_prober;
#[cfg(feature = "train")]
mod link_simulation;
mod listening;
mod loopback;
mod memory;
mod radiator;
mod receiver;
mod relay;
mod relay_room;
mod sample_frames;
mod sender;
mod sent_data;
mod session_radio;
mod shared_radio;
pub(crate) mod signals;
mod simulated;
mod stated_rate;
mod stepping;
mod streaming;
mod survey;
mod symbol_file;
mod symbol_frames;
mod symbol_link;
mod timer;
mod traffic;
#[cfg(feature = "train")]
mod training;
mod transfer;
mod tun;
#[cfg(feature = "train")]
mod tutor;

#[cfg(feature = "train")]
pub(crate) use adapting::Adapting;
pub(crate) use bench::{Latencies, Playback};
pub(crate) use link_bench::{LinkSpeeds, measure_link};

pub use crate::link::Secret;
pub use cargo::Carried;
pub use comparison::Counted;
pub(crate) use diagnosis::{Diagnoser, Diagnosis, Evidence, missing_files};
pub(crate) use exchange::{CycleConfig, ExchangeNodeConfig, ExchangeRelay, ExchangeTerminal};
pub(crate) use frame_file::FrameFile;
pub(crate) use graph::Run;
pub(crate) use inspection::Inspection;
pub(crate) use labelling::read_decoded_frames;
pub use link::{Link, LinkConfig, LinkReport};
#[cfg(feature = "train")]
pub(crate) use link_simulation::{LinkSimulation, LinkSimulationConfig};
pub use listening::Listening;
pub(crate) use loopback::loopback;
pub use memory::{Catch, Frame, Framing, catch, contents, receive, transmit};
pub(crate) use radiator::Radiator;
pub(crate) use receiver::{Received, Receiving};
pub(crate) use relay::relay;
pub(crate) use relay_room::{RelayRoom, Turns};
pub(crate) use sender::{Sending, replay};
pub use sent_data::label;
pub use session_radio::LinkProgress;
pub(crate) use shared_radio::{Shared, SharedRadio};
pub use signals::stop_on_signal;
pub(crate) use simulated::{SimulatedPath, SimulatedRelay};
pub(crate) use stated_rate::rate_to_resample_from;
pub(crate) use stepping::wait_for_clock;
pub use streaming::{StreamReceiver, StreamSender};
pub(crate) use survey::{inspect, send_test_frames, survey};
pub(crate) use symbol_file::SymbolFile;
pub use symbol_link::SymbolLink;
pub use traffic::{TrafficConfig, TrafficReport};
#[cfg(feature = "train")]
pub(crate) use training::{AmplifierRun, Event, Training};
