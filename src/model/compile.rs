//! Turns a constellation, and the model that it came from, into demappers.

use std::sync::Arc;

use num_complex::Complex32;

use super::{Learned, Networks, NeuralDemapper};
use crate::modem::block_codes::BlockCode;
use crate::modem::{AxisTable, Constellation, Demap, Formula, Grid, Redemap, Rule};

/// How a [`Modem`](super::Modem) computes its LLRs.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Demapping {
    /// From a table of the trained network, or for a textbook modem of the exact formula. A block
    /// modem goes by its codebook. This is what the radio runs.
    #[default]
    Compiled,
    /// By running the trained network on every symbol.
    Network,
    /// By the formula that is exact in Gaussian noise.
    Exact,
    /// By that formula's max-log approximation.
    MaxLog,
    /// For a binary code such as `hamming7-qpsk`: from hard decisions on its bits.
    Hard,
}

/// Where a modem comes from.
#[derive(Clone, Debug)]
pub(super) enum Source {
    Textbook,
    Code(&'static BlockCode),
    /// With the index of a code size.
    Learned(Arc<Learned>, usize),
}

#[derive(Clone, Debug)]
pub(super) struct Demappers {
    pub first: Arc<dyn Demap>,
    /// For a payload with no code after it. A codebook then gives the most likely word.
    pub uncoded: Arc<dyn Demap>,
    pub with_priors: Arc<dyn Redemap>,
}

/// A block model's decoder network, for one code size.
#[derive(Debug)]
struct BlockDecoder(Arc<Learned>, usize);

impl Demap for BlockDecoder {
    fn bits(&self) -> usize {
        self.0.constellations()[self.1].bits()
    }

    fn length(&self) -> usize {
        self.0.constellations()[self.1].length()
    }

    fn demap_into(&self, symbols: &[Complex32], noise: &[f32], llrs: &mut [f32]) {
        let (Learned::Blocks(model), words) = (&*self.0, &self.0.constellations()[self.1]) else {
            return;
        };
        match &model.networks {
            Networks::None => {}
            Networks::Relay(networks) => llrs.copy_from_slice(&networks.llrs(words, symbols)),
            Networks::Multirate(receiver) => {
                llrs.copy_from_slice(&receiver.llrs((self.1, words), symbols, noise))
            }
        }
    }
}

impl Source {
    fn network(&self) -> Option<Box<dyn Demap>> {
        let Self::Learned(learned, code_index) = self else { return None };
        match &**learned {
            Learned::Points(model) => Some(model.network()),
            Learned::Blocks(model) if model.networks == Networks::None => None,
            Learned::Blocks(_) => Some(Box::new(BlockDecoder(learned.clone(), *code_index))),
        }
    }

    pub fn learned(&self) -> Option<&Learned> {
        if let Self::Learned(learned, _) = self { Some(learned) } else { None }
    }

    pub fn is_block(&self) -> bool {
        matches!(self, Self::Code(_)) || matches!(self.learned(), Some(Learned::Blocks(_)))
    }

    /// `None` if it has no such demapper.
    pub fn compile(&self, points: &Constellation, demapping: Demapping) -> Option<Demappers> {
        let rule = if demapping == Demapping::MaxLog { Rule::MaxLog } else { Rule::Exact };
        let formula = Arc::new(Formula::new(points, rule));
        let model = self.learned().and_then(Learned::points);
        let by_codebook = self.is_block();
        let first: Arc<dyn Demap> = match (demapping, self) {
            (Demapping::Compiled, _) if !by_codebook => {
                let source = self.network().unwrap_or_else(|| Box::new((*formula).clone()));
                match points.ask() {
                    Some(ask) => Arc::new(AxisTable::new(ask, source)),
                    None => Arc::new(Grid::new(source)),
                }
            }
            (Demapping::Network, _) => self.network()?.into(),
            (Demapping::Hard, Self::Code(code)) => Arc::new(code.hard_decoder()),
            (Demapping::Hard, _) => return None,
            _ => formula.clone(),
        };
        let trained = matches!(demapping, Demapping::Compiled | Demapping::Network);
        Some(Demappers {
            uncoded: if by_codebook && demapping == Demapping::Compiled {
                Arc::new(Formula::new(points, Rule::MaxLog))
            } else {
                first.clone()
            },
            with_priors: match model.filter(|model| trained && model.demapper.takes_priors()) {
                Some(model) => Arc::new(NeuralDemapper(model.demapper.clone())),
                None => formula,
            },
            first,
        })
    }
}
