//! Opens a channel by its name, or from a TOML file.

use std::path::Path;

use super::interferer::{Interferer, Waveform};
use super::tdl::{Profile, Tdl};
use super::{Echo, Fading, Impairments, Tone};
use crate::base::error::{Error, Result, suggestion};
use crate::base::files::read_toml;

const PRESETS: [&str; 12] = [
    "awgn",
    "block-rayleigh",
    "multipath",
    "b210",
    "hackrf",
    "office",
    "walking",
    "crowded",
    "gan",
    "cmos",
    "room1",
    "room2",
];

impl Impairments {
    /// `awgn`, `block-rayleigh`, `multipath`, `b210`, `hackrf`, `office`, `walking`, `crowded`, `gan`, `cmos`,
    /// `room1`, `room2`, or the path of a TOML file.
    pub fn open(name: &str) -> Result<Self> {
        if let Some(preset) = Self::preset(&name.to_lowercase()) {
            return Ok(preset);
        }
        if name.eq_ignore_ascii_case("rayleigh") {
            let remedy =
                "a gain for each symbol exists only in `sim`; give block-rayleigh or multipath";
            return Err(Error::setting("channel", name, remedy));
        }
        let path = Path::new(name);
        if !path.exists() {
            let hint = suggestion(name, PRESETS.into_iter().chain(["rayleigh"]));
            let known = PRESETS.join(", ");
            let remedy =
                format!("no such channel or file; {hint}give a TOML file or one of {known}");
            return Err(Error::setting("channel", name, remedy));
        }
        let mut impairments: Self = read_toml(path, fold_case)?;
        impairments.check().map_err(|error| Error::content(path, error))?;
        for interferer in &mut impairments.interferers {
            interferer.load(path.parent().unwrap_or(path))?;
        }
        let in_file = |error| match error {
            Error::Setting { .. } => Error::content(path, error),
            other => other,
        };
        let folder = path.parent().unwrap_or(path);
        impairments.amplifier.iter_mut().try_for_each(|own| own.load(folder)).map_err(in_file)?;
        impairments.mimo.iter_mut().try_for_each(|own| own.load(folder)).map_err(in_file)?;
        Ok(impairments)
    }

    /// The radios' carrier offsets are those of their crystals' tolerance near 2.4 GHz. Their other
    /// figures are plausible for the hardware, not measured on it.
    fn preset(name: &str) -> Option<Self> {
        // The prototype's office varied by 2 dB across the band (Cammerer, section V-B).
        let office = vec![Echo::new(0, 0.0, 0.0), Echo::new(2, -19.0, 70.0)];
        Some(match name {
            "awgn" => Self::default(),
            "block-rayleigh" => Self { fading: Fading::Rayleigh, ..Self::default() },
            "multipath" => Self {
                echoes: (0..6).map(|delay| Echo::new(delay, -3.0 * delay as f64, 0.0)).collect(),
                fading: Fading::Selective,
                ..Self::default()
            },
            "b210" => Self {
                saturation_dbfs: Some(3.0),
                echoes: office,
                clock_ppm: 3.0,
                cfo_hz: 7.05e3,
                linewidth_hz: 3.0,
                gain_db: -10.0,
                iq_gain_db: 0.05,
                iq_phase_deg: 0.3,
                dc_dbfs: Some(-55.0),
                adc_bits: Some(12),
                ..Self::default()
            },
            "hackrf" => Self {
                saturation_dbfs: Some(0.0),
                echoes: office,
                clock_ppm: -30.0,
                cfo_hz: -73.5e3,
                linewidth_hz: 30.0,
                gain_db: -4.0,
                iq_gain_db: 0.2,
                iq_phase_deg: 1.5,
                dc_dbfs: Some(-22.0),
                adc_bits: Some(8),
                ..Self::default()
            },
            "gan" | "cmos" => Self { amplifier: Some(name.to_owned().into()), ..Self::default() },
            "room1" | "room2" => Self { mimo: Some(name.to_owned().into()), ..Self::default() },
            "office" => room(0.5),
            "walking" => room(5.0),
            "crowded" => {
                Self { interferers: neighbours(), tones: vec![Tone::new(9e3, -27.0)], ..room(5.0) }
            }
            _ => return None,
        })
    }
}

