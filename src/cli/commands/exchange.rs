//! `mynah exchange`

use clap::ValueEnum;
use serde_json::json;

use crate::base::error::{Error, Result};
use crate::base::stop::Stop;
use crate::base::units::{count, number};
use crate::cli::options::OfdmArgs;
use crate::cli::options::radio::{RadioArgs, announce_both};
use crate::cli::options::traffic::{TrafficArgs, progress_line, summary};
use crate::cli::signals::stop_on_signal;
use crate::cli::ui::console::Console;
use crate::cli::ui::summary::{faults, merged};
use crate::cli::ui::terminal::{Progress, warn};
use crate::cli::ui::watch::Watch;
use crate::model::two_way::Knowledge;
use crate::node::{CycleConfig, ExchangeNodeConfig, ExchangeRelay, ExchangeTerminal, Run};
use crate::phy::exchange::RelayMode;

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
    /// The code of each terminal's frames. A terminal needs it only if it is a file or nr-K-N
    #[arg(long, default_value = "wifi-1944-12")]
    code: String,
    #[command(flatten)]
    relay: RelayArgs,
    #[command(flatten)]
    traffic: TrafficArgs,
    #[command(flatten)]
    radio: RadioArgs,
    #[command(flatten)]
    ofdm: OfdmArgs,
}

#[derive(clap::Args)]
#[command(next_help_heading = "At the relay")]
struct RelayArgs {
    /// Bytes in each terminal's frame
    #[arg(long, default_value = "4000", value_name = "BYTES", value_parser = count::<usize>)]
    payload: usize,
    /// Slots for an exchange: 2, or 4 for plain relaying by turns
    #[arg(long, default_value = "2", value_name = "N", value_parser = count::<usize>)]
    slots: usize,
    /// How early each node hands a burst to its radio. Raise it if bursts are late
    #[arg(long, default_value = "0.02", value_name = "S", value_parser = number)]
    lead: f64,
    /// End after S seconds without a terminal, once one has come [default: run until Ctrl-C]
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
    fn mode(&self, console: &Console) -> Result<RelayMode> {
        match console.two_way(&self.modem)? {
            None => Ok(RelayMode::Amplify(
                console.modem(&self.modem)?.single("an exchange")?.unshaped("an exchange")?,
            )),
            Some(model)
                if model.knowledge == Knowledge::Channel
                    && model.members.iter().any(|member| member.fading) =>
            {
                Ok(RelayMode::Learned(model.into()))
            }
            Some(_) => {
                let remedy = "two radios' carriers meet at any phase; train it with --channel rayleigh and --knowledge channel";
                Err(Error::setting("modem", &self.modem, remedy))
            }
        }
    }

    fn config(&self, watch: &Watch, console: &Console) -> Result<ExchangeNodeConfig> {
        Ok(ExchangeNodeConfig {
            radio: self.radio.config(watch),
            mode: self.mode(console)?,
            code: console.code(&self.code)?,
            numerology: self.ofdm.numerology()?,
            back_off_db: self.radio.waveform.frame_back_off(console)?,
        })
    }
}

fn relay(args: &Args, console: &Console, stop: &Stop) -> Result<()> {
    let watch = Watch::default();
    let config = args.config(&watch, console)?;
    if args.traffic.input.is_some() || args.traffic.output.is_some() {
        return Err(Error::Usage(
            "the relay has no file; give --input and --output to the terminals".into(),
        ));
    }
    if let RelayMode::Amplify(modem) = &config.mode {
        modem.rate_warning(config.code.rate()).into_iter().for_each(warn);
    }
    let RelayArgs { payload, slots, lead, idle } = args.relay;
    let relay = ExchangeRelay::open(config, &CycleConfig { payload, slots, lead, idle }, stop)?;
    announce_both(&relay.radio);
    let cycle_seconds = relay.cycle_seconds;
    let monitor = console.monitor();
    let progress = Progress::new();
    let tick = || {
        watch.check();
        progress.show(|| format!("{} frames detected", monitor.statistics().frames_detected));
    };
    let counts = relay.run(&monitor, &Run { stop, tick: &tick })?;
    drop(progress);
    let health = watch.check();
    console.say(format_args!(
        "Forwarded {} exchanges and {} single frames in {} cycles; {} were out of step",
        counts.exchanges, counts.single_frames, counts.beacons, counts.misaligned
    ))?;
    faults(&health, console)?;
    console.json(&merged([
        json!(counts),
        json!({ "cycle_seconds": cycle_seconds }),
        json!(health),
    ]))?;
    // Ctrl-C is how a relay usually ends, so it is no error.
    stop.failure()
}

fn terminal(args: &Args, console: &Console, stop: &Stop) -> Result<()> {
    let watch = Watch::default();
    let config = args.config(&watch, console)?;
    let traffic = args.traffic.config(true, console)?;
    let monitor = console.monitor();
    let terminal = ExchangeTerminal::open(config, args.role as usize, &traffic, &monitor, stop)?;
    announce_both(&terminal.radio);
    let progress = Progress::new();
    let (outcome, carried, counts) = terminal.run(|state| {
        watch.check();
        progress.show(|| progress_line(state));
    })?;
    drop(progress);
    summary(&carried, console)?;
    let health = watch.check();
    faults(&health, console)?;
    let snr_db = monitor.statistics().quality().map(|quality| quality.snr_db);
    console.json(&merged([
        json!(carried),
        json!(counts),
        json!({ "snr_db": snr_db }),
        json!(health),
    ]))?;
    outcome
}

pub(crate) fn run(args: Args, console: &Console) -> Result<()> {
    let stop = stop_on_signal()?;
    match args.role {
        Role::Relay => relay(&args, console, &stop),
        Role::A | Role::B => terminal(&args, console, &stop),
    }
}
