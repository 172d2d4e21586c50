//! The code of version 2 and 3 frames at one efficiency, and how a header names it.

use std::path::Path;
use std::sync::Arc;

use super::codeword::{FrameCode, shipped_protograph};
use super::seal::CHECK_BYTES;
use crate::base::error::{Error, Result};
use crate::fec::Protograph;
use crate::model::Modem;
use crate::phy::frame::header::{Header, Kind};
use crate::phy::frame::lean::EIGHTHS_BITS;
use crate::shaping::Efficiency;

/// The low bits of the header's `code`, and the largest value of the others, in a frame of that `version`. The low
/// bits hold the efficiency: in quarters, or in version 3 in eighths. The others are zero for the shipped protograph,
/// and otherwise come from its fingerprint.
fn code_fields(version: u8) -> (u32, u16) {
    if version == 2 { (5, (1 << 11) - 1) } else { (EIGHTHS_BITS, (1 << 7) - 1) }
}

/// A family of LDPC codes for version 2 and 3 frames of any length, from `mynah design-code --efficiency`.
///
/// Mynah has one for each efficiency. Another goes in [`Scheme::with_protograph`](crate::phy::Scheme::with_protograph)
/// at the sender and in [`Reception::protographs`](crate::phy::Reception::protographs) at the receiver.
#[derive(Clone, Debug)]
pub struct ProtographCode {
    /// `None` for a shipped one.
    path: Option<Arc<str>>,
    graph: Protograph,
    fingerprint: u16,
}

impl ProtographCode {
    /// Fails if `name` is a protograph's file, where a code of version 1 frames is wanted.
    pub(crate) fn refuse_as_block_code(name: &str) -> Result<()> {
        let remedy = "a protograph is for version 2 and 3 frames; give it with the --efficiency that it was designed for";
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
        Self { path, fingerprint: graph.fingerprint(), graph }
    }

    /// Whether a value of `--code` names such a file.
    pub(crate) fn is_file_name(name: &str) -> bool {
        Path::new(name).extension().is_some_and(|end| end.eq_ignore_ascii_case("proto"))
    }

    /// The file that it came from, unless it is a shipped one.
    pub(in crate::phy) fn path(&self) -> Option<&str> {
        self.path.as_deref()
    }

    /// The header's `code` for its frames of that `version`.
    pub(in crate::phy) fn id(&self, efficiency: Efficiency, version: u8) -> u16 {
        let is_shipped = self.path.is_none() || self.graph == Self::shipped(efficiency).graph;
        let fingerprint = if is_shipped { 0 } else { self.fingerprint_in(version) };
        let step = if version == 2 { efficiency.quarters() } else { efficiency.eighths() };
        fingerprint << code_fields(version).0 | u16::from(step)
    }

    fn fingerprint_in(&self, version: u8) -> u16 {
        self.fingerprint % code_fields(version).1 + 1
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
    /// The efficiency that a version 2 or 3 header names, if it is one of the steps.
    pub(crate) fn efficiency(&self) -> Option<Efficiency> {
        let step = (self.code % (1 << code_fields(self.version).0)) as u8;
        match self.version {
            2 => Efficiency::from_quarters(step),
            3 if self.kind != Kind::TRAINING => Efficiency::from_eighths(step),
            _ => None,
        }
    }

    /// The protograph that it names, from among those `given` and the shipped ones.
    pub(in crate::phy) fn find_protograph(
        &self,
        given: &[ProtographCode],
    ) -> Option<ProtographCode> {
        match self.code >> code_fields(self.version).0 {
            0 => self.efficiency().map(ProtographCode::shipped),
            fingerprint => {
                given.iter().find(|code| code.fingerprint_in(self.version) == fingerprint).cloned()
            }
        }
    }
}
