//! What `mynah train air` shows, logs and saves on its way.

use std::fs::File;
use std::io::Write;
use std::path::PathBuf;
use std::time::Instant;

use serde_json::{Value, json};

use crate::base::error::{Error, Result};
use crate::base::files::AtomicFile;
use crate::cli::ui::status::Status;
use crate::cli::ui::summary::merged;
use crate::cli::ui::terminal::warn;
use crate::learn::online::{TrainingStatus, Verdict};
use crate::model::Learned;
use crate::node::Event;

pub(crate) struct Record {
    out: PathBuf,
    log: (PathBuf, Option<File>),
    pub status: Status,
    pub started: Instant,
    pub latest: Option<TrainingStatus>,
    frames: u64,
    pub result: Option<(Verdict, Learned)>,
}

impl Record {
    pub fn new(out: PathBuf, log: PathBuf, status: Status) -> Self {
        Self {
            out,
            log: (log, None),
            status,
            started: Instant::now(),
            latest: None,
            frames: 0,
            result: None,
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

    pub fn take(&mut self, event: Event) -> Result<()> {
        match event {
            Event::Batch(latest) => {
                let TrainingStatus { batch, batches, bmi, snr_db, frames_lost, .. } =
                    *self.latest.insert(latest);
                self.status.trained((batch as f64 / batches as f64).min(1.0), bmi);
                let stage = if batch < batches {
                    format!("batch {batch} of {batches}")
                } else {
                    "judging".into()
                };
                self.status.show(|| {
                    format!(
                        "{stage}: BMI {bmi:.3} bit at {snr_db:.1} dB, {frames_lost} frames lost"
                    )
                });
                self.log(json!(latest))
            }
            Event::Frame(progress, snr_db, bmi) => {
                self.frames += 1;
                self.status.trained(progress, bmi);
                self.status.show(|| {
                    format!(
                        "{:.0}%: BMI {bmi:.3} bit at {snr_db:.1} dB, {} frames",
                        100.0 * progress,
                        self.frames
                    )
                });
                let entry = json!({ "progress": progress, "snr_db": snr_db, "bmi": bmi, "frames": self.frames });
                if self.frames.is_multiple_of(12) { self.log(entry) } else { Ok(()) }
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
        }
    }
}
