//! The `mynah` command, run as a user runs it. One test binary keeps linking short.

mod air_training;
mod analysis;
mod errors;
mod files;
mod iterative;
mod layers;
mod learning;
mod radios;
mod rates;
mod relays;
mod stored;
mod support;
mod virtual_air;
