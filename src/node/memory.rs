//! The sender and the receiver on samples in memory.

use std::io::Cursor;
use std::ops::ControlFlow;
use std::path::Path;
use std::sync::Arc;

use crossbeam_channel::{Sender, bounded, unbounded};
use futuresdr::runtime::macros::connect;
use num_complex::Complex32;

use super::graph::{Run, flowgraph};
use super::sender::Sending;
use crate::base::error::{Error, Result, within};
use crate::base::input::Input;
use crate::base::memory::try_with_capacity;
use crate::base::pool::{self, Pooled};
use crate::base::stop::Stop;
use crate::blocks::{FrameSink, FrameSource, Listener, ReceiverBlock};
use crate::link::{Segment, Segmenter, default_payload};
use crate::phy::{
    DEFAULT_BACK_OFF_DB, FrameGrid, Kind, Monitor, Observation, Packet, Reception, Scheme,
};
use crate::radio::{Chunk, Sink, Transmission, TxStream};

const CHUNK_SAMPLES: usize = 1 << 15;
/// Zeros at each end of a transmission, so that a channel's filters can settle.
const MARGIN: usize = 256;
/// 8 GB of samples.
const MAX_SAMPLES: usize = 1 << 30;
/// The frames that are kept grow by this many bytes between two checks that there is room for more.
const GROWTH_BYTES: usize = 16 << 20;

/// How [`transmit`] cuts data into frames. The default is that of `mynah tx`.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Framing {
    /// Bytes of the data in each frame.
    pub payload: usize,
    /// How far the mean power lies below full scale, in dB.
    pub back_off_db: f64,
    /// Samples of silence after each burst, which before version 3 is one frame.
    pub gap: usize,
}

impl Default for Framing {
    fn default() -> Self {
        Self { payload: 1500, back_off_db: DEFAULT_BACK_OFF_DB, gap: 0 }
    }
}

impl Framing {
    /// The default for a `scheme`, whose frames are longer if they are of version 3.
    pub fn for_scheme(scheme: &Scheme) -> Self {
        Self { payload: default_payload(scheme), ..Self::default() }
    }
}

/// Hands over all that it was sent, when it is finished.
struct Collector(Vec<Complex32>, Sender<Vec<Complex32>>);

impl Sink for Collector {
    fn send(&mut self, Transmission { samples, pause, .. }: Transmission) -> Result<()> {
        self.0.extend(samples);
        self.0.resize(self.0.len() + pause, Complex32::ZERO);
        Ok(())
    }

    fn finish(&mut self) -> Result<u64> {
        self.0.resize(self.0.len() + MARGIN, Complex32::ZERO);
        let count = self.0.len() as u64;
        drop(self.1.send(std::mem::take(&mut self.0)));
        Ok(count)
    }
}

/// The samples that `mynah tx` would send for a file that holds `data`.
///
/// # Errors
/// If a setting is out of range, or the result would pass 2³⁰ samples or does not fit in memory.
pub fn transmit(
    data: Vec<u8>,
    scheme: &Scheme,
    framing: Framing,
    stop: &Stop,
) -> Result<Vec<Complex32>> {
    only_one_stream(scheme)?;
    let length = data.len();
    let input = Input::from_reader(
        Path::new("data"),
        Cursor::new(data),
        Some(length as u64).filter(|&n| n > 0),
    );
    let segmenter = Segmenter::new(input, framing.payload, 0)?;
    let gap = within("gap", framing.gap, 0, 10_000_000)?;
    let (count, samples) = scheme.full_burst(segmenter.packet_bytes())?;
    let period = (samples + gap).div_ceil(count);
    within("the data's length", length, 0, MAX_SAMPLES / period * framing.payload)?;
    let back_off_db = within("back-off", framing.back_off_db, 0.0, 80.0)?;
    let sending = Sending {
        segmenter,
        scheme: scheme.clone(),
        back_off_db,
        gap,
        turns: None,
        frames: Arc::default(),
    };
    // A short last frame may be sent at a quarter of the efficiency, and then takes as long as several.
    let frames = length.div_ceil(framing.payload) + 4;
    let mut samples = try_with_capacity(frames * period + 2 * MARGIN)?;
    samples.resize(MARGIN, Complex32::ZERO);
    let (finished, result) = bounded(1);
    sending.run(TxStream::from_sink(Collector(samples, finished), 1.0, stop), &Run::quiet(stop))?;
    Ok(result.try_recv().unwrap_or_default())
}

