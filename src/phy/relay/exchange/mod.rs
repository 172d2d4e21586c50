//! Two-way relaying on the air. Each cycle has two slots:
//!
//! ```text
//! relay:     | beacon | broadcast |                              | beacon | …
//! A:                                | header |        | payload |
//! B:                                         | header | payload |
//! ```
//!
//! A beacon announces an uplink slot some cycles ahead, and a broadcast carries one from some cycles
//! back, so that no air is left idle while the hosts compute. Times here are in samples on the
//! node's own clock.

mod beacon;
mod config;
mod relay;
mod terminal;

pub(crate) use config::RelayMode;
pub(crate) use relay::{RelayCounts, TwoWayRelay};
pub(crate) use terminal::{Arrival, Terminal};
