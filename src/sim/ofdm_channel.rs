//! One of `loopback`'s channels, as a receiver with perfect knowledge sees it: a gain and a noise
//! variance for each cell.
//!
//! Such a receiver undoes offsets, phase noise, tones, gain steps and IQ imbalance exactly. Nothing
//! clips, and no symbol or subcarrier disturbs another. What is left is the paths and the interferers.

use std::fmt;

use num_complex::Complex32;

use super::streams::Matrix;
use crate::base::error::{Error, Result, within};
use crate::base::fft::{self, Fft};
use crate::base::math::from_db;
use crate::base::rng::Rng;
use crate::channel::{Impairments, Interference, Way};
use crate::ofdm::{LeanNumerology, Numerology, data_bins};
use crate::phy::DEFAULT_BACK_OFF_DB;

/// An interferer's power in a cell is the mean over this many windows of its waveform.
const WINDOWS: usize = 16;
/// Each block starts at a random time below this, in samples.
const LATEST_START: usize = 1 << 30;

#[derive(Clone)]
pub(crate) struct OfdmChannel {
    /// Tells it from other channels in stored results.
    pub name: String,
    numerology: Numerology,
    /// To each receiving antenna from each sending one.
    ways: [[Way; 2]; 2],
    interference: Vec<Interference>,
    bins: Vec<Vec<usize>>,
    forward: Fft,
}

impl fmt::Debug for OfdmChannel {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str(&self.name)
    }
}

impl OfdmChannel {
    /// A named channel or a TOML file, at `rate` in Hz with the default numerology and back-off.
    pub fn open(name: &str, rate: f64, seed: u64) -> Result<Self> {
        let impairments = Impairments::open(name)?;
        if impairments.amplifier.is_some() {
            return Err(Error::setting(
                "channel",
                name,
                "`sim` has no samples for an amplifier to bend; use `loopback` or `compare`",
            ));
        }
        let rate = within("rate", rate, 1e3, 1e9)?;
        let numerology = Numerology::default();
        let way = |rx, tx| Way::new(&impairments, (rx, tx), rate);
        Ok(Self {
            name: format!("{name} at {} MS/s", rate / 1e6),
            numerology,
            ways: [[way(0, 0)?, way(0, 1)?], [way(1, 0)?, way(1, 1)?]],
            interference: Interference::all(&impairments, rate, seed)?,
            bins: data_bins(numerology),
            forward: fft::forward(numerology.fft),
        })
    }

    /// With the cells of version 3 frames of that `numerology`.
    pub fn for_lean(self, lean: LeanNumerology) -> Self {
        let (fft, prefix) = (lean.fft(), lean.prefix());
        // Only the number of active subcarriers counts here, and not which of them are pilots.
        let numerology = Numerology { fft, prefix, data: lean.active() - fft / 16 };
        Self { numerology, bins: lean.data_bins(), forward: fft::forward(fft), ..self }
    }

    /// Sends one block, and equalises it. Returns the noise variance of each symbol.
    pub fn pass(&self, symbols: &mut [Complex32], n0: f32, rng: &mut Rng) -> Vec<f32> {
        let start = rng.below(LATEST_START) as u64;
        let mut way = self.ways[0][0].clone();
        let mut streams = [(); 4].map(|()| rng.clone());
        way.draw(start, &mut streams);
        [*rng, ..] = streams;
        let times = (start..).step_by(self.numerology.symbol());
        let mut variances = Vec::with_capacity(symbols.len());
        for (time, bins) in times.zip(self.bins.iter().cycle()) {
            if variances.len() >= symbols.len() {
                break;
            }
            let response = self.response(&way, time);
            let interference = self.interference_at(time);
            let variance =
                |&bin: &usize| (n0 + interference[bin]) / response[bin].norm_sqr().max(1e-12);
            variances.extend(bins.iter().map(variance));
        }
        variances.truncate(symbols.len());
        let mut noise = vec![Complex32::ZERO; symbols.len()];
        rng.add_noise(&mut noise, 1.0);
        for ((symbol, noise), variance) in symbols.iter_mut().zip(noise).zip(&variances) {
            *symbol += noise * variance.sqrt();
        }
        variances
    }

    /// The matrix and the noise of so many cells of one block. An interferer counts as noise of each antenna's own.
    pub(super) fn matrices(&self, count: usize, n0: f32, rng: &mut Rng) -> Vec<(Matrix, f32)> {
        let (start, streams) =
            (rng.below(LATEST_START) as u64, [(); 4].map(|()| Rng::new(rng.next_u64())));
        let mut ways = self.ways.clone();
        ways.as_flattened_mut().iter_mut().for_each(|way| way.draw(start, &mut streams.clone()));
        let times = (start..).step_by(self.numerology.symbol());
        let rows = times.zip(self.bins.iter().cycle()).flat_map(|(time, bins)| {
            let responses =
                ways.each_ref().map(|row| row.each_ref().map(|way| self.response(way, time)));
            let interference = self.interference_at(time);
            bins.iter().map(move |&bin| {
                (
                    responses.each_ref().map(|row| row.each_ref().map(|own| own[bin])),
                    n0 + interference[bin],
                )
            })
        });
        rows.take(count).collect()
    }

    /// The gain in each FFT bin.
    fn response(&self, Way { paths, .. }: &Way, time: u64) -> Vec<Complex32> {
        let mut bins = vec![Complex32::ZERO; self.numerology.fft];
        for (tap, delay) in paths.taps(time).into_iter().zip(&paths.delays) {
            bins[delay % self.numerology.fft] += tap;
        }
        self.forward.process(&mut bins);
        bins
    }

    /// The interferers' power in each FFT bin of the window that starts at `time`, over a cell's energy.
    fn interference_at(&self, time: u64) -> Vec<f32> {
        let fft = self.numerology.fft;
        let cell = from_db(-DEFAULT_BACK_OFF_DB) * self.numerology.processing_gain() * fft as f64;
        let mut powers = vec![0.0; fft];
        for piece in self.interference.iter().flat_map(|each| each.pieces(time, fft)) {
            let mut windows = vec![Complex32::ZERO; WINDOWS * fft];
            for (i, window) in windows.chunks_mut(fft).enumerate() {
                piece.add_to(window, i * fft / 2);
            }
            self.forward.process(&mut windows);
            for (i, bin) in windows.iter().enumerate() {
                powers[i % fft] += bin.norm_sqr() / (WINDOWS as f64 * cell) as f32;
            }
        }
        powers
    }
}
