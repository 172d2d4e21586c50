//! RSC → interleaver → unity-rate code → interleaver (Xiang et al., Fig. 1), or RSC alone, with the
//! reference decoder.

use super::trace::Trace;
use super::trellis::{RSC, URC};
use crate::base::pool::Pooled;
use crate::base::rng::Rng;

/// Iterating stops once the RSC decoder's extrinsic LLRs are all this large. Stopping at L leaves a
/// floor of block errors of the order of e^−L.
pub(super) const CONFIDENT: f32 = 12.0;

#[derive(Debug)]
pub(super) struct Concatenation {
    /// Where each RSC bit goes at the unity-rate code's input, if there is one.
    pub inner_places: Option<Vec<u32>>,
    /// Where each bit of the last encoder goes in the transmitted block.
    pub places: Vec<u32>,
}

fn scatter(places: &[u32], bits: impl Iterator<Item = u8>) -> Vec<u8> {
    let mut moved = Pooled::filled(0, places.len());
    places.iter().zip(bits).for_each(|(&place, bit)| moved[place as usize] = bit);
    moved.into_vec()
}

/// Each information or tail bit, then its parity bit.
pub(super) fn rsc_bits(information: &[u8]) -> impl Iterator<Item = u8> {
    RSC.encode(information.iter().copied()).flatten()
}

/// Makes a shuffle S-random (Divsalar and Pollara, 1995): neighbours land far apart, which breaks the
/// short cycles between the two trellises that give an error floor.
fn spread(mut places: Vec<u32>) -> Vec<u32> {
    let reach = (places.len() / 4).isqrt().min(24);
    let fits = |places: &[u32], at: usize, place: u32| {
        let near = &places[at.saturating_sub(reach)..(at + reach + 1).min(places.len())];
        near.iter().all(|&other| other == places[at] || other.abs_diff(place) as usize >= reach)
    };
    for at in 0..places.len() {
        if fits(&places, at, places[at]) {
            continue;
        }
        let mut partners = (at + 1..places.len()).chain(0..at);
        let suits = |&to: &usize| fits(&places, at, places[to]) && fits(&places, to, places[at]);
        if let Some(to) = partners.find(suits) {
            places.swap(at, to);
        }
    }
    places
}

impl Concatenation {
    /// `length` coded bits, an even number.
    pub fn new(length: usize, with_urc: bool) -> Self {
        let shuffle = |seed: usize| Rng::new(seed as u64).permutation(length);
        Self {
            inner_places: with_urc.then(|| spread(shuffle(length + 1))),
            places: shuffle(length),
        }
    }

    pub fn information_bits(&self) -> usize {
        self.places.len() / 2 - RSC.tail
    }

    pub fn encode(&self, information: &[u8]) -> Vec<u8> {
        match &self.inner_places {
            Some(inner) => {
                let shuffled = Pooled::from(scatter(inner, rsc_bits(information)));
                let steps = URC.encode(shuffled.iter().copied());
                scatter(&self.places, steps.map(|[_, output]| output))
            }
            None => scatter(&self.places, rsc_bits(information)),
        }
    }

    /// Decodes one block by log-BCJR. Returns whether it converged; RSC alone always has.
    pub fn decode(
        &self,
        llrs: &[f32],
        iterations: usize,
        information: &mut Vec<u8>,
        mut trace: Option<&mut Trace>,
    ) -> bool {
        let channel: Vec<f64> =
            self.places.iter().map(|&place| f64::from(llrs[place as usize])).collect();
        let mut inner: Vec<[f64; 2]> = channel.iter().map(|&llr| [0.0, llr]).collect();
        let mut to_outer = channel;
        let mut from_outer = Vec::new();
        let mut converged = false;
        for _ in 0..iterations.max(1) {
            if let Some(places) = &self.inner_places {
                let extrinsic = URC.log_bcjr(&inner);
                to_outer = places.iter().map(|&place| extrinsic[place as usize][0]).collect();
            }
            from_outer = RSC.log_bcjr(to_outer.as_chunks().0).into_flattened();
            trace.iter_mut().for_each(|trace| {
                trace.record(
                    to_outer.iter().copied().enumerate(),
                    from_outer.iter().copied().enumerate(),
                )
            });
            converged = self.inner_places.is_none()
                || from_outer.iter().all(|llr| llr.abs() > CONFIDENT.into());
            if converged {
                break;
            }
            self.inner_places
                .iter()
                .flatten()
                .zip(&from_outer)
                .for_each(|(&place, &llr)| inner[place as usize][0] = llr);
        }
        let systematic = to_outer.iter().zip(&from_outer).step_by(2);
        information
            .extend(systematic.take(self.information_bits()).map(|(a, b)| u8::from(a + b < 0.0)));
        converged
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_inner_interleaver_is_a_permutation_that_parts_neighbours() {
        let mut places = Concatenation::new(960, true).inner_places.unwrap();
        assert!(places.windows(16).all(|near| near[1..].iter().all(|p| p.abs_diff(near[0]) >= 15)));
        places.sort_unstable();
        assert!(places.into_iter().eq(0..960));
    }
}
