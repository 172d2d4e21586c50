//! A channel estimator and a detector of your own, inside the receiver that `rx` runs. They keep its threads,
//! its retries and its adding of copies: frames that are too weak alone arrive once they are sent twice.
//!
//! `cargo run --release --example own_receiver`

use std::ops::ControlFlow;

use futuresdr::prelude::*;
use mynah::blocks::{FrameSink, FrameSource, Listener, ReceiverBlock};
use mynah::channel::{Channel, Impairments};
use mynah::ofdm::{Belief, Gain, ResourceGrid as Grid};
use mynah::phy::*;
use mynah::{Complex32, Stop, radio::Chunk};

const FRAMES: u32 = 20;
const SNR_DB: f64 = 12.0;

/// One gain for each subcarrier, by least squares on the cells that are known. A retry knows more of them.
struct LeastSquares;

impl ChannelEstimator for LeastSquares {
    fn estimate(&mut self, heard: &Grid, sent: &Grid<Belief>, channel: &mut Grid<Gain>) {
        let (symbols, subcarriers) = (heard.map().symbols(), heard.map().subcarriers());
        let known = |k| {
            let sure = (0..symbols).filter(move |&s| sent[(0, s, k)].variance < 0.01);
            sure.map(move |s| (heard[(0, s, k)], sent[(0, s, k)].mean))
        };
        let energy = |k| known(k).map(|(_, x)| x.norm_sqr()).sum::<f32>();
        let fit = |k| known(k).map(|(y, x)| y * x.conj()).sum::<Complex32>() / energy(k);
        let gains = Vec::from_iter((0..subcarriers).map(fit));
        let errors = |k| known(k).map(|(y, x)| (y - gains[k] * x).norm_sqr()).collect::<Vec<_>>();
        let errors = Vec::from_iter((0..subcarriers).flat_map(errors));
        // Each gain has taken one degree of freedom from the errors.
        let n0 = errors.iter().sum::<f32>() / (errors.len() - subcarriers) as f32;
        for (k, &gain) in gains.iter().enumerate() {
            let noise = n0 * (1.0 + 1.0 / energy(k));
            (0..symbols).for_each(|s| channel[(0, s, k)] = Gain { gain, noise });
        }
    }
}

/// Divides each cell by its gain.
struct ZeroForcing;

impl SymbolDetector for ZeroForcing {
    fn detect(&mut self, heard: &Grid, channel: &Grid<Gain>, x: &mut [Complex32], n0: &mut [f32]) {
        for (i, (s, k)) in heard.map().data_cells().enumerate() {
            let Gain { gain, noise } = channel[(0, s, k)];
            (x[i], n0[i]) = (heard[(0, s, k)] / gain, noise / gain.norm_sqr());
        }
    }
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let reception =
        Reception::default().with_estimator(|| LeastSquares).with_detector(|| ZeroForcing);
    let scheme = Scheme::for_efficiency(Efficiency::new(4.0)?, reception.numerology);
    let mut transmitter = Transmitter::new(&scheme, DEFAULT_BACK_OFF_DB);
    let mut once = Vec::new();
    for sequence in 0..FRAMES {
        let mut packet = Packet::new(vec![sequence as u8; 1500]);
        packet.sequence = sequence;
        once.extend(transmitter.process(packet)?.ok_or("no burst")?.samples);
    }
    for copies in [1, 2] {
        let noise = scheme.noise_power(DEFAULT_BACK_OFF_DB, SNR_DB);
        let heard =
            Channel::new(Impairments::default(), 20e6, noise, 1)?.process(&once.repeat(copies));
        let chunks = Vec::from_iter(heard.chunks(10_000).map(|piece| Chunk::new(piece.to_vec())));
        let (monitor, mut graph) = (Monitor::default(), Flowgraph::new());
        let listener = Listener::new(reception.numerology, &monitor, &Stop::default());
        let source = FrameSource::new(chunks.into_iter());
        let receiver = ReceiverBlock::new(listener, &reception, 2);
        let sink = FrameSink::new(|_: Packet| ControlFlow::Continue(()));
        connect!(graph, source > receiver > sink);
        Runtime::new().run(graph)?;
        let Statistics { frames_valid, frames_combined, .. } = monitor.statistics();
        println!(
            "Sent {copies} times: {frames_valid} of {FRAMES} frames, {frames_combined} as a sum of copies"
        );
    }
    Ok(())
}
