//! Device strings: `driver=NAME,key=value`, perhaps behind `seify:`.

use crate::base::error::{Error, Result};

/// Refuses what is no device string, before any other setting is missed.
pub(crate) fn check_address(address: &str) -> Result<()> {
    named(address, address.strip_prefix("seify:").unwrap_or(address)).map(drop)
}

/// Without a driver's name SoapySDR asks every module, and some of them search the network.
pub(super) fn named<'a>(address: &str, arguments: &'a str) -> Result<&'a str> {
    if argument(arguments, "driver").is_some_and(|name| !name.is_empty())
        && !arguments.contains('\0')
    {
        return Ok(arguments);
    }
    let remedy =
        "give driver=NAME[,serial=…] as `mynah devices` lists it, seify:driver=NAME, or file:PATH";
    Err(Error::setting("radio", address, remedy))
}

/// The value of `key` in `key=value,key=value`.
pub(crate) fn argument<'a>(arguments: &'a str, key: &str) -> Option<&'a str> {
    let pairs = arguments.split(',').filter_map(|pair| pair.split_once('='));
    pairs.filter(|(name, _)| name.trim() == key).map(|(_, value)| value.trim()).next_back()
}
