//! Channels that act on bare symbols.

use num_complex::Complex32;

use crate::base::error::{Error, Result, suggestion};
use crate::base::rng::Rng;

/// A flat channel on bare symbols, as [`sim`](crate::sim) uses. Each adds Gaussian noise.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum SymbolChannel {
    /// No fading.
    #[default]
    Awgn,
    /// An independent CN(0, 1) gain on each symbol.
    Rayleigh,
    /// One CN(0, 1) gain for a whole block.
    BlockRayleigh,
}

impl SymbolChannel {
    const NAMED: [(&str, Self); 3] = [
        ("awgn", Self::Awgn),
        ("rayleigh", Self::Rayleigh),
        ("block-rayleigh", Self::BlockRayleigh),
    ];

    pub(crate) fn open(name: &str) -> Result<Self> {
        let found = Self::NAMED.iter().find(|(known, _)| known.eq_ignore_ascii_case(name));
        found.map(|(_, channel)| *channel).ok_or_else(|| {
            let hint = suggestion(name, Self::NAMED.map(|(known, _)| known));
            let remedy =
                "give awgn, rayleigh or block-rayleigh; the others need OFDM, as in `sim` with no relay, or `loopback`";
            Error::setting("channel", name, hint + remedy)
        })
    }

    pub(crate) fn name(self) -> &'static str {
        Self::NAMED[self as usize].0
    }

    /// Sends one block, and equalises it with perfect knowledge: y/h = x + n/h. Returns the noise
    /// variance N0/|h|² of each symbol.
    pub(crate) fn pass(self, symbols: &mut [Complex32], n0: f32, rng: &mut Rng) -> Vec<f32> {
        let mut faded = || n0 / rng.gaussian().norm_sqr().max(1e-12);
        let variances = match self {
            Self::Awgn => vec![n0; symbols.len()],
            Self::Rayleigh => symbols.iter().map(|_| faded()).collect(),
            Self::BlockRayleigh => vec![faded(); symbols.len()],
        };
        let mut noise = vec![Complex32::ZERO; symbols.len()];
        rng.add_noise(&mut noise, 1.0);
        for ((symbol, noise), variance) in symbols.iter_mut().zip(noise).zip(&variances) {
            *symbol += noise * variance.sqrt();
        }
        variances
    }
}
