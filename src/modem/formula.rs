//! LLRs by formula, for any constellation or codebook in Gaussian noise:
//!
//! LLR(j) = ln Σ_{x: bit j = 0} P(x)·p(y | x) − ln Σ_{x: bit j = 1} P(x)·p(y | x).

use std::cell::RefCell;
use std::f32::consts::LOG2_E;

use fearless_simd::{f32x16, i32x16, prelude::*};
use num_complex::Complex32;

use super::likelihood::{self, LANES, Lanes};
use super::{Ask, Constellation, Demap, MAX_BITS, Redemap};
use crate::base::math::{ROUNDER, exp, limit, ln};
use crate::base::simd::{self, Level, vectorized};

/// Past an LLR of this magnitude the weaker sum nears underflow, and max-log is as good.
const EXACT_UP_TO: f32 = 60.0;

/// Larger priors would push the weaker sum towards underflow, and tell nothing more.
const MAX_PRIOR: f32 = 20.0;

thread_local! {
    /// Kept from call to call, as a formula is shared between threads and must not allocate.
    static SCRATCH: RefCell<Vec<Lanes>> = const { RefCell::new(Vec::new()) };
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Rule {
    Exact,
    /// Exact to 2e-4 up to a magnitude of 60, and never much above 80. That is three times as fast, and enough for a loss.
    Limited,
    /// Keeps only the largest term of each sum.
    MaxLog,
}

#[derive(Clone, Debug)]
pub(crate) struct Formula {
    constellation: Constellation,
    /// If the first bits choose I and the others Q, as in square QAM: the levels of each. The sums
    /// then split, and take far fewer terms.
    axes: Option<[Vec<f32>; 2]>,
    /// −ln P of each level of a shaped constellation's axis. Empty if all are equally likely.
    surprisals: Vec<f32>,
    rule: Rule,
    level: Level,
}

fn axes(constellation: &Constellation) -> Option<[Vec<f32>; 2]> {
    let points = constellation.points();
    let columns = 1 << (constellation.bits() / 2);
    let across: Vec<_> = points.iter().step_by(columns).map(|x| x.re).collect();
    let up: Vec<_> = points[..columns].iter().map(|x| x.im).collect();
    let on_grid =
        |(i, x): (usize, &Complex32)| *x == Complex32::new(across[i / columns], up[i % columns]);
    (constellation.length() == 1 && columns > 1 && points.iter().enumerate().all(on_grid))
        .then_some([across, up])
}

impl Formula {
    pub fn new(constellation: &Constellation, rule: Rule) -> Self {
        let surprisals =
            |ask: &Ask| (0..1 << ask.bits()).map(|label| -ask.probability(label).ln()).collect();
        Self {
            constellation: constellation.clone(),
            surprisals: constellation.ask().map(surprisals).unwrap_or_default(),
            axes: axes(constellation),
            rule,
            level: simd::level(),
        }
    }

    fn run(&self, symbols: &[Complex32], noise: &[f32], priors: Option<&[f32]>, llrs: &mut [f32]) {
        let span = LANES * self.bits();
        let step = LANES * self.length();
        let groups = symbols.chunks(step).zip(noise.chunks(step)).zip(llrs.chunks_mut(span));
        SCRATCH.with_borrow_mut(|scratch| {
            let terms = 1 << self.bits().min(MAX_BITS);
            scratch.resize(scratch.len().max(2 * terms + 3 * self.length()), [0.0; LANES]);
            let (costs, rest) = scratch.split_at_mut(terms);
            let (weights, planes) = rest.split_at_mut(terms);
            let planes = &mut planes.as_chunks_mut().0[..self.length()];
            vectorized!(self.level, simd => for (i, (received, llrs)) in groups.enumerate() {
                let priors = priors.map(|priors| &priors[i * span..][..llrs.len()]);
                likelihood::load_planes(received, planes);
                let mut first_bit = 0;
                for part in 0..if self.axes.is_some() { 2 } else { 1 } {
                    let labels = match &self.axes {
                        Some(axes) => likelihood::on_axis(&axes[part], [&planes[0][part], &planes[0][2]], costs),
                        None => likelihood::costs(simd, &self.constellation, planes, costs),
                    };
                    for (costs, surprisal) in costs.iter_mut().zip(&self.surprisals) {
                        costs.iter_mut().for_each(|cost| *cost += surprisal);
                    }
                    self.group(simd, &mut costs[..labels], priors, &mut weights[..labels], first_bit, llrs);
                    first_bit += labels.ilog2() as usize;
                }
            })
        });
    }

    /// For up to [`LANES`] labels, the LLRs of the bits from `first_bit` on that `costs` tell apart.
    /// `weights` is scratch space of the same length.
    #[inline(always)]
    fn group<S: Simd>(
        &self,
        simd: S,
        costs: &mut [Lanes],
        priors: Option<&[f32]>,
        weights: &mut [Lanes],
        first_bit: usize,
        llrs: &mut [f32],
    ) {
        let bits = costs.len().ilog2() as usize;
        let mut known = [[0.0; LANES]; MAX_BITS];
        if let Some(priors) = priors {
            for (i, priors) in priors.chunks_exact(self.bits()).enumerate() {
                known
                    .iter_mut()
                    .zip(&priors[first_bit..][..bits])
                    .for_each(|(row, &prior)| row[i] = limit(prior, -MAX_PRIOR, MAX_PRIOR));
            }
            // A label's cost is the sum of the priors of its ones: that of a smaller label, plus one more.
            weights[0] = [0.0; LANES];
            for label in 1..costs.len() {
                let smaller = weights[label & (label - 1)];
                let prior = &known[bits - 1 - label.trailing_zeros() as usize];
                for i in 0..LANES {
                    weights[label][i] = smaller[i] + prior[i];
                    costs[label][i] += weights[label][i];
                }
            }
        }
        let result = match self.rule {
            Rule::Limited => limited(simd, costs),
            rule => unlimited(costs, weights, rule),
        };
        for (i, llrs) in llrs.chunks_exact_mut(self.bits()).enumerate() {
            llrs[first_bit..][..bits]
                .iter_mut()
                .zip(&result)
                .zip(&known)
                .for_each(|((llr, row), prior)| *llr = row[i] - prior[i]);
        }
    }
}

/// The LLRs of each bit, from the costs of each label.
#[inline(always)]
fn limited<S: Simd>(simd: S, costs: &mut [Lanes]) -> [Lanes; MAX_BITS] {
    let mut nearest = f32x16::splat(simd, f32::MAX);
    for cost in costs.iter() {
        nearest = nearest.min(f32x16::load_array_ref(simd, cost));
    }
    for cost in costs.iter_mut() {
        rough_exp(simd, nearest - f32x16::load_array_ref(simd, cost)).store_array(cost);
    }
    ratios(costs)
}

/// eˣ to a relative 1e-4, for x up to 0. Below −80 it stays as it is there.
#[inline(always)]
fn rough_exp<S: Simd>(simd: S, x: f32x16<S>) -> f32x16<S> {
    let splat = |value: f32| f32x16::splat(simd, value);
    let x = x.max(-80.0);
    let rounded = x.mul_add(LOG2_E, splat(ROUNDER));
    let rest = x.mul_add(LOG2_E, splat(ROUNDER) - rounded);
    // The cubic with the least relative error from 2^rest, for a rest within ±½.
    let cubic = rest.mul_add(0.055_171_67, splat(0.242_611_12)).mul_add(rest, splat(0.693_261));
    let power: i32x16<S> = cubic.mul_add(rest, splat(0.999_928_1)).bitcast();
    (power + (rounded.bitcast::<i32x16<S>>() << 23)).bitcast()
}

/// The same, with max-log wherever `rule` asks for it or the sums underflow.
#[inline(always)]
fn unlimited(costs: &mut [Lanes], scratch: &mut [Lanes], rule: Rule) -> [Lanes; MAX_BITS] {
    let bits = costs.len().ilog2() as usize;
    scratch.copy_from_slice(costs);
    let least = by_bit(costs, f32::MAX, |a, b| if a < b { a } else { b });
    let mut result = [[0.0; LANES]; MAX_BITS];
    for (llr, [zero, one]) in result.iter_mut().zip(&least).take(bits) {
        (0..LANES).for_each(|i| llr[i] = one[i] - zero[i]);
    }
    if rule == Rule::Exact {
        for (llr, exact) in result.iter_mut().zip(&exact(scratch, &costs[0])).take(bits) {
            (0..LANES)
                .for_each(|i| llr[i] = if llr[i].abs() < EXACT_UP_TO { exact[i] } else { llr[i] });
        }
    }
    result
}

/// The formula itself. The `nearest` cost of each lane is taken off first, against underflow.
#[inline(always)]
fn exact(costs: &mut [Lanes], nearest: &Lanes) -> [Lanes; MAX_BITS] {
    let nearest = *nearest;
    for cost in costs.iter_mut() {
        (0..LANES).for_each(|i| cost[i] = exp(nearest[i] - cost[i]));
    }
    ratios(costs)
}

/// The LLRs of each bit, from the likelihood of each label.
#[inline(always)]
fn ratios(likelihoods: &mut [Lanes]) -> [Lanes; MAX_BITS] {
    let bits = likelihoods.len().ilog2() as usize;
    let sums = by_bit(likelihoods, 0.0, |a, b| a + b);
    let mut result = [[0.0; LANES]; MAX_BITS];
    for (llr, [zero, one]) in result.iter_mut().zip(&sums).take(bits) {
        (0..LANES).for_each(|i| llr[i] = ln(zero[i] / one[i]));
    }
    result
}

/// Combines the rows whose label has a 0, and those with a 1, at each bit. Merging pairs one bit at
/// a time takes 3M steps, not M·log₂M, and leaves the combination of all rows in row 0.
#[inline(always)]
fn by_bit(
    rows: &mut [Lanes],
    start: f32,
    combine: impl Fn(f32, f32) -> f32,
) -> [[Lanes; 2]; MAX_BITS] {
    let mut result = [[[start; LANES]; 2]; MAX_BITS];
    let mut rows = rows;
    for sums in result.iter_mut().take(rows.len().ilog2() as usize) {
        // Copies stay in registers.
        let [mut zero, mut one] = *sums;
        let (zeros, ones) = rows.split_at_mut(rows.len() / 2);
        for (a, b) in zeros.iter_mut().zip(&*ones) {
            for i in 0..LANES {
                zero[i] = combine(zero[i], a[i]);
                one[i] = combine(one[i], b[i]);
                a[i] = combine(a[i], b[i]);
            }
        }
        (*sums, rows) = ([zero, one], zeros);
    }
    result
}

/// Max-log LLRs from a log-probability for each label, so that their signs spell the likeliest.
pub(crate) fn llrs_of_scores(scores: &[f32], bits: usize) -> Vec<f32> {
    let llr = |scores: &[f32], bit: usize| {
        let mut best = [f32::MIN; 2];
        for (label, &score) in scores.iter().enumerate() {
            best[label >> bit & 1] = best[label >> bit & 1].max(score);
        }
        best[0] - best[1]
    };
    scores
        .chunks(1 << bits)
        .flat_map(|scores| (0..bits).rev().map(move |bit| llr(scores, bit)))
        .collect()
}

impl Demap for Formula {
    fn bits(&self) -> usize {
        self.constellation.bits()
    }

    fn length(&self) -> usize {
        self.constellation.length()
    }

    fn demap_into(&self, symbols: &[Complex32], noise: &[f32], llrs: &mut [f32]) {
        self.run(symbols, noise, None, llrs);
    }
}

impl Redemap for Formula {
    fn demap_with_priors(&self, symbols: &[Complex32], noise: &[f32], priors: &[f32]) -> Vec<f32> {
        let mut llrs = vec![0.0; priors.len()];
        self.run(symbols, noise, Some(priors), &mut llrs);
        llrs
    }
}

#[cfg(test)]
mod tests {
    use super::super::textbook;
    use super::*;
    use crate::base::rng::Rng;

    fn plain(points: &[Complex32], rule: Rule, y: Complex32, n0: f32, mask: usize) -> f64 {
        let side = |bit: usize| {
            let chosen = points.iter().enumerate().filter(|(label, _)| label & mask == bit);
            let terms = chosen.map(|(_, x)| (-f64::from((y - x).norm_sqr() / n0)).exp());
            if rule == Rule::Exact { terms.sum() } else { terms.fold(0.0, f64::max) }
        };
        (side(0) / side(mask)).ln()
    }

    #[test]
    fn every_path_matches_the_definition() {
        let mut rng = Rng::new(1);
        let symbols: Vec<_> = (0..45).map(|_| rng.gaussian()).collect();
        let noise: Vec<_> = (0..45).map(|_| rng.between(0.1, 2.0)).collect();
        for (name, rule) in
            textbook::NAMES.iter().flat_map(|n| [(n, Rule::Exact), (n, Rule::MaxLog)])
        {
            let constellation = textbook::by_name(name).unwrap();
            let m = constellation.bits();
            for (path, level) in simd::available() {
                let llrs =
                    Formula { level, ..Formula::new(&constellation, rule) }.demap(&symbols, &noise);
                for (i, &llr) in llrs.iter().enumerate() {
                    let mask = 1 << (m - 1 - i % m);
                    let expected =
                        plain(constellation.points(), rule, symbols[i / m], noise[i / m], mask);
                    assert!((f64::from(llr) - expected).abs() < 1e-3, "{name} {rule:?} {path}");
                }
            }
        }
    }

    #[test]
    fn a_shaped_constellation_s_llrs_include_its_probabilities() {
        let mut rng = Rng::new(4);
        let symbols: Vec<_> = (0..45).map(|_| rng.gaussian() * 1.5).collect();
        let points = Constellation::shaped(Ask::maxwell_boltzmann(3, 1.2).unwrap());
        for (path, level) in simd::available() {
            let llrs =
                Formula { level, ..Formula::new(&points, Rule::Exact) }.demap(&symbols, &[0.4; 45]);
            for (i, &llr) in llrs.iter().enumerate() {
                let mut sums = [0.0; 2];
                for (label, (x, p)) in
                    points.points().iter().zip(points.probabilities()).enumerate()
                {
                    let distance = f64::from((symbols[i / 6] - x).norm_sqr());
                    sums[label >> (5 - i % 6) & 1] += f64::from(p) * (-distance / 0.4).exp();
                }
                assert!((f64::from(llr) - (sums[0] / sums[1]).ln()).abs() < 1e-3, "{path}");
            }
        }
    }

    #[test]
    fn priors_weight_the_points_and_are_taken_out_again() {
        for points in [textbook::rings(0, 3), textbook::rectangular(3)] {
            check_priors(&points);
        }
    }

    fn check_priors(points: &Constellation) {
        let mut rng = Rng::new(2);
        let symbols: Vec<_> = (0..40).map(|_| rng.gaussian()).collect();
        let priors: Vec<_> = (0..120).map(|_| rng.between(-6.0, 6.0)).collect();
        for (path, level) in simd::available() {
            let llrs = Formula { level, ..Formula::new(points, Rule::Exact) }
                .demap_with_priors(&symbols, &[0.5; 40], &priors);
            for (i, llr) in llrs.iter().enumerate() {
                let mut sums = [0.0; 2];
                for (label, x) in points.points().iter().enumerate() {
                    let others: f32 = (0..3)
                        .filter(|&j| j != i % 3)
                        .map(|j| (label >> (2 - j) & 1) as f32 * priors[i / 3 * 3 + j])
                        .sum();
                    sums[label >> (2 - i % 3) & 1] +=
                        (-(symbols[i / 3] - x).norm_sqr() / 0.5 - others).exp();
                }
                assert!((llr - (sums[0] / sums[1]).ln()).abs() < 1e-3, "{path}");
            }
        }
    }

    #[test]
    fn codewords_match_the_definition_with_and_without_channel_knowledge() {
        let mut rng = Rng::new(3);
        let mut draw = |count| (0..count).map(|_| rng.gaussian()).collect::<Vec<_>>();
        let (points, symbols) = (draw(16 * 5), draw(37 * 5));
        let noise: Vec<_> = draw(37 * 5).iter().map(|z| 0.7 + z.norm_sqr()).collect();
        let energy = |word: &[Complex32]| word.iter().map(Complex32::norm_sqr).sum::<f32>();
        for (blind, (path, level)) in [false, true]
            .into_iter()
            .flat_map(|blind| simd::available().into_iter().map(move |path| (blind, path)))
        {
            let words = Constellation::codebook(points.clone(), 5, blind).unwrap();
            let llrs =
                Formula { level, ..Formula::new(&words, Rule::Exact) }.demap(&symbols, &noise);
            for (i, llr) in llrs.iter().enumerate() {
                let y = &symbols[i / 4 * 5..][..5];
                let n0 = &noise[i / 4 * 5..];
                let mut sums = [0.0; 2];
                for (label, x) in words.codewords().enumerate() {
                    let overlap: Complex32 = (0..5).map(|t| x[t].conj() * y[t]).sum();
                    sums[label >> (3 - i % 4) & 1] += if blind {
                        (energy(y) - overlap.norm_sqr() / energy(x)).powi(-4) / energy(x)
                    } else {
                        (0..5).map(|t| (-(y[t] - x[t]).norm_sqr() / n0[t]).exp()).product()
                    };
                }
                assert!((llr - (sums[0] / sums[1]).ln()).abs() < 1e-3, "{path}, blind: {blind}");
            }
        }
    }

    #[test]
    fn bpsk_gives_4y_over_n0_at_any_snr() {
        let exact = Formula::new(&textbook::rectangular(1), Rule::Exact);
        for n0 in [10.0, 0.1, 1e-4] {
            let llr = exact.demap(&[Complex32::new(0.3, 0.7)], &[n0])[0];
            assert!((llr * n0 / 1.2 - 1.0).abs() < 1e-4, "{llr}");
        }
    }

    #[test]
    fn the_limited_rule_is_the_exact_one_wherever_a_bit_is_in_doubt() {
        let points = textbook::rings(2, 4);
        let mut rng = crate::base::rng::Rng::new(1);
        let symbols: Vec<_> = (0..500).map(|_| rng.gaussian()).collect();
        let [exact, limited] = [Rule::Exact, Rule::Limited]
            .map(|rule| Formula::new(&points, rule).demap(&symbols, &[0.02; 500]));
        assert!(exact.iter().any(|llr| llr.abs() > 100.0));
        for (exact, limited) in exact.into_iter().zip(limited) {
            assert!((exact.clamp(-55.0, 55.0) - limited.clamp(-55.0, 55.0)).abs() < 1e-3);
        }
    }
}
