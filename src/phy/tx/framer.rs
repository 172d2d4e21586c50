//! The sender's stage from symbols to samples: grid → hooks → OFDM → hooks → clamp.

use num_complex::Complex32;

use crate::base::error::Result;
use crate::base::math::from_db;
use crate::base::pool;
use crate::ofdm::{LeanModulator, Modulator, Numerology, ResourceGrid, clamp, clamped};
use crate::phy::frame::lean::Lean;
use crate::phy::{Burst, Header, Mapped, Scheme, Stage};
use crate::waveform::{CLIPPING_BACK_OFF_DB, FRAME_BACK_OFF_DB};

/// How far the mean power lies below full scale. OFDM passes 12 dB once in ten million samples.
pub const DEFAULT_BACK_OFF_DB: f64 = FRAME_BACK_OFF_DB;

type Hook<T> = Box<dyn FnMut(&mut T) + Send + Sync>;

/// Puts a frame's header, pilots and symbols on a grid, modulates that by OFDM behind a preamble, and clamps the
/// samples to full scale.
///
/// Version 3 frames wait until their burst is full, or until one comes that does not fit it: of another length or
/// scheme, or not the next in sequence. [`flush`](Stage::flush) sends those that wait.
pub struct Framer {
    numerology: Numerology,
    modulator: Modulator,
    lean: LeanModulator,
    /// The version 3 frames that wait for the rest of their burst.
    waiting: Vec<Mapped>,
    /// Whether the samples that the clamp limits are counted.
    clips: bool,
    /// The latest frame's symbols, header first, and its grid.
    cells: Vec<Complex32>,
    grid: ResourceGrid,
    grid_hooks: Vec<Hook<ResourceGrid>>,
    sample_hooks: Vec<Hook<[Complex32]>>,
}

impl Framer {
    /// A framer whose bursts have a mean power `back_off_db` below full scale.
    pub fn new(scheme: &Scheme, back_off_db: f64) -> Self {
        Self::for_numerology(scheme.numerology, back_off_db)
    }

    pub(crate) fn for_numerology(numerology: Numerology, back_off_db: f64) -> Self {
        let power = from_db(-back_off_db.max(0.0)) as f32;
        let modulator = Modulator::new(numerology, power);
        Self {
            numerology,
            lean: LeanModulator::new(power),
            waiting: Vec::new(),
            clips: back_off_db < CLIPPING_BACK_OFF_DB,
            cells: Vec::new(),
            grid: modulator.empty_grid(),
            modulator,
            grid_hooks: Vec::new(),
            sample_hooks: Vec::new(),
        }
    }

    /// Lets `hook` change each frame's grid before it is modulated, after any earlier hooks. What it does alike to
    /// all cells of a subcarrier is part of the channel to the receiver.
    ///
    /// The preamble is not on the grid. So turning all cells by 90° or more reads as a relay's mark, and a filter
    /// belongs in [`on_samples`](Self::on_samples), where it reaches the preamble too. In version 3 the grid is a
    /// whole burst's payload, without the header.
    #[must_use]
    pub fn on_grid(mut self, hook: impl FnMut(&mut ResourceGrid) + Send + Sync + 'static) -> Self {
        self.grid_hooks.push(Box::new(hook));
        Self { clips: true, ..self }
    }

    /// Lets `hook` change each burst's samples on each antenna, after any earlier hooks. The clamp comes after them all.
    #[must_use]
    pub fn on_samples(
        mut self,
        hook: impl FnMut(&mut [Complex32]) + Send + Sync + 'static,
    ) -> Self {
        self.sample_hooks.push(Box::new(hook));
        Self { clips: true, ..self }
    }

