//! Radios, through SoapySDR or seify.
//!
//! One thread owns each radio and makes every call on it, because a HackRF changes direction
//! whenever either stream is touched. Bounded queues join that thread to the rest.

mod driver;
mod health;
mod owner;
mod profile;
mod reader;
mod seify;
mod settings;
mod soapy;
mod staging;
mod writer;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::JoinHandle;
use std::time::Duration;

use crossbeam_channel::{Receiver, RecvTimeoutError, Sender, bounded};

use driver::Driver;
pub(crate) use health::{Health, HealthLog};
use num_complex::Complex32;
pub(crate) use profile::HACKRF_FILTERS;
pub(crate) use reader::LIVE_CHUNK_SECONDS;
pub(crate) use settings::{Applied, Gain, Request, Tuning};

use super::{Chunk, Sink, Source, Transmission};
use crate::base::error::{Error, Result};
use crate::base::stop::Stop;
use crate::ofdm::clamp;

const TX_QUEUE: usize = 64;

/// A running radio. It stops when its source and sink are both gone.
pub(crate) struct Radio {
    pub name: String,
    pub full_duplex: bool,
    /// It has timestamps and timed bursts.
    pub keeps_time: bool,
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
    let first = |address| find(address).ok().and_then(|found| found.into_iter().next());
    a == b || first(a).is_some_and(|radio| Some(radio) == first(b))
}

/// Refuses what is no device string, before any other setting is missed.
pub(crate) fn check_address(address: &str) -> Result<()> {
    named(address, address.strip_prefix("seify:").unwrap_or(address)).map(drop)
}

/// Without a driver's name SoapySDR asks every module, and some of them search the network.
fn named<'a>(address: &str, arguments: &'a str) -> Result<&'a str> {
    if argument(arguments, "driver").is_some_and(|name| !name.is_empty())
        && !arguments.contains('\0')
    {
        return Ok(arguments);
    }
    let remedy =
        "give driver=NAME[,serial=…] as `mynah devices` lists it, seify:driver=NAME, or file:PATH";
    Err(Error::setting("radio", address, remedy))
}

/// The value of `key` in `key=value,key=value`.
pub(crate) fn argument<'a>(arguments: &'a str, key: &str) -> Option<&'a str> {
    let pairs = arguments.split(',').filter_map(|pair| pair.split_once('='));
    pairs.filter(|(name, _)| name.trim() == key).map(|(_, value)| value.trim()).next_back()
}

/// Opens a radio, sets it up, and starts its thread. A fault that it cannot mend goes to `stop`.
pub(crate) fn open(request: &Request, health: &HealthLog, stop: &Stop) -> Result<Radio> {
    let address = request.address.as_str();
    let mut driver: Box<dyn Driver> = match address.strip_prefix("seify:") {
        Some(arguments) => Box::new(seify::Seify::open(named(address, arguments)?)?),
        None => Box::new(soapy::Soapy::open(named(address, address)?, request.rx.is_some())?),
    };
    let identity = driver.identity();
    let profile = profile::Profile::of(&identity);
    let [rx, tx] = settings::negotiate(&mut *driver, &profile, request)?;

    let abandon = Arc::new(AtomicBool::new(false));
    let (ask, asked) = bounded(1);
    let (chunks_in, chunks) = bounded((2.0 * reader::QUEUE_SECONDS / LIVE_CHUNK_SECONDS) as usize);
    let (returns, spare) = bounded(8);
    let (outbox, outbox_out) = bounded(TX_QUEUE);
    let (drained_in, drained) = bounded(1);
    let lock_step = identity.lock_step.then_some(asked);
    let mut owner = owner::Owner {
        reader: rx.clone().map(|applied| {
            reader::Reader::new(applied, profile, (chunks_in, spare), lock_step, health)
        }),
        writer: tx
            .clone()
            .map(|applied| writer::Writer::new(applied, profile, outbox_out, drained_in, health)),
        driver,
        profile,
        abandon: abandon.clone(),
        stop: stop.clone(),
    };
    let label = format!("{} ({address})", identity.name);
    // A B210 recalibrates when a stream is opened, which would interrupt the other one.
    if let Some(writer) = owner.writer.as_mut().filter(|_| profile.keeps_time()) {
        let started = writer.stream.ensure_started(&mut *owner.driver);
        started.map_err(|fault| Error::Run(format!("the radio {label} will not send: {fault}")))?;
    }
    // Whoever is told that this radio listens may start sending at once.
    if let Some(reader) = &mut owner.reader {
        let started = reader.stream.ensure_started(&mut *owner.driver);
        started
            .map_err(|fault| Error::Run(format!("the radio {label} will not receive: {fault}")))?;
    }
    let thread = owner.spawn(label)?;
    let thread = Arc::new(Thread { handle: Some(thread), abandon });
    let source = RadioSource { chunks, returns, ask, asked: false, _thread: thread.clone() };
    let sink = RadioSink { outbox: Some(outbox), drained, samples: 0, _thread: thread };
    Ok(Radio {
        name: identity.name,
        full_duplex: profile.full_duplex,
        keeps_time: profile.keeps_time(),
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

struct RadioSource {
    chunks: Receiver<Chunk>,
    returns: Sender<Vec<Complex32>>,
    /// A lock-step radio reads only when asked, which holds the virtual clock while we work.
    ask: Sender<()>,
    asked: bool,
    _thread: Arc<Thread>,
}

impl Source for RadioSource {
    fn has_backlog(&self) -> bool {
        self.chunks.len() > 8
    }

    fn recycle(&mut self, samples: Vec<Complex32>) {
        drop(self.returns.try_send(samples));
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

struct RadioSink {
    outbox: Option<Sender<Transmission>>,
    drained: Receiver<()>,
    samples: u64,
    _thread: Arc<Thread>,
}

impl Sink for RadioSink {
    fn send(&mut self, mut transmission: Transmission) -> Result<()> {
        // SoapyHackRF converts without saturating, so a sample past full scale would wrap.
        clamp(&mut transmission.samples);
        self.samples += (transmission.samples.len() + transmission.pause) as u64;
        // The owner has left its own reason in `Stop` by the time its queue closes.
        let sent = self.outbox.as_ref().and_then(|outbox| outbox.send(transmission).ok());
        sent.ok_or_else(|| Error::Run("the transmitter has stopped".into()))
    }

    fn has_room(&self) -> bool {
        self.outbox.as_ref().is_some_and(|outbox| !outbox.is_full())
    }

    fn finish(&mut self) -> Result<u64> {
        self.outbox = None;
        let _ = self.drained.recv();
        Ok(self.samples)
    }
}
