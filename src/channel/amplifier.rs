//! A power amplifier from its measured gain and phase, with memory if it is given some.

use std::path::Path;
use std::sync::Arc;

use num_complex::Complex32;
use serde::Deserialize;

use crate::base::error::{Error, Result, within};
use crate::base::fir::{Decimator, Interpolator};
use crate::base::math::from_db;
use crate::base::simd;
use crate::base::text::number_rows;

/// The steps of the table that a curve is read from.
const STEPS: usize = 1024;
/// The longest memory, in the samples that the amplifier works on.
const LONGEST_MEMORY: f64 = 64.0;

/// Gain in dB and phase in degrees at inputs of 0, 0.1, … 1. They are fitted to the measurements of OpenDPD (Wu, Gao and
/// others; Apache-2.0), with the memory taken out: a GaN Doherty amplifier at 3.5 GHz, and a CMOS one at 2.4 GHz.
const SHIPPED: [(&str, [[f64; 11]; 2]); 2] = [
    (
        "gan",
        [
            [-0.12, -0.04, 0.0, 0.0, -0.05, -0.14, -0.3, -0.53, -0.83, -1.2, -1.6],
            [-0.7, 0.8, 0.0, -2.1, -4.8, -7.7, -10.6, -13.3, -15.9, -18.8, -22.3],
        ],
    ),
    (
        "cmos",
        [
            [0.23, 0.08, 0.0, -0.05, -0.1, -0.19, -0.34, -0.58, -0.92, -1.41, -2.07],
            [-0.8, -0.3, 0.0, 0.2, 0.6, 1.1, 1.8, 2.6, 3.5, 4.3, 4.9],
        ],
    ),
];

/// The complex gain against the input's magnitude. Beyond its last input, the output grows no more.
#[derive(Debug, PartialEq)]
pub(crate) struct Curve {
    last: f32,
    gains: Vec<Complex32>,
}

/// What a channel file says of the amplifier: a shipped one's name, or a CSV file's.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(from = "String")]
pub(crate) struct AmplifierName {
    name: String,
    curve: Option<Arc<Curve>>,
}

/// What the amplifier holds of the recent past.
#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct AmplifierMemory {
    delay_ns: f64,
    /// An echo of that delay ahead of the transistor, as from its matching network.
    echo_db: Option<f64>,
    echo_deg: f64,
    /// The share of the envelope that the gain follows that late, as through its bias network.
    envelope: f64,
}

/// The cubic spline through the points at `x`. Its bends at both ends are those of their neighbours.
fn spline(points: &[(f64, f64)]) -> impl Fn(f64) -> f64 {
    let width = |i: usize| points[i + 1].0 - points[i].0;
    let slope = move |i: usize| (points[i + 1].1 - points[i].1) / width(i);
    let last = points.len() - 1;
    let mut bends = vec![0.0; last + 1];
    // Gauss and Seidel's iteration, which halves the error each time.
    for _ in 0..50 {
        for i in 1..last {
            let beside = width(i - 1) * bends[i - 1] + width(i) * bends[i + 1];
            bends[i] =
                (6.0 * (slope(i) - slope(i - 1)) - beside) / (2.0 * (width(i - 1) + width(i)));
        }
        (bends[0], bends[last]) = (bends[1], bends[last - 1]);
    }
    move |x| {
        let i = points.partition_point(|point| point.0 <= x).clamp(1, last) - 1;
        let (after, before) = ((x - points[i].0).max(0.0), (points[i + 1].0 - x).min(width(i)));
        let bend = bends[i] * (before + width(i)) + bends[i + 1] * (after + width(i));
        points[i].1 + after * slope(i) - after * before * bend / (6.0 * width(i))
    }
}

