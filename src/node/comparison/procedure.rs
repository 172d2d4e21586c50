//! What a comparison does once its sender learns the scores: it matches a code, and finds its own sweep.

use super::schedule::{Comparison, Keying};
use super::scorer::{Scorer, score_with};
use super::scores::Row;
use super::threshold::{NoCrossing, Threshold};

use crate::base::error::{Error, Result};
use crate::base::stop::Stop;
use crate::blocks::FrameSource;
use crate::fec::Code;

use crate::node::graph::Run;
use crate::node::simulated::SimulatedPath;
use crate::phy::{CopyChoice, Labelled};

/// The first search covers this range of powers, in steps of this size, both in dB.
const LOWEST_DB: f64 = -48.0;
const COARSE_STEP_DB: f64 = 1.5;
/// The most powers in a sweep. One that spans more gets wider steps.
const MOST_POINTS: f64 = 32.0;
/// A sweep that does not hold all of some waterfall is extended this often.
const EXTENSIONS: usize = 3;
/// The block errors after which a point of a sweep that was found is not decoded further.
pub(super) const ENOUGH_ERRORS: u64 = 200;
/// Frames of each scheme that hold the symbols for an EXIT curve, with some to spare.
const SURVEY_FRAMES: u32 = 20;
/// A second copy that comes with fewer than one frame in this number is put down to misread marks.
const RARE_COPY: u32 = 200;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Goal {
    /// Measure the comparison's own sweep.
    GivenSweep,
    FindSweep,
    /// First give the learned modem a code that is matched to its EXIT curve. That is measured at this
    /// power in dB, which must be well above the threshold.
    MatchCode(f64),
}

pub(crate) struct Outcome {
    /// With the last sweep, and the matched code.
    pub comparison: Comparison,
    pub rows: Vec<Row>,
    /// Frames of a comparison with other settings.
    pub foreign: u64,
    /// The matched code's file.
    pub alist: Option<String>,
}

impl Outcome {
    pub(super) fn of(scorer: Scorer) -> Self {
        Self {
            comparison: scorer.comparison,
            rows: scorer.rows,
            foreign: scorer.foreign,
            alist: None,
        }
    }

    pub fn threshold(&self, contender: usize) -> Result<Threshold, NoCrossing> {
        Threshold::of(&self.rows, contender)
            .map(|own| own.lowered(self.comparison.handicap_db(contender)))
    }

    /// The copy that the scores rest on. `None` if nothing came, or if the receiver does not say.
    pub fn copy(&self) -> Option<CopyChoice> {
        let total = |count: fn(&Row) -> u32| self.rows.iter().map(count).sum::<u32>();
        let direct = total(|row| row.copies.direct.frames);
        let relayed = total(|row| row.copies.relayed.frames);
        let fewer = direct.min(relayed).max(total(|row| row.copies.frames_combined));
        match direct.max(relayed) {
            0 => None,
            most if fewer > most / RARE_COPY => Some(CopyChoice::Combined),
            most if most == direct => Some(CopyChoice::Direct),
            _ => Some(CopyChoice::Relayed),
        }
    }

    /// An error if nothing arrived.
    pub fn check(&self) -> Result<()> {
        is_heard(&self.rows)
    }
}

fn is_heard(rows: &[Row]) -> Result<()> {
    let remedy = if rows.iter().any(|row| row.copies.frames_passed_over > 0) {
        "frames arrived, but never the copy that --copy names; give the other one, or combined"
    } else {
        "no frame of this comparison arrived; check the link, and that both ends have the same flags"
    };
    rows.iter().any(|row| row.snr_db.is_some()).then_some(()).ok_or(Error::Run(remedy.into()))
}

/// The receiving end, as the sender sees it.
pub(super) trait Meter {
    /// Sends a comparison's frames, and returns their scores.
    fn measure(&mut self, comparison: &Comparison) -> Result<Vec<Row>>;

    /// The alist file of a code for the learned scheme's symbols in the last of those.
    fn match_code(&mut self, comparison: &Comparison) -> Result<String>;
}

impl Comparison {
    pub(super) fn conduct(&self, goal: Goal, meter: &mut dyn Meter) -> Result<Outcome> {
        let mut comparison = self.clone();
        let mut alist = None;
        if let Goal::MatchCode(power_db) = goal {
            is_heard(&meter.measure(&self.over(vec![power_db], SURVEY_FRAMES)?)?)?;
            comparison.adopt(alist.insert(meter.match_code(self)?))?;
        }
        let rows = if goal == Goal::GivenSweep {
            meter.measure(self)?
        } else {
            comparison.search(meter)?
        };
        Ok(Outcome { comparison, rows, foreign: 0, alist })
    }

    /// Gives the learned modem the code in that text.
    pub(super) fn adopt(&mut self, alist: &str) -> Result<()> {
        let code = Code::from_alist("a matched code", alist)
            .ok_or_else(|| Error::Run("the receiver's matched code is malformed".into()))?;
        self.contenders[0] = self.contenders[0].with_code(code)?;
        Ok(())
    }

