//! A model of single symbols: a constellation with its demapper network.

use super::container::{self, FormatError, Metadata, Reader, Writer};
use super::fingerprint::fingerprint;
use super::{
    AXIS_FEATURES, Activation, AxisDemapper, FEATURES, Mlp, NeuralDemapper, Origin, as_points,
    shaped,
};
use crate::base::math::as_floats;
use crate::modem::{Ask, Constellation, Demap, textbook};
use crate::shaping::Efficiency;

/// Without and with priors at the demapper's input.
const ARCHITECTURES: [&str; 2] = ["bitwise-autoencoder", "iterative-autoencoder"];
/// An SNR-dependent mapper is trained this far either side of its design SNR (Cammerer, Table I).
pub(crate) const SHAPING_WINDOW_DB: f64 = 2.0;

/// A mapper and its demapper.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Model {
    pub origin: Origin,
    /// The points that go on the air.
    pub constellation: Constellation,
    /// The paper's optional network from SNR to points (Fig. 2b).
    pub shaper: Option<Mlp>,
    pub demapper: Mlp,
    /// The header number of the textbook modem whose points these are, if they are one's.
    pub textbook: Option<u32>,
    /// What a probabilistically shaped model is for. Its demapper is that of one axis.
    pub efficiency: Option<Efficiency>,
}

/// The input of an SNR-dependent mapper, from the dB above its design SNR.
pub(crate) fn shaper_input(offset_db: f64) -> f32 {
    (offset_db / SHAPING_WINDOW_DB).clamp(-1.0, 1.0) as f32
}

impl Model {
    /// A probabilistically shaped one.
    pub fn shaped(origin: Origin, efficiency: Efficiency, ask: Ask, demapper: Mlp) -> Self {
        let constellation = Constellation::shaped(ask);
        Self {
            origin,
            constellation,
            shaper: None,
            demapper,
            textbook: None,
            efficiency: Some(efficiency),
        }
    }

    /// Its demapper, run as a network on every symbol.
    pub fn network(&self) -> Box<dyn Demap> {
        match self.efficiency {
            Some(efficiency) => {
                Box::new(AxisDemapper::new(self.demapper.clone(), efficiency, &self.constellation))
            }
            None => Box::new(NeuralDemapper(self.demapper.clone())),
        }
    }

    /// What the frame header calls it.
    pub fn fingerprint(&self) -> u32 {
        self.textbook.unwrap_or_else(|| fingerprint(&self.constellation))
    }

    /// The points for an Es/N0. They differ only if the mapper depends on the SNR.
    pub fn constellation_at(&self, snr_db: f64) -> Constellation {
        let shaped = self.shaper.as_ref().and_then(|shaper| {
            let outputs = shaper.forward(&[shaper_input(snr_db - self.origin.snr_db)]);
            Constellation::new(as_points(&outputs))
        });
        shaped.unwrap_or_else(|| self.constellation.clone())
    }

    pub(super) fn read(file: &Reader) -> Result<Self, FormatError> {
        if file.text("architecture") == Some(shaped::ARCHITECTURE) {
            let (efficiency, ask) = shaped::read(file)?;
            let demapper =
                file.network("demapper", Activation::Relu, AXIS_FEATURES, |n| n == ask.bits())?;
            return Ok(Self::shaped(file.origin()?, efficiency, ask, demapper));
        }
        let priors_per_bit = file.one_of("architecture", &ARCHITECTURES)?;
        let origin = file.origin()?;
        let (_, points) = file.tensor("mapper.points", |shape| matches!(shape, [_, 2]))?;
        let constellation = Constellation::new(as_points(&points))
            .ok_or_else(|| FormatError::Tensor("mapper.points".into()))?;
        let network =
            |name, inputs, outputs| file.network(name, Activation::Relu, inputs, |n| n == outputs);
        let shaper = file.has_network("mapper").then(|| network("mapper", 1, points.len()));
        let bits = constellation.bits();
        // Only its own points may go by a textbook modem's number.
        let named = file.text("textbook").map(|name| {
            let id = textbook::NAMES.iter().position(|known| *known == name);
            id.filter(|_| textbook::by_name(name).is_some_and(|own| own.is_near(&constellation)))
                .ok_or(FormatError::Metadata("textbook"))
        });
        Ok(Self {
            origin,
            shaper: shaper.transpose()?,
            demapper: network("demapper", FEATURES + priors_per_bit * bits, bits)?,
            textbook: named.transpose()?.map(|id| id as u32),
            efficiency: None,
            constellation,
        })
    }

    pub fn metadata(&self) -> Metadata {
        if let Some(efficiency) = self.efficiency {
            let mut metadata = match efficiency.suits_version(2) {
                true => container::metadata(shaped::ARCHITECTURE, &self.origin),
                false => container::lean_metadata(shaped::ARCHITECTURE, &self.origin),
            };
            metadata.push(("efficiency", efficiency.to_string()));
            return metadata;
        }
        let architecture = ARCHITECTURES[usize::from(self.demapper.takes_priors())];
        let mut metadata = container::metadata(architecture, &self.origin);
        metadata.extend(self.textbook.map(|id| ("textbook", textbook::NAMES[id as usize].into())));
        metadata
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        let mut file = Writer::new(self.metadata());
        let points = self.constellation.points();
        match self.constellation.ask() {
            Some(ask) => shaped::write(ask, &mut file),
            None => file.tensor("mapper.points".into(), &[points.len(), 2], as_floats(points)),
        }
        self.shaper.iter().for_each(|shaper| file.network("mapper", shaper));
        file.network("demapper", &self.demapper);
        file.finish()
    }
}
