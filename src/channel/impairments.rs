//! What a simulated channel does, as a preset or a TOML file.

use std::path::Path;

use serde::Deserialize;

use crate::base::error::{Error, Result, suggestion, within};
use crate::base::files::read_toml;

const PRESETS: [&str; 5] = ["awgn", "block-rayleigh", "multipath", "b210", "hackrf"];
const MAX_DELAY: usize = 1024;
const MAX_ITEMS: usize = 64;

/// Everything a [`Channel`](super::Channel) does besides adding noise, in the order it does it.
/// The default does nothing. The fields are the keys of a channel's TOML file.
#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Impairments {
    /// The level in dBFS at which the sender's amplifier saturates (Rapp's model, smoothness 2).
    pub saturation_dbfs: Option<f64>,
    /// The paths. Their powers are scaled to sum to 1. With none, there is one without delay.
    pub echoes: Vec<Echo>,
    /// Whether the paths' gains change.
    pub fading: Fading,
    /// How much faster the sender's sample clock runs, in parts per million.
    pub clock_ppm: f64,
    /// Carrier offset in Hz.
    pub cfo_hz: f64,
    /// Phase noise, as the 3 dB linewidth in Hz of a free-running oscillator.
    pub linewidth_hz: f64,
    /// Interfering tones.
    pub tones: Vec<Tone>,
    /// The receiver's gain on signal, tones and noise together.
    pub gain_db: f64,
    /// The gain of the receiver's Q branch over its I branch.
    pub iq_gain_db: f64,
    /// The Q branch's departure from quadrature.
    pub iq_phase_deg: f64,
    /// The receiver's DC offset.
    pub dc_dbfs: Option<f64>,
    /// The converter's bits for each of I and Q. It clips at full scale.
    pub adc_bits: Option<u32>,
}

/// One path.
#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Echo {
    /// In samples.
    pub delay: usize,
    /// Relative to the other paths.
    pub gain_db: f64,
    /// Ignored under fading.
    pub phase_deg: f64,
}

/// One interfering tone.
#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Tone {
    /// From the receiver's centre frequency.
    pub offset_hz: f64,
    /// Before the receiver's gain.
    pub level_dbfs: f64,
}

/// How the paths' gains change. A new draw is made whenever a burst follows silence.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Fading {
    /// They stay as given.
    #[default]
    None,
    /// Each is complex Gaussian, with its given mean power.
    Rayleigh,
    /// The same, scaled to unit total power: the response changes and the SNR does not.
    Selective,
}

impl Echo {
    /// A path with a delay in samples.
    pub fn new(delay: usize, gain_db: f64, phase_deg: f64) -> Self {
        Self { delay, gain_db, phase_deg }
    }
}

impl Tone {
    /// A tone at an offset from the centre frequency.
    pub fn new(offset_hz: f64, level_dbfs: f64) -> Self {
        Self { offset_hz, level_dbfs }
    }
}

impl Impairments {
    /// `awgn`, `block-rayleigh`, `multipath`, `b210`, `hackrf`, or the path of a TOML file.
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
            let hint = suggestion(name, PRESETS);
            let known = PRESETS.join(", ");
            let remedy =
                format!("no such channel or file; {hint}give a TOML file or one of {known}");
            return Err(Error::setting("channel", name, remedy));
        }
        let impairments: Self = read_toml(path, str::to_lowercase)?;
        impairments.check().map_err(|error| Error::content(path, error))?;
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
            _ => return None,
        })
    }

    pub(super) fn check(&self) -> Result<()> {
        let level = |name, db: Option<f64>| within(name, db.unwrap_or(0.0), -120.0, 60.0);
        level("saturation_dbfs", self.saturation_dbfs)?;
        level("gain_db", Some(self.gain_db))?;
        level("dc_dbfs", self.dc_dbfs)?;
        within("clock_ppm", self.clock_ppm, -1000.0, 1000.0)?;
        within("cfo_hz", self.cfo_hz, -1e9, 1e9)?;
        within("linewidth_hz", self.linewidth_hz, 0.0, 1e6)?;
        within("iq_gain_db", self.iq_gain_db, -10.0, 10.0)?;
        within("iq_phase_deg", self.iq_phase_deg, -45.0, 45.0)?;
        within("adc_bits", self.adc_bits.unwrap_or(16), 2, 20)?;
        within("the number of echoes", self.echoes.len(), 0, MAX_ITEMS)?;
        within("the number of tones", self.tones.len(), 0, MAX_ITEMS)?;
        for echo in &self.echoes {
            within("an echo's delay", echo.delay, 0, MAX_DELAY)?;
            level("an echo's gain_db", Some(echo.gain_db))?;
            within("an echo's phase_deg", echo.phase_deg, -360.0, 360.0)?;
        }
        for tone in &self.tones {
            within("a tone's offset_hz", tone.offset_hz, -1e9, 1e9)?;
            level("a tone's level_dbfs", Some(tone.level_dbfs))?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;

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
