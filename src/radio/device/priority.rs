//! Real-time priority for a radio's threads, so that a busy machine does not overflow the radio, and one step
//! lower for those that decode and deliver its frames.
//!
//! The kernel moves a real-time thread to an idle core at once. An ordinary one may wait milliseconds behind
//! the radio's while another core is idle.
// Neither the standard library nor rustix sets a thread's scheduling policy.
#![allow(unsafe_code)]

use std::time::{Duration, Instant};

use rustix::time::{ClockId, clock_gettime};

/// A thread that has run for more than this share of a [`REVIEW`] is not waiting for its radio. With priority
/// it would keep a core from everything else.
const BUSY: f64 = 0.9;
const REVIEW: Duration = Duration::from_millis(100);

/// The two lowest real-time priorities are above all ordinary threads, and below the kernel's for USB.
const LOWER: libc::c_int = 1;
const HIGHER: libc::c_int = 2;

/// The calling thread's priority. It ends when this is dropped.
pub(crate) struct RealTime {
    priority: libc::c_int,
    /// The time of the last review, and the thread's processor time then.
    reviewed: (Instant, Duration),
}

/// Moves the calling thread from one policy to another, and returns whether it could. A thread that has
/// any other keeps it. Threads that it starts do not inherit the new one.
#[cfg(target_os = "linux")]
fn change_policy(from: libc::c_int, to: libc::c_int, priority: libc::c_int) -> bool {
    // SAFETY: zeros are a valid `sched_param`, and the calls keep no pointer to it.
    unsafe {
        let mut parameters: libc::sched_param = std::mem::zeroed();
        parameters.sched_priority = priority;
        libc::sched_getscheduler(0) & !libc::SCHED_RESET_ON_FORK == from
            && libc::sched_setscheduler(0, to | libc::SCHED_RESET_ON_FORK, &parameters) == 0
    }
}

#[cfg(not(target_os = "linux"))]
fn change_policy(_: libc::c_int, _: libc::c_int, _: libc::c_int) -> bool {
    false
}

fn clocks() -> (Instant, Duration) {
    (Instant::now(), clock_gettime(ClockId::ThreadCPUTime).try_into().unwrap_or_default())
}

impl RealTime {
    /// `None` if the system refuses, as it does to most users, or if the user has chosen a policy.
    pub fn for_radio() -> Option<Self> {
        Self::request(HIGHER).or_else(|| Self::request(LOWER))
    }

    /// Ask for it only behind a radio that [leaves room](Self::leaves_room).
    pub fn for_frames() -> Option<Self> {
        Self::request(LOWER)
    }

    fn request(priority: libc::c_int) -> Option<Self> {
        let is_granted = change_policy(libc::SCHED_OTHER, libc::SCHED_RR, priority);
        is_granted.then(|| Self { priority, reviewed: clocks() })
    }

    /// Whether other threads can have a real-time priority, and still not hold this one up.
    pub fn leaves_room(&self) -> bool {
        self.priority > LOWER
    }

    /// Whether the thread has hardly slept of late, and should give its priority up.
    pub fn is_abused(&mut self) -> bool {
        if self.reviewed.0.elapsed() < REVIEW {
            return false;
        }
        let (then, used) = std::mem::replace(&mut self.reviewed, clocks());
        self.reviewed.1.saturating_sub(used) > (self.reviewed.0 - then).mul_f64(BUSY)
    }
}

impl Drop for RealTime {
    fn drop(&mut self) {
        change_policy(libc::SCHED_RR, libc::SCHED_OTHER, 0);
    }
}

#[cfg(test)]
#[cfg(target_os = "linux")]
mod tests {
    use super::*;

    /// A field of proc_pid_stat(5). Those that follow the thread's name start with the third.
    fn field(number: usize) -> libc::c_int {
        let stat = std::fs::read_to_string("/proc/thread-self/stat").unwrap();
        stat.rsplit_once(") ").unwrap().1.split(' ').nth(number - 3).unwrap().parse().unwrap()
    }

    fn policy() -> libc::c_int {
        field(41)
    }

    #[test]
    fn a_radio_that_leaves_room_ranks_above_its_decoders() {
        let radio = RealTime::for_radio();
        let frames = std::thread::spawn(|| (RealTime::for_frames(), field(40)).1).join().unwrap();
        assert_eq!(radio.as_ref().is_some_and(RealTime::leaves_room), field(40) > frames);
    }

    #[test]
    fn the_kernel_shows_the_priority_just_while_it_is_held() {
        let priority = RealTime::for_radio();
        assert_eq!(policy() == libc::SCHED_RR, priority.is_some());
        assert_eq!(std::thread::spawn(policy).join().unwrap(), libc::SCHED_OTHER);
        drop(priority);
        assert_eq!(policy(), libc::SCHED_OTHER);
    }

    #[test]
    fn a_policy_of_the_users_own_stays() {
        assert!(change_policy(libc::SCHED_OTHER, libc::SCHED_BATCH, 0));
        assert!(RealTime::for_radio().is_none());
        assert!(change_policy(libc::SCHED_BATCH, libc::SCHED_OTHER, 0));
    }

    #[test]
    fn only_a_thread_that_does_not_sleep_abuses_it() {
        let mut priority = RealTime { priority: LOWER, reviewed: clocks() };
        std::thread::sleep(REVIEW);
        assert!(!priority.is_abused());

        while clocks().1 < 2 * REVIEW {}
        // As if it had had the core to itself.
        priority.reviewed = (Instant::now() - REVIEW, Duration::ZERO);
        assert!(priority.is_abused());
    }
}
