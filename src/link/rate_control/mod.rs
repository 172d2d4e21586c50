//! Rate control: the choice of an MCS for each frame.
//!
//! It goes by a forecast from the SNR that the other end measures, less a margin that it learns from frame errors. A
//! model of the user's may suit this channel better than its SNR suggests, or worse. So such a model also
//! learns a threshold of its own, and is tried now and then where that says it would fail.

mod forecast;
mod layout;
mod loading;
mod mcs;

use std::ops::Range;

use self::forecast::Forecast;
pub(crate) use self::layout::Layout;
pub(crate) use self::loading::worth_db;
pub(crate) use self::mcs::MCS_TABLE;
use self::mcs::Mcs;
use super::arq::{Profile, Steering, TxStatus};
use crate::base::error::Result;
use crate::ofdm::Numerology;
use crate::phy::{Efficiency, Scheme};

/// The extra SNR margin for acknowledgements, in dB.
const CONTROL_MARGIN_DB: f64 = 2.5;
/// A turn's first frame is about this many rounds after the frames that were reported.
const FIRST_AGE: f64 = 0.5;
/// The margin in standard deviations of the fading, for each round of a report's age. It is small, since a
/// repeat mends a frame for about what a lower rate would have cost.
const FADING_MARGIN: f64 = 0.25;
/// The share of frames that may fail unexplained before the margin grows, in each version. From version 2
/// on a failure costs only a part of the frame.
const TOLERATED: [f64; 3] = [0.03, 0.1, 0.08];
/// A lost frame holds up all packets behind it for a round. So those go with this margin in dB, on so many steps to each
/// doubling of the efficiency, and fewer of them may fail.
const HURRIED: (f64, u8) = (1.0, 8);
const HURRIED_TOLERATED: f64 = 0.01;
/// The margin in dB for short frames of version 3, and their steps to each doubling of the efficiency.
const SHORT_MARGIN_DB: f64 = 2.0;
const SHORT_STEPS: u8 = 4;
/// What stands for the MCS of a frame in a lane, or in one of two streams.
pub(crate) const IN_LANE: usize = usize::MAX;
/// A model is tried up to this far below its threshold, in dB.
const PROBE_REACH_DB: f64 = 3.0;
/// The frames from one try to the next: after a success, and at most.
const PROBE_INTERVALS: (u32, u32) = (4, 256);
/// A model's threshold starts this much lower than the shipped one's, in dB, so that it wins a tie.
const PREFERENCE_DB: f64 = 0.05;

/// A model besides the shipped ones.
struct Extra {
    /// Its place in the table.
    mcs: usize,
    /// Whether the other end taught it, and so has it.
    is_learned: bool,
    /// Frames between its tries, and since the last.
    interval: u32,
    waited: u32,
}

pub(crate) struct RateControl {
    /// Each version's ladder, and then any others. An entry keeps its place.
    pub table: Vec<Mcs>,
    ladders: [Range<usize>; 3],
    /// The place of the MCS for all data, if the user chose one.
    fixed: Option<usize>,
    extras: Vec<Extra>,
    /// The newest version of the frame that reaches the peer, and the model files that it has.
    pub version: u8,
    pub peer_models: Vec<u32>,
    /// It carries packets in version 3 frames.
    pub is_hurried: bool,
    /// The Es/N0 that the peer has reported for each band, if those differ and stay so.
    pub profile: Option<Profile>,
    /// What the peer has reported of two sending antennas, if this end has those.
    pub steering: Option<Steering>,
    /// The effective Es/N0 that the latest layout was planned for.
    planned_db: f64,
    forecast: Forecast,
    snr_margin_db: f64,
}

impl RateControl {
    /// With a `fixed` scheme, only the acknowledgements' rate adapts. The `offered` ones join the choice.
    pub fn new(numerology: Numerology, fixed: Option<Scheme>, offered: &[Scheme]) -> Result<Self> {
        let mut table = Mcs::version_1(numerology)?;
        table.extend(Mcs::version_2(numerology)?);
        let lean = table.len();
        table.extend(Mcs::version_3(numerology)?);
        let ladders = [0..MCS_TABLE.len(), MCS_TABLE.len()..lean, lean..table.len()];
        let mut control = Self {
            fixed: fixed.is_some().then_some(table.len()),
            table,
            ladders,
            extras: Vec::new(),
            version: 1,
            is_hurried: false,
            profile: None,
            steering: None,
            planned_db: 0.0,
            peer_models: Vec::new(),
            forecast: Forecast::default(),
            snr_margin_db: 0.0,
        };
        control.table.extend(fixed.map(Mcs::of).transpose()?);
        for scheme in offered {
            control.add_extra(scheme.clone(), PREFERENCE_DB, false)?;
        }
        Ok(control)
    }

