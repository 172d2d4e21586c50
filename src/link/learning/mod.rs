//! A link that learns on its own traffic.
//!
//! The end that receives trains a model and offers it in the stream, by which time it can read it. The
//! sender then sends every other frame with it, until it is told whether to keep it. Each header names its
//! model, and ARQ covers any frame, so no byte depends on when either end changes.

mod drive;

use serde::Serialize;

use self::drive::Drive;
use super::arq::Arq;
use super::mac::primitives::ModemChange;
use super::rate_control::RateControl;
use crate::base::wire::{Fields, put};
use crate::model::{Learned, Modem};
use crate::ofdm::Numerology;
use crate::phy::{Distortion, Observation, Scheme};

/// The first byte of the records that the ends' learning exchanges.
const OFFER: u8 = 0x80;
const VERDICT: u8 = 0x81;
pub(super) const DISTORTION: u8 = 0x82;
/// In version 3 the models take turns in runs of this many frames, since each change begins a burst.
const LEAN_RUN: u32 = 4;
/// No verdict moves a threshold by more, in dB.
const MOST_GAIN_DB: f64 = 6.0;

/// What a [`Tutor`] has found.
pub(crate) enum Advice {
    /// A shaped model to try.
    Try(Modem),
    /// The one that was tried needs this many dB less than the shipped one, or with `None` it is no better
    /// than the one in use. The `retired` model will not be sent any more.
    Verdict { gain_db: Option<f64>, retired: Option<u32> },
}

/// Trains models on the peer's frames, and judges them there.
pub(crate) trait Tutor: Send {
    fn study(&mut self, frame: Observation) -> Option<Advice>;
}

pub(crate) struct Learning {
    tutor: Box<dyn Tutor>,
    numerology: Numerology,
    pub(super) drive: Drive,
    pub(super) tries_powers: bool,
    /// What the peer has heard of this end's amplifier probes.
    pub(super) distortion: Option<Distortion>,
    pub(super) peer_learns: bool,
    /// The peer's model that is on trial, and the frames of its efficiency since that began.
    trial: Option<(Scheme, u32)>,
    /// The model that this end has offered last, and one that the peer has been told to drop.
    offered: u32,
    retired: Option<u32>,
    /// The peer's models that were kept here, and that were not.
    verdicts: [u64; 2],
}

/// What an end has learnt for its own sending.
#[derive(Clone, Copy, Debug, Serialize)]
pub(crate) struct Learnt {
    /// The peer's models that did better in their trial, and those that did not.
    pub models_kept: u64,
    pub models_dropped: u64,
    /// How far it has turned its power down, in dB.
    pub extra_back_off_db: f64,
    /// If it learns its amplifier: the back-off that it has come to, and the model's ACLR, in dB.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub back_off_db: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub aclr_db: Option<f64>,
}

impl Learning {
    pub(super) fn new(tutor: Box<dyn Tutor>, numerology: Numerology) -> Self {
        let drive = Drive::default();
        Self {
            tutor,
            numerology,
            drive,
            tries_powers: true,
            distortion: None,
            peer_learns: false,
            trial: None,
            offered: 0,
            retired: None,
            verdicts: [0; 2],
        }
    }

    pub(super) fn learnt(&self) -> Learnt {
        let [models_kept, models_dropped] = self.verdicts;
        Learnt {
            models_kept,
            models_dropped,
            extra_back_off_db: self.drive.back_off_db,
            back_off_db: None,
            aclr_db: None,
        }
    }

    pub(super) fn lose_peer(&mut self) {
        (self.drive, self.peer_learns, self.trial) = Default::default();
    }

    /// Whether it has a use for the peer's decoded frames.
    pub(super) fn is_studying(&self, arq: &Arq) -> bool {
        self.peer_learns && !arq.finished
    }

    /// Shows the tutor one of the peer's frames. A model that it then offers must be received from now on.
    pub(super) fn study(&mut self, frame: Observation, arq: &mut Arq) -> Option<ModemChange> {
        match self.tutor.study(frame)? {
            Advice::Try(modem) => {
                self.offered = modem.id();
                modem.learned().into_iter().for_each(|model| arq.write(OFFER, &model.to_bytes()));
                // Frames with the retired one have had a whole round of training to arrive.
                Some(ModemChange { add: modem, remove: self.retired.take() })
            }
            Advice::Verdict { gain_db, retired } => {
                self.retired = retired;
                let mut verdict = Vec::new();
                put(&mut verdict, self.offered, 4);
                gain_db.into_iter().for_each(|db| put(&mut verdict, (100.0 * db) as i16 as u16, 2));
                arq.write(VERDICT, &verdict);
                None
            }
        }
    }

    /// Takes the peer's offers, verdicts and reports. One that makes no sense is passed over.
    pub(super) fn obey(&mut self, arq: &mut Arq, rate_control: &mut RateControl) {
        while let Some((kind, content)) = arq.read_control() {
            if kind == DISTORTION {
                self.distortion = Distortion::from_bytes(&content);
                continue;
            }
            if kind == OFFER {
                let modem = Learned::from_bytes(&content)
                    .map(|model| Modem::from_learned("learned on the link", model));
                self.trial = modem
                    .ok()
                    .and_then(|modem| Scheme::shaped(modem, self.numerology).ok())
                    .map(|scheme| (scheme, 0));
                continue;
            }
            let mut fields = Fields(&content);
            let id = fields.number(4).filter(|_| kind == VERDICT);
            let Some((scheme, _)) =
                self.trial.take_if(|(scheme, _)| id == Some(scheme.modem.id().into()))
            else {
                continue;
            };
            let gain_db = fields
                .number(2)
                .map(|gain| (f64::from(gain as i16) / 100.0).clamp(0.0, MOST_GAIN_DB));
            let is_kept =
                gain_db.is_some_and(|db| rate_control.add_extra(scheme, db, true).is_ok());
            self.verdicts[usize::from(!is_kept)] += 1;
        }
    }

    /// Whether a model is on trial in place of the `usual` one.
    pub(super) fn is_trying_for(&self, usual: &Scheme) -> bool {
        self.trial.as_ref().is_some_and(|(scheme, _)| scheme.efficiency() == usual.efficiency())
    }

    /// The model on trial, for half the frames of its efficiency.
    pub(super) fn in_place_of(&mut self, usual: &Scheme) -> Option<Scheme> {
        let (scheme, frames) =
            self.trial.as_mut().filter(|(scheme, _)| scheme.efficiency() == usual.efficiency())?;
        let earlier = std::mem::replace(frames, frames.wrapping_add(1));
        match usual.lean_numerology() {
            Some(numerology) if (earlier / LEAN_RUN).is_multiple_of(2) => {
                scheme.clone().lean(numerology).ok()
            }
            Some(_) => None,
            None => earlier.is_multiple_of(2).then(|| scheme.clone()),
        }
    }
}
