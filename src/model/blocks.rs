//! A block model: one codebook for each code size, and the networks that came with them.

use super::container::{self, FormatError, Metadata, Precision, Reader, Writer, listed};
use super::{BranchingReceiver, Origin, RelayNetworks, as_points};
use crate::base::math::as_floats;
use crate::modem::Constellation;
use crate::modem::packing::Packing;

pub(super) const ARCHITECTURES: [&str; 3] =
    ["codebook", "relay-autoencoder", "multirate-autoencoder"];
pub(crate) const MAX_CODE_SIZES: usize = 8;

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct BlockModel {
    pub origin: Origin,
    /// At least one. They have the same bits, and rising lengths.
    pub codebooks: Vec<Constellation>,
    pub networks: Networks,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Networks {
    None,
    Relay(RelayNetworks),
    Multirate(BranchingReceiver),
}

impl BlockModel {
    pub fn lengths(&self) -> Vec<usize> {
        self.codebooks.iter().map(Constellation::length).collect()
    }

    /// The least Euclidean distance between two words of each codebook.
    pub fn minimum_distances(&self) -> Vec<f64> {
        self.codebooks.iter().map(|words| Packing::of(words).minimum_distance).collect()
    }

    /// Puts a multi-rate model's receiver in half precision, and adds the flag for that to its record.
    /// The codebooks stay as they are.
    pub fn with_half_precision(mut self) -> Self {
        if let Networks::Multirate(receiver) = &mut self.networks {
            receiver.round_to_half();
            self.origin.command += " --half";
        }
        self
    }

    pub(super) fn read(file: &Reader) -> Result<Self, FormatError> {
        let lengths = file.list::<usize>("lengths", MAX_CODE_SIZES)?;
        let blind = file.field("blind")?;
        let codebook = |&length: &usize| {
            let name = format!("codebook.{length}");
            let (_, values) =
                file.tensor(&name, |shape| matches!(shape, [_, n, 2] if *n == length))?;
            Constellation::codebook(as_points(&values), length, blind)
                .ok_or(FormatError::Tensor(name))
        };
        let codebooks = lengths.iter().map(codebook).collect::<Result<Vec<_>, _>>()?;
        if !codebooks.is_sorted_by(|a, b| a.length() < b.length() && a.bits() == b.bits()) {
            return Err(FormatError::Metadata("lengths"));
        }
        let networks = match (file.one_of("architecture", &ARCHITECTURES)?, &codebooks[..]) {
            (0, _) => Networks::None,
            (1, [only]) => Networks::Relay(RelayNetworks::read(file, only)?),
            (1, _) => return Err(FormatError::Metadata("lengths")),
            _ => Networks::Multirate(BranchingReceiver::read(file, &codebooks)?),
        };
        Ok(Self { origin: file.origin()?, codebooks, networks })
    }

    pub fn metadata(&self) -> Metadata {
        let (architecture, precision) = match &self.networks {
            Networks::None => (0, Precision::Single),
            Networks::Relay(_) => (1, Precision::Single),
            Networks::Multirate(receiver) => (2, receiver.precision),
        };
        let mut metadata =
            container::metadata_in(precision, ARCHITECTURES[architecture], &self.origin);
        metadata.push(("lengths", listed(self.lengths())));
        metadata.push(("blind", self.codebooks[0].is_blind().to_string()));
        metadata
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        let mut file = Writer::new(self.metadata());
        for words in &self.codebooks {
            let shape = [1 << words.bits(), words.length(), 2];
            file.tensor(format!("codebook.{}", words.length()), &shape, as_floats(words.points()));
        }
        match &self.networks {
            Networks::None => {}
            Networks::Relay(networks) => networks.write(&mut file),
            Networks::Multirate(receiver) => receiver.write(&mut file),
        }
        file.finish()
    }

    /// Each stored network's name and its number of weights and biases.
    pub fn parameters(&self) -> Vec<(&'static str, usize)> {
        match &self.networks {
            Networks::None => Vec::new(),
            Networks::Relay(networks) => {
                networks.named().map(|(name, mlp)| (name, mlp.parameters())).collect()
            }
            Networks::Multirate(receiver) => vec![("receiver", receiver.parameters())],
        }
    }
}
