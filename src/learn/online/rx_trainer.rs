//! The receiver's side: it reports each frame's losses, and trains the demapper.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};

use super::config::codebook;
use super::message::{Head, pack_losses};
use super::{Checkpoint, FRAME_SYMBOLS, Message, Verdict, frame_bits, frame_labels};
use crate::base::error::Result;
use crate::base::information::gaussian_priors;
use crate::base::rng::Rng;
use crate::learn::Compute;
use crate::learn::nn::trainer::annealed;
use crate::learn::online::tuner::{BATCH, Tuner};
use crate::learn::shaping::USUAL_PRIOR;
use crate::model::{Demapping, Learned, Model, Modem, NeuralDemapper, Origin, as_points};
use crate::modem::information::symbol_losses;
use crate::modem::{Constellation, Demap, Formula, Redemap, Rule};
use crate::phy::{Equalized, Labelled, Probe, Purpose};

const DEMAPPER_RATE: f64 = 2.5e-3;
/// Frame numbers kept, to know a repeat by.
const REMEMBERED: usize = 64;

#[derive(Clone, Copy, Serialize, Deserialize)]
struct Saved {
    run: u16,
}

/// A run that the coach has introduced.
struct Class {
    run: u16,
    start: Learned,
    /// The start as its users would run it: a textbook modem with its exact demapper.
    baseline: Modem,
    origin: Origin,
    /// The latest points.
    points: Constellation,
    /// A block modem has none.
    tuner: Option<Tuner>,
    version: Option<u16>,
    progress: f64,
    /// The result, compiled, while it is being judged.
    candidate: Option<Modem>,
    recent: VecDeque<u32>,
}

impl Class {
    fn snapshot(&self) -> Learned {
        let origin = self.origin.clone();
        let constellation = self.points.clone();
        let Some(tuner) = &self.tuner else { return codebook(origin, &constellation) };
        Learned::Points(Model {
            origin,
            constellation,
            shaper: None,
            demapper: tuner.demapper(),
            textbook: None,
        })
    }
}

pub(crate) struct RxTrainer {
    compute: Compute,
    class: Option<Class>,
    /// From a checkpoint, for the run that it belongs to.
    resumed: Option<(Saved, Learned)>,
    /// The verdict and the model to keep, once the coach has given it.
    pub result: Option<(Verdict, Learned)>,
    /// The coach has saved the result too.
    pub done: bool,
}

impl RxTrainer {
    pub fn new(compute: &Compute) -> Self {
        Self { compute: compute.clone(), class: None, resumed: None, result: None, done: false }
    }

    pub fn resume(checkpoint: &Checkpoint, compute: &Compute) -> Result<Self> {
        Ok(Self { resumed: checkpoint.load()?, ..Self::new(compute) })
    }

    pub fn save(&self, checkpoint: &Checkpoint) -> Result<()> {
        self.class
            .as_ref()
            .map_or(Ok(()), |class| checkpoint.save(&Saved { run: class.run }, &class.snapshot()))
    }

    /// From 0 to 1, once a run has begun.
    pub fn progress(&self) -> Option<f64> {
        self.class.as_ref().map(|class| class.progress)
    }

    /// Takes a message from the coach, and perhaps answers. A malformed one changes nothing.
    pub fn hear(
        &mut self,
        Message { head, body }: Message,
    ) -> std::result::Result<Option<Message>, String> {
        match (head, &mut self.class) {
            (Head::Hello { run, .. }, Some(class)) if class.run == run => class.recent.clear(),
            (Head::Hello { run, seed, command, channel, snr_db, code_rate }, _) => {
                let start = Learned::from_bytes(&body).map_err(|error| error.to_string())?;
                if !(snr_db.abs() <= 100.0 && (1e-3..=1.0).contains(&code_rate)) {
                    return Err("its SNR or code rate is out of range".into());
                }
                self.enrol(run, start, Origin { command, seed, channel, snr_db, code_rate });
            }
            (Head::Mapper { version, progress, points }, Some(class)) => {
                let points = class.points.with_points(as_points(&points));
                class.points = points.ok_or("its points do not fit the run")?;
                class.tuner.iter_mut().for_each(|tuner| tuner.set_points(&class.points));
                (class.version, class.progress) = (Some(version), progress.clamp(0.0, 1.0));
            }
            (Head::Finish(verdict), Some(class)) => {
                let model = if verdict.improved() { class.snapshot() } else { class.start.clone() };
                let body = model.to_bytes();
                self.result = Some((verdict, model));
                return Ok(Some(Message { head: Head::Model, body }));
            }
            (Head::Done, _) if self.result.is_some() => self.done = true,
            _ => return Err("it is out of turn".into()),
        }
        Ok(None)
    }

