//! The receiver: on an array, on a stream of arrays, and on a radio or a recording.

use std::sync::{Mutex, PoisonError};

use mynah::phy::{self, FrameGrid};
use mynah::radio::RadioConfig;
use mynah::{Complex32, Stop, node};
use numpy::PyReadonlyArray1;
use pyo3::prelude::*;

use crate::air::gain;
use crate::calls::{abandonable, in_pieces, interruptible_by, raise};
use crate::frames::{Frame, Numerology};
use crate::grids::{Grid, SharedDecoder};
use crate::parts::Modem;
use crate::stages::{Failure, shared_decoder, with_stages};

/// The samples that a stream takes between two looks for Ctrl-C.
const PIECE: usize = 1 << 16;

/// Each antenna's. The second's are empty if there is none.
type Samples<'py> = (PyReadonlyArray1<'py, Complex32>, PyReadonlyArray1<'py, Complex32>);

/// A receiver's settings and stages, for one use.
#[pyclass(frozen, module = "mynah._native")]
pub struct Reception {
    reception: phy::Reception,
    failure: Failure,
}

#[pymethods]
impl Reception {
    #[new]
    fn new(
        py: Python<'_>,
        modems: Vec<PyRef<Modem>>,
        codes: Vec<String>,
        numerology: &Numerology,
        stages: [Option<Py<PyAny>>; 4],
    ) -> PyResult<Self> {
        let mut reception = phy::Reception::default();
        reception.numerology = numerology.0;
        reception.modems = modems.iter().map(|modem| modem.0.clone()).collect();
        let reception = abandonable(py, move |_| {
            codes.iter().try_for_each(|name| reception.add_code(name)).map(|()| reception)
        })?;
        let failure = Failure::default();
        Ok(Self { reception: with_stages(reception, stages, &failure), failure })
    }

    fn frames(&self, py: Python<'_>, samples: Samples) -> PyResult<Vec<Frame>> {
        Ok(self.catch(py, samples)?.into_iter().map(Frame).collect())
    }

    /// `data` is the file that was sent, if that is known.
    fn grids(&self, py: Python<'_>, samples: Samples, data: Option<&[u8]>) -> PyResult<Vec<Grid>> {
        let mut grids = self.catch(py, samples)?;
        py.detach(|| data.map_or(Ok(()), |data| node::label(&mut grids, data))).map_err(raise)?;
        let decoder = shared_decoder(&self.reception);
        Ok(grids.into_iter().map(|grid| Grid::new(grid, &decoder)).collect())
    }
}

impl Reception {
    fn catch<T: node::Catch>(&self, py: Python<'_>, (first, second): Samples) -> PyResult<Vec<T>> {
        let samples = [first.as_slice()?, second.as_slice()?];
        let caught = interruptible_by(py, &self.failure.stop, |stop| {
            node::catch(samples, &self.reception, stop)
        });
        self.failure.check().and(caught)
    }
}

#[pyclass(module = "mynah._native")]
pub struct Receiver(node::StreamReceiver, Failure);

#[pymethods]
impl Receiver {
    #[new]
    fn new(reception: &Reception) -> Self {
        Self(node::StreamReceiver::new(&reception.reception), reception.failure.clone())
    }

    fn push(&mut self, py: Python<'_>, samples: Samples) -> PyResult<Vec<Frame>> {
        let (first, second) = (samples.0.as_slice()?, samples.1.as_slice()?);
        let seconds = second.chunks(PIECE).chain(std::iter::repeat(&[][..]));
        let take = |pair: (&[Complex32], &[Complex32]), frames: &mut Vec<_>| {
            frames.extend(self.0.push(pair.into()))
        };
        let frames = in_pieces(py, first.chunks(PIECE).zip(seconds), 0, take)?;
        self.1.check().map(|()| frames.into_iter().map(Frame).collect())
    }

    fn finish(&mut self, py: Python<'_>) -> PyResult<Vec<Frame>> {
        let frames = py.detach(|| self.0.finish());
        self.1.check().map(|()| frames.into_iter().map(Frame).collect())
    }

    /// Whether a stage has raised an exception.
    fn has_failed(&self) -> bool {
        self.1.stop.requested()
    }
}

enum Ears {
    Frames(node::Listening<node::Frame>),
    Grids(node::Listening<FrameGrid>, SharedDecoder),
}

enum Caught {
    Frame(Box<Frame>),
    Grid(Grid),
}

/// It must be closed before it is dropped, since its threads may be waiting for the GIL.
#[pyclass(frozen, module = "mynah._native")]
pub struct Listener {
    ears: Mutex<Option<Ears>>,
    info: mynah::radio::StreamInfo,
    failure: Failure,
    /// The process that opened it, which alone has its threads.
    process: u32,
}

impl Drop for Listener {
    fn drop(&mut self) {
        if self.process != std::process::id() {
            std::mem::forget(std::mem::take(&mut self.ears));
        }
    }
}

#[pymethods]
impl Listener {
    /// `tuning` is the frequency, the rate, the gain and the number of antennas.
    #[new]
    fn new(
        py: Python<'_>,
        radio: &str,
        tuning: (Option<f64>, Option<f64>, Option<String>, Option<usize>),
        duration: Option<f64>,
        reception: &Reception,
        gives_grids: bool,
    ) -> PyResult<Self> {
        let mut config = RadioConfig::default();
        (config.rx_address, config.rx_gain) = (Some(radio.into()), gain(tuning.2.as_deref())?);
        (config.frequency, config.rate, config.antennas) = (tuning.0, tuning.1, tuning.3);
        let (own, failure) = (reception.reception.clone(), reception.failure.clone());
        let ears = abandonable(py, move |_| match gives_grids {
            true => Ok(Ears::Grids(
                node::Listening::open(&config, &own, duration)?,
                shared_decoder(&own),
            )),
            false => node::Listening::open(&config, &own, duration).map(Ears::Frames),
        })?;
        let info = match &ears {
            Ears::Frames(own) => own.info().clone(),
            Ears::Grids(own, _) => own.info().clone(),
        };
        Ok(Self { ears: Some(ears).into(), info, failure, process: std::process::id() })
    }

    fn rate(&self) -> f64 {
        self.info.rate
    }

    /// As JSON.
    fn health(&self) -> String {
        serde_json::json!(self.info.health()).to_string()
    }

    fn next(&self, py: Python<'_>) -> PyResult<Option<Py<PyAny>>> {
        let next = |stop: &Stop| match &*self.ears.lock().unwrap_or_else(PoisonError::into_inner) {
            Some(Ears::Frames(own)) => {
                Ok(own.next(stop)?.map(|frame| Caught::Frame(Frame(frame).into())))
            }
            Some(Ears::Grids(own, decoder)) => {
                Ok(own.next(stop)?.map(|grid| Caught::Grid(Grid::new(grid, decoder))))
            }
            None => Ok(None),
        };
        let caught = (self.process == std::process::id())
            .then(|| interruptible_by(py, &self.failure.stop, next));
        self.failure.check()?;
        let object = |caught| match caught {
            Caught::Frame(frame) => Py::new(py, *frame).map(Py::into_any),
            Caught::Grid(grid) => Py::new(py, grid).map(Py::into_any),
        };
        caught.transpose()?.flatten().map(object).transpose()
    }

    fn close(&self, py: Python<'_>) {
        if self.process == std::process::id() {
            self.failure.stop.request();
            py.detach(|| drop(self.ears.lock().unwrap_or_else(PoisonError::into_inner).take()));
        }
    }
}
