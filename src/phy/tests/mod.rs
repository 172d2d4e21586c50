//! The whole PHY, from packets through a channel to packets.

mod diversity;
mod long_preamble;
mod own_stages;
mod rough_air;
mod sensitivity;
mod troubles;
mod version_2;
mod version_3;

use num_complex::Complex32;
use proptest::prelude::*;

use super::*;
use crate::base::math::from_db;
use crate::base::property;
use crate::base::rng::Rng;
use crate::channel::{Channel, Echo, Impairments, Tone};
use crate::fec::Code;
use crate::model::Modem;
use crate::ofdm::{LeanNumerology, Numerology};

fn scheme(modem: &str, code: &str) -> Scheme {
    Scheme::new(Modem::open(modem).unwrap(), Code::open(code).unwrap(), Numerology::default())
}

/// Version 3 frames, in the default symbols.
fn lean(bits: f64) -> Scheme {
    let scheme = Scheme::for_efficiency(Efficiency::lean(bits).unwrap(), Numerology::default());
    scheme.lean(LeanNumerology::default()).unwrap()
}

fn packets(count: u32, bytes: usize) -> Vec<Packet> {
    (0..count)
        .map(|i| Packet { sender: 7, sequence: i, ..Packet::new(Rng::new(i.into()).bytes(bytes)) })
        .collect()
}

fn bursts(scheme: &Scheme, packets: &[Packet]) -> Vec<Vec<Complex32>> {
    let mut transmitter = Transmitter::new(scheme, DEFAULT_BACK_OFF_DB);
    let mut all =
        Vec::from_iter(packets.iter().filter_map(|own| transmitter.process(own.clone()).unwrap()));
    all.extend(transmitter.flush().unwrap());
    all.into_iter().map(|burst| burst.samples).collect()
}

fn through(
    impairments: &Impairments,
    rate: f64,
    snr_db: f64,
    samples: &[Complex32],
) -> Vec<Complex32> {
    let noise = from_db(-DEFAULT_BACK_OFF_DB - snr_db) * Numerology::default().processing_gain();
    let mut channel = Channel::new(impairments.clone(), rate, noise, 1).unwrap();
    channel.process(&[samples, &[Complex32::ZERO; 32]].concat())
}

fn receive_in(
    reception: &Reception,
    samples: &[Complex32],
    chunk: usize,
) -> (Vec<Packet>, Statistics) {
    let monitor = Monitor::default();
    let mut receiver = Receiver::new(reception, &monitor);
    let mut packets: Vec<_> =
        samples.chunks(chunk).flat_map(|piece| receiver.push(piece)).collect();
    packets.extend(receiver.finish());
    (packets, monitor.statistics())
}

/// One try at symbols that have come through no equaliser, with any earlier copies.
fn decode(receiver: &mut FrameReceiver, frame: Equalized) -> Option<Packet> {
    receiver.decode(frame, 0).packet()
}

fn receive(samples: &[Complex32]) -> (Vec<Packet>, Statistics) {
    receive_in(&Reception::default(), samples, 10_000)
}

#[test]
fn every_modem_and_code_arrives_back_to_back_with_no_sample_to_spare() {
    let mut names: Vec<_> = Modem::names().map(|modem| (modem, "wifi-1296-12")).collect();
    names.extend(Code::names().map(|code| ("qam256", code)));
    let sent = packets(names.len() as u32, 700);
    let frame = |(&(modem, code), packet): (&(&str, &str), &Packet)| {
        let scheme = scheme(modem, code);
        let burst = bursts(&scheme, std::slice::from_ref(packet)).concat();
        assert_eq!(burst.len(), scheme.burst_samples(700).unwrap());
        burst
    };
    let (received, statistics) =
        receive(&names.iter().zip(&sent).flat_map(frame).collect::<Vec<_>>());
    assert!(received == sent, "{statistics:?}");
    assert_eq!(statistics.frames_detected, sent.len() as u64);
}

