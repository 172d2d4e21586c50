//! The flags for a relay, and for room to hear it.

use clap::{Args, ValueEnum};

use crate::base::error::{Error, Result, within};
use crate::base::units::{count, number};
use crate::channel::Amplification;
use crate::node::{LinkConfig, RelayRoom, Turns};
use crate::phy::{CopyChoice, Forwarding, GainRule, Monitor, Reception, Relay};

#[derive(Args)]
#[command(
    next_help_heading = "Room for a relay on the same frequency (any of these flags leaves it)"
)]
pub(in crate::cli) struct TurnArgs {
    /// Send for up to S seconds, then stay silent while the relay repeats it; 0 leaves no room
    /// [default: 0.05, or the guard if that is longer; in `link`, its --slot]
    #[arg(long, value_name = "S", value_parser = number)]
    relay_slot: Option<f64>,
    /// Further silence for the relay's delay: 0.02 suits a B210 relay, 0.8 a HackRF [default: 0.02]
    #[arg(long, value_name = "S", value_parser = number)]
    relay_guard: Option<f64>,
    /// Leave room for up to 3 relays, which each have a --position [default: 1]
    #[arg(long, value_name = "N", value_parser = count::<usize>)]
    relays: Option<usize>,
}

impl TurnArgs {
    /// `None` leaves no room. A slot of 0 says so, so that a flag can undo a file's.
    pub fn room(&self) -> Option<RelayRoom> {
        let is_given =
            self.relay_slot.is_some() || self.relay_guard.is_some() || self.relays.is_some();
        let room =
            RelayRoom { slot: self.relay_slot, guard: self.relay_guard, relays: self.relays };
        (is_given && self.relay_slot != Some(0.0)).then_some(room)
    }

    pub fn turns(&self, rate: f64) -> Result<Option<Turns>> {
        self.room().map(|room| room.turns(rate)).transpose()
    }

    /// Makes a link go through the relay, if there is one. A slot of the link's own comes first.
    pub fn apply(&self, link: &mut LinkConfig, rate: f64) -> Result<()> {
        let Some(room) = self.room() else { return Ok(()) };
        if room.turns(rate)?.relays > 1 {
            return Err(Error::Usage(
                "a link goes through one relay at most; leave out --relays".into(),
            ));
        }
        link.relay_guard = Some(room.guard(rate)?);
        link.slot = link.slot.or(room.slot.map(|slot| slot.clamp(1e-4, 2.0)));
        Ok(())
    }
}

#[derive(Clone, Copy, ValueEnum)]
pub(in crate::cli) enum CopyName {
    /// The sender's own
    Direct,
    /// The relay's
    Relayed,
    /// Both added up, as `rx` does
    Combined,
}

impl CopyName {
    pub fn choice(self) -> CopyChoice {
        [CopyChoice::Direct, CopyChoice::Relayed, CopyChoice::Combined][self as usize]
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

#[derive(Clone, Copy, ValueEnum)]
enum ForwardingName {
    /// Scale the samples, noise and all
    Amplify,
    /// Send the frames that pass afresh, and no others
    Decode,
    /// Decode what it can, and amplify the rest
    Auto,
}

#[derive(Args)]
pub(in crate::cli) struct RelayArgs {
    /// What the relay does with a frame
    #[arg(long, default_value = "amplify", value_name = "MODE", ignore_case = true)]
    forwarding: ForwardingName,
    /// How the relay chooses its amplification
    #[arg(long, default_value = "instantaneous", value_name = "RULE", ignore_case = true)]
    gain_rule: RuleName,
    /// For the fixed rule, the dBFS that stands for unit power [default: the first burst's; in
    /// `loopback`, the source's]
    #[arg(long, value_name = "DB", value_parser = number)]
    input_level: Option<f64>,
}

impl RelayArgs {
    pub fn forwarding(&self) -> Forwarding {
        [Forwarding::Amplify, Forwarding::Decode, Forwarding::Auto][self.forwarding as usize]
    }

    pub fn relay(
        &self,
        (reception, monitor): (&Reception, &Monitor),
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
        Ok(Relay::new(reception.numerology, rule, back_off_db).decoding(
            self.forwarding(),
            reception,
            monitor,
        ))
    }
}
