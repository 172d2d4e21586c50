//! Predicts what a waveform does behind the amplifier, and searches for the best one that keeps the limits.

use num_complex::Complex32;

use super::fit::Fit;
use super::inverse::Ideal;
use super::signal::ProbeSignal;
use crate::base::error::{Error, Result, within};
use crate::base::math::{from_db, mean_power, to_db};
use crate::radio::WaveformConfig;
use crate::waveform::{Predistorter, Spectrum, Waveform};

const USUAL_FACTOR: usize = 4;
const LEAST_FACTOR: usize = 3;
/// A prediction of the leakage allows for this many times what the model's errors should add.
const DOUBT: f64 = 3.0;
/// A result stays this far inside the limit on the ACLR, in dB, as other frames have other peaks.
const MARGIN_DB: f64 = 0.3;
/// The probes that a result is checked on. A search has the first alone.
const TEST_PROBES: u16 = 5;
/// The samples and the headroom in dB of the signal that predistorters are fitted on.
const FITTED: (usize, f64) = (6000, 5.5);
/// The peak limits that are tried, in dB over the ceiling.
const PEAK_LIMITS_DB: [Option<f64>; 6] =
    [Some(0.0), Some(0.3), Some(0.7), Some(1.4), Some(2.5), None];
/// The headroom is searched for within these, in dB.
const HEADROOMS_DB: [f64; 2] = [-3.0, 25.0];
/// Undoing an echo raises the peaks by no more than this share.
const GROWTH: f32 = 0.25;
/// Below this share of the signal, what distortion leaves of it counts as a straight line in dB.
const LEAST_LEFT: f64 = 0.1;

/// What the sender learns for.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Goal {
    /// The least adjacent channel leakage ratio in dB.
    pub aclr_db: f64,
    /// The Es/N0 in dB that its frames need.
    pub snr_db: f64,
    /// The mean power stays at least this far below full scale, in dB.
    pub back_off_db: f64,
    /// The converter's samples for each of the frames'.
    pub factor: usize,
}

impl Goal {
    /// With the oversampling and the limit on the level that a sender's `config` gives.
    pub fn new(aclr_db: f64, snr_db: f64, config: &WaveformConfig) -> Result<Self> {
        if config.predistorter.is_some() || config.peak_limit_db.is_some() {
            return Err(Error::Usage("it learns its own predistorter and peak limit; leave out --predistorter and --peak-limit".into()));
        }
        let factor = config.checked_factor()?.unwrap_or(USUAL_FACTOR);
        if factor < LEAST_FACTOR {
            return Err(Error::setting(
                "oversample",
                factor,
                "the neighbours' channels need 3 or more",
            ));
        }
        let back_off_db = within("back-off", config.back_off_db.unwrap_or(0.0), 0.0, 40.0)?;
        Ok(Self { aclr_db: within("aclr", aclr_db, 0.0, 55.0)?, snr_db, back_off_db, factor })
    }

    /// The power in dB that an undistorted signal would need to bear as much noise: S − γD. The `distortion` is D/S.
    pub(super) fn useful_db(&self, level_db: f64, distortion: f64) -> f64 {
        let left = 1.0 - from_db(self.snr_db) * distortion;
        level_db
            + if left > LEAST_LEFT {
                to_db(left)
            } else {
                to_db(LEAST_LEFT * (1.0 - LEAST_LEFT) / (1.0 - left))
            }
    }