#[test]
fn long_frames_hold_at_the_limits_of_offset_and_level() {
    let sent = packets(4, 4000);
    // Each about 1.3 dB above where `sim` has a block error rate of 1e-2.
    for (modem, snr_db) in [("learned8", 15.7), ("qpsk", 2.7), ("bpsk", -0.2)] {
        let samples = bursts(&scheme(modem, "wifi-1944-12"), &sent).concat();
        for (rate, cfo_hz, clock_ppm, gain_db) in [
            (8e6, 200e3, 80.0, 0.0),
            (8e6, -200e3, 80.0, -60.0),
            (20e6, 200e3, -80.0, -60.0),
            (20e6, -200e3, -80.0, 0.0),
        ] {
            let impairments = Impairments { cfo_hz, clock_ppm, gain_db, ..Impairments::default() };
            let (received, statistics) = receive(&through(&impairments, rate, snr_db, &samples));
            assert!(received == sent, "{modem} at {cfo_hz} Hz of {rate}: {statistics:?}");
            let quality = statistics.quality().unwrap();
            assert!((quality.carrier_offset * rate - cfo_hz).abs() < 50.0, "{quality:?}");
            assert!((quality.clock_ppm - clock_ppm).abs() < 4.0, "{quality:?}");
            assert!((quality.snr_db - snr_db).abs() < 0.4, "{quality:?}");
            assert!(
                (quality.level_dbfs - gain_db + DEFAULT_BACK_OFF_DB).abs() < 0.3,
                "{quality:?}"
            );
        }
    }
}

#[test]
fn frames_cross_each_kind_of_impairment() {
    let sent = packets(10, 1500);
    let samples = bursts(&scheme("learned6", "wifi-1944-12"), &sent).concat();
    let plain = Impairments::default;
    let late_echo =
        vec![Echo::new(0, -3.0, 0.0), Echo::new(3, -6.0, 50.0), Echo::new(7, 0.0, 200.0)];
    for (snr_db, impairments) in [
        (13.0, Impairments::open("b210").unwrap()),
        (13.0, Impairments::open("hackrf").unwrap()),
        (16.0, Impairments { echoes: late_echo, cfo_hz: 5e4, ..plain() }),
        (14.0, Impairments { linewidth_hz: 500.0, ..plain() }),
        (13.0, Impairments { dc_dbfs: Some(10.0), cfo_hz: 2e5, ..plain() }),
        (16.0, Impairments { tones: vec![Tone::new(3.3e6, -20.0)], ..plain() }),
    ] {
        let (received, statistics) = receive(&through(&impairments, 20e6, snr_db, &samples));
        assert!(received == sent, "{impairments:?}: {statistics:?}");
    }
}

#[test]
fn preamble_and_header_hold_at_minus_3_db() {
    let samples = bursts(&scheme("bpsk", "wifi-648-12"), &packets(200, 30)).concat();
    let impairments = Impairments { cfo_hz: 1e5, clock_ppm: 40.0, ..Impairments::default() };
    let statistics = receive(&through(&impairments, 20e6, -3.0, &samples)).1;
    assert!(statistics.headers_valid >= 190, "{statistics:?}");
}

#[test]
fn frames_decode_after_nans_a_gap_a_cut_and_a_step_in_level() {
    let sent = packets(9, 2000);
    let mut bursts = bursts(&scheme("qam16", "wifi-1944-12"), &sent);
    bursts[0][1000..3000].fill(Complex32::new(f32::NAN, f32::INFINITY));
    bursts[2].drain(2000..5001);
    bursts[4].truncate(900);
    bursts[6].truncate(200);
    bursts[7][4000] = Complex32::new(f32::MAX, f32::NAN);
    bursts[8].iter_mut().for_each(|x| *x *= 1e-3);
    let received: Vec<_> =
        receive(&bursts.concat()).0.iter().map(|packet| packet.sequence).collect();
    assert_eq!(received, [1, 3, 5, 7, 8]);
}

#[test]
fn noise_dc_and_tones_give_no_header() {
    let tones = vec![Tone::new(1.25e6, -10.0), Tone::new(-3.1e6, -14.0)];
    for tones in [Vec::new(), tones[..1].to_vec(), tones] {
        let impairments = Impairments { tones, dc_dbfs: Some(-10.0), ..Impairments::default() };
        let statistics =
            receive(&through(&impairments, 20e6, 20.0, &vec![Complex32::ZERO; 2_000_000])).1;
        assert_eq!((statistics.frames_detected, statistics.headers_valid), (0, 0));
    }
}

#[test]
fn a_missing_model_is_named_and_works_once_given() {
    let mut model = crate::model::shipped("learned4").unwrap().points().unwrap().clone();
    let turned = model.constellation.points().iter().map(|x| x * Complex32::cis(0.001)).collect();
    model.constellation = crate::modem::Constellation::new(turned).unwrap();
    let own = Modem::from_model("own", model);
    let sent = packets(1, 100);
    let samples =
        bursts(&Scheme { modem: own.clone(), ..scheme("qpsk", "wifi-648-12") }, &sent).concat();

    let (received, statistics) = receive(&samples);
    assert!(received.is_empty() && statistics.missing_modems == [own.id()].into());
    assert_eq!(
        receive_in(&Reception { modems: vec![own], ..Reception::default() }, &samples, 999).0,
        sent
    );
}

