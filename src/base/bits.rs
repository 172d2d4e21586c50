//! Between bytes and bits, most significant bit first.

use super::pool::Pooled;

/// Eight bits as one byte.
#[inline(always)]
pub(crate) fn pack_byte(bits: [u8; 8]) -> u8 {
    // The product gathers bit 0 of each byte into the top byte.
    (u64::from_be_bytes(bits).wrapping_mul(0x0102_0408_1020_4080) >> 56) as u8
}

/// Packs whole bytes, and ignores any bits left over.
pub(crate) fn pack(bits: &[u8]) -> impl Iterator<Item = u8> {
    bits.as_chunks().0.iter().copied().map(pack_byte)
}

pub(crate) fn unpack(bytes: &[u8]) -> Vec<u8> {
    // The product is eight copies of the byte, nine bits apart, so each bit tops one byte.
    let spread = |byte: u8| u64::from(byte).wrapping_mul(0x8040_2010_0804_0201) >> 7;
    let mut bits = Pooled::filled(0, 8 * bytes.len());
    for (row, &byte) in bits.as_chunks_mut().0.iter_mut().zip(bytes) {
        *row = (spread(byte) & 0x0101_0101_0101_0101).to_le_bytes();
    }
    bits.into_vec()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_first_bit_is_the_most_significant() {
        let bytes: Vec<u8> = (0..=255).collect();
        let plain: Vec<u8> =
            bytes.iter().flat_map(|b| (0..8).rev().map(move |i| b >> i & 1)).collect();
        assert_eq!(unpack(&bytes), plain);
        assert_eq!(Vec::from_iter(pack(&plain)), bytes);
    }
}
