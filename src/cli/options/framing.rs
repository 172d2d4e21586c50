//! The flags that size symbols and frames.

use clap::Args;

use crate::base::error::{Result, within};
use crate::base::input::Input;
use crate::base::units::{count, number};
use crate::link::{DEFAULT_PAYLOAD, Segmenter};
use crate::node::Sending;
use crate::ofdm::Numerology;
use crate::phy::{DEFAULT_BACK_OFF_DB, Scheme};

#[derive(Args)]
#[command(next_help_heading = "OFDM (the same at both ends)")]
pub(in crate::cli) struct OfdmArgs {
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
    /// As they would be typed.
    pub fn flags(&self) -> String {
        let given = [
            ("subcarriers", Some(self.subcarriers)),
            ("cyclic-prefix", self.cyclic_prefix),
            ("data-subcarriers", self.data_subcarriers),
        ];
        let flags =
            given.into_iter().filter_map(|(name, value)| Some(format!("--{name} {}", value?)));
        flags.collect::<Vec<_>>().join(" ")
    }

    pub fn numerology(&self) -> Result<Numerology> {
        Numerology::new(self.subcarriers, self.cyclic_prefix, self.data_subcarriers)
    }
}

#[derive(Args)]
#[command(next_help_heading = "Frames")]
pub(in crate::cli) struct FramingArgs {
    /// Bytes of the file in each frame
    #[arg(long, default_value_t = DEFAULT_PAYLOAD, value_name = "BYTES", value_parser = count::<usize>)]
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
        scheme.burst_samples(segmenter.packet_bytes())?;
        Ok(Sending {
            segmenter,
            scheme,
            back_off_db: back_off(self.back_off)?,
            turns: None,
            gap: within("gap", self.gap.unwrap_or(default_gap), 0, 10_000_000)?,
            frames: Default::default(),
        })
    }
}

pub(in crate::cli) fn back_off(db: f64) -> Result<f64> {
    within("back-off", db, 0.0, 80.0)
}
