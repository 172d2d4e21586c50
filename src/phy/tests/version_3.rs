//! Bursts of many codewords.

use super::*;
use crate::base::math::to_db;
use crate::base::{allocations, fft};
use crate::channel::ArrayChannel;
use crate::ofdm::{BANDS, Gain, LONGEST_BURST, Loading, ResourceGrid};
use crate::phy::frame::header::Header;
use crate::phy::frame::lean::Lean;

const OFFSETS: fn() -> Impairments =
    || Impairments { cfo_hz: 49e3, clock_ppm: 20.0, ..Impairments::default() };

fn usual_packets(scheme: &Scheme, count: u32) -> Vec<Packet> {
    packets(count, scheme.usual_payload(1500))
}

fn sequences(received: &[Packet]) -> Vec<u32> {
    received.iter().map(|packet| packet.sequence).collect()
}

/// The gap is to Shannon's limit for the bytes delivered, the time taken, and the 54/64 of the rate that is in use.
#[test]
fn the_whole_link_is_within_2_db_of_shannon_at_4_bits() {
    for (bits, gap_db) in [(1.0, 1.5), (4.0, 2.0), (8.0, 3.0)] {
        let scheme = lean(bits);
        let sent = usual_packets(&scheme, 56);
        let samples = bursts(&scheme, &sent).concat();
        let carried = (8 * sent.len() * sent[0].payload.len()) as f64;
        let in_band = carried / (samples.len() as f64 * 54.0 / 64.0);
        let snr_db = to_db(in_band.exp2() - 1.0) + gap_db;
        let (received, statistics) = receive(&through(&OFFSETS(), 20e6, snr_db, &samples));
        assert!(received == sent, "{bits}: {statistics:?}");
        let quality = statistics.quality().unwrap();
        assert!((quality.snr_db - snr_db).abs() < 0.3, "{quality:?}");
        assert!((quality.clock_ppm - 20.0).abs() < 1.0, "{quality:?}");
    }
}

/// A burst's first rows tell little of the drift here, and a fit that trusted them too far would lose one in twelve.
#[test]
fn the_clocks_drift_is_found_in_every_burst_at_the_lowest_efficiency() {
    let scheme = lean(0.25);
    let sent = usual_packets(&scheme, 60);
    let samples = sent.chunks(1).flat_map(|own| bursts(&scheme, own).concat()).collect::<Vec<_>>();
    let snr_db = scheme.efficiency().unwrap().threshold_db() + 1.0;
    let (received, statistics) = receive(&through(&OFFSETS(), 20e6, snr_db, &samples));
    assert!(received == sent, "{statistics:?}");
}

#[test]
fn no_frame_is_lost_with_no_noise_at_all_or_among_paths_that_lie_close() {
    let taps =
        vec![[0.14, 0.1], [0.96, 0.0], [-0.16, 0.01], [-0.03, 0.07], [0.07, -0.05], [-0.06, 0.02]];
    let room = Impairments { taps, ..OFFSETS() };
    let sent = usual_packets(&lean(4.0), 640);
    for some in sent.chunks(160) {
        let samples = bursts(&lean(4.0), some).concat();
        assert!(receive(&samples).0 == some);
        let (received, statistics) = receive(&through(&room, 20e6, 30.0, &samples));
        assert!(received == some, "{statistics:?}");
    }
}

#[test]
fn every_step_arrives_between_frames_of_the_earlier_versions() {
    let second = Scheme::for_efficiency(Efficiency::new(0.25).unwrap(), Numerology::default());
    let older = [scheme("multirate8:17", "wifi-648-12"), second];
    let between = older.map(|own| bursts(&own, &[Packet::new(vec![1; 20])]).concat());
    for (efficiency, between) in Efficiency::all_lean().zip(between.iter().cycle()) {
        let sent = packets(3, 700);
        let own = bursts(&lean(efficiency.bits()), &sent).concat();
        let samples = [between, &own[..], between].concat();
        let snr_db = efficiency.shannon_snr_db() + 4.0;
        let (mut received, statistics) = receive(&through(&OFFSETS(), 20e6, snr_db, &samples));
        received.retain(|packet| packet.sender == 7);
        assert!(received == sent, "{efficiency}: {statistics:?}");
    }
}

#[test]
fn a_receiver_reads_every_size_of_symbol_from_the_header() {
    let sent = packets(4, 2000);
    for numerology in LeanNumerology::all().filter(|own| own.prefix() >= 8).step_by(5) {
        let samples = bursts(&lean(4.0).lean(numerology).unwrap(), &sent).concat();
        let (received, statistics) = receive(&through(&OFFSETS(), 20e6, 15.0, &samples));
        assert!(received == sent, "{numerology}: {statistics:?}");
    }
}

