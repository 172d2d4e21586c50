//! The air as a function.

use std::sync::{Mutex, PoisonError};

use mynah::radio::{Gain, RadioConfig};
use mynah::{Complex32, node};
use numpy::{IntoPyArray, PyReadonlyArray1};
use pyo3::prelude::*;

use crate::calls::{interruptible, raise, usage};
use crate::frames::Numerology;
use crate::parts::Array;

#[pyclass(frozen, module = "mynah._native")]
pub struct SymbolLink(Mutex<node::SymbolLink>);

fn gain(text: Option<&str>) -> PyResult<Option<Gain>> {
    text.map(|text| text.parse().map_err(|problem| usage(format!("gain = {text}: {problem}"))))
        .transpose()
}

impl SymbolLink {
    /// Call it without the GIL, since another thread may hold the link while it needs that.
    fn with<T>(&self, work: impl FnOnce(&mut node::SymbolLink) -> T) -> T {
        work(&mut self.0.lock().unwrap_or_else(PoisonError::into_inner))
    }
}

#[pymethods]
impl SymbolLink {
    /// Each pair is the sender's and then the receiver's.
    #[new]
    fn new(
        py: Python<'_>,
        radios: (String, String),
        gains: (Option<String>, Option<String>),
        frequency: Option<f64>,
        rate: f64,
        back_off_db: f64,
        numerology: &Numerology,
    ) -> PyResult<Self> {
        let mut config = RadioConfig::default();
        (config.tx_address, config.rx_address) = (Some(radios.0), Some(radios.1));
        (config.tx_gain, config.rx_gain) = (gain(gains.0.as_deref())?, gain(gains.1.as_deref())?);
        (config.frequency, config.rate) = (frequency, Some(rate));
        let link = py.detach(|| node::SymbolLink::open(&config, numerology.0, back_off_db));
        Ok(Self(link.map_err(raise)?.into()))
    }

    fn carry<'py>(
        &self,
        py: Python<'py>,
        symbols: PyReadonlyArray1<Complex32>,
    ) -> PyResult<(Array<'py, Complex32>, Array<'py, f32>, Array<'py, bool>)> {
        let symbols = symbols.as_slice()?;
        let carried = interruptible(py, |stop| self.with(|link| link.carry(symbols, stop)))?;
        Ok((
            carried.symbols.into_pyarray(py),
            carried.noise.into_pyarray(py),
            carried.lost.into_pyarray(py),
        ))
    }

    /// As JSON.
    fn health(&self, py: Python<'_>) -> String {
        serde_json::json!(py.detach(|| self.with(|link| link.health()))).to_string()
    }

    fn close(&self, py: Python<'_>) {
        py.detach(|| self.with(node::SymbolLink::close));
    }
}
