//! Finds long preambles, down to 10 dB below the noise.
//!
//! Throughout a chip, each symbol is the one before times the chip's sign. So the method is that of
//! the ordinary preamble, with a lag of a whole symbol and twelve times the samples. The signs sum to
//! zero, which cancels DC, tones and the cyclic prefixes of other frames.

use fearless_simd::{f32x4, prelude::*};
use num_complex::Complex32;

use super::Numerology;
use super::candidate::{Candidate, FALSE_ALARM_NATS, Peak};
use super::layout::CHIP_SIGNS;
use super::numerology::CHIPS;

/// The metric is evaluated once a block. This is their number in a chip.
const BLOCKS: usize = 4;
/// The chips for which a peak waits for a better one. It is reported before the shortest frame that
/// it can belong to is over and the next is found, so frames stay in order.
const HOLD_CHIPS: usize = 10;
/// The signs must explain this share of the scatter among the chips' correlations. Tones that beat
/// make those vary too, but in another pattern.
const MIN_EXPLAINED: f32 = 0.5;

#[derive(Debug)]
pub(super) struct LongDetector {
    numerology: Numerology,
    /// For the blocks of the last two chips: Σ x[n]·x*[n − symbol] as I and Q, and the mean of both
    /// factors' energies.
    blocks: [[f32; 2 * BLOCKS]; 3],
    /// Their own energies.
    energies: [f32; 2 * BLOCKS],
    /// The same three sums over the chip that ends with each block, for the last chips.
    chips: [[[f32; BLOCKS]; 3]; CHIPS],
    samples_seen: i64,
    peak: Peak,
}

impl LongDetector {
    pub fn new(numerology: Numerology) -> Self {
        Self {
            numerology,
            blocks: Default::default(),
            energies: Default::default(),
            chips: Default::default(),
            samples_seen: 0,
            peak: Peak::default(),
        }
    }

    /// The furthest that a candidate's start lies behind the block that reports it, in samples.
    pub fn reach(&self) -> usize {
        self.numerology.long_preamble() + HOLD_CHIPS * self.numerology.chip()
    }

    /// Whether a candidate has been found and is still to be reported.
    pub fn is_waiting(&self) -> bool {
        self.peak.is_waiting()
    }

    /// Takes the sums over each quarter of some new symbols, which make whole chips: Σ x[n]·x*[n − symbol]
    /// as I and Q, and Σ |x[n]|².
    #[inline(always)]
    pub fn push<S: Simd>(&mut self, simd: S, [re, im, energies]: [&[f32]; 3]) -> Option<Candidate> {
        let chip = self.numerology.chip();
        let quarters = 4 * (chip >> self.numerology.fft.trailing_zeros());
        let mut found = None;
        for at in (0..re.len()).step_by(quarters) {
            let sums = [&re[at..], &im[at..], &energies[at..]];
            match quarters / BLOCKS {
                4 => self.add_chip::<4>(sums),
                2 => self.add_chip::<2>(sums),
                _ => self.add_chip::<1>(sums),
            }
            let (passed, [re, im, score]) = self.metric(simd);
            let first = self.samples_seen - self.numerology.long_preamble() as i64;
            self.samples_seen += chip as i64;
            if passed == 0 && !self.peak.is_waiting() {
                continue;
            }
            for b in 0..BLOCKS {
                let candidate = Candidate {
                    start: first + ((b + 1) * chip / BLOCKS) as i64,
                    long: true,
                    rotation: Complex32::new(re[b], im[b]),
                    score: score[b],
                };
                found =
                    found.or(self.peak.offer(candidate, passed >> b & 1 == 1, HOLD_CHIPS * chip));
            }
        }
        found
    }

    /// Adds the chip at the start of the `sums`, whose blocks have this many `QUARTERS` of a symbol each.
    #[inline(always)]
    fn add_chip<const QUARTERS: usize>(&mut self, sums: [&[f32]; 3]) {
        let lag = 4 / QUARTERS;
        self.blocks.iter_mut().for_each(|sums| sums.copy_within(BLOCKS.., 0));
        self.energies.copy_within(BLOCKS.., 0);
        let [re, im, _] = &mut self.blocks;
        for (blocks, sums) in [re, im, &mut self.energies].into_iter().zip(sums) {
            let sums = sums[..BLOCKS * QUARTERS].as_chunks::<QUARTERS>().0;
            for b in 0..BLOCKS {
                blocks[BLOCKS + b] = sums[b].iter().sum();
            }
        }
        for new in BLOCKS..2 * BLOCKS {
            self.blocks[2][new] = (self.energies[new] + self.energies[new - lag]) / 2.0;
        }
        self.chips.copy_within(1.., 0);
        for (chip, blocks) in self.chips[CHIPS - 1].iter_mut().zip(&self.blocks) {
            *chip = std::array::from_fn(|b| blocks[b + 1..][..BLOCKS].iter().sum());
        }
    }

    /// For the preamble that would end with each block: a bit for whether it passes, its
    /// correlation as I and Q, and its score.
    #[inline(always)]
    fn metric<S: Simd>(&self, simd: S) -> (u64, [[f32; BLOCKS]; 3]) {
        let zero = f32x4::splat(simd, 0.0);
        let mut total = zero;
        for [_, _, energy] in &self.chips {
            total += f32x4::load_array_ref(simd, energy);
        }
        let mut signed = [zero; 2];
        let mut plain = [zero; 2];
        let mut squares = zero;
        for (chip, sign) in self.chips.iter().zip(CHIP_SIGNS) {
            // A loud chip counts no more than the others, so that a burst's edge does not look like a
            // peak. A quiet one counts less, so that a tone between bursts does not either.
            let energy = (f32x4::load_array_ref(simd, &chip[2]) * CHIPS as f32).max(total);
            let scale = f32x4::splat(simd, 1.0) / energy.max(1e-18);
            for part in 0..2 {
                let product = f32x4::load_array_ref(simd, &chip[part]) * scale;
                signed[part] += product * sign;
                plain[part] += product;
                squares += product * product;
            }
        }
        let score = signed[0] * signed[0] + signed[1] * signed[1];
        let tone = plain[0] * plain[0] + plain[1] * plain[1];
        // A tone that holds the share T of the energy leaves the correlation 1 − T² of its variance.
        let variance = (-tone + 1.0).max(0.01);
        let threshold = FALSE_ALARM_NATS / (CHIPS * self.numerology.chip()) as f32;
        let scatter = squares * CHIPS as f32 - tone;
        let passed = score.simd_gt((variance * threshold).max(scatter * MIN_EXPLAINED));
        (passed.to_bitmask(), [*signed[0], *signed[1], *score])
    }
}
