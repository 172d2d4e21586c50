//! The CRC and the scrambling that every codec puts around a payload.

use crate::base::pool;
use crate::base::rng::Rng;
use crate::phy::Packet;
pub(crate) use crate::phy::frame::burst::CHECK_BYTES;
use crate::phy::frame::header::Header;

const SCRAMBLER_SEED: u64 = 3;

/// CRC-32/ISO-HDLC. It covers the frame's identity too, so that a payload never passes under another frame's header.
fn check(header: &Header, payload: &[u8]) -> [u8; CHECK_BYTES] {
    let mut digest = crc32fast::Hasher::new();
    digest.update(&header.identity().to_be_bytes());
    digest.update(payload);
    digest.finalize().to_be_bytes()
}

pub(in crate::phy) fn scrambler(header: &Header) -> Rng {
    Rng::stream(SCRAMBLER_SEED, header.identity().into())
}

/// Appends the CRC, fills up to `length` bytes, and scrambles.
pub(in crate::phy) fn seal(header: &Header, mut payload: Vec<u8>, length: usize) -> Vec<u8> {
    let more = length.saturating_sub(payload.len()).max(CHECK_BYTES);
    pool::reserve(&mut payload, more);
    payload.extend(check(header, &payload));
    payload.resize(length, 0);
    scrambler(header).whiten(&mut payload);
    payload
}

/// Undoes [`seal`] if the CRC holds, and otherwise gives the buffer back.
pub(in crate::phy) fn unseal(header: &Header, mut bytes: Vec<u8>) -> Result<Packet, Vec<u8>> {
    scrambler(header).whiten(&mut bytes);
    let parts = bytes.split_at_checked(header.length);
    if !parts.is_some_and(|(payload, rest)| rest.starts_with(&check(header, payload))) {
        return Err(bytes);
    }
    bytes.truncate(header.length);
    Ok(Packet {
        sender: header.sender,
        sequence: header.sequence,
        payload: bytes,
        kind: header.kind,
        yields: header.yields,
        closes: false,
    })
}
