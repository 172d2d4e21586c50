//! Lets training frames and their feedback share one radio, with a link station in charge of it.

use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, Sender, bounded};
use num_complex::Complex32;

use super::LinkRadio;
use crate::base::error::Result;
use crate::base::stop::Stop;
use crate::link::feedback::Callers;
use crate::link::{Guests, Messages, Session, Station, StationConfig};
use crate::phy::{Equalized, Monitor};
use crate::radio::{Sink, Transmission};

/// How long the link gets to deliver its last messages.
const FAREWELL: Duration = Duration::from_secs(10);

/// Hands each train of bursts to the station, for its next turn.
pub(crate) struct GuestSink {
    train: Vec<Complex32>,
    trains: Sender<Vec<Complex32>>,
}

impl Sink for GuestSink {
    fn send(&mut self, Transmission { samples, closes, .. }: Transmission) -> Result<()> {
        self.train.extend(samples);
        // While the link is down a batch is lost, as it would be on the air.
        if closes {
            drop(self.trains.try_send(std::mem::take(&mut self.train)));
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
    pub sink: GuestSink,
    pub frames: Receiver<Equalized>,
}

impl LinkRadio {
    /// Runs a link while `train` does. That either `sends` training frames or receives them.
    pub fn share(
        self,
        setup: &StationConfig,
        id: u32,
        sends: bool,
        monitor: &Monitor,
        stop: &Stop,
        train: impl FnOnce(Shared) -> Result<()>,
    ) -> Result<()> {
        let (messages, callers) = Messages::new();
        let (trains, leaving) = bounded(1);
        let (arriving, frames) = bounded(64);
        let mut station =
            Station::new(Session::new(id, Box::new(messages), None), setup, id, monitor)?;
        station.guests = if sends { Guests::Leaving(leaving) } else { Guests::Arriving(arriving) };
        std::thread::scope(|scope| {
            let link = scope.spawn(move || stop.check(self.run(&mut station, stop, &|_, _| {})));
            let outcome =
                train(Shared { callers, sink: GuestSink { train: Vec::new(), trains }, frames });
            let ended = Instant::now();
            // An interrupted link ends by itself, once it has told the other end.
            let has_more_to_say = outcome.is_ok() || stop.unless_interrupted().is_err();
            while has_more_to_say && !link.is_finished() && ended.elapsed() < FAREWELL {
                std::thread::sleep(Duration::from_millis(10));
            }
            stop.request();
            outcome
        })
    }
}
