//! What `link` and a terminal of `exchange` share: a radio that outlasts an interruption for long
//! enough to tell the peer, the session's clock, and progress reports.

use std::ops::ControlFlow;
use std::time::{Duration, Instant};

use crossbeam_channel::{Sender, unbounded};

use crate::base::error::{Error, Result};
use crate::base::stop::{DeferredStop, Stop};
use crate::blocks::Heard;
use crate::link::{Session, name_hash};
use crate::radio::{RadioConfig, Transceiver};

const PROGRESS_INTERVAL: Duration = Duration::from_millis(100);

/// The state of a running link.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct LinkProgress {
    /// The two ends have paired.
    pub is_connected: bool,
    /// They have, and the other end has been heard in the last few seconds.
    pub is_up: bool,
    /// Bytes that the other end has acknowledged, with a few for each record's header.
    pub bytes_sent: u64,
    /// The same for those that have come from it.
    pub bytes_received: u64,
    /// The modem and code for data, and the Es/N0 in dB that the other end reports, once it has.
    pub scheme: Option<(String, f64)>,
    /// The other end cannot read the frames that were asked for, so the rate adapts in an earlier version.
    pub falls_back: bool,
}

/// Runs `work` while another thread hands `observe` the progress that it sends. A slow observer then
/// cannot hold up the radio. `work` must drop the sender.
pub(super) fn observed<T>(
    mut observe: impl FnMut(&LinkProgress) + Send,
    work: impl FnOnce(ProgressSender) -> T,
) -> T {
    let (sender, updates) = unbounded();
    std::thread::scope(|scope| {
        scope.spawn(move || updates.iter().for_each(|progress| observe(&progress)));
        work(ProgressSender { sender, due: Instant::now(), is_up: false, falls_back: false })
    })
}

pub(super) struct ProgressSender {
    sender: Sender<LinkProgress>,
    due: Instant,
    pub is_up: bool,
    pub falls_back: bool,
}

impl ProgressSender {
    /// Sends the progress if that is due, or if the link has come up or gone down.
    pub fn update(
        &mut self,
        session: &Session,
        is_up: bool,
        scheme: impl FnOnce() -> Option<(String, f64)>,
    ) {
        let now = Instant::now();
        if is_up == self.is_up && now < self.due {
            return;
        }
        self.is_up = is_up;
        self.due = now + PROGRESS_INTERVAL;
        let [bytes_sent, bytes_received] = session.arq.progress();
        let is_connected = session.arq.is_connected();
        let progress = LinkProgress {
            falls_back: self.falls_back,
            is_connected,
            is_up,
            bytes_sent,
            bytes_received,
            scheme: scheme(),
        };
        drop(self.sender.send(progress));
    }
}

/// The same in every run on this host and radio, or 0 where the host cannot be told from others.
fn station_tag(radio: &RadioConfig) -> u32 {
    // Many hosts keep the name that their system came with, so the machine's number goes in too.
    let host = ["/proc/sys/kernel/hostname", "/etc/machine-id"]
        .map(|path| std::fs::read_to_string(path).unwrap_or_default())
        .concat();
    let address = radio.tx_address.as_deref().unwrap_or_default();
    if host.is_empty() { 0 } else { name_hash(&(host + address)) }
}

/// Keeps a session in step with its radio's clock and with the user's interruption.
pub(super) struct SessionDriver {
    pub stop: Stop,
    /// The radio runs under this.
    radio_stop: DeferredStop,
    station_tag: u32,
    /// Samples a second.
    pub rate: f64,
    is_done: bool,
}

impl SessionDriver {
    /// Opens the radio too.
    pub fn open(config: &RadioConfig, stop: &Stop) -> Result<(Self, Transceiver)> {
        let radio_stop = DeferredStop::new(stop);
        let radio = config.open(&radio_stop.stop)?;
        let driver = Self {
            stop: stop.clone(),
            radio_stop,
            station_tag: station_tag(config),
            rate: radio.rx.info.rate,
            is_done: false,
        };
        Ok((driver, radio))
    }

    /// Brings the session up to the end of a chunk, and returns that time in seconds.
    pub fn advance(&self, session: &mut Session, heard: &Heard) -> Result<f64> {
        if heard.is_last {
            return Err(Error::Run("the radio's samples ended".into()));
        }
        let now = heard.listener.heard() as f64 / self.rate;
        session.arq.station_tag = self.station_tag;
        session.missed_seconds = heard.listener.lost() as f64 / self.rate;
        // A candidate counts, because it can become the peer before the next chunk.
        self.radio_stop.hold(session.arq.peer().is_some());
        if let Err(error) = self.stop.unless_interrupted() {
            session.interrupt(error, now);
        }
        Ok(now)
    }

    /// Passes on a protocol's result for one chunk. If that ends it, an interruption is no longer deferred.
    pub fn finish_chunk(&mut self, flow: Result<ControlFlow<()>>) -> Result<ControlFlow<()>> {
        self.is_done = matches!(flow, Ok(ControlFlow::Break(())));
        if self.is_done || flow.is_err() {
            self.radio_stop.hold(false);
        }
        flow
    }

    /// How the run ended, once its flowgraph has.
    pub fn outcome(&self) -> Result<()> {
        self.stop.failure()?;
        if self.is_done {
            return Ok(());
        }
        self.stop.unless_interrupted()?;
        Err(Error::Run("stopped before the transfer had ended".into()))
    }
}
