//! Runs Python's functions as stages of the receiver. `mynah/stages.py` checks what they return.

use std::sync::{Arc, Mutex, PoisonError};

use mynah::ofdm::{Belief, Gain, ResourceGrid};
use mynah::phy::{
    self, ChannelEstimator, Decoded, Equalized, Monitor, PayloadDecoder, Reception, SymbolDemapper,
    SymbolDetector,
};
use mynah::{Complex32, Stop, model};
use numpy::{IntoPyArray, PyArray1, PyReadonlyArray1};
use pyo3::prelude::*;

use crate::calls::{copied, raise};
use crate::grids::{Cells, SharedDecoder};
use crate::parts::{Array, Code, Modem};

/// The first exception of a receiver's stages, which ends its run.
#[derive(Clone, Default)]
pub struct Failure {
    error: Arc<Mutex<Option<PyErr>>>,
    pub stop: Stop,
}

impl Failure {
    /// Raises that exception, if there was one.
    pub fn check(&self) -> PyResult<()> {
        self.error.lock().unwrap_or_else(PoisonError::into_inner).take().map_or(Ok(()), Err)
    }
}

#[derive(Clone)]
struct Stage {
    function: Arc<Py<PyAny>>,
    failure: Failure,
}

impl Stage {
    /// `None` if this call or an earlier one has failed.
    fn call<T>(&self, work: impl for<'py> FnOnce(&Bound<'py, PyAny>) -> PyResult<T>) -> Option<T> {
        if self.failure.stop.requested() {
            return None;
        }
        let fail = |error| {
            self.failure.error.lock().unwrap_or_else(PoisonError::into_inner).get_or_insert(error);
            self.failure.stop.request();
        };
        Python::try_attach(|py| work(self.function.bind(py)))?.map_err(fail).ok()
    }
}

type Pair<'py> = (PyReadonlyArray1<'py, Complex32>, PyReadonlyArray1<'py, f32>);

impl ChannelEstimator for Stage {
    fn estimate(
        &mut self,
        heard: &ResourceGrid,
        sent: &ResourceGrid<Belief>,
        channel: &mut ResourceGrid<Gain>,
    ) {
        let (means, doubts): (Vec<_>, Vec<_>) =
            sent.cells().iter().map(|own| (own.mean, own.variance)).unzip();
        self.call(|function| {
            let py = function.py();
            let returned = function.call1((
                Cells::of(heard),
                means.into_pyarray(py),
                doubts.into_pyarray(py),
            ))?;
            let (gains, noises): Pair = returned.extract()?;
            for (cell, (&gain, &noise)) in
                channel.cells_mut().iter_mut().zip(gains.as_slice()?.iter().zip(noises.as_slice()?))
            {
                *cell = Gain { gain, noise };
            }
            Ok(())
        });
    }
}

impl SymbolDetector for Stage {
    fn detect(
        &mut self,
        heard: &ResourceGrid,
        channel: &ResourceGrid<Gain>,
        symbols: &mut [Complex32],
        noise: &mut [f32],
    ) {
        let (gains, noises): (Vec<_>, Vec<_>) =
            channel.cells().iter().map(|own| (own.gain, own.noise)).unzip();
        symbols.fill(f32::NAN.into());
        self.call(|function| {
            let py = function.py();
            let returned = function.call1((
                Cells::of(heard),
                gains.into_pyarray(py),
                noises.into_pyarray(py),
            ))?;
            let (own, variances): Pair = returned.extract()?;
            symbols.iter_mut().zip(own.as_slice()?).for_each(|(to, from)| *to = *from);
            noise.iter_mut().zip(variances.as_slice()?).for_each(|(to, from)| *to = *from);
            Ok(())
        });
    }
}

impl SymbolDemapper for Stage {
    fn demap(
        &mut self,
        frame: &Equalized,
        modem: &model::Modem,
        heard: Option<&ResourceGrid>,
    ) -> Option<Vec<f32>> {
        let llrs = self.call(|function| {
            let py = function.py();
            let whole = frame.symbols.len() / modem.length() * modem.length();
            let symbols = PyArray1::from_slice(py, &frame.symbols[..whole]);
            let noise = PyArray1::from_slice(py, &frame.noise[..whole]);
            let returned =
                function.call1((symbols, noise, Modem(modem.clone()), heard.map(Cells::of)))?;
            let llrs: Option<PyReadonlyArray1<f32>> = returned.extract()?;
            llrs.map(|llrs| copied(llrs.as_slice()?)).transpose()
        });
        llrs.unwrap_or(Some(Vec::new()))
    }
}

/// A frame as LLRs, for a decoder.
#[pyclass(frozen, module = "mynah._native")]
pub struct Soft(phy::Soft, SharedDecoder);

#[pymethods]
impl Soft {
    fn parts<'py>(
        &self,
        py: Python<'py>,
    ) -> (Array<'py, Complex32>, Array<'py, f32>, Modem, Array<'py, f32>) {
        let Equalized { symbols, noise, .. } = self.0.equalized();
        let [noise, llrs] = [noise, &self.0.llrs].map(|values| PyArray1::from_slice(py, values));
        (PyArray1::from_slice(py, symbols), noise, Modem(self.0.modem().clone()), llrs)
    }

    /// How many there are, if the header names that code.
    fn codewords(&self, code: &Code) -> Option<usize> {
        self.0.codewords(&code.0).map(Iterator::count)
    }

    fn decide<'py>(
        &self,
        py: Python<'py>,
        llrs: PyReadonlyArray1<f32>,
    ) -> PyResult<Option<Array<'py, u8>>> {
        let frame = self
            .0
            .equalized()
            .clone()
            .into_soft(self.0.modem(), copied(llrs.as_slice()?)?)
            .map_err(raise)?;
        let bits =
            py.detach(|| self.1.lock().unwrap_or_else(PoisonError::into_inner).decide(&frame));
        Ok(bits.map(|bits| bits.into_pyarray(py)))
    }
}

struct DecodingStage(Stage, SharedDecoder);

impl PayloadDecoder for DecodingStage {
    fn decode(&mut self, frame: &phy::Soft) -> Decoded {
        let packet = self.0.call(|function| {
            let returned = function.call1((Soft(frame.clone(), self.1.clone()),))?;
            let bits: Option<PyReadonlyArray1<u8>> = returned.extract()?;
            Ok(bits
                .map(|bits| bits.as_slice().map(|bits| frame.to_packet(bits)))
                .transpose()?
                .flatten())
        });
        packet.flatten().map_or(Decoded::Failed, Decoded::Packet)
    }
}

pub fn shared_decoder(reception: &Reception) -> SharedDecoder {
    Arc::new(phy::Decoder::new(reception, &Monitor::default()).into())
}

/// With those of an estimator, a detector, a demapper and a decoder that are given.
pub fn with_stages(
    mut reception: Reception,
    functions: [Option<Py<PyAny>>; 4],
    failure: &Failure,
) -> Reception {
    let stage = |function: Py<PyAny>| Stage { function: function.into(), failure: failure.clone() };
    let [estimator, detector, demapper, decoder] = functions.map(|own| own.map(stage));
    let plain = reception.clone();
    if let Some(stage) = estimator {
        reception = reception.with_estimator(move || stage.clone());
    }
    if let Some(stage) = detector {
        reception = reception.with_detector(move || stage.clone());
    }
    if let Some(stage) = demapper {
        reception = reception.with_demapper(move || stage.clone());
    }
    if let Some(stage) = decoder {
        reception =
            reception.with_decoder(move || DecodingStage(stage.clone(), shared_decoder(&plain)));
    }
    reception
}
