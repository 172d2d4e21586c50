//! What all model files share: one safetensors file with versioned metadata. See docs/formats.md.

use std::collections::HashMap;
use std::path::Path;
use std::str::FromStr;

use half::f16;
use num_complex::Complex32;
use safetensors::{Dtype, SafeTensors};
use serde_json::{Map, Value, json};

use super::{Activation, Dense, Mlp, Origin};
use crate::base::error::{Error, Result};
use crate::base::files::read_bounded;

const VERSION_KEY: &str = "format_version";
/// Version 2 has its networks in half precision. Version 3 is a predistorter, or is shaped for a step that only version 3
/// frames have.
const VERSIONS: [&str; 3] = ["1", "2", "3"];
const MAX_FILE_BYTES: u64 = 16 << 20;
/// Larger weights could overflow a forward pass; training gives none above a few tens.
pub(super) const MAX_WEIGHT: f32 = 1e4;
pub(super) const MAX_LAYERS: usize = 5;
pub(super) const MAX_WIDTH: usize = 1024;

pub(crate) type Metadata = Vec<(&'static str, String)>;

/// How a file stores its networks. Points are always in single precision.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Precision {
    #[default]
    Single,
    Half,
}

impl Precision {
    /// The precision of each of the format's [`VERSIONS`].
    const ALL: [Self; 3] = [Self::Single, Self::Half, Self::Single];

    fn version(self) -> &'static str {
        VERSIONS[self as usize]
    }

    fn dtype(self) -> Dtype {
        match self {
            Self::Single => Dtype::F32,
            Self::Half => Dtype::F16,
        }
    }

    fn decode(self, bytes: &[u8]) -> Vec<f32> {
        match self {
            Self::Single => bytes.as_chunks().0.iter().copied().map(f32::from_le_bytes).collect(),
            Self::Half => {
                bytes.as_chunks().0.iter().map(|&pair| f16::from_le_bytes(pair).to_f32()).collect()
            }
        }
    }

    fn encode(self, values: &[f32], bytes: &mut Vec<u8>) {
        match self {
            Self::Single => bytes.extend(values.iter().flat_map(|value| value.to_le_bytes())),
            Self::Half => {
                bytes.extend(values.iter().flat_map(|&value| f16::from_f32(value).to_le_bytes()))
            }
        }
    }
}

#[derive(Debug, thiserror::Error)]
pub(crate) enum FormatError {
    #[error("not a whole safetensors file ({0}); copy it again, or make one with `mynah train`")]
    Container(#[from] safetensors::SafeTensorError),
    #[error("metadata key '{0}' is missing or malformed; use a model made by `mynah train`")]
    Metadata(&'static str),
    #[error("{0} is '{1}', which this Mynah does not know; upgrade Mynah")]
    Newer(&'static str, String),
    #[error(
        "tensor '{0}' is missing, has the wrong shape or type, or holds absurd values; train the model again"
    )]
    Tensor(String),
    #[error("{0}; make the model again with `mynah train shape --efficiency`")]
    Shaping(String),
    #[error("this model is for two-way relaying; use it with `sim --two-way` or `exchange`")]
    TwoWay,
    #[error("this is a predistorter; give it to the sender as --predistorter")]
    Predistorter,
    #[error("this is no predistorter; make one with `mynah train air --amplifier`")]
    NoPredistorter,
}

pub(super) fn load<T>(path: &Path, parse: fn(&[u8]) -> Result<T, FormatError>) -> Result<T> {
    parse(&read_bounded(path, MAX_FILE_BYTES)?).map_err(|error| Error::content(path, error))
}

/// A file that is being read.
pub(super) struct Reader<'a> {
    metadata: HashMap<String, String>,
    tensors: SafeTensors<'a>,
    pub precision: Precision,
}

impl<'a> Reader<'a> {
    pub fn open(bytes: &'a [u8]) -> Result<Self, FormatError> {
        let metadata = SafeTensors::read_metadata(bytes)?.1.metadata().clone().unwrap_or_default();
        let tensors = SafeTensors::deserialize(bytes)?;
        let mut file = Self { metadata, tensors, precision: Precision::Single };
        file.precision = Precision::ALL[file.one_of(VERSION_KEY, &VERSIONS)?];
        Ok(file)
    }

    /// Whether it is for version 3 frames alone.
    pub fn is_lean(&self) -> bool {
        self.text(VERSION_KEY) == Some(VERSIONS[2])
    }

    pub fn text(&self, key: &str) -> Option<&str> {
        self.metadata.get(key).map(String::as_str)
    }

    pub fn field<T: FromStr>(&self, key: &'static str) -> Result<T, FormatError> {
        self.text(key).and_then(|text| text.parse().ok()).ok_or(FormatError::Metadata(key))
    }

