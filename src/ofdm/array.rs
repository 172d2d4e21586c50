//! Demodulates a burst from one antenna, or from two that share a clock and an oscillator.
//!
//! Each antenna has a whole [`Demodulator`], since each has its own paths and its own mixer. A wideband
//! interferer would spoil both estimates of the channel. So first the second antenna is freed of the
//! noise that it has in common with the first, which loses nothing, as it can be undone.

use std::sync::Arc;

use num_complex::Complex32;

use super::combine::Combiner;
use super::equalize::Demodulator;
use super::layout::Layout;
use super::unfused::Unfused;
use super::{CellMap, Cells, Detail, Gain, Lock, Numerology, PilotRows, Quality, ResourceGrid};
use crate::base::buffers::Refill;
use crate::base::math::{cis, from_db, limit, ln, to_db};
use crate::base::simd::{self, vectorized};

/// What the common noise must explain, in nats. Independent noise passes it in 1 burst of 20,000.
const COMMON_NOISE: f32 = 10.0;

pub(crate) struct ArrayDemodulator {
    first: Demodulator,
    /// Made for the first burst that came on two antennas.
    second: Option<Box<Second>>,
    is_paired: bool,
    /// Whether each antenna keeps the noise that it has in common with the other, for a detector to deal with.
    pub keeps_antennas_apart: bool,
    layout: Arc<Layout>,
}

struct Second {
    demodulator: Demodulator,
    decorrelated: Vec<Complex32>,
    /// Each antenna's own.
    cells: [Cells; 2],
    combiner: Combiner,
}

impl ArrayDemodulator {
    pub fn new(numerology: Numerology) -> Self {
        let first = Demodulator::new(numerology);
        let layout = first.layout().clone().into();
        Self { first, second: None, is_paired: false, keeps_antennas_apart: false, layout }
    }

    /// See [`Demodulator::extent`].
    pub fn extent(&self, symbols: usize) -> usize {
        self.first.extent(symbols)
    }

    /// As [`Demodulator::demodulate`]. The second antenna's samples are empty if there is none. A blind
    /// payload has no channel estimate to combine by, and is taken from the better antenna.
    pub fn demodulate(
        &mut self,
        [samples, others]: [&[Complex32]; 2],
        lock: Lock,
        known: &[Complex32],
        shape @ (_, blind): (usize, bool),
        cells: &mut Cells,
    ) {
        self.is_paired = !others.is_empty() && !blind;
        self.first.keeps_residuals = self.is_paired;
        if others.is_empty() {
            return self.first.demodulate(samples, lock, known, shape, cells);
        }
        let numerology = self.first.layout().numerology;
        let second = self.second.get_or_insert_with(|| Box::new(Second::new(numerology)));
        let Second { demodulator, decorrelated, cells: [own, other], .. } = &mut **second;
        let share = common_share([samples, others], lock, numerology.fft)
            .filter(|_| !blind && !self.keeps_antennas_apart);
        if let Some(share) = share {
            vectorized!(simd::level(), {
                decorrelated.refill(others.iter().zip(samples).map(|(b, a)| b - share * a))
            });
        }
        let dc = lock.second_dc - share.unwrap_or_default() * lock.dc;
        let others = if share.is_some() { &decorrelated[..] } else { others };
        self.first.demodulate(samples, lock, known, shape, own);
        demodulator.demodulate(others, Lock { dc, ..lock }, known, shape, other);
        if blind {
            return std::mem::swap(
                cells,
                if own.quality.snr_db >= other.quality.snr_db { own } else { other },
            );
        }
        if share.is_some() {
            other.quality.level_dbfs = own.quality.level_dbfs;
        }
        second.combine(&self.first, cells);
    }

    /// See [`Demodulator::follow_changes`].
    pub fn follow_changes(&mut self, detail: Detail, cells: &mut Cells) -> bool {
        self.on_each(cells, |demodulator, cells| demodulator.follow_changes(detail, cells))
    }

    /// See [`Demodulator::reestimate`].
    pub fn reestimate(&mut self, means: &[Complex32], variances: &[f32], cells: &mut Cells) {
        self.on_each(cells, |demodulator, cells| {
            demodulator.reestimate(means, variances, cells);
            true
        });
    }

