//! What one round has shown of the amplifier.
//!
//! The errors in band are linear in the gains at the knots. They are taken as linear in the memory's taps too, near
//! those of a model that is known already, as in the method of Gauss and Newton.

use num_complex::{Complex32, Complex64};

use super::model::{AmplifierModel, KNOTS, Memory, TAPS, between_knots};
use super::signal::ProbeSignal;
use crate::base::least_squares::{NormalEquations, widen};
use crate::phy::Distortion;
use crate::waveform::Waveform;

/// The knots' complex gains, and then the memory's real taps.
pub(super) const UNKNOWNS: usize = KNOTS + 3 * TAPS;
/// No cell counts as better known than this share of the signal's power, and that of its distortion.
const FLOORS: (f64, f64) = (2e-6, 3e-3);
/// An envelope counts as checked once this share of a probe's samples has reached it.
const CHECKED_SHARE: f64 = 0.002;
/// The change in a tap that its effect is measured with.
const NUDGE: f32 = 0.004;

/// One round, on knots of its own.
pub(super) struct Evidence {
    pub reach: f32,
    pub checked: f32,
    /// How much it still counts, from 1 down.
    pub weight: f64,
    pub equations: NormalEquations,
    /// Each knot's part in the mean gain.
    pub means: Vec<Complex64>,
    waveform: Waveform,
    report: Distortion,
    /// The memory that the equations hold near, if they were made with a model at all.
    origin: Option<Memory>,
}

/// How each of a round's unknowns comes from two of a model's.
pub(super) type Map = Vec<[(usize, Complex64); 2]>;

impl Evidence {
    /// From the `report` on probes that went out with this `waveform`, near a `known` model.
    pub fn new(waveform: &Waveform, report: &Distortion, known: Option<&AmplifierModel>) -> Self {
        let model = known.cloned().unwrap_or_else(|| AmplifierModel::linear(waveform.factor));
        let mut signal = ProbeSignal::new(report.round, waveform.factor);
        let input = waveform.apply(&signal.samples);
        let (output, (drive, mut envelopes)) = (model.amplify(&input, 1.0), model.drive(&input));
        signal.equalise(&output);

        let reach = envelopes.iter().copied().fold(1e-9, f32::max);
        let mut terms = vec![vec![Complex32::ZERO; input.len()]; KNOTS];
        for (n, (u, envelope)) in drive.iter().zip(&envelopes).enumerate() {
            let (knot, share) = between_knots(*envelope, reach);
            (terms[knot][n], terms[knot + 1][n]) = (u * (1.0 - share), u * share);
        }
        let (means, mut errors): (Vec<_>, Vec<_>) =
            terms.iter().map(|term| signal.part(term)).unzip();
        let (origin, before) = (model.memory.unwrap_or_default(), signal.errors(&output).1);
        errors.extend((0..3 * TAPS).map(|tap| {
            let mut memory = origin;
            memory.as_flattened_mut()[tap] += NUDGE;
            let nudged = AmplifierModel { memory: Some(memory), ..model.clone() };
            let after = signal.errors(&nudged.amplify(&input, 1.0)).1;
            after.iter().zip(&before).map(|(after, before)| (after - before) / NUDGE).collect()
        }));

        let floor = FLOORS.0 + FLOORS.1 * report.power().0.max(0.0);
        let mut equations = NormalEquations::new(UNKNOWNS);
        for (cell, (error, noise)) in report.cells().enumerate() {
            let row: [_; UNKNOWNS] = std::array::from_fn(|term| widen(errors[term][cell]));
            let taps = row[KNOTS..].iter().zip(origin.as_flattened());
            let offset: Complex64 = taps.map(|(slope, tap)| slope * f64::from(*tap)).sum();
            equations.add(&row, widen(error) + offset, (f64::from(noise) + floor).recip());
        }
        let rank = ((1.0 - CHECKED_SHARE) * input.len() as f64) as usize;
        Self {
            reach,
            checked: *envelopes.select_nth_unstable_by(rank, f32::total_cmp).1,
            weight: 1.0,
            equations,
            means: means.into_iter().map(widen).collect(),
            waveform: waveform.clone(),
            report: report.clone(),
            origin: known.map(|_| origin),
        }
    }

    /// How far a `model`'s memory lies from that which the equations hold near, as the root of the summed squares.
    pub fn distance(&self, model: &AmplifierModel) -> f32 {
        let (Some(origin), memory) = (self.origin, model.memory.unwrap_or_default()) else {
            return f32::INFINITY;
        };
        let taps = origin.as_flattened().iter().zip(memory.as_flattened());
        taps.map(|(a, b)| (a - b).powi(2)).sum::<f32>().sqrt()
    }

    /// Makes the equations again, near a better `model`.
    pub fn renew(&mut self, model: &AmplifierModel) {
        *self =
            Self { weight: self.weight, ..Self::new(&self.waveform, &self.report, Some(model)) };
    }

    fn scaled_map(&self, reach: f32, scale: Complex64) -> Map {
        let of_knot = |own: usize| {
            let (knot, share) = between_knots(self.reach * own as f32 / (KNOTS - 1) as f32, reach);
            [(knot, scale * f64::from(1.0 - share)), (knot + 1, scale * f64::from(share))]
        };
        let of_tap = |tap| [(tap, Complex64::ONE), (tap, Complex64::ZERO)];
        (0..KNOTS).map(of_knot).chain((KNOTS..UNKNOWNS).map(of_tap)).collect()
    }

    /// For a model of that `reach`, near these `values`. The receiver has divided the round by its mean gain.
    pub fn map(&self, values: &[Complex64], reach: f32) -> Map {
        let own = mapped(&self.scaled_map(reach, Complex64::ONE), values);
        let gain: Complex64 = own.iter().zip(&self.means).map(|(a, b)| a * b).sum();
        self.scaled_map(reach, gain.inv())
    }

    /// The sum of its squared errors under a `model`, each over its noise. For the true one, that is about the number of
    /// cells.
    pub fn misfit(&self, model: &AmplifierModel) -> f64 {
        let taps = model.memory.unwrap_or_default().into_iter().flatten().map(Complex32::from);
        let values = Vec::from_iter(model.gains.into_iter().chain(taps).map(widen));
        self.equations.misfit(&mapped(&self.map(&values, model.reach), &values))
    }
}

pub(super) fn mapped(map: &Map, values: &[Complex64]) -> Vec<Complex64> {
    map.iter()
        .map(|pair| pair.iter().map(|(unknown, share)| values[*unknown] * share).sum())
        .collect()
}
