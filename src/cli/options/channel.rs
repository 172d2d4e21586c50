//! The flags that set up a simulated channel for OFDM.

use clap::Args;

use crate::base::error::{Error, Result, within};
use crate::base::math::from_db;
use crate::base::units::number;
use crate::channel::{ArrayChannel, Channel, Impairments};
use crate::cli::options::{RelayArgs, SNR_LIMIT_DB, frame_back_off};
use crate::node::{Radiator, SimulatedPath, SimulatedRelay};
use crate::ofdm::Numerology;
use crate::phy::{DEFAULT_BACK_OFF_DB, Forwarding, Monitor, Reception};
use crate::radio::WaveformConfig;

#[derive(Args)]
#[command(next_help_heading = "Simulated channel")]
pub(in crate::cli) struct ChannelArgs {
    /// awgn, block-rayleigh, multipath, b210, hackrf, office, walking, crowded, gan, cmos, room1, room2, or a TOML file
    #[arg(long, default_value = "awgn")]
    pub channel: String,
    /// Carrier offset, in place of the channel's own
    #[arg(long, value_name = "HZ", value_parser = number)]
    cfo: Option<f64>,
    /// Sample-clock offset, in place of the channel's own
    #[arg(long, value_name = "PPM", value_parser = number)]
    clock_ppm: Option<f64>,
    /// Go through a relay. Each hop has its own draw of the channel, at --snr
    #[arg(long)]
    pub relay: bool,
    /// Es/N0 of the hop from the relay, where it differs
    #[arg(long, value_name = "DB", value_parser = number, requires = "relay")]
    second_snr: Option<f64>,
    /// With --relay, the receiver also hears the sender itself, at this Es/N0
    #[arg(long, value_name = "DB", value_parser = number, requires = "relay")]
    direct_snr: Option<f64>,
    #[command(flatten)]
    relaying: RelayArgs,
}

/// What a simulated link needs to know besides its channel.
pub(in crate::cli) struct Conditions {
    pub numerology: Numerology,
    /// The waveform stages of each sender, and the level that the SNR is for.
    pub waveform: WaveformConfig,
    pub snr_db: f64,
    pub rate: f64,
    /// The receiver's, in place of the channel's own.
    pub gain_db: Option<f64>,
    pub seed: u64,
}

impl ChannelArgs {
    /// The flags for a relay, as they would be typed behind others.
    pub fn relay_flags(&self) -> String {
        let snrs = [("second-snr", self.second_snr), ("direct-snr", self.direct_snr)];
        let snrs = snrs.into_iter().filter_map(|(name, db)| Some(format!(" --{name} {}", db?)));
        self.relay.then(|| " --relay".into()).into_iter().chain(snrs).collect()
    }

    /// To one antenna.
    pub fn open(&self, conditions: &Conditions) -> Result<SimulatedPath> {
        self.open_to(
            [1, 1],
            &Reception { numerology: conditions.numerology, ..Reception::default() },
            conditions,
        )
    }

    /// From so many `senders` to so many `antennas`. A relay has as many as the sender, and decodes by the `reception`.
    pub fn open_to(
        &self,
        [senders, antennas]: [usize; 2],
        reception: &Reception,
        conditions: &Conditions,
    ) -> Result<SimulatedPath> {
        let Conditions { numerology, ref waveform, snr_db, rate, gain_db, seed } = *conditions;
        let back_off_db = waveform.back_off_db.unwrap_or(DEFAULT_BACK_OFF_DB);
        let named = Impairments::open(&self.channel)?;
        let impairments = Impairments {
            cfo_hz: self.cfo.unwrap_or(named.cfo_hz),
            clock_ppm: self.clock_ppm.unwrap_or(named.clock_ppm),
            gain_db: gain_db.unwrap_or(named.gain_db),
            ..named
        };
        let hop = |name, snr_db, seed| {
            let noise = from_db(-back_off_db - within(name, snr_db, -SNR_LIMIT_DB, SNR_LIMIT_DB)?)
                * numerology.processing_gain();
            Channel::new(Radiator::rest_of(waveform, &impairments), rate, noise, seed)
        };
        if !self.relay && self.relaying.forwarding() != Forwarding::Amplify {
            return Err(Error::Usage("--forwarding is a relay's; add --relay".into()));
        }
        let first = ArrayChannel::new(&hop("snr", snr_db, !seed)?, senders, senders)?;
        let relay = self.relaying.relay(
            (reception, &Monitor::default()),
            frame_back_off(waveform)?,
            Some(-back_off_db),
        )?;
        let relay =
            (relay.with_antennas(senders), Radiator::new(waveform, &impairments, (rate, senders))?);
        let to_receiver =
            |name, snr_db, seed| ArrayChannel::new(&hop(name, snr_db, seed)?, senders, antennas);
        let direct =
            self.direct_snr.map(|db| to_receiver("direct-snr", db, seed ^ 1 << 63)).transpose()?;
        Ok(SimulatedPath {
            radiator: Radiator::new(waveform, &impairments, (rate, senders))?,
            relay: self.relay.then(|| SimulatedRelay::new(first, relay, direct, numerology)),
            channel: to_receiver("second-snr", self.second_snr.unwrap_or(snr_db), seed)?,
        })
    }
}
