//! The networks of Gupta and Sellathurai (2021), Tables 4 and 7, and running the decoder.

use num_complex::Complex32;

use super::container::{FormatError, Reader, Writer};
use super::{Activation, Mlp, as_points};
use crate::base::math::{as_floats, limit, mean_power};
use crate::modem::{Constellation, llrs_of_scores};

/// The radio transformer's outputs: I and Q of a correction for each hop.
pub(crate) const CORRECTIONS: usize = 4;
/// An equalised deep fade is limited to this, in I and in Q.
pub(crate) const INPUT_LIMIT: f32 = 8.0;

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct RelayNetworks {
    /// From the bits as ±1, or from a one-hot label, to a codeword before it is normalised.
    pub encoder: Mlp,
    /// In place of amplifying, for the baseline of Lu et al. (the paper's [13]). Only `sim` runs it.
    pub relay: Option<Mlp>,
    /// The decoder sees y·(1 + g₁)·(1 + g₂), where g₁ and g₂ are this network's outputs for y.
    pub transformer: Option<Mlp>,
    /// To an LLR for each bit, or to a score for each label.
    pub decoder: Mlp,
}

/// What a relay's network sends for blocks of `length` symbols. Both what it takes and what it gives are at
/// unit power.
pub(crate) fn forward_by_network(network: &Mlp, symbols: &mut [Complex32], length: usize) {
    let normalize = |symbols: &mut [Complex32]| {
        for block in symbols.chunks_mut(length) {
            let scale = (mean_power(block) + 1e-30).powf(-0.5) as f32;
            block.iter_mut().for_each(|y| *y *= scale);
        }
    };
    normalize(symbols);
    let sent = as_points(&network.forward(as_floats(symbols)));
    symbols.copy_from_slice(&sent);
    normalize(symbols);
}

impl RelayNetworks {
    pub(super) fn read(file: &Reader, words: &Constellation) -> Result<Self, FormatError> {
        let bits = words.bits();
        let reals = 2 * words.length();
        let exactly =
            |name, inputs, outputs| file.network(name, Activation::Tanh, inputs, |n| n == outputs);
        let decoder =
            file.network("decoder", Activation::Tanh, reals, |n| n == bits || n == 1 << bits)?;
        let transformer =
            file.has_network("transformer").then(|| exactly("transformer", reals, CORRECTIONS));
        let relay = file.has_network("relay").then(|| exactly("relay", reals, reals));
        Ok(Self {
            relay: relay.transpose()?,
            encoder: exactly("encoder", decoder.outputs(), reals)?,
            transformer: transformer.transpose()?,
            decoder,
        })
    }

    pub(super) fn named(&self) -> impl Iterator<Item = (&'static str, &Mlp)> {
        let transformer = self.transformer.as_ref().map(|mlp| ("transformer", mlp));
        [("encoder", &self.encoder), ("decoder", &self.decoder)]
            .into_iter()
            .chain(transformer)
            .chain(self.relay.as_ref().map(|mlp| ("relay", mlp)))
    }

    pub(super) fn write(&self, file: &mut Writer) {
        self.named().for_each(|(name, mlp)| file.network(name, mlp));
    }

    /// It is told no SNR. A blind one brings each block to unit power, and so needs no level either.
    pub(super) fn llrs(&self, words: &Constellation, symbols: &[Complex32]) -> Vec<f32> {
        let mut blocks = symbols.to_vec();
        for block in blocks.chunks_mut(words.length()) {
            let scale =
                if words.is_blind() { (mean_power(block) + 1e-30).powf(-0.5) as f32 } else { 1.0 };
            let bound = |x: f32| limit(x * scale, -INPUT_LIMIT, INPUT_LIMIT);
            block.iter_mut().for_each(|y| *y = Complex32::new(bound(y.re), bound(y.im)));
        }
        if let Some(transformer) = &self.transformer {
            let corrections = as_points(&transformer.forward(as_floats(&blocks)));
            for (block, [a, b]) in blocks.chunks_mut(words.length()).zip(corrections.as_chunks().0)
            {
                block.iter_mut().for_each(|y| *y *= (1.0 + a) * (1.0 + b));
            }
        }
        let outputs = self.decoder.forward(as_floats(&blocks));
        if self.decoder.outputs() == words.bits() {
            outputs
        } else {
            llrs_of_scores(&outputs, words.bits())
        }
    }
}
