//! The file that `train air --amplifier` saves. See docs/formats.md.

use std::path::Path;

use num_complex::Complex32;

use super::Origin;
use super::container::{self, FormatError, Metadata, Reader, Writer, as_points};
use crate::base::error::Result;
use crate::base::math::as_floats;
use crate::waveform::{
    CURVE_TERMS, FEATURES, HIDDEN_UNITS, MOST_OVERSAMPLING, Memory, Predistorter, SIDE_TAPS,
    SIDE_TERMS, Unit, Waveform,
};

pub(super) const ARCHITECTURE: &str = "predistorter";
const MEMORIES: [&str; 3] = ["none", "polynomial", "network"];
/// A unit's weights, its bias, and I and Q of its output.
const UNIT_VALUES: usize = FEATURES + 3;

/// A sender's waveform for one amplifier, and what it was learned for.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct AmplifierFile {
    /// Its `snr_db` is the threshold of the frames that the drive was chosen for.
    pub origin: Origin,
    pub waveform: Waveform,
    /// The frames' samples a second.
    pub rate: f64,
    /// The limit that it keeps, in dB.
    pub aclr_db: f64,
    /// The back-off at which plain frames do best within that limit, in dB.
    pub plain_back_off_db: f64,
}

impl AmplifierFile {
    pub fn load(path: &Path) -> Result<Self> {
        container::load(path, Self::from_bytes)
    }

    pub fn from_bytes(bytes: &[u8]) -> Result<Self, FormatError> {
        let file = Reader::open(bytes)?;
        if file.text("architecture") != Some(ARCHITECTURE) {
            return Err(FormatError::NoPredistorter);
        }
        let pairs = |name, fits: &dyn Fn(usize) -> bool| {
            let fits = |shape: &[usize]| matches!(shape, [count, 2] if fits(*count));
            file.tensor(name, fits).map(|(_, values)| as_points(&values))
        };
        let memory = match file.one_of("memory", &MEMORIES)? {
            0 => Memory::None,
            1 => {
                let terms = pairs("sides", &|count| count == SIDE_TAPS.len() * SIDE_TERMS)?;
                Memory::Polynomial(Box::new(std::array::from_fn(|tap| terms.as_chunks().0[tap])))
            }
            _ => {
                let (_, values) =
                    file.tensor("units", |shape| shape == [HIDDEN_UNITS, UNIT_VALUES])?;
                Memory::Network(Box::new(std::array::from_fn(|unit| {
                    let [weights @ .., bias, re, im] = values.as_chunks::<UNIT_VALUES>().0[unit];
                    Unit { weights, bias, output: Complex32::new(re, im) }
                })))
            }
        };
        let curve = pairs("curve", &|count| (1..=CURVE_TERMS).contains(&count))?;
        let factor =
            Some(file.field("oversample")?).filter(|own| (2..=MOST_OVERSAMPLING).contains(own));
        let has_limit = file.text("peak_limit_db") != Some("none");
        let waveform = Waveform {
            factor: factor.ok_or(FormatError::Metadata("oversample"))?,
            headroom_db: file.real("headroom_db", -20.0, 80.0)?,
            peak_limit_db: has_limit
                .then(|| file.real("peak_limit_db", -80.0, 20.0))
                .transpose()?,
            predistorter: Predistorter { curve, memory },
            ceiling: file.real("ceiling", 1e-6, 1.0)? as f32,
        };
        Ok(Self {
            origin: file.origin()?,
            waveform,
            rate: file.real("rate", 1.0, 1e10)?,
            aclr_db: file.real("aclr_db", 0.0, 100.0)?,
            plain_back_off_db: file.real("plain_back_off_db", -20.0, 100.0)?,
        })
    }

    pub fn metadata(&self) -> Metadata {
        let Waveform { factor, headroom_db, peak_limit_db, predistorter, ceiling } = &self.waveform;
        let memory = match predistorter.memory {
            Memory::None => 0,
            Memory::Polynomial(_) => 1,
            Memory::Network(_) => 2,
        };
        let mut metadata = container::lean_metadata(ARCHITECTURE, &self.origin);
        metadata.extend([
            ("rate", self.rate.to_string()),
            ("oversample", factor.to_string()),
            ("aclr_db", self.aclr_db.to_string()),
            ("headroom_db", headroom_db.to_string()),
            ("peak_limit_db", peak_limit_db.map_or("none".into(), |db| db.to_string())),
            ("ceiling", ceiling.to_string()),
            ("memory", MEMORIES[memory].into()),
            ("plain_back_off_db", self.plain_back_off_db.to_string()),
        ]);
        metadata
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        let Predistorter { curve, memory } = &self.waveform.predistorter;
        let mut file = Writer::new(self.metadata());
        let mut pairs = |name: &str, terms: &[Complex32]| {
            file.tensor(name.into(), &[terms.len(), 2], as_floats(terms))
        };
        pairs("curve", curve);
        match memory {
            Memory::None => {}
            Memory::Polynomial(sides) => pairs("sides", sides.as_flattened()),
            Memory::Network(units) => {
                let values = |unit: &Unit| {
                    unit.weights.into_iter().chain([unit.bias, unit.output.re, unit.output.im])
                };
                let values = Vec::from_iter(units.iter().flat_map(values));
                file.tensor("units".into(), &[HIDDEN_UNITS, UNIT_VALUES], &values);
            }
        }
        file.finish()
    }
}
