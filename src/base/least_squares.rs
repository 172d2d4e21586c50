//! Complex least squares by the normal equations and Cholesky's method, for a few dozen unknowns.

use num_complex::{Complex32, Complex64};

use super::simd::{self, vectorized};

/// A·c = b, where A is Hermitian.
#[derive(Clone, Debug)]
pub(crate) struct NormalEquations {
    /// The lower triangle of A, row by row.
    matrix: Vec<Vec<Complex64>>,
    right: Vec<Complex64>,
    /// The weighted energy of the targets.
    energy: f64,
}

/// The unknowns that fit best, and what is known of their errors.
pub(crate) struct Solution {
    pub values: Vec<Complex64>,
    /// L of A = L·Lᴴ.
    lower: Vec<Vec<Complex64>>,
}

fn dot(a: &[Complex64], b: &[Complex64]) -> Complex64 {
    a.iter().zip(b).map(|(a, b)| a * b.conj()).sum()
}

impl NormalEquations {
    pub fn new(unknowns: usize) -> Self {
        let matrix = (1..=unknowns).map(|length| vec![Complex64::ZERO; length]).collect();
        Self { matrix, right: vec![Complex64::ZERO; unknowns], energy: 0.0 }
    }

    fn entry(&self, row: usize, column: usize) -> Complex64 {
        if column <= row { self.matrix[row][column] } else { self.matrix[column][row].conj() }
    }

    /// Asks that the `terms` times the first unknowns add up to `target`. The `weight` is 1 over the error's variance.
    pub fn add(&mut self, terms: &[Complex64], target: Complex64, weight: f64) {
        vectorized!(simd::level(), {
            for ((row, right), term) in self.matrix.iter_mut().zip(&mut self.right).zip(terms) {
                let factor = term.conj() * weight;
                row.iter_mut().zip(terms).for_each(|(entry, other)| *entry += factor * other);
                *right += factor * target;
            }
        });
        self.energy += weight * target.norm_sqr();
    }

    /// Adds an unknown, from its `row` of A up to the diagonal and its entry of b.
    pub fn add_unknown(&mut self, row: Vec<Complex64>, right: Complex64) {
        self.matrix.push(row);
        self.right.push(right);
    }

    /// Pulls one of the unknowns towards zero.
    pub fn add_ridge(&mut self, unknown: usize, weight: f64) {
        self.matrix[unknown][unknown] += weight;
    }

    /// Adds `other` equations, each of whose unknowns is a sum of two of these, with the weights that `map` gives.
    pub fn add_mapped(&mut self, other: &Self, map: &[[(usize, Complex64); 2]], weight: f64) {
        for (i, own) in map.iter().enumerate() {
            for &(row, factor) in own {
                let factor = factor.conj() * weight;
                self.right[row] += factor * other.right[i];
                for (j, own) in map.iter().enumerate() {
                    for &(column, share) in own.iter().filter(|(column, _)| *column <= row) {
                        self.matrix[row][column] += factor * other.entry(i, j) * share;
                    }
                }
            }
        }
        self.energy += weight * other.energy;
    }

    /// The equations that hold if every unknown is real.
    pub fn real(mut self) -> Self {
        self.matrix.iter_mut().flatten().chain(&mut self.right).for_each(|entry| entry.im = 0.0);
        self
    }

    /// The weighted sum of squared errors that these `values` leave.
    pub fn misfit(&self, values: &[Complex64]) -> f64 {
        let rows = self.matrix.iter().zip(&self.right).zip(values);
        let terms = rows.map(|((row, right), value)| {
            let sum: Complex64 = row.iter().zip(values).map(|(entry, other)| entry * other).sum();
            (value.conj() * (2.0 * (sum - right) - row[row.len() - 1] * value)).re
        });
        self.energy + terms.sum::<f64>()
    }

    /// `None` unless the equations settle every unknown.
    pub fn solve(&self) -> Option<Solution> {
        let mut lower: Vec<Vec<Complex64>> = Vec::new();
        let mut halfway = Vec::new();
        for (entries, right) in self.matrix.iter().zip(&self.right) {
            let mut row = Vec::with_capacity(entries.len());
            for (entry, above) in entries.iter().zip(&lower) {
                row.push((entry - dot(&row, above)) / above[row.len()].re);
            }
            let rest = Some((entries[row.len()] - dot(&row, &row)).re);
            let diagonal = rest.filter(|rest| *rest > 0.0 && rest.is_finite())?.sqrt();
            let known: Complex64 = row.iter().zip(&halfway).map(|(a, b)| a * b).sum();
            halfway.push((right - known) / diagonal);
            row.push(diagonal.into());
            lower.push(row);
        }
        let mut solution = Solution { values: Vec::new(), lower };
        solution.values = solution.colour(halfway);
        Some(solution).filter(|own| own.values.iter().all(|value| value.is_finite()))
    }
}

impl Solution {
    /// L⁻ᴴ times `white`. From values of unit variance, that makes a draw of the solution's error.
    pub fn colour(&self, mut white: Vec<Complex64>) -> Vec<Complex64> {
        for (i, row) in self.lower.iter().enumerate().rev() {
            let value = white[i] / row[i].re;
            white[..i].iter_mut().zip(row).for_each(|(rest, entry)| *rest -= entry.conj() * value);
            white[i] = value;
        }
        white
    }

    /// The natural logarithm of A's determinant.
    pub fn log_determinant(&self) -> f64 {
        self.lower.iter().map(|row| 2.0 * row[row.len() - 1].re.ln()).sum()
    }
}

pub(crate) fn widen(x: Complex32) -> Complex64 {
    Complex64::new(x.re.into(), x.im.into())
}

pub(crate) fn narrow(x: Complex64) -> Complex32 {
    Complex32::new(x.re as f32, x.im as f32)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::rng::Rng;

    #[test]
    fn it_finds_the_unknowns_and_leaves_the_noise_also_through_a_map() {
        let mut rng = Rng::new(1);
        let truth = [(); 3].map(|()| widen(rng.gaussian()));
        let mut equations = NormalEquations::new(3);
        for _ in 0..4000 {
            let terms = [(); 3].map(|()| widen(rng.gaussian()) + 0.5);
            let sum: Complex64 = terms.iter().zip(truth).map(|(a, b)| a * b).sum();
            equations.add(&terms, sum + 0.1 * widen(rng.gaussian()), 100.0);
        }
        let values = equations.solve().unwrap().values;
        assert!(values.iter().zip(truth).all(|(a, b)| (a - b).norm() < 0.01));
        assert!((equations.misfit(&values) / 4000.0 - 1.0).abs() < 0.05);

        let map = [0, 1, 2].map(|i| [(2 - i, Complex64::I), (0, Complex64::ZERO)]);
        let mut mapped = NormalEquations::new(3);
        mapped.add_mapped(&equations, &map, 1.0);
        let turned = mapped.solve().unwrap().values;
        assert!((0..3).all(|i| (turned[2 - i] * Complex64::I - values[i]).norm() < 1e-9));
        assert!(NormalEquations::new(2).solve().is_none());
    }
}
