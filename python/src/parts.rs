//! Modems, codes and channels.

use std::path::PathBuf;

use mynah::Complex32;
use mynah::channel::{self, Impairments};
use mynah::fec::{self, Algorithm, Decoder};
use mynah::model::{self, Demapping, Layer};
use numpy::{IntoPyArray, PyArray1, PyReadonlyArray1};
use pyo3::prelude::*;

use crate::calls::{raise, usage};

pub type Array<'py, T> = Bound<'py, PyArray1<T>>;

#[pyclass(frozen, module = "mynah._native")]
pub struct Modem(pub model::Modem);

pub fn demapping(name: &str) -> PyResult<Demapping> {
    match name {
        "compiled" => Ok(Demapping::Compiled),
        "network" => Ok(Demapping::Network),
        "exact" => Ok(Demapping::Exact),
        "max-log" => Ok(Demapping::MaxLog),
        "hard" => Ok(Demapping::Hard),
        _ => {
            Err(usage(format!("demapper = {name}: give compiled, network, exact, max-log or hard")))
        }
    }
}

#[pymethods]
impl Modem {
    #[staticmethod]
    fn open(name: &str) -> PyResult<Self> {
        model::Modem::open(name).map(Self).map_err(raise)
    }

    #[staticmethod]
    fn from_points(points: PyReadonlyArray1<Complex32>) -> PyResult<Self> {
        model::Modem::from_points(points.as_slice()?.to_vec()).map(Self).map_err(raise)
    }

    #[staticmethod]
    fn from_network(
        points: PyReadonlyArray1<Complex32>,
        layers: Vec<(Vec<f32>, Vec<f32>)>,
        snr_db: f64,
        code_rate: f64,
    ) -> PyResult<Self> {
        let layers: Vec<_> =
            layers.into_iter().map(|(weight, bias)| Layer::new(weight, bias)).collect();
        model::Modem::from_network(
            points.as_slice()?.to_vec(),
            &layers,
            snr_db,
            code_rate,
            "Python",
        )
        .map(Self)
        .map_err(raise)
    }

    /// A multi-rate model's file holds several codes, so it also takes the `length` of one.
    #[staticmethod]
    fn from_bytes(name: &str, bytes: &[u8], length: usize) -> PyResult<Self> {
        model::Modem::from_bytes(name, bytes)
            .and_then(|modem| modem.with_length(length))
            .map(Self)
            .map_err(raise)
    }

    fn to_bytes(&self) -> Option<Vec<u8>> {
        self.0.to_bytes()
    }

    fn save(&self, path: PathBuf) -> PyResult<()> {
        self.0.save(path).map_err(raise)
    }

    /// Its name, bits, length, and the efficiency that it is shaped for.
    fn facts(&self) -> (&str, usize, usize, Option<f64>) {
        (
            self.0.name(),
            self.0.bits(),
            self.0.length(),
            self.0.shaping().map(|(efficiency, _)| efficiency.bits()),
        )
    }

    fn points<'py>(&self, py: Python<'py>) -> Array<'py, Complex32> {
        PyArray1::from_slice(py, self.0.constellation().points())
    }

    fn probabilities<'py>(&self, py: Python<'py>) -> Array<'py, f32> {
        self.0.constellation().probabilities().into_pyarray(py)
    }

    fn layers(&self) -> Option<Vec<(Vec<f32>, Vec<f32>)>> {
        Some(self.0.layers()?.into_iter().map(|layer| (layer.weight, layer.bias)).collect())
    }

    fn with_demapper(&self, name: &str) -> PyResult<Self> {
        self.0.clone().with_demapping(demapping(name)?).map(Self).map_err(raise)
    }

    fn map<'py>(
        &self,
        py: Python<'py>,
        bits: PyReadonlyArray1<u8>,
    ) -> PyResult<Array<'py, Complex32>> {
        let bits = bits.as_slice()?;
        Ok(py.detach(|| self.0.constellation().map(bits)).into_pyarray(py))
    }

    fn demap<'py>(
        &self,
        py: Python<'py>,
        symbols: PyReadonlyArray1<Complex32>,
        noise: PyReadonlyArray1<f32>,
    ) -> PyResult<Array<'py, f32>> {
        let (symbols, noise) = (symbols.as_slice()?, noise.as_slice()?);
        if symbols.len() != noise.len() || symbols.len() % self.0.length() != 0 {
            return Err(usage(format!(
                "give whole codewords of {} symbols, and a variance for each",
                self.0.length()
            )));
        }
        Ok(py.detach(|| self.0.demap(symbols, noise)).into_pyarray(py))
    }
}

#[pyclass(frozen, module = "mynah._native")]
pub struct Code(fec::Code);

#[pymethods]
impl Code {
    #[new]
    fn new(py: Python<'_>, name: &str, label_bits: usize) -> PyResult<Self> {
        if !(1..=8).contains(&label_bits) {
            return Err(usage(format!("label_bits = {label_bits}: give a value from 1 to 8")));
        }
        py.detach(|| fec::Code::open(name))
            .map(|code| Self(code.with_label_bits(label_bits)))
            .map_err(raise)
    }

    /// n and k.
    fn size(&self) -> (usize, usize) {
        (self.0.coded_bits(), self.0.information_bits())
    }

    fn encode<'py>(&self, py: Python<'py>, bits: PyReadonlyArray1<u8>) -> PyResult<Array<'py, u8>> {
        let bits = bits.as_slice()?;
        Ok(py.detach(|| self.0.encode(bits)).into_pyarray(py))
    }

    fn decode<'py>(
        &self,
        py: Python<'py>,
        llrs: PyReadonlyArray1<f32>,
        iterations: usize,
    ) -> PyResult<Array<'py, u8>> {
        let (llrs, mut bits) = (llrs.as_slice()?, Vec::new());
        py.detach(|| Decoder::new(&self.0, Algorithm::Layered, iterations).decode(llrs, &mut bits));
        Ok(bits.into_pyarray(py))
    }
}

#[pyclass(module = "mynah._native")]
pub struct Channel(std::sync::Mutex<channel::Channel>);

#[pymethods]
impl Channel {
    #[new]
    fn new(name: &str, rate: f64, noise_power: f64, seed: u64) -> PyResult<Self> {
        let channel = Impairments::open(name)
            .and_then(|impairments| channel::Channel::new(impairments, rate, noise_power, seed));
        Ok(Self(channel.map_err(raise)?.into()))
    }

    fn process<'py>(
        &mut self,
        py: Python<'py>,
        samples: PyReadonlyArray1<Complex32>,
    ) -> PyResult<Array<'py, Complex32>> {
        let samples = samples.as_slice()?;
        let channel = self.0.get_mut().unwrap_or_else(std::sync::PoisonError::into_inner);
        Ok(py.detach(|| channel.process(samples)).into_pyarray(py))
    }
}