    /// Adds a scheme that needs `gain_db` less than a shipped one. A learned one takes the place of the
    /// last that was learned for its efficiency.
    pub fn add_extra(&mut self, scheme: Scheme, gain_db: f64, is_learned: bool) -> Result<()> {
        let lean = scheme.clone().lean(Default::default()).ok().filter(|_| scheme.version() == 2);
        std::iter::once(scheme)
            .chain(lean)
            .try_for_each(|own| self.add_entry(own, gain_db, is_learned))
    }

    fn add_entry(&mut self, scheme: Scheme, gain_db: f64, is_learned: bool) -> Result<()> {
        let mut mcs = Mcs::of(scheme)?;
        mcs.threshold_db -= gain_db;
        let is_outdated = |extra: &&Extra| {
            is_learned && extra.is_learned && self.table[extra.mcs].has_step_of(&mcs)
        };
        match self.extras.iter().find(is_outdated) {
            Some(extra) => self.table[extra.mcs] = mcs,
            None => {
                self.extras.push(Extra {
                    mcs: self.table.len(),
                    is_learned,
                    interval: PROBE_INTERVALS.0,
                    waited: 0,
                });
                self.table.push(mcs);
            }
        }
        Ok(())
    }

    /// Makes the tables for full frames, in all but the ladders that only an older peer than this `version` needs.
    pub fn prepare(&self, version: u8) {
        let ladder = self.ladders[usize::from(version.max(2) - 1)].clone();
        let all =
            Vec::from_iter(self.table[ladder].iter().chain(&self.table[self.ladders[2].end..]));
        let prepare = |first| {
            all.iter().skip(first).step_by(2).for_each(|mcs| mcs.scheme.prepare(mcs.capacity))
        };
        std::thread::scope(|scope| {
            scope.spawn(|| prepare(1));
            prepare(0);
        });
    }

    /// Forgets what the peer can read, and the models that it taught.
    pub fn lose_peer(&mut self) {
        (self.version, self.profile, self.steering) = (1, None, None);
        self.peer_models.clear();
        self.extras.retain(|extra| !extra.is_learned);
        let given = self.extras.iter().map(|extra| extra.mcs).chain(self.fixed).max();
        self.table.truncate(given.map_or(self.ladders[2].end, |last| last + 1));
    }

    /// The next frames take another route, on which they will have about this Es/N0.
    pub fn reroute(&mut self, snr_db: f64) {
        (self.forecast, self.profile, self.steering) = Default::default();
        self.forecast.add(snr_db);
    }

    fn ladder(&self) -> Range<usize> {
        self.ladders[usize::from(self.version - 1)].clone()
    }

    /// The fingerprints of the model files that this end was given.
    pub fn given_models(&self) -> impl Iterator<Item = u32> {
        let given = self.extras.iter().filter(|extra| !extra.is_learned);
        let mut last = None;
        given
            .map(|extra| self.table[extra.mcs].scheme.modem.id())
            .filter(move |&id| last.replace(id) != Some(id))
    }

    /// The extra models that the peer has too.
    fn shared_extras(&self) -> impl Iterator<Item = &Extra> {
        let has = |extra: &&Extra| {
            let scheme = &self.table[extra.mcs].scheme;
            [1, self.version].contains(&scheme.version())
                && (extra.is_learned || self.peer_models.contains(&scheme.modem.id()))
        };
        self.extras.iter().filter(has)
    }

    /// The SNR to allow for, in dB, `elapsed` rounds into a turn. `None` until a report has come.
    fn expected_db(&self, elapsed: f64) -> Option<f64> {
        let age = (FIRST_AGE + elapsed).min(1.0);
        Some(
            self.forecast.snr_db(age)?
                - self.snr_margin_db
                - FADING_MARGIN * age * self.forecast.spread_db(),
        )
    }

    /// The one of the `choices` with the most expected throughput, at `snr_db`.
    fn best(&self, choices: impl Iterator<Item = usize>, snr_db: Option<f64>) -> usize {
        let Some(snr_db) = snr_db else { return self.most_robust() };
        let worth = |i: usize| self.table[i].throughput * self.table[i].success(snr_db);
        choices.fold(self.most_robust(), |best, i| {
            if worth(i) >= worth(best) && worth(i) > 0.0 { i } else { best }
        })
    }

