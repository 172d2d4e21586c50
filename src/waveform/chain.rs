//! Oversampling, peak reduction and predistortion, one behind the other.

use std::sync::Arc;

use num_complex::Complex32;

use super::peaks::{self, PeakCanceller};
use super::predistorter::{Planes, Predistorter};
use crate::base::fir::Interpolator;
use crate::base::math::{from_db, to_db};
use crate::base::simd::{self, Level};

/// The back-off of the frames that a [`Waveform`] is for, in dB. Weaker ones leave that much weaker.
pub(crate) const FRAME_BACK_OFF_DB: f64 = 12.0;
/// With this back-off or more, under 1 peak in 2,800 is limited, 48 dB below the signal. Those are not counted.
pub(crate) const CLIPPING_BACK_OFF_DB: f64 = 9.0;
pub(crate) const MOST_OVERSAMPLING: usize = 8;
/// A peak limit this far over the mean power, in dB, leaves the peaks far enough apart.
const REPEATABLE_DB: f64 = 4.8;
/// The converter's limit. It lies just under 1, which some drivers wrap round.
const FULL_SCALE: f32 = 0.999;
/// The frame's samples that go through all stages at once, and so stay in the cache.
const PIECE: usize = 512;

/// The settings of the stages. Within them, magnitude 1 is the most that the amplifier is asked to give.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Waveform {
    /// The converter's samples for each of the frame's.
    pub factor: usize,
    /// The drive: how far the mean power lies below that most, before peaks are reduced.
    pub headroom_db: f64,
    /// Peaks are cancelled down to this far above that most. What is left above it is clipped.
    pub peak_limit_db: Option<f64>,
    pub predistorter: Predistorter,
    /// The greatest magnitude that leaves, where full scale is 1.
    pub ceiling: f32,
}

impl Waveform {
    /// It only oversamples, and sets the level.
    pub fn plain(factor: usize, back_off_db: f64) -> Self {
        let predistorter = Predistorter::linear(1.0);
        Self { factor, headroom_db: back_off_db, peak_limit_db: None, predistorter, ceiling: 1.0 }
    }

    /// How far a frame's mean power leaves below full scale, in dB. Where many peaks are reduced, it is a little further.
    pub fn back_off_db(&self) -> f64 {
        const QUANTILES: u16 = 200;
        let most = self.peak_limit_db.map_or(1.0, |db| from_db(db.min(0.0)));
        // The power of OFDM has an exponential distribution.
        let power = |i: u16| {
            let power = (-from_db(-self.headroom_db)
                * ((f64::from(i) + 0.5) / f64::from(QUANTILES)).ln())
            .min(most);
            power * f64::from(self.predistorter.gain_at(power.sqrt() as f32).norm_sqr())
        };
        -to_db((0..QUANTILES).map(power).sum::<f64>() / f64::from(QUANTILES))
    }

    /// With the drive turned down, if it must be, to a [back-off](Self::back_off_db) of `least_db`.
    pub fn backed_off(mut self, least_db: f64) -> Self {
        (0..30).for_each(|_| self.headroom_db += (least_db + 0.01 - self.back_off_db()).max(0.0));
        self
    }

    /// How much weaker frames must be for their payload to leave the same whatever came before it, in dB. Where
    /// peaks are very many, the way that each is cancelled changes the next.
    pub fn unrepeatable_db(&self) -> f64 {
        self.peak_limit_db.map_or(0.0, |db| (REPEATABLE_DB - db - self.headroom_db).max(0.0))
    }

    /// How many of these `samples` from a [`Chain`] too little back-off has clipped. A predistorter clips on purpose.
    pub fn clipped(&self, samples: &[Complex32]) -> u64 {
        let is_limited = self.peak_limit_db.is_some_and(|db| db <= 0.0)
            || self.predistorter.curve != [Complex32::ONE];
        if self.headroom_db >= CLIPPING_BACK_OFF_DB || is_limited {
            return 0;
        }
        samples.iter().filter(|x| x.norm_sqr() > FULL_SCALE.powi(3)).count() as u64
    }

