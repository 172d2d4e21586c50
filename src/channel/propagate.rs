//! Takes a stream of samples through a channel's paths.

use num_complex::Complex32;

use super::Fading;
use super::paths::Way;
use crate::base::rng::Rng;
use crate::base::simd::{self, vectorized};

/// The number of zero samples in a row that ends a burst.
const SILENCE: usize = 16;
/// Moving taps follow straight lines between exact values. No ray turns by more than this many cycles
/// along one, which keeps the error under −75 dB.
const TURNS_A_STEP: f64 = 0.005;
const LONGEST_STEP: f64 = 256.0;

#[derive(Clone, Debug)]
pub(super) struct Propagation {
    way: Way,
    redraws: bool,
    /// The samples along one straight line, if the taps move.
    step: Option<u64>,
    /// The taps at the start and the end of the present line, or twice the same.
    taps: [Vec<Complex32>; 2],
    /// The latest inputs, as far back as the longest delay.
    history: Vec<Complex32>,
    time: u64,
    zeros_seen: usize,
    streams: [Rng; 4],
}

impl Propagation {
    pub fn new(way: Way, fading: Fading, streams: [Rng; 4]) -> Self {
        let (paths, doppler) = (&way.paths, way.paths.doppler());
        let mut this = Self {
            redraws: fading != Fading::None,
            step: (doppler > 0.0).then(|| (TURNS_A_STEP / doppler).min(LONGEST_STEP) as u64),
            taps: Default::default(),
            history: vec![Complex32::ZERO; paths.delays.iter().copied().fold(0, usize::max)],
            time: 0,
            zeros_seen: 0,
            streams,
            way,
        };
        this.draw();
        this
    }

    /// The sender is silent where all its `antennas` are, of which the second may be empty.
    pub fn process(&mut self, samples: &mut [Complex32], antennas: [&[Complex32]; 2]) {
        let mut from = 0;
        if self.redraws {
            for n in 0..samples.len() {
                let silent =
                    antennas.iter().all(|own| own.get(n).is_none_or(|x| *x == Complex32::ZERO));
                if !silent && self.zeros_seen >= SILENCE {
                    self.advance(&mut samples[from..n]);
                    self.draw();
                    from = n;
                }
                self.zeros_seen = if silent { self.zeros_seen + 1 } else { 0 };
            }
        }
        self.advance(&mut samples[from..]);
    }

    fn draw(&mut self) {
        self.way.draw(self.time, &mut self.streams);
        let (start, step) = self.step.map_or((0, 0), |step| (self.time / step * step, step));
        self.taps = [start, start + step].map(|time| self.way.paths.taps(time));
    }

    fn advance(&mut self, mut samples: &mut [Complex32]) {
        let Some(step) = self.step else { return self.convolve(samples, None) };
        while !samples.is_empty() {
            let done = self.time % step;
            let (piece, rest) = samples.split_at_mut(samples.len().min((step - done) as usize));
            self.convolve(piece, Some((done as i32, (step as f32).recip())));
            self.time += piece.len() as u64;
            if self.time.is_multiple_of(step) {
                self.taps.swap(0, 1);
                self.taps[1] = self.way.paths.taps(self.time + step);
            }
            samples = rest;
        }
    }

    /// For moving taps, `along` is the samples done of the present line, and one sample's share of it.
    fn convolve(&mut self, samples: &mut [Complex32], along: Option<(i32, f32)>) {
        let longest = self.history.len();
        self.history.extend_from_slice(samples);
        samples.fill(Complex32::ZERO);
        let [first, last] = &self.taps;
        vectorized!(simd::level(), {
            for ((tap, last), delay) in first.iter().zip(last).zip(&self.way.paths.delays) {
                let pairs = samples.iter_mut().zip(&self.history[longest - delay..]);
                match along {
                    None => pairs.for_each(|(y, x)| *y += tap * x),
                    Some((done, share)) => {
                        let slope = (last - tap) * share;
                        for (n, (y, x)) in pairs.enumerate() {
                            *y += (tap + slope * (done + n as i32) as f32) * x;
                        }
                    }
                }
            }
        });
        self.history.drain(..samples.len());
    }
}
