//! Modems, codes and channels.

use std::path::PathBuf;
use std::sync::{Mutex, PoisonError};

use mynah::Complex32;
use mynah::channel::{self, Impairments};
use mynah::fec::{self, Algorithm, Decoder};
use mynah::learn::{AmplitudeShapingConfig, shape_amplitudes};
use mynah::model::{self, Demapping, Layer};
use mynah::phy::Efficiency;
use numpy::{IntoPyArray, PyArray1, PyReadonlyArray1};
use pyo3::prelude::*;

use crate::calls::{abandonable, copied, in_pieces, raise, room_for, usage};

pub type Array<'py, T> = Bound<'py, PyArray1<T>>;

/// The bits or samples that are worked on at once, near enough.
const PIECE: usize = 1 << 15;
/// The labels that are demapped at once. A demapper's network may take a millisecond for each.
const PIECE_LABELS: usize = 1 << 8;
/// A decoder takes up to this many codewords side by side.
const PIECE_CODEWORDS: usize = 32;
/// The symbol and the noise variance that stand for a lost one, beside the others of a block modem's label.
const LOST: (Complex32, f32) = (Complex32::ZERO, 1e6);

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
    fn open(py: Python<'_>, name: String) -> PyResult<Self> {
        abandonable(py, move |_| model::Modem::open(&name)).map(Self)
    }

    #[staticmethod]
    fn from_points(points: PyReadonlyArray1<Complex32>) -> PyResult<Self> {
        model::Modem::from_points(copied(points.as_slice()?)?).map(Self).map_err(raise)
    }

    #[staticmethod]
    fn from_network(
        py: Python<'_>,
        points: PyReadonlyArray1<Complex32>,
        layers: Vec<(PyReadonlyArray1<f32>, PyReadonlyArray1<f32>)>,
        snr_db: f64,
        code_rate: f64,
    ) -> PyResult<Self> {
        let points = copied(points.as_slice()?)?;
        let layer = |(weight, bias): &(PyReadonlyArray1<f32>, PyReadonlyArray1<f32>)| {
            Ok(Layer::new(copied(weight.as_slice()?)?, copied(bias.as_slice()?)?))
        };
        let layers = layers.iter().map(layer).collect::<PyResult<Vec<_>>>()?;
        let make =
            move |_: &_| model::Modem::from_network(points, &layers, snr_db, code_rate, "Python");
        abandonable(py, make).map(Self)
    }

    #[staticmethod]
    fn from_shaping(
        py: Python<'_>,
        amplitudes: Vec<f64>,
        probabilities: Vec<f64>,
        efficiency: f64,
        is_lean: bool,
    ) -> PyResult<Self> {
        let step = if is_lean { Efficiency::lean } else { Efficiency::new };
        let config = AmplitudeShapingConfig::new(step(efficiency).map_err(raise)?);
        abandonable(py, move |_| shape_amplitudes(&config, &amplitudes, &probabilities, "Python"))
            .map(Self)
    }

    /// A multi-rate model's file holds several codes, so it also takes the `length` of one.
    #[staticmethod]
    fn from_bytes(py: Python<'_>, name: String, bytes: &[u8], length: usize) -> PyResult<Self> {
        let bytes = copied(bytes)?;
        abandonable(py, move |_| model::Modem::from_bytes(&name, &bytes)?.with_length(length))
            .map(Self)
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

    fn with_demapper(&self, py: Python<'_>, name: &str) -> PyResult<Self> {
        let (modem, demapping) = (self.0.clone(), demapping(name)?);
        abandonable(py, move |_| modem.with_demapping(demapping)).map(Self)
    }

    fn map<'py>(
        &self,
        py: Python<'py>,
        bits: PyReadonlyArray1<u8>,
    ) -> PyResult<Array<'py, Complex32>> {
        let bits = bits.as_slice()?;
        let (width, length) = (self.0.bits(), self.0.length());
        let (pieces, count) = (bits.chunks(PIECE / length * width), bits.len() / width * length);
        let map = |bits, symbols: &mut Vec<_>| symbols.extend(self.0.constellation().map(bits));
        Ok(in_pieces(py, pieces, count, map)?.into_pyarray(py))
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
        let mut llrs = room_for(symbols.len() / self.0.length() * self.0.bits())?;
        let (modem, symbols, noise) = (self.0.clone(), copied(symbols)?, copied(noise)?);
        let llrs = abandonable(py, move |stop| {
            let piece = PIECE_LABELS * modem.length();
            let pieces = symbols.chunks(piece).zip(noise.chunks(piece));
            for (symbols, noise) in pieces.take_while(|_| !stop.requested()) {
                llrs.extend(demap_or_erase(&modem, symbols, noise));
            }
            Ok(llrs)
        });
        Ok(llrs?.into_pyarray(py))
    }
}

