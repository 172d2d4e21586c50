//! Mynah's blocks in a flowgraph of your own, with one of FutureSDR's between them.
//!
//! `cargo run --release --example flowgraph`

use std::ops::ControlFlow;

use futuresdr::blocks::Apply;
use futuresdr::prelude::*;
use mynah::Complex32;
use mynah::blocks::{ChannelBlock, FrameSink, FrameSource, Serializer, StageBlock, SyncBlock};
use mynah::channel::{Channel, Impairments};
use mynah::phy::{
    DEFAULT_BACK_OFF_DB, Decoder, Demapper, Efficiency, Equalizer, Monitor, Packet, Reception,
    Scheme, Synchronizer, Transmitter,
};

const MESSAGES: u64 = 5;

fn main() -> std::result::Result<(), Box<dyn std::error::Error>> {
    let reception = Reception::default();
    let monitor = Monitor::default();
    let scheme = Scheme::for_efficiency(Efficiency::new(3.0)?, reception.numerology);

    let source =
        FrameSource::new((1..=MESSAGES).map(|i| Packet::new(format!("message {i}").into_bytes())));
    let transmitter = StageBlock::new(Transmitter::new(&scheme, DEFAULT_BACK_OFF_DB));
    let serializer = Serializer::new(100);
    // Any block on complex samples fits here. This one is an amplifier that compresses its peaks.
    let amplifier = Apply::new(|x: &Complex32| x / (1.0 + x.norm_sqr()).sqrt());
    let channel = ChannelBlock::new(Channel::new(Impairments::open("b210")?, 20e6, 2e-4, 1)?);

    let sync = SyncBlock::new(Synchronizer::new(reception.numerology, &monitor));
    let equalizer = StageBlock::new(Equalizer::new(reception.numerology, &monitor));
    let demapper = StageBlock::new(Demapper::new(&reception, &monitor));
    let decoder = StageBlock::new(Decoder::new(&reception, &monitor));
    let sink = FrameSink::new(|packet: Packet| {
        println!("{}", String::from_utf8_lossy(&packet.payload));
        ControlFlow::Continue(())
    });

    let mut fg = Flowgraph::new();
    connect!(fg, source > transmitter > serializer > amplifier > channel);
    connect!(fg, channel > sync > equalizer > demapper > decoder > sink);
    Runtime::new().run(fg)?;

    let statistics = monitor.statistics();
    let snr_db = statistics.quality().ok_or("no frame came")?.snr_db;
    println!("{} of {MESSAGES} frames, at Es/N0 {snr_db:.1} dB", statistics.frames_valid);
    Ok(())
}
