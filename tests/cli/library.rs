//! The public stages and blocks, as a user's program joins them.

use std::ops::ControlFlow;
use std::sync::mpsc;

use futuresdr::prelude::*;
use mynah::blocks::{
    ChunksToStream, FrameSink, FrameSource, RadioSink, RadioSource, StreamToTransmissions,
};
use mynah::fec::{self, Algorithm, Code};
use mynah::model::Modem;
use mynah::phy::*;
use mynah::radio::{Chunk, RadioConfig, Transmission};
use mynah::{Complex32, Stop};

use crate::support::Folder;
use crate::virtual_air::Air;

fn scheme(modem: &str) -> Scheme {
    Scheme::new(Modem::open(modem).unwrap(), Code::open("wifi-648-12").unwrap(), Default::default())
}

fn frames_in(samples: &[Complex32]) -> Vec<Captured> {
    let mut synchronizer = Synchronizer::new(Default::default(), &Monitor::default());
    let mut frames = synchronizer.push(samples);
    frames.extend(synchronizer.finish());
    frames
}

fn step<S: Stage>(stage: &mut S, frame: S::Input) -> S::Output {
    stage.process(frame).unwrap().unwrap()
}

#[test]
fn new_packets_all_pass_a_relay_and_numbered_ones_keep_their_numbers() {
    for (given, wanted) in [([0, 0, 0], [0, 1, 2]), ([7, 0, 3], [7, 0, 3])] {
        let mut transmitter = Transmitter::new(&scheme("qpsk"), DEFAULT_BACK_OFF_DB);
        let mut sent = Vec::new();
        for sequence in given {
            let mut packet = Packet::new(vec![1; 50]);
            packet.sequence = sequence;
            sent.extend(step(&mut transmitter, packet).samples);
            sent.extend([Complex32::ZERO; 300]);
        }
        let mut relay = Relay::new(Default::default(), GainRule::default(), DEFAULT_BACK_OFF_DB);
        let mut receiver = Receiver::new(&Reception::default(), &Monitor::default());
        let mut packets = Vec::new();
        for frame in frames_in(&sent) {
            packets.extend(receiver.push(&step(&mut relay, frame).samples));
        }
        packets.extend(receiver.finish());
        assert!(packets.iter().map(|packet| packet.sequence).eq(wanted));
    }
}

#[test]
fn a_mapper_a_demapper_and_a_decoder_of_ones_own_fit_between_the_stages() {
    let scheme = scheme("bpsk");
    let modem = Modem::open("bpsk").unwrap();
    let code = Code::open("wifi-648-12").unwrap();
    let payload = Vec::from_iter(0..200);
    let coded = step(&mut Encoder::new(&scheme), Packet::new(payload.clone()));
    assert!(coded.clone().into_mapped_by(&scheme, |_| Vec::new()).is_err());
    // The bits go on Q, where the built-in demapper would see nothing.
    let on_q = |bits: &[u8]| {
        bits.iter().map(|&bit| Complex32::new(0.0, 1.0 - 2.0 * f32::from(bit))).collect()
    };
    let burst = step(
        &mut Framer::new(&scheme, DEFAULT_BACK_OFF_DB),
        coded.into_mapped_by(&scheme, on_q).unwrap(),
    );

    let mut equalizer = Equalizer::new(Default::default(), &Monitor::default());
    let frame = step(&mut equalizer, frames_in(&burst.samples).remove(0));
    assert!(frame.clone().for_modem(&Modem::open("qpsk").unwrap()).is_none());
    let frame = frame.for_modem(&modem).unwrap();
    assert!(frame.clone().into_soft(&modem, vec![0.0]).is_err());
    let llrs = frame.symbols.iter().map(|y| 8.0 * y.im).collect();
    let soft = frame.into_soft(&modem, llrs).unwrap();

    assert!(soft.codewords(&Code::open("wifi-648-23").unwrap()).is_none());
    let mut decoder = fec::Decoder::new(&code, Algorithm::default(), 10);
    let mut information = Vec::new();
    soft.codewords(&code)
        .unwrap()
        .for_each(|llrs| assert_eq!(decoder.decode(llrs, &mut information), 0));
    assert_eq!(soft.to_packet(&information).unwrap().payload, payload);
    information[0] ^= 1;
    assert!(soft.to_packet(&information).is_none() && soft.to_packet(&[]).is_none());
}

#[test]
fn samples_pass_through_an_ordinary_stream_between_two_files() -> Result<()> {
    let folder = Folder::new();
    let samples: Vec<u8> = (0..600_000).flat_map(|i| (i as f32 / 1e6).to_le_bytes()).collect();
    folder.write("in.cf32", &samples);
    let file = |name| RadioConfig::new(&format!("file:{}", folder.path(name).display()));
    let stop = Stop::default();
    let source = RadioSource::new(file("in.cf32").open_rx(&stop)?);
    let to_stream = ChunksToStream::default();
    let from_stream = StreamToTransmissions::default();
    let sink = RadioSink::new(file("out.cf32").open_tx(&stop)?);
    let mut fg = Flowgraph::new();
    connect!(fg, source > to_stream > from_stream > sink);
    Runtime::new().run(fg)?;
    // A file has 256 silent samples at each end.
    assert!(folder.read("out.cf32")[2048..][..samples.len()] == samples);
    Ok(stop.outcome()?)
}

#[test]
fn a_timed_burst_arrives_at_its_time_stamp_and_a_gap_is_marked() -> Result<()> {
    const AT: f64 = 600_000.0;
    let air = Air::new("--leakage-loss 40 --fault node=a,kind=overflow,at=0.3");
    let mut config =
        RadioConfig::new(&format!("driver=mynah,air={},node=a", air.folder.path("air").display()));
    config.rate = Some(1e6);
    config.frequency = Some(2.45e9);
    let stop = Stop::default();
    let radio = config.open(&stop)?;
    assert!(radio.keeps_time);

    let tone = (0..1000).map(|n| Complex32::from_polar(0.5, n as f32)).collect();
    let mut burst = Transmission::new(tone);
    burst.at = Some(AT);
    let (heard, chunks) = mpsc::channel();
    let source = RadioSource::new(radio.rx);
    let listen = FrameSink::new(move |chunk: Chunk| {
        let enough = chunk.time > Some(AT + 5000.0);
        heard.send(chunk).unwrap();
        if enough { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    });
    let bursts = FrameSource::new(std::iter::once(burst));
    let sink = RadioSink::new(radio.tx);
    let mut fg = Flowgraph::new();
    connect!(fg, source > listen; bursts > sink);
    Runtime::new().run(fg)?;

    let chunks = Vec::from_iter(chunks.try_iter());
    assert!(chunks.iter().any(|chunk| chunk.after_gap && chunk.lost > 0));
    let loudest =
        chunks.iter().flat_map(|chunk| &chunk.samples).map(|x| x.norm()).fold(0.0, f32::max);
    let start = chunks.iter().find_map(|chunk| {
        Some(chunk.time? + chunk.samples.iter().position(|x| x.norm() > loudest / 2.0)? as f64)
    });
    assert!((start.unwrap() - AT).abs() < 50.0, "{start:?}");
    Ok(stop.outcome()?)
}
