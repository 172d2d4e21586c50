//! Cuts a transport block into code blocks of equal size, each with a CRC if there are several (5.2.2).

use std::ops::Range;

use super::graph::BaseGraph;

const CRC_BITS: usize = 24;
/// CRC-24B's generator without its leading term: D²³ + D⁶ + D⁵ + D + 1 (5.1).
const GENERATOR: u32 = 0x80_0063;

#[derive(Clone, Copy, Debug)]
pub(super) struct Segmentation {
    /// Bits in the transport block, B.
    pub information_bits: usize,
    /// The number of code blocks, C.
    pub blocks: usize,
    /// Bits in a code block, with its CRC and without filler bits: K′.
    pub block_bits: usize,
}

impl Segmentation {
    pub fn new(graph: BaseGraph, information_bits: usize) -> Self {
        if information_bits <= graph.max_block_bits() {
            return Self { information_bits, blocks: 1, block_bits: information_bits };
        }
        let blocks = information_bits.div_ceil(graph.max_block_bits() - CRC_BITS);
        Self { information_bits, blocks, block_bits: information_bits.div_ceil(blocks) + CRC_BITS }
    }

    /// The bits of the transport block that a code block starts with. The standard's sizes divide
    /// evenly. With any other, the last block has a few less, and zeros make up for them.
    pub fn share(&self, block: usize) -> Range<usize> {
        let each = self.information_bits.div_ceil(self.blocks);
        block * each..self.information_bits.min((block + 1) * each)
    }

    /// Writes a code block of the transport block `information` to the front of `word`, and clears
    /// the rest.
    pub fn write_block(&self, information: &[u8], block: usize, word: &mut [u8]) {
        let share = &information[self.share(block)];
        word[..share.len()].copy_from_slice(share);
        word[share.len()..].fill(0);
        if self.blocks > 1 {
            let (data, check) = word[..self.block_bits].split_at_mut(self.block_bits - CRC_BITS);
            let crc = crc(data);
            check.iter_mut().rev().enumerate().for_each(|(i, bit)| *bit = (crc >> i) as u8 & 1);
        }
    }

    /// Whether the CRC of the code block at the front of `word` holds. `None` if it has none.
    pub fn crc_holds(&self, word: &[u8]) -> Option<bool> {
        (self.blocks > 1).then(|| crc(&word[..self.block_bits]) == 0)
    }
}

/// The remainder of `bits` times D²⁴. It goes bit by bit, as a block need not be whole bytes.
fn crc(bits: &[u8]) -> u32 {
    let step = |register: u32, &bit: &u8| {
        let feedback = (register >> (CRC_BITS - 1) ^ u32::from(bit)) & 1;
        register << 1 ^ (feedback * GENERATOR)
    };
    bits.iter().fold(0, step) & ((1 << CRC_BITS) - 1)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::bits::unpack;

    #[test]
    fn the_crc_has_the_catalogued_check_value() {
        assert_eq!(crc(&unpack(b"123456789")), ::crc::CRC_24_LTE_B.check);
    }
}
