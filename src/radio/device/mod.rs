//! Radios, through SoapySDR or seify.
//!
//! One thread owns each radio and makes every call on it, because a HackRF changes direction
//! whenever either stream is touched. Bounded queues join that thread to the rest.

mod address;
mod b210;
mod clock;
mod connect;
mod driver;
mod health;
mod in_flight;
pub(crate) mod interlock;
mod outbox;
mod owner;
mod priority;
mod profile;
mod reader;
mod retries;
mod seify;
mod settings;
mod soapy;
mod staging;
mod stale;
pub(crate) mod standstill;
mod stream;
mod tally;
mod writer;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::JoinHandle;
use std::time::Duration;

use crossbeam_channel::{Receiver, RecvTimeoutError, Sender, bounded};

use address::named;
pub(crate) use address::{argument, check_address};
use connect::Device;
pub use health::Health;
pub(crate) use health::HealthLog;
pub(crate) use priority::RealTime;
pub(crate) use profile::{HACKRF_FILTERS, HACKRF_TURN_SAMPLES};
pub(crate) use reader::{LIVE_CHUNK_SECONDS, stock_chunks};
pub use settings::Gain;
pub(crate) use settings::{Applied, Request, Tuning};

use super::{Chunk, Sink, Source, Transmission};
use crate::base::error::{Error, Result};
use crate::base::math::round;
use crate::base::stop::Stop;
use crate::ofdm::clamp;

/// A running radio. It stops when its source and sink are both gone.
pub(crate) struct Radio {
    pub name: String,
    pub full_duplex: bool,
    /// It has timestamps and timed bursts.
    pub keeps_time: bool,
    /// See [`Transceiver`](super::Transceiver).
    pub read_delay: f64,
    pub source: Option<(Box<dyn Source>, Applied)>,
    pub sink: Option<(Box<dyn Sink>, Applied)>,
}

/// Lists the radios of one driver as device strings. Nothing else is asked, so nothing is broadcast.
pub(crate) fn find(address: &str) -> Result<Vec<String>> {
    match address.strip_prefix("seify:") {
        Some(arguments) => seify::find(named(address, arguments)?),
        None => soapy::find(named(address, address)?),
    }
}

/// Whether two device strings lead to one radio. SoapySDR would hand both the same device.
pub(crate) fn same_radio(a: &str, b: &str) -> bool {
    // Listing HackRFs claims each in turn, and listing Plutos scans the network. Both are best spared.
    let both = |key| argument(a, key).zip(argument(b, key));
    if let Some((ours, theirs)) = ["serial", "uri", "hostname", "addr"].into_iter().find_map(both) {
        return ours == theirs && argument(a, "driver") == argument(b, "driver");
    }
    let first = |address| find(address).ok().and_then(|found| found.into_iter().next());
    a == b || first(a).is_some_and(|radio| Some(radio) == first(b))
}

/// Opens a radio, sets it up, and starts its thread. A fault that it cannot mend goes to `stop`.
pub(crate) fn open(request: &Request, health: &HealthLog, stop: &Stop) -> Result<Radio> {
    let (device, [rx, tx]) = Device::open(request, stop)?;
    let (name, profile) = (device.name.clone(), device.profile);
    let stream = |applied| stream::Stream::new(applied, profile, health);

    let abandon = device.abandon.clone();
    let (ask, asked) = bounded(1);
    let (chunks_in, chunks) = bounded((2.0 * reader::QUEUE_SECONDS / LIVE_CHUNK_SECONDS) as usize);
    let (outbox, backlog) = outbox::open(request.rate);
    let (drained_in, drained) = bounded(1);
    let demands = profile.lock_step.then_some(asked);
    let mut owner = owner::Owner {
        device,
        reader: rx.clone().map(|rx| reader::Reader::new(stream(rx), chunks_in, demands)),
        writer: tx.clone().map(|tx| writer::Writer::new(stream(tx), backlog, drained_in)),
        health: health.clone(),
    };
    let label = format!("{name} ({})", request.address);
    // Whoever is told that this radio listens may start sending at once.
    owner.start_streams().map_err(|fault| {
        Error::Run(format!("the radio {label} will not start: {}", fault.with_remedy()))
    })?;
    let thread = Arc::new(Thread { handle: Some(owner.spawn(label)?), abandon });
    let source = DeviceSource {
        chunks,
        ask,
        asked: false,
        lock_step: profile.lock_step,
        _thread: thread.clone(),
    };
    let sink = DeviceSink {
        antennas: tx.as_ref().map_or(1, |tx| tx.channels),
        health: health.clone(),
        outbox: Some(outbox),
        drained,
        truncates_at: profile.truncates_at,
        lock_step: profile.lock_step,
        samples: 0,
        _thread: thread,
    };
    Ok(Radio {
        name,
        full_duplex: profile.full_duplex,
        keeps_time: profile.keeps_time(),
        read_delay: profile.read_seconds,
        source: rx.map(|applied| (Box::new(source) as Box<dyn Source>, applied)),
        sink: tx.map(|applied| (Box::new(sink) as Box<dyn Sink>, applied)),
    })
}

