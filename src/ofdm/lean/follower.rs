//! Follows one antenna's channel through a burst, and equalises its rows.
//!
//! With what was sent divided out, the cell on subcarrier k of the row at time t is
//!
//! z = g(t) · e^(−2πj·k·τ(t)/N) · H(k, t) + noise(k, t),
//!
//! where g is common to the row and τ grows with the sample clocks' drift. Each is fitted in turn, given the others.

mod images;

use std::f32::consts::{PI, TAU};
use std::ops::Range;

use num_complex::Complex32;

use super::super::Cells;
use super::super::imbalance::{Imbalance, undo_image};
use super::super::residuals::unbiased;
use super::super::track::{DRIFT_PRIOR, MAX_DRIFT};
use super::bins::Bins;
use super::columns::Columns;
use super::delays::DelayProfile;
use super::gains::Gains;
use super::known::{Known, align, list_pilots};
use super::loading::BANDS;
use super::noise::Noise;
use super::response::Response;
use super::rows::{Rows, Source};
use super::shape::LeanShape;
use crate::base::buffers::Refill;
use crate::base::math::{cis, mean_power, to_db};
use crate::base::simd::{Level, vectorized};
use crate::base::vectors::{Quad, WIDTH, energy, turn};

/// The samples that are read before the drift is first measured: too few for it to turn the band's edge far.
const FIRST_STAGE: usize = 2500;
/// Each later stage goes as far as the timing is known to this standard deviation, in samples. A fit finds its way back
/// only from an error of under one sample.
const SURE_TIMING: f64 = 0.15;
const MOST_ROUNDS: usize = 3;
/// The first map of interferers rests on a fit that they have spoilt, so there is a second unless it shows ample room.
const MAPPED_ROUNDS: usize = 2;
/// The fit stands once a round moves the channel by less than this share of the noise.
const SETTLED: f32 = 0.15;
/// A change of the drift or of the carrier's offset is worth following if it costs this share of the noise.
const WORTH_RETIMING: f32 = 0.002;
const WORTH_RETUNING: f32 = 0.02;
/// A cell's error counts as at most this many times its mean. Before anything is fitted, its energy does.
const OUTLIER: f32 = 5.0;
/// The earlier bins that a fit takes in: at least, at first, and at most. It takes fewer while the channel moves fast.
const HISTORY: [usize; 3] = [2, 10, 28];
/// A channel that needs this many polynomials moves fast.
const FAST: usize = 5;
/// Weights that are turned from row to row are made afresh this often, before their rounding errors add up.
const FRESH_ROWS: usize = 64;
/// The variance of a cell that never came.
const UNKNOWN: f32 = 1e9;

/// Where a follower stood before it read its latest rows.
#[derive(Default)]
pub(super) struct Before {
    pub rows: usize,
    pub delay: f64,
    pub drift: f64,
    pub frequency: f32,
    pub channel: Vec<Complex32>,
}

#[derive(Default)]
pub(super) struct Follower {
    pub shape: LeanShape,
    pub rows: Rows,
    pub profile: DelayProfile,
    pub gains: Gains,
    pub response: Response,
    pub noise: Noise,
    bins: Bins,
    /// The first `pilots` are the training and pilot cells of the rows that are held.
    pub known: Vec<Known>,
    pub pilots: usize,
    /// The training symbol's cells, and the mean energy of a data cell on each subcarrier.
    pub training: Vec<Complex32>,
    powers: Vec<f32>,
    images: Imbalance,
    /// How much the sender's image grows with each subcarrier from DC.
    skew: Complex32,
    pub before: Before,
    /// What earlier rows have told of the drift, and what those that are held do, as inverse variances.
    drift_information: [f64; 2],
    history: usize,
    pub columns: Columns,
    /// The rows that are held, equalised. With two sending antennas the channel is left in, and only the rows' own gains
    /// and lateness are taken out.
    pub grid: Cells,
    channel: Vec<Complex32>,
    regressors: [Vec<Complex32>; 3],
    /// The inverse of each subcarrier's power.
    losses: Vec<f32>,
}

