//! Counts the errors at the receiving end, with the receiver that `rx` runs.

use std::ops::ControlFlow;
use std::sync::{Arc, Mutex, PoisonError};

use super::added_noise::AddedNoise;
use super::contenders::STAGGERED;
use super::schedule::Comparison;
use super::scores::{CopyCount, Row, Score};
use crate::base::error::Result;
use crate::base::math::{from_db, to_db};
use crate::blocks::FrameSink;
use crate::fec::Code;
use crate::phy::{
    Arrival, Captured, Copies, CopyChoice, Equalized, Fate, FrameReceiver, Header, Labelled,
    Monitor, Pair, Pairing, capacity,
};

/// Symbols that give an EXIT curve to about 0.002 bit.
const SYMBOLS: usize = 40_000;
/// A frame's copies are decoded one after the other, so only those need keeping.
const KEPT_COPIES: usize = 4;

pub(super) struct Scorer {
    pub comparison: Comparison,
    /// One for each contender, as two may have the same points.
    receivers: Vec<FrameReceiver>,
    copies: Copies,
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
        let copies = Copies::of_at_most(KEPT_COPIES);
        let receivers = comparison.contenders.iter();
        let receivers =
            receivers.map(|own| FrameReceiver::sharing(copies.clone(), &own.reception, &monitor));
        let scores = vec![Score::default(); comparison.contenders.len()];
        let row = |&power_db| Row { power_db, scores: scores.clone(), ..Row::default() };
        Self {
            comparison: comparison.clone(),
            receivers: receivers.collect(),
            copies,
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
                self.copies.keep_for_later(&frame);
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
    }

    fn score_ready(&mut self) {
        while let Some(pair) = self.pairing.pop() {
            self.has_heard[0] |= pair.direct.is_some();
            self.has_heard[1] |= pair.relayed.is_some();
            self.is_complete |= pair.order + 1 == self.comparison.total_frames();
            if !self.is_turn_broken || pair.direct.is_some() {
                self.score(pair);
            }
        }
    }

    /// Counts a frame's blocks and bits, and those of them that are wrong.
    fn score(&mut self, pair: Pair<Captured>) -> Option<()> {
        let any = pair.direct.as_ref().or(pair.relayed.as_ref())?;
        let (number, sent) = (any.header.sequence, self.sent_bits(any)?);
        let (side, round) = self.comparison.place(number);
        let Pair { direct, relayed, order } = pair.keeping(self.choice());
        let row = &mut self.rows[round as usize % self.comparison.powers.len()];
        if direct.is_none() && relayed.is_none() {
            row.copies.frames_passed_over += 1;
            return None;
        }
        if std::mem::replace(&mut self.seen[number as usize], true) {
            return None;
        }

        let receiver = &mut self.receivers[side];
        let is_wanted = row.scores[side].block_errors < self.enough_errors;
        let combined_before = self.monitor.statistics().frames_combined;
        let (mut has_passed, mut failure) = (false, None);
        let [direct, relayed] = [direct, relayed].map(|copy| {
            let mut alone = None;
            for index in 0..copy.as_ref()?.header.lean.map_or(0, |lean| lean.index) {
                let whole = copy.clone()?;
                receiver.receive(&Captured { header: whole.header.of_frame(index), ..whole });
            }
            let outcome = receiver.receive_if(copy.as_ref()?, |frame| {
                alone = Some(frame.clone());
                is_wanted && !has_passed
            });
            copy?.recycle();
            has_passed |= outcome.passed.is_some();
            // The second copy's outcome holds the first too, unless the frame is blind.
            let worth = |frame: &Equalized| capacity(&frame.noise);
            failure.take_if(|first| worth(first) <= worth(&outcome.frame));
            failure.get_or_insert(outcome.frame);
            alone
        });
        row.copies.frames_combined +=
            u32::from(self.monitor.statistics().frames_combined > combined_before);
        measure(row, [direct.as_ref(), relayed.as_ref()]);
        row.scores[side].frames += 1;
        if !is_wanted {
            return None;
        }

        let scheme = &self.comparison.contenders[side].scheme;
        let code = scheme.code();
        let blocks = code.filter(|_| !self.comparison.counts_frames());
        let decoded = (!has_passed).then(|| {
            failure.and_then(|frame| receiver.information_bits(frame)).unwrap_or_default()
        });
        let block = blocks.map_or(sent.len(), Code::information_bits);
        row.scores[side].add(&sent, decoded.as_ref().unwrap_or(&sent), block);
        if side == 0 && self.symbols.symbols.len() < SYMBOLS {
            let (sum, bits) = (Pair { order, direct, relayed }.sum()?, code?.encode(&sent));
            self.symbols.extend(&Labelled::of(
                &sum.symbols,
                &sum.noise,
                &bits,
                scheme.modem.bits(),
            ));
        }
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
