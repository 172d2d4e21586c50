//! Gives each codeword of a burst its equalised cells, from one antenna or from two.

use num_complex::Complex32;

use super::super::array::{common_share, joint_quality};
use super::super::combine::Combiner;
use super::super::residuals::Residual;
use super::super::track::DRIFT_PRIOR;
use super::super::{Cells, Gain, Lock, Numerology, PilotRows, Remedies, ResourceGrid};
use super::follower::Follower;
use super::loading::BANDS;
use super::numerology::PREFIXES;
use super::rows::{Rows, Source};
use super::shape::LeanShape;
use super::sounding::Sounding;
use crate::base::buffers::Refill;
use crate::base::information::capacity;
use crate::base::math::{cis, from_db, to_db};
use crate::base::pool;
use crate::base::simd::{self, vectorized};

/// Two antennas' common noise is fitted on this many groups of subcarriers.
const GROUPS: usize = 54;
/// Decoded cells are worth taking as pilots while the channel's estimate adds this share to the noise.
const WORTH_LEARNING: f32 = 0.0015;
/// The times within a stretch at which the channel's movement is measured.
const MOVEMENT_STEPS: usize = 4;

/// The samples that have come for one codeword of a burst.
#[derive(Clone, Copy)]
pub(crate) struct LeanSamples<'a> {
    /// Tells the burst from others.
    pub burst: i64,
    pub shape: LeanShape,
    /// They hold at least the rows that no earlier codeword has needed. The second's are empty if there is none.
    pub antennas: [&'a [Complex32]; 2],
    /// Where among them the payload starts. It may lie before them.
    pub start: i64,
    /// Of the opening, whose symbols have the FFT size `opening_fft`. Its origin holds for the first codeword.
    pub lock: Lock,
    pub opening_fft: usize,
}

/// It must be given a burst's codewords in order. The rows of one that is left out count as lost.
#[derive(Default)]
pub(crate) struct LeanDemodulator {
    /// The burst that it follows, and the codeword that it has last given.
    burst: Option<(i64, LeanShape)>,
    index: usize,
    /// That one has brought rows of its own.
    has_moved: bool,
    /// They go with the burst from thread to thread.
    pub remedies: Remedies,
    followers: [Follower; 2],
    antennas: usize,
    /// The share of the first antenna that is taken from the second, to free that of their common noise.
    common: Option<Complex32>,
    decorrelated: Vec<Complex32>,
    combiner: Combiner,
    residuals: [Vec<Residual>; 2],
    combined: Cells,
    /// For the burst's first sounding.
    spills: Option<[f32; PREFIXES.len()]>,
}

impl LeanDemodulator {
    /// Writes the cells of the codeword with this `index`. Noise under `ample` needs no close look. If it
    /// `keeps_apart` two antennas, each keeps the noise that it has in common with the other.
    pub fn demodulate(
        &mut self,
        samples: LeanSamples,
        index: usize,
        (ample, keeps_apart): (f32, bool),
        cells: &mut Cells,
    ) {
        let LeanSamples { shape, antennas: [first, second], start, lock, .. } = samples;
        let is_new = self.burst != Some((samples.burst, shape)) || index == 0 || index < self.index;
        if is_new {
            (self.burst, self.index, self.spills) = (Some((samples.burst, shape)), 0, None);
            self.antennas = if second.is_empty() { 1 } else { 2 };
            self.common =
                common_share(samples.antennas, lock, samples.opening_fft).filter(|_| !keeps_apart);
        }
        let mut decorrelated = std::mem::take(&mut self.decorrelated);
        if let Some(share) = self.common {
            vectorized!(simd::level(), {
                decorrelated.refill(second.iter().zip(first).map(|(b, a)| b - share * a))
            });
        }
        let second = if self.common.is_some() { &decorrelated[..] } else { second };
        let second_dc = lock.second_dc - self.common.unwrap_or_default() * lock.dc;
        let sources = [(first, lock.dc), (second, second_dc)].map(|(samples, dc)| Source {
            samples,
            start,
            dc,
            frequency: lock.frequency,
            sender_skew: lock.sender_skew,
        });
        let mut has_moved = is_new;
        for (follower, source) in self.followers[..self.antennas].iter_mut().zip(sources) {
            if is_new {
                follower.begin(simd::level(), shape, source, shape.stretch_of(0).end, ample);
            }
            for stretch in (self.index + 1..=index).map(|index| shape.stretch_of(index)) {
                if stretch.end > follower.rows.all.len() {
                    follower.advance(simd::level(), source, stretch, ample);
                    has_moved = true;
                }
            }
        }
        (self.decorrelated, self.index, self.has_moved) = (decorrelated, index, has_moved);
        if has_moved {
            self.combine();
        }
        self.gather(self.grid(), cells);
    }