/// A line of sight, and 3 dB below it the scattered paths of a room.
fn room(speed_kmh: f64) -> Impairments {
    Impairments {
        echoes: vec![Echo::new(0, 3.0, 0.0)],
        tdl: Some(Tdl::new(Profile::A, 30.0, speed_kmh)),
        ..Impairments::default()
    }
}

/// Bluetooth 10 dB under a sender at the default back-off, and Wi-Fi's acknowledgements 6 dB under it.
fn neighbours() -> Vec<Interferer> {
    let bluetooth = Interferer {
        kind: Waveform::Gfsk,
        level_dbfs: -22.0,
        hop_span_hz: 20e6,
        duration_us: Some(366.0),
        period_us: Some(625.0),
        ..Interferer::default()
    };
    let wifi = Interferer {
        level_dbfs: -18.0,
        start_us: 500.0,
        duration_us: Some(28.0),
        period_us: Some(1700.0),
        ..Interferer::default()
    };
    vec![bluetooth, wifi]
}

/// In lower case, but for the path in the quotes after each `file =`, `amplifier =` or `mimo =`.
fn fold_case(text: &str) -> String {
    let mut folded = String::new();
    let mut closing = None;
    let is_path = |key: &str| ["file", "amplifier", "mimo"].iter().any(|end| key.ends_with(end));
    for letter in text.chars() {
        let before = || folded.trim_end().strip_suffix('=').map(str::trim_end);
        match closing {
            Some(quote) => closing = closing.filter(|_| letter != quote && letter != '\n'),
            None if "'\"".contains(letter) && before().is_some_and(is_path) => {
                closing = Some(letter)
            }
            None => {
                folded.extend(letter.to_lowercase());
                continue;
            }
        }
        folded.push(letter);
    }
    folded
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::super::mimo::MAX_DELAY;
    use super::*;
    use crate::base::property;
    use crate::channel::Channel;

    fn open(text: &[u8]) -> Result<Impairments> {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, text).unwrap();
        Impairments::open(file.path().to_str().unwrap())
    }

    /// Impairments within their limits, with the text of their file.
    fn files() -> impl Strategy<Value = (Impairments, String)> {
        let level = || -120.0..60.0;
        let echo = (0..=MAX_DELAY, level(), -360.0..360.0);
        let tone = (-1e9..1e9, level());
        (-1e3..1e3, level(), 2..=20u32, vec(echo, 0..3), vec(tone, 0..3)).prop_map(
            |(clock_ppm, gain_db, adc_bits, echoes, tones)| {
                let mut file = Impairments {
                    clock_ppm,
                    gain_db,
                    adc_bits: Some(adc_bits),
                    fading: Fading::Selective,
                    ..Impairments::default()
                };
                let mut text = format!("clock_ppm = {clock_ppm}\ngain_db = {gain_db}\n");
                text += &format!("adc_bits = {adc_bits}\nfading = 'selective'\n");
                for (delay, gain_db, phase_deg) in echoes {
                    file.echoes.push(Echo::new(delay, gain_db, phase_deg));
                    text += &format!("[[echoes]]\ndelay = {delay}\ngain_db = {gain_db}\n");
                    text += &format!("phase_deg = {phase_deg}\n");
                }
                for (offset_hz, level) in tones {
                    file.tones.push(Tone::new(offset_hz, level));
                    text += &format!("[[tones]]\noffset_hz = {offset_hz}\nlevel_dbfs = {level}\n");
                }
                (file, text)
            },
        )
    }

    proptest! {
        #![proptest_config(property::cases(200))]

        #[test]
        fn a_file_reads_back_in_either_letter_case((impairments, text) in files()) {
            prop_assert_eq!(&open(text.as_bytes()).unwrap(), &impairments);
            prop_assert_eq!(&open(text.to_uppercase().as_bytes()).unwrap(), &impairments);
        }

        #[test]
        fn a_damaged_file_is_refused_or_gives_a_channel_that_works(
            (_, text) in files(),
            damage in property::damage(),
        ) {
            match open(&damage.apply(text.as_bytes())) {
                Ok(impairments) => {
                    let mut channel = Channel::new(impairments, 20e6, 0.01, 1).unwrap();
                    let output = channel.process(&[0.5.into(); 200]);
                    prop_assert!(!output.is_empty() && output.iter().all(|x| x.is_finite()));
                }
                Err(error) => prop_assert!(matches!(error, Error::Content { .. }), "{error}"),
            }
        }
    }
}
