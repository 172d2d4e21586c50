//! The paths from sender to receiver, and their gains as time goes by.
//!
//! A path is a sum of rays, each with its own Doppler shift. An echo has one ray. A path of a tapped
//! delay line has rays from all around, which gives Clarke's (1968) fading and Jakes's spectrum.

use std::f64::consts::PI;

use num_complex::Complex32;

use super::mimo::MAX_DELAY;
use super::{Echo, Fading, Impairments};
use crate::base::error::{Result, within};
use crate::base::math::{cis, from_db};
use crate::base::rng::Rng;

const RAYS: usize = 16;
/// The length of the windowed sinc that delays a path by part of a sample.
const KERNEL: usize = 16;
/// The largest Doppler shift, in cycles a sample.
const MAX_DOPPLER: f64 = 1e-3;

#[derive(Clone, Copy, Debug)]
struct Ray {
    gain: Complex32,
    /// In cycles a sample.
    doppler: f64,
}

#[derive(Clone, Debug)]
struct Path {
    power: f64,
    /// The taps that it falls on, as places in [`Paths::delays`], with their weights.
    taps: Vec<(usize, f32)>,
    rays: Vec<Ray>,
}

#[derive(Clone, Debug)]
pub(crate) struct Paths {
    echoes: Vec<Echo>,
    fading: Fading,
    /// The echoes, and then the paths of a tapped delay line.
    paths: Vec<Path>,
    /// The largest Doppler shift of the latter, in cycles a sample.
    spread: f64,
    /// Each tap's delay in samples.
    pub delays: Vec<usize>,
    /// The mean power of all paths together.
    power: f32,
}

/// The way from one sending antenna to one receiving antenna.
///
/// What fades is W = A·Z·Bᵀ, for a matrix Z of independent draws and the Cholesky factors A and B of each end's
/// correlation: Kronecker's model (Kermoal et al., 2002). What does not fade is the same on three of the ways. On the
/// fourth it is turned, so that the sending antennas' columns have that correlation, and with none are orthogonal.
#[derive(Clone, Debug)]
pub(crate) struct Way {
    pub paths: Paths,
    /// Z's entries that it draws on, by their place, each with its weight.
    shares: Vec<(usize, f32)>,
    turn: Complex32,
}

impl Way {
    /// Between the antennas with these numbers. `rate` is in Hz.
    pub fn new(impairments: &Impairments, (rx, tx): (usize, usize), rate: f64) -> Result<Self> {
        let correlations = [impairments.rx_correlation, impairments.tx_correlation];
        let [of_rx, of_tx] = correlations.map(|own| own.unwrap_or(0.0) as f32);
        let factor = |antenna: usize, own: f32| {
            if antenna == 0 { [1.0, 0.0] } else { [own, (1.0 - own * own).sqrt()] }
        };
        let shares = (0..4)
            .map(|place| (place, factor(rx, of_rx)[place % 2] * factor(tx, of_tx)[place / 2]));
        let is_turned =
            rx * tx == 1 && impairments.mimo.is_none() && impairments.fading == Fading::None;
        let turn = Complex32::cis(if is_turned { 2.0 * of_tx.max(of_rx).acos() } else { 0.0 });
        let paths = match &impairments.mimo {
            None => Paths::new(impairments, rate)?,
            Some(mimo) => {
                let taps = Vec::from_iter(mimo.between((rx, tx)));
                let power = taps.iter().map(Complex32::norm_sqr).sum();
                // A path that is all zeros still needs a tap to be scaled by.
                let taps =
                    taps.iter().map(|tap| [f64::from(tap.re) + 1e-9, tap.im.into()]).collect();
                Paths {
                    power,
                    ..Paths::new(&Impairments { taps, ..Impairments::default() }, rate)?
                }
            }
        };
        Ok(Self { paths, shares: shares.filter(|share| share.1 != 0.0).collect(), turn })
    }

