//! A channel code with its bit interleaver.

use std::path::Path;
use std::sync::{Arc, LazyLock, OnceLock};

use super::concatenated::Concatenation;
use super::encoder::MAX_LEFT_OVER;
use super::ldpc::Ldpc;
use super::matrix::Matrix;
use super::matrix_file::{self, MatrixFile};
use super::nr::NrCode;
use super::protograph::MAGIC;
use super::{alist, wifi};
use crate::base::error::{Error, Result, suggestion};
use crate::base::files::read_text;
use crate::base::pool::{self, Pooled};
use crate::base::simd::{self, Level};

/// Block length of the code `none`: whole bytes, and whole symbols at 1 to 6 and 8 bits.
const UNCODED_BITS: usize = 120;
/// The top two bits of a header number give its family. The rest is a place in the list of names,
/// half a block length, or a fingerprint.
const RSC: u16 = 0x4000;
const RSC_URC: u16 = 0x8000;
const FINGERPRINTED: u16 = 0xc000;
const RSC_LENGTHS: std::ops::RangeInclusive<usize> = 16..=2 * 0x3fff;
/// Made by `design-code`, whose command ends each file. Recordings name them, so they never change.
const MATCHED: [(&str, &str); 2] = [
    ("matched6", include_str!("../../models/matched6.alist")),
    ("matched8", include_str!("../../models/matched8.alist")),
];

/// A binary block code followed by a bit interleaver, which is pseudo-random in all but the 5G NR
/// codes. Clones share their tables.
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
    pub(super) structure: Structure,
}

#[derive(Clone, Debug)]
pub(super) enum Structure {
    Uncoded,
    Ldpc(Arc<Ldpc>),
    Nr(Arc<NrCode>),
    Trellis(Arc<Concatenation>),
}

impl Code {
    /// The header number of `none`.
    pub(crate) const NONE: u16 = 0;

    /// `none`; an 802.11n code such as `wifi-1944-12`; `matched6` or `matched8`; `rsc-N` or
    /// `rsc-urc-N` for N coded bits; `nr-K-N` for the 5G NR code with K information bits and N coded
    /// bits; or the path of an alist file, of AFF3CT's `.qc` file, or of a matrix of 0s and 1s.
    pub fn open(name: &str) -> Result<Self> {
        // A file of such a name stays a file.
        if let Some(code) = NrCode::parse(name).filter(|_| !Path::new(name).is_file()) {
            return code.map(Self::from_nr);
        }
        let lower = name.to_lowercase();
        let length = |prefix| lower.strip_prefix(prefix)?.parse::<usize>().ok();
        let id = match length("rsc-").map(|n| (RSC, n)).or(length("rsc-urc-").map(|n| (RSC_URC, n)))
        {
            Some((family, n)) if RSC_LENGTHS.contains(&n) && n.is_multiple_of(2) => {
                Some(family | (n / 2) as u16)
            }
            Some(_) => {
                return Err(Error::setting(
                    "code",
                    name,
                    format!(
                        "give an even length from {} to {}",
                        RSC_LENGTHS.start(),
                        RSC_LENGTHS.end()
                    ),
                ));
            }
            None => Self::names().position(|known| known == lower).map(|id| id as u16),
        };
        if let Some(code) = id.and_then(Self::built_in) {
            return Ok(code);
        }
        let path = Path::new(name);
        if !path.exists() {
            let remedy = format!(
                "no such code or file; {}give none, nr-K-N, rsc-N, rsc-urc-N, matched6, matched8, an alist or .qc file, or wifi-N-R with \
                 N one of 648, 1296, 1944 and R one of 12, 23, 34, 56",
                suggestion(name, Self::names())
            );
            return Err(Error::setting("code", name, remedy));
        }
        let text = read_text(path, matrix_file::MAX_FILE_BYTES)?;
        // Its rows of digits would pass for a small matrix.
        if text.lines().any(|line| line.trim_start().starts_with(MAGIC)) {
            let remedy = "a protograph is for version 2 frames; give it as NAME.proto, with the --efficiency that it was designed for";
            return Err(Error::setting("code", name, remedy));
        }
        Self::from_file(name, &text).map_err(|problem| Error::content(path, problem))
    }

