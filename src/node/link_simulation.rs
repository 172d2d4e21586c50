//! Both ends of a link on simulated radios, in lock step on one frequency.
//!
//! Each end is the flowgraph that runs on a real radio. The caller's thread keeps the time of the
//! [`Medium`] between them: it gives both a chunk of what the other sends, and waits until both have answered.

use std::ops::ControlFlow;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use crossbeam_channel::{Receiver, Sender, unbounded};
use num_complex::Complex32;
use serde::Serialize;

use super::graph::Run;
use super::link::{LinkConfig, step_end};
use super::link_end::LinkEnd;
use super::radiator::Radiator;
use super::traffic::{TrafficConfig, TrafficReport};
use super::transfer::Transfer;
use super::tutor::LinkTutor;
use crate::base::error::{Error, Result};
use crate::base::input::Input;
use crate::base::math::from_db;
use crate::base::pool;
use crate::base::rng::Rng;
use crate::base::stop::Stop;
use crate::blocks::{Heard, Listener, Protocol, RadioSink};
use crate::channel::{ArrayChannel, Channel, Coupling, Impairments, Medium, Tuning, Window};
use crate::link::{Learnt, LinkCounts, Pattern, Traffic, Tutor};
use crate::ofdm::Numerology;
use crate::phy::Monitor;
use crate::radio::{Chunk, RxStream, Sink, Source, Transmission, TxStream};

/// A simulated radio's time for a read, and from a write to the antenna, in seconds.
const CHUNK_SECONDS: f64 = 1e-3;
const LATENCY_SECONDS: f64 = 0.5e-3;

pub(crate) struct LinkSimulationConfig {
    /// Without an input, known bytes go one way until the sweep ends.
    pub link: LinkConfig,
    pub impairments: Impairments,
    /// The Es/N0 of each interval. With an input, the last one holds until the transfer ends.
    pub snrs_db: Vec<f64>,
    /// The length of an interval, in seconds.
    pub dwell: f64,
    pub seed: u64,
}

/// What one interval of the sweep carried.
#[derive(Serialize)]
pub(crate) struct SweepPoint {
    pub snr_db: f64,
    pub goodput_bps: f64,
    /// Shannon's limit for the band that the subcarriers fill, at that SNR on one antenna.
    pub shannon_bps: f64,
    pub frames_lost: u64,
    /// The scheme at its end.
    pub scheme: String,
}

/// What the medium and an end's block share. They take turns, so the lock is never contended.
struct EndState {
    layers: LinkEnd,
    /// The medium's time, in seconds. Counting received samples would follow the channel's clock offset.
    now: f64,
    /// How it ended, once it has.
    outcome: Option<Result<()>>,
}

#[derive(Clone)]
struct SharedEnd(Arc<Mutex<EndState>>);

impl SharedEnd {
    fn lock(&self) -> MutexGuard<'_, EndState> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Protocol for SharedEnd {
    type Output = Transmission;

    fn hear(&mut self, heard: Heard, output: &mut Vec<Transmission>) -> Result<ControlFlow<()>> {
        if heard.is_last {
            return Ok(ControlFlow::Break(()));
        }
        let EndState { layers, now, outcome } = &mut *self.lock();
        match step_end(layers, heard, *now, output) {
            Ok(ControlFlow::Continue(())) => return Ok(ControlFlow::Continue(())),
            ended => *outcome = Some(ended.map(drop)),
        }
        Ok(ControlFlow::Break(()))
    }
}

struct SimulatedSource {
    channel: ArrayChannel,
    antenna: Receiver<[Vec<Complex32>; 2]>,
    /// In lock step, a read means that the chunk before it has been answered.
    reading: Sender<()>,
}

impl Source for SimulatedSource {
    fn read(&mut self) -> Result<Option<Chunk>> {
        let samples = self.reading.send(()).ok().and_then(|()| self.antenna.recv().ok());
        Ok(samples
            .map(|[first, second]| Chunk::of_antennas(self.channel.process([&first, &second]))))
    }

    fn is_lock_step(&self) -> bool {
        true
    }
}

struct SimulatedSink(Option<Radiator>, Sender<[Vec<Complex32>; 2]>);

impl Sink for SimulatedSink {
    fn send(&mut self, transmission: Transmission) -> Result<()> {
        drop(self.1.send(Radiator::send(self.0.as_mut(), transmission)));
        Ok(())
    }

    fn finish(&mut self) -> Result<u64> {
        Ok(0)
    }
}

/// The medium's side of one simulated radio. Dropping it ends that radio's flowgraph.
struct Port {
    end: SharedEnd,
    antenna: Sender<[Vec<Complex32>; 2]>,
    reading: Receiver<()>,
    turns: Receiver<[Vec<Complex32>; 2]>,
    /// The sample on the medium's clock at which the end's last turn is over.
    sends_until: u64,
    is_running: bool,
}

/// The flowgraph's side.
struct SimulatedRadio {
    end: SharedEnd,
    source: SimulatedSource,
    sink: SimulatedSink,
    monitor: Monitor,
}

