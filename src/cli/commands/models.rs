//! `mynah models`

use std::path::{Path, PathBuf};

use serde_json::json;

use crate::base::error::{Result, within};
use crate::base::files::AtomicFile;
use crate::base::math::as_floats;
use crate::base::units::number;
use crate::cli::options::output::{check_plot, write_plot};
use crate::cli::options::{LengthArgs, SNR_LIMIT_DB};
use crate::cli::ui::console::Console;
use crate::cli::ui::terminal::printable;
use crate::model::describe::{self, Facts, Summary};
use crate::model::{AmplifierFile, Modem};
use crate::model::{listed, table};
use crate::modem::Constellation;
use crate::report::Plot;

/// List, describe and export modems
#[derive(clap::Subcommand)]
pub(crate) enum Args {
    /// List the built-in modems
    List,
    /// Describe a modem, and measure its BMI limit on AWGN or its minimum distance
    Show {
        /// A built-in modem or a model file
        name: String,
    },
    /// Print the point or codeword of each label as CSV, or save or draw them
    Export {
        /// A built-in modem or a model file
        name: String,
        /// The Es/N0, for a model whose points depend on it
        #[arg(long, value_name = "DB", value_parser = number)]
        snr: Option<f64>,
        #[command(flatten)]
        length: LengthArgs,
        /// Write them to a .csv or .npy file, which --modem also reads
        #[arg(long, value_name = "FILE")]
        out: Option<PathBuf>,
        /// Also draw them, as SVG
        #[arg(long, value_name = "FILE.svg")]
        plot: Option<PathBuf>,
    },
}

pub(crate) fn run(args: Args, console: &Console) -> Result<()> {
    match args {
        Args::List => list(console),
        Args::Show { name } => show(&name, console),
        Args::Export { name, snr, length, out, plot } => {
            let snr = snr.map(|snr| within("snr", snr, -SNR_LIMIT_DB, SNR_LIMIT_DB)).transpose()?;
            let (name, words) = match console.two_way(&name)? {
                Some(model) => {
                    (name, model.members[model.choose(false, snr.unwrap_or(10.0))].points.clone())
                }
                None => {
                    let modem = length.pick(console.modem(&name)?)?;
                    let modem = snr.map_or(modem.clone(), |snr| modem.at_snr(snr));
                    (modem.name().to_owned(), modem.constellation().clone())
                }
            };
            if let Some(path) = plot {
                check_plot("plot", &path, console)?;
                write_plot(&path, &Plot::constellation(&name, &words))?;
            }
            export(&name, &words, out.as_deref(), console)
        }
    }
}

fn list(console: &Console) -> Result<()> {
    console.say("name             bits  symbols       fingerprint  made for")?;
    let models = describe::built_in_models()?;
    let (shaped, others): (Vec<_>, Vec<_>) =
        models.iter().partition(|model| model.efficiency.is_some());
    for Summary { name, bits, lengths, fingerprint, purpose, .. } in others {
        let symbols = listed(lengths);
        console
            .say(format_args!("{name:16} {bits:4}  {symbols:12}  {fingerprint:11}  {purpose}"))?;
    }
    if let [first, second, .., last] = shaped[..] {
        console.say(format_args!(
            "\n{}, {}, … {}: probabilistically shaped, one for each --efficiency above 1",
            first.name, second.name, last.name
        ))?;
    }
    console.json(&json!({ "models": models }))
}

fn show(name: &str, console: &Console) -> Result<()> {
    let is_file = !Modem::is_built_in(name) && Path::new(name).is_file();
    let facts = match is_file.then(|| AmplifierFile::load(name.as_ref())) {
        Some(Ok(file)) => Facts::of_predistorter(&file),
        _ => match console.two_way(name)? {
            Some(model) => Facts::of_two_way(name, &model),
            None => Facts::of_modem(&console.modem(name)?)?,
        },
    };
    for (key, value) in &facts.0 {
        let text = value.as_str().map_or_else(|| value.to_string(), printable);
        console.say(format_args!("{key:27} {text}"))?;
    }
    console.json(&facts.0)
}

fn export(name: &str, words: &Constellation, out: Option<&Path>, console: &Console) -> Result<()> {
    if let Some(path) = out {
        let bytes = table::to_bytes(words, path)?;
        console.will_write(path)?;
        AtomicFile::create(path)?.finish(&bytes)?;
    } else {
        console.say(table::to_csv(words).trim_end())?;
    }
    let codewords: Vec<_> = words.codewords().map(as_floats).collect();
    let mut result = json!({ "name": name, "bits": words.bits(), "length": words.length(), "codewords": codewords });
    if words.ask().is_some() {
        result["probabilities"] = json!(words.probabilities());
    }
    console.json(&result)
}