#[test]
fn an_echo_of_3_microseconds_fits_in_a_prefix_of_64() {
    let echoes = vec![Echo::default(), Echo::new(60, -6.0, 40.0)];
    let scheme = lean(6.0).lean(LeanNumerology::new(Some(1024), Some(64), None).unwrap()).unwrap();
    let sent = usual_packets(&scheme, 12);
    let late = Impairments { echoes, ..OFFSETS() };
    assert!(receive(&through(&late, 20e6, 22.0, &bursts(&scheme, &sent).concat())).0 == sent);
}

#[test]
fn each_codeword_is_delivered_as_it_arrives_and_fails_alone() {
    let sent = usual_packets(&lean(4.0), 8);
    let [burst] = &bursts(&lean(4.0), &sent)[..] else { panic!("eight frames fill one burst") };
    let (each, mut heard) = (burst.len() / 8, through(&OFFSETS(), 20e6, 15.0, burst));
    let mut receiver = Receiver::new(&Reception::default(), &Monitor::default());
    assert_eq!(sequences(&receiver.push(&heard[..5 * each / 2])), [0, 1]);

    Rng::new(1).add_noise(&mut heard[13 * each / 4..15 * each / 4], 1.0);
    heard[21 * each / 4..23 * each / 4].fill(Complex32::new(f32::NAN, 0.0));
    assert_eq!(sequences(&receive(&heard).0), [0, 1, 2, 4, 6, 7]);
}

#[test]
fn a_receiver_joins_at_the_next_burst_and_a_cut_costs_only_the_rest_of_one() {
    let sent = usual_packets(&lean(4.0), 24);
    let all = bursts(&lean(4.0), &sent);
    let samples = [&all[0][5000..], &all[1][..all[1].len() * 7 / 16], &all[2]].concat();
    let expected = Vec::from_iter((8..11).chain(16..24));
    assert_eq!(sequences(&receive(&through(&OFFSETS(), 20e6, 15.0, &samples)).0), expected);
}

/// Welch's method, with Hann's window.
#[test]
fn the_spectrum_is_35_db_down_beyond_0_47_of_the_rate() {
    const SIZE: usize = 1024;
    let shortest = LeanNumerology::new(Some(64), Some(4), None).unwrap();
    for (numerology, bytes) in [(LeanNumerology::default(), 6000), (shortest, 6000), (shortest, 9)]
    {
        let scheme = lean(4.0).lean(numerology).unwrap();
        let alone = packets(30, bytes).into_iter().map(|packet| bursts(&scheme, &[packet]));
        let samples = Vec::from_iter(alone.flatten().flatten());
        let mut powers = [0.0; SIZE];
        for piece in samples.windows(SIZE).step_by(SIZE / 2) {
            let hann = |n: usize| (std::f32::consts::PI * n as f32 / SIZE as f32).sin().powi(2);
            let mut bins = Vec::from_iter(piece.iter().enumerate().map(|(n, x)| x * hann(n)));
            fft::forward(SIZE).process(&mut bins);
            powers.iter_mut().zip(bins).for_each(|(sum, bin)| *sum += f64::from(bin.norm_sqr()));
        }
        let inside = powers[1..400].iter().sum::<f64>() / 399.0;
        let beyond = powers[481..=SIZE - 481].iter().copied().fold(0.0, f64::max);
        assert!(to_db(beyond / inside) < -35.0, "{numerology}: {}", to_db(beyond / inside));
    }
}

#[test]
fn lanes_carry_what_their_bands_can_and_leave_a_neighbours_alone() {
    let line = Vec::from_iter((0..BANDS).filter(|band| !(18..23).contains(band)));
    let loading = Loading { cuts: [0, 4, 8, 12], ..Loading::of_line(&line) };
    let lanes = Lanes { loading, eighths: [44, 38, 32, 27], cells: 6144 };
    let mut transmitter = Transmitter::new(&lean(4.0), DEFAULT_BACK_OFF_DB);
    let mut framer = Framer::new(&lean(4.0), DEFAULT_BACK_OFF_DB);
    let mut sent = packets(8, 0);
    for (index, packet) in sent.iter_mut().enumerate() {
        packet.payload = Rng::new(index as u64).bytes(lanes.length(index).unwrap());
        let scheme = lean(lanes.efficiency(index).unwrap().bits()).in_lanes(lanes);
        assert!(
            framer.process(transmitter.map(&scheme, packet.clone()).unwrap()).unwrap().is_none()
        );
    }
    let samples = framer.flush().unwrap().unwrap().samples;
    let neighbour = Impairments { tones: vec![Tone::new(4.4e6, -22.0)], ..OFFSETS() };
    let (received, statistics) = receive(&through(&neighbour, 20e6, 15.5, &samples));
    assert!(received == sent, "{statistics:?}");
}

