//! A channel code with its bit interleaver.

use std::path::Path;
use std::sync::Arc;

use sha2::{Digest, Sha256};

use super::encoder::Encoder;
use super::matrix::Matrix;
use super::schedule::Schedule;
use super::{alist, wifi};
use crate::base::error::{Error, Result, suggestion};
use crate::base::files::read_text;
use crate::base::rng::Rng;
use crate::base::simd::{self, Level};

/// Block length of the code `none`: whole bytes, and whole symbols at 1 to 6 and 8 bits.
const UNCODED_BITS: usize = 120;
/// Header numbers below this are kept for built-in codes.
const FIRST_FINGERPRINT: u16 = 256;

/// A binary block code followed by a fixed pseudo-random bit interleaver. Clones share their tables.
///
/// ```
/// use mynah::fec::{Algorithm, Code, Decoder};
///
/// let code = Code::open("wifi-648-12")?;
/// let message = vec![1; code.information_bits()];
/// let mut llrs: Vec<f32> = code.encode(&message).iter().map(|&b| 4.0 - 8.0 * b as f32).collect();
/// llrs[..100].fill(0.0); // erasures
///
/// let mut decoded = Vec::new();
/// let failures = Decoder::new(&code, Algorithm::Layered, 40).decode(&llrs, &mut decoded);
/// assert_eq!((failures, decoded), (0, message));
/// # Ok::<(), mynah::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Code {
    name: Arc<str>,
    id: u16,
    pub(super) ldpc: Option<Arc<Ldpc>>,
}

#[derive(Debug)]
pub(super) struct Ldpc {
    pub matrix: Matrix,
    pub encoder: Encoder,
    pub schedule: Schedule,
    /// Where in the transmitted block each column goes.
    pub places: Vec<u32>,
    /// For each transmitted bit, its index among the information bits followed by the parity bits.
    sources: Vec<u32>,
}

impl Code {
    /// `none`, an 802.11n code such as `wifi-1944-12`, or the path of an alist file.
    pub fn open(name: &str) -> Result<Self> {
        let known = Self::names().position(|known| known.eq_ignore_ascii_case(name));
        if let Some(code) = known.and_then(|id| Self::built_in(id as u16)) {
            return Ok(code);
        }
        let path = Path::new(name);
        if !path.exists() {
            let remedy = format!(
                "no such code or file; {}give none, an alist file, or wifi-N-R with N one of 648, \
                 1296, 1944 and R one of 12, 23, 34, 56",
                suggestion(name, Self::names())
            );
            return Err(Error::setting("code", name, remedy));
        }
        let text = read_text(path, alist::MAX_FILE_BYTES)?;
        let matrix = alist::parse(&text).map_err(|error| Error::content(path, error))?;
        let code = Self::from_matrix(name, fingerprint(&matrix), matrix);
        if code.information_bits() == 0 {
            let problem = "the checks leave no information bits; are rows and columns swapped?";
            return Err(Error::content(path, problem));
        }
        Ok(code)
    }

    /// The built-in codes, in the order of their header numbers.
    pub(crate) fn names() -> impl Iterator<Item = &'static str> {
        ["none"].into_iter().chain(wifi::names())
    }

    pub(crate) fn built_in(id: u16) -> Option<Self> {
        let name = Self::names().nth(id.into())?;
        Some(match wifi::base_matrix(name) {
            Some(base) => Self::from_matrix(name, id, base.expand()),
            None => Self { name: name.into(), id, ldpc: None },
        })
    }

    pub(super) fn from_matrix(name: &str, id: u16, matrix: Matrix) -> Self {
        let encoder = Encoder::new(&matrix);
        let places = Rng::new(matrix.columns as u64).permutation(matrix.columns);
        let mut sources = vec![0; matrix.columns];
        for (i, &column) in encoder.information.iter().chain(&encoder.parity).enumerate() {
            sources[places[column as usize] as usize] = i as u32;
        }
        let ldpc = Ldpc { schedule: Schedule::new(&matrix), matrix, encoder, places, sources };
        Self { name: name.into(), id, ldpc: Some(Arc::new(ldpc)) }
    }

    /// The name or path that it was opened by.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// What the frame header calls it.
    pub(crate) fn id(&self) -> u16 {
        self.id
    }

    /// Bits in a codeword, n.
    pub fn coded_bits(&self) -> usize {
        self.ldpc.as_ref().map_or(UNCODED_BITS, |ldpc| ldpc.matrix.columns)
    }

    /// Information bits in a codeword: n less the rank of the parity-check matrix.
    pub fn information_bits(&self) -> usize {
        self.ldpc.as_ref().map_or(UNCODED_BITS, |ldpc| ldpc.encoder.information.len())
    }

    /// Information bits per coded bit.
    pub fn rate(&self) -> f64 {
        self.information_bits() as f64 / self.coded_bits() as f64
    }

    /// Encodes and interleaves. The last block is filled up with zeros.
    pub fn encode(&self, information: &[u8]) -> Vec<u8> {
        self.encode_with(simd::level(), information)
    }

    pub(super) fn encode_with(&self, level: Level, information: &[u8]) -> Vec<u8> {
        let (n, k) = (self.coded_bits(), self.information_bits());
        let mut coded = Vec::with_capacity(information.len().div_ceil(k) * n);
        let mut word = vec![0; n];
        for block in information.chunks(k) {
            word.iter_mut().zip(block).for_each(|(to, from)| *to = from & 1);
            word[block.len()..k].fill(0);
            match &self.ldpc {
                None => coded.extend_from_slice(&word),
                Some(ldpc) => {
                    let (information, parity) = word.split_at_mut(k);
                    ldpc.encoder.encode(level, information, parity);
                    coded.extend(ldpc.sources.iter().map(|&source| word[source as usize]));
                }
            }
        }
        coded
    }
}

/// A header number that depends on the matrix alone, not on how its file is laid out.
fn fingerprint(matrix: &Matrix) -> u16 {
    let mut hash = Sha256::new_with_prefix((matrix.columns as u32).to_le_bytes());
    for row in &matrix.rows {
        hash.update((row.len() as u32).to_le_bytes());
        row.iter().for_each(|column| hash.update(column.to_le_bytes()));
    }
    let digest = hash.finalize();
    u16::from_be_bytes([digest[0], digest[1]]).max(FIRST_FINGERPRINT)
}
