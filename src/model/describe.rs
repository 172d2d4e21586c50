//! What is known of a model: its stored record, and measurements of it.

use serde::Serialize;
use serde_json::{Map, Value};

use super::container::Metadata;
use super::two_way::{self, TwoWayModel};
use super::{AmplifierFile, Demapping, Learned, Modem, Networks, catalog};
use crate::base::error::Result;
use crate::base::math::to_db;
use crate::modem::information::shannon_snr_db;
use crate::modem::packing::Packing;

/// One line of the list of built-in models.
#[derive(Serialize)]
pub(crate) struct Summary {
    pub name: String,
    pub bits: usize,
    /// The symbols in a codeword, for each code size.
    pub lengths: Vec<usize>,
    /// In hexadecimal.
    pub fingerprint: String,
    pub learned: bool,
    /// That of a probabilistically shaped model, in bits a symbol.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub efficiency: Option<f64>,
    /// What it was made for, in words.
    #[serde(skip)]
    pub purpose: String,
}

/// The built-in modems, then the two-way models, and last the probabilistically shaped ones.
pub(crate) fn built_in_models() -> Result<Vec<Summary>> {
    let summary = |modem: Modem| Summary {
        name: modem.name().into(),
        bits: modem.bits(),
        lengths: modem.sizes().iter().map(Modem::length).collect(),
        fingerprint: format!("{:08x}", modem.id()),
        learned: modem.learned().is_some(),
        efficiency: modem.shaping().map(|(efficiency, _)| efficiency.bits()),
        purpose: purpose(&modem),
    };
    let mut models: Vec<_> = Modem::names().filter_map(Modem::built_in).map(summary).collect();
    for name in two_way::shipped_names() {
        models.extend(TwoWayModel::open(name)?.map(|model| Summary {
            name: name.into(),
            bits: model.bits(),
            lengths: vec![1],
            fingerprint: format!("{:08x}", model.fingerprint()),
            learned: true,
            efficiency: None,
            purpose: "a two-way relay".into(),
        }));
    }
    models.extend(catalog::shaped_names().filter_map(Modem::built_in).map(summary));
    Ok(models)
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

/// A model's record and measurements, by their JSON keys.
pub(crate) struct Facts(pub Map<String, Value>);

impl Facts {
    pub fn of_two_way(name: &str, model: &TwoWayModel) -> Self {
        Self::new(name, model.bits(), model.fingerprint(), model.metadata())
    }

    pub fn of_predistorter(file: &AmplifierFile) -> Self {
        let mut facts = Self(Map::new());
        facts.add("back_off_db", file.waveform.back_off_db());
        facts.add_metadata(file.metadata());
        facts
    }

    /// Measures the minimum distances of a block modem, and the BMI limits of any other.
    pub fn of_modem(modem: &Modem) -> Result<Self> {
        let metadata = modem.learned().map(Learned::metadata).unwrap_or_default();
        let mut facts = Self::new(modem.name(), modem.bits(), modem.id(), metadata);
        if modem.is_block() {
            facts.add_distances(modem)
        } else {
            facts.add_limits(modem)?
        }
        Ok(facts)
    }

    fn new(name: &str, bits: usize, fingerprint: u32, metadata: Metadata) -> Self {
        let mut facts = Self(Map::new());
        facts.add("name", name);
        facts.add("bits", bits);
        facts.add("fingerprint", format!("{fingerprint:08x}"));
        facts.add_metadata(metadata);
        facts
    }

    fn add_metadata(&mut self, metadata: Metadata) {
        for (key, value) in metadata {
            self.add(key, value.parse::<serde_json::Number>().map_or(value.into(), Value::Number));
        }
    }

    fn add(&mut self, key: &str, value: impl Into<Value>) {
        self.0.insert(key.to_owned(), value.into());
    }

    fn add_distances(&mut self, modem: &Modem) {
        let sizes = modem.sizes();
        self.add("lengths", sizes.iter().map(Modem::length).collect::<Vec<_>>());
        self.add("blind", modem.constellation().is_blind());
        let distance = |modem: &Modem| rounded(Packing::of(modem.constellation()).minimum_distance);
        self.add("minimum_distances", sizes.iter().map(distance).collect::<Vec<_>>());
        if let Some(Learned::Blocks(model)) = modem.learned() {
            for (name, count) in model.parameters() {
                self.add(&format!("{name}_parameters"), count);
            }
        }
    }

    fn add_limits(&mut self, modem: &Modem) -> Result<()> {
        let rate = modem.model().map_or(0.5, |model| model.origin.code_rate);
        let limit = |demapping| -> Result<Option<f64>> {
            Ok(modem.clone().with_demapping(demapping)?.bmi_limit_db(rate).map(rounded))
        };
        if let Some(ask) = modem.constellation().ask() {
            // A float's shortest text has fewer digits than the same value has as a double.
            let short = |values: &[f32]| {
                values.iter().filter_map(|x| x.to_string().parse().ok()).collect::<Vec<f64>>()
            };
            self.add("amplitudes", short(ask.amplitudes()));
            self.add("probabilities", short(ask.probabilities()));
            self.add("entropy", rounded(modem.constellation().entropy()));
        }
        if let Some(model) = modem.model() {
            self.add("snr_dependent", model.shaper.is_some());
            self.add("demapper_layers", model.demapper.widths());
            self.add("bmi", rounded(modem.awgn_bmi(model.origin.snr_db)));
            self.add("bmi_limit_compiled_ebn0_db", limit(Demapping::Compiled)?);
        }
        self.add("code_rate", rate);
        self.add("bmi_limit_ebn0_db", limit(Demapping::Exact)?);
        let efficiency = rate * modem.bits() as f64;
        self.add("shannon_limit_ebn0_db", rounded(shannon_snr_db(efficiency) - to_db(efficiency)));
        Ok(())
    }
}

/// To three decimals.
fn rounded(value: f64) -> f64 {
    (value * 1000.0).round() / 1000.0
}
