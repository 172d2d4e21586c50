//! Results as `mynah sim --json` stores them: made, read back, and pooled.

use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::tally::merge;
use super::{Point, SimConfig};
use crate::base::error::{Error, Result};
use crate::base::files::read_text;
use crate::model::Demapping;
use crate::phy::{Efficiency, Scheme};

const MAX_FILE_BYTES: u64 = 16 << 20;

/// What must agree for two results to be pooled. Names may differ, as files may be named differently.
#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Experiment {
    pub modem_fingerprint: String,
    pub code_fingerprint: String,
    pub channel: String,
    /// The relay's gain rule, if there is a relay.
    #[serde(default)]
    pub relay: Option<String>,
    /// What it does, unless it amplifies.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub forwarding: Option<String>,
    /// The Es/N0 of a direct path beside it.
    #[serde(default)]
    pub direct_snr_db: Option<f64>,
    /// The receiver knew nothing of the fading.
    #[serde(default)]
    pub no_csi: bool,
    /// If there were two.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub streams: Option<usize>,
    pub demapper: String,
    pub decoder: String,
    pub iterations: usize,
    pub idd: bool,
    /// That of version 2 frames.
    #[serde(default)]
    pub efficiency: Option<f64>,
    /// The bytes in a block, where that is a frame.
    #[serde(default)]
    pub payload: Option<usize>,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Results {
    pub modem: String,
    pub code: String,
    #[serde(flatten)]
    pub experiment: Experiment,
    pub points: Vec<Point>,
}

fn lowercase(variant: impl std::fmt::Debug) -> String {
    format!("{variant:?}").to_lowercase()
}

impl Results {
    /// The record of a run that has no points yet.
    pub fn new(
        scheme: &Scheme,
        payload: Option<usize>,
        demapping: Demapping,
        config: &SimConfig,
    ) -> Self {
        let experiment = Experiment {
            modem_fingerprint: format!("{:08x}", scheme.modem.id()),
            code_fingerprint: format!("{:04x}", scheme.code_id()),
            channel: config.ofdm.as_ref().map_or(config.channel.name(), |ofdm| &ofdm.name).into(),
            relay: config.relay.map(lowercase),
            forwarding: Some(config.forwarding.map_or("none".into(), lowercase))
                .filter(|name| name != "amplify"),
            direct_snr_db: config.direct_snr_db,
            no_csi: !config.knows_channel,
            streams: Some(config.streams).filter(|&count| count > 1),
            demapper: lowercase(demapping),
            decoder: lowercase(config.algorithm),
            iterations: config.iterations,
            idd: config.iterative,
            efficiency: scheme.efficiency().map(Efficiency::bits),
            payload,
        };
        Self {
            modem: scheme.modem.name().into(),
            code: scheme.code_name(),
            experiment,
            points: Vec::new(),
        }
    }

    /// Reads runs of one experiment, and adds up their points at each SNR.
    pub fn pool(paths: &[PathBuf]) -> Result<Self> {
        let mut pooled: Option<Self> = None;
        for path in paths {
            let mut run: Self =
                serde_json::from_str(&read_text(path, MAX_FILE_BYTES)?).map_err(|error| {
                    Error::content(path, format!("not the output of `sim --json` ({error})"))
                })?;
            let points = std::mem::take(&mut run.points);
            let experiment = json!(run.experiment);
            let added = pooled.get_or_insert(run).add(&experiment, points);
            added.map_err(|problem| Error::content(path, problem))?;
        }
        pooled.ok_or_else(|| Error::Usage("--merge needs a file".into()))
    }

    fn add(&mut self, experiment: &Value, points: Vec<Point>) -> Result<(), String> {
        let own = json!(self.experiment);
        let mut settings = experiment.as_object().into_iter().flatten();
        if let Some((key, value)) = settings.find(|(key, value)| own[key] != **value) {
            return Err(format!(
                "its {key} is {value}, but the first file's is {}; merge only runs of one experiment",
                own[key]
            ));
        }
        for point in points {
            let snr_db = point.snr_db;
            if !point.is_possible() {
                return Err(format!("its figures at {snr_db} dB cannot be right; run it again"));
            }
            merge(&mut self.points, point).map_err(|seed| {
                format!("seed {seed} at {snr_db} dB is there already; give each run its own --seed")
            })?;
        }
        Ok(())
    }
}

/// The points in a stored result of either kind: error rates, or a two-way relay's sum rates.
pub(crate) struct StoredPoints<'a> {
    pub path: &'a Path,
    points: Vec<Value>,
}

impl<'a> StoredPoints<'a> {
    pub fn read(path: &'a Path) -> Result<Self> {
        let results: Value =
            serde_json::from_str(&read_text(path, MAX_FILE_BYTES)?).unwrap_or_default();
        match results["points"].as_array() {
            Some(points) if !points.is_empty() => Ok(Self { path, points: points.clone() }),
            _ => Err(Error::content(path, "not the output of `sim --json`")),
        }
    }

    pub fn is_two_way(&self) -> bool {
        self.points[0].get("sum_rate").is_some()
    }

    /// The values of the JSON keys `x` and `y` at each point, by rising `x`.
    pub fn curve(&self, x: &str, y: &str) -> Result<Vec<(f64, f64)>> {
        let figure = |value: &Value| value.as_f64().filter(|figure| figure.abs() < 1e3);
        let pairs = self.points.iter().map(|point| figure(&point[x]).zip(figure(&point[y])));
        let mut curve = pairs.collect::<Option<Vec<_>>>().ok_or_else(|| {
            let problem = format!("its points lack {x} and {y}; give results of one kind");
            Error::content(self.path, problem)
        })?;
        curve.sort_by(|a, b| a.0.total_cmp(&b.0));
        Ok(curve)
    }
}