    /// Whether frames with that `distortion` arrive at some level of noise.
    pub(super) fn bears(&self, distortion: f64) -> bool {
        from_db(self.snr_db) * distortion < 1.0 - LEAST_LEFT
    }
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Prediction {
    /// Of the undistorted part of the output, on the model's own scale.
    pub level_db: f64,
    pub distortion: f64,
    pub aclr_db: f64,
    /// With the allowance for the model's errors.
    pub sure_aclr_db: f64,
    /// Of the amplifier's input.
    pub back_off_db: f64,
}

/// Signals to try waveforms on.
pub(super) struct TestSignals {
    probes: Vec<ProbeSignal>,
    /// With its peaks reduced to 1.
    fitted: Vec<Complex32>,
    spectrum: Spectrum,
}

impl TestSignals {
    pub fn new(factor: usize) -> Self {
        let probes =
            Vec::from_iter((0..TEST_PROBES).map(|i| ProbeSignal::new(u16::MAX - i, factor)));
        let reduced = Waveform { peak_limit_db: Some(0.0), ..Waveform::plain(factor, FITTED.1) };
        let fitted = reduced.apply(&probes[0].samples[probes[0].samples.len() - FITTED.0..]);
        Self { probes, fitted, spectrum: Spectrum::new(factor as f64, 0.0) }
    }
}

#[derive(Clone, Copy)]
pub(super) struct Search<'a> {
    pub goal: Goal,
    pub fit: &'a Fit,
    /// Beyond this input the amplifier is taken to saturate.
    pub checked: f32,
    pub signals: &'a TestSignals,
}

