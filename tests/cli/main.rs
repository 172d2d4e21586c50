//! The `mynah` command, run as a user runs it. One test binary keeps linking short.

mod air_training;
mod analysis;
mod block_modems;
mod cut_short;
mod diagnosis;
mod displays;
mod driver_habits;
mod errors;
mod examples;
mod files;
mod iterative;
mod layers;
mod learning;
mod library;
mod links;
mod multirate;
mod neighbours;
mod outputs;
mod radios;
mod rates;
mod relays;
mod saved_files;
mod stored;
mod support;
mod two_way;
mod virtual_air;
