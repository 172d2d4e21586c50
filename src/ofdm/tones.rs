//! Cancels steady tones, such as another radio's idle carrier, before anything else sees the samples.
//!
//! Now and then it searches the latest samples for a tone. One Kalman filter then follows the amplitudes
//! of all tones and of DC from stride to stride, so that a carrier beside DC is told from it. A quiet
//! stride moves them more than a loud one does, and a strong tone's phase may wander.

use num_complex::{Complex32, Complex64};

use super::Numerology;
use super::tone_search::{Found, ToneSearch, dirichlet, widen};
use crate::base::math::{as_floats, cis};
use crate::base::simd::{self, vectorized};

/// DC and the tones.
const STATES: usize = 7;
/// The fewest samples in a search's window, and the windows between searches: at first, and at most.
const WINDOW: usize = 2048;
const INTERVALS: (usize, usize) = (LONGER, 64);
/// A window this many times longer finds tones down to 23 dB under the signal.
const LONGER: usize = 4;
/// The variance that a tone's phase gains with each sample, in rad².
const WANDER: f64 = 4e-6;
/// An amplitude's longest memory, in strides.
const MEMORY: f64 = 256.0;
/// A squared deviation of this many variances is a jump.
const JUMP: f64 = 25.0;
/// The frequency follows the phase over this many strides: at first, and at most.
const FREQUENCY_MEMORY: (f64, f64) = (8.0, 64.0);
/// A tone is dropped once its power is under this many times its variance, at this many retunings in a row.
const FAINT: (f64, u32) = (4.0, 4);
/// A tone is modulated if cancelling it leaves this share of its power.
const MODULATED: f64 = 0.003;

/// The rotations through a stride are computed once in this many. The frequencies hardly move meanwhile.
const RETUNE_STRIDES: u64 = 8;

type Vector = [Complex64; STATES];

#[derive(Clone, Copy, Debug, Default)]
struct Tone {
    /// In cycles a sample.
    frequency: f64,
    /// At the next stride's first sample.
    amplitude: Complex64,
    strides: f64,
    faint: u32,
}

pub(crate) struct ToneCanceller {
    /// With a short window and a long one.
    searches: [ToneSearch; 2],
    /// Samples since each last searched.
    waited: [usize; 2],
    /// The short windows from one routine search, which takes both, to the next.
    interval: usize,
    /// Whether to search the short window as soon as it is all new.
    is_suspicious: bool,
    /// Empty, or DC and then the tones.
    tones: Vec<Tone>,
    /// The inverse of their amplitudes' covariance.
    information: [Vector; STATES],
    /// Each one's rotation through a stride.
    carriers: Vec<Complex32>,
    strides: u64,
}

impl ToneCanceller {
    pub fn new(numerology: Numerology) -> Self {
        let window = WINDOW.max(16 * numerology.fft);
        Self {
            searches: [window, LONGER * window].map(ToneSearch::new),
            waited: [0; 2],
            interval: INTERVALS.0,
            is_suspicious: true,
            tones: Vec::new(),
            information: Default::default(),
            carriers: Vec::new(),
            strides: 0,
        }
    }

    /// The samples that [`clean`](Self::clean) needs of the stream.
    pub fn reach(&self) -> usize {
        self.searches[1].length()
    }

    /// Brings the next search forward, as when something has passed for a burst.
    pub fn suspect(&mut self) {
        self.is_suspicious = true;
    }

    /// Cleans the last `stride` of the `stream`, and for a new tone a window of it. First it shows `keep`
    /// the end of the stream that it is about to change.
    ///
    /// `beside` gives the power of any modulated signal about a frequency. A tone that is only a part of that is left
    /// alone, as following it would spread it.
    pub fn clean(
        &mut self,
        stream: &mut [Complex32],
        stride: usize,
        beside: impl Fn(f64) -> f32,
        mut keep: impl FnMut(&[Complex32]),
    ) {
        let end = stream.len();
        let is_steady = |frequency: f64, amplitude: Complex64| {
            f64::from(beside(frequency)) <= MODULATED * amplitude.norm_sqr()
        };
        while let Some(state @ 1..) =
            self.tones.iter().rposition(|tone| !is_steady(tone.frequency, tone.amplitude))
        {
            self.remove(Some(state));
        }
        if !self.tones.is_empty() {
            keep(&stream[end - stride..]);
            self.follow(&mut stream[end - stride..]);
        }
        self.waited = self.waited.map(|waited| waited + stride);
        let short = self.searches[0].length();
        let is_routine = self.waited[1] >= self.interval * short;
        let is_early = self.is_suspicious && self.waited[0] >= short;
        if !is_routine && !is_early {
            return;
        }
        self.is_suspicious = false;
        if is_routine {
            self.interval = (2 * self.interval).min(INTERVALS.1);
        }
        for search in 0..=usize::from(is_routine) {
            self.waited[search] = 0;
            let window = &mut stream[end - self.searches[search].length()..];
            while self.tones.len() < STATES {
                let known = self.tones.iter().skip(1).map(|tone| tone.frequency);
                let found = self.searches[search].find(window, known);
                let Some(found) = found.filter(|own| is_steady(own.frequency, own.amplitude))
                else {
                    break;
                };
                keep(window);
                self.adopt(found, window);
            }
        }
    }

