//! What the trainers on a simulated channel share: progress, Ctrl-C, and a file that is sure to be writable.

use std::path::Path;
use std::time::Instant;

use super::console::{Console, Progress, stop_on_signal};
use crate::base::error::Result;
use crate::base::files::AtomicFile;
use crate::learn::Observer;

/// Runs `train`, and writes its model to `out`. Returns that model, and the seconds that it took.
pub(super) fn run<M>(
    out: &Path,
    console: &Console,
    to_bytes: fn(&M) -> Vec<u8>,
    train: impl FnOnce(Observer) -> Result<M>,
) -> Result<(M, f64)> {
    let stop = stop_on_signal()?;
    console.will_write(out)?;
    let (file, started) = (AtomicFile::create(out)?, Instant::now());
    let (progress, mut smoothed) = (Progress::new(), 0.0);
    let model = train(&mut |stage, done, planned, information| {
        smoothed += (information - smoothed) / done.min(200) as f64;
        progress.show(|| format!("{stage}: step {done} of {planned}, {smoothed:.3} bit a symbol"));
        stop.unless_interrupted()
    })?;
    file.finish(&to_bytes(&model))?;
    Ok((model, started.elapsed().as_secs_f64()))
}
