//! What each round has shown of the amplifier, and the model that fits those.
//!
//! The errors in band are linear in the model's terms, so the fit is by least squares. How smooth the gain is, and how
//! much memory there is, are chosen by the marginal likelihood (MacKay, 1992).

use num_complex::{Complex32, Complex64};

use super::model::{AmplifierModel, KNOTS, MEMORY_TERMS, between_knots, degree, memory_terms};
use super::signal::ProbeSignal;
use crate::base::least_squares::{NormalEquations, narrow, widen};
use crate::base::rng::Rng;
use crate::phy::{Distortion, PROBE_GRID};
use crate::waveform::Waveform;

const UNKNOWNS: usize = KNOTS + MEMORY_TERMS;
/// The spreads that are tried: of the gain's third difference from knot to knot, and of a memory term's gain at the
/// last knot. The first of the latter stands for no memory.
const ROUGHNESS: [f64; 7] = [3e-5, 1e-4, 3e-4, 1e-3, 3e-3, 1e-2, 3e-2];
const MEMORY: [f64; 5] = [1e-6, 0.003, 0.01, 0.03, 0.1];
/// Memory is believed only if it makes the reports this much likelier, as a natural logarithm.
const MEMORY_ODDS: f64 = 8.0;
/// The weight that holds the latest round's mean gain at 1.
const ANCHOR: f64 = 1e9;
/// No cell counts as better known than this share of the signal's power, and that of its distortion.
const FLOORS: (f64, f64) = (2e-6, 3e-3);
/// An input's magnitude counts as checked once this share of a probe's samples has reached it.
const CHECKED_SHARE: f64 = 0.002;
const DRAWS: usize = 8;

/// One round, on knots of its own.
pub(super) struct Evidence {
    pub reach: f32,
    pub checked: f32,
    /// How much it still counts, from 1 down.
    pub weight: f64,
    equations: NormalEquations,
    /// Each term's part in the mean gain.
    means: Vec<Complex64>,
}

/// A model, and draws of how it may be wrong.
pub(super) struct Fit {
    pub model: AmplifierModel,
    pub doubts: Vec<AmplifierModel>,
}

impl Evidence {
    /// From the `report` on probes that went out with this `waveform`.
    pub fn new(waveform: &Waveform, report: &Distortion) -> Self {
        let signal = ProbeSignal::new(report.round, waveform.factor);
        let input = waveform.apply(&signal.samples);
        let mut magnitudes = Vec::from_iter(input.iter().map(|z| z.norm_sqr().sqrt()));
        let reach = magnitudes.iter().copied().fold(1e-9, f32::max);
        let mut terms = vec![vec![Complex32::ZERO; input.len()]; UNKNOWNS];
        for (n, (z, magnitude)) in input.iter().zip(&magnitudes).enumerate() {
            let (knot, share) = between_knots(*magnitude, reach);
            (terms[knot][n], terms[knot + 1][n]) = (z * (1.0 - share), z * share);
            terms[KNOTS..]
                .iter_mut()
                .zip(memory_terms(&input, n, waveform.factor))
                .for_each(|(term, own)| term[n] = own);
        }
        let (means, errors): (Vec<_>, Vec<_>) =
            terms.iter().map(|term| signal.errors(term)).unzip();
        let floor = FLOORS.0 + FLOORS.1 * report.power().0.max(0.0);
        let mut equations = NormalEquations::new(UNKNOWNS);
        for (cell, (error, noise)) in report.cells().enumerate() {
            let row: [_; UNKNOWNS] = std::array::from_fn(|term| widen(errors[term][cell]));
            equations.add(&row, widen(error), (f64::from(noise) + floor).recip());
        }
        let rank = ((1.0 - CHECKED_SHARE) * input.len() as f64) as usize;
        let checked = *magnitudes.select_nth_unstable_by(rank, f32::total_cmp).1;
        Self {
            reach,
            checked,
            weight: 1.0,
            equations,
            means: means.into_iter().map(widen).collect(),
        }
    }

    /// How each of its unknowns comes from those of a model with that `reach`, times `scale`.
    fn map(&self, reach: f32, scale: Complex64) -> Vec<[(usize, Complex64); 2]> {
        let of_knot = |own: usize| {
            let (knot, share) = between_knots(self.reach * own as f32 / (KNOTS - 1) as f32, reach);
            [(knot, scale * f64::from(1.0 - share)), (knot + 1, scale * f64::from(share))]
        };
        (0..KNOTS)
            .map(of_knot)
            .chain((KNOTS..UNKNOWNS).map(|term| [(term, scale), (term, Complex64::ZERO)]))
            .collect()
    }

