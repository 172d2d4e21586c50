//! Fits a burst's opening, sample by sample, to what was sent: the preamble, the training symbols and the header.
//!
//! That needs no cyclic prefix, so it shows paths of any delay. They are taken one at a time, by orthogonal matching
//! pursuit. What they leave may hold an IQ image that changes with frequency, as a skew between I and Q gives.

use std::ops::Range;

use num_complex::Complex32;

use super::filter::{Filter, Transforms, roll_off};
use super::remedies::{Burst, Cure, Remedy, Trouble};
use crate::base::least_squares::{NormalEquations, narrow, widen};
use crate::base::math::{cis, mean_power, rotate};
use crate::base::simd::{self, vectorized};
use crate::base::vectors::{correlation, energy};
use crate::ofdm::numerology::SEGMENTS;
use crate::ofdm::{Modulator, Numerology};

/// Paths may come this many symbols before the lock's, and this many after.
const REACH: (usize, usize) = (1, 4);
const MOST_PATHS: usize = 40;
/// The most symbols of a header that are fitted.
const MOST_SYMBOLS: usize = 8;
/// What a path and an image must explain, in nats.
const NATS: (f32, f32) = (11.0, 20.0);
/// Late paths or an image with less than this share of the signal's power are left alone.
const NEGLIGIBLE: f32 = 3e-4;
/// The terms of the polynomial in frequency that gives a receiver's image.
const IMAGE_TERMS: i32 = 4;
/// Paths half a sample apart are much alike, and must not grow to cancel each other.
const RIDGE: f32 = 2e-4;
/// A remedy acts up to this far from the carrier, in cycles a sample.
const ACTS_WITHIN: [f32; 2] = [0.46, 0.5];

/// A sum of terms that is fitted to a target by least squares.
#[derive(Clone)]
struct Sum<'a> {
    target: &'a [Complex32],
    terms: Vec<&'a [Complex32]>,
    equations: NormalEquations,
    gains: Vec<Complex32>,
    left: Vec<Complex32>,
    /// The energy of what is left.
    misfit: f32,
}

impl<'a> Sum<'a> {
    fn new(target: &'a [Complex32]) -> Self {
        let (equations, misfit) =
            (NormalEquations::new(0), mean_power(target) as f32 * target.len() as f32);
        Self {
            target,
            terms: Vec::new(),
            equations,
            gains: Vec::new(),
            left: target.to_vec(),
            misfit,
        }
    }

    fn with(&self, more: impl IntoIterator<Item = &'a [Complex32]>) -> Option<Self> {
        let mut sum = self.clone();
        vectorized!(simd::level(), simd => {
            for term in more {
                let mut row = Vec::with_capacity(sum.terms.len() + 1);
                for other in &sum.terms {
                    row.push(widen(correlation(simd, other, term)));
                }
                row.push(f64::from(energy(simd, term) * (1.0 + RIDGE)).into());
                sum.equations.add_unknown(row, widen(correlation(simd, sum.target, term)));
                sum.terms.push(term);
            }
            sum.gains = sum.equations.solve()?.values.into_iter().map(narrow).collect();
            sum.left.copy_from_slice(sum.target);
            for (term, gain) in sum.terms.iter().zip(&sum.gains) {
                sum.left.iter_mut().zip(*term).for_each(|(left, x)| *left -= x * gain);
            }
            sum.misfit = energy(simd, &sum.left);
            Some(())
        })?;
        Some(sum)
    }

    /// What it explains beyond an `earlier` one, in nats, if this `share` of the band holds the samples.
    fn nats_over(&self, earlier: &Self, share: f32) -> f32 {
        let freedom = share * self.target.len() as f32 - self.terms.len() as f32;
        (earlier.misfit - self.misfit) * freedom / self.misfit
    }
}

/// What one antenna's opening shows.
#[derive(Default)]
struct Findings {
    echo: Option<(Filter, Trouble)>,
    receiver_image: Option<(Filter, Trouble)>,
    sender_skew: Option<(Complex32, Trouble)>,
}

pub(crate) struct OpeningFit {
    numerology: Numerology,
    modulator: Modulator,
    transforms: Transforms,
    /// Of each bin.
    frequencies: Vec<f32>,
    /// Only the subcarriers' band is fitted, as every filter on the way changes what lies beyond it.
    band: Vec<f32>,
    /// What delays each bin by half a sample.
    half_sample: Vec<Complex32>,
}

impl OpeningFit {
    pub fn new(numerology: Numerology) -> Self {
        let transforms = Transforms::new(numerology);
        let frequencies = transforms.frequencies(0.0);
        let edge = (numerology.active() / 2) as f32 / numerology.fft as f32;
        Self {
            numerology,
            modulator: Modulator::new(numerology, 0.01),
            band: frequencies.iter().map(|f| roll_off(*f, [edge - 0.03, edge + 0.005])).collect(),
            half_sample: frequencies.iter().map(|f| cis(-f / 2.0)).collect(),
            frequencies,
            transforms,
        }
    }

