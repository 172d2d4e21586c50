//! Two senders in one slot, for a two-way relay.
//!
//! A sends its preamble, training and header while B is silent, and then B does while A is. After
//! that both send on the same data cells, and each has half the pilots to itself.

use std::f32::consts::TAU;

use num_complex::Complex32;

use super::Numerology;
use super::layout::{Layout, TRAINING_SYMBOLS};
use super::track::Tracker;
use crate::base::fft::{self, Fft};
use crate::base::math::cis;
use crate::base::simd::{self, vectorized};

/// Symbols from one phase of a [`Path`] to the next.
const KNOT_SPACING: usize = 16;

/// The shape of a slot. Sides are 0 for A and 1 for B.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Slot {
    pub numerology: Numerology,
    /// OFDM symbols of each header, and of payload.
    pub header: usize,
    pub payload: usize,
}

impl Slot {
    /// Symbols between a side's header and the payload.
    pub fn silence(&self, side: usize) -> usize {
        (1 - side) * self.numerology.burst(self.header).div_ceil(self.numerology.symbol())
    }

    /// Samples from the slot's start to that of a side's burst.
    pub fn offset(&self, side: usize) -> usize {
        side * self.silence(0) * self.numerology.symbol()
    }

    pub fn samples(&self) -> usize {
        self.offset(1) + self.numerology.burst(self.header + self.payload)
    }

    /// The number of phases in a [`Path`].
    pub fn knots(&self) -> usize {
        self.payload.div_ceil(KNOT_SPACING) + 1
    }

    /// The payload symbol at which a phase is given.
    fn knot(&self, index: usize) -> usize {
        (index * KNOT_SPACING).min(self.payload - 1)
    }
}

/// Whether a payload symbol's `index`-th pilot is that side's. They swap every symbol, so that each
/// side's visit every subcarrier.
pub(super) fn owns_pilot(side: usize, symbol: usize, index: usize) -> bool {
    (symbol + index) % 2 == side
}

/// One side's channel over the payload, in few enough numbers to be told to the other side.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Path {
    /// On each active subcarrier.
    pub response: Vec<Complex32>,
    /// The common phase at each knot, in turns.
    pub phases: Vec<f32>,
    /// How late the first and the last symbol are in their FFT windows, in samples.
    pub lateness: [f32; 2],
}

impl Path {
    /// The gain on each data cell.
    pub fn gains(&self, slot: Slot) -> Vec<Complex32> {
        let layout = Layout::new(slot.numerology);
        let [first, last] = self.lateness;
        let mut gains = Vec::with_capacity(slot.payload * slot.numerology.data);
        let mut row = Vec::new();
        for symbol in 0..slot.payload {
            let knot = symbol / KNOT_SPACING;
            let share = (symbol - slot.knot(knot)) as f32
                / (slot.knot(knot + 1) - slot.knot(knot)).max(1) as f32;
            let step = self.phases[knot + 1] - self.phases[knot];
            let phase = self.phases[knot] + (step - step.round()) * share;
            let slope = (first + (last - first) * symbol as f32 / slot.payload as f32)
                / slot.numerology.fft as f32;
            row.clear();
            row.extend(
                self.response.iter().zip(&layout.offsets).map(|(h, k)| h * cis(phase - k * slope)),
            );
            layout.gather(symbol, &row, &mut gains);
        }
        gains
    }
}

/// What a slot held.
pub(crate) struct Superposed {
    /// The payload's data cells as they came.
    pub cells: Vec<Complex32>,
    pub paths: [Option<Path>; 2],
    /// The noise variance on a cell.
    pub noise: f32,
}

pub(crate) struct SlotDemodulator {
    layout: Layout,
    forward: Fft,
    tracker: Tracker,
}

impl SlotDemodulator {
    pub fn new(numerology: Numerology) -> Self {
        let layout = Layout::new(numerology);
        Self { forward: fft::forward(numerology.fft), tracker: Tracker::new(&layout), layout }
    }

    /// Appends the active subcarriers of the window at `start`. Outside the samples is silence.
    fn read(
        &self,
        (samples, dc): (&[Complex32], Complex32),
        start: isize,
        grid: &mut Vec<Complex32>,
    ) {
        let sample =
            |at: isize| usize::try_from(at).ok().and_then(|at| samples.get(at)).map(|x| x - dc);
        let mut window: Vec<_> = (start..)
            .take(self.layout.numerology.fft)
            .map(|at| sample(at).unwrap_or_default())
            .collect();
        self.forward.process(&mut window);
        self.layout.append_active(&window, grid);
    }

    /// `origin` is where A's first FFT window starts, or would have. `headers` are the cells of the
    /// sides that are there. Both must have made up for their carrier offsets, as one FFT serves both.
    pub fn demodulate(
        &mut self,
        slot: Slot,
        received: (&[Complex32], Complex32),
        origin: isize,
        headers: [Option<&[Complex32]>; 2],
    ) -> Superposed {
        let opening = TRAINING_SYMBOLS + slot.header;
        let active = slot.numerology.active();
        let window = |layout: &Layout, side: usize, row: usize| {
            origin + (slot.offset(side) + layout.time(row)) as isize
        };
        let mut payload = Vec::new();
        let mut cells = Vec::new();
        let mut noises = Vec::new();
        for symbol in 0..slot.payload {
            self.read(received, window(&self.layout, 1, opening + symbol), &mut payload);
            self.layout.gather(symbol, &payload[symbol * active..], &mut cells);
        }
        let mut path = |side: usize| {
            let header = headers[side]?;
            let mut rows = Vec::new();
            (0..opening)
                .for_each(|row| self.read(received, window(&self.layout, side, row), &mut rows));
            let layout = &self.layout;
            let tracker = &mut self.tracker;
            let mut sent = self.layout.training.clone();
            tracker.clear();
            for (row, heard) in rows.chunks(active).enumerate() {
                if let Some(symbol) = row.checked_sub(TRAINING_SYMBOLS) {
                    layout.scatter(
                        symbol,
                        &header[symbol * slot.numerology.data..][..slot.numerology.data],
                        &mut sent,
                    );
                }
                tracker.add(layout.time(row) as isize, 0, heard, sent.iter().copied().enumerate());
                if row + 1 == TRAINING_SYMBOLS {
                    vectorized!(simd::level(), simd => tracker.start(simd, layout));
                }
            }
            let first = opening + slot.silence(side);
            (opening..first)
                .for_each(|row| tracker.add(layout.time(row) as isize, 0, &[], std::iter::empty()));
            for (symbol, heard) in payload.chunks(active).enumerate() {
                let own =
                    layout.pilots(symbol).enumerate().filter(|(i, _)| owns_pilot(side, symbol, *i));
                tracker.add(
                    layout.time(first + symbol) as isize,
                    0,
                    heard,
                    own.map(|(_, pilot)| pilot),
                );
            }
            for _ in 0..3 {
                vectorized!(simd::level(), simd => tracker.refine(simd, layout));
            }
            noises.push(tracker.noise.iter().sum::<f32>() / active as f32);
            Some(Path {
                response: tracker.response.clone(),
                phases: (0..slot.knots())
                    .map(|i| tracker.phasors[first + slot.knot(i)].arg() / TAU)
                    .collect(),
                lateness: [first, first + slot.payload - 1].map(|row| tracker.lateness(row)),
            })
        };
        let paths = [path(0), path(1)];
        Superposed { cells, paths, noise: noises.iter().sum::<f32>() / noises.len().max(1) as f32 }
    }
}