    fn enrol(&mut self, run: u16, start: Learned, origin: Origin) {
        let shape = |model: &Learned| {
            (
                model.constellations()[0].points().len(),
                model.points().map(|model| model.demapper.widths()),
            )
        };
        let fits = |(saved, model): &mut (Saved, Learned)| {
            saved.run == run && shape(model) == shape(&start)
        };
        let from = self.resumed.take_if(fits).map_or_else(|| start.clone(), |(_, model)| model);
        let baseline = Modem::from_learned("start", start.clone());
        let textbook = start.points().is_some_and(|model| model.textbook.is_some());
        let demapping = if textbook { Demapping::Exact } else { Demapping::Compiled };
        let tuner = |model: &Model| {
            Tuner::new(&model.demapper, &model.constellation, origin.seed, &self.compute)
        };
        self.result = None;
        self.class = Some(Class {
            run,
            baseline: baseline.clone().with_demapping(demapping).unwrap_or(baseline),
            tuner: from.points().map(tuner),
            points: from.constellations()[0].clone(),
            origin,
            start,
            version: None,
            progress: 0.0,
            candidate: None,
            recent: VecDeque::new(),
        });
    }

    /// Measures a frame, hands the report to `send`, and then learns from it. A frame of another
    /// run, of points long gone, or that came before, is passed over.
    pub fn receive(&mut self, frame: Equalized, send: impl FnOnce(Message)) {
        let (Some(probe), Some(class)) = (Probe::of(&frame), &mut self.class) else { return };
        // The announcement of the next points may overtake the last frames of these.
        let current = class
            .version
            .is_some_and(|version| version.wrapping_sub(probe.version).wrapping_add(1) <= 2);
        let labels = frame_labels(&class.points);
        let frame = frame.by_codeword(class.points.length());
        let count = labels * class.points.length();
        if probe.run != class.run
            || !current
            || frame.symbols.len() < count
            || class.recent.contains(&probe.number)
        {
            return;
        }
        class.recent.push_front(probe.number);
        class.recent.truncate(REMEMBERED);

        // To the demapper, a perturbation is more noise on a slightly weaker symbol.
        let variance = probe.variance();
        let bits_per_label = class.baseline.bits();
        let data = Labelled {
            symbols: frame.symbols[..count].iter().map(|y| y / (1.0 - variance).sqrt()).collect(),
            noise: frame.noise[..count]
                .iter()
                .map(|n0| (n0 + variance) / (1.0 - variance))
                .collect(),
            bits: frame_bits(class.origin.seed, probe.number, &class.points),
        };
        // For iterative demapping, frames are scored with the priors that a decoder has at its bottleneck.
        let priors =
            class.start.points().is_some_and(|model| model.demapper.takes_priors()).then(|| {
                gaussian_priors(&data.bits, USUAL_PRIOR, &mut Rng::new(probe.number.into()))
            });
        let Labelled { symbols, noise, bits } = &data;
        let by = |modem: &Modem| {
            priors.as_ref().map_or_else(
                || modem.demap(symbols, noise),
                |priors| modem.demap_with_priors(symbols, noise, priors),
            )
        };
        let llrs = match probe.purpose {
            Purpose::JudgeStart => by(&class.baseline),
            Purpose::JudgeResult => {
                let candidate = class
                    .candidate
                    .take()
                    .unwrap_or_else(|| Modem::from_learned("result", class.snapshot()));
                by(class.candidate.insert(candidate))
            }
            Purpose::Train => match &class.tuner {
                Some(tuner) => NeuralDemapper(tuner.demapper()).demap_with_priors(
                    symbols,
                    noise,
                    priors.as_deref().unwrap_or_default(),
                ),
                None => Formula::new(&class.points, Rule::Exact).demap(symbols, noise),
            },
        };
        let losses = symbol_losses(&llrs, bits, bits_per_label);
        let bmi = bits_per_label as f64 - f64::from(losses.iter().sum::<f32>()) / labels as f64;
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
            class.candidate = None;
            let rate = annealed(DEMAPPER_RATE, (1000.0 * class.progress) as usize, 1000);
            let steps = if variance > 0.0 { 1 } else { FRAME_SYMBOLS / BATCH };
            class
                .tuner
                .iter_mut()
                .for_each(|tuner| (0..steps).for_each(|_| tuner.step(&data, rate)));
        }
    }
}
