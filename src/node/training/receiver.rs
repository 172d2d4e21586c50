//! The receiver of a training run: it trains the demapper, and reports on each frame.

use std::ops::ControlFlow;
use std::time::Instant;

use crossbeam_channel::{Receiver, bounded, never};

use super::run::{Event, POLL, REPORT_TIMEOUT, Saver, Training};
use crate::base::error::{Error, Result};
use crate::blocks::Listener;
use crate::learn::online::{Checkpoint, Head, Message, RxTrainer};
use crate::link::feedback::{Callers, Connection};
use crate::node::graph::Run;
use crate::node::receiver::equalize;
use crate::phy::Equalized;
use crate::radio::RxStream;

impl Training<'_> {
    /// Frames are found and equalised by a flowgraph, which drops them rather than wait for the training.
    pub fn receiver(
        self,
        rx_trainer: RxTrainer,
        radio: RxStream,
        callers: &Callers,
        checkpoint: &Checkpoint,
    ) -> Result<()> {
        let stop = self.stop;
        let listener = Listener::new(self.numerology, self.monitor, stop);
        let (found, frames) = bounded(64);
        let take = move |frame| {
            drop(found.try_send(frame));
            ControlFlow::Continue(())
        };
        std::thread::scope(|scope| {
            scope.spawn(move || stop.check(equalize(radio, listener, take, &Run::quiet(stop))));
            let outcome = self.receiver_on(rx_trainer, &frames, callers, checkpoint);
            stop.request();
            outcome
        })
    }

    /// The same for frames that something else finds.
    pub fn receiver_on(
        mut self,
        mut rx_trainer: RxTrainer,
        frames: &Receiver<Equalized>,
        callers: &Callers,
        checkpoint: &Checkpoint,
    ) -> Result<()> {
        self.serve(&mut rx_trainer, frames, callers, checkpoint)
            .or_else(|error| rx_trainer.save(checkpoint).and(Err(error)))
    }

    fn serve(
        &mut self,
        rx_trainer: &mut RxTrainer,
        frames: &Receiver<Equalized>,
        callers: &Callers,
        checkpoint: &Checkpoint,
    ) -> Result<()> {
        let mut peer: Option<Connection> = None;
        let mut saver = Saver(Instant::now());
        let mut last_heard = Instant::now();
        while !rx_trainer.done {
            self.stop.outcome()?;
            if rx_trainer.progress().is_some() && last_heard.elapsed() > self.timeout {
                // With the result saved, all that is missing is the transmitter's goodbye.
                return rx_trainer.result.as_ref().map(drop).ok_or_else(|| {
                    Error::Run(
                        "the transmitter has gone; start both ends again with --resume".into(),
                    )
                });
            }
            let incoming = peer.as_ref().map_or_else(never, |peer| peer.incoming.clone());
            let mut complaint = None;
            // Messages go first, as a batch's points are announced before its frames.
            crossbeam_channel::select_biased! {
                recv(incoming) -> bytes => match bytes.map(|bytes| rx_trainer.handle(Message::from_bytes(&bytes)?)) {
                    Ok(Ok(answer)) => {
                        last_heard = Instant::now();
                        if let Some((answer, (verdict, model))) = answer.zip(rx_trainer.result.as_ref()) {
                            (self.tell)(Event::Result(*verdict, model))?;
                            peer.iter_mut().for_each(|peer| peer.send(&answer.to_bytes()));
                        }
                    }
                    Ok(Err(why)) => (peer, complaint) = (None, Some(format!("a message is malformed: {why}"))),
                    Err(_) => peer = None,
                },
                recv(callers) -> caller => match caller.map_err(|_| self.stop.outcome().err().unwrap_or(Error::Run("the feedback link has ended".into())))? {
                    Ok(_) if peer.is_some() && last_heard.elapsed() < REPORT_TIMEOUT => complaint = Some("another transmitter is connected".into()),
                    Ok(caller) => peer = Some(caller),
                    Err(why) => complaint = Some(why.to_string()),
                },
                recv(frames) -> frame => {
                    let frame = frame.map_err(|_| self.stop.outcome().err().unwrap_or(Error::Run("the samples ended before the training did".into())))?;
                    let mut seen = None;
                    rx_trainer.receive(frame, |report| {
                        peer.iter_mut().for_each(|peer| peer.send(&report.to_bytes()));
                        seen = Some(report.head);
                    });
                    if let Some((Head::Report { snr_db, bmi, .. }, progress)) = seen.zip(rx_trainer.progress()) {
                        (self.tell)(Event::Frame(progress, snr_db, bmi))?;
                    }
                },
                default(POLL) => {}
            }
            complaint.map_or(Ok(()), |why| {
                (self.tell)(Event::Notice(format!("a peer was turned away: {why}")))
            })?;
            saver.tick(|| rx_trainer.save(checkpoint))?;
        }
        Ok(())
    }
}