/// Stops the owner and waits for it, so that no process ends with its transmitter on.
struct Thread {
    handle: Option<JoinHandle<()>>,
    abandon: Arc<AtomicBool>,
}

impl Drop for Thread {
    fn drop(&mut self) {
        self.abandon.store(true, Ordering::Relaxed);
        self.handle.take().map(JoinHandle::join);
    }
}

struct DeviceSource {
    chunks: Receiver<Chunk>,
    /// A lock-step radio reads only when asked, which holds the virtual clock while we work.
    ask: Sender<()>,
    asked: bool,
    lock_step: bool,
    _thread: Arc<Thread>,
}

impl Source for DeviceSource {
    fn is_lock_step(&self) -> bool {
        self.lock_step
    }

    fn is_real_time(&self) -> bool {
        !self.lock_step
    }

    fn read(&mut self) -> Result<Option<Chunk>> {
        if !std::mem::replace(&mut self.asked, true) {
            let _ = self.ask.try_send(());
        }
        Ok(match self.chunks.recv_timeout(Duration::from_millis(50)) {
            Ok(chunk) => {
                self.asked = false;
                Some(chunk)
            }
            Err(RecvTimeoutError::Timeout) => Some(Chunk::default()),
            Err(RecvTimeoutError::Disconnected) => None,
        })
    }
}

struct DeviceSink {
    antennas: usize,
    health: HealthLog,
    outbox: Option<outbox::Outbox>,
    truncates_at: Option<f32>,
    lock_step: bool,
    drained: Receiver<()>,
    samples: u64,
    _thread: Arc<Thread>,
}

impl Sink for DeviceSink {
    fn send(&mut self, mut transmission: Transmission) -> Result<()> {
        transmission.check_antennas(self.antennas)?;
        // SoapyHackRF converts without saturating, so a sample past full scale would wrap.
        self.health
            .count_saturated(clamp(&mut transmission.samples) + clamp(&mut transmission.second));
        if let Some(scale) = self.truncates_at {
            // Truncation eats a weak signal. A quarter step beyond the nearest level truncates to that.
            for x in bytemuck::cast_slice_mut::<_, f32>(&mut transmission.samples) {
                let level = round(*x * scale);
                *x = (level as f32 + 0.25 * level.signum() as f32) / scale;
            }
        }
        self.samples += (transmission.samples.len() + transmission.pause) as u64;
        // The owner has left its own reason in `Stop` by the time its queue closes.
        let sent = self.outbox.as_ref().is_some_and(|outbox| outbox.push(transmission));
        if sent { Ok(()) } else { Err(Error::Run("the transmitter has stopped".into())) }
    }

    fn is_lock_step(&self) -> bool {
        self.lock_step
    }

    fn has_room(&self) -> bool {
        self.outbox.as_ref().is_some_and(outbox::Outbox::has_room)
    }

    fn finish(&mut self) -> Result<u64> {
        self.outbox = None;
        let _ = self.drained.recv();
        Ok(self.samples)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn two_radios_of_one_driver_are_told_apart_by_where_they_are() {
        for key in ["serial", "uri", "hostname", "addr"] {
            let [a, b] = ["1", "2"].map(|place| format!("driver=none,{key}={place}"));
            assert!(!same_radio(&a, &b) && same_radio(&a, &format!("{a},label=x")), "{key}");
        }
    }
}
