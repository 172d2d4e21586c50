//! One file for each command, which parses, calls the library and prints.

pub(super) mod air;
pub(super) mod analyze;
pub(super) mod bench;
pub(super) mod compare;
mod compare_results;
pub(super) mod completions;
pub(super) mod design_code;
mod design_protograph;
pub(super) mod devices;
pub(super) mod exchange;
pub(super) mod inspect;
mod inspect_emission;
pub(super) mod link;
pub(super) mod link_simulation;
pub(super) mod loopback;
pub(super) mod models;
pub(super) mod relay;
pub(super) mod run;
pub(super) mod rx;
pub(super) mod selftest;
pub(super) mod sim;
pub(super) mod sim_results;
pub(super) mod sim_two_way;
pub(super) mod train;
pub(super) mod tx;
