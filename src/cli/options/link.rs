//! Opens a radio for a link, and works out how its turns are timed.

use crate::base::error::{Error, Result};
use crate::base::stop::{DeferredStop, Stop};
use crate::cli::options::radio::RadioArgs;
use crate::cli::ui::console::Console;
use crate::cli::ui::watch::Watch;
use crate::link::{Timing, name_hash};
use crate::node::{LinkRadio, Listener, Timeouts};
use crate::ofdm::Numerology;
use crate::phy::Monitor;

/// The most samples in a turn: 64 MB.
const LONGEST_TURN: f64 = (1 << 23) as f64;
/// A HackRF flushes up to six buffers after a turn, and is reported to take up to 0.3 s to switch.
const FLUSHED_SAMPLES: f64 = 6.0 * 131_072.0;
const SWITCHING: f64 = 0.3;

/// The same in every run on this host and radio, or 0 where the host cannot be told from others.
pub(in crate::cli) fn station_tag(radio: &RadioArgs) -> Result<u32> {
    // Many hosts keep the name that their system came with, so the machine's number goes in too.
    let host = ["/proc/sys/kernel/hostname", "/etc/machine-id"]
        .map(|path| std::fs::read_to_string(path).unwrap_or_default())
        .concat();
    Ok(if host.is_empty() { 0 } else { name_hash(&(host + radio.tx_address()?)) })
}

/// What the user says of the timing, in seconds.
#[derive(Clone, Copy, Default)]
pub(in crate::cli) struct TimingConfig {
    pub slot: Option<f64>,
    pub turnaround: Option<f64>,
    pub relay_guard: Option<f64>,
}

impl TimingConfig {
    pub fn timing(self, rate: f64, full_duplex: bool, two_frequencies: bool) -> Timing {
        let usual = if full_duplex { 0.0 } else { SWITCHING + FLUSHED_SAMPLES / rate };
        Timing {
            full_duplex,
            two_frequencies,
            turnaround: self.turnaround.unwrap_or(usual).min(10.0),
            relay_guard: self.relay_guard,
            slot: self.slot,
            longest_slot: (LONGEST_TURN / rate).min(2.0),
        }
    }

    pub fn open(
        self,
        radio: &RadioArgs,
        (numerology, monitor): (Numerology, &Monitor),
        watch: &Watch,
        console: &Console,
        stop: &Stop,
    ) -> Result<(LinkRadio, Timing)> {
        if radio.has_file() {
            return Err(Error::Usage(
                "a file cannot answer; give a radio, real or virtual, or try `link --simulate`"
                    .into(),
            ));
        }
        let radio_stop = DeferredStop::new(stop);
        let (source, sink, full_duplex) = radio.both(watch, console, &radio_stop.stop)?;
        let rate = source.rate;
        let two_frequencies = source.is_apart_from(&sink)?;
        let listener = Listener::new(
            source.stream,
            None,
            numerology,
            Timeouts::default(),
            monitor,
            &radio_stop.stop,
        );
        Ok((
            LinkRadio {
                radio_stop,
                station_tag: station_tag(radio)?,
                listener,
                sink: sink.stream,
                rate,
            },
            self.timing(rate, full_duplex, two_frequencies),
        ))
    }
}