impl Follower {
    /// Reads a burst's first rows, up to `end`. Noise below `ample` needs no close look.
    pub fn begin(
        &mut self,
        level: Level,
        shape: LeanShape,
        source: Source,
        end: usize,
        ample: f32,
    ) {
        (self.shape, self.images) = (shape, Imbalance::default());
        self.skew = source.sender_skew / shape.numerology.fft() as f32;
        self.powers.refill(std::iter::repeat_n(0.0, shape.numerology.active()));
        for lane in (0..shape.lanes()).map(|index| shape.lane(index)) {
            lane.spans(0).for_each(|span| self.powers[span].fill(lane.power));
        }
        self.response.is_paired = shape.is_paired;
        if shape.is_paired {
            shape.precoders(&mut self.columns.precoders);
        }
        self.rows.muting.is_off = shape.loading.is_some_and(|own| 2 * own.bands_used() < BANDS);
        let mut residual = 0.0;
        // A second measurement of the images takes out what the first one's channel had absorbed.
        for attempt in 0..=2 {
            self.train(level, source, residual);
            let mut stage = FIRST_STAGE / shape.numerology.symbol() + 2;
            while stage < end {
                self.read(level, source, stage);
                self.fit_gains(level, false);
                self.fit_drift(level);
                let sureness = (self.drift_information[1] + DRIFT_PRIOR.powi(-2)).sqrt();
                let reach = (SURE_TIMING * sureness) as usize / shape.numerology.symbol();
                stage = reach.clamp((3 * stage).div_ceil(2), 3 * stage);
            }
            self.read(level, source, end);
            self.fit(level, ample, false);
            let error = (self.gains.frequency - residual) * shape.numerology.fft() as f32;
            let is_mistuned =
                (PI * error).powi(2) / 3.0 > WORTH_RETUNING * self.noise.floor.max(ample);
            if attempt == 2 || !(self.find_images(level, source) | is_mistuned) {
                break;
            }
            residual = self.gains.frequency;
        }
        let Before { rows, delay, drift, frequency, channel } = &mut self.before;
        (*rows, *delay, *drift, *frequency) = (1, 0.0, 0.0, self.gains.frequency);
        let sent = &shape.numerology.tables().training;
        channel.refill(self.training.iter().zip(sent).map(|(y, x)| y * x.conj()));
        self.equalize(level, source);
    }

    /// Goes on to these rows. It keeps those of them that it has.
    pub fn advance(&mut self, level: Level, source: Source, stretch: Range<usize>, ample: f32) {
        let Before { rows, delay, drift, frequency, channel } = &mut self.before;
        (*rows, *delay, *drift) = (self.rows.all.len(), self.rows.delay, self.rows.drift);
        *frequency = self.gains.frequency;
        channel.clone_from(&self.channel);
        self.rows.release(stretch.start);
        self.noise.advance();
        self.drift_information = [self.drift_information.iter().sum(), 0.0];
        self.history = match self.response.degrees {
            FAST.. => (self.history / 2).max(HISTORY[0]),
            4 => self.history,
            _ => (self.history + 6).min(HISTORY[2]),
        };
        self.bins.drop_before(self.shape.bin_of(self.rows.first).saturating_sub(self.history));
        self.rows.tune(source.frequency + f64::from(self.gains.frequency));
        self.read(level, source, stretch.end);
        self.fit(level, ample, false);
        self.equalize(level, source);
    }

    /// Takes back the rows that it has last [advanced](Self::advance) to, so that it can read them again.
    pub fn retreat(&mut self, level: Level) {
        let Self { rows, bins, before, .. } = self;
        let change = before.drift - rows.drift;
        if change != 0.0 {
            vectorized!(level, simd => bins.retime(simd, rows, change, (rows.delay - before.delay) / change));
        }
        (rows.delay, rows.drift, self.gains.frequency) =
            (before.delay, before.drift, before.frequency);
        rows.truncate(before.rows);
        self.noise.retreat();
        self.channel.clone_from(&before.channel);
        self.drift_information[1] = 0.0;
    }

    /// Fits and equalises its rows again, with the means and variances that a decoder gives a codeword's cells.
    pub fn reestimate(
        &mut self,
        level: Level,
        index: usize,
        (means, variances): (&[Complex32], &[f32]),
    ) {
        let (power, held) = (self.shape.lane(index).power, self.rows.held());
        let image = self.images.sender.norm_sqr()
            + (self.skew * self.shape.numerology.active() as f32).norm_sqr() / 12.0
            + f32::MIN_POSITIVE;
        self.known.truncate(self.pilots);
        self.shape.visit(index, |run| {
            let cells = run.places.zip(run.cells).filter(|_| held.contains(&run.row));
            self.known.extend(cells.filter(|&(_, i)| i < means.len()).map(|(place, i)| Known {
                row: run.row,
                place,
                sent: means[i] * power.sqrt(),
                doubt: variances[i] * power + image,
                ..Known::default()
            }));
        });
        self.response.predict(&self.rows, &mut self.known);
        let cells = self.known.iter().map(|cell| (cell.row, cell.place, cell.channel * cell.sent));
        self.rows.restore_muted(cells);
        self.fit(level, 0.0, true);
        self.known.truncate(self.pilots);
        self.equalize_rows(level);
    }

