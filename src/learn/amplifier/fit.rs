//! The model that fits the rounds, by least squares.
//!
//! How smooth the gain is, and how strong and how long the memory, are chosen by the marginal likelihood (MacKay, 1992).

use num_complex::Complex64;

use super::evidence::{Evidence, Map, UNKNOWNS, mapped};
use super::model::{AmplifierModel, KNOTS, TAPS};
use crate::base::least_squares::{NormalEquations, Solution, narrow};
use crate::base::rng::Rng;
use crate::phy::PROBE_GRID;

/// The spreads that are tried for the gain's third difference from knot to knot.
const ROUGHNESS: [f64; 7] = [3e-5, 1e-4, 3e-4, 1e-3, 3e-3, 1e-2, 3e-2];
/// Those for a filter's taps. The first stands for no filter.
const STRENGTHS: [f64; 5] = [1e-6, 0.005, 0.015, 0.05, 0.15];
/// The taps that a filter may have, beyond which their spread falls quickly.
const LENGTHS: [f64; 6] = [1.5, 2.5, 3.5, 5.0, 8.0, 12.0];
/// Memory is believed only if it makes the reports this much likelier, as a natural logarithm.
const MEMORY_ODDS: f64 = 8.0;
/// The weight that holds the latest round's mean gain at 1.
const ANCHOR: f64 = 1e9;
const DRAWS: usize = 8;

/// A model, and draws of what else it may be.
pub(super) struct Fit {
    pub model: AmplifierModel,
    pub doubts: Vec<AmplifierModel>,
}

/// What is believed before any report: indices into the roughnesses, the strengths of the echo and of the envelope's
/// filter, and the lengths.
type Prior = [usize; 4];

/// The taps are real, so the fit is for real numbers: the unknowns' real parts, and then the gains' imaginary ones.
fn parts() -> Map {
    let imaginary =
        |own| if own < KNOTS { (UNKNOWNS + own, Complex64::I) } else { (own, Complex64::ZERO) };
    (0..UNKNOWNS).map(|own| [(own, Complex64::ONE), imaginary(own)]).collect()
}

/// The `rounds` in [`parts`], for a model near these `values`.
fn gather(rounds: &[Evidence], values: &[Complex64], reach: f32) -> Option<NormalEquations> {
    let mut equations = NormalEquations::new(UNKNOWNS);
    for round in rounds {
        equations.add_mapped(&round.equations, &round.map(values, reach), round.weight);
    }
    let (latest, mut anchor) = (rounds.last()?, [Complex64::ZERO; KNOTS]);
    for (pair, mean) in latest.map(values, reach).into_iter().zip(&latest.means) {
        pair.into_iter().for_each(|(knot, share)| anchor[knot] += share * mean);
    }
    equations.add(&anchor, Complex64::ONE, ANCHOR);
    let mut real = NormalEquations::new(UNKNOWNS + KNOTS);
    real.add_mapped(&equations, &parts(), 1.0);
    Some(real.real())
}

fn has_memory([_, echo, envelope, _]: Prior) -> bool {
    echo + envelope > 0
}

/// The best fit under a `prior`, and minus the logarithm of how likely that prior makes the `data`.
fn solve(data: &NormalEquations, prior: Prior) -> Option<(f64, Solution)> {
    let ([roughness, echo, envelope, length], mut equations) = (prior, data.clone());
    let mut cost = if has_memory(prior) { MEMORY_ODDS } else { 0.0 };
    for first in (0..KNOTS - 3).flat_map(|knot| [knot, UNKNOWNS + knot]) {
        let mut row = vec![Complex64::ZERO; first];
        row.extend([1.0, -3.0, 3.0, -1.0].map(Complex64::from));
        equations.add(&row, Complex64::ZERO, ROUGHNESS[roughness].powi(-2));
        cost += ROUGHNESS[roughness].ln();
    }
    for tap in 0..TAPS {
        let fall = 1.0 + ((tap + 1) as f64 / LENGTHS[length]).powi(6);
        for (part, strength) in [echo, echo, envelope].into_iter().enumerate() {
            let spread = STRENGTHS[strength] / fall;
            equations.add_ridge(KNOTS + 3 * tap + part, spread.powi(-2));
            cost += spread.ln();
        }
    }
    let solution = equations.solve()?;
    Some((cost + equations.misfit(&solution.values) + solution.log_determinant() / 2.0, solution))
}

/// Goes from a `prior` to the likeliest, by one of its indices at a time.
fn likeliest(
    data: &NormalEquations,
    mut prior: Prior,
    indices: &[usize],
) -> Option<(f64, Solution, Prior)> {
    let mut best = None;
    for &index in indices {
        let choices = 0..[ROUGHNESS.len(), STRENGTHS.len(), STRENGTHS.len(), LENGTHS.len()][index];
        let fits = choices.filter_map(|choice| {
            let mut prior = prior;
            prior[index] = choice;
            solve(data, prior).map(|(cost, solution)| (cost, solution, prior))
        });
        prior = best.insert(fits.min_by(|a, b| a.0.total_cmp(&b.0))?).2;
    }
    best
}

impl Fit {
    /// Up to an envelope of `reach`. `None` if the reports make no sense.
    pub fn new(rounds: &[Evidence], factor: usize, reach: f32, rng: &mut Rng) -> Option<Self> {
        const MIDDLING: Prior = [3, 3, 3, 3];
        let mut values = vec![Complex64::ONE; UNKNOWNS];
        for _ in 0..2 {
            values = mapped(&parts(), &solve(&gather(rounds, &values, reach)?, MIDDLING)?.1.values);
        }
        let data = gather(rounds, &values, reach)?;
        let fits = [likeliest(&data, [0; 4], &[0]), likeliest(&data, MIDDLING, &[0, 3, 1, 2, 3])];
        let (_, solution, prior) = fits.into_iter().flatten().min_by(|a, b| a.0.total_cmp(&b.0))?;
        let model = |real: &[Complex64]| {
            let values = mapped(&parts(), real);
            let tap =
                |tap: usize| std::array::from_fn(|part| values[KNOTS + 3 * tap + part].re as f32);
            AmplifierModel {
                factor,
                reach,
                gains: std::array::from_fn(|knot| narrow(values[knot])),
                memory: has_memory(prior).then(|| std::array::from_fn(tap)),
            }
        };
        let best = model(&solution.values);
        // Errors beyond the noise make every unknown that much less sure.
        let excess = (rounds.last()?.misfit(&best) / PROBE_GRID.cells() as f64).max(1.0).sqrt();
        let mut draw = || {
            let white =
                solution.values.iter().map(|_| (f64::from(rng.gaussian().re) * excess).into());
            let errors = solution.colour(white.collect());
            model(&Vec::from_iter(errors.iter().zip(&solution.values).map(|(a, b)| a + b)))
        };
        let is_sound = best.gains.iter().all(|gain| (0.02..50.0).contains(&gain.norm()));
        is_sound.then(|| Self { doubts: (0..DRAWS).map(|_| draw()).collect(), model: best })
    }
}
