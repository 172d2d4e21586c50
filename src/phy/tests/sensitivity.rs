//! How little SNR version 2 frames need, against Shannon's limit and against perfect channel knowledge.

use std::f64::consts::{LN_2, TAU};

use num_complex::Complex64;

use super::*;
use crate::base::math::to_db;
use crate::ofdm::Quality;

/// About how far above Shannon's limit a payload of 1,500 bytes is decoded, in dB.
const PAYLOAD_GAP_DB: f64 = 0.9;

/// I and Q of a channel's taps at 20 MS/s.
type Taps = &'static [(f64, f64)];

const FLAT: Taps = &[(1.0, 0.0)];
/// Three indoor channels, fitted to what an Atheros Wi-Fi card measured (citysu/csiread).
#[rustfmt::skip]
const ROOMS: [Taps; 3] = [
    &[(0.14, 0.10), (0.96, 0.0), (-0.16, 0.01), (-0.03, 0.07), (0.07, -0.05), (-0.06, 0.02), (0.04, -0.02)],
    &[(0.12, -0.03), (0.86, 0.0), (0.39, 0.28), (-0.06, -0.05), (0.02, -0.01), (-0.01, 0.01), (0.01, -0.01)],
    &[(0.11, -0.03), (0.73, 0.0), (0.30, 0.59), (-0.06, 0.01), (0.04, -0.07), (-0.02, 0.04), (0.01, -0.03)],
];

fn at(bits: f64) -> Scheme {
    Scheme::for_efficiency(Efficiency::new(bits).unwrap(), Numerology::default())
}

/// Through those taps, between radios whose crystals are 20 ppm apart at 2.45 GHz.
fn over_the_air(taps: Taps, snr_db: f64, bursts: &[Vec<Complex32>]) -> Vec<Complex32> {
    let echo = |(delay, &(re, im)): (usize, &(f64, f64))| {
        Echo::new(delay, to_db(re * re + im * im), im.atan2(re).to_degrees())
    };
    let echoes = taps.iter().enumerate().map(echo).collect();
    let impairments = Impairments { echoes, cfo_hz: 49e3, clock_ppm: 20.0, ..Default::default() };
    through(&impairments, 20e6, snr_db, &bursts.concat())
}

fn capture(samples: &[Complex32]) -> Vec<Captured> {
    let mut synchronizer = Synchronizer::new(Numerology::default(), &Monitor::default());
    let mut frames = synchronizer.push(samples);
    frames.extend(synchronizer.finish());
    frames
}

/// |H|² on each of the 54 subcarriers, for taps that are scaled to unit power.
fn gains(taps: Taps) -> Vec<f64> {
    let power: f64 = taps.iter().map(|(re, im)| re * re + im * im).sum();
    let gain = |k: i32| {
        let path = |(&(re, im), delay): (&(f64, f64), i32)| {
            Complex64::new(re, im) * Complex64::cis(-TAU * f64::from(k * delay) / 64.0)
        };
        taps.iter().zip(0..).map(path).sum::<Complex64>().norm_sqr() / power
    };
    (-27..=27).filter(|&k| k != 0).map(gain).collect()
}

/// The Es/N0 in dB at which a channel carries `bits` a symbol, with equal power on each subcarrier.
fn shannon_db(taps: Taps, bits: f64) -> f64 {
    let gains = gains(taps);
    let capacity = |db| gains.iter().map(|g| (1.0 + g * from_db(db)).log2()).sum::<f64>() / 54.0;
    (0..20).fold(0.0, |db, i| db + 20.0 * 0.5f64.powi(i) * (bits - capacity(db)).signum())
}

/// Those are of the power received on the subcarriers, which these taps favour over the band's edges.
/// The taps' two digits leave some hundredths of a dB open.
#[test]
fn the_limits_of_the_rooms_are_those_computed_independently() {
    for (taps, limit_db) in [FLAT].into_iter().chain(ROOMS).zip([11.76, 11.86, 13.02, 14.20]) {
        let received_db = shannon_db(taps, 4.0) + to_db(gains(taps).iter().sum::<f64>() / 54.0);
        assert!((received_db - limit_db).abs() < 0.06, "{received_db}");
    }
}

/// Each efficiency here is the lowest with its protection.
#[test]
fn headers_are_read_well_below_the_payloads_threshold() {
    for bits in [0.25, 0.5, 0.75, 1.0, 1.5, 2.5] {
        let bursts = bursts(&at(bits), &packets(300, 1));
        for taps in [FLAT, ROOMS[2]] {
            for (below_db, most_missed) in [(1.5, 2), (0.0, 0)] {
                let snr_db = shannon_db(taps, bits) + PAYLOAD_GAP_DB - below_db;
                let missed = 300 - capture(&over_the_air(taps, snr_db, &bursts)).len();
                assert!(missed <= most_missed, "{bits} bits at {snr_db} dB: {missed}");
            }
        }
    }
}

