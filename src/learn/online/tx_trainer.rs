//! The transmitter's side: it sends batches of frames, and moves its points by the losses sent back.
//!
//! While shaping, a batch is perturbed frames for the mapper and then plain ones for the demapper.
//! The points then freeze while the demapper catches up. Last, the start and the result are judged
//! on alternate frames.

use std::collections::HashMap;

use num_complex::Complex32;
use serde::{Deserialize, Serialize};

use super::frames::{frame_bits, frame_labels};
use super::mapper_trainer::MapperTrainer;
use super::message::{Head, unpack_losses};
use super::plateau::Plateau;
use super::policy::{PolicyGradient, perturb};
use super::{Checkpoint, Message, TrainingConfig, Verdict};
use crate::base::error::Result;
use crate::base::math::{from_db, to_db};
use crate::base::rng::Rng;
use crate::learn::Compute;
use crate::model::{Learned, SHAPING_WINDOW_DB};
use crate::modem::Constellation;
use crate::phy::{Probe, Purpose};

const BATCH_FRAMES: usize = 12;
const PERTURBED_FRAMES: usize = 8;
/// Frames of each model that the verdict rests on. They give its BMI to about 0.003 bit.
const JUDGED_FRAMES: usize = 150;
/// Batches in which the mapper waits at first, for the power and the demapper to settle.
const SETTLING_BATCHES: usize = 6;
const MAX_ATTENUATION_DB: f64 = 50.0;

/// The counts and measurements of a run.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(crate) struct TrainingStatus {
    /// Batches answered. Judging begins once there are `batches`.
    pub batch: usize,
    pub batches: usize,
    /// On the latest plain frames.
    pub bmi: f64,
    pub snr_db: f64,
    pub attenuation_db: f64,
    pub frames_sent: u64,
    pub frames_lost: u64,
    /// In those frames.
    #[serde(default)]
    pub samples_sent: u64,
}

#[derive(Serialize, Deserialize)]
struct Saved {
    #[serde(rename = "course")]
    config: TrainingConfig,
    #[serde(rename = "standing")]
    status: TrainingStatus,
    points: Vec<f32>,
}

/// A frame to send.
pub(crate) struct TrainingFrame {
    pub probe: Probe,
    pub symbols: Vec<Complex32>,
    /// The factor on its samples' amplitude, at most 1.
    pub gain: f32,
}

/// A frame that has not been answered yet.
struct PendingFrame {
    probe: Probe,
    offsets: Vec<Complex32>,
    /// Its power relative to the batch's, in dB.
    dither_db: f64,
    /// Frames after it in the batch.
    followers: usize,
}

pub(crate) struct TxTrainer {
    config: TrainingConfig,
    start: Learned,
    mapper: MapperTrainer,
    points: Constellation,
    status: TrainingStatus,
    /// Batches left before the mapper may move.
    mapper_waits: usize,
    pending: HashMap<u32, PendingFrame>,
    /// The mapper's gradient from this batch.
    gradient: PolicyGradient,
    plateau: Plateau,
    /// The SNR of each frame of this batch that was reported, and for a plain one its BMI.
    reports: Vec<(f64, Option<f64>)>,
    /// No more reports on this batch's perturbed frames can come.
    answered: bool,
    /// The BMI of each judged frame: the start's, and the result's.
    judged: [Vec<f64>; 2],
}

impl TxTrainer {
    pub fn new(config: TrainingConfig, start: Learned, compute: &Compute) -> Self {
        let points = start.constellations()[0].clone();
        Self {
            status: TrainingStatus { batches: config.batches(), ..TrainingStatus::default() },
            mapper: MapperTrainer::new(&points, compute),
            gradient: PolicyGradient::new(&points),
            plateau: Plateau::new(config.stretch()),
            mapper_waits: SETTLING_BATCHES,
            pending: HashMap::new(),
            reports: Vec::new(),
            answered: false,
            judged: Default::default(),
            config,
            start,
            points,
        }
    }

    /// Starts `db` decibels below full power.
    pub fn attenuated(mut self, db: f64) -> Self {
        self.status.attenuation_db = db;
        self
    }

    /// Adam's moments are not kept. They come back within a few steps.
    pub fn resume(checkpoint: &Checkpoint, compute: &Compute) -> Result<Option<Self>> {
        let Some((Saved { config, status, points }, start)) = checkpoint.load()? else {
            return Ok(None);
        };
        let points = start.constellations()[0].with_parameters(&points);
        let sane = (0.0..=MAX_ATTENUATION_DB).contains(&status.attenuation_db)
            && config.steps < 1 << 30
            && status.frames_sent < 1 << 60;
        let points = points
            .filter(|_| sane)
            .ok_or_else(|| checkpoint.damaged("its values are out of range"))?;
        let mapper = MapperTrainer::new(&points, compute);
        Ok(Some(Self { status, mapper, points, ..Self::new(config, start, compute) }))
    }

    pub fn save(&self, checkpoint: &Checkpoint) -> Result<()> {
        let points = self.points.parameters();
        checkpoint
            .save(&Saved { config: self.config.clone(), status: self.status, points }, &self.start)
    }

