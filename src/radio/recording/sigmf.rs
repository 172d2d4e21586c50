//! SigMF recordings: a `.sigmf-data` file of samples, described by a `.sigmf-meta` file.

use std::collections::{BTreeSet, VecDeque};
use std::path::{Path, PathBuf};

use serde_json::{Value, json};

use super::layout::{Capture, Layout, Segment, TO_THE_END};
use crate::base::files::with_suffix;
use crate::base::sample_format::SampleFormat;
use crate::base::units::number;

pub(super) const MAX_META_BYTES: u64 = 16 << 20;
/// Marks in one recording. More would pass the limit above.
pub(crate) const MAX_GAPS: usize = 50_000;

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

pub(super) struct Meta {
    /// Its segments count from the start of the dataset, and the last has no end.
    layout: Layout,
    /// The name of the samples' file, if it is not the usual one.
    pub dataset: Option<String>,
    trailing_bytes: u64,
}

/// A number that is not negative, if the key is there. Some tools put it in quotes.
fn quantity(object: &Value, key: &str) -> Result<Option<f64>, String> {
    let value = &object[key];
    let parsed = value.as_f64().or_else(|| number(value.as_str()?).ok());
    match parsed.filter(|x| (0.0..1e18).contains(x)) {
        None if !value.is_null() => {
            Err(format!("{key} is {:.40}; give a number from 0 up", value.to_string()))
        }
        parsed => Ok(parsed),
    }
}

fn count(object: &Value, key: &str) -> Result<Option<u64>, String> {
    Ok(object[key].as_u64().or(quantity(object, key)?.map(|x| x as u64)))
}

/// A capture segment follows on from the last, unless the radio was retuned, its own count of samples
/// jumps, or an annotation labelled `gap` starts there.
fn segments(meta: &Value, sample_bytes: u64) -> Result<VecDeque<Segment>, String> {
    let list = |key: &str| meta[key].as_array().into_iter().flatten();
    let gaps: BTreeSet<_> = list("annotations")
        .filter(|note| note["core:label"] == "gap")
        .filter_map(|note| note["core:sample_start"].as_u64())
        .collect();
    // Indices count from this one, though some writers ignore that.
    let first =
        list("captures").next().map_or(Ok(None), |first| count(first, "core:sample_start"))?;
    let mut last_start =
        count(&meta["global"], "core:offset")?.unwrap_or(0).min(first.unwrap_or(0));
    let mut segments = Vec::from([Segment::default()]);
    let mut last_setting = (None, None);
    for capture in list("captures") {
        let start = count(capture, "core:sample_start")?.unwrap_or(0);
        let samples = start.checked_sub(last_start).ok_or_else(|| {
            format!("core:sample_start goes back from {last_start} to {start}; sort the captures")
        })?;
        let lost = count(capture, "core:global_index")?.map(|index| index.wrapping_sub(start));
        let frequency = capture["core:frequency"].as_f64();
        let after_gap = (start > 0 && gaps.contains(&start))
            || lost.zip(last_setting.0).is_some_and(|(now, before)| now != before)
            || frequency.zip(last_setting.1).is_some_and(|(now, before)| now != before);
        let skip = count(capture, "core:header_bytes")?.unwrap_or(0);
        let last = segments.len() - 1;
        segments[last].bytes = samples.saturating_mul(sample_bytes);
        segments.push(Segment { skip, bytes: 0, after_gap });
        last_start = start;
        last_setting = (lost.or(last_setting.0), frequency.or(last_setting.1));
    }
    let last = segments.len() - 1;
    segments[last].bytes = TO_THE_END;
    Ok(segments.into())
}

impl Meta {
    pub fn parse(text: &str) -> Result<Self, String> {
        let meta: Value = serde_json::from_str(text)
            .map_err(|error| format!("not SigMF metadata, which is JSON: {error}"))?;
        let global = &meta["global"];
        let datatype = &global["core:datatype"];
        let format = datatype.as_str().and_then(SampleFormat::named).ok_or_else(|| {
            let shown = datatype.to_string();
            format!(
                "core:datatype is {shown:.40}; give complex samples, such as cf32_le or ci16_le"
            )
        })?;
        if global["core:metadata_only"] == true {
            return Err("core:metadata_only says that it has no samples; give one that has".into());
        }
        let channels = quantity(global, "core:num_channels")?.unwrap_or(1.0);
        if ![1.0, 2.0].contains(&channels) {
            return Err(format!("core:num_channels is {channels}; extract one channel or two"));
        }
        let dataset = global["core:dataset"].as_str().map(str::to_owned);
        if let Some(name) =
            dataset.as_ref().filter(|name| name.trim_start_matches("./").contains('/'))
        {
            return Err(format!("core:dataset is '{name:.60}'; name a file in the same folder"));
        }
        let capture = Capture {
            rate: quantity(global, "core:sample_rate")?.filter(|&hz| hz > 0.0),
            // A baseband recording may state a frequency below zero.
            frequency: quantity(&meta["captures"][0], "core:frequency")
                .ok()
                .flatten()
                .filter(|&hz| hz > 0.0),
            channels: Some(channels as usize),
        };
        let segments = segments(&meta, format.sample_bytes() as u64 * channels as u64)?;
        let trailing_bytes = count(global, "core:trailing_bytes")?.unwrap_or(0);
        Ok(Self { layout: Layout { format, capture, segments }, dataset, trailing_bytes })
    }

    /// For a dataset that starts `offset` bytes into its file, and has this `length` if that is known.
    pub fn layout(self, offset: u64, length: Option<u64>) -> Layout {
        let Self { mut layout, trailing_bytes, .. } = self;
        let mut left = length.map_or(TO_THE_END, |length| length.saturating_sub(trailing_bytes));
        for segment in &mut layout.segments {
            left = left.saturating_sub(segment.skip);
            segment.bytes = segment.bytes.min(left);
            left -= segment.bytes;
        }
        layout.segments.push_front(Segment { skip: offset, ..Segment::default() });
        layout
    }
}

/// The metadata of a recording, with a new capture segment after each gap.
pub(crate) fn meta_text(format: SampleFormat, capture: Capture, gaps: &[u64]) -> String {
    let recorder = concat!("mynah ", env!("CARGO_PKG_VERSION"));
    let mut global = json!({ "core:datatype": format.datatype(), "core:version": "1.2.0", "core:recorder": recorder });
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

#[cfg(test)]
mod tests {
    use super::*;

    fn gaps(captures: Value, annotations: Value) -> Vec<bool> {
        let meta = json!({ "captures": captures, "annotations": annotations });
        segments(&meta, 8).unwrap().iter().skip(2).map(|segment| segment.after_gap).collect()
    }

    #[test]
    fn only_a_break_in_the_samples_is_a_gap() {
        let at =
            |start: u64, key: &str, value: f64| json!({ "core:sample_start": start, key: value });
        let tuned = [(0, 1e9), (10, 1e9), (20, 2e9)].map(|(i, hz)| at(i, "core:frequency", hz));
        assert_eq!(gaps(json!(tuned), json!([])), [false, true]);
        let counted =
            [(0, 5.0), (10, 99.0), (20, 109.0)].map(|(i, n)| at(i, "core:global_index", n));
        assert_eq!(gaps(json!(counted), json!([])), [true, false]);
        let own: Value =
            serde_json::from_str(&meta_text(SampleFormat::CF32, Capture::default(), &[7])).unwrap();
        assert_eq!(gaps(own["captures"].clone(), own["annotations"].clone()), [true]);
    }
}