    fn adopt(&mut self, Found { frequency, amplitude, dc, .. }: Found, window: &mut [Complex32]) {
        let length = window.len();
        let mut power = 0.0;
        for (x, n) in window.iter_mut().zip(0..) {
            *x -= narrow(amplitude * turn(frequency * f64::from(n)) + dc);
            power += f64::from(x.norm_sqr()) / length as f64;
        }
        if self.tones.is_empty() {
            self.tones.push(Tone::default());
            self.information = Default::default();
        }
        self.carriers.clear();
        self.tones[0].amplitude += dc;
        let amplitude = amplitude * turn(frequency * length as f64);
        self.tones.push(Tone { frequency, amplitude, ..Tone::default() });
        // At the window's end the fit is worth far fewer samples than in its middle.
        let worth = length as f64 / 16.0 / power.max(1e-9 * amplitude.norm_sqr()).max(1e-30);
        let overlap = dirichlet(-frequency, length) / length as f64;
        let new = self.tones.len() - 1;
        self.information[0][0] += worth;
        self.information[new][new] += worth;
        self.information[0][new] += overlap * worth;
        self.information[new][0] += overlap.conj() * worth;
    }

    fn follow(&mut self, stride: &mut [Complex32]) {
        let (count, length) = (self.tones.len(), stride.len());
        let (correlations, power) = self.subtract_predictions(stride);
        let loudest = self.tones.iter().map(|tone| tone.amplitude.norm_sqr()).fold(1e-20, f64::max);
        let power = power.max(1e-9 * loudest);
        let variance = power / length as f64;
        for (i, correlation) in correlations.iter().enumerate().take(count) {
            let deviation = (correlation / length as f64).norm_sqr();
            let wander = if i == 0 {
                0.0
            } else {
                WANDER * length as f64 * self.tones[i].amplitude.norm_sqr()
            };
            let jump = if deviation > JUMP * (variance + wander) { deviation } else { 0.0 };
            self.forget(i, variance / (MEMORY * MEMORY) + wander + jump);
        }
        for (row, own) in self.information.iter_mut().zip(&self.tones) {
            for (entry, other) in row.iter_mut().zip(&self.tones) {
                *entry += dirichlet(other.frequency - own.frequency, length) / power;
            }
        }
        let changes = solve(self.information, correlations.map(|c| c / power), count);

        vectorized!(simd::level(), {
            for (carrier, &change) in self.carriers.chunks(length).zip(&changes) {
                subtract(stride, narrow(change), carrier);
            }
        });
        self.advance(changes, length);
    }

    /// Returns what is left's correlation with each tone, and its power.
    fn subtract_predictions(&mut self, stride: &mut [Complex32]) -> (Vector, f64) {
        let length = stride.len();
        if self.strides.is_multiple_of(RETUNE_STRIDES)
            || self.carriers.len() != self.tones.len() * length
        {
            self.retune(length);
        }
        self.strides += 1;
        let mut correlations = Vector::default();
        vectorized!(simd::level(), {
            for (carrier, tone) in self.carriers.chunks(length).zip(&self.tones) {
                subtract(stride, narrow(tone.amplitude), carrier);
            }
            for (correlation, carrier) in correlations.iter_mut().zip(self.carriers.chunks(length))
            {
                *correlation = correlate(stride, carrier);
            }
            (correlations, correlate(stride, stride).re / length as f64)
        })
    }

    fn retune(&mut self, length: usize) {
        self.carriers.resize(self.tones.len() * length, Complex32::ZERO);
        vectorized!(simd::level(), {
            for (carrier, tone) in self.carriers.chunks_mut(length).zip(&self.tones) {
                let frequency = tone.frequency as f32;
                carrier
                    .iter_mut()
                    .enumerate()
                    .for_each(|(n, x)| *x = cis(frequency * n as i32 as f32));
            }
        });
    }

