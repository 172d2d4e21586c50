//! Which multi-rate codes to train: defaults, limits, and the command line that a model records.

use crate::base::error::{Error, Result, within};
use crate::base::math::to_db;
use crate::learn::record::{MAX_STEPS, switches, to_tenth};
use crate::model::{MAX_CODE_SIZES, Origin, listed};
use crate::modem::{MAX_BITS, MAX_LENGTH};

/// A field that is `None` takes the default that the method of its name returns.
#[derive(Clone, Debug)]
pub(crate) struct MultirateConfig {
    /// Bits in a message.
    pub bits: usize,
    /// The code sizes in symbols, in any order.
    pub lengths: Option<Vec<usize>>,
    /// The ends of the range that each batch's Eb/N0 is drawn from, in dB.
    pub ebn0_db: Option<[f64; 2]>,
    /// Epochs of Algorithm 1.
    pub epochs: Option<usize>,
    /// Each epoch has a step of the receiver alone, between two end-to-end steps.
    pub alternating: bool,
    /// The weights are averaged every ten epochs.
    pub averaging: bool,
    /// The learning rate rises and falls.
    pub cyclic_rate: bool,
    pub packing_steps: Option<usize>,
    pub receiver_steps: Option<usize>,
    pub seed: u64,
}

impl MultirateConfig {
    /// Rising, and by default the paper's. Empty if the paper has none for these bits.
    pub(super) fn lengths(&self) -> Vec<usize> {
        let mut lengths = match (&self.lengths, self.bits) {
            (Some(given), _) => given.clone(),
            (None, 4) => vec![4, 8, 16, 20],
            (None, 7) => vec![11, 15, 34],
            (None, 8) => vec![6, 8, 17, 32, 40],
            (None, _) => Vec::new(),
        };
        lengths.sort_unstable();
        lengths.dedup();
        lengths
    }

    /// The lower end first.
    pub(super) fn ebn0_db(&self) -> [f64; 2] {
        let [a, b] = self.ebn0_db.unwrap_or(if self.bits <= 4 { [6.0; 2] } else { [0.0, 9.0] });
        [a.min(b), a.max(b)]
    }

    pub fn epochs(&self) -> usize {
        self.epochs.unwrap_or(if self.bits <= 4 { 4000 } else { 600 })
    }

    pub(super) fn packing_steps(&self) -> usize {
        self.packing_steps.unwrap_or(4000.min(10 * self.epochs()))
    }

    pub(super) fn receiver_steps(&self) -> usize {
        self.receiver_steps.unwrap_or(5 * self.epochs())
    }

    /// The error for code sizes that cannot be trained.
    pub fn bad_lengths<T: ToString>(given: impl IntoIterator<Item = T>) -> Error {
        let remedy = format!("give up to {MAX_CODE_SIZES} whole numbers from 1 to {MAX_LENGTH}");
        Error::setting("lengths", listed(given.into_iter().take(2 * MAX_CODE_SIZES)), remedy)
    }

    /// Checks every value, and returns the record that goes into the model.
    pub(super) fn checked_origin(&self) -> Result<Origin> {
        let bits = within("bits", self.bits, 1, MAX_BITS)?;
        let lengths = self.lengths();
        if lengths.is_empty() {
            let remedy = "the paper has code sizes for 4, 7 and 8 bits; give --lengths";
            return Err(Error::Usage(remedy.into()));
        }
        if lengths.len() > MAX_CODE_SIZES || lengths.iter().any(|n| !(1..=MAX_LENGTH).contains(n)) {
            return Err(Self::bad_lengths(lengths));
        }
        let [low, high] = self.ebn0_db();
        within("ebn0", low, -10.0, 30.0)?;
        within("ebn0", high, -10.0, 30.0)?;
        let epochs = within("steps", self.epochs(), 1, MAX_STEPS)?;
        let packing_steps = within("packing-steps", self.packing_steps(), 0, MAX_STEPS)?;
        let receiver_steps = within("receiver-steps", self.receiver_steps(), 0, 10 * MAX_STEPS)?;
        let seed = self.seed;
        let command = format!(
            "mynah train multirate --bits {bits} --lengths {} --ebn0 {low},{high} --steps {epochs}{} \
             --packing-steps {packing_steps} --receiver-steps {receiver_steps} --seed {seed}",
            listed(&lengths),
            switches(&[
                (!self.alternating, "no-alternating"),
                (!self.averaging, "no-averaging"),
                (!self.cyclic_rate, "no-cyclic-rate"),
            ]),
        );
        // The Es/N0 of the shortest code, in the middle of the range.
        let snr_db = to_tenth((low + high) / 2.0 + to_db(bits as f64 / lengths[0] as f64));
        Ok(Origin { command, seed, channel: "awgn".into(), snr_db, code_rate: 1.0 })
    }
}
