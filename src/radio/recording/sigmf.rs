//! SigMF recordings: a `.sigmf-data` file of samples, described by a `.sigmf-meta` file.

use std::collections::{BTreeSet, VecDeque};
use std::path::{Path, PathBuf};

use serde_json::{Value, json};

use super::json::each_object;
use super::layout::{Capture, Flaws, Layout, Segment, TO_THE_END};
use crate::base::files::with_suffix;
use crate::base::sample_format::SampleFormat;
use crate::base::units::number;
use crate::waveform::MOST_OVERSAMPLING;

const OVERSAMPLE_KEY: &str = "mynah:oversample";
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
    /// The bytes of samples before the last that an annotation covers.
    annotated_bytes: u64,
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

/// What a recording's annotations tell of its samples.
#[derive(Default)]
struct Annotations {
    /// Where those that are labelled `gap` start.
    gaps: BTreeSet<u64>,
    /// The index of the last sample that any of them covers.
    last: u64,
}

impl Annotations {
    fn parse(text: &str) -> Result<Self, String> {
        let mut all = Self::default();
        each_object(text, "annotations", |note| {
            if let Some(start) = note["core:sample_start"].as_u64() {
                all.gaps.extend((note["core:label"] == "gap").then_some(start));
                let count = note["core:sample_count"].as_u64().unwrap_or(0);
                all.last = all.last.max(start.saturating_add(count.saturating_sub(1)));
            }
            Ok(())
        })?;
        Ok(all)
    }
}

/// What a recording's capture segments tell.
struct Captures {
    /// The last has no end.
    segments: VecDeque<Segment>,
    /// Of the first, in Hz.
    frequency: Option<f64>,
}

impl Captures {
    /// A capture segment follows on from the last, unless the radio was retuned, its own count of samples
    /// jumps, or one of the `gaps` is there. `offset` is the index of the dataset's first sample.
    fn parse(
        text: &str,
        offset: u64,
        gaps: &BTreeSet<u64>,
        sample_bytes: u64,
    ) -> Result<Self, String> {
        let mut segments = VecDeque::new();
        let mut segment = Segment::default();
        let (mut first_frequency, mut last_start, mut last_setting) = (None, None, (None, None));
        each_object(text, "captures", |capture| {
            let start = count(capture, "core:sample_start")?.unwrap_or(0);
            if last_start.is_none() {
                // A baseband recording may state a frequency below zero.
                first_frequency = quantity(capture, "core:frequency").ok().flatten();
            }
            // Indices count from the offset, though some writers ignore that.
            let before = last_start.replace(start).unwrap_or(offset.min(start));
            let samples = start.checked_sub(before).ok_or_else(|| {
                format!("core:sample_start goes back from {before} to {start}; sort the captures")
            })?;
            let lost = count(capture, "core:global_index")?.map(|index| index.wrapping_sub(start));
            let frequency = capture["core:frequency"].as_f64();
            let after_gap = (start > 0 && gaps.contains(&start))
                || lost.zip(last_setting.0).is_some_and(|(now, before)| now != before)
                || frequency.zip(last_setting.1).is_some_and(|(now, before)| now != before);
            let skip = count(capture, "core:header_bytes")?.unwrap_or(0);
            segment.bytes = segment.bytes.saturating_add(samples.saturating_mul(sample_bytes));
            // Those that simply follow on are joined, so that a list of bare ones takes no memory.
            if segment.bytes > 0 && (after_gap || skip > 0) {
                segments.push_back(std::mem::take(&mut segment));
            }
            segment.skip = segment.skip.saturating_add(skip);
            segment.after_gap |= after_gap;
            last_setting = (lost.or(last_setting.0), frequency.or(last_setting.1));
            Ok(())
        })?;
        segments.extend([segment, Segment::of(TO_THE_END)]);
        Ok(Self { segments, frequency: first_frequency.filter(|&hz| hz > 0.0) })
    }
}

