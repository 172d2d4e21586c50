//! What the peer's version 3 frames show of the air, and what the peer is advised from that: the symbols to send, and
//! the SNR of each band to load them by.

use super::beamformer::Beamformer;
use crate::base::math::to_db;
use crate::link::arq::{Profile, Steering};
use crate::ofdm::{BANDS, LONGEST_BURST, LeanNumerology, Sounding};

/// Fewer cells in a turn than this tell nothing of movement or phase noise.
const LEAST_CELLS: f32 = 10_000.0;
/// Earlier turns count as at most this many cells.
const MEMORY: f32 = 300_000.0;
/// Other symbols must carry this much more, so that the advice does not flicker.
const LEAST_GAIN: f32 = 1.004;
/// A profile is worth telling if its bands' variance is at least this, in dB², and if it changes from turn to turn by
/// less than this share of that.
const LEAST_VARIANCE: f32 = 1.0;
const MOST_CHANGE: f32 = 0.3;
/// A jump of the capacity by this many bits is another channel, and what came before it no longer counts.
const JUMP_BITS: f64 = 1.0;

/// The mean of some soundings, and the cells that it rests on.
#[derive(Clone, Copy, Default)]
struct Mean(Sounding, f32);

impl Mean {
    fn add(&mut self, sounding: &Sounding, cells: f32) {
        self.1 += cells;
        self.0.blend(sounding, cells / self.1);
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Advice {
    pub numerology: Option<LeanNumerology>,
    pub profile: Option<Profile>,
    pub steering: Option<Steering>,
    /// The SNR that frames will lose by a change to those symbols, in dB.
    pub loss_db: f64,
}

#[derive(Default)]
pub(super) struct Survey {
    turn: Mean,
    all: Mean,
    /// The profile of the last turn that had one.
    profile_db: Option<[f32; BANDS]>,
    advice: Advice,
    beamformer: Beamformer,
}

fn variance(values: impl Iterator<Item = f32>) -> f32 {
    let (sum, squares) = values.fold((0.0, 0.0), |(sum, squares), x| (sum + x, squares + x * x));
    squares / BANDS as f32 - (sum / BANDS as f32).powi(2)
}

impl Survey {
    pub fn add(&mut self, sounding: &Sounding, cells: f32) {
        self.turn.add(sounding, cells);
        sounding.grams.iter().for_each(|grams| self.beamformer.add(grams));
    }

    /// Ends the peer's turn. Those of the peer have up to this number of `samples`.
    pub fn advise(&mut self, samples: f64) -> Advice {
        self.advice.steering = self.beamformer.advise();
        if self.turn.1 < LEAST_CELLS {
            return self.advice;
        }
        let Mean(turn, cells) = std::mem::take(&mut self.turn);
        let has_jumped = (turn.capacity() - self.all.0.capacity()).abs() > JUMP_BITS;
        self.all.1 = if has_jumped { self.all.1.min(cells / 4.0) } else { self.all.1.min(MEMORY) };
        self.all.add(&turn, cells);

        // A turn has a burst for its acknowledgements, and one that is not full.
        let burst = (samples / (samples / LONGEST_BURST as f64 + 1.5)) as f32;
        let (air, old) = (&self.all.0, self.advice.numerology.unwrap_or_default());
        let best = air.best_numerology(burst);
        let new =
            if air.worth(best, burst) > LEAST_GAIN * air.worth(old, burst) { best } else { old };
        let loss_db = to_db((air.noise_under(new) / air.noise_under(old)).into()).max(0.0);

        let profile_db = turn.capacities.map(|bits| 10.0 * (bits.exp2() - 1.0).max(0.01).log10());
        let spread = variance(profile_db.into_iter());
        let is_steady = self.profile_db.replace(profile_db).is_none_or(|last| {
            variance(last.iter().zip(profile_db).map(|(a, b)| a - b)) < MOST_CHANGE * spread
        });
        let profile = (spread > LEAST_VARIANCE && is_steady).then(|| Profile::from_db(profile_db));
        self.advice = Advice { numerology: Some(new), profile, loss_db, ..self.advice };
        self.advice
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Whether each of these turns, in which the bands have these bits, gives a profile.
    fn profiles(turns: [fn(usize) -> f32; 2]) -> [bool; 2] {
        let mut survey = Survey::default();
        turns.map(|bits| {
            let mut sounding = Sounding::default();
            sounding.capacities = std::array::from_fn(bits);
            survey.add(&sounding, 50_000.0);
            survey.advise(400_000.0).profile.is_some()
        })
    }

    #[test]
    fn only_bands_that_differ_and_stay_so_are_reported() {
        let (rising, falling) = (|band| band as f32 / 4.0, |band| 7.0 - band as f32 / 4.0);
        assert_eq!(profiles([|_| 4.0; 2]), [false; 2]);
        assert_eq!(profiles([rising; 2]), [true; 2]);
        assert_eq!(profiles([rising, falling]), [true, false]);
    }
}
