//! The radio's decoder for RSC and RSC + URC: BCJR with a codeword in each SIMD lane.
//!
//! It works on likelihood ratios P(1)/P(0), not on their logarithms. That is the same exact
//! algorithm with multiplications in place of max*, and no exponential between iterations.

use fearless_simd::{f32x16, prelude::*};

use super::concatenated::{CONFIDENT, Concatenation};
use super::trellis::{RSC, Trellis, URC};
use crate::base::math::{exp, limit};
use crate::base::simd::{Level, vectorized};

pub(super) const LANES: usize = 16;
/// Ratios stay within e^±16, and state probabilities above the floor, so that no product of a
/// branch can underflow.
const MAX_LLR: f32 = 16.0;
const MAX_RATIO: f32 = 8.9e6;
const FLOOR: f32 = 1e-15;

type Lanes = [f32; LANES];

#[derive(Debug)]
pub(super) struct Bcjr {
    level: Level,
    /// The ratios of each step's input and output bit, going in and (extrinsic) coming out.
    inner: [Vec<[Lanes; 2]>; 2],
    outer: [Vec<[Lanes; 2]>; 2],
    forward: Vec<Lanes>,
}

impl Bcjr {
    pub fn new(code: &Concatenation, level: Level) -> Self {
        let steps = |count: usize| [(); 2].map(|()| vec![[[1.0; LANES]; 2]; count]);
        let length = code.places.len();
        Self {
            level,
            inner: steps(length),
            outer: steps(length / 2),
            forward: vec![[0.0; LANES]; 4 * length],
        }
    }

    /// Decodes up to [`LANES`] blocks. Returns how many did not converge.
    pub fn decode(
        &mut self,
        code: &Concatenation,
        llrs: &[f32],
        iterations: usize,
        information: &mut Vec<u8>,
    ) -> usize {
        let length = code.places.len();
        let unsure = vectorized!(self.level, simd => {
            for (step, &place) in self.inner[0].iter_mut().zip(&code.places) {
                // Idle lanes hold the all-zero codeword.
                *step = [[1.0; LANES], [MAX_LLR; LANES]];
                step[1].iter_mut().zip(llrs[place as usize..].iter().step_by(length)).for_each(|(lane, &llr)| *lane = llr);
            }
            for step in &mut self.inner[0] {
                step[1].iter_mut().for_each(|lane| *lane = exp(-limit(*lane, -MAX_LLR, MAX_LLR)));
            }
            self.iterate(simd, code, iterations)
        });
        let [given, extrinsic] = &self.outer;
        for lane in 0..llrs.len() / length {
            information.extend(
                given[..code.information_bits()]
                    .iter()
                    .zip(extrinsic)
                    .map(|(a, b)| u8::from(a[0][lane] * b[0][lane] > 1.0)),
            );
        }
        unsure.count_ones() as usize
    }

    /// Returns a bit for each lane that is still unsure.
    #[inline(always)]
    fn iterate<S: Simd>(&mut self, simd: S, code: &Concatenation, iterations: usize) -> u64 {
        let [inner_in, inner_out] = &mut self.inner;
        let [outer_in, outer_out] = &mut self.outer;
        let Some(places) = &code.inner_places else {
            outer_in
                .as_flattened_mut()
                .iter_mut()
                .zip(&*inner_in)
                .for_each(|(to, from)| *to = from[1]);
            bcjr(simd, &RSC, outer_in, &mut self.forward, outer_out);
            return 0;
        };
        let mut unsure = 0;
        for _ in 0..iterations.max(1) {
            bcjr(simd, &URC, inner_in, &mut self.forward, inner_out);
            outer_in
                .as_flattened_mut()
                .iter_mut()
                .zip(places)
                .for_each(|(to, &place)| *to = inner_out[place as usize][0]);
            bcjr(simd, &RSC, outer_in, &mut self.forward, outer_out);
            unsure = 0;
            for (extrinsic, &place) in outer_out.as_flattened().iter().zip(places) {
                inner_in[place as usize][0] = *extrinsic;
                let ratio = f32x16::load_array_ref(simd, extrinsic);
                unsure |=
                    (ratio.simd_gt(exp(-CONFIDENT)) & ratio.simd_lt(exp(CONFIDENT))).to_bitmask();
            }
            if unsure == 0 {
                break;
            }
        }
        unsure
    }
}