    /// Takes the symbols that were `sent` in a codeword as pilots for those that follow.
    pub fn learn(&mut self, level: Level, index: usize, sent: &[Complex32]) {
        let Self { shape, rows, noise, bins, .. } = self;
        let (offsets, amplitude) =
            (&shape.numerology.tables().offsets, shape.lane(index).power.sqrt());
        vectorized!(level, {
            shape.visit(
                index,
                #[inline(always)]
                |run| {
                    let is_there = rows.held().contains(&run.row) && !rows.all[run.row].is_lost;
                    let bin = bins.get_mut(shape.bin_of(run.row)).filter(|_| is_there);
                    let Some((bin, sent)) = bin.zip(sent.get(run.cells)) else { return };
                    let (row, slope) = (rows.all[run.row], rows.slope(run.row));
                    let (undo, places) = (row.gain.inv(), run.places);
                    let heard =
                        rows.cells(run.row)[places.clone()].iter().zip(&offsets[places.clone()]);
                    let cells = heard.zip(sent).zip(&noise.of_row(rows, run.row)[places.clone()]);
                    let sums = bin.sums[places.clone()].iter_mut().zip(&mut bin.weights[places]);
                    let [mut total, mut energy] = [0.0; 2];
                    for ((sum, weight), (((y, k), x), n0)) in sums.zip(cells) {
                        let (y, x) = (y * undo * cis(slope * k), x * amplitude);
                        let precision = (n0 + row.extra_noise).recip();
                        *sum += y * x.conj() * precision;
                        *weight += x.norm_sqr() * precision;
                        total += x.norm_sqr() * precision;
                        energy += y.norm_sqr() * precision;
                    }
                    bin.count_in(
                        rows.time(run.row),
                        sent.len(),
                        [total, energy, sent.len() as f32],
                    );
                },
            )
        });
    }

    /// The share of the noise that the estimate of the channel adds to it.
    pub fn channel_error(&self) -> f32 {
        (self.response.terms as f32 / self.response.evidence.max(1.0)).min(0.4)
    }

    /// Starts from the training symbol alone, with this much more carrier offset than the opening has shown.
    fn train(&mut self, level: Level, source: Source, residual: f32) {
        let Self { rows, profile, .. } = self;
        let numerology = self.shape.numerology;
        vectorized!(level, simd => {
            rows.begin(numerology, self.images.receiver);
            rows.tune(source.frequency + f64::from(residual));
            for is_placed in [false, true] {
                rows.forget();
                rows.read(simd, source, 1);
                profile.measure(numerology, rows.cells(0), self.shape.is_paired);
                if !is_placed {
                    let power = mean_power(rows.cells(0));
                    rows.scale = if power > 0.0 { power.sqrt().recip() as f32 } else { 1.0 };
                    rows.opening += profile.best_window(numerology.prefix()).0;
                }
            }
        });
        self.training.refill(rows.cells(0).iter().copied());
        self.noise.begin(numerology.active(), profile.noise);
        self.bins.drop_before(usize::MAX);
        (self.drift_information, self.history, self.response.degrees) = ([0.0; 2], HISTORY[1], 0);
        self.read(level, source, 1);
        align(&self.rows, &mut self.known);
        self.weigh(false);
        self.bins.rebuild(&self.shape, &self.rows, &self.known);
        self.fit_response(level);
    }

    fn read(&mut self, level: Level, source: Source, end: usize) {
        vectorized!(level, simd => self.rows.read(simd, source, end));
        list_pilots(&self.rows, [self.images.sender, self.skew], &mut self.known);
        self.pilots = self.known.len();
    }

