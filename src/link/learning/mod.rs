//! A link that learns on its own traffic.
//!
//! The end that receives trains a model and offers it in the stream, by which time it can read it. The
//! sender then sends every other frame with it, until it is told whether to keep it. Each header names its
//! model, and ARQ covers any frame, so no byte depends on when either end changes.

mod drive;

use crossbeam_channel::{Receiver, bounded};

use serde::Serialize;

use self::drive::Drive;
use super::arq::Arq;
use super::rate_control::RateControl;
use crate::base::wire::{Fields, put};
use crate::model::{Learned, Modem};
use crate::ofdm::Numerology;
use crate::phy::{DecodedFrame, FrameDecoder, Scheme};

/// The first byte of the records that the ends' learning exchanges.
const OFFER: u8 = 0x80;
const VERDICT: u8 = 0x81;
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
    fn study(&mut self, frame: DecodedFrame) -> Option<Advice>;
}

pub(crate) struct Learning {
    tutor: Box<dyn Tutor>,
    frames: Receiver<DecodedFrame>,
    numerology: Numerology,
    pub(super) drive: Drive,
    pub(super) peer_learns: bool,
    /// The peer's model that is on trial, and whether it has the next frame.
    trial: Option<(Scheme, bool)>,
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
}

impl Learning {
    pub(super) fn new(
        tutor: Box<dyn Tutor>,
        decoder: &mut FrameDecoder,
        numerology: Numerology,
    ) -> Self {
        let (copies, frames) = bounded(1);
        decoder.decoder.copy_frames_to(copies, false);
        let drive = Drive::default();
        Self {
            tutor,
            frames,
            numerology,
            drive,
            peer_learns: false,
            trial: None,
            offered: 0,
            retired: None,
            verdicts: [0; 2],
        }
    }

    pub(super) fn learnt(&self) -> Learnt {
        let [models_kept, models_dropped] = self.verdicts;
        Learnt { models_kept, models_dropped, extra_back_off_db: self.drive.back_off_db }
    }

    pub(super) fn lose_peer(&mut self) {
        (self.drive, self.peer_learns, self.trial) = Default::default();
    }

    /// Shows the tutor the frame that has just been decoded, if there is one and it is the peer's.
    pub(super) fn study(&mut self, is_from_peer: bool, decoder: &mut FrameDecoder, arq: &mut Arq) {
        let frame = self
            .frames
            .try_recv()
            .ok()
            .filter(|_| is_from_peer && self.peer_learns && !arq.finished);
        match frame.and_then(|frame| self.tutor.study(frame)) {
            Some(Advice::Try(modem)) => {
                // Frames with that one have had a whole round of training to arrive.
                self.retired.take().into_iter().for_each(|id| decoder.demapper.remove(id));
                self.offered = modem.id();
                modem.learned().into_iter().for_each(|model| arq.write(OFFER, &model.to_bytes()));
                decoder.demapper.insert(modem);
            }
            Some(Advice::Verdict { gain_db, retired }) => {
                self.retired = retired;
                let mut verdict = Vec::new();
                put(&mut verdict, self.offered, 4);
                gain_db.into_iter().for_each(|db| put(&mut verdict, (100.0 * db) as i16 as u16, 2));
                arq.write(VERDICT, &verdict);
            }
            None => {}
        }
    }

    /// Takes the peer's offers and verdicts. One that makes no sense is passed over.
    pub(super) fn obey(&mut self, arq: &mut Arq, rate_control: &mut RateControl) {
        while let Some((kind, content)) = arq.read_control() {
            if kind == OFFER {
                let modem = Learned::from_bytes(&content)
                    .map(|model| Modem::from_learned("learned on the link", model));
                self.trial = modem
                    .ok()
                    .and_then(|modem| Scheme::shaped(modem, self.numerology).ok())
                    .map(|scheme| (scheme, false));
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

    /// The model on trial, for every other frame of its efficiency.
    pub(super) fn in_place_of(&mut self, usual: &Scheme) -> Option<&Scheme> {
        let (scheme, is_due) =
            self.trial.as_mut().filter(|(scheme, _)| scheme.efficiency() == usual.efficiency())?;
        *is_due = !*is_due;
        is_due.then_some(scheme)
    }
}
