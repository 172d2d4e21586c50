//! Once it has met frames of a size, no node's chain allocates for more of them.

use std::path::Path;

use num_complex::Complex32;

use super::link::LinkConfig;
use super::link_bench::{CableEnd, endless_input};
use crate::base::rng::Rng;
use crate::base::stop::Stop;
use crate::base::{allocations, pool};
use crate::blocks::{Forwarder, Heard, Listener, Pacer, Protocol};
use crate::link::Segmenter;
use crate::model::Modem;
use crate::phy::{
    DEFAULT_BACK_OFF_DB, GainRule, Monitor, Relay, Scheme, Stage, Synchronizer, Transmitter,
};
use crate::radio::{FileSink, RadioConfig, Sink, Transmission};

/// The allocations in as many calls of `step` as went before them.
fn once_warm(calls: usize, mut step: impl FnMut()) -> u64 {
    (0..calls).for_each(|_| step());
    let before = allocations::on_this_thread();
    (0..calls).for_each(|_| step());
    allocations::on_this_thread() - before
}

fn nowhere() -> FileSink {
    FileSink::create(Path::new("/dev/null"), Default::default(), None, &Default::default()).unwrap()
}

/// Gives a file's next frame at each call.
fn sender(modem: &str, code: Option<&str>) -> impl FnMut() -> Transmission {
    let scheme = Scheme::choose(None, Modem::open(modem).ok(), code, Default::default()).unwrap();
    let mut segmenter = Segmenter::new(endless_input(), 1500, 0).unwrap();
    let mut transmitter = Transmitter::new(&scheme, DEFAULT_BACK_OFF_DB);
    let mut pacer = Pacer::new(0);
    move || {
        let burst = transmitter.process(segmenter.next_packet().unwrap().unwrap()).unwrap();
        pacer.process(burst.unwrap()).unwrap().unwrap()
    }
}

#[test]
fn a_sender_allocates_nothing() {
    for (modem, code) in [
        ("shaped4", None),
        ("shaped1.25", None),
        ("learned8", Some("wifi-1944-12")),
        ("qam64", Some("nr-4000-6000")),
        ("urc4", Some("rsc-urc-960")),
        ("multirate8", Some("none")),
    ] {
        let mut send = sender(modem, code);
        let mut sink = nowhere();
        assert_eq!(once_warm(5, || sink.send(send()).unwrap()), 0, "{modem}");
    }
}

#[test]
fn a_relay_allocates_nothing() {
    let mut send = sender("shaped4", None);
    let mut synchronizer = Synchronizer::new(Default::default(), &Monitor::default());
    let relay = Relay::new(Default::default(), GainRule::default(), DEFAULT_BACK_OFF_DB);
    let mut forwarder = Forwarder::new(relay, false);
    let listener = &Listener::new(Default::default(), &Monitor::default(), &Stop::default());
    let (mut output, mut sink, mut forwarded) = (Vec::new(), nowhere(), 0);
    // Its memory of echoes is full after 400 frames, and its hash table has settled after a few times that.
    let count = once_warm(2500, || {
        let (samples, mut frames) = (send().samples, pool::take(1));
        synchronizer.push_into([&samples, &[]], &mut frames);
        pool::recycle(samples);
        let heard = Heard { frames, listener, backlog: 0, can_send: true, is_last: false };
        assert!(forwarder.hear(heard, &mut output).unwrap().is_continue());
        for transmission in output.drain(..) {
            forwarded += transmission.frames;
            sink.send(transmission).unwrap();
        }
    });
    assert_eq!((count, forwarded), (0, 5000));
}

#[test]
fn a_link_allocates_nothing() {
    let mut config = LinkConfig::new(RadioConfig { rate: Some(4e6), ..RadioConfig::new("") });
    config.scheme = Scheme::shaped(Modem::open("shaped4").unwrap(), Default::default()).ok();
    let mut ends =
        [1 << 24, 2 << 24].map(|id| CableEnd::new(id, &config, Some(endless_input())).unwrap());
    let (mut rng, mut now) = (Rng::new(1), 0.0);
    let mut chunk = [Complex32::ZERO; 4000];
    let count = once_warm(1500, || {
        now += 1e-3;
        for from in 0..2 {
            chunk.fill(Complex32::ZERO);
            rng.add_noise(&mut chunk, 1e-4);
            // Noise alone passes for rough air now and then. So the warming includes some.
            rng.add_noise(&mut chunk[..200], if (0.3..0.5).contains(&now) { 2e-2 } else { 0.0 });
            ends[from].send(&mut chunk);
            ends[1 - from].hear(&chunk, now, false).unwrap();
        }
    });
    assert!(ends.iter().all(|end| end.bytes_received() > 1_000_000));
    assert_eq!(count, 0);
}
