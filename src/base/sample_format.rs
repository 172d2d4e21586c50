//! How samples are stored: I and Q in turn, as floats or as integers.

use std::fmt;
use std::path::Path;
use std::str::FromStr;

use num_complex::Complex32;

use crate::base::math::{as_floats, limit, round};

const _: () = assert!(cfg!(target_endian = "little"), "cf32 files are read and written in place");

/// The formats that messages offer.
pub(crate) const USUAL_FORMATS: &str = "cf32, cf64, cs32, cs16, cs8 or cu8";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Number {
    Float,
    Signed,
    /// Zero lies half way up the range, as an RTL-SDR has it.
    Unsigned,
}

/// How I and Q are stored in a file. It is parsed from `cf32`, `cf64`, `cs32`, `cs16`, `cs8` or `cu8`,
/// from UHD's names such as `sc16`, or from a SigMF datatype such as `ci16_be`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SampleFormat {
    pub(crate) number: Number,
    /// Bytes in I or in Q.
    pub(crate) width: usize,
    big_endian: bool,
}

impl FromStr for SampleFormat {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        Self::named(name).ok_or_else(|| format!("give {USUAL_FORMATS}"))
    }
}

impl fmt::Display for SampleFormat {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let order = if self.big_endian { "_be" } else { "" };
        write!(formatter, "c{}{}{order}", ["f", "s", "u"][self.number as usize], 8 * self.width)
    }
}

impl SampleFormat {
    pub(crate) const CF32: Self = Self { number: Number::Float, width: 4, big_endian: false };

    /// Little-endian. `None` for a width that no such number has.
    pub(crate) fn new(number: Number, width: usize) -> Option<Self> {
        let widths: &[usize] = if number == Number::Float { &[4, 8] } else { &[1, 2, 3, 4] };
        widths.contains(&width).then_some(Self { number, width, big_endian: false })
    }

    pub(crate) fn named(name: &str) -> Option<Self> {
        let name = name.trim().to_lowercase();
        let stem = name.strip_suffix("_le").or(name.strip_suffix("_be")).unwrap_or(&name);
        let (kind, bits) = stem.split_at_checked(2)?;
        let number = match kind {
            "cf" | "fc" => Number::Float,
            "cs" | "sc" | "ci" => Number::Signed,
            "cu" | "uc" => Number::Unsigned,
            _ => return None,
        };
        let bits = bits.parse::<usize>().ok().filter(|bits| bits % 8 == 0)?;
        let big_endian = name.ends_with("_be") && bits > 8;
        Some(Self { big_endian, ..Self::new(number, bits / 8)? })
    }

    /// The format that a file's name tells. GNU Radio's users write `.cfile`, and Gqrx writes `_fc.raw`.
    pub(crate) fn of_file(path: &Path) -> Option<Self> {
        let name = path.file_name()?.to_string_lossy().to_lowercase();
        if name.ends_with(".cfile") || name.ends_with("_fc.raw") {
            return Some(Self::CF32);
        }
        Self::named(name.rsplit_once('.')?.1)
    }

    /// Its name in SigMF.
    pub(crate) fn datatype(self) -> String {
        let order = if self.width == 1 { "" } else { ["_le", "_be"][usize::from(self.big_endian)] };
        format!("c{}{}{order}", ["f", "i", "u"][self.number as usize], 8 * self.width)
    }

    pub(crate) fn is_big_endian(self) -> bool {
        self.big_endian
    }

    pub(crate) fn sample_bytes(self) -> usize {
        2 * self.width
    }

    /// Full scale becomes 1.
    pub(crate) fn decode(self, bytes: &[u8], samples: &mut [Complex32]) {
        let values: &mut [f32] = bytemuck::cast_slice_mut(samples);
        match (self.number, self.width) {
            (Number::Float, 4) => self.decode_with(bytes, values, f32::from_le_bytes),
            (Number::Float, _) => self.decode_with(bytes, values, |b| f64::from_le_bytes(b) as f32),
            (_, 1) => self.decode_integers::<1>(bytes, values),
            (_, 2) => self.decode_integers::<2>(bytes, values),
            (_, 3) => self.decode_integers::<3>(bytes, values),
            _ => self.decode_integers::<4>(bytes, values),
        }
    }

    fn decode_integers<const N: usize>(self, bytes: &[u8], values: &mut [f32]) {
        let (flip, half_step) = self.offset();
        self.decode_with(bytes, values, |value: [u8; N]| {
            let mut top = [0; 4];
            top[4 - N..].copy_from_slice(&value);
            (i32::from_le_bytes(top) ^ flip) as f32 / 2f32.powi(31) + half_step
        });
    }

