//! Two antennas, and copies of a frame.

use super::*;
use crate::base::math::{mean_power, to_db};
use crate::channel::ArrayChannel;
use crate::phy::frame::header::Header;

/// The Es/N0 at which one frame in a hundred is lost at 4 bits, from docs/efficiency.md.
const THRESHOLD_DB: f64 = 12.52;

fn at(bits: f64) -> Scheme {
    Scheme::for_efficiency(Efficiency::new(bits).unwrap(), Numerology::default())
}

fn noise_power(snr_db: f64) -> f64 {
    from_db(-DEFAULT_BACK_OFF_DB - snr_db) * Numerology::default().processing_gain()
}

fn noisy(mut samples: Vec<Complex32>, snr_db: f64, seed: u64) -> Vec<Complex32> {
    Rng::new(seed).add_noise(&mut samples, noise_power(snr_db) as f32);
    samples
}

fn receive_both([first, second]: &[Vec<Complex32>; 2]) -> Vec<Packet> {
    let mut receiver = Receiver::new(&Reception::default(), &Monitor::default());
    let pieces = first.chunks(5000).zip(second.chunks(5000));
    let mut packets: Vec<_> = pieces.flat_map(|(a, b)| receiver.push_both(a, b)).collect();
    packets.extend(receiver.finish());
    packets
}

/// The two-antenna equaliser's mean square error, and the mean of the variances that it states, in dB.
fn errors_db(heard: &[Vec<Complex32>; 2], scheme: &Scheme, sent: &[Packet]) -> [f64; 2] {
    let monitor = Monitor::default();
    let mut synchronizer = Synchronizer::new(scheme.numerology, &monitor);
    let mut frames = Vec::new();
    synchronizer.push_into([&heard[0], &heard[1]], &mut frames);
    frames.extend(synchronizer.finish());
    assert_eq!(frames.len(), sent.len());
    let mut equalizer = Equalizer::new(scheme.numerology, &monitor);
    let (mut errors, mut stated) = (Vec::new(), 0.0);
    for (frame, packet) in frames.iter().zip(sent) {
        let mapped =
            Transmitter::new(scheme, DEFAULT_BACK_OFF_DB).map(scheme, packet.clone()).unwrap();
        let frame = equalizer.equalize(frame);
        errors.extend(frame.symbols.iter().zip(&mapped.symbols).map(|(y, x)| y - x));
        stated += f64::from(frame.noise.iter().sum::<f32>());
    }
    [to_db(mean_power(&errors)), to_db(stated / errors.len() as f64)]
}

/// With the signal's gains h and an interferer's g, MMSE reaches the SINR hᴴ(N0 + I·ggᴴ)⁻¹h.
#[test]
fn two_antennas_reach_the_closed_form_of_mmse_and_state_their_noise_truly() {
    let (scheme, sent) = (at(4.0), packets(12, 1500));
    let signal = bursts(&scheme, &sent).concat();
    let n0 = noise_power(15.0);
    // The interferer's power over the signal's; and at the second antenna its phase and its delay.
    for (level, degrees, delay) in
        [(0.0, 0.0, 0), (1.0, 90.0, 0), (2.0, 180.0, 0), (1.0, 45.0, 0), (1.0, 180.0, 1)]
    {
        let power = level * from_db(-DEFAULT_BACK_OFF_DB);
        let mut interferer = vec![Complex32::ZERO; signal.len() + 1];
        Rng::new(9).add_noise(&mut interferer, power as f32);
        let turn = Complex32::cis(f64::to_radians(degrees) as f32);
        let heard = [(Complex32::ONE, 0, 1), (turn, delay, 2)].map(|(gain, delay, seed)| {
            noisy(
                signal.iter().zip(&interferer[1 - delay..]).map(|(x, i)| x + i * gain).collect(),
                15.0,
                seed,
            )
        });
        let error_on = |k: i32| {
            let phase = f64::to_radians(degrees)
                - std::f64::consts::TAU * f64::from(k * delay as i32) / 64.0;
            from_db(-15.0) / (2.0 - (2.0 + 2.0 * phase.cos()) * power / (n0 + 2.0 * power))
        };
        let form_db = to_db((-27..=27).filter(|&k| k != 0).map(error_on).sum::<f64>() / 54.0);
        let [error_db, stated_db] = errors_db(&heard, &scheme, &sent);
        // The interferer has no cyclic prefix. So with a delay, each window has a sample that the other lacks.
        let most_db = if delay == 0 { 0.3 } else { 2.3 };
        assert!(
            (-0.1..most_db).contains(&(error_db - form_db)),
            "{degrees} {delay}: {error_db} {form_db}"
        );
        // The stated noise leaves out the error of the two channel estimates.
        assert!(
            (stated_db - error_db).abs() < 0.15 + most_db / 2.0,
            "{degrees} {delay}: {stated_db} {error_db}"
        );
    }
}

#[test]
fn an_antenna_that_is_dead_swamped_broken_or_a_mere_copy_costs_nothing() {
    let sent = packets(6, 1500);
    let signal = bursts(&at(4.0), &sent).concat();
    let good = noisy(signal.clone(), THRESHOLD_DB + 0.6, 1);
    let count = good.len();
    for (i, bad) in [
        vec![Complex32::ZERO; count],
        noisy(vec![Complex32::ZERO; count], 13.0, 2),
        noisy(signal, -25.0, 2),
        vec![Complex32::new(f32::NAN, f32::INFINITY); count],
        good.clone(),
    ]
    .into_iter()
    .enumerate()
    {
        assert!(receive_both(&[good.clone(), bad.clone()]) == sent, "{i} as the second");
        assert!(receive_both(&[bad, good.clone()]) == sent, "{i} as the first");
    }
}