    /// The code in the `text` of the file of that name.
    fn from_file(name: &str, text: &str) -> Result<Self, String> {
        let MatrixFile { matrix, punctured } =
            matrix_file::parse(text, name.to_lowercase().ends_with(".qc"))?;
        let (height, columns) = (matrix.rows.len(), matrix.columns);
        let swapped = format!(
            "it has {height} checks on {columns} bits, so it looks transposed; swap its rows and columns"
        );
        if height > columns + MAX_LEFT_OVER {
            return Err(swapped);
        }
        let ldpc = Ldpc::new(matrix, &punctured).ok_or_else(|| {
format!("over {MAX_LEFT_OVER} of its checks cannot be solved one at a time, which is too many to encode; give a sparser or a shorter code")
})?;
        match ldpc.encoder.information.len() {
            // The few bits that a transposed matrix leaves free are its redundant checks.
            k if height > columns && 4 * k <= columns => Err(swapped),
            0 => Err("the checks leave no information bits; are rows and columns swapped?".into()),
            k if k > ldpc.sent() => Err(format!(
                "it sends {} bits for {k} of information; a puncturing flag is 1 for a column that is sent",
                ldpc.sent()
            )),
            _ => Ok(Self::from_ldpc(name, None, ldpc)),
        }
    }

    /// What is odd about an LDPC code's matrix, though it works.
    pub(crate) fn oddities(&self) -> Vec<String> {
        let Some(Ldpc { matrix, .. }) = self.ldpc() else { return Vec::new() };
        let checks = matrix.transposed();
        let mut unchecked = (1..).zip(&checks).filter(|(_, checks)| checks.is_empty());
        let unchecked = unchecked.next().map(|(column, _)| format!(
"column {column} is in no check, so nothing protects its bit ({} such in all); check the matrix's size", 1 + unchecked.count()));
        let tall = (matrix.rows.len() > matrix.columns).then(|| {
            format!(
                "it has {} checks on {} bits; is it transposed?",
                matrix.rows.len(),
                matrix.columns
            )
        });
        unchecked.into_iter().chain(tall).collect()
    }

