//! Measures the peer's frames, for its rate control. The receiver adds up the direct and the relayed copy
//! of a frame, so their SNRs add up here too.

use std::collections::VecDeque;

use super::survey::{Advice, Survey};
use crate::base::math::{from_db, to_db};
use crate::ofdm::Sounding;
use crate::phy::{Equalized, capacity};

/// Each measure is the mean over about this many cells.
const MEMORY: f64 = 30_000.0;
/// After each of our turns, the older capacity counts as only this many. A room changes within a turn.
const MEMORY_OVER_A_TURN: f64 = 500.0;
/// A jump of this many dB is no scatter, and what came before it no longer counts.
const JUMP_DB: f64 = 2.0;
/// A whole turn's mean is the better measure, unless its last frames depart from that by this many dB.
const STEADY_DB: f64 = 0.4;
/// Twice the most frames that may be in flight.
const MOST_FRAMES: usize = 2048;

/// What one frame met.
#[derive(Clone, Copy, Default)]
pub(crate) struct Reading {
    snr_db: f64,
    /// In bits a symbol.
    capacity: f64,
    cells: f64,
    pub(super) is_relayed: bool,
    /// Of a version 3 frame.
    sounding: Option<Sounding>,
}

impl Reading {
    pub fn of(frame: &Equalized) -> Self {
        Self {
            snr_db: frame.quality.snr_db,
            capacity: capacity(&frame.noise),
            cells: frame.symbols.len() as f64,
            is_relayed: frame.is_relayed,
            sounding: None,
        }
    }

    /// With what a version 3 frame has shown of the whole band, which with loading is not what its own cells met.
    pub fn sounded(self, sounding: Option<Sounding>) -> Self {
        Self { capacity: sounding.map_or(self.capacity, |own| own.capacity()), sounding, ..self }
    }

    /// What two copies give by maximal ratio.
    fn plus(self, other: Self) -> Self {
        Self {
            snr_db: to_db(from_db(self.snr_db) + from_db(other.snr_db)),
            capacity: (self.capacity.exp2() + other.capacity.exp2() - 1.0).log2(),
            sounding: self.sounding.zip(other.sounding).map(|(own, other)| own.plus(&other)),
            ..self
        }
    }
}

/// A running mean, and the cells that it rests on.
#[derive(Clone, Copy, Default)]
struct Mean(f64, f64);

impl Mean {
    fn add(&mut self, value: f64, cells: f64) {
        self.1 = cells + self.1.min(MEMORY);
        self.0 += (value - self.0) * cells / self.1.max(1.0);
    }

    fn value(self) -> Option<f64> {
        (self.1 > 0.0).then_some(self.0)
    }
}

/// The means of the SNR and of the capacity.
#[derive(Clone, Copy, Default)]
struct Means {
    snr_db: Mean,
    capacity: Mean,
}

impl Means {
    fn with(mut self, Reading { snr_db, capacity, cells, .. }: Reading) -> Self {
        if (snr_db - self.snr_db.0).abs() > JUMP_DB {
            self.snr_db = Mean::default();
        }
        self.snr_db.add(snr_db, cells);
        self.capacity.add(capacity, cells);
        self
    }
}

/// One of the peer's frames, by all its copies.
struct Entry {
    sequence: u32,
    reading: Reading,
    is_delivered: bool,
}

/// What the peer is told, in dB.
#[derive(Clone, Copy)]
pub(super) struct Report {
    pub snr_db: Option<f64>,
    /// The Es/N0 at which AWGN has the same capacity. Fades and interferers make it less than the mean.
    pub effective_snr_db: Option<f64>,
    pub advice: Advice,
    /// The effective Es/N0 of the last turn's direct copies alone, and of its relayed ones.
    pub copies_db: [Option<f64>; 2],
}

#[derive(Default)]
pub(super) struct Meter {
    means: Means,
    /// The frames since our last turn, which a relay may yet repeat.
    frames: VecDeque<Entry>,
    survey: Survey,
    /// The capacity of each kind of copy in this turn, and in the last that was heard.
    copies: [Mean; 2],
    copies_db: [Option<f64>; 2],
}

impl Meter {
    /// Takes a copy of the frame with this `sequence` number.
    pub fn add(&mut self, sequence: u32, reading: Reading, is_delivered: bool) {
        self.copies[usize::from(reading.is_relayed)].add(reading.capacity, reading.cells);
        if let Some(twin) = self.frames.iter_mut().rfind(|entry| entry.sequence == sequence) {
            twin.reading = twin.reading.plus(reading);
            twin.is_delivered |= is_delivered;
            return;
        }
        let is_full = self.frames.len() >= MOST_FRAMES;
        if let Some(oldest) = self.frames.pop_front_if(|_| is_full) {
            self.means = self.means.with(oldest.reading);
        }
        self.frames.push_back(Entry { sequence, reading, is_delivered });
    }

    /// Whether a copy of that frame has been decoded since our last turn.
    pub fn is_delivered(&self, sequence: u32) -> bool {
        self.frames.iter().rev().any(|entry| entry.sequence == sequence && entry.is_delivered)
    }

    /// Ends the peer's turn. Those of the peer have up to this number of `samples`.
    pub fn report(&mut self, samples: f64) -> Report {
        let (mut bits, mut cells) = (0.0, 0.0);
        for Entry { reading, .. } in self.frames.drain(..) {
            self.means = self.means.with(reading);
            (bits, cells) = (bits + reading.capacity * reading.cells, cells + reading.cells);
            reading.sounding.iter().for_each(|own| self.survey.add(own, reading.cells as f32));
        }
        let Means { snr_db, capacity } = &mut self.means;
        let in_db = |bits: f64| to_db((bits.exp2() - 1.0).max(1e-3));
        if cells > MEMORY && (in_db(bits / cells) - in_db(capacity.0)).abs() < STEADY_DB {
            capacity.0 = bits / cells;
        }
        capacity.1 = capacity.1.min(MEMORY_OVER_A_TURN);
        if cells > 0.0 {
            self.copies_db = std::mem::take(&mut self.copies).map(|own| own.value().map(in_db));
        }
        let advice = self.survey.advise(samples);
        let effective_snr_db = capacity.value().map(|bits| in_db(bits) - advice.loss_db);
        Report { snr_db: snr_db.value(), effective_snr_db, advice, copies_db: self.copies_db }
    }
}