    /// Fits the rows that are held. With `soft` symbols among the known cells, it always looks for interferers.
    fn fit(&mut self, level: Level, ample: f32, soft: bool) {
        for round in 0..MOST_ROUNDS {
            self.fit_gains(level, round > 0 || soft);
            let is_retimed = self.fit_drift(level);
            let is_settled = self.fit_response(level) < SETTLED && !is_retimed;
            let phase_error = 0.5 * self.gains.freedom() / self.shape.numerology.pilots() as f32;
            let share = self.channel_error() + if soft { 0.0 } else { phase_error };
            let was_mapped = self.noise.is_mapped;
            let rough = self.noise.measure(&self.rows, &self.known[..self.pilots], share);
            if self.noise.equivalent().unwrap_or(rough.unwrap_or(self.noise.floor)) < ample {
                return;
            }
            if (rough.is_some() || soft || was_mapped)
                && (round < MAPPED_ROUNDS || !is_settled || !was_mapped)
            {
                self.map_noise(level, share);
            }
            if is_settled && was_mapped == self.noise.is_mapped {
                return;
            }
        }
    }

    fn map_noise(&mut self, level: Level, share: f32) {
        let Self { rows, known, response, columns, powers, regressors: [row, ..], .. } = self;
        let signal_at = |time: f32, signal: &mut Vec<f32>| {
            if response.is_paired {
                columns.at(response, time);
                let gains = columns.streams[0].iter().zip(&columns.streams[1]);
                signal.refill(gains.map(|(a, b)| a.norm_sqr() + b.norm_sqr()));
            } else {
                response.at(time, row);
                signal.refill(row.iter().zip(&*powers).map(|(h, power)| h.norm_sqr() * power));
            }
        };
        vectorized!(level, simd => self.noise.map(simd, (rows, known), signal_at, share));
    }

    /// Weighs each known cell. Until the rows' gains `are_fitted`, only its energy can tell an outlier.
    #[inline(always)]
    fn weigh(&mut self, are_fitted: bool) {
        let Self { rows, noise, known, .. } = self;
        for cells in known.chunk_by_mut(|a, b| a.row == b.row) {
            let (row, noise) = (rows.all[cells[0].row], noise.of_row(rows, cells[0].row));
            let undo = row.gain.inv();
            for cell in cells {
                let power = cell.channel.norm_sqr();
                let variance = noise[cell.place] + row.extra_noise + power * cell.doubt;
                let heard = cell.heard * undo;
                let outlying = match are_fitted {
                    true => (heard - cell.channel * cell.sent).norm_sqr() / OUTLIER,
                    false => heard.norm_sqr() - OUTLIER * (power.max(1.0) + variance),
                };
                cell.weight = if row.is_lost { 0.0 } else { variance.max(outlying).recip() };
            }
        }
    }

    fn fit_gains(&mut self, level: Level, are_fitted: bool) {
        vectorized!(level, simd => {
            align(&self.rows, &mut self.known);
            self.response.predict(&self.rows, &mut self.known);
            self.weigh(are_fitted);
            self.gains.fit(simd, &mut self.rows, &self.known);
            self.bins.rebuild(&self.shape, &self.rows, &self.known);
        });
    }

    /// Returns whether the drift has changed.
    fn fit_drift(&mut self, level: Level) -> bool {
        let Self { rows, bins, known, response, .. } = self;
        vectorized!(level, simd => {
            let [middle, error, information] = bins.timing(simd, rows, response.still());
            let (prior, earlier) = (DRIFT_PRIOR.powi(-2), self.drift_information[0]);
            self.drift_information[1] = information;
            let step = (error - prior * rows.drift) / (information + earlier + prior);
            let change = (rows.drift + step).clamp(-MAX_DRIFT, MAX_DRIFT) - rows.drift;
            // The mean square of the turn that this would give the cells, in rad².
            let span = rows.time(rows.all.len()) - bins.iter().next().map_or(0.0, |bin| bin.time());
            let turn = (TAU * change as f32 * span / 12.0).powi(2);
            let is_worth = turn > WORTH_RETIMING * self.noise.floor;
            if is_worth {
                (rows.drift, rows.delay) = (rows.drift + change, rows.delay - change * middle);
                bins.retime(simd, rows, change, middle);
                align(rows, known);
            }
            is_worth
        })
    }

    /// Returns how far that has moved the channel, as a share of the noise.
    fn fit_response(&mut self, level: Level) -> f32 {
        let Self { rows, bins, known, response, profile, .. } = self;
        let last = rows.time(rows.all.len() - 1);
        vectorized!(level, {
            response.fit(rows.numerology, bins, &profile.candidates, last);
            response.predict(rows, known)
        })
    }

