//! One run at the receiver: it measures each frame, and learns from the plain ones.

use std::collections::VecDeque;
use std::ops::Range;

use super::config::{FROZEN, codebook};
use super::demapper_trainer::DemapperTrainer;
use super::frames::{frame_bits, frame_labels};
use super::message::{Head, Message, pack_losses};
use super::priors::DecoderPriors;
use super::pupil::{CONTEST_SYMBOLS, Pupil};
use crate::base::information::gaussian_priors;
use crate::base::rng::Rng;
use crate::base::threads::both;
use crate::fec::Code;
use crate::learn::Compute;
use crate::learn::nn::examples::BOTTLENECK_PRIOR;
use crate::model::{Demapping, Learned, Model, Modem, Origin};
use crate::modem::information::symbol_losses;
use crate::modem::{Constellation, Demap, Formula, Redemap, Rule};
use crate::phy::{CopyChoice, Equalized, Labelled, Probe, Purpose};

/// Frame numbers that are kept in order to recognise a repeated frame.
const RECENT_FRAMES: usize = 64;

pub(super) struct Session {
    pub run: u16,
    pub start: Learned,
    pub progress: f64,
    pub recent: VecDeque<u32>,
    /// The start as its users would run it: a textbook modem with its exact demapper.
    baseline: Modem,
    origin: Origin,
    /// The latest points, with the exact demapper for Gaussian noise.
    modem: Modem,
    /// That demapper, only as exact as a loss needs it.
    formula: Formula,
    /// The points of the version before, whose last frames may still come.
    earlier: Option<(u16, Constellation)>,
    pub version: Option<u16>,
    /// A block modem has none.
    pupil: Option<Pupil>,
    /// For a network that takes priors.
    decoder: Option<DecoderPriors>,
    /// The result, compiled, while it is being judged.
    candidate: Option<Modem>,
}

fn with_formula(points: Constellation) -> Modem {
    Modem::unnamed(0, points).with_demapping(Demapping::Exact).expect("any points have a formula")
}

/// `priors` may be empty.
fn llrs_of(modem: &Modem, Labelled { symbols, noise, .. }: &Labelled, priors: &[f32]) -> Vec<f32> {
    if priors.is_empty() {
        modem.demap(symbols, noise)
    } else {
        modem.demap_with_priors(symbols, noise, priors)
    }
}

/// The LLRs of some of a frame's `labels`, by the `network` if there is one.
fn part_of(
    formula: &Formula,
    network: Option<&DemapperTrainer>,
    data: &Labelled,
    priors: &[f32],
    labels: Range<usize>,
) -> Vec<f32> {
    let times = |each: usize| labels.start * each..labels.end * each;
    let symbols = &data.symbols[times(formula.length())];
    let noise = &data.noise[times(formula.length())];
    match (network, priors.get(times(formula.bits()))) {
        (Some(network), priors) => network.demap(symbols, noise, priors.unwrap_or_default()),
        (None, Some(priors)) => formula.demap_with_priors(symbols, noise, priors),
        (None, None) => formula.demap(symbols, noise),
    }
}

impl Session {
    /// It goes on `from` the start, or from a checkpoint's model.
    pub fn new(
        run: u16,
        start: Learned,
        from: &Learned,
        origin: Origin,
        compute: &Compute,
    ) -> Self {
        let baseline = Modem::from_learned("start", start.clone());
        let textbook = start.points().is_some_and(|model| model.textbook.is_some());
        let demapping = if textbook { Demapping::Exact } else { Demapping::Compiled };
        let iterative = start.points().is_some_and(|model| model.demapper.takes_priors());
        Self {
            run,
            baseline: baseline.clone().with_demapping(demapping).unwrap_or(baseline),
            pupil: from
                .points()
                .map(|own| Pupil::new(DemapperTrainer::new(own, origin.seed, compute))),
            decoder: iterative.then(|| DecoderPriors::new(&Code::wifi_near(origin.code_rate))),
            modem: with_formula(from.constellations()[0].clone()),
            formula: Formula::new(&from.constellations()[0], Rule::Limited),
            origin,
            start,
            earlier: None,
            version: None,
            progress: 0.0,
            candidate: None,
            recent: VecDeque::new(),
        }
    }

    fn points(&self) -> &Constellation {
        self.modem.constellation()
    }

    pub fn snapshot(&self) -> Learned {
        let origin = self.origin.clone();
        let Some(pupil) = &self.pupil else { return codebook(origin, self.points()) };
        let (model, constellation) = (pupil.student().trainer.model(), self.points().clone());
        Learned::Points(Model { origin, constellation, shaper: None, textbook: None, ..model })
    }

    /// Takes the points of the next batch, and the run's `progress`.
    pub fn begin_batch(&mut self, version: u16, points: Constellation, progress: f64) {
        self.progress = progress;
        let may_lag = progress < FROZEN && self.decoder.is_none();
        self.pupil.iter_mut().for_each(|pupil| pupil.begin_batch(&points, may_lag));
        self.formula = Formula::new(&points, Rule::Limited);
        let earlier = std::mem::replace(&mut self.modem, with_formula(points));
        if let Some(before) = self.version.replace(version).filter(|&before| before != version) {
            self.earlier = Some((before, earlier.constellation().clone()));
        }
    }

