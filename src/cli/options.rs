//! Flags that several commands share.

use std::path::PathBuf;

use clap::{Args, ValueEnum};

use super::console::{Console, warn};
use super::radio_options::RxPort;
use crate::base::error::{Error, Result, suggestion, within};
use crate::base::input::Input;
use crate::base::stop::Stop;
use crate::base::units::{count, number};
use crate::channel::{Amplification, Route, SymbolChannel};
use crate::fec::{Algorithm, Code};
use crate::learn::Compute;
use crate::link::Segmenter;
use crate::model::{Demapping, Modem};
use crate::node::{Listener, MAX_TRAIN, Patience, Sending, Turns};
use crate::ofdm::Numerology;
use crate::phy::{DEFAULT_BACK_OFF_DB, GainRule, Monitor, Reception, Relay, Scheme};
use crate::radio::FileSink;

/// Any Es/N0 or Eb/N0 must lie within this many dB of zero.
pub(super) const SNR_LIMIT_DB: f64 = 100.0;

#[derive(Args)]
pub(super) struct SchemeArgs {
    /// bpsk, qpsk, psk8, qam16, qam32, qam64, qam256, a shipped model (see `models list`), or a
    /// model file
    #[arg(long, default_value = "learned4")]
    pub modem: String,
    #[command(flatten)]
    length: LengthArgs,
    /// none, wifi-N-R (N: 648, 1296, 1944; R: 12, 23, 34, 56), matched6, matched8,
    /// rsc-N, rsc-urc-N, or an alist file
    #[arg(long, default_value = "wifi-1944-12")]
    code: String,
}

impl SchemeArgs {
    pub fn open(&self, console: &Console) -> Result<(Modem, Code)> {
        let (modem, code) =
            (self.length.pick(console.modem(&self.modem)?)?, console.code(&self.code)?);
        if let Some(warning) = modem.rate_warning(code.rate()) {
            warn(warning);
        }
        Ok((modem, code))
    }
}

#[derive(Args)]
pub(super) struct LengthArgs {
    /// Of a multi-rate model, the code with so many symbols [default: its shortest]
    #[arg(long, value_name = "N", value_parser = count::<usize>)]
    length: Option<usize>,
}

impl LengthArgs {
    pub fn is_given(&self) -> bool {
        self.length.is_some()
    }

    pub fn pick(&self, modem: Modem) -> Result<Modem> {
        self.length.map_or(Ok(modem.clone()), |length| modem.with_length(length))
    }
}

#[derive(Clone, Copy, ValueEnum)]
pub(super) enum DemapperName {
    /// A table of the trained network or of the exact formula; a block modem's codebook
    Compiled,
    /// The trained network itself
    Network,
    /// The formula that is exact in Gaussian noise
    Exact,
    /// That formula's max-log approximation
    MaxLog,
    /// Hard decisions, for a binary code such as hamming7-qpsk
    Hard,
}

impl From<DemapperName> for Demapping {
    fn from(name: DemapperName) -> Self {
        [Self::Compiled, Self::Network, Self::Exact, Self::MaxLog, Self::Hard][name as usize]
    }
}

#[derive(Clone, Copy, ValueEnum)]
enum DecoderName {
    /// On SIMD: layered LDPC decoding, or BCJR
    #[value(alias = "layered")]
    Fast,
    /// In double precision: flooding sum-product, or log-BCJR
    #[value(alias = "sum-product")]
    Reference,
}

#[derive(Args)]
#[command(next_help_heading = "Decoding")]
pub(super) struct DecodingArgs {
    /// How LLRs are computed [default: compiled; in `sim`, exact for a textbook modem]
    #[arg(long, ignore_case = true)]
    demapper: Option<DemapperName>,
    /// The decoder
    #[arg(long, default_value = "fast", ignore_case = true)]
    decoder: DecoderName,
    /// The most iterations for a codeword
    #[arg(long, default_value = "40", value_name = "N", value_parser = count::<usize>)]
    iterations: usize,
    /// Iterate between demapper and LDPC decoder, on the codewords that fail without it
    #[arg(long)]
    pub idd: bool,
}

