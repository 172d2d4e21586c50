//! The scheme that an efficiency, a modem and a code name together.

use crate::base::error::{Error, Result};
use crate::fec::Code;
use crate::model::Modem;
use crate::ofdm::Numerology;
use crate::phy::{Efficiency, ProtographCode, Scheme};

pub(crate) const DEFAULT_MODEM: &str = "learned4";
const DEFAULT_CODE: &str = "wifi-1944-12";

/// The `given` modem if it is shaped for that `efficiency`, and without one the shipped modem.
pub(crate) fn shaped_modem(efficiency: Efficiency, given: Option<Modem>) -> Result<Modem> {
    let Some(modem) = given else { return Ok(Modem::for_efficiency(efficiency)) };
    let name = modem.name();
    Err(Error::Usage(match modem.shaping().map(|(own, _)| own) {
        Some(own) if own == efficiency => return Ok(modem),
        Some(own) if own.bits() == efficiency.bits() => format!(
            "--modem {name} is shaped for another version of the frame; give {}, or leave out the modem",
            own.flags()
        ),
        Some(own) => format!(
            "--modem {name} is shaped for efficiency {own}, not {efficiency}; leave out one of the two flags"
        ),
        None => format!(
            "--efficiency stands in for --modem and --code; leave out --modem {name}, or give a shaped model"
        ),
    }))
}

impl Scheme {
    /// As `--efficiency`, `--modem` and `--code` do, with the same defaults: `learned4` and `wifi-1944-12`.
    /// `code` is a name for [`Code::open`], or with an efficiency or a shaped modem a `.proto` file.
    ///
    /// # Errors
    /// If the three contradict each other, or the code cannot be opened.
    pub fn choose(
        efficiency: Option<Efficiency>,
        modem: Option<Modem>,
        code: Option<&str>,
        numerology: Numerology,
    ) -> Result<Self> {
        let shaped_for = modem.as_ref().and_then(Modem::shaping).map(|(efficiency, _)| efficiency);
        let scheme = match (efficiency, modem) {
            (None, None) => {
                return Self::choose(None, Some(Modem::open(DEFAULT_MODEM)?), code, numerology);
            }
            (Some(efficiency), None) => Self::for_efficiency(efficiency, numerology),
            (Some(efficiency), modem) => {
                Self::shaped(shaped_modem(efficiency, modem)?, numerology)?
            }
            (_, Some(modem)) if shaped_for.is_some() => Self::shaped(modem, numerology)?,
            (_, Some(modem)) => {
                code.into_iter().try_for_each(ProtographCode::refuse_as_block_code)?;
                let code = Code::open(code.unwrap_or(DEFAULT_CODE))?;
                return Ok(Self::new(modem, code, numerology));
            }
        };
        match code {
            None => Ok(scheme),
            Some(name) if ProtographCode::is_file_name(name) => {
                scheme.with_protograph(ProtographCode::open(name)?)
            }
            Some(name) => Err(Error::Usage(format!(
                "--efficiency, or a shaped model, brings its own code; leave out --code {name}, or give a .proto file from `mynah design-code --efficiency`"
            ))),
        }
    }
}
