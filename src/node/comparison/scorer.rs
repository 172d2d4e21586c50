//! Counts the errors at the receiving end.

use std::ops::ControlFlow;
use std::sync::{Arc, Mutex, PoisonError};

use serde::{Deserialize, Serialize};

use super::schedule::Comparison;
use crate::base::error::Result;
use crate::phy::{Coding, Decoder, Demapper, Equalized, Labelled, Monitor, information_bits};

/// Symbols that give an EXIT curve to about 0.002 bit.
const SYMBOLS: usize = 40_000;

/// One scheme's errors at one power.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Score {
    /// Those that arrived, and those of them that were decoded.
    pub frames: u32,
    pub frames_decoded: u32,
    pub blocks: u64,
    pub block_errors: u64,
    pub bits: u64,
    pub bit_errors: u64,
    /// The sum of the square of each frame's block errors, which tells how they cluster.
    pub squared_errors: u64,
}

impl Score {
    pub fn bler(&self) -> Option<f64> {
        (self.blocks > 0).then(|| self.block_errors as f64 / self.blocks as f64)
    }

    pub fn ber(&self) -> Option<f64> {
        (self.bits > 0).then(|| self.bit_errors as f64 / self.bits as f64)
    }

    /// Of bits that the decoder did not give, half count as wrong.
    fn add(&mut self, sent: &[u8], decoded: &[u8], block: usize) {
        let mut decoded = decoded.chunks(block);
        let mut errors = 0;
        for sent in sent.chunks(block) {
            let decoded = decoded.next().unwrap_or_default();
            let wrong = sent.iter().zip(decoded).filter(|(a, b)| a != b).count()
                + sent.len().saturating_sub(decoded.len()).div_ceil(2);
            self.blocks += 1;
            self.bit_errors += wrong as u64;
            errors += u64::from(wrong > 0);
        }
        self.frames_decoded += 1;
        self.bits += sent.len() as u64;
        self.block_errors += errors;
        self.squared_errors += errors * errors;
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Row {
    pub power_db: f64,
    /// As the receiver measured it.
    pub snr_db: Option<f64>,
    /// One for each contender.
    pub scores: Vec<Score>,
}

pub(super) struct Scorer {
    pub comparison: Comparison,
    /// One for each contender, as two may have the same points.
    receivers: Vec<(Demapper, Decoder)>,
    seen: Vec<bool>,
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
        let monitor = Monitor::default();
        let receptions = comparison.contenders.iter().map(|contender| &contender.reception);
        let scores = vec![Score::default(); comparison.contenders.len()];
        let row = |&power_db| Row { power_db, snr_db: None, scores: scores.clone() };
        Self {
            comparison: comparison.clone(),
            receivers: receptions
                .map(|own| (Demapper::new(own, &monitor), Decoder::new(own, &monitor)))
                .collect(),
            seen: vec![false; comparison.total_frames() as usize],
            enough_errors: u64::MAX,
            rows: comparison.powers.iter().map(row).collect(),
            foreign: 0,
            symbols: Labelled::default(),
        }
    }

    /// Whether the last frame has come.
    pub fn is_complete(&self) -> bool {
        self.seen[self.comparison.last_number() as usize]
    }

    /// Counts the frame's blocks and bits, and those of them that are wrong.
    pub fn score(&mut self, frame: Equalized) {
        let number = frame.header.sequence;
        let (side, round) = self.comparison.place(number);
        let Some(contender) = self.comparison.contenders.get(side) else {
            return self.foreign += 1;
        };
        let scheme = &contender.scheme;
        let Some(sent) = information_bits(scheme, self.comparison.packet(number), &frame) else {
            return self.foreign += 1;
        };
        if std::mem::replace(&mut self.seen[number as usize], true) {
            return;
        }
        let row = &mut self.rows[round as usize % self.comparison.powers.len()];
        let frames = f64::from(row.scores.iter().map(|score| score.frames).sum::<u32>());
        let snr_db = frame.quality.snr_db;
        row.snr_db = Some((row.snr_db.unwrap_or(0.0) * frames + snr_db) / (frames + 1.0));
        let score = &mut row.scores[side];
        score.frames += 1;
        if score.block_errors >= self.enough_errors {
            return;
        }

        let (demapper, decoder) = &mut self.receivers[side];
        let soft = demapper.demap(frame);
        let decoded = soft.as_ref().and_then(|soft| decoder.information_bits(soft));
        let block = match &scheme.coding {
            Coding::Blocks(code) if !self.comparison.counts_frames() => code.information_bits(),
            _ => sent.len(),
        };
        score.add(&sent, &decoded.unwrap_or_default(), block);

        if let (0, Coding::Blocks(code), Some(soft)) = (side, &scheme.coding, soft)
            && self.symbols.symbols.len() < SYMBOLS
        {
            self.symbols.extend(&soft.labelled(code.encode(&sent)));
        }
    }
}

type Sink = Box<dyn FnMut(Equalized) -> ControlFlow<()> + Send>;

/// Lends `scorer` to a flowgraph, as a sink that ends once the last frame has come.
pub(super) fn score_with(scorer: Scorer, run: impl FnOnce(Sink) -> Result<()>) -> Result<Scorer> {
    let shared = Arc::new(Mutex::new(Some(scorer)));
    let lent = shared.clone();
    run(Box::new(move |frame| {
        let mut scorer = lent.lock().unwrap_or_else(PoisonError::into_inner);
        let is_complete = scorer.as_mut().is_none_or(|scorer| {
            scorer.score(frame);
            scorer.is_complete()
        });
        if is_complete { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    }))?;
    let scorer = shared.lock().unwrap_or_else(PoisonError::into_inner).take();
    Ok(scorer.expect("nothing else takes it"))
}
