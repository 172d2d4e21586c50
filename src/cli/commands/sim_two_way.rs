//! `mynah sim --two-way`

use std::path::PathBuf;

use clap::ValueEnum;
use serde_json::json;

use crate::base::error::{Error, Result};
use crate::base::stop::Stop;
use crate::cli::options::output::{OutputArgs, check_plot, write_plot};
use crate::cli::ui::console::Console;
use crate::cli::ui::terminal::{Progress, warn};
use crate::report::{self, Plot, Series, Style};
use crate::sim::two_way::{Strategy, TwoWay};

/// Blocks in a point, which give it to about 0.002 bit/s/Hz on AWGN and 0.02 under fading.
const USUAL_BLOCKS: u64 = 4000;

#[derive(clap::Args)]
#[command(next_help_heading = "Two-way relay")]
pub(crate) struct TwoWayArgs {
    /// Measure the sum rate of a two-way relay. --modem is a two-way model, or the terminals' modem
    /// for a baseline
    #[arg(long, requires = "snr", conflicts_with_all = ["target_bler", "target_ber", "merge", "relay", "code", "idd", "demapper"])]
    pub two_way: bool,
    /// The baseline [default: af]
    #[arg(long, requires = "two_way", ignore_case = true)]
    forwarding: Option<Baseline>,
    /// Draw what the relay sends at each SNR, without noise and with equal channels
    #[arg(long, value_name = "FILE.svg", requires = "two_way")]
    relay_plot: Option<PathBuf>,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Baseline {
    /// Amplify and forward, with self-interference cancellation
    Af,
    /// Denoise and forward the XOR of the two labels
    Xor,
}

/// What `sim`'s other flags say.
pub(crate) struct Setup<'a> {
    pub modem: &'a str,
    pub fading: bool,
    pub snrs_db: &'a [f64],
    pub blocks: Option<u64>,
    pub seed: u64,
    pub output: &'a OutputArgs,
}

impl TwoWayArgs {
    fn strategy(&self, setup: &Setup, console: &Console) -> Result<(Strategy, &'static str)> {
        let Some(model) = console.two_way(setup.modem)? else {
            let points = console.modem(setup.modem)?.single("--two-way")?.constellation().clone();
            return match self.forwarding {
                Some(Baseline::Xor) if points.bits() > 4 => {
                    Err(Error::setting("modem", setup.modem, "the XOR relay takes up to 4 bits"))
                }
                Some(Baseline::Xor) => Ok((Strategy::Xor(points), "xor")),
                _ => Ok((Strategy::Amplify(points), "af")),
            };
        };
        if self.forwarding.is_some() {
            return Err(Error::Usage(
                "--forwarding is for baselines; give it a modem such as qpsk".into(),
            ));
        }
        if model.members.iter().all(|member| member.fading != setup.fading) {
            warn(format_args!("{} was trained for another channel", setup.modem));
        }
        Ok((Strategy::Learned(model), "learned"))
    }

    pub fn run(&self, setup: &Setup, console: &Console, stop: &Stop) -> Result<()> {
        self.relay_plot.iter().try_for_each(|path| check_plot("relay-plot", path, console))?;
        let (strategy, forwarding) = self.strategy(setup, console)?;
        let relay = TwoWay { strategy, fading: setup.fading, seed: setup.seed };
        let blocks = setup.blocks.unwrap_or(USUAL_BLOCKS);
        console.say("  SNR dB  sum rate, bit/s/Hz  standard error")?;
        let mut rows = Vec::new();
        for &snr_db in setup.snrs_db.iter().take_while(|_| !stop.requested()) {
            let progress = Progress::new();
            let (rate, error) = relay.sum_rate(snr_db, blocks, |done| {
                progress.show(|| format!("{snr_db:.2} dB: block {done} of {blocks}"));
                !stop.requested()
            });
            drop(progress);
            console.say(format_args!("{snr_db:8.2} {rate:19.3} {error:15.3}"))?;
            rows.push([snr_db, rate, error]);
        }

        let channel = if setup.fading { "rayleigh" } else { "awgn" };
        let curve = Series::new(
            forwarding,
            rows.iter().map(|row| (row[0], row[1])).collect(),
            Style::Dotted,
        );
        let plot = Plot {
            title: format!("Two-way relay with {} on {channel}", setup.modem),
            x_label: "SNR, dB",
            y_label: "sum rate, bit/s/Hz",
            logarithmic: false,
            series: vec![curve],
        };
        let cells = rows.iter().map(|row| row.map(|x| json!(x)).to_vec());
        setup.output.write(
            &report::csv(&["snr_db", "sum_rate", "standard_error"], cells),
            &plot,
            console,
        )?;
        let sent = |row: &[f64; 3]| {
            Series::scatter(&format!("{} dB", row[0]), &relay.relay_constellation(row[0]))
        };
        let plane = || {
            Plot::plane(
                format!("The relay's symbols with {}", setup.modem),
                rows.iter().map(sent).collect(),
            )
        };
        console.plot(plane);
        self.relay_plot.iter().try_for_each(|path| write_plot(path, &plane()))?;
        let points: Vec<_> = rows
            .iter()
            .map(|row| json!({ "snr_db": row[0], "sum_rate": row[1], "standard_error": row[2] }))
            .collect();
        console.json(&json!({ "modem": setup.modem, "channel": channel, "forwarding": forwarding, "points": points }))?;
        stop.outcome()
    }
}
