//! From a model of the amplifier to a predistorter.
//!
//! Iterative learning control finds the very input that gives a test signal (Chani-Cahuana and others, 2016). The
//! predistorter is then fitted to make that input.

use num_complex::{Complex32, Complex64};

use super::model::AmplifierModel;
use crate::base::least_squares::{NormalEquations, narrow, widen};
use crate::waveform::{
    CURVE_TERMS, FEATURES, HIDDEN_UNITS, Memory, Predistorter, SIDE_TAPS, SIDE_TERMS, Unit,
    features, spacing,
};

/// The steps towards the input, where there is memory.
const STEPS: usize = 5;
/// An error where the amplifier is compressed counts with its slope, but with no less than this.
const LEAST_SLOPE: f32 = 0.3;
/// For each sample. Neighbours are much alike, and their terms must not grow to cancel each other.
const RIDGE: f64 = 1e-7;

/// A test signal whose magnitudes reach 1, which is to give what a steady input of the ceiling does.
pub(super) struct Ideal<'a> {
    model: &'a AmplifierModel,
    ceiling: f32,
    signal: &'a [Complex32],
}

/// The amplifier's input for the test signal, and how much an error in each sample counts.
struct Aim {
    input: Vec<Complex32>,
    weights: Vec<f32>,
}

/// One sample for the network: its features, the sample, what the curve lacks there, and its weight.
pub(super) type Example = ([f32; FEATURES], Complex32, Complex32, f32);

fn powers<const N: usize>(x: Complex32) -> [Complex32; N] {
    let (t, mut term) = (2.0 * x.norm_sqr().sqrt() - 1.0, x);
    std::array::from_fn(|_| {
        let next = term * t;
        std::mem::replace(&mut term, next)
    })
}

impl<'a> Ideal<'a> {
    pub fn new(model: &'a AmplifierModel, ceiling: f32, signal: &'a [Complex32]) -> Self {
        Self { model, ceiling, signal }
    }

    /// For an `output` whose magnitudes reach 1.
    fn aim(&self, output: &[Complex32]) -> Aim {
        let Self { model, ceiling, .. } = *self;
        let top = Complex32::from_polar(model.output(ceiling), model.gain(0.5 * ceiling).arg());
        let steady = Vec::from_iter(output.iter().map(|y| model.inverse(y * top, ceiling)));
        let mut input = steady.clone();
        for _ in 0..STEPS * usize::from(model.memory.is_some()) {
            let (drive, envelopes) = model.drive(&input);
            for (((z, y), u), envelope) in input.iter_mut().zip(output).zip(drive).zip(envelopes) {
                *z += y * top / model.gain(envelope.min(ceiling)) - u;
            }
        }
        let weight = |z: &Complex32| {
            let (magnitude, step) = (z.norm_sqr().sqrt().max(0.1 * ceiling), 0.03 * ceiling);
            let slope = (model.output(magnitude) - model.output(magnitude - step)) / step;
            (slope * ceiling / top.norm()).clamp(LEAST_SLOPE, 1.0).powi(2)
        };
        Aim { input, weights: steady.iter().map(weight).collect() }
    }

    /// A gain on each sample cannot undo an echo, so this leaves the echo in the output, for the far end's equaliser.
    fn aim_with_echo(&self) -> Aim {
        let mut output = self.model.drive(self.signal).0;
        let peak = output.iter().map(|y| y.norm_sqr()).fold(1.0, f32::max).sqrt();
        output.iter_mut().for_each(|y| *y /= if self.model.memory.is_some() { peak } else { 1.0 });
        self.aim(&output)
    }

    /// The samples that have all their neighbours.
    fn inner(&self) -> std::ops::Range<usize> {
        4 * self.model.factor..self.signal.len() - self.model.factor
    }

    fn near(&self, n: usize, tap: isize) -> Complex32 {
        self.signal[n.wrapping_add_signed(tap * spacing(self.model.factor) as isize)]
    }

    /// The curve's terms, and then those of the `N` `others`, by least squares.
    fn fit<const N: usize>(
        &self,
        aim: &Aim,
        others: impl Fn(usize) -> [Complex32; N],
    ) -> Option<(Vec<Complex32>, [Complex32; N])> {
        let (mut equations, mut row) =
            (NormalEquations::new(CURVE_TERMS + N), Vec::<Complex64>::new());
        // The samples are so dense that every other one tells as much.
        for n in self.inner().step_by(2) {
            row.clear();
            row.extend(
                powers::<CURVE_TERMS>(self.signal[n]).into_iter().chain(others(n)).map(widen),
            );
            equations.add(&row, widen(aim.input[n]), aim.weights[n].into());
        }
        (0..N).for_each(|other| {
            equations.add_ridge(CURVE_TERMS + other, RIDGE * self.signal.len() as f64)
        });
        let mut curve = Vec::from_iter(equations.solve()?.values.into_iter().map(narrow));
        let others = curve.split_off(CURVE_TERMS).try_into().ok()?;
        Some((curve, others))
    }

    fn curve(&self, aim: &Aim) -> Option<Predistorter> {
        Some(Predistorter { curve: self.fit(aim, |_| [])?.0, memory: Memory::None })
    }

    /// It has memory if the model has.
    pub fn polynomial(&self) -> Option<Predistorter> {
        let aim = self.aim(self.signal);
        if self.model.memory.is_none() {
            return self.curve(&aim);
        }
        let (curve, sides) = self.fit::<{ SIDE_TAPS.len() * SIDE_TERMS }>(&aim, |n| {
            bytemuck::cast(SIDE_TAPS.map(|tap| powers::<SIDE_TERMS>(self.near(n, tap))))
        })?;
        Some(Predistorter { curve, memory: Memory::Polynomial(Box::new(bytemuck::cast(sides))) })
    }

    fn features(&self, n: usize) -> [f32; FEATURES] {
        features([-1, 0, 1].map(|tap| self.near(n, tap)))
    }

    /// What a network has to add to the best curve.
    pub fn examples(&self) -> Option<Vec<Example>> {
        let aim = self.aim_with_echo();
        let curve = self.curve(&aim)?;
        let example = |n: usize| {
            let x = self.signal[n];
            (
                self.features(n),
                x,
                aim.input[n] - x * curve.gain_at(x.norm_sqr().sqrt()),
                aim.weights[n],
            )
        };
        Some(self.inner().map(example).collect())
    }

    /// With the hidden layer of these `units`. The output layer is linear, and so is fitted afresh with the curve.
    pub fn network(&self, mut units: [Unit; HIDDEN_UNITS]) -> Option<Predistorter> {
        let (curve, outputs) = self.fit(&self.aim_with_echo(), |n| {
            let features = self.features(n);
            let sum = |unit: Unit| {
                unit.bias + unit.weights.iter().zip(features).map(|(a, b)| a * b).sum::<f32>()
            };
            units.map(|unit| self.signal[n] * sum(unit).max(0.0))
        })?;
        units.iter_mut().zip(outputs).for_each(|(unit, output)| unit.output = output);
        Some(Predistorter { curve, memory: Memory::Network(Box::new(units)) })
    }
}
