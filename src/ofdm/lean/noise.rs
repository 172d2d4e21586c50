//! The noise on each cell: steady in each band, or where the pilots show interferers, a map of those.

use fearless_simd::Simd;

use super::super::lanes::{collect_reals, spread_reals};
use super::super::noise;
use super::super::varying::{ABSENT, NoiseMap, is_beyond_noise};
use super::known::Known;
use super::loading::BANDS;
use super::rows::Rows;
use crate::base::buffers::Refill;
use crate::base::information::capacity;

/// No cell is trusted beyond 60 dB.
const LEAST_NOISE: f32 = 1e-6;
/// The errors that the steady noise rests on: enough to know it to 0.1 dB.
const MEMORY: f32 = 1500.0;
/// The standard deviations by which new errors may depart from the earlier ones before those are forgotten.
const DEVIATIONS: f32 = 4.0;
/// The most samples in one map, so that it has a few interferers at most.
const MAP_SAMPLES: usize = 24_576;

/// The sum of the squared errors in each band, and their number.
#[derive(Clone, Copy, Debug, Default)]
struct Errors {
    sums: [f32; BANDS],
    counts: [f32; BANDS],
}

impl Errors {
    fn totals(&self) -> (f32, f32) {
        (self.sums.iter().sum(), self.counts.iter().sum())
    }

    /// With the `earlier` ones, as far as they are of the same noise and not too many.
    fn joined(mut self, earlier: &Self) -> Self {
        let ((sum, count), (old_sum, old_count)) = (self.totals(), earlier.totals());
        let departure = (sum * old_count / (old_sum * count)).ln().abs();
        let is_same =
            count == 0.0 || departure < DEVIATIONS * (1.0 / count + 1.0 / old_count).sqrt();
        let share = if is_same { (MEMORY / old_count).min(1.0) } else { 0.0 };
        for band in 0..BANDS {
            self.sums[band] += share * earlier.sums[band];
            self.counts[band] += share * earlier.counts[band];
        }
        self
    }
}

#[derive(Debug, Default)]
pub(super) struct Noise {
    /// Of the rows that are no longer held, and with those that are.
    earlier: Errors,
    latest: Errors,
    /// What most cells have.
    pub floor: f32,
    /// The steady noise on each subcarrier, and if it `is_mapped`, that of each cell of the rows that are held.
    steady: Vec<f32>,
    pub is_mapped: bool,
    mapped: Vec<f32>,
    map: Option<NoiseMap>,
    /// Each known cell's squared error.
    errors: Vec<f32>,
    certain: Vec<usize>,
    signal: Vec<f32>,
    scratch: noise::Scratch,
}

impl Noise {
    /// Starts a burst of that many `active` subcarriers from a first `guess`.
    pub fn begin(&mut self, active: usize, guess: f32) {
        (self.earlier, self.latest, self.is_mapped) = Default::default();
        self.floor = guess.max(LEAST_NOISE);
        self.steady.refill(std::iter::repeat_n(self.floor, active));
    }

    /// Goes on to other rows.
    pub fn advance(&mut self) {
        (self.earlier, self.is_mapped) = (self.latest, false);
    }

    /// Takes back what it has measured since it went on.
    pub fn retreat(&mut self) {
        self.latest = self.earlier;
    }

    /// The noise on each subcarrier of a row that is held, besides that row's own extra.
    #[inline(always)]
    pub fn of_row(&self, rows: &Rows, row: usize) -> &[f32] {
        let active = self.steady.len();
        if self.is_mapped {
            &self.mapped[(row - rows.first) * active..][..active]
        } else {
            &self.steady
        }
    }

    /// The steady noise that would leave as much capacity as its map does, if it has one.
    pub fn equivalent(&self) -> Option<f32> {
        self.is_mapped.then(|| (capacity(&self.mapped).exp2() - 1.0).recip() as f32)
    }

