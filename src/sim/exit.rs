//! EXIT charts of a modem with a code.

use num_complex::Complex32;

use crate::base::information::{gaussian_priors, llr_information};
use crate::base::math::from_db;
use crate::base::rng::Rng;
use crate::channel::SymbolChannel;
use crate::fec::Code;
use crate::fec::exit::{self, DemapperCurves, Parts};
use crate::model::Modem;
use crate::phy::Labelled;

/// Symbols in a measured curve.
pub(crate) const SYMBOLS: usize = 40_000;
/// Points at which the demapper is measured.
const DEMAPPER_POINTS: usize = 11;
/// Points in each curve of a chart.
const POINTS: usize = 41;
/// Blocks that a trajectory is the mean of.
const BLOCKS: usize = 40;

/// The extrinsic information out of one part, against the prior information into it.
pub(crate) struct Curve {
    pub name: &'static str,
    /// An outer part's output is the inner part's input, so a chart swaps its axes.
    pub outer: bool,
    pub points: Vec<(f64, f64)>,
}

pub(crate) struct Chart {
    pub curves: Vec<Curve>,
    /// For each iteration, the information out of the inner and the outer part.
    pub trajectory: Vec<[f64; 2]>,
}

impl Curve {
    /// The points with the chart's axes: into the inner part, and out of it.
    pub fn on_chart(&self) -> Vec<(f64, f64)> {
        let place =
            |&(prior, out): &(f64, f64)| if self.outer { (out, prior) } else { (prior, out) };
        self.points.iter().map(place).collect()
    }
}

impl Chart {
    /// The trajectory's corners with the chart's axes, from the origin on.
    pub fn staircase(&self) -> Vec<(f64, f64)> {
        let mut corners = vec![(0.0, 0.0)];
        for &[inner, outer] in &self.trajectory {
            corners.extend([(corners[corners.len() - 1].0, inner), (outer, inner)]);
        }
        corners
    }
}

/// Random bits through a channel. Block fading is taken over blocks of 100 symbols.
pub(super) fn simulated(modem: &Modem, channel: SymbolChannel, snr_db: f64, seed: u64) -> Labelled {
    let mut rng = Rng::stream(seed, 0);
    let bits = rng.bits(SYMBOLS * modem.bits());
    let mut symbols = modem.constellation().map(&bits);
    let noise = symbols
        .chunks_mut(100)
        .flat_map(|block| channel.pass(block, from_db(-snr_db) as f32, &mut rng))
        .collect();
    Labelled { symbols, noise, bits }
}

/// Received symbols as if their noise had been `db` stronger, by adding the difference.
pub(super) fn degraded(data: &Labelled, db: f64, seed: u64) -> Labelled {
    let mut data = data.clone();
    let mut rng = Rng::stream(seed, 0);
    let factor = from_db(db.max(0.0)) as f32;
    let add = |(y, n0): (&mut Complex32, &mut f32)| {
        *y += rng.gaussian() * (*n0 * (factor - 1.0)).sqrt();
        *n0 *= factor;
    };
    data.symbols.iter_mut().zip(&mut data.noise).for_each(add);
    data
}

/// Equation (17) of Cammerer et al., for each bit. Without `iterative` the priors go unused.
pub(super) fn demapper_curves(
    modem: &Modem,
    data: &Labelled,
    iterative: bool,
    seed: u64,
) -> DemapperCurves {
    fn level<T: Copy>(values: &[T], bit: usize, bits: usize) -> Vec<T> {
        values.iter().skip(bit).step_by(bits).copied().collect()
    }
    let m = modem.bits();
    let by_bit = |llrs: Vec<f32>| {
        (0..m)
            .map(|bit| llr_information(&level(&llrs, bit, m), &level(&data.bits, bit, m)))
            .collect()
    };
    if !iterative {
        return DemapperCurves(vec![by_bit(modem.demap(&data.symbols, &data.noise)); 2]);
    }
    let point = |i: usize| {
        let priors = gaussian_priors(
            &data.bits,
            i as f64 / (DEMAPPER_POINTS - 1) as f64,
            &mut Rng::stream(seed, 1),
        );
        by_bit(modem.demap_with_priors(&data.symbols, &data.noise, &priors))
    };
    DemapperCurves((0..DEMAPPER_POINTS).map(point).collect())
}

pub(crate) struct ChartConfig<'a> {
    pub modem: &'a Modem,
    pub code: &'a Code,
    pub channel: SymbolChannel,
    pub snr_db: f64,
    pub iterative: bool,
    pub iterations: usize,
    pub seed: u64,
}

impl ChartConfig<'_> {
    pub fn chart(&self) -> Chart {
        let data = simulated(self.modem, self.channel, self.snr_db, self.seed);
        let curve = |name, outer, transfer: &dyn Fn(f64) -> f64| {
            let priors = (0..POINTS).map(|i| i as f64 / (POINTS - 1) as f64);
            Curve { name, outer, points: priors.map(|prior| (prior, transfer(prior))).collect() }
        };
        let rng = || Rng::stream(self.seed, 2);
        let with_priors = demapper_curves(self.modem, &data, true, self.seed);
        let mut curves = vec![curve("demapper", false, &|prior| {
            with_priors.at(prior).sum::<f64>() / self.modem.bits() as f64
        })];
        match exit::parts(self.code) {
            Parts::Nothing => {}
            Parts::Ldpc(variables, checks) => {
                let demapper = if self.iterative {
                    with_priors
                } else {
                    demapper_curves(self.modem, &data, false, self.seed)
                };
                curves.push(curve("variable nodes", false, &|prior| {
                    variables.variable_curve(prior, &demapper)
                }));
                curves.push(curve("check nodes", true, &|prior| checks.check_curve(prior)));
            }
            Parts::Rsc { with_urc } => {
                let llrs = self.modem.demap(&data.symbols, &data.noise);
                curves.extend(with_urc.then(|| {
                    curve("urc", false, &|prior| {
                        exit::urc_curve(prior, &data.bits, &llrs, &mut rng())
                    })
                }));
                curves.push(curve("rsc", true, &|prior| exit::rsc_curve(prior, &mut rng())));
            }
        }
        Chart { curves, trajectory: self.trajectory() }
    }

    fn trajectory(&self) -> Vec<[f64; 2]> {
        let mut rng = Rng::stream(self.seed, 3);
        let mut block = || {
            let information = rng.bits(self.code.information_bits());
            let mut symbols = self.modem.constellation().map(&self.code.encode(&information));
            let noise = self.channel.pass(&mut symbols, from_db(-self.snr_db) as f32, &mut rng);
            let llrs = &self.modem.demap(&symbols, &noise)[..self.code.coded_bits()];
            let mut redemap =
                |_, priors: &[f32]| Some(self.modem.redemap(&symbols, &noise, 0, priors));
            exit::trajectory(
                self.code,
                &information,
                llrs,
                self.iterations,
                self.iterative.then_some(&mut redemap),
            )
        };
        let blocks: Vec<_> = (0..BLOCKS).map(|_| block()).collect();
        // A block that has stopped early is decoded, and so holds all the information.
        let mean = |i: usize, part: usize| {
            blocks.iter().map(|steps| steps.get(i).map_or(1.0, |step| step[part])).sum::<f64>()
                / BLOCKS as f64
        };
        (0..blocks.iter().map(Vec::len).max().unwrap_or(0))
            .map(|i| [mean(i, 0), mean(i, 1)])
            .collect()
    }
}
