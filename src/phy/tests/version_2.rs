//! Frames of one shaped codeword.

use super::*;
use crate::base::allocations;
use crate::base::math::mean_power;
use crate::phy::frame::header::{self, Header, MAX_SYMBOLS};

fn at(bits: f64) -> Scheme {
    Scheme::for_efficiency(Efficiency::new(bits).unwrap(), Numerology::default())
}

fn mapped(scheme: &Scheme, packet: Packet) -> Mapped {
    let coded = Encoder::new(scheme).process(packet).unwrap().unwrap();
    Mapper::new(scheme).process(coded).unwrap().unwrap()
}

/// What an equaliser would give for a frame that met no noise, and that seems to have met `n0`.
fn equalized(Mapped { header, symbols }: Mapped, n0: f32) -> Equalized {
    let noise = vec![n0; symbols.len()];
    Equalized {
        is_relayed: false,
        header,
        numerology: Numerology::default(),
        symbols,
        noise,
        quality: Default::default(),
    }
}

#[test]
fn every_efficiency_arrives_3_db_above_shannon_between_version_1_frames() {
    let offsets = Impairments { cfo_hz: 1e5, clock_ppm: 20.0, ..Impairments::default() };
    let older = scheme("multirate8:17", "wifi-648-12");
    for efficiency in Efficiency::all() {
        let scheme = at(efficiency.bits());
        let sent = packets(2, 1500);
        let own = bursts(&scheme, &sent);
        assert_eq!(own[0].len(), scheme.burst_samples(1500).unwrap());
        let between = bursts(&older, &[Packet::new(vec![1; 20])]).concat();
        let samples = [&own[0][..], &between, &own[1]].concat();
        let (mut received, statistics) =
            receive(&through(&offsets, 20e6, efficiency.shannon_snr_db() + 3.0, &samples));
        received.retain(|packet| packet.sender == 7);
        assert!(received == sent, "{efficiency}: {statistics:?}");
        assert_eq!((statistics.efficiency, statistics.frames_too_weak), (Some(efficiency), 0));
    }
}

#[test]
fn the_shortest_and_longest_payloads_arrive_and_a_longer_one_is_refused() {
    for efficiency in Efficiency::all() {
        let scheme = at(efficiency.bits());
        let is_extreme = [0.25, 1.25, 7.0].contains(&efficiency.bits());
        let lengths = [0, 1, 2, 9].into_iter().chain(is_extreme.then_some(MAX_PAYLOAD));
        let sent: Vec<_> = lengths.flat_map(|length| packets(2, length).pop()).collect();
        let (received, statistics) = receive(&bursts(&scheme, &sent).concat());
        assert!(received == sent, "{efficiency}: {statistics:?}");
        let error = scheme.burst_samples(MAX_PAYLOAD + 1).unwrap_err().to_string();
        assert!(error.contains("payload = 16384"), "{error}");
    }
}

#[test]
fn a_frame_is_within_5_per_cent_of_its_payload_behind_version_1s_preamble_and_header() {
    let numerology = Numerology::default();
    for efficiency in Efficiency::all().filter(|efficiency| efficiency.bits() >= 1.0) {
        let bits = efficiency.bits();
        // A file's 1,500 bytes go with 20 of segment header, and the CRC takes 4.
        let payload = 8.0 * 1524.0 / bits / 50.0 * 72.0;
        let header = header::symbols(numerology, header::header_copies(bits));
        let ratio = at(bits).burst_samples(1520).unwrap() as f64
            / (numerology.burst(header) as f64 + payload);
        assert!((1.0..=1.05).contains(&ratio), "{efficiency}: {ratio}");
    }
}

