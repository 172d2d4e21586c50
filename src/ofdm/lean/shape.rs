//! Where each codeword's cells lie on a burst's grid.

use std::ops::Range;

use super::loading::{LANES, Loading, QUARTERS};
use super::numerology::LeanNumerology;

/// The most samples in a payload. A receiver joins, and a relay forwards, within that time.
pub(crate) const LONGEST_BURST: usize = 1 << 18;
/// The rows of about this many samples make a bin, within which the channel is taken to be still.
const BIN_SAMPLES: usize = 2048;

/// A receiver takes two staggered streams about this many cells at a time, since its stretches overlap by a codeword.
const STAGGERED_CELLS: usize = 1 << 15;

/// Cells of one codeword that lie side by side.
pub(super) struct Run {
    pub row: usize,
    pub stream: usize,
    /// Among the active subcarriers.
    pub places: Range<usize>,
    /// Among the cells that were asked for.
    pub cells: Range<usize>,
}

/// A payload of codewords that each have the same number of cells. They fill each lane row after row, and take the
/// lanes in turn. Without loading there is one lane for each stream.
///
/// Two such streams are staggered by half a codeword. Each codeword then lies half beside the one before, which can be
/// cancelled, and half beside the next, so that all get the same share of the capacity (Foschini, 1996).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct LeanShape {
    pub numerology: LeanNumerology,
    pub cells: usize,
    pub codewords: usize,
    pub loading: Option<Loading>,
    /// It is sent from two antennas.
    pub is_paired: bool,
}

/// One lane's subcarriers.
pub(super) struct Lane {
    numerology: LeanNumerology,
    /// Whether it has each quarter of a slot. `None` if it has all of one `stream`.
    quarters: Option<[[bool; QUARTERS]; 2]>,
    stream: usize,
    width: usize,
    /// The mean energy of its cells.
    pub power: f32,
}

impl Lane {
    fn cells_in_row(&self, row: usize) -> usize {
        let Some(quarters) = &self.quarters else { return self.numerology.data() };
        let quarter = self.numerology.active() / QUARTERS;
        let taken = |k: usize| quarters.iter().filter(|own| own[k / quarter]).count();
        self.width - self.numerology.pilot_places(row).map(taken).sum::<usize>()
    }

    /// The row of one of its cells, and how many of its cells come before that one in the row.
    fn locate(&self, cell: usize) -> (usize, usize) {
        let spacing = self.numerology.spacing();
        let (rows, cells) = match self.quarters {
            None => (1, self.numerology.data()),
            Some(_) => (spacing, self.width * (spacing - 1)),
        };
        let (mut row, mut rest) = (1 + cell / cells * rows, cell % cells);
        while let Some(left) = rest.checked_sub(self.cells_in_row(row)) {
            (row, rest) = (row + 1, left);
        }
        (row, rest)
    }

    /// Its subcarriers in a `stream`, as stretches that lie side by side.
    pub fn spans(&self, stream: usize) -> impl Iterator<Item = Range<usize>> {
        let all = if stream == self.stream { &[true][..] } else { &[false] };
        let quarters = self.quarters.as_ref().map_or(all, |quarters| &quarters[stream]);
        let width = self.numerology.active() / quarters.len();
        let stretches = quarters.chunk_by(|a, b| a == b).scan(0, move |end, stretch| {
            let start = std::mem::replace(end, *end + stretch.len() * width);
            Some(stretch[0].then_some(start..*end))
        });
        stretches.flatten()
    }

    /// Shows `visit` the runs of some of its `cells`, as far as they lie before the row `end`.
    #[inline(always)]
    pub fn visit(&self, cells: Range<usize>, end: usize, mut visit: impl FnMut(Run)) {
        let (first_row, mut skipped) = self.locate(cells.start);
        let mut done = 0;
        let has_both = self.quarters.is_some_and(|own| own[1].contains(&true));
        let streams = self.stream..=self.stream.max(has_both.into());
        for (row, stream) in
            (first_row..end).flat_map(|row| streams.clone().map(move |own| (row, own)))
        {
            let mut pilots = self.numerology.pilot_places(row);
            let mut pilot = pilots.next().unwrap_or(usize::MAX);
            for span in self.spans(stream) {
                let mut from = span.start;
                while from < span.end {
                    while pilot < from {
                        pilot = pilots.next().unwrap_or(usize::MAX);
                    }
                    let to = pilot.min(span.end);
                    let passed = skipped.min(to - from);
                    let count = (to - from - passed).min(cells.len() - done);
                    if count > 0 {
                        let places = from + passed..from + passed + count;
                        visit(Run { row, stream, places, cells: done..done + count });
                    }
                    (skipped, done, from) = (skipped - passed, done + count, to + 1);
                }
            }
            if done == cells.len() {
                return;
            }
        }
    }
}

