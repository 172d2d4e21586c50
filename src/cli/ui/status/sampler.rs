//! Reads a node's counters now and then, and keeps what needs a memory: CPU load, and silence.

use std::time::{Duration, Instant};

use rustix::time::{ClockId, clock_gettime};

use super::snapshot::{Notes, Snapshot};
use crate::base::units::si;
use crate::node::{Diagnoser, Diagnosis, Evidence};
use crate::ofdm::spectrum;
use crate::phy::{Monitor, View};
use crate::radio::device::HealthLog;
use crate::radio::recording::Origin;

/// A pause between frames that calls for a diagnosis. A HackRF relay's turns take less.
const SILENCE: Duration = Duration::from_secs(3);
/// After this time, a diagnosis starts again from fresh evidence.
const STALE: Duration = Duration::from_secs(6);
/// The weight of the past in the CPU load, at each sample.
const LOAD_MEMORY: f64 = 0.75;

/// The node that is watched.
pub(crate) struct Subject {
    /// One that only sends hears nothing, and rightly.
    pub listens: bool,
    /// Its samples stop now and then with nothing wrong, so its silence is measured in samples.
    pub pauses: bool,
    /// The file or pipe that it reads, if it does.
    pub recording: Option<Origin>,
    title: String,
    diagnoser: Diagnoser,
    monitor: Monitor,
    health: HealthLog,
}

impl Subject {
    pub fn new(command: &str, diagnoser: Diagnoser, monitor: &Monitor, health: &HealthLog) -> Self {
        let title = format!("mynah {command} at {}", si(diagnoser.rate, "S/s"));
        Self {
            listens: true,
            pauses: false,
            recording: None,
            title,
            diagnoser,
            monitor: monitor.clone(),
            health: health.clone(),
        }
    }
}

pub(super) struct Sampler {
    subject: Subject,
    pictures: bool,
    started: Instant,
    /// When a frame last came, and what was known then.
    baseline: (Instant, Evidence),
    diagnosis: Option<Diagnosis>,
    /// Seconds of CPU and of signal: the totals, and their recent growth.
    spent: [f64; 2],
    recent: [f64; 2],
}

fn cpu_seconds() -> f64 {
    let time = clock_gettime(ClockId::ProcessCPUTime);
    time.tv_sec as f64 + time.tv_nsec as f64 * 1e-9
}

impl Sampler {
    pub fn new(subject: Subject, pictures: bool) -> Self {
        // The first view only asks for the next.
        pictures.then(|| subject.monitor.view());
        let started = Instant::now();
        Self {
            subject,
            pictures,
            started,
            baseline: (started, Evidence::default()),
            diagnosis: None,
            spent: [cpu_seconds(), 0.0],
            recent: [0.0; 2],
        }
    }

    fn examine(&mut self, now: &Evidence) {
        let diagnoser = self.subject.diagnoser;
        let (since, then) = &self.baseline;
        let arrived = diagnoser.arrivals(&now.statistics) > diagnoser.arrivals(&then.statistics);
        let mut silence = since.elapsed();
        if self.subject.pauses {
            let samples = now.statistics.samples - then.statistics.samples;
            silence = silence.min(Duration::from_secs_f64(samples as f64 / diagnoser.rate));
        }
        if arrived || !self.subject.listens {
            self.diagnosis = None;
        } else if silence > SILENCE {
            self.diagnosis = diagnoser.diagnose(then, now);
        }
        if arrived || silence > STALE {
            self.baseline = (Instant::now(), now.clone());
            self.subject.monitor.forget_loudest();
        }
    }

    /// The share of all cores that would be free at the signal's own pace.
    fn headroom(&mut self, samples: u64) -> Option<f64> {
        let spent = [cpu_seconds(), samples as f64 / self.subject.diagnoser.rate];
        self.recent = [0, 1].map(|i| LOAD_MEMORY * self.recent[i] + spent[i] - self.spent[i]);
        self.spent = spent;
        let cores = std::thread::available_parallelism().map_or(1, usize::from) as f64;
        (self.recent[1] > 1e-6).then(|| (1.0 - self.recent[0] / self.recent[1] / cores).max(0.0))
    }

    pub fn sample(&mut self, notes: Notes) -> Snapshot {
        let recording = self.subject.recording.clone();
        let now = Evidence {
            recording,
            ..Evidence::gather(&self.subject.monitor, self.subject.health.read())
        };
        self.examine(&now);
        let view = if self.pictures { self.subject.monitor.view() } else { View::default() };
        let Diagnoser { rate, decodes, .. } = self.subject.diagnoser;
        Snapshot {
            title: self.subject.title.clone(),
            seconds: self.started.elapsed().as_secs_f64(),
            rate,
            decodes,
            headroom: self.headroom(now.statistics.samples),
            spectrum: spectrum(&view.samples)
                .into_iter()
                .map(|(cycles, db)| (cycles * rate / 1e6, db))
                .collect(),
            diagnosis: self.diagnosis.clone(),
            evidence: now,
            view,
            notes,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ofdm::Numerology;

    /// The diagnosis after a minute in which `samples` came at 1 MS/s, and no frame.
    fn message(pauses: bool, samples: u64) -> Option<String> {
        let diagnoser = Diagnoser { numerology: Numerology::default(), rate: 1e6, decodes: false };
        let subject = Subject::new("test", diagnoser, &Monitor::default(), &HealthLog::default());
        let mut sampler = Sampler::new(Subject { pauses, ..subject }, false);
        sampler.baseline.0 -= Duration::from_secs(60);
        let mut evidence = Evidence::default();
        evidence.statistics.samples = samples;
        sampler.examine(&evidence);
        sampler.diagnosis.map(|found| found.message)
    }

    #[test]
    fn a_node_whose_samples_pause_is_diagnosed_only_on_enough_of_them() {
        assert!(message(false, 0).unwrap().starts_with("No samples"));
        assert_eq!([message(true, 0), message(true, 2_000_000)], [None, None]);
        assert!(message(true, 4_000_000).unwrap().starts_with("No burst"));
    }
}
