//! Measures the whole receiver as `rx` runs it: the sample rate that it holds, and its latency.

use std::ops::ControlFlow;
use std::sync::Arc;
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, bounded, unbounded};
use num_complex::Complex32;

use super::graph::Run;
use super::receiver::receiver_graph;
use crate::base::error::Result;
use crate::base::pool;
use crate::base::rng::Rng;
use crate::base::stop::Stop;
use crate::blocks::{FrameSink, Listener, RadioSource, ReceiverBlock};
use crate::channel::{Channel, Impairments};
use crate::phy::{
    Burst, DEFAULT_BACK_OFF_DB, Monitor, Packet, Reception, Scheme, Stage, Transmitter,
};
use crate::radio::device::{LIVE_CHUNK_SECONDS, RealTime, stock_chunks};
use crate::radio::{Chunk, RxStream, Source};

/// The rate that the carrier offset is a share of.
const CHANNEL_RATE: f64 = 20e6;
/// The time that the flowgraph gets to start before its first sample.
const START_UP: Duration = Duration::from_millis(100);
const CHUNK_SAMPLES: usize = 1 << 14;

/// What a run at a live rate has met, in the order that it came.
#[derive(Default)]
pub(crate) struct Latencies {
    /// From each frame's last sample to its delivery.
    pub frames: Vec<Duration>,
    /// How late the radio's thread woke for each piece, which is the system's share.
    pub wakes: Vec<Duration>,
    /// Whether that thread was granted real-time priority.
    pub is_real_time: bool,
    /// How long the host of a virtual machine kept its cores waiting. A frame on such a core waits too, while the
    /// radio's thread may wake on time on another.
    pub stolen: Duration,
}

/// The steal time of all cores in the text of proc_stat(5), which counts hundredths of a second.
fn steal_time(stat: &str) -> Duration {
    let ticks = stat.split_whitespace().nth(8).and_then(|ticks| ticks.parse().ok());
    10 * Duration::from_millis(ticks.unwrap_or(0))
}

/// It is zero on a system that does not tell.
fn stolen_since_boot() -> Duration {
    steal_time(&std::fs::read_to_string("/proc/stat").unwrap_or_default())
}

/// Frames back to back in noise, played from memory over and over.
#[derive(Clone)]
pub(crate) struct Playback {
    samples: Arc<[Complex32]>,
    /// Where each frame ends among them.
    ends: Arc<[usize]>,
    /// Of the next sample, and of the end, counted through the repeats.
    position: usize,
    end: usize,
}

impl Playback {
    pub const FRAMES: usize = 64;
    pub const PAYLOAD: usize = 1500;

    pub fn new(scheme: &Scheme, snr_db: f64) -> Result<Self> {
        let mut transmitter = Transmitter::new(scheme, DEFAULT_BACK_OFF_DB);
        let mut rng = Rng::new(1);
        let (mut sent, mut ends) = (Vec::new(), Vec::new());
        let payload = scheme.usual_payload(Self::PAYLOAD);
        let first_end = scheme.burst_samples(payload)?;
        for sequence in 0..Self::FRAMES as u32 {
            let closes = sequence + 1 == Self::FRAMES as u32;
            let packet = Packet { sequence, closes, ..Packet::new(rng.bytes(payload)) };
            let Some(Burst { samples, frames, .. }) = transmitter.process(packet)? else {
                continue;
            };
            let each = (samples.len() - first_end) / (frames as usize - 1).max(1);
            ends.extend((0..frames as usize).map(|index| sent.len() + first_end + index * each));
            sent.extend(samples);
        }
        let offset = Impairments { cfo_hz: 2e4, ..Impairments::default() };
        let mut channel =
            Channel::new(offset, CHANNEL_RATE, scheme.noise_power(DEFAULT_BACK_OFF_DB, snr_db), 1)?;
        Ok(Self {
            samples: channel.process(&sent).into(),
            ends: ends.into(),
            position: 0,
            end: sent.len(),
        })
    }

    fn repeated(&self, times: usize) -> Self {
        Self { end: times * self.samples.len(), ..self.clone() }
    }

    fn next_chunk(&mut self, most: usize) -> Option<Chunk> {
        let rest = &self.samples[self.position % self.samples.len()..];
        let count = most.min(rest.len()).min(self.end - self.position);
        let mut samples = pool::take(most);
        samples.extend_from_slice(&rest[..count]);
        self.position += count;
        (count > 0).then_some(Chunk { samples, ..Chunk::default() })
    }