    /// The user's choice if the peer can read it, or a model that was learned for its efficiency.
    fn fixed(&self) -> Option<usize> {
        let fixed = self.fixed.filter(|&i| self.table[i].scheme.version() <= self.version)?;
        let mut extras = self.extras.iter();
        let learned = extras
            .find(|own| own.is_learned && self.table[own.mcs].has_step_of(&self.table[fixed]));
        Some(learned.map_or(fixed, |extra| extra.mcs))
    }

    pub fn is_fixed(&self) -> bool {
        self.fixed().is_some()
    }

    /// Whether the rate adapts though the user chose one.
    pub fn falls_back(&self) -> bool {
        self.fixed.is_some() && self.fixed().is_none()
    }

    pub fn most_robust(&self) -> usize {
        self.ladder().start
    }

    /// The MCS for data that is sent `elapsed` rounds into a turn, and `weaker_db` below the power that the
    /// reports are of.
    pub fn for_data(&self, elapsed: f64, weaker_db: f64) -> usize {
        let choices = self.ladder().chain(self.shared_extras().map(|extra| extra.mcs));
        let (margin_db, steps) = if self.is_hurried { HURRIED } else { (0.0, u8::MAX) };
        let snr_db = self.expected_db(elapsed).map(|db| db - weaker_db - margin_db);
        self.fixed().unwrap_or_else(|| self.coarser(self.best(choices, snr_db), steps))
    }

    /// The step of version 3 that is expected to deliver most at an Es/N0, and the bits in a cell that it then does.
    fn best_step(&self, snr_db: f64) -> Option<(Efficiency, f64)> {
        let ladder = &self.table[self.ladders[2].clone()];
        let first_short = ladder.partition_point(|mcs| mcs.threshold_db < snr_db);
        let near = &ladder[first_short.saturating_sub(2)..ladder.len().min(first_short + 1)];
        let scored = near.iter().filter_map(|mcs| {
            Some((mcs.scheme.efficiency()?, mcs.scheme.bits_per_symbol() * mcs.success(snr_db)))
        });
        scored.max_by(|a, b| a.1.total_cmp(&b.1)).filter(|(_, bits)| *bits > 0.1)
    }

    /// The shipped scheme of version 3 for a step.
    pub fn of_step(&self, efficiency: Efficiency) -> &Scheme {
        let first = Efficiency::all_lean().next().map_or(0, Efficiency::eighths);
        &self.table[self.ladders[2].start + usize::from(efficiency.eighths() - first)].scheme
    }

    /// The MCS of the next frame: the `usual` one, or now and then a faster extra model.
    pub fn for_next_frame(&mut self, usual: usize) -> usize {
        let Some(snr_db) = self.expected_db(0.0).filter(|_| self.fixed().is_none()) else {
            return usual;
        };
        let is_worth_trying = |mcs: &Mcs| {
            mcs.throughput > self.table[usual].throughput
                && mcs.threshold_db < snr_db + PROBE_REACH_DB
        };
        let given = self.shared_extras().filter(|extra| !extra.is_learned);
        let Some(mcs) = given.map(|extra| extra.mcs).find(|&mcs| is_worth_trying(&self.table[mcs]))
        else {
            return usual;
        };
        let Some(extra) = self.extras.iter_mut().find(|extra| extra.mcs == mcs) else {
            return usual;
        };
        extra.waited = (extra.waited + 1) % extra.interval;
        if extra.waited == 0 { mcs } else { usual }
    }

    pub fn for_control(&self) -> usize {
        let snr_db = self.expected_db(1.0).map(|db| db - CONTROL_MARGIN_DB);
        self.coarser(self.best(self.ladder(), snr_db), SHORT_STEPS)
    }

    /// As [`for_data`](Self::for_data), for a version 3 frame that is far from full. Such a frame has few symbols to
    /// average phase noise over.
    pub fn for_short_frame(&self, elapsed: f64, weaker_db: f64) -> usize {
        self.coarser(self.for_data(elapsed, weaker_db + SHORT_MARGIN_DB), SHORT_STEPS)
    }

    /// The next lower of so many `steps` to each doubling of the efficiency, if the `mcs` is on version 3's ladder. Each
    /// length and step has a code of its own, which takes up to tens of milliseconds to build.
    fn coarser(&self, mcs: usize, steps: u8) -> usize {
        let step = self.table[mcs].scheme.efficiency().filter(|_| self.ladders[2].contains(&mcs));
        let surplus = |eighths: u8| eighths % ((1 << eighths.ilog2()) / steps).max(1);
        mcs - step.map_or(0, |step| usize::from(surplus(step.eighths())))
    }