#[test]
fn the_odd_short_frame_gets_a_lower_efficiency_and_outlasts_the_full_ones() {
    let bits = |usual, full, length| {
        let scheme = at(usual).protecting_short_frames(full);
        mapped(&scheme, Packet::new(vec![0; length])).header.efficiency().unwrap().bits()
    };
    assert_eq!(
        [1500, 256, 255, 32, 31].map(|length| bits(4.0, 1500, length)),
        [4.0, 4.0, 2.0, 2.0, 1.0]
    );
    assert_eq!([bits(4.0, 100, 100), bits(4.0, 100, 99), bits(0.5, 1500, 0)], [4.0, 2.0, 0.25]);

    // Full frames only just arrive at this SNR.
    let mut sent = [packets(1, 1500), packets(20, 40), packets(20, 21)].concat();
    sent.iter_mut().zip(0..).for_each(|(packet, sequence)| packet.sequence = sequence);
    let [plain, protected] = [at(4.0), at(4.0).protecting_short_frames(1500)].map(|scheme| {
        receive(&through(&Impairments::default(), 20e6, 13.0, &bursts(&scheme, &sent).concat()))
    });
    assert!(protected.0 == sent && plain.0.len() < 35, "{:?} {:?}", plain.1, protected.1);
    assert_eq!(protected.1.efficiency, Efficiency::new(4.0).ok());
}

#[test]
fn payload_and_filler_have_unit_power() {
    for bits in [0.5, 1.5, 2.5, 4.0, 7.0] {
        let scheme = at(bits);
        let symbols = |count, length, skipped: usize| -> Vec<_> {
            let frames = packets(count, length).into_iter().map(|packet| mapped(&scheme, packet));
            frames.flat_map(|frame| frame.symbols.into_iter().skip(skipped)).collect()
        };
        let payload = mean_power(&symbols(20, 1500, 0));
        let filler = mean_power(&symbols(400, 48, Efficiency::new(bits).unwrap().symbols(52)));
        assert!(
            (payload - 1.0).abs() < 0.02 && (filler - 1.0).abs() < 0.04,
            "{bits}: {payload} {filler}"
        );
    }
}

#[test]
fn a_frame_in_a_fade_is_given_up_with_no_allocation_and_the_next_arrives() {
    let sent = packets(8, 1500);
    let samples = bursts(&at(4.0), &sent).concat();
    let capture = |snr_db| {
        let samples = through(&Impairments::default(), 20e6, snr_db, &samples);
        let mut synchronizer = Synchronizer::new(Numerology::default(), &Monitor::default());
        [synchronizer.push(&samples), synchronizer.finish()].concat()
    };
    let monitor = Monitor::default();
    let mut decoder = FrameReceiver::new(&Reception::default(), &monitor);
    // Shannon's limit is 11.76 dB.
    let faded = capture(10.5);
    assert!(faded.iter().all(|frame| decoder.receive(frame).is_none()));
    // The first round keeps them, and the second has the buffers to compare them in.
    assert!(faded.iter().all(|frame| decoder.receive(frame).is_none()));
    let warm = allocations::on_this_thread();
    assert!(faded.iter().all(|frame| decoder.receive(frame).is_none()));
    assert_eq!(allocations::on_this_thread(), warm);
    assert!(capture(14.0).iter().filter_map(|frame| decoder.receive(frame)).eq(sent));
    assert_eq!(monitor.statistics().frames_too_weak, 24);
}

#[test]
fn a_header_that_contradicts_itself_or_its_modem_builds_no_code() {
    let good = equalized(mapped(&at(4.0), Packet::new(vec![1; 100])), 0.01);
    let header = good.header;
    let monitor = Monitor::default();
    let mut decoder = FrameReceiver::new(&Reception::default(), &monitor);
    let lies = [
        Header { length: MAX_PAYLOAD, ..header },
        Header { length: MAX_PAYLOAD, symbols: 656, ..header },
        Header { symbols: MAX_SYMBOLS, ..header },
        Header { symbols: 0, ..header },
        Header { code: 0, ..header },
        Header { code: 31, ..header },
        Header { code: 17, ..header },
        Header { code: 4, length: 24, ..header },
    ];
    let hear = |decoder: &mut FrameReceiver| {
        assert!(decode(decoder, good.clone()).is_some());
        let frames = lies.map(|header| Equalized { header, ..good.clone() });
        let before = allocations::on_this_thread();
        assert!(frames.into_iter().all(|frame| decode(decoder, frame).is_none()));
        allocations::on_this_thread() - before
    };
    // The first round opens the modems that the headers name.
    hear(&mut decoder);
    assert_eq!(hear(&mut decoder), 0);
    assert_eq!(monitor.symptoms().inconsistent, 2 * lies.len() as u64);
}

