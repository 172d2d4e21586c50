//! Tells from a recording's bytes which format they are in.
//!
//! Read in the right format, numbers have much the same size, so they can be described in fewer bits than
//! they take. The format that saves the most is the likely one (minimum description length).

use crate::base::sample_format::{Number, SampleFormat};

const CANDIDATES: [&str; 7] = ["cf32", "cs16", "cs8", "cu8", "cs32", "cf64", "cu16"];
/// Fewer bytes than this tell nothing.
const LEAST_BYTES: usize = 4096;
/// The share of the bits that one format must save over another to be preferred.
const MARGIN: f64 = 0.02;

/// A format, and the bytes before its first whole value.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Resemblance {
    pub format: SampleFormat,
    pub offset: usize,
}

/// A value's class, which is its size and its number of trailing zeros, and the bits that leaves open.
fn classify(format: SampleFormat, bytes: &[u8]) -> ((u32, u32), u32) {
    let append = |sum: u64, &byte: &u8| sum << 8 | u64::from(byte);
    let word = if format.is_big_endian() {
        bytes.iter().fold(0, append)
    } else {
        bytes.iter().rfold(0, append)
    };
    let bits = 8 * format.width as u32;
    if format.number == Number::Float {
        let fraction = if bits == 32 { 23 } else { 52 };
        let zeros = word.trailing_zeros().min(fraction);
        let exponent = (word << (65 - bits) >> (65 - bits + fraction)) as u32;
        return ((exponent, zeros), fraction - zeros);
    }
    let flip = u64::from(format.number == Number::Unsigned) << 63;
    let magnitude = ((word << (64 - bits) ^ flip) as i64 >> (64 - bits)).unsigned_abs();
    // A clipped signal has the largest value as often as the smallest, which is a power of two.
    let magnitude = magnitude + u64::from(magnitude + 1 == 1 << (bits - 1));
    let length = 64 - magnitude.leading_zeros();
    let zeros = magnitude.trailing_zeros().min(length);
    ((length, zeros), (length - zeros).saturating_sub(1).max(length.min(1)))
}

/// The bits that describe `bytes` in this format, over the bits that they take.
fn cost(format: SampleFormat, bytes: &[u8]) -> f64 {
    // For each size of a value, how many have each number of trailing zeros.
    let mut counts: Vec<[u16; 65]> = Vec::new();
    let mut open = 0.0;
    let values = bytes.chunks_exact(format.width);
    let count = values.len() as f64;
    for ((size, zeros), bits) in values.map(|value| classify(format, value)) {
        if counts.len() <= size as usize {
            counts.resize(size as usize + 1, [0; _]);
        }
        counts[size as usize][zeros as usize] += 1;
        open += f64::from(bits);
    }
    let classes = counts.as_flattened().iter().filter(|&&n| n > 0).map(|&n| f64::from(n));
    let entropy: f64 = classes.clone().map(|n| n * (count / n).log2()).sum();
    // Each class's share must be described too, or a format with many classes would always win.
    let table = classes.count() as f64 * count.log2() / 2.0;
    (open + entropy + table) / (8.0 * format.width as f64 * count)
}

/// What `bytes` look like, if they look clearly more like that than like the format they were `read_as`.
pub(crate) fn resemblance(bytes: &[u8], read_as: Option<SampleFormat>) -> Option<Resemblance> {
    // Silence suits every format.
    let heard = bytes.chunks_exact(16).filter(|run| run.iter().any(|&byte| byte != run[0]));
    let bytes: Vec<u8> = heard.flatten().copied().take(8 * LEAST_BYTES).collect();
    if bytes.len() < LEAST_BYTES {
        return None;
    }
    let mut best = (read_as.map_or(1.0, |format| cost(format, &bytes)), None);
    let formats = CANDIDATES.into_iter().filter_map(SampleFormat::named);
    let aligned = formats.clone().map(|format| (format, 0));
    let slipped = formats.flat_map(|format| (1..format.width).map(move |offset| (format, offset)));
    for (format, offset) in aligned.chain(slipped) {
        let cost = cost(format, &bytes[offset..]);
        if cost < best.0 - MARGIN {
            best = (cost, Some(Resemblance { format, offset }));
        }
    }
    best.1
}

#[cfg(test)]
mod tests {
    use num_complex::Complex32;

    use super::*;
    use crate::base::rng::Rng;

    #[test]
    fn noise_at_any_usual_level_gives_its_format_away() {
        for power in [3e-4, 3e-3, 6e-2] {
            let mut samples = vec![Complex32::ZERO; 8192];
            Rng::new(1).add_noise(&mut samples, power);
            for format in CANDIDATES.map(|name| SampleFormat::named(name).unwrap()) {
                let bytes = format.encode(&samples, &mut Vec::new()).to_vec();
                let found = resemblance(&bytes, None);
                assert_eq!(found, Some(Resemblance { format, offset: 0 }), "{power}");
                assert_eq!(resemblance(&bytes, Some(format)), None);
            }
            let bytes: &[u8] = bytemuck::cast_slice(&samples);
            let slipped = Resemblance { format: SampleFormat::CF32, offset: 3 };
            assert_eq!(resemblance(&bytes[1..], Some(SampleFormat::CF32)), Some(slipped));
        }
        assert_eq!(resemblance(&Rng::new(2).bytes(1 << 16), None), None);
    }
}
