//! `mynah link`

use std::cell::RefCell;

use serde_json::json;

use super::link_simulation::SimulationArgs;
use crate::base::error::{Error, Result, within};
use crate::base::units::number;
use crate::cli::options::link::TimingConfig;
use crate::cli::options::radio::RadioArgs;
use crate::cli::options::traffic::{TrafficArgs, fresh_id, progress_line, summary};
use crate::cli::options::{DecodingArgs, LengthArgs, OfdmArgs, back_off, relay_guard};
use crate::cli::signals::stop_on_signal;
use crate::cli::ui::console::Console;
use crate::cli::ui::status::{Subject, UiArgs};
use crate::cli::ui::summary::{faults, merged};
use crate::cli::ui::terminal::{note, warn};
use crate::cli::ui::watch::Watch;
use crate::link::{MCS_TABLE, Station, StationConfig, Tun};
use crate::node::{Diagnoser, Evidence, missing_files};
use crate::phy::{DEFAULT_BACK_OFF_DB, Monitor, Scheme};

/// The most of a core that --idd may take.
const IDD_BUDGET: f64 = 0.25;
/// The silence, in seconds, after which the evidence for a diagnosis starts: the other end's last
/// frame has been measured by then.
const SILENCE_BEGINS: f64 = 0.05;

/// Run one end of a two-way link that resends what is lost and adapts its rate
///
/// It carries a file each way, standard input and output, or IP. On one frequency the ends take turns.
/// With --tx-freq and full-duplex radios both send at once. The air is neither encrypted nor
/// authenticated.
#[derive(clap::Args)]
pub(crate) struct Args {
    /// Send all data with this modem, in place of choosing one. A model file must be given at both ends
    #[arg(long)]
    modem: Option<String>,
    #[command(flatten)]
    length: LengthArgs,
    /// The code for that [default: wifi-1944-12]
    #[arg(long, requires = "modem")]
    code: Option<String>,
    /// Only list the schemes that it chooses among
    #[arg(long)]
    ladder: bool,
    /// How far the mean power lies below full scale
    #[arg(long, default_value_t = DEFAULT_BACK_OFF_DB, value_name = "DB", value_parser = number)]
    back_off: f64,
    /// The longest turn [default: 0.02, and longer beside slow radios and relays]
    #[arg(long, value_name = "S", value_parser = number)]
    slot: Option<f64>,
    /// How long this radio is deaf after a turn [default: 0 if it is full duplex; for a HackRF about 0.4]
    #[arg(long, value_name = "S", value_parser = number)]
    turnaround: Option<f64>,
    /// Go through `mynah relay`, and allow so long for its delay: 0.02 for a B210, 0.8 for a HackRF
    #[arg(long, value_name = "S", value_parser = number)]
    relay_guard: Option<f64>,
    #[command(flatten)]
    traffic: TrafficArgs,
    /// Carry IP packets from this TUN interface, until Ctrl-C. It waits for the other end without limit
    /// unless --timeout is given
    #[arg(long, value_name = "NAME", conflicts_with_all = ["input", "output"])]
    tun: Option<String>,
    #[command(flatten)]
    radio: RadioArgs,
    #[command(flatten)]
    simulation: SimulationArgs,
    #[command(flatten)]
    decoding: DecodingArgs,
    #[command(flatten)]
    ofdm: OfdmArgs,
    #[command(flatten)]
    ui: UiArgs,
}

impl Args {
    fn timing_config(&self) -> Result<TimingConfig> {
        let rate = self.radio.rate()?;
        let seconds = |name, value: Option<f64>, least| {
            value.map(|value| within(name, value, least, 2.0)).transpose()
        };
        Ok(TimingConfig {
            slot: seconds("slot", self.slot, 1e-4)?,
            turnaround: seconds("turnaround", self.turnaround, 0.0)?,
            relay_guard: self.relay_guard.map(|guard| relay_guard(guard, rate)).transpose()?,
        })
    }

