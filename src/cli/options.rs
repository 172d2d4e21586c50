//! Flags that several commands share.

use clap::{Args, ValueEnum};

use super::console::warn;
use crate::base::error::{Result, within};
use crate::base::input::Input;
use crate::base::units::{count, number};
use crate::fec::{Algorithm, Code};
use crate::link::{OVERHEAD, Segmenter};
use crate::model::{Demapping, Modem};
use crate::node::Sending;
use crate::ofdm::Numerology;
use crate::phy::{DEFAULT_BACK_OFF_DB, Reception, Scheme};

/// Any Es/N0 or Eb/N0 must lie within this many dB of zero.
pub(super) const SNR_LIMIT_DB: f64 = 100.0;

#[derive(Args)]
pub(super) struct SchemeArgs {
    /// bpsk, qpsk, psk8, qam16, qam32, qam64, qam256, a shipped model (see `models list`), or a
    /// model file
    #[arg(long, default_value = "learned4")]
    modem: String,
    /// none, wifi-N-R (N: 648, 1296, 1944; R: 12, 23, 34, 56), or an alist file
    #[arg(long, default_value = "wifi-1944-12")]
    code: String,
}

impl SchemeArgs {
    pub fn open(&self) -> Result<(Modem, Code)> {
        let (modem, code) = (Modem::open(&self.modem)?, Code::open(&self.code)?);
        if let Some(warning) = modem.rate_warning(code.rate()) {
            warn(warning);
        }
        Ok((modem, code))
    }
}

#[derive(Clone, Copy, ValueEnum)]
enum DemapperName {
    /// A table of the trained network, or of the exact formula for a textbook modem
    Compiled,
    /// The trained network itself
    Network,
    /// The formula that is exact in Gaussian noise
    Exact,
    /// That formula's max-log approximation
    MaxLog,
}

#[derive(Clone, Copy, ValueEnum)]
enum DecoderName {
    /// Layered, fixed point, SIMD
    #[value(alias = "layered")]
    Fast,
    /// Flooding sum-product in double precision
    #[value(alias = "sum-product")]
    Reference,
}

#[derive(Args)]
#[command(next_help_heading = "Decoding")]
pub(super) struct DecodingArgs {
    /// How LLRs are computed [default: compiled; in `sim`, exact for a textbook modem]
    #[arg(long, ignore_case = true)]
    demapper: Option<DemapperName>,
    /// The LDPC decoder
    #[arg(long, default_value = "fast", ignore_case = true)]
    decoder: DecoderName,
    /// The most LDPC iterations for a codeword
    #[arg(long, default_value = "40", value_name = "N", value_parser = count::<usize>)]
    iterations: usize,
}

impl DecodingArgs {
    pub fn demapping(&self) -> Option<Demapping> {
        self.demapper.map(|name| match name {
            DemapperName::Compiled => Demapping::Compiled,
            DemapperName::Network => Demapping::Network,
            DemapperName::Exact => Demapping::Exact,
            DemapperName::MaxLog => Demapping::MaxLog,
        })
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

    pub fn reception(
        &self,
        numerology: Numerology,
        modems: Vec<Modem>,
        codes: Vec<Code>,
    ) -> Result<Reception> {
        let demapping = self.demapping().unwrap_or_default();
        Ok(Reception {
            numerology,
            modems,
            codes,
            demapping,
            algorithm: self.algorithm(),
            iterations: self.iterations()?,
        })
    }
}

#[derive(Args)]
#[command(next_help_heading = "OFDM (the same at both ends)")]
pub(super) struct OfdmArgs {
    /// 64, 128, 256, 512 or 1024
    #[arg(long, default_value = "64", value_name = "N", value_parser = count::<usize>)]
    subcarriers: usize,
    /// In samples [default: an eighth of the subcarriers]
    #[arg(long, value_name = "N", value_parser = count::<usize>)]
    cyclic_prefix: Option<usize>,
    /// Subcarriers that carry data [default: 50 of every 64]
    #[arg(long, value_name = "N", value_parser = count::<usize>)]
    data_subcarriers: Option<usize>,
}

impl OfdmArgs {
    pub fn numerology(&self) -> Result<Numerology> {
        Numerology::new(self.subcarriers, self.cyclic_prefix, self.data_subcarriers)
    }
}

#[derive(Args)]
#[command(next_help_heading = "Frames")]
pub(super) struct FramingArgs {
    /// Bytes of the file in each frame
    #[arg(long, default_value = "1500", value_name = "BYTES", value_parser = count::<usize>)]
    pub payload: usize,
    /// This sender's number, 0 to 255
    #[arg(long, default_value = "0", value_name = "N", value_parser = count::<u8>)]
    sender: u8,
    /// How far the mean power lies below full scale
    #[arg(long, default_value_t = DEFAULT_BACK_OFF_DB, value_name = "DB", value_parser = number)]
    back_off: f64,
    /// Silence after each frame [default: none in `tx`, 64 in `loopback`]
    #[arg(long, value_name = "SAMPLES", value_parser = count::<usize>)]
    gap: Option<usize>,
}

impl FramingArgs {
    pub fn sending(&self, scheme: Scheme, input: Input, default_gap: usize) -> Result<Sending> {
        let segmenter = Segmenter::new(input, self.payload, self.sender)?;
        scheme.burst_samples(self.payload + OVERHEAD)?;
        Ok(Sending {
            segmenter,
            scheme,
            back_off_db: within("back-off", self.back_off, 0.0, 80.0)?,
            pause: within("gap", self.gap.unwrap_or(default_gap), 0, 10_000_000)?,
            frames: Default::default(),
        })
    }
}
