//! `mynah link --simulate`

use serde_json::json;

use crate::base::error::{Error, Result, within};
use crate::base::input::Input;
use crate::base::math::from_db;
use crate::base::rng::Rng;
use crate::base::stop::Stop;
use crate::base::units::{Sweep, count, number, sweep};
use crate::channel::{Channel, Impairments};
use crate::cli::options::SNR_LIMIT_DB;
use crate::cli::options::traffic::{TrafficArgs, summary};
use crate::cli::ui::console::Console;
use crate::cli::ui::status::{Subject, UiArgs};
use crate::cli::ui::summary::merged;
use crate::link::{Pattern, Station, StationConfig, Traffic, Transfer};
use crate::node::{Diagnoser, SimulatedEnd, SimulatedPair};
use crate::phy::{Monitor, Synchronizer};
use crate::radio::device::HealthLog;

#[derive(clap::Args)]
#[command(next_help_heading = "Simulation")]
pub(crate) struct SimulationArgs {
    /// Run both ends here, on a simulated channel. Without --input, known bytes go one way for as
    /// long as --snr lasts
    #[arg(long, conflicts_with_all = ["radio", "rx_radio", "tx_radio", "tun", "relay_guard"])]
    pub simulate: bool,
    /// The Es/N0 of each stretch of time, in order. With --input the last one holds to the end
    #[arg(long, default_value = "-3:1:25,24:-1:-3", value_name = "SWEEP", value_parser = sweep, requires = "simulate")]
    snr: Sweep,
    /// How long each stretch lasts
    #[arg(long, default_value = "0.5", value_name = "S", value_parser = number, requires = "simulate")]
    dwell: f64,
    /// awgn, block-rayleigh, multipath, b210, hackrf, or a TOML file
    #[arg(long, default_value = "awgn", requires = "simulate")]
    channel: String,
    /// The same seed gives the same run
    #[arg(long, default_value = "1", value_name = "N", value_parser = count::<u64>, requires = "simulate")]
    seed: u64,
}

impl SimulationArgs {
    fn traffic(
        files: &TrafficArgs,
        console: &Console,
        stop: &Stop,
    ) -> Result<[Box<dyn Traffic>; 2]> {
        let Some(input) = &files.input else {
            return match files.output {
                Some(_) => Err(Error::Usage("--simulate with --output needs --input".into())),
                None => Ok([Box::new(Pattern::new(true)), Box::new(Pattern::new(false))]),
            };
        };
        console.will_read(input)?;
        files.output.iter().try_for_each(|path| console.will_write(path))?;
        let receiving = Transfer::new(None, files.output.as_deref())?.discarding();
        Ok([Box::new(Transfer::new(Some(Input::open(input, stop)?), None)?), Box::new(receiving)])
    }

    /// The noise is that of the highest SNR, and the ends turn their power down for the others.
    fn pair(
        &self,
        files: &TrafficArgs,
        setup: &StationConfig,
        (top_db, receiver): (f64, &Monitor),
        console: &Console,
        stop: &Stop,
    ) -> Result<SimulatedPair> {
        let numerology = setup.reception.numerology;
        let impairments = Impairments::open(&self.channel)?;
        let noise = from_db(-setup.back_off_db - top_db) * numerology.processing_gain();
        let mut rng = Rng::stream(self.seed, 0);
        let timeout = files.input.is_some().then_some(files.timeout_or_usual()?);
        let [first, second] = Self::traffic(files, console, stop)?;
        let [a, b] =
            [(first, Monitor::default()), (second, receiver.clone())].map(|(traffic, monitor)| {
                let id = rng.next_u64() as u32;
                let station =
                    Station::new(files.session_for(id, traffic, timeout)?, setup, id, &monitor)?;
                let channel = Channel::new(impairments.clone(), setup.rate, noise, rng.next_u64())?;
                Ok::<_, Error>(SimulatedEnd::new(
                    station,
                    channel,
                    Synchronizer::new(numerology, &monitor),
                ))
            });
        Ok(SimulatedPair { ends: [a?, b?], rate: setup.rate, now: 0.0 })
    }

    pub fn run(
        &self,
        files: &TrafficArgs,
        setup: &StationConfig,
        ui: &UiArgs,
        console: &Console,
        stop: &Stop,
    ) -> Result<()> {
        let snrs_db = &self.snr.0;
        let dwell = within("dwell", self.dwell, 0.001, 1e6)?;
        snrs_db
            .iter()
            .try_for_each(|&db| within("snr", db, -SNR_LIMIT_DB, SNR_LIMIT_DB).map(drop))?;
        let top_db = snrs_db.iter().copied().fold(f64::MIN, f64::max);
        let monitor = Monitor::default();
        let diagnoser =
            Diagnoser { numerology: setup.reception.numerology, rate: setup.rate, decodes: true };
        let mut pair = self.pair(files, setup, (top_db, &monitor), console, stop)?;
        let mut points = Vec::new();
        let status = ui.start(
            Subject::new("link --simulate", diagnoser, &monitor, &HealthLog::default()),
            console,
        )?;
        console.say("Es/N0 dB  goodput, Mbit/s  frames lost  scheme at the end")?;
        let mut run = || {
            for (i, &snr_db) in snrs_db.iter().enumerate() {
                let state = |pair: &SimulatedPair| {
                    (
                        pair.ends[1].station.session.traffic.bytes()[1],
                        pair.ends[0].station.counts.frames_lost,
                    )
                };
                let began = pair.now;
                let before = state(&pair);
                let holds = files.input.is_some() && i + 1 == snrs_db.len();
                let mut running = true;
                while running && (holds || pair.now < began + dwell - 1e-9) {
                    stop.outcome()?;
                    running = pair.step(from_db((snr_db - top_db) / 2.0) as f32)?;
                    status.show(|| format!("{snr_db} dB: {:.2} s", pair.now));
                }

                let after = state(&pair);
                let (scheme, _) = pair.ends[0].station.scheme();
                let goodput = 8.0 * (after.0 - before.0) as f64 / (pair.now - began);
                let lost = after.1 - before.1;
                console
                    .say(format_args!("{snr_db:8.2} {:16.3} {lost:12}  {scheme}", goodput / 1e6))?;
                points.push(json!({ "snr_db": snr_db, "goodput_bps": goodput, "frames_lost": lost, "scheme": scheme }));
                if !running {
                    break;
                }
            }
            Ok(())
        };
        let outcome = run().and(status.finish(console));
        let [sender, receiver] = pair.ends.each_mut().map(|end| &mut end.station);
        let outcome = receiver.session.conclude(outcome, stop);
        let carried = summary(&receiver.session, console)?;
        let complete =
            if files.input.is_some() { receiver.session.arq.finished } else { outcome.is_ok() };
        console.json(&merged([
            carried,
            json!(sender.counts),
            json!({ "complete": complete, "points": points }),
        ]))?;
        outcome
    }
}
