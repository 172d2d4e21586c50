//! A labelled set of points, or of codewords of several points each.

use num_complex::Complex32;

use super::{Ask, MAX_BITS, MAX_LENGTH};
use crate::base::bits::pack_byte;
use crate::base::math::{as_floats, mean_power};
use crate::base::pool;
use crate::base::rng::Rng;

/// 2 to 256 labels in order, or up to 4,096 shaped ones, each with one symbol or, in a block modem, a codeword of several.
/// The symbols have unit mean energy, under the probabilities with which they are sent.
#[derive(Clone, Debug, PartialEq)]
pub struct Constellation {
    points: Vec<Complex32>,
    length: usize,
    blind: bool,
    /// What I and Q each are, if the labels are not equally likely.
    ask: Option<Ask>,
}

impl Constellation {
    /// Scales `points` to unit mean energy. `None` unless their number is a power of two from 2
    /// to 256, and their energy is finite and not zero.
    pub fn new(points: Vec<Complex32>) -> Option<Self> {
        Self::codebook(points, 1, false)
    }

    /// Like [`Self::new`], for codewords of `length` symbols. `blind` ones are told apart under any complex
    /// gain, which takes at least two.
    pub(crate) fn codebook(mut points: Vec<Complex32>, length: usize, blind: bool) -> Option<Self> {
        let scale = mean_power(&points).sqrt().recip() as f32;
        // Points that are already scaled keep their exact values, which fingerprints rest on.
        if (scale - 1.0).abs() > 1e-5 {
            points.iter_mut().for_each(|point| *point *= scale);
        }
        let shaped = (1 + usize::from(blind)..=MAX_LENGTH).contains(&length)
            && points.len().is_multiple_of(length);
        let labels = shaped.then(|| points.len() / length)?;
        let sized = labels.is_power_of_two() && (2..=1 << MAX_BITS).contains(&labels);
        (sized && scale.is_normal()).then_some(Self { points, length, blind, ask: None })
    }

    /// I and Q, each drawn from `ask`. A label is I's bits and then Q's.
    pub(crate) fn shaped(ask: Ask) -> Self {
        let column = |re| ask.levels().map(move |im| Complex32::new(re, im));
        let points = ask.levels().flat_map(column).collect();
        Self { points, length: 1, blind: false, ask: Some(ask) }
    }

    /// Each axis of a probabilistically shaped constellation.
    pub(crate) fn ask(&self) -> Option<&Ask> {
        self.ask.as_ref()
    }

    /// The probability with which each label is sent. They are equal, except in a shaped modem.
    pub fn probabilities(&self) -> Vec<f32> {
        let labels = 1 << self.bits();
        let Some(ask) = &self.ask else { return vec![1.0 / labels as f32; labels] };
        (0..labels)
            .map(|label| ask.probability(label >> ask.bits()) * ask.probability(label))
            .collect()
    }

    /// The entropy of a label, in bits.
    pub(crate) fn entropy(&self) -> f64 {
        self.ask().map_or(self.bits() as f64, |ask| 2.0 * (1.0 + ask.amplitude_entropy()))
    }

    /// The bits of this number of `labels`, each drawn with its probability.
    pub(crate) fn random_bits(&self, labels: usize, rng: &mut Rng) -> Vec<u8> {
        match &self.ask {
            Some(ask) => ask.random_bits(2 * labels, rng),
            None => rng.bits(labels * self.bits()),
        }
    }

    /// A constellation of the same shape with other points. `None` if their number differs.
    pub(crate) fn with_points(&self, points: Vec<Complex32>) -> Option<Self> {
        Self::codebook(points, self.length, self.blind)
            .filter(|other| other.points.len() == self.points.len())
    }

    /// The numbers that training moves: I and Q of each point, or a shaped constellation's amplitudes
    /// and then their probabilities.
    pub(crate) fn parameters(&self) -> Vec<f32> {
        match &self.ask {
            Some(ask) => [ask.amplitudes(), ask.probabilities()].concat(),
            None => as_floats(&self.points).to_vec(),
        }
    }

    /// A constellation of the same shape and entropy from other such numbers, if they make one.
    pub(crate) fn with_parameters(&self, values: &[f32]) -> Option<Self> {
        let Some(own) = &self.ask else {
            let pairs = values.as_chunks().0.iter();
            return self.with_points(pairs.map(|&[re, im]| Complex32::new(re, im)).collect());
        };
        let (amplitudes, probabilities) = values.split_at_checked(own.amplitudes().len())?;
        let other = Self::shaped(Ask::new(amplitudes.to_vec(), probabilities.to_vec()).ok()?);
        ((other.entropy() - self.entropy()).abs() < 1e-4).then_some(other)
    }

    /// The symbols of each label, one label after another.
    pub fn points(&self) -> &[Complex32] {
        &self.points
    }

    pub(crate) fn codewords(&self) -> std::slice::ChunksExact<'_, Complex32> {
        self.points.chunks_exact(self.length)
    }

    /// Whether the two differ by no more than rounding.
    pub(crate) fn is_near(&self, other: &Self) -> bool {
        (self.bits(), self.length) == (other.bits(), other.length)
            && self.points.iter().zip(&other.points).all(|(a, b)| (a - b).norm() < 1e-4)
    }

    /// Bits in a label.
    pub fn bits(&self) -> usize {
        (self.points.len() / self.length).ilog2() as usize
    }

    /// Symbols for each label: 1, except in a block modem.
    pub fn length(&self) -> usize {
        self.length
    }

    pub(crate) fn is_blind(&self) -> bool {
        self.blind
    }

    /// Bits for each symbol.
    pub(crate) fn efficiency(&self) -> f64 {
        self.bits() as f64 / self.length as f64
    }

    /// Maps bits (bytes that hold 0 or 1) to symbols. The last label is filled up with zeros.
    pub fn map(&self, bits: &[u8]) -> Vec<Complex32> {
        let m = self.bits();
        let n = self.length;
        let byte = |bits: &[u8]| {
            let padded = || std::array::from_fn(|i| bits.get(i).copied().unwrap_or(0));
            usize::from(pack_byte(bits.first_chunk().copied().unwrap_or_else(padded)))
        };
        let label = |at: usize| {
            let rest = &bits[at..];
            if m <= 8 {
                byte(rest) >> (8 - m)
            } else {
                (byte(rest) << 8 | byte(rest.get(8..).unwrap_or_default())) >> (16 - m)
            }
        };
        let labels = (0..bits.len()).step_by(m).map(label);
        let mut symbols = pool::take(labels.len() * n);
        if n == 1 {
            symbols.extend(labels.map(|label| self.points[label]));
        } else {
            labels.for_each(|label| symbols.extend_from_slice(&self.points[label * n..][..n]));
        }
        symbols
    }
}