    fn equalize(&mut self, level: Level, source: Source) {
        self.grid.quality.carrier_offset = source.frequency + f64::from(self.gains.frequency);
        self.equalize_rows(level);
    }

    /// Divides the channel out of every cell of the rows that are held.
    fn equalize_rows(&mut self, level: Level) {
        let Self {
            rows,
            response,
            noise,
            grid,
            channel,
            regressors: [weights, steps, _],
            losses,
            ..
        } = self;
        let (offsets, active) = (&rows.numerology.tables().offsets, rows.numerology.active());
        grid.resize(rows.held().len() * active);
        let (mut signals, mut noises, mut levels, mut count) = (1e-30, 1e-30, 1e-30, 1e-9);
        let outputs = grid.symbols.chunks_mut(active).zip(grid.noise.chunks_mut(active));
        vectorized!(level, simd => {
            let (mut power, mut mean_noise, mut last_slope, mut is_stale) = (0.0, 0.0, 0.0, true);
            // While the channel stands still and no window slips, each subcarrier's weight only turns from row to row.
            let usual_step = (rows.drift * f64::from(rows.time(1))) as f32 / rows.numerology.fft() as f32;
            steps.refill(std::iter::repeat_n(Complex32::ONE, active));
            turn(simd, steps, usual_step, offsets);
            // Two senders' images count as noise, since each antenna has its own.
            let image = if response.is_paired { self.images.sender.norm_sqr() } else { 0.0 };
            for (number, (symbols, variances)) in rows.held().zip(outputs) {
                let (row, slope, noise_row) = (rows.all[number], rows.slope(number), noise.of_row(rows, number));
                if number == rows.first || response.degrees > 1 {
                    response.at(rows.time(number), channel);
                    power = energy(simd, channel) / active as f32;
                    is_stale |= !response.is_paired;
                }
                if number == rows.first || noise.is_mapped {
                    mean_noise = noise_row.iter().sum::<f32>() / active as f32;
                }
                if row.is_lost {
                    symbols.fill(Complex32::ZERO);
                    variances.fill(UNKNOWN);
                    is_stale = true;
                    continue;
                }
                let step = slope - std::mem::replace(&mut last_slope, slope);
                if is_stale || (step - usual_step).abs() > 0.25 / active as f32 || number % FRESH_ROWS == 0 {
                    weights.resize(active, Complex32::ZERO);
                    losses.resize(active, 0.0);
                    for ((weight, loss), (&h, &n0)) in weights.iter_mut().zip(&mut *losses).zip(channel.iter().zip(noise_row)) {
                        let (own, variance) = unbiased(h, n0);
                        (*weight, *loss) = if response.is_paired { (Complex32::ONE, 1.0) } else { (own, variance / n0) };
                    }
                    turn(simd, weights, slope, offsets);
                    is_stale = false;
                }
                let undo = Quad::splat(simd, row.gain.inv());
                let cells = symbols.as_chunks_mut().0.iter_mut().zip(rows.cells(number).as_chunks().0);
                for ((x, y), (weight, step)) in cells.zip(weights.as_chunks_mut().0.iter_mut().zip(steps.as_chunks().0)) {
                    let own = Quad::load(simd, weight);
                    (Quad::load(simd, y) * undo * own).store(x);
                    (own * Quad::load(simd, step)).store(weight);
                }
                for k in active / WIDTH * WIDTH..active {
                    symbols[k] = rows.cells(number)[k] * row.gain.inv() * weights[k];
                    weights[k] *= steps[k];
                }
                for ((variance, n0), loss) in variances.iter_mut().zip(noise_row).zip(&*losses) {
                    *variance = (n0 + (row.extra_noise + image)) * loss;
                }
                if !response.is_paired && [self.images.sender, self.skew] != [Complex32::ZERO; 2] {
                    undo_image([self.images.sender, self.skew], symbols, variances);
                }
                (signals, noises) = (signals + power, noises + mean_noise + row.extra_noise);
                (levels, count) = (levels + power * row.gain.norm_sqr(), count + 1.0);
            }
        });
        grid.quality.snr_db = to_db((signals / noises).max(1e-10).into());
        grid.quality.level_dbfs = to_db(f64::from(levels / count) / f64::from(rows.power_gain()));
        grid.quality.clock_ppm = -1e6 * rows.drift;
    }
}
