//! The trainable mapper (Cammerer, Fig. 2b), and batches sent through it.

use burn::module::{Module, Param};
use burn::tensor::{Device, Tensor};
use num_complex::Complex32;

use super::network::{Network, glorot, indices, matrix, values};
use crate::base::error::{Error, Result};
use crate::base::math::as_floats;
use crate::base::rng::Rng;
use crate::model::{Mlp, as_points, shaper_input};
use crate::modem::Constellation;

/// A table of points, plus an optional correction that depends on the SNR. The table is the bias of
/// that network's last layer, kept apart so that it can start from a known constellation.
#[derive(Module, Debug)]
pub(crate) struct Mapper {
    table: Param<Tensor<2>>,
    correction: Option<Network>,
    blind: bool,
}

impl Mapper {
    pub fn new(start: &Constellation, device: &Device) -> Self {
        let table = matrix(as_floats(start.points()).to_vec(), 2 * start.length(), device);
        Self { table: Param::from_tensor(table), correction: None, blind: start.is_blind() }
    }

    /// Adds the paper's two layers of 2^(m+1) units, as yet without effect.
    pub fn depending_on_snr(self, rng: &mut Rng, device: &Device) -> Self {
        let width = 2 * self.table.val().dims()[0];
        let mut mlp = glorot(&[1, width, width], rng);
        mlp.layers[1].weight.fill(0.0);
        Self { correction: Some(Network::new(&mlp, device)), ..self }
    }

    /// One row of I, Q, … a label, at unit mean energy, for `offset_db` above the design SNR.
    pub fn points(&self, offset_db: f64) -> Tensor<2> {
        let mut points = self.table.val();
        if let Some(network) = &self.correction {
            let input = matrix(vec![shaper_input(offset_db)], 1, &points.device());
            points = points.clone() + network.forward(input).reshape(points.dims());
        }
        let rms = points.clone().square().mean().mul_scalar(2.0).sqrt();
        points / rms.unsqueeze()
    }

    /// The points at the design SNR.
    pub fn constellation(&self) -> Result<Constellation> {
        let length = self.table.val().dims()[1] / 2;
        Constellation::codebook(as_points(&values(self.points(0.0))), length, self.blind)
            .ok_or_else(diverged)
    }

    /// The network from SNR to points, if there is one.
    pub fn shaper(&self) -> Option<Mlp> {
        let mut mlp = self.correction.as_ref()?.export();
        mlp.layers[1]
            .bias
            .iter_mut()
            .zip(values(self.table.val()))
            .for_each(|(b, point)| *b += point);
        Some(mlp)
    }
}

/// The error for trained points that are no longer finite.
pub(crate) fn diverged() -> Error {
    Error::Run("the training diverged; try another --seed".into())
}

/// Each row of I, Q, … scaled to unit mean energy.
pub(crate) fn on_sphere(rows: Tensor<2>) -> Tensor<2> {
    rows.clone() / (rows.square().mean_dim(1) * 2.0 + 1e-12).sqrt()
}

/// The bits of each label as 0.0 and 1.0, first bit first.
pub(crate) fn label_bits(labels: &[usize], bits: usize) -> Vec<f32> {
    labels.iter().flat_map(|label| (0..bits).rev().map(move |j| (label >> j & 1) as f32)).collect()
}

/// Every label equally often, at least `count` in all: this removes one source of gradient noise.
pub(crate) fn balanced_labels(bits: usize, count: usize) -> Vec<usize> {
    (0..count.next_multiple_of(1 << bits)).map(|i| i % (1 << bits)).collect()
}

/// The points of `labels` with Gaussian noise of variance `n0` (equation 9), differentiable in them.
pub(crate) fn through_awgn(
    points: Tensor<2>,
    labels: &[usize],
    n0: f32,
    rng: &mut Rng,
) -> Tensor<2> {
    let device = points.device();
    let mut noise = vec![Complex32::ZERO; labels.len()];
    rng.add_noise(&mut noise, n0);
    points.select(0, indices(labels, &device)) + matrix(as_floats(&noise).to_vec(), 2, &device)
}
