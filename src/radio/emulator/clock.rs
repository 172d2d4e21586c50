//! The air's time, in seconds.
//!
//! A wall clock runs whatever the radios do. A lock-step clock moves only while every open radio is
//! inside a call that waits, and then jumps to the first moment at which one of them can go on. So
//! computing takes no time on the air, and a run comes out the same on a busy machine.

use std::collections::HashMap;
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

/// After this long in real time, a call comes back empty, so that its caller can see a Ctrl-C.
const STALL_TIMEOUT: Duration = Duration::from_millis(100);

pub(super) struct Clock {
    /// Only a wall clock has one.
    epoch: Option<Instant>,
    state: Mutex<State>,
    moved: Condvar,
}

struct State {
    now: f64,
    /// For each open radio, the time that it is waiting for.
    radios: HashMap<String, Option<f64>>,
    still_to_join: usize,
}

impl Clock {
    pub fn new(lock_step: bool, wait_for: usize) -> Self {
        let state = State { now: 0.0, radios: HashMap::new(), still_to_join: wait_for };
        Self {
            epoch: (!lock_step).then(Instant::now),
            state: Mutex::new(state),
            moved: Condvar::new(),
        }
    }

    fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn now(&self) -> f64 {
        self.epoch.map_or_else(|| self.lock().now, |epoch| epoch.elapsed().as_secs_f64())
    }

    /// False if that radio is open already. One that is just closing is given a moment.
    pub fn join(&self, radio: &str) -> bool {
        let taken = |state: &mut State| state.radios.contains_key(radio);
        let (mut state, wait) = self
            .moved
            .wait_timeout_while(self.lock(), 5 * STALL_TIMEOUT, taken)
            .unwrap_or_else(PoisonError::into_inner);
        if !wait.timed_out() {
            state.radios.insert(radio.to_owned(), None);
            state.still_to_join = state.still_to_join.saturating_sub(1);
        }
        !wait.timed_out()
    }

    pub fn leave(&self, radio: &str) {
        self.lock().radios.remove(radio);
        self.moved.notify_all();
    }

    /// Waits for a time. False if the clock stood still instead.
    pub fn wait_until(&self, radio: &str, time: f64) -> bool {
        if self.epoch.is_some() {
            std::thread::sleep(Duration::from_secs_f64((time - self.now()).clamp(0.0, 1e6)));
            return true;
        }
        let mut state = self.lock();
        let announce =
            |state: &mut State, time| state.radios.get_mut(radio).map(|waiting| *waiting = time);
        announce(&mut state, Some(time));
        let mut stalled = false;
        while state.now < time && !stalled {
            let first = state
                .radios
                .values()
                .try_fold(f64::MAX, |first, waiting| waiting.map(|time| time.min(first)));
            if let Some(first) =
                first.filter(|&first| first > state.now && state.still_to_join == 0)
            {
                state.now = first;
                self.moved.notify_all();
            } else {
                let (guard, wait) = self
                    .moved
                    .wait_timeout(state, STALL_TIMEOUT)
                    .unwrap_or_else(PoisonError::into_inner);
                state = guard;
                stalled = wait.timed_out();
            }
        }
        announce(&mut state, None);
        state.now >= time
    }
}
