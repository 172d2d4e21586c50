//! Bends the samples so that the amplifier straightens them.
//!
//! A sample x is first limited to magnitude 1, and t = 2|x| − 1 is its envelope. It leaves as x·P(t), plus what its
//! neighbours add: as a memory polynomial (Kim and Konstantinou, 2001), or through a small network.

use fearless_simd::{f32x16, prelude::*};
use num_complex::Complex32;

use crate::base::simd::{Level, vectorized};

/// The terms of P, and of the polynomial at each of a memory polynomial's other taps.
pub(crate) const CURVE_TERMS: usize = 10;
pub(crate) const SIDE_TERMS: usize = 4;
/// Those taps, in steps of the [`spacing`].
pub(crate) const SIDE_TAPS: [isize; 4] = [-2, -1, 1, 2];
pub(crate) const FEATURES: usize = 5;
pub(crate) const HIDDEN_UNITS: usize = 16;

/// The converter's samples from a sample to its neighbours: about half of one of the frame's.
pub(crate) fn spacing(factor: usize) -> usize {
    factor / 2
}

/// One of the network's ReLUs, and what it adds to P for each unit of its output.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Unit {
    pub weights: [f32; FEATURES],
    pub bias: f32,
    pub output: Complex32,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Memory {
    None,
    /// Each of the [`SIDE_TAPS`] adds x·Q(t) of its own sample. These are the terms of each Q.
    Polynomial(Box<[[Complex32; SIDE_TERMS]; SIDE_TAPS.len()]>),
    Network(Box<[Unit; HIDDEN_UNITS]>),
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Predistorter {
    /// The terms of P, from the constant up. There is at least one.
    pub curve: Vec<Complex32>,
    pub memory: Memory,
}

/// The network's inputs, from a limited sample and its two neighbours: its envelope, and the signal's slope and bend
/// as seen from its own phase. So a turn of the carrier changes none of them.
pub(crate) fn features([before, x, after]: [Complex32; 3]) -> [f32; FEATURES] {
    let [slope, bend] = [after - before, after + before - 2.0 * x].map(|own| own * x.conj());
    [2.0 * x.norm() - 1.0, slope.re, slope.im, bend.re, bend.im]
}

/// I, Q and envelope of the limited samples, and I and Q of the output.
#[derive(Clone, Debug, Default)]
pub(super) struct Planes([Vec<f32>; 5]);

/// Sixteen complex numbers.
type Pair<S> = (f32x16<S>, f32x16<S>);

#[inline(always)]
fn horner<S: Simd>(simd: S, terms: &[Complex32], t: f32x16<S>) -> Pair<S> {
    let splat = |term: &Complex32| (f32x16::splat(simd, term.re), f32x16::splat(simd, term.im));
    let mut sum = splat(&terms[terms.len() - 1]);
    for term in terms.iter().rev().skip(1) {
        let (re, im) = splat(term);
        sum = (sum.0.mul_add(t, re), sum.1.mul_add(t, im));
    }
    sum
}

#[inline(always)]
fn times<S: Simd>(a: Pair<S>, b: Pair<S>) -> Pair<S> {
    (a.0.mul_sub(b.0, a.1 * b.1), a.0.mul_add(b.1, a.1 * b.0))
}

impl Predistorter {
    /// It only scales by `gain`.
    pub fn linear(gain: f32) -> Self {
        Self { curve: vec![gain.into()], memory: Memory::None }
    }

    /// As results give it.
    pub fn name(&self) -> &'static str {
        match self.memory {
            Memory::None if self.curve.len() == 1 => "none",
            Memory::None | Memory::Polynomial(_) => "polynomial",
            Memory::Network(_) => "network",
        }
    }

    /// Its gain on a steady carrier of that `magnitude`.
    pub fn gain_at(&self, magnitude: f32) -> Complex32 {
        let t = 2.0 * magnitude - 1.0;
        let at =
            |terms: &[Complex32]| terms.iter().rfold(Complex32::ZERO, |sum, term| sum * t + term);
        let of_unit = |unit: &Unit| unit.output * (unit.weights[0] * t + unit.bias).max(0.0);
        at(&self.curve)
            + match &self.memory {
                Memory::None => Complex32::ZERO,
                Memory::Polynomial(sides) => sides.iter().map(|terms| at(terms)).sum(),
                Memory::Network(units) => units.iter().map(of_unit).sum(),
            }
    }

    /// Appends to `output`, with no magnitude above `ceiling`. The `input` has `factor` more samples at each end.
    pub(super) fn process(
        &self,
        level: Level,
        (input, factor): (&[Complex32], usize),
        ceiling: f32,
        Planes([re, im, envelope, out_re, out_im]): &mut Planes,
        output: &mut Vec<Complex32>,
    ) {
        let count = input.len() - 2 * factor;
        let padded = count.next_multiple_of(16);
        [&mut *re, im, envelope]
            .into_iter()
            .for_each(|plane| plane.resize(padded + 2 * factor, 0.0));
        [&mut *out_re, out_im].into_iter().for_each(|plane| plane.resize(padded, 0.0));
        vectorized!(level, simd => {
            for (((x, re), im), t) in input.iter().zip(&mut *re).zip(&mut *im).zip(&mut *envelope) {
                let magnitude = x.norm_sqr().sqrt();
                let share = 1.0 / if magnitude > 1.0 { magnitude } else { 1.0 };
                (*re, *im, *t) = (x.re * share, x.im * share, 2.0 * magnitude * share - 1.0);
            }
            let outputs = out_re.as_chunks_mut().0.iter_mut().zip(out_im.as_chunks_mut().0);
            for ((out_re, out_im), at) in outputs.zip((factor..).step_by(16)) {
                let (z_re, z_im) = self.bend(simd, [re, im, envelope], at, spacing(factor));
                let power = z_re.mul_add(z_re, z_im * z_im);
                (*out_re, *out_im) = if power.simd_gt(ceiling * ceiling).any_true() {
                    let share = f32x16::splat(simd, ceiling) / power.sqrt().max(ceiling);
                    (*(z_re * share), *(z_im * share))
                } else {
                    (*z_re, *z_im)
                };
            }
            output.extend(out_re[..count].iter().zip(&*out_im).map(|(re, im)| Complex32::new(*re, *im)));
        });
    }

    /// The sixteen samples from `at` on.
    #[inline(always)]
    fn bend<S: Simd>(
        &self,
        simd: S,
        [re, im, envelope]: [&[f32]; 3],
        at: usize,
        spacing: usize,
    ) -> Pair<S> {
        let (x, t) = ((load(simd, re, at), load(simd, im, at)), load(simd, envelope, at));
        let mut gain = horner(simd, &self.curve, t);
        match &self.memory {
            Memory::None => times(x, gain),
            Memory::Polynomial(sides) => {
                let mut sum = times(x, gain);
                for (terms, tap) in sides.iter().zip(SIDE_TAPS) {
                    let at = at.wrapping_add_signed(tap * spacing as isize);
                    let gain = horner(simd, terms, load(simd, envelope, at));
                    let (re, im) = times((load(simd, re, at), load(simd, im, at)), gain);
                    sum = (sum.0 + re, sum.1 + im);
                }
                sum
            }
            Memory::Network(units) => {
                let before = (load(simd, re, at - spacing), load(simd, im, at - spacing));
                let after = (load(simd, re, at + spacing), load(simd, im, at + spacing));
                let conjugate = (x.0, -x.1);
                let slope = times((after.0 - before.0, after.1 - before.1), conjugate);
                let bend = times(
                    (after.0 + before.0 - x.0 * 2.0, after.1 + before.1 - x.1 * 2.0),
                    conjugate,
                );
                let features = [t, slope.0, slope.1, bend.0, bend.1];
                for unit in units.iter() {
                    let mut sum = f32x16::splat(simd, unit.bias);
                    for (feature, weight) in features.iter().zip(unit.weights) {
                        sum = feature.mul_add(weight, sum);
                    }
                    let active = sum.max(0.0);
                    gain = (
                        active.mul_add(unit.output.re, gain.0),
                        active.mul_add(unit.output.im, gain.1),
                    );
                }
                times(x, gain)
            }
        }
    }
}

#[inline(always)]
fn load<S: Simd>(simd: S, plane: &[f32], at: usize) -> f32x16<S> {
    f32x16::from_slice(simd, &plane[at..][..16])
}
