//! `--efficiency`, and the flag that chooses the version of the frame.

use clap::Args;

use crate::base::error::{Error, Result};
use crate::base::units::number;
use crate::phy::Efficiency;

/// Parses the value of `--efficiency`, which must be a step of some version.
pub(in crate::cli) fn efficiency(text: &str) -> Result<f64, String> {
    let bits = number(text).map_err(|problem| problem.to_string())?;
    let remedy =
        "give 0.25 to 7, in steps of 0.25, or with --frame-version 3 up to 10, in steps of 0.125";
    Efficiency::lean(bits).map(|_| bits).map_err(|_| remedy.into())
}

#[derive(Args, Default)]
pub(in crate::cli) struct VersionArgs {
    /// 3 for the lean frame: many codewords behind one preamble, and an --efficiency up to 10 in steps of
    /// 0.125 [default: 2 with --efficiency, and otherwise 1]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u8).range(1..=3))]
    pub frame_version: Option<u8>,
}

impl VersionArgs {
    pub fn is_lean(&self) -> bool {
        self.frame_version == Some(3)
    }

    /// The step of this version that has so many `bits` a symbol.
    pub fn step(&self, bits: f64) -> Result<Efficiency> {
        match self.frame_version {
            Some(1) => Err(Error::Usage(
                "version 1 frames have no --efficiency; give --modem and --code, or --frame-version 2 or 3".into(),
            )),
            Some(3) => Efficiency::lean(bits),
            _ => Efficiency::new(bits).map_err(|_| {
                let remedy = "give 0.25 to 7, in steps of 0.25, or add --frame-version 3";
                Error::setting("efficiency", bits, remedy)
            }),
        }
    }

    /// Whether frames are of version 3, where the efficiency or the modem gives this `step`.
    pub fn needs_lean(&self, step: Option<Efficiency>) -> Result<bool> {
        let is_lean_only = step.is_some_and(|step| !step.suits_version(2));
        Err(Error::Usage(match (self.frame_version, step) {
            (Some(version @ 2..), None) => {
                format!("version {version} frames are shaped; give --efficiency, or a shaped model")
            }
            (Some(1), Some(_)) => {
                "a shaped model has no version 1 frames; give --frame-version 2 or 3".into()
            }
            (Some(2), Some(step)) if is_lean_only => {
                format!(
                    "this model for efficiency {step} has only version 3 frames; give --frame-version 3"
                )
            }
            _ => return Ok(self.is_lean() || is_lean_only),
        }))
    }

    /// The frame version's step for an `--efficiency` that may be left out.
    pub fn optional_step(&self, bits: Option<f64>) -> Result<Option<Efficiency>> {
        bits.map(|bits| self.step(bits)).transpose()
    }
}