    /// The last burst on each antenna. All are corrected alike, as the strongest has measured.
    fn unfused(&self) -> impl Iterator<Item = Unfused<'_>> {
        let second =
            self.second.as_ref().filter(|_| self.is_paired).map(|second| &second.demodulator);
        let bursts = std::iter::once(&self.first).chain(second).map(Demodulator::tracked);
        let trackers = bursts.clone().map(|burst| burst.tracker);
        let strongest =
            trackers.max_by(|a, b| a.snr().total_cmp(&b.snr())).expect("there is a first");
        bursts.map(|burst| Unfused {
            burst,
            frequency: strongest.frequency,
            drift: strongest.drift,
        })
    }

    /// The last burst's pilots on its better antenna. Their times count from the lock's origin.
    pub fn pilot_rows(&self) -> PilotRows {
        let better = self
            .unfused()
            .map(|own| own.burst)
            .max_by(|a, b| a.tracker.snr().total_cmp(&b.tracker.snr()));
        better.expect("there is a first").pilot_rows()
    }

    /// What each cell of the latest frame holds.
    fn map(&self) -> CellMap {
        let burst = self.first.tracked();
        let [header, payload] =
            [burst.first_data - burst.training, burst.tracker.rows() - burst.first_data];
        CellMap::new(self.layout.clone(), header, payload)
    }

    /// The last burst's cells as they were heard.
    pub fn grid(&self) -> ResourceGrid {
        let mut grid = ResourceGrid::new(self.map(), self.unfused().count());
        self.unfused().enumerate().for_each(|(antenna, own)| own.write_cells(antenna, &mut grid));
        grid
    }

    /// Its estimate of the channel on the last burst's grid, which was `heard` and became these `cells`.
    pub fn channel_on(&self, heard: &ResourceGrid, cells: &Cells) -> ResourceGrid<Gain> {
        let second = self.second.as_ref().filter(|_| self.is_paired);
        let each = second.map_or(std::slice::from_ref(cells), |second| &second.cells);
        let mut channel = ResourceGrid::new(heard.map().clone(), heard.antennas());
        for (antenna, (own, cells)) in self.unfused().zip(each).enumerate() {
            own.write_channel(antenna, (heard, cells), &mut channel);
        }
        channel
    }

    /// Lets `improve` work on each antenna's cells, and combines them again if it changed any.
    fn on_each(
        &mut self,
        cells: &mut Cells,
        improve: impl Fn(&mut Demodulator, &mut Cells) -> bool,
    ) -> bool {
        let Some(second) = self.second.as_mut().filter(|_| self.is_paired) else {
            return improve(&mut self.first, cells);
        };
        let [own, other] = &mut second.cells;
        let has_changed = improve(&mut self.first, own) | improve(&mut second.demodulator, other);
        if has_changed {
            second.combine(&self.first, cells);
        }
        has_changed
    }

    /// The noise variance of each active subcarrier in the last burst, if its channel is taken to be still.
    fn variances(&self) -> impl Iterator<Item = f32> {
        let second = self.second.as_ref().filter(|_| self.is_paired);
        let alone = if second.is_some() { &[] } else { self.first.variances() };
        second
            .into_iter()
            .flat_map(|second| second.combiner.variances())
            .chain(alone.iter().copied())
    }

    /// The last burst's capacity in bits a symbol, if its channel is taken to be still. Rows that a burst of
    /// noise has hit carry nothing.
    pub fn still_capacity(&self) -> f64 {
        let nats: f32 = self.variances().map(|n0| ln(1.0 + 1.0 / limit(n0, 1e-10, f32::MAX))).sum();
        f64::from(nats) * std::f64::consts::LOG2_E * self.first.spared_share()
            / self.first.variances().len() as f64
    }

    /// See [`Demodulator::channel`]. It is the first antenna's.
    pub fn channel(&self) -> impl Iterator<Item = Complex32> {
        self.first.channel()
    }

    /// The last burst's Es/N0 in dB, against each subcarrier's distance from the carrier.
    pub fn snrs_db(&self) -> impl Iterator<Item = (f64, f64)> {
        let snrs = self.variances().map(|variance| -to_db(f64::from(variance).max(1e-10)));
        self.first.layout().offsets.iter().map(|&k| f64::from(k)).zip(snrs)
    }
}

impl Second {
    fn new(numerology: Numerology) -> Self {
        let mut demodulator = Demodulator::new(numerology);
        demodulator.keeps_residuals = true;
        Self {
            demodulator,
            decorrelated: Vec::new(),
            cells: Default::default(),
            combiner: Combiner::default(),
        }
    }

    fn combine(&mut self, first: &Demodulator, cells: &mut Cells) {
        let layout = first.layout();
        let sizes = (layout.offsets.len(), layout.numerology.fft / 64);
        self.combiner.fit(sizes, [first.residuals(), self.demodulator.residuals()]);
        let subcarriers =
            (first.first_data_symbol()..).flat_map(|symbol| layout.data_places(symbol));
        self.combiner.combine(subcarriers, self.cells.each_ref(), cells);
        let qualities = self.cells.each_ref().map(|cells| cells.quality);
        cells.quality = joint_quality(qualities, self.combiner.mean_ratio());
    }
}

/// What two antennas measure together, where nulling leaves this `ratio` of the noise.
pub(super) fn joint_quality([a, b]: [Quality; 2], ratio: f32) -> Quality {
    Quality {
        snr_db: to_db((from_db(a.snr_db) + from_db(b.snr_db)) / f64::from(ratio)),
        level_dbfs: a.level_dbfs.max(b.level_dbfs),
        ..if a.snr_db >= b.snr_db { a } else { b }
    }
}

/// The regression of the second antenna's noise on the first's, if they have much in common. The two
/// training symbols are alike, so their difference is noise alone.
pub(super) fn common_share(
    antennas: [&[Complex32]; 2],
    lock: Lock,
    fft: usize,
) -> Option<Complex32> {
    let turn = cis((-lock.frequency * fft as f64).fract() as f32);
    let [a, b] = antennas.map(|samples| samples.get(lock.origin..lock.origin + 2 * fft));
    let noise = |training: &[Complex32], dc: Complex32, n: usize| {
        (training[fft + n] - dc) * turn - (training[n] - dc)
    };
    let (a, b) = (a?, b?);
    let (mut cross, mut energies) = (Complex32::ZERO, [0.0; 2]);
    for n in 0..fft {
        let (a, b) = (noise(a, lock.dc, n), noise(b, lock.second_dc, n));
        cross += b * a.conj();
        energies = [energies[0] + a.norm_sqr(), energies[1] + b.norm_sqr()];
    }
    let share = cross / energies[0];
    let explained = (share * cross.conj()).re / energies[1];
    (explained * fft as f32 > COMMON_NOISE).then_some(share)
}
