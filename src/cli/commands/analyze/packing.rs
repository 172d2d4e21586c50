//! `mynah analyze packing`

use serde_json::json;

use crate::base::error::Result;
use crate::base::units::{Sweep, check_snrs, count, sweep};
use crate::cli::options::output::OutputArgs;
use crate::cli::options::{DemapperName, LengthArgs, RouteArgs};
use crate::cli::ui::console::Console;
use crate::cli::ui::summary::merged;
use crate::cli::ui::terminal::Progress;
use crate::modem::embedding::tsne;
use crate::modem::packing::Packing;
use crate::report::{self, Plot, Series, Style};
use crate::sim::estimated_information;

/// Measure the distances between a modem's codewords, and the information that they carry
///
/// The plot lays the codewords out by t-SNE, coloured by their first two bits.
#[derive(clap::Args)]
pub(crate) struct Args {
    /// A built-in modem or a model file
    #[arg(long, default_value = "relay-7-8")]
    modem: String,
    #[command(flatten)]
    length: LengthArgs,
    /// Es/N0 in dB at which to estimate the mutual information
    #[arg(long, default_value = "0:5:20", value_name = "SWEEP", value_parser = sweep)]
    snr: Sweep,
    /// The demapper whose LLRs give that estimate
    #[arg(long, default_value = "compiled", ignore_case = true)]
    demapper: DemapperName,
    #[command(flatten)]
    route: RouteArgs,
    /// The same seed gives the same result
    #[arg(long, default_value = "1", value_name = "N", value_parser = count::<u64>)]
    seed: u64,
    #[command(flatten)]
    output: OutputArgs,
}

pub(crate) fn run(args: Args, console: &Console) -> Result<()> {
    let modem =
        args.length.pick(console.modem(&args.modem)?)?.with_demapping(args.demapper.into())?;
    let modem = modem.unshaped("this analysis")?;
    let route = args.route.route()?;
    let words = modem.constellation();
    check_snrs("snr", &args.snr.0)?;
    args.output.check(console)?;

    let packing = json!(Packing::of(words));
    console.say(format_args!(
        "{}: {} bits on {} symbols",
        modem.name(),
        modem.bits(),
        modem.length()
    ))?;
    for (key, value) in packing.as_object().into_iter().flatten() {
        let value = value.as_f64().map_or("infinite".into(), |value| format!("{value:.3}"));
        console.say(format_args!("{:18} {value}", key.replace('_', " ")))?;
    }

    let progress = Progress::new();
    console.say("\nEs/N0 dB  estimated mutual information, bits a block and slot")?;
    let mut points = Vec::new();
    let mut curve = Vec::new();
    for &snr_db in &args.snr.0 {
        progress.show(|| format!("{snr_db:.2} dB"));
        let information = estimated_information(&modem, route, snr_db, args.seed);
        console.say(format_args!("{snr_db:8.2}  {information:.3}"))?;
        curve.push((snr_db, information));
        points.push(json!({ "snr_db": snr_db, "mutual_information": information }));
    }

    console.plot(|| {
        Plot::lines(
            "Estimated mutual information",
            ["Es/N0, dB", "bits a block and slot"],
            vec![Series::new(modem.name(), curve, Style::Dotted)],
        )
    });
    if args.output.is_wanted() || console.has_page() {
        let places = tsne(words, args.seed);
        let bits = modem.bits().min(2);
        let group = |(i, places): (usize, &[num_complex::Complex64])| {
            Series::new(
                &format!("{i:0bits$b}…"),
                places.iter().map(|z| (z.re, z.im)).collect(),
                Style::Points,
            )
        };
        let series = places.chunks(places.len() >> bits).enumerate().map(group).collect();
        let plot = Plot {
            x_label: String::new(),
            y_label: String::new(),
            ..Plot::plane(format!("t-SNE of {}", modem.name()), series)
        };
        let rows = places
            .iter()
            .enumerate()
            .map(|(label, z)| vec![json!(label), json!(z.re), json!(z.im)]);
        args.output.write(&report::csv(&["label", "x", "y"], rows), &plot, console)?;
    }
    let own = json!({ "modem": modem.name(), "bits": modem.bits(), "length": modem.length() });
    console.json(&merged([own, packing, json!({ "points": points })]))
}