/// The SNR that the receiver wastes, in dB. Gaussian symbols take the payload's place. What a decoder
/// could get from them, if it believes the equaliser's variances, is the generalised mutual information.
fn loss_db(taps: Taps, bits: f64) -> f64 {
    let scheme = at(bits);
    let mut framer = Framer::new(&scheme, DEFAULT_BACK_OFF_DB);
    let mut rng = Rng::new(2);
    let mut sent = Vec::new();
    let mut bursts = Vec::new();
    for packet in packets(4 + (10.0 * bits) as u32, 1500) {
        let header = scheme.header(&packet).unwrap();
        let symbols: Vec<_> = (0..50 * header.symbols).map(|_| rng.gaussian()).collect();
        sent.extend(&symbols);
        bursts.push(framer.process(Mapped { header, symbols }).unwrap().unwrap().samples);
    }
    let snr_db = shannon_db(taps, bits) + PAYLOAD_GAP_DB;
    let frames = capture(&over_the_air(taps, snr_db, &bursts));
    assert_eq!(frames.len(), bursts.len());

    let mut equalizer = Equalizer::new(scheme.numerology, &Monitor::default());
    let cells = frames.iter().map(|frame| equalizer.equalize(frame));
    let cells = cells.flat_map(|frame| frame.symbols.into_iter().zip(frame.noise));
    let nats = |((y, n0), x): ((Complex32, f32), &Complex32)| {
        f64::from((1.0 + 1.0 / n0).ln() + y.norm_sqr() / (1.0 + n0) - (y - x).norm_sqr() / n0)
    };
    snr_db - shannon_db(taps, cells.zip(&sent).map(nats).sum::<f64>() / LN_2 / sent.len() as f64)
}

#[test]
fn synchronisation_and_equalisation_waste_little_snr() {
    for bits in Efficiency::all().map(Efficiency::bits).filter(|&bits| bits <= 6.0) {
        let loss = loss_db(FLAT, bits);
        assert!((-0.05..0.12).contains(&loss), "{bits} bits: {loss} dB");
    }
    for taps in ROOMS {
        let loss = loss_db(taps, 4.0);
        assert!((0.0..0.18).contains(&loss), "{taps:?}: {loss} dB");
    }
}

/// The frames that arrive when noise is added to the mapper's symbols, as in `sim`.
fn arrive_with_perfect_knowledge(scheme: &Scheme, sent: &[Packet], snr_db: f64) -> usize {
    let (reception, monitor) = Default::default();
    let mut encoder = Encoder::new(scheme);
    let mut demapper = Demapper::new(&reception, &monitor);
    let mut decoder = Decoder::new(&reception, &monitor);
    let mut rng = Rng::new(3);
    let n0 = from_db(-snr_db) as f32;
    let arrives = |packet: &Packet| {
        let coded = encoder.process(packet.clone()).unwrap()?;
        let Mapped { header, mut symbols } = Mapper::new(scheme).process(coded).unwrap()?;
        rng.add_noise(&mut symbols, n0);
        let noise = vec![n0; symbols.len()];
        let quality = Quality { snr_db, ..Quality::default() };
        let frame = Equalized {
            header,
            numerology: scheme.numerology,
            is_relayed: false,
            symbols,
            noise,
            quality,
        };
        decoder.process(demapper.process(frame).unwrap()?).unwrap()
    };
    sent.iter().filter_map(arrives).count()
}

/// Compared in the middle of the waterfall, where few frames tell the most.
#[test]
fn frames_need_under_a_fifth_of_a_db_more_than_with_perfect_knowledge() {
    let sent = packets(40, 1500);
    for bits in [0.25, 1.0, 2.5, 4.0, 6.0] {
        let scheme = at(bits);
        let (snr_db, ideal) = (4..15)
            .map(|tenths| shannon_db(FLAT, bits) + 0.1 * f64::from(tenths))
            .map(|snr_db| (snr_db, arrive_with_perfect_knowledge(&scheme, &sent, snr_db)))
            .find(|&(_, arrived)| arrived >= 12)
            .unwrap();
        let arrived = receive(&over_the_air(FLAT, snr_db + 0.2, &bursts(&scheme, &sent))).0.len();
        assert!(arrived >= ideal, "{bits} bits at {snr_db} dB: {arrived} against {ideal}");
    }
}

#[test]
fn four_bits_cross_each_room_2_db_from_its_limit() {
    let bursts = bursts(&at(4.0), &packets(200, 1500));
    for taps in ROOMS {
        let arrived = receive(&over_the_air(taps, shannon_db(taps, 4.0) + 2.0, &bursts)).0.len();
        assert!(arrived >= 198, "{taps:?}: {arrived}");
    }
}
