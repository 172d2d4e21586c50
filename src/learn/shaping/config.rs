//! What to shape a constellation for: defaults, limits, and the command line that a model records.

use burn::tensor::{Device, Tensor};

use crate::base::error::{Error, Result, within};
use crate::base::information::gaussian_priors;
use crate::base::math::from_db;
use crate::base::rng::Rng;
use crate::fec::Code;
use crate::learn::nn::demapper::HIDDEN;
use crate::learn::nn::examples::BOTTLENECK_PRIOR;
use crate::learn::nn::mapper::label_bits;
use crate::learn::nn::network::matrix;
use crate::learn::record::{MAX_STEPS, switches, to_tenth};
use crate::model::{Modem, Origin};
use crate::modem::MAX_BITS;
use crate::modem::information::shannon_snr_db;

/// RSC with a unity-rate code needs about this much more SNR than an LDPC code, in dB. Rayleigh
/// fading costs about as much again.
const URC_PENALTY_DB: f64 = 2.0;

/// What [`train_shaping`](super::train_shaping) trains. Start from [`ShapingConfig::new`], and
/// change the fields that you need to.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ShapingConfig {
    /// Bits in a symbol, from 1 to 8.
    pub bits: usize,
    /// Training steps, of 512 symbols each. The default is 50,000, and 2,500 give most of the gain.
    pub steps: usize,
    /// The rate of the code that the modem is for, from 0.1 to 1. The default is 1/2.
    pub code_rate: f64,
    /// The Es/N0 to shape for, from −12 to 36 dB. The default, `None`, is 1.5 dB above Shannon's
    /// limit at that rate.
    pub snr_db: Option<f64>,
    /// Train for iterative demapping, so that the demapper takes priors. The default is `false`.
    pub iterative: bool,
    /// The same seed gives the same model. The default is 1.
    pub seed: u64,
    pub(crate) objective: Objective,
    pub(crate) start: Start,
    /// The points follow the SNR, within 2 dB of the design SNR.
    pub(crate) snr_dependent: bool,
    /// With `iterative`: the information in the priors that the points are shaped for.
    pub(crate) prior: f64,
    /// With `iterative`: a code whose unrolled decoder to train through, and the number of steps.
    pub(crate) unrolled: Option<(Code, usize)>,
    paper: Paper,
}

/// What the points are placed for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Objective {
    /// Bit-wise mutual information: places and labels together.
    Bits,
    /// Symbol-wise cross-entropy (equation 1), with labels added afterwards.
    Symbols { heuristic_labels: bool },
}

/// The points that the autoencoder starts from.
#[derive(Clone, Debug)]
pub(crate) enum Start {
    Search,
    Random,
    Modem(Modem),
}

/// Whose autoencoder it is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Paper {
    /// For an LDPC code on AWGN.
    Cammerer,
    /// For RSC with a unity-rate code, on AWGN or under Rayleigh fading.
    Xiang { rayleigh: bool },
}

/// The Es/N0 to shape for, in dB: between the BMI limit and the waterfall of a code of 2,000 bits.
pub(crate) fn design_snr_db(bits: usize, code_rate: f64) -> f64 {
    to_tenth(shannon_snr_db(bits as f64 * code_rate) + 1.5)
}

impl ShapingConfig {
    pub(crate) const DEFAULT_PRIOR: f64 = BOTTLENECK_PRIOR;

    /// The defaults of `mynah train shape`, for `bits` bits a symbol.
    pub fn new(bits: usize) -> Self {
        Self {
            bits,
            steps: 50_000,
            code_rate: 0.5,
            snr_db: None,
            iterative: false,
            seed: 1,
            objective: Objective::Bits,
            start: Start::Search,
            snr_dependent: false,
            prior: Self::DEFAULT_PRIOR,
            unrolled: None,
            paper: Paper::Cammerer,
        }
    }

    /// The autoencoder of Xiang et al., for RSC with a unity-rate code.
    pub(crate) fn urc(bits: usize, rayleigh: bool) -> Self {
        Self { paper: Paper::Xiang { rayleigh }, ..Self::new(bits) }
    }

    /// The Es/N0 that the points will be shaped for, in dB: `snr_db`, or its default.
    pub fn design_snr_db(&self) -> f64 {
        let for_ldpc = design_snr_db(self.bits, self.code_rate);
        self.snr_db.unwrap_or(match self.paper {
            Paper::Cammerer => for_ldpc,
            Paper::Xiang { rayleigh } => {
                to_tenth(for_ldpc + URC_PENALTY_DB * (1.0 + f64::from(rayleigh)))
            }
        })
    }