impl Meta {
    pub fn parse(text: &str) -> Result<Self, String> {
        let mut global = Value::Null;
        each_object(text, "global", |object| {
            global.clone_from(object);
            Ok(())
        })?;
        let global = &global;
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
        let sample_bytes = format.sample_bytes() as u64 * channels as u64;
        let offset = count(global, "core:offset")?.unwrap_or(0);
        let annotations = Annotations::parse(text)?;
        let Captures { segments, frequency } =
            Captures::parse(text, offset, &annotations.gaps, sample_bytes)?;
        let capture = Capture {
            rate: quantity(global, "core:sample_rate")?.filter(|&hz| hz > 0.0),
            frequency,
            channels: Some(channels as usize),
            oversample: match count(global, OVERSAMPLE_KEY)?.map(|factor| factor as usize) {
                factor @ (None | Some(1..=MOST_OVERSAMPLING)) => factor,
                Some(factor) => {
                    return Err(format!(
                        "{OVERSAMPLE_KEY} is {factor}; give 1 to {MOST_OVERSAMPLING}"
                    ));
                }
            },
        };
        Ok(Self {
            layout: Layout { format, capture, segments, flaws: Flaws::default() },
            dataset,
            trailing_bytes: count(global, "core:trailing_bytes")?.unwrap_or(0),
            annotated_bytes: annotations.last.saturating_sub(offset).saturating_mul(sample_bytes),
        })
    }

    /// For a dataset that starts `offset` bytes into its file, and has this `length` if that is known.
    pub fn layout(self, offset: u64, length: Option<u64>) -> Layout {
        let Self { mut layout, trailing_bytes, annotated_bytes, .. } = self;
        if let Some(length) = length {
            let mut left = length.saturating_sub(trailing_bytes);
            let (mut stated, mut held) = (0u64, 0);
            for segment in &mut layout.segments {
                if segment.bytes != TO_THE_END {
                    stated = stated.saturating_add(segment.bytes);
                }
                left = left.saturating_sub(segment.skip);
                segment.bytes = segment.bytes.min(left);
                left -= segment.bytes;
                held += segment.bytes;
            }
            let stated = stated.max(annotated_bytes);
            if stated > held {
                layout.flaws.cut_short(format_args!(
                    "its metadata tells of at least {stated} bytes of samples, and there are {held}"
                ));
            }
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
    if let Some(factor) = capture.oversample {
        global["core:extensions"] =
            json!([{ "name": "mynah", "version": "1.0.0", "optional": true }]);
        global[OVERSAMPLE_KEY] = factor.into();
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

    /// The samples that come after a gap.
    fn gaps(captures: Value, annotations: Value) -> Vec<u64> {
        let global = json!({ "core:datatype": "cf32_le" });
        let meta = json!({ "captures": captures, "annotations": annotations, "global": global });
        let mut start = 0;
        let mut gaps = Vec::new();
        for segment in Meta::parse(&meta.to_string()).unwrap().layout(0, Some(800)).segments {
            gaps.extend(segment.after_gap.then_some(start));
            start += segment.bytes / 8;
        }
        gaps
    }

    #[test]
    fn only_a_break_in_the_samples_is_a_gap() {
        let at =
            |start: u64, key: &str, value: f64| json!({ "core:sample_start": start, key: value });
        let tuned = [(0, 1e9), (10, 1e9), (20, 2e9)].map(|(i, hz)| at(i, "core:frequency", hz));
        assert_eq!(gaps(json!(tuned), json!([])), [20]);
        let counted =
            [(0, 5.0), (10, 99.0), (20, 109.0)].map(|(i, n)| at(i, "core:global_index", n));
        assert_eq!(gaps(json!(counted), json!([])), [10]);
        let own: Value =
            serde_json::from_str(&meta_text(SampleFormat::CF32, Capture::default(), &[7])).unwrap();
        assert_eq!(gaps(own["captures"].clone(), own["annotations"].clone()), [7]);
    }
}