impl SimulatedRadio {
    fn new(
        layers: LinkEnd,
        radiator: Option<Radiator>,
        channel: ArrayChannel,
        monitor: Monitor,
    ) -> (Self, Port) {
        let end = SharedEnd(Arc::new(Mutex::new(EndState { layers, now: 0.0, outcome: None })));
        let (to_antenna, antenna) = unbounded();
        let (reading, is_reading) = unbounded();
        let (to_medium, turns) = unbounded();
        let port = Port {
            end: end.clone(),
            antenna: to_antenna,
            reading: is_reading,
            turns,
            sends_until: 0,
            is_running: true,
        };
        let source = SimulatedSource { channel, antenna, reading };
        (Self { end, source, sink: SimulatedSink(radiator, to_medium), monitor }, port)
    }

    fn run(self, numerology: Numerology, rate: f64) -> Result<()> {
        let stop = Stop::default();
        let rx = RxStream::from_source(self.source, rate, &stop);
        let tx = TxStream::from_sink(self.sink, rate, &stop);
        let listener = Listener::new(numerology, &self.monitor, &stop)
            .ignoring(self.end.lock().layers.station.echoes.clone());
        Run::quiet(&stop).protocol(rx, listener, self.end, RadioSink::new(tx), |_| {})
    }
}

/// The two ends' names on the medium.
const ENDS: [&str; 2] = ["sender", "receiver"];

/// The medium, its clock, and both radios' ports on it.
struct Bench {
    medium: Medium,
    ports: [Port; 2],
    rate: f64,
    /// The antennas that each end sends on.
    streams: usize,
    /// The time in samples, and in seconds.
    samples: u64,
    now: f64,
}

impl Bench {
    /// Lets one chunk pass, with both ends' amplitude times `gain`. Each is deaf while it sends.
    fn step(&mut self, gain: f32) -> Result<()> {
        let count = (CHUNK_SECONDS * self.rate).ceil() as usize;
        let tuning = Tuning { rate: self.rate, frequency: 0.0 };
        let window = Window { tuning, first: self.samples, count };
        let sent = [0, 1].map(|end| {
            let coupling = |sender: &str| {
                let (gain, zero) =
                    (if sender == ENDS[end] { gain } else { 0.0 }.into(), Complex32::ZERO);
                Coupling { gains: [[gain, zero], [zero, gain]], delay: 0.0 }
            };
            self.medium.audible(ENDS[1 - end], window, coupling).mix(self.streams)
        });
        self.samples += count as u64;
        self.now += count as f64 / self.rate;
        for (i, port) in self.ports.iter().enumerate().filter(|(_, port)| port.is_running) {
            let unless_sending = |(x, own): (&Complex32, &Complex32)| {
                if *own == Complex32::ZERO { *x } else { Complex32::ZERO }
            };
            port.end.lock().now = self.now;
            let heard = sent[1 - i]
                .each_ref()
                .map(|own| own.iter().zip(&sent[i][0]).map(unless_sending).collect());
            drop(port.antenna.send(heard));
        }
        let latency = (LATENCY_SECONDS * self.rate) as u64;
        let mut outcome = Ok(());
        for (port, name) in self.ports.iter_mut().zip(ENDS).filter(|(port, _)| port.is_running) {
            let reads_on = port.reading.recv().is_ok();
            let ended = port.end.lock().outcome.take();
            port.is_running = reads_on && ended.is_none();
            outcome = outcome.and(ended.unwrap_or(Ok(())));
            for turn in port.turns.try_iter() {
                let start = port.sends_until.max(self.samples + latency);
                port.sends_until = start + turn[0].len() as u64;
                for (antenna, samples) in turn.into_iter().enumerate() {
                    self.medium.emit(
                        (name, antenna),
                        self.now,
                        start as f64 / self.rate,
                        tuning,
                        &samples,
                    );
                    pool::recycle(samples);
                }
            }
        }
        outcome
    }

    fn is_running(&self) -> bool {
        self.ports.iter().any(|port| port.is_running)
    }

    /// The bytes that the receiver has got, and the frames that the sender has lost.
    fn totals(&self) -> [u64; 2] {
        let [sender, receiver] = self.ports.each_ref().map(|port| port.end.lock());
        [
            receiver.layers.station.session.traffic.bytes()[1],
            sender.layers.station.counts.frames_lost,
        ]
    }
}

/// A sender and a receiver, ready to run.
pub(crate) struct LinkSimulation {
    config: LinkSimulationConfig,
    radios: [SimulatedRadio; 2],
    bench: Bench,
    stop: Stop,
}

fn open_traffic(config: &TrafficConfig, stop: &Stop) -> Result<[Box<dyn Traffic>; 2]> {
    let Some(input) = &config.input else {
        return match config.output {
            Some(_) => Err(Error::Usage("--simulate with --output needs --input".into())),
            None => Ok([Box::new(Pattern::new(true)), Box::new(Pattern::new(false))]),
        };
    };
    let receiving = Transfer::new(None, config.output.as_deref())?.discarding();
    Ok([Box::new(Transfer::new(Some(Input::open(input, stop)?), None)?), Box::new(receiving)])
}

