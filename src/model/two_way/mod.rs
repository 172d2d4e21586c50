//! Two-way relaying by physical-layer network coding (Matsumine, Koike-Akino and Wang, 2019): a
//! model for each SNR, in one file.

mod forwarding;
mod inputs;
mod members;

pub(crate) use forwarding::{Forwarding, Own};
pub(crate) use inputs::{RELAY_INPUTS, SPREAD, TERMINAL_INPUTS, Uplink};
pub(super) use members::ARCHITECTURE;
pub(crate) use members::{Knowledge, MAX_MEMBERS, Member, TwoWayModel};

pub(crate) use super::catalog::two_way_names as shipped_names;
