//! Lets training frames and their feedback share one radio, with a link in charge of it.

use std::time::Duration;

use crossbeam_channel::{Receiver, Sender, bounded};
use num_complex::Complex32;

use super::air_feedback::Messages;
use super::link::{Link, LinkConfig};
use super::timer::AirClock;
use super::traffic::fresh_id;
use crate::base::error::Result;
use crate::base::pool;
use crate::base::stop::Stop;
use crate::node::feedback::Callers;
use crate::phy::{Equalized, Monitor};
use crate::radio::{Sink, Transmission, TxStream};

/// How long the link gets to deliver its last messages.
const CLOSE_TIMEOUT: Duration = Duration::from_secs(10);

/// How long a batch may wait for the one before it to leave.
const TURN_TIMEOUT: Duration = Duration::from_secs(3);

/// Hands each batch of bursts to the station, for its next turn.
struct BatchSink {
    batch: Vec<Complex32>,
    batches: Sender<Transmission>,
}

impl Sink for BatchSink {
    fn send(&mut self, Transmission { samples, closes, waveform, .. }: Transmission) -> Result<()> {
        self.batch.extend(samples);
        // While the link is down a batch is lost, as it would be on the air. Amplifier probes come several turns at once.
        if closes {
            let wait = if waveform.is_some() { TURN_TIMEOUT } else { Duration::ZERO };
            let batch =
                Transmission { waveform, ..Transmission::new(std::mem::take(&mut self.batch)) };
            drop(self.batches.send_timeout(batch, wait));
        }
        Ok(())
    }

    fn finish(&mut self) -> Result<u64> {
        Ok(0)
    }
}

/// What a trainer gets in place of a radio and a socket.
pub(crate) struct Shared {
    pub callers: Callers,
    pub tx: TxStream,
    pub frames: Receiver<Equalized>,
    pub(super) clock: AirClock,
}

/// A link that carries a trainer's feedback, and has room in its turns for training frames.
pub(crate) struct SharedRadio {
    pub link: Link,
    shared: Shared,
    stop: Stop,
}

impl SharedRadio {
    /// This end either `sends` training frames or receives them.
    pub fn open(config: &LinkConfig, sends: bool, monitor: &Monitor, stop: &Stop) -> Result<Self> {
        let (messages, callers) = Messages::new();
        let session = config.traffic.session_for(fresh_id(), Box::new(messages), None)?;
        let mut link = Link::with_session(session, &config.end()?, config, monitor, stop)?;
        let (batches, to_send) = bounded(1);
        let (received, frames) = bounded(64);
        if sends {
            link.end.send_training(to_send)
        } else {
            link.end.receive_training(received)
        }
        let sink = BatchSink { batch: Vec::new(), batches };
        let tx = TxStream::from_sink(sink, link.radio.tx.info.rate, stop);
        let clock = AirClock::of(&link.radio.rx, monitor);
        Ok(Self { link, shared: Shared { callers, tx, frames, clock }, stop: stop.clone() })
    }

    /// Runs the link's flowgraph while `train` runs. A failure of the link is left in the `Stop`.
    pub fn run(self, train: impl FnOnce(Shared) -> Result<()>) -> Result<()> {
        let Self { link, shared, stop } = self;
        std::thread::scope(|scope| {
            let link = scope.spawn(pool::sharing(move || link.run_in_background()));
            let clock = shared.clock.clone();
            let outcome = train(shared);
            let ended = clock.timer();
            // An interrupted link ends by itself, once it has told the other end.
            let has_more_to_say = outcome.is_ok() || stop.unless_interrupted().is_err();
            while has_more_to_say && !link.is_finished() && ended.elapsed() < CLOSE_TIMEOUT {
                std::thread::sleep(Duration::from_millis(10));
            }
            stop.request();
            outcome
        })
    }
}
