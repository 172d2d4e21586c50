//! The flags that name an efficiency, or a modem and a code.

use clap::Args;

use super::framing::OfdmArgs;
use super::version::{VersionArgs, efficiency};
use crate::base::error::Result;
use crate::base::units::count;
use crate::cli::ui::console::{Console, warn_of_oddities};
use crate::cli::ui::terminal::warn;
use crate::model::Modem;
use crate::ofdm::Numerology;
use crate::phy::{DEFAULT_MODEM, Scheme};

#[derive(Args)]
pub(in crate::cli) struct SchemeArgs {
    /// Information bits in a data symbol, from 0.25 to 7 in steps of 0.25. A frame is then one shaped
    /// codeword (version 2 or 3), and needs no --modem or --code
    #[arg(long, value_name = "B", value_parser = efficiency, conflicts_with = "length")]
    efficiency: Option<f64>,
    #[command(flatten)]
    version: VersionArgs,
    #[command(flatten)]
    pub parts: ModemAndCodeArgs,
}

impl SchemeArgs {
    pub fn open(&self, ofdm: &OfdmArgs, console: &Console) -> Result<Scheme> {
        self.parts.open((self.efficiency, &self.version), ofdm, console)
    }

    /// Like [`open`](Self::open), but shaped frames are of version 3 unless another is asked for.
    pub fn open_lean(&self, ofdm: &OfdmArgs, console: &Console) -> Result<Scheme> {
        let is_shaped = self.efficiency.is_some()
            || console.modem(self.parts.modem_name())?.shaping().is_some();
        let version =
            VersionArgs { frame_version: self.version.frame_version.or(is_shaped.then_some(3)) };
        self.parts.open((self.efficiency, &version), ofdm, console)
    }
}

#[derive(Args)]
pub(in crate::cli) struct ModemAndCodeArgs {
    /// bpsk, qpsk, psk8, qam16, qam32, qam64, qam256, another of `models list`, or a
    /// model file [default: learned4]
    #[arg(long)]
    modem: Option<String>,
    #[command(flatten)]
    length: LengthArgs,
    /// none, wifi-N-R (N: 648, 1296, 1944; R: 12, 23, 34, 56), matched6, matched8,
    /// nr-K-N (5G NR: K information bits in N), rsc-N, rsc-urc-N, or an alist or .qc file; for version 2
    /// and 3 frames, a .proto file [default: wifi-1944-12]
    #[arg(long)]
    code: Option<String>,
}

impl ModemAndCodeArgs {
    pub fn modem_name(&self) -> &str {
        self.modem.as_deref().unwrap_or(DEFAULT_MODEM)
    }

    /// It warns of a modem that suits its code badly.
    pub fn open(
        &self,
        step @ (efficiency, _): (Option<f64>, &VersionArgs),
        ofdm: &OfdmArgs,
        console: &Console,
    ) -> Result<Scheme> {
        let name = self.modem.as_deref().or(efficiency.is_none().then_some(DEFAULT_MODEM));
        let modem = name.map(|name| self.length.pick(console.modem(name)?)).transpose()?;
        let scheme = open_scheme(step, modem, self.code.as_deref(), ofdm)?;
        console.uses(&scheme.modem);
        if let Some(code) = scheme.code() {
            scheme.modem.rate_warning(code.rate()).into_iter().for_each(warn);
        }
        Ok(scheme)
    }
}

/// The scheme that `--efficiency`, `--frame-version`, `--modem`, `--code` and the OFDM flags name together.
pub(in crate::cli) fn open_scheme(
    (bits, version): (Option<f64>, &VersionArgs),
    modem: Option<Modem>,
    code: Option<&str>,
    ofdm: &OfdmArgs,
) -> Result<Scheme> {
    let efficiency = version.optional_step(bits)?;
    let step = efficiency.or(modem.as_ref().and_then(|modem| Some(modem.shaping()?.0)));
    let is_lean = version.needs_lean(step)?;
    let numerology = if is_lean { Numerology::default() } else { ofdm.numerology()? };
    let scheme = Scheme::choose(efficiency, modem, code, numerology)?;
    scheme.code().into_iter().for_each(warn_of_oddities);
    if is_lean { scheme.lean(ofdm.lean()?) } else { Ok(scheme) }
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
