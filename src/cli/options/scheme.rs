//! The flags that name a modem and a code.

use clap::Args;

use crate::base::error::Result;
use crate::base::units::count;
use crate::cli::ui::console::Console;
use crate::cli::ui::terminal::warn;
use crate::fec::Code;
use crate::model::Modem;

#[derive(Args)]
pub(in crate::cli) struct SchemeArgs {
    /// bpsk, qpsk, psk8, qam16, qam32, qam64, qam256, a shipped model (see `models list`), or a
    /// model file
    #[arg(long, default_value = "learned4")]
    pub modem: String,
    #[command(flatten)]
    length: LengthArgs,
    /// none, wifi-N-R (N: 648, 1296, 1944; R: 12, 23, 34, 56), matched6, matched8,
    /// nr-K-N (5G NR: K information bits in N), rsc-N, rsc-urc-N, or an alist file
    #[arg(long, default_value = "wifi-1944-12")]
    code: String,
}

impl SchemeArgs {
    pub fn open(&self, console: &Console) -> Result<(Modem, Code)> {
        let modem = self.length.pick(console.modem(&self.modem)?)?;
        let code = console.code(&self.code)?;
        if let Some(warning) = modem.rate_warning(code.rate()) {
            warn(warning);
        }
        Ok((modem, code))
    }
}

#[derive(Args)]
pub(in crate::cli) struct LengthArgs {
    /// Use a multi-rate model's code of N symbols [default: its shortest]
    #[arg(long, value_name = "N", value_parser = count::<usize>)]
    length: Option<usize>,
}

impl LengthArgs {
    pub fn is_given(&self) -> bool {
        self.length.is_some()
    }

    pub fn pick(&self, modem: Modem) -> Result<Modem> {
        self.length.map_or(Ok(modem.clone()), |length| modem.with_length(length))
    }
}
