//! Times each stage of the PHY on one core, on real frames.

use std::hint::black_box;
use std::sync::Arc;
use std::time::{Duration, Instant};

use num_complex::Complex32;
use serde::Serialize;

use crate::base::error::Result;
use crate::base::rng::Rng;
use crate::channel::{ArrayChannel, Channel, Impairments};
use crate::phy::{
    self, DEFAULT_BACK_OFF_DB, FrameReceiver, Monitor, Packet, Reception, Scheme, Stage,
    Synchronizer,
};
use crate::waveform::{CURVE_TERMS, Chain, Memory, Predistorter, Waveform};

const FRAMES: usize = 32;
const PAYLOAD: usize = 1500;
/// The two parts of the receiver as `rx` runs it: with one antenna, and with two. Joined, the stages from the
/// equaliser on are quicker than they are apart.
const SYNCHRONISER: [&str; 2] = ["synchroniser", "synchroniser, 2 antennas"];
const JOINED: [&str; 2] = ["the rest, joined", "the rest, 2 antennas"];

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Side {
    Tx,
    Rx,
    /// Not one of the separate stages that send frames, or that receive them on one antenna.
    Other,
}

#[derive(Clone, Copy, Debug, Serialize)]
pub(crate) struct Timing {
    pub name: &'static str,
    pub side: Side,
    /// The sample rate that this stage alone would hold on one core.
    pub samples_per_second: f64,
}

/// How the receiver's speed grows with its cores.
#[derive(Clone, Copy, Debug, Serialize)]
pub(crate) struct Scaling {
    pub antennas: usize,
    /// Of the receiver's work. Only one thread can hold that stage.
    pub synchroniser_share: f64,
    /// The highest rates that this allows, in samples a second.
    pub on_4_cores: f64,
    pub on_8_cores: f64,
}

impl Scaling {
    /// For one or two `antennas`, from what [`measure`] gave.
    pub fn new(timings: &[Timing], antennas: usize) -> Self {
        let seconds = |name: &str| -> f64 {
            let named = timings.iter().filter(|timing| timing.name == name);
            named.map(|timing| timing.samples_per_second.recip()).sum()
        };
        let serial = seconds(SYNCHRONISER[antennas - 1]);
        let all = serial + seconds(JOINED[antennas - 1]);
        let on = |cores: f64| serial.max(all / cores).recip();
        Self {
            antennas,
            synchroniser_share: serial / all,
            on_4_cores: on(4.0),
            on_8_cores: on(8.0),
        }
    }
}

struct Stopwatch {
    /// How long each stage is run for.
    duration: Duration,
    /// Samples on the air for one pass over the frames.
    samples: usize,
    timings: Vec<Timing>,
}

impl Stopwatch {
    /// Times `work` on fresh copies of `input`, after one pass that fills tables and caches.
    fn time<I: Clone, O>(
        &mut self,
        name: &'static str,
        side: Side,
        input: &I,
        mut work: impl FnMut(I) -> O,
    ) -> O {
        let output = work(input.clone());
        let mut passes = Vec::new();
        while passes.iter().sum::<Duration>() < self.duration {
            let input = input.clone();
            let started = Instant::now();
            black_box(work(input));
            passes.push(started.elapsed());
        }
        passes.sort();
        let samples_per_second = self.samples as f64 / passes[passes.len() / 2].as_secs_f64();
        self.timings.push(Timing { name, side, samples_per_second });
        output
    }

    fn stage<S: Stage<Input: Clone>>(
        &mut self,
        name: &'static str,
        side: Side,
        mut stage: S,
        frames: Vec<S::Input>,
    ) -> Result<Vec<S::Output>> {
        self.time(name, side, &frames, |frames| {
            let given = frames.into_iter().filter_map(|frame| stage.process(frame).transpose());
            let mut all = given.collect::<Result<Vec<_>>>()?;
            all.extend(stage.flush()?);
            Ok(all)
        })
    }
}