impl DecodingArgs {
    pub fn demapping(&self) -> Option<Demapping> {
        self.demapper.map(Demapping::from)
    }

    /// For a simulation: a textbook modem gets exact LLRs unless told otherwise.
    pub fn fair_demapping(&self, modem: &Modem) -> Demapping {
        self.demapping().unwrap_or(if modem.learned().is_some() || modem.is_block() {
            Demapping::Compiled
        } else {
            Demapping::Exact
        })
    }

    pub fn iterative(&self, code: &Code) -> Result<bool> {
        if self.idd && !code.is_ldpc() {
            return Err(Error::setting("code", code.name(), "--idd needs an LDPC code"));
        }
        Ok(self.idd)
    }

    pub fn algorithm(&self) -> Algorithm {
        match self.decoder {
            DecoderName::Fast => Algorithm::Layered,
            DecoderName::Reference => Algorithm::SumProduct,
        }
    }

    pub fn iterations(&self) -> Result<usize> {
        within("iterations", self.iterations, 1, 1000)
    }

    pub fn reception(
        &self,
        numerology: Numerology,
        modems: Vec<Modem>,
        codes: Vec<Code>,
    ) -> Result<Reception> {
        let demapping = self.demapping().unwrap_or_default();
        Ok(Reception {
            numerology,
            modems,
            codes,
            demapping,
            algorithm: self.algorithm(),
            iterations: self.iterations()?,
            iterative: self.idd,
            iterative_budget: None,
        })
    }
}

#[derive(Args)]
#[command(next_help_heading = "OFDM (the same at both ends)")]
pub(super) struct OfdmArgs {
    /// 64, 128, 256, 512 or 1024
    #[arg(long, default_value = "64", value_name = "N", value_parser = count::<usize>)]
    subcarriers: usize,
    /// In samples [default: an eighth of the subcarriers]
    #[arg(long, value_name = "N", value_parser = count::<usize>)]
    cyclic_prefix: Option<usize>,
    /// Subcarriers that carry data [default: 50 of every 64]
    #[arg(long, value_name = "N", value_parser = count::<usize>)]
    data_subcarriers: Option<usize>,
}

impl OfdmArgs {
    /// As they would be typed.
    pub fn flags(&self) -> String {
        let given = [
            ("subcarriers", Some(self.subcarriers)),
            ("cyclic-prefix", self.cyclic_prefix),
            ("data-subcarriers", self.data_subcarriers),
        ];
        let flags =
            given.into_iter().filter_map(|(name, value)| Some(format!("--{name} {}", value?)));
        flags.collect::<Vec<_>>().join(" ")
    }

    pub fn numerology(&self) -> Result<Numerology> {
        Numerology::new(self.subcarriers, self.cyclic_prefix, self.data_subcarriers)
    }
}

#[derive(Args)]
#[command(next_help_heading = "Frames")]
pub(super) struct FramingArgs {
    /// Bytes of the file in each frame
    #[arg(long, default_value = "1500", value_name = "BYTES", value_parser = count::<usize>)]
    pub payload: usize,
    /// This sender's number, 0 to 255
    #[arg(long, default_value = "0", value_name = "N", value_parser = count::<u8>)]
    sender: u8,
    /// How far the mean power lies below full scale
    #[arg(long, default_value_t = DEFAULT_BACK_OFF_DB, value_name = "DB", value_parser = number)]
    back_off: f64,
    /// Silence after each frame [default: none in `tx`, 64 in `loopback`]
    #[arg(long, value_name = "SAMPLES", value_parser = count::<usize>)]
    gap: Option<usize>,
}

