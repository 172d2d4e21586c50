//! Combines two antennas' equalised cells by MMSE, with the noise covariance that the known cells show.
//!
//! Each antenna gives y = x + e with a variance v. In independent noise the best sum is the
//! maximal-ratio one, whose variance is v₀ = v₁v₂/(v₁ + v₂). The difference y₁ − y₂ holds no signal. An
//! interferer makes it correlate with the sum's error, and subtracting that part is what nulls the
//! interferer. This is MMSE combining in the form of a sidelobe canceller (Griffiths and Jim, 1982).

use num_complex::Complex32;

use super::Cells;
use super::residuals::Residual;
use crate::base::buffers::Refill;
use crate::base::math::{limit, maximal_ratio};
use crate::base::simd::{self, vectorized};

/// A cell with this many times its subcarrier's least noise is under a burst. A burst comes from a
/// direction of its own, so such cells are fitted apart from the quiet ones.
const BURST: f32 = 2.0;
/// The subcarriers each side that may share a correlation, in 64ths of the FFT. The last is the whole band.
const WINDOWS: [usize; 4] = [1, 3, 9, 64];
/// What each fitted correlation must gain, in nats, by Akaike's criterion.
const PENALTY: f32 = 2.0;
/// What all of them must gain besides, so that independent noise hardly ever passes for an interferer.
const THRESHOLD: f32 = 5.0;

/// Sums over known cells, of the sum's error r and the difference u. Each is scaled to a variance of 1.
#[derive(Clone, Copy, Debug, Default)]
struct Moments {
    count: f32,
    /// Σ |r|², Σ |u|² and Σ r·u*.
    error: f32,
    difference: f32,
    cross: Complex32,
    /// What Σ |r|² would be if the antennas' errors were independent.
    independent: f32,
}

impl Moments {
    fn add(mut self, other: &Self) -> Self {
        self.count += other.count;
        self.error += other.error;
        self.difference += other.difference;
        self.cross += other.cross;
        self.independent += other.independent;
        self
    }

    /// The regression of r on u, shrunk to nothing where chance explains it.
    fn slope(&self) -> Complex32 {
        let nats = self.count * self.cross.norm_sqr() / (self.error * self.difference);
        if nats > PENALTY && self.count > 4.0 {
            self.cross * ((1.0 - (PENALTY / nats).powi(2)) / self.difference)
        } else {
            Complex32::ZERO
        }
    }

    /// Σ |r − slope·u|².
    fn left(&self, slope: Complex32) -> f32 {
        let left =
            self.error - 2.0 * (self.cross * slope.conj()).re + slope.norm_sqr() * self.difference;
        left.max(1e-5 * self.error)
    }
}

/// What is subtracted on one subcarrier, and the variance that is left as a multiple of v₀.
#[derive(Clone, Copy, Debug)]
struct Null {
    slope: Complex32,
    ratio: f32,
}

const NO_NULL: Null = Null { slope: Complex32::ZERO, ratio: 1.0 };

/// The fit for one class of cells. All but `is_correlated` have an entry for each subcarrier.
#[derive(Debug, Default)]
struct Canceller {
    is_correlated: bool,
    moments: Vec<Moments>,
    nulls: Vec<Null>,
    trial: Vec<Null>,
    /// The moments with the error as it is left under `trial`.
    left: Vec<Moments>,
}

/// Shows `visit` each place, with the sum of the `moments` within `reach` of it.
fn pool(moments: &[Moments], reach: usize, mut visit: impl FnMut(usize, Moments)) {
    let sum = |window: &[Moments]| window.iter().fold(Moments::default(), Moments::add);
    let whole = (reach >= moments.len()).then(|| sum(moments));
    for k in 0..moments.len() {
        let window = &moments[k.saturating_sub(reach)..moments.len().min(k + reach + 1)];
        visit(k, whole.unwrap_or_else(|| sum(window)));
    }
}

