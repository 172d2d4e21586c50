//! Error rates at the symbol level.

use mynah::Stop;
use mynah::phy::Scheme;
use mynah::sim::{self, SimConfig, Target};
use pyo3::prelude::*;

use crate::calls::{abandonable, raise};
use crate::frames;
use crate::parts::demapping;

const DEFAULT_PAYLOAD: usize = 1500;

/// The fields of `mynah.simulation.Experiment`.
#[derive(FromPyObject)]
pub struct Settings {
    channel: String,
    rate: f64,
    payload: Option<usize>,
    demapper: Option<String>,
    iterations: usize,
    errors: u64,
    max_blocks: Option<u64>,
    seed: u64,
    threads: Option<usize>,
}

#[derive(Clone)]
#[pyclass(frozen, module = "mynah._native")]
pub struct Simulation {
    scheme: Scheme,
    payload: Option<usize>,
    config: SimConfig,
}

impl Simulation {
    fn until(&self, stop: &Stop) -> mynah::Result<sim::Simulation> {
        let Self { scheme, payload, config } = self;
        let simulation = match (scheme.code(), payload) {
            (Some(code), None) => {
                sim::Simulation::new(scheme.modem().clone(), code.clone(), config.clone())
            }
            _ => sim::Simulation::of_frames(
                scheme,
                payload.unwrap_or(scheme.usual_payload(DEFAULT_PAYLOAD)),
                config.clone(),
            ),
        };
        Ok(simulation?.until(stop))
    }
}

#[pymethods]
impl Simulation {
    #[new]
    fn new(scheme: &frames::Scheme, settings: Settings) -> PyResult<Self> {
        let scheme = &scheme.0;
        let usual = scheme.code().map(|_| scheme.modem().fair_demapping()).unwrap_or_default();
        let demapping = settings.demapper.as_deref().map_or(Ok(usual), demapping)?;
        let mut config = SimConfig::default();
        (config.iterations, config.errors, config.max_blocks) =
            (settings.iterations, settings.errors, settings.max_blocks);
        (config.seed, config.threads) = (settings.seed, settings.threads.unwrap_or(config.threads));
        config.set_channel(&settings.channel, settings.rate).map_err(raise)?;
        Ok(Self {
            scheme: scheme.clone().with_demapping(demapping).map_err(raise)?,
            payload: settings.payload,
            config,
        })
    }

    /// The point as JSON.
    fn point(&self, py: Python<'_>, snr_db: f64) -> PyResult<String> {
        let own = self.clone();
        let points = abandonable(py, move |stop| own.until(stop)?.sweep(&[snr_db]))?;
        Ok(serde_json::json!(points.first()).to_string())
    }

    /// The Es/N0 in dB for that block error rate.
    fn threshold(&self, py: Python<'_>, bler: f64) -> PyResult<Option<f64>> {
        let own = self.clone();
        let search =
            abandonable(py, move |stop| own.until(stop)?.search(Target::Bler(bler), None))?;
        Ok(search.threshold.map(|threshold| threshold.snr_db))
    }
}

/// Lost frames over a sweep, judged as `mynah compare` judges its own.
#[pyclass(frozen, module = "mynah._native")]
pub struct Counted(mynah::node::Counted);

#[pymethods]
impl Counted {
    #[classattr]
    const PAYLOAD: usize = mynah::node::Counted::PAYLOAD;

    #[new]
    fn new(names: Vec<String>, points: Vec<(f64, u32, Vec<u32>)>) -> Self {
        Self(mynah::node::Counted::new(names, points))
    }

    /// The threshold, the gain and its interval, or why there are none.
    fn judge(&self, py: Python<'_>, scheme: usize) -> (Option<[f64; 4]>, Option<String>) {
        let verdict = py.detach(|| self.0.judge(scheme));
        (verdict.clone().ok(), verdict.err())
    }

    fn draw(&self, title: &str, level: &str) -> [String; 2] {
        self.0.draw(title, level)
    }
}
