//! A mapper and demapper ready to run, whether learned or from a textbook.

use std::path::Path;
use std::sync::Arc;

use num_complex::Complex32;

use super::{Model, NeuralDemapper, shipped, shipped_names};
use crate::base::error::{Error, Result, suggestion};
use crate::modem::{Constellation, Demap, Formula, Grid, Redemap, Rule, textbook};

/// How a [`Modem`] computes its LLRs.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Demapping {
    /// From a table of the trained network, or for a textbook modem of the exact formula. This is
    /// what the radio runs.
    #[default]
    Compiled,
    /// By running the trained network on every symbol.
    Network,
    /// By the formula that is exact in Gaussian noise.
    Exact,
    /// By that formula's max-log approximation.
    MaxLog,
}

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
    model: Option<Arc<Model>>,
    demapping: Demapping,
    demapper: Arc<dyn Demap>,
    redemapper: Arc<dyn Redemap>,
}

impl Modem {
    /// A textbook modem such as `qam64`, a shipped model such as `learned8`, or a model file's path.
    pub fn open(name: &str) -> Result<Self> {
        if let Some(modem) = Self::built_in(&name.to_lowercase()) {
            return Ok(modem);
        }
        if Path::new(name).exists() {
            return Ok(Self::from_model(name, Model::load(Path::new(name))?));
        }
        let known = Self::names().collect::<Vec<_>>().join(", ");
        let hint = suggestion(name, Self::names());
        let remedy = format!("no such modem or file; {hint}give a model file or one of {known}");
        Err(Error::setting("modem", name, remedy))
    }

    pub(crate) fn names() -> impl Iterator<Item = &'static str> {
        textbook::NAMES.into_iter().chain(shipped_names())
    }

    pub(crate) fn built_in(name: &str) -> Option<Self> {
        match textbook::NAMES.iter().position(|known| *known == name) {
            Some(id) => Some(Self::new(name, id as u32, textbook::by_name(name)?, None)),
            None => Some(Self::from_model(name, shipped(name)?)),
        }
    }

    pub(crate) fn from_model(name: &str, model: Model) -> Self {
        Self::new(name, model.fingerprint(), model.constellation.clone(), Some(Arc::new(model)))
    }

    fn new(name: &str, id: u32, constellation: Constellation, model: Option<Arc<Model>>) -> Self {
        let demapping = Demapping::Compiled;
        let (demapper, redemapper) = demappers(&constellation, model.as_deref(), demapping);
        Self {
            name: name.into(),
            id,
            constellation: constellation.into(),
            model,
            demapping,
            demapper,
            redemapper,
        }
    }

    /// The same points with another demapper. Only a learned modem has a [`Demapping::Network`].
    pub fn with_demapping(self, demapping: Demapping) -> Result<Self> {
        if demapping == Demapping::Network && self.model.is_none() {
            let remedy = format!("{} has no network; give exact, max-log or compiled", self.name);
            return Err(Error::setting("demapper", "network", remedy));
        }
        let (demapper, redemapper) =
            demappers(&self.constellation, self.model.as_deref(), demapping);
        Ok(Self { demapping, demapper, redemapper, ..self })
    }

    /// The modem that a sender who knew the Es/N0 would use.
    pub(crate) fn at_snr(&self, snr_db: f64) -> Self {
        let Some(model) = self.model().filter(|model| model.shaper.is_some()) else {
            return self.clone();
        };
        let constellation = model.constellation_at(snr_db);
        let (demapper, redemapper) = demappers(&constellation, Some(model), self.demapping);
        Self { constellation: constellation.into(), demapper, redemapper, ..self.clone() }
    }

    /// The name or path that it was opened by.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// What the frame header calls it.
    pub(crate) fn id(&self) -> u32 {
        self.id
    }

    pub(crate) fn model(&self) -> Option<&Model> {
        self.model.as_deref()
    }

    pub(crate) fn demapper(&self) -> &dyn Demap {
        &*self.demapper
    }

    /// The mapper's points.
    pub fn constellation(&self) -> &Constellation {
        &self.constellation
    }

    /// Bits in a symbol.
    pub fn bits(&self) -> usize {
        self.constellation.bits()
    }

    /// The LLRs of each symbol's bits, given the variance of the noise on that symbol.
    ///
    /// # Panics
    /// If the slices differ in length.
    pub fn demap(&self, symbols: &[Complex32], noise: &[f32]) -> Vec<f32> {
        self.demapper.demap(symbols, noise)
    }

    /// Extrinsic LLRs given the decoder's priors: from the network if it takes them, else by formula.
    pub(crate) fn demap_with_priors(
        &self,
        symbols: &[Complex32],
        noise: &[f32],
        priors: &[f32],
    ) -> Vec<f32> {
        self.redemapper.demap_with_priors(symbols, noise, priors)
    }

    /// The same for the run of bits from `first_bit` on, which may start and end inside a symbol.
    pub(crate) fn redemap(
        &self,
        symbols: &[Complex32],
        noise: &[f32],
        first_bit: usize,
        priors: &[f32],
    ) -> Vec<f32> {
        let (m, lead) = (self.bits(), first_bit % self.bits());
        let span = first_bit / m..(first_bit + priors.len()).div_ceil(m);
        let mut padded = vec![0.0; span.len() * m];
        padded[lead..][..priors.len()].copy_from_slice(priors);
        self.demap_with_priors(&symbols[span.clone()], &noise[span], &padded)[lead..]
            [..priors.len()]
            .to_vec()
    }

    /// Says so if the points were shaped for a weaker channel than a code of this rate needs.
    pub(crate) fn rate_warning(&self, code_rate: f64) -> Option<String> {
        let shaped_for = self.model().filter(|model| model.textbook.is_none())?.origin.code_rate;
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

/// One for the first pass, and one for passes with priors.
fn demappers(
    points: &Constellation,
    model: Option<&Model>,
    demapping: Demapping,
) -> (Arc<dyn Demap>, Arc<dyn Redemap>) {
    let formula = Formula::new(
        points,
        if demapping == Demapping::MaxLog { Rule::MaxLog } else { Rule::Exact },
    );
    let network = model
        .filter(|_| matches!(demapping, Demapping::Compiled | Demapping::Network))
        .map(|model| NeuralDemapper(model.demapper.clone()));
    let source: Box<dyn Demap> = network
        .clone()
        .map_or_else(|| Box::new(formula.clone()) as _, |network| Box::new(network) as _);
    let first: Arc<dyn Demap> =
        if demapping == Demapping::Compiled { Arc::new(Grid::new(source)) } else { source.into() };
    (
        first,
        network
            .filter(|network| network.0.takes_priors())
            .map_or_else(|| Arc::new(formula) as _, |network| Arc::new(network) as _),
    )
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::modem::information::awgn_bmi;

    #[test]
    fn compiled_demappers_are_near_exact_over_the_snrs_of_a_faded_channel() {
        for modem in shipped_names().map(|name| Modem::open(name).unwrap()) {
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
    fn only_a_higher_rate_draws_a_warning() {
        let learned = Modem::open("LEARNED8").unwrap();
        assert!(learned.rate_warning(0.5).is_none() && learned.rate_warning(0.75).is_some());
        assert!(Modem::open("qam256").unwrap().rate_warning(1.0).is_none());
    }
}
