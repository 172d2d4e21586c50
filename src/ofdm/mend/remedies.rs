//! What can be done to a burst's samples, and what has been done to those of one burst.

use num_complex::Complex32;

use super::filter::Filter;
use crate::base::math::cis;
use crate::ofdm::{LeanNumerology, Lock, Numerology};

/// The samples that are kept from each frame of a version 3 burst for the next, which filters and slips reach back into.
const CARRIED: usize = 1024;

/// The start of a burst whose header has been read. Times count in its samples.
#[derive(Clone, Copy)]
pub(crate) struct Burst<'a> {
    pub numerology: Numerology,
    /// The second's are empty if there is none.
    pub antennas: [&'a [Complex32]; 2],
    pub lock: Lock,
    pub header: &'a [Complex32],
    /// A relay has inverted its preamble.
    pub is_marked: bool,
    /// A version 3 payload's start and symbols.
    pub lean: Option<(usize, LeanNumerology)>,
}

/// What a remedy is for.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Trouble {
    /// The samples from the strongest path to the strongest that the prefix does not cover, and the share of the power in
    /// all such paths.
    Echo { delay: f32, power: f32 },
    /// The power of the image over the signal's.
    Image { power: f32 },
    /// How far off the carrier starts, in cycles a sample.
    Settling { offset: f64 },
    /// Samples that are missing, or if negative, too many.
    Slip { lost: i64 },
}

#[derive(Clone)]
pub(super) enum Cure {
    /// For each antenna.
    Filters([Option<Filter>; 2]),
    /// See [`Lock::sender_skew`].
    SenderSkew(Complex32),
    /// The phase is off by `turns` at the time `start`, and that decays towards a steady `frequency`.
    Settling {
        turns: f64,
        start: f64,
        time_constant: f64,
        frequency: f64,
    },
    Slip {
        at: i64,
        lost: i64,
    },
}

#[derive(Clone)]
pub(crate) struct Remedy {
    pub trouble: Trouble,
    pub(super) cure: Cure,
}

/// A frame's samples with no DC, and the time in its burst of the first.
#[derive(Clone)]
pub(crate) struct Mended {
    pub antennas: [Vec<Complex32>; 2],
    pub start: i64,
    pub lock: Lock,
}

impl Remedy {
    pub fn apply(&self, Mended { antennas, start, lock }: &mut Mended) {
        let heard = antennas.iter_mut().filter(|samples| !samples.is_empty());
        match self.cure {
            Cure::Filters(ref filters) => {
                for (samples, filter) in heard.zip(filters) {
                    filter.iter().for_each(|filter| filter.apply(samples));
                }
            }
            Cure::SenderSkew(skew) => lock.sender_skew = skew,
            Cure::Settling { turns, start: origin, time_constant, frequency } => {
                let decay = (-1.0 / time_constant).exp();
                for samples in heard {
                    let early = ((origin as i64 - *start).max(0) as usize).min(samples.len());
                    let mut left = turns * decay.powf((*start + early as i64) as f64 - origin);
                    for x in &mut samples[early..] {
                        (*x, left) = (*x * cis(-left.fract() as f32), left * decay);
                        if left.abs() < 1e-5 {
                            break;
                        }
                    }
                }
                lock.frequency = frequency;
            }
            Cure::Slip { at, lost } if at <= *start => *start += lost,
            Cure::Slip { at, lost } => {
                for samples in heard {
                    let [first, end] = [0, (-lost).max(0)]
                        .map(|more| ((at - *start + more) as usize).min(samples.len()));
                    samples.splice(
                        first..end,
                        std::iter::repeat_n(Complex32::ZERO, lost.max(0) as usize),
                    );
                }
            }
        }
    }
}

/// Those that one burst has been given, in order.
#[derive(Default)]
pub(crate) struct Remedies {
    /// Tells the burst from others.
    burst: Option<i64>,
    kept: Vec<Remedy>,
    /// The end of the last frame's samples as they came, and its time.
    carried: ([Vec<Complex32>; 2], usize),
}

impl Remedies {
    /// Goes on to a frame of this `burst` that starts at that time, and returns whether the burst has any remedies.
    pub fn follow(&mut self, burst: i64, start: usize) -> bool {
        if self.burst.replace(burst) != Some(burst) || start == 0 {
            self.kept.clear();
            self.carried.0.iter_mut().for_each(Vec::clear);
        }
        !self.kept.is_empty()
    }

    pub fn keep(&mut self, remedy: Remedy) {
        self.kept.push(remedy);
    }

    /// A frame's samples from the time `start` on, with every remedy so far.
    pub fn apply(&self, antennas: [&[Complex32]; 2], start: usize, lock: Lock) -> Mended {
        let (carried, first) = &self.carried;
        let before =
            start.checked_sub(*first).filter(|count| *count <= carried[0].len()).unwrap_or(0);
        let centred = |antenna: usize| {
            let samples = carried[antenna].iter().take(before).chain(antennas[antenna]);
            samples.map(|x| x - [lock.dc, lock.second_dc][antenna]).collect()
        };
        let mut mended = Mended {
            antennas: [0, 1].map(centred),
            start: (start - before) as i64,
            lock: Lock { dc: Complex32::ZERO, second_dc: Complex32::ZERO, ..lock },
        };
        self.kept.iter().for_each(|remedy| remedy.apply(&mut mended));
        mended
    }

    /// Takes the samples of the frame that is done with, as they came.
    pub fn carry(&mut self, antennas: [&[Complex32]; 2], start: usize) {
        if !self.kept.is_empty() && antennas[0].len() >= CARRIED / 4 {
            let skipped = antennas[0].len().saturating_sub(CARRIED);
            self.carried = (
                antennas.map(|own| own.get(skipped..).unwrap_or_default().to_vec()),
                start + skipped,
            );
        }
    }
}
