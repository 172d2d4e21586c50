//! An LDPC code's tables: its matrix, encoder, decoding schedule and interleaver.

use sha2::{Digest, Sha256};

use super::encoder::Encoder;
use super::matrix::Matrix;
use super::redemap::Redemap;
use super::schedule::Schedule;
use crate::base::rng::Rng;
use crate::base::simd::Level;

#[derive(Debug)]
pub(super) struct Ldpc {
    pub matrix: Matrix,
    pub encoder: Encoder,
    pub schedule: Schedule,
    /// Where in the transmitted block each column goes. A punctured one goes beyond its end.
    pub places: Vec<u32>,
    /// For each transmitted bit, its index among the information bits followed by the parity bits.
    sources: Vec<u32>,
}

impl Ldpc {
    /// `punctured` is the columns that are not sent, rising. `None` if it has no [`Encoder`].
    pub fn new(matrix: Matrix, punctured: &[u32]) -> Option<Self> {
        let encoder = Encoder::new(&matrix)?;
        let sent = matrix.columns - punctured.len();
        let mut shuffled = Rng::new(sent as u64).permutation(sent).into_iter();
        let place = |column| match punctured.binary_search(&column) {
            Ok(i) => Some((sent + i) as u32),
            Err(_) => shuffled.next(),
        };
        let places: Vec<u32> = (0..matrix.columns as u32).filter_map(place).collect();
        let mut sources = vec![0; matrix.columns];
        for (i, &column) in encoder.information.iter().chain(&encoder.parity).enumerate() {
            sources[places[column as usize] as usize] = i as u32;
        }
        sources.truncate(sent);
        Some(Self { schedule: Schedule::new(&matrix), matrix, encoder, places, sources })
    }

    /// The bits of a transmitted block.
    pub fn sent(&self) -> usize {
        self.sources.len()
    }

    pub fn is_punctured(&self) -> bool {
        self.sent() < self.matrix.columns
    }

    /// `word` starts with the information bits and has room for the rest.
    pub fn encode(&self, level: Level, word: &mut [u8], coded: &mut Vec<u8>) {
        let (information, parity) = word.split_at_mut(self.encoder.information.len());
        self.encoder.encode(level, information, parity);
        coded.extend(self.sources.iter().map(|&source| word[source as usize]));
    }

    /// Whole transmitted blocks in the order of the matrix's columns. Punctured ones get zero.
    pub fn deinterleave<T: Copy + Default>(&self, blocks: &[T]) -> Vec<T> {
        let mut columns = Vec::with_capacity(blocks.len());
        self.deinterleave_onto(blocks, &mut columns);
        columns
    }

    pub fn deinterleave_onto<T: Copy + Default>(&self, blocks: &[T], columns: &mut Vec<T>) {
        for block in blocks.chunks_exact(self.sent()) {
            columns.extend(
                self.places
                    .iter()
                    .map(|&place| block.get(place as usize).copied().unwrap_or_default()),
            );
        }
    }

    /// Adapts `redemap` to a decoder that works in column order, on the blocks from `first` on.
    pub fn in_column_order<'a>(
        &'a self,
        first: usize,
        redemap: Redemap<'a>,
    ) -> impl FnMut(&[f32]) -> Option<Vec<f32>> + 'a {
        move |priors| {
            let mut llrs = Vec::new();
            let mut sent_order = vec![0.0; self.places.len()];
            for (i, priors) in priors.chunks(self.places.len()).enumerate() {
                self.places
                    .iter()
                    .zip(priors)
                    .for_each(|(&place, &prior)| sent_order[place as usize] = prior);
                llrs.extend(self.deinterleave(&redemap(first + i, &sent_order[..self.sent()])?));
            }
            Some(llrs)
        }
    }

    /// Depends on the matrix and its puncturing alone, not on how its file is laid out.
    pub fn fingerprint(&self) -> u16 {
        let mut hash = Sha256::new_with_prefix((self.matrix.columns as u32).to_le_bytes());
        for row in &self.matrix.rows {
            hash.update((row.len() as u32).to_le_bytes());
            row.iter().for_each(|column| hash.update(column.to_le_bytes()));
        }
        for (column, _) in
            (0u32..).zip(&self.places).filter(|(_, place)| **place as usize >= self.sent())
        {
            hash.update(column.to_le_bytes());
        }
        let digest = hash.finalize();
        u16::from_be_bytes([digest[0], digest[1]])
    }
}