    /// The codes with a name of their own, in the order of their header numbers.
    pub(crate) fn names() -> impl Iterator<Item = &'static str> {
        ["none"].into_iter().chain(wifi::names()).chain(MATCHED.map(|(name, _)| name))
    }

    pub(crate) fn built_in(id: u16) -> Option<Self> {
        let family = id & FINGERPRINTED;
        let length = 2 * usize::from(id & !FINGERPRINTED);
        if (family == RSC || family == RSC_URC) && RSC_LENGTHS.contains(&length) {
            let name = format!("rsc-{}{length}", if family == RSC { "" } else { "urc-" });
            let structure =
                Structure::Trellis(Arc::new(Concatenation::new(length, family == RSC_URC)));
            return Some(Self { name: name.into(), id, structure });
        }
        // An encoder takes 10 ms to make, so the process shares each code that has a name.
        static NAMED: LazyLock<Vec<OnceLock<Code>>> =
            LazyLock::new(|| Code::names().map(|_| OnceLock::new()).collect());
        let name = Self::names().nth(id.into())?;
        let matched = || alist::parse(MATCHED.iter().find(|(known, _)| *known == name)?.1).ok();
        let make = || match wifi::base_matrix(name).map(|base| base.expand()).or_else(matched) {
            Some(matrix) => Self::from_matrix(name, Some(id), matrix),
            None => Self { name: name.into(), id, structure: Structure::Uncoded },
        };
        Some(NAMED[usize::from(id)].get_or_init(make).clone())
    }

    /// The 802.11n code of 1,944 bits whose rate is nearest to `rate`.
    pub(crate) fn wifi_near(rate: f64) -> Self {
        let fraction = match rate {
            ..0.58 => "12",
            ..0.71 => "23",
            ..0.79 => "34",
            _ => "56",
        };
        Self::open(&format!("wifi-1944-{fraction}")).expect("the code is built in")
    }

    /// The code in the text of an alist file, if that is one.
    pub(crate) fn from_alist(name: &str, text: &str) -> Option<Self> {
        Self::from_file(name, text).ok()
    }

    /// For a matrix of our own making.
    pub(super) fn from_matrix(name: &str, id: Option<u16>, matrix: Matrix) -> Self {
        Self::from_ldpc(name, id, Ldpc::new(matrix, &[]).expect("it is short, or has a staircase"))
    }

    fn from_ldpc(name: &str, id: Option<u16>, ldpc: Ldpc) -> Self {
        Self {
            name: name.into(),
            id: id.unwrap_or_else(|| FINGERPRINTED | ldpc.fingerprint()),
            structure: Structure::Ldpc(Arc::new(ldpc)),
        }
    }

    /// The 5G NR code with `k` information bits in `n`, if there is one.
    pub(crate) fn nr(k: usize, n: usize) -> Option<Self> {
        NrCode::of_size(k, n).ok().map(Self::from_nr)
    }

    fn from_nr(code: NrCode) -> Self {
        Self {
            name: code.name().into(),
            id: FINGERPRINTED | code.fingerprint(),
            structure: Structure::Nr(Arc::new(code)),
        }
    }

    /// This code as it is sent by a modem with `bits` in a label, from 1 to 8.
    ///
    /// Only a 5G NR code changes: its interleaver gives the systematic bits the most reliable places
    /// of a QAM label, and as opened it is for one bit. Schemes, receivers and simulations see to this
    /// themselves. Call it to encode or decode their codewords on your own.
    #[must_use]
    pub fn with_label_bits(&self, bits: usize) -> Self {
        match &self.structure {
            Structure::Nr(code) if code.label_bits != bits => {
                Self::from_nr(code.with_label_bits(bits))
            }
            _ => self.clone(),
        }
    }

    pub(super) fn ldpc(&self) -> Option<&Ldpc> {
        if let Structure::Ldpc(ldpc) = &self.structure { Some(ldpc) } else { None }
    }

    pub(crate) fn is_nr(&self) -> bool {
        matches!(self.structure, Structure::Nr(_))
    }

    pub(crate) fn is_none(&self) -> bool {
        self.id == Self::NONE
    }

    /// Refuses any other kind of code, and names the `feature` that needs an LDPC code.
    pub(crate) fn require_ldpc(&self, feature: &str) -> Result<()> {
        match self.structure {
            Structure::Ldpc(_) | Structure::Nr(_) => Ok(()),
            _ => Err(Error::setting("code", self.name(), format!("{feature} needs an LDPC code"))),
        }
    }

    /// Refuses a punctured code, and names the `feature` that needs each bit of the graph to be sent once.
    pub(crate) fn require_unpunctured(&self, feature: &str) -> Result<()> {
        if self.is_nr() || self.ldpc().is_some_and(Ldpc::is_punctured) {
            let remedy = format!(
                "{feature} does not model punctured bits; give a code without them, such as wifi-1944-12"
            );
            return Err(Error::setting("code", self.name(), remedy));
        }
        Ok(())
    }

    /// Whether it is an LDPC code that sends each bit of its graph once.
    pub(crate) fn is_ldpc(&self) -> bool {
        self.ldpc().is_some_and(|ldpc| !ldpc.is_punctured())
    }

    /// Each one of an LDPC code's matrix, as its check and its bit's place in the transmitted block.
    pub(crate) fn edges(&self) -> Vec<[usize; 2]> {
        let Some(ldpc) = self.ldpc() else { return Vec::new() };
        let rows = ldpc.matrix.rows.iter().enumerate();
        rows.flat_map(|(check, row)| {
            row.iter().map(move |&column| [check, ldpc.places[column as usize] as usize])
        })
        .collect()
    }

    /// The name or path that it was opened by.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// What the frame header calls it.
    pub(crate) fn id(&self) -> u16 {
        self.id
    }

    /// Bits in a codeword as it is sent, n.
    pub fn coded_bits(&self) -> usize {
        match &self.structure {
            Structure::Uncoded => UNCODED_BITS,
            Structure::Ldpc(ldpc) => ldpc.sent(),
            Structure::Nr(code) => code.coded_bits(),
            Structure::Trellis(code) => code.places.len(),
        }
    }

    /// Information bits in a codeword: for an LDPC code, its matrix's columns less its rank.
    pub fn information_bits(&self) -> usize {
        match &self.structure {
            Structure::Uncoded => UNCODED_BITS,
            Structure::Ldpc(ldpc) => ldpc.encoder.information.len(),
            Structure::Nr(code) => code.information_bits(),
            Structure::Trellis(code) => code.information_bits(),
        }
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
        let n = self.coded_bits();
        let k = self.information_bits();
        let mut coded = pool::take(information.len().div_ceil(k) * n);
        let mut word = Pooled::filled(0, self.ldpc().map_or(n, |ldpc| ldpc.matrix.columns));
        for block in information.chunks(k) {
            word.iter_mut().zip(block).for_each(|(to, from)| *to = from & 1);
            word[block.len()..k].fill(0);
            match &self.structure {
                Structure::Uncoded => coded.extend_from_slice(&word),
                Structure::Ldpc(ldpc) => ldpc.encode(level, &mut word, &mut coded),
                Structure::Nr(code) => code.encode(&word[..k], &mut coded),
                Structure::Trellis(code) => {
                    coded.extend_from_slice(&Pooled::from(code.encode(&word[..k])))
                }
            }
        }
        coded
    }
}
