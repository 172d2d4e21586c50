//! Symbols whose bits are known, which is what a demapper is trained on.

use num_complex::Complex32;

use crate::base::rng::Rng;

/// Received symbols with the bits that they carried.
#[derive(Clone, Debug, Default)]
pub(crate) struct Labelled {
    pub symbols: Vec<Complex32>,
    pub noise: Vec<f32>,
    pub bits: Vec<u8>,
}

impl Labelled {
    /// The first `symbols` with their `noise`, as far as `bits` fill labels of `label_bits` each.
    pub fn of(symbols: &[Complex32], noise: &[f32], bits: &[u8], label_bits: usize) -> Self {
        let count = (bits.len() / label_bits).min(symbols.len());
        let bits = bits[..count * label_bits].to_vec();
        Self { symbols: symbols[..count].to_vec(), noise: noise[..count].to_vec(), bits }
    }

    /// The Es/N0 that goes with the mean noise.
    pub fn snr_db(&self) -> f64 {
        -crate::base::math::to_db(
            self.noise.iter().map(|&n0| f64::from(n0)).sum::<f64>() / self.noise.len() as f64,
        )
    }

    /// `count` of its symbols, drawn at random. It must have some.
    pub fn draw(&self, count: usize, rng: &mut Rng) -> Self {
        let bits = self.bits.len() / self.symbols.len();
        let mut drawn = Self::default();
        for _ in 0..count {
            let i = rng.below(self.symbols.len());
            drawn.symbols.push(self.symbols[i]);
            drawn.noise.push(self.noise[i]);
            drawn.bits.extend(&self.bits[i * bits..][..bits]);
        }
        drawn
    }

    pub fn extend(&mut self, other: &Self) {
        self.symbols.extend(&other.symbols);
        self.noise.extend(&other.noise);
        self.bits.extend(&other.bits);
    }
}
