//! `--csv` and `--plot`.

use std::path::{Path, PathBuf};

use clap::Args;

use crate::base::error::{Error, Result};
use crate::base::files::AtomicFile;
use crate::cli::ui::console::Console;
use crate::report::Plot;

#[derive(Args)]
#[command(next_help_heading = "Output")]
pub(in crate::cli) struct OutputArgs {
    /// Also write the figures as CSV
    #[arg(long, value_name = "FILE")]
    csv: Option<PathBuf>,
    /// Also draw the figures as SVG
    #[arg(long, value_name = "FILE.svg")]
    plot: Option<PathBuf>,
}

impl OutputArgs {
    /// Checks that the files can be written, so that a long run does not fail at its end.
    pub fn check(&self, console: &Console) -> Result<()> {
        self.plot.iter().try_for_each(|path| check_plot("plot", path, console))?;
        self.csv.iter().try_for_each(|path| console.will_write(path))
    }

    pub fn is_wanted(&self) -> bool {
        self.csv.is_some() || self.plot.is_some()
    }

    pub fn write(&self, csv: &str, plot: &Plot, console: &Console) -> Result<()> {
        console.plot(|| plot.clone());
        self.csv.iter().try_for_each(|path| AtomicFile::create(path)?.finish(csv.as_bytes()))?;
        self.plot.iter().try_for_each(|path| write_plot(path, plot))
    }
}

pub(in crate::cli) fn check_plot(flag: &str, path: &Path, console: &Console) -> Result<()> {
    if path.extension().is_none_or(|end| !end.eq_ignore_ascii_case("svg")) {
        return Err(Error::setting(flag, path.display(), "plots are SVG; end the name in .svg"));
    }
    console.will_write(path)
}

pub(in crate::cli) fn write_plot(path: &Path, plot: &Plot) -> Result<()> {
    AtomicFile::create(path)?.finish(plot.to_svg().as_bytes())
}
