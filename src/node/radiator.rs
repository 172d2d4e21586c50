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
    /// For each antenna.
    outputs: Vec<(Option<DenseAmplifier>, Decimator)>,
}

impl Radiator {
    /// `None` if the sender has no waveform stages. Otherwise it takes the sender's part of the `impairments` over, and
    /// the channel must have only the [rest](Self::rest_of).
    pub fn new(
        config: &WaveformConfig,
        impairments: &Impairments,
        (rate, antennas): (f64, usize),
    ) -> Result<Option<Self>> {
        let Some((stages, _)) = Oversampler::open(config, rate, false)? else { return Ok(None) };
        let (factor, more) = (stages.factor(), LEAST_FACTOR.div_ceil(stages.factor()));
        let amplifier = impairments.amplifier_at((factor * more) as f64 * rate)?;
        let output = |_| {
            (amplifier.clone().map(|own| DenseAmplifier::new(own, more)), Decimator::new(factor))
        };
        Ok(Some(Self {
            stages,
            impairments: impairments.clone(),
            outputs: (0..antennas).map(output).collect(),
        }))
    }

    /// What is left of the `impairments` for the channel behind a sender with this `config`.
    pub fn rest_of(config: &WaveformConfig, impairments: &Impairments) -> Impairments {
        if config.is_active() { impairments.clone().without_sender() } else { impairments.clone() }
    }

    /// The whole `transmission` and its pause, on each antenna. The second's samples may be empty.
    pub fn send(radiator: Option<&mut Self>, transmission: Transmission) -> [Vec<Complex32>; 2] {
        let Some(Self { stages, impairments, outputs }) = radiator else {
            let Transmission { samples, second, pause, .. } = transmission;
            let (count, mut antennas) = (1 + usize::from(!second.is_empty()), [samples, second]);
            for samples in &mut antennas[..count] {
                samples.resize(samples.len() + pause, Complex32::ZERO);
            }
            return antennas;
        };
        let Transmission { samples, second, pause, .. } = stages.process(transmission);
        let (length, mut heard) =
            (samples.len() + pause.max(TAIL * stages.factor()), [Vec::new(), Vec::new()]);
        for ((mut samples, (amplifier, decimator)), heard) in
            [samples, second].into_iter().zip(outputs).zip(&mut heard)
        {
            samples.resize(length, Complex32::ZERO);
            impairments.distort_as_sent(&mut samples);
            if let Some(amplifier) = amplifier {
                samples = amplifier.process(&samples);
            }
            decimator.process(simd::level(), &samples, heard);
        }
        heard
    }
}
