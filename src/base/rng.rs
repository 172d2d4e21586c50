//! Seeded random numbers.
//!
//! The generator is SplitMix64 (Steele, Lea and Flood, 2014). It is part of the frame format, as
//! scrambler, pilots and interleaver come from it, so its integer outputs must never change.

use num_complex::Complex32;

use super::math::{cis, ln};
use super::pool::Pooled;
use super::simd::{self, vectorized};

const GAMMA: u64 = 0x9e37_79b9_7f4a_7c15;

#[inline(always)]
fn mix(state: u64) -> u64 {
    let z = (state ^ (state >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let z = (z ^ (z >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    z ^ (z >> 31)
}

/// One draw of CN(0, 1) by Box and Muller's method. The 31-bit radius reaches 6.6 σ a component.
#[inline(always)]
fn gaussian(bits: u64) -> Complex32 {
    let uniform = ((bits >> 33) as i32 as f32 + 0.5) / (1u32 << 31) as f32;
    let turns = (bits as i32 & 0xff_ffff) as f32 / (1 << 24) as f32;
    cis(turns) * ln(uniform).abs().sqrt()
}

#[derive(Clone, Debug)]
pub(crate) struct Rng {
    state: u64,
}

impl Rng {
    pub fn new(seed: u64) -> Self {
        Self { state: seed }
    }

    /// The `index`-th of many independent generators under one seed.
    pub fn stream(seed: u64, index: u64) -> Self {
        Self::new(mix(mix(seed.wrapping_add(GAMMA)) ^ index))
    }

    pub fn next_u64(&mut self) -> u64 {
        self.state = self.state.wrapping_add(GAMMA);
        mix(self.state)
    }

    /// Uniform on `0..bound`.
    pub fn below(&mut self, bound: usize) -> usize {
        ((u128::from(self.next_u64()) * bound as u128) >> 64) as usize
    }

    /// Uniform on `low..high`.
    pub fn between(&mut self, low: f32, high: f32) -> f32 {
        low + (high - low) * (self.next_u64() >> 40) as f32 / (1 << 24) as f32
    }

    /// One draw of CN(0, 1): variance ½ in each component.
    pub fn gaussian(&mut self) -> Complex32 {
        gaussian(self.next_u64())
    }

    /// Adds CN(0, `variance`) to every sample: the same draws as repeated calls of `gaussian`.
    pub fn add_noise(&mut self, samples: &mut [Complex32], variance: f32) {
        self.add_noise_with(simd::level(), samples, variance);
    }

    fn add_noise_with(&mut self, level: simd::Level, samples: &mut [Complex32], variance: f32) {
        let start = self.state;
        vectorized!(level, {
            // Locals, which the compiler can keep in registers.
            let mut state = start;
            let deviation = variance.sqrt();
            for sample in samples.iter_mut() {
                state = state.wrapping_add(GAMMA);
                *sample += gaussian(mix(state)) * deviation;
            }
        });
        self.state = start.wrapping_add(GAMMA.wrapping_mul(samples.len() as u64));
    }

    /// XORs the generator's output, least significant byte first, onto `bytes`.
    pub fn whiten(&mut self, bytes: &mut [u8]) {
        let (words, rest) = bytes.as_chunks_mut();
        for word in words {
            *word = (u64::from_le_bytes(*word) ^ self.next_u64()).to_le_bytes();
        }
        if !rest.is_empty() {
            let mask = self.next_u64().to_le_bytes();
            rest.iter_mut().zip(mask).for_each(|(byte, mask)| *byte ^= mask);
        }
    }

    pub fn bytes(&mut self, count: usize) -> Vec<u8> {
        let mut bytes = vec![0; count];
        self.whiten(&mut bytes);
        bytes
    }

    /// `count` values of 0 or 1.
    pub fn bits(&mut self, count: usize) -> Vec<u8> {
        let mut bits = Pooled::filled(0, count);
        self.whiten(&mut bits);
        bits.iter_mut().for_each(|byte| *byte &= 1);
        bits.into_vec()
    }

    /// A uniform permutation of `0..length` (Fisher and Yates).
    pub fn permutation(&mut self, length: usize) -> Vec<u32> {
        let mut order: Vec<u32> = (0..length as u32).collect();
        for i in (1..length).rev() {
            order.swap(i, self.below(i + 1));
        }
        order
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn matches_the_published_splitmix64_sequence() {
        let mut rng = Rng::new(0);
        assert_eq!(rng.next_u64(), 0xe220_a839_7b1d_cdaf);
        assert_eq!(rng.next_u64(), 0x6e78_9e6a_a1b9_65f4);
    }

    #[test]
    fn noise_has_a_gaussian_tail_and_is_the_same_on_every_path() {
        let mut rng = Rng::new(1);
        let plain: Vec<_> = (0..1_000_000).map(|_| rng.gaussian()).collect();
        for (name, level) in simd::available() {
            let mut noise = vec![Complex32::ZERO; plain.len()];
            Rng::new(1).add_noise_with(level, &mut noise, 1.0);
            assert!(noise == plain, "{name}");
        }
        // Q(3) = 1.35e-3.
        let beyond = plain.iter().filter(|x| x.re > 3.0 * 0.5f32.sqrt()).count();
        assert!((1230..1470).contains(&beyond), "{beyond}");
        assert!((crate::base::math::mean_power(&plain) - 1.0).abs() < 0.005);
    }
}
