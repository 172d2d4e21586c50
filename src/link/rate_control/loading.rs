//! Loading: puts bits and power on the bands that can carry them.
//!
//! The bands that are worth their power are found by water-filling (Gallager, 1968). Each of the four lanes then gets
//! the efficiency that suits it, and the lanes trade power until none can step up without another stepping down.

use crate::base::math::{from_db, to_db};
use crate::ofdm::{BANDS, LANES, Loading, SLOTS};
use crate::phy::Efficiency;

/// A code loses this many dB for each dB² of variance among its cells' SNRs. It is a fit to the measured rooms.
const SPREAD_COST: f64 = 0.025;
/// With fewer bands the lanes could not use the power of the others.
const LEAST_BANDS: usize = 4;
const MOST_CUT: u8 = 15;

/// How to load a burst, and the bits that it then carries in a cell of the whole band.
#[derive(Clone, Copy, Debug)]
pub(super) struct Plan {
    pub loading: Loading,
    pub efficiencies: [Efficiency; LANES],
    pub bits: f64,
}

/// The Es/N0 in dB at which a code does as well on AWGN as on cells of these `snrs_db`.
pub(crate) fn worth_db(snrs_db: impl Iterator<Item = f64>) -> f64 {
    let [count, sum, squares, nats] = snrs_db.fold([0.0; 4], |[count, sum, squares, nats], db| {
        // A cell that is this weak is as good as erased, and no worse for being weaker.
        let floored = db.max(-5.0);
        [count + 1.0, sum + floored, squares + floored * floored, nats + from_db(db).ln_1p()]
    });
    to_db((nats / count).exp_m1()) - SPREAD_COST * (squares / count - (sum / count).powi(2))
}

/// The best plan for slots of these SNRs, if there is one. One antenna has only the first half. `best` gives the efficiency for an Es/N0 in dB, and the bits
/// that it is expected to deliver there.
pub(super) fn plan(
    snrs_db: &[f64],
    best: impl Fn(f64) -> Option<(Efficiency, f64)>,
) -> Option<Plan> {
    let mut line: [usize; SLOTS] = std::array::from_fn(|slot| slot);
    line[..snrs_db.len()].sort_by(|&a, &b| snrs_db[b].total_cmp(&snrs_db[a]));
    let floors = line.map(|slot| snrs_db.get(slot).map_or(f64::MAX, |db| from_db(-db)));
    let level = |used: usize| (BANDS as f64 + floors[..used].iter().sum::<f64>()) / used as f64;
    let filled = (LEAST_BANDS..=snrs_db.len())
        .rfind(|&used| level(used) > floors[used - 1])
        .unwrap_or(LEAST_BANDS);
    // The weakest bands that water would reach spread the last lane, and may cost more than they bring.
    let counts = [0, 1, 2, 4, 7, 12, 18].map(|fewer| filled.saturating_sub(fewer).max(LEAST_BANDS));
    let counts = counts.into_iter().take(if filled > BANDS { 7 } else { 5 });
    let plans = counts.chain((filled > BANDS).then_some(BANDS)).filter_map(|used| {
        let mut loading = Loading::of_line(&line[..used]);
        let lanes = loading.lanes();
        let lane_db = |lane: u8| {
            let quarters = lanes.iter().enumerate().filter(|(_, own)| **own == Some(lane));
            worth_db(quarters.map(|(quarter, _)| snrs_db[quarter / LANES]))
        };
        let lanes_db = [0, 1, 2, 3].map(lane_db);
        let powers = lanes_db.map(|db| (level(used) - from_db(-db)).max(0.2 * level(used)));
        loading.cuts =
            powers.map(|own| ((2.0 * to_db(powers[0] / own)).round() as u8 + 2).min(MOST_CUT));
        trade_power(loading, lanes_db, &best)
    });
    plans.max_by(|a, b| a.bits.total_cmp(&b.bits))
}

/// Moves each lane's power a step at a time, for as long as that gains.
fn trade_power(
    start: Loading,
    lanes_db: [f64; LANES],
    best: impl Fn(f64) -> Option<(Efficiency, f64)>,
) -> Option<Plan> {
    let judge = |loading: Loading| {
        let powers = loading.powers();
        let [a, b, c, d] =
            std::array::from_fn(|lane| best(lanes_db[lane] + to_db(powers[lane].into())));
        let lanes = [a?, b?, c?, d?];
        let share = loading.slots_used() as f64 / (BANDS * LANES) as f64;
        let bits = share * lanes.iter().map(|lane| lane.1).sum::<f64>();
        Some(Plan { loading, efficiencies: lanes.map(|lane| lane.0), bits })
    };
    let mut plan = judge(start)?;
    loop {
        let moves = (0..LANES).flat_map(|lane| [-1, 1].map(|step| (lane, step)));
        let tried = moves.filter_map(|(lane, step)| {
            let mut loading = plan.loading;
            loading.cuts[lane] =
                loading.cuts[lane].checked_add_signed(step).filter(|&cut| cut <= MOST_CUT)?;
            judge(loading)
        });
        match tried
            .max_by(|a, b| a.bits.total_cmp(&b.bits))
            .filter(|own| own.bits > plan.bits + 1e-3)
        {
            Some(better) => plan = better,
            None => return Some(plan),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A code that is 0.7 dB from Shannon's limit at every step.
    fn best(snr_db: f64) -> Option<(Efficiency, f64)> {
        let steps = Efficiency::all_lean().filter(|step| step.shannon_snr_db() + 0.7 <= snr_db);
        steps.last().map(|step| (step, step.bits()))
    }

    #[test]
    fn it_comes_near_water_filling_and_leaves_out_the_bands_that_a_neighbour_holds() {
        let snr_db =
            |band: usize| if (5..9).contains(&band) { -15.0 } else { 8.0 + 0.7 * band as f64 };
        let plan = plan(&std::array::from_fn::<_, BANDS, _>(snr_db), best).unwrap();
        assert_eq!(plan.loading.ranks[5..9], [0; 4]);
        assert!(plan.efficiencies.is_sorted_by(|a, b| a.bits() >= b.bits()), "{plan:?}");
        let used = || (0..BANDS).map(snr_db).filter(|&db| db > 0.0).map(|db| from_db(db - 0.7));
        let level = (BANDS as f64 + used().map(f64::recip).sum::<f64>()) / 23.0;
        let limit = used().map(|snr| (level * snr).log2()).sum::<f64>() / BANDS as f64;
        assert!((0.98..1.0).contains(&(plan.bits / limit)), "{} of {limit}", plan.bits);
    }
}
