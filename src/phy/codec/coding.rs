//! The code of one frame's payload in either version, and a cache of those of version 2.

use std::sync::Arc;

use super::codeword::FrameCode;
use crate::base::bits::unpack;
use crate::base::pool::Pooled;
use crate::fec::Code;
use crate::phy::frame::forms::{CHECK_BYTES, seal};
use crate::phy::frame::header::Header;

/// The most codes in a cache, and the most OFDM symbols' cells in all of them but the latest. A code
/// takes up to 40 bytes for each cell.
const MOST_CODES: usize = 64;
const MOST_CELLS: usize = 1 << 18;

#[derive(Clone, Debug)]
pub(in crate::phy) enum PayloadCode {
    /// Version 1: as many codewords as the payload needs.
    Blocks(Code),
    /// Version 2: one codeword, made for the payload's length.
    Frame(Arc<FrameCode>),
}

impl PayloadCode {
    /// Adds the CRC to a payload, scrambles it, and encodes it into label bits.
    pub fn encode(&self, header: &Header, payload: Vec<u8>) -> Vec<u8> {
        match self {
            Self::Blocks(code) => code.encode(&Pooled::from(sealed_bits(code, header, payload))),
            Self::Frame(code) => {
                code.encode(&Pooled::from(seal(header, payload, header.length + CHECK_BYTES)))
            }
        }
    }
}

/// Codewords that hold `payload` bytes with their CRC.
pub(crate) fn codewords(code: &Code, payload: usize) -> usize {
    (8 * (payload + CHECK_BYTES)).div_ceil(code.information_bits())
}

/// A payload's bits as they go to a block code's encoder.
pub(in crate::phy) fn sealed_bits(code: &Code, header: &Header, payload: Vec<u8>) -> Vec<u8> {
    let count = codewords(code, header.length) * code.information_bits();
    let mut bits = unpack(&Pooled::from(seal(header, payload, count.div_ceil(8))));
    bits.truncate(count);
    bits
}

struct Cached {
    /// The header's `code`, `modem` and `length`.
    key: (u16, u32, usize),
    cells: usize,
    code: Arc<FrameCode>,
}

/// The codes of the latest version 2 frames, the latest last. No run of headers makes it grow past
/// about 15 MB.
#[derive(Default)]
pub(in crate::phy) struct FrameCodes(Vec<Cached>);

impl FrameCodes {
    /// The code of a frame of that many data `cells`. One that is not there comes from `make`.
    pub fn get<E>(
        &mut self,
        header: &Header,
        cells: usize,
        make: impl FnOnce() -> Result<FrameCode, E>,
    ) -> Result<Arc<FrameCode>, E> {
        let key = (header.code, header.modem, header.length);
        let entry = match self.0.iter().rposition(|cached| cached.key == key) {
            Some(place) => self.0.remove(place),
            None => {
                let code = make()?.into();
                self.make_room();
                Cached { key, cells, code }
            }
        };
        let code = entry.code.clone();
        self.0.push(entry);
        Ok(code)
    }

    fn make_room(&mut self) {
        while self.0.len() >= MOST_CODES || self.cells() > MOST_CELLS {
            self.0.remove(0);
        }
    }

    fn cells(&self) -> usize {
        self.0.iter().map(|cached| cached.cells).sum()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::phy::{Efficiency, Packet, Scheme};

    #[test]
    fn the_cache_keeps_the_latest_codes_within_its_bounds() {
        let scheme = Scheme::for_efficiency(Efficiency::new(1.0).unwrap(), Default::default());
        let mut codes = FrameCodes::default();
        let mut get = |length: usize, cells| {
            let header = scheme.header(&Packet::new(vec![0; length])).unwrap();
            let code = codes.get(&header, cells, || scheme.frame_code(length)).unwrap();
            assert!(
                codes.0.len() <= MOST_CODES && codes.cells() <= MOST_CELLS + cells.max(1 << 16)
            );
            code
        };
        let [often, once] = [0, 1].map(|length| get(length, 1));
        for length in 2..200 {
            get(length, if length < 100 { 1 } else { 1 << 16 });
            assert!(Arc::ptr_eq(&often, &get(0, 1)));
        }
        assert!(!Arc::ptr_eq(&once, &get(1, 1)));
    }
}