    /// Takes back the last codeword's rows, so that it can be given that codeword again with other samples.
    pub fn retreat(&mut self) {
        if self.index > 0 && std::mem::take(&mut self.has_moved) {
            self.followers[..self.antennas].iter_mut().for_each(|own| own.retreat(simd::level()));
            self.index -= 1;
        }
    }

    /// The pilots of the rows that the last codeword has brought, if any. Their times count from the payload's start.
    pub fn pilot_rows(&self) -> Option<PilotRows> {
        let Follower { rows, before, .. } = self.has_moved.then(|| self.stronger())?;
        let (own, fft) = (rows.numerology, rows.numerology.fft() as f32);
        let of_row = |row: usize| {
            let time = f64::from(rows.time(row));
            let lateness = (before.delay + before.drift * time) as f32 - rows.all[row].slip;
            let turns = (f64::from(before.frequency) * time).fract() as f32;
            let cell = |(place, sent): (usize, &Complex32)| {
                let (frequency, expected) =
                    (own.tables().offsets[place] / fft, before.channel[place] * sent);
                (
                    frequency,
                    rows.cells(row)[place] * expected.conj() * cis(lateness * frequency - turns),
                )
            };
            own.pilot_places(row).zip(own.pilot_values(row)).map(cell).collect()
        };
        Some(PilotRows {
            rows: (before.rows..rows.all.len()).map(of_row).collect(),
            start: (before.rows * own.symbol()) as i64
                + rows.opening
                + (before.drift * f64::from(rows.time(before.rows))) as i64,
            fft: own.fft(),
            symbol: own.symbol(),
            drift: DRIFT_PRIOR * if self.index == 0 { 1.5 } else { 0.5 },
        })
    }

    fn stronger(&self) -> &Follower {
        let order =
            |a: &&Follower, b: &&Follower| a.grid.quality.snr_db.total_cmp(&b.grid.quality.snr_db);
        self.followers().iter().max_by(order).expect("there is a first")
    }

    /// Estimates the channel again, with the means and variances that a decoder gives the last codeword's cells, and
    /// writes those cells anew.
    pub fn reestimate(&mut self, means: &[Complex32], variances: &[f32], cells: &mut Cells) {
        for follower in &mut self.followers[..self.antennas] {
            follower.reestimate(simd::level(), self.index, (means, variances));
        }
        self.combine();
        self.gather(self.grid(), cells);
    }

    /// Whether the codewords that follow would gain from knowing the last one's symbols.
    pub fn wants_symbols(&self) -> bool {
        self.index + 1 < self.shape().codewords
            && self.followers().iter().any(|own| own.channel_error() > WORTH_LEARNING)
    }

    /// Takes the symbols that were `sent` in the last codeword as pilots.
    pub fn learn(&mut self, sent: &[Complex32]) {
        let followers = self.followers[..self.antennas].iter_mut();
        followers.for_each(|follower| follower.learn(simd::level(), self.index, sent));
    }

    fn shape(&self) -> &LeanShape {
        &self.followers[0].shape
    }

    fn followers(&self) -> &[Follower] {
        &self.followers[..self.antennas]
    }

    /// The rows that are held, equalised.
    fn grid(&self) -> &Cells {
        if self.antennas == 2 { &self.combined } else { &self.followers[0].grid }
    }

    fn combine(&mut self) {
        let [first, second] = &self.followers[..self.antennas] else { return };
        let (active, start) = (first.shape.numerology.active(), first.rows.first);
        let residuals = &mut self.residuals;
        for (residuals, own) in residuals.iter_mut().zip([first, second]) {
            residuals.refill(own.known[..own.pilots].iter().map(|cell| {
                let i = (cell.row - start) * active + cell.place;
                Residual {
                    subcarrier: cell.place * GROUPS / active,
                    error: own.grid.symbols[i] * cell.sent.inv() - 1.0,
                    precision: own.grid.noise[i].recip(),
                }
            }));
        }
        self.combiner.fit((GROUPS, 1), [&residuals[0], &residuals[1]]);
        let groups = (0..active).map(|place| place * GROUPS / active).cycle();
        self.combiner.combine(groups, [&first.grid, &second.grid], &mut self.combined);
        let mut qualities = [first.grid.quality, second.grid.quality];
        if self.common.is_some() {
            qualities[1].level_dbfs = qualities[0].level_dbfs;
        }
        self.combined.quality = joint_quality(qualities, self.combiner.mean_ratio());
    }

