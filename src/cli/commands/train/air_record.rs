//! What `mynah train air` shows, logs and saves on its way.

use std::fs::File;
use std::io::Write;
use std::path::PathBuf;
use std::time::Instant;

use serde_json::{Value, json};

use crate::base::error::{Error, Result};
use crate::base::files::AtomicFile;
use crate::base::math::to_db;
use crate::cli::ui::console::Console;
use crate::cli::ui::status::Status;
use crate::cli::ui::summary::merged;
use crate::cli::ui::terminal::warn;
use crate::learn::amplifier::Progress;
use crate::learn::online::{TrainingStatus, Verdict};
use crate::model::{Learned, Modem};
use crate::node::Event;
use crate::phy::CopyChoice;
use crate::report::Plot;

/// A BMI of any other unit than plain bits may lie above Shannon's limit for one symbol.
fn unit_of(model: &Learned) -> String {
    match model.constellations()[0].length() {
        _ if model.points().is_some_and(|own| own.demapper.takes_priors()) => {
            "bit given priors".into()
        }
        1 => "bit".into(),
        length => format!("bit in {length} symbols"),
    }
}

pub(crate) struct Record {
    out: PathBuf,
    log: (PathBuf, Option<File>),
    status: Status,
    started: Instant,
    /// What the BMI is counted in.
    unit: String,
    pub latest: Option<TrainingStatus>,
    frames: u64,
    last_snr_db: Option<f64>,
    has_settled: bool,
    result: Option<(Verdict, Learned)>,
    /// Whether the result was a predistorter.
    pub has_predistorter: bool,
}

impl Record {
    pub fn new(out: PathBuf, log: PathBuf, status: Status) -> Self {
        Self {
            out,
            log: (log, None),
            status,
            started: Instant::now(),
            unit: "bit".into(),
            latest: None,
            frames: 0,
            last_snr_db: None,
            has_settled: false,
            result: None,
            has_predistorter: false,
        }
    }

    fn log(&mut self, entry: Value) -> Result<()> {
        let (path, file) = &mut self.log;
        let opened =
            file.take().map_or_else(|| File::options().append(true).create(true).open(&path), Ok);
        let line = format!(
            "{}\n",
            merged([json!({ "seconds": self.started.elapsed().as_secs_f64() }), entry])
        );
        opened
            .and_then(|opened| file.insert(opened).write_all(line.as_bytes()))
            .map_err(Error::io("write", path))
    }

    /// Adds a point to the training's curve. That starts once the power has been turned down to where it stays.
    fn trace(&mut self, frames: u64, bmi: f64, snr_db: f64) {
        let before = self.last_snr_db.replace(snr_db);
        self.has_settled |= before.is_some_and(|before| snr_db >= before);
        if self.has_settled {
            self.status.trained(frames, bmi);
        }
    }

    fn reading(&self, bmi: f64, snr_db: f64, copy: Option<CopyChoice>) -> String {
        let copy = copy.map_or(String::new(), |copy| format!(", {}", copy.name()));
        format!("BMI {bmi:.3} {} at {snr_db:.1} dB{copy}", self.unit)
    }

    pub fn take(&mut self, event: Event) -> Result<()> {
        match event {
            Event::Start(model) => {
                self.unit = unit_of(model);
                Ok(())
            }
            Event::Batch(latest) => {
                let TrainingStatus { batch, batches, bmi, snr_db, frames_lost, copy, .. } =
                    *self.latest.insert(latest);
                self.trace(latest.frames_sent, bmi, snr_db);
                let stage = if batch < batches {
                    format!("batch {batch} of {batches}")
                } else {
                    "judging".into()
                };
                self.status.show(|| {
                    format!(
                        "{stage}: {}, {frames_lost} frames lost",
                        self.reading(bmi, snr_db, copy)
                    )
                });
                self.log(json!(latest))
            }
            Event::Frame(progress, mean, copy) => {
                let (bmi, snr_db) = (mean.bmi, mean.snr_db());
                self.frames += 1;
                self.trace(self.frames, bmi, snr_db);
                self.status.show(|| {
                    format!("{:.0}%: {}", 100.0 * progress, self.reading(bmi, snr_db, copy))
                });
                let entry = json!({ "progress": progress, "snr_db": snr_db, "bmi": bmi, "copy": copy, "frames": self.frames });
                if self.frames.is_multiple_of(4) { self.log(entry) } else { Ok(()) }
            }
            Event::Notice(text) => {
                warn(&text);
                self.log(json!({ "notice": text }))
            }
            Event::Result(verdict, model) => {
                AtomicFile::create(&self.out)?.finish(&model.to_bytes())?;
                self.result = Some((verdict, model.clone()));
                self.log(json!(verdict))
            }
            Event::Round(progress) => {
                let Progress { stage, rounds, back_off_db, aclr_db, .. } = progress;
                let aclr = aclr_db.map_or(String::new(), |db| format!(", ACLR {db:.1} dB"));
                self.status.show(|| {
                    format!("round {rounds}, {stage}: back-off {back_off_db:.1} dB{aclr}")
                });
                self.log(json!(progress))
            }
            Event::Heard(report) => {
                let snr_db = -to_db(report.noise());
                self.status.show(|| {
                    format!("round {}: {} probes at {snr_db:.1} dB", report.round, report.repeats)
                });
                self.log(
                    json!({ "round": report.round, "probes": report.repeats, "snr_db": snr_db }),
                )
            }
            Event::Predistorter(file) => {
                self.has_predistorter = true;
                AtomicFile::create(&self.out)?.finish(&file.to_bytes())
            }
        }
    }