#[test]
fn a_header_with_no_payload_behind_it_is_given_up_unread() {
    for bits in [0.25, 4.0] {
        let scheme = at(bits);
        let mut burst = bursts(&scheme, &packets(1, MAX_PAYLOAD)).concat();
        burst.truncate(scheme.burst_samples(0).unwrap());
        let (received, statistics) = receive(&burst.repeat(3));
        assert_eq!((received.len(), statistics.frames_too_weak), (0, 3), "{bits}: {statistics:?}");
    }
}

#[test]
fn a_shaped_model_makes_version_2_frames_that_a_mapper_and_demapper_of_ones_own_can_serve() {
    let scheme = scheme("shaped3", "none");
    assert_eq!(scheme.efficiency(), Efficiency::new(3.0).ok());
    assert!(Scheme::shaped(Modem::open("qam16").unwrap(), Numerology::default()).is_err());
    let modem = &scheme.modem;
    let sent = Packet::new(vec![5; 300]);
    let coded = Encoder::new(&scheme).process(sent.clone()).unwrap().unwrap();
    let frame = coded.into_mapped_by(&scheme, |bits| modem.constellation().map(bits)).unwrap();
    let frame = equalized(frame, 0.02).for_modem(modem).unwrap();
    let llrs = modem.demap(&frame.symbols, &frame.noise);
    let soft = frame.into_soft(modem, llrs).unwrap();
    // This code's number in version 1 is that of 3 bits in version 2.
    assert!(soft.codewords(&Code::open("wifi-1944-56").unwrap()).is_none());
    let mut decoder = Decoder::new(&Reception::default(), &Monitor::default());
    assert_eq!(decoder.process(soft).unwrap(), Some(sent));
}

proptest! {
    #![proptest_config(property::cases(12))]

    #[test]
    fn any_payload_survives_at_every_efficiency(length in prop_oneof![0..60usize, 0..3000usize]) {
        let mut decoder = FrameReceiver::new(&Reception::default(), &Monitor::default());
        for efficiency in Efficiency::all() {
            let sent = Packet::new(Rng::new(efficiency.quarters().into()).bytes(length));
            let frame = mapped(&at(efficiency.bits()), sent.clone());
            let needed = 8.0 * (length + 4) as f64 / efficiency.bits();
            prop_assert_eq!(frame.symbols.len(), 50 * (needed / 50.0).ceil() as usize);
            let n0 = from_db(-efficiency.shannon_snr_db() - 12.0) as f32;
            prop_assert_eq!(decode(&mut decoder, equalized(frame, n0)), Some(sent));
        }
    }

    #[test]
    fn a_header_with_any_fields_gives_its_packet_or_none(
        fields in proptest::collection::vec((0..64u16, any::<bool>(), 0..200usize, 0..8usize), 100),
    ) {
        let sent = Packet::new(vec![1; 100]);
        let good = equalized(mapped(&at(4.0), sent.clone()), 0.01);
        let mut decoder = FrameReceiver::new(&Reception::default(), &Monitor::default());
        for (code, is_qpsk, length, symbols) in fields {
            let modem = if is_qpsk { at(1.0).modem.id() } else { good.header.modem };
            let header = Header { code, modem, length, symbols, ..good.header };
            let packet = decode(&mut decoder, Equalized { header, ..good.clone() });
            prop_assert_eq!(packet, (header == good.header).then(|| sent.clone()));
        }
    }
}