    /// Adds to the variance of one amplitude, by the formula of Sherman and Morrison.
    fn forget(&mut self, state: usize, variance: f64) {
        let own = self.information[state];
        let scale = variance / (1.0 + variance * own[state].re);
        for (row, first) in self.information.iter_mut().zip(&own).take(self.tones.len()) {
            row.iter_mut()
                .zip(&own)
                .for_each(|(entry, second)| *entry -= first.conj() * second * scale);
        }
    }

    /// Takes the `changes` to the amplitudes, and moves on to the next stride of this `length`.
    fn advance(&mut self, changes: Vector, length: usize) {
        let count = self.tones.len();
        let mut rotations = Vector::default();
        for (i, (tone, change)) in self.tones.iter_mut().zip(changes).enumerate() {
            let before = tone.amplitude;
            tone.amplitude += change;
            if i > 0 && self.strides % RETUNE_STRIDES == 1 {
                let unit = std::array::from_fn(|state| f64::from(u8::from(state == i)).into());
                let variance = solve(self.information, unit, count)[i].re;
                tone.faint =
                    if tone.amplitude.norm_sqr() < FAINT.0 * variance { tone.faint + 1 } else { 0 };
            }
            rotations[i] = turn(tone.frequency * length as f64);
            if i > 0 && tone.faint == 0 {
                let cycles = (tone.amplitude * before.conj()).arg() / std::f64::consts::TAU;
                let memory = (FREQUENCY_MEMORY.0 + tone.strides).min(FREQUENCY_MEMORY.1);
                tone.frequency += cycles / memory / length as f64;
            }
            tone.amplitude *= rotations[i];
            tone.strides += 1.0;
        }
        for (row, own) in self.information.iter_mut().zip(rotations) {
            row.iter_mut().zip(rotations).for_each(|(entry, other)| *entry *= own * other.conj());
        }

        let is_lost = |tone: &Tone| tone.faint >= FAINT.1 || !tone.amplitude.is_finite();
        self.remove(self.tones.iter().rposition(is_lost));
    }

    fn remove(&mut self, state: Option<usize>) {
        if let Some(lost) = state {
            self.tones.remove(lost);
            self.carriers.clear();
            self.information[lost..].rotate_left(1);
            self.information[STATES - 1] = Vector::default();
            for row in &mut self.information {
                row[lost..].rotate_left(1);
                row[STATES - 1] = Complex64::ZERO;
            }
            if self.tones.len() == 1 || lost == 0 {
                self.tones.clear();
            }
        }
    }
}

/// Gauss–Jordan elimination of the first `count` equations. The matrix is positive definite.
fn solve(mut matrix: [Vector; STATES], mut right: Vector, count: usize) -> Vector {
    for pivot in 0..count {
        // Two tones on one frequency must not make it singular.
        matrix[pivot][pivot] *= 1.0 + 1e-9;
        let (own, own_right) = (matrix[pivot], right[pivot]);
        for row in (0..count).filter(|&row| row != pivot) {
            let factor = matrix[row][pivot] / own[pivot];
            (pivot..count).for_each(|column| matrix[row][column] -= own[column] * factor);
            right[row] -= own_right * factor;
        }
    }
    std::array::from_fn(|i| if i < count { right[i] / matrix[i][i] } else { Complex64::ZERO })
}

#[inline(always)]
fn subtract(stride: &mut [Complex32], amplitude: Complex32, carrier: &[Complex32]) {
    stride.iter_mut().zip(carrier).for_each(|(x, carrier)| *x -= amplitude * carrier);
}

/// Σ a·b*, over a multiple of eight samples.
#[inline(always)]
fn correlate(a: &[Complex32], b: &[Complex32]) -> Complex64 {
    let [mut straight, mut crossed] = [[0.0; 16]; 2];
    for (a, b) in as_floats(a).as_chunks::<16>().0.iter().zip(as_floats(b).as_chunks::<16>().0) {
        for i in 0..16 {
            straight[i] += a[i] * b[i];
            crossed[i] += a[i] * b[i ^ 1];
        }
    }
    let im = crossed.as_chunks().0.iter().map(|[re_im, im_re]| im_re - re_im).sum();
    widen(Complex32::new(straight.iter().sum(), im))
}

fn turn(cycles: f64) -> Complex64 {
    widen(cis(cycles.fract() as f32))
}

#[inline(always)]
fn narrow(x: Complex64) -> Complex32 {
    Complex32::new(x.re as f32, x.im as f32)
}