#[test]
fn a_second_antenna_and_stages_of_ones_own_serve_each_codeword() {
    struct Adding;
    impl SymbolDetector for Adding {
        fn detect(
            &mut self,
            heard: &ResourceGrid,
            channel: &ResourceGrid<Gain>,
            symbols: &mut [Complex32],
            noise: &mut [f32],
        ) {
            for (i, (s, k)) in heard.map().data_cells().enumerate() {
                let each = [0, 1].map(|antenna| (heard[(antenna, s, k)], channel[(antenna, s, k)]));
                noise[i] =
                    each.iter().map(|(_, h)| h.gain.norm_sqr() / h.noise).sum::<f32>().recip();
                let sum: Complex32 = each.iter().map(|(y, h)| y * h.gain.conj() / h.noise).sum();
                symbols[i] = sum * noise[i];
            }
        }
    }
    let sent = usual_packets(&lean(4.0), 9);
    // One antenna needs 12.4 dB.
    let noise = lean(4.0).noise_power(DEFAULT_BACK_OFF_DB, 9.9);
    let samples = [bursts(&lean(4.0), &sent).concat(), vec![Complex32::ZERO; 64]].concat();
    let heard = ArrayChannel::new(&Channel::new(OFFSETS(), 20e6, noise, 1).unwrap(), 1, 2)
        .unwrap()
        .process([&samples, &[]]);
    for reception in [Reception::default(), Reception::default().with_detector(|| Adding)] {
        let mut receiver = Receiver::new(&reception, &Monitor::default());
        assert!([receiver.push_both(&heard[0], &heard[1]), receiver.finish()].concat() == sent);
    }
}

#[test]
fn a_warm_receiver_allocates_nothing_but_the_packets() {
    let sent = usual_packets(&lean(4.0), 14);
    let samples = through(&OFFSETS(), 20e6, 13.4, &bursts(&lean(4.0), &sent).concat());
    let mut synchronizer = Synchronizer::new(Numerology::default(), &Monitor::default());
    let frames = [synchronizer.push(&samples), synchronizer.finish()].concat();
    let mut receiver = FrameReceiver::new(&Reception::default(), &Monitor::default());
    let counts = [(); 3].map(|()| {
        let before = allocations::on_this_thread();
        assert_eq!(frames.iter().filter_map(|frame| receiver.receive(frame)).count(), 14);
        allocations::on_this_thread() - before
    });
    assert!(counts[2] <= 14, "{counts:?}");
}

proptest! {
    #![proptest_config(property::cases(40))]

    /// The lies have a good CRC, and any lanes that follow them are noise.
    #[test]
    fn a_header_with_any_fields_claims_no_more_than_a_burst_and_gives_no_packet(
        (bits, code, length) in (any::<u16>(), 0..100u16, 0..1usize << 14),
        (lanes, is_paired) in any::<([u128; 3], bool)>(),
    ) {
        let scheme = lean(4.0);
        let true_header = scheme.header(&packets(1, 100)[0]).unwrap();
        let Some(lean) = Lean::from_bits(bits, false, is_paired) else { return Ok(()) };
        let mut lie = Header { lean: Some(lean), code, length, ..true_header };
        if lean.lanes.is_some() {
            lie = lie.with_lanes(&lanes.map(|own| own >> 8)[..lean.blocks()]);
        }
        let cells = lie.to_cells(scheme.numerology);
        let modulator = crate::ofdm::Modulator::new(scheme.numerology, 0.06);
        let (mut grid, symbols) = (modulator.empty_grid(), cells.len() / scheme.numerology.data);
        modulator.map(&cells, symbols, &mut grid);
        let mut samples = modulator.modulate_grid(&grid, false);
        let opening = samples.len();
        samples.resize(opening + 20_000, Complex32::ZERO);
        Rng::new(1).add_noise(&mut samples[opening..], 0.06);
        let sent = packets(1, 100);
        samples.extend(bursts(&scheme, &sent).concat());

        let mut synchronizer = Synchronizer::new(scheme.numerology, &Monitor::default());
        let frames = [synchronizer.push(&samples), synchronizer.finish()].concat();
        prop_assert!(frames.iter().all(|frame| frame.samples.len() < LONGEST_BURST + 20_000));
        prop_assert_eq!(receive(&samples).0, sent);
    }

    #[test]
    fn any_chunking_gives_the_same_packets(chunking in property::chunking(), bytes in 0..900usize) {
        let samples = bursts(&lean(4.0), &packets(12, bytes)).concat();
        let samples = through(&Impairments::open("hackrf").unwrap(), 8e6, 14.0, &samples);
        let mut receiver = Receiver::new(&Reception::default(), &Monitor::default());
        let mut packets = Vec::from_iter(chunking.cut(&samples).flat_map(|x| receiver.push(x)));
        packets.extend(receiver.finish());
        prop_assert_eq!(packets, receive_in(&Reception::default(), &samples, samples.len()).0);
    }
}
