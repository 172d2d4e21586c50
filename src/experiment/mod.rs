//! `mynah run`: several nodes, steps and sweeps from one file, and their results in one folder.
//!
//! The file becomes a [`Plan`] of runs, which is checked whole before anything starts. Each node of a run is a
//! process that gets its [`Job`] on standard input, here or through `ssh`, and stops when that input ends.

mod commands;
mod document;
mod file;
mod job;
mod plan;
mod planner;
mod process;
mod record;
mod results;
mod run;
mod store;
mod summary;

pub(crate) use commands::Grammar;
pub(crate) use document::Value;
pub(crate) use file::Experiment;
pub(crate) use job::{Job, Order, Report};
pub(crate) use plan::Plan;
pub(crate) use process::Launcher;
pub(crate) use run::Conductor;
pub(crate) use store::Store;
pub(crate) use summary::write_results;