    /// Takes the last codeword's cells from an equalised `grid`, and brings them to unit energy.
    fn gather(&self, grid: &Cells, cells: &mut Cells) {
        let (shape, first) = (self.shape(), self.followers[0].rows.first);
        cells.symbols.clear();
        cells.noise.clear();
        shape.visit(self.index, |run| {
            let start = (run.row - first) * shape.numerology.active();
            cells.symbols.extend_from_slice(&grid.symbols[start..][run.places.clone()]);
            cells.noise.extend_from_slice(&grid.noise[start..][run.places]);
        });
        if shape.loading.is_some() {
            let scale = shape.lane(self.index).power.recip();
            cells.symbols.iter_mut().for_each(|x| *x *= scale.sqrt());
            cells.noise.iter_mut().for_each(|n0| *n0 *= scale);
        }
        cells.quality = grid.quality;
    }

    /// The first antenna's latest channel at each of a `numerology`'s subcarriers. Its mean power is the burst's
    /// level, and its delays count from the opening's timing.
    pub fn channel(&self, numerology: Numerology) -> Vec<Complex32> {
        let Follower { rows, response, .. } = &self.followers[0];
        let (own, last) = (rows.numerology, rows.all.len() - 1);
        let mut channel = Vec::new();
        response.at(rows.time(last), &mut channel);
        let scale = rows.all[last].gain.norm() / rows.power_gain().sqrt();
        let (half, early) = (own.active() as i32 / 2, own.prefix() as i64 - rows.opening);
        let at = |k: i32| {
            let k =
                k.signum() * (k.abs() * own.fft() as i32 / numerology.fft as i32).clamp(1, half);
            let turns = k as f32 * early as f32 / own.fft() as f32;
            channel[(half + k - i32::from(k > 0)) as usize] * cis(turns) * scale
        };
        numerology.subcarriers().map(at).collect()
    }

    /// The Es/N0 in dB in the latest row, against the distance from the carrier in a `numerology`'s subcarriers.
    pub fn snrs_db(&self, numerology: Numerology) -> impl Iterator<Item = (f64, f64)> {
        let own = self.shape().numerology;
        let (noise, scale) = (&self.grid().noise, numerology.fft as f64 / own.fft() as f64);
        let cells = own.tables().offsets.iter().zip(&noise[noise.len() - own.active()..]);
        let point =
            move |(&k, &n0): (&f32, &f32)| (f64::from(k) * scale, -to_db(n0.max(1e-10).into()));
        cells.step_by(own.fft() / 64).map(point)
    }

    /// What the last codeword's rows have shown.
    pub fn sounding(&mut self) -> Sounding {
        let spills = self.spills.unwrap_or_else(|| self.stronger().profile.spills());
        self.spills = Some(spills);
        let follower @ Follower { rows, response, gains, .. } = self.stronger();
        let (numerology, grid) = (rows.numerology, self.grid());
        let (active, width) = (numerology.active(), numerology.active() / BANDS);
        let mut band = pool::take(rows.held().len() * width);
        let capacities = std::array::from_fn(|index| {
            band.clear();
            grid.noise
                .chunks(active)
                .for_each(|row| band.extend_from_slice(&row[index * width..][..width]));
            capacity(&band) as f32
        });
        pool::recycle(band);
        let mut sounding = Sounding {
            capacities,
            noise: 0.0,
            spills,
            walk: gains.measured_walk(rows) / numerology.symbol() as f32,
            movement: movement(follower),
            drift: (rows.drift * rows.drift) as f32,
            terms: response.terms as f32,
        };
        // An interferer that comes and goes costs less than its mean power would.
        let measured =
            from_db(-grid.quality.snr_db).min(sounding.capacity().exp2().recip() * 2.0) as f32;
        sounding.noise = (measured - sounding.interference(numerology)).max(0.1 * measured);
        sounding
    }

