//! `mynah relay`

use serde_json::json;

use crate::base::error::{Result, within};
use crate::base::files::is_output_stream;
use crate::base::units::{count, number};
use crate::blocks::Forwarder;
use crate::cli::options::radio::RadioArgs;
use crate::cli::options::{ListeningArgs, OfdmArgs, RelayArgs};
use crate::cli::signals::stop_on_signal;
use crate::cli::ui::console::Console;
use crate::cli::ui::status::{Subject, UiArgs};
use crate::cli::ui::summary::merged;
use crate::cli::ui::terminal::warn;
use crate::cli::ui::watch::Watch;
use crate::link::{DEFAULT_PAYLOAD, OVERHEAD};
use crate::node::{self, Diagnoser, Evidence, RelayRoom, Run};
use crate::phy::{Forwarding, MOST_RELAYS, Reception};

/// Forward bursts, amplified or decoded
///
/// On one frequency the relay takes turns with the source, which must leave room (`tx --relay-slot`).
/// With --tx-freq and a full-duplex radio it forwards each frame at once. It runs until Ctrl-C.
#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(flatten)]
    relay: RelayArgs,
    /// Its place among up to 3 relays on one frequency, in a row or side by side. The source needs --relays
    #[arg(long, value_name = "N", value_parser = count::<usize>)]
    position: Option<usize>,
    /// With --position, the source's own: the silence between two relays' slots [default: 0.02]
    #[arg(long, value_name = "S", value_parser = number)]
    relay_guard: Option<f64>,
    /// To decode, a model file that the source may use (repeatable)
    #[arg(long, value_name = "FILE")]
    modem: Vec<String>,
    /// To decode, a code's file that the source may use (repeatable)
    #[arg(long, value_name = "FILE")]
    code: Vec<String>,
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
    let (monitor, decodes) = (console.monitor(), args.relay.forwarding() != Forwarding::Amplify);
    let mut reception = Reception { numerology, ..Reception::default() };
    if decodes {
        reception = console.extend(reception, &args.modem, &args.code)?;
        reception.prepare(DEFAULT_PAYLOAD + OVERHEAD);
    }
    let back_off_db = args.radio.waveform.frame_back_off(console)?;
    let relay = args.relay.relay((&reception, &monitor), back_off_db, None)?;
    args.position.map(|own| within("position", own, 1, MOST_RELAYS)).transpose()?;
    let relay = relay.with_antennas(args.antennas.into());
    args.listening.check(console)?;
    let stop = stop_on_signal()?;
    let watch = Watch::default();
    let radio = args.radio.both(args.antennas.into(), &watch, console, &stop)?;
    let takes_turns = radio.takes_turns()?;
    let diagnoser = Diagnoser { numerology, rate: radio.rx.info.rate, decodes };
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
    if let Some(position) = args.position {
        let room = RelayRoom { guard: args.relay_guard, ..RelayRoom::default() };
        forwarder = forwarder.at_position(position, room.turns(diagnoser.rate)?.guard as u64)?;
    }
    forwarder.feeds_pipe = args.radio.config(&watch).files()[1].is_some_and(is_output_stream);
    let relayed = node::relay(
        radio,
        if decodes { listener } else { listener.logging_headers() },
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
        .filter(|_| {
            statistics.headers_valid == 0 || relayed.frames_failed > relayed.frames_decoded
        });
    diagnosis.iter().for_each(|found| warn(&found.message));
    if args.antennas == 1 && monitor.symptoms().mixed > 0 {
        warn("bursts of two streams came, which one antenna cannot pass on; give --antennas 2");
    }
    if relayed.bursts_dropped > 0 {
        let cause = if takes_turns {
            "the source left no room; give it --relay-slot"
        } else {
            "the transmitter fell behind; give the source a --gap"
        };
        warn(format_args!("{} whole frames were dropped because {cause}", relayed.bursts_dropped));
    }
    if relayed.frames_barred > 0 {
        let count = relayed.frames_barred;
        warn(format_args!(
            "{count} frames were kept back by --duty-cycle or --max-burst; give the source those limits too, or lower ones, and a shorter --relay-slot"
        ));
    }
    if decodes {
        console.say(format_args!(
            "Decoded {} frames; {} failed, and were left out",
            relayed.frames_decoded, relayed.frames_failed
        ))?;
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
