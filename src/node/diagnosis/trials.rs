//! Tries an excerpt in other ways, to see whether headers then appear: with I and Q put right, with other
//! OFDM settings, and at another rate and centre.

use num_complex::Complex32;

use super::evidence::{Cause, Diagnosis, found};
use crate::base::math::{as_floats, rotate};
use crate::base::units::si;
use crate::ofdm::{Detector, Numerology, occupied_band, symbol_periods};
use crate::phy::{Monitor, Synchronizer};
use crate::radio::Placement;
use crate::radio::recording::Origin;

/// Headers that are read either way must gain this much, in dB, for the other way to count as right.
const BETTER_DB: f64 = 4.0;

/// What a synchroniser makes of some samples.
#[derive(Default)]
pub(super) struct Hearing {
    /// The mean Es/N0 of the headers that it read, in dB.
    snr_db: Option<f64>,
    /// Whether it found a preamble well above the noise, with or without a header.
    pub has_preamble: bool,
    /// In cycles a sample.
    offset: f64,
}

impl Hearing {
    pub fn of(samples: &[Complex32], numerology: Numerology) -> Self {
        let monitor = Monitor::default();
        let mut synchronizer = Synchronizer::new(numerology, &monitor);
        let mut frames = synchronizer.push(samples);
        frames.extend(synchronizer.finish());
        let symptoms = monitor.symptoms();
        let snrs_db = frames.iter().map(|frame| frame.quality.snr_db);
        Self {
            snr_db: (!frames.is_empty()).then(|| snrs_db.sum::<f64>() / frames.len() as f64),
            has_preamble: !frames.is_empty() || symptoms.unreadable + symptoms.strays > 0,
            offset: frames
                .first()
                .map_or(symptoms.stray_offset, |frame| frame.quality.carrier_offset),
        }
    }
}

/// Whether headers appear once a carrier `offset` in cycles a sample is taken out.
pub(super) fn is_heard_off_centre(
    samples: &[Complex32],
    numerology: Numerology,
    offset: f64,
) -> bool {
    let mut centred = samples.to_vec();
    rotate(samples, Complex32::ZERO, (0.0, -offset), &mut centred);
    Hearing::of(&centred, numerology).snr_db.is_some()
}

/// The flag for a shift in Hz, to the nearest kHz.
pub(super) fn shift_flag(hz: f64) -> String {
    format!("--shift {}k", (hz / 1e3).round() + 0.0)
}

/// I and Q that are swapped, or out of step.
pub(super) fn order(
    samples: &[Complex32],
    numerology: Numerology,
    recording: Option<&Origin>,
) -> Option<Diagnosis> {
    let given = recording.map(|origin| origin.conversion).unwrap_or_default();
    // A value is dropped in the file's own order, so a swap that was given is undone first.
    let own_order = |x: &Complex32| if given.swapped { Complex32::new(x.im, x.re) } else { *x };
    let samples: Vec<_> = samples.iter().map(own_order).collect();
    let pairs = |skip: usize, swap: bool| {
        let values = as_floats(&samples).get(skip..).unwrap_or_default().as_chunks().0.iter();
        let sample =
            |&[a, b]: &[f32; 2]| if swap { Complex32::new(b, a) } else { Complex32::new(a, b) };
        Hearing::of(&values.map(sample).collect::<Vec<_>>(), numerology).snr_db
    };
    let least_db = pairs(0, given.swapped).map_or(f64::MIN, |db| db + BETTER_DB);
    let ways = [(0, !given.swapped), (1, false), (1, true)].into_iter();
    let heard = ways.filter_map(|(skip, swap)| Some((pairs(skip, swap)?, skip, swap)));
    let (_, skip, swap) =
        heard.filter(|way| way.0 > least_db).max_by(|a, b| a.0.total_cmp(&b.0))?;
    let mut flags = format!("{} --swap-iq", if given.swapped { "leave out" } else { "give" });
    if given.shift != 0.0 {
        // The mirror moves the signal to the other side of the file's centre.
        flags += &format!(", and change to {}", shift_flag(-given.shift));
    }
    if skip == 0 {
        let remedy = match recording {
            Some(_) => &flags,
            None => {
                "look for a converter with its oscillator above the signal, or for crossed I and Q at one end"
            }
        };
        return found(
            Cause::SwappedIq,
            format!("I and Q are swapped, which mirrors the spectrum; {remedy}."),
        );
    }
    let width = recording.map_or(4, |origin| origin.format.width);
    let also = if swap == given.swapped { String::new() } else { format!(", and {flags}") };
    found(
        Cause::Misaligned,
        format!(
            "I and Q are out of alignment by half a sample: the file starts with Q, or has lost a value on the way. Drop {width} more byte(s) there, as `tail -c +{}` does at the start{also}.",
            width + 1
        ),
    )
}

