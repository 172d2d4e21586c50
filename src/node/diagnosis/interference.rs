//! Names a neighbour in the band, with its frequency and width.

use std::f32::consts::PI;
use std::sync::Arc;

use num_complex::Complex32;

use super::evidence::{Cause, Diagnosis, found};
use crate::base::fft;
use crate::base::math::{cis, to_db};
use crate::base::units::si;
use crate::ofdm::{Neighbour, Numerology};
use crate::phy::FailedFrame;

/// A neighbour lifts the noise by this factor over its median. The mean of three frames does not scatter so far.
const STANDS_OUT: f32 = 8.0;
const LEAST_FRAMES: usize = 3;
/// Spurs are sought in windows of this many samples, each against this many bins on either side.
const WINDOW: usize = 1024;
const AROUND: usize = 12;
const LEAST_SPURS: usize = 4;
/// The longest cyclic prefix lifts the spectrum by less than this factor at each subcarrier.
const RIPPLE: f32 = 1.35;

#[derive(Clone, Copy)]
pub(super) enum Beside {
    Nothing,
    Frames,
    /// They seem to have too little SNR as well.
    WeakFrames,
}

/// What differs between the two training symbols of frames that have failed. They were sent alike, so that is noise and
/// interference, and no distortion of the signal.
pub(super) struct Background {
    /// Es/N0 in dB on the subcarriers that no neighbour holds.
    pub snr_db: f64,
    pub neighbour: Option<Neighbour>,
}

impl Background {
    pub fn of(frames: &[Arc<FailedFrame>], numerology: Numerology) -> Option<Self> {
        let size = numerology.fft;
        let forward = fft::forward(size);
        let mut powers = [vec![0.0; size], vec![0.0; size]];
        for FailedFrame { samples, training, frequency } in frames.iter().map(Arc::as_ref) {
            let (first, second) = samples.get(*training..training + 2 * size)?.split_at(size);
            let mean = samples.iter().sum::<Complex32>() / samples.len() as f32;
            let turn = cis(-(frequency * size as f64).fract() as f32);
            for (powers, sign) in powers.iter_mut().zip([1.0, -1.0]) {
                let hann = |n: usize| (PI * n as f32 / size as f32).sin().powi(2);
                let joined =
                    |n: usize| (first[n] - mean + (second[n] - mean) * turn * sign) * hann(n);
                let mut bins = Vec::from_iter((0..size).map(joined));
                forward.process(&mut bins);
                powers.iter_mut().zip(bins).for_each(|(power, bin)| *power += bin.norm_sqr());
            }
        }
        let [sum, difference] = powers
            .clone()
            .map(|mut powers| *powers.select_nth_unstable_by(size / 2, f32::total_cmp).1);
        // What is left of DC differs between the symbols too.
        [size - 1, 0, 1].into_iter().for_each(|bin| powers[1][bin] = difference);
        let excess = Vec::from_iter(powers[1].iter().map(|power| power - 2.0 * difference));
        let stands_out = frames.len() >= LEAST_FRAMES
            && powers[1].iter().any(|own| *own > STANDS_OUT * difference);
        // The median of the signal's tapered bins lies 2 dB under their mean.
        let snr_db = to_db(f64::from((sum / difference - 1.0).max(1e-3) / 2.0)) + 2.0;
        (difference > 0.0)
            .then(|| Self { snr_db, neighbour: Neighbour::of(&excess).filter(|_| stands_out) })
    }
}

/// The strongest spur of a comb that stands out of the payloads of these `frames`.
pub(super) fn comb(frames: &[Arc<FailedFrame>], numerology: Numerology) -> Option<Neighbour> {
    let (forward, mut powers, mut count) = (fft::forward(WINDOW), [0.0; WINDOW], 0.0f32);
    let payloads =
        frames.iter().filter_map(|own| own.samples.get(own.training + 2 * numerology.fft..));
    for window in payloads.flat_map(|payload| payload.chunks_exact(WINDOW)) {
        let mut bins = window.to_vec();
        forward.process(&mut bins);
        powers.iter_mut().zip(bins).for_each(|(power, bin)| *power += bin.norm_sqr());
        count += 1.0;
    }
    // Noise alone passes this in fewer than 1 bin of 3,000.
    let least = RIPPLE * (1.0 + 3.5 / count.sqrt() + 4.0 / count);
    let is_spur = |around: &&[f32]| {
        let [below, above] =
            [&around[..AROUND - 1], &around[AROUND + 2..]].map(|side| side.iter().sum::<f32>());
        around[AROUND] > least * below.max(above) / (AROUND - 1) as f32
            && around.iter().all(|own| *own <= around[AROUND])
    };
    let spurs =
        Vec::from_iter(powers.windows(2 * AROUND + 1).zip(AROUND..).filter(|own| is_spur(&own.0)));
    let (_, bin) = spurs
        .iter()
        .max_by(|a, b| a.0[AROUND].total_cmp(&b.0[AROUND]))
        .filter(|_| spurs.len() >= LEAST_SPURS)?;
    let centre = *bin as f64 / WINDOW as f64;
    Some(Neighbour { centre: centre - centre.round(), width: 0.0, is_alone: false })
}

/// Whether a `neighbour` lies on any subcarrier.
pub(super) fn is_in_band(neighbour: Neighbour, numerology: Numerology) -> bool {
    2.0 * neighbour.centre.abs() - neighbour.width < numerology.processing_gain().recip()
}

/// For samples at that `rate` in Hz, with what is heard `beside` the neighbour.
pub(super) fn diagnose(neighbour: Neighbour, rate: f64, beside: Beside) -> Option<Diagnosis> {
    let hz = |cycles: f64| si((cycles * rate / 1e4).round() * 1e4, "Hz");
    let place =
        format!("{} from the centre and about {} wide", hz(neighbour.centre), hz(neighbour.width));
    let seen = match neighbour.is_alone {
        _ if neighbour.width == 0.0 => format!(
            "A comb of spurs interferes. The strongest is {} from the centre",
            hz(neighbour.centre)
        ),
        true => format!("Another signal interferes, {place}"),
        false => format!("Other signals interfere, or one that hops. The strongest is {place}"),
    };
    let rest = match beside {
        Beside::Frames => {
            "Frames are lost beside it; move --freq away from it, or send fewer bits a symbol."
        }
        Beside::WeakFrames => {
            "Frames are lost beside it, and their SNR may be too low even without it; move --freq away from it, or send fewer bits a symbol."
        }
        Beside::Nothing => {
            "No header was found beside it; check that the sender runs with the same --freq and --rate, or move both ends away from it."
        }
    };
    found(Cause::Interference, format!("{seen}. {rest}"))
}