    /// Ends the display. Returns how that went, and the seconds that the run took.
    pub fn finish(self, console: &Console) -> (Result<()>, f64) {
        (self.status.finish(console), self.started.elapsed().as_secs_f64())
    }
}

/// Prints the result of a run at that sample `rate`. Returns its modem, its JSON, and how the display ended.
pub(crate) fn conclude(
    Record { out, status, started, unit, latest, result, .. }: Record,
    rate: f64,
    console: &Console,
) -> Result<(Modem, Value, Result<()>)> {
    let shown = status.finish(console);
    let (verdict, model) =
        result.ok_or_else(|| Error::Run("the training ended without a result".into()))?;
    let modem = Modem::from_learned(&out.to_string_lossy(), model);
    console.uses(&modem);
    console.plot(|| Plot::constellation(modem.name(), modem.constellation()));
    let kept = if verdict.improved() { "trained" } else { "starting" };
    let seconds = started.elapsed().as_secs_f64();
    let air_seconds = latest.map(|status| status.samples_sent as f64 / rate);
    let snr_db = verdict.conditions.map(|met| met.snr_db);
    let copy = verdict.conditions.and_then(|met| met.copy);
    console.say(format_args!(
        "BMI {:.3} {unit} with the starting model and {:.3} with the trained one{}{}, after {seconds:.0} s{}.",
        verdict.bmi_start,
        verdict.bmi_trained,
        snr_db.map_or(String::new(), |db| format!(", at {db:.2} dB")),
        copy.map_or(String::new(), |copy| format!(" on the {} copy", copy.name())),
        air_seconds.map_or(String::new(), |air| format!(" with {air:.2} s on the air")),
    ))?;
    let gain_db = verdict.improved().then(|| verdict.gain_db(&modem));
    match gain_db {
        Some(Ok(db)) => console.say(format_args!(
            "In BMI that is a gain of {db:.2} dB over the start. `mynah compare` measures what frames gain."
        ))?,
        Some(Err(why)) => console.say(format_args!(
            "That gives no gain in dB, as {why}. `mynah compare` measures what frames gain."
        ))?,
        None => {}
    }
    let fingerprint = format!("{:08x}", modem.id());
    console.say(format_args!(
        "Wrote the {kept} model to {} (fingerprint {fingerprint}).",
        out.display()
    ))?;
    let counts = latest.map(|status| {
        json!({
            "steps": status.batch,
            "attenuation_db": status.attenuation_db,
            "frames_sent": status.frames_sent,
            "frames_lost": status.frames_lost,
            "air_seconds": air_seconds,
        })
    });
    let own = json!({
        "bmi_before": verdict.bmi_start,
        "bmi_after": verdict.bmi_trained.max(verdict.bmi_start),
        "bmi_trained": verdict.bmi_trained,
        "bmi_unit": unit,
        "bmi_spread": verdict.conditions.map(|met| met.bmi_spread),
        "snr_db": snr_db,
        "copy": copy,
        "gain_db": gain_db.and_then(std::result::Result::ok),
        "kept": kept,
        "fingerprint": fingerprint,
        "seconds": seconds,
    });
    Ok((modem, merged([own, json!(counts)]), shown))
}
