//! Other transmitters in the band, as a channel file gives them.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use num_complex::Complex32;
use serde::Deserialize;

use crate::base::error::{Error, Result, within};
use crate::base::files::read_bounded;
use crate::base::math::mean_power;
use crate::base::sample_format::SampleFormat;

const MAX_RECORDING_BYTES: u64 = 16 << 20;
/// No burst or period is longer, in microseconds.
const LONGEST_US: f64 = 1e8;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Waveform {
    /// Gaussian noise that fills its bandwidth evenly.
    #[default]
    Noise,
    /// Bluetooth's modulation, with as many symbols a second as its bandwidth.
    Gfsk,
    /// QPSK at that rate too, in square pulses. Its skirts fall slowly.
    Psk,
    Recording,
}

/// One of a channel file's `interferers`. docs/channels.md describes the keys.
#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Interferer {
    #[serde(default)]
    pub(super) kind: Waveform,
    /// While it is on, and before the receiver's gain.
    pub(super) level_dbfs: f64,
    pub(super) bandwidth_hz: Option<f64>,
    #[serde(default)]
    pub(super) offset_hz: f64,
    /// Each burst's centre is drawn evenly from a span this wide around the offset.
    #[serde(default)]
    pub(super) hop_span_hz: f64,
    #[serde(default)]
    pub(super) start_us: f64,
    pub(super) duration_us: Option<f64>,
    pub(super) period_us: Option<f64>,
    /// How far its phase at a second antenna leads that at the first.
    pub(super) antenna_phase_deg: Option<f64>,
    pub(super) file: Option<PathBuf>,
    pub(super) format: Option<String>,
    pub(super) file_rate_hz: Option<f64>,
    /// The file's samples, at unit power.
    #[serde(skip)]
    pub(super) recorded: Arc<[Complex32]>,
}

impl Interferer {
    pub(super) fn check(&self) -> Result<()> {
        let named = |key: &str| format!("an interferer's {key}");
        within(&named("level_dbfs"), self.level_dbfs, -120.0, 60.0)?;
        within(&named("offset_hz"), self.offset_hz, -1e9, 1e9)?;
        within(&named("hop_span_hz"), self.hop_span_hz, 0.0, 1e9)?;
        within(&named("bandwidth_hz"), self.bandwidth_hz.unwrap_or(1e6), 1e3, 1e10)?;
        within(&named("file_rate_hz"), self.file_rate_hz.unwrap_or(1e6), 1e3, 1e10)?;
        within(&named("start_us"), self.start_us, 0.0, LONGEST_US)?;
        within(&named("antenna_phase_deg"), self.antenna_phase_deg.unwrap_or(0.0), -360.0, 360.0)?;
        let period_us = self.period_us.unwrap_or(LONGEST_US);
        within(&named("period_us"), period_us, 1.0, LONGEST_US)?;
        within(&named("duration_us"), self.duration_us.unwrap_or(0.0), 0.0, period_us)?;
        let has_file_keys =
            [self.file.is_some(), self.file_rate_hz.is_some(), self.format.is_some()];
        let (kind, remedy) = match (self.kind, has_file_keys) {
            (Waveform::Recording, [false, ..] | [_, false, _]) => {
                ("recording", "give its file and file_rate_hz")
            }
            (Waveform::Recording, _) if self.hop_span_hz != 0.0 || self.bandwidth_hz.is_some() => {
                ("recording", "it takes no hop_span_hz or bandwidth_hz; move it with offset_hz")
            }
            (Waveform::Recording, _) | (_, [false, false, false]) => return Ok(()),
            _ => ("not a recording", "to play a file, give kind = \"recording\""),
        };
        Err(Error::setting(&named("kind"), kind, remedy))
    }

    /// Reads its file, if it has one. A relative path starts from `folder`.
    pub(super) fn load(&mut self, folder: &Path) -> Result<()> {
        let Some(path) = self.file.as_ref().map(|file| folder.join(file)) else { return Ok(()) };
        let format = match &self.format {
            Some(name) => SampleFormat::named(name).ok_or_else(|| {
                Error::setting("an interferer's format", name, "give cf32, cs16 or cs8")
            }),
            None => SampleFormat::of_file(&path).ok_or_else(|| {
                Error::content(
                    &path,
                    "its name gives no format; add format = \"cf32\", \"cs16\" or \"cs8\"",
                )
            }),
        }?;
        if std::fs::metadata(&path).is_ok_and(|metadata| !metadata.is_file()) {
            return Err(Error::content(&path, "an interferer's recording must be a plain file"));
        }
        let bytes = read_bounded(&path, MAX_RECORDING_BYTES)?;
        let mut samples = vec![Complex32::ZERO; bytes.len() / format.sample_bytes()];
        format.decode(&bytes, &mut samples);
        let scale = mean_power(&samples).sqrt().recip() as f32;
        if !scale.is_normal() {
            let problem = "it is empty, silent or not all numbers; is its format right?";
            return Err(Error::content(&path, problem));
        }
        self.recorded = samples.into_iter().map(|x| x * scale).collect();
        Ok(())
    }
}
