//! What each kind of radio needs. The facts are from SoapyUHD, UHD, SoapyHackRF and libhackrf.

use super::driver::Identity;

/// The widths of a HackRF's baseband filter, in MHz.
pub(crate) const HACKRF_FILTERS: [f64; 16] =
    [1.75, 2.5, 3.5, 5.0, 5.5, 6.0, 7.0, 8.0, 9.0, 10.0, 12.0, 14.0, 15.0, 20.0, 24.0, 28.0];

/// A HackRF takes up to this many samples' time to hear a turn's end, start sending and flush: a
/// buffer in, four empty transfers, a padded buffer and five of zeros.
pub(crate) const HACKRF_TURN_SAMPLES: f64 = 11.0 * 131_072.0;

/// How a transmitter is made to send all it was given, and how we learn that it has.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Flush {
    /// It honours end-of-burst and acknowledges it. It also keeps time, so bursts can be timed.
    Acknowledged,
    /// It sends only whole buffers, and cancels those in flight when it stops. This many buffers of
    /// zeros push the last one out.
    Buffers(usize),
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Profile {
    pub full_duplex: bool,
    pub lock_step: bool,
    pub flush: Flush,
    /// Its status reports an underflow whenever its queue is empty, which is then no fault.
    pub underflow_means_empty: bool,
    /// It may hand over an old buffer in place of one that it has lost.
    pub repeats_buffers: bool,
    /// What the driver multiplies by before it casts a sample to an integer, toward zero.
    pub truncates_at: Option<f32>,
    /// In Hz, where the driver does not refuse what the hardware cannot do.
    pub frequencies: Option<(f64, f64)>,
    pub rates: Option<(f64, f64)>,
    /// Whether its baseband filter must be opened to the sample rate.
    pub sets_bandwidth: bool,
    /// Where only some widths exist (MHz) and the driver would round down to one.
    pub filters: &'static [f64],
    /// Receive gains' steps in dB, which SoapyHackRF 0.3.3 does not report.
    pub rx_gain_steps: &'static [(&'static str, f64)],
    /// Overall gains in dB for receiving and sending. Without them: mid-range, and the least.
    pub gains: Option<[f64; 2]>,
}

impl Profile {
    pub fn of(identity: &Identity) -> Self {
        let generic = Self {
            full_duplex: identity.full_duplex,
            lock_step: identity.lock_step,
            flush: Flush::Buffers(2),
            underflow_means_empty: false,
            repeats_buffers: false,
            truncates_at: None,
            frequencies: None,
            rates: None,
            sets_bandwidth: false,
            filters: &[],
            rx_gain_steps: &[],
            gains: None,
        };
        match identity.key.as_str() {
            "b200" => Self {
                full_duplex: true,
                flush: Flush::Acknowledged,
                sets_bandwidth: true,
                gains: Some([40.0, 60.0]),
                ..generic
            },
            // Four USB transfers are in flight. A failed tuning is only logged, and reads back as asked.
            "hackrf" => Self {
                full_duplex: false,
                flush: Flush::Buffers(5),
                underflow_means_empty: true,
                repeats_buffers: true,
                truncates_at: Some(127.0),
                frequencies: Some((1e6, 6e9)),
                rates: Some((2e6, 20e6)),
                sets_bandwidth: true,
                filters: &HACKRF_FILTERS,
                rx_gain_steps: &[("LNA", 8.0), ("VGA", 2.0), ("AMP", 14.0)],
                gains: Some([32.0, 28.0]),
                ..generic
            },
            _ => generic,
        }
    }

    pub fn keeps_time(&self) -> bool {
        self.flush == Flush::Acknowledged
    }
}
