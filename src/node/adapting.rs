//! Runs an [`Adapter`] beside a receiver. A radio never waits for it. A recording or a simulation does, so
//! that what it learns does not depend on how busy the machine is.

use std::thread::JoinHandle;

use crossbeam_channel::bounded;

use crate::base::error::{Error, Result};
use crate::blocks::ReceiverBlock;
use crate::learn::Compute;
use crate::learn::online::adapt::Adapter;
use crate::model::Origin;
use crate::phy::{FrameReceiver, Observation};

pub(crate) struct Adapting {
    pub origin: Origin,
    pub compute: Compute,
    pub is_live: bool,
}

pub(super) struct Learner(JoinHandle<Result<Option<Adapter>>>);

impl Adapting {
    /// It tunes the modem of the first good frame, until the `receiver` is dropped. A block modem goes by its
    /// codebook, and has no demapper to tune.
    pub(super) fn start(self, receiver: &mut ReceiverBlock) -> Learner {
        let (copies, frames) = bounded::<Observation>(32);
        let is_live = self.is_live;
        receiver.also_observe(move |_, frame| match (frame.modem.is_block(), is_live) {
            (true, _) => {}
            (false, true) => drop(copies.try_send(frame)),
            (false, false) => drop(copies.send(frame)),
        });
        let join = |receiver: &mut FrameReceiver| {
            let (swap, modems) = bounded(16);
            receiver.follow(modems);
            swap
        };
        let swaps: Vec<_> = receiver.receivers().map(join).collect();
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
