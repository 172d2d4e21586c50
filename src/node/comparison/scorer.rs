//! Counts the errors at the receiving end, with the receiver that `rx` runs.

use std::ops::ControlFlow;
use std::sync::{Arc, Mutex, PoisonError};

use super::added_noise::AddedNoise;
use super::contenders::{Contender, STAGGERED};
use super::schedule::Comparison;
use super::scores::{CopyCount, Row, Score};
use super::trial::{Finding, Judge, Trial};
use crate::base::error::Result;
use crate::base::math::{from_db, to_db};
use crate::base::threads::{share_out, usual_threads};
use crate::blocks::FrameSink;
use crate::phy::{
    Arrival, Captured, CopyChoice, Equalized, Fate, Header, Labelled, Monitor, Pair, Pairing,
};

/// Symbols that give an EXIT curve to about 0.002 bit.
const SYMBOLS: usize = 40_000;
/// Frames gather until they hold this many samples, and are then decoded side by side.
const GATHERED_SAMPLES: usize = 1 << 18;

pub(super) struct Scorer {
    pub comparison: Comparison,
    /// One for each contender, as two may have the same points.
    judges: Vec<Judge>,
    /// In the frames that wait there.
    waiting_samples: usize,
    threads: usize,
    monitor: Monitor,
    pairing: Pairing<Captured>,
    /// A burst of two streams whose frames are coming in.
    gathered: Option<Captured>,
    /// Whether each kind of copy has come: the direct one, and the relayed one.
    has_heard: [bool; 2],
    /// The radio has lost samples in this turn, and direct copies with them.
    is_turn_broken: bool,
    seen: Vec<bool>,
    /// If the sender cannot turn its frames down.
    noise: Option<AddedNoise>,
    is_complete: bool,
    /// A point with this many block errors is known well enough. Failures take longest to decode.
    pub enough_errors: u64,
    pub rows: Vec<Row>,
    /// Frames of a comparison with other settings.
    pub foreign: u64,
    /// The first symbols of the learned scheme, enough for an EXIT curve.
    pub symbols: Labelled,
}

impl Scorer {
    pub fn new(comparison: &Comparison) -> Self {
        let monitor = comparison.monitor.afresh();
        let judge = |own: &Contender| {
            let blocks = own.scheme.code().filter(|_| !comparison.counts_frames());
            Judge::new(&own.reception, blocks, comparison.powers.len(), &monitor)
        };
        let scores = vec![Score::default(); comparison.contenders.len()];
        let row = |&power_db| Row { power_db, scores: scores.clone(), ..Row::default() };
        Self {
            comparison: comparison.clone(),
            judges: comparison.contenders.iter().map(judge).collect(),
            waiting_samples: 0,
            threads: usual_threads().min(comparison.contenders.len()),
            monitor,
            pairing: Pairing::new(true),
            gathered: None,
            has_heard: [false; 2],
            is_turn_broken: false,
            seen: vec![false; comparison.total_frames() as usize],
            noise: comparison.keeps_drive().then(|| AddedNoise::new(comparison.seed)),
            is_complete: false,
            enough_errors: u64::MAX,
            rows: comparison.powers.iter().map(row).collect(),
            foreign: 0,
            symbols: Labelled::default(),
        }
    }

    /// Whether the last frame has been scored.
    pub fn is_complete(&self) -> bool {
        self.is_complete
    }

    fn choice(&self) -> CopyChoice {
        self.comparison.copy.unwrap_or(CopyChoice::Combined)
    }

    /// The bits that went to the encoder, if the `frame` is one of this comparison's.
    fn sent_bits(&self, frame: &Captured) -> Option<Vec<u8>> {
        let number = frame.header.sequence;
        let contender = self.comparison.contenders.get(self.comparison.place(number).0)?;
        contender.scheme.information_bits(self.comparison.packet(number), &frame.header)
    }

    /// Takes a burst, and scores each frame of which no further copy can come.
    pub fn hear(&mut self, mut frame: Captured) {
        if !frame.has_header() {
            self.monitor.log(&frame, frame.quality, Fate::NoHeader);
            if self.choice() == CopyChoice::Combined && self.noise.is_none() {
                self.judges.iter().for_each(|judge| judge.copies.keep_for_later(&frame));
            }
            return frame.recycle();
        }
        if frame.header.is_paired() {
            match &mut self.gathered {
                Some(burst) if frame.earlier > 0 || frame.origin() == burst.origin() => {
                    burst.extend(frame)
                }
                other => *other = Some(frame),
            }
            let Some(burst) = self.gathered.take_if(|burst| burst.is_last) else { return };
            let scored = burst.header.of_frame(STAGGERED.1 as usize);
            frame = Captured { header: Header { yields: burst.header.yields, ..scored }, ..burst };
        }
        // What the host has lost says nothing of the channel, so a frame that it cost a copy does not count.
        if frame.is_at_gap {
            self.is_turn_broken = self.has_heard == [true; 2];
            return if self.is_turn_broken { self.pairing.discard() } else { self.finish() };
        }
        if self.sent_bits(&frame).is_none() {
            return self.foreign += 1;
        }
        let header = frame.header;
        if let Some(noise) = &mut self.noise {
            let (side, round) = self.comparison.place(header.sequence);
            let power_db = self.rows[round as usize % self.rows.len()].power_db
                - self.comparison.handicap_db(side);
            noise.weaken(
                &mut frame,
                power_db,
                side != 0,
                self.comparison.contenders[0].scheme.numerology,
            );
        }
        let ends_turn = header.yields && frame.is_relayed;
        self.pairing.push(Arrival {
            order: self.comparison.order(header.sequence),
            is_marked: frame.is_relayed,
            yields: header.yields,
            samples: frame.samples.len(),
            frame,
        });
        self.score_ready();
        self.is_turn_broken &= !ends_turn;
        // The last frame leaves room for a relay, if there is one.
        if header.sequence == self.comparison.last_number() && !header.yields && !self.has_heard[1]
        {
            self.finish();
        }
    }

