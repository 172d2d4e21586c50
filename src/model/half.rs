//! IEEE 754 half precision (binary16): a sign, 5 bits of exponent and 10 of fraction.

const SIGN: u16 = 0x8000;
const INFINITY: u16 = 0x7c00;
const NAN: u16 = 0x7e00;
const FRACTION_BITS: i32 = 10;
/// The exponent of the least normal number. The subnormal ones below it keep its spacing.
const MIN_EXPONENT: i32 = -14;
/// Halfway from the largest finite number, 65,504, to 2¹⁶.
const OVERFLOW: f32 = 65_520.0;

/// The nearest half-precision number. A tie goes to the even one.
pub(super) fn encode(value: f32) -> u16 {
    let sign = if value.is_sign_negative() { SIGN } else { 0 };
    let magnitude = value.abs();
    if magnitude.is_nan() {
        return NAN;
    }
    if magnitude >= OVERFLOW {
        return sign | INFINITY;
    }
    let exponent = ((magnitude.to_bits() >> 23) as i32 - 127).max(MIN_EXPONENT);
    let steps = (magnitude * power_of_two(FRACTION_BITS - exponent)).round_ties_even() as u16;
    // The steps include the leading one, which carries into the exponent's field.
    sign | ((((exponent - MIN_EXPONENT) as u16) << FRACTION_BITS) + steps)
}

/// Exact, since single precision holds every half-precision number.
pub(super) fn decode(bits: u16) -> f32 {
    let magnitude = match bits & !SIGN {
        INFINITY => f32::INFINITY,
        rest if rest > INFINITY => f32::NAN,
        rest => {
            let above_least = (rest >> FRACTION_BITS).saturating_sub(1);
            let steps = rest - (above_least << FRACTION_BITS);
            f32::from(steps) * power_of_two(i32::from(above_least) + MIN_EXPONENT - FRACTION_BITS)
        }
    };
    if bits & SIGN == 0 { magnitude } else { -magnitude }
}

/// For an exponent from −126 to 127.
fn power_of_two(exponent: i32) -> f32 {
    f32::from_bits(((exponent + 127) as u32) << 23)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_landmarks_of_the_format_are_where_the_standard_puts_them() {
        let least = 1.0 / 16_777_216.0;
        let landmarks = [
            (0x0000, 0.0),
            (0x0001, least),
            (0x03ff, 1023.0 * least),
            (0x0400, 1024.0 * least),
            (0x3555, 1365.0 / 4096.0),
            (0x3c00, 1.0),
            (0xc000, -2.0),
            (0x7bff, 65_504.0),
            (0xfc00, f32::NEG_INFINITY),
        ];
        for (bits, value) in landmarks {
            assert_eq!((decode(bits), encode(value)), (value, bits));
        }
        assert_eq!([1e-30, 65_519.0, 65_520.0, 1e30].map(encode), [0, 0x7bff, INFINITY, INFINITY]);
        assert!(decode(encode(f32::NAN)).is_nan());
    }

    #[test]
    fn every_value_goes_to_the_nearest_and_a_tie_to_the_even_one() {
        for below in 0..0x7bff {
            let middle = f32::midpoint(decode(below), decode(below + 1));
            let around = [decode(below), middle.next_down(), middle, middle.next_up()];
            let expected = [below, below, below + below % 2, below + 1];
            assert_eq!(around.map(encode), expected);
            assert_eq!(around.map(|value| encode(-value)), expected.map(|bits| SIGN | bits));
        }
    }
}
