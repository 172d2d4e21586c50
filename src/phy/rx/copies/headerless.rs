//! Bursts that were too weak for their header to be read, as the direct copy beside a relayed one often is.
//!
//! Telling which of a few known headers a burst has takes far less SNR than reading it. So such a burst
//! waits as samples, until another copy of its frame brings the header.

use std::collections::VecDeque;

use crate::ofdm::Numerology;
use crate::phy::Captured;
use crate::phy::frame::header::Header;

const MOST_BURSTS: usize = 1024;
const MOST_BYTES: usize = 64 << 20;
/// The least [`resemblance`]. The right header gives 0.4 at an Es/N0 of −9 dB, and noise 0 ± 0.07.
const LEAST_RESEMBLANCE: f32 = 0.3;

/// Each with the header that it has been handed out under, if any. The latest is last.
#[derive(Default)]
pub(super) struct Headerless(VecDeque<(Captured, Option<Header>)>);

/// The share of the LLRs' magnitude that agrees with a header's `signs`, from −1 to 1.
fn resemblance(llrs: &[f32], signs: &[i8]) -> f32 {
    let add = |(sum, size): (f32, f32), (llr, &sign): (&f32, &i8)| {
        (sum + llr * f32::from(sign), size + llr.abs())
    };
    let (sum, size) = llrs.iter().zip(signs).fold((0.0, f32::MIN_POSITIVE), add);
    sum / size
}

fn best<T>(scored: impl Iterator<Item = (f32, T)>) -> Option<T> {
    scored
        .filter(|(score, _)| *score > LEAST_RESEMBLANCE)
        .max_by(|a, b| a.0.total_cmp(&b.0))
        .map(|(_, item)| item)
}

impl Headerless {
    /// Keeps `burst`, and returns it under the best of the `known` headers if one fits.
    pub fn keep<'a>(
        &mut self,
        burst: &Captured,
        known: impl Iterator<Item = (Header, &'a [i8])>,
    ) -> Option<Captured> {
        let header =
            best(known.map(|(header, signs)| (resemblance(&burst.header_llrs, signs), header)));
        self.0.push_back((burst.clone(), header));
        let bytes = |(burst, _): &(Captured, _)| 8 * (burst.samples.len() + burst.second.len());
        while self.0.len() > MOST_BURSTS || self.0.iter().map(bytes).sum::<usize>() > MOST_BYTES {
            self.0.pop_front();
        }
        Some(Captured { header: header?, ..burst.clone() })
    }

    /// The burst that fits `header` best, under it. It is given only once for a header.
    pub fn find(&mut self, header: Header, numerology: Numerology) -> Option<Captured> {
        self.0.front()?;
        let mut signs = Vec::new();
        header.write_signs(numerology, &mut signs);
        let (burst, given) =
            best(self.0.iter_mut().map(|kept| (resemblance(&kept.0.header_llrs, &signs), kept)))?;
        (given.replace(header) != Some(header)).then(|| Captured { header, ..burst.clone() })
    }
}
