//! The paths that a training symbol shows: where to open the FFT windows, and at which delays to fit the channel.

use std::f32::consts::{LN_2, PI};

use num_complex::Complex32;

use super::numerology::{LeanNumerology, PREFIXES};
use crate::base::buffers::Refill;
use crate::base::math::cis;

/// A delay holds a path if it has this many times the noise, and this share of the strongest one's power.
const OVER_NOISE: f32 = 10.0;
const LEAST_SHARE: f32 = 1e-5;
const MOST_PATHS: usize = 128;
/// These half samples about the strongest path are always fitted, as paths too weak to show lie mostly there.
const NEAR: std::ops::Range<i32> = -8..18;
/// What a path on the very edge of the prefix costs, as if it lay so many samples beyond. Filters draw each path out.
const EDGE_COST: f32 = 0.05;

#[derive(Debug, Default)]
pub(super) struct DelayProfile {
    /// Each path's delay in its window in half samples, and its share of the power. The strongest is first.
    paths: Vec<(i32, f32)>,
    /// The delays that a fit may use, in half samples.
    pub candidates: Vec<i32>,
    /// The noise variance of a cell.
    pub noise: f32,
    tapered: Vec<Complex32>,
    delays: Vec<Complex32>,
    scratch: Vec<Complex32>,
    powers: Vec<f32>,
}

impl DelayProfile {
    /// From the training symbol as it was `heard`. Hann's window keeps a strong path's sidelobes from hiding others.
    /// If it `is_paired`, a second sending antenna's paths are counted without their cyclic delay.
    #[inline(always)]
    pub fn measure(&mut self, numerology: LeanNumerology, heard: &[Complex32], is_paired: bool) {
        let Self { paths, candidates, tapered, delays, scratch, powers, .. } = self;
        let (tables, active) = (numerology.tables(), numerology.active());
        let cells = heard.iter().zip(&tables.training).zip(&tables.offsets);
        let step = PI / (active + 2) as f32 / (2.0 * PI);
        tapered.refill(cells.map(|((y, x), k)| y * x.conj() * cis(k * step).re.powi(2)));
        let at_dc = (tapered[active / 2 - 1] + tapered[active / 2]) / 2.0;
        numerology.to_delays(tapered, at_dc, (delays, scratch));
        powers.refill(delays.iter().step_by(4).map(Complex32::norm_sqr));
        // None is negative, so their bits are in the same order.
        let middle = powers.len() / 2;
        let floor = *powers.select_nth_unstable_by_key(middle, |own| own.to_bits()).1 / LN_2;
        self.noise = floor / (0.375 * active as f32);

        let size = delays.len() as i32;
        let signed = |at: i32| if at < 3 * size / 4 { at } else { at - size };
        let all = (0..).map(signed).zip(delays.iter().map(Complex32::norm_sqr));
        let (peak, most) = all.clone().fold((0, 0.0), |a, b| if b.1 > a.1 { b } else { a });
        paths.refill(all.filter(|&(_, own)| own > (OVER_NOISE * floor).max(LEAST_SHARE * most)));
        paths.sort_unstable_by(|a, b| b.1.total_cmp(&a.1));
        paths.truncate(MOST_PATHS);
        let total = paths.iter().map(|path| path.1).sum::<f32>();
        paths.iter_mut().for_each(|path| path.1 /= total);
        // In noise that hides every path, the opening's timing stands.
        let peak =
            if paths.is_empty() { 2 * (numerology.prefix() as i32 / 2).min(8) } else { peak };
        // With room for the most, a frame that shows more paths than any before allocates nothing.
        candidates.clear();
        candidates.reserve(2 * NEAR.len() + MOST_PATHS);
        candidates.extend(paths.iter().map(|path| path.0));
        let shift = if is_paired { numerology.cyclic_delay() } else { 0 };
        let own =
            |delay: i32| if delay >= numerology.second_paths() { delay - shift } else { delay };
        paths.iter_mut().for_each(|path| path.0 = own(path.0));
        candidates.extend(NEAR.flat_map(|near| [0, shift].map(|shift| own(peak) + shift + near)));
        candidates.sort_unstable();
        candidates.dedup();
    }

    /// The samples by which to move the window under a `prefix` of that length, and the mean over the paths of how far
    /// each then lies outside the prefix, in samples.
    pub fn best_window(&self, prefix: usize) -> (i64, f32) {
        let Some(&(peak, _)) = self.paths.first() else { return (0, 0.0) };
        let cost = |shift: i32| -> f32 {
            let of_path = |&(delay, share): &(i32, f32)| {
                let early = (delay - 2 * shift) as f32 / 2.0;
                let edge = |room: f32| (-room).max(0.0) + EDGE_COST / (1.0 + room.max(0.0)).powi(2);
                share * (edge(early) + edge(prefix as f32 - early))
            };
            self.paths.iter().map(of_path).sum()
        };
        let shifts = (peak / 2 - prefix as i32..=peak / 2).step_by(1 + prefix / 32);
        let best =
            shifts.map(|shift| (shift.into(), cost(shift))).min_by(|a, b| a.1.total_cmp(&b.1));
        best.unwrap_or_default()
    }

    /// That mean for each prefix that a header can name.
    pub fn spills(&self) -> [f32; PREFIXES.len()] {
        PREFIXES.map(|prefix| self.best_window(prefix).1)
    }
}