    /// Draws its gains from one stream of random numbers for each of Z's entries. Ways that get equal `streams` are
    /// correlated.
    pub fn draw(&mut self, time: u64, streams: &mut [Rng; 4]) {
        let paths = &mut self.paths;
        let mut sums = vec![Vec::new(); paths.paths.len()];
        let fixed = if paths.fading == Fading::None { paths.echoes.len() } else { 0 };
        for &(place, share) in &self.shares {
            paths.draw(time, &mut streams[place]);
            for (sum, path) in sums.iter_mut().zip(&paths.paths).skip(fixed) {
                sum.extend(path.rays.iter().map(|ray| Ray { gain: ray.gain * share, ..*ray }));
            }
        }
        for (index, (path, sum)) in paths.paths.iter_mut().zip(sums).enumerate() {
            if index < fixed { path.rays[0].gain *= self.turn } else { path.rays = sum }
        }
    }
}

impl Paths {
    /// They have no gains until [`draw`](Self::draw) is called. `rate` is in Hz.
    pub fn new(impairments: &Impairments, rate: f64) -> Result<Self> {
        let Impairments { tdl, fading, .. } = *impairments;
        let measured = impairments.taps.iter().enumerate().map(|(delay, &[re, im])| {
            Echo::new(delay, 20.0 * re.hypot(im).log10(), im.atan2(re).to_degrees())
        });
        let mut echoes: Vec<_> = impairments.echoes.iter().copied().chain(measured).collect();
        if echoes.is_empty() && tdl.is_none() {
            echoes.push(Echo::default());
        }
        let mut this =
            Self { echoes, fading, paths: Vec::new(), spread: 0.0, delays: Vec::new(), power: 1.0 };
        // The sinc starts before its peak, so every path comes that much later.
        let lead = if tdl.is_some() { KERNEL / 2 - 1 } else { 0 };
        let fastest = MAX_DOPPLER * rate;
        for echo in this.echoes.clone() {
            let doppler =
                within("an echo's doppler_hz", echo.doppler_hz, -fastest, fastest)? / rate;
            let rays = vec![Ray { gain: Complex32::ZERO, doppler }];
            this.add(from_db(echo.gain_db), echo.delay + lead, &[1.0], rays);
        }
        if let Some(tdl) = tdl {
            this.spread = within("the tdl's Doppler in Hz", tdl.doppler_hz(), 0.0, fastest)? / rate;
            for (seconds, power) in tdl.paths() {
                let name = "the tdl's delay in samples";
                let delay = within(name, seconds * rate, 0.0, MAX_DELAY as f64)?;
                let rays = vec![Ray { gain: Complex32::ZERO, doppler: 0.0 }; RAYS];
                this.add(power, delay as usize, &kernel(delay.fract()), rays);
            }
        }
        Ok(this)
    }

    fn add(&mut self, power: f64, first: usize, weights: &[f32], rays: Vec<Ray>) {
        let tap = |(delay, &weight): (usize, &f32)| {
            let place = self.delays.iter().position(|&known| known == delay).unwrap_or_else(|| {
                self.delays.push(delay);
                self.delays.len() - 1
            });
            (place, weight)
        };
        let taps = (first..).zip(weights).map(tap).collect();
        self.paths.push(Path { power, taps, rays });
    }

    /// The largest Doppler shift, in cycles a sample.
    pub fn doppler(&self) -> f64 {
        let echoes = self.paths[..self.echoes.len()].iter().map(|path| path.rays[0].doppler.abs());
        echoes.fold(self.spread, f64::max)
    }

    /// Draws whatever is random, and scales the power to 1: on average, or for selective fading at
    /// sample number `time`.
    pub fn draw(&mut self, time: u64, rng: &mut Rng) {
        let (fixed, scattered) = self.paths.split_at_mut(self.echoes.len());
        for (path, echo) in fixed.iter_mut().zip(&self.echoes) {
            path.rays.truncate(1);
            let given = Complex32::cis(echo.phase_deg.to_radians() as f32);
            let direction = if self.fading == Fading::None { given } else { rng.gaussian() };
            path.rays[0].gain = direction * path.power.sqrt() as f32;
        }
        for path in scattered {
            let amplitude = (path.power / RAYS as f64).sqrt() as f32;
            path.rays.truncate(RAYS);
            // One ray from each equal part of the half circle keeps the spectrum true in any one draw.
            for (part, ray) in path.rays.iter_mut().enumerate() {
                let bearing = PI * (part as f64 + f64::from(rng.between(0.0, 1.0))) / RAYS as f64;
                ray.doppler = self.spread * bearing.cos();
                ray.gain = cis(rng.between(0.0, 1.0)) * amplitude;
            }
        }
        let power: f32 = match self.fading {
            Fading::Selective => self.paths.iter().map(|path| path.gain(time).norm_sqr()).sum(),
            _ => self.paths.iter().map(|path| path.power as f32).sum(),
        };
        let rays = self.paths.iter_mut().flat_map(|path| &mut path.rays);
        rays.for_each(|ray| ray.gain /= (power / self.power).sqrt());
    }

