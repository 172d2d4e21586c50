//! Checks a radio's settings, applies them, and reads them back.

use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use super::driver::{Direction, Driver, DriverResult, Element, Fault};
use super::profile::Profile;
use crate::base::error::{Error, Result};
use crate::base::units::{number, si};

/// The receiver tolerates 80 ppm between two radios, and their crystals need most of that.
const RATE_TOLERANCE: f64 = 10e-6;
const FREQUENCY_TOLERANCE_HZ: f64 = 1e3;
/// The share of the sample rate that the signal occupies.
const OCCUPIED: f64 = 0.86;

/// A gain in dB. It parses from `40`, or from `LNA=16,VGA=20`.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Gain {
    /// Shared out among the radio's elements. A HackRF's amplifier stays off, and a LimeSDR's IAMP at 0 dB.
    Overall(f64),
    /// For each element by its name.
    Elements(Vec<(String, f64)>),
}

impl FromStr for Gain {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        if !text.contains('=') {
            return number(text).map(Self::Overall);
        }
        let element = |part: &str| match part.split_once('=') {
            Some((name, db)) => Ok((name.trim().to_owned(), number(db)?)),
            None => Err(format!("'{part}' is not NAME=DB")),
        };
        text.split(',').map(element).collect::<Result<_, _>>().map(Self::Elements)
    }
}

/// What the user asks of one direction.
#[derive(Clone, Debug)]
pub(crate) struct Tuning {
    pub frequency: f64,
    pub gain: Option<Gain>,
    pub antenna: Option<String>,
}

#[derive(Clone, Debug)]
pub(crate) struct Request {
    pub address: String,
    pub rate: f64,
    /// How far beside the frequency the oscillator sits, in Hz.
    pub lo_offset: f64,
    pub clock_source: Option<String>,
    /// Those that it receives on.
    pub antennas: usize,
    /// Whether it sends on each of two channels.
    pub senders: [bool; 2],
    pub rx: Option<Tuning>,
    pub tx: Option<Tuning>,
}

impl Request {
    /// The channels that a B210 needs in each direction.
    pub(super) fn channels(&self) -> usize {
        self.antennas.max(1 + usize::from(self.senders[1]))
    }

    /// How far from the oscillator the signal reaches, in Hz.
    pub(super) fn band_edge(&self) -> f64 {
        self.lo_offset.abs() + OCCUPIED * self.rate / 2.0
    }
}

/// What one direction was set to, as the radio reports it.
#[derive(Clone, Debug)]
pub(crate) struct Applied {
    pub direction: Direction,
    pub rate: f64,
    pub frequency: f64,
    lo_offset: f64,
    /// The channels that carry a signal.
    pub channels: usize,
    pub gains: Vec<(Element, f64)>,
    /// The elements that take no share of an overall gain.
    held: Vec<&'static str>,
}

impl fmt::Display for Applied {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(
            out,
            "{}, {}, gain {}",
            si(self.frequency.round(), "Hz"),
            si(self.rate, "S/s"),
            self.gain_text(0.0)
        )?;
        if self.channels > 1 { write!(out, ", {} antennas", self.channels) } else { Ok(()) }
    }
}

impl Applied {
    /// The gains as `--gain` takes them, after an overall change of `change_db`.
    pub fn gain_text(&self, change_db: f64) -> String {
        let mut gains = self.gains.clone();
        if change_db != 0.0 {
            let total: f64 = gains
                .iter()
                .filter(|(e, _)| !self.held.contains(&&*e.name))
                .map(|(_, db)| db)
                .sum();
            distribute(&mut gains, &self.held, total + change_db);
        }
        gains
            .iter()
            .map(|(element, db)| format!("{}={db}", element.name))
            .collect::<Vec<_>>()
            .join(",")
    }

