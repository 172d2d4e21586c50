//! Extrinsic information transfer (EXIT): what each part of a decoder makes of Gaussian priors, and
//! the path that real decoding takes between them.

use super::code::{Code, Structure};
use super::concatenated::rsc_bits;
use super::redemap::Redemap;
use super::sum_product;
use super::trace::Trace;
use super::trellis::{RSC, URC};
use crate::base::information::{gaussian_priors, inverse_j, j, llr_information};
use crate::base::rng::Rng;

/// Bits in a Monte-Carlo point of a trellis's curve.
const TRELLIS_BITS: usize = 40_000;

/// Decodes one block with the reference decoder. For each iteration, gives the mutual information
/// out of the inner and the outer part.
pub(crate) fn trajectory(
    code: &Code,
    information: &[u8],
    llrs: &[f32],
    iterations: usize,
    redemap: Option<Redemap>,
) -> Vec<[f64; 2]> {
    let mut trace = Trace { truth: Vec::new(), steps: Vec::new() };
    match &code.structure {
        Structure::Uncoded | Structure::Nr(_) => {}
        Structure::Ldpc(ldpc) => {
            trace.truth = ldpc.deinterleave(&code.encode(information));
            let mut redemap = redemap.map(|redemap| ldpc.in_column_order(0, redemap));
            let redemap = redemap.as_mut().map(|redemap| redemap as _);
            sum_product::decode(
                &ldpc.matrix,
                &ldpc.deinterleave(llrs),
                iterations,
                &mut vec![0; llrs.len()],
                redemap,
                Some(&mut trace),
            );
        }
        Structure::Trellis(concatenation) => {
            trace.truth = rsc_bits(information).collect();
            concatenation.decode(llrs, iterations, &mut Vec::new(), Some(&mut trace));
        }
    }
    trace.steps
}

/// The RSC decoder's output on its coded bits, for priors that hold `prior` of them.
pub(crate) fn rsc_curve(prior: f64, rng: &mut Rng) -> f64 {
    let bits: Vec<u8> = rsc_bits(&rng.bits(TRELLIS_BITS / 2)).collect();
    let priors: Vec<f64> = gaussian_priors(&bits, prior, rng).into_iter().map(f64::from).collect();
    let extrinsic: Vec<f32> = RSC
        .log_bcjr(priors.as_chunks().0)
        .into_flattened()
        .into_iter()
        .map(|llr| llr as f32)
        .collect();
    llr_information(&extrinsic, &bits)
}

/// The URC decoder's output on its input bits, given the channel's LLRs of the random `sent` bits.
pub(crate) fn urc_curve(prior: f64, sent: &[u8], channel: &[f32], rng: &mut Rng) -> f64 {
    // The shuffle is the interleaver. The inputs are whatever the accumulator turns into those bits.
    let order = rng.permutation(sent.len().min(TRELLIS_BITS));
    let outputs: Vec<u8> = order.iter().map(|&i| sent[i as usize]).collect();
    let inputs: Vec<u8> =
        outputs.iter().zip([0].iter().chain(&outputs)).map(|(now, before)| now ^ before).collect();
    let priors = gaussian_priors(&inputs, prior, rng);
    let llrs: Vec<_> = priors
        .iter()
        .zip(&order)
        .map(|(&llr, &i)| [llr, channel[i as usize]].map(f64::from))
        .collect();
    llr_information(
        &URC.log_bcjr(&llrs).iter().map(|pair| pair[0] as f32).collect::<Vec<_>>(),
        &inputs,
    )
}

/// A demapper's curve for each of its bits: evenly spaced in the priors' information from 0 to 1.
#[derive(Clone, Debug)]
pub(crate) struct DemapperCurves(pub Vec<Vec<f64>>);

impl DemapperCurves {
    pub fn at(&self, prior: f64) -> impl Iterator<Item = f64> {
        let position = prior.clamp(0.0, 0.999_999) * (self.0.len() - 1) as f64;
        let below = &self.0[position as usize];
        let above = &self.0[position as usize + 1];
        below.iter().zip(above).map(move |(a, b)| a + (b - a) * position.fract())
    }
}

/// Node degrees, each with its share of the edges: λ or ρ.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Profile(pub Vec<(usize, f64)>);

impl Profile {
    pub(super) fn of_degrees(degrees: impl Iterator<Item = usize>) -> Self {
        let mut edges = std::collections::BTreeMap::new();
        degrees
            .filter(|&degree| degree > 0)
            .for_each(|degree| *edges.entry(degree).or_insert(0.0) += degree as f64);
        let total: f64 = edges.values().sum();
        Self(edges.into_iter().map(|(degree, count)| (degree, count / total)).collect())
    }

    /// The reciprocal of the mean node degree.
    pub fn nodes_per_edge(&self) -> f64 {
        self.0.iter().map(|&(degree, share)| share / degree as f64).sum()
    }

    /// What variable nodes tell the demapper: all their checks' messages together.
    pub fn to_demapper(&self, prior: f64) -> f64 {
        let node = |&(degree, share): &(usize, f64)| {
            share / degree as f64 * j((degree as f64).sqrt() * inverse_j(prior))
        };
        self.0.iter().map(node).sum::<f64>() / self.nodes_per_edge()
    }

    /// Variable nodes with their demapper: the left side of Cammerer's (19a), taken for each of the
    /// demapper's bits, as those differ too much to be one Gaussian.
    pub fn variable_curve(&self, prior: f64, demapper: &DemapperCurves) -> f64 {
        let channel: Vec<f64> = demapper.at(self.to_demapper(prior)).collect();
        self.0.iter().map(|&(degree, share)| share * variable_node(degree, prior, &channel)).sum()
    }

    pub fn check_curve(&self, prior: f64) -> f64 {
        self.0
            .iter()
            .map(|&(degree, share)| {
                share * (1.0 - j((degree as f64 - 1.0).sqrt() * inverse_j(1.0 - prior)))
            })
            .sum()
    }
}

pub(super) fn variable_node(degree: usize, prior: f64, channel: &[f64]) -> f64 {
    let from_checks = (degree - 1) as f64 * inverse_j(prior).powi(2);
    channel.iter().map(|&bit| j((inverse_j(bit).powi(2) + from_checks).sqrt())).sum::<f64>()
        / channel.len() as f64
}

/// The parts of a code that have curves.
pub(crate) enum Parts {
    Nothing,
    /// Its variable nodes, and its checks.
    Ldpc(Profile, Profile),
    Rsc {
        with_urc: bool,
    },
}

pub(crate) fn parts(code: &Code) -> Parts {
    match &code.structure {
        Structure::Uncoded | Structure::Nr(_) => Parts::Nothing,
        Structure::Trellis(concatenation) => {
            Parts::Rsc { with_urc: concatenation.inner_places.is_some() }
        }
        Structure::Ldpc(ldpc) => Parts::Ldpc(
            Profile::of_degrees(ldpc.matrix.transposed().iter().map(Vec::len)),
            Profile::of_degrees(ldpc.matrix.rows.iter().map(Vec::len)),
        ),
    }
}
