//! Frames behind the long preamble: where they lie in the stream, and their way through a relay.

use super::*;

/// The SNRs in dB at which only the long preamble is found, either may give the header, and the
/// ordinary one does.
const SNRS_DB: [f64; 3] = [-7.0, -3.5, 20.0];

fn slowest(numerology: Numerology) -> Scheme {
    Scheme::for_efficiency(Efficiency::new(0.25).unwrap(), numerology)
}

fn capture<'a>(
    numerology: Numerology,
    chunks: impl IntoIterator<Item = &'a [Complex32]>,
) -> (Vec<Captured>, Statistics) {
    let monitor = Monitor::default();
    let mut synchronizer = Synchronizer::new(numerology, &monitor);
    let mut frames: Vec<_> = chunks.into_iter().flat_map(|x| synchronizer.push(x)).collect();
    frames.extend(synchronizer.finish());
    (frames, monitor.statistics())
}

#[test]
fn each_is_found_once_from_its_first_sample_to_its_last() {
    for (fft, prefix, data) in
        [(64, None, None), (64, Some(4), Some(54)), (128, Some(32), Some(72)), (1024, None, None)]
    {
        let numerology = Numerology::new(fft, prefix, data).unwrap();
        let bursts = bursts(&slowest(numerology), &packets(8, 1));
        let length = bursts[0].len() as i64;
        for (snr_db, cfo_hz) in SNRS_DB.into_iter().zip([-1.2e6, 49e3, 1e6]) {
            let offset = Impairments { cfo_hz, ..Impairments::default() };
            let samples = through(&offset, 20e6, snr_db, &bursts.concat());
            let (frames, statistics) = capture(numerology, [&samples[..]]);
            let case = format!("{numerology:?} at {snr_db} dB");
            assert_eq!((frames.len(), statistics.frames_detected), (8, 8), "{case}");
            for (frame, start) in frames.iter().zip((0..).map(|i| i * length)) {
                let error = frame.start(numerology) - start;
                assert!(error.abs() <= numerology.prefix as i64 / 2, "{case}: {error}");
                let end = frame.position + frame.samples.len() as i64;
                let last_window_end = start + length - numerology.prefix as i64;
                assert!(frame.position <= start && end >= last_window_end, "{case}");
            }
        }
    }
}

#[test]
fn the_air_is_busy_from_the_end_of_the_long_preamble_to_the_end_of_the_frame() {
    let numerology = Numerology::default();
    let burst = bursts(&slowest(numerology), &packets(1, 100)).concat();
    for snr_db in SNRS_DB {
        let padded = [&burst[..], &[Complex32::ZERO; 512]].concat();
        let samples = through(&Impairments::default(), 20e6, snr_db, &padded);
        let mut synchronizer = Synchronizer::new(numerology, &Monitor::default());
        for (i, stride) in samples.chunks(256).enumerate() {
            synchronizer.push(stride);
            let heard = 256 * (i + 1);
            let is_inside = (numerology.long_preamble()..burst.len() - 8).contains(&heard);
            assert!(synchronizer.is_in_frame() || !is_inside, "{snr_db} dB, sample {heard}");
        }
        assert!(!synchronizer.is_in_frame());
    }
}

#[test]
fn a_strong_frame_arrives_without_it_and_a_cut_one_hides_no_other() {
    let sent = packets(3, 100);
    let bursts = bursts(&slowest(Numerology::default()), &sent);
    let ordinary = super::bursts(&scheme("qpsk", "wifi-648-12"), &sent[1..2]).concat();
    for cut in [1500, 3136, 3700] {
        let samples = [&bursts[0][3000..], &bursts[1][..cut], &ordinary, &bursts[2]].concat();
        assert!(
            receive(&through(&Impairments::default(), 20e6, 10.0, &samples)).0 == sent,
            "{cut}"
        );
    }
}

#[test]
fn a_relay_forwards_them_whole() {
    let numerology = Numerology::default();
    let sent = packets(6, 100);
    let bursts = bursts(&slowest(numerology), &sent);
    let hop = |cfo_hz, clock_ppm| Impairments { cfo_hz, clock_ppm, ..Impairments::default() };
    // Either way the destination is left with -4.6 dB, where it needs the long preamble.
    for (first_db, second_db) in [(-4.5, 20.0), (20.0, -4.5)] {
        let heard = through(&hop(49e3, 20.0), 20e6, first_db, &bursts.concat());
        let mut relay = Relay::new(numerology, GainRule::Instantaneous, DEFAULT_BACK_OFF_DB);
        let mut forwarded = Vec::new();
        for frame in capture(numerology, [&heard[..]]).0 {
            let samples = relay.process(frame).unwrap().unwrap().samples;
            assert!(samples.len().abs_diff(bursts[0].len()) <= 16, "{}", samples.len());
            forwarded.extend(samples);
        }
        let (received, statistics) =
            receive(&through(&hop(-98e3, -40.0), 20e6, second_db, &forwarded));
        assert!(received == sent, "{first_db} dB: {statistics:?}");
    }
}

proptest! {
    #![proptest_config(property::cases(16))]

    #[test]
    fn any_chunking_gives_the_same_frames(chunking in property::chunking(), snr_db in -9.0..0.0) {
        let numerology = Numerology::default();
        let samples = bursts(&slowest(numerology), &packets(6, 5)).concat();
        let samples = through(&Impairments::open("hackrf").unwrap(), 8e6, snr_db, &samples);
        let found = |chunks: Vec<&[Complex32]>| {
            let (frames, statistics) = capture(numerology, chunks);
            let fields = |f: Captured| (f.header, f.position, f.lock, f.quality, f.samples);
            (frames.into_iter().map(fields).collect::<Vec<_>>(), statistics)
        };
        let whole = found(vec![&samples]);
        prop_assert!(whole.0.len() >= 4 && found(chunking.cut(&samples).collect()) == whole);
    }
}
