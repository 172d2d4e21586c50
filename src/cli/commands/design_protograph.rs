//! `mynah design-code --efficiency`

use std::path::Path;

use serde_json::json;

use crate::base::error::{Error, Result, within};
use crate::base::files::AtomicFile;
use crate::cli::signals::stop_on_signal;
use crate::cli::ui::console::Console;
use crate::cli::ui::terminal::{Progress, printable};
use crate::phy::ProtographCode;
use crate::phy::codeword::CodeDesign;

const MOST_STEPS: usize = 10_000_000;

pub(super) fn run(design: &CodeDesign, out: &Path, console: &Console) -> Result<()> {
    let CodeDesign { efficiency, modem, max_degree, steps, seed } = design;
    within("max-degree", *max_degree, 3, 40)?;
    within("steps", *steps, 1, MOST_STEPS)?;
    if !ProtographCode::is_file_name(&out.to_string_lossy()) {
        return Err(Error::setting(
            "out",
            out.display(),
            "end the name in .proto, by which --code knows it",
        ));
    }
    let stop = stop_on_signal()?;
    console.will_write(out)?;
    let file = AtomicFile::create(out)?;
    let progress = Progress::new();
    let found = design.run(|done| {
        progress.show(|| format!("annealing: {:.0}%", 100.0 * done));
        !stop.requested()
    });
    drop(progress);
    stop.unless_interrupted()?;
    let (graph, gap_db) = found.ok_or_else(|| {
        Error::Run(format!("no code was found that decodes within 4 dB of Shannon's limit; raise --max-degree from {max_degree}, or check {}", modem.name()))
    })?;
    let modem = modem.shaping().map_or(String::new(), |_| format!(" --modem {}", modem.name()));
    let command = format!(
        "mynah design-code {}{modem} --max-degree {max_degree} --steps {steps} --seed {seed}",
        efficiency.flags()
    );
    file.finish(format!("{}# {}\n", graph.to_text(), printable(&command)).as_bytes())?;

    let snr_db = efficiency.shannon_snr_db() + gap_db;
    console.say(format_args!(
        "Threshold Es/N0 {snr_db:.2} dB, {gap_db:.2} dB from Shannon's limit, with {} edges.\nWrote {}.",
        graph.edges(),
        out.display()
    ))?;
    console.json(
        &json!({ "threshold_snr_db": snr_db, "shannon_gap_db": gap_db, "edges": graph.edges() }),
    )
}
