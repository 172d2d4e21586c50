//! The error-rate curves that could have given a sweep's counts.
//!
//! A curve is a waterfall on top of an error floor. All points count towards it, so no stray one decides,
//! and a wide step between two points leaves the curve as uncertain there as it is. The curves are drawn
//! from their posterior by the Metropolis algorithm, with a fixed seed.

use crate::base::rng::Rng;

/// The waterfall's position is where its argument has this value, and the error rate is about 5%. That is
/// nearly independent of its slope, which lets the chain move freely.
const ANCHOR: f64 = 2.6;
/// The range of each parameter but the position, over which its prior is flat.
///
/// The slope is in nepers a dB, as a logarithm: from under Rayleigh fading's 0.23 to a long codeword's 30.
const LN_SLOPES: [f64; 2] = [-2.0, 3.7];
/// With no bend the waterfall is logistic, and with 0.017 it is Gaussian.
const BENDS: [f64; 2] = [0.0, 0.04];
/// The floor at the waterfall's position, as a logarithm: from 10⁻⁷, which is none, to 0.3.
const LN_FLOORS: [f64; 2] = [-16.0, -1.2];
/// The floor's own slope in nepers a dB. A negative value stands for a level floor.
const FLOOR_SLOPES: [f64; 2] = [-1.5, 1.5];
/// The power that the likelihood is raised to. No true curve has just this shape, and with the whole likelihood
/// a 95% interval misses one that has a sharper knee in 8 runs of 100.
const TRUST: f64 = 0.7;
/// The steps that are thrown away, and those from each curve that is kept to the next.
const BURN_IN: usize = 6000;
const THINNING: usize = 40;
const CURVES: usize = 1000;

/// The counts at one power, as so many independent blocks.
#[derive(Clone, Copy, Debug)]
pub(super) struct Point {
    pub power_db: f64,
    pub blocks: f64,
    pub errors: f64,
}

impl Point {
    /// Twice the log-likelihood ratio of its own error rate to `rate`.
    fn deviance(&self, rate: f64) -> f64 {
        let term = |count: f64, chance: f64| {
            if count > 0.0 { count * (count / self.blocks / chance.max(1e-300)).ln() } else { 0.0 }
        };
        2.0 * (term(self.errors, rate) + term(self.blocks - self.errors, 1.0 - rate))
    }
}

/// The position in dB, and then the parameters whose ranges stand above.
#[derive(Clone, Copy, Debug)]
pub(super) struct Curve([f64; 5]);

impl Curve {
    /// The block error rate against the power in dB. It never rises.
    pub fn rates(self) -> impl Fn(f64) -> f64 {
        let [position, ln_slope, bend, ln_floor, floor_slope] = self.0;
        let slope = ln_slope.exp();
        move |power_db| {
            let y = ANCHOR + slope * (power_db - position);
            let waterfall = 1.0 / (1.0 + (y + bend * y.powi(3)).exp());
            let floor = (ln_floor - floor_slope.max(0.0) * (power_db - position)).min(0.0).exp();
            waterfall + (1.0 - waterfall) * floor
        }
    }

    fn deviance(self, points: &[Point]) -> f64 {
        let rate = self.rates();
        points.iter().map(|point| point.deviance(rate(point.power_db))).sum()
    }
}

/// Curves that fit `points` as well as chance allows, and the deviance of the best. The points must rise in
/// power, and there must be some.
pub(super) fn fit(points: &[Point]) -> (Vec<Curve>, f64) {
    let [first, last] = [points[0], points[points.len() - 1]].map(|point| point.power_db);
    let reach = (0.5 * (last - first)).max(1.0);
    let ranges = [[first - reach, last + reach], LN_SLOPES, BENDS, LN_FLOORS, FLOOR_SLOPES];
    let starts = points.iter().flat_map(|point| {
        [-1.0, 1.0, 2.5].map(|ln_slope| Curve([point.power_db, ln_slope, 0.01, -7.0, 0.0]))
    });
    let scored = starts.map(|curve| (curve, curve.deviance(points)));
    let (mut curve, mut deviance) =
        scored.min_by(|a, b| a.1.total_cmp(&b.1)).expect("there are points");
    let mut least = deviance;
    let mut rng = Rng::new(1);
    let mut curves = Vec::with_capacity(CURVES);
    for step in 0..BURN_IN + CURVES * THINNING {
        // Steps of every size, from a thousandth of the range, suit a posterior of any width.
        let (which, mut next) = (step % ranges.len(), curve);
        let [low, high] = ranges[which];
        let finest = if which == 0 { -3.0 } else { -1.5 };
        let size = (high - low) * 10f64.powf(rng.between(finest, 0.0).into());
        next.0[which] += size * f64::from(rng.between(-1.0, 1.0));
        if (low..=high).contains(&next.0[which]) {
            let proposed = next.deviance(points);
            if f64::from(rng.between(0.0, 1.0)) < (0.5 * TRUST * (deviance - proposed)).exp() {
                (curve, deviance, least) = (next, proposed, least.min(proposed));
            }
        }
        if step >= BURN_IN && step.is_multiple_of(THINNING) {
            curves.push(curve);
        }
    }
    (curves, least)
}
