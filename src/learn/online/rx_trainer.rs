//! The receiver's side: it reports each frame's losses, and trains the demapper.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};

use super::config::codebook;
use super::demapper_trainer::{BATCH, DemapperTrainer};
use super::frames::{FRAME_SYMBOLS, frame_bits, frame_labels};
use super::message::{Head, pack_losses};
use super::{Checkpoint, Message, Verdict};
use crate::base::error::Result;
use crate::base::information::gaussian_priors;
use crate::base::rng::Rng;
use crate::learn::Compute;
use crate::learn::nn::examples::BOTTLENECK_PRIOR;
use crate::learn::nn::optimizer::annealed;
use crate::model::{Demapping, Learned, Model, Modem, Origin};
use crate::modem::information::symbol_losses;
use crate::modem::{Constellation, Demap, Formula, Rule};
use crate::phy::{Equalized, Labelled, Probe, Purpose};

const DEMAPPER_RATE: f64 = 2.5e-3;
/// Frame numbers that are kept in order to recognise a repeated frame.
const RECENT_FRAMES: usize = 64;

#[derive(Clone, Copy, Serialize, Deserialize)]
struct Saved {
    run: u16,
}

/// A run that the transmitter has introduced.
struct Session {
    run: u16,
    start: Learned,
    /// The start as its users would run it: a textbook modem with its exact demapper.
    baseline: Modem,
    origin: Origin,
    /// The latest points.
    points: Constellation,
    /// Those of the version before, whose last frames may still come.
    earlier: Option<(u16, Constellation)>,
    /// A block modem has none.
    trainer: Option<DemapperTrainer>,
    version: Option<u16>,
    progress: f64,
    /// The result, compiled, while it is being judged.
    candidate: Option<Modem>,
    recent: VecDeque<u32>,
}

impl Session {
    fn snapshot(&self) -> Learned {
        let origin = self.origin.clone();
        let constellation = self.points.clone();
        let Some(trainer) = &self.trainer else { return codebook(origin, &constellation) };
        Learned::Points(Model {
            origin,
            constellation,
            shaper: None,
            demapper: trainer.demapper(),
            textbook: None,
            efficiency: self.start.points().and_then(|model| model.efficiency),
        })
    }

    /// The constellation that a frame's labels were drawn from. A shaped one's probabilities decide the
    /// labels, so only its own version will do.
    fn source_of(&self, probe: &Probe) -> Option<&Constellation> {
        if probe.purpose == Purpose::JudgeStart {
            Some(&self.start.constellations()[0])
        } else if self.points.ask().is_none() || self.version == Some(probe.version) {
            Some(&self.points)
        } else {
            self.earlier
                .as_ref()
                .filter(|(version, _)| *version == probe.version)
                .map(|(_, points)| points)
        }
    }
}

pub(crate) struct RxTrainer {
    compute: Compute,
    session: Option<Session>,
    /// From a checkpoint, for the run that it belongs to.
    resumed: Option<(Saved, Learned)>,
    /// The verdict and the model to keep, once the transmitter has given it.
    pub result: Option<(Verdict, Learned)>,
    /// The transmitter has saved the result too.
    pub done: bool,
}

impl RxTrainer {
    pub fn new(compute: &Compute) -> Self {
        Self { compute: compute.clone(), session: None, resumed: None, result: None, done: false }
    }

    pub fn resume(checkpoint: &Checkpoint, compute: &Compute) -> Result<Self> {
        Ok(Self { resumed: checkpoint.load()?, ..Self::new(compute) })
    }

    pub fn save(&self, checkpoint: &Checkpoint) -> Result<()> {
        self.session.as_ref().map_or(Ok(()), |session| {
            checkpoint.save(&Saved { run: session.run }, &session.snapshot())
        })
    }

    /// From 0 to 1, once a run has begun.
    pub fn progress(&self) -> Option<f64> {
        self.session.as_ref().map(|session| session.progress)
    }

    /// Takes a message from the transmitter, and returns the answer if it needs one. A malformed
    /// message changes nothing.
    pub fn handle(
        &mut self,
        Message { head, body }: Message,
    ) -> std::result::Result<Option<Message>, String> {
        match (head, &mut self.session) {
            (Head::Hello { run, .. }, Some(session)) if session.run == run => {
                session.recent.clear()
            }
            (Head::Hello { run, seed, command, channel, snr_db, code_rate }, _) => {
                let start = Learned::from_bytes(&body).map_err(|error| error.to_string())?;
                if !(snr_db.abs() <= 100.0 && (1e-3..=1.0).contains(&code_rate)) {
                    return Err("its SNR or code rate is out of range".into());
                }
                self.begin_session(
                    run,
                    start,
                    Origin { command, seed, channel, snr_db, code_rate },
                );
            }
            (Head::Mapper { version, progress, points }, Some(session)) => {
                let points = session.start.constellations()[0].with_parameters(&points);
                let points = points.ok_or("its points do not fit the run")?;
                let earlier = std::mem::replace(&mut session.points, points);
                if let Some(before) = session.version.filter(|&before| before != version) {
                    session.earlier = Some((before, earlier));
                }
                session.trainer.iter_mut().for_each(|trainer| trainer.set_points(&session.points));
                session.version = Some(version);
                session.progress = progress.clamp(0.0, 1.0);
            }
            (Head::Finish(verdict), Some(session)) => {
                let model =
                    if verdict.improved() { session.snapshot() } else { session.start.clone() };
                let body = model.to_bytes();
                self.result = Some((verdict, model));
                return Ok(Some(Message { head: Head::Model, body }));
            }
            (Head::Done, _) if self.result.is_some() => self.done = true,
            _ => return Err("it is out of turn".into()),
        }
        Ok(None)
    }

