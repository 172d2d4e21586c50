//! What the two-way networks are given. It is part of the model format.
//!
//! Everything is first turned by A's phase and scaled by the AF gain α, which leaves the networks
//! one angle to learn instead of two. Each input is affine in the signals, and the trainer relies
//! on that.

use num_complex::Complex32;

use crate::base::math::{limit, ln};

pub(crate) const RELAY_INPUTS: usize = 16;
/// A demodulator also takes its own bits.
pub(crate) const TERMINAL_INPUTS: usize = 19;
/// Spreads a signal of unit power over the bends of the first layer.
pub(crate) const SPREAD: f32 = 1.5;
/// Keeps H⁻¹·Y finite in a fade.
const REGULARIZER: f32 = 0.05;

/// The channels from both terminals, as the relay's networks see them.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Uplink {
    /// Brings what the relay hears to unit power, and A's part of it to zero phase.
    pub scale: Complex32,
    /// After that: the gain from A and from B, and the noise variance.
    pub gains: [Complex32; 2],
    pub noise: f32,
}

/// Half of log₁₀(1 + SNR), less ½.
#[inline(always)]
fn bels(snr: f32) -> f32 {
    0.5 * (std::f32::consts::LOG10_E * ln(1.0 + snr) - 1.0)
}

/// z/|z|, and 1 for zero.
#[inline(always)]
fn direction(z: Complex32) -> Complex32 {
    let z = z + 1e-15;
    z / z.norm_sqr().sqrt()
}

impl Uplink {
    pub fn new([a, b]: [Complex32; 2], n0: f32) -> Self {
        let power = (a.norm_sqr() + b.norm_sqr() + n0).max(1e-30);
        let scale = direction(a / power.sqrt()).conj() / power.sqrt();
        Self { scale, gains: [a * scale, b * scale], noise: limit(n0 / power, 1e-6, 1.0) }
    }

    /// Equation (4) of Matsumine et al. with its further products, for the relay's symbol `heard`.
    /// A's gain is real here, so H_A·Y and H_A*·Y are the same.
    pub fn relay_inputs(&self, heard: Complex32) -> [f32; RELAY_INPUTS] {
        let y = heard * self.scale * SPREAD;
        let [a, b] = self.gains;
        let over = |h: Complex32| y * h.conj() * (0.5 / (h.norm_sqr() + REGULARIZER));
        let mut inputs = [bels(1.0 / self.noise); RELAY_INPUTS];
        inputs[..14].copy_from_slice(bytemuck::cast_slice(&[
            y,
            a * y,
            over(a),
            b * y,
            b.conj() * y,
            over(b),
            b,
        ]));
        inputs[14] = a.re;
        inputs
    }

    /// The SNR at which AF would bring terminal `side` (0 for A) the other's symbols, over a
    /// downlink that leaves the variance `n0`.
    fn relayed_snr(&self, side: usize, n0: f32) -> f32 {
        self.gains[1 - side].norm_sqr() / (self.noise + n0)
    }

    /// For the relay's symbol as `received` with that variance, and the terminal's `own`. The first
    /// two inputs are what is left after self-interference cancellation.
    pub fn terminal_inputs(
        &self,
        side: usize,
        (received, n0): (Complex32, f32),
        own: Complex32,
    ) -> [f32; TERMINAL_INPUTS] {
        let mine = self.gains[side];
        let theirs = self.gains[1 - side];
        let y = received * (SPREAD / (1.0 + n0).sqrt());
        let rest = (received - mine * own) * direction(theirs).conj();
        let rest = rest * (SPREAD / (theirs.norm_sqr() + self.noise + n0).sqrt());
        let signals = [rest, y, own, mine * own, y * theirs.conj(), y * mine.conj(), self.gains[1]];
        let mut inputs = [0.0; TERMINAL_INPUTS];
        inputs[..14].copy_from_slice(bytemuck::cast_slice(&signals));
        inputs[14..].copy_from_slice(&[
            self.gains[0].re,
            bels(1.0 / self.noise),
            bels(1.0 / n0.max(1e-6)),
            bels(self.relayed_snr(side, n0)),
            side as f32 - 0.5,
        ]);
        inputs
    }

    /// From the demodulator's outputs to LLRs.
    pub fn output_gain(&self, side: usize, n0: f32) -> f32 {
        (1.0 + self.relayed_snr(side, n0)).sqrt()
    }
}
