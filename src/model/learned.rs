//! Any model that makes a modem, whichever kind its file holds.

use std::path::Path;

use super::container::{self, FormatError, Metadata, Reader};
use super::fingerprint::fingerprint;
use super::{BlockModel, Model, blocks, catalog, predistorter, two_way};
use crate::base::error::Result;
use crate::modem::Constellation;

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Learned {
    Points(Model),
    Blocks(BlockModel),
}

impl Learned {
    pub fn load(path: &Path) -> Result<Self> {
        container::load(path, Self::from_bytes)
    }

    pub fn from_bytes(bytes: &[u8]) -> Result<Self, FormatError> {
        let file = Reader::open(bytes)?;
        match file.text("architecture").unwrap_or_default() {
            two_way::ARCHITECTURE => Err(FormatError::TwoWay),
            predistorter::ARCHITECTURE => Err(FormatError::Predistorter),
            name if blocks::ARCHITECTURES.contains(&name) => {
                BlockModel::read(&file).map(Self::Blocks)
            }
            _ => Model::read(&file).map(Self::Points),
        }
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        match self {
            Self::Points(model) => model.to_bytes(),
            Self::Blocks(model) => model.to_bytes(),
        }
    }

    pub fn metadata(&self) -> Metadata {
        match self {
            Self::Points(model) => model.metadata(),
            Self::Blocks(model) => model.metadata(),
        }
    }

    /// One for each code size, shortest first.
    pub fn constellations(&self) -> &[Constellation] {
        match self {
            Self::Points(model) => std::slice::from_ref(&model.constellation),
            Self::Blocks(model) => &model.codebooks,
        }
    }

    /// What the frame header calls one of its code sizes.
    pub fn fingerprint(&self, code_index: usize) -> u32 {
        match self {
            Self::Points(model) => model.fingerprint(),
            Self::Blocks(model) => fingerprint(&model.codebooks[code_index]),
        }
    }

    pub fn points(&self) -> Option<&Model> {
        if let Self::Points(model) = self { Some(model) } else { None }
    }
}

/// A model that is built into the program.
pub(crate) fn shipped(name: &str) -> Option<Learned> {
    Learned::from_bytes(catalog::shipped_file(name)?).ok()
}

#[cfg(test)]
mod tests {
    use super::catalog::{shaped_names, shipped_names};
    use proptest::prelude::*;

    use super::*;
    use crate::base::property;

    #[test]
    fn shipped_models_survive_a_round_trip_with_their_fingerprint() {
        for model in shipped_names().chain(shaped_names()).map(|name| shipped(name).unwrap()) {
            assert!(
                model
                    .metadata()
                    .iter()
                    .any(|(key, value)| *key == "command" && value.starts_with("mynah train "))
            );
            assert!(Learned::from_bytes(&model.to_bytes()).unwrap() == model);
        }
    }

    #[test]
    fn the_large_models_are_shipped_as_the_trainer_writes_them_in_half_precision() {
        for name in ["multirate7", "multirate8"] {
            let model = shipped(name).unwrap();
            assert!(model.to_bytes() == catalog::shipped_file(name).unwrap(), "{name}");
            assert!(model.metadata().contains(&("format_version", "2".into())));
        }
    }

    #[test]
    fn damaged_files_are_refused_without_a_panic() {
        for name in ["learned3", "relay-7-8", "shaped4"] {
            let bytes = shipped(name).unwrap().to_bytes();
            for length in [0, 7, 100, bytes.len() - 1] {
                assert!(Learned::from_bytes(&bytes[..length]).is_err());
            }
        }

        let mut broken = shipped("learned3").unwrap().points().unwrap().clone();
        broken.demapper.layers[1].bias[0] = f32::NAN;
        let error = Learned::from_bytes(&broken.to_bytes()).unwrap_err();
        assert!(error.to_string().contains("demapper.1.bias"), "{error}");
    }

    proptest! {
        #![proptest_config(property::cases(1000))]

        /// The damage goes into the JSON header, whose length field is kept true.
        #[test]
        fn a_damaged_header_is_refused_or_gives_a_model_that_can_be_saved(
            name in proptest::sample::select(&["learned3", "relay-7-8", "shaped4"][..]),
            damage in property::damage(),
        ) {
            let bytes = shipped(name).unwrap().to_bytes();
            let (length, rest) = bytes.split_first_chunk().unwrap();
            let (header, data) = rest.split_at(u64::from_le_bytes(*length) as usize);
            let header = damage.apply(header);
            let damaged = [&(header.len() as u64).to_le_bytes(), &header[..], data].concat();
            if let Ok(model) = Learned::from_bytes(&damaged) {
                prop_assert!(Learned::from_bytes(&model.to_bytes()).unwrap() == model);
                prop_assert_eq!(model.fingerprint(0), shipped(name).unwrap().fingerprint(0));
            }
        }
    }
}
