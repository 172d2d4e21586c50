//! How a version 1 header names its modem and its code.
//!
//! Each has a field for its number. The 5G NR codes are too many for that, so for them the code's
//! field holds K, and the modem's gives its upper bits to N. A larger NR code than those fields hold
//! goes by its fingerprint, as one from an alist file does.

use super::header::Header;
use crate::fec::Code;
use crate::model::Modem;

/// The values of the code's field that stand for K = 0, 1 and so on. No code has them as its number.
const NR_CODES: std::ops::Range<usize> = 0x100..0x4000;
/// The low bits of the modem's number that are left beside N.
const MODEM_BITS: u32 = 15;
const MODEM_MASK: u32 = (1 << MODEM_BITS) - 1;

/// The header's `modem` and `code` fields.
pub(in crate::phy) fn fields(modem: &Modem, code: &Code) -> (u32, u16) {
    let k_field = NR_CODES.start + code.information_bits();
    let n = code.coded_bits() as u32;
    if code.is_nr() && NR_CODES.contains(&k_field) && n <= u32::MAX >> MODEM_BITS {
        (n << MODEM_BITS | modem.id() & MODEM_MASK, k_field as u16)
    } else {
        (modem.id(), code.id())
    }
}

impl Header {
    /// K and N, if it gives them for a 5G NR code.
    fn nr_size(&self) -> Option<(usize, usize)> {
        let k_field = usize::from(self.code);
        (self.version == 1 && NR_CODES.contains(&k_field))
            .then(|| (k_field - NR_CODES.start, (self.modem >> MODEM_BITS) as usize))
    }

    /// As much of a modem's `number` as this header has room for.
    pub(in crate::phy) fn modem_part(&self, number: u32) -> u32 {
        if self.nr_size().is_some() { number & MODEM_MASK } else { number }
    }

    pub(in crate::phy) fn names_modem(&self, number: u32) -> bool {
        self.modem_part(self.modem) == self.modem_part(number)
    }

    pub(in crate::phy) fn names_code(&self, code: &Code) -> bool {
        match self.nr_size() {
            Some(size) => code.is_nr() && size == (code.information_bits(), code.coded_bits()),
            None => self.code == code.id(),
        }
    }

    /// The code that it names, from among those `given` and the built-in ones. The fields' widths
    /// bound what any header can have built, to under a megabyte with its decoder.
    pub(in crate::phy) fn find_code(&self, given: &[Code]) -> Option<Code> {
        let built_in = || match self.nr_size() {
            Some((k, n)) => Code::nr(k, n),
            None => Code::built_in(self.code),
        };
        given.iter().find(|code| self.names_code(code)).cloned().or_else(built_in)
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use super::*;
    use crate::ofdm::Numerology;
    use crate::phy::{Packet, Scheme};

    fn header(modem: &str, code: &str) -> Header {
        let scheme = Scheme::new(
            Modem::open(modem).unwrap(),
            Code::open(code).unwrap(),
            Numerology::default(),
        );
        scheme.header(&Packet::new(vec![0; 10])).unwrap()
    }

    #[test]
    fn an_nr_code_is_found_from_the_header_alone_up_to_the_documented_size() {
        let found = |name| header("qam64", name).find_code(&[]).map(|code| code.name().to_owned());
        for name in ["nr-12-14", "nr-12032-96256", "nr-16127-131071"] {
            assert_eq!(found(name).as_deref(), Some(name));
        }
        for name in ["nr-16128-20000", "nr-100-131072"] {
            assert_eq!(found(name), None);
            assert!(header("qam64", name).find_code(&[Code::open(name).unwrap()]).is_some());
        }
        let Header { modem, code, .. } = header("qam64", "nr-1000-2000");
        assert_eq!((modem, code), (2000 * 32_768 + 5, 1256));
    }

    #[test]
    fn sizes_that_no_code_has_find_nothing() {
        let usual = header("qpsk", "nr-1000-2000");
        for (k, n) in [(0, 0), (11, 100), (1000, 0), (1000, 1000), (16_127, 1)] {
            let header = Header { code: 0x100 + k, modem: n << MODEM_BITS, ..usual };
            assert!(header.find_code(&[]).is_none(), "{k} in {n}");
        }
    }

    #[test]
    fn the_built_in_modems_differ_in_the_bits_that_are_left_to_them() {
        let modems = Modem::names().filter_map(Modem::built_in);
        let numbers: HashSet<_> = modems
            .flat_map(|modem| modem.sizes().into_iter().map(|size| size.id()).collect::<Vec<_>>())
            .collect();
        let parts: HashSet<_> = numbers.iter().map(|number| number & MODEM_MASK).collect();
        assert_eq!(parts.len(), numbers.len());
    }
}
