//! The resource grid, where bits and codes meet samples: antenna × OFDM symbol × subcarrier.

use std::ops::{Index, IndexMut};
use std::sync::Arc;

use num_complex::Complex32;

use super::Numerology;
use super::layout::{Layout, TRAINING_SYMBOLS};

/// What a cell holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum CellKind {
    /// A known value in a training symbol: the first two, or in version 3 the first.
    Training,
    /// A known value among the header's or the payload's cells.
    Pilot,
    /// One of the header's QPSK symbols.
    Header,
    /// One of the payload's symbols.
    Data,
    /// In version 3, anything else: another codeword's symbol, filler, or nothing in a band that is left out.
    Other,
}

/// The size of one frame's grid, and what each of its cells holds.
///
/// Symbols count from the first training symbol. Subcarriers count from the lowest in use, and
/// [`Numerology::subcarriers`] gives their distances from the carrier.
///
/// In version 3 the grid is the payload's alone. A receiver's has the training symbol and the symbols about one
/// codeword, so [`time`](Self::time) may leap after the first.
#[derive(Clone, Debug)]
pub struct CellMap(Cells);

#[derive(Clone, Debug)]
enum Cells {
    /// Two training symbols, the header, and the payload from `first_data` up to the number of `symbols`.
    Laid {
        layout: Arc<Layout>,
        first_data: usize,
        symbols: usize,
    },
    Listed(Arc<Listed>),
}

#[derive(Debug)]
struct Listed {
    numerology: Numerology,
    times: Vec<usize>,
    /// Row after row: what each cell holds, and its value if that is known.
    kinds: Vec<CellKind>,
    known: Vec<Complex32>,
    data: Vec<(usize, usize)>,
}

impl CellMap {
    /// For a frame of that many OFDM symbols of `header` and of `payload`.
    pub(super) fn new(layout: Arc<Layout>, header: usize, payload: usize) -> Self {
        let first_data = TRAINING_SYMBOLS + header;
        Self(Cells::Laid { layout, first_data, symbols: first_data + payload })
    }

    /// For symbols at these `times`, with each cell's kind and known value, and then the `data` cells in order.
    pub(super) fn listed(
        [fft, prefix]: [usize; 2],
        times: Vec<usize>,
        (mut kinds, known): (Vec<CellKind>, Vec<Complex32>),
        data: Vec<(usize, usize)>,
    ) -> Self {
        let width = kinds.len() / times.len();
        data.iter().for_each(|(symbol, place)| kinds[symbol * width + place] = CellKind::Data);
        // A numerology counts a sixteenth of its FFT as pilots. Only the total matters to a grid.
        let numerology = Numerology { fft, prefix, data: width - fft / 16 };
        Self(Cells::Listed(Arc::new(Listed { numerology, times, kinds, known, data })))
    }

    /// The sizes of its OFDM symbols.
    pub fn numerology(&self) -> Numerology {
        match &self.0 {
            Cells::Laid { layout, .. } => layout.numerology,
            Cells::Listed(listed) => listed.numerology,
        }
    }

    /// The size of their FFT, so that its subcarriers lie that share of the sample rate apart.
    pub fn fft(&self) -> usize {
        self.numerology().fft
    }

    /// The number of OFDM symbols, training and header included.
    pub fn symbols(&self) -> usize {
        match &self.0 {
            Cells::Laid { symbols, .. } => *symbols,
            Cells::Listed(listed) => listed.times.len(),
        }
    }

    /// The number of subcarriers in use.
    pub fn subcarriers(&self) -> usize {
        self.numerology().active()
    }

    /// The samples from the first symbol to this one, for a channel that changes in time.
    pub fn time(&self, symbol: usize) -> usize {
        match &self.0 {
            Cells::Laid { layout, .. } => layout.time(symbol),
            Cells::Listed(listed) => listed.times[symbol],
        }
    }

    /// What a cell holds.
    pub fn kind(&self, symbol: usize, subcarrier: usize) -> CellKind {
        match &self.0 {
            Cells::Laid { layout, first_data, .. } => match symbol.checked_sub(TRAINING_SYMBOLS) {
                None => CellKind::Training,
                Some(own) if layout.pilot_places(own).contains(&subcarrier) => CellKind::Pilot,
                Some(_) if symbol < *first_data => CellKind::Header,
                Some(_) => CellKind::Data,
            },
            Cells::Listed(listed) => listed.kinds[symbol * self.subcarriers() + subcarrier],
        }
    }

    /// The symbol and subcarrier of each of the payload's cells, in the order of sending.
    pub fn data_cells(&self) -> impl Iterator<Item = (usize, usize)> {
        let (laid, listed) = match &self.0 {
            Cells::Laid { layout, first_data, symbols } => {
                (Some((layout, *first_data..*symbols)), &[][..])
            }
            Cells::Listed(listed) => (None, &listed.data[..]),
        };
        let laid = laid.into_iter().flat_map(|(layout, symbols)| {
            symbols.flat_map(|symbol| {
                layout.data_places(symbol - TRAINING_SYMBOLS).map(move |place| (symbol, place))
            })
        });
        laid.chain(listed.iter().copied())
    }
}

/// What a receiver knows of the value that was sent in a cell.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Belief {
    /// Its expected value.
    pub mean: Complex32,
    /// 0 for a cell that is known, and 1 for a data cell of which nothing is.
    pub variance: f32,
}

