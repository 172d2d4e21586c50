//! The settings of a simulation that do not depend on what a block is.

use num_complex::Complex32;

use super::ofdm_channel::OfdmChannel;
use super::streams::{self, flat_matrices};
use crate::base::error::{Error, Result, within};
use crate::base::rng::Rng;
use crate::channel::{Amplification, Route, SymbolChannel};
use crate::fec::{Algorithm, Code, Decoder};
use crate::model::{Modem, forward_by_network};
use crate::phy::Forwarding;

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
    /// With 2, each pair of a block's symbols goes from two antennas to two, and through the linear MMSE detector. The
    /// two share the power of one. The default is 1.
    pub streams: usize,
    /// The gain rule of an amplify-and-forward relay between two hops of `channel`.
    pub(crate) relay: Option<Amplification>,
    /// What that relay does. With `None` it stays silent.
    pub(crate) forwarding: Option<Forwarding>,
    /// The Es/N0 in dB of a direct path beside that relay.
    pub(crate) direct_snr_db: Option<f64>,
    /// Whether the receiver knows the fading of a single hop.
    pub(crate) knows_channel: bool,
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
            streams: 1,
            relay: None,
            forwarding: Some(Forwarding::Amplify),
            direct_snr_db: None,
            knows_channel: true,
            ofdm: None,
            stops_early: true,
        }
    }
}

impl SimConfig {
    /// Takes any channel that `mynah sim --channel` does. `rate`, in samples a second, matters only to one in
    /// time and frequency, such as `walking`. Set the seed first, as that draws the channel's paths.
    pub fn set_channel(&mut self, name: &str, rate: f64) -> Result<()> {
        (self.channel, self.ofdm) = match SymbolChannel::open(name) {
            Ok(channel) => (channel, None),
            Err(_) => (SymbolChannel::Awgn, Some(OfdmChannel::open(name, rate, self.seed)?)),
        };
        Ok(())
    }

    pub(crate) fn check(&self) -> Result<()> {
        if within("streams", self.streams, 1, 2)? == 2
            && (self.relay.is_some() || !self.knows_channel)
        {
            let remedy =
                "`sim` has two only on one hop whose channel is known; use `loopback --relay`";
            return Err(Error::setting("streams", 2, remedy));
        }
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

    /// Sends one block and equalises it. Returns each symbol's noise variance. A blind modem's block is not
    /// equalised, and its variances are all given as 1.
    pub(super) fn pass(
        &self,
        modem: &Modem,
        symbols: &mut [Complex32],
        n0: f32,
        rng: &mut Rng,
    ) -> Vec<f32> {
        if self.streams == 2 {
            let count = symbols.len().div_ceil(2);
            let cells = match &self.ofdm {
                Some(channel) => channel.matrices(count, n0, rng),
                None => Vec::from_iter(
                    flat_matrices(self.channel, count, rng).into_iter().map(|own| (own, n0)),
                ),
            };
            return streams::pass(symbols, cells.into_iter(), rng);
        }
        if let Some(channel) = &self.ofdm {
            return channel.pass(symbols, n0, rng);
        }
        if let Some(network) = modem.relay_network().filter(|_| self.relay.is_some()) {
            let hop = Route { relay: None, ..self.route() };
            hop.pass_blind(symbols, n0, rng);
            forward_by_network(network, symbols, modem.length());
            hop.pass_blind(symbols, n0, rng);
            return vec![1.0; symbols.len()];
        }
        if modem.constellation().is_blind() {
            self.route().pass_blind(symbols, n0, rng);
            return vec![1.0; symbols.len()];
        }
        let direct = self.direct_snr_db.map(|_| symbols.to_vec());
        let mut noise = self.route().pass(symbols, n0, rng);
        if !self.knows_channel {
            // This undoes the equaliser, and leaves r = |a|·z + n: equation (3) of Davey et al. (2024).
            for (y, variance) in symbols.iter_mut().zip(&mut noise) {
                *y *= (n0 / std::mem::replace(variance, n0)).sqrt();
            }
        }
        direct.into_iter().for_each(|sent| self.add_direct(sent, (symbols, &mut noise), rng));
        noise
    }

    pub(super) fn decoder(&self, code: &Code) -> Decoder {
        let mut decoder = Decoder::new(code, self.algorithm, self.iterations);
        if !self.stops_early {
            decoder.never_stop_early();
        }
        decoder
    }
}
