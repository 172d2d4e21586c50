//! `mynah devices`

use serde_json::json;

use crate::base::error::Result;
use crate::cli::ui::console::Console;
use crate::cli::ui::terminal::{printable, warn};
use crate::radio::device;

/// Drivers that look only at this machine's USB, and the virtual air.
const LOCAL: [&str; 8] = [
    "driver=uhd",
    "driver=hackrf",
    "driver=lime",
    "driver=bladerf",
    "driver=rtlsdr",
    "driver=airspy",
    "seify:driver=hackrf",
    "driver=mynah",
];

/// List radios, as device strings for --radio
///
/// Without --radio it asks the drivers of common USB radios and the virtual air, and never the network.
#[derive(clap::Args)]
pub(crate) struct Args {
    /// Ask this driver only, as in driver=uhd,type=x300
    #[arg(long, value_name = "RADIO")]
    radio: Option<String>,
}

pub(crate) fn run(args: Args, console: &Console) -> Result<()> {
    let devices = match &args.radio {
        Some(address) => device::find(address)?,
        None => LOCAL
            .into_iter()
            .flat_map(|address| device::find(address).map_err(warn).unwrap_or_default())
            .collect(),
    };
    devices.iter().try_for_each(|address| console.say(printable(address)))?;
    if devices.is_empty() {
        console.say(
            "No radio was found. Check its cable, and that its SoapySDR module is installed (Debian: \
             soapysdr-module-uhd or soapysdr-module-hackrf). To rehearse without one, see `mynah air --help`.",
        )?;
    }
    console.json(&json!({ "devices": devices }))
}
