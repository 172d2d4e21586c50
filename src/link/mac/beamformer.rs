//! Turns what the peer's bursts from two antennas have shown into the beams that it is advised to send on.

use crate::base::math::{from_db, to_db};
use crate::link::arq::{Profile, Steering};
use crate::link::rate_control::worth_db;
use crate::ofdm::{BANDS, Beam, Beams, GROUPS, Gram};

/// Beams are worth telling while the capacities that the last ones promised are off by less than this many bits, rms.
/// At a high SNR that is 1 dB.
const MOST_CHANGE_BITS: f32 = 0.33;
/// Water-filling gives no power to a second stream with less than this SNR at full power.
const LEAST_SNR: f32 = 0.7;

type Grams = [Gram; BANDS];

/// The SINR of each stream in each band behind these `beams`, for each unit of its own power.
fn sinrs(grams: &Grams, Beams(beams): &Beams) -> [[f32; 2]; BANDS] {
    std::array::from_fn(|band| {
        let beamed = grams[band].behind(beams[Beams::group(2 * band + 1, 2 * BANDS)].precoder());
        let both = [beamed, beamed.swapped()].map(|own| 2.0 * own.times(0.5).sinr(1.0));
        if both[1] < LEAST_SNR { [beamed.snrs[0], 0.0] } else { both }
    })
}

/// For each group, from the bands about it, each by how near its middle lies.
fn best_beams(grams: &Grams) -> Beams {
    Beams(std::array::from_fn(|group| {
        let weighted = grams.iter().enumerate().map(|(band, gram)| {
            let place = (band as f32 + 0.5) * GROUPS as f32 / BANDS as f32;
            gram.times((0.8 - (place - group as f32 - 0.5).abs()).max(0.0))
        });
        Beam::best(weighted.fold(Gram::default(), Gram::plus))
    }))
}

fn in_db(ratio: f32) -> f64 {
    to_db(ratio.max(1e-6).into())
}

#[derive(Default)]
pub(super) struct Beamformer {
    /// The latest of the peer's present turn.
    latest: Option<Grams>,
    /// The last report's channel, with its beams.
    reported: Option<(Grams, Beams)>,
    steering: Option<Steering>,
}

impl Beamformer {
    pub fn add(&mut self, grams: &Grams) {
        self.latest = Some(*grams);
    }

    /// Ends the peer's turn. The advice stands until another burst from two antennas has come.
    pub fn advise(&mut self) -> Option<Steering> {
        let Some(grams) = self.latest.take() else { return self.steering };
        // Only ratios to one antenna's SNR are told, as that is measured on far more cells.
        let alone_db = |grams: &Grams| {
            let nats = grams.iter().map(|gram| f64::from(gram.snrs[0]).ln_1p()).sum::<f64>();
            to_db((nats / BANDS as f64).exp_m1().max(1e-3))
        };
        let (reference_db, beams) = (alone_db(&grams), best_beams(&grams));
        let each = grams.iter().flat_map(|gram| [*gram, gram.swapped()]);
        let unsteered_db =
            worth_db(each.map(|gram| in_db(gram.times(0.5).sinr(1.0)))) - reference_db;

        let is_steady = self.reported.replace((grams, beams)).is_none_or(|(last, beams)| {
            let (before, now) = (sinrs(&last, &beams), sinrs(&grams, &beams));
            // A step in the power changes all alike, and the report of one antenna's SNR follows that.
            let step = from_db(reference_db - alone_db(&last)) as f32;
            let pairs = before
                .as_flattened()
                .iter()
                .zip(now.as_flattened())
                .filter(|(a, b)| a.min(**b) > 0.0);
            let squares =
                pairs.clone().map(|(&a, &b)| ((1.0 + b) / (1.0 + a * step)).log2().powi(2));
            squares.sum::<f32>() < MOST_CHANGE_BITS.powi(2) * pairs.count() as f32
        });
        let sinrs = sinrs(&grams, &beams);
        let profile = |stream: usize| {
            Profile::from_db(
                sinrs
                    .map(|own| (in_db(own[stream]) - reference_db + Steering::REFERENCE_DB) as f32),
            )
        };
        self.steering = Some(Steering {
            unsteered_db,
            steered: is_steady.then(|| (beams, [0, 1].map(profile))),
        });
        self.steering
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::math::cis;

    #[test]
    fn a_channel_of_rank_one_gets_one_beam_until_it_moves() {
        let mut beamformer = Beamformer::default();
        let mut advise = |turns: f32| {
            beamformer.add(&std::array::from_fn(|band| {
                Gram::of([cis(0.0), cis(turns + 0.004 * band as f32)], 100.0)
            }));
            beamformer.advise().unwrap()
        };
        let Steering { unsteered_db, steered } = advise(0.3);
        let [first, second] =
            steered.unwrap().1.map(|own| own.to_db().map(|db| db - Steering::REFERENCE_DB));
        assert!(
            first.iter().all(|db| (db - 3.0).abs() < 0.2) && second.iter().all(|&db| db < -30.0)
        );
        assert!((unsteered_db + 20.1).abs() < 0.1, "{unsteered_db}");
        assert!(advise(0.31).steered.is_some() && advise(0.6).steered.is_none());
    }
}