    /// The graph of `rx`, with `deliver` where the file would be written. Returns the seconds that it took.
    fn receive(
        source: impl Source + 'static,
        reception: &Reception,
        threads: usize,
        mut deliver: impl FnMut(&Packet) + Send + 'static,
    ) -> Result<f64> {
        let stop = Stop::default();
        let source = RadioSource::new(RxStream::from_source(source, CHANNEL_RATE, &stop));
        let listener = Listener::new(reception.numerology, &Monitor::default(), &stop);
        let receiver = ReceiverBlock::new(listener, reception, threads);
        let sink = FrameSink::new(move |packet: Packet| {
            deliver(&packet);
            pool::recycle(packet.payload);
            ControlFlow::Continue(())
        });
        let graph = receiver_graph(source, receiver, sink)?;
        let (_, seconds) = Run::quiet(&stop).execute(graph)?;
        stop.failure().map(|()| seconds)
    }

    /// Samples a second, over about `seconds` at a rate of `guess`.
    pub fn throughput(
        &self,
        reception: &Reception,
        threads: usize,
        guess: f64,
        seconds: f64,
    ) -> Result<f64> {
        let source = self.repeated((guess * seconds) as usize / self.samples.len() + 1);
        let samples = source.end as f64;
        Ok(samples / Self::receive(source, reception, threads, |_| {})?)
    }

    /// With the samples coming at `rate` for at least `seconds`, from a thread like a live radio's.
    pub fn latencies(
        &self,
        reception: &Reception,
        threads: usize,
        rate: f64,
        seconds: f64,
    ) -> Result<Latencies> {
        let mut source = self.repeated((rate * seconds) as usize / self.samples.len() + 1);
        let (radio, chunks) = bounded(2048);
        let stolen_before = stolen_since_boot();
        let started = Instant::now() + START_UP;
        let (ends, period) = (self.ends.clone(), self.samples.len());
        let due = move |samples: usize| started + Duration::from_secs_f64(samples as f64 / rate);
        let piece = (rate * LIVE_CHUNK_SECONDS).ceil() as usize;
        stock_chunks(rate, piece, 1);
        let pacer = std::thread::spawn(pool::sharing(move || {
            let mut late = Vec::with_capacity(2 * source.end / piece);
            let mut priority = RealTime::for_radio();
            let is_real_time = priority.is_some();
            while let Some(chunk) = source.next_chunk(piece) {
                std::thread::sleep(due(source.position).saturating_duration_since(Instant::now()));
                late.push(due(source.position).elapsed());
                drop(radio.send(chunk));
                priority.take_if(RealTime::is_abused);
            }
            (late, is_real_time)
        }));
        let (delivered, latencies) = unbounded();
        let mut frame = 0;
        Self::receive(Paced(chunks), reception, threads, move |packet| {
            frame +=
                (packet.sequence as usize + Self::FRAMES - frame % Self::FRAMES) % Self::FRAMES + 1;
            let end = (frame - 1) / Self::FRAMES * period + ends[(frame - 1) % Self::FRAMES];
            let _ = delivered.send(due(end).elapsed());
        })?;
        let (wakes, is_real_time) = pacer.join().unwrap_or_default();
        let stolen = stolen_since_boot().saturating_sub(stolen_before);
        Ok(Latencies { frames: latencies.try_iter().collect(), wakes, is_real_time, stolen })
    }
}

impl Source for Playback {
    fn read(&mut self) -> Result<Option<Chunk>> {
        Ok(self.next_chunk(CHUNK_SAMPLES))
    }
}

struct Paced(Receiver<Chunk>);

impl Source for Paced {
    fn read(&mut self) -> Result<Option<Chunk>> {
        Ok(self.0.recv().ok())
    }

    fn is_real_time(&self) -> bool {
        true
    }
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::AtomicUsize;
    use std::sync::atomic::Ordering::Relaxed;

    use super::*;
    use crate::base::allocations;
    use crate::fec::Code;
    use crate::model::Modem;
    use crate::phy::{
        Captured, Decoded, Decoder, FrameReceiver, PayloadDecoder, Soft, Synchronizer,
    };

    fn playback(modem: &str, snr_db: f64) -> Playback {
        let code = Code::open("wifi-1944-12").unwrap();
        let scheme = Scheme::new(Modem::open(modem).unwrap(), code, Default::default());
        Playback::new(&scheme, snr_db).unwrap().repeated(6)
    }

    #[test]
    fn steal_time_is_the_eighth_count_of_the_first_line() {
        let stat = "cpu  11 12 13 14 15 16 17 180 19 20\ncpu0 1 2 3 4 5 6 7 8 9 10\n";
        assert_eq!(steal_time(stat), Duration::from_millis(1800));
        assert_eq!(steal_time(""), Duration::ZERO);
    }

