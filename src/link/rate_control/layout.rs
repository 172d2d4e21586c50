//! Chooses how a turn's data lies on the subcarriers and the antennas.

use super::RateControl;
use super::loading::{self, worth_db};
use crate::base::math::{from_db, to_db};
use crate::link::arq::Steering;
use crate::ofdm::{BANDS, Beams, LANES, Loading, SLOTS};
use crate::phy::{Efficiency, Lanes};

/// The cells of a lane's codewords: at most, and at least.
const LANE_CELLS: [usize; 2] = [12_288, 3072];
/// The most cells of the whole band that a codeword of each lane may take together.
const MOST_ROUND_CELLS: f64 = 100_000.0;
/// Loading must promise this much more, as its codewords are shorter and its header longer. So must beams, whose header
/// is longer still.
const LOADING_GAIN: f64 = 1.012;
const STEERING_GAIN: f64 = 1.025;
/// What a lane's codewords need more than full frames, in dB, for each halving of their length.
const HALVING_DB: f64 = 0.06;
/// What it costs to estimate twice as many paths on the same pilots, in dB.
const PAIRING_DB: f64 = 0.15;
/// A frame that sounds both antennas has half the power, and this margin in dB besides.
const SOUNDING_MARGIN_DB: f64 = 2.0;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) enum Layout {
    /// One stream from one antenna, on all subcarriers alike.
    #[default]
    Plain,
    Loaded(Lanes),
    /// Two streams without beams, in this MCS.
    Unsteered(usize),
}

impl Layout {
    pub fn is_paired(self) -> bool {
        match self {
            Self::Plain => false,
            Self::Loaded(lanes) => lanes.loading.beams.is_some(),
            Self::Unsteered(_) => true,
        }
    }
}

impl RateControl {
    /// The layout that carries most, where the MCS `usual` would be sent plainly, in a turn with `room` for so many cells.
    /// `weaker_db` is as in [`for_data`](Self::for_data). It has lanes only if it `may_load`.
    pub fn layout(&mut self, usual: usize, room: f64, weaker_db: f64, may_load: bool) -> Layout {
        let Some(expected_db) = self.expected_db(0.5).filter(|_| self.ladders[2].contains(&usual))
        else {
            return Layout::Plain;
        };
        self.planned_db = expected_db;
        let snr_db = expected_db - weaker_db;
        let bands_db = self.profile.map(|profile| {
            let profile_db = profile.to_db();
            let nats = profile_db.iter().map(|&db| from_db(db).ln_1p()).sum::<f64>() / BANDS as f64;
            profile_db.map(|db| db + snr_db - to_db(nats.exp_m1()))
        });
        let flat_db = bands_db.map_or(snr_db, |bands_db| worth_db(bands_db.into_iter()));
        let plain = (Layout::Plain, self.best_step(flat_db).map_or(0.0, |(_, bits)| bits));
        let loaded = bands_db
            .filter(|_| may_load)
            .and_then(|bands_db| self.lanes(&bands_db, None, usual, room));
        let steered = self.steering.and_then(|own| own.steered).filter(|_| may_load).and_then(
            |(beams, profiles)| {
                let profiles_db = profiles.map(|profile| profile.to_db());
                let offset_db = snr_db - Steering::REFERENCE_DB - PAIRING_DB;
                let slots_db: [f64; SLOTS] =
                    std::array::from_fn(|slot| profiles_db.as_flattened()[slot] + offset_db);
                self.lanes(&slots_db, Some(beams), usual, room)
            },
        );
        let unsteered = self.steering.and_then(|own| {
            let mcs = self.for_data(0.5, weaker_db + PAIRING_DB - own.unsteered_db);
            let (_, bits) = self.best_step(snr_db - PAIRING_DB + own.unsteered_db)?;
            // The stagger costs each burst a codeword.
            let codewords = 2.0 * room.min(2.0 * MOST_ROUND_CELLS) / self.table[mcs].cells();
            Some((Layout::Unsteered(mcs), 2.0 * bits * (1.0 - codewords.recip()) / LOADING_GAIN))
        });
        let others = [loaded, unsteered, steered].into_iter().flatten();
        others.fold(plain, |best, own| if own.1 > best.1 { own } else { best }).0
    }

    /// The best lanes for slots of these SNRs, and the bits in a cell that they are worth.
    fn lanes(
        &self,
        snrs_db: &[f64],
        beams: Option<Beams>,
        usual: usize,
        room: f64,
    ) -> Option<(Layout, f64)> {
        let mut cells = LANE_CELLS[0];
        while cells >= LANE_CELLS[1] {
            let loss_db = HALVING_DB * (self.table[usual].cells() / cells as f64).log2();
            let plan = loading::plan(snrs_db, |db| self.best_step(db - loss_db))?;
            let round = (LANES * cells * BANDS / plan.loading.slots_used()) as f64;
            if round <= MOST_ROUND_CELLS.min(room / 2.0) {
                let (loading, eighths) =
                    (Loading { beams, ..plan.loading }, plan.efficiencies.map(Efficiency::eighths));
                let cost = if beams.is_some() { STEERING_GAIN } else { LOADING_GAIN };
                return Some((Layout::Loaded(Lanes { loading, eighths, cells }), plan.bits / cost));
            }
            cells /= 2;
        }
        None
    }

    /// The MCS for a frame that is sent from both antennas only to sound them.
    pub fn for_sounding(&self, weaker_db: f64) -> usize {
        self.for_short_frame(0.0, weaker_db + 3.0 + SOUNDING_MARGIN_DB)
    }
}
