//! Runs a user's estimator or detector on a frame's grid.

use num_complex::Complex32;

use super::stages::{ChannelEstimator, OwnStages, SymbolDetector};
use crate::base::math::limit;
use crate::modem::SoftSymbols;
use crate::ofdm::{Belief, Cells, Gain, ResourceGrid};

/// The variance of a cell that says nothing, and the least that any is given.
const VARIANCES: [f32; 2] = [1e9, 1e-9];

/// Combines antennas whose noises are independent.
struct MaximalRatio;

impl SymbolDetector for MaximalRatio {
    fn detect(
        &mut self,
        heard: &ResourceGrid,
        channel: &ResourceGrid<Gain>,
        symbols: &mut [Complex32],
        noise: &mut [f32],
    ) {
        for ((symbol, subcarrier), (x, n0)) in
            heard.map().data_cells().zip(symbols.iter_mut().zip(noise))
        {
            let (mut sum, mut snr) = (Complex32::ZERO, 0.0);
            for cell in (0..heard.antennas()).map(|antenna| (antenna, symbol, subcarrier)) {
                let Gain { gain, noise } = channel[cell];
                sum += gain.conj() * heard[cell] / noise;
                snr += gain.norm_sqr() / noise;
            }
            (*x, *n0) = (sum / snr, snr.recip());
        }
    }
}

pub(super) struct GridStages {
    /// Without one, the demodulator's own estimate goes to the detector.
    estimator: Option<Box<dyn ChannelEstimator>>,
    detector: Box<dyn SymbolDetector>,
}

impl GridStages {
    /// `None` if neither stage is the user's, and the fused demodulator does it all.
    pub fn new(own: &OwnStages) -> Option<Self> {
        let estimator = own.estimator.as_ref().map(|make| make());
        let detector = own.detector.as_ref().map(|make| make());
        (estimator.is_some() || detector.is_some())
            .then(|| Self { estimator, detector: detector.unwrap_or(Box::new(MaximalRatio)) })
    }

    /// Replaces the `cells` of a frame whose grid was `heard`, and for which Mynah has an `own_estimate`. Its
    /// `header` has those cells, and a decoder may have given `soft` symbols.
    pub fn equalize(
        &mut self,
        heard: ResourceGrid,
        own_estimate: impl FnOnce(&ResourceGrid, &Cells) -> ResourceGrid<Gain>,
        (header, soft): (&[Complex32], Option<&SoftSymbols>),
        cells: &mut Cells,
    ) {
        let channel = match &mut self.estimator {
            None => own_estimate(&heard, cells),
            Some(estimator) => {
                let mut sent = ResourceGrid::known(heard.map(), header);
                let told = soft.into_iter().flat_map(|soft| soft.means.iter().zip(&soft.variances));
                for ((symbol, subcarrier), (&mean, &variance)) in heard.map().data_cells().zip(told)
                {
                    sent[(0, symbol, subcarrier)] = Belief { mean, variance };
                }
                let mut channel = ResourceGrid::new(heard.map().clone(), heard.antennas());
                estimator.estimate(&heard, &sent, &mut channel);
                channel
            }
        };
        self.detector.detect(&heard, &channel, &mut cells.symbols, &mut cells.noise);
        make_sane(&mut cells.symbols, &mut cells.noise);
    }
}

/// Makes a user's symbol that is no number, or whose variance is none, into one that says nothing.
pub(super) fn make_sane(symbols: &mut [Complex32], noise: &mut [f32]) {
    for (x, n0) in symbols.iter_mut().zip(noise) {
        (*x, *n0) = match x.is_finite() && *n0 >= 0.0 {
            true => (*x, limit(*n0, VARIANCES[1], VARIANCES[0])),
            false => (Complex32::ZERO, VARIANCES[0]),
        };
    }
}
