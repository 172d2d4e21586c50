//! `mynah exchange`

use clap::ValueEnum;
use serde_json::json;

use crate::base::error::{Error, Result, within};
use crate::base::stop::{DeferredStop, Stop};
use crate::base::units::{count, number};
use crate::cli::options::link::station_tag;
use crate::cli::options::radio::RadioArgs;
use crate::cli::options::traffic::{TrafficArgs, progress_line, summary};
use crate::cli::options::{OfdmArgs, back_off};
use crate::cli::signals::stop_on_signal;
use crate::cli::ui::console::Console;
use crate::cli::ui::summary::{faults, merged};
use crate::cli::ui::terminal::{Progress, warn};
use crate::cli::ui::watch::Watch;
use crate::link::LEAST_FRAME;
use crate::model::two_way::Knowledge;
use crate::node::{Listener, Run, TerminalCounts, TimedRadio, Timeouts};
use crate::phy::exchange::{Hub, Method, Terminal};
use crate::phy::{DEFAULT_BACK_OFF_DB, MAX_PAYLOAD, Monitor, Reception};

/// Silence between two slots, in seconds. It covers the zeros that a radio puts round each burst.
const GUARD: f64 = 150e-6;

/// Swap two files through a two-way relay, in two slots an exchange
///
/// Both terminals send at once, the relay broadcasts a function of what it hears, and each terminal
/// takes its own part out. All three radios need timed transmission, as a B210 has. The scheme is set
/// at the relay, whose beacon tells the terminals.
#[derive(clap::Args)]
pub(crate) struct Args {
    /// relay, or terminal a or b
    #[arg(long, ignore_case = true)]
    role: Role,
    /// A two-way model for the learned relay, or a modem such as qpsk for amplify-and-forward. A
    /// terminal needs it only if it is a file
    #[arg(long, default_value = "two-way2")]
    modem: String,
    /// The code of each terminal's frames. A terminal needs it only if it is a file
    #[arg(long, default_value = "wifi-1944-12")]
    code: String,
    /// How far the mean power sent lies below full scale
    #[arg(long, default_value_t = DEFAULT_BACK_OFF_DB, value_name = "DB", value_parser = number)]
    back_off: f64,
    #[command(flatten)]
    hub: HubArgs,
    #[command(flatten)]
    traffic: TrafficArgs,
    #[command(flatten)]
    radio: RadioArgs,
    #[command(flatten)]
    ofdm: OfdmArgs,
}

#[derive(clap::Args)]
#[command(next_help_heading = "At the relay")]
struct HubArgs {
    /// Bytes in each terminal's frame
    #[arg(long, default_value = "4000", value_name = "BYTES", value_parser = count::<usize>)]
    payload: usize,
    /// Slots for an exchange: 2, or 4 for plain relaying by turns
    #[arg(long, default_value = "2", value_name = "N", value_parser = count::<usize>)]
    slots: usize,
    /// How early each node hands a burst to its radio. Raise it if bursts are late
    #[arg(long, default_value = "0.02", value_name = "S", value_parser = number)]
    lead: f64,
    /// End after so long without a terminal, once one has come [default: run until Ctrl-C]
    #[arg(long, value_name = "S", value_parser = number)]
    idle: Option<f64>,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Role {
    A,
    B,
    Relay,
}

impl Args {
    fn method(&self, console: &Console) -> Result<Method> {
        match console.two_way(&self.modem)? {
            None => Ok(Method::Amplify(console.modem(&self.modem)?.single("an exchange")?)),
            Some(model)
                if model.knowledge == Knowledge::Channel
                    && model.members.iter().any(|member| member.fading) =>
            {
                Ok(Method::Learned(model.into()))
            }
            Some(_) => {
                let remedy = "two radios' carriers meet at any phase; train it with --channel rayleigh and --knowledge channel";
                Err(Error::setting("modem", &self.modem, remedy))
            }
        }
    }

