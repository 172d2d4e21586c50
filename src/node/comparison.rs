//! Measures a learned modem against a baseline on one link, over a sweep of transmit power.
//!
//! Consecutive frames alternate between the two modems and walk through the powers, so that a
//! drifting channel treats every point alike. A frame's number gives its power and its payload.

use std::ops::ControlFlow;
use std::sync::{Arc, Mutex, PoisonError};

use serde::Serialize;

use super::graph::Run;
use super::receiver::equalize;
use super::sender::{Turns, send_bursts};
use super::simulated::SimulatedPath;
use crate::base::stop::Stop;
use crate::blocks::{FrameSource, Listener};
use crate::fec::Code;
use crate::model::{Demapping, Modem};
use crate::modem::textbook;
use crate::ofdm::Numerology;
use crate::radio::{RxStream, TxStream};

use crate::base::error::{Error, Result};
use crate::base::math::from_db;
use crate::base::rng::Rng;

use crate::phy::{
    Burst, CHECK_BYTES, Coding, Decoder, Demapper, Efficiency, Equalized, Kind, Monitor, Packet,
    Reception, Scheme, Stage, Transmitter, information_bits,
};

const PAYLOAD: usize = 1450;
/// How long a receiver on a radio waits for more frames, in seconds.
const IDLE: f64 = 3.0;
pub(crate) const TARGET_BLER: f64 = 1e-2;

/// Both ends must be given the same.
#[derive(Clone)]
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
    /// What `scheme` is measured against, with that `modem` or the usual one. In version 1 it has the same
    /// code. In version 2 it has the same efficiency.
    pub fn baseline(scheme: &Scheme, modem: Option<Modem>) -> Result<Scheme> {
        let numerology = scheme.numerology;
        let shaped_for = modem.as_ref().and_then(Modem::shaping).map(|(efficiency, _)| efficiency);
        match (&scheme.coding, modem) {
            (_, Some(modem)) if shaped_for.is_some() => {
                if shaped_for != scheme.efficiency() {
                    let remedy = "a shaped model is a fair baseline only at its own --efficiency";
                    return Err(Error::setting("baseline", modem.name(), remedy));
                }
                Scheme::shaped(modem, numerology)
            }
            (Coding::Frame(efficiency, _), modem) => {
                Self::standard_baseline(*efficiency, modem, numerology)
            }
            (Coding::Blocks(code), modem) => {
                let modem = modem.map_or_else(|| Self::usual_baseline(&scheme.modem), Ok)?;
                Ok(Scheme::new(modem, code.clone(), numerology))
            }
        }
    }

    /// Gray PSK or QAM with as many bits a symbol as `modem`.
    fn usual_baseline(modem: &Modem) -> Result<Modem> {
        let mut known = textbook::NAMES.into_iter().filter_map(Modem::built_in);
        known.find(|baseline| baseline.efficiency() == modem.efficiency()).ok_or_else(|| {
            Error::Usage(format!(
                "no textbook modem has {:.2} bits a symbol; give --baseline",
                modem.efficiency()
            ))
        })
    }

    /// The 5G NR scheme that sends a comparison's frame as one transport block in as many symbols as
    /// version 2 does. Without a `modem` it takes the QAM that needs the least SNR on AWGN.
    fn standard_baseline(
        efficiency: Efficiency,
        modem: Option<Modem>,
        numerology: Numerology,
    ) -> Result<Scheme> {
        let best = match efficiency.bits() {
            ..=1.5 => "qpsk",
            ..=3.25 => "qam16",
            ..=5.25 => "qam64",
            _ => "qam256",
        };
        let modem = modem.map_or_else(|| Modem::open(best), Ok)?;
        let bytes = PAYLOAD + CHECK_BYTES;
        let coded_bits = efficiency.symbols(bytes) / modem.length() * modem.bits();
        let code = Code::nr(8 * bytes, coded_bits).ok_or_else(|| {
        let remedy = format!("no 5G NR code gives it efficiency {efficiency}; give a larger QAM, or a shaped model");
        Error::setting("baseline", modem.name(), remedy)
    })?;
        Ok(Scheme::new(modem, code, numerology))
    }

    /// Whether a block is a whole frame, as it is in version 2, and not one codeword.
    pub fn counts_frames(&self) -> bool {
        self.schemes[0].efficiency().is_some()
    }

    pub fn total_frames(&self) -> u32 {
        2 * self.powers.len() as u32 * self.frames
    }

    /// A frame's modem and power, as indices.
    fn place(&self, number: u32) -> (usize, usize) {
        (number as usize % 2, number as usize / 2 % self.powers.len())
    }

    /// Its sender's number depends on the settings, so frames of another comparison are not counted.
    fn packet(&self, number: u32) -> Packet {
        let hash = self
            .powers
            .iter()
            .fold(self.seed, |hash, power| Rng::stream(hash, power.to_bits()).next_u64());
        let payload = Rng::stream(self.seed, number.into()).bytes(PAYLOAD);
        Packet {
            sender: hash as u8,
            sequence: number,
            kind: Kind::COMPARISON,
            ..Packet::new(payload)
        }
    }

    /// With `batch`, each batch of that many frames leaves room for a relay.
    fn bursts(
        &self,
        back_off_db: f64,
        batch: Option<u32>,
        stop: &Stop,
    ) -> impl Iterator<Item = Burst> + use<> {
        let mut transmitters =
            self.schemes.each_ref().map(|scheme| Transmitter::new(scheme, back_off_db));
        let comparison = self.clone();
        let stop = stop.clone();
        let total = self.total_frames();
        (0..total).map_while(move |number| {
            let (side, step) = comparison.place(number);
            let yields = batch
                .is_some_and(|batch| (number + 1).is_multiple_of(batch) || number + 1 == total);
            let burst = stop.check(
                transmitters[side].process(Packet { yields, ..comparison.packet(number) }),
            )??;
            (!stop.requested()).then(|| burst.scaled(from_db(comparison.powers[step] / 2.0) as f32))
        })
    }

    /// The sending end. `count` is called for each frame.
    pub fn send(
        &self,
        back_off_db: f64,
        turns: Option<Turns>,
        radio: TxStream,
        mut count: impl FnMut() + Send + 'static,
        run: &Run,
    ) -> Result<()> {
        let longest =
            self.schemes[0].burst_samples(PAYLOAD)?.max(self.schemes[1].burst_samples(PAYLOAD)?);
        let batch = turns.map(|turns| (turns.slot / longest).max(1) as u32);
        let bursts = self.bursts(back_off_db, batch, run.stop).inspect(move |_| count());
        send_bursts(bursts, turns.map(|turns| turns.guard), radio, run)?;
        run.stop.outcome()
    }

    /// The receiving end. A failure is left in the run's `Stop`.
    pub fn receive(&self, scorer: &Arc<Mutex<Scorer>>, radio: RxStream, run: &Run) -> Result<()> {
        let idle = if radio.info.is_live() { radio.info.samples_in(IDLE) } else { u64::MAX };
        equalize(radio, self.listener(run.stop).with_idle_timeout(idle), scoring(scorer), run)
    }

    /// Both ends, on a simulated channel.
    pub fn simulate(
        &self,
        scorer: &Arc<Mutex<Scorer>>,
        back_off_db: f64,
        path: SimulatedPath,
        run: &Run,
    ) -> Result<()> {
        let source = FrameSource::new(self.bursts(back_off_db, None, run.stop));
        run.execute(path.between(source, self.listener(run.stop), scoring(scorer))?).map(drop)
    }

    fn listener(&self, stop: &Stop) -> Listener {
        Listener::new(self.schemes[0].numerology, &Monitor::default(), stop)
    }
}

