//! Measures a whole recording in flat memory: its level, its spectrum and its bursts.

use num_complex::{Complex32, Complex64};
use serde::Serialize;

use crate::base::math::to_db;
use crate::ofdm::spectrum;

/// The envelope has at most this many cells. When they are used up, each two become one.
const MOST_CELLS: usize = 1 << 18;
const FIRST_CELL_SAMPLES: u64 = 64;
/// A burst is this many times the power of the quiet cells, or more.
const BURST_RATIO: f64 = 4.0;
/// A converter's limit: 127/128 for 8 bits, up to 1.
const RAIL: std::ops::RangeInclusive<f32> = 0.99..=1.0;
/// The spectrum is averaged over pieces of this length, and over ever fewer of them as the file goes on.
const PIECE: usize = 4096;

fn dbfs(power: f64) -> f64 {
    to_db(power.max(1e-20))
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub(crate) struct Burst {
    pub start: u64,
    pub samples: u64,
    pub level_dbfs: f64,
}

#[derive(Debug, Serialize)]
pub(crate) struct Levels {
    pub samples: u64,
    pub mean_dbfs: f64,
    /// Of the largest I or Q.
    pub peak_dbfs: f64,
    pub dc_dbfs: f64,
    /// Of the quietest twentieth.
    pub floor_dbfs: f64,
    pub samples_at_full_scale: u64,
    pub samples_not_finite: u64,
}

#[derive(Default)]
pub(crate) struct Inspection {
    samples: u64,
    sum: Complex64,
    peak: f32,
    at_full_scale: u64,
    not_finite: u64,
    /// The energy in each cell without DC. Cells have doubled in length this many times.
    cells: Vec<f64>,
    doublings: u32,
    /// The samples of the latest short cell, until it is full.
    cell: Vec<Complex32>,
    energy: f64,
    piece: Vec<Complex32>,
    /// The sum of the pieces' spectra, as powers, and their number.
    powers: Vec<(f64, f64)>,
    pieces: f64,
}

impl Inspection {
    pub fn take(&mut self, samples: &[Complex32]) {
        for &x in samples {
            let x = if x.is_finite() { x } else { self.count_unusable() };
            let peak = x.re.abs().max(x.im.abs());
            self.peak = self.peak.max(peak);
            self.at_full_scale += u64::from(RAIL.contains(&peak));
            self.cell.push(x);
            if self.cell.len() as u64 == FIRST_CELL_SAMPLES {
                self.close_cell();
            }
        }
    }

    fn count_unusable(&mut self) -> Complex32 {
        self.not_finite += 1;
        Complex32::ZERO
    }

    fn close_cell(&mut self) {
        let wide = self.cell.iter().map(|x| Complex64::new(x.re.into(), x.im.into()));
        let (sum, energy) =
            wide.fold((Complex64::ZERO, 0.0), |(sum, energy), x| (sum + x, energy + x.norm_sqr()));
        if (self.samples / self.cell_samples()) as usize == MOST_CELLS {
            self.cells = self.cells.chunks(2).map(|two| two.iter().sum()).collect();
            self.doublings += 1;
        }
        let place = (self.samples / self.cell_samples()) as usize;
        self.cells.resize(place + 1, 0.0);
        self.cells[place] += (energy - sum.norm_sqr() / self.cell.len().max(1) as f64).max(0.0);
        (self.sum, self.energy) = (self.sum + sum, self.energy + energy);
        if (self.samples / PIECE as u64).is_multiple_of(1 << self.doublings.min(5)) {
            self.piece.extend_from_slice(&self.cell);
        }
        self.samples += self.cell.len() as u64;
        self.cell.clear();
        if self.piece.len() >= PIECE {
            self.close_piece();
        }
    }

    /// A piece stands for those that were passed over since the last.
    fn close_piece(&mut self) {
        let weight = f64::from(1 << self.doublings.min(5)) * self.piece.len() as f64;
        let bins = spectrum(&std::mem::take(&mut self.piece));
        if self.powers.len() < bins.len() {
            self.powers = bins.iter().map(|&(cycles, _)| (cycles, 0.0)).collect();
        }
        if self.powers.len() == bins.len() {
            let sums = self.powers.iter_mut().zip(bins);
            sums.for_each(|(sum, (_, db))| sum.1 += weight * crate::base::math::from_db(db));
        }
        self.pieces += weight;
    }

    /// Call it after the last samples.
    pub fn finish(&mut self) {
        if !self.cell.is_empty() {
            self.close_cell();
        }
        self.close_piece();
    }

    /// How finely bursts are timed.
    pub fn cell_samples(&self) -> u64 {
        FIRST_CELL_SAMPLES << self.doublings
    }

    /// The mean power in each whole cell.
    fn envelope(&self) -> Vec<f64> {
        let whole = (self.samples / self.cell_samples()) as usize;
        self.cells[..whole].iter().map(|energy| energy / self.cell_samples() as f64).collect()
    }

    /// The power of the quiet cells: the lowest twentieth, or fewer where that is still signal.
    fn floor(&self) -> f64 {
        let mut powers = self.envelope();
        powers.sort_by(f64::total_cmp);
        let at = |share: usize| powers.get(powers.len() / share).copied().unwrap_or(0.0);
        if at(20) > BURST_RATIO * at(500) { at(500) } else { at(20) }
    }

    pub fn levels(&self) -> Levels {
        let count = self.samples.max(1) as f64;
        Levels {
            samples: self.samples,
            mean_dbfs: dbfs(self.energy / count),
            peak_dbfs: dbfs(f64::from(self.peak).powi(2)),
            dc_dbfs: dbfs((self.sum / count).norm_sqr()),
            floor_dbfs: dbfs(self.floor()),
            samples_at_full_scale: self.at_full_scale,
            samples_not_finite: self.not_finite,
        }
    }

    /// dBFS in each bin against cycles a sample.
    pub fn spectrum(&self) -> Vec<(f64, f64)> {
        self.powers.iter().map(|&(cycles, sum)| (cycles, dbfs(sum / self.pieces))).collect()
    }

    /// The highest level in dBFS in each of at most `points` stretches, against the first sample of each.
    pub fn outline(&self, points: usize) -> Vec<(f64, f64)> {
        let envelope = self.envelope();
        let cells = envelope.len().div_ceil(points).max(1);
        let highest =
            envelope.chunks(cells).map(|powers| dbfs(powers.iter().copied().fold(0.0, f64::max)));
        (0..).map(|i: u64| (i * cells as u64 * self.cell_samples()) as f64).zip(highest).collect()
    }

    /// The share of the time in bursts. With none, it is all of it if the recording `has_frames`, and else unknown.
    pub fn duty(&self, has_frames: bool) -> Option<f64> {
        let on = self.bursts().iter().map(|burst| burst.samples).sum::<u64>();
        if on == 0 { has_frames.then_some(1.0) } else { Some(on as f64 / self.samples as f64) }
    }

    /// The stretches 6 dB or more above the floor. Frames with no pause between them are one burst.
    pub fn bursts(&self) -> Vec<Burst> {
        let least = BURST_RATIO * self.floor();
        let mut start = 0;
        let mut bursts = Vec::new();
        for run in self.envelope().chunk_by(|a, b| (*a > least) == (*b > least)) {
            let samples = run.len() as u64 * self.cell_samples();
            if run[0] > least {
                let level_dbfs = dbfs(run.iter().sum::<f64>() / run.len() as f64);
                bursts.push(Burst { start, samples, level_dbfs });
            }
            start += samples;
        }
        bursts
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::math::{cis, from_db};
    use crate::base::rng::Rng;

    #[test]
    fn a_long_recording_keeps_its_bursts_and_its_power_in_bounded_memory() {
        let mut period = vec![Complex32::ZERO; 1 << 20];
        period[1 << 18..][..1 << 17]
            .iter_mut()
            .zip(0..)
            .for_each(|(x, n)| *x = cis((n % 4) as f32 / 4.0) * 0.1);
        Rng::new(1).add_noise(&mut period, 1e-6);
        let mut inspection = Inspection::default();
        (0..20).for_each(|_| inspection.take(&period));
        inspection.finish();
        assert!(inspection.cells.len() <= MOST_CELLS && inspection.cell_samples() == 128);
        let bursts = inspection.bursts();
        assert_eq!(
            (bursts.len(), bursts[19].start, bursts[19].samples),
            (20, (19 << 20) + (1 << 18), 1 << 17)
        );
        let levels = inspection.levels();
        assert!(
            (bursts[0].level_dbfs + 20.0).abs() < 0.01 && (levels.floor_dbfs + 60.5).abs() < 0.5
        );
        let spectrum = inspection.spectrum();
        assert_eq!(spectrum.iter().max_by(|a, b| a.1.total_cmp(&b.1)).unwrap().0, 0.25);
        assert!(
            (to_db(spectrum.iter().map(|bin| from_db(bin.1)).sum()) - levels.mean_dbfs).abs() < 0.1
        );
    }
}