    pub fn status(&self) -> TrainingStatus {
        self.status
    }

    pub fn count_samples(&mut self, samples: usize) {
        self.status.samples_sent = self.status.samples_sent.saturating_add(samples as u64);
    }

    pub fn config(&self) -> &TrainingConfig {
        &self.config
    }

    /// The points, and the code rate that they are trained for.
    pub fn scheme(&self) -> (&Constellation, f64) {
        (&self.points, self.config.code_rate)
    }

    pub fn hello(&self) -> Message {
        let TrainingConfig { run, seed, command, channel, snr_db, code_rate, .. } =
            self.config.clone();
        Message {
            head: Head::Hello { run, seed, command, channel, snr_db, code_rate },
            body: self.start.to_bytes(),
        }
    }

    /// The points change only while shaping, and each change is a new version.
    fn version(&self) -> u16 {
        self.status.batch.min(self.config.steps) as u16
    }

    /// Tells the receiver the points of the next batch.
    pub fn announcement(&self) -> Message {
        let progress = self.config.progress(self.status.batch);
        Head::Mapper { version: self.version(), progress, points: self.points.parameters() }.into()
    }

    pub fn next_batch(&mut self) -> Vec<TrainingFrame> {
        let TrainingStatus { batch, batches, .. } = self.status;
        let variance = self.config.variance(batch, &self.points);
        let mut frames = Vec::new();
        for i in 0..BATCH_FRAMES {
            let number = self.status.frames_sent;
            let mut rng = Rng::stream(self.config.seed, 2 << 32 | number);
            let perturbed =
                batch < self.config.steps && self.mapper_waits == 0 && i < PERTURBED_FRAMES;
            let purpose = if batch < batches {
                Purpose::Train
            } else {
                [Purpose::JudgeStart, Purpose::JudgeResult][i % 2]
            };
            let probe = Probe::new(
                self.config.run,
                self.version(),
                number as u32,
                purpose,
                if perturbed { variance } else { 0.0 },
            );
            let points = if purpose == Purpose::JudgeStart {
                &self.start.constellations()[0]
            } else {
                &self.points
            };
            let (symbols, offsets) = perturb(
                points,
                &frame_bits(self.config.seed, probe.number, points),
                probe.variance(),
                &mut rng,
            );
            // The demapper's frames span the paper's 4 dB window, as far as there is power for it.
            let spread =
                if purpose == Purpose::Train && !perturbed { SHAPING_WINDOW_DB } else { 0.0 };
            let dither_db =
                (spread * f64::from(rng.between(-1.0, 1.0))).min(self.status.attenuation_db);
            frames.push(TrainingFrame {
                probe,
                symbols,
                gain: from_db((dither_db - self.status.attenuation_db) / 2.0) as f32,
            });
            self.pending.insert(
                probe.number,
                PendingFrame { probe, offsets, dither_db, followers: BATCH_FRAMES - 1 - i },
            );
            self.status.frames_sent += 1;
        }
        self.answered = false;
        frames
    }

    /// Takes a report. Only the first for a frame counts, and its losses count only if that frame
    /// was sent with the current points.
    pub fn handle(&mut self, message: &Message) {
        let Head::Report { number, version, snr_db, bmi } = message.head else { return };
        let plausible = snr_db.abs() < 200.0 && bmi.abs() < 1e4;
        if !plausible
            || self.pending.get(&number).is_none_or(|frame| frame.probe.version != version)
        {
            return;
        }
        let Some(PendingFrame { probe, offsets, dither_db, followers }) =
            self.pending.remove(&number)
        else {
            return;
        };
        let losses = unpack_losses(&message.body);
        if losses.len() == frame_labels(&self.points)
            && probe.variance() > 0.0
            && version == self.version()
        {
            self.gradient.add(
                &frame_bits(self.config.seed, number, &self.points),
                &offsets,
                probe.variance(),
                &losses,
            );
            // The perturbation was more noise to the demapper.
            let variance = f64::from(probe.variance());
            let seen_db = to_db((1.0 - variance) / (from_db(-snr_db) + variance));
            self.plateau.add(bmi / self.points.length() as f64, seen_db);
        }
        match probe.purpose {
            Purpose::JudgeStart => self.judged[0].push(bmi),
            Purpose::JudgeResult => self.judged[1].push(bmi),
            Purpose::Train => {}
        }
        let ours =
            self.status.frames_sent.wrapping_sub(number.into()) % (1 << 24) <= BATCH_FRAMES as u64;
        if ours {
            self.reports.push((
                snr_db - dither_db,
                (probe.variance() == 0.0 && probe.purpose != Purpose::JudgeStart).then_some(bmi),
            ));
            // Frames are answered in order, so no perturbed one is still to come.
            self.answered |= followers < BATCH_FRAMES - PERTURBED_FRAMES;
        }
    }

    /// Whether there is no need to wait for more reports before ending the batch.
    pub fn is_answered(&self) -> bool {
        self.answered
    }