impl Canceller {
    /// Takes the window whose correlations gain most, or none.
    fn fit(&mut self, unit: usize) {
        self.nulls.refill(self.moments.iter().map(|_| NO_NULL));
        let mut best = THRESHOLD;
        // This test, on narrow bands and on the whole one, is all that clean air costs.
        let is_promising = || {
            let bands = self.moments.chunks(3 * unit).chain([&self.moments[..]]);
            bands.map(|band| band.iter().fold(Moments::default(), Moments::add)).fold(
                0.0,
                |sum, m| {
                    let nats = m.count * m.cross.norm_sqr() / (m.error * m.difference);
                    sum + (nats - PENALTY).max(0.0)
                },
            ) > THRESHOLD
        };
        let windows = if is_promising() { &WINDOWS[..] } else { &[] };
        for window in windows {
            let gain = self.try_window(window * unit);
            if gain > best {
                best = gain;
                std::mem::swap(&mut self.nulls, &mut self.trial);
            }
        }
        self.is_correlated = best > THRESHOLD;
    }

    /// Fills `trial`, and returns what it gains in likelihood less its penalty, in nats.
    fn try_window(&mut self, reach: usize) -> f32 {
        let Self { moments, trial, left, .. } = self;
        let mut gain = 0.0;
        trial.clear();
        left.clear();
        pool(moments, reach, |k, around| {
            let slope = around.slope();
            trial.push(Null { slope, ratio: 1.0 });
            // The difference is done with, and its place keeps the error as it was.
            left.push(Moments {
                error: moments[k].left(slope),
                difference: moments[k].error,
                ..moments[k]
            });
            if slope != Complex32::ZERO {
                gain -= PENALTY * moments[k].difference / around.difference;
            }
        });
        pool(left, reach, |k, around| {
            if trial[k].slope != Complex32::ZERO {
                gain += moments[k].count * (around.difference / around.error).ln();
                // The fit took a share of the noise out of the errors, and adds as much to every cell.
                trial[k].ratio =
                    around.error / around.independent * (around.count + 1.0) / (around.count - 1.0);
            }
        });
        gain
    }
}

/// Frees the second antenna's noise of the first's, for a detector that needs both antennas for its streams.
#[derive(Debug, Default)]
pub(super) struct Whitener {
    canceller: Canceller,
    /// What [`spread`](Self::spread) has given.
    pub shares: Vec<Complex32>,
    pub noise: Vec<f32>,
}

impl Whitener {
    /// Measures the covariance as [`Combiner::fit`] does, from errors in which the channel is left.
    pub fn fit(&mut self, (active, unit): (usize, usize), [first, second]: [&[Residual]; 2]) {
        let moments = &mut self.canceller.moments;
        moments.refill(std::iter::repeat_n(Moments::default(), active));
        for (a, b) in first.iter().zip(second) {
            let (u, r) = (a.error * a.precision.sqrt(), b.error * b.precision.sqrt());
            let (error, difference, cross) = (r.norm_sqr(), u.norm_sqr(), r * u.conj());
            let cell = Moments { count: 1.0, error, difference, cross, independent: error };
            moments[a.subcarrier] = moments[a.subcarrier].add(&cell);
        }
        self.canceller.fit(unit);
    }

    /// For a cell with this `noise` on each antenna: the share of the first to take from the second, and the noise that
    /// the second then has.
    #[inline(always)]
    pub fn at(&self, subcarrier: usize, noise: [f32; 2]) -> (Complex32, f32) {
        let Null { slope, ratio } = self.canceller.nulls[subcarrier];
        (slope * (noise[1] / noise[0]).sqrt(), noise[1] * ratio)
    }

    /// Like [`at`](Self::at), for a row of cells that spans all its subcarriers. The second's noise gets this much `extra`.
    #[inline(always)]
    pub fn spread(&mut self, [first, second]: [&[f32]; 2], extra: f32) {
        self.shares.refill(std::iter::repeat_n(Complex32::ZERO, first.len()));
        self.noise.refill(second.iter().map(|n0| n0 + extra));
        for k in 0..if self.canceller.is_correlated { first.len() } else { 0 } {
            let subcarrier = k * self.canceller.nulls.len() / first.len();
            (self.shares[k], self.noise[k]) = self.at(subcarrier, [first[k], second[k]]);
        }
    }
}

