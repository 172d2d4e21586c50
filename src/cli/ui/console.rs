//! What the user sees: results on standard output, everything else on standard error.

use std::cell::{Cell, RefCell};
use std::fmt::Display;
use std::io::{self, IsTerminal};
use std::path::Path;
use std::sync::{Arc, OnceLock};

use serde::Serialize;

use super::outputs::Outputs;
use super::terminal::{self, note, warn};
use crate::base::claims::{self, Access, claim};
use crate::base::descriptor::Descriptor;
use crate::base::error::{Error, Result};
use crate::base::files::{AtomicFile, is_output_stream, sha256};
use crate::base::{date, simd};
use crate::experiment::Report;
use crate::fec::Code;
use crate::model::two_way::TwoWayModel;
use crate::model::{Modem, table};
use crate::node::FrameFile;
use crate::phy::{Monitor, ProtographCode, Reception};
use crate::radio::StreamInfo;
use crate::radio::recording::Origin;
use crate::report::{Page, Plot};

const STANDARD_OUTPUT: &str = "standard output";
/// A page gives no digest of a longer input file, as that would take seconds.
const MOST_DIGESTED_BYTES: u64 = 1 << 28;

pub(crate) struct Console {
    json: bool,
    /// Standard output carries the user's data, so text goes to standard error.
    output_taken: Cell<bool>,
    reported: Cell<bool>,
    /// The run has come as far as a result.
    has_spoken: Cell<bool>,
    recordings: RefCell<Vec<Origin>>,
    /// Its page gets what is said and plotted, if anybody wants that.
    outputs: RefCell<Outputs>,
    has_page: Cell<bool>,
    frames: RefCell<Option<FrameFile>>,
    monitor: Arc<OnceLock<Monitor>>,
    /// In a node of an experiment, the JSON result is kept here and not printed.
    kept: Option<RefCell<Report>>,
}

impl Console {
    pub fn new(json: bool) -> Self {
        Self {
            json,
            output_taken: Cell::new(false),
            reported: Cell::new(false),
            has_spoken: Cell::new(false),
            recordings: RefCell::default(),
            outputs: RefCell::default(),
            has_page: Cell::new(false),
            frames: RefCell::default(),
            monitor: Arc::default(),
            kept: None,
        }
    }

    /// For a node of an experiment, which finds the command's [`monitor`](Self::monitor) in the cell.
    pub fn for_experiment(monitor: Arc<OnceLock<Monitor>>) -> Self {
        Self { monitor, kept: Some(RefCell::default()), ..Self::new(true) }
    }

    /// What such a node reports, if it has ended with this `error`.
    pub fn into_report(self, error: Option<Error>) -> Report {
        let (page, error) = (self.outputs.take().page, error.map(|error| error.to_string()));
        error.iter().for_each(|error| note(format_args!("error: {error}")));
        Report { page, error, ..self.kept.unwrap_or_default().take() }
    }

    /// Notes that the run's only fault is that some of a file did not arrive.
    pub fn lacks_only_data(&self) {
        self.kept.iter().for_each(|report| report.borrow_mut().lacks_only_data = true);
    }

    /// The one for the command's receiver, which fills any `--frames-out`.
    pub fn monitor(&self) -> Monitor {
        self.monitor.get_or_init(Monitor::default).clone()
    }

    pub fn is_json(&self) -> bool {
        self.json
    }

    /// Whether the user's data goes to the terminal, where a dashboard would wipe it out.
    pub fn data_is_on_screen(&self) -> bool {
        self.output_taken.get() && io::stdout().is_terminal()
    }