    /// Takes a step. Returns false, and stays where it was, if nothing of the batch was heard.
    pub fn end_batch(&mut self) -> Result<bool> {
        let sent = self.status.frames_sent;
        let overdue = self.pending.extract_if(|&number, _| {
            sent.wrapping_sub(number.into()) % (1 << 24) > BATCH_FRAMES as u64
        });
        self.status.frames_lost += overdue.count() as u64;
        let reports = std::mem::take(&mut self.reports);
        let gradient = std::mem::replace(&mut self.gradient, PolicyGradient::new(&self.points));
        let Some(snr_db) = mean(reports.iter().map(|frame| frame.0)) else {
            // Perhaps the power was turned down too far.
            self.status.attenuation_db =
                (self.status.attenuation_db - f64::from(self.config.controls_power)).max(0.0);
            return Ok(false);
        };
        self.status.snr_db = snr_db;
        self.status.bmi =
            mean(reports.iter().filter_map(|frame| frame.1)).unwrap_or(self.status.bmi);
        let batch = self.status.batch;
        if self.config.controls_power && batch < self.status.batches {
            let change =
                (snr_db - self.config.snr_db) * if batch < SETTLING_BATCHES { 1.0 } else { 0.2 };
            self.status.attenuation_db =
                (self.status.attenuation_db + change).clamp(0.0, MAX_ATTENUATION_DB);
        }
        self.mapper_waits = self.mapper_waits.saturating_sub(1);
        if let Some(points) =
            self.mapper.step(&gradient, from_db(-snr_db), self.config.cooling(batch))?
        {
            self.points = points;
        }
        self.status.batch += 1;
        if self.plateau.is_reached {
            self.config.cool_from(self.status.batch);
            self.status.batches = self.config.batches();
        }
        Ok(true)
    }

    /// Known once enough frames have been judged.
    pub fn verdict(&self) -> Option<Verdict> {
        let [start, trained] = self
            .judged
            .each_ref()
            .map(|frames| mean(frames.iter().copied()).filter(|_| frames.len() >= JUDGED_FRAMES));
        Some(Verdict { bmi_start: start?, bmi_trained: trained? })
    }

    /// The receiver may have gone back to a checkpoint, so the frames judged until now are dropped.
    pub fn reconnected(&mut self) {
        self.judged = Default::default();
    }

    /// The model in the receiver's answer to the verdict, if it is the one that was judged better.
    pub fn accept(&self, message: &Message, verdict: Verdict) -> Option<Learned> {
        let expected =
            if verdict.improved() { &self.points } else { &self.start.constellations()[0] };
        Learned::from_bytes(&message.body).ok().filter(|model| {
            message.head == Head::Model && model.constellations() == std::slice::from_ref(expected)
        })
    }
}

fn mean(values: impl Iterator<Item = f64>) -> Option<f64> {
    let (count, sum) = values.fold((0.0, 0.0), |(count, sum), value| (count + 1.0, sum + value));
    (count > 0.0).then(|| sum / count)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::learn::online::message::pack_losses;

    #[test]
    fn late_repeated_and_misnumbered_losses_change_nothing() {
        let run = |noisy: bool| {
            let config = TrainingConfig {
                command: String::new(),
                channel: String::new(),
                seed: 1,
                run: 1,
                steps: 50,
                snr_db: 6.0,
                code_rate: 0.5,
                controls_power: false,
                ends_itself: false,
                iterative: false,
            };
            let mut trainer =
                TxTrainer::new(config, crate::model::shipped("learned4").unwrap(), &Compute::cpu());
            let report = |number, version, losses: &[f32]| Message {
                head: Head::Report { number, version, snr_db: 6.0, bmi: 2.0 },
                body: pack_losses(losses),
            };
            let poison = |frame: &TrainingFrame| {
                frame.symbols.iter().map(|x| 30.0 + 10.0 * x.re).collect::<Vec<_>>()
            };
            let mut withheld: Option<TrainingFrame> = None;
            for _ in 0..10 {
                let mut batch = trainer.next_batch().into_iter();
                for late in withheld.replace(batch.next().unwrap()).filter(|_| noisy).iter() {
                    trainer.handle(&report(late.probe.number, late.probe.version, &poison(late)));
                }
                for frame in batch {
                    let Probe { number, version, .. } = frame.probe;
                    let honest = report(
                        number,
                        version,
                        &frame.symbols.iter().map(|x| x.im.abs()).collect::<Vec<_>>(),
                    );
                    let wrong = [
                        report(number, version + 1, &poison(&frame)),
                        report(number + 999, version, &poison(&frame)),
                    ];
                    let repeated = report(number, version, &poison(&frame));
                    let messages = if noisy {
                        vec![&wrong[0], &wrong[1], &honest, &repeated]
                    } else {
                        vec![&honest]
                    };
                    messages.into_iter().for_each(|message| trainer.handle(message));
                }
                assert!(trainer.is_answered() && trainer.end_batch().unwrap());
            }
            assert_ne!(trainer.points, trainer.start.constellations()[0]);
            trainer.points
        };
        assert_eq!(run(true), run(false));
    }
}
