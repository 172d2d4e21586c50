//! Neighbours, late echoes and faulty radios, in each frame version. docs/rough-air.md has the figures.

use super::*;
use crate::channel::troubles::*;

const RATE: f64 = 8e6;
const GAP: usize = 1000;

/// Of one frame version.
struct Sent {
    bursts: Vec<Samples>,
    frames: usize,
    /// Where 90% of them arrive on clean air.
    clean_db: f64,
}

/// At 4 bits a symbol.
fn each_version() -> [Sent; 3] {
    let version_2 = Scheme::for_efficiency(Efficiency::new(4.0).unwrap(), Numerology::default());
    let sent = |scheme: Scheme, frames: usize, bytes: usize, clean_db: f64| Sent {
        bursts: bursts(&scheme, &packets(frames as u32, bytes)),
        frames,
        clean_db,
    };
    [
        sent(scheme("learned8", "wifi-1944-12"), 60, 1500, 14.4),
        sent(version_2, 60, 1500, 12.5),
        sent(lean(4.0), 40, lean(4.0).usual_payload(0), 12.4),
    ]
}

impl Sent {
    /// The samples at the receiver, if a `sender` changes each burst, and the `air` all of them.
    fn heard(
        &self,
        sender: impl Fn(Samples) -> Samples,
        air: impl Fn(Samples) -> Samples,
        extra_db: f64,
    ) -> Samples {
        let mut samples = vec![Complex32::ZERO; 3 * GAP];
        for burst in &self.bursts {
            samples.extend(sender(burst.clone()).into_iter().chain([Complex32::ZERO; GAP]));
        }
        let offsets = Impairments { cfo_hz: 17e3, clock_ppm: 7.0, ..Impairments::default() };
        through(&offsets, RATE, self.clean_db + extra_db, &air(samples))
    }

    /// What is wrong, if fewer than 85% of the frames arrive.
    fn shortfall(&self, name: &str, heard: &[Complex32]) -> Option<String> {
        let (packets, statistics) = receive(heard);
        let version = statistics.frame_version;
        (100 * packets.len() < 85 * self.frames)
            .then(|| format!("{name}: {} of {} in version {version:?}", packets.len(), self.frames))
    }
}

type Change = fn(Samples) -> Samples;
type Other = fn(usize, &mut Rng) -> Samples;

#[test]
fn a_narrow_neighbour_costs_little_more_than_its_subcarriers() {
    // Its level against the signal, and the extra SNR for versions 1, 2 and 3, in dB. A hop takes too much of
    // one of version 1's short codewords.
    let cases: [(&str, Other, f64, [f64; 3]); 8] = [
        ("noise", |count, rng| band(count, 0.025, |_| 0.16, rng), 20.0, [4.0, 2.5, 2.5]),
        ("noise on DC", |count, rng| band(count, 0.025, |_| 0.001, rng), 10.0, [4.0, 2.5, 2.5]),
        ("guard band", |count, rng| band(count, 0.035, |_| -0.48, rng), 20.0, [1.0; 3]),
        ("chirp", |count, _| chirp(count, -0.2, 0.016), 10.0, [4.0, 2.0, 2.0]),
        (
            "FM",
            |count, _| carrier(count, |n| 0.3 + 0.008 * (n as f64 / 700.0).sin()),
            20.0,
            [4.0, 2.0, 2.0],
        ),
        (
            "hopper",
            |count, rng| {
                band(count, 0.03, |n| ((n / 9000) as f64 * 0.382).fract() * 0.7 - 0.35, rng)
            },
            10.0,
            [f64::INFINITY, 3.0, 3.0],
        ),
        ("faint comb", |count, rng| comb(count, 16, rng), -13.0, [2.0; 3]),
        ("strong comb", |count, rng| comb(count, 40, rng), 0.0, [1.0; 3]),
    ];
    let mut shortfalls = Vec::new();
    for (version, sent) in each_version().iter().enumerate() {
        for (name, other, level_db, extra_db) in
            cases.into_iter().filter(|case| case.3[version].is_finite())
        {
            let air = |samples: Samples| {
                let other = other(samples.len(), &mut Rng::new(1));
                beside(samples, other, level_db)
            };
            shortfalls
                .extend(sent.shortfall(name, &sent.heard(|burst| burst, air, extra_db[version])));
        }
    }
    assert_eq!(shortfalls, [""; 0]);
}

