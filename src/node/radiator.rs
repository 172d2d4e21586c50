//! A simulated sender's waveform stages and amplifier, which work at the converter's rate.

use num_complex::Complex32;

use crate::base::error::Result;
use crate::base::fir::Decimator;
use crate::base::simd;
use crate::channel::{DenseAmplifier, Impairments};
use crate::radio::{Oversampler, Transmission, WaveformConfig};

/// The amplifier works at this many times the frames' rate or more.
const LEAST_FACTOR: usize = 4;
/// The frames' samples of silence that bring a burst's end out of the filters.
const TAIL: usize = 32;

/// It gives what falls into the receiver's band, at the frames' rate.
pub(crate) struct Radiator {
    stages: Oversampler,
    impairments: Impairments,
    amplifier: Option<DenseAmplifier>,
    decimator: Decimator,
}

impl Radiator {
    /// `None` if the sender has no waveform stages. Otherwise it takes the sender's part of the `impairments` over, and
    /// the channel must have only the [rest](Self::rest_of).
    pub fn new(
        config: &WaveformConfig,
        impairments: &Impairments,
        rate: f64,
    ) -> Result<Option<Self>> {
        let Some((waveform, _)) = config.open(rate)? else { return Ok(None) };
        let (factor, more) = (waveform.factor, LEAST_FACTOR.div_ceil(waveform.factor));
        let amplifier = impairments.amplifier_at((factor * more) as f64 * rate)?;
        Ok(Some(Self {
            stages: Oversampler::new(waveform, false),
            impairments: impairments.clone(),
            amplifier: amplifier.map(|amplifier| DenseAmplifier::new(amplifier, more)),
            decimator: Decimator::new(factor),
        }))
    }

    /// What is left of the `impairments` for the channel behind a sender with this `config`.
    pub fn rest_of(config: &WaveformConfig, impairments: &Impairments) -> Impairments {
        if config.is_active() { impairments.clone().without_sender() } else { impairments.clone() }
    }

    /// The whole `transmission`, and its pause.
    pub fn send(radiator: Option<&mut Self>, transmission: Transmission) -> Vec<Complex32> {
        let Some(Self { stages, impairments, amplifier, decimator }) = radiator else {
            let Transmission { mut samples, pause, .. } = transmission;
            samples.resize(samples.len() + pause, Complex32::ZERO);
            return samples;
        };
        let Transmission { mut samples, pause, .. } = stages.process(transmission);
        samples.resize(samples.len() + pause.max(TAIL * stages.factor()), Complex32::ZERO);
        impairments.distort_as_sent(&mut samples);
        if let Some(amplifier) = amplifier {
            samples = amplifier.process(&samples);
        }
        let mut heard = Vec::new();
        decimator.process(simd::level(), &samples, &mut heard);
        heard
    }
}
