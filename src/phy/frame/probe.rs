//! Frames of bare symbols, with no code and no CRC, for training over the air.

use num_complex::Complex32;

use super::burst::{BARE_CELLS, SPARE_BITS};
use super::header::{Header, Kind, SEQUENCE_MASK, header_copies};
use super::lean::Lean;
use super::placement::symbols_for;
use crate::modem::Constellation;
use crate::ofdm::{LeanNumerology, Numerology};
use crate::phy::{Equalized, Mapped};

/// The step in which a header gives a perturbation's variance.
const VARIANCE_STEP: f32 = 1e-4;
/// The copies of a version 3 header. They hold at the lowest SNR that a shaped model is trained at.
const LEAN_COPIES: usize = 8;

/// What a training frame is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Purpose {
    Train,
    /// Judging: it carries the starting model's points, or the trained ones.
    JudgeStart,
    JudgeResult,
}

const PURPOSES: [Purpose; 3] = [Purpose::Train, Purpose::JudgeStart, Purpose::JudgeResult];

/// What a training frame's header says. docs/formats.md gives the fields that hold it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Probe {
    /// Of the run, and of the mapper within it.
    pub run: u16,
    pub version: u16,
    /// 24 bits. With the run's seed it gives the frame's bits.
    pub number: u32,
    pub purpose: Purpose,
    perturbation: u16,
}

impl Probe {
    /// The variance is rounded to what a header can say.
    pub fn new(run: u16, version: u16, number: u32, purpose: Purpose, variance: f32) -> Self {
        Self {
            run,
            version,
            number: number & SEQUENCE_MASK,
            purpose,
            perturbation: (variance / VARIANCE_STEP).round() as u16,
        }
    }

    /// The variance of the perturbation on its symbols; 0 for none.
    pub fn variance(&self) -> f32 {
        (f32::from(self.perturbation) * VARIANCE_STEP).min(0.5)
    }

    /// A frame of `symbols` from `words`, with a header as robust as for that code rate.
    pub fn frame(
        &self,
        symbols: Vec<Complex32>,
        (words, code_rate): (&Constellation, f64),
        yields: bool,
        numerology: Numerology,
    ) -> Mapped {
        let copies = header_copies(words.efficiency() * code_rate);
        let header = Header {
            version: 1,
            kind: Kind::TRAINING,
            yields,
            blind: words.is_blind(),
            long_preamble: false,
            copies,
            sender: self.run as u8,
            sequence: self.number,
            length: self.purpose as usize,
            symbols: symbols_for(words, symbols.len() / words.length(), numerology, copies),
            modem: u32::from(self.run) << 16 | u32::from(self.version),
            code: self.perturbation,
            ..Header::default()
        };
        Mapped::placing(header, symbols, words.length(), numerology)
    }

    /// The same as a burst of version 3, in symbols of that `numerology`.
    pub fn lean_frame(&self, mut symbols: Vec<Complex32>, numerology: LeanNumerology) -> Mapped {
        let units = symbols.len().div_ceil(BARE_CELLS);
        symbols.extend_from_within(..(BARE_CELLS * units - symbols.len()).min(symbols.len()));
        let header = Header {
            version: 3,
            kind: Kind::TRAINING,
            copies: LEAN_COPIES,
            sender: self.run as u8,
            sequence: self.number,
            length: units << SPARE_BITS | self.purpose as usize,
            modem: u32::from(self.run) << 16 | u32::from(self.version),
            code: self.perturbation,
            lean: Some(Lean { numerology, codewords: 1, ..Lean::default() }),
            ..Header::default()
        };
        Mapped { header, symbols }
    }

    /// A frame whose payload is room for at least this number of a user's own `samples`, and the size of that room.
    pub fn room_for(
        &self,
        samples: usize,
        yields: bool,
        numerology: Numerology,
    ) -> (Mapped, usize) {
        let symbols = samples.div_ceil(numerology.symbol());
        let header = Header {
            version: 1,
            kind: Kind::SAMPLES,
            yields,
            copies: LEAN_COPIES,
            sender: self.run as u8,
            sequence: self.number,
            symbols,
            modem: u32::from(self.run) << 16,
            ..Header::default()
        };
        (Mapped { header, symbols: Vec::new() }, symbols * numerology.symbol())
    }

    /// `None` for any other kind of frame.
    pub fn of(frame: &Equalized) -> Option<Self> {
        let Header { kind, sequence, length, modem, code, lean, .. } = frame.header;
        let purpose = if lean.is_some() { length % (1 << SPARE_BITS) } else { length };
        let purpose = *PURPOSES.get(purpose).filter(|_| kind == Kind::TRAINING)?;
        Some(Self {
            run: (modem >> 16) as u16,
            version: modem as u16,
            number: sequence,
            purpose,
            perturbation: code,
        })
    }
}