    /// Starts the `outputs`. It fails now, before any work, if one cannot be written.
    pub fn open(&self, outputs: Outputs) -> Result<()> {
        if let Some(path) = &outputs.report {
            if path.extension().is_none_or(|end| !end.eq_ignore_ascii_case("html")) {
                return Err(Error::setting("report", path.display(), "end the name in .html"));
            }
            self.will_write(path)?;
        }
        if let Some(folder) = &outputs.plots {
            std::fs::create_dir_all(folder).map_err(Error::io("make", folder))?;
            AtomicFile::create(&folder.join("plot"))?;
        }
        if let Some(path) = &outputs.frames {
            self.will_write(path)?;
            let (file, monitor) = FrameFile::create(path)?;
            self.frames.replace(Some(file));
            self.monitor.get_or_init(|| monitor);
        }
        self.has_page
            .set(outputs.report.is_some() || outputs.plots.is_some() || self.kept.is_some());
        self.outputs.replace(outputs);
        self.on_page(|page| {
            let made_by = format!(
                "Mynah {}, with {} kernels",
                env!("CARGO_PKG_VERSION"),
                simd::requested().map_or("no", |own| own.0)
            );
            page.facts = vec![["Made by".into(), made_by], ["Date".into(), date::now()]];
        });
        Ok(())
    }

    fn on_page(&self, change: impl FnOnce(&mut Page)) {
        if self.has_page() {
            change(&mut self.outputs.borrow_mut().page);
        }
    }

    /// Takes flags off the page's list of settings, as the run has proved not to use them.
    pub fn omit_settings(&self, flags: &[&str]) {
        self.on_page(|page| {
            page.settings.retain(|[flag, ..]| !flags.contains(&flag.trim_start_matches('-')))
        });
    }

    pub fn has_page(&self) -> bool {
        self.has_page.get()
    }

    pub fn plot(&self, plot: impl FnOnce() -> Plot) {
        let plot = self.has_page().then(plot);
        self.on_page(|page| page.plots.extend(plot));
    }

    /// Names a modem on the page, with the fingerprint that headers call it by and the command that has made it.
    pub fn uses(&self, modem: &Modem) {
        self.on_page(|page| {
            let metadata = modem.learned().map(|model| model.metadata()).unwrap_or_default();
            let origin = metadata
                .iter()
                .filter(|(key, _)| *key == "command")
                .map(|(_, line)| format!(", from {line}"));
            let fact = [
                format!("Modem {}", modem.name()),
                format!("fingerprint {:08x}{}", modem.id(), String::from_iter(origin)),
            ];
            page.facts.extend((!page.facts.contains(&fact)).then_some(fact));
        });
    }

    /// Finishes the outputs. No page is written if the run failed before it had anything to show.
    pub fn close(&self, failure: Option<&Error>) -> Result<()> {
        let has_heard = self.has_spoken.get()
            || failure.is_none()
            || self.monitor.get().is_some_and(|own| own.samples() > 0);
        let logged = self.frames.take().map_or(Ok(()), |file| file.finish(has_heard));
        let Outputs { page, report, plots, secret, .. } = &mut *self.outputs.borrow_mut();
        if self.has_page() {
            let secret = secret.as_deref().map(claims::identity);
            let is_listed = |path: &Path| {
                Some(path) != secret.as_deref()
                    && path.metadata().is_ok_and(|own| own.len() <= MOST_DIGESTED_BYTES)
            };
            for path in claims::files_read().iter().filter(|path| is_listed(path)) {
                let name = path.file_name().unwrap_or_default().display();
                page.facts.extend(
                    sha256(path)
                        .map(|digest| [format!("Read {name}"), format!("SHA-256 {digest}")]),
                );
            }
            page.lines.extend(failure.map(|error| format!("error: {error}")));
        }
        plots.iter().try_for_each(|folder| page.save_plots(folder, "").map(drop))?;
        let mut wanted = report.iter().filter(|_| !page.plots.is_empty());
        wanted
            .try_for_each(|path| AtomicFile::create(path)?.finish(page.to_html().as_bytes()))
            .and(logged)
    }

    /// Notes a file before it is opened, so that a run which would write over it is refused at once.
    pub fn will_read(&self, path: &Path) -> Result<()> {
        claim(path, Access::Read)
    }

    /// Opens a modem by name or file. It says how it understood a table.
    pub fn modem(&self, name: &str) -> Result<Modem> {
        let modem = Modem::open(name)?;
        self.uses(&modem);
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
        self.has_spoken.set(true);
        self.on_page(|page| page.lines.push(text.to_string()));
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
        } else if let Some(report) = &self.kept {
            report.borrow_mut().result = serde_json::json!(result);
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