impl LeanShape {
    pub fn lanes(&self) -> usize {
        if self.loading.is_some() { LANES } else { self.antennas() }
    }

    /// Those that send it.
    pub fn antennas(&self) -> usize {
        1 + usize::from(self.is_paired)
    }

    /// Whether it has two streams that are not steered.
    pub fn is_staggered(&self) -> bool {
        self.is_paired && self.loading.is_none()
    }

    pub fn streams(&self) -> usize {
        self.loading.map_or(self.lanes(), |loading| loading.streams())
    }

    /// The stream of the codeword with this `index`. For a lane, that of its first slot.
    pub fn stream_of(&self, index: usize) -> usize {
        usize::from(self.lane(index).spans(0).next().is_none())
    }

    /// The lane that the codeword with this `index` lies in.
    pub(super) fn lane(&self, index: usize) -> Lane {
        let numerology = self.numerology;
        let Some(loading) = &self.loading else {
            let (stream, width) = (index % self.lanes(), numerology.active());
            return Lane { numerology, quarters: None, stream, width, power: 1.0 };
        };
        let own = index % LANES;
        let has = loading.lanes().map(|lane| lane == Some(own as u8));
        Lane {
            numerology,
            quarters: Some([0, 1].map(|stream| has.as_chunks().0[stream])),
            stream: 0,
            width: loading.slots_used() * numerology.active() / QUARTERS,
            power: loading.powers()[own],
        }
    }

    /// A codeword's cells among those of its lane.
    pub(super) fn cells_of(&self, index: usize) -> Range<usize> {
        let first = match self.is_staggered() {
            true => index * self.cells / 2,
            false => index / self.lanes() * self.cells,
        };
        first..first + self.cells
    }

    /// Shows `visit` the runs that no codeword has, as far as they lie before the row `end`. With each comes the index of
    /// the codeword that its lane would take next, or 1 for the start of a staggered stream.
    pub(super) fn visit_filler(&self, end: usize, mut visit: impl FnMut(usize, f32, Run)) {
        let later = (self.codewords..self.codewords + self.lanes())
            .map(|index| (index, self.cells_of(index).start..usize::MAX));
        let lead = self.is_staggered().then_some((1, 0..self.cells / 2));
        for (index, cells) in lead.into_iter().chain(later) {
            let lane = self.lane(index);
            lane.visit(cells, end, |run| visit(index, lane.power, run));
        }
    }

    /// Shows `visit` the runs of a codeword.
    #[inline(always)]
    pub(super) fn visit(&self, index: usize, visit: impl FnMut(Run)) {
        self.lane(index).visit(self.cells_of(index), usize::MAX, visit);
    }

    /// The rows that a codeword has cells in.
    pub fn rows_of(&self, index: usize) -> Range<usize> {
        let (lane, cells) = (self.lane(index), self.cells_of(index));
        lane.locate(cells.start).0..lane.locate(cells.end - 1).0 + 1
    }

    /// The number of rows, with the training symbol.
    pub fn rows(&self) -> usize {
        let last = self.codewords.saturating_sub(self.lanes())..self.codewords;
        last.map(|index| self.rows_of(index).end).max().unwrap_or(1)
    }

    pub fn samples(&self) -> usize {
        self.rows() * self.numerology.symbol()
    }

    /// The bin that a row belongs to. The training symbol has the first to itself.
    #[inline(always)]
    pub(super) fn bin_of(&self, row: usize) -> usize {
        row.div_ceil(BIN_SAMPLES / self.numerology.fft())
    }

    /// The rows that a receiver works on for a codeword: the whole bins that it and those beside it lie in. If it
    /// is staggered, those of the next codeword are among them.
    pub fn stretch_of(&self, index: usize) -> Range<usize> {
        let count = match self.is_staggered() {
            true => (2 * STAGGERED_CELLS / self.cells).clamp(1, self.codewords),
            false => self.lanes(),
        };
        let first = index / count * count;
        let last = first + count - usize::from(!self.is_staggered());
        let each = (first..=last).map(|index| self.rows_of(index));
        let (start, end) =
            each.fold((usize::MAX, 0), |all, rows| (all.0.min(rows.start), all.1.max(rows.end)));
        let step = BIN_SAMPLES / self.numerology.fft();
        let start = if first == 0 { 0 } else { 1 + (self.bin_of(start) - 1) * step };
        start..(1 + self.bin_of(end - 1) * step).min(self.rows())
    }
}
