//! What a simulated channel does.

use serde::Deserialize;

use super::amplifier::{Amplifier, AmplifierMemory, AmplifierName};
use super::interferer::Interferer;
use super::mimo::{MAX_DELAY, MimoTaps};
use super::tdl::Tdl;
use crate::base::error::{Error, Result, within};

const MAX_ITEMS: usize = 64;
const MAX_INTERFERERS: usize = 8;

/// Everything a [`Channel`](super::Channel) does besides adding noise, in the order it does it.
/// The default does nothing. The fields are keys of a channel's TOML file, which can also give a
/// measured amplifier, a tapped delay line, the paths between two antennas at each end, interferers and gain steps.
#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Impairments {
    /// The gain of the sender's Q branch over its I branch.
    pub tx_iq_gain_db: f64,
    /// That Q branch's departure from quadrature.
    pub tx_iq_phase_deg: f64,
    /// The level in dBFS at which the sender's amplifier saturates (Rapp's model, smoothness 2).
    pub saturation_dbfs: Option<f64>,
    pub(crate) amplifier: Option<AmplifierName>,
    pub(crate) amplifier_memory: Option<AmplifierMemory>,
    /// The paths. Their powers are scaled to sum to 1. With none, there is one without delay.
    pub echoes: Vec<Echo>,
    /// More paths, as measured: I and Q of the gain at each sample of delay.
    pub taps: Vec<[f64; 2]>,
    /// More paths, of 0 dB together.
    pub(crate) tdl: Option<Tdl>,
    /// The only paths, as measured between two antennas at each end.
    pub(crate) mimo: Option<MimoTaps>,
    /// The correlation between the two sending antennas' gains, and that between the two receiving ones'.
    pub(crate) tx_correlation: Option<f64>,
    pub(crate) rx_correlation: Option<f64>,
    /// Whether the paths' gains are drawn anew for each burst.
    pub fading: Fading,
    /// How much faster the sender's sample clock runs, in parts per million.
    pub clock_ppm: f64,
    /// Carrier offset in Hz.
    pub cfo_hz: f64,
    /// Phase noise, as the 3 dB linewidth in Hz of a free-running oscillator.
    pub linewidth_hz: f64,
    /// Interfering tones.
    pub tones: Vec<Tone>,
    pub(crate) interferers: Vec<Interferer>,
    /// The receiver's gain on signal, interference and noise together.
    pub gain_db: f64,
    pub(crate) gain_steps: Option<GainSteps>,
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
    /// How fast its phase turns, as when what reflects it moves.
    pub doppler_hz: f64,
}

/// The receiver's gain goes up by a step and down again in turn, as an AGC's might.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct GainSteps {
    pub step_db: f64,
    /// From one step to the next.
    pub period_us: f64,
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
        Self { delay, gain_db, phase_deg, doppler_hz: 0.0 }
    }
}

impl Tone {
    /// A tone at an offset from the centre frequency.
    pub fn new(offset_hz: f64, level_dbfs: f64) -> Self {
        Self { offset_hz, level_dbfs }
    }
}

impl Impairments {
    pub(crate) fn check(&self) -> Result<()> {
        let level = |name, db: Option<f64>| within(name, db.unwrap_or(0.0), -120.0, 60.0);
        level("saturation_dbfs", self.saturation_dbfs)?;
        level("gain_db", Some(self.gain_db))?;
        level("dc_dbfs", self.dc_dbfs)?;
        within("clock_ppm", self.clock_ppm, -1000.0, 1000.0)?;
        within("cfo_hz", self.cfo_hz, -1e9, 1e9)?;
        within("linewidth_hz", self.linewidth_hz, 0.0, 1e6)?;
        within("iq_gain_db", self.iq_gain_db, -10.0, 10.0)?;
        within("iq_phase_deg", self.iq_phase_deg, -45.0, 45.0)?;
        within("tx_iq_gain_db", self.tx_iq_gain_db, -10.0, 10.0)?;
        within("tx_iq_phase_deg", self.tx_iq_phase_deg, -45.0, 45.0)?;
        within("adc_bits", self.adc_bits.unwrap_or(16), 2, 20)?;
        within("the number of echoes", self.echoes.len(), 0, MAX_ITEMS)?;
        within("the number of tones", self.tones.len(), 0, MAX_ITEMS)?;
        within("the number of taps", self.taps.len(), 0, MAX_DELAY)?;
        within("the number of interferers", self.interferers.len(), 0, MAX_INTERFERERS)?;
        for &part in self.taps.as_flattened() {
            within("a tap's I or Q", part, -1e6, 1e6)?;
        }
        if !self.taps.is_empty() && self.taps.as_flattened().iter().all(|part| part.abs() < 1e-9) {
            return Err(Error::setting("taps", "all zero", "give a tap of at least 1e-9"));
        }
        within("tx_correlation", self.tx_correlation.unwrap_or(0.0), 0.0, 1.0)?;
        within("rx_correlation", self.rx_correlation.unwrap_or(0.0), 0.0, 1.0)?;
        let has_others = !self.echoes.is_empty() || !self.taps.is_empty() || self.tdl.is_some();
        let is_drawn =
            self.fading != Fading::None || self.tx_correlation.or(self.rx_correlation).is_some();
        if self.mimo.is_some() && (has_others || is_drawn) {
            return Err(Error::Usage("mimo gives all the paths; leave out echoes, taps, tdl, fading and the correlations".into()));
        }
        self.amplifier_memory.iter().try_for_each(AmplifierMemory::check)?;
        if self.amplifier_memory.is_some() && self.amplifier.is_none() {
            return Err(Error::Usage(
                "amplifier_memory needs an amplifier; give gan, cmos or a CSV file".into(),
            ));
        }
        self.tdl.iter().try_for_each(Tdl::check)?;
        self.interferers.iter().try_for_each(Interferer::check)?;
        if let Some(GainSteps { step_db, period_us }) = self.gain_steps {
            within("the gain steps' step_db", step_db, -40.0, 40.0)?;
            within("the gain steps' period_us", period_us, 1.0, 1e8)?;
        }
        for echo in &self.echoes {
            within("an echo's doppler_hz", echo.doppler_hz, -1e7, 1e7)?;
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

    /// Whether it tells of the ways between two antennas at each end.
    pub(crate) fn is_between_arrays(&self) -> bool {
        self.mimo.is_some() || self.tx_correlation.or(self.rx_correlation).is_some()
    }

    /// With nothing of what the sender does to its own signal.
    pub(crate) fn without_sender(self) -> Self {
        Self {
            tx_iq_gain_db: 0.0,
            tx_iq_phase_deg: 0.0,
            saturation_dbfs: None,
            amplifier: None,
            amplifier_memory: None,
            ..self
        }
    }

    /// The sender's measured amplifier, if it has one, for samples at that `rate` in Hz.
    pub(crate) fn amplifier_at(&self, rate: f64) -> Result<Option<Amplifier>> {
        let memory = self.amplifier_memory.unwrap_or_default();
        self.amplifier.as_ref().map(|name| Amplifier::new(name, memory, rate)).transpose()
    }
}
