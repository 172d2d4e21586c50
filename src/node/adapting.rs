//! Runs an [`Adapter`] beside a receiver, which never waits for it.

use std::thread::JoinHandle;

use crossbeam_channel::bounded;

use crate::base::error::{Error, Result};
use crate::learn::Compute;
use crate::learn::adapt::Adapter;
use crate::model::Origin;
use crate::phy::{Decoder, Demapper, Lesson};

pub(crate) struct Adapting {
    pub origin: Origin,
    pub compute: Compute,
}

pub(super) struct Learner(JoinHandle<Result<Option<Adapter>>>);

impl Adapting {
    /// It tunes the modem of the first good frame, until the decoder is dropped.
    pub(super) fn start(self, demapper: &mut Demapper, decoder: &mut Decoder) -> Learner {
        let ((teach, lessons), (swap, modems)) = (bounded::<Lesson>(32), bounded(4));
        decoder.teach(teach);
        demapper.follow(modems);
        Learner(std::thread::spawn(move || {
            let mut adapter = None;
            for lesson in lessons {
                let adapter = adapter.get_or_insert_with(|| {
                    Adapter::new(lesson.modem.clone(), self.origin.clone(), &self.compute)
                });
                if lesson.modem.id() == adapter.modem_id()
                    && let Some(modem) = adapter.learn(&lesson.labelled())?
                {
                    // The demapper may be gone already.
                    let _ = swap.send(modem);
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
