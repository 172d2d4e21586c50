//! `mynah rx` as a flowgraph of your own: it receives the file that `mynah tx` sends.
//!
//! `cargo run --release --example receiver -- RADIO RATE OUTPUT [FREQUENCY]`
//!
//! RADIO is as for `--radio`: `file:capture.cf32`, `driver=mynah,node=b` or `driver=uhd`.

use std::path::Path;

use futuresdr::prelude::*;
use mynah::blocks::{FileWriter, Listener, RadioSource, ReceiverBlock};
use mynah::phy::{Monitor, Reception};
use mynah::radio::RadioConfig;

/// Where a virtual radio listens if no frequency is given, in Hz.
const VIRTUAL_FREQUENCY: f64 = 2.45e9;
/// How long to wait on a radio for the rest of a file, in seconds.
const IDLE: f64 = 5.0;
/// The bytes in a frame of `mynah tx`.
const PAYLOAD: usize = 1520;

fn main() -> std::result::Result<(), Box<dyn std::error::Error>> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let [address, rate, output, rest @ ..] = &arguments[..] else {
        return Err("give RADIO RATE OUTPUT [FREQUENCY]".into());
    };
    let mut config = RadioConfig::new(address);
    config.rate = Some(mynah::parse_number(rate)?);
    config.frequency = rest.first().map(|hz| mynah::parse_number(hz)).transpose()?;
    if config.is_virtual() {
        config.frequency.get_or_insert(VIRTUAL_FREQUENCY);
    }

    let stop = mynah::node::stop_on_signal()?;
    let writer = FileWriter::new(Some(Path::new(output)), &stop)?;
    let reception = Reception::default();
    reception.prepare(PAYLOAD);
    let radio = config.open_rx(&stop)?;
    eprintln!("Listening at {} S/s", radio.info.rate);

    let mut listener = Listener::new(reception.numerology, &Monitor::default(), &stop);
    if radio.info.is_live() {
        listener = listener.with_idle_timeout(radio.info.samples_in(IDLE));
    }
    let writer = writer.until_complete(radio.info.is_live());
    let receiver = ReceiverBlock::new(listener, &reception, ReceiverBlock::usual_threads());
    let source = RadioSource::new(radio);

    let mut fg = Flowgraph::new();
    connect!(fg, source > receiver > writer);
    let delivery = Runtime::new().run(fg)?.with_mut(&writer, FileWriter::finish)??;
    stop.failure()?;
    if !delivery.complete {
        return Err(format!("these bytes are missing: {:?}", delivery.missing).into());
    }
    eprintln!(
        "Received {} bytes in {} frames",
        delivery.bytes_delivered, delivery.frames_delivered
    );
    Ok(())
}
