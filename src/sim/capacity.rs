//! A modem's capacities against SNR, and the Eb/N0 at which each supports a code rate.

use serde::Serialize;

use crate::channel::SymbolChannel;
use crate::model::Modem;
use crate::modem::capacity::{bmi_of, ccmc, dcmc};
use crate::modem::information::bmi_limit_db;
use crate::modem::{Formula, Rule};

/// Symbols in each point, which give it to about 0.003 bit.
const SYMBOLS: usize = 1 << 18;

#[derive(Clone, Copy, Debug)]
pub(crate) enum Capacity {
    /// With any input: the continuous-input continuous-output memoryless channel.
    Ccmc,
    /// With the modem's points as the input: the discrete-input one.
    Dcmc,
    /// With the modem's points, exact LLRs and a binary decoder: the bit-wise mutual information.
    Bmi,
}

/// The three capacities at one Es/N0, in bits a symbol.
#[derive(Serialize)]
pub(crate) struct CapacityPoint {
    pub snr_db: f64,
    pub ccmc: f64,
    pub dcmc: f64,
    pub bmi: f64,
}

pub(crate) struct CapacityAnalysis<'a> {
    pub modem: &'a Modem,
    pub channel: SymbolChannel,
    /// Called before each measurement, with its Es/N0 in dB.
    pub progress: &'a dyn Fn(Capacity, f64),
}

impl CapacityAnalysis<'_> {
    fn measure(&self, capacity: Capacity, snr_db: f64, symbols: usize) -> f64 {
        (self.progress)(capacity, snr_db);
        let rayleigh = self.channel != SymbolChannel::Awgn;
        let modem = self.modem.at_snr(snr_db);
        let points = modem.constellation();
        match capacity {
            Capacity::Ccmc => ccmc(snr_db, rayleigh),
            Capacity::Dcmc => dcmc(points, snr_db, rayleigh, symbols),
            Capacity::Bmi => {
                bmi_of(points, &Formula::new(points, Rule::Exact), snr_db, rayleigh, symbols)
            }
        }
    }

    pub fn point(&self, snr_db: f64) -> CapacityPoint {
        let [ccmc, dcmc, bmi] = [Capacity::Ccmc, Capacity::Dcmc, Capacity::Bmi]
            .map(|capacity| self.measure(capacity, snr_db, SYMBOLS).max(0.0));
        CapacityPoint { snr_db, ccmc, dcmc, bmi }
    }

    /// The Eb/N0 in dB from which `capacity` supports `code_rate`. `None` if that is more than 15 dB
    /// above Shannon's limit on AWGN.
    pub fn limit_db(&self, capacity: Capacity, code_rate: f64) -> Option<f64> {
        let measure = |snr_db, symbols| self.measure(capacity, snr_db, symbols);
        bmi_limit_db(code_rate, self.modem.bits(), measure)
    }
}
