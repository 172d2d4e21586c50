//! The flags that choose a demapper and a decoder.

use clap::{Args, ValueEnum};

use crate::base::error::{Result, within};
use crate::base::units::count;
use crate::fec::{Algorithm, Code};
use crate::model::{Demapping, Modem};
use crate::ofdm::Numerology;
use crate::phy::{Reception, Scheme};

#[derive(Clone, Copy, ValueEnum)]
pub(in crate::cli) enum DemapperName {
    /// A table of the trained network or of the exact formula; a block modem's codebook
    Compiled,
    /// The trained network itself
    Network,
    /// The formula that is exact in Gaussian noise
    Exact,
    /// That formula's max-log approximation
    MaxLog,
    /// Hard decisions, for a binary code such as hamming7-qpsk
    Hard,
}

impl From<DemapperName> for Demapping {
    fn from(name: DemapperName) -> Self {
        [Self::Compiled, Self::Network, Self::Exact, Self::MaxLog, Self::Hard][name as usize]
    }
}

#[derive(Clone, Copy, ValueEnum)]
enum DecoderName {
    /// On SIMD: layered LDPC decoding, or BCJR
    #[value(alias = "layered")]
    Fast,
    /// In double precision: flooding sum-product, or log-BCJR
    #[value(alias = "sum-product")]
    Reference,
}

#[derive(Args)]
#[command(next_help_heading = "Decoding")]
pub(in crate::cli) struct DecodingArgs {
    /// How LLRs are computed [default: compiled; in `sim`, exact for a textbook modem]
    #[arg(long, ignore_case = true)]
    demapper: Option<DemapperName>,
    /// The decoder. Version 2 frames always get the fast one
    #[arg(long, default_value = "fast", ignore_case = true)]
    decoder: DecoderName,
    /// The most iterations for a codeword
    #[arg(long, default_value = "40", value_name = "N", value_parser = count::<usize>)]
    iterations: usize,
    /// Iterate between demapper and LDPC decoder, on the version 1 codewords that fail without it
    #[arg(long)]
    pub idd: bool,
}

impl DecodingArgs {
    pub fn demapping(&self) -> Option<Demapping> {
        self.demapper.map(Demapping::from)
    }

    /// For a simulation: a textbook modem gets exact LLRs unless told otherwise.
    pub fn fair_demapping(&self, modem: &Modem) -> Demapping {
        self.demapping().unwrap_or(modem.fair_demapping())
    }

    pub fn iterative(&self, code: &Code) -> Result<bool> {
        if self.idd {
            code.require_ldpc("--idd")?;
        }
        Ok(self.idd)
    }

    pub fn algorithm(&self) -> Algorithm {
        match self.decoder {
            DecoderName::Fast => Algorithm::Layered,
            DecoderName::Reference => Algorithm::SumProduct,
        }
    }

    pub fn iterations(&self) -> Result<usize> {
        within("iterations", self.iterations, 1, 1000)
    }

    /// For a command that hears only `scheme`, so that a flag which does not apply to it is refused.
    pub fn reception_of(&self, scheme: &Scheme) -> Result<Reception> {
        if self.idd {
            scheme.block_code("--idd")?;
        }
        if self.algorithm() != Algorithm::Layered {
            scheme.block_code("--decoder reference")?;
        }
        Ok(self.reception(scheme.numerology)?.knowing(scheme))
    }

    pub fn reception(&self, numerology: Numerology) -> Result<Reception> {
        let demapping = self.demapping().unwrap_or_default();
        Ok(Reception {
            numerology,
            demapping,
            algorithm: self.algorithm(),
            iterations: self.iterations()?,
            iterative: self.idd,
            ..Reception::default()
        })
    }
}