impl Default for Belief {
    fn default() -> Self {
        Self { mean: Complex32::ZERO, variance: 1.0 }
    }
}

/// The channel in one cell: what is heard there is `gain` times what was sent, plus noise.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Gain {
    /// The channel's complex gain.
    pub gain: Complex32,
    /// The variance of the noise, with that of the gain's error.
    pub noise: f32,
}

/// One value for each antenna, OFDM symbol and subcarrier of a frame. Index it by those three.
///
/// A sender's cells have unit mean energy. A receiver's are corrected for timing, carrier offset and IQ
/// imbalance, and hold the channel and the phase noise; their mean power is the frame's level.
#[derive(Clone, Debug)]
pub struct ResourceGrid<T = Complex32> {
    map: CellMap,
    antennas: usize,
    cells: Vec<T>,
}

impl<T: Clone + Default> ResourceGrid<T> {
    /// A grid of default values, which for symbols are zeros.
    pub fn new(map: CellMap, antennas: usize) -> Self {
        Self {
            cells: vec![T::default(); antennas * map.symbols() * map.subcarriers()],
            map,
            antennas,
        }
    }
}

impl<T> ResourceGrid<T> {
    /// With these `cells`, antenna after antenna and row after row.
    pub(super) fn of_cells(map: CellMap, antennas: usize, cells: Vec<T>) -> Self {
        Self { map, antennas, cells }
    }

    pub(super) fn into_cells(self) -> Vec<T> {
        self.cells
    }

    /// All its cells: antenna after antenna, and row after row.
    pub fn cells(&self) -> &[T] {
        &self.cells
    }

    /// Like [`cells`](Self::cells), for writing.
    pub fn cells_mut(&mut self) -> &mut [T] {
        &mut self.cells
    }

    /// Its size in time and frequency, and what each cell holds.
    pub fn map(&self) -> &CellMap {
        &self.map
    }

    /// The number of antennas.
    pub fn antennas(&self) -> usize {
        self.antennas
    }

    fn start(&self, antenna: usize, symbol: usize) -> usize {
        assert!(
            antenna < self.antennas && symbol < self.map.symbols(),
            "the cell is outside the grid"
        );
        (antenna * self.map.symbols() + symbol) * self.map.subcarriers()
    }

    /// The subcarriers of one symbol on one antenna.
    ///
    /// # Panics
    /// If the grid has no such antenna or symbol.
    pub fn row(&self, antenna: usize, symbol: usize) -> &[T] {
        &self.cells[self.start(antenna, symbol)..][..self.map.subcarriers()]
    }

    /// Like [`row`](Self::row), for writing.
    pub fn row_mut(&mut self, antenna: usize, symbol: usize) -> &mut [T] {
        let start = self.start(antenna, symbol);
        &mut self.cells[start..][..self.map.subcarriers()]
    }
}

impl<T> Index<(usize, usize, usize)> for ResourceGrid<T> {
    type Output = T;

    fn index(&self, (antenna, symbol, subcarrier): (usize, usize, usize)) -> &T {
        &self.row(antenna, symbol)[subcarrier]
    }
}

impl<T> IndexMut<(usize, usize, usize)> for ResourceGrid<T> {
    fn index_mut(&mut self, (antenna, symbol, subcarrier): (usize, usize, usize)) -> &mut T {
        &mut self.row_mut(antenna, symbol)[subcarrier]
    }
}

impl ResourceGrid {
    /// The values that are sent in a `map`'s training and pilot cells, and zeros in the others.
    pub fn of_known_cells(map: &CellMap) -> Self {
        let mut sent = Self::new(map.clone(), 1);
        sent.fill(map.clone(), &[]);
        sent
    }

    /// Makes it a sender's grid of one antenna, in the memory that it has. `cells` are those of the header and then
    /// of the payload, and zeros take the place of any that are missing.
    pub(super) fn fill(&mut self, map: CellMap, cells: &[Complex32]) {
        let layout = match &map.0 {
            Cells::Laid { layout, .. } => layout,
            Cells::Listed(listed) => {
                return *self = Self::of_cells(map.clone(), 1, listed.known.clone());
            }
        };
        let (width, data) = (map.subcarriers(), map.numerology().data);
        self.cells.resize(map.symbols() * width, Complex32::ZERO);
        let (training, rows) = self.cells.split_at_mut(TRAINING_SYMBOLS * width);
        training.chunks_mut(width).for_each(|row| row.copy_from_slice(&layout.training));
        let mut given = cells.chunks_exact(data);
        for (symbol, row) in rows.chunks_mut(width).enumerate() {
            match given.next() {
                Some(cells) => layout.scatter(symbol, cells, row),
                None => {
                    row.fill(Complex32::ZERO);
                    layout.pilots(symbol).for_each(|(place, value)| row[place] = value);
                }
            }
        }
        (self.map, self.antennas) = (map, 1);
    }
}

impl ResourceGrid<Belief> {
    /// What is known of a frame once its `header` has been read, which gives that one's cells.
    pub(crate) fn known(map: &CellMap, header: &[Complex32]) -> Self {
        let mut sent = ResourceGrid::new(map.clone(), 1);
        sent.fill(map.clone(), header);
        let belief =
            |mean: Complex32| Belief { mean, variance: f32::from(mean == Complex32::ZERO) };
        Self { cells: sent.cells.into_iter().map(belief).collect(), map: sent.map, antennas: 1 }
    }
}
