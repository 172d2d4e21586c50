//! A radio or file that runs at a multiple of the frames' rate, with the waveform stages ahead of it.

use std::path::PathBuf;
use std::sync::Arc;

use num_complex::Complex32;

use super::device::HealthLog;
use super::{Chunk, Sink, Source, Transmission};
use crate::base::error::{Error, Result, within};
use crate::base::fir::Decimator;
use crate::base::units::si;
use crate::base::{pool, simd};
use crate::model::AmplifierFile;
use crate::waveform::{Chain, FRAME_BACK_OFF_DB, MOST_OVERSAMPLING, Waveform};

/// What a sender does to its samples on their way to the converter. The default does nothing.
///
/// The stages are made for frames with the default back-off of 12 dB. Weaker ones leave that much weaker.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct WaveformConfig {
    /// The radio or file runs at this many times the frames' rate, up to 8. Without it, the predistorter's own or 1.
    pub oversample: Option<usize>,
    /// Peaks are reduced to this many dB over the mean power.
    pub peak_limit_db: Option<f64>,
    /// A file from `mynah train air --amplifier`. It sets the drive and the peak limit too.
    pub predistorter: Option<PathBuf>,
    /// The second antenna's own, where two streams are sent.
    pub second_predistorter: Option<PathBuf>,
    /// How far the mean power lies below full scale behind the stages, in dB. With a predistorter, at least so far.
    pub back_off_db: Option<f64>,
}

impl WaveformConfig {
    /// Whether it has any stage.
    pub(crate) fn is_active(&self) -> bool {
        self.oversample.is_some_and(|factor| factor != 1)
            || self.peak_limit_db.is_some()
            || self.predistorter.is_some()
    }

    pub(crate) fn checked_factor(&self) -> Result<Option<usize>> {
        self.oversample.map(|factor| within("oversample", factor, 1, MOST_OVERSAMPLING)).transpose()
    }

    /// `None` if it has no stage. It also gives any warning for frames at that `rate`.
    pub(crate) fn open(&self, rate: f64) -> Result<Option<(Waveform, Option<String>)>> {
        let factor = self.checked_factor()?;
        let back_off_db =
            self.back_off_db.map(|db| within("back-off", db, 0.0, 80.0)).transpose()?;
        let Some(path) = &self.predistorter else {
            let plain =
                Waveform::plain(factor.unwrap_or(1), back_off_db.unwrap_or(FRAME_BACK_OFF_DB));
            let Some(db) = self.peak_limit_db else {
                return Ok(self.is_active().then_some((plain, None)));
            };
            if plain.factor < 2 {
                return Err(Error::setting(
                    "peak-limit",
                    db,
                    "peaks lie between the samples; add --oversample 4",
                ));
            }
            let peak_limit_db = Some(within("peak-limit", db, 2.0, 15.0)? - plain.headroom_db);
            return Ok(Some((Waveform { peak_limit_db, ..plain }, None)));
        };
        if let Some(db) = self.peak_limit_db {
            return Err(Error::setting(
                "peak-limit",
                db,
                "a predistorter has its own; leave it out",
            ));
        }
        let AmplifierFile { waveform, rate: its_rate, .. } = AmplifierFile::load(path)?;
        if let Some(given) = factor.filter(|given| *given != waveform.factor) {
            let remedy = format!(
                "{} was learned at {}; give that, or leave it out",
                path.display(),
                waveform.factor
            );
            return Err(Error::setting("oversample", given, remedy));
        }
        let waveform = back_off_db.into_iter().fold(waveform, Waveform::backed_off);
        let warning = ((rate / its_rate - 1.0).abs() > 0.05).then(|| {
            let (path, its_rate) = (path.display(), si(its_rate, "S/s"));
            format!("{path} was learned at {its_rate}, and an amplifier with memory differs at another rate")
        });
        Ok(Some((waveform, warning)))
    }
}

/// Takes [`Transmission`]s through the waveform stages, and to the converter's rate.
pub(crate) struct Oversampler {
    /// For each antenna.
    chains: [Chain; 2],
    /// Whether the second has a waveform of its own, and whether the last transmission had samples for it.
    has_own_second: bool,
    is_second_open: bool,
    /// Whether a burst's last samples may wait for the next transmission. A radio would run dry meanwhile.
    may_wait: bool,
}

impl Oversampler {
    /// `None` if the `config` has no stage. It also gives any warning for frames at that `rate`.
    pub fn open(
        config: &WaveformConfig,
        rate: f64,
        may_wait: bool,
    ) -> Result<Option<(Self, Option<String>)>> {
        if let (None, Some(path)) = (&config.predistorter, &config.second_predistorter) {
            let remedy = "the first antenna needs one too; give --predistorter";
            return Err(Error::setting("second-predistorter", path.display(), remedy));
        }
        let Some((first, warning)) = config.open(rate)? else { return Ok(None) };
        let of_second = |path: &PathBuf| {
            let (predistorter, oversample) = (Some(path.clone()), Some(first.factor));
            WaveformConfig { predistorter, oversample, ..config.clone() }.open(rate)
        };
        let second = config.second_predistorter.as_ref().map(of_second).transpose()?.flatten();
        let (has_own_second, first) = (second.is_some(), Arc::new(first));
        let (second, other) =
            second.map_or((first.clone(), None), |(own, other)| (Arc::new(own), other));
        let chains = [first, second].map(Chain::new);
        Ok(Some((
            Self { chains, has_own_second, is_second_open: false, may_wait },
            warning.or(other),
        )))
    }

