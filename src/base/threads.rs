//! Shares work out among the cores.

use std::sync::{Mutex, PoisonError};

use crossbeam_channel::{Receiver, Sender, bounded};

use super::pool;

/// Beyond this a receiver's synchroniser, which only one thread can hold at a time, is the limit.
const MOST_THREADS: usize = 8;

/// One for each core, as far as more threads help a receiver.
pub(crate) fn usual_threads() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from).min(MOST_THREADS)
}

/// Does the `jobs` on a thread for each of the `workers`, whichever is free. The first worker has the caller's thread
/// and the first job. Returns the index of the worker that took the last job.
///
/// One job alone starts no thread, and allocates nothing.
pub(crate) fn share_out<W: Send, J: Send>(
    workers: &mut [W],
    jobs: impl Iterator<Item = J> + Send,
    work: impl Fn(&mut W, J) + Sync,
) -> usize {
    let mut jobs = jobs.peekable();
    let Some(((own, others), first)) = workers.split_first_mut().zip(jobs.next()) else { return 0 };
    if jobs.peek().is_none() {
        work(own, first);
        return 0;
    }
    let queue = Mutex::new((jobs, 0));
    let next = |index: usize| {
        let (jobs, last) = &mut *queue.lock().unwrap_or_else(PoisonError::into_inner);
        jobs.next().inspect(|_| *last = index)
    };
    let go_on = |index, worker: &mut W| {
        std::iter::from_fn(|| next(index)).for_each(|job| work(worker, job));
    };
    std::thread::scope(|scope| {
        for (index, worker) in (1..).zip(others) {
            scope.spawn(pool::sharing(move || go_on(index, worker)));
        }
        work(own, first);
        go_on(0, own);
    });
    queue.into_inner().unwrap_or_else(PoisonError::into_inner).1
}

/// Does the `work` on two `halves` at once.
pub(crate) fn both<T: Send, R: Send>(halves: [T; 2], work: impl Fn(T) -> R + Sync) -> [R; 2] {
    let ([first, second], work) = (halves, &work);
    std::thread::scope(|scope| {
        let second = scope.spawn(move || work(second));
        [work(first), second.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))]
    })
}

/// Like [`both`], for steps too short to start a thread for each. Its thread ends when it is dropped.
pub(crate) struct Partner<T, R> {
    work: fn(T) -> R,
    halves: Sender<T>,
    results: Receiver<R>,
}

impl<T: Send + 'static, R: Send + 'static> Partner<T, R> {
    pub fn new(work: fn(T) -> R) -> Self {
        let ((halves, waiting), (done, results)) = (bounded(1), bounded(1));
        std::thread::spawn(move || waiting.iter().for_each(|half| drop(done.send(work(half)))));
        Self { work, halves, results }
    }

    pub fn both(&mut self, [first, second]: [T; 2]) -> [R; 2] {
        drop(self.halves.send(second));
        [(self.work)(first), self.results.recv().expect("the partner's thread has panicked")]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_partner_takes_each_second_half_on_one_other_thread() {
        let mut partner = Partner::new(|half: u32| (half, std::thread::current().id()));
        let [(_, own), (_, other)] = partner.both([0, 1]);
        assert!(own == std::thread::current().id() && other != own);
        assert_eq!(partner.both([2, 3]), [(2, own), (3, other)]);
    }

    #[test]
    fn each_job_is_done_once_and_the_last_ones_worker_is_named() {
        for (threads, jobs) in [(1, 5), (3, 1), (3, 2), (4, 200)] {
            let mut done = vec![Vec::new(); threads];
            let last = share_out(&mut done, 0..jobs, |done, job| {
                std::thread::yield_now();
                done.push(job);
            });
            assert_eq!((done[0].first(), done[last].last()), (Some(&0), Some(&(jobs - 1))));
            let mut all = done.concat();
            all.sort_unstable();
            assert!(all.into_iter().eq(0..jobs));
        }
    }
}