impl FramingArgs {
    pub fn sending(&self, scheme: Scheme, input: Input, default_gap: usize) -> Result<Sending> {
        let segmenter = Segmenter::new(input, self.payload, self.sender)?;
        scheme.burst_samples(segmenter.packet_bytes())?;
        Ok(Sending {
            segmenter,
            scheme,
            back_off_db: back_off(self.back_off)?,
            turns: None,
            gap: within("gap", self.gap.unwrap_or(default_gap), 0, 10_000_000)?,
            frames: Default::default(),
        })
    }
}

pub(super) fn back_off(db: f64) -> Result<f64> {
    within("back-off", db, 0.0, 80.0)
}

#[derive(Args)]
#[command(next_help_heading = "Room for a relay on the same frequency")]
pub(super) struct TurnArgs {
    /// Send for so long, then stay silent while the relay repeats it [default: leave no room]
    #[arg(long, value_name = "S", value_parser = number)]
    relay_slot: Option<f64>,
    /// Further silence for the relay's delay: 0.02 suits a B210 relay, 0.8 a HackRF
    #[arg(long, default_value = "0.02", value_name = "S", value_parser = number)]
    relay_guard: f64,
}

impl TurnArgs {
    /// A slot of 0 leaves no room, so that a flag can undo a file's.
    pub fn turns(&self, rate: f64) -> Result<Option<Turns>> {
        let Some(slot) = self.relay_slot.filter(|&slot| slot != 0.0) else { return Ok(None) };
        let longest = (0.75 * MAX_TRAIN as f64 / rate * 1e3).floor() / 1e3;
        let (slot, guard) = (
            within("relay-slot", slot, 0.0, longest)?,
            within("relay-guard", self.relay_guard, 0.0, 2.0)?,
        );
        Ok(Some(Turns { slot: (slot * rate) as usize, guard: (guard * rate) as usize }))
    }
}

#[derive(Clone, Copy, ValueEnum)]
pub(super) enum RuleName {
    /// From each burst's channel estimate (the paper's equation 2)
    #[value(alias = "csi")]
    Instantaneous,
    /// The same for every burst, from the transmit power (5)
    #[value(alias = "tp")]
    Fixed,
    /// From the first hop's running statistics (6)
    #[value(alias = "cs")]
    Statistical,
    /// To the same power for every burst (14)
    #[value(alias = "pn")]
    Normalized,
}

impl RuleName {
    pub fn name(self) -> &'static str {
        ["instantaneous", "fixed", "statistical", "normalized"][self as usize]
    }

    pub fn amplification(self) -> Amplification {
        match self {
            Self::Instantaneous => Amplification::Instantaneous,
            Self::Fixed => Amplification::Fixed,
            Self::Statistical => Amplification::Statistical,
            Self::Normalized => Amplification::Normalized,
        }
    }
}

/// A channel for bare symbols.
#[derive(Args)]
pub(super) struct RouteArgs {
    /// awgn, rayleigh (a new gain each symbol) or block-rayleigh (each codeword)
    #[arg(long, default_value = "awgn")]
    pub channel: String,
    /// Go through an amplify-and-forward relay. Each hop has its own draw of the channel, at --snr
    #[arg(long)]
    relay: bool,
    /// How the relay chooses its amplification
    #[arg(
        long,
        default_value = "instantaneous",
        value_name = "RULE",
        ignore_case = true,
        requires = "relay"
    )]
    gain_rule: RuleName,
}

impl RouteArgs {
    pub fn rule(&self) -> Option<RuleName> {
        self.relay.then_some(self.gain_rule)
    }

    pub fn route(&self) -> Result<Route> {
        Ok(Route {
            channel: symbol_channel(&self.channel)?,
            relay: self.rule().map(RuleName::amplification),
        })
    }
}

