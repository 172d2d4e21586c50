//! One hop of bare symbols, or two with an amplify-and-forward relay between them: equations (1)
//! and (2) of Gupta and Sellathurai (2021). Every node sends at unit power.

use num_complex::Complex32;

use super::SymbolChannel;
use crate::base::rng::Rng;

/// The relay's 1/α².
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Amplification {
    /// |h|² + N0: equation (2).
    Instantaneous,
    /// 2: equation (5).
    Fixed,
    /// E|h|² + N0: equation (6).
    Statistical,
    /// The mean power of the block as received: equation (14).
    Normalized,
}

impl Amplification {
    /// Its name on the command line.
    pub fn name(self) -> &'static str {
        ["instantaneous", "fixed", "statistical", "normalized"][self as usize]
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Route {
    /// Of each hop.
    pub channel: SymbolChannel,
    pub relay: Option<Amplification>,
}

impl Route {
    fn gains(self, count: usize, rng: &mut Rng) -> Vec<Complex32> {
        match self.channel {
            SymbolChannel::Awgn => vec![Complex32::ONE; count],
            SymbolChannel::Rayleigh => (0..count).map(|_| rng.gaussian()).collect(),
            SymbolChannel::BlockRayleigh => vec![rng.gaussian(); count],
        }
    }

    /// Sends one block, with noise `n0` on each hop. Returns each symbol's overall gain and noise.
    fn carry(self, symbols: &mut [Complex32], n0: f32, rng: &mut Rng) -> Vec<(Complex32, f32)> {
        let first = self.gains(symbols.len(), rng);
        symbols.iter_mut().zip(&first).for_each(|(x, h)| *x *= h);
        rng.add_noise(symbols, n0);
        let Some(rule) = self.relay else { return first.into_iter().map(|h| (h, n0)).collect() };
        let heard = crate::base::math::mean_power(symbols) as f32;
        let second = self.gains(symbols.len(), rng);
        let forward = |((y, h1), h2): ((&mut Complex32, Complex32), Complex32)| {
            let reference = match rule {
                Amplification::Instantaneous => h1.norm_sqr() + n0,
                Amplification::Fixed => 2.0,
                Amplification::Statistical => 1.0 + n0,
                Amplification::Normalized => heard,
            };
            let onward = h2 / reference.sqrt();
            *y *= onward;
            (onward * h1, n0 * (onward.norm_sqr() + 1.0))
        };
        let overall = symbols.iter_mut().zip(first).zip(second).map(forward).collect();
        rng.add_noise(symbols, n0);
        overall
    }

    /// Sends one block, and equalises it with perfect knowledge. Returns each symbol's noise variance.
    pub fn pass(self, symbols: &mut [Complex32], n0: f32, rng: &mut Rng) -> Vec<f32> {
        if self.relay.is_none() {
            return self.channel.pass(symbols, n0, rng);
        }
        let overall = self.carry(symbols, n0, rng);
        let equalize = |(y, (gain, noise)): (&mut Complex32, (Complex32, f32))| {
            let power = gain.norm_sqr().max(1e-24);
            *y *= gain.conj() / power;
            noise / power
        };
        symbols.iter_mut().zip(overall).map(equalize).collect()
    }

    /// Sends one block to a receiver that knows nothing, not even the carrier's phase.
    pub fn pass_blind(self, symbols: &mut [Complex32], n0: f32, rng: &mut Rng) {
        self.carry(symbols, n0, rng);
        let turn = crate::base::math::cis(rng.between(0.0, 1.0));
        symbols.iter_mut().for_each(|y| *y *= turn);
    }
}
