//! A receiver for each core, for a node that answers what it hears.
//!
//! While such a node keeps up, it decodes each frame at once on its own thread. When it falls behind, it lets frames
//! gather, and has their bursts decoded side by side.

use crate::base::threads::{share_out, usual_threads};
use crate::phy::{Captured, Copies, FrameReceiver, Monitor, Reception};

/// The first receiver knows the burst that the latest frame belongs to.
pub(crate) struct Crew(Vec<FrameReceiver>);

impl Crew {
    /// The most samples over which frames gather. They hold a burst for each of 8 cores.
    pub const MOST_SAMPLES: u64 = 1 << 19;

    pub fn new(copies: &Copies, reception: &Reception, monitor: &Monitor) -> Self {
        let receiver = |_| FrameReceiver::sharing(copies.clone(), reception, monitor);
        Self((0..usual_threads()).map(receiver).collect())
    }

    pub fn first(&mut self) -> &mut FrameReceiver {
        &mut self.0[0]
    }

    pub fn all(&mut self) -> &mut [FrameReceiver] {
        &mut self.0
    }

    /// Does the `work` on each frame, which leaves its result beside it. A burst's frames go to one receiver, in order.
    pub fn receive<T: Send>(
        &mut self,
        frames: &mut [(Captured, T)],
        work: impl Fn(&mut FrameReceiver, &Captured, &mut T) + Sync,
    ) {
        let bursts = frames.chunk_by_mut(|(a, _), (b, _)| a.origin() == b.origin());
        let last = share_out(&mut self.0, bursts, |receiver, burst| {
            burst.iter_mut().for_each(|(frame, result)| work(receiver, frame, result));
        });
        self.0.swap(0, last);
    }
}
