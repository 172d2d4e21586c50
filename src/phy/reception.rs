//! A receiver's settings.

use crate::fec::{Algorithm, Code};
use crate::model::{Demapping, Modem};
use crate::ofdm::Numerology;

/// A receiver's settings. It learns the modem and the code from each header.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Reception {
    /// Must be the sender's.
    pub numerology: Numerology,
    /// Modems besides the built-in ones. One with the points of a built-in one takes its place.
    pub modems: Vec<Modem>,
    /// Codes besides the built-in ones.
    pub codes: Vec<Code>,
    /// How LLRs are computed. A textbook modem has no network, and then stays compiled.
    pub demapping: Demapping,
    /// How codewords are decoded.
    pub algorithm: Algorithm,
    /// The most iterations for a codeword.
    pub iterations: usize,
    /// Whether an LDPC codeword that fails is tried again with iterative demapping.
    pub iterative: bool,
    /// The most of a core that this may take, from 0 to 1. With `None` results repeat exactly.
    pub iterative_budget: Option<f64>,
}

impl Default for Reception {
    fn default() -> Self {
        Self {
            numerology: Numerology::default(),
            modems: Vec::new(),
            codes: Vec::new(),
            demapping: Demapping::default(),
            algorithm: Algorithm::default(),
            iterations: 40,
            iterative: false,
            iterative_budget: None,
        }
    }
}