#[test]
fn other_numerologies_work() {
    for (fft, prefix, data) in
        [(64, Some(16), Some(36)), (64, Some(4), Some(54)), (256, None, None), (1024, None, None)]
    {
        let numerology = Numerology::new(fft, prefix, data).unwrap();
        let sent = packets(3, 3000);
        let samples =
            bursts(&Scheme { numerology, ..scheme("qam16", "wifi-648-34") }, &sent).concat();
        let impairments = Impairments { cfo_hz: 2e5, clock_ppm: 20.0, ..Impairments::default() };
        let reception = Reception { numerology, ..Reception::default() };
        assert!(
            receive_in(&reception, &through(&impairments, 20e6, 16.0, &samples), 5000).0 == sent,
            "{numerology:?}"
        );
    }
}

#[test]
fn a_blind_payload_survives_a_channel_that_differs_from_its_pilots() {
    let sent = packets(1, 500);
    let numerology = Numerology::default();
    for (modem, arrives) in
        [("relay-7-8-blind", true), ("hamming7-dqpsk", true), ("relay-7-8", false)]
    {
        let scheme = scheme(modem, "none");
        let coded = Encoder::new(&scheme).process(sent[0].clone()).unwrap().unwrap();
        let mut frame = Mapper::new(&scheme).process(coded).unwrap().unwrap();
        // Each codeword gets a gain of its own, which training and pilots know nothing of.
        let first = frame::header::symbols(numerology, frame.header.copies);
        let mut rng = Rng::new(1);
        for run in crate::ofdm::runs(
            numerology,
            first..first + frame.header.symbols,
            scheme.modem.length(),
            usize::MAX,
        )
        .chunks(scheme.modem.length())
        {
            let gain = Complex32::from_polar(rng.between(0.3, 1.5), rng.between(0.0, 6.3));
            run.iter().for_each(|&cell| frame.symbols[cell] *= gain);
        }
        let burst = Framer::new(&scheme, DEFAULT_BACK_OFF_DB).process(frame).unwrap().unwrap();
        let impairments =
            Impairments { cfo_hz: 1e5, clock_ppm: 60.0, ..Impairments::open("multipath").unwrap() };
        assert_eq!(
            receive(&through(&impairments, 20e6, 40.0, &burst.samples)).0 == sent,
            arrives,
            "{modem}"
        );
    }
}

proptest! {
    #![proptest_config(property::cases(32))]

    /// At an SNR where some frames fail, so that the smallest difference would show. A run of
    /// samples is missing too, which cuts a frame or its header short.
    #[test]
    fn any_chunking_gives_the_same_frames(
        chunking in property::chunking(),
        bytes in 0..600usize,
        gap: (proptest::sample::Index, u8),
    ) {
        let reception = Reception::default();
        let samples = bursts(&scheme("qam16", "wifi-648-12"), &packets(12, bytes)).concat();
        let mut samples = through(&Impairments::open("hackrf").unwrap(), 8e6, 7.0, &samples);
        let start = gap.0.index(samples.len() - 256);
        samples.drain(start..start + usize::from(gap.1));

        let capture = |chunks: &[&[Complex32]]| {
            let mut synchronizer = Synchronizer::new(reception.numerology, &Monitor::default());
            let mut frames: Vec<_> = chunks.iter().flat_map(|x| synchronizer.push(x)).collect();
            frames.extend(synchronizer.finish());
            let fields = |f: Captured| (f.header, f.position, f.lock, f.quality, f.samples);
            frames.into_iter().map(fields).collect::<Vec<_>>()
        };
        let chunks: Vec<_> = chunking.cut(&samples).collect();
        let whole = capture(&[&samples]);
        prop_assert!(whole.len() >= 10 && capture(&chunks) == whole);

        let monitor = Monitor::default();
        let mut receiver = Receiver::new(&reception, &monitor);
        let mut packets: Vec<_> = chunks.iter().flat_map(|x| receiver.push(x)).collect();
        packets.extend(receiver.finish());
        let at_once = receive_in(&reception, &samples, samples.len());
        prop_assert_eq!((packets, monitor.statistics()), at_once);
    }
}
