//! The flags that choose a channel for bare symbols.

use clap::Args;

use super::RuleName;
use crate::base::error::Result;
use crate::channel::{Route, SymbolChannel};

/// A channel for bare symbols.
#[derive(Args)]
pub(in crate::cli) struct RouteArgs {
    /// awgn, rayleigh (a new gain each symbol) or block-rayleigh (a new gain each codeword). `sim` also
    /// takes those of `loopback`
    #[arg(long, default_value = "awgn")]
    pub channel: String,
    /// Go through a relay. Each hop has its own draw of the channel, at --snr
    #[arg(long)]
    pub relay: bool,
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
    pub fn route(&self) -> Result<Route> {
        Ok(Route {
            channel: symbol_channel(&self.channel)?,
            relay: self.relay.then(|| self.gain_rule.amplification()),
        })
    }
}

pub(in crate::cli) fn symbol_channel(name: &str) -> Result<SymbolChannel> {
    SymbolChannel::open(name)
}
