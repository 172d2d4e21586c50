//! A user's own samples in frames that a relay forwards, and their alignment at the far end.
//!
//! A frame's payload is a marker, a piece of the samples with some of their neighbours, and the marker again. The
//! two markers give the delay and the phase at both ends of the piece, and so the offsets of clock and carrier. What
//! the channel and the radios do within that stays in the samples.

use std::f64::consts::TAU;
use std::ops::Range;

use num_complex::{Complex32, Complex64};

use super::cargo::{Cargo, Carried};
use crate::base::error::{Error, Result, within};
use crate::base::fft;
use crate::base::math::{from_db, mean_power, rotate};
use crate::channel::resample::{CENTRE, interpolate};
use crate::ofdm::Numerology;
use crate::phy::{Burst, Captured, Framer, Probe, Purpose, Stage};

const MAX_SAMPLES: usize = 1 << 27;
/// The samples in a piece, and the neighbours on each side, by which its echoes are those of the whole array.
const PIECE: usize = 8192;
const CONTEXT: usize = 64;
/// A marker is a chirp of this period, twice over, with a cyclic guard at each end.
const PERIOD: usize = 512;
const GUARD: usize = 64;
const MARKER: usize = 2 * PERIOD + 2 * GUARD;
/// The chirp's highest bin: 0.4 of the sample rate.
const EDGE: i32 = 205;
/// How far from the receiver's own timing a delay is looked for, in samples.
const REACH: f64 = 24.0;

/// The chirp's value on each bin that it has.
fn chirp() -> impl Iterator<Item = (i32, Complex64)> {
    (-EDGE..=EDGE).map(|k| (k, Complex64::cis(TAU * f64::from(k * k) / f64::from(4 * EDGE + 2))))
}

fn bin(k: i32) -> usize {
    k.rem_euclid(PERIOD as i32) as usize
}

/// The channel on each of the chirp's bins.
#[derive(Clone)]
struct Response(Vec<Complex64>);

impl Response {
    /// From the two periods of a marker. Their mean power is that of the marker as it was heard.
    fn of(periods: &[Complex32]) -> Self {
        let mut sum =
            Vec::from_iter(periods.iter().zip(&periods[PERIOD..]).map(|(a, b)| (a + b) / 2.0));
        fft::forward(PERIOD).process(&mut sum);
        let scale = f64::from(2 * EDGE + 1).sqrt() / PERIOD as f64;
        let wide = |x: Complex32| Complex64::new(x.re.into(), x.im.into());
        Self(chirp().map(|(k, sent)| wide(sum[bin(k)]) * sent.conj() * scale).collect())
    }

    /// As it would be without a `delay` in samples and a `phase` in radians.
    fn without(&self, delay: f64, phase: f64) -> Self {
        let turn = |k: i32| Complex64::cis(TAU * f64::from(k) * delay / PERIOD as f64 - phase);
        Self(self.0.iter().zip(-EDGE..).map(|(h, k)| h * turn(k)).collect())
    }

    /// The delay and the phase by which it best matches a `reference`, or without one a single path.
    fn against(&self, reference: Option<&Self>) -> (f64, f64) {
        let products = match reference {
            Some(other) => Self(self.0.iter().zip(&other.0).map(|(a, b)| a * b.conj()).collect()),
            None => self.clone(),
        };
        let sum = |delay: f64| {
            let step = Complex64::cis(TAU * delay / PERIOD as f64);
            products.0.iter().rev().fold(Complex64::ZERO, |sum, z| sum * step + z)
                * step.powi(-EDGE)
        };
        let (mut best, mut step, mut steps) = (0.0, 0.5, (2.0 * REACH) as i32);
        while step > 1e-3 {
            let tries = (-steps..=steps).map(|i| best + f64::from(i) * step);
            let scored = tries.map(|delay| (sum(delay).norm_sqr(), delay));
            best = scored.max_by(|a, b| a.0.total_cmp(&b.0)).map_or(best, |(_, delay)| delay);
            (step, steps) = (step / 4.0, 3);
        }
        (best, sum(best).arg())
    }
}

/// What has come by one way: directly, or through a relay.
struct Copy {
    /// The first frame's channel, with its strongest path at no delay and no phase. All are aligned to that.
    reference: Response,
    carried: Carried,
}

pub(super) struct SampleFrames<'a> {
    samples: &'a [Complex32],
    marker: Vec<Complex32>,
    numerology: Numerology,
    /// The link's number, and that of this call's first frame.
    run: u16,
    first: u32,
    copies: [Option<Copy>; 2],
}

impl<'a> SampleFrames<'a> {
    /// The markers' power is `back_off_db` below full scale.
    pub fn new(
        samples: &'a [Complex32],
        (numerology, back_off_db): (Numerology, f64),
        (run, first): (u16, u32),
    ) -> Result<Self> {
        within("the number of samples", samples.len(), 0, MAX_SAMPLES)?;
        if let Some(place) = samples.iter().position(|x| !x.is_finite() || x.norm_sqr() > 1.0001) {
            let remedy = "give finite numbers within full scale, which is a magnitude of 1";
            return Err(Error::setting(&format!("sample {place}"), samples[place], remedy));
        }
        let amplitude = (from_db(-back_off_db) / f64::from(2 * EDGE + 1)).sqrt();
        let mut period = vec![Complex32::ZERO; PERIOD];
        for (k, value) in chirp().map(|(k, value)| (k, value * amplitude)) {
            period[bin(k)] = Complex32::new(value.re as f32, value.im as f32);
        }
        fft::inverse(PERIOD).process(&mut period);
        let marker = period.into_iter().cycle().skip(PERIOD - GUARD).take(MARKER).collect();
        Ok(Self { samples, marker, numerology, run, first, copies: [None, None] })
    }