    fn radio(&self, monitor: &Monitor, watch: &Watch, stop: &Stop) -> Result<TimedRadio> {
        let (source, sink) = self.radio.timed(watch, stop)?;
        let listener = Listener::new(
            source.stream,
            None,
            self.ofdm.numerology()?,
            Timeouts::default(),
            monitor,
            stop,
        );
        Ok(TimedRadio { listener, sink: sink.stream, rate: source.rate })
    }
}

fn relay(args: &Args, method: Method, console: &Console, stop: &Stop) -> Result<()> {
    let HubArgs { payload, slots, lead, idle } = args.hub;
    if args.traffic.input.is_some() || args.traffic.output.is_some() {
        return Err(Error::Usage(
            "the relay has no file; give --input and --output to the terminals".into(),
        ));
    }
    match (slots, &method) {
        (2, _) | (4, Method::Amplify(_)) => {}
        (4, _) => {
            return Err(Error::Usage(
                "--slots 4 is plain relaying; give it a modem such as qpsk".into(),
            ));
        }
        _ => return Err(Error::setting("slots", slots, "give 2 or 4")),
    }
    let payload = within("payload", payload, 3 * LEAST_FRAME, MAX_PAYLOAD)?;
    let lead = within("lead", lead, 0.004, 0.1)?;
    let idle = idle.map(|seconds| within("idle", seconds, 0.0, 1e8)).transpose()?;
    let rate = args.radio.rate()?;
    let code = console.code(&args.code)?;
    if let Method::Amplify(modem) = &method {
        modem.rate_warning(code.rate()).into_iter().for_each(warn);
    }
    let spacing = [GUARD, lead].map(|seconds| (seconds * rate).ceil() as usize);
    let mut hub = Hub::new(
        (method, code, payload),
        slots == 4,
        spacing,
        args.ofdm.numerology()?,
        back_off(args.back_off)?,
    )?;

    let watch = Watch::default();
    let monitor = Monitor::default();
    let progress = Progress::new();
    let tick = || {
        watch.check();
        progress.show(|| format!("{} frames detected", monitor.statistics().frames_detected));
    };
    let outcome =
        args.radio(&monitor, &watch, stop)?.relay(&mut hub, lead, idle, &Run { stop, tick: &tick });
    drop(progress);
    let counts = hub.counts;
    let health = watch.check();
    console.say(format_args!(
        "Forwarded {} exchanges and {} single frames in {} cycles; {} were out of step",
        counts.exchanges, counts.single_frames, counts.beacons, counts.misaligned
    ))?;
    faults(&health, console)?;
    console.json(&merged([
        json!(counts),
        json!({ "cycle_seconds": hub.period() / rate }),
        json!(health),
    ]))?;
    // Ctrl-C is how a relay usually ends, and it cuts the last bursts short.
    outcome.or_else(|error| stop.unless_interrupted().map_or(Ok(()), |()| Err(error)))
}

pub(crate) fn run(args: Args, console: &Console) -> Result<()> {
    let method = args.method(console)?;
    let stop = stop_on_signal()?;
    if args.role == Role::Relay {
        return relay(&args, method, console, &stop);
    }
    let codes = vec![console.code(&args.code)?];
    let reception =
        Reception { numerology: args.ofdm.numerology()?, codes, ..Reception::default() };
    let watch = Watch::default();
    let monitor = Monitor::default();
    let progress = Progress::new();
    let mut terminal = Terminal::new(
        args.role as usize,
        vec![method],
        &reception,
        back_off(args.back_off)?,
        &monitor,
    );
    let mut session = args.traffic.session(console, &stop)?;
    let mut counts = TerminalCounts::default();
    let radio_stop = DeferredStop::new(&stop);
    let radio = args.radio(&monitor, &watch, &radio_stop.stop)?;
    session.arq.station_tag = station_tag(&args.radio)?;
    let outcome =
        radio.terminal(&mut terminal, &mut session, &mut counts, &stop, radio_stop, &|session| {
            watch.check();
            progress.show(|| progress_line(session));
        });
    drop(progress);
    let outcome = session.conclude(outcome, &stop);
    let carried = summary(&session, console)?;
    let health = watch.check();
    faults(&health, console)?;
    let snr_db = monitor.statistics().quality().map(|quality| quality.snr_db);
    console.json(&merged([carried, json!(counts), json!({ "snr_db": snr_db }), json!(health)]))?;
    outcome
}