    /// The remedies for an image and for late paths, as far as the `burst` has those.
    pub fn remedies(&self, burst: &Burst) -> Vec<Remedy> {
        let own = self.numerology;
        let mut sent = self
            .modulator
            .modulate(&burst.header[..burst.header.len().min(MOST_SYMBOLS * own.data)]);
        if burst.is_marked {
            sent[..SEGMENTS * own.segment()].iter_mut().for_each(|x| *x = -*x);
        }
        let [first, second] =
            burst.antennas.map(|samples| self.findings(burst, samples, &sent).unwrap_or_default());
        let filters = |both: [Option<(Filter, Trouble)>; 2]| {
            let trouble = both.iter().flatten().next()?.1;
            Some(Remedy { trouble, cure: Cure::Filters(both.map(|own| Some(own?.0))) })
        };
        let skew = first.sender_skew.or(second.sender_skew);
        let remedies = [
            filters([first.receiver_image, second.receiver_image]),
            skew.map(|(skew, trouble)| Remedy { trouble, cure: Cure::SenderSkew(skew) }),
            filters([first.echo, second.echo]),
        ];
        remedies.into_iter().flatten().collect()
    }

    /// The bins within the band of `samples` that start after room for the latest path, less a `carrier`.
    fn bins_of(&self, samples: impl Iterator<Item = Complex32>, carrier: f64) -> Vec<Complex32> {
        let mut block = vec![Complex32::ZERO; self.transforms.size()];
        let (samples, room) = (Vec::from_iter(samples), REACH.1 * self.numerology.fft);
        vectorized!(simd::level(), {
            rotate(&samples, Complex32::ZERO, (0.0, -carrier), &mut block[room..])
        });
        let mut bins = self.transforms.to_bins(block);
        bins.iter_mut().zip(&self.band).for_each(|(bin, weight)| *bin *= weight);
        bins
    }

    fn findings(
        &self,
        burst: &Burst,
        samples: &[Complex32],
        sent: &[Complex32],
    ) -> Option<Findings> {
        let (own, carrier) = (self.numerology, burst.lock.frequency);
        let start = (burst.lock.origin + own.prefix / 2).checked_sub(own.lead())?;
        let samples = samples.get(start..start + sent.len() + own.fft)?;
        // A relay may give up the first two segments, and the payload's early paths reach into the last samples.
        let room = REACH.1 * own.fft;
        let rows = room + 2 * own.segment()..room + sent.len() - own.fft / 4;
        let heard =
            self.transforms.to_samples(self.bins_of(samples.iter().copied(), carrier).into_iter());
        let bins = self.bins_of(sent.iter().copied(), 0.0);
        let later =
            Vec::from_iter(bins.iter().zip(&self.half_sample).map(|(bin, turn)| bin * turn));
        let copies = [&bins, &later].map(|bins| self.transforms.to_samples(bins.iter().copied()));
        let (sum, delays) =
            self.paths(Sum::new(&heard[rows.clone()]), [&bins, &later], &copies, rows.clone());
        let paths = Vec::from_iter(delays.into_iter().zip(sum.gains.iter().copied()));
        let signal = Sum::new(sum.target).misfit - sum.misfit;

        let with_powers = |bins: Vec<Complex32>, shift: f32, terms: i32| {
            let term = |power| {
                bins.iter()
                    .zip(&self.frequencies)
                    .map(move |(bin, f)| bin * (f + shift).powi(power))
            };
            Vec::from_iter((0..terms).map(|power| self.transforms.to_samples(term(power))))
        };
        let at_receiver = with_powers(
            self.bins_of(samples.iter().map(Complex32::conj), carrier),
            carrier as f32,
            IMAGE_TERMS,
        );
        let mirrored = self.bins_of(sent.iter().map(Complex32::conj), 0.0).into_iter();
        let through = mirrored.zip(response(&paths, &self.frequencies)).map(|(bin, h)| bin * h);
        let at_sender = with_powers(through.collect(), 0.0, 2);
        let [receiver, sender] = [&at_receiver, &at_sender].map(|terms| {
            let more = sum.with(terms.iter().map(|term| &term[rows.clone()]))?;
            let power = (sum.misfit - more.misfit) / signal;
            let nats = more.nats_over(&sum, self.share());
            (nats > NATS.1 && power > NEGLIGIBLE)
                .then(|| (more.gains[paths.len()..].to_vec(), Trouble::Image { power }))
        });
        Some(Findings {
            echo: self.echo_filter(burst, &paths, sum.misfit / signal),
            receiver_image: receiver.map(|(terms, trouble)| (self.image_filter(&terms), trouble)),
            sender_skew: sender.map(|(terms, trouble)| (terms[1], trouble)),
        })
    }

    /// Of the band that is fitted.
    fn share(&self) -> f32 {
        self.numerology.active() as f32 / self.numerology.fft as f32
    }