    /// The gain at each of [`delays`](Self::delays), at sample number `time`.
    pub fn taps(&self, time: u64) -> Vec<Complex32> {
        let mut taps = vec![Complex32::ZERO; self.delays.len()];
        for path in &self.paths {
            let gain = path.gain(time);
            path.taps.iter().for_each(|&(place, weight)| taps[place] += gain * weight);
        }
        taps
    }
}

impl Path {
    fn gain(&self, time: u64) -> Complex32 {
        let turned = |ray: &Ray| ray.gain * cis((ray.doppler * time as f64).fract() as f32);
        self.rays.iter().map(turned).sum()
    }
}

/// A delay of `KERNEL`/2 − 1 samples and a `fraction`. Its window is a parabola, which keeps the gain
/// within 0.5 dB of 1 up to the edge of the OFDM band.
fn kernel(fraction: f64) -> [f32; KERNEL] {
    std::array::from_fn(|i| {
        let t = i as f64 - (KERNEL / 2 - 1) as f64 - fraction;
        let sinc = if t == 0.0 { 1.0 } else { (PI * t).sin() / (PI * t) };
        (sinc * (1.0 - (2.0 * t / (KERNEL + 1) as f64).powi(2))) as f32
    })
}

#[cfg(test)]
mod tests {
    use super::super::tdl::{Profile, Tdl};
    use super::*;

    /// The response at 0.3 cycles a sample.
    fn response(paths: &Paths, time: u64) -> Complex32 {
        let taps = paths.taps(time).into_iter().zip(&paths.delays);
        taps.map(|(tap, &delay)| tap * cis(-0.3 * delay as f32)).sum()
    }

    #[test]
    fn a_tapped_delay_line_fades_as_clarke_says() {
        let tdl = Tdl::new(Profile::C, 100.0, 50.0);
        let mut paths =
            Paths::new(&Impairments { tdl: Some(tdl), ..Impairments::default() }, 8e6).unwrap();
        let mut rng = Rng::new(1);
        let lag = |radians: f64| (radians / (2.0 * PI * tdl.doppler_hz()) * 8e6) as u64;
        // The autocorrelation is J₀(2π·doppler·lag).
        let bessel = [(0.0, 1.0), (1.0, 0.765), (2.405, 0.0), (3.832, -0.403)];
        let mut sums = [Complex32::ZERO; 4];
        let mut faded = 0;
        for _ in 0..4000 {
            paths.draw(0, &mut rng);
            let first = response(&paths, 0);
            faded += usize::from(first.norm_sqr() < 0.1);
            for (sum, (radians, _)) in sums.iter_mut().zip(bessel) {
                *sum += response(&paths, lag(radians)) * first.conj() / 4000.0;
            }
        }
        for (sum, (radians, expected)) in sums.into_iter().zip(bessel) {
            assert!((sum - expected).norm() < 0.05, "{sum} at {radians}");
        }
        // Rayleigh's law gives 1 − e^(−0.1) of them.
        assert!((330..430).contains(&faded), "{faded}");
    }

    #[test]
    fn the_kernel_is_flat_across_the_band() {
        for fraction in [0.0, 0.25, 0.5, 0.9] {
            for cycles in (0..=27).map(|k| k as f32 / 64.0) {
                let terms = kernel(fraction).into_iter().zip(0..);
                let gain: Complex32 = terms.map(|(tap, i)| cis(-cycles * i as f32) * tap).sum();
                let wanted = cis(-cycles * (7.0 + fraction as f32));
                assert!((gain - wanted).norm() < 0.055, "{fraction} at {cycles}: {gain}");
            }
        }
    }
}
