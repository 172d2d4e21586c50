//! What a version 2 or 3 frame must meet before a receiver builds its code or spends time on its payload.

use super::seal::CHECK_BYTES;
pub(crate) use crate::base::information::capacity;
use crate::base::math::{from_db, to_db};
use crate::model::Modem;
use crate::phy::Equalized;
use crate::shaping::Efficiency;

/// How far below Shannon's limit a frame may seem and still be tried, in dB. The best frames need 1 dB
/// more than that limit, and a short frame's noise is measured to about 0.3 dB.
const DOUBT_DB: f64 = 0.3;
/// A frame that failed with less than this over Shannon's limit, in dB, is not tried again.
const RETRY_DB: f64 = 0.2;

/// Whether a better estimate of a channel of that `capacity` might save a frame of this many information
/// `bits` a symbol that has failed.
pub(in crate::phy) fn is_worth_retrying(bits: f64, capacity: f64) -> bool {
    capacity.exp2() - 1.0 > from_db(RETRY_DB) * (bits.exp2() - 1.0)
}

/// The payload of a version 2 or 3 frame whose header is consistent.
#[derive(Clone, Copy, Debug)]
pub(in crate::phy) struct Admitted {
    pub efficiency: Efficiency,
    /// The data symbols before the filler.
    pub cells: usize,
}

impl Equalized {
    /// The Es/N0 in dB at which AWGN has the capacity that its symbols met. Fades make that less than the
    /// mean SNR, and bursts of noise make it more.
    pub(crate) fn effective_snr_db(&self) -> f64 {
        if self.header.blind {
            return self.quality.snr_db;
        }
        to_db((capacity(&self.noise).exp2() - 1.0).max(1e-6))
    }

    /// `None` unless the header's efficiency, length and OFDM symbols agree with each other and with
    /// `modem`. So a code is never larger than the frame that came with it.
    pub(in crate::phy) fn admit(&self, modem: &Modem) -> Option<Admitted> {
        let efficiency = self.header.efficiency()?;
        let cells = efficiency.symbols(self.header.length + CHECK_BYTES);
        let suits = match modem.shaping() {
            Some((own, _)) => own == efficiency,
            None => efficiency.axis_bits() == 1 && (modem.bits(), modem.length()) == (2, 1),
        };
        let is_sized = self.header.lean.is_some()
            || cells.div_ceil(self.numerology.data) == self.header.symbols;
        let fits = is_sized && cells <= self.noise.len();
        (suits && fits).then_some(Admitted { efficiency, cells })
    }
}

impl Admitted {
    /// The capacity of the payload's symbols, in bits a symbol.
    pub fn capacity(self, noise: &[f32]) -> f64 {
        capacity(&noise[..self.cells])
    }

    /// Whether no code could carry it over a channel of that `capacity`.
    pub fn is_hopeless(self, capacity: f64) -> bool {
        capacity.exp2() - 1.0 < from_db(self.efficiency.shannon_snr_db() - DOUBT_DB)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn capacity_is_shannons_over_the_symbols_before_the_filler() {
        let frame = Admitted { efficiency: Efficiency::new(2.0).unwrap(), cells: 100 };
        // Half of the symbols carry 4 bits and half carry none.
        let mut noise = [1.0 / 15.0, f32::INFINITY].repeat(50);
        noise.extend([1e-9; 20]);
        let capacity = frame.capacity(&noise);
        assert!((capacity - 2.0).abs() < 1e-4, "{capacity}");
        assert!(!frame.is_hopeless(capacity) && frame.is_hopeless(1.9));
    }
}
