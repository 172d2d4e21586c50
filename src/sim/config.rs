//! The settings of a simulation that do not depend on what a block is.

use super::ofdm_channel::OfdmChannel;
use crate::base::error::{Result, within};
use crate::channel::{Amplification, Route, SymbolChannel};
use crate::fec::{Algorithm, Code, Decoder};

const MAX_THREADS: usize = 1024;

/// How a [`Simulation`](super::Simulation) runs. Start from the default, which is that of
/// `mynah sim`, and set the fields that differ.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct SimConfig {
    /// The channel. The default is AWGN.
    pub channel: SymbolChannel,
    /// The decoder. The default is the one that the radio runs.
    pub algorithm: Algorithm,
    /// The most decoder iterations for a codeword, from 1 to 1,000. The default is 40.
    pub iterations: usize,
    /// Whether to iterate between the demapper and the decoder. It needs an LDPC code.
    pub iterative: bool,
    /// A point ends once it has this many block errors. The default is 100.
    pub errors: u64,
    /// A point also ends after this many blocks. With `None` that is 100,000 in a sweep, and in a
    /// search as many as the target needs.
    pub max_blocks: Option<u64>,
    /// Worker threads, by default one for each core. The results do not depend on their number.
    pub threads: usize,
    /// The same seed gives the same results. The default is 1.
    pub seed: u64,
    /// The gain rule of an amplify-and-forward relay between two hops of `channel`.
    pub(crate) relay: Option<Amplification>,
    /// A channel in time and frequency, in place of `channel`.
    pub(crate) ofdm: Option<OfdmChannel>,
    /// Whether the LDPC decoder stops as soon as it has a codeword.
    pub(crate) stops_early: bool,
}

impl Default for SimConfig {
    fn default() -> Self {
        Self {
            channel: SymbolChannel::Awgn,
            algorithm: Algorithm::Layered,
            iterations: 40,
            iterative: false,
            errors: 100,
            max_blocks: None,
            threads: std::thread::available_parallelism().map_or(1, usize::from).min(MAX_THREADS),
            seed: 1,
            relay: None,
            ofdm: None,
            stops_early: true,
        }
    }
}

impl SimConfig {
    pub(crate) fn check(&self) -> Result<()> {
        within("iterations", self.iterations, 1, 1000)?;
        within("threads", self.threads, 1, MAX_THREADS)?;
        within("errors", self.errors, 1, 1 << 40)?;
        within("max-blocks", self.max_blocks.unwrap_or(1), 1, 1 << 50).map(drop)
    }

    pub(super) fn check_code(&self, code: &Code) -> Result<()> {
        if !self.stops_early {
            code.require_ldpc("--no-early-stop")?;
        }
        if self.iterative {
            code.require_ldpc("iterative demapping")?;
        }
        Ok(())
    }

    pub(crate) fn route(&self) -> Route {
        Route { channel: self.channel, relay: self.relay }
    }

    pub(super) fn decoder(&self, code: &Code) -> Decoder {
        let mut decoder = Decoder::new(code, self.algorithm, self.iterations);
        if !self.stops_early {
            decoder.never_stop_early();
        }
        decoder
    }
}