    /// A half-duplex radio has one synthesiser and filter for both directions, and after a stop it
    /// keeps whatever was set last. So this runs again before each turn.
    pub(super) fn tune(&mut self, driver: &mut dyn Driver, profile: &Profile) -> DriverResult<()> {
        self.rate = driver.set_rate(self.direction, self.rate)?;
        // After the rate, which resets a HackRF's filter to three quarters of it.
        if let Some(least) = profile.least_bandwidths {
            let needed =
                (self.rate + 2.0 * self.lo_offset.abs()).max(least[self.direction as usize]);
            let width = profile.filters.iter().map(|mhz| mhz * 1e6).find(|&width| width >= needed);
            match driver.set_bandwidth(self.direction, width.unwrap_or(needed)) {
                Ok(()) | Err(Fault::Unsupported) => {}
                Err(_) if profile.is_unknown => {}
                Err(fault) => return Err(fault),
            }
        }
        self.frequency = driver.tune(self.direction, self.frequency, self.lo_offset)?;
        self.set_gains(driver)
    }

    pub(super) fn set_gains(&mut self, driver: &mut dyn Driver) -> DriverResult<()> {
        for (element, db) in &mut self.gains {
            *db = driver.set_gain(self.direction, &element.name, *db)?;
        }
        Ok(())
    }
}

/// Sets the radio up for receiving and sending, or says which setting it cannot meet.
pub(super) fn negotiate(
    driver: &mut dyn Driver,
    profile: &Profile,
    request: &Request,
) -> Result<[Option<Applied>; 2]> {
    if let Some(source) = &request.clock_source {
        let refused = refusal("clock-source", source);
        let name = one_of("clock-source", source, driver.clock_sources().map_err(&refused)?)?;
        driver.set_clock_source(&name).map_err(&refused)?;
        if name != "internal" && !wait_for_lock(driver, None).map_err(&refused)? {
            return Err(Error::Run(format!(
                "the radio does not lock to its {name} reference; check that 10 MHz reaches it"
            )));
        }
    }
    let mut side = |direction, tuning: &Option<Tuning>| {
        tuning
            .as_ref()
            .map(|tuning| set_up(driver, profile, request, direction, tuning))
            .transpose()
    };
    Ok([side(Direction::Rx, &request.rx)?, side(Direction::Tx, &request.tx)?])
}

