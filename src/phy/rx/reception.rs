//! A receiver's settings.

use std::sync::Arc;

use super::stages::{ChannelEstimator, OwnStages, PayloadDecoder, SymbolDemapper, SymbolDetector};
use crate::fec::{Algorithm, Code};
use crate::model::{Demapping, Modem};
use crate::ofdm::Numerology;
use crate::phy::{Efficiency, ProtographCode, Scheme};

/// A receiver's settings. It learns the modem and the code from each header.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Reception {
    /// Must be the sender's.
    pub numerology: Numerology,
    /// Modems besides the built-in ones. One with the points of a built-in one takes its place.
    pub modems: Vec<Modem>,
    /// Codes besides the built-in ones.
    pub codes: Vec<Code>,
    /// Codes for version 2 frames, besides the shipped ones.
    pub protographs: Vec<ProtographCode>,
    /// How LLRs are computed. A textbook modem has no network, and then stays compiled.
    pub demapping: Demapping,
    /// How codewords are decoded. Those of version 2 frames always get [`Algorithm::Layered`].
    pub algorithm: Algorithm,
    /// The most iterations for a codeword.
    pub iterations: usize,
    /// Whether an LDPC codeword that fails is tried again with iterative demapping, in version 1.
    pub iterative: bool,
    /// The most of a core that this may take, from 0 to 1. With `None` results repeat exactly.
    pub iterative_budget: Option<f64>,
    pub(crate) own: OwnStages,
}

impl Default for Reception {
    fn default() -> Self {
        Self {
            numerology: Numerology::default(),
            modems: Vec::new(),
            codes: Vec::new(),
            protographs: Vec::new(),
            demapping: Demapping::default(),
            algorithm: Algorithm::default(),
            iterations: 40,
            iterative: false,
            iterative_budget: None,
            own: OwnStages::default(),
        }
    }
}

impl Reception {
    /// With a channel estimator of your own, of which `make` gives one for each thread.
    ///
    /// Like the other stages, it serves in every receiver that is made from these settings, and keeps that
    /// one's retries, copies and threads. A blind modem's frames need no estimate, and pass it by.
    #[must_use]
    pub fn with_estimator<E: ChannelEstimator>(
        mut self,
        make: impl Fn() -> E + Send + Sync + 'static,
    ) -> Self {
        self.own.estimator = Some(Arc::new(move || Box::new(make())));
        self
    }

    /// With a detector of your own, of which `make` gives one for each thread. Behind an estimator of your own,
    /// the usual detector takes the antennas' noises to be independent, and combines them by maximal ratio.
    #[must_use]
    pub fn with_detector<D: SymbolDetector>(
        mut self,
        make: impl Fn() -> D + Send + Sync + 'static,
    ) -> Self {
        self.own.detector = Some(Arc::new(move || Box::new(make())));
        self
    }

    /// With a demapper of your own, of which `make` gives one for each thread.
    #[must_use]
    pub fn with_demapper<D: SymbolDemapper>(
        mut self,
        make: impl Fn() -> D + Send + Sync + 'static,
    ) -> Self {
        self.own.demapper = Some(Arc::new(move || Box::new(make())));
        self
    }

    /// With a decoder of your own, of which `make` gives one for each thread.
    #[must_use]
    pub fn with_decoder<D: PayloadDecoder>(
        mut self,
        make: impl Fn() -> D + Send + Sync + 'static,
    ) -> Self {
        self.own.decoder = Some(Arc::new(move || Box::new(make())));
        self
    }

    /// With the code of either version that a name or a file gives, as `rx --code` takes it.
    pub fn add_code(&mut self, name: &str) -> crate::Result<()> {
        if ProtographCode::is_file_name(name) {
            self.protographs.push(ProtographCode::open(name)?);
        } else {
            self.codes.push(Code::open(name)?);
        }
        Ok(())
    }

    /// Makes the tables that frames would otherwise wait for, which takes some tenths of a second. Call it
    /// before a radio starts.
    ///
    /// It covers each efficiency with frames of about `payload` bytes, version 1's default scheme, and
    /// [`modems`](Self::modems).
    pub fn prepare(&self, payload: usize) {
        std::thread::scope(|scope| {
            scope.spawn(|| {
                Modem::names().for_each(|name| drop(Modem::built_in(name)));
                Scheme::choose(None, None, None, self.numerology)
                    .iter()
                    .for_each(|scheme| scheme.prepare(payload));
                self.modems.iter().for_each(|modem| modem.demapper().prepare());
            });
            for efficiency in Efficiency::all() {
                Scheme::for_efficiency(efficiency, self.numerology).prepare(payload);
            }
        });
    }

    /// With the modem and the code of `scheme`, which may come from files.
    #[must_use]
    pub fn knowing(mut self, scheme: &Scheme) -> Self {
        self.modems.push(scheme.modem.clone());
        self.codes.extend(scheme.code().cloned());
        self.protographs.extend(scheme.codec.protograph().map(|(_, family)| family.clone()));
        self
    }
}