#[derive(Args)]
pub(super) struct RelayArgs {
    /// How the relay chooses its amplification
    #[arg(long, default_value = "instantaneous", value_name = "RULE", ignore_case = true)]
    gain_rule: RuleName,
    /// For the fixed rule, the dBFS that stands for unit power [default: the first burst's; in
    /// `loopback`, the source's]
    #[arg(long, value_name = "DB", value_parser = number)]
    input_level: Option<f64>,
}

impl RelayArgs {
    pub fn relay(
        &self,
        numerology: Numerology,
        back_off_db: f64,
        usual_level: Option<f64>,
    ) -> Result<Relay> {
        let level =
            self.input_level.map(|dbfs| within("input-level", dbfs, -150.0, 0.0)).transpose()?;
        let rule = match self.gain_rule {
            RuleName::Instantaneous => GainRule::Instantaneous,
            RuleName::Fixed => GainRule::Fixed(level.or(usual_level)),
            RuleName::Statistical => GainRule::Statistical,
            RuleName::Normalized => GainRule::Normalized,
        };
        Ok(Relay::new(numerology, rule, back_off_db))
    }
}

#[derive(Args)]
pub(super) struct ListeningArgs {
    /// Also save the received samples, as SigMF or raw IQ
    #[arg(long, value_name = "FILE")]
    record: Option<PathBuf>,
    /// Listen for exactly so many seconds of samples
    #[arg(long, value_name = "S", value_parser = number)]
    pub duration: Option<f64>,
    /// End after so long without a frame, once one has come [default: 5 for `rx` on a radio]
    #[arg(long, value_name = "S", value_parser = number)]
    idle: Option<f64>,
}

impl ListeningArgs {
    /// Comes before any radio is opened.
    pub fn check(&self, console: &Console) -> Result<()> {
        within("duration", self.duration.unwrap_or(0.0), 0.0, 1e8)?;
        within("idle", self.idle.unwrap_or(0.0), 0.0, 1e8)?;
        self.record.iter().try_for_each(|path| console.will_write(path))
    }

    pub fn listener(
        &self,
        port: RxPort,
        numerology: Numerology,
        usual_idle: Option<f64>,
        monitor: &Monitor,
        stop: &Stop,
    ) -> Result<Listener> {
        let recorder =
            self.record.as_ref().map(|path| FileSink::create(path, port.capture())).transpose()?;
        let samples = |seconds: Option<f64>| seconds.map(|seconds| port.samples_in(seconds));
        let patience =
            Patience { total: samples(self.duration), idle: samples(self.idle.or(usual_idle)) };
        Ok(Listener::new(port.stream, recorder, numerology, patience, monitor, stop))
    }
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub(super) enum Role {
    Tx,
    Rx,
    Both,
}

impl Role {
    pub fn name(self) -> &'static str {
        ["tx", "rx", "both"][self as usize]
    }
}

#[derive(Clone, Copy, ValueEnum)]
enum DeviceName {
    Cpu,
    Gpu,
}

#[derive(Args)]
pub(super) struct DeviceArgs {
    /// Where networks are trained; gpu needs a build with `--features gpu`
    #[arg(long, default_value = "cpu", ignore_case = true)]
    device: DeviceName,
}

impl DeviceArgs {
    pub fn compute(&self) -> Result<Compute> {
        match self.device {
            DeviceName::Cpu => Ok(Compute::cpu()),
            DeviceName::Gpu => Compute::gpu(),
        }
    }
}

pub(super) fn symbol_channel(name: &str) -> Result<SymbolChannel> {
    let found = SymbolChannel::NAMED.iter().find(|(known, _)| known.eq_ignore_ascii_case(name));
    found.map(|(_, channel)| *channel).ok_or_else(|| {
        let hint = suggestion(name, SymbolChannel::NAMED.map(|(known, _)| known));
        let remedy =
            "give awgn, rayleigh or block-rayleigh; the others need OFDM, so use `loopback`";
        Error::setting("channel", name, hint + remedy)
    })
}
