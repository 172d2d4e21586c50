//! Algorithm 2 of Cammerer et al. (2020): the degree profile that decodes at the lowest SNR.

use std::ops::RangeInclusive;

use microlp::{ComparisonOp, OptimizationDirection, Problem};

use super::super::exit::{DemapperCurves, Profile, variable_node};
use super::Shape;
use crate::base::information::{inverse_j, j};

/// Points at which the tunnel must be open: D in equation (20).
const POINTS: usize = 100;
const PRECISION_DB: f64 = 0.01;
/// The tunnel's least width, as a share of what is left to learn. A decoder with tens of
/// iterations cannot get through a narrower one.
const OPENING: f64 = 0.01;

#[derive(Clone, Debug)]
pub(crate) struct Ensemble {
    pub variables: Profile,
    pub check_degree: usize,
    /// The Es/N0 from which its tunnel is open.
    pub threshold_db: f64,
}

/// The best ensemble among those check degrees, by bisection on the SNR between two bounds.
/// `None` from `demapper_at` ends the search.
pub(crate) fn match_degrees(
    demapper_at: impl Fn(f64) -> Option<DemapperCurves>,
    (mut low, mut high): (f64, f64),
    shape: Shape,
    check_degrees: RangeInclusive<usize>,
) -> Option<Ensemble> {
    let target = shape.rate();
    let mut best = None;
    while high - low > PRECISION_DB {
        let snr_db = (low + high) / 2.0;
        let demapper = demapper_at(snr_db)?;
        let rated = check_degrees.clone().filter_map(|check_degree| {
            let variables = highest_rate(&demapper, check_degree, shape)?;
            // Equation (15).
            let rate = 1.0 - 1.0 / (check_degree as f64 * variables.nodes_per_edge());
            Some((rate, Ensemble { variables, check_degree, threshold_db: snr_db }))
        });
        match rated.max_by(|a, b| a.0.total_cmp(&b.0)).filter(|(rate, _)| *rate >= target) {
            Some((_, ensemble)) => (best, high) = (Some(ensemble), snr_db),
            None => low = snr_db,
        }
    }
    best
}

/// The linear programme (19). What the demapper is told depends on the solution, which is not
/// linear, so the programme is solved a few times with that held at its last value.
fn highest_rate(demapper: &DemapperCurves, check_degree: usize, shape: Shape) -> Option<Profile> {
    let degrees = 2..=shape.max_degree.min(shape.rows);
    // β: fewer nodes of degree 2 than checks, so that they can be laid out with no cycle.
    let most_twos = 2.0 * (shape.rows - 1) as f64 / (shape.rows * check_degree) as f64;
    let mut profile = Profile(vec![(3, 1.0)]);
    for _ in 0..3 {
        let mut problem = Problem::new(OptimizationDirection::Maximize);
        let share = |degree: usize| {
            (
                degree,
                problem
                    .add_var(1.0 / degree as f64, (0.0, if degree == 2 { most_twos } else { 1.0 })),
            )
        };
        let shares: Vec<_> = degrees.clone().map(share).collect();
        problem.add_constraint(
            shares.iter().map(|&(_, share)| (share, 1.0)),
            ComparisonOp::Eq,
            1.0,
        );
        for prior in (0..POINTS).map(|i| i as f64 / POINTS as f64) {
            let channel: Vec<f64> = demapper.at(profile.to_demapper(prior)).collect();
            let aim = prior + OPENING * (1.0 - prior);
            let needed = 1.0 - j(inverse_j(1.0 - aim) / (check_degree as f64 - 1.0).sqrt());
            problem.add_constraint(
                shares
                    .iter()
                    .map(|&(degree, share)| (share, variable_node(degree, prior, &channel))),
                ComparisonOp::Ge,
                needed,
            );
        }
        let solution = problem.solve().ok()?.into_solution().ok()?;
        profile = Profile(
            shares
                .iter()
                .map(|&(degree, share)| (degree, solution.var_value(share)))
                .filter(|&(_, share)| share > 1e-6)
                .collect(),
        );
    }
    Some(profile)
}

/// The degree of each column of the base matrix, falling, with the edges that its checks can take.
pub(super) fn quantize(ensemble: &Ensemble, shape: Shape) -> Vec<usize> {
    let Profile(shares) = &ensemble.variables;
    let mut degrees = Vec::new();
    let mut nodes = 0.0;
    for &(degree, share) in shares {
        nodes += share / degree as f64 / ensemble.variables.nodes_per_edge() * shape.columns as f64;
        degrees.resize(nodes.round() as usize, degree);
    }
    degrees.iter_mut().skip(shape.rows - 1).for_each(|degree| *degree = (*degree).max(3));
    // Rounding left too many or too few edges. The boundary between low and high degrees takes that up.
    let wanted = shape.rows * ensemble.check_degree;
    let most = shape.max_degree.min(shape.rows);
    while degrees.iter().sum::<usize>() > wanted
        && let Some(degree) = degrees.iter_mut().find(|degree| **degree > 3)
    {
        *degree -= 1;
    }
    while degrees.iter().sum::<usize>() < wanted
        && let Some(degree) = degrees.iter_mut().rfind(|degree| **degree < most)
    {
        *degree += 1;
    }
    degrees.reverse();
    degrees
}
