//! The power spectrum of a stream, and what it shows of the neighbours' channels.

use std::f32::consts::PI;

use num_complex::Complex32;

use crate::base::fft::{self, Fft};
use crate::base::math::to_db;

/// A channel reaches this far each way from its centre, and the next lies one rate away.
const CHANNEL: f64 = 0.45;
/// The bins in the signal's rate, at least. That makes them about 100 kHz wide at 20 MS/s, as in 802.11's mask.
const RESOLUTION: f64 = 200.0;

/// By Welch's method, with Hann's window. Frequencies are over the signal's rate, from its centre.
#[derive(Clone)]
pub(crate) struct Spectrum {
    /// The stream's rate, and the signal's centre in it.
    ratio: f64,
    centre: f64,
    fft: Fft,
    window: Vec<f32>,
    held: Vec<Complex32>,
    /// Each bin's sum over the windows, and their number.
    sums: Vec<f64>,
    windows: f64,
}

impl Spectrum {
    pub fn new(ratio: f64, centre: f64) -> Self {
        let size = ((RESOLUTION * ratio) as usize).next_power_of_two().max(16);
        let window = (0..size).map(|n| (PI * n as f32 / size as f32).sin().powi(2)).collect();
        let (fft, sums) = (fft::forward(size), vec![0.0; size]);
        Self { ratio, centre, fft, window, held: Vec::new(), sums, windows: 0.0 }
    }

    /// The spectrum of these `samples` alone.
    #[cfg(test)]
    pub fn of(&self, samples: &[Complex32]) -> Self {
        let mut own = self.clone();
        own.take(samples);
        own
    }

    /// Takes `samples` that do not follow on from the last.
    pub fn take_apart(&mut self, samples: &[Complex32]) {
        self.held.clear();
        self.take(samples);
    }

    pub fn take(&mut self, samples: &[Complex32]) {
        let Self { fft, window, held, sums, windows, .. } = self;
        held.extend_from_slice(samples);
        let (mut bins, mut used) = (Vec::new(), 0);
        let mut scratch = vec![Complex32::ZERO; fft.get_inplace_scratch_len()];
        while let Some(piece) = held.get(used..used + window.len()) {
            bins.clear();
            bins.extend(piece.iter().zip(&*window).map(|(x, weight)| x * weight));
            fft.process_with_scratch(&mut bins, &mut scratch);
            sums.iter_mut().zip(&bins).for_each(|(sum, bin)| *sum += f64::from(bin.norm_sqr()));
            (used, *windows) = (used + window.len() / 2, *windows + 1.0);
        }
        held.drain(..used);
    }

    /// Each bin's frequency and power, from the lowest up. The powers add up to that of the samples.
    pub fn bins(&self) -> impl Iterator<Item = (f64, f64)> + Clone {
        let size = self.sums.len();
        // The window's mean square is 3/8.
        let scale = 1.0 / (self.windows.max(1.0) * 0.375 * (size * size) as f64);
        (0..size).map(move |i| {
            let frequency = (i as f64 / size as f64 - 0.5) * self.ratio - self.centre;
            (frequency, scale * self.sums[(i + size / 2) % size])
        })
    }

    /// The power within `reach` of a `frequency`.
    pub fn power(&self, frequency: f64, reach: f64) -> f64 {
        self.bins().filter(|bin| (bin.0 - frequency).abs() <= reach).map(|bin| bin.1).sum()
    }

    /// How far the stream reaches on its narrower side.
    pub fn reach(&self) -> f64 {
        self.ratio / 2.0 - self.centre.abs()
    }

    /// The power in the louder of the two next channels, if the stream holds both.
    pub fn leakage(&self) -> Option<f64> {
        let [below, above] = [-1.0, 1.0].map(|side| self.power(side, CHANNEL));
        (self.reach() >= 1.0 + CHANNEL).then_some(below.max(above))
    }

    /// The adjacent channel leakage ratio in dB.
    pub fn aclr_db(&self) -> Option<f64> {
        Some(to_db(self.power(0.0, CHANNEL) / self.leakage()?)).filter(|db| db.is_finite())
    }

    /// The width that holds 99% of the power, with half of the rest on each side.
    pub fn occupied(&self) -> Option<f64> {
        let total: f64 = self.bins().map(|bin| bin.1).sum();
        let below = self.bins().scan(0.0, |sum, (frequency, power)| {
            *sum += power;
            Some((frequency, *sum / total))
        });
        let edge = |share: f64| Some(below.clone().find(|bin| bin.1 >= share)?.0);
        Some(edge(0.995)? - edge(0.005)?)
    }

    /// Each bin's level in dB over the strongest one within the channel.
    pub fn relative_db(&self) -> Vec<(f64, f64)> {
        let inside = self.bins().filter(|bin| bin.0.abs() <= CHANNEL);
        let strongest = inside.map(|bin| bin.1).fold(0.0, f64::max);
        let level =
            |(frequency, power): (f64, f64)| (frequency, to_db(power / strongest).max(-120.0));
        self.bins().filter(|_| strongest > 0.0).map(level).collect()
    }
}
