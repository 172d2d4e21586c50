//! Finds the modem and the codec that a header names.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use super::blocks::BlockCodec;
use super::interface::Codec;
use super::protograph::ProtographCode;
use super::shaped::ShapedCodec;
use crate::fec::Code;
use crate::model::{Demapping, Modem};
use crate::phy::Equalized;
use crate::phy::frame::header::Header;
use crate::shaping::Efficiency;

/// What tells one payload's code from another's. A block code serves payloads of every length.
pub(super) fn code_key(header: &Header) -> (u8, u16, u32, usize) {
    let length = if header.version == 1 { 0 } else { header.length };
    (header.version, header.code, header.modem, length)
}

/// Whether a frame's header agrees with itself and with `modem`. No code is built for one that does not.
pub(in crate::phy) fn is_consistent(frame: &Equalized, modem: &Modem) -> bool {
    frame.header.version == 1 || frame.admit(modem).is_some()
}

/// The codec that a `header` names, from among the built-in codes and those that are given.
pub(in crate::phy) fn codec_named_by(
    header: &Header,
    modem: &Modem,
    (codes, protographs): (&[Code], &[ProtographCode]),
) -> Option<Arc<dyn Codec>> {
    Some(match header.efficiency() {
        Some(efficiency) => {
            let family = header.find_protograph(protographs)?;
            Arc::new(ShapedCodec { efficiency, family, version: header.version })
        }
        None => Arc::new(BlockCodec::new(&header.find_code(codes)?, modem)),
    })
}

/// The modems that a receiver knows: those that it was given, and the built-in ones.
pub(in crate::phy) struct Modems {
    by_id: HashMap<u32, Modem>,
    /// Built-in modems that no frame has needed yet. Some take milliseconds to open.
    unopened: std::vec::IntoIter<&'static str>,
    /// The efficiencies whose shipped modems have been opened.
    opened: HashSet<Efficiency>,
    demapping: Demapping,
}

impl Modems {
    /// Of two `given` ones with the same points, the later counts.
    pub fn new(given: &[Modem], demapping: Demapping) -> Self {
        let unopened = Vec::from_iter(Modem::names()).into_iter();
        let mut modems =
            Self { by_id: HashMap::new(), unopened, opened: HashSet::new(), demapping };
        given.iter().rev().for_each(|modem| modems.add(modem));
        modems
    }

    /// Adds each size of a modem, unless one with its points is known.
    fn add(&mut self, modem: &Modem) {
        for modem in modem.sizes() {
            let chosen = || modem.clone().with_demapping(self.demapping).unwrap_or(modem.clone());
            self.by_id.entry(modem.id()).or_insert_with(chosen);
        }
    }

    /// Takes the place of any modem with the same points.
    pub fn insert(&mut self, modem: Modem) {
        self.by_id.insert(modem.id(), modem);
    }

    pub fn remove(&mut self, id: u32) {
        self.by_id.remove(&id);
    }

    fn find(&self, header: &Header) -> Option<&Modem> {
        let by_part = || self.by_id.values().find(|modem| header.names_modem(modem.id()));
        self.by_id.get(&header.modem).or_else(by_part)
    }

    /// The modem that a `header` names. It opens the built-in ones that may be meant, until it finds it.
    pub fn named_by(&mut self, header: &Header) -> Option<Modem> {
        if header.version != 1 {
            if let Some(efficiency) = header.efficiency().filter(|&own| self.opened.insert(own)) {
                self.add(&Modem::for_efficiency(efficiency));
            }
            let in_lane = header.lean.and_then(|lean| lean.lanes).and(header.efficiency());
            let modem = in_lane.map_or(header.modem, |own| Modem::for_efficiency(own).id());
            return self.find(&Header { modem, ..*header }).cloned();
        }
        while self.find(header).is_none()
            && let Some(name) = self.unopened.next()
        {
            Modem::built_in(name).iter().for_each(|modem| self.add(modem));
        }
        let modem = self.find(header)?;
        Some(if header.code == Code::NONE { modem.uncoded() } else { modem.clone() })
    }
}
