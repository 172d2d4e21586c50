//! Reads a locked burst's header, with no more effort than it takes.

use num_complex::Complex32;

use crate::ofdm::{ArrayDemodulator, Cells, Detail, Lock, Numerology};
use crate::phy::frame::header::{self, Header, Unreadable};
use crate::phy::frame::lean::MOST_BLOCKS;

pub(super) struct HeaderReader {
    numerology: Numerology,
    pub demodulator: ArrayDemodulator,
    /// The header's cells in the last attempt.
    pub cells: Cells,
}

impl HeaderReader {
    pub fn new(numerology: Numerology) -> Self {
        Self { numerology, demodulator: ArrayDemodulator::new(numerology), cells: Cells::default() }
    }

    /// Takes the burst to have this many `copies` of its header. It tries the antenna `alone`, if one is
    /// named, and then both if there are two. Last it allows for a channel and noise that change.
    pub fn read(
        &mut self,
        both: [&[Complex32]; 2],
        alone: Option<usize>,
        lock: Lock,
        copies: usize,
    ) -> Result<Header, Unreadable> {
        let Self { numerology, demodulator, cells } = self;
        let shape = (header::symbols(*numerology, copies), false);
        let read =
            |cells: &Cells| Header::from_cells(&cells.symbols, &cells.noise, *numerology, copies);
        let alone =
            alone.map(|i| ([both[i], &[]], Lock { dc: [lock.dc, lock.second_dc][i], ..lock }));
        for (samples, lock) in
            alone.into_iter().chain((!both[1].is_empty()).then_some((both, lock)))
        {
            demodulator.demodulate(samples, lock, &[], shape, cells);
            match read(cells) {
                Err(Unreadable::Damaged) => {}
                outcome => return outcome,
            }
        }
        if demodulator.follow_changes(Detail::NoiseAndChannel, cells) {
            read(cells)
        } else {
            Err(Unreadable::Damaged)
        }
    }

    /// A `header` with the lanes that follow it, if those can be read.
    pub fn read_lanes(
        &mut self,
        both: [&[Complex32]; 2],
        lock: Lock,
        header: Header,
    ) -> Option<Header> {
        let Self { numerology, demodulator, cells } = self;
        let shape = (header.total_symbols(*numerology), false);
        demodulator.demodulate(both, lock, &[], shape, cells);
        let count = header.lean?.blocks();
        let each = cells.noise.len() / (1 + count);
        let read = |Cells { symbols, noise, .. }: &Cells| {
            let mut blocks = [0; MOST_BLOCKS];
            for (block, first) in blocks[..count].iter_mut().zip((each..).step_by(each)) {
                *block =
                    header::decode(&symbols[first..], &noise[first..], *numerology, header.copies)?;
            }
            Some(blocks)
        };
        let bits = read(cells).or_else(|| {
            demodulator.follow_changes(Detail::NoiseAndChannel, cells).then(|| read(cells))?
        });
        Some(header.with_lanes(&bits?[..count]))
    }
}