    fn span(&self, index: usize) -> Range<usize> {
        index * PIECE..((index + 1) * PIECE).min(self.samples.len())
    }

    /// Writes a frame's piece into its copy, unless the frame was cut short.
    fn align(&mut self, index: usize, frame: &Captured) -> Option<()> {
        let (span, header) = (self.span(index), &frame.header);
        let lead =
            header.burst_samples(self.numerology) - header.symbols * self.numerology.symbol();
        let start = usize::try_from(frame.start(self.numerology) - frame.position).ok()? + lead;
        // From the first marker's periods to the second's.
        let distance = MARKER + span.len() + 2 * CONTEXT;
        let heard = frame.samples.get(start + GUARD..)?.get(..distance + 2 * PERIOD)?;
        let mut samples = vec![Complex32::ZERO; heard.len()];
        rotate(heard, frame.lock.dc, (0.0, -frame.lock.frequency), &mut samples);
        let pairs = |samples: &[Complex32]| {
            let places = (0..PERIOD).chain(distance..distance + PERIOD);
            Vec::from_iter(places.map(|at| (samples[at], samples[at + PERIOD])))
        };
        let turn: Complex32 = pairs(&samples).iter().map(|(a, b)| b * a.conj()).sum();
        let frequency = frame.lock.frequency + f64::from(turn.arg()) / TAU / PERIOD as f64;
        rotate(heard, frame.lock.dc, (0.0, -frequency), &mut samples);
        let noise = mean_power(&Vec::from_iter(pairs(&samples).iter().map(|(a, b)| a - b))) / 2.0;

        let [early, late] = [0, distance].map(|at| Response::of(&samples[at..][..2 * PERIOD]));
        let copy = self.copies[usize::from(frame.is_relayed)].get_or_insert_with(|| {
            let (delay, phase) = early.against(None);
            Copy {
                reference: early.without(delay, phase),
                carried: Carried::all_lost(self.samples.len()),
            }
        });
        let (delay, phase) = early.against(Some(&copy.reference));
        let (drift, turn) = late.against(Some(&early));
        let power = early.0.iter().chain(&late.0).map(Complex64::norm_sqr).sum::<f64>()
            / (2 * early.0.len()) as f64;
        let in_band = 0.5 * noise * early.0.len() as f64 / PERIOD as f64;
        let gain = (power - in_band).max(0.1 * power) / mean_power(&self.marker[..PERIOD]);

        // A marker's delay and phase are those at its middle.
        let first = MARKER - GUARD + CONTEXT;
        let share = |n: usize| (first + n - PERIOD) as f64 / distance as f64;
        let places =
            (0..span.len()).map(|n| (first + n - CENTRE) as f64 + delay + drift * share(n));
        let mut piece = Vec::with_capacity(span.len());
        interpolate(&samples, places, &mut piece);
        (piece.len() == span.len() && gain.is_normal()).then_some(())?;
        let Carried { symbols, noise: variances, lost } = &mut copy.carried;
        let turns = (-(phase + turn * share(0)) / TAU, -turn / TAU / distance as f64);
        rotate(&piece, Complex32::ZERO, turns, &mut symbols[span.clone()]);
        symbols[span.clone()].iter_mut().for_each(|x| *x /= gain.sqrt() as f32);
        variances[span.clone()].fill((noise / gain) as f32);
        lost[span].fill(false);
        Some(())
    }
}

impl Cargo for SampleFrames<'_> {
    type Frame = Captured;

    fn count(&self) -> usize {
        self.samples.len().div_ceil(PIECE)
    }

    fn first_number(&self) -> u32 {
        self.first
    }

    fn frame_samples(&self) -> usize {
        self.numerology.burst(24) + PIECE + 2 * (MARKER + CONTEXT)
    }

    fn burst(&self, indices: Range<usize>, framer: &mut Framer) -> Result<Burst> {
        let mut all = Vec::new();
        for index in indices.clone() {
            let span = self.span(index);
            let sample = |at: usize| at.checked_sub(CONTEXT).and_then(|at| self.samples.get(at));
            let piece = (span.start..span.end + 2 * CONTEXT)
                .map(|at| sample(at).unwrap_or(&Complex32::ZERO));
            let payload =
                Vec::from_iter(self.marker.iter().chain(piece).chain(&self.marker).copied());
            let probe =
                Probe::new(self.run, 0, self.first.wrapping_add(index as u32), Purpose::Train, 0.0);
            let (frame, room) =
                probe.room_for(payload.len(), index + 1 == indices.end, self.numerology);
            all.extend(framer.process(frame)?.into_iter().flat_map(|burst| burst.samples));
            let start = all.len() - room;
            all[start..][..payload.len()].copy_from_slice(&payload);
        }
        Ok(Burst { samples: all, frames: 1, yields: true, ..Burst::default() })
    }

    fn take(&mut self, index: usize, frame: Captured) {
        self.align(index, &frame);
        frame.recycle();
    }

    /// Two copies have two channels, so they cannot be added. The stronger one counts.
    fn into_carried(self) -> Carried {
        let worth = |own: &Carried| own.noise.iter().map(|n0| f64::from(n0.recip())).sum::<f64>();
        let copies = self.copies.into_iter().flatten().map(|copy| copy.carried);
        let best = copies.max_by(|a, b| worth(a).total_cmp(&worth(b)));
        best.unwrap_or_else(|| Carried::all_lost(self.samples.len()))
    }
}
