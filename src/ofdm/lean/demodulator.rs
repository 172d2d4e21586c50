//! Gives each codeword of a burst its equalised cells, heard on one antenna or on two.

mod grids;

use num_complex::Complex32;

use super::super::array::{common_share, joint_quality};
use super::super::combine::Combiner;
use super::super::residuals::Residual;
use super::super::track::DRIFT_PRIOR;
use super::super::{Cells, Lock, Numerology, PilotRows, Quality, Remedies};
use super::follower::Follower;
use super::loading::BANDS;
use super::numerology::PREFIXES;
use super::rows::{Rows, Source};
use super::separator::Separator;
use super::shape::{LeanShape, Run};
use super::sounding::Sounding;
use crate::base::buffers::{Refill, copy_few};
use crate::base::information::capacity;
use crate::base::math::{cis, from_db, to_db};
use crate::base::pool::{self, Pooled};
use crate::base::simd::{self, vectorized};

/// Two antennas' common noise is fitted on this many groups of subcarriers.
const GROUPS: usize = 54;
/// Decoded cells are worth taking as pilots while the channel's estimate adds this share to the noise.
const WORTH_LEARNING: f32 = 0.0015;
/// Decoded cells are worth cancelling from the other stream if that gains this many bits in a cell.
const WORTH_CANCELLING: f32 = 0.04;
/// A stream's SNR is measured on one cell in this many. It is odd, to meet both antennas.
const SPARSE: usize = 17;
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
    separator: Separator,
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
            self.separator.begin(shape);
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
        self.gather(index, cells);
    }

    /// Writes the cells of the next codeword, if that lies beside the last one in the other stream.
    pub fn look_ahead(&self, cells: &mut Cells) -> bool {
        let is_there = self.shape().is_staggered() && self.index + 1 < self.shape().codewords;
        is_there.then(|| self.gather(self.index + 1, cells)).is_some()
    }

    /// Takes what a decoder has made of that codeword, and writes the last one's cells anew. With no `variances`, the
    /// `means` are certain.
    pub fn cancel_next(&mut self, means: &[Complex32], variances: &[f32], cells: &mut Cells) {
        self.separator.tell(self.index + 1, means, variances);
        self.gather(self.index, cells);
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
    /// writes those cells anew. With two sending antennas they are cancelled from the other stream instead.
    pub fn reestimate(&mut self, means: &[Complex32], variances: &[f32], cells: &mut Cells) {
        if self.shape().is_paired {
            self.separator.tell(self.index, means, variances);
            return self.gather(self.index, cells);
        }
        for follower in &mut self.followers[..self.antennas] {
            follower.reestimate(simd::level(), self.index, (means, variances));
        }
        self.combine();
        self.gather(self.index, cells);
    }

    /// Whether the codewords that follow would gain from knowing the last one's symbols.
    pub fn wants_symbols(&self) -> bool {
        self.index + 1 < self.shape().codewords
            && match self.shape().is_paired {
                true => self.separator.lost_bits > WORTH_CANCELLING,
                false => self.followers().iter().any(|own| own.channel_error() > WORTH_LEARNING),
            }
    }

    /// The bits a cell by which the next codeword would fall short of the last, if it did not get that one's symbols.
    pub fn bits_at_stake(&self) -> f64 {
        if self.shape().is_staggered() { f64::from(self.separator.lost_bits) / 2.0 } else { 0.0 }
    }

    /// Takes the symbols that were `sent` in the last codeword as pilots, or cancels them from the other stream.
    pub fn learn(&mut self, sent: &[Complex32]) {
        if self.shape().is_paired {
            return self.separator.tell(self.index, sent, &[]);
        }
        let followers = self.followers[..self.antennas].iter_mut();
        followers.for_each(|follower| follower.learn(simd::level(), self.index, sent));
    }

    fn shape(&self) -> &LeanShape {
        &self.followers[0].shape
    }

    fn followers(&self) -> &[Follower] {
        &self.followers[..self.antennas]
    }

    /// The rows that are held, equalised. With two sending antennas only its quality holds.
    fn grid(&self) -> &Cells {
        if self.antennas == 2 { &self.combined } else { &self.followers[0].grid }
    }

    fn combine(&mut self) {
        if self.shape().is_paired {
            self.separator.update(&mut self.followers[..self.antennas]);
            self.combined.quality = self.quality(1.0);
            return;
        }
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
        self.combined.quality = self.quality(self.combiner.mean_ratio());
    }

    /// What two antennas measure together, where nulling leaves this `ratio` of the noise.
    fn quality(&self, ratio: f32) -> Quality {
        let mut qualities = self.followers.each_ref().map(|own| own.grid.quality);
        if self.common.is_some() {
            qualities[1].level_dbfs = qualities[0].level_dbfs;
        }
        joint_quality(qualities, ratio)
    }

    /// Writes the cells of the codeword with this `index`, at unit energy. A stream's SNR is what is left of it beside
    /// the other stream.
    fn gather(&self, index: usize, cells: &mut Cells) {
        let (shape, grid, first) = (self.shape(), self.grid(), self.followers[0].rows.first);
        if shape.is_paired {
            self.separator.gather(index, cells);
            let some = Pooled::from_iter(cells.noise.iter().copied().step_by(SPARSE));
            let snr_db = to_db((capacity(&some).exp2() - 1.0).max(1e-6));
            return cells.quality = Quality { snr_db, ..grid.quality };
        }
        cells.resize(shape.cells);
        vectorized!(simd::level(), {
            shape.visit(
                index,
                #[inline(always)]
                |Run { row, places, cells: own, .. }| {
                    let start = (row - first) * shape.numerology.active();
                    copy_few(
                        &grid.symbols[start..][places.clone()],
                        &mut cells.symbols[own.start..],
                    );
                    copy_few(&grid.noise[start..][places], &mut cells.noise[own.start..]);
                },
            )
        });
        if shape.loading.is_some() {
            let scale = shape.lane(index).power.recip();
            cells.symbols.iter_mut().for_each(|x| *x *= scale.sqrt());
            cells.noise.iter_mut().for_each(|n0| *n0 *= scale);
        }
        cells.quality = grid.quality;
    }

    /// The first antenna's latest channel at each of a `numerology`'s subcarriers. Its mean power is the burst's
    /// level, and its delays count from the opening's timing.
    pub fn channel(&self, numerology: Numerology) -> Vec<Complex32> {
        let Follower { rows, response, columns, .. } = &self.followers[0];
        let (own, last) = (rows.numerology, rows.all.len() - 1);
        let mut channel = Vec::new();
        if self.shape().is_paired {
            channel.clone_from(&columns.antennas[self.shape().stream_of(self.index)]);
        } else {
            response.at(rows.time(last), &mut channel);
        }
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
        let point = move |(place, &k): (usize, &f32)| {
            let n0 = match self.shape().is_paired {
                true => self.separator.sinr(place).recip(),
                false => noise[noise.len() - own.active() + place],
            };
            (f64::from(k) * scale, -to_db(n0.max(1e-10).into()))
        };
        own.tables().offsets.iter().enumerate().step_by(own.fft() / 64).map(point)
    }

    /// What the last codeword's rows have shown.
    pub fn sounding(&mut self) -> Sounding {
        let spills = self.spills.unwrap_or_else(|| self.stronger().profile.spills());
        self.spills = Some(spills);
        let follower @ Follower { rows, response, gains, .. } = self.stronger();
        let (numerology, grid) = (rows.numerology, self.grid());
        let (active, width) = (numerology.active(), numerology.active() / BANDS);
        let mut band = pool::take(rows.held().len() * width);
        let grams = self.shape().is_paired.then_some(self.separator.grams);
        let capacities = std::array::from_fn(|index| {
            if let Some(grams) = &grams {
                return (1.0 + grams[index].snrs[0]).log2();
            }
            band.clear();
            grid.noise
                .chunks(active)
                .for_each(|row| band.extend_from_slice(&row[index * width..][..width]));
            capacity(&band) as f32
        });
        pool::recycle(band);
        let mut sounding = Sounding {
            capacities,
            grams,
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
