//! Measures a learned modem against a baseline on one link, over a sweep of transmit power.
//!
//! Consecutive frames alternate between the two modems and walk through the powers, so that a
//! drifting channel treats every point alike. A frame's number gives its power and its payload.

use serde::Serialize;

use crate::base::error::Result;
use crate::base::math::from_db;
use crate::base::rng::Rng;
use crate::fec::{self, Algorithm};
use crate::phy::{Burst, Equalized, Kind, Packet, Scheme, Stage, Transmitter, information_bits};

const PAYLOAD: usize = 1450;
pub(crate) const TARGET_BLER: f64 = 1e-2;

/// Both ends must be given the same.
pub(crate) struct Comparison {
    /// The learned modem's, and the baseline's.
    pub schemes: [Scheme; 2],
    /// In dB; none above 0.
    pub powers: Vec<f64>,
    /// For each modem at each power.
    pub frames: u32,
    pub seed: u64,
}

#[derive(Clone, Copy, Debug, Default, Serialize)]
pub(crate) struct Score {
    pub frames: u32,
    pub blocks: u64,
    pub block_errors: u64,
    pub bler: Option<f64>,
}

#[derive(Clone, Copy, Debug, Default, Serialize)]
pub(crate) struct Row {
    pub power_db: f64,
    /// As the receiver measured it.
    pub snr_db: Option<f64>,
    pub learned: Score,
    pub baseline: Score,
}

impl Comparison {
    pub fn total_frames(&self) -> u32 {
        2 * self.powers.len() as u32 * self.frames
    }

    /// A frame's modem and power, as indices.
    fn place(&self, number: u32) -> (usize, usize) {
        (number as usize % 2, number as usize / 2 % self.powers.len())
    }

    /// Its sender's number depends on the plan, so frames of another plan are not counted.
    fn packet(&self, number: u32) -> Packet {
        let plan = self
            .powers
            .iter()
            .fold(self.seed, |hash, power| Rng::stream(hash, power.to_bits()).next_u64());
        let payload = Rng::stream(self.seed, number.into()).bytes(PAYLOAD);
        Packet {
            sender: plan as u8,
            sequence: number,
            kind: Kind::COMPARISON,
            ..Packet::new(payload)
        }
    }

    /// With `train`, the last of so many frames leaves room for a relay.
    pub fn bursts(
        &self,
        back_off_db: f64,
        train: Option<u32>,
    ) -> impl Iterator<Item = Result<Burst>> {
        let mut transmitters =
            self.schemes.each_ref().map(|scheme| Transmitter::new(scheme, back_off_db));
        (0..self.total_frames()).filter_map(move |number| {
            let (side, step) = self.place(number);
            let yields = train.is_some_and(|train| {
                (number + 1).is_multiple_of(train) || number + 1 == self.total_frames()
            });
            let burst =
                transmitters[side].process(Packet { yields, ..self.packet(number) }).transpose()?;
            Some(burst.map(|burst| burst.scaled(from_db(self.powers[step] / 2.0) as f32)))
        })
    }

    pub fn burst_samples(&self) -> Result<usize> {
        Ok(self.schemes[0].burst_samples(PAYLOAD)?.max(self.schemes[1].burst_samples(PAYLOAD)?))
    }
}

/// The receiving end.
pub(crate) struct Scorer<'a> {
    plan: &'a Comparison,
    decoder: fec::Decoder,
    iterative: bool,
    seen: Vec<bool>,
    pub rows: Vec<Row>,
    /// Frames of a comparison with other settings.
    pub foreign: u64,
}

impl<'a> Scorer<'a> {
    pub fn new(
        plan: &'a Comparison,
        algorithm: Algorithm,
        iterations: usize,
        iterative: bool,
    ) -> Self {
        let rows = plan.powers.iter().map(|&power_db| Row { power_db, ..Row::default() }).collect();
        let decoder = fec::Decoder::new(&plan.schemes[0].code, algorithm, iterations);
        Self {
            plan,
            decoder,
            iterative,
            seen: vec![false; plan.total_frames() as usize],
            rows,
            foreign: 0,
        }
    }

    /// Whether the last frame has come.
    pub fn is_complete(&self) -> bool {
        self.seen.last() == Some(&true)
    }

    /// Counts each codeword's errors against what was sent.
    pub fn score(&mut self, frame: &Equalized) {
        let number = frame.header.sequence;
        let (side, step) = self.plan.place(number);
        let scheme = &self.plan.schemes[side];
        let sent = information_bits(scheme, self.plan.packet(number), frame);
        let (Some(sent), Some(seen)) = (sent, self.seen.get_mut(number as usize)) else {
            return self.foreign += 1;
        };
        if std::mem::replace(seen, true) {
            return;
        }
        let mut decoded = Vec::new();
        let frame = frame.clone().by_codeword(scheme.modem.length());
        let k = scheme.code.information_bits();
        let llrs = scheme.modem.demap(&frame.symbols, &frame.noise);
        let n = scheme.code.coded_bits();
        let mut redemap = |word: usize, priors: &[f32]| {
            Some(scheme.modem.redemap(&frame.symbols, &frame.noise, word * n, priors))
        };
        self.decoder.decode_with(
            &llrs[..sent.len() / k * n],
            &mut decoded,
            self.iterative.then_some(&mut redemap),
        );

        let row = &mut self.rows[step];
        let frames = f64::from(row.learned.frames + row.baseline.frames);
        row.snr_db =
            Some((row.snr_db.unwrap_or(0.0) * frames + frame.quality.snr_db) / (frames + 1.0));
        let score = if side == 0 { &mut row.learned } else { &mut row.baseline };
        score.frames += 1;
        score.blocks += (sent.len() / k) as u64;
        score.block_errors +=
            sent.chunks(k).zip(decoded.chunks(k)).filter(|(a, b)| a != b).count() as u64;
        score.bler = Some(score.block_errors as f64 / score.blocks as f64);
    }

    /// The power at which each modem last falls through [`TARGET_BLER`], between two points of the sweep.
    pub fn thresholds(&self) -> [Option<f64>; 2] {
        let mut rows = self.rows.clone();
        rows.sort_by(|a, b| a.power_db.total_cmp(&b.power_db));
        [|row: &Row| row.learned, |row: &Row| row.baseline].map(|side| {
            // Half an error stands in for none.
            let level = |row: &Row| {
                Some(side(row)).filter(|s| s.blocks > 0).map(|s| {
                    ((s.block_errors as f64).max(0.5) / s.blocks as f64 / TARGET_BLER).ln()
                })
            };
            rows.windows(2).rev().find_map(|pair| {
                let (above, below) = (level(&pair[0])?, level(&pair[1])?);
                (above >= 0.0 && below < 0.0).then(|| {
                    pair[0].power_db
                        + (pair[1].power_db - pair[0].power_db) * above / (above - below)
                })
            })
        })
    }
}
