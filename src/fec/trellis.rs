//! The two trellises of Xiang et al.: the recursive systematic code, and the unity-rate code.
//!
//! The paper does not say how its trellises end. The RSC code's is terminated here, because the last
//! bits of an open one cost a decibel or more at a bit error rate of 1e-5.

/// Each branch carries an input bit and one output bit.
#[derive(Clone, Copy, Debug)]
pub(super) struct Trellis<const STATES: usize> {
    /// By state and input: the next state, and the output.
    pub branches: [[(usize, u8); 2]; STATES],
    /// Steps that lead back to state 0 after the data; 0 for a trellis that is left open.
    pub tail: usize,
}

/// Feedback 1011 (1 + D² + D³) and feed-forward 1101 (1 + D + D³). The output is the parity bit.
pub(super) const RSC: Trellis<8> = Trellis::recursive(0b011, 0b1101, 3);
/// Feedback 11 and feed-forward 10: an accumulator.
pub(super) const URC: Trellis<2> = Trellis::recursive(0b1, 0b10, 0);

impl<const STATES: usize> Trellis<STATES> {
    /// The newest bit of the register is its most significant. `feedback` leaves out its leading 1.
    const fn recursive(feedback: usize, forward: usize, tail: usize) -> Self {
        let mut branches = [[(0, 0); 2]; STATES];
        let mut branch = 0;
        while branch < 2 * STATES {
            let state = branch / 2;
            let input = branch % 2;
            let register =
                (input ^ ((state & feedback).count_ones() as usize % 2)) * STATES + state;
            branches[state][input] = (register / 2, (register & forward).count_ones() as u8 % 2);
            branch += 1;
        }
        Self { branches, tail }
    }

    /// The input and output bit of each step from state 0, with the tail.
    pub fn encode(&self, inputs: impl IntoIterator<Item = u8>) -> impl Iterator<Item = [u8; 2]> {
        let branches = self.branches;
        let mut state = 0;
        let steps = inputs.into_iter().map(Some).chain(std::iter::repeat_n(None, self.tail));
        steps.map(move |input| {
            // The tail shifts zeros into the register.
            let input = input.unwrap_or(u8::from(branches[state][0].0 >= STATES / 2)) & 1;
            let output;
            (state, output) = branches[state][usize::from(input)];
            [input, output]
        })
    }

    /// The reference: log-BCJR in double precision. Takes the LLRs of each step's input and output
    /// bit, and returns their extrinsic LLRs.
    pub fn log_bcjr(&self, llrs: &[[f64; 2]]) -> Vec<[f64; 2]> {
        const NEVER: f64 = -1e300;
        let branches = || {
            let of_state = |(from, pair): (usize, [(usize, u8); 2])| {
                [0, 1].map(|u| (from, pair[u].0, [u, usize::from(pair[u].1)]))
            };
            self.branches.into_iter().enumerate().flat_map(of_state)
        };
        let metric = |llrs: &[f64; 2], bits: [usize; 2]| {
            -(bits[0] as f64) * llrs[0] - bits[1] as f64 * llrs[1]
        };

        let mut forward = vec![[NEVER; STATES]; llrs.len() + 1];
        forward[0][0] = 0.0;
        for (step, llrs) in llrs.iter().enumerate() {
            for (from, to, bits) in branches() {
                forward[step + 1][to] =
                    log_sum(forward[step + 1][to], forward[step][from] + metric(llrs, bits));
            }
        }
        let mut backward = [if self.tail > 0 { NEVER } else { 0.0 }; STATES];
        backward[0] = 0.0;
        let mut extrinsic = vec![[0.0; 2]; llrs.len()];
        for (step, llrs) in llrs.iter().enumerate().rev() {
            let mut earlier = [NEVER; STATES];
            let mut sums = [[NEVER; 2]; 2];
            for (from, to, bits) in branches() {
                let onward = metric(llrs, bits) + backward[to];
                earlier[from] = log_sum(earlier[from], onward);
                for (sums, bit) in sums.iter_mut().zip(bits) {
                    sums[bit] = log_sum(sums[bit], forward[step][from] + onward);
                }
            }
            backward = earlier;
            extrinsic[step] = [0, 1].map(|i| sums[i][0] - sums[i][1] - llrs[i]);
        }
        extrinsic
    }
}

/// ln(eᵃ + eᵇ).
fn log_sum(a: f64, b: f64) -> f64 {
    a.max(b) + (-(a - b).abs()).exp().ln_1p()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::rng::Rng;

    #[test]
    fn impulse_responses_are_the_polynomials_quotients() {
        let impulse = || [1].into_iter().chain([0; 8]);
        // (1 + D + D³)/(1 + D² + D³), which repeats every 7 steps.
        assert!(RSC.encode(impulse()).take(9).map(|[_, bit]| bit).eq([1, 1, 1, 1, 0, 0, 1, 0, 1]));
        assert!(URC.encode(impulse()).map(|[_, bit]| bit).eq([1; 9]));
    }

    fn assert_equals_brute_force<const STATES: usize>(trellis: Trellis<STATES>) {
        const STEPS: usize = 10;
        let mut rng = Rng::new(1);
        let llrs: Vec<_> = (0..STEPS)
            .map(|_| rng.gaussian() * 3.0)
            .map(|x| [f64::from(x.re), f64::from(x.im)])
            .collect();
        let mut sums = [[[0.0; 2]; 2]; STEPS];
        let free = STEPS - trellis.tail;
        for word in 0..1 << free {
            let bits: Vec<_> = trellis.encode((0..free).map(|i| (word >> i) as u8 & 1)).collect();
            let cost: f64 = bits
                .as_flattened()
                .iter()
                .zip(llrs.as_flattened())
                .map(|(&bit, llr)| f64::from(bit) * llr)
                .sum();
            for (sums, &bit) in sums.as_flattened_mut().iter_mut().zip(bits.as_flattened()) {
                sums[usize::from(bit)] += (-cost).exp();
            }
        }
        let extrinsic = trellis.log_bcjr(&llrs);
        for ((sums, llr), extrinsic) in
            sums.as_flattened().iter().zip(llrs.as_flattened()).zip(extrinsic.as_flattened())
        {
            assert!(((sums[0] / sums[1]).ln() - llr - extrinsic).abs() < 1e-9);
        }
    }

    #[test]
    fn bcjr_equals_brute_force_map() {
        assert_equals_brute_force(RSC);
        assert_equals_brute_force(URC);
    }
}