    /// The bursts that this `frame` completes, one straight behind the other.
    pub(in crate::phy) fn frame(&mut self, mut frame: Mapped) -> Option<Burst> {
        let is_next = |last: &&Mapped| last.header.is_followed_by(&frame.header);
        let earlier =
            if self.waiting.last().filter(is_next).is_some() { None } else { self.finish() };
        let Header { yields, closes, lean, .. } = &mut frame.header;
        let own = match lean {
            Some(lean) => {
                lean.index = self.waiting.len();
                let is_due = *yields || *closes || lean.index + 1 >= lean.codewords;
                self.waiting.push(frame);
                if is_due { self.finish() } else { None }
            }
            None => {
                let samples = self.modulate(&frame.header, &frame.symbols, true);
                pool::recycle(frame.symbols);
                Some(self.conclude([samples, Vec::new()], &frame.header, 1))
            }
        };
        earlier.into_iter().chain(own).reduce(Burst::joined)
    }

    /// The burst of the frames that wait, if any do.
    pub(in crate::phy) fn finish(&mut self) -> Option<Burst> {
        let (first, last) = (self.waiting.first()?.header, self.waiting.last()?.header);
        let (codewords, yields) = (self.waiting.len(), last.yields);
        // Of lanes, the weakest decides how robust the header must be.
        let robustness = |own: &&Mapped| (own.header.long_preamble, own.header.copies);
        let Header { long_preamble, copies, .. } =
            self.waiting.iter().max_by_key(robustness)?.header;
        let lean = Some(Lean { codewords, yields, ..first.lean? });
        let header = Header { lean, long_preamble, copies, yields, closes: last.closes, ..first };
        let opening = self.modulate(&header, &[], false);
        self.lean.map(header.shape()?, self.waiting.iter().map(|frame| &frame.symbols[..]));
        self.waiting.drain(..).for_each(|frame| pool::recycle(frame.symbols));
        self.grid_hooks.iter_mut().for_each(|hook| self.lean.with_grid(hook));
        let samples = self.lean.modulate(&opening);
        pool::recycle(opening);
        Some(self.conclude(samples, &header, codewords as u64))
    }

    /// The preamble, the header and any `symbols` in the framer's own numerology.
    fn modulate(
        &mut self,
        header: &Header,
        symbols: &[Complex32],
        is_hooked: bool,
    ) -> Vec<Complex32> {
        let (cells, total) = (&mut self.cells, header.total_symbols(self.numerology));
        header.write_cells(self.numerology, cells);
        cells.extend_from_slice(symbols);
        cells.resize(total * self.numerology.data, Complex32::ZERO);
        self.modulator.map(cells, total - header.symbols, &mut self.grid);
        self.grid_hooks.iter_mut().filter(|_| is_hooked).for_each(|hook| hook(&mut self.grid));
        self.modulator.modulate_grid(&self.grid, header.long_preamble)
    }

    fn conclude(
        &mut self,
        mut antennas: [Vec<Complex32>; 2],
        header: &Header,
        frames: u64,
    ) -> Burst {
        let mut clipped = 0;
        for samples in antennas.iter_mut().filter(|samples| !samples.is_empty()) {
            self.sample_hooks.iter_mut().for_each(|hook| hook(samples));
            // A hook's NaN would pass any clamp, and a radio would make full scale of it.
            if !(self.grid_hooks.is_empty() && self.sample_hooks.is_empty()) {
                samples.iter_mut().filter(|x| !x.is_finite()).for_each(|x| *x = Complex32::ZERO);
            }
            clamp(samples);
            clipped += if self.clips { clamped(samples) } else { 0 };
        }
        let [samples, second] = antennas;
        Burst {
            clipped,
            samples,
            second,
            frames,
            yields: header.yields,
            closes: header.closes,
            waveform: None,
        }
    }
}

impl Stage for Framer {
    type Input = Mapped;
    type Output = Burst;

    fn process(&mut self, frame: Mapped) -> Result<Option<Burst>> {
        Ok(self.frame(frame))
    }

    fn flush(&mut self) -> Result<Option<Burst>> {
        Ok(self.finish())
    }
}
