//! The known parts of a burst: preamble signs, training values and pilots.

use std::f32::consts::{FRAC_1_SQRT_2, PI};

use num_complex::Complex32;

use super::numerology::{CHIPS, Numerology, SEGMENTS};
use crate::base::rng::Rng;

/// The sign of each preamble segment. The products of signs 1 apart sum to zero, as do those 5
/// apart, so DC and tones cancel in the correlations that detect a burst and measure its offset.
pub(super) const SIGNS: [f32; SEGMENTS] = [1.0, -1.0, -1.0, -1.0, -1.0, 1.0, 1.0, -1.0, 1.0];
/// Throughout a chip of the long preamble, each symbol is the one before times the chip's sign. The
/// signs sum to zero, and no sidelobe of their autocorrelation passes 2.
pub(super) const CHIP_SIGNS: [f32; CHIPS] =
    [1.0, -1.0, 1.0, -1.0, -1.0, 1.0, -1.0, -1.0, -1.0, 1.0, 1.0, 1.0];
/// The chips of sign + at the end. Each of their symbols has the one before for a cyclic prefix.
const STEADY_CHIPS: usize = 3;
pub(super) const TRAINING_SYMBOLS: usize = 2;
/// No more data cells than this lie side by side.
pub(super) const RUN: usize = 16;
const TRAINING_SEED: u64 = 1;
const PILOT_SEED: u64 = 2;
const LONG_SEED: u64 = 5;
const PILOT_PERIOD: usize = 127;

#[derive(Clone, Debug)]
pub(super) struct Layout {
    pub numerology: Numerology,
    /// Each active subcarrier's distance from DC, rising.
    pub offsets: Vec<f32>,
    /// Their values in both training symbols.
    pub training: Vec<Complex32>,
    /// And in the long preamble's symbol. They differ, so that it never passes for a burst's training.
    long_training: Vec<Complex32>,
    /// Two periods, so that those of any symbol lie side by side.
    pilot_values: Vec<Complex32>,
    /// The pilots' positions, for as many symbols as there are active subcarriers.
    pilot_places: Vec<usize>,
}

impl Layout {
    pub fn new(numerology: Numerology) -> Self {
        let active = numerology.active();
        let pilots = numerology.pilots();

        // Pilots hop by about the golden section, and visit every subcarrier. So no fade or spur
        // can sit on them, and each subcarrier's noise gets measured.
        let coprime = |step: &usize| {
            (2..=*step).all(|d| !step.is_multiple_of(d) || !active.is_multiple_of(d))
        };
        let step = (active * 38 / 100..).find(coprime).unwrap_or(1);
        let places = |symbol: usize| {
            (0..pilots).map(move |j| (j * active + symbol * step % active) / pilots)
        };
        Self {
            numerology,
            offsets: numerology.subcarriers().map(|k| k as f32).collect(),
            training: qpsk(TRAINING_SEED, active),
            long_training: qpsk(LONG_SEED, active),
            pilot_values: qpsk(PILOT_SEED, PILOT_PERIOD).repeat(2),
            pilot_places: (0..active).flat_map(places).collect(),
        }
    }

    /// The preamble's value on each active subcarrier. A chirp on the even ones repeats each half symbol
    /// and has a nearly flat envelope.
    pub fn preamble(&self) -> Vec<Complex32> {
        let chirp = |&k: &f32| match k % 2.0 {
            0.0 => Complex32::cis(PI * k * k / (2 * self.numerology.active()) as f32),
            _ => Complex32::ZERO,
        };
        self.offsets.iter().map(chirp).collect()
    }

    /// The known values of the long preamble's symbol, or of the ordinary training symbols.
    pub fn training_values(&self, long: bool) -> &[Complex32] {
        if long { &self.long_training } else { &self.training }
    }

    /// The long preamble is one symbol over and over, with these signs. The first and last are +.
    pub fn long_signs(&self) -> Vec<f32> {
        let per_chip = self.numerology.chip() / self.numerology.fft;
        let steps = CHIP_SIGNS.iter().flat_map(|&sign| std::iter::repeat_n(sign, per_chip));
        let signs = std::iter::once(1.0).chain(steps).scan(1.0, |sign, step| {
            *sign *= step;
            Some(*sign)
        });
        signs.collect()
    }

    /// How many of the long preamble's last symbols can serve as training.
    pub fn steady_symbols(&self) -> usize {
        STEADY_CHIPS * self.numerology.chip() / self.numerology.fft
    }

    /// The rising positions of a symbol's pilots among the active subcarriers.
    #[inline(always)]
    pub fn pilot_places(&self, symbol: usize) -> &[usize] {
        let count = self.numerology.pilots();
        let turn = symbol as u32 % self.numerology.active() as u32;
        &self.pilot_places[turn as usize * count..][..count]
    }