#[test]
fn echoes_skew_settling_and_slips_are_mended() {
    let same: Change = |samples| samples;
    // What happens to each burst, on the air and in the receiver, and the extra SNR in dB for each version.
    let cases: [(&str, [Change; 3], [f64; 3]); 9] = [
        ("echo", [same, |x| echoed(x, 16.0, -10.0), same], [1.5; 3]),
        ("late echo", [same, |x| echoed(x, 133.4, -10.0), same], [1.5; 3]),
        ("early path", [same, |x| echoed(x, 40.0, 10.0), same], [1.5; 3]),
        ("sender's skew", [|x| skewed(x, 0.2), |x| echoed(x, 2.0, -20.0), same], [1.0; 3]),
        ("receiver's skew", [same, same, |x| skewed(x, -0.3)], [1.0; 3]),
        ("settling", [|x| settling(x, 0.003, 600.0), same, same], [1.0; 3]),
        ("lost samples", [|x| slipped(x, 2500, 3), same, same], [8.0, 2.0, 2.0]),
        ("doubled samples", [|x| slipped(x.clone(), x.len() / 2, -7), same, same], [8.0, 2.0, 2.0]),
        ("echo and skew", [same, |x| echoed(x, 50.0, -12.0), |x| skewed(x, 0.25)], [2.5, 1.5, 1.5]),
    ];
    let mut shortfalls = Vec::new();
    for (version, sent) in each_version().iter().enumerate() {
        for (name, [sender, air, receiver], extra_db) in cases {
            shortfalls.extend(
                sent.shortfall(name, &receiver(sent.heard(sender, air, extra_db[version]))),
            );
        }
    }
    assert_eq!(shortfalls, [""; 0]);
}

#[test]
fn two_antennas_each_have_their_own_echo_beside_a_neighbour() {
    for sent in &each_version()[1..] {
        let [first, second] = [(30.0, 0.1), (75.0, 0.1)].map(|(delay, centre)| {
            let air = |samples: Samples| {
                let other = band(samples.len(), 0.02, |_| centre, &mut Rng::new(2));
                beside(echoed(samples, delay, -9.0), other, 10.0)
            };
            sent.heard(|burst| burst, air, 4.0)
        });
        let mut receiver = Receiver::new(&Reception::default(), &Monitor::default());
        let count = receiver.push_both(&first, &second).len() + receiver.finish().len();
        assert!(10 * count >= 9 * sent.frames, "{count} of {}", sent.frames);
    }
}

/// Their lines are no comb of spurs, and the peaks of a room no neighbour.
#[test]
fn frames_that_repeat_through_a_room_are_left_as_they_came() {
    for (bits, bytes) in [(4.0, 20), (4.0, 300), (4.0, 1500), (2.0, 1500), (0.25, 20)] {
        let scheme = Scheme::for_efficiency(Efficiency::new(bits).unwrap(), Numerology::default());
        let burst = bursts(&scheme, &packets(1, bytes)).concat();
        let room = echoed(echoed(burst.repeat(300_000 / burst.len()), 3.0, -1.0), 2.0, -2.0);
        for snr_db in [0.0, 30.0] {
            let monitor = Monitor::default();
            Synchronizer::new(Numerology::default(), &monitor).push(&through(
                &Impairments::default(),
                RATE,
                snr_db,
                &room,
            ));
            assert_eq!(
                monitor.symptoms().neighbour,
                None,
                "{bytes} bytes at {bits} bits and {snr_db} dB"
            );
        }
    }
}

#[test]
fn beside_a_neighbour_the_frames_do_not_depend_on_the_chunks() {
    let sent = &each_version()[1];
    let air = |samples: Samples| {
        let other = chirp(samples.len(), 0.2, 0.03);
        beside(samples, other, 10.0)
    };
    let heard = &sent.heard(|burst| burst, air, 5.0)[..60_000];
    let captured = |chunk: usize| {
        let mut synchronizer = Synchronizer::new(Numerology::default(), &Monitor::default());
        Vec::from_iter(
            heard.chunks(chunk).flat_map(|own| synchronizer.push(own)).map(|frame| frame.samples),
        )
    };
    assert!(captured(60_000).len() > 7 && captured(60_000) == captured(333));
}
