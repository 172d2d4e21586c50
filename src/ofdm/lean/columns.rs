//! How two streams reach the sending antennas, and each one's gain at a receiving antenna.

use std::f32::consts::SQRT_2;

use num_complex::Complex32;

use super::super::mimo::Precoder;
use super::loading::Beams;
use super::response::Response;
use super::shape::LeanShape;
use crate::base::buffers::Refill;

impl LeanShape {
    /// Sets `precoders` to each subcarrier's, over the amplitude of an antenna's pilots. Streams that are not steered
    /// trade antennas from each subcarrier to the next, so that they fare alike.
    pub(super) fn precoders(&self, precoders: &mut Vec<Precoder>) {
        let (active, [zero, one]) = (self.numerology.active(), [Complex32::ZERO, Complex32::ONE]);
        let Some(Beams(beams)) = self.loading.and_then(|loading| loading.beams) else {
            let both = [[[one, zero], [zero, one]], [[zero, one], [one, zero]]];
            return precoders.refill(both.into_iter().cycle().take(active));
        };
        let beams = beams.map(|beam| beam.precoder());
        precoders.refill(std::iter::repeat_n(Precoder::default(), active));
        for (lane, stream) in (0..self.lanes()).flat_map(|lane| [(lane, 0), (lane, 1)]) {
            let lane = self.lane(lane);
            for place in lane.spans(stream).flatten() {
                let beam = beams[Beams::group(place, active)][stream];
                precoders[place][stream] = beam.map(|own| own * (SQRT_2 * lane.power.sqrt()));
            }
        }
    }
}

/// One receiving antenna's row of the channel's matrix.
#[derive(Debug, Default)]
pub(super) struct Columns {
    pub precoders: Vec<Precoder>,
    /// On each subcarrier: each sending antenna's gain, and each stream's.
    pub antennas: [Vec<Complex32>; 2],
    pub streams: [Vec<Complex32>; 2],
}

impl Columns {
    /// Sets the gains to those at a `time`.
    #[inline(always)]
    pub fn at(&mut self, response: &Response, time: f32) {
        response.apart_at(time, &mut self.antennas);
        for (stream, gains) in self.streams.iter_mut().enumerate() {
            let paths = self.antennas[0].iter().zip(&self.antennas[1]).zip(&self.precoders);
            gains.resize(self.precoders.len(), Complex32::ZERO);
            for (gain, ((a, b), own)) in gains.iter_mut().zip(paths) {
                *gain = a * own[stream][0] + b * own[stream][1];
            }
        }
    }
}
