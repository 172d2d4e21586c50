//! `mynah models`

use std::path::{Path, PathBuf};

use serde_json::{Map, Value, json};

use crate::base::error::{Error, Result, within};
use crate::base::files::AtomicFile;
use crate::base::math::as_floats;
use crate::base::table::Table;
use crate::base::units::number;
use crate::cli::options::output::{check_plot, write_plot};
use crate::cli::options::{LengthArgs, SNR_LIMIT_DB};
use crate::cli::ui::console::Console;
use crate::cli::ui::terminal::printable;
use crate::model::two_way::{self, TwoWayModel};
use crate::model::{Demapping, Learned, Modem, Networks, listed};
use crate::modem::Constellation;
use crate::modem::information::{awgn_bmi, bmi_limit_db, shannon_snr_db};
use crate::modem::packing::Packing;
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

fn purpose(modem: &Modem) -> String {
    match modem.learned() {
        None => "(textbook)".into(),
        Some(Learned::Points(model)) => {
            format!("code rate {:.3}, Es/N0 {} dB", model.origin.code_rate, model.origin.snr_db)
        }
        Some(Learned::Blocks(model)) => match model.networks {
            Networks::Relay(_) if modem.constellation().is_blind() => {
                "a relay, with no channel knowledge".into()
            }
            Networks::Relay(_) => "a relay".into(),
            _ => "several rates; --length picks one".into(),
        },
    }
}

fn list(console: &Console) -> Result<()> {
    console.say("name             bits  symbols       fingerprint  made for")?;
    let mut models = Vec::new();
    let mut add = |name: &str,
                   bits: usize,
                   lengths: Vec<usize>,
                   id: u32,
                   purpose: String,
                   learned: bool| {
        let fingerprint = format!("{id:08x}");
        let symbols = listed(&lengths);
        models.push(json!({ "name": name, "bits": bits, "lengths": lengths, "fingerprint": fingerprint, "learned": learned }));
        console.say(format_args!("{name:16} {bits:4}  {symbols:12}  {fingerprint:11}  {purpose}"))
    };
    for modem in Modem::names().filter_map(Modem::built_in) {
        let lengths = modem.sizes().iter().map(Modem::length).collect();
        add(
            modem.name(),
            modem.bits(),
            lengths,
            modem.id(),
            purpose(&modem),
            modem.learned().is_some(),
        )?;
    }
    for name in two_way::shipped_names() {
        if let Some(model) = TwoWayModel::open(name)? {
            add(name, model.bits(), vec![1], model.fingerprint(), "a two-way relay".into(), true)?;
        }
    }
    console.json(&json!({ "models": models }))
}

#[derive(Default)]
struct Facts(Map<String, Value>);

impl Facts {
    fn add(&mut self, key: &str, value: impl Into<Value>) {
        self.0.insert(key.to_owned(), value.into());
    }

    fn add_metadata(&mut self, metadata: Vec<(&str, String)>) {
        for (key, value) in metadata {
            self.add(key, value.parse::<serde_json::Number>().map_or(value.into(), Value::Number));
        }
    }

    fn add_block(&mut self, modem: &Modem) {
        let sizes = modem.sizes();
        self.add("lengths", sizes.iter().map(Modem::length).collect::<Vec<_>>());
        self.add("blind", modem.constellation().is_blind());
        let distance = |modem: &Modem| rounded(Packing::of(modem.constellation()).minimum_distance);
        self.add("minimum_distances", sizes.iter().map(distance).collect::<Vec<_>>());
        if let Some(Learned::Blocks(model)) = modem.learned() {
            model
                .parameters()
                .into_iter()
                .for_each(|(name, count)| self.add(&format!("{name}_parameters"), count));
        }
    }

    fn add_limits(&mut self, modem: &Modem) -> Result<()> {
        let rate = modem.model().map_or(0.5, |model| model.origin.code_rate);
        let limit = |demapping| -> Result<Option<f64>> {
            let modem = modem.clone().with_demapping(demapping)?;
            let bmi_at = |snr_db, symbols| {
                let modem = modem.at_snr(snr_db);
                awgn_bmi(modem.constellation(), modem.demapper(), snr_db, symbols)
            };
            Ok(bmi_limit_db(rate, modem.bits(), bmi_at).map(rounded))
        };
        if let Some(model) = modem.model() {
            self.add("snr_dependent", model.shaper.is_some());
            self.add("demapper_layers", model.demapper.widths());
            self.add(
                "bmi",
                rounded(awgn_bmi(
                    modem.constellation(),
                    modem.demapper(),
                    model.origin.snr_db,
                    1 << 20,
                )),
            );
            self.add("bmi_limit_compiled_ebn0_db", limit(Demapping::Compiled)?);
        }
        self.add("code_rate", rate);
        self.add("bmi_limit_ebn0_db", limit(Demapping::Exact)?);
        let efficiency = rate * modem.bits() as f64;
        self.add(
            "shannon_limit_ebn0_db",
            rounded(shannon_snr_db(efficiency) - 10.0 * efficiency.log10()),
        );
        Ok(())
    }
}

fn rounded(value: f64) -> f64 {
    (value * 1000.0).round() / 1000.0
}

fn show(name: &str, console: &Console) -> Result<()> {
    let mut facts = Facts::default();
    facts.add("name", name);
    if let Some(model) = console.two_way(name)? {
        facts.add("bits", model.bits());
        facts.add("fingerprint", format!("{:08x}", model.fingerprint()));
        facts.add_metadata(model.metadata());
    } else {
        let modem = console.modem(name)?;
        facts.add("name", modem.name());
        facts.add("bits", modem.bits());
        facts.add("fingerprint", format!("{:08x}", modem.id()));
        facts.add_metadata(modem.learned().map(Learned::metadata).unwrap_or_default());
        if modem.is_block() { facts.add_block(&modem) } else { facts.add_limits(&modem)? }
    }
    for (key, value) in &facts.0 {
        console.say(format_args!(
            "{key:27} {}",
            value.as_str().map_or_else(|| value.to_string(), printable)
        ))?;
    }
    console.json(&facts.0)
}

fn export(name: &str, words: &Constellation, out: Option<&Path>, console: &Console) -> Result<()> {
    let table =
        Table { values: words.codewords().flatten().copied().collect(), columns: words.length() };
    if let Some(path) = out {
        let bytes = match path
            .extension()
            .and_then(|end| end.to_str())
            .map(str::to_lowercase)
            .as_deref()
        {
            Some("csv") => table.to_csv().into_bytes(),
            Some("npy") => table.to_npy(),
            _ => return Err(Error::setting("out", path.display(), "end the name in .csv or .npy")),
        };
        console.will_write(path)?;
        AtomicFile::create(path)?.finish(&bytes)?;
    } else {
        console.say(table.to_csv().trim_end())?;
    }
    let codewords: Vec<_> = words.codewords().map(as_floats).collect();
    console.json(&json!({ "name": name, "bits": words.bits(), "length": words.length(), "codewords": codewords }))
}
