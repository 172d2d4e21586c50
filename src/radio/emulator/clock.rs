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
/// A radio that is between two calls for less than this is not said to hold the clock.
const SHORTEST_HOLD: Duration = Duration::from_millis(400);

pub(super) struct Clock {
    /// Only a wall clock has one.
    epoch: Option<Instant>,
    /// A lock-step clock starts once this many radios have been opened.
    wait_for: usize,
    state: Mutex<State>,
    moved: Condvar,
}

struct State {
    now: f64,
    radios: HashMap<String, Activity>,
    /// How often a radio has been opened.
    joined: usize,
}

/// What an open radio is doing.
#[derive(Clone, Copy)]
enum Activity {
    WaitsUntil(f64),
    /// It is in no call that waits, and so holds the clock.
    HoldsSince(Instant),
}

/// What keeps a lock-step clock from moving.
pub(super) enum Hold {
    TooFewRadios { wanted: usize, opened: usize },
    Radio(String),
}

impl Clock {
    pub fn new(lock_step: bool, wait_for: usize) -> Self {
        let state = State { now: 0.0, radios: HashMap::new(), joined: 0 };
        Self {
            epoch: (!lock_step).then(Instant::now),
            wait_for,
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
            state.radios.insert(radio.to_owned(), Activity::HoldsSince(Instant::now()));
            state.joined += 1;
        }
        !wait.timed_out()
    }

    pub fn leave(&self, radio: &str) {
        self.lock().radios.remove(radio);
        self.moved.notify_all();
    }

    /// What `radio` would be waiting for now. Of several other radios, it is the one that began first.
    pub fn hold(&self, radio: &str) -> Option<Hold> {
        if self.epoch.is_some() {
            return None;
        }
        let state = self.lock();
        if state.joined < self.wait_for {
            return Some(Hold::TooFewRadios { wanted: self.wait_for, opened: state.joined });
        }
        let holders = state.radios.iter().filter_map(|(name, activity)| match activity {
            Activity::HoldsSince(since) if name != radio => Some((since, name)),
            _ => None,
        });
        let first = holders.min().filter(|(since, _)| since.elapsed() > SHORTEST_HOLD);
        first.map(|(_, name)| Hold::Radio(name.clone()))
    }

    /// Waits for a time. False if the clock stood still instead.
    pub fn wait_until(&self, radio: &str, time: f64) -> bool {
        if self.epoch.is_some() {
            std::thread::sleep(Duration::from_secs_f64((time - self.now()).clamp(0.0, 1e6)));
            return true;
        }
        let mut state = self.lock();
        let announce =
            |state: &mut State, new| state.radios.get_mut(radio).map(|activity| *activity = new);
        announce(&mut state, Activity::WaitsUntil(time));
        let mut stalled = false;
        while state.now < time && !stalled {
            let first =
                state.radios.values().try_fold(f64::MAX, |first, activity| match activity {
                    Activity::WaitsUntil(time) => Some(time.min(first)),
                    Activity::HoldsSince(_) => None,
                });
            if let Some(first) =
                first.filter(|&first| first > state.now && state.joined >= self.wait_for)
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
        announce(&mut state, Activity::HoldsSince(Instant::now()));
        state.now >= time
    }
}
