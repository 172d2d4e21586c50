//! The emulator's configuration: its nodes, the paths between them, and faults to inject.

use std::collections::BTreeMap;
use std::path::Path;
use std::str::FromStr;
use std::sync::Arc;

use num_complex::Complex32;

use crate::base::error::suggestion;
use crate::base::math::cis;
use crate::base::rng::Rng;
use crate::base::stop::Stop;
use crate::base::units::number;
use crate::channel::Impairments;
use crate::radio::Source;
use crate::radio::file::{FileSource, Placement};
use crate::radio::recording::{Reader, Unnamed};

/// A recording is held in memory: 1 GB.
const MAX_PLAYED: usize = 1 << 27;

#[derive(Clone, Debug, Default)]
pub(crate) struct EmulatorConfig {
    pub lock_step: bool,
    /// A lock-step clock starts once this many radios have been opened.
    pub wait_for: usize,
    /// Between any two nodes without a path of their own, and from a node's own transmitter, in dB.
    pub loss_db: f64,
    pub leakage_loss_db: f64,
    pub nodes: Vec<NodeConfig>,
    pub paths: Vec<PathConfig>,
    pub faults: Vec<FaultConfig>,
    /// What the B210s' USB transfers may take together, in bytes.
    pub usb_memory: Option<f64>,
    pub seed: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    B210,
    HackRf,
    X310,
    Pluto,
    BladeRf,
    Lime,
    RtlSdr,
    Airspy,
}

pub(crate) const KINDS: [(&str, Kind); 8] = [
    ("b210", Kind::B210),
    ("hackrf", Kind::HackRf),
    ("x310", Kind::X310),
    ("pluto", Kind::Pluto),
    ("bladerf", Kind::BladeRf),
    ("lime", Kind::Lime),
    ("rtlsdr", Kind::RtlSdr),
    ("airspy", Kind::Airspy),
];

/// `name=relay,kind=b210,ppm=-20,linewidth=3,turnaround=0.03,channel=crowded,play=FILE`
#[derive(Clone, Debug, Default)]
pub(crate) struct NodeConfig {
    pub(crate) name: String,
    pub(crate) kind: Option<Kind>,
    /// The oscillator's error. It moves the carrier and the sample clock alike.
    pub(crate) ppm: Option<f64>,
    pub(crate) linewidth_hz: Option<f64>,
    /// How long a HackRF takes to change direction, in seconds.
    pub(crate) turnaround: Option<f64>,
    /// What it does to the samples that it sends, and what befalls those that it hears.
    pub(crate) channel: Option<Impairments>,
    /// Heard over and over, in place of the medium.
    pub(crate) recording: Option<Arc<[Complex32]>>,
}

/// `a=source,b=relay,loss=35,delay=100e-9`, the same in both directions. `loss=none` cuts it.
#[derive(Clone, Debug)]
pub(crate) struct PathConfig {
    ends: [String; 2],
    loss_db: f64,
    delay: f64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum FaultKind {
    /// The receiver loses samples.
    Overflow,
    /// The transmitter is starved for 5 ms.
    Underflow,
    /// The streams time out until they are opened afresh.
    Stall,
    /// They time out until the whole radio is opened afresh.
    Wedge,
    /// It drops off the bus, for good or for a while.
    Unplug,
    /// Another process has claimed it, so it cannot be opened.
    Busy,
    /// A HackRF gives an old buffer in place of the next, with no error.
    Stale,
    /// The antenna is cut off for a while: the node neither hears nor is heard.
    Outage,
    /// A radio that is neither a USRP nor a HackRF loses 1% of its samples each way, with no error.
    Drop,
}

const FAULT_KINDS: [(&str, FaultKind); 9] = [
    ("outage", FaultKind::Outage),
    ("overflow", FaultKind::Overflow),
    ("underflow", FaultKind::Underflow),
    ("stall", FaultKind::Stall),
    ("wedge", FaultKind::Wedge),
    ("unplug", FaultKind::Unplug),
    ("busy", FaultKind::Busy),
    ("stale", FaultKind::Stale),
    ("drop", FaultKind::Drop),
];

impl FaultKind {
    /// The others last until they are taken, or the radio is opened afresh.
    pub(super) fn ends_by_itself(self) -> bool {
        matches!(self, Self::Outage | Self::Drop)
    }
}

/// `node=relay,kind=stall,at=0.5`, in seconds since a process first asked for that radio.
#[derive(Clone, Debug)]
pub(crate) struct FaultConfig {
    pub(crate) node: String,
    pub(crate) kind: FaultKind,
    pub(crate) at: f64,
    /// How long it is cut off, busy, unplugged or dropping samples.
    pub(crate) seconds: f64,
}

impl EmulatorConfig {
    /// The amplitude gain and the delay in seconds from one node to another.
    pub(crate) fn path(&self, from: &str, to: &str) -> (f64, f64) {
        let own =
            self.paths.iter().rfind(|path| path.ends == [from, to] || path.ends == [to, from]);
        let usual = if from == to { self.leakage_loss_db } else { self.loss_db };
        let (loss_db, delay) = own.map_or((usual, 0.0), |path| (path.loss_db, path.delay));
        (10f64.powf(-loss_db / 20.0), delay)
    }

