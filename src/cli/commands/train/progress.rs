//! What the trainers on a simulated channel share: progress, Ctrl-C, and a file that is sure to be
//! writable.

use std::path::Path;
use std::time::Instant;

use crate::base::error::Result;
use crate::base::files::AtomicFile;
use crate::base::stop::Stop;
use crate::cli::signals::stop_on_signal;
use crate::cli::ui::console::Console;
use crate::cli::ui::terminal;
use crate::learn::{Observer, Progress};
use crate::report::{Plot, Series, Style, Trace};

/// Shows a trainer's steps, and keeps each stage's curve for `--report`.
pub(crate) fn observed<M>(
    console: &Console,
    stop: &Stop,
    train: impl FnOnce(Observer) -> Result<M>,
) -> Result<M> {
    let line = terminal::Progress::new();
    let mut smoothed = 0.0;
    let mut all_steps = 0.0;
    let mut stages: Vec<(String, Trace)> = Vec::new();
    let model = train(&mut |Progress { stage, step, steps, information }| {
        smoothed += (information - smoothed) / step.min(200) as f64;
        line.show(|| format!("{stage}: step {step} of {steps}, {smoothed:.3} bit a symbol"));
        if stages.iter().all(|(name, _)| name != stage) {
            stages.push((stage.to_owned(), Trace::default()));
        }
        all_steps += 1.0;
        stages
            .iter_mut()
            .filter(|(name, _)| name == stage)
            .for_each(|(_, trace)| trace.add(all_steps, information));
        stop.unless_interrupted()
    })?;
    let series = stages.iter().map(|(name, trace)| Series::new(name, trace.points(), Style::Line));
    console.plot(|| {
        Plot::lines(
            "Training",
            ["step", "information on the stage's own batches, bits"],
            series.collect(),
        )
    });
    Ok(model)
}

/// Runs `train`, and writes its model to `out`. Returns that model, and the seconds that it took.
pub(crate) fn run<M>(
    out: &Path,
    console: &Console,
    to_bytes: fn(&M) -> Vec<u8>,
    train: impl FnOnce(Observer) -> Result<M>,
) -> Result<(M, f64)> {
    let stop = stop_on_signal()?;
    console.will_write(out)?;
    let file = AtomicFile::create(out)?;
    let started = Instant::now();
    let model = observed(console, &stop, train)?;
    file.finish(&to_bytes(&model))?;
    Ok((model, started.elapsed().as_secs_f64()))
}