/// A frame that passed its CRC.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Frame {
    /// As it was sent. For part of a file, its payload is only the file's own bytes.
    pub packet: Packet,
    /// Where in its file the payload belongs, if it is part of one.
    pub offset: Option<u64>,
    /// Its symbols and its channel.
    pub observation: Observation,
}

/// A packet's own bytes. If it is part of a file, those are the file's, and they come with their place in it.
pub fn contents(packet: &Packet) -> (Option<u64>, &[u8]) {
    let segment = Segment::parse(&packet.payload).filter(|_| packet.kind == Kind::FILE);
    segment.map_or((None, &packet.payload), |segment| (Some(segment.offset), segment.data))
}

impl Frame {
    pub(super) fn new(packet: Packet, observation: Observation) -> Self {
        let (offset, data) = contents(&packet);
        Self { packet: Packet { payload: data.to_vec(), ..packet }, offset, observation }
    }
}

/// What a receiver can give for each frame: a [`Frame`] for each that passes, or a [`FrameGrid`] for each that has
/// a header.
pub trait Catch: Send + Sized + 'static {
    #[doc(hidden)]
    fn tap(receiver: &mut ReceiverBlock, take: impl FnMut(Self) + Send + 'static);

    /// The memory that it holds, near enough.
    #[doc(hidden)]
    fn bytes(&self) -> usize;
}

impl Catch for Frame {
    fn tap(receiver: &mut ReceiverBlock, mut take: impl FnMut(Self) + Send + 'static) {
        receiver.observe(move |packet, observation| take(Self::new(packet.clone(), observation)));
    }

    fn bytes(&self) -> usize {
        let Observation { symbols, noise, channel, .. } = &self.observation;
        let arrays =
            size_of_val(&symbols[..]) + size_of_val(&noise[..]) + size_of_val(&channel[..]);
        size_of::<Self>() + arrays + 2 * self.packet.payload.len()
    }
}

impl Catch for FrameGrid {
    fn tap(receiver: &mut ReceiverBlock, take: impl FnMut(Self) + Send + 'static) {
        receiver.observe_grids(take);
    }

    fn bytes(&self) -> usize {
        // Its map and its equalised symbols take about five times what its cells do.
        6 * size_of_val(self.cells.cells())
    }
}

/// Refuses a `scheme` whose samples would not fit in one array.
pub(super) fn only_one_stream(scheme: &Scheme) -> Result<()> {
    let remedy = "this gives one antenna's samples; use a `Transmitter`, or `mynah tx`";
    (scheme.streams() == 1).then_some(()).ok_or_else(|| Error::setting("streams", 2, remedy))
}

/// The frames in `samples` that `mynah rx` would get, in their order. It uses as many cores as that does,
/// and gives what it has if `stop` is raised.
///
/// # Errors
/// If the frames do not fit in memory.
pub fn receive(samples: &[Complex32], reception: &Reception, stop: &Stop) -> Result<Vec<Frame>> {
    catch([samples, &[]], reception, stop)
}

