//! The device arguments that a B210 needs, and the limits of its master clock.

use soapysdr::Args;

use super::address::argument;
use super::settings::Request;
use crate::base::error::{Error, Result};
use crate::base::units::{number, si};

/// UHD keeps 16 USB transfers each way, under 2 ms at 20 MS/s. These ride out a busy moment.
/// Linux allows 16 MB of transfers in all. Five receiving radios, or three duplex ones, stay under that.
/// Two channels share the transfers, and get twice as many.
const UHD_RECEIVE_FRAMES: u32 = 384;
const UHD_SEND_FRAMES: u32 = 256;
/// Where that memory runs short we ask for half as many, down to this share.
pub(super) const MOST_HALVINGS: u32 = 3;
/// The fastest master clock with one channel, in Hz. Two channels share it.
const FASTEST_CLOCK: f64 = 61.44e6;

/// Adds what a B210 needs for `request`, unless the user has chosen otherwise.
pub(super) fn add_arguments(arguments: &mut Args, request: &Request, halvings: u32) -> Result<()> {
    let fastest = FASTEST_CLOCK / request.channels() as f64;
    let given = argument(&request.address, "master_clock_rate").and_then(|hz| number(hz).ok());
    for (name, hz) in [("rate", Some(request.rate)), ("master_clock_rate", given)] {
        if let Some(hz) = hz.filter(|&hz| request.channels() > 1 && hz > fastest) {
            let remedy = format!(
                "with two antennas a B210 goes up to {}; give less, or use one",
                si(fastest, "Hz")
            );
            return Err(Error::setting(name, si(hz, "Hz"), remedy));
        }
    }
    let frames = |usual: u32| f64::from((usual * request.channels() as u32) >> halvings);
    let needs_clock = request.lo_offset != 0.0 || request.channels() > 1;
    let settings = [
        ("num_recv_frames", request.rx.as_ref().map(|_| frames(UHD_RECEIVE_FRAMES))),
        ("num_send_frames", Some(frames(UHD_SEND_FRAMES))),
        ("master_clock_rate", master_clock(request, fastest).filter(|_| needs_clock)),
    ];
    for (key, value) in settings {
        if let Some(value) = value.filter(|_| argument(&request.address, key).is_none()) {
            arguments.set(key, value.to_string());
        }
    }
    Ok(())
}

/// UHD's own choice ignores the oscillator's offset, and changes when a second channel is opened. This is
/// the fastest clock that the rate divides, by an even number if that has room for the offset, since an
/// odd one makes the band droop.
fn master_clock(request: &Request, fastest: f64) -> Option<f64> {
    let most = (fastest / request.rate).floor().min(512.0);
    let even = (most - most % 2.0) * request.rate;
    let clock = if even >= 2.0 * request.band_edge() { even } else { most * request.rate };
    (clock > 0.0).then_some(clock)
}
