//! The versions of the wire: which one a module speaks, and what an older one's calls mean today.
//!
//! docs/formats.md specifies them, and tests/samples holds a conversation in each.

/// The newest version. hw-tests/virtual-radio/module.cpp has the same number.
pub(super) const NEWEST: u32 = 3;

/// What a module's `open` call says.
pub(super) struct Opening<'a> {
    pub version: u32,
    /// The device string.
    pub arguments: &'a str,
    /// Version 1 does not name its process.
    pub process: Option<&'a str>,
}

impl<'a> Opening<'a> {
    /// Takes the words after `open`. Versions 1 and 2 give no number, and differ in their length.
    pub fn parse(words: &[&'a str]) -> Result<Self, String> {
        match *words {
            [arguments] => Ok(Self { version: 1, arguments, process: None }),
            [arguments, process] => Ok(Self { version: 2, arguments, process: Some(process) }),
            [arguments, process, version] if version.parse() == Ok(NEWEST) => {
                Ok(Self { version: NEWEST, arguments, process: Some(process) })
            }
            [_, _, version, ..] if version.parse::<u32>().is_ok_and(|number| number > NEWEST) => {
                Err(mismatch(&format!("the radio speaks version {version} of the wire")))
            }
            _ => Err(unknown_call("open", words)),
        }
    }
}

/// The values that a call of `version` has in the newest version.
pub(super) fn upgrade<'a>(version: u32, call: &str, values: &'a [&'a str]) -> &'a [&'a str] {
    match (version, call, values) {
        // Version 1 has one channel, and no timed start.
        (1, "setup", []) => &["1"],
        (1, "activate", []) => &["0", "0"],
        _ => values,
    }
}

/// The error for a call that is in no version, or is out of its place.
pub(super) fn unknown_call(call: &str, values: &[&str]) -> String {
    mismatch(&format!("the call '{call:.40}' with {} values is not known here", values.len()))
}

/// Adds to a `fault` of the other end what this end speaks, and the remedy.
pub(super) fn mismatch(fault: &str) -> String {
    format!(
        "{fault}; this `mynah air` is of release {} and serves versions 1 to {NEWEST} of the virtual \
         radios' wire. Run the air of the newest Mynah in use, or give the radio this one's module \
         with `mynah air --export-module`",
        env!("CARGO_PKG_VERSION")
    )
}
