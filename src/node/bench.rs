//! Measures the whole receiver as `rx` runs it: the sample rate that it holds, and its latency.

use std::sync::Arc;
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, bounded};
use num_complex::Complex32;

use super::workers::decode_all;
use super::{Listener, Timeouts};
use crate::base::buffers::Refill;
use crate::base::error::Result;
use crate::base::rng::Rng;
use crate::base::stop::Stop;
use crate::channel::{Channel, Impairments};
use crate::phy::{
    DEFAULT_BACK_OFF_DB, FrameDecoder, Monitor, Packet, Reception, Scheme, Stage, Transmitter,
};
use crate::radio::device::LIVE_CHUNK_SECONDS;
use crate::radio::{Chunk, Source};

const PAYLOAD: usize = 1500;
const CHUNK_SAMPLES: usize = 1 << 14;

/// Frames back to back in noise, played from memory over and over.
#[derive(Clone)]
pub(crate) struct Playback {
    samples: Arc<[Complex32]>,
    /// Of the next sample, and of the end, counted through the repeats.
    position: usize,
    end: usize,
    spare: Vec<Complex32>,
}

impl Playback {
    pub const FRAMES: usize = 64;

    pub fn new(scheme: &Scheme, snr_db: f64) -> Result<Self> {
        let mut transmitter = Transmitter::new(scheme, DEFAULT_BACK_OFF_DB);
        let mut rng = Rng::new(1);
        let mut sent = Vec::new();
        for sequence in 0..Self::FRAMES as u32 {
            let burst =
                transmitter.process(Packet { sequence, ..Packet::new(rng.bytes(PAYLOAD)) })?;
            sent.extend(burst.into_iter().flat_map(|burst| burst.samples));
        }
        let offset = Impairments { cfo_hz: 2e4, ..Impairments::default() };
        let mut channel =
            Channel::new(offset, 20e6, scheme.noise_power(DEFAULT_BACK_OFF_DB, snr_db), 1)?;
        Ok(Self {
            samples: channel.process(&sent).into(),
            position: 0,
            end: sent.len(),
            spare: Vec::new(),
        })
    }

    pub(super) fn repeated(&self, times: usize) -> Self {
        Self { end: times * self.samples.len(), ..self.clone() }
    }

    fn next_chunk(&mut self, most: usize) -> Option<Chunk> {
        let rest = &self.samples[self.position % self.samples.len()..];
        let count = most.min(rest.len()).min(self.end - self.position);
        let mut samples = std::mem::take(&mut self.spare);
        samples.refill(rest[..count].iter().copied());
        self.position += count;
        (count > 0).then_some(Chunk { samples, ..Chunk::default() })
    }

    fn receive(
        source: impl Source + 'static,
        reception: &Reception,
        threads: usize,
        deliver: impl FnMut(&Packet) + Send,
    ) {
        let monitor = Monitor::default();
        let listener = Listener::new(
            Box::new(source),
            None,
            reception.numerology,
            Timeouts::default(),
            &monitor,
            &Stop::default(),
        );
        decode_all(
            listener,
            (0..threads).map(|_| FrameDecoder::new(reception, &monitor)).collect(),
            deliver,
        );
    }

    /// Samples a second, over about `seconds` at a rate of `guess`.
    pub fn throughput(
        &self,
        reception: &Reception,
        threads: usize,
        guess: f64,
        seconds: f64,
    ) -> f64 {
        let source = self.repeated((guess * seconds) as usize / self.samples.len() + 1);
        let started = Instant::now();
        let samples = source.end as f64;
        Self::receive(source, reception, threads, |_| {});
        samples / started.elapsed().as_secs_f64()
    }

    /// The time from each frame's last sample to its delivery, with the samples coming at `rate` from
    /// another thread and in the pieces of a live radio. Also how late that thread woke for each piece,
    /// which is the system's share. Both are rising.
    pub fn latencies(
        &self,
        reception: &Reception,
        threads: usize,
        rate: f64,
        seconds: f64,
    ) -> [Vec<Duration>; 2] {
        let mut source = self.repeated((rate * seconds) as usize / self.samples.len() + 1);
        let (radio, chunks) = bounded(2048);
        let started = Instant::now() + Duration::from_millis(20);
        let each = self.samples.len() / Self::FRAMES;
        let due = move |samples: usize| started + Duration::from_secs_f64(samples as f64 / rate);
        let pacer = std::thread::spawn(move || {
            let mut late = Vec::new();
            while let Some(chunk) = source.next_chunk((rate * LIVE_CHUNK_SECONDS).ceil() as usize) {
                std::thread::sleep(due(source.position).saturating_duration_since(Instant::now()));
                late.push(due(source.position).elapsed());
                drop(radio.send(chunk));
            }
            late
        });
        let mut latencies = Vec::new();
        let mut frame = 0;
        Self::receive(Paced(chunks), reception, threads, |packet| {
            frame +=
                (packet.sequence as usize + Self::FRAMES - frame % Self::FRAMES) % Self::FRAMES + 1;
            latencies.push(due(frame * each).elapsed());
        });
        let mut both = [latencies, pacer.join().unwrap_or_default()];
        both.iter_mut().for_each(|times| times.sort_unstable());
        both
    }
}

impl Source for Playback {
    fn read(&mut self) -> Result<Option<Chunk>> {
        Ok(self.next_chunk(CHUNK_SAMPLES))
    }

    fn recycle(&mut self, samples: Vec<Complex32>) {
        self.spare = samples;
    }
}

struct Paced(Receiver<Chunk>);

impl Source for Paced {
    fn read(&mut self) -> Result<Option<Chunk>> {
        Ok(self.0.recv().ok())
    }
}
