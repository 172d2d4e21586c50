//! The codes of the latest frames.

use std::sync::Arc;

use super::catalog::code_key;
use super::interface::PayloadCode;
use crate::phy::frame::header::Header;

/// The most codes in a cache, and the most OFDM symbols' cells in all of them but the latest. A code
/// takes up to 40 bytes for each cell.
const MOST_CODES: usize = 64;
const MOST_CELLS: usize = 1 << 18;

struct Cached {
    key: (u8, u16, u32, usize),
    cells: usize,
    code: Arc<dyn PayloadCode>,
}

/// The codes of recent frames, the latest last. No run of headers makes it grow past about 15 MB.
#[derive(Default)]
pub(in crate::phy) struct CodeCache(Vec<Cached>);

impl CodeCache {
    /// The code of a frame of that many data `cells`. One that is not there comes from `make`.
    pub fn get<E>(
        &mut self,
        header: &Header,
        cells: usize,
        make: impl FnOnce() -> Result<Arc<dyn PayloadCode>, E>,
    ) -> Result<Arc<dyn PayloadCode>, E> {
        let key = code_key(header);
        let entry = match self.0.iter().rposition(|cached| cached.key == key) {
            Some(place) => self.0.remove(place),
            None => {
                let code = make()?;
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
        let mut codes = CodeCache::default();
        let mut get = |length: usize, cells| {
            let header = scheme.header(&Packet::new(vec![0; length])).unwrap();
            let code = codes.get(&header, cells, || scheme.code_for(length)).unwrap();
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