    pub(super) fn is_rayleigh(&self) -> bool {
        self.paper == Paper::Xiang { rayleigh: true }
    }

    /// Units in each of the demapper's two hidden layers.
    pub(super) fn hidden_units(&self) -> usize {
        if self.paper == Paper::Cammerer { HIDDEN } else { 4 << self.bits }
    }

    /// Checks every value, and returns the record that goes into the model.
    pub(super) fn checked_origin(&self) -> Result<Origin> {
        let bits = within("bits", self.bits, 1, MAX_BITS)?;
        let steps = within("steps", self.steps, 1, MAX_STEPS)?;
        let code_rate = within("code-rate", self.code_rate, 0.1, 1.0)?;
        let snr_db = within("snr", self.design_snr_db(), -12.0, 36.0)?;
        let channel = if self.is_rayleigh() { "rayleigh" } else { "awgn" };
        let seed = self.seed;
        let arguments = match self.paper {
            Paper::Cammerer => format!(
                "shape --bits {bits} --steps {steps} --code-rate {code_rate} --snr {snr_db} \
                 --start {}{}{}",
                self.checked_start()?,
                switches(&[
                    (self.objective != Objective::Bits, "symbol-wise"),
                    (
                        self.objective == Objective::Symbols { heuristic_labels: false },
                        "labels random"
                    ),
                    (self.snr_dependent, "snr-dependent"),
                ]),
                self.checked_iterative_flags()?,
            ),
            Paper::Xiang { .. } => {
                format!("urc --bits {bits} --steps {steps} --channel {channel} --snr {snr_db}")
            }
        };
        let command = format!("mynah train {arguments} --seed {seed}");
        Ok(Origin { command, seed, channel: channel.into(), snr_db, code_rate })
    }

    fn checked_start(&self) -> Result<&str> {
        match &self.start {
            Start::Search => Ok("search"),
            Start::Random => Ok("random"),
            Start::Modem(modem)
                if modem.clone().single("--start")?.unshaped("--start")?.bits() == self.bits =>
            {
                Ok(modem.name())
            }
            Start::Modem(modem) => {
                let remedy =
                    format!("it carries {} bits, but --bits is {}", modem.bits(), self.bits);
                Err(Error::setting("start", modem.name(), remedy))
            }
        }
    }

    fn checked_iterative_flags(&self) -> Result<String> {
        if !self.iterative {
            return Ok(String::new());
        }
        // Stronger priors favour labels that tell too little without priors for decoding to start.
        let prior = within("prior", self.prior, 0.0, BOTTLENECK_PRIOR)?;
        let flags = format!(" --idd --prior {prior}");
        let Some((code, steps)) = &self.unrolled else { return Ok(flags) };
        code.require_unpunctured("the unrolled decoder")?;
        if !code.is_ldpc() || !code.coded_bits().is_multiple_of(self.bits) {
            let remedy = format!("give an LDPC code whose length is a multiple of {}", self.bits);
            return Err(Error::setting("code", code.name(), remedy));
        }
        Ok(format!("{flags} --unrolled-steps {steps} --code {}", code.name()))
    }

    /// The noise variance of a step's symbols after equalisation, at `offset_db` above the design
    /// SNR. Under fading the steps go evenly through the quantiles of the gain.
    pub(super) fn noise_at(&self, step: usize, offset_db: f64) -> f32 {
        let quantile = ((step as f64 + 0.5) * 0.618_033_988_75).fract();
        let gain = if self.is_rayleigh() { -(1.0 - quantile).ln() } else { 1.0 };
        (from_db(-self.design_snr_db() - offset_db) / gain) as f32
    }

    /// Gaussian prior LLRs for the bits of `labels`, if the training is for iterative demapping.
    pub(super) fn priors(
        &self,
        labels: &[usize],
        rng: &mut Rng,
        device: &Device,
    ) -> Option<Tensor<2>> {
        if !self.iterative {
            return None;
        }
        let information = self.prior * f64::from(rng.between(0.5, 1.5));
        let bits: Vec<u8> =
            label_bits(labels, self.bits).into_iter().map(|bit| bit as u8).collect();
        Some(matrix(gaussian_priors(&bits, information.min(0.99), rng), self.bits, device))
    }
}
