//! A frame's grid.

use std::sync::{Arc, Mutex, PoisonError};

use mynah::ofdm::ResourceGrid;
use mynah::phy::{Decoder, FrameGrid, Packet};
use mynah::{Complex32, node};
use numpy::{IntoPyArray, PyArray1, PyReadonlyArray1};
use pyo3::prelude::*;

use crate::calls::{copied, raise};
use crate::parts::{Array, Modem};

enum Holder {
    Alone(ResourceGrid),
    Of(Arc<FrameGrid>),
}

/// Its arrays are flat, and are made when they are asked for.
#[pyclass(frozen, module = "mynah._native")]
pub struct Cells(Holder);

impl Cells {
    pub fn of(grid: &ResourceGrid) -> Self {
        Self(Holder::Alone(grid.clone()))
    }

    fn grid(&self) -> &ResourceGrid {
        match &self.0 {
            Holder::Alone(grid) => grid,
            Holder::Of(frame) => &frame.cells,
        }
    }
}

#[pymethods]
impl Cells {
    /// Antennas, symbols, subcarriers, and the size of the FFT.
    fn sizes(&self) -> (usize, usize, usize, usize) {
        let map = self.grid().map();
        (self.grid().antennas(), map.symbols(), map.subcarriers(), map.fft())
    }

    fn cells<'py>(&self, py: Python<'py>) -> Array<'py, Complex32> {
        PyArray1::from_slice(py, self.grid().cells())
    }

    fn known<'py>(&self, py: Python<'py>) -> Array<'py, Complex32> {
        PyArray1::from_slice(py, ResourceGrid::of_known_cells(self.grid().map()).cells())
    }

    fn is_data<'py>(&self, py: Python<'py>) -> Array<'py, bool> {
        let (map, width) = (self.grid().map(), self.grid().map().subcarriers());
        let mut mask = vec![false; map.symbols() * width];
        map.data_cells().for_each(|(symbol, place)| mask[symbol * width + place] = true);
        mask.into_pyarray(py)
    }

    fn times(&self) -> Vec<usize> {
        let map = self.grid().map();
        (0..map.symbols()).map(|symbol| map.time(symbol)).collect()
    }
}

/// The grids of one call share a decoder, which keeps their codes.
pub type SharedDecoder = Arc<Mutex<Decoder>>;

#[pyclass(frozen, module = "mynah._native")]
pub struct Grid {
    frame: Arc<FrameGrid>,
    decoder: SharedDecoder,
}

impl Grid {
    pub fn new(frame: FrameGrid, decoder: &SharedDecoder) -> Self {
        Self { frame: Arc::new(frame), decoder: decoder.clone() }
    }

    fn decode(
        &self,
        py: Python<'_>,
        work: impl FnOnce(&mut Decoder) -> mynah::Result<Option<Packet>> + Send,
    ) -> PyResult<Option<Vec<u8>>> {
        let packet =
            py.detach(|| work(&mut self.decoder.lock().unwrap_or_else(PoisonError::into_inner)));
        Ok(packet.map_err(raise)?.map(|packet| node::contents(&packet).1.to_vec()))
    }
}

#[pymethods]
impl Grid {
    fn cells(&self) -> Cells {
        Cells(Holder::Of(self.frame.clone()))
    }

    /// Its bytes' place in their file, and the bytes, if it passed.
    fn contents(&self) -> Option<(Option<u64>, &[u8])> {
        self.frame.packet.as_ref().map(node::contents)
    }

    /// Its first sample, sender, sequence number, and whether it came through a relay.
    fn place(&self) -> (i64, u8, u32, bool) {
        let (sender, sequence) = self.frame.numbers();
        (self.frame.start, sender, sequence, self.frame.is_relayed())
    }

    /// Its stream, and the number of those in its burst.
    fn stream(&self) -> (usize, usize) {
        self.frame.stream()
    }

    /// As for a `Frame`.
    fn quality(&self) -> (f64, f64, f64, f64) {
        let quality = self.frame.equalized.quality;
        (quality.snr_db, quality.level_dbfs, quality.carrier_offset, quality.clock_ppm)
    }

    fn modem(&self) -> Option<Modem> {
        self.frame.modem.clone().map(Modem)
    }

    fn symbols<'py>(&self, py: Python<'py>) -> Array<'py, Complex32> {
        PyArray1::from_slice(py, &self.frame.equalized.symbols)
    }

    fn noise<'py>(&self, py: Python<'py>) -> Array<'py, f32> {
        PyArray1::from_slice(py, &self.frame.equalized.noise)
    }

    fn labels<'py>(&self, py: Python<'py>) -> Option<(Array<'py, u8>, Array<'py, Complex32>)> {
        let (bits, sent) = py.detach(|| self.frame.labels())?;
        Some((bits.into_pyarray(py), sent.into_pyarray(py)))
    }

    fn decode_symbols(
        &self,
        py: Python<'_>,
        symbols: PyReadonlyArray1<Complex32>,
        noise: PyReadonlyArray1<f32>,
    ) -> PyResult<Option<Vec<u8>>> {
        let (symbols, noise) = (copied(symbols.as_slice()?)?, copied(noise.as_slice()?)?);
        self.decode(py, |decoder| self.frame.decode_symbols(symbols, noise, decoder))
    }

    fn decode_llrs(
        &self,
        py: Python<'_>,
        llrs: PyReadonlyArray1<f32>,
    ) -> PyResult<Option<Vec<u8>>> {
        let llrs = copied(llrs.as_slice()?)?;
        self.decode(py, |decoder| self.frame.decode_llrs(llrs, decoder))
    }
}
