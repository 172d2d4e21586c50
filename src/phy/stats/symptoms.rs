//! What a receiver keeps besides its counts: symptoms to why frames are lost, and pictures of the signal.

use num_complex::Complex32;

use super::excerpts::Excerpts;
use super::measurements::RecentFrames;
use crate::base::buffers::Refill;
use crate::base::math::to_db;
use crate::model::Modem;
use crate::ofdm::{Neighbour, Quality, Trouble};
use crate::shaping::Efficiency;

/// Level and clipping are judged on every Nth sample, with this N.
const SPARSE: usize = 16;
/// A converter's limit: 127/128 for 8 bits, up to 1.
const RAIL: std::ops::RangeInclusive<f32> = 0.99..=1.0;
/// OFDM at a sound level touches the rail with far fewer than one sample in this number.
const CLIPPED_ONE_IN: usize = 50;
const SYMBOLS_SHOWN: usize = 2048;

/// A payload that did not arrive, with the Es/N0 that it met.
#[derive(Clone, Debug)]
pub(crate) enum Failure {
    /// Of version 1.
    Blocks { modem: Modem, code_rate: f64, snr_db: f64 },
    /// Of version 2, with its channel's capacity in bits a symbol.
    Frame { efficiency: Efficiency, capacity: f64, snr_db: f64 },
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Symptoms {
    /// Pieces of the stream that were clipped.
    pub clipped: u64,
    /// This node's own frames that came back.
    pub echoes: u64,
    /// Bursts with no valid header, though their preamble was above the noise.
    pub unreadable: u64,
    /// Bursts that were too far off in frequency, and the last one's offset in cycles a sample.
    pub strays: u64,
    pub stray_offset: f64,
    /// Frames that ended before their header said.
    pub cut: u64,
    /// Frames whose SNR was far lower as a whole than in their header.
    pub decayed: u64,
    /// Frames of an unknown modem, code or format.
    pub foreign: u64,
    /// Version 2 frames whose header contradicts itself or its modem.
    pub inconsistent: u64,
    /// Frames in two streams that were heard on one antenna.
    pub mixed: u64,
    /// Pieces of the stream that a neighbour was cut out of, and the last such.
    pub crowded: u64,
    pub neighbour: Option<Neighbour>,
    /// Frames in which a trouble was found: those that stayed weak, and those that were mended well. And the last trouble.
    pub troubled: [u64; 2],
    pub trouble: Option<Trouble>,
    /// The last payload that failed.
    pub failed: Option<Failure>,
    /// The power of the strongest piece of the stream, without DC.
    pub loudest_power: f64,
    pub excerpts: Excerpts,
}

impl Symptoms {
    /// In dBFS.
    pub fn loudest_db(&self) -> f64 {
        to_db(self.loudest_power).max(-200.0)
    }
}

impl Failure {
    pub fn snr_db(&self) -> f64 {
        let (Self::Blocks { snr_db, .. } | Self::Frame { snr_db, .. }) = *self;
        snr_db
    }
}

#[derive(Clone, Debug, Default)]
pub(crate) struct View {
    /// The strongest piece since the view was last taken.
    pub samples: Vec<Complex32>,
    /// From the latest frame that was looked at.
    pub symbols: Vec<Complex32>,
    /// Es/N0 against the distance from the carrier, in dB and subcarriers.
    pub subcarriers: Vec<(f64, f64)>,
    pub quality: Option<Quality>,
    /// If the latest burst had two streams: each one's symbols, and its SINR in dB.
    pub streams: Option<[(Vec<Complex32>, f64); 2]>,
}

#[derive(Debug, Default)]
pub(in crate::phy) struct Scope {
    pub recent: RecentFrames,
    pub symptoms: Symptoms,
    view: View,
    /// The power of the view's samples. `None` until somebody takes a view.
    shown_power: Option<f32>,
    wants_frame: bool,
    /// A relay equalises no payloads, so its view shows headers.
    has_payloads: bool,
}

/// A piece's power without DC, and whether it is clipped.
pub(in crate::phy) fn level(piece: &[Complex32]) -> (f32, bool) {
    let mut sum = Complex32::ZERO;
    let mut energy = 0.0;
    let mut railed = 0;
    let mut beyond = 0;
    for x in piece.iter().step_by(SPARSE) {
        let peak = x.re.abs().max(x.im.abs());
        (sum, energy) = (sum + x, energy + x.norm_sqr());
        railed += usize::from(RAIL.contains(&peak));
        beyond += usize::from(peak > *RAIL.end());
    }
    let count = piece.len().div_ceil(SPARSE);
    let power = energy / count as f32 - (sum / count as f32).norm_sqr();
    // A file of floats has no rail, and may pass full scale unharmed.
    (power, beyond == 0 && railed * CLIPPED_ONE_IN > count)
}

impl Scope {
    /// Takes a piece that has been multiplied by `gain`, and returns its power before that.
    pub fn hear(&mut self, piece: &[Complex32], (power, clipped): (f32, bool), gain: f32) -> f64 {
        let true_power = f64::from(power) / f64::from(gain).powi(2);
        self.symptoms.clipped += u64::from(clipped);
        self.symptoms.loudest_power = self.symptoms.loudest_power.max(true_power);
        if let Some(shown) = self.shown_power.as_mut().filter(|shown| power > 2.0 * **shown) {
            self.view.samples.refill(piece.iter().copied());
            *shown = power;
        }
        true_power
    }

    /// Cheap unless a view is waiting for a frame.
    pub fn show(
        &mut self,
        is_payload: bool,
        symbols: &[Complex32],
        subcarriers: impl Iterator<Item = (f64, f64)>,
        quality: Quality,
    ) {
        self.has_payloads |= is_payload;
        if self.wants_frame && is_payload == self.has_payloads {
            self.view.symbols.refill(symbols.iter().copied().take(SYMBOLS_SHOWN));
            self.view.subcarriers.refill(subcarriers);
            self.view.quality = Some(quality);
            self.wants_frame = !is_payload;
        }
    }

    /// Takes a frame of this `stream` among so many. It is cheap until somebody has taken a view.
    pub fn show_stream(
        &mut self,
        (stream, streams): (usize, usize),
        symbols: &[Complex32],
        quality: Quality,
    ) {
        if streams == 2 && self.shown_power.is_some() {
            let (shown, snr_db) = &mut self.view.streams.get_or_insert_default()[stream];
            shown.refill(symbols.iter().copied().take(SYMBOLS_SHOWN / 2));
            *snr_db = quality.snr_db;
        } else if symbols.len() > SYMBOLS_SHOWN {
            // A link's short frames have one stream, whatever its data has.
            self.view.streams = None;
        }
    }

    /// Also asks for a fresh one.
    pub fn take_view(&mut self) -> View {
        (self.shown_power, self.wants_frame) = (Some(0.0), true);
        self.view.clone()
    }
}