fn set_up(
    driver: &mut dyn Driver,
    profile: &Profile,
    request: &Request,
    direction: Direction,
    tuning: &Tuning,
) -> Result<Applied> {
    let Request { rate, lo_offset, .. } = *request;
    let frequency = tuning.frequency;
    for (name, value, unit, range) in
        [("rate", rate, "S/s", profile.rates), ("freq", frequency, "Hz", profile.frequencies)]
    {
        if let Some((low, high)) = range.filter(|&(low, high)| !(low..=high).contains(&value)) {
            return Err(Error::setting(
                name,
                si(value, unit),
                format!("this radio goes from {} to {}", si(low, unit), si(high, unit)),
            ));
        }
    }
    let listed = if profile.echoes_rate { driver.listed_rates(direction) } else { Vec::new() };
    if !listed.is_empty() && listed.iter().all(|own| (own / rate - 1.0).abs() > RATE_TOLERANCE) {
        let choices = Vec::from_iter(listed.iter().map(|own| si(*own, "S/s"))).join(" and ");
        return Err(Error::setting(
            "rate",
            si(rate, "S/s"),
            format!("this radio runs only at {choices}"),
        ));
    }
    if lo_offset != 0.0 && (profile.ignores_offset || driver.shift_range(direction).is_none()) {
        let remedy = "this radio cannot make up an offset digitally; leave it out, as the receiver removes DC itself";
        return Err(Error::setting("lo-offset", si(lo_offset, "Hz"), remedy));
    }
    if let Some(antenna) = &tuning.antenna {
        let refused = refusal("antenna", antenna);
        let name = one_of("antenna", antenna, driver.antennas(direction).map_err(&refused)?)?;
        driver.set_antenna(direction, &name).map_err(&refused)?;
    }
    let failed = |fault| {
        Error::Run(format!(
            "the radio refused {} at {}: {fault}",
            si(frequency, "Hz"),
            si(rate, "S/s")
        ))
    };
    if direction == Direction::Rx {
        driver.disable_agc().map_err(failed)?;
    }
    let mut elements = driver.gain_elements(direction).map_err(failed)?;
    for &(name, step) in profile.rx_gain_steps.iter().filter(|_| direction == Direction::Rx) {
        elements
            .iter_mut()
            .filter(|element| element.name == name)
            .for_each(|element| element.step = step);
    }
    let gains = choose_gains(elements, profile, direction, tuning.gain.as_ref())?;
    let channels = if direction == Direction::Rx {
        request.antennas
    } else {
        request.senders.iter().filter(|is_on| **is_on).count()
    };
    let mut applied = Applied {
        direction,
        rate,
        frequency,
        lo_offset,
        channels,
        gains,
        held: profile.held(direction),
    };
    applied.tune(driver, profile).map_err(failed)?;

    if (applied.rate / rate - 1.0).abs() > RATE_TOLERANCE {
        let remedy = format!(
            "the radio made it {}; give that at both ends, or change master_clock_rate",
            si(applied.rate, "S/s")
        );
        return Err(Error::setting("rate", si(rate, "S/s"), remedy));
    }
    // Beyond half the master clock the DSP wraps round, and the radio reports nothing.
    let range = driver.shift_range(direction).filter(|_| lo_offset != 0.0);
    if let Some(range) = range.filter(|&range| range < request.band_edge()) {
        let remedy = format!(
            "a master clock of {} leaves room for {} at this rate; give less, lower --rate, or raise master_clock_rate",
            si(2.0 * range, "Hz"),
            si((range - OCCUPIED * rate / 2.0).max(0.0), "Hz")
        );
        return Err(Error::setting("lo-offset", si(lo_offset, "Hz"), remedy));
    }
    if (applied.frequency - frequency).abs() > FREQUENCY_TOLERANCE_HZ {
        let remedy = format!(
            "the radio tuned to {} instead; give a frequency in its range, or less --lo-offset",
            si(applied.frequency, "Hz")
        );
        return Err(Error::setting("freq", si(frequency, "Hz"), remedy));
    }
    if !wait_for_lock(driver, Some(direction)).map_err(failed)? {
        return Err(Error::Run(format!(
            "the radio's oscillator does not lock at {}; check its reference and power",
            si(frequency, "Hz")
        )));
    }
    Ok(applied)
}

fn refusal<'a>(name: &'a str, value: &'a str) -> impl Fn(Fault) -> Error + 'a {
    move |fault| Error::setting(name, value, format!("the radio refused: {fault}"))
}

fn one_of(setting: &str, wanted: &str, choices: Vec<String>) -> Result<String> {
    choices.iter().find(|choice| choice.eq_ignore_ascii_case(wanted)).cloned().ok_or_else(|| {
        let remedy =
            if choices.is_empty() { "no choice of that".into() } else { choices.join(", ") };
        Error::setting(setting, wanted, format!("this radio has {remedy}"))
    })
}

fn wait_for_lock(driver: &dyn Driver, oscillator: Option<Direction>) -> DriverResult<bool> {
    for _ in 0..400 {
        if driver.is_locked(oscillator)? {
            return Ok(true);
        }
        std::thread::sleep(Duration::from_millis(5));
    }
    Ok(false)
}

