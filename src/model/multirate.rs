//! The branching receiver of Davey et al. (2024), Table 2, with its batch normalisation folded in.

use half::f16;
use num_complex::Complex32;

use super::container::{FormatError, Precision, Reader, Writer};
use super::{Activation, Mlp};
use crate::base::math::limit;
use crate::modem::{Constellation, llrs_of_scores};

/// h + relu(detour(h)), where h = relu(entry(x)).
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct SkipBlock {
    pub entry: Mlp,
    pub detour: Mlp,
}

impl SkipBlock {
    fn forward(&self, rows: &[f32]) -> Vec<f32> {
        let mut hidden = self.entry.forward(rows);
        hidden.iter_mut().for_each(|h| *h = h.max(0.0));
        let detour = self.detour.forward(&hidden);
        hidden.iter_mut().zip(detour).for_each(|(h, d)| *h += d.max(0.0));
        hidden
    }
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct BranchingReceiver {
    /// Shared by all code sizes. Its input is a codeword, padded with zeros to the longest.
    pub trunk: [SkipBlock; 2],
    /// For each code size, to a score for each label.
    pub branches: Vec<Mlp>,
    /// How its file stores it. It always runs in single precision.
    pub precision: Precision,
}

impl BranchingReceiver {
    pub(super) fn read(file: &Reader, codebooks: &[Constellation]) -> Result<Self, FormatError> {
        let block = |i: usize, inputs: usize| {
            let entry =
                file.network(&format!("trunk.{i}.entry"), Activation::Relu, inputs, |_| true)?;
            let width = entry.outputs();
            let detour =
                file.network(&format!("trunk.{i}.detour"), Activation::Relu, width, |n| n == width);
            detour.map(|detour| SkipBlock { entry, detour })
        };
        let first = block(0, 2 * codebooks[codebooks.len() - 1].length())?;
        let second = block(1, first.entry.outputs())?;
        let branch = |(i, words): (usize, &Constellation)| {
            let name = format!("branch.{i}");
            let width = second.entry.outputs();
            file.network(&name, Activation::Relu, width, |n| n == 1 << words.bits())
        };
        let branches = codebooks.iter().enumerate().map(branch).collect::<Result<_, _>>()?;
        Ok(Self { trunk: [first, second], branches, precision: file.precision })
    }

    pub(super) fn write(&self, file: &mut Writer) {
        for (i, block) in self.trunk.iter().enumerate() {
            file.network(&format!("trunk.{i}.entry"), &block.entry);
            file.network(&format!("trunk.{i}.detour"), &block.detour);
        }
        self.branches
            .iter()
            .enumerate()
            .for_each(|(i, mlp)| file.network(&format!("branch.{i}"), mlp));
    }

    /// Rounds each weight and bias to what a file in half precision holds.
    pub(super) fn round_to_half(&mut self) {
        let trunk = self.trunk.iter_mut().flat_map(|block| [&mut block.entry, &mut block.detour]);
        for layer in trunk.chain(&mut self.branches).flat_map(|mlp| &mut mlp.layers) {
            let values = layer.weight.iter_mut().chain(&mut layer.bias);
            values.for_each(|value| *value = f16::from_f32(*value).to_f32());
        }
        self.precision = Precision::Half;
    }

    pub(super) fn parameters(&self) -> usize {
        let trunk = self.trunk.iter().flat_map(|block| [&block.entry, &block.detour]);
        trunk.chain(&self.branches).map(Mlp::parameters).sum()
    }

    /// It was trained on even noise, so a faded symbol is shrunk as by MMSE beside the others of
    /// its word.
    pub(super) fn llrs(
        &self,
        (branch, words): (usize, &Constellation),
        symbols: &[Complex32],
        noise: &[f32],
    ) -> Vec<f32> {
        let n = words.length();
        let width = self.trunk[0].entry.widths()[0];
        let mut rows = vec![0.0; symbols.len() / n * width];
        for ((row, word), noise) in
            rows.chunks_mut(width).zip(symbols.chunks(n)).zip(noise.chunks(n))
        {
            let weight = |n0: &f32| 1.0 / (1.0 + limit(*n0, 0.0, 1e12));
            let mean = noise.iter().map(weight).sum::<f32>() / n as f32;
            for ((pair, y), n0) in row.as_chunks_mut().0.iter_mut().zip(word).zip(noise) {
                *pair = [y.re, y.im].map(|x| limit(x * weight(n0) / mean, -1e3, 1e3));
            }
        }
        let shared = self.trunk.iter().fold(rows, |rows, block| block.forward(&rows));
        llrs_of_scores(&self.branches[branch].forward(&shared), words.bits())
    }
}
