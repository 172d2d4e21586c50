//! A transport block's way to the sent bits: its limits, rate matching and bit interleaver.

use sha2::{Digest, Sha256};

use super::block::BlockCode;
use super::graph::BaseGraph;
use super::segmentation::Segmentation;
use crate::base::error::{Error, Result};
use crate::base::pool::Pooled;

/// From the smallest lifting of graph 2 to the longest frame.
const INFORMATION_BITS: std::ops::RangeInclusive<usize> = 12..=1 << 17;
/// The longest frame at rate 1/8.
const MAX_SENT_BITS: usize = 1 << 20;
const MAX_LABEL_BITS: usize = 8;

#[derive(Debug)]
pub(in crate::fec) struct NrCode {
    pub(super) segmentation: Segmentation,
    pub(super) block: BlockCode,
    /// The modulation order Q_m that the interleaver is for.
    pub label_bits: usize,
    /// For each code block, the place in its word of each bit that it sends, in the order of sending.
    pub(super) places: Vec<Vec<u16>>,
}

impl NrCode {
    /// The code that `name` gives as `nr-K-N`, for one bit a label. `None` for a name of another form.
    pub fn parse(name: &str) -> Option<Result<Self>> {
        let lower = name.to_lowercase();
        let (k, n) = lower.strip_prefix("nr-")?.split_once('-')?;
        let number = |text: &str| {
            let digits = !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit());
            digits.then(|| text.parse().unwrap_or(usize::MAX))
        };
        let (k, n) = (number(k)?, number(n)?);
        Some(Self::of_size(k, n).map_err(|remedy| Error::setting("code", name, remedy)))
    }

    /// The code with `k` information bits in `n` sent bits, for one bit a label, or what to give instead.
    pub fn of_size(k: usize, n: usize) -> Result<Self, String> {
        problem(k, n).map_or_else(|| Ok(Self::new(k, n, 1)), Err)
    }

    fn new(k: usize, n: usize, label_bits: usize) -> Self {
        let graph = BaseGraph::choose(k, n);
        let segmentation = Segmentation::new(graph, k);
        let lengths = sent_lengths(n, segmentation.blocks, label_bits);
        let longest = lengths[lengths.len() - 1];
        let block = BlockCode::new(graph, segmentation.block_bits, longest);
        // No word has more than 68 × 384 bits.
        let selected: Vec<_> = block.circular_buffer().take(longest).map(|at| at as u16).collect();
        let places = lengths.iter().map(|&e| interleave(&selected[..e], label_bits)).collect();
        Self { segmentation, block, label_bits, places }
    }

    /// The same code with the interleaver for labels of `bits`, which is brought into 1 to 8.
    pub fn with_label_bits(&self, bits: usize) -> Self {
        Self::new(self.information_bits(), self.coded_bits(), bits.clamp(1, MAX_LABEL_BITS))
    }

    pub fn information_bits(&self) -> usize {
        self.segmentation.information_bits
    }

    pub fn coded_bits(&self) -> usize {
        self.places.iter().map(Vec::len).sum()
    }

    pub fn name(&self) -> String {
        format!("nr-{}-{}", self.information_bits(), self.coded_bits())
    }

    /// Depends on K and N alone. A header names the modem too, and with it the interleaver.
    pub fn fingerprint(&self) -> u16 {
        let digest = Sha256::digest(self.name());
        u16::from_be_bytes([digest[0], digest[1]])
    }

    /// Appends the sent bits of one transport block to `coded`.
    pub fn encode(&self, information: &[u8], coded: &mut Vec<u8>) {
        let mut word = Pooled::filled(0, self.block.word_bits());
        for (block, places) in self.places.iter().enumerate() {
            self.segmentation.write_block(information, block, &mut word);
            self.block.encode(&mut word);
            coded.extend(places.iter().map(|&place| word[usize::from(place)]));
        }
    }
}

/// What to give instead, if there is no code with `k` information bits in `n` sent bits.
fn problem(k: usize, n: usize) -> Option<String> {
    if !INFORMATION_BITS.contains(&k) {
        let (least, most) = INFORMATION_BITS.into_inner();
        return Some(format!("give nr-K-N with K, the information bits, from {least} to {most}"));
    }
    // The graph of the highest rates sets the least N.
    let graph = BaseGraph::choose(k, k);
    let Segmentation { blocks, block_bits, .. } = Segmentation::new(graph, k);
    // Blocks get whole labels, so one of several may fall short of its share.
    let rounding = if blocks > 1 { MAX_LABEL_BITS - 1 } else { 0 };
    let least = blocks * (BlockCode::fewest_sent(graph, block_bits) + rounding);
    (!(least..=MAX_SENT_BITS).contains(&n)).then(|| {
        format!("for {k} information bits, give N, the bits sent, from {least} to {MAX_SENT_BITS}")
    })
}

/// The bits that each code block sends, E: whole labels, and the longer blocks last (5.4.2.1). The
/// standard has no `n` that ends inside a label. Here the last block takes those bits.
fn sent_lengths(n: usize, blocks: usize, label_bits: usize) -> Vec<usize> {
    let labels = n / label_bits;
    let mut lengths: Vec<_> = (0..blocks).map(|r| (labels + r) / blocks * label_bits).collect();
    lengths[blocks - 1] += n % label_bits;
    lengths
}

/// Writes `selected` in as many rows as a label has bits, and reads a label from each column
/// (5.4.2.2), so that the systematic bits get the most reliable places.
///
/// NR's labels take I and Q in turn, from the signs down. Mynah's have all of I's bits first, so the
/// even rows come before the odd ones. Bits that fill no label stay at the end.
fn interleave(selected: &[u16], label_bits: usize) -> Vec<u16> {
    let labels = selected.len() / label_bits;
    let rows: Vec<_> = (0..label_bits).step_by(2).chain((1..label_bits).step_by(2)).collect();
    let label = |column| rows.iter().map(move |row| selected[row * labels + column]);
    (0..labels).flat_map(label).chain(selected[labels * label_bits..].iter().copied()).collect()
}