    /// Measures the steady noise on the `pilots`. A fit has taken a `share` of it out of their errors, and adds as
    /// much to every cell. Returns their mean squared error, if some lie further out than such noise would put them.
    #[inline(always)]
    pub fn measure(&mut self, rows: &Rows, pilots: &[Known], share: f32) -> Option<f32> {
        let (width, correction) = (self.steady.len() / BANDS, (1.0 + share) / (1.0 - share));
        let mut errors = Errors::default();
        self.errors.clear();
        for cell in pilots {
            let row = &rows.all[cell.row];
            if row.is_lost || row.extra_noise > 0.0 {
                continue;
            }
            let error = cell.error(rows).norm_sqr() * correction;
            self.errors.push(error);
            if !self.is_mapped || self.of_row(rows, cell.row)[cell.place] < 1.3 * self.floor {
                errors.sums[cell.place / width] += error;
                errors.counts[cell.place / width] += 1.0;
            }
        }
        self.latest = errors.joined(&self.earlier);
        // A little of the last floor keeps a band without pilots defined.
        let sums = self.latest.sums.map(|sum| sum + 0.01 * self.floor);
        let counts = self.latest.counts.map(|count| count + 0.01);
        let mut bands = [0.0; BANDS];
        let floor = noise::estimate(&sums, &counts, &mut bands, &mut self.scratch).max(LEAST_NOISE);
        for (steady, band) in self.steady.chunks_mut(width).zip(bands) {
            steady.fill(band.max(LEAST_NOISE));
        }
        if !self.is_mapped {
            self.floor = floor;
        }
        let mean = self.errors.iter().sum::<f32>() / self.errors.len() as f32;
        is_beyond_noise(self.errors.iter().map(|error| error / floor)).then_some(mean)
    }

    /// Finds the interferers in the rows that are held, where `signal_at` gives the mean energy of each subcarrier's data
    /// at a time. `share` is as in [`measure`](Self::measure).
    #[inline(always)]
    pub fn map<S: Simd>(
        &mut self,
        simd: S,
        (rows, known): (&Rows, &[Known]),
        mut signal_at: impl FnMut(f32, &mut Vec<f32>),
        share: f32,
    ) {
        let (fft, offsets) = (rows.numerology.fft(), &rows.numerology.tables().offsets);
        self.map.take_if(|map| map.evidence.depth != fft / 16);
        let map = self.map.get_or_insert_with(|| NoiseMap::new(fft));
        let (held, depth) = (rows.held(), fft / 16);
        let count = (held.len() * fft).div_ceil(MAP_SAMPLES);
        let bound = |piece: usize| held.start + piece * held.len() / count;
        let (mut floors, correction) = (0.0, (1.0 + share) / (1.0 - share));
        self.mapped.resize(held.len() * offsets.len(), 0.0);
        for piece in (0..count).map(|piece| bound(piece)..bound(piece + 1)) {
            let evidence = &mut map.evidence;
            evidence.errors.refill(std::iter::repeat_n([0.0; 16], piece.len() * depth));
            evidence.unknown.refill(std::iter::repeat_n([ABSENT; 16], piece.len() * depth));
            for (row, first) in piece.clone().zip((0..).step_by(depth)) {
                let own = rows.all[row];
                if own.is_lost {
                    continue;
                }
                signal_at(rows.time(row), &mut self.signal);
                self.signal.iter_mut().for_each(|signal| *signal += own.extra_noise);
                spread_reals(&self.signal, &mut evidence.unknown[first..][..depth]);
                let scale = own.gain.norm_sqr().recip();
                let cells = self.signal.iter_mut().zip(rows.cells(row));
                cells.for_each(|(energy, y)| *energy = y.norm_sqr() * scale);
                spread_reals(&self.signal, &mut evidence.errors[first..][..depth]);
            }
            self.certain.clear();
            for cell in known.iter().filter(|cell| piece.contains(&cell.row)) {
                let (own, lane) = (rows.all[cell.row], cell.place / depth);
                let i = (cell.row - piece.start) * depth + cell.place % depth;
                if !own.is_lost {
                    evidence.errors[i][lane] = cell.error(rows).norm_sqr();
                    evidence.unknown[i][lane] =
                        cell.channel.norm_sqr() * cell.doubt + own.extra_noise;
                    self.certain.extend((cell.doubt == 0.0).then_some(16 * i + lane));
                }
            }
            let mapped = self.mapped.chunks_mut(offsets.len()).skip(piece.start - held.start);
            if self.certain.is_empty() {
                mapped.take(piece.len()).for_each(|cells| cells.fill(self.floor));
                floors += self.floor;
                continue;
            }
            map.start(&self.certain);
            map.search(simd, offsets);
            map.fit_floor(simd);
            map.fit_floor(simd);
            let floor = map.evidence.floor * correction;
            floors += floor;
            for (row, cells) in map.evidence.interference.chunks(depth).zip(mapped) {
                collect_reals(row, cells);
                cells.iter_mut().for_each(|noise| *noise += floor);
            }
        }
        (self.floor, self.is_mapped) = (floors / count as f32, true);
    }
}
