//! The receiver of `rx` on a radio or a recording, for a program that takes its frames one by one.

use std::ops::ControlFlow;
use std::thread::JoinHandle;
use std::time::Duration;

use crossbeam_channel::{Receiver, RecvTimeoutError, SendTimeoutError, bounded};

use super::graph::Run;
use super::memory::Catch;
use super::receiver::receiver_graph;
use crate::base::error::Result;
use crate::base::pool;
use crate::base::stop::Stop;
use crate::blocks::{FrameSink, Listener, RadioSource, ReceiverBlock};
use crate::link::{DEFAULT_PAYLOAD, OVERHEAD};
use crate::phy::{Monitor, Reception};
use crate::radio::{RadioConfig, StreamInfo};

/// The frames that may wait to be taken. Beyond that the receiver waits, and a real radio overflows.
const WAITING_FRAMES: usize = 256;
const POLL: Duration = Duration::from_millis(20);

/// Listens on threads of its own, until the samples end or it is dropped.
pub struct Listening<T> {
    caught: Receiver<T>,
    thread: Option<JoinHandle<()>>,
    info: StreamInfo,
    stop: Stop,
}

impl<T: Catch> Listening<T> {
    /// Opens the radio or the recording of `config`. With a `duration` it ends after so many seconds of samples.
    ///
    /// # Errors
    /// If that cannot be opened.
    pub fn open(
        config: &RadioConfig,
        reception: &Reception,
        duration: Option<f64>,
    ) -> Result<Self> {
        let stop = Stop::default();
        if !config.has_file() {
            reception.prepare(DEFAULT_PAYLOAD + OVERHEAD);
        }
        let radio = config.open_rx(&stop)?;
        let info = radio.info.clone();
        let listener = Listener::new(reception.numerology, &Monitor::default(), &stop)
            .with_total_timeout(duration.map_or(u64::MAX, |seconds| info.samples_in(seconds)));
        let mut receiver = ReceiverBlock::new(listener, reception, ReceiverBlock::usual_threads());
        let ((found, caught), closing) = (bounded(WAITING_FRAMES), stop.clone());
        T::tap(&mut receiver, move |mut frame| {
            while let Err(SendTimeoutError::Timeout(back)) = found.send_timeout(frame, POLL)
                && !closing.is_aborted()
            {
                frame = back;
            }
        });
        let sink = FrameSink::new(|_| ControlFlow::Continue(()));
        let (graph, ending) =
            (receiver_graph(RadioSource::new(radio), receiver, sink)?, stop.clone());
        let run = move || _ = ending.check(Run::quiet(&ending).execute(graph).map(drop));
        Ok(Self { caught, thread: Some(std::thread::spawn(pool::sharing(run))), info, stop })
    }

    /// How the radio is set, and its faults so far.
    pub fn info(&self) -> &StreamInfo {
        &self.info
    }

    /// Waits for the next frame. `None` at the end, or once `cancel` is raised.
    ///
    /// # Errors
    /// If the radio has failed.
    pub fn next(&self, cancel: &Stop) -> Result<Option<T>> {
        while !cancel.requested() {
            match self.caught.recv_timeout(POLL) {
                Ok(frame) => return Ok(Some(frame)),
                Err(RecvTimeoutError::Timeout) => {}
                Err(RecvTimeoutError::Disconnected) => break,
            }
        }
        self.stop.failure().map(|()| None)
    }
}

impl<T> Drop for Listening<T> {
    fn drop(&mut self) {
        self.stop.interrupted.store(true, std::sync::atomic::Ordering::Relaxed);
        drop(self.thread.take().map(JoinHandle::join));
    }
}