impl Curve {
    /// Each row is an input, a gain in dB and a phase in degrees. The inputs rise.
    fn new(rows: &[[f64; 3]]) -> Self {
        let [gains, phases] =
            [1, 2].map(|column| Vec::from_iter(rows.iter().map(|row| (row[0], row[column]))));
        let (gain_db, phase_deg, last) = (spline(&gains), spline(&phases), rows[rows.len() - 1][0]);
        let gain = |step: usize| {
            let input = last * step.min(STEPS) as f64 / STEPS as f64;
            Complex32::from_polar(
                from_db(gain_db(input) / 2.0) as f32,
                phase_deg(input).to_radians() as f32,
            )
        };
        Self { last: last as f32, gains: (0..STEPS + 2).map(gain).collect() }
    }

    fn open(path: &Path) -> Result<Self> {
        let mut rows = number_rows(path, ["input", "gain_db", "phase_deg"], 2)?;
        rows.sort_by(|a, b| a[0].total_cmp(&b[0]));
        for i in 0..rows.len() {
            let problem = match rows[i] {
                [input, ..] if !(0.0..=4.0).contains(&input) => {
                    "give magnitudes from 0 to 4, where 1 is full scale"
                }
                [input, ..] if i > 0 && input - rows[i - 1][0] < 1e-6 => {
                    "it is there twice; leave one out"
                }
                [_, gain_db, _] if gain_db.abs() > 60.0 => "give a gain from -60 to 60 dB",
                [.., phase_deg] if phase_deg.abs() > 3600.0 => "give a phase in degrees",
                _ => {
                    // An analyser gives phases within one turn.
                    let step = rows[i][2] - rows[i.saturating_sub(1)][2];
                    rows[i][2] -= 360.0 * (step / 360.0).round();
                    continue;
                }
            };
            return Err(Error::content(path, format!("input {}: {problem}", rows[i][0])));
        }
        Ok(Self::new(&rows))
    }

    pub fn gain(&self, magnitude: f32) -> Complex32 {
        let place = (magnitude / self.last).min(1.0) * STEPS as f32;
        let (step, fraction) = (place as usize, place.fract());
        let gain = self.gains[step] + (self.gains[step + 1] - self.gains[step]) * fraction;
        gain * (self.last / magnitude.max(self.last))
    }
}

impl From<String> for AmplifierName {
    fn from(name: String) -> Self {
        let shipped = SHIPPED.iter().find(|(own, _)| own.eq_ignore_ascii_case(&name));
        let curve = shipped.map(|(_, [gains, phases])| {
            Arc::new(Curve::new(&Vec::from_iter(
                (0..11).map(|i| [i as f64 / 10.0, gains[i], phases[i]]),
            )))
        });
        Self { name, curve }
    }
}

impl AmplifierName {
    /// Reads its file, if it names one. A relative path starts from `folder`.
    pub(super) fn load(&mut self, folder: &Path) -> Result<()> {
        if self.curve.is_none() {
            let path = folder.join(&self.name);
            if !path.exists() {
                let remedy =
                    format!("there is no {}; give gan, cmos or a CSV file", path.display());
                return Err(Error::setting("amplifier", &self.name, remedy));
            }
            self.curve = Some(Arc::new(Curve::open(&path)?));
        }
        Ok(())
    }
}

impl AmplifierMemory {
    pub(super) fn check(&self) -> Result<()> {
        within("the amplifier's delay_ns", self.delay_ns, 0.0, 1e6)?;
        within("the amplifier's echo_db", self.echo_db.unwrap_or(-6.0), -120.0, -6.0)?;
        within("the amplifier's echo_deg", self.echo_deg, -360.0, 360.0)?;
        within("the amplifier's envelope", self.envelope, -1.0, 1.0).map(drop)
    }
}

/// An amplifier on a stream, at the stream's own rate.
#[derive(Clone, Debug)]
pub(crate) struct Amplifier {
    curve: Arc<Curve>,
    memory: AmplifierMemory,
    /// The memory's delay in samples, and the inputs and envelopes that it reaches back to.
    delay: f32,
    past: Vec<(Complex32, f32)>,
}

