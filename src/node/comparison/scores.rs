//! What the receiving end has counted at each power.

use serde::{Deserialize, Serialize};

use crate::base::interval::wilson;

/// One scheme's errors at one power.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Score {
    /// Those that arrived, and those of them that were decoded.
    pub frames: u32,
    pub frames_decoded: u32,
    pub blocks: u64,
    pub block_errors: u64,
    pub bits: u64,
    pub bit_errors: u64,
    /// The sum of the square of each frame's block errors, which tells how they cluster.
    pub squared_errors: u64,
}

impl Score {
    pub fn bler(&self) -> Option<f64> {
        (self.blocks > 0).then(|| self.block_errors as f64 / self.blocks as f64)
    }

    pub fn ber(&self) -> Option<f64> {
        (self.bits > 0).then(|| self.bit_errors as f64 / self.bits as f64)
    }

    /// The 95% interval of the block error rate. Errors that come several to a frame count as fewer trials.
    pub fn bler_interval(&self) -> Option<[f64; 2]> {
        let cluster = (self.squared_errors as f64 / self.block_errors.max(1) as f64).max(1.0);
        Some(wilson(self.bler()?, self.blocks as f64 / cluster))
    }

    /// The 95% interval of the bit error rate, if the wrong blocks have as many wrong bits as those that were seen.
    pub fn ber_interval(&self) -> Option<[f64; 2]> {
        let (ber, bler) = self.ber().zip(self.bler().filter(|&rate| rate > 0.0))?;
        Some(self.bler_interval()?.map(|end| end * ber / bler))
    }

    /// Of bits that the decoder did not give, half count as wrong.
    pub(super) fn add(&mut self, sent: &[u8], decoded: &[u8], block: usize) {
        let mut decoded = decoded.chunks(block);
        let mut errors = 0;
        for sent in sent.chunks(block) {
            let decoded = decoded.next().unwrap_or_default();
            let wrong = sent.iter().zip(decoded).filter(|(a, b)| a != b).count()
                + sent.len().saturating_sub(decoded.len()).div_ceil(2);
            self.blocks += 1;
            self.bit_errors += wrong as u64;
            errors += u64::from(wrong > 0);
        }
        self.frames_decoded += 1;
        self.bits += sent.len() as u64;
        self.block_errors += errors;
        self.squared_errors += errors * errors;
    }
}

/// The frames of which one kind of copy was measured, and its mean Es/N0.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(crate) struct CopyCount {
    pub frames: u32,
    pub snr_db: Option<f64>,
}

impl CopyCount {
    pub(super) fn add(&mut self, snr_db: f64) {
        self.frames += 1;
        let mean = self.snr_db.get_or_insert(snr_db);
        *mean += (snr_db - *mean) / f64::from(self.frames);
    }
}

/// Which copies the scores at one power rest on.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(crate) struct CopyCounts {
    pub direct: CopyCount,
    pub relayed: CopyCount,
    /// Frames that passed only as a sum of copies.
    pub frames_combined: u32,
    /// Frames of which only the copy came that `--copy` leaves out.
    pub frames_passed_over: u32,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Row {
    pub power_db: f64,
    /// As the receiver measured it. That of two copies is their sum.
    pub snr_db: Option<f64>,
    /// One for each contender.
    pub scores: Vec<Score>,
    /// Release 0.2 does not give these.
    #[serde(default)]
    pub copies: CopyCounts,
}