impl Search<'_> {
    pub fn ideal(&self, ceiling: f32) -> Ideal<'_> {
        Ideal::new(&self.fit.model, ceiling, &self.signals.fitted)
    }

    /// The most that the converter is to give, for a `ceiling` on the envelope. The memory's echoes may need more.
    pub fn input_limit(&self, ceiling: f32) -> f32 {
        let echoes = self.fit.model.memory.iter().flatten().map(|&[re, im, _]| re.hypot(im));
        (ceiling * (1.0 + echoes.sum::<f32>().min(GROWTH))).min(1.0)
    }

    /// The spectrum of the amplifier's output.
    pub fn spectrum(&self, waveform: &Waveform) -> Spectrum {
        let mut spectrum = self.signals.spectrum.clone();
        let output = |probe: &ProbeSignal| {
            self.fit.model.amplify(&waveform.apply(&probe.samples), self.checked)
        };
        self.signals.probes.iter().for_each(|probe| spectrum.take(&output(probe)));
        spectrum
    }

    fn predict_on(&self, probes: &[ProbeSignal], waveform: &Waveform) -> Prediction {
        let Fit { model, doubts } = self.fit;
        let [mut spectrum, mut doubted] = [(); 2].map(|()| self.signals.spectrum.clone());
        let [mut level, mut distortion, mut power] = [0.0; 3];
        for probe in probes {
            let input = waveform.apply(&probe.samples);
            let output = model.amplify(&input, self.checked);
            let (gain, errors) = probe.errors(&output);
            (level, distortion) = (level + gain, distortion + mean_power(&errors));
            power += mean_power(&input);
            spectrum.take(&output);
            // Each draw of the errors gets a short stretch, apart from the others, as a step would leak.
            for (doubt, stretch) in
                doubts.iter().zip(input.chunks_exact(input.len() / doubts.len()))
            {
                let [mut errors, likeliest] = [doubt, model]
                    .map(|own| own.amplify(&stretch[stretch.len() / 2..], self.checked));
                errors.iter_mut().zip(likeliest).for_each(|(error, own)| *error -= own);
                doubted.take_apart(&errors);
            }
        }
        let [leakage, more] = [&spectrum, &doubted].map(|own| own.leakage().unwrap_or(0.0));
        let aclr_db = spectrum.aclr_db().unwrap_or(0.0);
        let count = probes.len() as f64;
        Prediction {
            level_db: to_db(level / count),
            distortion: distortion / count,
            aclr_db,
            sure_aclr_db: aclr_db - to_db(1.0 + DOUBT * more / leakage),
            back_off_db: -to_db(power / count),
        }
    }

    pub fn glance(&self, waveform: &Waveform) -> Prediction {
        self.predict_on(&self.signals.probes[..1], waveform)
    }

    pub fn predict(&self, waveform: &Waveform) -> Prediction {
        self.predict_on(&self.signals.probes, waveform)
    }

    /// The dB by which it misses the goal's limits.
    pub fn shortfall_db(&self, own: &Prediction) -> f64 {
        (self.goal.aclr_db + MARGIN_DB - own.sure_aclr_db)
            .max(self.goal.back_off_db - own.back_off_db)
            .max(0.0)
    }

    /// Any waveform that keeps the limits scores above any that does not.
    pub fn score(&self, own: &Prediction) -> f64 {
        match self.shortfall_db(own) {
            0.0 => self.goal.useful_db(own.level_db, own.distortion),
            db => -1e3 - db,
        }
    }

    /// The waveform that is best `at` any headroom within a span, by golden sections, and its score.
    fn best_drive(
        &self,
        at: impl Fn(f64) -> Waveform,
        [mut low, mut high]: [f64; 2],
    ) -> (Waveform, f64) {
        const SECTION: f64 = 0.381_966;
        let scored = |headroom_db| (headroom_db, self.score(&self.glance(&at(headroom_db))));
        let mut best = scored(low + SECTION * (high - low));
        while high - low > 0.1 {
            let far = if high - best.0 > best.0 - low { high } else { low };
            let mut other = scored(best.0 + SECTION * (far - best.0));
            if other.1 > best.1 {
                std::mem::swap(&mut best, &mut other);
            }
            *(if other.0 < best.0 { &mut low } else { &mut high }) = other.0;
        }
        (at(best.0), best.1)
    }

    /// The `waveform` with the drive turned down until it keeps the limits on all the test signals, if that helps.
    pub fn confirm(&self, mut waveform: Waveform) -> Option<(Waveform, Prediction)> {
        for _ in 0..12 {
            let prediction = self.predict(&waveform);
            match self.shortfall_db(&prediction) {
                0.0 => return Some((waveform, prediction)),
                db => waveform.headroom_db += 0.05 + 0.5 * db,
            }
        }
        None
    }

    /// With no predistorter, at the best back-off. Its peaks are reduced to the best of some `limits_db` over the mean.
    fn unbent(&self, limits_db: &[Option<f64>]) -> Option<(Waveform, Prediction)> {
        let span = HEADROOMS_DB.map(|db| (db - 2.0 * to_db(self.checked.into())).max(0.0));
        let each = limits_db.iter().map(|limit_db| {
            let at = |db| Waveform {
                peak_limit_db: limit_db.map(|limit| limit - db),
                ..Waveform::plain(self.goal.factor, db)
            };
            self.best_drive(at, span)
        });
        self.confirm(each.max_by(|a, b| a.1.total_cmp(&b.1))?.0)
    }

    /// Frames that are only oversampled.
    pub fn plain(&self) -> Option<(Waveform, Prediction)> {
        self.unbent(&[None])
    }

    pub fn peaks_reduced(&self) -> Option<(Waveform, Prediction)> {
        self.unbent(&[3.5, 5.0, 6.0, 7.5, 9.0].map(Some))
    }

    /// The best peak limit, ceiling and drive, where `predistorter` gives one for a ceiling.
    pub fn best(
        &self,
        predistorter: impl Fn(f32) -> Option<Predistorter>,
    ) -> Option<(Waveform, Prediction)> {
        let highest = self.fit.model.usable().min(self.checked);
        let with = |ceiling: f32, peak_limit_db| {
            let predistorter = predistorter(ceiling)?;
            Some(Waveform {
                factor: self.goal.factor,
                headroom_db: 0.0,
                peak_limit_db,
                predistorter,
                ceiling: self.input_limit(ceiling),
            })
        };
        let driven = |waveform: Waveform, span| {
            self.best_drive(|headroom_db| Waveform { headroom_db, ..waveform.clone() }, span)
        };
        let mut best = driven(with(highest, PEAK_LIMITS_DB[0])?, HEADROOMS_DB);
        let near = |best: &(Waveform, f64)| {
            if best.1 > -1e3 { [-1.5, 1.5].map(|db| best.0.headroom_db + db) } else { HEADROOMS_DB }
        };
        for share in [0.95, 0.88, 0.8, 0.7] {
            let other = driven(with(share * highest, PEAK_LIMITS_DB[0])?, near(&best));
            if other.1 < best.1 && best.1 > -1e3 {
                break;
            }
            best = if other.1 > best.1 { other } else { best };
        }
        for &peak_limit_db in &PEAK_LIMITS_DB[1..] {
            let other = driven(Waveform { peak_limit_db, ..best.0.clone() }, near(&best));
            if other.1 < best.1 - 0.05 {
                break;
            }
            best = if other.1 > best.1 { other } else { best };
        }
        self.confirm(best.0)
    }
}
