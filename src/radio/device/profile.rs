//! What each kind of radio needs. The facts are from each driver's source.

use super::driver::{Direction, Identity};

/// The widths of a HackRF's baseband filter, in MHz.
pub(crate) const HACKRF_FILTERS: [f64; 16] =
    [1.75, 2.5, 3.5, 5.0, 5.5, 6.0, 7.0, 8.0, 9.0, 10.0, 12.0, 14.0, 15.0, 20.0, 24.0, 28.0];

/// A HackRF takes up to this many samples' time to hear a turn's end, start sending and flush: a
/// buffer in, four empty transfers, a padded buffer and five of zeros.
pub(crate) const HACKRF_TURN_SAMPLES: f64 = 11.0 * 131_072.0;

/// The keys of the other USRPs, which SoapyUHD takes from UHD's `type`.
const USRPS: [&str; 9] = ["x300", "x4xx", "usrp2", "n3xx", "n230", "e3x0", "e3xx", "b100", "e100"];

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
    /// A jump in its received time stamps shows lost samples.
    pub has_stamps: bool,
    /// Starting a stream calibrates, which would interrupt the other one.
    pub calibrates: bool,
    /// A read may block for this many seconds, whatever its length and its timeout.
    pub read_seconds: f64,
    /// A write that has failed seems to have taken this many samples.
    pub failed_write: Option<usize>,
    /// Its status reports an underflow whenever its queue is empty, which is then no fault.
    pub underflow_means_empty: bool,
    /// It may hand over an old buffer in place of one that it has lost.
    pub repeats_buffers: bool,
    /// What the driver multiplies by before it casts a sample to an integer, toward zero.
    pub truncates_at: Option<f32>,
    /// In Hz, where the driver does not refuse what the hardware cannot do.
    pub frequencies: Option<(f64, f64)>,
    pub rates: Option<(f64, f64)>,
    /// It reads back any rate that is asked for, but runs only at those that it lists.
    pub echoes_rate: bool,
    /// It tunes its oscillator to the centre, whatever offset is asked for.
    pub ignores_offset: bool,
    /// Whether its baseband filter must be opened to the sample rate, and the least width in Hz that it then takes for
    /// receiving and sending.
    pub least_bandwidths: Option<[f64; 2]>,
    /// Nothing is known of it, so it may refuse a filter's width and still work.
    pub is_unknown: bool,
    /// Where only some widths exist (MHz) and the driver would round down to one.
    pub filters: &'static [f64],
    /// Receive gains' steps in dB, which SoapyHackRF 0.3.3 does not report.
    pub rx_gain_steps: &'static [(&'static str, f64)],
    /// Elements that stay at 0 dB unless they are named. Strong signals damage a HackRF's amplifier.
    pub held_gains: &'static [(Direction, &'static str)],
    /// Overall gains in dB for receiving and sending. Without them: mid-range, and the least.
    pub gains: Option<[f64; 2]>,
}

impl Profile {
    pub fn of(identity: &Identity) -> Self {
        let generic = Self {
            full_duplex: identity.full_duplex,
            lock_step: identity.lock_step,
            flush: Flush::Buffers(2),
            has_stamps: false,
            calibrates: false,
            read_seconds: 0.0,
            failed_write: None,
            underflow_means_empty: false,
            repeats_buffers: false,
            truncates_at: None,
            frequencies: None,
            rates: None,
            echoes_rate: false,
            ignores_offset: false,
            least_bandwidths: Some([0.0; 2]),
            is_unknown: false,
            filters: &[],
            rx_gain_steps: &[],
            held_gains: &[(Direction::Rx, "AMP"), (Direction::Tx, "AMP")],
            gains: None,
        };
        let usrp = Self {
            full_duplex: true,
            flush: Flush::Acknowledged,
            has_stamps: true,
            calibrates: true,
            ..generic
        };
        match identity.key.as_str() {
            "b200" => Self { gains: Some([40.0, 60.0]), ..usrp },
            // Their daughterboards' filters are fixed, or wider than any rate that Mynah uses.
            key if USRPS.contains(&key) => Self { least_bandwidths: None, ..usrp },
            // Four USB transfers are in flight. A failed tuning is only logged, and reads back as asked.
            "hackrf" => Self {
                full_duplex: false,
                flush: Flush::Buffers(5),
                underflow_means_empty: true,
                repeats_buffers: true,
                truncates_at: Some(127.0),
                frequencies: Some((1e6, 6e9)),
                rates: Some((2e6, 20e6)),
                filters: &HACKRF_FILTERS,
                rx_gain_steps: &[("LNA", 8.0), ("VGA", 2.0), ("AMP", 14.0)],
                gains: Some([32.0, 28.0]),
                ..generic
            },
            "plutosdr" => Self {
                full_duplex: true,
                read_seconds: 0.035,
                failed_write: Some(3),
                least_bandwidths: Some([200e3; 2]),
                gains: Some([40.0, 60.0]),
                ..generic
            },
            "bladerf" => Self {
                full_duplex: true,
                has_stamps: true,
                least_bandwidths: Some([200e3; 2]),
                ..generic
            },
            "rtlsdr" => Self { least_bandwidths: None, ..generic },
            "airspy" | "airspyhf" => Self { echoes_rate: true, least_bandwidths: None, ..generic },
            // A LimeSDR's key names its USB chip. IAMP is a digital gain, and above 0 dB it clips the samples.
            _ if identity.name.to_lowercase().contains("lime") => Self {
                full_duplex: true,
                has_stamps: true,
                calibrates: true,
                ignores_offset: true,
                least_bandwidths: Some([1.5e6, 5e6]),
                held_gains: &[(Direction::Tx, "IAMP")],
                gains: Some([30.0, 25.0]),
                ..generic
            },
            _ => Self { has_stamps: identity.has_clock, is_unknown: true, ..generic },
        }
    }

    pub fn held(&self, direction: Direction) -> Vec<&'static str> {
        self.held_gains.iter().filter(|own| own.0 == direction).map(|own| own.1).collect()
    }

    /// It sends and receives at once, and its writes may block whatever their timeout. So a read is made between two
    /// writes whenever one is due.
    pub fn interleaves(&self) -> bool {
        self.full_duplex && !self.keeps_time()
    }

    pub fn keeps_time(&self) -> bool {
        self.flush == Flush::Acknowledged
    }
}
