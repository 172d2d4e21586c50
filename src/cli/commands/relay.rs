//! `mynah relay`

use serde_json::json;

use crate::base::error::Result;
use crate::base::files::is_output_stream;
use crate::blocks::Forwarder;
use crate::cli::options::radio::RadioArgs;
use crate::cli::options::{ListeningArgs, OfdmArgs, RelayArgs};
use crate::cli::signals::stop_on_signal;
use crate::cli::ui::console::Console;
use crate::cli::ui::status::{Subject, UiArgs};
use crate::cli::ui::summary::merged;
use crate::cli::ui::terminal::warn;
use crate::cli::ui::watch::Watch;
use crate::node::{self, Diagnoser, Evidence, Run};

/// Amplify and forward bursts, without decoding their payload
///
/// On one frequency the relay takes turns with the source, which must leave room (`tx --relay-slot`).
/// With --tx-freq and a full-duplex radio it forwards each frame at once. It runs until Ctrl-C.
#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(flatten)]
    relay: RelayArgs,
    #[command(flatten)]
    listening: ListeningArgs,
    /// Receive and send on 1 or 2 antennas. With 2, both streams of a burst from two antennas pass
    #[arg(long, default_value = "1", value_name = "N", value_parser = clap::value_parser!(u8).range(1..=2))]
    antennas: u8,
    #[command(flatten)]
    radio: RadioArgs,
    #[command(flatten)]
    ofdm: OfdmArgs,
    #[command(flatten)]
    ui: UiArgs,
}

pub(crate) fn run(args: Args, console: &Console) -> Result<()> {
    let numerology = args.ofdm.numerology()?;
    let relay = args.relay.relay(numerology, args.radio.waveform.frame_back_off(console)?, None)?;
    let relay = relay.with_antennas(args.antennas.into());
    args.listening.check(console)?;
    let stop = stop_on_signal()?;
    let watch = Watch::default();
    let monitor = console.monitor();
    let radio = args.radio.both(args.antennas.into(), &watch, console, &stop)?;
    let takes_turns = radio.takes_turns()?;
    let diagnoser = Diagnoser { numerology, rate: radio.rx.info.rate, decodes: false };
    let listener = args.listening.listener(&radio.rx.info, numerology, None, &monitor, &stop)?;

    let recording = radio.rx.info.origin.clone();
    let status = args.ui.start(Subject::new("relay", diagnoser, &monitor, &watch.log), console)?;
    let tick = || {
        watch.check();
        status.show_counts(&monitor);
    };
    // A file gets the samples as they were amplified, to be compared with what came in.
    let relay = if radio.tx.info.is_live() { relay.marking() } else { relay };
    let mut forwarder = Forwarder::new(relay, takes_turns);
    forwarder.feeds_pipe = args.radio.config(&watch).files()[1].is_some_and(is_output_stream);
    let relayed = node::relay(
        radio,
        listener.logging_headers(),
        forwarder,
        &Run { stop: &stop, tick: &tick },
    )?;
    let shown = status.finish(console);

    let statistics = monitor.statistics();
    let health = watch.check();
    let diagnosis = diagnoser
        .diagnose(
            &Evidence::default(),
            &Evidence { recording, ..Evidence::gather(&monitor, health) },
        )
        .filter(|_| statistics.headers_valid == 0);
    diagnosis.iter().for_each(|found| warn(&found.message));
    if args.antennas == 1 && monitor.symptoms().mixed > 0 {
        warn(
            "bursts of two streams were forwarded from one antenna, which mixes them for good; give --antennas 2",
        );
    }
    if relayed.bursts_dropped > 0 {
        let cause = if takes_turns {
            "the source left no room; give it --relay-slot"
        } else {
            "the transmitter fell behind; give the source a --gap"
        };
        warn(format_args!("{} whole frames were dropped because {cause}", relayed.bursts_dropped));
    }
    console.say(format_args!(
        "Forwarded {} bursts of {} detected; {} were its own echo",
        relayed.bursts_forwarded, statistics.frames_detected, relayed.echoes_ignored
    ))?;
    let own = json!({
        "frames_detected": statistics.frames_detected,
        "samples": statistics.samples,
        "efficiency": statistics.efficiency.map(|efficiency| efficiency.bits()),
        "diagnosis": diagnosis,
    });
    console.json(&merged([json!(relayed), own, json!(health)]))?;
    stop.failure().and(shown)
}
