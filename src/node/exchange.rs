//! Runs the relay or a terminal of a two-way exchange on a radio with timed bursts.

use num_complex::Complex32;
use serde::Serialize;

use super::link::update_session;
use super::{Listener, Run};
use crate::base::error::{Error, Result};
use crate::base::stop::{DeferredStop, Stop};
use crate::link::{Notes, Session};
use crate::phy::exchange::{Arrival, Hub, Terminal};
use crate::radio::{Sink, Transmission};

/// The cycles that a session allows for a few rounds through the relay.
const SLACK_CYCLES: f64 = 6.0;

/// A radio whose two directions share a clock.
pub(crate) struct TimedRadio {
    pub listener: Listener,
    pub sink: Box<dyn Sink>,
    pub rate: f64,
}

#[derive(Clone, Copy, Debug, Default, Serialize)]
pub(crate) struct TerminalCounts {
    pub frames_sent: u64,
    pub frames_delivered: u64,
    /// Broadcasts with the other terminal's frame in them that could not be decoded.
    pub frames_failed: u64,
}

impl TimedRadio {
    fn send(&mut self, time: f64, samples: Vec<Complex32>) -> Result<()> {
        // Waiting for the transmitter would overflow the receiver. ARQ makes up for the slot.
        if !self.sink.has_room() {
            return Ok(());
        }
        self.sink.send(Transmission { samples, pause: 0, closes: true, at: Some(time) })
    }

    /// Runs until the listener ends, or for `idle` seconds after a terminal was last heard. Each
    /// downlink goes to the radio `lead` seconds early.
    pub fn relay(mut self, hub: &mut Hub, lead: f64, idle: Option<f64>, run: &Run) -> Result<()> {
        let lead = lead * self.rate;
        let mut next = None;
        let mut last_heard = (0, 0.0);
        while let Some(frames) = self.listener.step() {
            let Some(now) = self.listener.clock() else { continue };
            for frame in frames {
                let Some(time) = self.listener.start_of(&frame) else { continue };
                hub.hear(frame, time);
            }
            hub.advance(now);
            let next = next.get_or_insert((now + lead).ceil());
            let missed = ((now - *next) / hub.period()).ceil().max(0.0);
            hub.skip(missed as u32);
            *next += missed * hub.period();
            while *next <= now + lead {
                self.send(*next, hub.downlink(*next)?)?;
                *next += hub.period();
            }
            let forwarded = hub.counts.exchanges + hub.counts.single_frames;
            if forwarded > last_heard.0 {
                last_heard = (forwarded, now);
            } else if forwarded > 0
                && idle.is_some_and(|idle| now - last_heard.1 > idle * self.rate)
            {
                break;
            }
            (run.tick)();
        }
        drop(self.listener);
        run.stop.failure()?;
        self.sink.finish().map(drop)
    }

    /// Runs until the session has done its work. `watch` sees it now and then. The radio and the
    /// listener run under `radio_stop`.
    pub fn terminal(
        mut self,
        terminal: &mut Terminal,
        session: &mut Session,
        counts: &mut TerminalCounts,
        stop: &Stop,
        radio_stop: DeferredStop,
        watch: &dyn Fn(&Session),
    ) -> Result<()> {
        let mut last_turn = None;
        let mut cycle = f64::INFINITY;
        loop {
            let Some(frames) = self.listener.step() else {
                return stop.outcome().and(Err(Error::Run("the radio's samples ended".into())));
            };
            let now = update_session(session, &self.listener, self.rate, stop, &radio_stop);
            let serving = session.serve(now).map_err(|error| match error {
                Error::Run(_) if session.timed_out && !terminal.has_heard_beacon() => Error::Run(format!(
                    "no beacon came in {now:.0} s; start `exchange --role relay` with the same frequency, rate and OFDM settings"
                )),
                Error::Run(_) if session.timed_out && !session.arq.is_connected() => Error::Run(format!(
                    "the relay is heard, but in {now:.0} s the other terminal was not; start one with --role a and one with --role b, with the same --network or none"
                )),
                other => other,
            });
            if !serving? {
                break;
            }
            for frame in frames {
                let Some(time) = self.listener.start_of(&frame) else { continue };
                match terminal.hear(frame, time)? {
                    Some(Arrival::Turn(turn)) => {
                        if let Some(last) = last_turn.replace(time) {
                            cycle = cycle.min((time - last).abs() / self.rate);
                            session.slack = SLACK_CYCLES * cycle;
                        }
                        let payload = session.compose(turn.capacity, 0, Notes::default(), false);
                        if let Some((time, samples)) = terminal.uplink(&turn, payload) {
                            self.send(time, samples)?;
                            counts.frames_sent += 1;
                        }
                    }
                    Some(Arrival::Frame(Some(packet))) => {
                        session.receive(&packet.payload, now);
                        counts.frames_delivered += 1;
                    }
                    Some(Arrival::Frame(None)) => counts.frames_failed += 1,
                    None => {}
                }
            }
            watch(session);
        }
        drop(radio_stop);
        drop(self.listener);
        self.sink.finish().map(drop)
    }
}
