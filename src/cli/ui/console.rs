//! What the user sees: results on standard output, everything else on standard error.

use std::cell::{Cell, RefCell};
use std::fmt::Display;
use std::io::{self, IsTerminal};
use std::path::{Path, PathBuf};

use serde::Serialize;

use super::terminal::{self, note, warn};
use crate::base::claims::{Access, claim};
use crate::base::descriptor::Descriptor;
use crate::base::error::{Error, Result};
use crate::base::files::{AtomicFile, is_output_stream};
use crate::fec::Code;
use crate::model::two_way::TwoWayModel;
use crate::model::{Modem, table};
use crate::phy::{ProtographCode, Reception};
use crate::radio::StreamInfo;
use crate::radio::recording::Origin;
use crate::report::{Page, Plot};

const STANDARD_OUTPUT: &str = "standard output";

pub(crate) struct Console {
    json: bool,
    /// Standard output carries the user's data, so text goes to standard error.
    output_taken: Cell<bool>,
    reported: Cell<bool>,
    recordings: RefCell<Vec<Origin>>,
    /// For `--report`.
    page: RefCell<Option<(PathBuf, Page)>>,
}

impl Console {
    pub fn new(json: bool) -> Self {
        Self {
            json,
            output_taken: Cell::new(false),
            reported: Cell::new(false),
            recordings: RefCell::default(),
            page: RefCell::default(),
        }
    }

    pub fn is_json(&self) -> bool {
        self.json
    }

    /// Whether the user's data goes to the terminal, where a dashboard would wipe it out.
    pub fn data_is_on_screen(&self) -> bool {
        self.output_taken.get() && io::stdout().is_terminal()
    }

    /// From now on, what is said or plotted also goes on this page.
    pub fn open_page(&self, path: &Path, page: Page) -> Result<()> {
        if path.extension().is_none_or(|end| !end.eq_ignore_ascii_case("html")) {
            return Err(Error::setting("report", path.display(), "end the name in .html"));
        }
        self.will_write(path)?;
        self.page.replace(Some((path.to_owned(), page)));
        Ok(())
    }

    /// Takes flags off the page's list of settings, as the run has proved not to use them.
    pub fn omit_settings(&self, flags: &[&str]) {
        if let Some((_, page)) = &mut *self.page.borrow_mut() {
            page.settings.retain(|[flag, ..]| !flags.contains(&flag.trim_start_matches('-')));
        }
    }

    pub fn has_page(&self) -> bool {
        self.page.borrow().is_some()
    }

    pub fn plot(&self, plot: impl FnOnce() -> Plot) {
        if let Some((_, page)) = &mut *self.page.borrow_mut() {
            page.plots.push(plot());
        }
    }

    /// Writes the page, unless the run failed before it had anything to show.
    pub fn close_page(&self, failure: Option<&Error>) -> Result<()> {
        let Some((path, mut page)) = self.page.take().filter(|(_, page)| !page.plots.is_empty())
        else {
            return Ok(());
        };
        page.lines.extend(failure.map(|error| format!("error: {error}")));
        AtomicFile::create(&path)?.finish(page.to_html().as_bytes())
    }

    /// Notes a file before it is opened, so that a run which would write over it is refused at once.
    pub fn will_read(&self, path: &Path) -> Result<()> {
        claim(path, Access::Read)
    }

    /// Opens a modem by name or file. It says how it understood a table.
    pub fn modem(&self, name: &str) -> Result<Modem> {
        let modem = Modem::open(name)?;
        if table::is_table(Path::new(name)) {
            note(format_args!("Read {name}: {}", table::summary(modem.constellation())));
            if let Some([first, second]) = table::twins(modem.constellation()) {
                warn(format_args!(
                    "{name}: labels {first} and {second} have the same point, so no SNR can tell them apart"
                ));
            }
        }
        Ok(modem)
    }

    /// The same for a two-way model, if `name` is one.
    pub fn two_way(&self, name: &str) -> Result<Option<TwoWayModel>> {
        TwoWayModel::open(name)
    }

    /// The same for a code.
    pub fn code(&self, name: &str) -> Result<Code> {
        ProtographCode::refuse_as_block_code(name)?;
        Code::open(name).inspect(warn_of_oddities)
    }

    /// Adds the modems and the codes of either version that a sender may use to `reception`.
    pub fn extend(
        &self,
        mut reception: Reception,
        modems: &[String],
        codes: &[String],
    ) -> Result<Reception> {
        for name in modems {
            let modem = self.modem(name)?;
            reception.modems.extend([modem].into_iter().chain(Modem::in_line_order(name)?));
        }
        for name in codes {
            reception.add_code(name)?;
        }
        reception.codes.iter().for_each(warn_of_oddities);
        Ok(reception)
    }

    /// Notes a recording that is read, whose flaws are known only once it has been.
    pub fn will_play(&self, info: &StreamInfo) {
        self.recordings.borrow_mut().extend(info.origin.clone());
    }

    /// Warns of what was found wrong with those recordings.
    pub fn warn_of_flaws(&self) {
        for recording in self.recordings.take() {
            for flaw in recording.flaws.list() {
                warn(format_args!("{}: {flaw}", recording.path.display()));
            }
        }
    }

    /// Notes that data will be written to `path`, which may be standard output. It fails now, before
    /// any work, if no file can have that name.
    pub fn will_write(&self, path: &Path) -> Result<()> {
        match Descriptor::named(path) {
            Some(Descriptor::StandardOutput) if self.json => {
                return Err(Error::Usage(
                    "--json needs standard output; write the data to a file".into(),
                ));
            }
            Some(Descriptor::StandardOutput) => self.output_taken.set(true),
            Some(Descriptor::StandardError) => {
                return Err(Error::Usage(format!(
                    "{} is standard error, where messages would mix with the data; give another name",
                    path.display()
                )));
            }
            _ if is_output_stream(path) => {}
            _ => drop(AtomicFile::create(path)?),
        }
        claim(path, Access::Write)
    }

    /// Prints a line of the result, unless JSON was asked for.
    pub fn say(&self, text: impl Display) -> Result<()> {
        if let Some((_, page)) = &mut *self.page.borrow_mut() {
            page.lines.push(text.to_string());
        }
        match (self.json, self.output_taken.get()) {
            (true, _) => Ok(()),
            (false, true) => {
                note(text);
                Ok(())
            }
            (false, false) => print(text),
        }
    }

    /// Prints the result as JSON, if that was asked for.
    pub fn json(&self, result: &impl Serialize) -> Result<()> {
        if !self.json || self.reported.replace(true) {
            return Ok(());
        }
        print(serde_json::to_string(result).map_err(|error| Error::Run(error.to_string()))?)
    }

    /// Reports the error that ended the run. A script that asked for JSON still gets an object.
    pub fn fail(&self, error: &Error) {
        // As after `| head`: whoever closed the pipe has what they wanted.
        if !matches!(error, Error::Io { path, source, .. } if source.kind() == io::ErrorKind::BrokenPipe && path == Path::new(STANDARD_OUTPUT))
        {
            note(format_args!("error: {error}"));
        }
        let _ = self.json(&serde_json::json!({ "error": error.to_string() }));
    }
}

pub(crate) fn warn_of_oddities(code: &Code) {
    code.oddities().iter().for_each(|oddity| warn(format_args!("{}: {oddity}", code.name())));
}

fn print(text: impl Display) -> Result<()> {
    terminal::print(text).map_err(Error::io("write", Path::new(STANDARD_OUTPUT)))
}
