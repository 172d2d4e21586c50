//! The `mynah` command, run as a user runs it. One test binary keeps linking short.

mod errors;
mod files;
mod layers;
mod learning;
mod rates;
mod stored;
mod support;