    /// A sender's gain at a node's second antenna over that at its first: a phase, drawn for the pair.
    pub(crate) fn across_antennas(&self, from: &str, to: &str) -> Complex32 {
        let pair = from
            .bytes()
            .chain(to.bytes())
            .fold(1, |hash: u64, byte| hash.wrapping_mul(257) ^ u64::from(byte));
        cis(Rng::stream(self.seed, pair).between(0.0, 1.0))
    }
}

struct Pairs<'a>(BTreeMap<&'a str, &'a str>);

impl<'a> Pairs<'a> {
    fn parse(text: &'a str, keys: &[&'static str]) -> Result<Self, String> {
        let pair = |part: &'a str| match part
            .split_once('=')
            .map(|(key, value)| (key.trim(), value.trim()))
        {
            Some((key, value)) if keys.contains(&key) => Ok((key, value)),
            _ => {
                let hint = suggestion(part.split('=').next().unwrap_or(part), keys.iter().copied());
                Err(format!(
                    "'{part}' is not understood; {hint}write KEY=VALUE with the keys {}",
                    keys.join(", ")
                ))
            }
        };
        text.split(',').map(pair).collect::<Result<_, _>>().map(Self)
    }

    fn text(&self, key: &str) -> Result<String, String> {
        self.0.get(key).map(ToString::to_string).ok_or_else(|| format!("{key}=… is needed"))
    }

    fn number(&self, key: &str, low: f64, high: f64) -> Result<Option<f64>, String> {
        match self.0.get(key).map(|text| number(text)).transpose()? {
            Some(value) if !(low..=high).contains(&value) => {
                Err(format!("{key} must be from {low} to {high}"))
            }
            value => Ok(value),
        }
    }
}

pub(crate) fn choice<T: Copy>(name: &str, choices: &[(&str, T)]) -> Result<T, String> {
    let found = choices.iter().find(|(known, _)| known.eq_ignore_ascii_case(name));
    found.map(|(_, value)| *value).ok_or_else(|| {
        format!(
            "kind={name} is not known; give one of {}",
            choices.iter().map(|(known, _)| *known).collect::<Vec<_>>().join(", ")
        )
    })
}

fn load(path: &Path) -> Result<Arc<[Complex32]>, String> {
    let mut file = Reader::open(path, Unnamed::Refused, &Stop::default())
        .and_then(|reader| FileSource::new(reader, Some(1), Placement::default()))
        .map_err(|error| error.to_string())?;
    let mut samples = Vec::new();
    while let Some(chunk) = file.read().map_err(|error| error.to_string())?
        && samples.len() <= MAX_PLAYED
    {
        samples.extend(chunk.samples);
    }
    let fits = (1..=MAX_PLAYED).contains(&samples.len());
    fits.then(|| samples.into())
        .ok_or_else(|| format!("{} must hold from 1 to {MAX_PLAYED} samples", path.display()))
}

fn open_channel(name: &str) -> Result<Impairments, String> {
    let channel = Impairments::open(name).map_err(|error| error.to_string())?;
    if channel.clock_ppm != 0.0 {
        return Err(format!("the channel {name} has a clock_ppm; give the node a ppm instead"));
    }
    Ok(channel)
}

impl FromStr for NodeConfig {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let pairs = Pairs::parse(
            text,
            &["name", "kind", "ppm", "linewidth", "turnaround", "channel", "play"],
        )?;
        Ok(Self {
            name: pairs.text("name")?,
            kind: pairs.0.get("kind").map(|name| choice(name, &KINDS)).transpose()?,
            ppm: pairs.number("ppm", -200.0, 200.0)?,
            linewidth_hz: pairs.number("linewidth", 0.0, 1e6)?,
            turnaround: pairs.number("turnaround", 0.0, 0.9)?,
            channel: pairs.0.get("channel").map(|name| open_channel(name)).transpose()?,
            recording: pairs.0.get("play").map(|path| load(Path::new(path))).transpose()?,
        })
    }
}

impl FromStr for PathConfig {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let pairs = Pairs::parse(text, &["a", "b", "loss", "delay"])?;
        let cut = pairs.text("loss")?.eq_ignore_ascii_case("none");
        Ok(Self {
            ends: [pairs.text("a")?, pairs.text("b")?],
            loss_db: if cut { None } else { pairs.number("loss", 0.0, 300.0)? }
                .unwrap_or(f64::INFINITY),
            delay: pairs.number("delay", 0.0, 1e-3)?.unwrap_or(0.0),
        })
    }
}

impl FromStr for FaultConfig {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let pairs = Pairs::parse(text, &["node", "kind", "at", "for"])?;
        let at = pairs.number("at", 0.0, 1e6)?.unwrap_or(0.0);
        let kind = choice(&pairs.text("kind")?, &FAULT_KINDS)?;
        let usual_seconds =
            if matches!(kind, FaultKind::Unplug | FaultKind::Drop) { f64::INFINITY } else { 1.0 };
        Ok(Self {
            node: pairs.text("node")?,
            kind,
            at,
            seconds: pairs.number("for", 0.0, 1e6)?.unwrap_or(usual_seconds),
        })
    }
}