#[derive(Debug, Default)]
pub(super) struct Combiner {
    /// Each subcarrier's least v₀.
    least: Vec<f32>,
    /// For quiet cells, and for those under a burst.
    cancellers: [Canceller; 2],
}

impl Combiner {
    /// Measures the covariance on both antennas' known cells, which lie on so many `active` subcarriers. A `unit` of
    /// those is a 64th of the sample rate.
    pub fn fit(&mut self, (active, unit): (usize, usize), [first, second]: [&[Residual]; 2]) {
        self.least.refill(std::iter::repeat_n(0.0, active));
        for (a, b) in first.iter().zip(second) {
            let most = &mut self.least[a.subcarrier];
            *most = limit(a.precision + b.precision, *most, f32::MAX);
        }
        self.least.iter_mut().for_each(|precision| *precision = precision.recip());
        for canceller in &mut self.cancellers {
            canceller.moments.refill(std::iter::repeat_n(Moments::default(), active));
        }
        for (a, b) in first.iter().zip(second) {
            let v0 = (a.precision + b.precision).recip();
            let [own, other] = [a.error * a.precision, b.error * b.precision];
            let (error, difference) = (own + other, a.error - b.error);
            let product = a.precision * b.precision;
            let cell = Moments {
                count: 1.0,
                error: v0 * error.norm_sqr(),
                difference: v0 * product * difference.norm_sqr(),
                cross: error * difference.conj() * (v0 * product.sqrt()),
                independent: v0 * (own.norm_sqr() + other.norm_sqr()),
            };
            let class = usize::from(v0 > BURST * self.least[a.subcarrier]);
            let sum = &mut self.cancellers[class].moments[a.subcarrier];
            *sum = sum.add(&cell);
        }
        self.cancellers.iter_mut().for_each(|canceller| canceller.fit(unit));
    }

    /// The variance of a quiet cell on each subcarrier, once combined.
    pub fn variances(&self) -> impl Iterator<Item = f32> {
        self.least.iter().zip(&self.cancellers[0].nulls).map(|(least, null)| least * null.ratio)
    }

    /// The mean of what nulling leaves of the quiet cells' noise.
    pub fn mean_ratio(&self) -> f32 {
        self.cancellers[0].nulls.iter().map(|null| null.ratio).sum::<f32>()
            / self.least.len() as f32
    }

    /// Combines cells that lie on these `subcarriers`.
    pub fn combine(
        &self,
        subcarriers: impl Iterator<Item = usize>,
        [a, b]: [&Cells; 2],
        sum: &mut Cells,
    ) {
        sum.resize(a.noise.len());
        vectorized!(simd::level(), {
            let inputs = a.symbols.iter().zip(&b.symbols).zip(a.noise.iter().zip(&b.noise));
            for ((y, v), ((&y1, &y2), (&v1, &v2))) in
                sum.symbols.iter_mut().zip(&mut sum.noise).zip(inputs)
            {
                (*y, *v) = maximal_ratio([y1, y2], [v1, v2]);
            }
        });
        if !self.cancellers.iter().any(|canceller| canceller.is_correlated) {
            return;
        }
        for (i, k) in (0..sum.noise.len()).zip(subcarriers) {
            let v0 = sum.noise[i];
            let null = self.cancellers[usize::from(v0 > BURST * self.least[k])].nulls[k];
            let scale = (v0 / (a.noise[i] + b.noise[i])).sqrt();
            sum.symbols[i] -= (a.symbols[i] - b.symbols[i]) * null.slope * scale;
            // A null takes a burst out, but leaves the noise that was there without it.
            sum.noise[i] =
                (v0 * null.ratio).max(self.least[k].min(v0) * self.cancellers[0].nulls[k].ratio);
        }
    }
}