    /// From 1 to `most` values with commas between them.
    pub fn list<T: FromStr>(&self, key: &'static str, most: usize) -> Result<Vec<T>, FormatError> {
        let parts = self.text(key).unwrap_or_default().splitn(most, ',');
        parts.map(|part| part.parse().map_err(|_| FormatError::Metadata(key))).collect()
    }

    /// The place of a key's value among those `known`.
    pub fn one_of(&self, key: &'static str, known: &[&str]) -> Result<usize, FormatError> {
        let found: String = self.field(key)?;
        let place = known.iter().position(|name| *name == found);
        place.ok_or_else(|| FormatError::Newer(key, found.chars().take(40).collect()))
    }

    /// A number from `low` to `high`.
    pub fn real(&self, key: &'static str, low: f64, high: f64) -> Result<f64, FormatError> {
        let value = self.field(key)?;
        (low..=high).contains(&value).then_some(value).ok_or(FormatError::Metadata(key))
    }

    pub fn origin(&self) -> Result<Origin, FormatError> {
        Ok(Origin {
            command: self.field("command")?,
            seed: self.field("seed")?,
            channel: self.field("channel")?,
            snr_db: self.real("snr_db", -100.0, 100.0)?,
            code_rate: self.real("code_rate", 1e-3, 1.0)?,
        })
    }

    pub fn has_network(&self, name: &str) -> bool {
        self.tensors.tensor(&format!("{name}.0.weight")).is_ok()
    }

    /// The last dimension and the values of a tensor in single precision.
    pub fn tensor(
        &self,
        name: &str,
        fits: impl Fn(&[usize]) -> bool,
    ) -> Result<(usize, Vec<f32>), FormatError> {
        self.tensor_in(Precision::Single, name, fits)
    }

    fn tensor_in(
        &self,
        precision: Precision,
        name: &str,
        fits: impl Fn(&[usize]) -> bool,
    ) -> Result<(usize, Vec<f32>), FormatError> {
        let read = || {
            let view = self.tensors.tensor(name).ok();
            let view =
                view.filter(|view| view.dtype() == precision.dtype() && fits(view.shape()))?;
            let values = precision.decode(view.data());
            let sane = values.iter().all(|value| value.abs() <= MAX_WEIGHT);
            sane.then_some((*view.shape().last()?, values))
        };
        read().ok_or_else(|| FormatError::Tensor(name.to_owned()))
    }

    /// A network with `inputs` inputs, and a number of outputs that `suits` accepts.
    pub fn network(
        &self,
        name: &str,
        activation: Activation,
        inputs: usize,
        suits: impl Fn(usize) -> bool,
    ) -> Result<Mlp, FormatError> {
        let weight_name = |i: usize| format!("{name}.{i}.weight");
        let absent = |i: &usize| self.tensors.tensor(&weight_name(*i)).is_err();
        let depth = (1..MAX_LAYERS).find(absent).unwrap_or(MAX_LAYERS);
        let mut width = inputs;
        let mut layers = Vec::new();
        for i in 0..depth {
            let allowed = |next| (1..=MAX_WIDTH).contains(&next) && (i + 1 < depth || suits(next));
            let fits = |shape: &[usize]| matches!(shape, [a, b] if *a == width && allowed(*b));
            let (next, weight) = self.tensor_in(self.precision, &weight_name(i), fits)?;
            let (_, bias) =
                self.tensor_in(self.precision, &format!("{name}.{i}.bias"), |shape| {
                    shape == [next]
                })?;
            layers.push(Dense { weight, bias });
            width = next;
        }
        Ok(Mlp { layers, activation })
    }
}

/// The metadata that every model has, in its order.
pub(super) fn metadata(architecture: &str, origin: &Origin) -> Metadata {
    metadata_in(Precision::Single, architecture, origin)
}

/// The same for a file whose networks have that precision.
pub(super) fn metadata_in(precision: Precision, architecture: &str, origin: &Origin) -> Metadata {
    vec![
        (VERSION_KEY, precision.version().to_owned()),
        ("architecture", architecture.to_owned()),
        ("command", origin.command.clone()),
        ("seed", origin.seed.to_string()),
        ("channel", origin.channel.clone()),
        ("snr_db", origin.snr_db.to_string()),
        ("code_rate", origin.code_rate.to_string()),
    ]
}

/// The metadata of a model file of version 3.
pub(super) fn lean_metadata(architecture: &str, origin: &Origin) -> Metadata {
    let mut metadata = metadata(architecture, origin);
    metadata[0].1 = VERSIONS[2].to_owned();
    metadata
}

/// Values with commas between them.
pub(crate) fn listed<T: ToString>(values: impl IntoIterator<Item = T>) -> String {
    values.into_iter().map(|value| value.to_string()).collect::<Vec<_>>().join(",")
}

