//! Lets a block's thread follow its radio into real-time priority, for as long as it keeps up.

use std::sync::LazyLock;
use std::time::{Duration, Instant};

use crate::radio::device::RealTime;

/// A thread that has been behind for this long is overloaded, and with priority it would starve the machine.
const PATIENCE: Duration = Duration::from_millis(100);

/// It belongs to the thread that calls [`follow`](Urgency::follow), and must be dropped there.
pub(super) struct Urgency<Priority = RealTime> {
    /// With the last time that nothing was waiting.
    held: Option<(Priority, Instant)>,
    is_allowed: bool,
}

impl Default for Urgency {
    fn default() -> Self {
        Self { held: None, is_allowed: true }
    }
}

/// A driver's own USB thread has ordinary priority. So of the decoders, which may be busy for long, one fewer than there
/// are cores get more.
fn leaves_a_core(decoder: usize, cores: usize) -> bool {
    decoder + 1 < cores
}

impl Urgency {
    /// For the decoder with this `index` among a node's.
    pub fn for_decoder(index: usize) -> Self {
        static CORES: LazyLock<usize> =
            LazyLock::new(|| std::thread::available_parallelism().map_or(1, usize::from));
        Self { held: None, is_allowed: leaves_a_core(index, *CORES) }
    }

    /// Call it for each piece of work, with the number of others in the `backlog`.
    pub fn follow(&mut self, is_urgent: bool, backlog: usize) {
        self.follow_at(Instant::now(), is_urgent, backlog, RealTime::for_frames);
    }
}

impl<Priority> Urgency<Priority> {
    /// The system may refuse to `grant` the priority.
    fn follow_at(
        &mut self,
        now: Instant,
        is_urgent: bool,
        backlog: usize,
        grant: fn() -> Option<Priority>,
    ) {
        if is_urgent && self.is_allowed && backlog == 0 {
            let priority = self.held.take().map(|held| held.0).or_else(grant);
            self.held = priority.map(|priority| (priority, now));
        }
        self.held.take_if(|(_, caught_up)| !is_urgent || now - *caught_up > PATIENCE);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn priority_is_held_only_while_the_input_is_urgent_and_the_thread_keeps_up() {
        let (mut urgency, start) = (Urgency::<()> { held: None, is_allowed: true }, Instant::now());
        // The time in ms, whether the input is urgent, the backlog, and whether the priority is then held.
        for (time, is_urgent, backlog, holds) in [
            (0, false, 0, false),
            (1, true, 1, false),
            (2, true, 0, true),
            (90, true, 3, true),
            (95, true, 0, true),
            (190, true, 1, true),
            (200, true, 1, false),
            (201, true, 0, true),
            (202, false, 0, false),
        ] {
            urgency.follow_at(start + Duration::from_millis(time), is_urgent, backlog, || Some(()));
            assert_eq!(urgency.held.is_some(), holds, "at {time} ms");
        }
        urgency.follow_at(start, true, 0, || None);
        assert!(urgency.held.is_none());
    }

    #[test]
    fn one_core_is_always_left_to_ordinary_threads() {
        for cores in [1, 2, 8] {
            let holds = |&decoder: &usize| {
                let mut urgency =
                    Urgency::<()> { held: None, is_allowed: leaves_a_core(decoder, cores) };
                urgency.follow_at(Instant::now(), true, 0, || Some(()));
                urgency.held.is_some()
            };
            assert_eq!((0..12).filter(holds).count(), cores - 1);
        }
    }
}