/// The sender's OFDM flags, if they are not this end's.
pub(super) fn numerology(samples: &[Complex32], own: Numerology) -> Option<Diagnosis> {
    let is_heard = |numerology: &Numerology| Hearing::of(samples, *numerology).snr_db.is_some();
    if is_heard(&own) {
        return None;
    }
    let of_size = |fft: usize| {
        // A synchroniser for large symbols takes long to set up, so the detector alone goes first.
        let usual = Numerology::new(fft, None, None).ok().filter(|usual| {
            let mut detector = Detector::new(*usual);
            let mut candidates = samples
                .chunks_exact(detector.stride())
                .flat_map(|stride| detector.push(stride))
                .flatten();
            candidates.any(|candidate| candidate.long || candidate.is_strong())
        })?;
        let unit = fft / 64;
        let prefixes = (4..=16).map(|prefix| Numerology::new(fft, Some(prefix * unit), None));
        let widths = (18..=27).map(|pairs| Numerology::new(fft, None, Some(2 * pairs * unit)));
        // The preamble is found whatever the prefix and the width, so only then are they worth trying.
        let hearing = Hearing::of(samples, usual);
        let others = prefixes.chain(widths).flatten().filter(|_| hearing.has_preamble);
        hearing.snr_db.map(|_| usual).or_else(|| others.into_iter().find(is_heard)).zip(Some(usual))
    };
    let (Numerology { fft, prefix, data }, usual) =
        [64, 128, 256, 512, 1024].into_iter().find_map(of_size)?;
    let flags = [
        ("subcarriers", fft, own.fft != fft),
        ("cyclic-prefix", prefix, prefix != usual.prefix || own.prefix * fft != prefix * own.fft),
        ("data-subcarriers", data, data != usual.data || own.data * fft != data * own.fft),
    ];
    let flags: Vec<_> =
        flags.iter().filter(|flag| flag.2).map(|(name, n, _)| format!("--{name} {n}")).collect();
    found(
        Cause::NoHeader,
        format!(
            "The sender has other OFDM settings, so no header was valid; give {} here too.",
            flags.join(" ")
        ),
    )
}

/// To two digits if it is that near, since people choose round numbers, and otherwise to four.
fn rounded(hz: f64) -> f64 {
    let to = |digits: i32| {
        let unit = 10f64.powi(hz.log10().floor() as i32 + 1 - digits);
        (hz / unit).round() * unit
    };
    if (to(2) / hz - 1.0).abs() < 0.005 { to(2) } else { to(4) }
}

/// A sender at another rate than this end's `rate`, perhaps off centre too. Beside a neighbour, which `may_mislead`, only
/// a header counts.
pub(super) fn rate(
    samples: &[Complex32],
    numerology: Numerology,
    (rate, may_mislead): (f64, bool),
    recording: Option<&Origin>,
) -> Option<Diagnosis> {
    let (centre, width) = occupied_band(samples)?;
    let fft = numerology.fft as f64;
    let expected = numerology.active() as f64 / width;
    let periods = symbol_periods(samples, expected)
        .into_iter()
        .filter(|period| (period / fft - 1.0).abs() > 0.003);
    let trial = |period: f64| {
        let shift = if period > 1.2 * fft { centre } else { 0.0 };
        let mut converted = samples.to_vec();
        Placement { ratio: period / fft, shift, swapped: false }
            .converter(true)?
            .convert(&mut converted, true);
        let hearing = Hearing::of(&converted, numerology);
        // A sender wider than this end's band shows only its preamble.
        let is_heard = hearing.snr_db.is_some()
            || (hearing.has_preamble && period < 0.9 * fft && !may_mislead);
        is_heard.then_some((period, shift + hearing.offset * fft / period))
    };
    let (period, shift) = periods.filter(|period| *period > fft / 4.0).find_map(trial)?;
    let ratio = period / fft;
    let theirs = rounded(rate / ratio);
    // The samples have been resampled and shifted as the flags say, so the advice builds on those.
    let given = recording.map(|origin| origin.conversion).unwrap_or_default();
    let read_at = given.file_rate.unwrap_or(rate);
    let is_off_centre = shift.abs() * ratio > numerology.offset_range() / 2.0;
    let shift_at = |file_rate: f64| {
        let flag = shift_flag((given.shift + shift * rate) * file_rate / read_at);
        if is_off_centre || given.shift != 0.0 { format!(" {flag}") } else { String::new() }
    };
    // A pipe is not resampled unasked, though it states its rate.
    let stated = recording.and_then(|origin| origin.capture.rate);
    let unused = stated
        .filter(|&stated| stated != read_at && (read_at * ratio / stated - 1.0).abs() < 0.002);
    if let Some(stated) = unused {
        return found(
            Cause::NoHeader,
            format!(
                "The recording is at {}, as it states, and was read at {}; give --file-rate {stated}{}.",
                si(stated, "S/s"),
                si(read_at, "S/s"),
                shift_at(stated)
            ),
        );
    }
    let remedy = match recording {
        Some(origin) if origin.capture.rate.is_some() => {
            format!("give --rate {theirs} --file-rate {read_at}{}", shift_at(read_at))
        }
        Some(_) => format!(
            "give --rate {theirs} --file-rate {read_at}{}. If instead the recording's rate is the unknown one, give --file-rate {}{}",
            shift_at(read_at),
            rounded(read_at * ratio),
            shift_at(rounded(read_at * ratio))
        ),
        None => "give both ends the same".into(),
    };
    found(
        Cause::NoHeader,
        format!(
            "Frames arrive with symbols of {period:.1} samples and not {fft}, so no header was valid. The sender may have --rate {}; {remedy}.",
            si(theirs, "S/s")
        ),
    )
}
