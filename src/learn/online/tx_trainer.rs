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
use super::verdict::{Judged, MeanBmi};
use super::{Checkpoint, Message, TrainingConfig, Verdict};
use crate::base::error::Result;
use crate::base::math::{from_db, to_db};
use crate::base::rng::Rng;
use crate::learn::Compute;
use crate::model::{Learned, SHAPING_WINDOW_DB};
use crate::modem::Constellation;
use crate::phy::{CopyChoice, Probe, Purpose};

const BATCH_FRAMES: usize = 12;
const PERTURBED_FRAMES: usize = 8;
/// Batches in which the mapper waits at first, for the power and the demapper to settle.
const SETTLING_BATCHES: usize = 6;
const MAX_ATTENUATION_DB: f64 = 50.0;

/// The counts and measurements of a run.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(crate) struct TrainingStatus {
    /// Batches answered. Judging begins once there are `batches`.
    pub batch: usize,
    pub batches: usize,
    /// Both are means over the same latest plain frames.
    pub bmi: f64,
    pub snr_db: f64,
    /// The copy of the latest frame that the receiver measured.
    #[serde(default)]
    pub copy: Option<CopyChoice>,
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
    /// The SNR of each frame of this batch that was reported, at the batch's power.
    snrs_db: Vec<f64>,
    shown: MeanBmi,
    /// No more reports on this batch's perturbed frames can come.
    answered: bool,
    judged: Judged,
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
            snrs_db: Vec::new(),
            shown: MeanBmi::default(),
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

    /// The model that it started from.
    pub fn start(&self) -> &Learned {
        &self.start
    }

    /// Numbers a new run by what it trains, so that the same command sends the same frames.
    pub fn make_repeatable(&mut self) {
        if self.status.frames_sent == 0 {
            let points = self.points.parameters().into_iter().map(f32::to_bits);
            let words = self.config.command.bytes().map(u32::from).chain(points);
            self.config.run =
                words.fold(0, |hash, word| Rng::stream(hash, word.into()).next_u64()) as u16;
        }
    }

    /// `lock_step` is as in [`Head::Hello`].
    pub fn hello(&self, lock_step: bool) -> Message {
        let TrainingConfig { run, seed, command, channel, snr_db, code_rate, copy, .. } =
            self.config.clone();
        Message {
            head: Head::Hello { run, seed, command, channel, snr_db, code_rate, copy, lock_step },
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
        let Head::Report { number, version, snr_db, bmi, copy } = message.head else { return };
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
            Purpose::JudgeStart => self.judged.0[0].push((bmi, snr_db)),
            Purpose::JudgeResult => self.judged.0[1].push((bmi, snr_db)),
            Purpose::Train => {}
        }
        self.status.copy = copy;
        if probe.variance() == 0.0 && probe.purpose != Purpose::JudgeStart {
            self.shown.add(bmi, snr_db);
            (self.status.bmi, self.status.snr_db) = (self.shown.bmi, self.shown.snr_db());
        }
        let ours =
            self.status.frames_sent.wrapping_sub(number.into()) % (1 << 24) <= BATCH_FRAMES as u64;
        if ours {
            self.snrs_db.push(snr_db - dither_db);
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
        let gradient = std::mem::replace(&mut self.gradient, PolicyGradient::new(&self.points));
        let Some(snr_db) = mean(self.snrs_db.drain(..)) else {
            // Perhaps the power was turned down too far.
            self.status.attenuation_db =
                (self.status.attenuation_db - f64::from(self.config.controls_power)).max(0.0);
            return Ok(false);
        };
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
        self.judged.verdict(self.status.copy)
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
                copy: None,
            };
            let mut trainer =
                TxTrainer::new(config, crate::model::shipped("learned4").unwrap(), &Compute::cpu());
            let report = |number, version, losses: &[f32]| Message {
                head: Head::Report { number, version, snr_db: 6.0, bmi: 2.0, copy: None },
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