    pub fn factor(&self) -> usize {
        self.chains[0].waveform().factor
    }

    pub fn process(&mut self, mut given: Transmission) -> Transmission {
        let factor = self.factor();
        let has_second = !given.second.is_empty();
        // A recording that is replayed comes in pieces that hold no whole frames.
        let ends = given.closes || given.pause > 0 || !(self.may_wait || given.frames == 0);
        let [mut samples, mut second] =
            [&given.samples, &given.second].map(|own| match own.len() {
                0 => Vec::new(),
                length => pool::take(self.chains[0].room_for(length)),
            });
        // Both chains start afresh where the second antenna starts or stops, so that they stay in step.
        if has_second != self.is_second_open {
            self.chains[0].flush(&mut samples);
            self.chains[1].flush(&mut second);
        }
        if let Some(waveform) = given.waveform.take() {
            self.chains[0].change(&waveform, &mut samples);
            if !self.has_own_second {
                self.chains[1].change(&waveform, &mut second);
            }
        }
        second.resize(if has_second { samples.len() } else { second.len() }, Complex32::ZERO);
        let antennas = [(&given.samples, &mut samples), (&given.second, &mut second)];
        for (chain, (given, samples)) in self.chains.iter_mut().zip(antennas) {
            chain.push(given, samples);
            if ends {
                chain.flush(samples);
            }
        }
        self.is_second_open = has_second;
        second.resize(if second.is_empty() { 0 } else { samples.len() }, Complex32::ZERO);
        let tails = if given.samples.is_empty() { 0 } else { 2 * Chain::TAIL };
        let clipped = self.chains[0].waveform().clipped(&samples)
            + self.chains[1].waveform().clipped(&second);
        [given.samples, given.second].into_iter().for_each(pool::recycle);
        Transmission {
            pause: factor * given.pause.saturating_sub(tails),
            at: given.at.map(|at| factor as f64 * (at - Chain::TAIL as f64)),
            clipped: given.clipped.max(clipped),
            samples,
            second,
            ..given
        }
    }

    /// What is left of the last burst.
    pub fn finish(&mut self) -> Transmission {
        self.process(Transmission { frames: 0, ..Transmission::new(Vec::new()) })
    }
}

/// A sink behind the waveform stages. It counts the frames' samples.
pub(super) struct Oversampled(pub Oversampler, pub Box<dyn Sink>, pub HealthLog);

impl Sink for Oversampled {
    fn send(&mut self, transmission: Transmission) -> Result<()> {
        let dense = self.0.process(Transmission { clipped: 0, ..transmission });
        self.2.count_saturated(dense.clipped);
        self.1.send(dense)
    }

    fn has_room(&self) -> bool {
        self.1.has_room()
    }

    fn is_lock_step(&self) -> bool {
        self.1.is_lock_step()
    }

    fn finish(&mut self) -> Result<u64> {
        Some(self.0.finish())
            .filter(|rest| !rest.samples.is_empty())
            .map_or(Ok(()), |rest| self.1.send(rest))?;
        Ok(self.1.finish()? / self.0.factor() as u64)
    }
}

/// A radio's receiver at a multiple of the frames' rate, which it shares with the transmitter.
pub(super) struct Decimated {
    source: Box<dyn Source>,
    factor: usize,
    antennas: [Decimator; 2],
}

impl Decimated {
    pub fn wrap(source: Box<dyn Source>, factor: usize) -> Box<dyn Source> {
        if factor == 1 {
            return source;
        }
        Box::new(Self { source, factor, antennas: [(); 2].map(|()| Decimator::new(factor)) })
    }
}

impl Source for Decimated {
    fn read(&mut self) -> Result<Option<Chunk>> {
        let Some(mut chunk) = self.source.read()? else { return Ok(None) };
        let (factor, waiting) = (self.factor, self.antennas[0].waiting());
        chunk.time = chunk
            .time
            .map(|time| (time - waiting as f64) / factor as f64 - Decimator::DELAY as f64);
        chunk.lost /= factor as u64;
        for (decimator, dense) in
            self.antennas.iter_mut().zip([&mut chunk.samples, &mut chunk.second])
        {
            if !dense.is_empty() {
                let mut samples = pool::take(Decimator::room_for(dense.len() / factor));
                decimator.process(simd::level(), dense, &mut samples);
                pool::recycle(std::mem::replace(dense, samples));
            }
        }
        Ok(Some(chunk))
    }

    fn is_lock_step(&self) -> bool {
        self.source.is_lock_step()
    }

    fn is_real_time(&self) -> bool {
        self.source.is_real_time()
    }
}
