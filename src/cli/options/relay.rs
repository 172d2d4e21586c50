//! The flags for a relay, and for room to hear it.

use clap::{Args, ValueEnum};

use crate::base::error::{Result, within};
use crate::base::units::number;
use crate::blocks::MAX_BATCH;
use crate::channel::Amplification;
use crate::node::Turns;
use crate::ofdm::Numerology;
use crate::phy::{GainRule, Relay};
use crate::radio::device::HACKRF_TURN_SAMPLES;

#[derive(Args)]
#[command(next_help_heading = "Room for a relay on the same frequency")]
pub(in crate::cli) struct TurnArgs {
    /// Send for S seconds, then stay silent while the relay repeats it [default: leave no room]
    #[arg(long, value_name = "S", value_parser = number)]
    relay_slot: Option<f64>,
    /// Further silence for the relay's delay: 0.02 suits a B210 relay, 0.8 a HackRF
    #[arg(long, default_value = "0.02", value_name = "S", value_parser = number)]
    relay_guard: f64,
}

/// A guard of this many seconds or more can only be meant for a HackRF.
const HACKRF_GUARD: f64 = 0.3;
/// The rate that guards are quoted for.
const GUARD_RATE: f64 = 8e6;

/// The silence to leave for `--relay-guard`, in seconds. A HackRF's buffers last longer at lower rates.
pub(in crate::cli) fn relay_guard(seconds: f64, rate: f64) -> Result<f64> {
    let slower = HACKRF_TURN_SAMPLES * (1.0 / rate.max(2e6) - 1.0 / GUARD_RATE).max(0.0);
    Ok(within("relay-guard", seconds, 0.0, 2.0)?
        + if seconds >= HACKRF_GUARD { slower } else { 0.0 })
}

impl TurnArgs {
    /// A slot of 0 leaves no room, so that a flag can undo a file's.
    pub fn turns(&self, rate: f64) -> Result<Option<Turns>> {
        let Some(slot) = self.relay_slot.filter(|&slot| slot != 0.0) else { return Ok(None) };
        let longest = (0.75 * MAX_BATCH as f64 / rate * 1e3).floor() / 1e3;
        let slot = within("relay-slot", slot, 0.0, longest)?;
        let guard = relay_guard(self.relay_guard, rate)?;
        Ok(Some(Turns { slot: (slot * rate) as usize, guard: (guard * rate) as usize }))
    }
}

#[derive(Clone, Copy, ValueEnum)]
pub(in crate::cli) enum RuleName {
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
    pub fn amplification(self) -> Amplification {
        match self {
            Self::Instantaneous => Amplification::Instantaneous,
            Self::Fixed => Amplification::Fixed,
            Self::Statistical => Amplification::Statistical,
            Self::Normalized => Amplification::Normalized,
        }
    }
}

#[derive(Args)]
pub(in crate::cli) struct RelayArgs {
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