/// Gains are always set by element, as a HackRF's overall gain turns its amplifier on unasked.
fn choose_gains(
    elements: Vec<Element>,
    profile: &Profile,
    direction: Direction,
    gain: Option<&Gain>,
) -> Result<Vec<(Element, f64)>> {
    let held = profile.held(direction);
    let ordinary = || elements.iter().filter(|element| !held.contains(&&*element.name));
    let (low, high): (f64, f64) =
        (ordinary().map(|e| e.low).sum(), ordinary().map(|e| e.high).sum());
    let total = match gain {
        Some(&Gain::Overall(db)) if (low..=high).contains(&db) => db,
        Some(Gain::Overall(db)) => {
            return Err(Error::setting(
                "gain",
                db,
                format!("this radio's goes from {low} to {high} dB"),
            ));
        }
        _ => profile.gains.unwrap_or([(low + high) / 2.0, low])[direction as usize],
    };
    let mut gains: Vec<_> =
        elements.iter().map(|element| (element.clone(), on_step(element, 0.0))).collect();
    distribute(&mut gains, &held, total);
    let Some(Gain::Elements(named)) = gain else { return Ok(gains) };
    for (name, db) in named {
        let name =
            one_of("gain", name, elements.iter().map(|element| element.name.clone()).collect())?;
        for (element, value) in gains.iter_mut().filter(|(element, _)| element.name == name) {
            *value = on_step(element, *db);
            if (*value - db).abs() > 1e-6 {
                let steps = if element.step > 0.0 {
                    format!(" in steps of {}", element.step)
                } else {
                    String::new()
                };
                return Err(Error::setting(
                    "gain",
                    format!("{name}={db}"),
                    format!("{name} goes from {} to {}{steps}", element.low, element.high),
                ));
            }
        }
    }
    Ok(gains)
}

fn on_step(element: &Element, db: f64) -> f64 {
    let stepped = if element.step > 0.0 {
        element.low + ((db - element.low) / element.step).round() * element.step
    } else {
        db
    };
    stepped.max(element.low).min(element.high)
}

/// Shares `total` dB evenly among the elements that are not `held`, coarsest steps first.
fn distribute(gains: &mut [(Element, f64)], held: &[&str], mut total: f64) {
    let mut stages: Vec<_> =
        gains.iter_mut().filter(|(element, _)| !held.contains(&&*element.name)).collect();
    stages.sort_by(|a, b| b.0.step.total_cmp(&a.0.step));
    let mut headroom: f64 = stages.iter().map(|(element, _)| element.high).sum();
    let count = stages.len();
    for (i, (element, db)) in stages.into_iter().enumerate() {
        headroom -= element.high;
        *db = on_step(element, (total / (count - i) as f64).max(total - headroom));
        total -= *db;
    }
}

#[cfg(test)]
mod tests {
    use super::super::driver::Identity;
    use super::*;

    fn hackrf_rx(gain: Option<&str>) -> Result<Vec<f64>> {
        let element = |name: &str, high, step| Element { name: name.into(), low: 0.0, high, step };
        let elements =
            vec![element("LNA", 40.0, 8.0), element("AMP", 14.0, 14.0), element("VGA", 62.0, 2.0)];
        let identity = Identity {
            key: "hackrf".into(),
            name: String::new(),
            serial: None,
            full_duplex: false,
            has_clock: false,
            lock_step: false,
        };
        let gains = choose_gains(
            elements,
            &Profile::of(&identity),
            Direction::Rx,
            gain.map(|text| text.parse().unwrap()).as_ref(),
        );
        Ok(gains?.into_iter().map(|(_, db)| db).collect())
    }

    #[test]
    fn the_amplifier_stays_off_unless_it_is_named() {
        assert_eq!(hackrf_rx(None).unwrap(), [16.0, 0.0, 16.0]);
        assert_eq!(hackrf_rx(Some("60")).unwrap(), [32.0, 0.0, 28.0]);
        assert_eq!(hackrf_rx(Some("102")).unwrap(), [40.0, 0.0, 62.0]);
        assert_eq!(hackrf_rx(Some("amp=14,VGA=20")).unwrap(), [16.0, 14.0, 20.0]);
        for (gain, remedy) in
            [("110", "0 to 102"), ("LNA=20", "steps of 8"), ("PGA=3", "LNA, AMP, VGA")]
        {
            assert!(hackrf_rx(Some(gain)).unwrap_err().to_string().contains(remedy), "{gain}");
        }
    }
}
