//! What a running node shows: a progress line or `--ui`, and a diagnosis while nothing arrives.

mod dashboard;
mod sampler;
mod screenshot;
mod snapshot;

use std::io::{self, IsTerminal};
use std::path::PathBuf;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use crossbeam_channel::{RecvTimeoutError, Sender, bounded};
use ratatui::Terminal;
use ratatui::backend::CrosstermBackend;

use super::console::Console;
use super::summary::progress_line;
use super::terminal::{Progress, Screen, note, warn};
use crate::base::error::Result;
use crate::base::files::AtomicFile;
use crate::cli::options::output::check_plot;
use crate::phy::Monitor;

use sampler::Sampler;
pub(crate) use sampler::Subject;
use snapshot::{Notes, Snapshot};

const REDRAW: Duration = Duration::from_millis(250);
/// Redraws for each line, where there is no dashboard.
const REDRAWS_A_LINE: u64 = 4;

#[derive(clap::Args)]
#[command(next_help_heading = "Display")]
pub(crate) struct UiArgs {
    /// Show a dashboard. Without a terminal, print a status line each second on standard error; with
    /// --json, each is a JSON object
    #[arg(long)]
    ui: bool,
    /// At the end, save the dashboard as a picture
    #[arg(long, value_name = "FILE.svg")]
    screenshot: Option<PathBuf>,
}

/// A thread that watches a node until this is finished or dropped.
pub(crate) struct Status {
    notes: Arc<Mutex<Notes>>,
    /// With `--ui` there is none.
    progress: Option<Progress>,
    line_due: Mutex<Instant>,
    thread: Option<(Sender<()>, JoinHandle<Snapshot>)>,
    screenshot: Option<PathBuf>,
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl UiArgs {
    pub fn start(&self, subject: Subject, console: &Console) -> Result<Status> {
        self.screenshot.iter().try_for_each(|path| check_plot("screenshot", path, console))?;
        let ui = self.ui;
        let json = console.is_json();
        let notes = Arc::<Mutex<Notes>>::default();
        let mut sampler =
            Sampler::new(subject, ui || self.screenshot.is_some() || console.has_page());
        let (running, ended) = bounded::<()>(0);
        let told = notes.clone();
        let capable = io::stderr().is_terminal()
            && !console.data_is_on_screen()
            && std::env::var("TERM").is_ok_and(|name| name != "dumb");
        let watch = move || {
            let terminal = (ui && capable).then(|| {
                Terminal::new(CrosstermBackend::new(io::BufWriter::new(io::stderr()))).ok()
            });
            let mut display = terminal.flatten().map(|terminal| (terminal, Screen::take()));
            let mut cause = None;
            for redraw in 1.. {
                let last = ended.recv_timeout(REDRAW) != Err(RecvTimeoutError::Timeout);
                let snapshot = sampler.sample(lock(&told).clone());
                if let Some((terminal, screen)) = &mut display {
                    // A terminal that has gone away must not end the run.
                    if screen.reclaim() {
                        terminal.swap_buffers();
                    }
                    drop(terminal.draw(|frame| {
                        dashboard::draw(
                            &snapshot,
                            &screen.latest(),
                            frame.area(),
                            frame.buffer_mut(),
                        )
                    }));
                } else if ui && (last || redraw % REDRAWS_A_LINE == 0) {
                    note(if json { snapshot.to_json().to_string() } else { snapshot.to_line() });
                } else if !ui
                    && !last
                    && cause != snapshot.diagnosis.as_ref().map(|found| found.cause)
                {
                    cause = snapshot.diagnosis.as_ref().map(|found| found.cause);
                    snapshot.diagnosis.iter().for_each(|found| {
                        warn(format_args!("nothing is arriving. {}", found.message))
                    });
                }
                if last {
                    return snapshot;
                }
            }
            unreachable!("the count never ends")
        };
        Ok(Status {
            notes,
            progress: (!ui).then(Progress::new),
            line_due: Mutex::new(Instant::now()),
            thread: Some((running, std::thread::spawn(watch))),
            screenshot: self.screenshot.clone(),
        })
    }
}

impl Status {
    /// The receiver's counts, which `--ui` has anyway.
    pub fn show_counts(&self, monitor: &Monitor) {
        self.progress
            .iter()
            .for_each(|progress| progress.show(|| progress_line(&monitor.statistics())));
    }

    /// The command's own line. Cheap unless a redraw is due.
    pub fn show(&self, line: impl Fn() -> String) {
        self.progress.iter().for_each(|progress| progress.show(&line));
        let mut due = lock(&self.line_due);
        if *due <= Instant::now() {
            *due = Instant::now() + REDRAW / 2;
            lock(&self.notes).line = line();
        }
    }

    pub fn trained(&self, frames: u64, bmi: f64) {
        lock(&self.notes).training.add(frames as f64, bmi);
    }

    fn join(&mut self) -> Option<Snapshot> {
        let (running, thread) = self.thread.take()?;
        drop(running);
        thread.join().ok()
    }

    /// Gives the terminal back, and the last pictures to `--screenshot` and `--report`.
    pub fn finish(mut self, console: &Console) -> Result<()> {
        let Some(snapshot) = self.join() else { return Ok(()) };
        snapshot.plots().into_iter().for_each(|plot| console.plot(|| plot));
        self.screenshot.iter().try_for_each(|path| {
            AtomicFile::create(path)?.finish(screenshot::to_svg(&snapshot).as_bytes())
        })
    }
}

impl Drop for Status {
    fn drop(&mut self) {
        self.join();
    }
}
