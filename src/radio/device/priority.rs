//! Real-time priority for a radio's thread, so that a busy machine does not overflow the radio.
// Neither the standard library nor rustix sets a thread's scheduling policy.
#![allow(unsafe_code)]

use std::time::{Duration, Instant};

use rustix::time::{ClockId, clock_gettime};

/// A thread that has run for more than this share of a [`REVIEW`] is not waiting for its radio. With priority
/// it would keep a core from everything else.
const BUSY: f64 = 0.9;
const REVIEW: Duration = Duration::from_millis(100);

/// The calling thread's priority. It ends when this is dropped.
pub(crate) struct RealTime {
    /// The time of the last review, and the thread's processor time then.
    reviewed: (Instant, Duration),
}

/// Moves the calling thread from one policy to another, and returns whether it could. A thread that has
/// any other keeps it. Threads that it starts do not inherit the new one.
#[cfg(target_os = "linux")]
fn change_policy(from: libc::c_int, to: libc::c_int) -> bool {
    // SAFETY: zeros are a valid `sched_param`, and the calls keep no pointer to it.
    unsafe {
        let mut parameters: libc::sched_param = std::mem::zeroed();
        // The lowest real-time priority is above all ordinary threads, and below the kernel's for USB.
        parameters.sched_priority = libc::sched_get_priority_min(to);
        libc::sched_getscheduler(0) & !libc::SCHED_RESET_ON_FORK == from
            && libc::sched_setscheduler(0, to | libc::SCHED_RESET_ON_FORK, &parameters) == 0
    }
}

#[cfg(not(target_os = "linux"))]
fn change_policy(_: libc::c_int, _: libc::c_int) -> bool {
    false
}

fn clocks() -> (Instant, Duration) {
    (Instant::now(), clock_gettime(ClockId::ThreadCPUTime).try_into().unwrap_or_default())
}

impl RealTime {
    /// `None` if the system refuses, as it does to most users, or if the user has chosen a policy.
    pub fn request() -> Option<Self> {
        change_policy(libc::SCHED_OTHER, libc::SCHED_RR).then(|| Self { reviewed: clocks() })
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
        change_policy(libc::SCHED_RR, libc::SCHED_OTHER);
    }
}

#[cfg(test)]
#[cfg(target_os = "linux")]
mod tests {
    use super::*;

    /// Field 41 of proc_pid_stat(5). The fields that follow the thread's name start with the third.
    fn policy() -> libc::c_int {
        let stat = std::fs::read_to_string("/proc/thread-self/stat").unwrap();
        stat.rsplit_once(") ").unwrap().1.split(' ').nth(41 - 3).unwrap().parse().unwrap()
    }

    #[test]
    fn the_kernel_shows_the_priority_just_while_it_is_held() {
        let priority = RealTime::request();
        assert_eq!(policy() == libc::SCHED_RR, priority.is_some());
        assert_eq!(std::thread::spawn(policy).join().unwrap(), libc::SCHED_OTHER);
        drop(priority);
        assert_eq!(policy(), libc::SCHED_OTHER);
    }

    #[test]
    fn a_policy_of_the_users_own_stays() {
        assert!(change_policy(libc::SCHED_OTHER, libc::SCHED_BATCH));
        assert!(RealTime::request().is_none());
        assert!(change_policy(libc::SCHED_BATCH, libc::SCHED_OTHER));
    }

    #[test]
    fn only_a_thread_that_does_not_sleep_abuses_it() {
        let mut priority = RealTime { reviewed: clocks() };
        std::thread::sleep(REVIEW);
        assert!(!priority.is_abused());

        while clocks().1 < 2 * REVIEW {}
        // As if it had had the core to itself.
        priority.reviewed = (Instant::now() - REVIEW, Duration::ZERO);
        assert!(priority.is_abused());
    }
}