    /// Takes a report: the SNR that frames met, and which of them came.
    pub fn update(&mut self, snr_db: Option<f64>, statuses: &[TxStatus]) {
        // The frames may have met the last report's SNR, or this one's.
        let before_db = self.forecast.snr_db(0.0);
        snr_db.into_iter().for_each(|db| self.forecast.add(db));
        let Some(now_db) = self.forecast.snr_db(0.0).filter(|_| self.fixed().is_none()) else {
            return;
        };
        let snr_db = now_db.min(before_db.unwrap_or(now_db)) - self.snr_margin_db;
        // Losses that the SNR explains teach nothing. With none unexplained the margin decays.
        let (mut sum, mut count) = (0.0, 0.0);
        let tolerated = if self.is_hurried { [HURRIED_TOLERATED; 3] } else { TOLERATED };
        for (status, mcs) in statuses.iter().filter_map(|status| Some((status, status.mcs?))) {
            if mcs == IN_LANE {
                let was_expected = snr_db > self.planned_db - 0.3;
                sum += f64::from(was_expected && !status.delivered) - tolerated[2];
                count += 1.0;
            }
            let Some(entry) = self.table.get_mut(mcs) else { continue };
            let surprise = entry.success(snr_db) - f64::from(status.delivered);
            let was_probe = entry.success(snr_db) < 0.5;
            let extra = self.extras.iter_mut().find(|extra| extra.mcs == mcs);
            if let Some(extra) = extra {
                entry.threshold_db += surprise * if was_probe { 0.5 } else { 0.05 };
                let longer = (2 * extra.interval).min(PROBE_INTERVALS.1);
                extra.interval = if status.delivered { PROBE_INTERVALS.0 } else { longer };
                if was_probe {
                    continue;
                }
            }
            sum += surprise - tolerated[entry.rung()];
            count += 1.0;
        }
        self.snr_margin_db = (self.snr_margin_db + sum / f64::max(count, 6.0)).clamp(-0.1, 20.0);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fec::Code;
    use crate::model::Modem;
    use crate::phy::Efficiency;

    fn names(control: &RateControl) -> [String; 2] {
        [control.for_data(0.0, 0.0), control.for_control()]
            .map(|i| control.table[i].scheme.modem.name().to_owned())
    }

    #[test]
    fn version_2_goes_only_to_a_peer_that_reads_it() {
        let numerology = Numerology::default();
        let scheme = Scheme::for_efficiency(Efficiency::new(4.0).unwrap(), numerology);
        let mut control = RateControl::new(numerology, Some(scheme), &[]).unwrap();
        control.update(Some(9.0), &[]);
        assert!(control.falls_back());
        assert_eq!(names(&control), ["learned5", "qpsk"]);
        control.version = 2;
        assert!(!control.falls_back());
        assert_eq!(names(&control), ["shaped4", "shaped2.25"]);
        control.lose_peer();
        assert_eq!(names(&control), ["learned5", "qpsk"]);
    }

    /// The share of the later frames that go with `learned8`, of 4 bits, at 12 dB. Shipped schemes arrive
    /// as their thresholds say.
    fn share_of_offered(peer_has_it: bool, arrives: bool) -> f64 {
        let numerology = Numerology::default();
        let modem = Modem::open("learned8").unwrap();
        let offered = Scheme::new(modem.clone(), Code::open("wifi-1944-12").unwrap(), numerology);
        let mut control = RateControl::new(numerology, None, &[offered]).unwrap();
        control.version = 2;
        control.peer_models.extend(peer_has_it.then_some(modem.id()));
        control.update(Some(11.5), &[]);
        let offered = control.table.len() - 1;
        let sent = (0..1000).map(|number| {
            let mcs = control.for_next_frame(control.for_data(0.0, 0.0));
            let delivered =
                if mcs == offered { arrives } else { control.table[mcs].success(11.5) > 0.5 };
            control.update(None, &[TxStatus { number, mcs: Some(mcs), delivered }]);
            f64::from(mcs == offered && number >= 500)
        });
        sent.sum::<f64>() / 500.0
    }

    #[test]
    fn an_offered_model_is_used_where_its_frames_show_it_better_and_only_if_the_peer_has_it() {
        assert_eq!(share_of_offered(true, true), 1.0);
        assert!(share_of_offered(true, false) < 0.01);
        assert_eq!(share_of_offered(false, true), 0.0);
    }
}
