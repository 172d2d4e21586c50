//! `mynah sim --two-way`

use std::path::PathBuf;

use clap::ValueEnum;
use serde_json::json;

use crate::base::error::{Error, Result};
use crate::base::stop::Stop;
use crate::cli::options::output::{OutputArgs, check_plot, write_plot};
use crate::cli::ui::console::Console;
use crate::cli::ui::terminal::{Progress, warn};
use crate::phy::Forwarding;
use crate::report::{self, Plot, Series, Style};
use crate::sim::SimConfig;
use crate::sim::two_way::{Strategy, SumRate, TwoWay};

#[derive(clap::Args)]
#[command(next_help_heading = "Two-way relay")]
pub(crate) struct TwoWayArgs {
    /// Measure the sum rate of a two-way relay. --modem is a two-way model, or the terminals' modem
    /// for a baseline
    #[arg(long, requires = "snr", conflicts_with_all = ["target_bler", "target_ber", "merge", "relay", "efficiency", "streams", "code", "idd", "demapper"])]
    pub two_way: bool,
    /// What the relay does. With --two-way it is for a --modem that is no two-way model [default: amplify]
    #[arg(long, value_name = "MODE", ignore_case = true)]
    forwarding: Option<ForwardingName>,
    /// Draw what the relay sends at each SNR, without noise and with equal channels
    #[arg(long, value_name = "FILE.svg", requires = "two_way")]
    relay_plot: Option<PathBuf>,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum ForwardingName {
    /// Amplify and forward. With --two-way each terminal cancels its own signal
    #[value(alias = "af")]
    Amplify,
    /// With --relay: send the blocks that it decodes afresh, and no others
    Decode,
    /// With --relay: decode what it can, and amplify the rest
    Auto,
    /// With --relay: stay silent, which leaves the direct path alone
    None,
    /// With --two-way: denoise and forward the XOR of the two labels
    Xor,
}

/// The flags of `sim` that `--two-way` shares.
pub(crate) struct SharedArgs<'a> {
    pub modem: &'a str,
    pub snrs_db: &'a [f64],
    pub config: SimConfig,
    pub output: &'a OutputArgs,
}

impl TwoWayArgs {
    /// What a one-way `relay` does, if there is one. `None` is silence.
    pub fn one_way(&self, relay: bool) -> Result<Option<Forwarding>> {
        Ok(match self.forwarding {
            None => Some(Forwarding::Amplify),
            Some(ForwardingName::Amplify | ForwardingName::Xor) if self.two_way => {
                Some(Forwarding::Amplify)
            }
            Some(ForwardingName::Xor) => {
                return Err(Error::setting("forwarding", "xor", "add --two-way"));
            }
            Some(_) if !relay => {
                return Err(Error::Usage(
                    "that --forwarding is a one-way relay's; add --relay".into(),
                ));
            }
            Some(ForwardingName::Amplify) => Some(Forwarding::Amplify),
            Some(ForwardingName::Decode) => Some(Forwarding::Decode),
            Some(ForwardingName::Auto) => Some(Forwarding::Auto),
            Some(ForwardingName::None) => None,
        })
    }

    fn strategy(&self, name: &str, console: &Console) -> Result<Strategy> {
        match (console.two_way(name)?, self.forwarding) {
            (Some(model), None) => Ok(Strategy::Learned(model)),
            (Some(_), Some(_)) => Err(Error::Usage(
                "--forwarding is for baselines; give it a modem such as qpsk".into(),
            )),
            (None, baseline) => {
                let modem = console.modem(name)?.single("--two-way")?.unshaped("--two-way")?;
                let points = modem.constellation().clone();
                match baseline {
                    Some(ForwardingName::Xor) => Strategy::xor(name, points),
                    _ => Ok(Strategy::Amplify(points)),
                }
            }
        }
    }

    pub fn run(&self, shared: &SharedArgs, console: &Console, stop: &Stop) -> Result<()> {
        let SharedArgs { modem, snrs_db, config, output } = shared;
        self.relay_plot.iter().try_for_each(|path| check_plot("relay-plot", path, console))?;
        let relay = TwoWay::new(self.strategy(modem, console)?, config)?;
        if relay.was_trained_for_another_channel() {
            warn(format_args!("{modem} was trained for another channel"));
        }
        console.say("  SNR dB  sum rate, bit/s/Hz  standard error")?;
        let mut points = Vec::new();
        for &snr_db in snrs_db.iter().take_while(|_| !stop.requested()) {
            let progress = Progress::new();
            let point = relay.sum_rate(snr_db, |done| {
                progress.show(|| format!("{snr_db:.2} dB: block {done} of {}", relay.blocks));
                !stop.requested()
            });
            drop(progress);
            let SumRate { sum_rate, standard_error, .. } = point;
            console.say(format_args!("{snr_db:8.2} {sum_rate:19.3} {standard_error:15.3}"))?;
            points.push(point);
        }

        let channel = if relay.fading { "rayleigh" } else { "awgn" };
        let forwarding = relay.strategy.name();
        let curve = points.iter().map(|point| (point.snr_db, point.sum_rate)).collect();
        let plot = Plot::lines(
            &format!("Two-way relay with {modem} on {channel}"),
            ["SNR, dB", "sum rate, bit/s/Hz"],
            vec![Series::new(forwarding, curve, Style::Dotted)],
        );
        let csv = report::csv_of(&["snr_db", "sum_rate", "standard_error"], &points);
        output.write(&csv, &plot, console)?;
        let sent = |&SumRate { snr_db, .. }: &SumRate| {
            Series::scatter(&format!("{snr_db} dB"), &relay.relay_constellation(snr_db))
        };
        let plane = || {
            Plot::plane(
                format!("The relay's symbols with {modem}"),
                points.iter().map(sent).collect(),
            )
        };
        console.plot(plane);
        self.relay_plot.iter().try_for_each(|path| write_plot(path, &plane()))?;
        console.json(&json!({ "modem": modem, "channel": channel, "forwarding": forwarding, "points": points }))?;
        stop.outcome()
    }
}