    /// Scores the frames that still wait for a relay.
    pub fn finish(&mut self) {
        self.pairing.flush();
        self.score_ready();
        self.decode();
    }

    fn score_ready(&mut self) {
        while let Some(pair) = self.pairing.pop() {
            self.has_heard[0] |= pair.direct.is_some();
            self.has_heard[1] |= pair.relayed.is_some();
            self.is_complete |= pair.order + 1 == self.comparison.total_frames();
            if !self.is_turn_broken || pair.direct.is_some() {
                self.admit(pair);
            }
        }
        if self.is_complete || self.waiting_samples >= GATHERED_SAMPLES {
            self.decode();
        }
    }

    /// Gives a frame to its contender's judge, unless it has had one.
    fn admit(&mut self, pair: Pair<Captured>) -> Option<()> {
        let any = pair.direct.as_ref().or(pair.relayed.as_ref())?;
        let (number, sent) = (any.header.sequence, self.sent_bits(any)?);
        let (side, round) = self.comparison.place(number);
        let Pair { direct, relayed, .. } = pair.keeping(self.choice());
        let row = round as usize % self.rows.len();
        if direct.is_none() && relayed.is_none() {
            self.rows[row].copies.frames_passed_over += 1;
            return None;
        }
        if std::mem::replace(&mut self.seen[number as usize], true) {
            return None;
        }
        let copies = [direct, relayed];
        self.waiting_samples += copies.iter().flatten().map(|own| own.samples.len()).sum::<usize>();
        self.judges[side].trials.push(Trial { row, sent, copies });
        Some(())
    }

    /// Decodes the frames that wait, and counts them.
    fn decode(&mut self) {
        let (judges, enough_errors) = (self.judges.iter_mut(), self.enough_errors);
        share_out(&mut vec![(); self.threads], judges, |(), judge| judge.decode(enough_errors));
        self.waiting_samples = 0;
        for side in 0..self.judges.len() {
            for finding in std::mem::take(&mut self.judges[side].findings) {
                self.count(side, finding);
            }
        }
    }

    fn count(&mut self, side: usize, finding: Finding) -> Option<()> {
        let Finding { row: index, sent, copies: [direct, relayed], is_combined } = finding;
        let row = &mut self.rows[index];
        row.copies.frames_combined += u32::from(is_combined);
        measure(row, [direct.as_ref(), relayed.as_ref()]);
        let frames = row.scores[side].frames + 1;
        row.scores[side] = Score { frames, ..self.judges[side].scores[index] };
        let sent = sent.filter(|_| side == 0 && self.symbols.symbols.len() < SYMBOLS)?;
        let scheme = &self.comparison.contenders[side].scheme;
        let (sum, bits) = (Pair { order: 0, direct, relayed }.sum()?, scheme.code()?.encode(&sent));
        self.symbols.extend(&Labelled::of(&sum.symbols, &sum.noise, &bits, scheme.modem.bits()));
        Some(())
    }
}

/// Adds the SNRs of a frame's direct and relayed copy to its `row`.
fn measure(row: &mut Row, copies: [Option<&Equalized>; 2]) {
    let mut sum = 0.0;
    for (count, copy) in [&mut row.copies.direct, &mut row.copies.relayed].into_iter().zip(copies) {
        if let Some(copy) = copy {
            count.add(copy.quality.snr_db);
            sum += from_db(copy.quality.snr_db);
        }
    }
    let frames = row.scores.iter().map(|score| score.frames).sum();
    let mut all = CopyCount { frames, snr_db: row.snr_db };
    all.add(to_db(sum));
    row.snr_db = all.snr_db;
}

/// Lends `scorer` to a flowgraph, as a sink that ends once the last frame has come.
pub(super) fn score_with(
    scorer: Scorer,
    mut on_frame: impl FnMut() + Send + 'static,
    run: impl FnOnce(FrameSink<Captured>) -> Result<()>,
) -> Result<Scorer> {
    let shared = Arc::new(Mutex::new(Some(scorer)));
    let lent = shared.clone();
    run(FrameSink::new(move |frame| {
        on_frame();
        let mut scorer = lent.lock().unwrap_or_else(PoisonError::into_inner);
        let is_complete = scorer.as_mut().is_none_or(|scorer| {
            scorer.hear(frame);
            scorer.is_complete()
        });
        if is_complete { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    }))?;
    let scorer = shared.lock().unwrap_or_else(PoisonError::into_inner).take();
    let mut scorer = scorer.expect("nothing else takes it");
    scorer.finish();
    Ok(scorer)
}
