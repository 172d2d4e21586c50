//! The model file: one safetensors file, laid out in docs/formats.md.

use std::collections::HashMap;
use std::path::Path;
use std::str::FromStr;

use safetensors::{Dtype, SafeTensors};
use serde_json::{Map, Value, json};

use super::{Dense, FEATURES, Mlp, Model, Origin, as_points};
use crate::base::error::{Error, Result};
use crate::base::files::read_bounded;
use crate::base::math::as_floats;
use crate::modem::{Constellation, textbook};

const FORMAT_VERSION: u32 = 1;
/// Without and with priors at the demapper's input.
const ARCHITECTURES: [&str; 2] = ["bitwise-autoencoder", "iterative-autoencoder"];
const MAX_FILE_BYTES: u64 = 16 << 20;
/// Larger weights could overflow a forward pass; training gives none above a few tens.
const MAX_WEIGHT: f32 = 1e4;
const MAX_LAYERS: usize = 4;
const MAX_WIDTH: usize = 1024;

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
}

impl Model {
    pub fn load(path: &Path) -> Result<Self> {
        let bytes = read_bounded(path, MAX_FILE_BYTES)?;
        Self::from_bytes(&bytes).map_err(|error| Error::content(path, error))
    }

    pub fn from_bytes(bytes: &[u8]) -> Result<Self, FormatError> {
        let metadata = SafeTensors::read_metadata(bytes)?.1.metadata().clone().unwrap_or_default();
        let one_of = |key, known: &[&str]| {
            let found: String = field(&metadata, key)?;
            known
                .iter()
                .position(|name| *name == found)
                .ok_or_else(|| FormatError::Newer(key, found.chars().take(40).collect()))
        };
        one_of("format_version", &[&FORMAT_VERSION.to_string()])?;
        let priors_per_bit = one_of("architecture", &ARCHITECTURES)?;
        let real = |key, low, high| {
            let value: f64 = field(&metadata, key)?;
            (low..=high).contains(&value).then_some(value).ok_or(FormatError::Metadata(key))
        };
        let origin = Origin {
            command: field(&metadata, "command")?,
            seed: field(&metadata, "seed")?,
            channel: field(&metadata, "channel")?,
            snr_db: real("snr_db", -100.0, 100.0)?,
            code_rate: real("code_rate", 1e-3, 1.0)?,
        };

        let tensors = SafeTensors::deserialize(bytes)?;
        let (_, points) = read_tensor(&tensors, "mapper.points", |shape| matches!(shape, [_, 2]))?;
        let constellation = Constellation::new(as_points(&points))
            .ok_or_else(|| FormatError::Tensor("mapper.points".into()))?;
        let has_shaper = tensors.tensor("mapper.0.weight").is_ok();
        let shaper =
            has_shaper.then(|| read_mlp(&tensors, "mapper", 1, points.len())).transpose()?;
        let demapper = read_mlp(
            &tensors,
            "demapper",
            FEATURES + priors_per_bit * constellation.bits(),
            constellation.bits(),
        )?;
        // Only its own points may go by a textbook modem's number.
        let named = metadata.get("textbook").map(|name| {
            let id = textbook::NAMES.iter().position(|known| known == name);
            id.filter(|_| textbook::by_name(name).is_some_and(|own| own.is_near(&constellation)))
                .ok_or(FormatError::Metadata("textbook"))
        });
        Ok(Self {
            origin,
            textbook: named.transpose()?.map(|id| id as u32),
            constellation,
            shaper,
            demapper,
        })
    }

    /// The file's metadata, in its order.
    pub fn metadata(&self) -> Vec<(&'static str, String)> {
        let mut metadata = vec![
            ("format_version", FORMAT_VERSION.to_string()),
            ("architecture", ARCHITECTURES[usize::from(self.demapper.takes_priors())].to_owned()),
            ("command", self.origin.command.clone()),
            ("seed", self.origin.seed.to_string()),
            ("channel", self.origin.channel.clone()),
            ("snr_db", self.origin.snr_db.to_string()),
            ("code_rate", self.origin.code_rate.to_string()),
        ];
        metadata
            .extend(self.textbook.map(|id| ("textbook", textbook::NAMES[id as usize].to_owned())));
        metadata
    }

