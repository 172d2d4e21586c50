//! Chooses the copy to train on, where frames come both directly and through a relay.

use crate::phy::{Arrival, CopyChoice, Equalized, Pair, Pairing, Probe};

/// The relayed copy's lead is a mean over about this many frames.
const MEMORY: f64 = 12.0;
/// No frame gives a lead of more dB than this, and one that has a single copy gives that much.
const MOST_LEAD_DB: f64 = 10.0;
/// The other copy takes over only once it leads by this many dB, so that two equal ones do not alternate.
const HYSTERESIS_DB: f64 = 0.5;

pub(super) struct CopySelector {
    /// `None` follows the stronger copy.
    asked: Option<CopyChoice>,
    pairing: Pairing<Equalized>,
    stronger: CopyChoice,
    /// Of the relayed copy over the direct one.
    lead_db: f64,
    /// The frames that lacked the copy which was asked for, as long as none has had it.
    pub misses: Option<u32>,
}

impl CopySelector {
    pub fn new(asked: Option<CopyChoice>) -> Self {
        // With no relay a direct copy must not wait, as the transmitter waits for its report.
        let pairing = Pairing::new(false);
        Self { asked, pairing, stronger: CopyChoice::Direct, lead_db: 0.0, misses: Some(0) }
    }

    pub fn push(&mut self, probe: &Probe, frame: Equalized) {
        self.pairing.push(Arrival::of(frame, probe.number));
    }

    /// The next frame to train on, and which copy it is.
    pub fn pop(&mut self) -> Option<(Equalized, CopyChoice)> {
        loop {
            let pair = self.pairing.pop()?;
            self.weigh(&pair);
            let pair = pair.keeping(self.asked.unwrap_or(self.stronger));
            let copy = match (&pair.direct, &pair.relayed) {
                (Some(_), Some(_)) => CopyChoice::Combined,
                (Some(_), None) => CopyChoice::Direct,
                (None, _) => CopyChoice::Relayed,
            };
            match pair.sum() {
                Some(frame) => {
                    self.misses = None;
                    return Some((frame, copy));
                }
                None => self.misses.iter_mut().for_each(|misses| *misses += 1),
            }
        }
    }

    fn weigh(&mut self, pair: &Pair<Equalized>) {
        let [direct, relayed] = [&pair.direct, &pair.relayed]
            .map(|copy| copy.as_ref().map_or(-1e3, Equalized::effective_snr_db));
        let lead_db = (relayed - direct).clamp(-MOST_LEAD_DB, MOST_LEAD_DB);
        self.lead_db += (lead_db - self.lead_db) / MEMORY;
        if self.lead_db.abs() > HYSTERESIS_DB {
            self.stronger =
                if self.lead_db > 0.0 { CopyChoice::Relayed } else { CopyChoice::Direct };
        }
    }
}
