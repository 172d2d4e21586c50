//! The sender's stage from symbols to samples: grid → hooks → OFDM → hooks → clamp.

use num_complex::Complex32;

use crate::base::error::Result;
use crate::base::math::from_db;
use crate::base::pool;
use crate::ofdm::{Modulator, Numerology, ResourceGrid, clamp, clamped};
use crate::phy::{Burst, Mapped, Scheme, Stage};

/// How far the mean power lies below full scale. OFDM passes 12 dB once in ten million samples.
pub const DEFAULT_BACK_OFF_DB: f64 = 12.0;
/// With this back-off or more, under 1 peak in 2,800 is limited, 48 dB below the signal. Those are not counted.
const CLIPPING_BACK_OFF_DB: f64 = 9.0;

type Hook<T> = Box<dyn FnMut(&mut T) + Send + Sync>;

/// Puts a frame's header, pilots and symbols on a grid, modulates that by OFDM behind a preamble, and clamps the
/// samples to full scale.
pub struct Framer {
    numerology: Numerology,
    modulator: Modulator,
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
        let modulator = Modulator::new(numerology, from_db(-back_off_db.max(0.0)) as f32);
        Self {
            numerology,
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
    /// belongs in [`on_samples`](Self::on_samples), where it reaches the preamble too.
    #[must_use]
    pub fn on_grid(mut self, hook: impl FnMut(&mut ResourceGrid) + Send + Sync + 'static) -> Self {
        self.grid_hooks.push(Box::new(hook));
        Self { clips: true, ..self }
    }

    /// Lets `hook` change each burst's samples, after any earlier hooks. The clamp comes after them all.
    #[must_use]
    pub fn on_samples(
        mut self,
        hook: impl FnMut(&mut [Complex32]) + Send + Sync + 'static,
    ) -> Self {
        self.sample_hooks.push(Box::new(hook));
        Self { clips: true, ..self }
    }

    pub(super) fn frame(&mut self, Mapped { header, symbols }: Mapped) -> Burst {
        let (cells, total) = (&mut self.cells, header.total_symbols(self.numerology));
        header.write_cells(self.numerology, cells);
        cells.extend_from_slice(&symbols);
        cells.resize(total * self.numerology.data, Complex32::ZERO);
        pool::recycle(symbols);
        self.modulator.map(cells, total - header.symbols, &mut self.grid);
        self.grid_hooks.iter_mut().for_each(|hook| hook(&mut self.grid));
        let mut samples = self.modulator.modulate_grid(&self.grid, header.long_preamble);
        self.sample_hooks.iter_mut().for_each(|hook| hook(&mut samples));
        // A hook's NaN would pass any clamp, and a radio would make full scale of it.
        if !(self.grid_hooks.is_empty() && self.sample_hooks.is_empty()) {
            samples.iter_mut().filter(|x| !x.is_finite()).for_each(|x| *x = Complex32::ZERO);
        }
        clamp(&mut samples);
        Burst {
            clipped: if self.clips { clamped(&samples) } else { 0 },
            samples,
            yields: header.yields,
        }
    }
}

impl Stage for Framer {
    type Input = Mapped;
    type Output = Burst;

    fn process(&mut self, frame: Mapped) -> Result<Option<Burst>> {
        Ok(Some(self.frame(frame)))
    }
}
