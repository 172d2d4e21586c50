//! Runs an [`Adapter`] beside a receiver. A radio never waits for it. A recording or a simulation does, so
//! that what it learns does not depend on how busy the machine is.

use std::thread::JoinHandle;

use crossbeam_channel::bounded;

use crate::base::error::{Error, Result};
use crate::learn::Compute;
use crate::learn::online::adapt::Adapter;
use crate::model::Origin;
use crate::phy::{DecodedFrame, FrameDecoder};

pub(crate) struct Adapting {
    pub origin: Origin,
    pub compute: Compute,
    pub is_live: bool,
}

pub(super) struct Learner(JoinHandle<Result<Option<Adapter>>>);

impl Adapting {
    /// It tunes the modem of the first good frame, until the decoders are dropped.
    pub(super) fn start<'a>(self, decoders: impl Iterator<Item = &'a mut FrameDecoder>) -> Learner {
        let (copies, frames) = bounded::<DecodedFrame>(32);
        let join = |stages: &mut FrameDecoder| {
            let (swap, modems) = bounded(16);
            stages.decoder.copy_frames_to(copies.clone(), !self.is_live);
            stages.demapper.follow(modems);
            swap
        };
        let swaps: Vec<_> = decoders.map(join).collect();
        Learner(std::thread::spawn(move || {
            let mut adapter = None;
            for frame in frames {
                let adapter = adapter.get_or_insert_with(|| {
                    Adapter::new(frame.modem.clone(), self.origin.clone(), &self.compute)
                });
                if frame.modem.id() == adapter.modem_id()
                    && let data = frame.labelled()
                    && let Some(modem) = adapter.learn(&data)?
                {
                    // That fills its table at this SNR, so that the next frame need not.
                    modem.demap(&data.symbols, &data.noise);
                    // A demapper may be gone already, or get no frames and so take none.
                    swaps.iter().for_each(|swap| drop(swap.try_send(modem.clone())));
                }
            }
            Ok(adapter)
        }))
    }
}

impl Learner {
    pub fn finish(self) -> Result<Option<Adapter>> {
        self.0.join().unwrap_or_else(|_| Err(Error::Run("the adapting thread failed".into())))
    }
}
