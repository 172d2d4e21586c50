//! Listens for a while and measures the samples, and sends test frames, for `selftest` and `inspect`.

use std::io::Read;
use std::ops::ControlFlow;
use std::path::Path;
use std::sync::{Arc, Mutex, PoisonError};

use futuresdr::runtime::macros::connect;
use num_complex::{Complex32, Complex64};

use super::graph::{Run, flowgraph};
use super::inspection::Inspection;
use super::sender::Sending;
use crate::base::error::Result;
use crate::base::input::Input;
use crate::base::math::{mean_power, to_db};
use crate::base::stop::Stop;
use crate::blocks::{FrameSink, Listener, RadioSource, ReceiverBlock, StageBlock};
use crate::fec::Code;
use crate::link::Segmenter;
use crate::model::Modem;
use crate::ofdm::Numerology;
use crate::phy::{DEFAULT_BACK_OFF_DB, Monitor, Packet, Reception, Scheme, Stage, Statistics};
use crate::radio::{Chunk, RxStream, TxStream};

/// Power is measured over blocks shorter than any frame.
const BLOCK: usize = 512;
/// OFDM's peaks lie some 12 dB above its mean, and fading wants a little more.
const TARGET_DBFS: f64 = -20.0;
/// Where noise alone should lie: well above the converter's own, with room left for a signal.
const NOISE_TARGET_DBFS: f64 = -45.0;
/// A gain within this of the best is left alone.
const GOOD_ENOUGH_DB: f64 = 8.0;

pub(crate) struct Survey {
    /// The mean power of the quietest and of the loudest block, less DC.
    pub quietest_dbfs: f64,
    pub loudest_dbfs: f64,
    /// The mean power of a second antenna's loudest block.
    pub second_dbfs: Option<f64>,
    pub dc_dbfs: f64,
    /// The largest I or Q.
    pub peak_dbfs: f64,
    pub statistics: Statistics,
    pub seconds: f64,
}

impl Survey {
    /// The change of gain to make, in dB.
    pub fn advice(&self, clipping: bool) -> f64 {
        let has_signal =
            self.statistics.headers_valid > 0 || self.loudest_dbfs > self.quietest_dbfs + 6.0;
        match if has_signal {
            TARGET_DBFS - self.loudest_dbfs
        } else {
            NOISE_TARGET_DBFS - self.quietest_dbfs
        } {
            // A clipped signal is stronger than it measures.
            change if clipping => change.min(-10.0),
            change if change.abs() < GOOD_ENOUGH_DB => 0.0,
            change => change,
        }
    }
}

#[derive(Clone, Copy, Default)]
struct Levels {
    quietest: Option<f64>,
    loudest: f64,
    peak: f32,
    dc_sum: Complex64,
    blocks: f64,
}

impl Levels {
    fn take(&mut self, samples: &[Complex32]) {
        // One block in four is plenty, and leaves the time to the receiver.
        for block in samples.chunks_exact(BLOCK).step_by(4) {
            let mean = block.iter().sum::<Complex32>() / BLOCK as f32;
            let power = mean_power(block) - f64::from(mean.norm_sqr());
            self.quietest = Some(self.quietest.map_or(power, |least| least.min(power)));
            self.loudest = self.loudest.max(power);
            self.peak =
                block.iter().fold(self.peak, |peak, x| peak.max(x.re.abs()).max(x.im.abs()));
            self.dc_sum += Complex64::new(mean.re.into(), mean.im.into());
            self.blocks += 1.0;
        }
    }
}

/// Shows the samples to a measurement as they pass.
struct Tap<M>(Arc<Mutex<M>>, fn(&mut M, &Chunk));

impl<M: Send + 'static> Stage for Tap<M> {
    type Input = Chunk;
    type Output = Chunk;

    fn process(&mut self, chunk: Chunk) -> Result<Option<Chunk>> {
        self.1(&mut self.0.lock().unwrap_or_else(PoisonError::into_inner), &chunk);
        Ok(Some(chunk))
    }
}

/// Runs the whole receiver behind a measurement. Returns that, and the seconds that it took.
fn measure<M: Default + Send + 'static>(
    radio: RxStream,
    take: fn(&mut M, &Chunk),
    listener: Listener,
    reception: &Reception,
    run: &Run,
) -> Result<(M, f64)> {
    let measurement = Arc::<Mutex<M>>::default();
    let source = RadioSource::new(radio);
    let tap = StageBlock::new(Tap(measurement.clone(), take));
    let receiver = ReceiverBlock::new(listener, reception, 1);
    let sink = FrameSink::new(|_: Packet| ControlFlow::Continue(()));
    let mut graph = flowgraph();
    connect!(graph, source > tap > receiver > sink);
    let (_, seconds) = run.execute(graph)?;
    run.stop.outcome()?;
    let mut measured = measurement.lock().unwrap_or_else(PoisonError::into_inner);
    Ok((std::mem::take(&mut *measured), seconds))
}

/// Measures a recording to its end. What becomes of its frames is left in `monitor`.
pub(crate) fn inspect(
    recording: RxStream,
    reception: &Reception,
    monitor: &Monitor,
    run: &Run,
) -> Result<Inspection> {
    let listener = Listener::new(reception.numerology, monitor, run.stop);
    let take = |inspection: &mut Inspection, chunk: &Chunk| inspection.take(&chunk.samples);
    let (mut inspection, _) = measure(recording, take, listener, reception, run)?;
    inspection.finish();
    Ok(inspection)
}

/// The receiver runs meanwhile, so that frames on the air load the machine as they would.
pub(crate) fn survey(
    radio: RxStream,
    seconds: f64,
    reception: &Reception,
    stop: &Stop,
) -> Result<Survey> {
    let monitor = Monitor::default();
    let listener = Listener::new(reception.numerology, &monitor, stop)
        .with_total_timeout(radio.info.samples_in(seconds));
    let take = |[first, second]: &mut [Levels; 2], chunk: &Chunk| {
        first.take(&chunk.samples);
        second.take(&chunk.second);
    };
    let ([levels, second], seconds) = measure(radio, take, listener, reception, &Run::quiet(stop))?;
    let db = |power: f64| to_db(power.max(1e-20));
    Ok(Survey {
        quietest_dbfs: db(levels.quietest.unwrap_or(0.0)),
        loudest_dbfs: db(levels.loudest),
        second_dbfs: (second.blocks > 0.0).then(|| db(second.loudest)),
        dc_dbfs: db((levels.dc_sum / levels.blocks).norm_sqr()),
        peak_dbfs: db(f64::from(levels.peak.max(second.peak)).powi(2)),
        statistics: monitor.statistics(),
        seconds,
    })
}

/// Sends frames back to back for that time.
pub(crate) fn send_test_frames(
    radio: TxStream,
    seconds: f64,
    numerology: Numerology,
    stop: &Stop,
) -> Result<()> {
    const PAYLOAD: usize = 1500;
    let scheme = Scheme::new(Modem::open("qam16")?, Code::open("wifi-1944-12")?, numerology);
    let frames = radio.info.samples_in(seconds).div_ceil(scheme.burst_samples(PAYLOAD)? as u64);
    let length = frames * PAYLOAD as u64;
    let input =
        Input::from_reader(Path::new("zeros"), std::io::repeat(0).take(length), Some(length));
    let sending = Sending {
        segmenter: Segmenter::new(input, PAYLOAD, u8::MAX)?,
        scheme,
        back_off_db: DEFAULT_BACK_OFF_DB,
        gap: 0,
        turns: None,
        frames: Arc::default(),
    };
    sending.run(radio, &Run::quiet(stop)).map(drop)
}
