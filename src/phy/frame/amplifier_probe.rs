//! Bursts of known symbols, by which the far end hears what a sender's amplifier does.
//!
//! The probes of a round all have the same payload, so its distortion repeats and the noise does not.

use std::sync::{Arc, LazyLock};

use num_complex::Complex32;

use super::burst::{BARE_CELLS, SPARE_BITS};
use super::header::{Header, Kind, SEQUENCE_MASK};
use super::lean::Lean;
use crate::base::math::from_db;
use crate::base::rng::Rng;
use crate::ofdm::{CellMap, FILTER_TAIL, LeanNumerology, Numerology};
use crate::phy::Mapped;
use crate::waveform::Waveform;

/// Among the purposes of a training frame.
const PURPOSE: usize = 3;
const ROWS: usize = 32;
/// The prefix is long and the pilots many, so that an echo or a drifting phase does not pass for distortion.
const SYMBOLS: [usize; 3] = [512, 64, 24];
const SEED: u64 = 10;

/// Where a probe's cells lie.
pub(crate) struct ProbeGrid {
    pub numerology: LeanNumerology,
    map: CellMap,
    /// The row and the subcarrier's place of each cell.
    places: Vec<(usize, usize)>,
}

pub(crate) static PROBE_GRID: LazyLock<ProbeGrid> = LazyLock::new(|| {
    let shape =
        AmplifierProbe::default().header((0, 0), false).shape().expect("it is of version 3");
    let map = shape.map_of(0);
    ProbeGrid { numerology: shape.numerology, places: map.data_cells().collect(), map }
});

impl ProbeGrid {
    pub fn cells(&self) -> usize {
        self.places.len()
    }

    /// Which of so many equal `bands` each cell lies in.
    pub fn bands(&self, bands: usize) -> impl Iterator<Item = usize> {
        self.places.iter().map(move |(_, place)| place * bands / self.map.subcarriers())
    }

    /// For each cell, where the middle of its symbol's prefix lies in a burst of so many `samples`, and its subcarrier.
    pub fn windows(&self, samples: usize) -> Vec<(usize, i32)> {
        let (symbol, subcarriers) =
            (self.numerology.symbol(), Vec::from_iter(self.map.numerology().subcarriers()));
        let first = samples - FILTER_TAIL - (ROWS + 1) * symbol + self.numerology.prefix() / 2;
        self.places.iter().map(|&(row, place)| (first + row * symbol, subcarriers[place])).collect()
    }

    /// Takes from the cells' `gains` what a subcarrier or a symbol has in common, which is the room's doing or the
    /// oscillators'. Returns the mean gain.
    pub fn centre(&self, gains: &mut [Complex32]) -> Complex32 {
        let mean = gains.iter().sum::<Complex32>() / gains.len() as f32;
        for by_row in [false, true] {
            let common = self.means(gains, by_row);
            gains.iter_mut().zip(common).for_each(|(gain, common)| *gain -= common);
        }
        mean
    }

    /// For each cell, the mean of the `gains` on its subcarrier.
    #[cfg(all(feature = "radio", feature = "train"))]
    pub fn response(&self, gains: &[Complex32]) -> Vec<Complex32> {
        self.means(gains, false)
    }

    fn means(&self, gains: &[Complex32], by_row: bool) -> Vec<Complex32> {
        let key = |&(row, place): &(usize, usize)| if by_row { row } else { place };
        let mut sums = vec![(Complex32::ZERO, 0.0); self.map.subcarriers()];
        for (cell, gain) in self.places.iter().zip(gains) {
            let (sum, count) = &mut sums[key(cell)];
            (*sum, *count) = (*sum + gain, *count + 1.0);
        }
        sums.iter_mut().for_each(|(sum, count)| *sum /= *count);
        self.places.iter().map(|cell| sums[key(cell)].0).collect()
    }
}

/// What a probe's header says. docs/formats.md gives the fields that hold it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct AmplifierProbe {
    pub run: u16,
    pub round: u16,
    /// The receiver is to report on the round now.
    pub asks: bool,
    /// It has the long preamble and the most robust header.
    pub is_faint: bool,
}

impl AmplifierProbe {
    /// QPSK.
    pub fn symbols(round: u16) -> Vec<Complex32> {
        let bits = Rng::stream(SEED, round.into()).bits(2 * PROBE_GRID.cells());
        let level = |bit: u8| (1.0 - 2.0 * f32::from(bit)) * std::f32::consts::FRAC_1_SQRT_2;
        bits.as_chunks().0.iter().map(|&[i, q]| Complex32::new(level(i), level(q))).collect()
    }

    fn header(&self, (sender, sequence): (u8, u32), yields: bool) -> Header {
        let [fft, prefix, pilots] = SYMBOLS.map(Some);
        let numerology = LeanNumerology::new(fft, prefix, pilots).expect("a header can name these");
        Header {
            version: 3,
            kind: Kind::TRAINING,
            yields,
            long_preamble: self.is_faint,
            copies: if self.is_faint { 16 } else { 8 },
            sender,
            sequence: sequence & SEQUENCE_MASK,
            length: (ROWS * numerology.data() / BARE_CELLS) << SPARE_BITS | PURPOSE,
            modem: u32::from(self.run) << 16 | u32::from(self.round),
            code: self.asks.into(),
            lean: Some(Lean { numerology, codewords: 1, ..Lean::default() }),
            ..Header::default()
        }
    }

    /// With this sender and sequence number.
    pub fn frame(&self, identity: (u8, u32), yields: bool) -> Mapped {
        Mapped { header: self.header(identity, yields), symbols: Self::symbols(self.round) }
    }

    /// The samples of its burst.
    pub fn samples(&self) -> usize {
        self.header((0, 0), false).burst_samples(Numerology::default())
    }

    /// `None` for any other frame.
    pub fn of(header: &Header) -> Option<Self> {
        let Header { modem, code, long_preamble, .. } = *header;
        let probe = Self {
            run: (modem >> 16) as u16,
            round: modem as u16,
            asks: code == 1,
            is_faint: long_preamble,
        };
        let usual = probe.header((0, 0), false);
        (header.kind == usual.kind
            && header.length == usual.length
            && header.shape() == usual.shape())
        .then_some(probe)
    }
}

/// The probes that are to go out with one waveform.
#[derive(Clone, Debug)]
pub(crate) struct Round {
    pub probe: AmplifierProbe,
    pub repeats: usize,
    pub waveform: Arc<Waveform>,
    /// How much weaker than other frames they go into it, in dB.
    pub weaker_db: f64,
}

impl Round {
    /// What the probes' amplitude is multiplied by.
    pub fn gain(&self) -> f32 {
        from_db(-self.weaker_db / 2.0) as f32
    }

    /// The waveform that gives the same from probes that are not turned down.
    pub fn as_probed(&self) -> Waveform {
        Waveform {
            headroom_db: self.waveform.headroom_db + self.weaker_db,
            ..Waveform::clone(&self.waveform)
        }
    }

    /// The last two ask for the report, in case one is lost.
    pub fn probes(&self) -> impl ExactSizeIterator<Item = AmplifierProbe> + use<> {
        let Self { probe, repeats, .. } = *self;
        (0..repeats + 1).map(move |sent| AmplifierProbe { asks: sent + 1 >= repeats, ..probe })
    }
}
