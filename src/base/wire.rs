//! Big-endian fields in a string of bytes.

/// Appends the low `bytes` of a number.
pub(crate) fn put(out: &mut Vec<u8>, value: impl Into<u64>, bytes: usize) {
    out.extend_from_slice(&value.into().to_be_bytes()[8 - bytes..]);
}

/// The bytes that are left to read. Each method gives `None` if there are too few.
pub(crate) struct Fields<'a>(pub &'a [u8]);

impl<'a> Fields<'a> {
    pub fn bytes(&mut self, count: usize) -> Option<&'a [u8]> {
        self.0.split_off(..count)
    }

    pub fn number(&mut self, bytes: usize) -> Option<u64> {
        Some(self.bytes(bytes)?.iter().fold(0, |number, &byte| number << 8 | u64::from(byte)))
    }

    /// A finite float.
    pub fn real(&mut self) -> Option<f32> {
        Some(f32::from_bits(self.number(4)? as u32)).filter(|value| value.is_finite())
    }
}
