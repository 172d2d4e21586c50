//! Where a training transmitter's frames go, and how time passes for it.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use crossbeam_channel::{Sender, bounded};

use super::run::POLL;
use crate::base::error::Result;
use crate::base::pool;
use crate::base::stop::Stop;
use crate::blocks::Pacer;
use crate::node::graph::Run;
use crate::node::relay_room::Turns;
use crate::node::sender::send_transmissions;
use crate::node::stepping::{silence, step};
use crate::node::timer::AirClock;
use crate::phy::{Burst, Relay};
use crate::radio::{Transmission, TxStream};

/// After a burst in lock step, its last frame is out of a B210's receiver within this time and these samples.
const SETTLING: (f64, usize) = (3e-3, 1 << 14);

pub(super) struct Outlet {
    batches: Sender<Vec<Transmission>>,
    pacer: Pacer,
    pub turns: Option<Turns>,
    rate: f64,
    /// The samples' time that has passed on a lock-step air whose clock this node moves.
    stepped: Option<Arc<AtomicU64>>,
    pub clock: AirClock,
    stop: Stop,
}

impl Outlet {
    /// Runs the `radio` while `train` sends through it. `clock` serves unless that is a lock-step radio of its own.
    pub fn run<T>(
        radio: TxStream,
        turns: Option<Turns>,
        clock: AirClock,
        train: impl FnOnce(Self) -> T,
    ) -> T {
        let (batches, leaving) = bounded(1);
        let rate = radio.info.rate;
        let stepped = radio.sink.is_lock_step().then(Arc::<AtomicU64>::default);
        let clock = stepped.clone().map_or(clock, |samples| {
            AirClock::lock_step(move || samples.load(Ordering::Relaxed) as f64 / rate)
        });
        let pacer = Pacer::new(0).with_relay_guard(turns.map(Turns::room));
        let stop = radio.stop.clone();
        let outlet = Self { batches, pacer, turns, rate, stepped, clock, stop: stop.clone() };
        std::thread::scope(|scope| {
            scope.spawn(pool::sharing(move || {
                let transmissions = leaving.into_iter().flatten();
                stop.check(send_transmissions(transmissions, radio, &Run::quiet(&stop)))
            }));
            train(outlet)
        })
    }

    /// Whether the air's clock moves only within [`send`](Self::send) and [`pause`](Self::pause).
    pub fn moves_the_clock(&self) -> bool {
        self.stepped.is_some()
    }

    /// Sends a batch of frames, and returns its time on the air. Each turn goes as one burst, which a radio
    /// starts at once, where it would start a stream of frames late to build up a reserve.
    pub fn send(&mut self, frames: Vec<Burst>) -> Result<Duration> {
        let turns = frames.split_inclusive(|frame| frame.yields).map(|frames| {
            let samples = frames.iter().flat_map(|frame| &frame.samples).copied().collect();
            let clipped = frames.iter().map(|frame| frame.clipped).sum();
            let waveform = frames[0].waveform.clone();
            let mut turn = self.pacer.pace(Burst {
                samples,
                second: Vec::new(),
                clipped,
                frames: 1,
                yields: true,
                closes: false,
                waveform,
            });
            turn.pause += self.turns.map_or(0, |_| (frames.len() - 1) * Relay::ADDED_SAMPLES);
            turn
        });
        let turns = Vec::from_iter(turns);
        let samples: usize = turns.iter().map(|turn| turn.samples.len() + turn.pause).sum();
        if self.moves_the_clock() {
            for mut turn in turns {
                turn.pause += (SETTLING.0 * self.rate) as usize + SETTLING.1;
                self.step(turn)?;
            }
        } else {
            // A radio that does not take the last batch is stuck, and this one is lost too.
            drop(self.batches.send_timeout(turns, POLL));
        }
        Ok(Duration::from_secs_f64(samples as f64 / self.rate))
    }

    /// Lets this `time` pass on an air whose clock it moves.
    pub fn pause(&self, time: Duration) -> Result<()> {
        self.step(silence((time.as_secs_f64() * self.rate) as usize))
    }

    fn step(&self, transmission: Transmission) -> Result<()> {
        let Some(stepped) = &self.stepped else { return Ok(()) };
        stepped
            .fetch_add((transmission.samples.len() + transmission.pause) as u64, Ordering::Relaxed);
        // A flowgraph that has ended has left its reason in the stop.
        step(transmission, |turn| Ok(_ = self.batches.send(vec![turn])), &self.stop)
    }
}