    /// The header is written here because the safetensors crate orders metadata at random, and the
    /// same training run must give the same bytes.
    pub fn to_bytes(&self) -> Vec<u8> {
        let metadata: Map<_, _> =
            self.metadata().into_iter().map(|(k, v)| (k.into(), v.into())).collect();
        let mut header = Map::from_iter([("__metadata__".to_owned(), Value::Object(metadata))]);
        let mut data = Vec::new();
        let mut add = |name: String, shape: &[usize], values: &[f32]| {
            let offsets = [data.len(), data.len() + size_of_val(values)];
            header.insert(name, json!({ "dtype": "F32", "shape": shape, "data_offsets": offsets }));
            data.extend(values.iter().flat_map(|value| value.to_le_bytes()));
        };
        let points = self.constellation.points();
        add("mapper.points".into(), &[points.len(), 2], as_floats(points));
        for (name, network) in
            [("mapper", self.shaper.as_ref()), ("demapper", Some(&self.demapper))]
        {
            for (i, layer) in network.iter().flat_map(|mlp| &mlp.layers).enumerate() {
                add(
                    format!("{name}.{i}.weight"),
                    &[layer.inputs(), layer.outputs()],
                    &layer.weight,
                );
                add(format!("{name}.{i}.bias"), &[layer.outputs()], &layer.bias);
            }
        }
        let mut header = Value::Object(header).to_string().into_bytes();
        header.resize(header.len().next_multiple_of(8), b' ');
        [&(header.len() as u64).to_le_bytes()[..], &header, &data].concat()
    }
}

fn field<T: FromStr>(
    metadata: &HashMap<String, String>,
    key: &'static str,
) -> Result<T, FormatError> {
    metadata.get(key).and_then(|text| text.parse().ok()).ok_or(FormatError::Metadata(key))
}

/// A tensor's last dimension and its values.
fn read_tensor(
    tensors: &SafeTensors,
    name: &str,
    fits: impl Fn(&[usize]) -> bool,
) -> Result<(usize, Vec<f32>), FormatError> {
    let read = || {
        let view =
            tensors.tensor(name).ok().filter(|t| t.dtype() == Dtype::F32 && fits(t.shape()))?;
        let values: Vec<_> =
            view.data().as_chunks().0.iter().copied().map(f32::from_le_bytes).collect();
        values
            .iter()
            .all(|value| value.abs() <= MAX_WEIGHT)
            .then_some((*view.shape().last()?, values))
    };
    read().ok_or_else(|| FormatError::Tensor(name.to_owned()))
}

fn read_mlp(
    tensors: &SafeTensors,
    name: &str,
    inputs: usize,
    outputs: usize,
) -> Result<Mlp, FormatError> {
    let weight_name = |i: usize| format!("{name}.{i}.weight");
    let depth =
        (1..MAX_LAYERS).find(|&i| tensors.tensor(&weight_name(i)).is_err()).unwrap_or(MAX_LAYERS);
    let mut width = inputs;
    let mut layers = Vec::new();
    for i in 0..depth {
        let allowed = if i + 1 == depth { outputs..=outputs } else { 1..=MAX_WIDTH };
        let fits = |shape: &[usize]| matches!(shape, [a, b] if *a == width && allowed.contains(b));
        let (next, weight) = read_tensor(tensors, &weight_name(i), fits)?;
        let (_, bias) = read_tensor(tensors, &format!("{name}.{i}.bias"), |shape| shape == [next])?;
        layers.push(Dense { weight, bias });
        width = next;
    }
    Ok(Mlp { layers })
}

#[cfg(test)]
mod tests {
    use super::super::{shipped, shipped_names};
    use super::*;
    use crate::base::rng::Rng;

    #[test]
    fn shipped_models_survive_a_round_trip_with_their_fingerprint() {
        for model in shipped_names().map(|name| shipped(name).unwrap()) {
            assert!(model.origin.command.starts_with("mynah train "));
            assert_eq!(Model::from_bytes(&model.to_bytes()).unwrap(), model);
        }
    }

    #[test]
    fn damaged_files_are_refused_without_a_panic() {
        let bytes = shipped("learned3").unwrap().to_bytes();
        for length in [0, 7, 100, bytes.len() - 1] {
            assert!(Model::from_bytes(&bytes[..length]).is_err());
        }
        let mut rng = Rng::new(1);
        let refused = (0..500).filter(|_| {
            let mut damaged = bytes.clone();
            damaged[rng.below(900)] = b"0123456789\"{}x"[rng.below(14)];
            Model::from_bytes(&damaged).is_err()
        });
        assert!(refused.count() > 300);

        let mut broken = shipped("learned3").unwrap();
        broken.demapper.layers[1].bias[0] = f32::NAN;
        let error = Model::from_bytes(&broken.to_bytes()).unwrap_err();
        assert!(error.to_string().contains("demapper.1.bias"), "{error}");
    }
}