    /// The same with their values.
    #[inline(always)]
    pub fn pilots(&self, symbol: usize) -> impl Iterator<Item = (usize, Complex32)> {
        let values = &self.pilot_values[symbol * self.numerology.pilots() % PILOT_PERIOD..];
        self.pilot_places(symbol).iter().copied().zip(values.iter().copied())
    }

    /// Fills one symbol's active subcarriers with its pilots and data cells.
    pub fn scatter(&self, symbol: usize, cells: &[Complex32], row: &mut [Complex32]) {
        let mut from = 0;
        for (before, (place, value)) in self.pilots(symbol).enumerate() {
            row[from..place].copy_from_slice(&cells[from - before..place - before]);
            row[place] = value;
            from = place + 1;
        }
        row[from..].copy_from_slice(&cells[from - self.numerology.pilots()..]);
    }

    /// Appends the entries of `row` that belong to data cells.
    pub fn gather<T: Copy>(&self, symbol: usize, row: &[T], cells: &mut Vec<T>) {
        let mut from = 0;
        for (place, _) in self.pilots(symbol) {
            cells.extend_from_slice(&row[from..place]);
            from = place + 1;
        }
        cells.extend_from_slice(&row[from..]);
    }

    /// Like [`Self::gather`], into a slice of just that length.
    #[inline(always)]
    pub fn gather_exactly<T: Copy>(&self, symbol: usize, row: &[T], cells: &mut [T]) {
        let mut from = 0;
        for (before, (place, _)) in self.pilots(symbol).enumerate() {
            cells[from - before..place - before].copy_from_slice(&row[from..place]);
            from = place + 1;
        }
        cells[from - self.numerology.pilots()..].copy_from_slice(&row[from..self.offsets.len()]);
    }

    /// The positions of a symbol's data cells among the active subcarriers.
    pub fn data_places(&self, symbol: usize) -> impl Iterator<Item = usize> {
        let mut pilots = self.pilots(symbol).map(|(place, _)| place).peekable();
        (0..self.offsets.len()).filter(move |place| pilots.next_if_eq(place).is_none())
    }

    /// Puts active subcarriers into their FFT bins, and zeros into the rest.
    pub fn to_bins(&self, row: &[Complex32], bins: &mut [Complex32]) {
        let (below, above) = row.split_at(row.len() / 2);
        bins.fill(Complex32::ZERO);
        bins[1..=above.len()].copy_from_slice(above);
        bins[self.numerology.fft - below.len()..].copy_from_slice(below);
    }

    /// Appends the active subcarriers among `bins`.
    #[inline(always)]
    pub fn append_active(&self, bins: &[Complex32], rows: &mut Vec<Complex32>) {
        let half = self.numerology.active() / 2;
        rows.extend_from_slice(&bins[self.numerology.fft - half..]);
        rows.extend_from_slice(&bins[1..=half]);
    }

    /// Samples from the first training symbol's body to that of `row`. The training symbols are
    /// rows 0 and 1.
    pub fn time(&self, row: usize) -> usize {
        match row.checked_sub(TRAINING_SYMBOLS) {
            None => row * self.numerology.fft,
            Some(symbol) => self.numerology.fft + (symbol + 1) * self.numerology.symbol(),
        }
    }
}

/// Like [`Layout::gather`] for a row with these `pilots`, into a slice. It copies [`RUN`] entries at a time, so
/// both slices need [`RUN`] spare entries at the end.
#[inline(always)]
pub(super) fn gather_into<T: Copy>(pilots: &[usize], row: &[T], cells: &mut [T]) {
    cells[..RUN].copy_from_slice(&row[..RUN]);
    for (before, place) in pilots.iter().enumerate() {
        cells[place - before..][..RUN].copy_from_slice(&row[place + 1..][..RUN]);
    }
}

/// The FFT bins of each symbol's data cells. They repeat after the last symbol given.
pub(crate) fn data_bins(numerology: Numerology) -> Vec<Vec<usize>> {
    let layout = Layout::new(numerology);
    let bin = |&k: &f32| (k as isize).rem_euclid(numerology.fft as isize) as usize;
    let of_symbol = |symbol| layout.data_places(symbol).map(|a| bin(&layout.offsets[a])).collect();
    (0..numerology.active()).map(of_symbol).collect()
}

/// Random QPSK symbols of unit energy.
pub(super) fn qpsk(seed: u64, count: usize) -> Vec<Complex32> {
    let level = |bit: u8| FRAC_1_SQRT_2 * (1.0 - 2.0 * f32::from(bit));
    Rng::new(seed)
        .bytes(count)
        .into_iter()
        .map(|b| Complex32::new(level(b & 1), level(b >> 1 & 1)))
        .collect()
}