/// Scores each frame, until the last has come.
fn scoring(scorer: &Arc<Mutex<Scorer>>) -> impl FnMut(Equalized) -> ControlFlow<()> + use<> {
    let scorer = scorer.clone();
    move |frame| {
        let mut scorer = scorer.lock().unwrap_or_else(PoisonError::into_inner);
        scorer.score(frame);
        if scorer.is_complete() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    }
}

/// Counts the errors at the receiving end.
pub(crate) struct Scorer {
    comparison: Comparison,
    /// The learned modem's, and the baseline's. The two may have the same points.
    demappers: [Demapper; 2],
    decoder: Decoder,
    seen: Vec<bool>,
    pub rows: Vec<Row>,
    /// Frames of a comparison with other settings.
    pub foreign: u64,
}

impl Scorer {
    /// The baseline gets the decoder of `reception` too, and exact LLRs.
    pub fn new(comparison: &Comparison, reception: &Reception) -> Self {
        let monitor = Monitor::default();
        let demapper = |side: usize, demapping| {
            let modems = vec![comparison.schemes[side].modem.clone()];
            Demapper::new(&Reception { modems, demapping, ..reception.clone() }, &monitor)
        };
        Self {
            comparison: comparison.clone(),
            demappers: [demapper(0, reception.demapping), demapper(1, Demapping::Exact)],
            decoder: Decoder::new(&reception.clone().knowing(&comparison.schemes[1]), &monitor),
            seen: vec![false; comparison.total_frames() as usize],
            rows: comparison
                .powers
                .iter()
                .map(|&power_db| Row { power_db, ..Row::default() })
                .collect(),
            foreign: 0,
        }
    }

    /// The frames that have been scored.
    pub fn frames(&self) -> u32 {
        self.rows.iter().map(|row| row.learned.frames + row.baseline.frames).sum()
    }

    /// Whether the last frame has come.
    fn is_complete(&self) -> bool {
        self.seen.last() == Some(&true)
    }

    /// Counts the frame's blocks, and those of them that are wrong.
    fn score(&mut self, frame: Equalized) {
        let number = frame.header.sequence;
        let (side, step) = self.comparison.place(number);
        let scheme = &self.comparison.schemes[side];
        let sent = information_bits(scheme, self.comparison.packet(number), &frame);
        let (Some(sent), Some(seen)) = (sent, self.seen.get_mut(number as usize)) else {
            return self.foreign += 1;
        };
        if std::mem::replace(seen, true) {
            return;
        }
        let snr_db = frame.quality.snr_db;
        let soft = self.demappers[side].demap(frame);
        let (blocks, errors) = if self.comparison.counts_frames() {
            let packet = soft.and_then(|soft| self.decoder.decode(&soft));
            (1, usize::from(packet.is_none()))
        } else {
            let Some(soft) = soft else { return };
            let Some((code, decoded)) = self.decoder.decode_codewords(&soft, usize::MAX) else {
                return;
            };
            let k = code.information_bits();
            (sent.len() / k, sent.chunks(k).zip(decoded.chunks(k)).filter(|(a, b)| a != b).count())
        };

        let row = &mut self.rows[step];
        let frames = f64::from(row.learned.frames + row.baseline.frames);
        row.snr_db = Some((row.snr_db.unwrap_or(0.0) * frames + snr_db) / (frames + 1.0));
        let score = if side == 0 { &mut row.learned } else { &mut row.baseline };
        score.frames += 1;
        score.blocks += blocks as u64;
        score.block_errors += errors as u64;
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
