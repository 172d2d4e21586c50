//! The synchroniser on streams of frames.

use super::*;
use crate::base::rng::Rng;
use crate::fec::Code;
use crate::model::Modem;
use crate::phy::{DEFAULT_BACK_OFF_DB, Packet, Scheme, Stage, Transmitter};

/// Five hard-clipped frames from sender 7, in noise at -60 dBFS, read `chunk` samples at a time.
fn hear_clipped_frames(monitor: &Monitor, chunk: usize, are_echoes: bool) -> usize {
    let numerology = Numerology::default();
    let scheme =
        Scheme::new(Modem::open("qpsk").unwrap(), Code::open("wifi-648-12").unwrap(), numerology);
    let mut transmitter = Transmitter::new(&scheme, DEFAULT_BACK_OFF_DB);
    let mut stream = Vec::new();
    for sequence in 0..5 {
        let packet = Packet { sender: 7, sequence, ..Packet::new(vec![1; 1000]) };
        stream.resize(stream.len() + 10_000, Complex32::ZERO);
        stream
            .extend(transmitter.process(packet).unwrap().unwrap().samples.iter().map(|x| x * 6.0));
    }
    Rng::new(1).add_noise(&mut stream, 1e-6);
    for x in &mut stream {
        *x = Complex32::new(x.re.clamp(-1.0, 1.0), x.im.clamp(-1.0, 1.0));
    }
    let mut synchronizer = Synchronizer::new(numerology, monitor);
    synchronizer.ignore(move |header| are_echoes && header.sender == 7);
    let found: usize = stream.chunks(chunk).map(|chunk| synchronizer.push(chunk).len()).sum();
    found + synchronizer.finish().len()
}

#[test]
fn level_and_clipping_do_not_depend_on_the_size_of_the_reads() {
    let [short, odd, long] = [210, 2041, 1 << 20].map(|chunk| {
        let monitor = Monitor::default();
        hear_clipped_frames(&monitor, chunk, false);
        let symptoms = monitor.symptoms();
        (symptoms.clipped, symptoms.loudest_power)
    });
    assert!(short == long && odd == long && long.0 >= 10 && long.1 > 0.5, "{short:?} {long:?}");
}

#[test]
fn echoes_are_handed_on_and_leave_no_counts_or_clues() {
    for chunk in [210, 1 << 20] {
        let monitor = Monitor::default();
        assert_eq!(hear_clipped_frames(&monitor, chunk, true), 5);
        let counts = monitor.statistics();
        let symptoms = monitor.symptoms();
        assert_eq!([counts.frames_detected, counts.headers_valid, symptoms.clipped], [0; 3]);
        assert!((0.8e-6..1.5e-6).contains(&symptoms.loudest_power), "{}", symptoms.loudest_power);
    }
}
