//! `mynah link --simulate`

use serde_json::json;

use crate::base::error::{Result, within};
use crate::base::stop::Stop;
use crate::base::units::{Sweep, count, number, sweep};
use crate::channel::Impairments;
use crate::cli::options::SNR_LIMIT_DB;
use crate::cli::options::traffic::{say_learnt, summary};
use crate::cli::ui::console::Console;
use crate::cli::ui::status::{Subject, UiArgs};
use crate::cli::ui::summary::merged;
use crate::node::{Diagnoser, LinkConfig, LinkSimulation, LinkSimulationConfig};
use crate::radio::device::HealthLog;

#[derive(clap::Args)]
#[command(next_help_heading = "Simulation")]
pub(crate) struct SimulationArgs {
    /// Run both ends here, on a simulated channel. Without --input, known bytes go one way for as
    /// long as --snr lasts
    #[arg(long, conflicts_with_all = ["radio", "rx_radio", "tx_radio", "tun", "relay_guard"])]
    pub simulate: bool,
    /// The Es/N0 of each interval, in order. With --input the last one holds to the end
    #[arg(long, default_value = "-3:1:25,24:-1:-3", value_name = "SWEEP", value_parser = sweep, requires = "simulate")]
    snr: Sweep,
    /// How long each interval lasts
    #[arg(long, default_value = "0.5", value_name = "S", value_parser = number, requires = "simulate")]
    dwell: f64,
    /// awgn, block-rayleigh, multipath, b210, hackrf, office, walking, crowded, gan, cmos, room1, room2, or a TOML file
    #[arg(long, default_value = "awgn", requires = "simulate")]
    channel: String,
    /// The same seed gives the same run
    #[arg(long, default_value = "1", value_name = "N", value_parser = count::<u64>, requires = "simulate")]
    seed: u64,
}

impl SimulationArgs {
    pub fn run(&self, link: LinkConfig, ui: &UiArgs, console: &Console, stop: &Stop) -> Result<()> {
        let diagnoser = Diagnoser {
            numerology: link.reception.numerology,
            rate: link.radio.rate_or(None)?,
            decodes: true,
        };
        let checked = |&db| within("snr", db, -SNR_LIMIT_DB, SNR_LIMIT_DB);
        let config = LinkSimulationConfig {
            link,
            dwell: within("dwell", self.dwell, 0.001, 1e6)?,
            snrs_db: self.snr.0.iter().map(checked).collect::<Result<_>>()?,
            impairments: Impairments::open(&self.channel)?,
            seed: self.seed,
        };
        let monitor = console.monitor();
        let simulation = LinkSimulation::new(config, &monitor, stop)?;
        let subject = Subject::new("link --simulate", diagnoser, &monitor, &HealthLog::default());
        let status = ui.start(subject, console)?;
        console.say("Es/N0 dB  goodput, Mbit/s  Shannon  frames lost  scheme at the end")?;
        let mut points = Vec::new();
        let (outcome, traffic, counts, learnt) = simulation.run(
            |snr_db, seconds| status.show(|| format!("{snr_db} dB: {seconds:.2} s")),
            |point| {
                points.push(json!(point));
                let megabits = point.goodput_bps / 1e6;
                console.say(format_args!(
                    "{:8.2} {megabits:16.3} {:8.3} {:12}  {}",
                    point.snr_db,
                    point.shannon_bps / 1e6,
                    point.frames_lost,
                    point.scheme
                ))
            },
        );
        let shown = status.finish(console);
        summary(&traffic, console)?;
        say_learnt(learnt, console)?;
        console.json(&merged([
            json!(traffic),
            json!(counts),
            json!(learnt),
            json!({ "points": points }),
        ]))?;
        outcome.and(shown)
    }
}
