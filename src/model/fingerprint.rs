//! The number by which a frame header names a learned modem.

use sha2::{Digest, Sha256};

use crate::base::math::as_floats;
use crate::modem::Constellation;

/// Header numbers below this are kept for textbook modems.
const FIRST_FINGERPRINT: u32 = 256;

/// A hash of the points and their probabilities alone, so that a receiver may retrain its demapper and still
/// understand the sender.
pub(super) fn fingerprint(constellation: &Constellation) -> u32 {
    let mut hash = Sha256::new();
    as_floats(constellation.points()).iter().for_each(|x| hash.update(x.to_le_bytes()));
    if constellation.length() > 1 {
        hash.update([constellation.length() as u8, constellation.is_blind().into()]);
    }
    if let Some(ask) = constellation.ask() {
        ask.probabilities().iter().for_each(|p| hash.update(p.to_le_bytes()));
    }
    fingerprint_of(hash)
}

pub(super) fn fingerprint_of(hash: Sha256) -> u32 {
    let digest = hash.finalize();
    u32::from_be_bytes([digest[0], digest[1], digest[2], digest[3]]).max(FIRST_FINGERPRINT)
}
