//! `mynah link`

use serde_json::json;

use super::link_simulation::SimulationArgs;
use crate::base::error::{Error, Result};
use crate::base::units::number;
use crate::cli::options::antennas::{AntennaArgs, StreamArgs};
use crate::cli::options::radio::{RadioArgs, announce_both};
use crate::cli::options::traffic::{TrafficArgs, progress_line, say_learnt, summary};
use crate::cli::options::{
    DecodingArgs, LengthArgs, OfdmArgs, TurnArgs, VersionArgs, efficiency, open_scheme,
};
use crate::cli::signals::stop_on_signal;
use crate::cli::ui::console::Console;
use crate::cli::ui::status::{Subject, UiArgs};
use crate::cli::ui::summary::{call_signs, faults, merged};
use crate::cli::ui::terminal::{note, warn};
use crate::cli::ui::watch::Watch;
use crate::link::MCS_TABLE;
use crate::model::Modem;
use crate::node::{Link, LinkConfig, missing_files};
use crate::ofdm::Numerology;
use crate::phy::{DEFAULT_BACK_OFF_DB, Efficiency, Reception};
use crate::radio::RadioConfig;

const FALLBACK: &str = "the other end cannot read the frames that were asked for, so the rate adapts in an earlier version; upgrade Mynah there";

/// Run one end of a two-way link that resends what is lost and adapts its rate
///
/// It carries a file each way, standard input and output, or IP. On one frequency the ends take turns.
/// With --tx-freq and full-duplex radios both send at once. It finds a relay by itself. Only with
/// --secret-file is the air authenticated and encrypted.
#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("fixed").multiple(true))]
pub(crate) struct Args {
    /// Send all data in frames of B bits a symbol, in place of choosing a rate: of version 2, unless
    /// --frame-version is 3. With a peer that cannot read them, the rate adapts as usual
    #[arg(long, value_name = "B", value_parser = efficiency, conflicts_with = "length", group = "fixed")]
    efficiency: Option<f64>,
    /// The newest version of the frame to use. With 3, the OFDM flags fix the symbols, which it otherwise fits
    /// to the air [default: the newest that the other end reads]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u8).range(1..=3))]
    frame_version: Option<u8>,
    /// A model file that it may choose where that does better, given at both ends. A built-in modem, or a
    /// file with --code or --efficiency, is used for all data
    #[arg(long, group = "fixed")]
    modem: Option<String>,
    #[command(flatten)]
    length: LengthArgs,
    /// The code for either [default: wifi-1944-12, or that of the efficiency]
    #[arg(long, requires = "fixed")]
    code: Option<String>,
    /// Learn on the traffic: a lower power where the amplifier compresses, and with --learn at the other
    /// end too, better models
    #[arg(long)]
    learn: bool,
    /// With --learn, also learn the amplifier, and drive it as hard as this least adjacent channel leakage
    /// ratio allows; 0 sets no limit. --oversample is then 4 by default
    #[arg(long, value_name = "DB", value_parser = number, requires = "learn")]
    aclr: Option<f64>,
    /// Only list the schemes that it chooses among
    #[arg(long)]
    ladder: bool,
    /// The longest turn [default: 0.02, up to 0.08 for files on steady air, and longer beside slow radios
    /// and relays]
    #[arg(long, value_name = "S", value_parser = number)]
    slot: Option<f64>,
    /// How long this radio is deaf after a turn [default: 0 on most full-duplex radios, 0.035 on a Pluto, about 0.4 on a HackRF]
    #[arg(long, value_name = "S", value_parser = number)]
    turnaround: Option<f64>,
    #[command(flatten)]
    antennas: AntennaArgs,
    #[command(flatten)]
    streams: StreamArgs,
    #[command(flatten)]
    traffic: TrafficArgs,
    /// Carry IP packets from this TUN interface, until Ctrl-C. It waits for the other end without limit
    /// unless --timeout is given
    #[arg(long, value_name = "NAME", conflicts_with_all = ["input", "output"])]
    tun: Option<String>,
    #[command(flatten)]
    radio: RadioArgs,
    #[command(flatten)]
    turns: TurnArgs,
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
    fn config(&self, watch: &Watch, console: &Console) -> Result<LinkConfig> {
        let streams = self.streams.count();
        let version =
            VersionArgs { frame_version: self.frame_version.or((streams == 2).then_some(3)) };
        let numerology =
            if version.is_lean() { Numerology::default() } else { self.ofdm.numerology()? };
        let has_symbols = version.is_lean() && self.ofdm.are_given();
        let rate = self.radio.rate()?;
        let modem =
            self.modem.as_ref().map(|name| self.length.pick(console.modem(name)?)).transpose()?;
        if modem.is_none() && self.length.is_given() {
            return Err(Error::Usage(
                "--length picks a code of the model that --modem names; give that too".into(),
            ));
        }
        let is_offered = self.efficiency.is_none()
            && self.code.is_none()
            && self.modem.as_deref().is_some_and(|name| !Modem::is_built_in(name));
        let (modem, offered) = if is_offered { (None, modem) } else { (modem, None) };
        let is_fixed = self.efficiency.is_some() || modem.is_some();
        let open =
            || open_scheme((self.efficiency, &version), modem, self.code.as_deref(), &self.ofdm);
        let scheme = is_fixed.then(|| open()?.with_streams(streams)).transpose()?;
        let uses_pipes = self.tun.is_none() && !self.simulation.simulate;
        let mut traffic = self.traffic.config(uses_pipes, console)?;
        traffic.tun = self.tun.clone();
        let back_off_db = self.radio.waveform.frame_back_off(console)?;
        let mut config = LinkConfig {
            radio: RadioConfig {
                antennas: self.antennas.given()?.or(Some(streams)),
                streams: Some(streams),
                ..self.radio.config(watch)
            },
            traffic,
            reception: scheme.iter().fold(self.decoding.reception(numerology)?, Reception::knowing),
            scheme,
            newest_frame_version: self.frame_version.unwrap_or(3),
            lean_numerology: has_symbols.then(|| self.ofdm.lean()).transpose()?,
            models: Vec::from_iter(offered),
            learns: self.learn,
            aclr_db: self.aclr,
            back_off_db: if self.aclr.is_some() { DEFAULT_BACK_OFF_DB } else { back_off_db },
            slot: self.slot,
            turnaround: self.turnaround,
            relay_guard: None,
        };
        self.turns.apply(&mut config, rate)?;
        Ok(config)
    }
}