/// A file that is being written. The header is made here because the safetensors crate orders
/// metadata at random, and the same training run must give the same bytes.
pub(super) struct Writer {
    header: Map<String, Value>,
    data: Vec<u8>,
    precision: Precision,
}

impl Writer {
    /// The version in `metadata` sets the networks' precision.
    pub fn new(metadata: Metadata) -> Self {
        let is_half = metadata.contains(&(VERSION_KEY, Precision::Half.version().to_owned()));
        let precision = if is_half { Precision::Half } else { Precision::Single };
        let metadata =
            metadata.into_iter().map(|(key, value)| (key.into(), value.into())).collect();
        let header = Map::from_iter([("__metadata__".to_owned(), Value::Object(metadata))]);
        Self { header, data: Vec::new(), precision }
    }

    pub fn tensor(&mut self, name: String, shape: &[usize], values: &[f32]) {
        self.tensor_in(Precision::Single, name, shape, values);
    }

    fn tensor_in(&mut self, precision: Precision, name: String, shape: &[usize], values: &[f32]) {
        let start = self.data.len();
        precision.encode(values, &mut self.data);
        let offsets = [start, self.data.len()];
        self.header.insert(
            name,
            json!({ "dtype": precision.dtype(), "shape": shape, "data_offsets": offsets }),
        );
    }

    pub fn network(&mut self, name: &str, mlp: &Mlp) {
        for (i, layer) in mlp.layers.iter().enumerate() {
            self.tensor_in(
                self.precision,
                format!("{name}.{i}.weight"),
                &[layer.inputs(), layer.outputs()],
                &layer.weight,
            );
            self.tensor_in(
                self.precision,
                format!("{name}.{i}.bias"),
                &[layer.outputs()],
                &layer.bias,
            );
        }
    }

    pub fn finish(self) -> Vec<u8> {
        let mut header = Value::Object(self.header).to_string().into_bytes();
        header.resize(header.len().next_multiple_of(8), b' ');
        [&(header.len() as u64).to_le_bytes()[..], &header, &self.data].concat()
    }
}

/// Points from I, Q, I, Q, …
pub(crate) fn as_points(values: &[f32]) -> Vec<Complex32> {
    values.as_chunks().0.iter().map(|&[re, im]| Complex32::new(re, im)).collect()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::base::property;

    fn file(command: &str, values: &[f32]) -> Vec<u8> {
        let version = (VERSION_KEY, Precision::Single.version().to_owned());
        let mut draft = Writer::new(vec![version, ("command", command.to_owned())]);
        draft.tensor("t".into(), &[values.len()], values);
        draft.finish()
    }

    fn weights() -> impl Strategy<Value = Vec<f32>> {
        proptest::collection::vec(-MAX_WEIGHT..=MAX_WEIGHT, 1..40)
    }

    #[test]
    fn version_2_halves_the_networks_and_leaves_other_tensors_exact() {
        let written = |version: &str, weight: f32| {
            let layers = vec![Dense { weight: vec![weight], bias: vec![-2.0] }];
            let mut draft = Writer::new(vec![(VERSION_KEY, version.to_owned())]);
            draft.tensor("points".into(), &[1], &[weight]);
            draft.network("net", &Mlp { layers, activation: Activation::Relu });
            draft.finish()
        };
        let weight = |bytes: &[u8]| {
            let network = Reader::open(bytes)?.network("net", Activation::Relu, 1, |_| true);
            network.map(|mlp| mlp.layers[0].weight[0])
        };
        let third = 1.0 / 3.0;
        let halved = written("2", third);
        assert_eq!(weight(&written("1", third)).unwrap(), third);
        assert_eq!(weight(&halved).unwrap(), 1365.0 / 4096.0);
        assert_eq!(Reader::open(&halved).unwrap().tensor("points", |_| true).unwrap().1, [third]);
        assert!(matches!(weight(&written("2", 1e5)), Err(FormatError::Tensor(_))));
        assert!(matches!(weight(&written("4", third)), Err(FormatError::Newer(..))));
    }

    proptest! {
        #![proptest_config(property::cases(500))]

        #[test]
        fn any_text_and_weights_survive_a_round_trip(command in "(?s).{0,40}", values in weights()) {
            let bytes = file(&command, &values);
            let read = Reader::open(&bytes).unwrap();
            prop_assert_eq!(read.text("command"), Some(&*command));
            prop_assert_eq!(read.tensor("t", |_| true).unwrap(), (values.len(), values));
        }

        #[test]
        fn damage_anywhere_is_refused_or_leaves_sane_weights(
            values in weights(),
            damage in property::damage(),
        ) {
            let bytes = damage.apply(&file("train", &values));
            let read = Reader::open(&bytes).and_then(|file| file.tensor("t", |s| s.len() == 1));
            if let Ok((length, values)) = read {
                prop_assert!(values.len() == length && values.iter().all(|x| x.abs() <= MAX_WEIGHT));
            }
        }
    }
}