    #[test]
    fn frames_stay_in_order_on_any_number_of_threads_and_behind_a_slow_sink() {
        for (threads, hold_up) in [(1, 0), (2, 0), (5, 0), (2, 300)] {
            let (delivered, numbers) = unbounded();
            let mut hold_up = Some(Duration::from_millis(hold_up));
            let deliver = move |packet: &Packet| {
                std::thread::sleep(hold_up.take().unwrap_or_default());
                delivered.send(packet.sequence).unwrap();
            };
            Playback::receive(playback("learned8", 17.0), &Reception::default(), threads, deliver)
                .unwrap();
            assert!(numbers.try_iter().eq((0..6).flat_map(|_| 0..Playback::FRAMES as u32)));
        }
    }

    /// Frames that are all waiting at once, and then a long silence, whose chunks it counts down.
    struct Rush(Playback, Arc<AtomicUsize>);

    impl Source for Rush {
        fn read(&mut self) -> Result<Option<Chunk>> {
            let left = || self.1.fetch_update(Relaxed, Relaxed, |left| left.checked_sub(1)).ok();
            Ok(self.0.read()?.or_else(|| left().map(|_| Chunk::new(vec![Complex32::ZERO; 1000]))))
        }
    }

    #[test]
    fn the_last_packets_of_a_rush_leave_before_the_samples_end() {
        let silence = Arc::new(AtomicUsize::new(200_000));
        let source = Rush(playback("learned8", 17.0).repeated(1), silence.clone());
        let (unheard, chunks) = unbounded();
        let deliver = move |packet: &Packet| {
            if packet.sequence as usize + 1 == Playback::FRAMES {
                unheard.send(silence.swap(0, Relaxed)).unwrap();
            }
        };
        Playback::receive(source, &Reception::default(), 2, deliver).unwrap();
        assert!(chunks.try_recv().unwrap() > 0);
    }

    /// The flowgraph and its threads are those of `rx`. A thread outside the pool would keep what it took.
    #[test]
    fn a_receivers_threads_pass_a_few_buffers_round_in_one_pool() {
        let source = playback("shaped4", 14.0).repeated(20);
        let chunks = source.end / CHUNK_SAMPLES;
        // Making the samples has used this thread's pool.
        let pool = pool::Pool::default();
        pool.join();
        Playback::receive(source, &Reception::default(), 3, |_| {}).unwrap();
        let (idle, lent) = pool.census::<Complex32>();
        assert!(
            (4..chunks / 2).contains(&idle) && lent < 20,
            "{idle} idle and {lent} lent for {chunks} chunks"
        );
        let (idle, lent) = pool.census::<u8>();
        assert!(
            (1..400).contains(&idle) && lent < 20,
            "{idle} idle and {lent} lent for 1,280 packets"
        );
    }

    #[test]
    fn a_stage_that_panics_fails_the_run_and_hangs_no_other_thread() {
        struct Faulty(Arc<AtomicUsize>, Decoder);
        impl PayloadDecoder for Faulty {
            fn decode(&mut self, frame: &Soft) -> Decoded {
                assert!(self.0.fetch_add(1, Relaxed) != 5, "on purpose");
                self.1.decode(frame)
            }
        }
        let calls = Arc::<AtomicUsize>::default();
        let make =
            move || Faulty(calls.clone(), Decoder::new(&Reception::default(), &Monitor::default()));
        let source = playback("qpsk", 10.0).repeated(20);
        let outcome =
            Playback::receive(source, &Reception::default().with_decoder(make), 2, |_| {});
        assert!(outcome.unwrap_err().to_string().contains("panicked"));
    }

    #[test]
    fn a_running_receive_chain_allocates_nothing() {
        for (modem, snr_db) in
            [("learned8", 17.0), ("qpsk", 2.6), ("relay-7-8", 5.0), ("shaped4", 14.0)]
        {
            let mut source = playback(modem, snr_db);
            let monitor = Monitor::default();
            let mut synchronizer = Synchronizer::new(Default::default(), &monitor);
            let mut decoder = FrameReceiver::new(&Reception::default(), &monitor);
            let mut frames = Vec::new();
            let mut counts = Vec::with_capacity(1000);
            while let Some(chunk) = source.read().unwrap() {
                synchronizer.push_into([&chunk.samples, &[]], &mut frames);
                chunk.recycle();
                for frame in &frames {
                    let Some(packet) = decoder.receive(frame) else { continue };
                    pool::recycle(packet.payload);
                    counts.push(allocations::on_this_thread());
                }
                frames.drain(..).for_each(Captured::recycle);
            }
            let warm = counts[counts.len() / 2];
            let late = counts[counts.len() - 5];
            assert!(warm > 0 && late == warm, "{modem}: {} allocations", late - warm);
        }
    }
}
