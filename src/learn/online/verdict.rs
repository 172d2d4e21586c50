//! The judging of a run's result against its start, and the BMI that it shows on the way.

use serde::{Deserialize, Serialize};

use crate::base::math::{from_db, to_db};
use crate::model::Modem;
use crate::modem::information::awgn_bmi;
use crate::phy::CopyChoice;

/// Frames of each model that the verdict rests on. They give its BMI to about 0.003 bit.
const JUDGED_FRAMES: usize = 150;
/// On a steady channel the BMI scatters by 0.03 bit from frame to frame. Where it scatters by more than this,
/// the worst frames decide the error rate, and the mean says little of them.
const MOST_SPREAD: f64 = 0.07;
/// The frames that a BMI on display is the mean of.
const SHOWN_FRAMES: f64 = 32.0;

/// The mean BMI of some frames, and the SNR to hold it against.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct MeanBmi {
    /// In bits a label.
    pub bmi: f64,
    /// Shannon's, in bits a symbol.
    capacity: f64,
    frames: f64,
}

impl MeanBmi {
    fn add_among(&mut self, most_frames: f64, bmi: f64, snr_db: f64) {
        self.frames = most_frames.min(self.frames + 1.0);
        self.bmi += (bmi - self.bmi) / self.frames;
        self.capacity += ((1.0 + from_db(snr_db)).log2() - self.capacity) / self.frames;
    }

    /// Takes a frame into a running mean.
    pub fn add(&mut self, bmi: f64, snr_db: f64) {
        self.add_among(SHOWN_FRAMES, bmi, snr_db);
    }

    /// The Es/N0 at which AWGN has the mean capacity of these same frames.
    pub fn snr_db(&self) -> f64 {
        to_db((self.capacity.exp2() - 1.0).max(1e-6))
    }
}

/// The frames that have been judged: the BMI and Es/N0 in dB of each of the start's, and of the result's.
#[derive(Default)]
pub(super) struct Judged(pub [Vec<(f64, f64)>; 2]);

impl Judged {
    /// Known once there are enough frames. `copy` is the one that they were measured on.
    pub fn verdict(&self, copy: Option<CopyChoice>) -> Option<Verdict> {
        let mean_of = |frames: &Vec<(f64, f64)>| {
            let mut mean = MeanBmi::default();
            frames.iter().for_each(|&(bmi, snr_db)| mean.add_among(f64::MAX, bmi, snr_db));
            (frames.len() >= JUDGED_FRAMES).then_some(mean)
        };
        let [start, trained] = [mean_of(&self.0[0])?, mean_of(&self.0[1])?];
        let squares = self.0[0].iter().map(|(bmi, _)| (bmi - start.bmi).powi(2));
        let conditions = Conditions {
            snr_db: if trained.bmi > start.bmi { trained } else { start }.snr_db(),
            bmi_spread: (squares.sum::<f64>() / start.frames).sqrt(),
            copy,
        };
        Some(Verdict {
            bmi_start: start.bmi,
            bmi_trained: trained.bmi,
            conditions: Some(conditions),
        })
    }
}

/// What the judged frames met.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Conditions {
    /// As [`MeanBmi::snr_db`] gives it for the better model's frames.
    pub snr_db: f64,
    /// The standard deviation of the start's BMI from frame to frame, in bits.
    pub bmi_spread: f64,
    pub copy: Option<CopyChoice>,
}

/// The BMI of the starting model and of the trained one, in bits a label.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Verdict {
    /// Both are measured on alternate frames of one stretch, fresh and unperturbed.
    pub bmi_start: f64,
    pub bmi_trained: f64,
    /// Release 0.2 does not give them.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub conditions: Option<Conditions>,
}

impl Verdict {
    pub fn improved(&self) -> bool {
        self.bmi_trained > self.bmi_start
    }

    /// What the better BMI is worth in SNR, by the slope of the `trained` model's BMI on AWGN over the
    /// decibel below the frames' SNR. Where that slope does not tell, it gives the reason.
    pub fn gain_db(&self, trained: &Modem) -> Result<f64, &'static str> {
        let model = trained.model().ok_or("a block modem's BMI has no slope to go by")?;
        let Conditions { snr_db, bmi_spread, .. } =
            self.conditions.ok_or("the transmitter's release does not say what the frames met")?;
        if model.demapper.takes_priors() {
            return Err("the priors that it is measured with are not the decoder's");
        } else if bmi_spread > MOST_SPREAD {
            return Err("the channel changes from frame to frame, and the worst frames decide");
        }
        let bmi = |db| awgn_bmi(trained.constellation(), trained.demapper(), db, 1 << 17);
        let slope = bmi(snr_db) - bmi(snr_db - 1.0);
        let gain_db = (slope > 0.01).then(|| (self.bmi_trained - self.bmi_start) / slope);
        gain_db.filter(|&db| db < 2.0).ok_or("the BMI is too far from a straight line in the SNR")
    }
}