fn list_schemes(console: &Console) -> Result<()> {
    console.say("efficiency     Es/N0 for a frame error rate of 1e-2, dB")?;
    let row =
        |bits: Efficiency| console.say(format_args!("{bits:<14} {:6.2}", bits.threshold_db()));
    Efficiency::all_lean().try_for_each(row)?;
    console.say("\nWith release 0.2 at the other end, the steps of 0.25 up to 6, and then:")?;
    Efficiency::all().filter(|step| !step.suits_version(3)).try_for_each(row)?;
    console.say("\nWith release 0.1 at the other end:")?;
    console.say("modem          code          Es/N0 for a block error rate of 1e-2, dB")?;
    MCS_TABLE.iter().try_for_each(|(modem, code, snr_db)| {
        console.say(format_args!("{modem:14} {code:13} {snr_db:6.2}"))
    })?;
    let table = MCS_TABLE
        .map(|(modem, code, snr_db)| json!({ "modem": modem, "code": code, "snr_db": snr_db }));
    let entry =
        |step: Efficiency| json!({ "efficiency": step.bits(), "snr_db": step.threshold_db() });
    console.json(&json!({
        "ladder": table,
        "efficiencies": Vec::from_iter(Efficiency::all().map(entry)),
        "version_3_efficiencies": Vec::from_iter(Efficiency::all_lean().map(entry)),
    }))
}

pub(crate) fn run(args: Args, console: &Console) -> Result<()> {
    if args.ladder {
        return list_schemes(console);
    }
    let watch = Watch::default();
    let config = args.config(&watch, console)?;
    if args.tun.is_some() && config.traffic.secret.is_none() {
        warn(
            "anyone in range can read this link, and send packets into this host; give both ends a --secret-file",
        );
    }
    let stop = stop_on_signal()?;
    if args.simulation.simulate {
        return args.simulation.run(config, &args.ui, console, &stop);
    }
    let link = Link::reporting_to(&console.monitor(), &config, &stop)?;
    announce_both(&link.radio);
    let monitor = link.monitor().clone();
    let mut subject = Subject::new("link", link.diagnoser, &monitor, &watch.log);
    subject.pauses = true;
    let status = args.ui.start(subject, console)?;
    let mut was_up = false;
    let mut has_warned = false;
    let (outcome, report) = link.run(|progress| {
        watch.check();
        if std::mem::replace(&mut was_up, progress.is_up) != progress.is_up {
            note(if progress.is_up { "The link is up" } else { "The link is down" });
        }
        if progress.falls_back && !std::mem::replace(&mut has_warned, true) {
            warn(FALLBACK);
        }
        status.show(|| progress_line(progress));
    });
    let shown = status.finish(console);
    if report.falls_back && !has_warned {
        warn(FALLBACK);
    }
    missing_files(&monitor.statistics()).into_iter().for_each(warn);
    summary(&report.traffic, console)?;
    call_signs(&monitor.statistics(), console)?;
    say_learnt(report.learnt, console)?;
    let health = watch.check();
    faults(&health, console)?;
    console.json(&merged([
        json!(report.traffic),
        json!(report.counts),
        json!(report.learnt),
        json!({ "scheme": report.scheme, "snr_db": report.snr_db, "diagnosis": report.diagnosis }),
        json!(health),
    ]))?;
    match outcome {
        Err(_) if args.tun.is_some() && stop.unless_interrupted().is_err() => shown,
        outcome => outcome.and(shown),
    }
}