    /// What frees a follower's row of the carrier's offset and gives it the burst's level, and the turns for each
    /// subcarrier that count its delays from the opening's timing.
    fn correction(&self, rows: &Rows, number: usize) -> (Complex32, f32) {
        let turns = f64::from(self.followers[0].gains.frequency) * f64::from(rows.time(number));
        let early = (rows.numerology.prefix() as i64 - rows.opening) as f32;
        (
            cis(-turns.fract() as f32) / rows.power_gain().sqrt(),
            early / rows.numerology.fft() as f32,
        )
    }

    /// The rows of its grids.
    fn shown_rows(&self) -> impl Iterator<Item = usize> {
        let held = self.followers[0].rows.held();
        std::iter::once(0).chain(held.start.max(1)..held.end)
    }

    /// Shows `change` each of the last codeword's cells on each antenna, with its lane's power, unless that is 1.
    fn for_loaded_cells<T>(&self, grid: &mut ResourceGrid<T>, change: impl Fn(&mut T, f32)) {
        let (power, map) = (self.shape().lane(self.index).power, grid.map().clone());
        for antenna in (0..grid.antennas()).filter(|_| power != 1.0) {
            map.data_cells()
                .for_each(|(row, place)| change(&mut grid[(antenna, row, place)], power));
        }
    }

    /// The training symbol and the last codeword's rows, as they were heard.
    pub fn heard(&self) -> ResourceGrid {
        let shape = self.shape();
        let map = shape.cell_map(self.followers[0].rows.held(), self.index..self.index + 1);
        let offsets = &shape.numerology.tables().offsets;
        let mut heard = ResourceGrid::new(map, self.antennas);
        for (antenna, Follower { rows, training, .. }) in self.followers().iter().enumerate() {
            for (symbol, number) in self.shown_rows().enumerate() {
                let (phasor, early) = self.correction(rows, number);
                let slope = rows.slope(number) + early;
                let cells = if number == 0 { training } else { rows.cells(number) };
                let row = heard.row_mut(antenna, symbol);
                vectorized!(simd::level(), {
                    for (cell, (y, k)) in row.iter_mut().zip(cells.iter().zip(offsets)) {
                        *cell = y * phasor * cis(slope * k);
                    }
                });
            }
        }
        // A lane's own power is no part of the channel that its pilots show.
        self.for_loaded_cells(&mut heard, |cell, power| *cell /= power.sqrt());
        heard
    }

    /// What it has [`heard`](Self::heard), with Mynah's estimate of that grid's channel.
    pub fn grids(&self) -> (ResourceGrid, ResourceGrid<Gain>) {
        let (heard, offsets) = (self.heard(), &self.shape().numerology.tables().offsets);
        let (mut gains, mut channel) = (Vec::new(), Vec::new());
        for Follower { rows, response, noise, .. } in self.followers() {
            for number in self.shown_rows() {
                let (row, (phasor, early)) = (rows.all[number], self.correction(rows, number));
                response.at(rows.time(number), &mut channel);
                let noise = noise.of_row(rows, number.max(rows.first));
                let gain = row.gain * phasor;
                gains.extend(channel.iter().zip(offsets).zip(noise).map(|((h, k), n0)| Gain {
                    gain: h * gain * cis(early * k),
                    noise: (n0 + row.extra_noise) * gain.norm_sqr(),
                }));
            }
        }
        let mut gains = ResourceGrid::of_cells(heard.map().clone(), self.antennas, gains);
        self.for_loaded_cells(&mut gains, |cell, power| cell.noise /= power);
        (heard, gains)
    }
}

/// The mean of |dH/dt|²/|H|² over the rows that a `follower` holds, for t in samples.
fn movement(Follower { rows, response, .. }: &Follower) -> f32 {
    let (first, last) = (rows.time(rows.first), rows.time(rows.all.len() - 1));
    if response.degrees == 1 || last == first {
        return 0.0;
    }
    let step = (last - first) / MOVEMENT_STEPS as f32;
    let [mut before, mut after] = [(); 2].map(|()| pool::take(rows.numerology.active()));
    let (mut change, mut power) = (0.0, 1e-30);
    response.at(first, &mut before);
    for i in 1..=MOVEMENT_STEPS {
        response.at(first + i as f32 * step, &mut after);
        change += before.iter().zip(&after).map(|(a, b)| (b - a).norm_sqr()).sum::<f32>();
        power += after.iter().map(Complex32::norm_sqr).sum::<f32>();
        std::mem::swap(&mut before, &mut after);
    }
    [before, after].into_iter().for_each(pool::recycle);
    change / (power * step * step)
}
