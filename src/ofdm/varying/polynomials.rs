//! Polynomials in time that are orthogonal under the rows' weights, by Stieltjes's recurrence.

use crate::base::buffers::Refill;

#[derive(Debug, Default)]
pub(in crate::ofdm) struct Polynomials {
    /// Each row's time from −½ to ½, and its share of the weight.
    places: Vec<f32>,
    shares: Vec<f32>,
    /// The value in each row of each degree that has been asked for.
    values: Vec<f32>,
}

impl Polynomials {
    #[inline(always)]
    pub fn start(&mut self, times: &[f32], weights: &[f32]) {
        let total = weights.iter().sum::<f32>().max(1e-30);
        let span = times[times.len() - 1] - times[0];
        self.places.refill(times.iter().map(|time| (time - times[0]) / span - 0.5));
        self.shares.refill(weights.iter().map(|weight| weight / total));
        self.values.refill(std::iter::repeat_n(1.0, times.len()));
    }

    /// Its value in each row. Their weighted mean square is 1.
    pub fn of_degree(&mut self, degree: usize) -> &[f32] {
        let rows = self.places.len();
        while self.values.len() <= degree * rows {
            let known = self.values.len();
            self.values.extend_from_within(known - rows..);
            let (earlier, next) = self.values.split_at_mut(known);
            next.iter_mut().zip(&self.places).for_each(|(value, place)| *value *= place);
            let mean = |a: &[f32], b: &[f32]| -> f32 {
                a.iter().zip(b).zip(&self.shares).map(|((a, b), share)| a * b * share).sum()
            };
            for lower in earlier.rchunks(rows).take(2) {
                let overlap = mean(next, lower);
                next.iter_mut().zip(lower).for_each(|(value, lower)| *value -= overlap * lower);
            }
            let scale = mean(next, next).max(1e-12).sqrt().recip();
            next.iter_mut().for_each(|value| *value *= scale);
        }
        &self.values[degree * rows..][..rows]
    }
}
