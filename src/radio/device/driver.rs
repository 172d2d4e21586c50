//! What Mynah needs of a radio library.

use std::time::Duration;

use num_complex::Complex32;

use crate::base::error::Error;

pub(super) fn lacks_transmitter(address: &str) -> Error {
    Error::Usage(format!(
        "the radio {address} has one transmitter; send one stream on its first channel, or give a B210 through SoapySDR"
    ))
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Direction {
    Rx,
    Tx,
}

/// Why a call on a radio gave no result.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub(super) enum Fault {
    #[error("it timed out")]
    Timeout,
    /// No time has passed for the call, so it is no timeout, and may be repeated for ever.
    #[error("the virtual air's clock stands still")]
    Held,
    #[error("samples overflowed")]
    Overflow,
    #[error("samples ran out")]
    Underflow,
    #[error("a burst was late")]
    Late,
    #[error("a packet was lost or damaged")]
    Corrupt,
    #[error("the driver does not support that")]
    Unsupported,
    #[error("{0}")]
    Broken(String),
}

impl Fault {
    /// For a radio that is given up.
    pub fn with_remedy(&self) -> String {
        match self {
            Self::Broken(reason) if lacks_usb_memory(reason) => format!("{reason}. {USB_MEMORY}"),
            fault => format!("{fault}. Was it unplugged? Check its cable and power."),
        }
    }
}

pub(super) const USB_MEMORY: &str = "Linux limits the USB buffers of all radios together, usually \
    to 16 MB. Raise that with `echo 256 | sudo tee /sys/module/usbcore/parameters/usbfs_memory_mb`.";

pub(super) fn lacks_usb_memory(reason: &str) -> bool {
    reason.contains("NO_MEM")
}

pub(super) type DriverResult<T> = Result<T, Fault>;

#[derive(Clone, Debug)]
pub(super) struct Identity {
    /// The driver's own key, in lower case: `b200`, `hackrf`.
    pub key: String,
    pub name: String,
    pub serial: Option<String>,
    pub full_duplex: bool,
    pub has_clock: bool,
    /// A virtual radio whose clock waits for us.
    pub lock_step: bool,
}

/// One stage of gain, in dB. A step of 0 means any value.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Element {
    pub name: String,
    pub low: f64,
    pub high: f64,
    pub step: f64,
}

/// Setters return the value read back. Frequencies and rates are in Hz. A setting goes to every
/// channel in use, and is read back from the first.
pub(super) trait Driver: Send {
    fn identity(&self) -> Identity;
    fn clock_sources(&self) -> DriverResult<Vec<String>>;
    fn set_clock_source(&mut self, name: &str) -> DriverResult<()>;
    /// Whether the reference (`None`) or an oscillator has locked. True if the radio cannot tell.
    fn is_locked(&self, oscillator: Option<Direction>) -> DriverResult<bool>;
    fn antennas(&self, direction: Direction) -> DriverResult<Vec<String>>;
    fn set_antenna(&mut self, direction: Direction, name: &str) -> DriverResult<()>;
    fn set_rate(&mut self, direction: Direction, rate: f64) -> DriverResult<f64>;
    /// The single rates that it offers, beside any ranges.
    fn listed_rates(&self, _: Direction) -> Vec<f64> {
        Vec::new()
    }
    fn set_bandwidth(&mut self, direction: Direction, bandwidth: f64) -> DriverResult<()>;
    /// How far each way its DSP can shift the band, to make up for an oscillator that is off centre.
    fn shift_range(&self, direction: Direction) -> Option<f64>;
    fn tune(&mut self, direction: Direction, frequency: f64, offset: f64) -> DriverResult<f64>;
    fn gain_elements(&self, direction: Direction) -> DriverResult<Vec<Element>>;
    fn set_gain(&mut self, direction: Direction, element: &str, db: f64) -> DriverResult<f64>;
    /// Turns automatic gain off, where there is any. It would change the gain inside a frame.
    fn disable_agc(&mut self) -> DriverResult<()>;

    /// Opens the stream if need be and activates it. Returns its MTU in samples.
    fn start(&mut self, direction: Direction) -> DriverResult<usize>;
    /// Deactivates the stream, and with `close` discards it too.
    fn stop(&mut self, direction: Direction, close: bool);
    /// Takes a buffer for each channel. Returns the number of samples in each and the first one's time in
    /// ns, which only some radios keep.
    fn read(
        &mut self,
        buffers: &mut [&mut [Complex32]],
        timeout: Duration,
    ) -> DriverResult<(usize, i64)>;
    /// Takes the `samples` of each antenna, of which the second's are empty if it is silent.
    /// `end` takes effect only if every sample is taken. Returns how many were.
    fn write(
        &mut self,
        samples: [&[Complex32]; 2],
        at_ns: Option<i64>,
        end: bool,
        timeout: Duration,
    ) -> DriverResult<usize>;
    /// The transmitter's next event: true for a burst that has left, and its troubles as faults.
    fn status(&mut self, timeout: Duration) -> DriverResult<bool>;
    /// The radio's clock. A lock-step radio without one gives the air's, which stands for the host's.
    fn time_ns(&self) -> DriverResult<i64>;
    /// What keeps a lock-step clock from moving, in words for the user.
    fn clock_holder(&self) -> Option<String> {
        None
    }
}