    /// With the timing of a full-duplex radio on one frequency.
    fn setup(&self, console: &Console) -> Result<StationConfig> {
        let numerology = self.ofdm.numerology()?;
        let rate = self.radio.rate()?;
        let modem =
            self.modem.as_ref().map(|name| self.length.pick(console.modem(name)?)).transpose()?;
        if modem.is_none() && self.length.is_given() {
            return Err(Error::Usage(
                "--length picks a code of the model that --modem names; give that too".into(),
            ));
        }
        let code = console.code(self.code.as_deref().unwrap_or("wifi-1944-12"))?;
        Ok(StationConfig {
            reception: self.decoding.reception(
                numerology,
                modem.iter().cloned().collect(),
                vec![code.clone()],
            )?,
            fixed: modem.map(|modem| Scheme::new(modem, code, numerology)),
            timing: self.timing_config()?.timing(rate, true, false),
            rate,
            back_off_db: back_off(self.back_off)?,
        })
    }
}

fn list_ladder(console: &Console) -> Result<()> {
    console.say("modem          code          Es/N0 for a block error rate of 1e-2, dB")?;
    MCS_TABLE.iter().try_for_each(|(modem, code, snr_db)| {
        console.say(format_args!("{modem:14} {code:13} {snr_db:6.2}"))
    })?;
    let rungs = MCS_TABLE
        .map(|(modem, code, snr_db)| json!({ "modem": modem, "code": code, "snr_db": snr_db }));
    console.json(&json!({ "ladder": rungs }))
}

pub(crate) fn run(args: Args, console: &Console) -> Result<()> {
    if args.ladder {
        return list_ladder(console);
    }
    let mut setup = args.setup(console)?;
    let stop = stop_on_signal()?;
    if args.simulation.simulate {
        return args.simulation.run(&args.traffic, &setup, &args.ui, console, &stop);
    }
    args.radio.check_sink()?;
    let session = match &args.tun {
        Some(name) => args.traffic.session_for(
            fresh_id(),
            Box::new(Tun::open(name)?),
            args.traffic.timeout()?,
        )?,
        None => args.traffic.session(console, &stop)?,
    };
    let watch = Watch::default();
    let monitor = Monitor::default();
    setup.reception.iterative_budget = Some(IDD_BUDGET);
    let mut station = Station::new(session, &setup, fresh_id(), &monitor)?;
    let (radio, timing) = args.timing_config()?.open(
        &args.radio,
        (setup.reception.numerology, &monitor),
        &watch,
        console,
        &stop,
    )?;
    station.retime(timing);

    let diagnoser =
        Diagnoser { numerology: setup.reception.numerology, rate: radio.rate, decodes: true };
    let mut subject = Subject::new("link", diagnoser, &monitor, &watch.log);
    subject.pauses = true;
    let status = args.ui.start(subject, console)?;
    let before_silence = RefCell::new(None);
    let was_up = std::cell::Cell::new(false);
    let outcome = radio.run(&mut station, &stop, &|station, now| {
        let health = watch.check();
        if station.session.silence(now) < SILENCE_BEGINS {
            before_silence.take();
        } else {
            before_silence.borrow_mut().get_or_insert_with(|| {
                monitor.forget_loudest();
                Evidence::gather(&monitor, health)
            });
        }
        let up = station.session.arq.is_connected()
            && station.session.silence(now) < 3.0 + 8.0 * timing.turnaround;
        if was_up.replace(up) != up {
            note(if up { "The link is up" } else { "The link is down" });
        }
        status.show(|| match station.scheme() {
            (scheme, Some(snr_db)) => {
                format!("{}; {scheme} at {snr_db:.1} dB", progress_line(&station.session))
            }
            _ => progress_line(&station.session),
        });
    });
    let shown = status.finish(console);
    let stopped_while_down = stop.unless_interrupted().is_err() && !was_up.get();
    let diagnosis = before_silence
        .take()
        .filter(|_| station.session.timed_out || stopped_while_down)
        .and_then(|then| diagnoser.diagnose(&then, &Evidence::gather(&monitor, watch.check())));
    let outcome = outcome.map_err(|error| match &diagnosis {
        Some(found) => Error::Run(format!("{error}\n{}", found.message)),
        None => error,
    });
    let outcome = station.session.conclude(outcome, &stop);
    missing_files(&monitor.statistics()).into_iter().for_each(warn);
    let carried = summary(&station.session, console)?;
    let health = watch.check();
    let (scheme, snr_db) = station.scheme();
    faults(&health, console)?;
    console.json(&merged([
        carried,
        json!(station.counts),
        json!({ "scheme": scheme, "snr_db": snr_db, "diagnosis": diagnosis }),
        json!(health),
    ]))?;
    match outcome {
        Err(_) if args.tun.is_some() && stop.unless_interrupted().is_err() => shown,
        outcome => outcome.and(shown),
    }
}
