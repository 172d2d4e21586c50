//! Adam on one module, and the learning-rate schedule.

use burn::module::Module;
use burn::optim::{AdamConfig, GradientsParams, ModuleOptimizer};
use burn::tensor::{Gradients, Tensor};

/// A module, and the state of Adam for its parameters.
pub(crate) struct Optimizer<M> {
    pub module: M,
    adam: ModuleOptimizer,
}

impl<M: Module> Optimizer<M> {
    pub fn new(module: M) -> Self {
        Self { module, adam: AdamConfig::new().with_epsilon(1e-8).init() }
    }

    /// Takes this module's share of `gradients` and steps against it.
    pub fn apply(&mut self, gradients: &mut Gradients, learning_rate: f64) {
        let gradients = GradientsParams::from_module(gradients, &self.module);
        self.module = self.adam.step(learning_rate, self.module.clone(), gradients);
    }

    /// One step down `loss`, whose value it returns.
    pub fn descend(&mut self, loss: Tensor<1>, learning_rate: f64) -> f64 {
        self.apply(&mut loss.backward(), learning_rate);
        loss.into_scalar()
    }
}

/// Half a cosine from `peak` down to a hundredth of it: the paper's range (Table I).
pub(crate) fn annealed(peak: f64, step: usize, steps: usize) -> f64 {
    let remaining = (1.0 + (std::f64::consts::PI * step as f64 / steps as f64).cos()) / 2.0;
    peak * (0.01 + 0.99 * remaining)
}
