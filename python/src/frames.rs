//! Bytes to samples and back.

use mynah::node::{self, Framing};
use mynah::phy::{self, Efficiency};
use mynah::{Complex32, ofdm};
use numpy::{IntoPyArray, PyArray1};
use pyo3::prelude::*;

use crate::calls::{abandonable, copied, in_pieces, interruptible, raise};
use crate::parts::{Array, Modem};

#[pyclass(frozen, module = "mynah._native")]
pub struct Numerology(pub ofdm::Numerology);

#[pymethods]
impl Numerology {
    #[new]
    fn new(subcarriers: usize, prefix: Option<usize>, data: Option<usize>) -> PyResult<Self> {
        ofdm::Numerology::new(subcarriers, prefix, data).map(Self).map_err(raise)
    }

    fn subcarriers(&self) -> Vec<i32> {
        self.0.subcarriers().collect()
    }
}

#[pyclass(frozen, module = "mynah._native")]
pub struct LeanNumerology(ofdm::LeanNumerology);

#[pymethods]
impl LeanNumerology {
    #[new]
    fn new(subcarriers: usize, prefix: Option<usize>, pilots: Option<usize>) -> PyResult<Self> {
        ofdm::LeanNumerology::new(Some(subcarriers), prefix, pilots).map(Self).map_err(raise)
    }
}

#[pyclass(frozen, module = "mynah._native")]
pub struct Scheme(pub phy::Scheme);

impl Scheme {
    fn framing(&self, payload: Option<usize>, back_off_db: f64, gap: usize) -> Framing {
        let mut framing = Framing::for_scheme(&self.0);
        framing.payload = payload.unwrap_or(framing.payload);
        (framing.back_off_db, framing.gap) = (back_off_db, gap);
        framing
    }
}

#[pymethods]
impl Scheme {
    /// With `lean` symbols, its frames are of version 3.
    #[new]
    fn new(
        py: Python<'_>,
        efficiency: Option<f64>,
        modem: Option<&Modem>,
        code: Option<String>,
        numerology: &Numerology,
        lean: Option<&LeanNumerology>,
    ) -> PyResult<Self> {
        let lean = lean.map(|lean| lean.0);
        let step = if lean.is_some() { Efficiency::lean } else { Efficiency::new };
        let efficiency = efficiency.map(step).transpose().map_err(raise)?;
        let (modem, numerology) = (modem.map(|modem| modem.0.clone()), numerology.0);
        abandonable(py, move |_| {
            let scheme = phy::Scheme::choose(efficiency, modem, code.as_deref(), numerology)?;
            lean.into_iter().try_fold(scheme, phy::Scheme::lean)
        })
        .map(Self)
    }

    fn version(&self) -> u8 {
        self.0.version()
    }

    /// The modem and the code of the best standard scheme of its efficiency.
    fn standard(&self) -> Option<(String, String)> {
        node::Counted::standard(&self.0)
    }

    fn noise_power(&self, back_off_db: f64, snr_db: f64) -> f64 {
        self.0.noise_power(back_off_db, snr_db)
    }

    fn transmit<'py>(
        &self,
        py: Python<'py>,
        data: &[u8],
        payload: Option<usize>,
        back_off_db: f64,
        gap: usize,
    ) -> PyResult<Array<'py, Complex32>> {
        let framing = self.framing(payload, back_off_db, gap);
        let data = copied(data)?;
        Ok(interruptible(py, |stop| node::transmit(data, &self.0, framing, stop))?.into_pyarray(py))
    }
}

/// Its arrays are made when they are asked for.
#[pyclass(frozen, module = "mynah._native")]
pub struct Frame(pub node::Frame);

#[pymethods]
impl Frame {
    fn payload(&self) -> &[u8] {
        &self.0.packet.payload
    }

    /// Its first sample, sender, sequence number, and place in its file.
    fn place(&self) -> (i64, u8, u32, Option<u64>) {
        (self.0.observation.start, self.0.packet.sender, self.0.packet.sequence, self.0.offset)
    }

    /// Es/N0 in dB, level in dBFS, carrier offset in cycles a sample, and clock offset in ppm.
    fn quality(&self) -> (f64, f64, f64, f64) {
        let quality = self.0.observation.quality;
        (quality.snr_db, quality.level_dbfs, quality.carrier_offset, quality.clock_ppm)
    }

    fn symbols<'py>(&self, py: Python<'py>) -> Array<'py, Complex32> {
        PyArray1::from_slice(py, &self.0.observation.symbols)
    }

    fn noise<'py>(&self, py: Python<'py>) -> Array<'py, f32> {
        PyArray1::from_slice(py, &self.0.observation.noise)
    }

    fn channel<'py>(&self, py: Python<'py>) -> Array<'py, Complex32> {
        PyArray1::from_slice(py, &self.0.observation.channel)
    }

    fn sent<'py>(&self, py: Python<'py>) -> Array<'py, Complex32> {
        py.detach(|| self.0.observation.sent()).into_pyarray(py)
    }

    fn bits<'py>(&self, py: Python<'py>) -> Array<'py, u8> {
        py.detach(|| self.0.observation.bits()).into_pyarray(py)
    }
}

#[pyclass(module = "mynah._native")]
pub struct Transmitter(node::StreamSender);

#[pymethods]
impl Transmitter {
    #[new]
    fn new(
        scheme: &Scheme,
        payload: Option<usize>,
        back_off_db: f64,
        gap: usize,
    ) -> PyResult<Self> {
        node::StreamSender::new(&scheme.0, scheme.framing(payload, back_off_db, gap))
            .map(Self)
            .map_err(raise)
    }

    fn push<'py>(&mut self, py: Python<'py>, data: &[u8]) -> PyResult<Array<'py, Complex32>> {
        let mut outcome = Ok(());
        let samples = in_pieces(py, data.chunks(1 << 16).chain([&[][..]]), 0, |piece, samples| {
            if outcome.is_ok() {
                outcome = self.0.push(piece, samples);
            }
        })?;
        outcome.map(|()| samples.into_pyarray(py)).map_err(raise)
    }

    /// With `ends`, it finishes the stream.
    fn flush<'py>(&mut self, py: Python<'py>, ends: bool) -> PyResult<Array<'py, Complex32>> {
        let mut samples = Vec::new();
        let outcome = py
            .detach(|| if ends { self.0.finish(&mut samples) } else { self.0.flush(&mut samples) });
        outcome.map(|()| samples.into_pyarray(py)).map_err(raise)
    }
}
