//! Runs an end of a link on a radio, or both ends on a simulated channel.

use std::collections::VecDeque;

use num_complex::Complex32;

use super::Listener;
use crate::base::error::{Error, Result};
use crate::base::stop::{DeferredStop, Stop};
use crate::channel::Channel;
use crate::link::{Session, Station};
use crate::phy::Synchronizer;
use crate::radio::{Sink, Transmission};

/// A simulated radio's time for a read, and from a write to the antenna, in seconds.
const CHUNK: f64 = 1e-3;
const LATENCY: f64 = 0.5e-3;

/// Brings a session up to date with its radio and its user, and returns the time in seconds.
pub(super) fn update_session(
    session: &mut Session,
    listener: &Listener,
    rate: f64,
    stop: &Stop,
    radio_stop: &DeferredStop,
) -> f64 {
    let now = listener.heard() as f64 / rate;
    session.missed_seconds = listener.lost() as f64 / rate;
    radio_stop.hold(session.arq.is_connected());
    if let Err(error) = stop.unless_interrupted() {
        session.interrupt(error, now);
    }
    now
}

pub(crate) struct LinkRadio {
    /// The radio and the listener run under this.
    pub radio_stop: DeferredStop,
    pub station_tag: u32,
    pub listener: Listener,
    pub sink: Box<dyn Sink>,
    pub rate: f64,
}

impl LinkRadio {
    /// Runs until the station has done its work. `watch` sees it now and then.
    pub fn run(
        mut self,
        station: &mut Station,
        stop: &Stop,
        watch: &dyn Fn(&Station, f64),
    ) -> Result<()> {
        station.session.arq.station_tag = self.station_tag;
        loop {
            let Some(frames) = self.listener.step() else {
                return stop.outcome().and(Err(Error::Run("the radio's samples ended".into())));
            };
            let now = update_session(
                &mut station.session,
                &self.listener,
                self.rate,
                stop,
                &self.radio_stop,
            );
            frames.into_iter().try_for_each(|frame| station.hear(frame, now))?;
            if !station.session.serve(now)? {
                break;
            }
            // Samples that still wait to be searched may hold the start of the other end's turn.
            let busy = self.listener.is_in_frame();
            if self.sink.has_room()
                && !self.listener.is_behind()
                && let Some(samples) = station.turn(now, busy)?
            {
                self.sink.send(Transmission { samples, pause: 0, closes: true, at: None })?;
            }
            watch(station, now);
        }
        self.radio_stop.hold(false);
        drop(self.listener);
        self.sink.finish().map(drop)
    }
}

/// A station with the channel into it.
pub(crate) struct SimulatedEnd {
    pub station: Station,
    channel: Channel,
    synchronizer: Synchronizer,
    /// What it has yet to send.
    queued: VecDeque<Complex32>,
    serving: bool,
}

impl SimulatedEnd {
    pub fn new(station: Station, channel: Channel, synchronizer: Synchronizer) -> Self {
        Self { station, channel, synchronizer, queued: VecDeque::new(), serving: true }
    }
}

/// Two ends on one frequency, each deaf while it sends.
pub(crate) struct SimulatedPair {
    pub ends: [SimulatedEnd; 2],
    pub rate: f64,
    pub now: f64,
}

impl SimulatedPair {
    /// Lets one chunk pass, with both ends' amplitude times `gain`. Returns false once both have finished.
    pub fn step(&mut self, gain: f32) -> Result<bool> {
        let count = (CHUNK * self.rate).ceil() as usize;
        let sent = self.ends.each_mut().map(|end| {
            let mut samples: Vec<_> =
                end.queued.drain(..count.min(end.queued.len())).map(|x| x * gain).collect();
            samples.resize(count, Complex32::ZERO);
            samples
        });
        self.now += count as f64 / self.rate;
        for (i, end) in self.ends.iter_mut().enumerate().filter(|(_, end)| end.serving) {
            let unless_sending = |(x, own): (&Complex32, &Complex32)| {
                if *own == Complex32::ZERO { *x } else { Complex32::ZERO }
            };
            let heard: Vec<_> = sent[1 - i].iter().zip(&sent[i]).map(unless_sending).collect();
            for frame in end.synchronizer.push(&end.channel.process(&heard)) {
                end.station.hear(frame, self.now)?;
            }
            end.serving = end.station.session.serve(self.now)?;
            if end.serving
                && let Some(samples) = end.station.turn(self.now, end.synchronizer.is_in_frame())?
            {
                end.queued
                    .resize(end.queued.len().max((LATENCY * self.rate) as usize), Complex32::ZERO);
                end.queued.extend(samples);
            }
        }
        Ok(self.ends.iter().any(|end| end.serving))
    }
}
