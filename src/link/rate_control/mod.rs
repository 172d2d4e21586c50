//! Rate control: the choice of an MCS for each frame.
//!
//! It goes by a forecast from the SNR that the other end measures, less a margin that it learns from frame errors. A
//! model of the user's may suit this channel better than its SNR suggests, or worse. So such a model also
//! learns a threshold of its own, and is tried now and then where that says it would fail.

mod forecast;
mod mcs;

use std::ops::Range;

use self::forecast::Forecast;
pub(crate) use self::mcs::MCS_TABLE;
use self::mcs::Mcs;
use super::arq::TxStatus;
use crate::base::error::Result;
use crate::ofdm::Numerology;
use crate::phy::Scheme;

/// The extra SNR margin for acknowledgements, in dB.
const CONTROL_MARGIN_DB: f64 = 2.5;
/// A turn's first frame is about this many rounds after the frames that were reported.
const FIRST_AGE: f64 = 0.5;
/// The margin in standard deviations of the fading, for each round of a report's age. It is small, since a
/// repeat mends a frame for about what a lower rate would have cost.
const FADING_MARGIN: f64 = 0.25;
/// The share of frames that may fail unexplained before the margin grows, in version 1 and in version 2.
/// There a failure costs only a part of the frame.
const TOLERATED: [f64; 2] = [0.03, 0.1];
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
    /// Version 1, version 2, and then any others. An entry keeps its place.
    pub table: Vec<Mcs>,
    ladders: [Range<usize>; 2],
    /// The place of the MCS for all data, if the user chose one.
    fixed: Option<usize>,
    extras: Vec<Extra>,
    /// Whether the peer has said that it reads version 2 frames, and which model files it has.
    pub peer_reads_version_2: bool,
    pub peer_models: Vec<u32>,
    forecast: Forecast,
    snr_margin_db: f64,
}

impl RateControl {
    /// With a `fixed` scheme, only the acknowledgements' rate adapts. The `offered` ones join the choice.
    pub fn new(numerology: Numerology, fixed: Option<Scheme>, offered: &[Scheme]) -> Result<Self> {
        let mut table = Mcs::version_1(numerology)?;
        table.extend(Mcs::version_2(numerology)?);
        let ladders = [0..MCS_TABLE.len(), MCS_TABLE.len()..table.len()];
        let mut control = Self {
            fixed: fixed.is_some().then_some(table.len()),
            table,
            ladders,
            extras: Vec::new(),
            peer_reads_version_2: false,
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
        let mut mcs = Mcs::of(scheme)?;
        mcs.threshold_db -= gain_db;
        let is_outdated = |extra: &&Extra| {
            is_learned
                && extra.is_learned
                && self.table[extra.mcs].scheme.efficiency() == mcs.scheme.efficiency()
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

    /// Makes the tables for full frames, in all but the version 1 schemes that only an old peer needs.
    pub fn prepare(&self) {
        self.table[self.ladders[1].start..].iter().for_each(|mcs| mcs.scheme.prepare(mcs.capacity));
    }

    /// Forgets what the peer can read, and the models that it taught.
    pub fn lose_peer(&mut self) {
        self.peer_reads_version_2 = false;
        self.peer_models.clear();
        self.extras.retain(|extra| !extra.is_learned);
        let given = self.extras.iter().map(|extra| extra.mcs).chain(self.fixed).max();
        self.table.truncate(given.map_or(self.ladders[1].end, |last| last + 1));
    }

    fn ladder(&self) -> Range<usize> {
        self.ladders[usize::from(self.peer_reads_version_2)].clone()
    }

    /// The fingerprints of the model files that this end was given.
    pub fn given_models(&self) -> impl Iterator<Item = u32> {
        let given = self.extras.iter().filter(|extra| !extra.is_learned);
        given.map(|extra| self.table[extra.mcs].scheme.modem.id())
    }

    /// The extra models that the peer has too.
    fn shared_extras(&self) -> impl Iterator<Item = &Extra> {
        let has = |extra: &&Extra| {
            extra.is_learned || self.peer_models.contains(&self.table[extra.mcs].scheme.modem.id())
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
        let fixed =
            self.fixed.filter(|&i| self.peer_reads_version_2 || !self.table[i].is_version_2())?;
        let efficiency = self.table[fixed].scheme.efficiency();
        let learned = self.extras.iter().find(|extra| {
            extra.is_learned && self.table[extra.mcs].scheme.efficiency() == efficiency
        });
        Some(learned.map_or(fixed, |extra| extra.mcs))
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
        self.fixed().unwrap_or_else(|| {
            self.best(choices, self.expected_db(elapsed).map(|db| db - weaker_db))
        })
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
        self.best(self.ladder(), self.expected_db(1.0).map(|db| db - CONTROL_MARGIN_DB))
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
        for (status, mcs) in statuses.iter().filter_map(|status| Some((status, status.mcs?))) {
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
            sum += surprise - TOLERATED[usize::from(entry.is_version_2())];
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
        control.peer_reads_version_2 = true;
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
        control.peer_reads_version_2 = true;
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