    fn begin_session(&mut self, run: u16, start: Learned, origin: Origin) {
        let shape = |model: &Learned| {
            (
                model.constellations()[0].points().len(),
                model.points().map(|model| (model.demapper.widths(), model.efficiency)),
            )
        };
        let fits = |(saved, model): &mut (Saved, Learned)| {
            saved.run == run && shape(model) == shape(&start)
        };
        let from = self.resumed.take_if(fits).map_or_else(|| start.clone(), |(_, model)| model);
        let baseline = Modem::from_learned("start", start.clone());
        let textbook = start.points().is_some_and(|model| model.textbook.is_some());
        let demapping = if textbook { Demapping::Exact } else { Demapping::Compiled };
        let trainer = |model: &Model| DemapperTrainer::new(model, origin.seed, &self.compute);
        self.result = None;
        self.session = Some(Session {
            run,
            baseline: baseline.clone().with_demapping(demapping).unwrap_or(baseline),
            trainer: from.points().map(trainer),
            points: from.constellations()[0].clone(),
            origin,
            start,
            earlier: None,
            version: None,
            progress: 0.0,
            candidate: None,
            recent: VecDeque::new(),
        });
    }

    /// Measures a frame, hands the report to `send`, and then learns from it. A frame of another
    /// run, of outdated points, or that came before, is ignored.
    pub fn receive(&mut self, frame: Equalized, send: impl FnOnce(Message)) {
        let (Some(probe), Some(session)) = (Probe::of(&frame), &mut self.session) else { return };
        // The announcement of the next points may overtake the last frames of these.
        let current = session
            .version
            .is_some_and(|version| version.wrapping_sub(probe.version).wrapping_add(1) <= 2);
        let labels = frame_labels(&session.points);
        let frame = frame.by_codeword(session.points.length());
        let count = labels * session.points.length();
        if probe.run != session.run
            || !current
            || frame.symbols.len() < count
            || session.recent.contains(&probe.number)
        {
            return;
        }
        let Some(source) = session.source_of(&probe) else { return };
        let entropy = source.entropy();
        let bits = frame_bits(session.origin.seed, probe.number, source);
        session.recent.push_front(probe.number);
        session.recent.truncate(RECENT_FRAMES);

        // To the demapper, a perturbation is more noise on a slightly weaker symbol.
        let variance = probe.variance();
        let bits_per_label = session.baseline.bits();
        let data = Labelled {
            symbols: frame.symbols[..count].iter().map(|y| y / (1.0 - variance).sqrt()).collect(),
            noise: frame.noise[..count]
                .iter()
                .map(|n0| (n0 + variance) / (1.0 - variance))
                .collect(),
            bits,
        };
        // For iterative demapping, frames are scored with the priors that a decoder has at its
        // bottleneck.
        let priors =
            session.start.points().is_some_and(|model| model.demapper.takes_priors()).then(|| {
                gaussian_priors(&data.bits, BOTTLENECK_PRIOR, &mut Rng::new(probe.number.into()))
            });
        let Labelled { symbols, noise, bits } = &data;
        let demap = |modem: &Modem| {
            priors.as_ref().map_or_else(
                || modem.demap(symbols, noise),
                |priors| modem.demap_with_priors(symbols, noise, priors),
            )
        };
        let llrs = match probe.purpose {
            Purpose::JudgeStart => demap(&session.baseline),
            Purpose::JudgeResult => {
                let candidate = session
                    .candidate
                    .take()
                    .unwrap_or_else(|| Modem::from_learned("result", session.snapshot()));
                demap(session.candidate.insert(candidate))
            }
            Purpose::Train => match &session.trainer {
                Some(trainer) => {
                    trainer.demap(symbols, noise, priors.as_deref().unwrap_or_default())
                }
                None => Formula::new(&session.points, Rule::Exact).demap(symbols, noise),
            },
        };
        let losses = symbol_losses(&llrs, bits, bits_per_label);
        let bmi = entropy - f64::from(losses.iter().sum::<f32>()) / labels as f64;
        let body = if variance > 0.0 { pack_losses(&losses) } else { Vec::new() };
        send(Message {
            head: Head::Report {
                number: probe.number,
                version: probe.version,
                snr_db: frame.quality.snr_db,
                bmi,
            },
            body,
        });

        if probe.purpose == Purpose::Train {
            session.candidate = None;
            let rate = annealed(DEMAPPER_RATE, (1000.0 * session.progress) as usize, 1000);
            let steps = if variance > 0.0 { 1 } else { FRAME_SYMBOLS / BATCH };
            session
                .trainer
                .iter_mut()
                .for_each(|trainer| (0..steps).for_each(|_| trainer.step(&data, rate)));
        }
    }
}