/// The waveform stages at 4 times the rate, with the drive that 4 bits a symbol get. No term's value changes the speed.
fn waveforms() -> [(&'static str, Waveform); 4] {
    let with = |memory| {
        let predistorter =
            Predistorter { curve: vec![Complex32::new(0.1, 0.0); CURVE_TERMS], memory };
        Waveform { peak_limit_db: Some(0.0), predistorter, ..Waveform::plain(4, 4.8) }
    };
    [
        ("oversampling by 4", Waveform::plain(4, DEFAULT_BACK_OFF_DB)),
        ("with a predistorter", with(Memory::None)),
        ("with a memory polynomial", with(Memory::Polynomial(Box::default()))),
        ("with a network", with(Memory::Network(Box::default()))),
    ]
}

/// The median speed of each stage, and the share of frames that arrived.
pub(crate) fn measure(
    scheme: &Scheme,
    reception: &Reception,
    snr_db: f64,
    duration: Duration,
) -> Result<(Vec<Timing>, f64)> {
    let payload = scheme.usual_payload(PAYLOAD);
    let (in_burst, samples) = scheme.full_burst(payload)?;
    let bursts = FRAMES.div_ceil(in_burst);
    let (frames, mut watch) =
        (bursts * in_burst, Stopwatch { duration, samples: bursts * samples, timings: Vec::new() });
    let mut rng = Rng::new(1);
    let packets = (0..frames).map(|_| Packet::new(rng.bytes(payload))).collect();
    let coded = watch.stage("encoder", Side::Tx, phy::Encoder::new(scheme), packets)?;
    let mapped = watch.stage("mapper", Side::Tx, phy::Mapper::new(scheme), coded)?;
    let bursts =
        watch.stage("framer", Side::Tx, phy::Framer::new(scheme, DEFAULT_BACK_OFF_DB), mapped)?;

    let sent: Vec<_> = bursts.into_iter().flat_map(|burst| burst.samples).collect();
    for (name, waveform) in waveforms() {
        let (mut chain, mut dense) = (Chain::new(Arc::new(waveform)), Vec::new());
        watch.time(name, Side::Other, &(), |()| {
            for piece in sent.chunks(8192) {
                dense.clear();
                chain.push(piece, &mut dense);
            }
        });
    }
    let noise_power = scheme.noise_power(DEFAULT_BACK_OFF_DB, snr_db);
    let offsets = Impairments { cfo_hz: 2e4, clock_ppm: 10.0, ..Impairments::default() };
    let mut channel = Channel::new(offsets.clone(), 20e6, noise_power, 1)?;
    let received: Vec<_> = watch
        .time("channel", Side::Other, &(), |()| {
            sent.chunks(8192).map(|piece| channel.process(piece)).collect::<Vec<_>>()
        })
        .concat();

    let numerology = scheme.numerology;
    let monitor = Monitor::default();
    let mut synchronizer = Synchronizer::new(numerology, &monitor);
    let captured = watch.time(SYNCHRONISER[0], Side::Rx, &(), |()| {
        let mut frames = synchronizer.push(&received);
        frames.extend(synchronizer.finish());
        frames
    });
    let joined = || FrameReceiver::new(reception, &monitor);
    watch.stage(JOINED[0], Side::Other, joined(), captured.clone())?;
    let equalized =
        watch.stage("equaliser", Side::Rx, phy::Equalizer::new(numerology, &monitor), captured)?;
    let soft =
        watch.stage("demapper", Side::Rx, phy::Demapper::new(reception, &monitor), equalized)?;
    let packets = watch.stage("decoder", Side::Rx, phy::Decoder::new(reception, &monitor), soft)?;

    let mut noise = vec![Complex32::ZERO; sent.len()];
    rng.add_noise(&mut noise, noise_power as f32);
    watch.time("idle search", Side::Other, &(), |()| synchronizer.push(&noise));

    // Each antenna has twice the noise, so that the two together leave the decoder the same work.
    let both = ArrayChannel::new(&Channel::new(offsets, 20e6, 2.0 * noise_power, 1)?, 1, 2)?
        .process([&sent, &[]]);
    let mut synchronizer = Synchronizer::new(numerology, &monitor);
    let captured = watch.time(SYNCHRONISER[1], Side::Other, &(), |()| {
        let mut frames = Vec::new();
        synchronizer.push_into([&both[0], &both[1]], &mut frames);
        frames.extend(synchronizer.finish());
        frames
    });
    watch.stage(JOINED[1], Side::Other, joined(), captured)?;
    Ok((watch.timings, packets.len() as f64 / frames as f64))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn cores_help_until_the_synchroniser_is_the_limit() {
        let speeds = [(SYNCHRONISER[0], 120.0), (JOINED[0], 24.0), ("decoder", 60.0)];
        let timings = speeds.map(|(name, samples_per_second)| Timing {
            name,
            side: Side::Rx,
            samples_per_second,
        });
        let Scaling { synchroniser_share, on_4_cores, on_8_cores, .. } = Scaling::new(&timings, 1);
        for (found, expected) in
            [(synchroniser_share, 1.0 / 6.0), (on_4_cores, 80.0), (on_8_cores, 120.0)]
        {
            assert!((found - expected).abs() < 1e-9, "{found}");
        }
    }
}
