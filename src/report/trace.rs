//! Records a curve of any length in bounded memory, by averaging neighbouring points.

const MOST_POINTS: usize = 256;

/// Each point is the mean of 2^`halvings` values. That number doubles whenever the curve is full.
#[derive(Clone, Debug, Default)]
pub(crate) struct Trace {
    /// Sums of x and y, and their count.
    sums: Vec<[f64; 3]>,
    halvings: i32,
}

impl Trace {
    pub fn add(&mut self, x: f64, y: f64) {
        if !y.is_finite() {
            return;
        }
        if self.sums.len() > MOST_POINTS {
            self.sums = self
                .sums
                .chunks(2)
                .map(|pair| [0, 1, 2].map(|i| pair.iter().map(|sum| sum[i]).sum()))
                .collect();
            self.halvings += 1;
        }
        match self.sums.last_mut().filter(|sum| sum[2] < 2f64.powi(self.halvings)) {
            Some(sum) => *sum = [sum[0] + x, sum[1] + y, sum[2] + 1.0],
            None => self.sums.push([x, y, 1.0]),
        }
    }

    pub fn points(&self) -> Vec<(f64, f64)> {
        self.sums.iter().map(|[x, y, count]| (x / count, y / count)).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_long_line_stays_short_and_straight() {
        let mut trace = Trace::default();
        (0..100_000).for_each(|x| trace.add(x.into(), 3.0 * f64::from(x)));
        let points = trace.points();
        assert!((MOST_POINTS / 2..=MOST_POINTS + 1).contains(&points.len()));
        assert!(
            points.iter().all(|(x, y)| (y - 3.0 * x).abs() < 1e-6)
                && points[points.len() - 1].0 > 99_000.0
        );
    }
}