#[test]
fn two_antennas_serve_every_kind_of_frame_between_imperfect_radios() {
    for (scheme, snr_db) in [
        (at(0.5), -5.0),
        (at(6.0), 18.0),
        (lean(6.0), 18.0),
        (scheme("learned8", "wifi-1944-12"), 13.0),
    ] {
        let sent = packets(5, 700);
        let channel =
            Channel::new(Impairments::open("b210").unwrap(), 8e6, noise_power(snr_db), 1).unwrap();
        let samples = [bursts(&scheme, &sent).concat(), vec![Complex32::ZERO; 64]].concat();
        assert!(
            receive_both(&ArrayChannel::new(&channel, 1, 2).unwrap().process([&samples, &[]]))
                == sent,
            "{}",
            scheme.name()
        );
    }
}

/// What arrives of each pass in turn: its packets, at its Es/N0.
fn receive_passes(scheme: &Scheme, passes: &[(&[Packet], f64)]) -> (Vec<Packet>, Statistics) {
    let pass = |(seed, (sent, snr_db)): (usize, &(&[Packet], f64))| {
        noisy(bursts(scheme, sent).concat(), *snr_db, seed as u64)
    };
    receive(&passes.iter().enumerate().flat_map(pass).collect::<Vec<_>>())
}

#[test]
fn the_snrs_of_copies_add_in_every_version_over_more_than_256_frames() {
    let sent = packets(300, 200);
    for (scheme, alone_db) in
        [(at(4.0), 14.5), (lean(4.0), 14.5), (scheme("qam16", "wifi-1944-12"), 7.8)]
    {
        let (received, statistics) = receive_passes(&scheme, &[(&sent[..], alone_db - 3.0); 2]);
        assert!(received == sent && statistics.frames_combined == 300, "{statistics:?}");
    }
    assert!(receive_passes(&at(4.0), &[(&sent[..9], 8.2); 4]).0 == sent[..9]);
}

#[test]
fn frames_that_only_share_their_headers_do_not_spoil_each_other() {
    let sent = packets(8, 1500);
    let changed = |change: fn(&mut Vec<u8>)| {
        let mut others = sent.clone();
        others.iter_mut().for_each(|packet| change(&mut packet.payload));
        others
    };
    // In version 1, frames that differ in one byte have most of their symbols in common.
    for (scheme, snr_db) in [(at(4.0), 10.0), (scheme("qam16", "wifi-1944-12"), 4.6)] {
        let (unlike, alike) = (changed(|bytes| bytes.reverse()), changed(|bytes| bytes[0] ^= 1));
        for order in [[&sent, &unlike, &sent], [&alike, &sent, &sent]] {
            assert!(receive_passes(&scheme, &order.map(|pass| (&pass[..], snr_db))).0 == sent);
        }
        assert!(receive_passes(&scheme, &[(&unlike, snr_db), (&sent, snr_db + 3.0)]).0 == sent);
    }
}

/// One header copy needs about 4 dB. The sum of 0 and 12.2 dB is 12.45, where three in four frames arrive.
#[test]
fn a_copy_whose_header_is_lost_counts_before_or_after_the_other() {
    let sent = packets(40, 1500);
    let (weak, strong) = ((&sent[..], 0.5), (&sent[..], 12.2));
    assert!(receive_passes(&at(4.0), &[strong]).0.len() < 8);
    for passes in [[weak, strong], [strong, weak]] {
        let (received, statistics) = receive_passes(&at(4.0), &passes);
        assert!(
            received.len() > 30 && statistics.headers_valid < 60,
            "{} {statistics:?}",
            received.len()
        );
    }
}

fn with_noise(Mapped { header, mut symbols }: Mapped, n0: f32, rng: &mut Rng) -> Equalized {
    rng.add_noise(&mut symbols, n0);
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
fn a_repeat_of_the_parts_that_a_frame_lacks_completes_it() {
    let scheme = at(4.0);
    let mut rng = Rng::new(1);
    let mut decoder = FrameReceiver::new(&Reception::default(), &Monitor::default());
    // The Es/N0, the eighths that a burst takes, and the eighths that must then be repeated. A repeat adds
    // nearly a bit to each of its cells, and 1 dB is a third of a bit.
    for (sequence, (snr_db, hit, eighths)) in
        (0..).zip([(11.35, 0..0, 4), (13.5, 2..4, 2), (9.8, 0..0, 8)])
    {
        let packet = Packet { sequence, ..Packet::new(rng.bytes(4000)) };
        let frame =
            Transmitter::new(&scheme, DEFAULT_BACK_OFF_DB).map(&scheme, packet.clone()).unwrap();
        let n0 = from_db(-snr_db) as f32;
        let mut heard = with_noise(frame.clone(), n0, &mut rng);
        let cells = hit.start * heard.noise.len() / 8..hit.end * heard.noise.len() / 8;
        rng.add_noise(&mut heard.symbols[cells.clone()], 10.0);
        heard.noise[cells].fill(10.0);
        assert!(decode(&mut decoder, heard).is_none());

        let shortfall = decoder.shortfall(frame.header.identity(), from_db(snr_db)).unwrap();
        assert!(
            shortfall.eighths == eighths
                && hit.clone().all(|part| shortfall.parts >> part & 1 == 1),
            "{shortfall:?}"
        );
        let repeat = frame.repeat(shortfall.parts, 100 + sequence, scheme.numerology);
        let wrong = Mapped {
            header: Header { symbols: 1, ..repeat.header },
            symbols: repeat.symbols[..50].to_vec(),
        };
        assert!(decode(&mut decoder, with_noise(wrong, n0, &mut rng)).is_none());
        assert_eq!(decode(&mut decoder, with_noise(repeat, n0, &mut rng)), Some(packet));
    }
}
