//! How samples are stored: interleaved I and Q, little-endian.

use std::path::Path;

use num_complex::Complex32;

use crate::base::math::{as_floats, limit, round};

const _: () = assert!(cfg!(target_endian = "little"), "cf32 files are read and written in place");

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Format {
    F32,
    I16,
    I8,
}

impl Format {
    pub fn from_extension(path: &Path) -> Option<Self> {
        Self::named(path.extension()?.to_str()?)
    }

    pub fn named(name: &str) -> Option<Self> {
        match name.to_lowercase().as_str() {
            "cf32" | "fc32" | "cfile" => Some(Self::F32),
            "cs16" | "sc16" | "ci16" => Some(Self::I16),
            "cs8" | "sc8" | "ci8" => Some(Self::I8),
            _ => None,
        }
    }

    pub fn sample_bytes(self) -> usize {
        match self {
            Self::F32 => 8,
            Self::I16 => 4,
            Self::I8 => 2,
        }
    }

    pub fn decode(self, bytes: &[u8], samples: &mut [Complex32]) {
        let values = bytemuck::cast_slice_mut::<_, f32>(samples).iter_mut();
        match self {
            Self::F32 => {
                values.zip(bytes.as_chunks().0).for_each(|(x, b)| *x = f32::from_le_bytes(*b))
            }
            Self::I16 => values
                .zip(bytes.as_chunks().0)
                .for_each(|(x, b)| *x = f32::from(i16::from_le_bytes(*b)) / 32768.0),
            Self::I8 => values.zip(bytes).for_each(|(x, &b)| *x = f32::from(b as i8) / 128.0),
        }
    }

    /// Integers saturate. `scratch` holds the result unless the samples themselves can.
    pub fn encode<'a>(self, samples: &'a [Complex32], scratch: &'a mut Vec<u8>) -> &'a [u8] {
        let values = as_floats(samples).iter();
        let integer = |x: f32, full: f32| round(limit(x * full, -full, full - 1.0));
        scratch.clear();
        match self {
            Self::F32 => return bytemuck::cast_slice(samples),
            Self::I16 => {
                scratch.extend(values.flat_map(|&x| (integer(x, 32768.0) as i16).to_le_bytes()))
            }
            Self::I8 => scratch.extend(values.map(|&x| integer(x, 128.0) as u8)),
        }
        scratch
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn integers_are_little_endian_and_saturate() {
        let samples = [Complex32::new(0.5, -0.25), Complex32::new(3.0, -3.0)];
        assert_eq!(Format::I8.encode(&samples, &mut Vec::new()), [64, 224, 127, 128]);
        let mut scratch = Vec::new();
        let bytes = Format::I16.encode(&samples, &mut scratch);
        assert_eq!(bytes, [0, 64, 0, 224, 255, 127, 0, 128]);
        let mut back = [Complex32::ZERO];
        Format::I16.decode(bytes, &mut back);
        assert_eq!(back[0], samples[0]);
    }
}
