//! The air as a function.

use std::sync::{Mutex, PoisonError};

use mynah::radio::{Gain, RadioConfig};
use mynah::{Complex32, Stop, node};
use numpy::{IntoPyArray, PyReadonlyArray1};
use pyo3::prelude::*;

use crate::calls::{abandonable, interruptible_by, raise, room_for, usage};
use crate::frames::Numerology;
use crate::parts::Array;

/// What carrying a symbol takes, in bytes: its place in the shuffle, and the three results, or those of two copies of a sample.
const SYMBOL_BYTES: usize = 26;

#[pyclass(frozen, module = "mynah._native")]
pub struct SymbolLink {
    link: Mutex<Option<node::SymbolLink>>,
    /// Ends a call that is under way, on whichever thread.
    closing: Stop,
    /// The process that opened it, which alone has its threads.
    process: u32,
}

impl Drop for SymbolLink {
    fn drop(&mut self) {
        if self.is_inherited() {
            // Closing it would wait for threads that a fork has not copied, and stop the parent's radios.
            std::mem::forget(std::mem::take(&mut self.link));
        }
    }
}

pub fn gain(text: Option<&str>) -> PyResult<Option<Gain>> {
    text.map(|text| text.parse().map_err(|problem| usage(format!("gain = {text}: {problem}"))))
        .transpose()
}

impl SymbolLink {
    /// Call it without the GIL, since another thread may hold the link while it needs that.
    fn with<T>(&self, work: impl FnOnce(&mut node::SymbolLink) -> T) -> T {
        let mut link = self.link.lock().unwrap_or_else(PoisonError::into_inner);
        work(link.as_mut().expect("it is there until this is dropped"))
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
        let numerology = numerology.0;
        let link =
            abandonable(py, move |_| node::SymbolLink::open(&config, numerology, back_off_db));
        Ok(Self { link: Some(link?).into(), closing: Stop::default(), process: std::process::id() })
    }

    /// Whether this process is a fork of the one that opened it. Then only `close` may be called.
    fn is_inherited(&self) -> bool {
        self.process != std::process::id()
    }

    /// Both are in seconds.
    fn leave_room(&self, py: Python<'_>, slot: Option<f64>, guard: Option<f64>) -> PyResult<()> {
        py.detach(|| self.with(|link| link.leave_room(slot, guard))).map_err(raise)
    }

    /// With `is_raw`, they are samples.
    fn carry<'py>(
        &self,
        py: Python<'py>,
        symbols: PyReadonlyArray1<Complex32>,
        is_raw: bool,
    ) -> PyResult<(Array<'py, Complex32>, Array<'py, f32>, Array<'py, bool>)> {
        let symbols = symbols.as_slice()?;
        drop(room_for::<u8>(symbols.len().saturating_mul(SYMBOL_BYTES))?);
        let carry = |stop: &Stop| {
            self.with(|link| {
                if is_raw { link.carry_samples(symbols, stop) } else { link.carry(symbols, stop) }
            })
        };
        let carried = interruptible_by(py, &self.closing, carry)?;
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
        if !self.is_inherited() {
            self.closing.request();
            py.detach(|| self.with(node::SymbolLink::close));
        }
    }
}