/// The LLRs of whole labels. A symbol that is not finite, or whose noise is not, tells nothing.
fn demap_or_erase(modem: &model::Modem, symbols: &[Complex32], noise: &[f32]) -> Vec<f32> {
    // The square is what the demappers work with, so it must not overflow either.
    let is_lost = |(y, n0): (&Complex32, &f32)| !(y.norm_sqr() + n0).is_finite();
    let lost: Vec<_> = symbols.iter().zip(noise).map(is_lost).collect();
    let mut llrs = if lost.contains(&true) {
        let kept = |i: usize| if lost[i] { LOST } else { (symbols[i], noise[i]) };
        let (symbols, noise): (Vec<_>, Vec<_>) = (0..lost.len()).map(kept).unzip();
        modem.demap(&symbols, &noise)
    } else {
        modem.demap(symbols, noise)
    };
    for (llrs, lost) in llrs.chunks_mut(modem.bits()).zip(lost.chunks(modem.length())) {
        if !lost.contains(&false) || llrs.iter().any(|llr| llr.is_nan()) {
            llrs.fill(0.0);
        }
    }
    llrs
}

#[pyclass(frozen, module = "mynah._native")]
pub struct Code(pub fec::Code);

#[pymethods]
impl Code {
    #[new]
    fn new(py: Python<'_>, name: String, label_bits: usize) -> PyResult<Self> {
        if !(1..=8).contains(&label_bits) {
            return Err(usage(format!("label_bits = {label_bits}: give a value from 1 to 8")));
        }
        abandonable(py, move |_| Ok(fec::Code::open(&name)?.with_label_bits(label_bits))).map(Self)
    }

    /// n and k.
    fn size(&self) -> (usize, usize) {
        (self.0.coded_bits(), self.0.information_bits())
    }

    fn encode<'py>(&self, py: Python<'py>, bits: PyReadonlyArray1<u8>) -> PyResult<Array<'py, u8>> {
        let bits = bits.as_slice()?;
        let (n, k) = self.size();
        let pieces = bits.chunks(PIECE.div_ceil(n) * k);
        let encode = |bits, coded: &mut Vec<_>| coded.extend(self.0.encode(bits));
        Ok(in_pieces(py, pieces, bits.len() / k * n, encode)?.into_pyarray(py))
    }

    fn decode<'py>(
        &self,
        py: Python<'py>,
        llrs: PyReadonlyArray1<f32>,
        iterations: usize,
    ) -> PyResult<Array<'py, u8>> {
        let (code, llrs, (n, k)) = (self.0.clone(), copied(llrs.as_slice()?)?, self.size());
        let mut bits = room_for(llrs.len() / n * k)?;
        let bits = abandonable(py, move |stop| {
            let mut decoder = Decoder::new(&code, Algorithm::Layered, iterations);
            let piece = PIECE.div_ceil(n).next_multiple_of(PIECE_CODEWORDS) * n;
            for llrs in llrs.chunks(piece).take_while(|_| !stop.requested()) {
                decoder.decode(llrs, &mut bits);
            }
            Ok(bits)
        });
        Ok(bits?.into_pyarray(py))
    }
}

/// `mynah.Channel` lets one thread at a time in, and waits in a way that Ctrl-C can end.
#[pyclass(frozen, module = "mynah._native")]
pub struct Channel(Mutex<channel::Channel>);

#[pymethods]
impl Channel {
    #[new]
    fn new(name: &str, rate: f64, noise_power: f64, seed: u64) -> PyResult<Self> {
        let channel = Impairments::open(name)
            .and_then(|impairments| channel::Channel::new(impairments, rate, noise_power, seed));
        Ok(Self(channel.map_err(raise)?.into()))
    }

    fn process<'py>(
        &self,
        py: Python<'py>,
        samples: PyReadonlyArray1<Complex32>,
    ) -> PyResult<Array<'py, Complex32>> {
        let samples = samples.as_slice()?;
        let channel = &mut *self.0.lock().unwrap_or_else(PoisonError::into_inner);
        // A slow clock gives up to one sample in a thousand more, and those that waited.
        let most = samples.len() + samples.len() / 500 + 64;
        let process = |piece, heard: &mut Vec<_>| heard.extend(channel.process(piece));
        Ok(in_pieces(py, samples.chunks(PIECE), most, process)?.into_pyarray(py))
    }

    fn copy(&self) -> Self {
        Self(self.0.lock().unwrap_or_else(PoisonError::into_inner).clone().into())
    }
}
