//! Finds the lines of a comb of spurs in a long window of samples.
//!
//! Frames that repeat have lines too. But those are hundreds, of every height, and on the grid that their period gives.

use std::f32::consts::PI;
use std::sync::LazyLock;

use num_complex::Complex32;

use crate::base::buffers::Refill;
use crate::base::fft::{self, Fft};
use crate::base::math::cis;
use crate::base::simd::{self, vectorized};

/// The lengths of the windows. The longer shows spurs down to about 30 dB under the signal.
pub(super) const WINDOWS: [usize; 2] = [1 << 13, 1 << 15];
/// A bin is judged against the blocks on each side of its own, of this many in the band.
const BLOCKS: usize = 128;
/// Heights over those: of a peak that counts at all, of a line, and of one that noise gives in 1 search of 40.
const HEIGHTS: [f32; 3] = [8.0, 12.0, 14.0];
/// A block with more peaks is crowded, and a band may have that many such blocks.
const CROWDED: (usize, usize) = (3, 8);
/// The fewest lines that make a comb, and the most.
const LINES: (usize, usize) = (3, 96);
/// The peaks short of a line that noise may give.
const BY_CHANCE: usize = 20;
/// A bin counts as at most this many times its surroundings when the period is sought, so that spurs do not give one.
const CEILING: f32 = 3.0;
/// No frame is shorter, in samples.
const LEAST_PERIOD: usize = 300;
/// The correlation that shows a period, in standard deviations, and the mean cosine of lines that lie on its grid.
const PERIODIC: (f32, f32) = (5.0, 0.55);

static TRANSFORMS: LazyLock<[Fft; 2]> = LazyLock::new(|| WINDOWS.map(fft::forward));

#[derive(Clone, Copy, Debug)]
pub(super) struct Line {
    /// In cycles a sample.
    pub frequency: f64,
    /// Just after the window.
    pub amplitude: Complex32,
    /// Its power over the amplitude's variance in the window's middle.
    pub height: f32,
}

pub(super) struct CombSearch {
    bins: Vec<Complex32>,
    scratch: Vec<Complex32>,
    powers: Vec<f32>,
    lines: Vec<Line>,
}

impl CombSearch {
    pub fn new() -> Self {
        Self {
            bins: Vec::with_capacity(WINDOWS[1] + 4),
            scratch: Vec::with_capacity(TRANSFORMS[1].get_inplace_scratch_len()),
            powers: Vec::with_capacity(WINDOWS[1]),
            lines: Vec::with_capacity(BLOCKS * (CROWDED.0 + 1)),
        }
    }

    /// The lines in a `window` of one of the lengths, if they make a comb with the `known` number of others.
    pub fn find(&mut self, window: &[Complex32], known: usize) -> &[Line] {
        let size = window.len();
        let Self { bins, scratch, powers, lines } = self;
        let transform = &TRANSFORMS[usize::from(size == WINDOWS[1])];
        bins.clear();
        bins.extend_from_slice(window);
        scratch.resize(transform.get_inplace_scratch_len(), Complex32::ZERO);
        transform.process_with_scratch(bins, scratch);
        // That takes DC out. Hann's window then mixes each bin with its neighbours.
        bins[0] = Complex32::ZERO;
        bins.extend_from_within(..2);
        let hann = |three: &[Complex32]| (three[1] - (three[0] + three[2]) * 0.5) / size as f32;
        let width = size / BLOCKS;
        let mut means = [0.0; BLOCKS];
        vectorized!(simd::level(), {
            powers.refill(bins.windows(3).map(|three| hann(three).norm_sqr()));
            for (mean, block) in means.iter_mut().zip(powers.chunks(width)) {
                let sums = block
                    .as_chunks::<8>()
                    .0
                    .iter()
                    .fold([0.0; 8], |sums, eight| std::array::from_fn(|i| sums[i] + eight[i]));
                *mean = sums.iter().sum::<f32>() / width as f32;
            }
        });
        let loudest = means.iter().copied().fold(1e-30, f32::max);

        lines.clear();
        let mut crowded = 0;
        for block in 0..BLOCKS {
            let beside = means[(block + 1) % BLOCKS].max(means[(block + BLOCKS - 1) % BLOCKS]);
            let (around, earlier) = (beside.max(1e-7 * loudest), lines.len());
            let places = (block * width).max(2)..((block + 1) * width).min(size - 4);
            let is_peak = |&i: &usize| {
                powers[i] > HEIGHTS[0] * around && powers[i] > powers[i - 1].max(powers[i + 1])
            };
            lines.extend(places.filter(is_peak).take(CROWDED.0 + 1).map(|i| {
                // The offset from the bin, and the window's response there (Grandke, 1983).
                let [below, at, above] = [i - 1, i, i + 1].map(|i| powers[i].sqrt());
                let offset =
                    (2.0 * (above - below) / (below + 2.0 * at + above)).clamp(-0.6, 0.6) + 1e-6;
                let response = (PI * offset).sin() / (PI * offset * (1.0 - offset * offset));
                let frequency = ((i + 1) as f64 + f64::from(offset)) / size as f64;
                Line {
                    frequency: frequency - frequency.round(),
                    amplitude: hann(&bins[i..i + 3]) * cis(offset / 2.0) / response,
                    height: powers[i] / around,
                }
            }));
            if lines.len() > earlier + CROWDED.0 {
                lines.truncate(earlier);
                crowded += 1;
            }
        }
        let peaks = lines.len();
        lines.retain(|line| line.height > HEIGHTS[1]);
        let clear = lines.iter().filter(|line| line.height > HEIGHTS[2]).count();
        let is_comb = clear + known >= LINES.0
            && lines.len() <= LINES.1
            && crowded <= CROWDED.1
            && peaks <= 2 * lines.len() + BY_CHANCE;
        if is_comb && !self.are_of_frames(&means) { &self.lines } else { &[] }
    }

    /// Whether the samples repeat, and the lines lie where that would put them. Each block has one of the `means`.
    fn are_of_frames(&mut self, means: &[f32; BLOCKS]) -> bool {
        let Self { bins, scratch, powers, lines } = self;
        let size = powers.len();
        let evened = |bin: usize| {
            let place = (bin + size - 1) % size;
            Complex32::from((powers[place] / means[place * BLOCKS / size].max(1e-30)).min(CEILING))
        };
        bins.refill((0..size).map(evened));
        TRANSFORMS[usize::from(size == WINDOWS[1])].process_with_scratch(bins, scratch);
        let stronger = |a: &usize, b: &usize| bins[*a].norm_sqr().total_cmp(&bins[*b].norm_sqr());
        let period = (LEAST_PERIOD..size / 2).max_by(stronger).unwrap_or(LEAST_PERIOD);
        let turn = |line: &Line| cis((line.frequency * period as f64).fract() as f32);
        let (agreement, strength) =
            (lines.iter().map(turn).sum::<Complex32>() * bins[period], bins[period].norm());
        strength > PERIODIC.0 * (size as f32).sqrt()
            && agreement.re > PERIODIC.1 * strength * lines.len() as f32
    }
}