    /// One burst, as a [`Chain`] gives it.
    pub fn apply(&self, samples: &[Complex32]) -> Vec<Complex32> {
        let (mut chain, mut output) = (Chain::new(Arc::new(self.clone())), Vec::new());
        chain.push(samples, &mut output);
        chain.flush(&mut output);
        output
    }
}

/// Runs a [`Waveform`] on a stream. Its output does not depend on how the input is cut into pieces.
#[derive(Clone, Debug)]
pub(crate) struct Chain {
    waveform: Arc<Waveform>,
    pub(super) level: Level,
    interpolator: Interpolator,
    canceller: PeakCanceller,
    /// What the canceller has finished, behind the predistorter's margin.
    reduced: Vec<Complex32>,
    planes: Planes,
    /// The samples of the present burst that have not left yet, its tail included.
    owed: usize,
}

impl Chain {
    /// The filters draw a burst out by this many of the frame's samples at each end.
    pub const TAIL: usize = Interpolator::DELAY + peaks::REACH + 1;

    pub fn new(waveform: Arc<Waveform>) -> Self {
        Self {
            level: simd::level(),
            interpolator: Interpolator::new(waveform.factor),
            canceller: PeakCanceller::new(waveform.factor),
            reduced: Vec::new(),
            planes: Planes::default(),
            owed: 0,
            waveform,
        }
    }

    pub fn waveform(&self) -> &Arc<Waveform> {
        &self.waveform
    }

    /// Goes on with another `waveform` of the same factor. That ends the burst, whose rest it appends to `output`.
    pub fn change(&mut self, waveform: &Arc<Waveform>, output: &mut Vec<Complex32>) {
        if !Arc::ptr_eq(waveform, &self.waveform) {
            self.flush(output);
            self.waveform = waveform.clone();
        }
    }

    /// The most samples that so many more of the frame's can give.
    pub fn room_for(&self, samples: usize) -> usize {
        self.owed + (samples + 4 * Self::TAIL + PIECE) * self.waveform.factor
    }

    /// Appends to `output` what the next `samples` of a burst complete.
    pub fn push(&mut self, samples: &[Complex32], output: &mut Vec<Complex32>) {
        let (factor, before) = (self.waveform.factor, output.len());
        if self.owed == 0 && !samples.is_empty() {
            self.canceller.begin();
            self.reduced.clear();
            self.reduced.resize(2 * factor, Complex32::ZERO);
            self.owed = 2 * Self::TAIL * factor;
        }
        samples.chunks(PIECE).for_each(|piece| self.run(piece, output));
        self.owed = self.owed + samples.len() * factor - (output.len() - before);
    }

    /// Ends the burst, and appends its rest to `output`.
    pub fn flush(&mut self, output: &mut Vec<Complex32>) {
        let end = output.len() + std::mem::take(&mut self.owed);
        while output.len() < end {
            self.run(&[Complex32::ZERO; 2 * Self::TAIL], output);
        }
        output.truncate(end);
    }

    fn run(&mut self, piece: &[Complex32], output: &mut Vec<Complex32>) {
        let Self { waveform, level, interpolator, canceller, reduced, planes, .. } = self;
        let amplitude = |db: f64| from_db(db / 2.0) as f32;
        let gain = amplitude(FRAME_BACK_OFF_DB - waveform.headroom_db);
        interpolator.process(*level, piece, gain, &mut canceller.samples);
        canceller.process(*level, waveform.peak_limit_db.map(amplitude), reduced);
        let ceiling = waveform.ceiling.min(FULL_SCALE);
        waveform.predistorter.process(*level, (reduced, waveform.factor), ceiling, planes, output);
        reduced.drain(..reduced.len() - 2 * waveform.factor);
    }
}
