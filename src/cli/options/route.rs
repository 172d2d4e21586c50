//! The flags that choose a channel for bare symbols.

use clap::Args;

use super::RuleName;
use crate::base::error::{Error, Result, suggestion};
use crate::channel::{Route, SymbolChannel};

/// A channel for bare symbols.
#[derive(Args)]
pub(in crate::cli) struct RouteArgs {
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

pub(in crate::cli) fn symbol_channel(name: &str) -> Result<SymbolChannel> {
    let found = SymbolChannel::NAMED.iter().find(|(known, _)| known.eq_ignore_ascii_case(name));
    found.map(|(_, channel)| *channel).ok_or_else(|| {
        let hint = suggestion(name, SymbolChannel::NAMED.map(|(known, _)| known));
        let remedy =
            "give awgn, rayleigh or block-rayleigh; the others need OFDM, so use `loopback`";
        Error::setting("channel", name, hint + remedy)
    })
}
