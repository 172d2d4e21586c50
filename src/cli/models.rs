//! `mynah models`

use serde_json::{Map, Value, json};

use super::console::{Console, printable};
use super::options::SNR_LIMIT_DB;
use crate::base::error::{Result, within};
use crate::base::units::number;
use crate::model::{Demapping, Modem};
use crate::modem::information::{awgn_bmi, bmi_limit_db, shannon_snr_db};

/// List, describe and export modems
#[derive(clap::Subcommand)]
pub(super) enum Args {
    /// List the built-in modems
    List,
    /// Describe a modem, and measure its BMI limit on AWGN
    Show {
        /// A built-in modem or a model file
        name: String,
    },
    /// Print the point of each label
    Export {
        /// A built-in modem or a model file
        name: String,
        /// The Es/N0, for a model whose points depend on it
        #[arg(long, value_name = "DB", value_parser = number)]
        snr: Option<f64>,
    },
}

pub(super) fn run(args: Args, console: &Console) -> Result<()> {
    match args {
        Args::List => list(console),
        Args::Show { name } => show(&Modem::open(&name)?, console),
        Args::Export { name, snr: None } => export(&Modem::open(&name)?, console),
        Args::Export { name, snr: Some(snr) } => export(
            &Modem::open(&name)?.at_snr(within("snr", snr, -SNR_LIMIT_DB, SNR_LIMIT_DB)?),
            console,
        ),
    }
}

fn list(console: &Console) -> Result<()> {
    console.say("name       bits  fingerprint  shaped for")?;
    let mut models = Vec::new();
    for modem in Modem::names().filter_map(Modem::built_in) {
        let (name, bits, fingerprint) = (modem.name(), modem.bits(), format!("{:08x}", modem.id()));
        let origin = modem.model().map(|model| &model.origin);
        let purpose = origin.map_or("(textbook)".into(), |o| {
            format!("code rate {}, Es/N0 {} dB", o.code_rate, o.snr_db)
        });
        console.say(format_args!("{name:10} {bits:4}  {fingerprint:11}  {purpose}"))?;
        models.push(json!({ "name": name, "bits": bits, "fingerprint": fingerprint, "learned": origin.is_some() }));
    }
    console.json(&json!({ "models": models }))
}

fn show(modem: &Modem, console: &Console) -> Result<()> {
    let mut facts = Map::new();
    let mut add = |key: &str, value: Value| facts.insert(key.to_owned(), value);
    add("name", modem.name().into());
    add("bits", modem.bits().into());
    add("fingerprint", format!("{:08x}", modem.id()).into());
    let rate = modem.model().map_or(0.5, |model| model.origin.code_rate);
    let rounded = |db: f64| (db * 1000.0).round() / 1000.0;
    let limit = |demapping| -> Result<Value> {
        let modem = modem.clone().with_demapping(demapping)?;
        let bmi_at = |snr_db, symbols| {
            let modem = modem.at_snr(snr_db);
            awgn_bmi(modem.constellation(), modem.demapper(), snr_db, symbols)
        };
        Ok(bmi_limit_db(rate, modem.bits(), bmi_at).map(rounded).into())
    };
    if let Some(model) = modem.model() {
        for (key, value) in model.metadata() {
            add(key, value.parse::<serde_json::Number>().map_or(value.into(), Value::Number));
        }
        add("snr_dependent", model.shaper.is_some().into());
        add("demapper_layers", model.demapper.widths().into());
        add(
            "bmi",
            rounded(awgn_bmi(
                modem.constellation(),
                modem.demapper(),
                model.origin.snr_db,
                1 << 20,
            ))
            .into(),
        );
        add("bmi_limit_compiled_ebn0_db", limit(Demapping::Compiled)?);
    }
    add("code_rate", rate.into());
    add("bmi_limit_ebn0_db", limit(Demapping::Exact)?);
    let efficiency = rate * modem.bits() as f64;
    add(
        "shannon_limit_ebn0_db",
        rounded(shannon_snr_db(efficiency) - 10.0 * efficiency.log10()).into(),
    );
    for (key, value) in &facts {
        console.say(format_args!(
            "{key:27} {}",
            value.as_str().map_or_else(|| value.to_string(), printable)
        ))?;
    }
    console.json(&facts)
}

fn export(modem: &Modem, console: &Console) -> Result<()> {
    let points = modem.constellation().points();
    console.say("label,re,im")?;
    for (label, point) in points.iter().enumerate() {
        console.say(format_args!("{label},{},{}", point.re, point.im))?;
    }
    let codewords: Vec<_> = points.iter().map(|point| [point.re, point.im]).collect();
    console.json(&json!({ "name": modem.name(), "bits": modem.bits(), "codewords": codewords }))
}
