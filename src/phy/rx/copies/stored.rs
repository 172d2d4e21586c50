//! A failed frame's symbols and noise variances, in half the memory.

use num_complex::Complex32;

use crate::base::buffers::Refill;
use crate::base::math::{limit, maximal_ratio, round};
use crate::base::simd::{self, vectorized};
use crate::phy::Equalized;
use crate::phy::frame::header::Header;

/// The steps in a cell's RMS value. Sixteen bits then reach 8 times that, with an error of −80 dB.
const STEPS: f32 = 4096.0;
/// The low bits of a variance that are dropped. Those that are left give it to 0.4%.
const DROPPED_BITS: u32 = 15;

#[derive(Default)]
pub(super) struct Stored {
    pub header: Header,
    /// The signs of I and Q in the header's cells.
    pub header_signs: Vec<i8>,
    symbols: Vec<[i16; 2]>,
    noise: Vec<u16>,
}

#[inline(always)]
fn variance(bits: u16) -> f32 {
    f32::from_bits(u32::from(bits) << DROPPED_BITS)
}

impl Stored {
    pub fn fill(&mut self, frame: &Equalized) {
        self.header = frame.header;
        frame.header.write_signs(frame.numerology, &mut self.header_signs);
        vectorized!(simd::level(), {
            let short = |&n0: &f32| (limit(n0, 1e-10, 1e10).to_bits() >> DROPPED_BITS) as u16;
            self.noise.refill(frame.noise.iter().map(short));
            self.symbols.refill(frame.symbols.iter().zip(&self.noise).map(|(y, &bits)| {
                let y = y * (STEPS / (1.0 + variance(bits)).sqrt());
                [
                    round(limit(y.re, -32767.0, 32767.0)) as i16,
                    round(limit(y.im, -32767.0, 32767.0)) as i16,
                ]
            }));
        });
        // A buffer that has served a long frame must not stay behind a short one.
        self.symbols.shrink_to(2 * self.noise.len());
        self.noise.shrink_to(2 * self.noise.len());
    }

    pub fn bytes(&self) -> usize {
        self.header_signs.capacity() + 4 * self.symbols.capacity() + 2 * self.noise.capacity()
    }

    pub fn is_identical(&self, other: &Self) -> bool {
        self.symbols == other.symbols
    }

    #[inline(always)]
    fn cells(&self) -> impl Iterator<Item = (Complex32, f32)> {
        self.symbols.iter().zip(&self.noise).map(|(&[re, im], &bits)| {
            let n0 = variance(bits);
            (Complex32::new(re.into(), im.into()) * ((1.0 + n0).sqrt() / STEPS), n0)
        })
    }

    /// Whether `frame` may hold the same symbols. The product of two copies of a symbol has the mean 1,
    /// and that of two different symbols 0. The sum is about half the log-likelihood ratio of the two.
    pub fn agrees_with(&self, frame: &Equalized) -> bool {
        let pairs = self.cells().zip(frame.symbols.iter().zip(&frame.noise));
        let evidence =
            pairs.map(|((a, v), (b, w))| ((a * b.conj()).re - 0.5) / ((1.0 + v) * (1.0 + w)));
        self.noise.len() == frame.noise.len() && evidence.sum::<f32>() > -1.0
    }
}

/// Adds `copies` to `frame` by maximal ratio.
pub(super) fn sum(mut frame: Equalized, copies: &[&Stored]) -> Equalized {
    for copy in copies {
        vectorized!(simd::level(), {
            for ((y, v), (other, w)) in
                frame.symbols.iter_mut().zip(&mut frame.noise).zip(copy.cells())
            {
                (*y, *v) = maximal_ratio([*y, other], [*v, w]);
            }
        });
    }
    frame
}

/// The sum of each cell's SNRs in `copies`, as a ratio.
pub(super) fn snrs<'a>(copies: impl Iterator<Item = &'a Stored>) -> Vec<f32> {
    let mut sums = Vec::new();
    for copy in copies {
        sums.resize(copy.noise.len(), 0.0);
        sums.iter_mut().zip(&copy.noise).for_each(|(sum, &bits)| *sum += variance(bits).recip());
    }
    sums
}
