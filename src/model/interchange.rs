//! Points and demapper networks to and from other frameworks, as plain arrays.

use num_complex::Complex32;

use super::container::{MAX_LAYERS, MAX_WEIGHT, MAX_WIDTH};
use super::{Activation, Dense, FEATURES, Learned, Mlp, Model, Modem, Origin};
use crate::base::error::{Error, Result, within};
use crate::base::math::{from_db, mean_power};
use crate::modem::Constellation;

/// One layer of a demapper: y = W·x + b, and then a ReLU unless it is the last. docs/formats.md gives the
/// network's inputs, and the factor from its outputs to LLRs.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Layer {
    /// W, with one row for each output, as PyTorch keeps it.
    pub weight: Vec<f32>,
    /// b, with one entry for each output.
    pub bias: Vec<f32>,
}

impl Layer {
    /// A layer with as many outputs as `bias` has entries.
    pub fn new(weight: Vec<f32>, bias: Vec<f32>) -> Self {
        Self { weight, bias }
    }
}

fn transposed(matrix: &[f32], rows: usize) -> Vec<f32> {
    let columns = matrix.len() / rows;
    (0..matrix.len()).map(|i| matrix[i % rows * columns + i / rows]).collect()
}

fn constellation(points: Vec<Complex32>) -> Result<Constellation> {
    let count = points.len();
    let differ = points.iter().any(|point| *point != points[0]);
    let remedy = "give a power of two from 2 to 256, finite and not all the same";
    Constellation::new(points)
        .filter(|_| differ)
        .ok_or_else(|| Error::setting("points", count, remedy))
}

fn network(layers: &[Layer], bits: usize) -> Result<Mlp> {
    within("layers", layers.len(), 1, MAX_LAYERS)?;
    let first = layers[0].weight.len() / layers[0].bias.len().max(1);
    let mut inputs = if first == FEATURES + bits { first } else { FEATURES };
    let mut dense = Vec::new();
    for (i, Layer { weight, bias }) in layers.iter().enumerate() {
        let outputs = if i + 1 == layers.len() {
            bits
        } else {
            within("a layer's width", bias.len(), 1, MAX_WIDTH)?
        };
        if bias.len() != outputs || weight.len() != inputs * outputs {
            let shape = format!("{} × {}", bias.len(), weight.len() / bias.len().max(1));
            return Err(Error::setting(
                &format!("layer {i}"),
                shape,
                format!("give {outputs} outputs of {inputs} inputs"),
            ));
        }
        weight
            .iter()
            .chain(bias)
            .try_for_each(|&x| within("a weight", x, -MAX_WEIGHT, MAX_WEIGHT).map(drop))?;
        dense.push(Dense { weight: transposed(weight, outputs), bias: bias.clone() });
        inputs = outputs;
    }
    Ok(Mlp { layers: dense, activation: Activation::Relu })
}

impl Modem {
    /// Your own points, in the order of their labels, with the demapper that is exact in Gaussian noise.
    /// They are scaled to unit mean energy.
    pub fn from_points(points: Vec<Complex32>) -> Result<Self> {
        Ok(Self::imported("points", constellation(points)?))
    }

    /// Your own points and demapper network, trained at about the Es/N0 `snr_db` for a code of `code_rate`.
    /// The network is compiled as any other is, and [`save`](Self::save) records `made_by` with it.
    ///
    /// # Errors
    /// If the points do not have unit mean energy, the layers do not fit together or pass a model file's
    /// limits, or the LLRs have the wrong sign.
    pub fn from_network(
        points: Vec<Complex32>,
        layers: &[Layer],
        snr_db: f64,
        code_rate: f64,
        made_by: &str,
    ) -> Result<Self> {
        let energy = mean_power(&points);
        let constellation = constellation(points)?;
        if (energy - 1.0).abs() > 0.01 {
            return Err(Error::setting(
                "the points' mean energy",
                energy as f32,
                "scale them to 1, and train the network on those",
            ));
        }
        let origin = Origin {
            command: made_by.into(),
            seed: 0,
            channel: "unknown".into(),
            snr_db: within("snr", snr_db, -100.0, 100.0)?,
            code_rate: within("code-rate", code_rate, 0.01, 1.0)?,
        };
        let bits = constellation.bits();
        let demapper = network(layers, bits)?;
        let model = Model {
            origin,
            constellation,
            shaper: None,
            demapper,
            textbook: None,
            efficiency: None,
        };
        let points = model.constellation.points();
        let llrs = model.network().demap(points, &vec![from_db(-snr_db) as f32; points.len()]);
        let is_wrong = |(i, llr): &(usize, &f32)| {
            ((i / bits) >> (bits - 1 - i % bits) & 1 == 1) != (**llr < 0.0)
        };
        if 4 * llrs.iter().enumerate().filter(is_wrong).count() > 3 * llrs.len() {
            return Err(Error::Usage("the network gives log P(1)/P(0), and an LLR here is log P(0)/P(1); negate its last layer".into()));
        }
        Ok(Self::from_model("trained", model))
    }

    /// The layers of its demapper, if it is a learned modem of single symbols.
    pub fn layers(&self) -> Option<Vec<Layer>> {
        let layer = |dense: &Dense| {
            Layer::new(transposed(&dense.weight, dense.inputs()), dense.bias.clone())
        };
        Some(self.model()?.demapper.layers.iter().map(layer).collect())
    }

    /// What [`save`](Self::save) writes, if it has a model.
    pub fn to_bytes(&self) -> Option<Vec<u8>> {
        self.learned().map(Learned::to_bytes)
    }

    /// The modem in a model file's `bytes`, under that `name`.
    pub fn from_bytes(name: &str, bytes: &[u8]) -> Result<Self> {
        let learned =
            Learned::from_bytes(bytes).map_err(|error| Error::content(name.as_ref(), error))?;
        Ok(Self::from_learned(name, learned))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_network_goes_out_and_comes_back_unless_it_is_wrong() {
        let shipped = Modem::open("learned4").unwrap();
        let (points, mut layers) = (shipped.constellation().points(), shipped.layers().unwrap());
        let rebuilt =
            |layers: &[Layer]| Modem::from_network(points.to_vec(), layers, 7.0, 0.5, "test");
        let back = Modem::from_bytes("a", &rebuilt(&layers).unwrap().to_bytes().unwrap()).unwrap();
        assert_eq!(back.demap(points, &[0.1; 16]), shipped.demap(points, &[0.1; 16]));
        assert!(rebuilt(&layers[1..]).unwrap_err().to_string().contains("of 3 inputs"));
        let Layer { weight, bias } = layers.last_mut().unwrap();
        weight.iter_mut().chain(bias).for_each(|x| *x = -*x);
        assert!(rebuilt(&layers).unwrap_err().to_string().contains("negate"));
    }
}
