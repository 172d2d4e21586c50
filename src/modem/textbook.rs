//! The Gray-labelled baselines.

use std::f32::consts::TAU;

use num_complex::Complex32;

use super::Constellation;

/// A name's place here is its number in the frame header.
pub(crate) const NAMES: [&str; 9] =
    ["bpsk", "qpsk", "psk8", "qam16", "qam32", "qam64", "qam256", "qam8", "psk16"];

pub(crate) fn by_name(name: &str) -> Option<Constellation> {
    Some(match name {
        "bpsk" => rectangular(1),
        "qpsk" => rectangular(2),
        "psk8" => rings(0, 3),
        "qam16" => rectangular(4),
        "qam32" => cross32(),
        "qam64" => rectangular(6),
        "qam256" => rectangular(8),
        "qam8" => rectangular(3),
        "psk16" => rings(0, 4),
        _ => return None,
    })
}

/// The position whose Gray code is `label`.
fn gray_position(label: usize) -> f32 {
    (0..usize::BITS).fold(0, |position, shift| position ^ (label >> shift)) as f32
}

fn build(bits: usize, point: impl Fn(usize) -> Complex32) -> Constellation {
    Constellation::new((0..1 << bits).map(point).collect()).expect("1 to 8 bits of finite points")
}

/// A point of the odd-integer grid. The first half of the bits (rounded up) choose I.
fn lattice_point(bits: usize, label: usize) -> Complex32 {
    let level = |label, bits: usize| ((1 << bits) - 1) as f32 - 2.0 * gray_position(label);
    let q_bits = bits / 2;
    Complex32::new(level(label >> q_bits, bits - q_bits), level(label % (1 << q_bits), q_bits))
}

/// Gray QAM: square for an even number of bits.
pub(crate) fn rectangular(bits: usize) -> Constellation {
    build(bits, |label| lattice_point(bits, label))
}

/// The 32-point cross has no Gray labelling. This one folds the outer columns of an 8 × 4 Gray
/// rectangle onto the top and bottom.
fn cross32() -> Constellation {
    build(5, |label| match lattice_point(5, label) {
        p if p.re.abs() == 7.0 => {
            Complex32::new((4.0 - p.im.abs()).copysign(p.re), 5f32.copysign(p.im))
        }
        p => p,
    })
}

/// Concentric rings, Gray-labelled in radius and in angle. The radii are quantiles of Rayleigh's
/// distribution, so that the whole is near Gaussian. With no ring bits this is PSK.
pub(crate) fn rings(ring_bits: usize, angle_bits: usize) -> Constellation {
    build(ring_bits + angle_bits, |label| {
        let quantile = (gray_position(label >> angle_bits) + 0.5) / (1 << ring_bits) as f32;
        let turns = (gray_position(label % (1 << angle_bits)) + 0.5) / (1 << angle_bits) as f32;
        Complex32::from_polar((-(1.0 - quantile).ln()).sqrt(), TAU * turns)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn nearest_neighbours_are_at_the_textbook_distance_and_differ_in_one_bit() {
        let psk8 = 2.0 - 2f32.sqrt();
        let psk16 = 2.0 - 2.0 * (TAU / 16.0).cos();
        let squared =
            [4.0, 2.0, psk8, 4.0 / 10.0, 4.0 / 20.0, 4.0 / 42.0, 4.0 / 170.0, 4.0 / 6.0, psk16];
        for (name, expected) in NAMES.into_iter().zip(squared) {
            let points = by_name(name).unwrap().points().to_vec();
            let mut neighbours = 0;
            for (a, b) in (0..points.len()).flat_map(|a| (0..a).map(move |b| (a, b))) {
                let ratio = (points[a] - points[b]).norm_sqr() / expected;
                assert!(ratio > 0.999, "{name}");
                neighbours += usize::from(ratio < 1.001);
                assert!(ratio > 1.001 || (a ^ b).count_ones() == 1 || name == "qam32", "{name}");
            }
            assert!(neighbours >= points.len() - 1, "{name}");
        }
    }

    #[test]
    fn the_first_bit_chooses_i_and_zero_is_positive() {
        let symbols = by_name("qpsk").unwrap().map(&[0, 1, 1]);
        let signs: Vec<_> = symbols.iter().map(|x| (x.re.signum(), x.im.signum())).collect();
        assert_eq!(signs, [(1.0, -1.0), (-1.0, 1.0)]);
    }
}
