//! What the user sees: results, progress, the dashboard and reports.

pub(super) mod console;
pub(super) mod outputs;
pub(super) mod settings;
pub(super) mod status;
pub(super) mod summary;
pub(super) mod terminal;
pub(super) mod watch;
