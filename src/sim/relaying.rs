//! One block through a relay that decodes, beside any direct path.

use num_complex::Complex32;

use super::SimConfig;
use crate::base::math::{from_db, maximal_ratio};
use crate::base::rng::Rng;
use crate::model::Modem;
use crate::phy::Forwarding;

/// The variance of a symbol that never came.
const ABSENT: f32 = 1e9;

impl SimConfig {
    /// Like [`pass`](Self::pass), where any relay `decodes` a block, given its symbols and their variances, or fails to.
    pub(super) fn carry(
        &self,
        modem: &Modem,
        symbols: &mut [Complex32],
        (n0, rng): (f32, &mut Rng),
        decodes: impl FnOnce(&[Complex32], &[f32]) -> bool,
    ) -> Vec<f32> {
        if self.forwarding == Some(Forwarding::Amplify) {
            return self.pass(modem, symbols, n0, rng);
        }
        let sent = symbols.to_vec();
        let mut noise = self.channel.pass(symbols, n0, rng);
        if self.forwarding.is_some() && decodes(symbols, &noise) {
            symbols.copy_from_slice(&sent);
            noise = self.channel.pass(symbols, n0, rng);
        } else if self.forwarding == Some(Forwarding::Auto) {
            // The instantaneous rule brings the symbols and the first hop's noise to unit power together.
            let mut added = vec![Complex32::ZERO; symbols.len()];
            let second = self.channel.pass(&mut added, n0, rng);
            for ((y, variance), (own, later)) in
                symbols.iter_mut().zip(&mut noise).zip(added.iter().zip(second))
            {
                *y += own * (1.0 + *variance).sqrt();
                *variance += (1.0 + *variance) * later;
            }
        } else {
            symbols.fill(Complex32::ZERO);
            noise.fill(ABSENT);
        }
        self.add_direct(sent, (symbols, &mut noise), rng);
        noise
    }

    /// Adds to a relayed block the copy that comes straight from the `sent` symbols, if there is such a path.
    pub(super) fn add_direct(
        &self,
        mut sent: Vec<Complex32>,
        (symbols, noise): (&mut [Complex32], &mut [f32]),
        rng: &mut Rng,
    ) {
        let Some(snr_db) = self.direct_snr_db else { return };
        let variances = self.channel.pass(&mut sent, from_db(-snr_db) as f32, rng);
        for ((y, v), (other, w)) in
            symbols.iter_mut().zip(noise).zip(sent.into_iter().zip(variances))
        {
            (*y, *v) = maximal_ratio([*y, other], [*v, w]);
        }
    }
}
