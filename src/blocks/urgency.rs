//! Lets a block's thread follow its radio into real-time priority, for as long as it keeps up.

use std::time::{Duration, Instant};

use crate::radio::device::RealTime;

/// A thread that has been behind for this long is overloaded, and with priority it would starve the machine.
const PATIENCE: Duration = Duration::from_millis(100);

/// It belongs to the thread that calls [`follow`](Self::follow), and must be dropped there.
#[derive(Default)]
pub(super) struct Urgency {
    /// With the last time that nothing was waiting.
    held: Option<(RealTime, Instant)>,
}

impl Urgency {
    /// Call it for each piece of work, with the number of others in the `backlog`.
    pub fn follow(&mut self, is_urgent: bool, backlog: usize) {
        if is_urgent && backlog == 0 {
            let priority = self.held.take().map(|held| held.0).or_else(RealTime::for_frames);
            self.held = priority.map(|priority| (priority, Instant::now()));
        }
        self.held.take_if(|(_, caught_up)| !is_urgent || caught_up.elapsed() > PATIENCE);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn priority_is_held_only_while_the_input_is_urgent_and_the_thread_keeps_up() {
        let is_allowed = RealTime::for_frames().is_some();
        let mut urgency = Urgency::default();
        let mut holds = |is_urgent, backlog| {
            urgency.follow(is_urgent, backlog);
            urgency.held.is_some()
        };
        assert!(!holds(false, 0) && !holds(true, 1));
        assert_eq!(holds(true, 0), is_allowed);
        std::thread::sleep(2 * PATIENCE);
        assert!(!holds(true, 1));
        assert_eq!(holds(true, 0), is_allowed);
        assert!(!holds(false, 0));
    }
}
