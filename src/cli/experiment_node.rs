//! `mynah run --as-node`: runs one command for an experiment, and stops it if the experiment goes away.

use std::ffi::OsString;
use std::io::{self, BufReader, Write};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, RecvTimeoutError, unbounded};
use signal_hook::consts::SIGTERM;

use crate::experiment::{Job, Order, Report};
use crate::node::signals::was_signalled;
use crate::phy::Monitor;
use crate::radio::emulator::module;

/// With no order for this long, the connection counts as dropped.
const SILENCE: Duration = Duration::from_secs(10);
/// What a command gets to end cleanly, before a second signal ends it at once. A link takes 3 s to say goodbye.
const GRACE: Duration = Duration::from_secs(5);
/// A command that counts no samples lingers for this long.
const LONGEST_LINGER: Duration = Duration::from_secs(30);
const POLL: Duration = Duration::from_millis(10);

/// Runs a command line, and puts the monitor of its receiver in the cell.
pub(super) type Perform<'a> = &'a dyn Fn(Vec<OsString>, Arc<OnceLock<Monitor>>) -> Report;

/// Follows the `orders` until the command must end. Returns whether that is because they have stopped coming.
fn obey(orders: &Receiver<Order>, monitor: &OnceLock<Monitor>) -> bool {
    let heard = || monitor.get().map_or(0, Monitor::samples);
    let (mut latest, mut linger) = (Instant::now(), None);
    loop {
        match orders.recv_timeout(POLL) {
            Ok(Order::Continue) => latest = Instant::now(),
            Ok(Order::Linger(samples)) => linger = Some((heard() + samples, Instant::now())),
            Ok(Order::Stop) => return false,
            Err(RecvTimeoutError::Timeout) if latest.elapsed() < SILENCE => {}
            Err(_) => return true,
        }
        if linger.is_some_and(|(end, since)| {
            heard() >= end || heard() == 0 && since.elapsed() > LONGEST_LINGER
        }) {
            return false;
        }
    }
}

fn files_in(folder: &Path, except: &[String]) -> io::Result<Vec<(String, PathBuf)>> {
    let entries = std::fs::read_dir(folder)?.flatten().filter(|entry| entry.path().is_file());
    let named =
        entries.map(|entry| (entry.file_name().to_string_lossy().into_owned(), entry.path()));
    Ok(named.filter(|(name, _)| !name.starts_with('.') && !except.contains(name)).collect())
}

pub(super) fn serve(perform: Perform) -> io::Result<()> {
    let (scratch, mut input) =
        (tempfile::Builder::new().prefix("mynah-").tempdir()?, BufReader::new(io::stdin()));
    let (job, given) = Job::receive(&mut input, scratch.path())?;
    let version = env!("CARGO_PKG_VERSION");
    if job.version != version {
        let problem = format!(
            "this host has Mynah {version}, and the experiment {}; install the same on both",
            job.version
        );
        return Report { error: Some(problem), ..Report::default() }.send(&[], &mut io::stdout());
    }
    std::env::set_current_dir(job.folder.as_deref().unwrap_or(scratch.path()))?;
    job.air.into_iter().for_each(module::use_socket);
    let mut words = Vec::from_iter(
        ["mynah".into()].into_iter().chain(job.words.into_iter().map(OsString::from)),
    );
    let mut secret_file = tempfile::Builder::new().prefix(".secret").tempfile_in(scratch.path())?;
    if let Some(secret) = job.secret {
        secret_file.write_all(secret.as_bytes())?;
        words.extend(["--secret-file".into(), secret_file.path().into()]);
    }

    let (given_order, orders) = unbounded();
    std::thread::spawn(move || {
        std::iter::from_fn(|| Order::receive(&mut input).ok())
            .try_for_each(|own| given_order.send(own))
    });
    let (monitor, [is_cut_off, is_ending, is_done]) =
        (Arc::<OnceLock<Monitor>>::default(), <[Arc<AtomicBool>; 3]>::default());
    let shared = (monitor.clone(), is_cut_off.clone(), is_ending.clone(), is_done.clone());
    std::thread::spawn(move || {
        let (monitor, is_cut_off, is_ending, is_done) = shared;
        if obey(&orders, &monitor) {
            is_cut_off.store(true, Ordering::Relaxed);
            std::thread::sleep(Duration::from_secs_f64(job.delay.clamp(0.0, 5.0)));
        }
        while !is_done.load(Ordering::Relaxed) {
            is_ending.store(true, Ordering::Relaxed);
            _ = signal_hook::low_level::raise(SIGTERM);
            std::thread::sleep(GRACE);
        }
    });
    let mut report = perform(words, monitor);
    is_done.store(true, Ordering::Relaxed);
    report.was_interrupted = was_signalled() && !is_ending.load(Ordering::Relaxed);
    if is_cut_off.load(Ordering::Relaxed) && is_ending.load(Ordering::Relaxed) {
        let seconds = SILENCE.as_secs();
        let problem = format!("it heard nothing from the experiment for {seconds} s, and stopped");
        (report.error, report.lacks_only_data) = (Some(problem), false);
    }
    let made = if job.folder.is_some() { Vec::new() } else { files_in(scratch.path(), &given)? };
    report.send(&made, &mut io::stdout().lock())
}