    /// For an integer in the top of 32 bits: the bit that makes it signed, and what then centres it.
    fn offset(self) -> (i32, f32) {
        let half_step = 0.5f32.powi(8 * self.width as i32);
        if self.number == Number::Unsigned { (i32::MIN, half_step) } else { (0, 0.0) }
    }

    fn decode_with<const N: usize>(
        self,
        bytes: &[u8],
        values: &mut [f32],
        little_endian: impl Fn([u8; N]) -> f32,
    ) {
        let pairs = values.iter_mut().zip(bytes.as_chunks::<N>().0);
        if self.big_endian {
            pairs.for_each(|(x, b)| *x = little_endian(std::array::from_fn(|i| b[N - 1 - i])));
        } else {
            pairs.for_each(|(x, b)| *x = little_endian(*b));
        }
    }

    /// The samples that [`encode`](Self::encode) would saturate.
    pub(crate) fn clipped(self, samples: &[Complex32]) -> u64 {
        let is_over = |x: &&Complex32| (x.re.abs() > 1.0) | (x.im.abs() > 1.0);
        if self.number == Number::Float { 0 } else { samples.iter().filter(is_over).count() as u64 }
    }

    /// Integers saturate. `scratch` holds the result unless the samples themselves can.
    pub(crate) fn encode<'a>(self, samples: &'a [Complex32], scratch: &'a mut Vec<u8>) -> &'a [u8] {
        if self == Self::CF32 {
            return bytemuck::cast_slice(samples);
        }
        let values = as_floats(samples);
        scratch.clear();
        match (self.number, self.width) {
            (Number::Float, 4) => scratch.extend(values.iter().flat_map(|x| x.to_le_bytes())),
            (Number::Float, _) => {
                scratch.extend(values.iter().flat_map(|&x| f64::from(x).to_le_bytes()))
            }
            (_, 1) => self.encode_integers::<1>(values, scratch),
            (_, 2) => self.encode_integers::<2>(values, scratch),
            (_, 3) => self.encode_integers::<3>(values, scratch),
            _ => self.encode_integers::<4>(values, scratch),
        }
        if self.big_endian {
            scratch.chunks_mut(self.width).for_each(<[u8]>::reverse);
        }
        scratch
    }

    fn encode_integers<const N: usize>(self, values: &[f32], bytes: &mut Vec<u8>) {
        let (flip, half_step) = self.offset();
        let full = 2f32.powi(8 * N as i32 - 1);
        bytes.extend(values.iter().flat_map(|&x| -> [u8; N] {
            let scaled = limit((x - half_step) * full, -full, full - 1.0);
            // The fast rounding holds only below 2²².
            let level = if N <= 2 { round(scaled) } else { scaled.round() as i32 };
            let top = ((level << (32 - 8 * N)) ^ flip).to_le_bytes();
            std::array::from_fn(|i| top[4 - N + i])
        }));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_format_has_its_bytes_and_saturates() {
        let samples = [Complex32::new(0.501, -0.249), Complex32::new(3.0, -3.0)];
        for (name, expected) in [
            ("cs8", &[64, 224, 127, 128][..]),
            ("cu8", &[192, 96, 255, 0]),
            ("sc16", &[33, 64, 33, 224, 255, 127, 0, 128]),
            ("ci16_be", &[64, 33, 224, 33, 127, 255, 128, 0]),
            ("cu16_le", &[32, 192, 32, 96, 255, 255, 0, 0]),
        ] {
            let format = SampleFormat::named(name).unwrap();
            assert_eq!(format.encode(&samples, &mut Vec::new()), expected, "{name}");
            assert_eq!(format.clipped(&samples), 1);
        }
    }

    #[test]
    fn each_format_comes_back_to_within_half_a_step() {
        let samples = [Complex32::new(0.3, -0.7), Complex32::new(-0.99, 0.0)];
        for stem in ["cf32", "cf64", "cs32", "cs24", "cs16", "cs8", "cu32", "cu16", "cu8"] {
            for order in ["_le", "_be"] {
                let format = SampleFormat::named(&format!("{stem}{order}")).unwrap();
                assert_eq!(SampleFormat::named(&format.datatype()), Some(format));
                assert_eq!(format.to_string().parse(), Ok(format));
                let mut back = [Complex32::ZERO; 2];
                format.decode(format.encode(&samples, &mut Vec::new()), &mut back);
                let half_step = 0.5f32.powi(8 * format.width as i32) + 1e-7;
                let mut pairs = as_floats(&samples).iter().zip(as_floats(&back));
                assert!(pairs.all(|(a, b)| (a - b).abs() <= half_step), "{format}: {back:?}");
            }
        }
        assert_eq!(["rf32_le", "cf16", "cs12", "é"].map(SampleFormat::named), [None; 4]);
    }
}
