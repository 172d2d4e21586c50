//! The flags that size symbols and frames.

use std::time::Duration;

use clap::Args;

use crate::base::error::{Error, Result, within};
use crate::base::input::Input;
use crate::base::units::{count, number};
use crate::link::{Segmenter, default_payload};
use crate::node::Sending;
use crate::ofdm::{LeanNumerology, Numerology};
use crate::phy::Scheme;

const USUAL_SUBCARRIERS: usize = 64;
/// How long what a pipe has given waits for more in version 3, in seconds.
const USUAL_PIPE_WAIT: f64 = 0.02;

#[derive(Args, Default)]
#[command(next_help_heading = "OFDM (the same at both ends; in version 3, at the sender only)")]
pub(in crate::cli) struct OfdmArgs {
    /// 64, 128, 256, 512 or 1024, and in version 3 also 2048 [default: 64; in version 3, 512]
    #[arg(long, value_name = "N", value_parser = count::<usize>)]
    subcarriers: Option<usize>,
    /// In samples [default: an eighth of the subcarriers; in version 3, 16]
    #[arg(long, value_name = "N", value_parser = count::<usize>)]
    cyclic_prefix: Option<usize>,
    /// Subcarriers that carry data, before version 3 [default: 50 of every 64]
    #[arg(long, value_name = "N", value_parser = count::<usize>)]
    data_subcarriers: Option<usize>,
    /// Pilots in each symbol of version 3 [default: 12 with 512 subcarriers]
    #[arg(long, value_name = "N", value_parser = count::<usize>)]
    pilots: Option<usize>,
}

impl OfdmArgs {
    /// As they would be typed.
    pub fn flags(&self) -> String {
        let given = [
            ("subcarriers", self.subcarriers.or(Some(USUAL_SUBCARRIERS))),
            ("cyclic-prefix", self.cyclic_prefix),
            ("data-subcarriers", self.data_subcarriers),
        ];
        let flags =
            given.into_iter().filter_map(|(name, value)| Some(format!("--{name} {}", value?)));
        flags.collect::<Vec<_>>().join(" ")
    }

    pub fn are_given(&self) -> bool {
        [self.subcarriers, self.cyclic_prefix, self.data_subcarriers, self.pilots] != [None; 4]
    }

    /// For frames before version 3, and for a receiver.
    pub fn numerology(&self) -> Result<Numerology> {
        if let Some(pilots) = self.pilots {
            let remedy = "only a sender with --frame-version 3 takes it; a receiver reads it from the header";
            return Err(Error::setting("pilots", pilots, remedy));
        }
        let subcarriers = self.subcarriers.unwrap_or(USUAL_SUBCARRIERS);
        Numerology::new(subcarriers, self.cyclic_prefix, self.data_subcarriers)
    }

    /// For the payloads of version 3 frames.
    pub fn lean(&self) -> Result<LeanNumerology> {
        if let Some(data) = self.data_subcarriers {
            let remedy = "version 3 frames always use 54 of every 64; give --pilots in its place";
            return Err(Error::setting("data-subcarriers", data, remedy));
        }
        LeanNumerology::new(self.subcarriers, self.cyclic_prefix, self.pilots)
    }
}

#[derive(Args)]
#[command(next_help_heading = "Frames")]
pub(in crate::cli) struct FramingArgs {
    /// Bytes of the file in each frame [default: 1500; in version 3, about 1500 for each bit of --efficiency]
    #[arg(long, value_name = "BYTES", value_parser = count::<usize>)]
    payload: Option<usize>,
    /// Send what a pipe has given after at most S seconds, though the frame is not full [default: 0.02 in
    /// version 3, and otherwise only full frames]
    #[arg(long, value_name = "S", value_parser = number)]
    pipe_wait: Option<f64>,
    /// This sender's number, 0 to 255
    #[arg(long, default_value = "0", value_name = "N", value_parser = count::<u8>)]
    sender: u8,
    /// Silence after each frame, or each burst of version 3 [default: none in `tx`, 64 in `loopback`]
    #[arg(long, value_name = "SAMPLES", value_parser = count::<usize>)]
    gap: Option<usize>,
}

impl FramingArgs {
    pub fn payload(&self, scheme: &Scheme) -> usize {
        self.payload.unwrap_or_else(|| default_payload(scheme))
    }

    pub fn sending(
        &self,
        scheme: Scheme,
        input: Input,
        back_off_db: f64,
        default_gap: usize,
    ) -> Result<Sending> {
        let mut segmenter = Segmenter::new(input, self.payload(&scheme), self.sender)?;
        let (frames, _) = scheme.full_burst(segmenter.packet_bytes())?;
        if let Some(wait) = self.pipe_wait.or((scheme.version() == 3).then_some(USUAL_PIPE_WAIT)) {
            let wait = Duration::from_secs_f64(within("pipe-wait", wait, 0.0, 1e6)?);
            segmenter = segmenter.waiting(wait, frames);
        }
        Ok(Sending {
            segmenter,
            scheme,
            back_off_db,
            turns: None,
            gap: within("gap", self.gap.unwrap_or(default_gap), 0, 10_000_000)?,
            frames: Default::default(),
        })
    }
}
