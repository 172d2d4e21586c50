//! A mapper and demapper ready to run, whether learned or from a textbook.

use std::path::Path;
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use num_complex::Complex32;

use super::compile::{Demappers, Source};
use super::container::FormatError;
use super::fingerprint::fingerprint;
use super::{
    BlockModel, Demapping, Learned, Mlp, Model, Networks, Origin, catalog, listed, shipped, table,
};
use crate::base::error::{Error, Result, suggestion};
use crate::base::files::AtomicFile;
use crate::modem::information::{awgn_bmi, bmi_limit_db};
use crate::modem::{Constellation, Demap, block_codes, textbook};
use crate::shaping::Efficiency;

/// A constellation with its demapper. Clones share the compiled tables.
///
/// ```
/// let modem = mynah::model::Modem::open("learned4")?;
/// let symbols = modem.constellation().map(&[1, 0, 0, 1]);
/// let llrs = modem.demap(&symbols, &[0.01]);
/// assert!(llrs[0] < 0.0 && llrs[1] > 0.0);
/// # Ok::<(), mynah::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Modem {
    name: Arc<str>,
    id: u32,
    constellation: Arc<Constellation>,
    source: Source,
    demapping: Demapping,
    demappers: Demappers,
}

impl Modem {
    /// A textbook modem such as `qam64`, a shipped model such as `learned8`, or the path of a model
    /// file or of a constellation in a .csv, .txt, .mod or .npy file.
    /// A multi-rate model gives its shortest code, or with `:N` after its name that of N symbols.
    pub fn open(name: &str) -> Result<Self> {
        if let Some(modem) = Self::built_in(&name.to_lowercase()) {
            return Ok(modem);
        }
        if Path::new(name).exists() {
            if let Some(points) = table::load(Path::new(name))? {
                return Ok(Self::imported(name, points));
            }
            return Ok(Self::from_learned(name, Learned::load(Path::new(name))?));
        }
        if let Some((model, length)) = name.rsplit_once(':')
            && let Ok(length) = length.parse()
        {
            return Self::open(model)?.with_length(length);
        }
        let remedy = if catalog::two_way_file(name).is_some() {
            FormatError::TwoWay.to_string()
        } else {
            let hint = suggestion(name, Self::names().chain(catalog::shaped_names()));
            let some = textbook::NAMES.join(", ");
            format!(
                "no such modem or file; {hint}give a model file, {some}, or another of `mynah models list`"
            )
        };
        Err(Error::setting("modem", name, remedy))
    }

    /// For one of AFF3CT's `.mod` files, the modem that a sender of release 0.2 or earlier makes of it.
    pub(crate) fn in_line_order(name: &str) -> Result<Option<Self>> {
        if !table::is_aff3ct(Path::new(name))? {
            return Ok(None);
        }
        Ok(table::load_in_line_order(Path::new(name))?.map(|points| Self::imported(name, points)))
    }

    /// The modem that a shaped frame uses unless it is given another: `qpsk` up to 1 bit a symbol,
    /// and above that a shaped one such as `shaped4`. Every call shares one compiled table.
    pub fn for_efficiency(efficiency: Efficiency) -> Self {
        static ALL: [OnceLock<Modem>; Efficiency::SLOTS] =
            [const { OnceLock::new() }; Efficiency::SLOTS];
        let open = || {
            let shaped = efficiency.axis_bits() > 1;
            let name = if shaped { format!("shaped{}", efficiency.tag()) } else { "qpsk".into() };
            Self::built_in(&name).expect("every efficiency has a built-in modem")
        };
        ALL[efficiency.slot()].get_or_init(open).clone()
    }

    /// For a probabilistically shaped modem: the efficiency that it is for, and the probability of
    /// each amplitude of I or Q, from the innermost out.
    pub fn shaping(&self) -> Option<(Efficiency, &[f32])> {
        Some((self.model()?.efficiency?, self.constellation.ask()?.probabilities()))
    }

