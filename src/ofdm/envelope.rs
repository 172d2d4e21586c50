//! Finds where a signal is on, from its power alone.

use num_complex::Complex32;

use crate::base::math::mean_power;

/// The power of noise over this many samples scatters by 0.4 dB.
const BLOCK: usize = 128;

/// Each block's power without DC.
fn powers(samples: &[Complex32]) -> Vec<f64> {
    let power = |block: &[Complex32]| {
        let mean = block.iter().sum::<Complex32>() / BLOCK as f32;
        (mean_power(block) - f64::from(mean.norm_sqr())).max(0.0)
    };
    samples.chunks_exact(BLOCK).map(power).collect()
}

/// The highest power that three blocks in a row reach, which no click does.
fn sustained(powers: &[f64]) -> f64 {
    powers
        .windows(3)
        .map(|three| three.iter().copied().fold(f64::MAX, f64::min))
        .fold(0.0, f64::max)
}

/// The stretches within 6 dB of the loudest, without their edges.
pub(crate) fn loud_stretches(samples: &[Complex32]) -> Vec<&[Complex32]> {
    let powers = powers(samples);
    let least = sustained(&powers) / 4.0;
    let mut start = 0;
    let mut stretches = Vec::new();
    for run in powers.chunk_by(|a, b| (*a > least) == (*b > least)) {
        if run[0] > least && run.len() > 3 {
            stretches.push(&samples[(start + 1) * BLOCK..(start + run.len() - 1) * BLOCK]);
        }
        start += run.len();
    }
    stretches
}

/// Whether the power comes and goes by 7 dB or more. The zeros that a stream may start with do not count.
pub(crate) fn is_bursty(samples: &[Complex32]) -> bool {
    let mut powers = powers(samples);
    let first = powers.iter().position(|&power| power > 0.0).map_or(0, |block| block + 1);
    powers.drain(..first);
    let quietest = powers.windows(2).map(|two| two[0].max(two[1])).fold(f64::MAX, f64::min);
    sustained(&powers) > 5.0 * quietest
}