/// Like [`receive`], for each of two antennas' `samples`, and for either kind of [`Catch`]. The second's are empty
/// if there is none.
///
/// # Errors
/// If the frames do not fit in memory.
pub fn catch<T: Catch>(
    samples: [&[Complex32]; 2],
    reception: &Reception,
    stop: &Stop,
) -> Result<Vec<T>> {
    let (feed, chunks) = bounded(2);
    let (observed, frames) = unbounded();
    let source = FrameSource::new(chunks.into_iter());
    let listener = Listener::new(reception.numerology, &Monitor::default(), stop);
    let mut receiver = ReceiverBlock::new(listener, reception, ReceiverBlock::usual_threads());
    let (mut grown, ending) = (0, stop.clone());
    T::tap(&mut receiver, move |frame| {
        grown += frame.bytes();
        if grown > GROWTH_BYTES {
            grown = 0;
            ending.check(try_with_capacity::<u8>(GROWTH_BYTES));
        }
        drop(observed.send(frame))
    });
    feed_and_run(samples, feed, (source, receiver), stop)?;
    stop.failure()?;
    let mut all = try_with_capacity(frames.len())?;
    all.extend(frames.try_iter());
    Ok(all)
}

fn feed_and_run(
    samples: [&[Complex32]; 2],
    feed: Sender<Chunk>,
    (source, receiver): (FrameSource<Chunk>, ReceiverBlock),
    stop: &Stop,
) -> Result<()> {
    let sink = FrameSink::new(|_: Packet| ControlFlow::Continue(()));
    let mut graph = flowgraph();
    connect!(graph, source > receiver > sink);
    std::thread::scope(|scope| {
        scope.spawn(pool::sharing(move || {
            let piece = |at: usize, all: &[Complex32]| {
                let own = &all[at.min(all.len())..(at + CHUNK_SAMPLES).min(all.len())];
                if own.is_empty() { Vec::new() } else { Pooled::concat(&[own]).into_vec() }
            };
            let mut starts =
                (0..samples[0].len()).step_by(CHUNK_SAMPLES).take_while(|_| !stop.requested());
            starts
                .try_for_each(|at| feed.send(Chunk::of_antennas(samples.map(|all| piece(at, all)))))
                .is_ok()
        }));
        Run::quiet(stop).execute(graph).map(drop)
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::math::{cis, from_db, mean_power};
    use crate::base::rng::Rng;
    use crate::ofdm::Numerology;

    #[test]
    fn each_frame_comes_with_its_symbols_and_the_true_channel() {
        let (stop, numerology) = (Stop::default(), Numerology::default());
        let data = Rng::new(1).bytes(40_000);
        for modem in ["shaped4", "qam32", "multirate4:8"] {
            let modem = crate::model::Modem::open(modem).unwrap();
            let scheme = Scheme::choose(None, Some(modem), None, numerology).unwrap();
            let sent = transmit(data.clone(), &scheme, Framing::default(), &stop).unwrap();
            let mut heard: Vec<_> = sent.windows(3).map(|x| x[2] + 0.3 * x[0]).collect();
            Rng::new(2).add_noise(&mut heard, 2e-4);
            let frames = receive(&heard, &Reception::default(), &stop).unwrap();
            assert!(frames.iter().flat_map(|frame| &frame.packet.payload).eq(&data));
            assert_eq!(frames[2].offset, Some(3000));

            let seen = &frames[0].observation;
            assert!(seen.start.abs_diff(MARGIN as i64 - 2) <= 1, "{}", seen.start);
            let errors = seen.symbols.iter().zip(seen.sent()).zip(&seen.noise);
            let ratio = errors.map(|((y, x), n0)| (y - x).norm_sqr() / n0).sum::<f32>()
                / seen.noise.len() as f32;
            assert!((0.85..1.15).contains(&ratio), "{ratio}");
            let true_gain =
                |k: i32| (1.0 + 0.3 * cis(-2.0 * k as f32 / 64.0)).norm() * from_db(-6.0) as f32;
            let errors = numerology
                .subcarriers()
                .zip(&seen.channel)
                .map(|(k, h)| Complex32::from(h.norm() - true_gain(k)));
            assert!(mean_power(&errors.collect::<Vec<_>>()) < 5e-5);
        }
    }
}
