//! SigMF recordings: a `.sigmf-data` file of samples, described by a `.sigmf-meta` file.

use std::path::{Path, PathBuf};

use serde_json::{Value, json};

use crate::base::error::{Error, Result};
use crate::base::files::{read_text, with_suffix};
use crate::base::sample_format::Format;

const MAX_META_BYTES: u64 = 16 << 20;
/// Marks in one recording. More would pass the limit above.
pub(crate) const MAX_GAPS: usize = 50_000;
const DATATYPES: [(&str, Format); 3] =
    [("cf32_le", Format::F32), ("ci16_le", Format::I16), ("ci8", Format::I8)];

/// How a recording was made, as far as that is known. Rate and frequency are in Hz.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Capture {
    pub rate: Option<f64>,
    pub frequency: Option<f64>,
    /// The antennas, whose samples take turns.
    pub channels: Option<usize>,
}

pub(crate) struct Pair {
    pub meta: PathBuf,
    pub data: PathBuf,
}

impl Pair {
    /// The pair that `path` names: by either file, by `NAME.sigmf`, or if it exists by `NAME`.
    pub fn named(path: &Path) -> Option<Self> {
        let pair = |stem: &Path| Self {
            meta: with_suffix(stem, ".sigmf-meta"),
            data: with_suffix(stem, ".sigmf-data"),
        };
        match path.extension().and_then(|extension| extension.to_str()) {
            Some("sigmf" | "sigmf-meta" | "sigmf-data") => Some(pair(&path.with_extension(""))),
            _ => Some(pair(path)).filter(|pair| !path.exists() && pair.meta.exists()),
        }
    }
}

/// Also gives where each capture segment after the first starts: the samples do not join there.
pub(crate) fn read_meta(path: &Path) -> Result<(Format, Capture, Vec<u64>)> {
    let refuse = |problem: String| Error::content(path, problem);
    let meta: Value = serde_json::from_str(&read_text(path, MAX_META_BYTES)?)
        .map_err(|error| refuse(format!("not SigMF metadata, which is JSON: {error}")))?;
    let global = &meta["global"];
    let datatype = &global["core:datatype"];
    let Some(&(_, format)) = DATATYPES.iter().find(|(name, _)| datatype == name) else {
        return Err(refuse(format!(
            "core:datatype is {datatype}; convert it to cf32_le, ci16_le or ci8"
        )));
    };
    let channels = match &global["core:num_channels"] {
        Value::Null => 1,
        count => count.as_f64().filter(|count| [1.0, 2.0].contains(count)).ok_or_else(|| {
            refuse(format!("core:num_channels is {count}; extract one channel or two"))
        })? as usize,
    };
    let positive = |value: &Value| value.as_f64().filter(|&hz| hz > 0.0);
    let rate = positive(&global["core:sample_rate"]);
    let frequency = positive(&meta["captures"][0]["core:frequency"]);
    let later = meta["captures"].as_array().into_iter().flatten().skip(1);
    let gaps = later.filter_map(|segment| segment["core:sample_start"].as_u64()).collect();
    Ok((format, Capture { rate, frequency, channels: Some(channels) }, gaps))
}

/// The metadata of a cf32 recording, with a new capture segment after each gap.
pub(crate) fn meta_text(capture: Capture, gaps: &[u64]) -> String {
    let recorder = concat!("mynah ", env!("CARGO_PKG_VERSION"));
    let mut global = json!({ "core:datatype": DATATYPES[0].0, "core:version": "1.2.0", "core:recorder": recorder });
    if let Some(rate) = capture.rate {
        global["core:sample_rate"] = rate.into();
    }
    if let Some(channels) = capture.channels.filter(|&channels| channels > 1) {
        global["core:num_channels"] = channels.into();
    }
    let segment = |start: &u64| match capture.frequency {
        Some(frequency) => json!({ "core:sample_start": start, "core:frequency": frequency }),
        None => json!({ "core:sample_start": start }),
    };
    let captures: Vec<_> = [0].iter().chain(gaps).map(segment).collect();
    let mark = |start: &u64| json!({ "core:sample_start": start, "core:sample_count": 1, "core:label": "gap" });
    let annotations: Vec<_> = gaps.iter().map(mark).collect();
    format!("{:#}\n", json!({ "global": global, "captures": captures, "annotations": annotations }))
}
