//! `mynah relay` as a flowgraph of your own. It runs until the samples end, or until Ctrl-C.
//!
//! `cargo run --release --example relay -- RX_RADIO TX_RADIO RATE [FREQUENCY [TX_FREQUENCY]]`
//!
//! A radio is as for `--radio`. On one frequency, the source must leave room with `tx --relay-slot`.

use futuresdr::prelude::*;
use mynah::blocks::{Forwarder, Listener, ProtocolBlock, RadioSink, RadioSource};
use mynah::ofdm::Numerology;
use mynah::phy::{DEFAULT_BACK_OFF_DB, GainRule, Monitor, Relay};
use mynah::radio::RadioConfig;

/// For virtual radios, which radiate nothing. A real one needs a frequency that you may use.
const VIRTUAL_FREQUENCY: f64 = 2.45e9;

fn main() -> std::result::Result<(), Box<dyn std::error::Error>> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let [rx_address, tx_address, rate, rest @ ..] = &arguments[..] else {
        return Err("give RX_RADIO TX_RADIO RATE [FREQUENCY [TX_FREQUENCY]]".into());
    };
    let mut config = RadioConfig::new(rx_address);
    config.tx_address = Some(tx_address.clone());
    config.rate = Some(mynah::parse_number(rate)?);
    config.frequency = rest.first().map(|hz| mynah::parse_number(hz)).transpose()?;
    config.tx_frequency = rest.get(1).map(|hz| mynah::parse_number(hz)).transpose()?;
    if config.is_virtual() {
        config.frequency.get_or_insert(VIRTUAL_FREQUENCY);
    }

    let stop = mynah::node::stop_on_signal()?;
    let radio = config.open(&stop)?;
    eprintln!("Listening at {} S/s", radio.rx.info.rate);

    let numerology = Numerology::default();
    let listener = Listener::new(numerology, &Monitor::default(), &stop);
    let relay = Relay::new(numerology, GainRule::default(), DEFAULT_BACK_OFF_DB);
    // On the air, the mark lets the destination tell the relay's copy from the direct one.
    let relay = if radio.tx.info.is_live() { relay.marking() } else { relay };
    let forwarder = ProtocolBlock::new(listener, Forwarder::new(relay, radio.takes_turns()?));
    let source = RadioSource::new(radio.rx);
    let sink = RadioSink::new(radio.tx).dropping_when_full();

    let mut fg = Flowgraph::new();
    connect!(fg, source > forwarder > sink);
    let counts = Runtime::new().run(fg)?.with(&sink, RadioSink::counts)?;
    eprintln!("Forwarded {} frames, and dropped {}", counts.frames_sent, counts.frames_dropped);
    Ok(stop.failure()?)
}
