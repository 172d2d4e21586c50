//! The modulation and coding schemes (MCS) of a link, and what each is expected to deliver.

use crate::base::error::Result;
use crate::fec::Code;
use crate::link::arq::MIN_FRAME_BYTES;
use crate::model::Modem;
use crate::modem::information::shannon_snr_db;
use crate::ofdm::Numerology;
use crate::phy::{Efficiency, Scheme};

/// A modem, a code, and the Es/N0 in dB from `mynah sim --target-bler 1e-2` on AWGN.
pub(crate) const MCS_TABLE: [(&str, &str, f64); 19] = [
    ("multirate8:40", "wifi-1944-12", -7.86),
    ("multirate8:32", "wifi-1944-34", -5.26),
    ("multirate8:17", "wifi-1944-12", -4.0),
    ("multirate8:17", "wifi-1944-23", -2.95),
    ("multirate8:17", "wifi-1944-34", -2.37),
    ("bpsk", "wifi-1944-12", -1.63),
    ("bpsk", "wifi-1944-23", 0.39),
    ("qpsk", "wifi-1944-12", 1.36),
    ("qpsk", "wifi-1944-23", 3.37),
    ("qpsk", "wifi-1944-34", 4.47),
    ("learned4", "wifi-1944-12", 6.57),
    ("learned5", "wifi-1944-12", 8.72),
    ("learned6", "wifi-1944-12", 10.62),
    ("learned5-23", "wifi-1944-23", 11.58),
    ("learned6-23", "wifi-1944-23", 13.87),
    ("learned6-34", "wifi-1944-34", 15.56),
    ("learned8-23", "wifi-1944-23", 18.29),
    ("learned8-34", "wifi-1944-34", 20.34),
    ("learned8-56", "wifi-1944-56", 22.47),
];
/// On a waterfall, block errors fall tenfold over this many dB, in each version of the frame.
const DECADES_DB: [f64; 3] = [0.28, 0.15, 0.12];
/// What estimating the channel costs beside `sim`, in dB.
const RECEIVER_LOSS_DB: f64 = 0.1;
/// About how far from Shannon's limit a good version 1 scheme is, in dB.
const VERSION_1_GAP_DB: f64 = 2.0;
/// A full frame has at most `FRAME_CELLS` data cells and its version's `FRAME_BYTES`, but at least
/// `MIN_BYTES`. A later version's frame may be longer, as its failure costs only a part of it.
const FRAME_CELLS: f64 = 20_000.0;
const FRAME_BYTES: [f64; 3] = [6500.0, 12_000.0, 16_000.0];
const MIN_BYTES: f64 = 5.0 * MIN_FRAME_BYTES as f64;

pub(crate) struct Mcs {
    pub scheme: Scheme,
    /// Payload bytes in a full frame.
    pub capacity: usize,
    codewords: usize,
    /// The Es/N0 at which one codeword in a hundred fails.
    pub(super) threshold_db: f64,
    /// Payload bits in a sample, with every overhead of the frame counted.
    pub(super) throughput: f64,
}

impl Mcs {
    fn new(scheme: Scheme, threshold_db: f64) -> Result<Self> {
        let most = FRAME_BYTES[usize::from(scheme.version() - 1)];
        let (capacity, codewords) = scheme
            .full_payload((FRAME_CELLS * scheme.bits_per_symbol() / 8.0).clamp(MIN_BYTES, most));
        let scheme = scheme.protecting_short_frames(capacity);
        let (frames, samples) = scheme.in_bursts(None, usize::MAX).full_burst(capacity)?;
        let throughput = (8 * frames * capacity) as f64 / samples as f64;
        Ok(Self { scheme, capacity, codewords, threshold_db, throughput })
    }

    /// Any scheme, with the threshold of a good one of its rate and version.
    pub fn of(scheme: Scheme) -> Result<Self> {
        let version_1 = shannon_snr_db(scheme.bits_per_symbol()) + VERSION_1_GAP_DB;
        let threshold_db = scheme.efficiency().map_or(version_1, Efficiency::threshold_db);
        Self::new(scheme, threshold_db)
    }

    /// Those of [`MCS_TABLE`].
    pub fn version_1(numerology: Numerology) -> Result<Vec<Self>> {
        let open = |(modem, code, threshold_db)| {
            Self::new(Scheme::new(Modem::open(modem)?, Code::open(code)?, numerology), threshold_db)
        };
        MCS_TABLE.into_iter().map(open).collect()
    }

    /// One for each efficiency.
    pub fn version_2(numerology: Numerology) -> Result<Vec<Self>> {
        Efficiency::all()
            .map(|efficiency| Self::of(Scheme::for_efficiency(efficiency, numerology)))
            .collect()
    }

    /// One for each efficiency.
    pub fn version_3(numerology: Numerology) -> Result<Vec<Self>> {
        let of =
            |step| Self::of(Scheme::for_efficiency(step, numerology).lean(Default::default())?);
        Efficiency::all_lean().map(of).collect()
    }

    /// The version of its frames, counted from 0.
    pub fn rung(&self) -> usize {
        usize::from(self.scheme.version() - 1)
    }

    pub fn has_step_of(&self, other: &Self) -> bool {
        (self.scheme.efficiency(), self.rung()) == (other.scheme.efficiency(), other.rung())
    }

    /// The cells in a full frame, near enough.
    pub fn cells(&self) -> f64 {
        8.0 * self.capacity as f64 / self.scheme.bits_per_symbol()
    }

    /// The samples in a full frame.
    pub fn frame_samples(&self) -> f64 {
        8.0 * self.capacity as f64 / self.throughput
    }

    /// The length to fill a payload of `bytes` up to. Each length of a shaped frame has a code of its
    /// own, which takes milliseconds to build. So there are only eight lengths to an octave, and in version 3 two.
    pub fn padded(&self, bytes: usize) -> usize {
        let step =
            [1, 1 << (bytes.max(64).ilog2() - 3), 1 << (bytes.max(64).ilog2() - 1)][self.rung()];
        bytes.next_multiple_of(step).min(self.capacity).max(bytes)
    }

    /// The probability that a full frame arrives.
    pub(super) fn success(&self, snr_db: f64) -> f64 {
        let decade_db = DECADES_DB[self.rung()];
        let bler = 10f64.powf((self.threshold_db + RECEIVER_LOSS_DB - snr_db) / decade_db - 2.0);
        (-bler * self.codewords as f64).exp()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::math::from_db;
    use crate::base::rng::Rng;
    use crate::fec::{Algorithm, Decoder};

    #[test]
    fn each_mcs_has_its_waterfall_at_its_threshold_and_is_faster_than_the_last() {
        let table = Mcs::version_1(Numerology::default()).unwrap();
        let mut rng = Rng::new(1);
        assert!(table.is_sorted_by(|a, b| a.throughput < b.throughput && a.threshold_db < b.threshold_db));
        for mcs in &table {
            let modem = &mcs.scheme.modem;
            let code = mcs.scheme.block_code("").unwrap();
            let [below, above] = [-0.6, 0.3].map(|offset_db| {
                let n0 = from_db(-mcs.threshold_db - offset_db) as f32;
                let mut symbols = modem
                    .constellation()
                    .map(&code.encode(&rng.bits(40 * code.information_bits())));
                rng.add_noise(&mut symbols, n0);
                Decoder::new(code, Algorithm::Layered, 40)
                    .decode(&modem.demap(&symbols, &vec![n0; symbols.len()]), &mut Vec::new())
            });
            assert!(
                below >= 4 && above <= 1,
                "{}: {below} and {above} of 40 fail",
                mcs.scheme.name()
            );
        }
    }
}
