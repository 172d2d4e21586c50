//! The code of version 2 frames at one efficiency, and how a header names it.

use std::path::Path;
use std::sync::Arc;

use super::codeword::{FrameCode, shipped_protograph};
use super::seal::CHECK_BYTES;
use crate::base::error::{Error, Result};
use crate::fec::Protograph;
use crate::model::Modem;
use crate::phy::frame::header::Header;
use crate::shaping::Efficiency;

/// The low bits of the header's `code`, which hold the efficiency in quarters. The others are zero
/// for the shipped protograph, and otherwise come from its fingerprint.
const QUARTER_BITS: u32 = 5;
const FINGERPRINTS: u16 = u16::MAX >> QUARTER_BITS;

/// A family of LDPC codes for version 2 frames of any length, from `mynah design-code --efficiency`.
///
/// Mynah has one for each efficiency. Another goes in [`Scheme::with_protograph`](crate::phy::Scheme::with_protograph)
/// at the sender and in [`Reception::protographs`](crate::phy::Reception::protographs) at the receiver.
#[derive(Clone, Debug)]
pub struct ProtographCode {
    /// `None` for a shipped one.
    path: Option<Arc<str>>,
    graph: Protograph,
    /// From 1 to [`FINGERPRINTS`].
    fingerprint: u16,
}

impl ProtographCode {
    /// Fails if `name` is a protograph's file, where a code of version 1 frames is wanted.
    pub(crate) fn refuse_as_block_code(name: &str) -> Result<()> {
        let remedy = "a protograph is for version 2 frames; give it with the --efficiency that it was designed for";
        if Self::is_file_name(name) { Err(Error::setting("code", name, remedy)) } else { Ok(()) }
    }

    /// Reads a `.proto` file.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        Ok(Self::new(Some(path.to_string_lossy().into()), Protograph::open(path)?))
    }

    pub(in crate::phy) fn shipped(efficiency: Efficiency) -> Self {
        Self::new(None, shipped_protograph(efficiency))
    }

    fn new(path: Option<Arc<str>>, graph: Protograph) -> Self {
        Self { path, fingerprint: graph.fingerprint() % FINGERPRINTS + 1, graph }
    }

    /// Whether a value of `--code` names such a file.
    pub(crate) fn is_file_name(name: &str) -> bool {
        Path::new(name).extension().is_some_and(|end| end.eq_ignore_ascii_case("proto"))
    }

    /// The file that it came from, unless it is a shipped one.
    pub(in crate::phy) fn path(&self) -> Option<&str> {
        self.path.as_deref()
    }

    /// The header's `code` for its frames.
    pub(in crate::phy) fn id(&self, efficiency: Efficiency) -> u16 {
        let is_shipped = self.path.is_none() || self.graph == Self::shipped(efficiency).graph;
        let fingerprint = if is_shipped { 0 } else { self.fingerprint };
        fingerprint << QUARTER_BITS | u16::from(efficiency.quarters())
    }

    /// The member for a `payload` of that many bytes, sent by `modem`.
    pub(in crate::phy) fn lifted(
        &self,
        efficiency: Efficiency,
        modem: &Modem,
        payload: usize,
    ) -> Result<FrameCode> {
        let probabilities = modem.shaping().map_or(&[][..], |(_, probabilities)| probabilities);
        FrameCode::new(efficiency, &self.graph, probabilities, payload + CHECK_BYTES)
    }
}

impl Header {
    /// The efficiency that a version 2 header names, if it is one of the steps.
    pub(in crate::phy) fn efficiency(&self) -> Option<Efficiency> {
        let quarters = (self.code % (1 << QUARTER_BITS)) as u8;
        Efficiency::from_quarters(quarters).filter(|_| self.version == 2)
    }

    /// The protograph that it names, from among those `given` and the shipped ones.
    pub(in crate::phy) fn find_protograph(
        &self,
        given: &[ProtographCode],
    ) -> Option<ProtographCode> {
        match self.code >> QUARTER_BITS {
            0 => self.efficiency().map(ProtographCode::shipped),
            fingerprint => given.iter().find(|code| code.fingerprint == fingerprint).cloned(),
        }
    }
}