#[inline(always)]
fn normalize<S: Simd, const STATES: usize>(simd: S, states: &mut [f32x16<S>; STATES]) {
    let mut total = states[0];
    states[1..].iter().for_each(|state| total += *state);
    let scale = f32x16::splat(simd, 1.0) / total;
    states.iter_mut().for_each(|state| *state = (*state * scale).max(FLOOR));
}

#[inline(always)]
fn bcjr<S: Simd, const STATES: usize>(
    simd: S,
    trellis: &Trellis<STATES>,
    given: &[[Lanes; 2]],
    forward: &mut [Lanes],
    extrinsic: &mut [[Lanes; 2]],
) {
    let zero = f32x16::splat(simd, 0.0);
    let one = f32x16::splat(simd, 1.0);
    let forward = forward.as_chunks_mut::<STATES>().0;
    let mut alpha = [f32x16::splat(simd, FLOOR); STATES];
    alpha[0] = one;
    for (ratios, kept) in given.iter().zip(&mut *forward) {
        let input = f32x16::load_array_ref(simd, &ratios[0]);
        let output = f32x16::load_array_ref(simd, &ratios[1]);
        let gamma = [[one, output], [input, input * output]];
        let mut next = [zero; STATES];
        for from in 0..STATES {
            alpha[from].store_array(&mut kept[from]);
            for (u, (to, bit)) in trellis.branches[from].into_iter().enumerate() {
                next[to] += alpha[from] * gamma[u][usize::from(bit)];
            }
        }
        alpha = next;
        normalize(simd, &mut alpha);
    }
    let mut beta = [if trellis.tail > 0 { f32x16::splat(simd, FLOOR) } else { one }; STATES];
    beta[0] = one;
    for step in (0..given.len()).rev() {
        let input = f32x16::load_array_ref(simd, &given[step][0]);
        let output = f32x16::load_array_ref(simd, &given[step][1]);
        let gamma = [[one, output], [input, input * output]];
        // Σ α·β over the branches with each pair of bits.
        let mut earlier = [zero; STATES];
        let mut sums = [[zero; 2]; 2];
        for from in 0..STATES {
            let alpha = f32x16::load_array_ref(simd, &forward[step][from]);
            for (u, (to, bit)) in trellis.branches[from].into_iter().enumerate() {
                earlier[from] += beta[to] * gamma[u][usize::from(bit)];
                sums[u][usize::from(bit)] += alpha * beta[to];
            }
        }
        beta = earlier;
        normalize(simd, &mut beta);
        let of_input = (sums[1][0] + sums[1][1] * output) / (sums[0][0] + sums[0][1] * output);
        let of_output = (sums[0][1] + sums[1][1] * input) / (sums[0][0] + sums[1][0] * input);
        of_input.min(MAX_RATIO).max(1.0 / MAX_RATIO).store_array(&mut extrinsic[step][0]);
        of_output.min(MAX_RATIO).max(1.0 / MAX_RATIO).store_array(&mut extrinsic[step][1]);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::rng::Rng;
    use crate::base::simd;

    #[test]
    fn every_path_gives_the_llrs_of_log_bcjr() {
        let mut rng = Rng::new(1);
        let llrs: Vec<_> = (0..200)
            .map(|_| rng.gaussian() * 2.0)
            .map(|x| [f64::from(x.re), f64::from(x.im)])
            .collect();
        let given: Vec<_> =
            llrs.iter().map(|pair| pair.map(|llr| [(-llr).exp() as f32; LANES])).collect();
        for (path, level) in simd::available() {
            let mut forward = vec![[0.0; LANES]; 1600];
            let mut outer = given.clone();
            let mut inner = given.clone();
            vectorized!(level, simd => {
                bcjr(simd, &RSC, &given, &mut forward, &mut outer);
                bcjr(simd, &URC, &given, &mut forward, &mut inner);
            });
            for (fast, reference) in [(outer, RSC.log_bcjr(&llrs)), (inner, URC.log_bcjr(&llrs))] {
                for (ratio, llr) in fast.as_flattened().iter().zip(reference.as_flattened()) {
                    assert!(
                        (f64::from(-ratio[5].ln()) - llr.clamp(-16.0, 16.0)).abs() < 5e-3,
                        "{path}"
                    );
                }
            }
        }
    }
}
