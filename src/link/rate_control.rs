//! Rate control: the modulation and coding schemes (MCS) of a link, and the choice among them.

use super::arq::{MIN_FRAME_BYTES, TxStatus};
use crate::base::error::Result;
use crate::fec::Code;
use crate::model::Modem;
use crate::ofdm::Numerology;
use crate::phy::Scheme;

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
/// On a waterfall, block errors fall tenfold over this many dB.
const DECADE_DB: f64 = 0.28;
/// What estimating the channel costs beside `sim`, in dB.
const RECEIVER_LOSS_DB: f64 = 0.1;
/// The extra SNR margin for acknowledgements, in dB.
const CONTROL_MARGIN_DB: f64 = 2.5;
/// A full frame has at most `FRAME_CELLS` data cells and `FRAME_BYTES` bytes, but at least `MIN_BYTES`.
const FRAME_CELLS: f64 = 20_000.0;
const FRAME_BYTES: f64 = 6500.0;
const MIN_BYTES: f64 = 5.0 * MIN_FRAME_BYTES as f64;

pub(crate) struct Mcs {
    pub scheme: Scheme,
    /// Payload bytes in a full frame.
    pub capacity: usize,
    codewords: usize,
    threshold_db: f64,
    /// Payload bits in a sample, with every overhead of the frame counted.
    throughput: f64,
}

impl Mcs {
    fn new(scheme: Scheme, threshold_db: f64) -> Result<Self> {
        let bytes = (FRAME_CELLS * scheme.bits_per_symbol() / 8.0).clamp(MIN_BYTES, FRAME_BYTES);
        let (capacity, codewords) = scheme.full_payload(bytes);
        let scheme = scheme.protecting_short_frames(capacity);
        let throughput = 8.0 * capacity as f64 / scheme.burst_samples(capacity)? as f64;
        Ok(Self { scheme, capacity, codewords, threshold_db, throughput })
    }

    /// The samples in a full frame.
    pub fn frame_samples(&self) -> f64 {
        8.0 * self.capacity as f64 / self.throughput
    }

    /// The probability that a full frame arrives.
    fn success(&self, snr_db: f64) -> f64 {
        let bler = 10f64.powf((self.threshold_db + RECEIVER_LOSS_DB - snr_db) / DECADE_DB - 2.0);
        (-bler * self.codewords as f64).exp()
    }
}

/// Chooses the MCS by the SNR that the other end measures, less a margin that it learns from frame
/// errors: a selective or noisy channel carries less than its mean SNR suggests.
pub(crate) struct RateControl {
    pub table: Vec<Mcs>,
    /// The index of the MCS for all data, if the user chose one.
    fixed: Option<usize>,
    /// Whether the peer has said that it reads version 2 frames.
    pub peer_reads_version_2: bool,
    snr_db: Option<f64>,
    snr_margin_db: f64,
}

impl RateControl {
    /// With a `fixed` scheme, only the acknowledgements' rate adapts.
    pub fn new(numerology: Numerology, fixed: Option<Scheme>) -> Result<Self> {
        let open = |(modem, code, threshold_db)| {
            Mcs::new(Scheme::new(Modem::open(modem)?, Code::open(code)?, numerology), threshold_db)
        };
        let own = fixed.map(|scheme| Mcs::new(scheme, f64::INFINITY));
        let fixed = own.is_some().then_some(MCS_TABLE.len());
        let table = MCS_TABLE.into_iter().map(open).chain(own).collect::<Result<_>>()?;
        Ok(Self { table, fixed, peer_reads_version_2: false, snr_db: None, snr_margin_db: 0.0 })
    }

    /// The index of the MCS with the most expected throughput, at `margin_db` below the estimated SNR.
    fn best(&self, margin_db: f64) -> usize {
        let Some(snr_db) = self.snr_db.map(|db| db - self.snr_margin_db - margin_db) else {
            return 0;
        };
        let worth = |i: usize| self.table[i].throughput * self.table[i].success(snr_db);
        (0..MCS_TABLE.len()).fold(0, |best, i| if worth(i) > worth(best) { i } else { best })
    }

    /// The user's choice, if the peer can read it.
    fn fixed(&self) -> Option<usize> {
        self.fixed
            .filter(|&i| self.peer_reads_version_2 || self.table[i].scheme.efficiency().is_none())
    }

    /// Whether the rate adapts though the user chose one.
    pub fn falls_back(&self) -> bool {
        self.fixed != self.fixed()
    }

    pub fn for_data(&self) -> usize {
        self.fixed().unwrap_or_else(|| self.best(0.0))
    }

    pub fn for_control(&self) -> usize {
        self.best(CONTROL_MARGIN_DB)
    }

    pub fn snr_db(&self) -> Option<f64> {
        self.snr_db
    }

    /// Takes a report: the SNR that frames met, and which of them came.
    pub fn update(&mut self, snr_db: Option<f64>, statuses: &[TxStatus]) {
        self.snr_db = snr_db.or(self.snr_db);
        let Some(snr_db) = self.snr_db.filter(|_| !statuses.is_empty() && self.fixed().is_none())
        else {
            return;
        };
        // Losses that the SNR explains teach nothing. With none unexplained the margin decays.
        let surprise = |status: &TxStatus| {
            self.table[status.mcs].success(snr_db - self.snr_margin_db)
                - f64::from(status.delivered)
        };
        let step = (statuses.iter().map(surprise).sum::<f64>() - 0.03 * statuses.len() as f64)
            / statuses.len().max(6) as f64;
        self.snr_margin_db = (self.snr_margin_db + step).clamp(-0.1, 20.0);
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
        let rate_control = RateControl::new(Numerology::default(), None).unwrap();
        let mut rng = Rng::new(1);
        assert!(rate_control.table.is_sorted_by(|a, b| a.throughput < b.throughput && a.threshold_db < b.threshold_db));
        for mcs in &rate_control.table {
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

    #[test]
    fn version_2_goes_only_to_a_peer_that_reads_it() {
        let numerology = Numerology::default();
        let scheme = Scheme::for_efficiency(crate::phy::Efficiency::new(4.0).unwrap(), numerology);
        let mut rate_control = RateControl::new(numerology, Some(scheme)).unwrap();
        rate_control.update(Some(9.0), &[]);
        let names = |control: &RateControl| {
            [control.for_data(), control.for_control()]
                .map(|i| control.table[i].scheme.modem.name().to_owned())
        };
        assert!(rate_control.falls_back());
        assert_eq!(names(&rate_control), ["learned5", "qpsk"]);
        rate_control.peer_reads_version_2 = true;
        assert!(!rate_control.falls_back());
        assert_eq!(names(&rate_control), ["shaped4", "qpsk"]);
    }
}