    /// The constellation that a frame's labels were drawn from. A shaped one's probabilities decide the
    /// labels, so only its own version will do.
    fn source_of(&self, probe: &Probe) -> Option<&Constellation> {
        if probe.purpose == Purpose::JudgeStart {
            Some(&self.start.constellations()[0])
        } else if self.points().ask().is_none() || self.version == Some(probe.version) {
            Some(self.points())
        } else {
            self.earlier
                .as_ref()
                .filter(|(version, _)| *version == probe.version)
                .map(|(_, points)| points)
        }
    }

    /// A frame's symbols with their bits, and the entropy of its labels. `None` for a frame of another
    /// run, of outdated points, or that came before.
    fn label(&mut self, probe: &Probe, frame: Equalized) -> Option<(Labelled, f64)> {
        // The announcement of the next points may overtake the last frames of these.
        let current = self.version?.wrapping_sub(probe.version).wrapping_add(1) <= 2;
        let frame = frame.by_codeword(self.points().length());
        let count = frame_labels(self.points()) * self.points().length();
        if probe.run != self.run
            || !current
            || frame.symbols.len() < count
            || self.recent.contains(&probe.number)
        {
            return None;
        }
        let source = self.source_of(probe)?;
        let entropy = source.entropy();
        let bits = frame_bits(self.origin.seed, probe.number, source);
        self.recent.push_front(probe.number);
        self.recent.truncate(RECENT_FRAMES);

        // To the demapper, a perturbation is more noise on a slightly weaker symbol.
        let variance = probe.variance();
        let data = Labelled {
            symbols: frame.symbols[..count].iter().map(|y| y / (1.0 - variance).sqrt()).collect(),
            noise: frame.noise[..count]
                .iter()
                .map(|n0| (n0 + variance) / (1.0 - variance))
                .collect(),
            bits,
        };
        Some((data, entropy))
    }

    /// The LLRs that a perturbed or a judged frame's losses come from.
    fn llrs(&mut self, purpose: Purpose, data: &Labelled, priors: &[f32]) -> Vec<f32> {
        match purpose {
            Purpose::JudgeStart => llrs_of(&self.baseline, data, priors),
            Purpose::JudgeResult => {
                let compile = || Modem::from_learned("result", self.snapshot());
                let candidate = self.candidate.clone().unwrap_or_else(compile);
                llrs_of(self.candidate.insert(candidate), data, priors)
            }
            Purpose::Train => {
                let labels = frame_labels(self.points());
                let formula = &self.formula;
                if self.pupil.as_ref().is_some_and(|pupil| pupil.is_apart) {
                    return part_of(formula, None, data, priors, 0..labels);
                }
                let student = self.pupil.as_ref().map(Pupil::student);
                let network = student.as_ref().filter(|own| own.leads()).map(|own| &own.trainer);
                let half = |labels| part_of(formula, network, data, priors, labels);
                both([0..labels / 2, labels / 2..labels], half).concat()
            }
        }
    }

    /// Measures a frame, hands the report to `send`, and then learns from it.
    pub fn receive(
        &mut self,
        probe: Probe,
        (frame, copy): (Equalized, CopyChoice),
        send: impl FnOnce(Message),
    ) {
        let snr_db = frame.effective_snr_db();
        let Some((data, entropy)) = self.label(&probe, frame) else { return };
        let mut rng = Rng::new(probe.number.into());
        // Losses are compared from frame to frame and between models, so their priors have one strength.
        let priors = match self.decoder {
            Some(_) => gaussian_priors(&data.bits, BOTTLENECK_PRIOR, &mut rng),
            None => Vec::new(),
        };
        let is_perturbed = probe.variance() > 0.0;
        let is_plain = probe.purpose == Purpose::Train && !is_perturbed;
        let llrs = match self.pupil.as_ref().filter(|_| is_plain) {
            Some(pupil) => {
                let formula = part_of(&self.formula, None, &data, &priors, 0..CONTEST_SYMBOLS);
                if pupil.is_apart {
                    formula
                } else {
                    pupil.student().compete(&data, &priors, formula)
                }
            }
            None => self.llrs(probe.purpose, &data, &priors),
        };
        let losses = symbol_losses(&llrs, &data.bits, self.formula.bits());
        let bmi = entropy - f64::from(losses.iter().sum::<f32>()) / losses.len() as f64;
        send(Message {
            head: Head::Report {
                number: probe.number,
                version: probe.version,
                snr_db,
                bmi,
                copy: Some(copy),
            },
            body: if is_perturbed { pack_losses(&losses) } else { Vec::new() },
        });
        if is_plain {
            self.learn(data, llrs, &mut rng);
        }
    }

    /// Takes a plain frame, with the `llrs` that it was measured by.
    fn learn(&mut self, data: Labelled, llrs: Vec<f32>, rng: &mut Rng) {
        self.candidate = None;
        let Some(pupil) = &mut self.pupil else { return };
        if pupil.is_apart {
            return pupil.put_off(data, llrs);
        }
        let priors = self.decoder.as_mut().map(|decoder| decoder.of(&data, &self.modem, rng));
        pupil.student().learn(&data, &priors.unwrap_or_default(), self.progress, true);
    }
}