    /// Writes a learned modem's model file, which [`Modem::open`] and `--modem` read. The file
    /// appears under its name only once it is whole, so a failure leaves an older one as it was.
    ///
    /// # Errors
    /// If the file cannot be written, or if this is a textbook modem, which has no model.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<()> {
        let remedy = "it has no model to save; open it by its name";
        let model = self.learned().ok_or_else(|| Error::setting("modem", &self.name, remedy))?;
        AtomicFile::create(path.as_ref())?.finish(&model.to_bytes())
    }

    pub(crate) fn names() -> impl Iterator<Item = &'static str> {
        catalog::modem_names()
    }

    /// Whether [`open`](Self::open) takes `name` for a built-in modem, and not for a file.
    pub(crate) fn is_built_in(name: &str) -> bool {
        let stem = name.rsplit_once(':').map_or(name, |(stem, _)| stem);
        Self::names().chain(catalog::shaped_names()).any(|known| known.eq_ignore_ascii_case(stem))
    }

    /// Whether its model is one that comes with Mynah, by its name or as an unchanged copy in a file.
    pub(crate) fn is_shipped(&self) -> bool {
        let mut all = catalog::shipped_names().chain(catalog::shaped_names()).filter_map(shipped);
        self.learned()
            .is_some_and(|own| Self::is_built_in(&self.name) || all.any(|model| model == *own))
    }

    /// Every call with one name shares one compiled table, so a receiver's threads fill it once.
    pub(crate) fn built_in(name: &str) -> Option<Self> {
        static OPENED: Mutex<Vec<Modem>> = Mutex::new(Vec::new());
        let mut opened = OPENED.lock().unwrap_or_else(PoisonError::into_inner);
        if !opened.iter().any(|modem| modem.name() == name) {
            opened.push(Self::compile_built_in(name)?);
        }
        opened.iter().find(|modem| modem.name() == name).cloned()
    }

    fn compile_built_in(name: &str) -> Option<Self> {
        if let Some(id) = textbook::NAMES.iter().position(|known| *known == name) {
            return Some(Self::new(name, id as u32, textbook::by_name(name)?, Source::Textbook));
        }
        match block_codes::CODES
            .iter()
            .zip(block_codes::FIRST_ID..)
            .find(|(code, _)| code.name == name)
        {
            Some((code, id)) => Some(Self::new(name, id, code.codebook(), Source::Code(code))),
            None => Some(Self::from_learned(name, shipped(name)?)),
        }
    }

    /// Another tool's points or codewords, with the textbook's demapper.
    pub(super) fn imported(name: &str, points: Constellation) -> Self {
        if points.length() == 1 {
            return Self::new(name, fingerprint(&points), points, Source::Textbook);
        }
        let origin = Origin::tuned("imported".into(), 0, "unknown".into());
        Self::from_learned(
            name,
            Learned::Blocks(BlockModel {
                origin,
                codebooks: vec![points],
                networks: Networks::None,
            }),
        )
    }

    /// Any points under any header number, with the textbook's demapper.
    pub(crate) fn unnamed(id: u32, constellation: Constellation) -> Self {
        Self::new("", id, constellation, Source::Textbook)
    }

    pub(crate) fn from_model(name: &str, model: Model) -> Self {
        Self::from_learned(name, Learned::Points(model))
    }

    pub(crate) fn from_learned(name: &str, learned: Learned) -> Self {
        Self::of_size(name, &Arc::new(learned), 0)
    }

    fn of_size(name: &str, learned: &Arc<Learned>, code_index: usize) -> Self {
        let constellation = learned.constellations()[code_index].clone();
        Self::new(
            name,
            learned.fingerprint(code_index),
            constellation,
            Source::Learned(learned.clone(), code_index),
        )
    }

    fn new(name: &str, id: u32, constellation: Constellation, source: Source) -> Self {
        let demapping = Demapping::Compiled;
        let demappers =
            source.compile(&constellation, demapping).expect("anything can be compiled");
        Self {
            name: name.into(),
            id,
            constellation: constellation.into(),
            source,
            demapping,
            demappers,
        }
    }

    /// The same points with another demapper. Only a learned modem has a [`Demapping::Network`].
    pub fn with_demapping(self, demapping: Demapping) -> Result<Self> {
        if demapping == self.demapping {
            return Ok(self);
        }
        let Some(demappers) = self.source.compile(&self.constellation, demapping) else {
            let (name, lack) = if demapping == Demapping::Hard {
                ("hard", "is no binary code")
            } else {
                ("network", "has no network")
            };
            let remedy = format!("{} {lack}; give exact, max-log or compiled", self.name);
            return Err(Error::setting("demapper", name, remedy));
        };
        Ok(Self { demapping, demappers, ..self })
    }

    /// The demapper that `mynah sim` gives it: a textbook modem gets the exact formula, so that no gain over it
    /// comes from a table's error.
    pub fn fair_demapping(&self) -> Demapping {
        if self.learned().is_some() || self.is_block() {
            Demapping::Compiled
        } else {
            Demapping::Exact
        }
    }

    /// Itself, or for a multi-rate model each of its code sizes.
    pub(crate) fn sizes(&self) -> Vec<Self> {
        let Source::Learned(learned, _) = &self.source else { return vec![self.clone()] };
        let all = learned.constellations();
        let model = self.name.strip_suffix(&format!(":{}", self.length())).unwrap_or(&self.name);
        let size = |i: usize| Self::of_size(&format!("{model}:{}", all[i].length()), learned, i);
        if all.len() > 1 { (0..all.len()).map(size).collect() } else { vec![self.clone()] }
    }

    /// The code of a multi-rate model that has `length` symbols.
    pub fn with_length(self, length: usize) -> Result<Self> {
        let sizes = self.sizes();
        let remedy = format!("{} has {}", self.name, listed(sizes.iter().map(Self::length)));
        let found = sizes.into_iter().find(|modem| modem.length() == length);
        found
            .ok_or_else(|| Error::setting("length", length, remedy))?
            .with_demapping(self.demapping)
    }

    /// The modem that a sender who knew the Es/N0 would use.
    pub(crate) fn at_snr(&self, snr_db: f64) -> Self {
        let shaped = self.model().filter(|model| model.shaper.is_some()).and_then(|model| {
            let constellation = model.constellation_at(snr_db);
            let demappers = self.source.compile(&constellation, self.demapping)?;
            Some(Self { constellation: constellation.into(), demappers, ..self.clone() })
        });
        shaped.unwrap_or_else(|| self.clone())
    }

    /// The same modem for a payload that no code protects.
    pub(crate) fn uncoded(&self) -> Self {
        let demappers =
            Demappers { first: self.demappers.uncoded.clone(), ..self.demappers.clone() };
        Self { demappers, ..self.clone() }
    }

    /// Whether it goes by a codebook.
    pub(crate) fn is_block(&self) -> bool {
        self.source.is_block()
    }

    /// Refuses a block modem for work that needs single points.
    pub(crate) fn single(self, work: &str) -> Result<Self> {
        if self.is_block() {
            let remedy =
                format!("{work} is for modems of one symbol a label, and this is a block modem");
            return Err(Error::setting("modem", &self.name, remedy));
        }
        Ok(self)
    }

    /// Refuses a probabilistically shaped modem for work that needs equally likely labels.
    pub(crate) fn unshaped(self, work: &str) -> Result<Self> {
        if self.shaping().is_some() {
            let remedy = format!(
                "{work} needs equally likely points, and this model is probabilistically shaped for version 2 frames; give another of `mynah models list`"
            );
            return Err(Error::setting("modem", &self.name, remedy));
        }
        Ok(self)
    }

    /// The name or path that it was opened by, or `trained` if it comes straight from a trainer.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// What the frame header calls it.
    pub(crate) fn id(&self) -> u32 {
        self.id
    }

    pub(crate) fn model(&self) -> Option<&Model> {
        self.learned()?.points()
    }

    pub(crate) fn learned(&self) -> Option<&Learned> {
        self.source.learned()
    }

    /// The network that its relay runs, if that does not just amplify.
    pub(crate) fn relay_network(&self) -> Option<&Mlp> {
        match self.learned()? {
            Learned::Blocks(BlockModel { networks: Networks::Relay(all), .. }) => {
                all.relay.as_ref()
            }
            _ => None,
        }
    }

    pub(crate) fn demapper(&self) -> &dyn Demap {
        &*self.demappers.first
    }

    /// The mapper's points.
    pub fn constellation(&self) -> &Constellation {
        &self.constellation
    }

    /// Bits in a label.
    pub fn bits(&self) -> usize {
        self.constellation.bits()
    }

    /// Symbols for each label: 1, except in a block modem.
    pub fn length(&self) -> usize {
        self.constellation.length()
    }

    /// Bits for each symbol.
    pub(crate) fn efficiency(&self) -> f64 {
        self.constellation.efficiency()
    }

    /// The LLRs of each label's bits, given the variance of the noise on each symbol.
    ///
    /// # Panics
    /// If the slices differ in length.
    pub fn demap(&self, symbols: &[Complex32], noise: &[f32]) -> Vec<f32> {
        self.demappers.first.demap(symbols, noise)
    }

    /// Extrinsic LLRs given the decoder's priors: from the network if it takes them, else by
    /// formula.
    pub(crate) fn demap_with_priors(
        &self,
        symbols: &[Complex32],
        noise: &[f32],
        priors: &[f32],
    ) -> Vec<f32> {
        self.demappers.with_priors.demap_with_priors(symbols, noise, priors)
    }

    /// The same for the run of bits from `first_bit` on, which may start and end inside a symbol.
    pub(crate) fn redemap(
        &self,
        symbols: &[Complex32],
        noise: &[f32],
        first_bit: usize,
        priors: &[f32],
    ) -> Vec<f32> {
        let m = self.bits();
        let lead = first_bit % self.bits();
        let span = first_bit / m..(first_bit + priors.len()).div_ceil(m);
        let mut padded = vec![0.0; span.len() * m];
        padded[lead..][..priors.len()].copy_from_slice(priors);
        let span = span.start * self.length()..span.end * self.length();
        self.demap_with_priors(&symbols[span.clone()], &noise[span], &padded)[lead..]
            [..priors.len()]
            .to_vec()
    }

    /// The BMI on AWGN at an Es/N0, in bits a symbol. It is not for a block modem.
    pub(crate) fn awgn_bmi(&self, snr_db: f64) -> f64 {
        awgn_bmi(self.constellation(), self.demapper(), snr_db, 1 << 20)
    }

    /// The least Eb/N0 on AWGN, in dB, at which an ideal binary code of `code_rate` works through
    /// this modem's demapper: where the bit-wise mutual information (BMI) equals the rate. It is
    /// found by simulation, to about 0.01 dB. For a shaped modem the rate is that of matcher and code
    /// together: the efficiency over [`Self::bits`].
    ///
    /// `None` for a block modem, for a rate outside 0.001 to 1, and if the limit is more than 15 dB
    /// above Shannon's.
    pub fn bmi_limit_db(&self, code_rate: f64) -> Option<f64> {
        if self.is_block() || !(1e-3..=1.0).contains(&code_rate) {
            return None;
        }
        let limit = bmi_limit_db(code_rate, self.bits(), |snr_db, symbols| {
            let modem = self.at_snr(snr_db);
            awgn_bmi(modem.constellation(), modem.demapper(), snr_db, symbols)
        });
        limit.filter(|db| db.is_finite())
    }

    /// A warning if the points were shaped for a weaker channel than a code of this rate needs.
    pub(crate) fn rate_warning(&self, code_rate: f64) -> Option<String> {
        let shaped_for = self
            .model()
            .filter(|model| model.textbook.is_none() && model.efficiency.is_none())?
            .origin
            .code_rate;
        (code_rate > shaped_for + 0.1).then(|| {
            format!(
                "{} is shaped for code rate {shaped_for:.2} and may merge points, so it suits rate \
                 {code_rate:.2} badly; use QAM, or `mynah train shape --bits {} --code-rate {:.2}`",
                self.name,
                self.bits(),
                code_rate.min(0.95)
            )
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    use crate::base::math::from_db;
    use crate::base::rng::Rng;
    use crate::modem::{Ask, Formula, Rule};

    #[test]
    fn compiled_demappers_are_near_exact_over_the_snrs_of_a_faded_channel() {
        for modem in
            catalog::shipped_names().filter_map(|name| Modem::open(name).unwrap().single("").ok())
        {
            let exact = Formula::new(modem.constellation(), Rule::Exact);
            let design = modem.model().unwrap().origin.snr_db;
            for (offset, tolerance) in
                [(-15.0, 0.01), (-5.0, 0.01), (0.0, 0.012), (5.0, 0.04), (12.0, 0.15)]
            {
                let bmi =
                    |demapper| awgn_bmi(modem.constellation(), demapper, design + offset, 20_000);
                let loss = bmi(&exact) - bmi(modem.demapper());
                assert!(loss < tolerance, "{} at {offset:+} dB loses {loss} bit", modem.name());
            }
        }
    }

    #[test]
    fn each_efficiency_has_a_model_that_matches_maxwell_boltzmann_and_a_true_demapper() {
        for efficiency in Efficiency::all() {
            let modem = Modem::for_efficiency(efficiency);
            let Some((own, _)) = modem.shaping() else {
                assert!(efficiency.bits() <= 1.0 && modem.name() == "qpsk");
                continue;
            };
            assert_eq!((own, modem.bits()), (efficiency, 2 * efficiency.axis_bits()));
            let (name, points) = (modem.name(), modem.constellation());
            let exact = Formula::new(points, Rule::Exact);
            let textbook =
                Ask::maxwell_boltzmann(efficiency.axis_bits(), efficiency.amplitude_entropy());
            let textbook = Constellation::shaped(textbook.unwrap());
            let design = modem.model().unwrap().origin.snr_db;
            let least = awgn_bmi(&textbook, &Formula::new(&textbook, Rule::Exact), design, 0);
            assert!(awgn_bmi(points, &exact, design, 0) > least - 2e-5, "{name}");
            assert!(modem.awgn_bmi(design) > awgn_bmi(points, &exact, design - 0.01, 0), "{name}");

            // Every label is sent equally often here, so that the rare amplitudes' large LLRs count.
            let mut rng = Rng::new(1);
            for offset in [-20.0, -10.0, -5.0, 0.0, 5.0, 12.0, 25.0] {
                let snr_db = design + offset;
                let loss = awgn_bmi(points, &exact, snr_db, 0) - modem.awgn_bmi(snr_db);
                assert!(loss < 0.02, "{name} at {offset:+} dB loses {loss} bit");
                let noise = [from_db(-snr_db) as f32; 500];
                let mut symbols = points.map(&rng.bits(noise.len() * points.bits()));
                rng.add_noise(&mut symbols, noise[0]);
                let pairs =
                    modem.demap(&symbols, &noise).into_iter().zip(exact.demap(&symbols, &noise));
                let errors = pairs.map(|(llr, exact)| (llr - exact).abs() / (3.0 + exact.abs()));
                let worst = errors.fold(0.0, f32::max);
                assert!(worst < 0.4, "{name} at {offset:+} dB has an LLR that is off by {worst}");
            }
        }
    }

    #[test]
    fn only_a_higher_rate_draws_a_warning() {
        let learned = Modem::open("LEARNED8").unwrap();
        assert!(learned.rate_warning(0.5).is_none() && learned.rate_warning(0.75).is_some());
        assert!(Modem::open("qam256").unwrap().rate_warning(1.0).is_none());
    }
}