impl Amplifier {
    /// For samples at that `rate` in Hz.
    pub fn new(name: &AmplifierName, memory: AmplifierMemory, rate: f64) -> Result<Self> {
        let mut name = name.clone();
        name.load(Path::new(""))?;
        let longest_ns = (LONGEST_MEMORY / rate * 1e9).floor();
        let delay = (within("the amplifier's delay_ns", memory.delay_ns, 0.0, longest_ns)?
            * 1e-9
            * rate) as f32;
        let curve = name.curve.expect("it has been loaded");
        Ok(Self { curve, memory, delay, past: vec![Default::default(); delay as usize + 1] })
    }

    pub fn amplify(&mut self, samples: &mut [Complex32]) {
        let Self { curve, memory, delay, past } = self;
        if *delay == 0.0 {
            return samples.iter_mut().for_each(|x| *x *= curve.gain(x.norm_sqr().sqrt()));
        }
        let echo = memory.echo_db.map_or(0.0, |db| from_db(db / 2.0) as f32);
        let echo = Complex32::from_polar(echo, memory.echo_deg.to_radians() as f32);
        let (scale, fraction, lag) = ((1.0 + echo).inv(), delay.fract(), memory.envelope as f32);
        for (n, x) in samples.iter_mut().enumerate() {
            past.push((*x, x.norm_sqr().sqrt()));
            let [older, newer] = [past[n], past[n + 1]];
            let input = (*x + echo * (newer.0 + (older.0 - newer.0) * fraction)) * scale;
            let magnitude = input.norm_sqr().sqrt();
            let envelope =
                magnitude + lag * (newer.1 + (older.1 - newer.1) * fraction - x.norm_sqr().sqrt());
            *x = input * curve.gain(envelope.max(0.0));
        }
        past.drain(..samples.len());
    }
}

/// An amplifier that works at a multiple of its stream's rate, as a real one does on the signal between the samples.
#[derive(Clone, Debug)]
pub(crate) struct DenseAmplifier {
    interpolator: Interpolator,
    amplifier: Amplifier,
    decimator: Decimator,
}

impl DenseAmplifier {
    /// The samples by which its output is late.
    pub const DELAY: usize = Interpolator::DELAY + Decimator::DELAY;

    /// The `amplifier` is for `factor` times the stream's rate.
    pub fn new(amplifier: Amplifier, factor: usize) -> Self {
        Self {
            interpolator: Interpolator::new(factor),
            amplifier,
            decimator: Decimator::new(factor),
        }
    }

    pub fn process(&mut self, samples: &[Complex32]) -> Vec<Complex32> {
        let (mut dense, mut output) = (Vec::new(), Vec::with_capacity(samples.len()));
        for piece in samples.chunks(1024) {
            dense.clear();
            self.interpolator.process(simd::level(), piece, 1.0, &mut dense);
            self.amplifier.amplify(&mut dense);
            self.decimator.process(simd::level(), &dense, &mut output);
        }
        output
    }

    /// What would still come out if silence followed.
    pub fn tail(&self) -> Vec<Complex32> {
        self.clone().process(&[Complex32::ZERO; 2 * Self::DELAY])
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_curve_goes_through_its_points_follows_a_parabola_and_saturates_beyond() {
        let gan = AmplifierName::from("GaN".to_owned()).curve.unwrap();
        let (gain, phase) = gan.gain(0.7).to_polar();
        assert!(
            (20.0 * gain.log10() + 0.53).abs() < 1e-3 && (phase.to_degrees() + 13.3).abs() < 1e-2
        );
        assert!((gan.gain(3.0) * 3.0 - gan.gain(1.0)).norm() < 1e-5);

        let bent =
            Curve::new(&[0.0, 0.1, 0.5, 0.6, 1.0].map(|input| [input, 0.0, 30.0 * input * input]));
        assert!(
            [0.05, 0.3, 0.9]
                .iter()
                .all(|&x| (bent.gain(x).arg().to_degrees() - 30.0 * x * x).abs() < 1e-2)
        );
    }
}