    /// Its own unknowns for a model's `values`, and their mean gain.
    fn own(&self, values: &[Complex64], reach: f32) -> (Vec<Complex64>, Complex64) {
        let sum = |pair: [(usize, Complex64); 2]| {
            pair.iter().map(|(unknown, share)| values[*unknown] * share).sum()
        };
        let own = Vec::from_iter(self.map(reach, Complex64::ONE).into_iter().map(sum));
        let gain = own.iter().zip(&self.means).map(|(a, b): (&Complex64, _)| a * b).sum();
        (own, gain)
    }

    /// The sum of its squared errors under a `model`, each over its noise. For the true one, that is about the number of
    /// cells.
    pub fn misfit(&self, model: &AmplifierModel) -> f64 {
        let memory = model.memory.unwrap_or_default();
        let (own, gain) = self
            .own(&Vec::from_iter(model.gains.into_iter().chain(memory).map(widen)), model.reach);
        self.equations.misfit(&Vec::from_iter(own.iter().map(|value| value / gain)))
    }
}

/// The `rounds` for a model near these `values`. The receiver has divided each by its mean gain.
fn gather(rounds: &[Evidence], values: &[Complex64], reach: f32) -> Option<NormalEquations> {
    let mut equations = NormalEquations::new(UNKNOWNS);
    let (latest, mut anchor) = (rounds.last()?, [Complex64::ZERO; UNKNOWNS]);
    for round in rounds {
        equations.add_mapped(
            &round.equations,
            &round.map(reach, round.own(values, reach).1.inv()),
            round.weight,
        );
    }
    for (pair, mean) in
        latest.map(reach, latest.own(values, reach).1.inv()).into_iter().zip(&latest.means)
    {
        pair.into_iter().for_each(|(unknown, share)| anchor[unknown] += share * mean);
    }
    equations.add(&anchor, Complex64::ONE, ANCHOR);
    Some(equations)
}

fn with_prior(
    data: &NormalEquations,
    (roughness, memory): (f64, f64),
    reach: f32,
) -> NormalEquations {
    let mut equations = data.clone();
    for first in 0..KNOTS - 3 {
        let mut row = [Complex64::ZERO; UNKNOWNS];
        row[first..first + 4].copy_from_slice(&[1.0, -3.0, 3.0, -1.0].map(Complex64::from));
        equations.add(&row[..first + 4], Complex64::ZERO, roughness.powi(-2));
    }
    for term in 0..MEMORY_TERMS {
        equations.add_ridge(KNOTS + term, (f64::from(reach).powi(degree(term)) / memory).powi(2));
    }
    equations
}

impl Fit {
    /// Up to an input of `reach`. `None` if the reports make no sense.
    pub fn new(rounds: &[Evidence], factor: usize, reach: f32, rng: &mut Rng) -> Option<Self> {
        let mut values = Vec::from_iter(
            (0..UNKNOWNS).map(|unknown| Complex64::from(f64::from(u8::from(unknown < KNOTS)))),
        );
        for _ in 0..2 {
            values = with_prior(&gather(rounds, &values, reach)?, (ROUGHNESS[3], MEMORY[0]), reach)
                .solve()?
                .values;
        }
        let data = gather(rounds, &values, reach)?;
        let priors =
            ROUGHNESS.into_iter().flat_map(|roughness| MEMORY.map(|memory| (roughness, memory)));
        let fits = priors.filter_map(|prior @ (roughness, memory)| {
            let equations = with_prior(&data, prior, reach);
            let (solution, has_memory) = (equations.solve()?, memory > MEMORY[0]);
            let spread =
                2.0 * ((KNOTS - 3) as f64 * roughness.ln() + MEMORY_TERMS as f64 * memory.ln());
            let cost = equations.misfit(&solution.values) + solution.log_determinant() + spread;
            Some((cost + if has_memory { MEMORY_ODDS } else { 0.0 }, solution, has_memory))
        });
        let (_, solution, has_memory) = fits.min_by(|a, b| a.0.total_cmp(&b.0))?;
        let model = |values: &[Complex64]| AmplifierModel {
            factor,
            reach,
            gains: std::array::from_fn(|knot| narrow(values[knot])),
            memory: has_memory.then(|| std::array::from_fn(|term| narrow(values[KNOTS + term]))),
        };
        let best = model(&solution.values);
        // Errors beyond the noise make every unknown that much less sure.
        let excess = (rounds.last()?.misfit(&best) / PROBE_GRID.cells() as f64).max(1.0).sqrt();
        let mut draw = || {
            model(&solution.colour((0..UNKNOWNS).map(|_| widen(rng.gaussian()) * excess).collect()))
        };
        let is_sound = best.gains.iter().all(|gain| (0.02..50.0).contains(&gain.norm()));
        is_sound.then(|| Self { doubts: (0..DRAWS).map(|_| draw()).collect(), model: best })
    }
}