    pub(super) fn design_code(&self, symbols: Labelled, stop: &Stop) -> Result<String> {
        let design = self.designer.ok_or_else(|| {
            Error::Run("the transmitter asks for a matched code; give --full at both ends".into())
        })?;
        let learned = &self.contenders[0];
        design(&learned.scheme, &learned.reception, symbols, self.seed, stop)
    }

    /// Narrows the sweep to the waterfalls with a few frames, and then measures it in full.
    fn search(&mut self, meter: &mut dyn Meter) -> Result<Vec<Row>> {
        let coarse = meter.measure(&self.over(sweep([LOWEST_DB, 0.0], COARSE_STEP_DB), 2)?)?;
        is_heard(&coarse)?;
        let [low, high] = waterfalls(&coarse);
        let fine = meter.measure(&self.over(sweep([low - 0.5, high + 1.0], 0.25), 8)?)?;
        let [mut low, mut high] = waterfalls(&fine);
        // A codeword as long as a frame has a steeper waterfall.
        let step = if self.counts_frames() { 0.1 } else { 0.2 };
        high += 0.5;
        let mut extensions = 0..EXTENSIONS;
        loop {
            *self = self.over(sweep([low, high], step), self.frames)?;
            let rows = meter.measure(self)?;
            let faults = (0..self.contenders.len()).map(|side| Threshold::of(&rows, side).err());
            let faults = Vec::from_iter(faults.flatten());
            let ends_early = high < 0.0 && faults.contains(&NoCrossing::StaysAbove);
            let starts_late = low > LOWEST_DB && faults.contains(&NoCrossing::StartsBelow);
            if !(ends_early || starts_late) || extensions.next().is_none() {
                return Ok(rows);
            }
            if ends_early {
                high += (high - low).max(1.0);
            }
            if starts_late {
                low -= 0.5;
            }
        }
    }

    /// Both ends, on a channel that `open` makes anew for each sweep.
    pub fn simulate(
        &self,
        goal: Goal,
        back_off_db: f64,
        open: &dyn Fn() -> Result<SimulatedPath>,
        run: &Run,
    ) -> Result<Outcome> {
        let keying = Keying { back_off_db, turns: None };
        self.conduct(goal, &mut Simulated { goal, keying, open, run, symbols: Labelled::default() })
    }
}

/// Rising multiples of `step` that cover the span, with none above 0 dB.
fn sweep([low, high]: [f64; 2], step: f64) -> Vec<f64> {
    let (low, high) = (low.clamp(LOWEST_DB, -step), high.min(0.0));
    let step = step * ((high - low) / step / MOST_POINTS).ceil().max(1.0);
    let multiples = (low / step).floor() as i32..=(high / step).ceil() as i32;
    multiples.map(|i| (f64::from(i) * step * 100.0).round() / 100.0).collect()
}

/// From a power at which the best scheme still fails often, to one at which the worst has had no error.
/// The `rows` rise. A scheme that is never without errors is taken to need the highest.
fn waterfalls(rows: &[Row]) -> [f64; 2] {
    let of_scheme = |side: usize| {
        let bler = |row: &Row| row.scores[side].bler().unwrap_or(1.0);
        let clean = rows.iter().position(|row| bler(row) == 0.0).unwrap_or(rows.len() - 1);
        let failing = rows[..clean].iter().rposition(|row| bler(row) > 0.2).unwrap_or(0);
        [rows[failing].power_db, rows[clean].power_db]
    };
    (0..rows[0].scores.len())
        .map(of_scheme)
        .fold([f64::MAX, f64::MIN], |all, own| [all[0].min(own[0]), all[1].max(own[1])])
}

struct Simulated<'a> {
    goal: Goal,
    keying: Keying,
    open: &'a dyn Fn() -> Result<SimulatedPath>,
    run: &'a Run<'a>,
    symbols: Labelled,
}

impl Meter for Simulated<'_> {
    fn measure(&mut self, comparison: &Comparison) -> Result<Vec<Row>> {
        self.run.stop.outcome()?;
        // A flowgraph that ends raises its stop.
        let stop = self.run.stop.afresh();
        let mut scorer = Scorer::new(comparison);
        if self.goal != Goal::GivenSweep {
            scorer.enough_errors = ENOUGH_ERRORS;
        }
        let source = FrameSource::new(comparison.bursts(self.keying, &stop)?);
        let scorer = score_with(
            scorer,
            || {},
            |sink| {
                let graph = (self.open)()?.between(source, comparison.listener(&stop), sink)?;
                self.run.execute(graph).map(drop)
            },
        )?;
        stop.failure()?;
        self.symbols = scorer.symbols;
        Ok(scorer.rows)
    }

    fn match_code(&mut self, comparison: &Comparison) -> Result<String> {
        comparison.design_code(std::mem::take(&mut self.symbols), self.run.stop)
    }
}