impl LinkSimulationConfig {
    /// The noise is that of the highest SNR, and the ends turn their power down for the others.
    fn highest_snr_db(&self) -> f64 {
        self.snrs_db.iter().copied().fold(f64::MIN, f64::max)
    }

    fn sweep(
        &self,
        mut bench: Bench,
        stop: &Stop,
        tick: impl Fn(f64, f64),
        mut report: impl FnMut(SweepPoint) -> Result<()>,
    ) -> Result<()> {
        for port in &mut bench.ports {
            port.is_running = port.reading.recv().is_ok();
        }
        for (i, &snr_db) in self.snrs_db.iter().enumerate() {
            if !bench.is_running() {
                break;
            }
            let began = bench.now;
            let [bytes_before, lost_before] = bench.totals();
            let holds = self.link.traffic.input.is_some() && i + 1 == self.snrs_db.len();
            let gain = from_db((snr_db - self.highest_snr_db()) / 2.0) as f32;
            while bench.is_running() && (holds || bench.now < began + self.dwell - 1e-9) {
                stop.outcome()?;
                bench.step(gain)?;
                tick(snr_db, bench.now);
            }
            let [bytes, lost] = bench.totals();
            let (scheme, _) = bench.ports[0].end.lock().layers.station.scheme();
            let goodput_bps = 8.0 * (bytes - bytes_before) as f64 / (bench.now - began);
            let band = bench.rate / self.link.reception.numerology.processing_gain();
            let shannon_bps = band * (1.0 + from_db(snr_db)).log2();
            report(SweepPoint {
                snr_db,
                goodput_bps,
                shannon_bps,
                frames_lost: lost - lost_before,
                scheme,
            })?;
        }
        Ok(())
    }
}

impl LinkSimulation {
    /// The receiving end reports to `monitor`.
    pub fn new(config: LinkSimulationConfig, monitor: &Monitor, stop: &Stop) -> Result<Self> {
        let settings = config.link.end()?;
        let (rate, streams) = (settings.station.rate, settings.station.streams);
        let files = &config.link.traffic;
        let noise = from_db(
            -config.link.radio.waveform.back_off_db.unwrap_or(settings.back_off_db)
                - config.highest_snr_db(),
        ) * settings.reception.numerology.processing_gain();
        let timeout = files.timeout()?.filter(|_| files.input.is_some());
        let mut rng = Rng::stream(config.seed, 0);
        let mut open = |traffic, monitor: Monitor| {
            let id = rng.next_u64() as u32;
            let tutor =
                config.link.learns.then(|| Box::new(LinkTutor::new(config.seed)) as Box<dyn Tutor>);
            let mut end = LinkEnd::new(
                files.session_for(id, traffic, timeout)?,
                &settings,
                id,
                tutor,
                &monitor,
            )?;
            let (prober, waveform) = config.link.prober(id, true)?;
            end.probe_with(prober);
            let channel = Channel::new(
                Radiator::rest_of(&waveform, &config.impairments),
                rate,
                noise,
                rng.next_u64(),
            )?;
            Ok::<_, Error>(SimulatedRadio::new(
                end,
                Radiator::new(&waveform, &config.impairments, (rate, streams))?,
                ArrayChannel::new(&channel, streams, config.link.radio.antennas.unwrap_or(1))?,
                monitor,
            ))
        };
        let [sending, receiving] = open_traffic(files, stop)?;
        let (sender, sender_port) = open(sending, Monitor::default())?;
        let (receiver, receiver_port) = open(receiving, monitor.clone())?;
        let ports = [sender_port, receiver_port];
        let bench = Bench { medium: Medium::default(), ports, rate, streams, samples: 0, now: 0.0 };
        Ok(Self { config, radios: [sender, receiver], bench, stop: stop.clone() })
    }

    /// Calls `tick` with the SNR and the time after each chunk, and `report` after each interval.
    /// Returns what the receiver got and what the sender counted and learnt, even of a run that failed.
    pub fn run(
        self,
        tick: impl Fn(f64, f64),
        report: impl FnMut(SweepPoint) -> Result<()>,
    ) -> (Result<()>, TrafficReport, LinkCounts, Option<Learnt>) {
        let Self { config, radios, bench, stop } = self;
        let numerology = config.link.reception.numerology;
        let rate = bench.rate;
        let [sender, receiver] = radios.each_ref().map(|radio| radio.end.clone());
        let outcome = std::thread::scope(|scope| {
            let graphs =
                radios.map(|radio| scope.spawn(pool::sharing(move || radio.run(numerology, rate))));
            let outcome = config.sweep(bench, &stop, tick, report);
            let [first, second] = graphs
                .map(|graph| graph.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)));
            first.and(second).and(outcome)
        });
        let session = &mut receiver.lock().layers.station.session;
        let outcome = session.conclude(outcome, &stop);
        let has_input = config.link.traffic.input.is_some();
        let complete = if has_input { session.arq.finished } else { outcome.is_ok() };
        let sender = &sender.lock().layers;
        (
            outcome,
            TrafficReport { complete, ..TrafficReport::of(session) },
            sender.station.counts,
            sender.learnt(),
        )
    }
}