    /// Adds paths to a `sum` over these `rows`, and gives their delays. It takes what was sent and its copy of half a
    /// sample later, as `bins` and as samples.
    fn paths<'a>(
        &self,
        mut sum: Sum<'a>,
        bins: [&[Complex32]; 2],
        copies: &'a [Vec<Complex32>; 2],
        rows: Range<usize>,
    ) -> (Sum<'a>, Vec<f32>) {
        let (size, fft) = (self.transforms.size(), self.numerology.fft);
        let span = |delay: isize| {
            rows.start.wrapping_add_signed(-delay)..rows.end.wrapping_add_signed(-delay)
        };
        let totals = Vec::from_iter(copies[0].iter().scan(0.0, |total, x| {
            *total += x.norm_sqr();
            Some(*total)
        }));
        let mut delays = Vec::new();
        while delays.len() < MOST_PATHS {
            let mut left = vec![Complex32::ZERO; size];
            left[rows.clone()].copy_from_slice(&sum.left);
            let left = self.transforms.to_bins(left);
            let mut best = (0.0, 0, 0);
            for (half, bins) in bins.into_iter().enumerate() {
                let matches =
                    self.transforms.to_samples(left.iter().zip(bins).map(|(a, b)| a * b.conj()));
                for delay in -((REACH.0 * fft) as isize)..(REACH.1 * fft) as isize {
                    let energy = totals[span(delay).end] - totals[span(delay).start];
                    let score = matches[delay as usize % size].norm_sqr() / energy;
                    best = if score > best.0 { (score, half, delay) } else { best };
                }
            }
            let (_, half, delay) = best;
            let more = sum.with([&copies[half][span(delay)]]);
            let Some(more) = more.filter(|more| more.nats_over(&sum, self.share()) > NATS.0) else {
                break;
            };
            delays.push(delay as f32 + half as f32 / 2.0);
            sum = more;
        }
        (sum, delays)
    }

    /// Takes out the MMSE estimate of the `paths` that the prefix does not cover, under this much `noise` for each unit
    /// of signal.
    fn echo_filter(
        &self,
        burst: &Burst,
        paths: &[(f32, Complex32)],
        noise: f32,
    ) -> Option<(Filter, Trouble)> {
        // The lock is half way through the opening's prefix, and a version 3 payload's window opens late in its own.
        let prefix = burst.lean.map_or(self.numerology.prefix, |(_, lean)| lean.prefix()) as f32;
        let early = if burst.lean.is_some() { (prefix / 2.0).min(8.0) } else { prefix / 2.0 };
        let is_late =
            |path: &(f32, Complex32)| !(-early - 0.5..=prefix - early + 0.5).contains(&path.0);
        let late = Vec::from_iter(paths.iter().copied().filter(is_late));
        let strongest = |paths: &[(f32, Complex32)]| {
            paths.iter().max_by(|a, b| a.1.norm_sqr().total_cmp(&b.1.norm_sqr())).map(|path| path.0)
        };
        let delay = strongest(&late)?
            - strongest(&Vec::from_iter(paths.iter().copied().filter(|path| !is_late(path))))?;
        let frequencies = self.transforms.frequencies(burst.lock.frequency);
        let [all, late] = [paths, &late].map(|paths| response(paths, &frequencies));
        let in_band = |response: &[Complex32]| {
            let inside =
                response.iter().zip(&frequencies).filter(|(_, f)| 2.0 * f.abs() < self.share());
            inside.map(|(h, _)| h.norm_sqr()).sum::<f32>() / (self.share() * response.len() as f32)
        };
        let (power, floor) = (in_band(&late) / in_band(&all), noise * in_band(&all));
        let bins = late.iter().zip(&all).zip(&frequencies);
        let response = bins
            .map(|((e, h), f)| e * h.conj() * (roll_off(*f, ACTS_WITHIN) / (h.norm_sqr() + floor)));
        let filter = Filter {
            transforms: self.transforms.clone(),
            response: response.collect(),
            takes_conjugates: false,
        };
        (power > NEGLIGIBLE).then_some((filter, Trouble::Echo { delay, power }))
    }

    /// For an image with these `terms` of a polynomial in frequency.
    fn image_filter(&self, terms: &[Complex32]) -> Filter {
        let at = |f: &f32| {
            terms.iter().rfold(Complex32::ZERO, |sum, term| sum * f + term)
                * roll_off(*f, ACTS_WITHIN)
        };
        Filter {
            transforms: self.transforms.clone(),
            response: self.frequencies.iter().map(at).collect(),
            takes_conjugates: true,
        }
    }
}

/// The response of some `paths`, each a delay and a gain, at these `frequencies`.
fn response(paths: &[(f32, Complex32)], frequencies: &[f32]) -> Vec<Complex32> {
    let mut sums = vec![Complex32::ZERO; frequencies.len()];
    vectorized!(simd::level(), {
        for (delay, gain) in paths {
            sums.iter_mut().zip(frequencies).for_each(|(sum, f)| *sum += gain * cis(-delay * f));
        }
    });
    sums
}
