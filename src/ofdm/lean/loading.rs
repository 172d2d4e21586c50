//! Loading: which subcarriers each codeword of a burst takes, and at what power.
//!
//! The band is cut into 27 equal bands. Those that are used are lined up from the best to the worst, and that line is
//! cut into four equal lanes. Each lane carries codewords of an efficiency of its own. So a code meets subcarriers of
//! nearly one SNR, which is what it was designed for.

use super::numerology::LeanNumerology;

pub(crate) const BANDS: usize = 27;
pub(crate) const LANES: usize = 4;
/// Lanes are made of quarters of bands, so that any number of bands makes four equal ones.
pub(super) const QUARTERS: usize = BANDS * LANES;
/// With fewer subcarriers, a quarter of a band could hold nothing but a pilot.
const LEAST_FFT: usize = 256;
/// The lanes together have at most this much more power in a cell than the pilots, however few bands are used.
const MOST_BOOST: f32 = 4.0;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Loading {
    /// For each band from the lowest up: 0 if it is left empty, and otherwise from 1 to 7. The higher rank comes first
    /// in the line, and of two equal ones the lower band.
    pub ranks: [u8; BANDS],
    /// By how many half decibels each lane's power is cut, from 0 to 15.
    pub cuts: [u8; LANES],
}

impl Loading {
    /// With these `bands` in use, the best first, and equal power on each.
    pub fn of_line(bands: &[usize]) -> Self {
        let mut ranks = [0; BANDS];
        for (place, &band) in bands.iter().enumerate() {
            // A band that two lanes share has a rank between theirs.
            let [first, last] = [0, LANES - 1].map(|end| (LANES * place + end) / bands.len());
            ranks[band] = (7 - first - last) as u8;
        }
        Self { ranks, cuts: [0; LANES] }
    }

    pub fn bands_used(&self) -> usize {
        self.ranks.iter().filter(|&&rank| rank > 0).count()
    }

    pub fn suits(&self, numerology: LeanNumerology) -> bool {
        self.bands_used() > 0 && numerology.fft() >= LEAST_FFT
    }

    /// The lane of each quarter of each band, or `None` for an empty one.
    pub fn lanes(&self) -> [Option<u8>; QUARTERS] {
        let mut lanes = [None; QUARTERS];
        let line = (1..8).rev().flat_map(|rank| (0..BANDS).filter(move |&b| self.ranks[b] == rank));
        let used = self.bands_used();
        for (place, quarter) in line.flat_map(|band| LANES * band..LANES * (band + 1)).enumerate() {
            lanes[quarter] = Some((place / used) as u8);
        }
        lanes
    }

    /// The mean energy of each lane's cells. The burst has the power of one without loading.
    pub fn powers(&self) -> [f32; LANES] {
        let shares = self.cuts.map(|cut| 10f32.powf(-0.05 * f32::from(cut)));
        let boost = (BANDS as f32 / self.bands_used() as f32).min(MOST_BOOST);
        let mean = shares.iter().sum::<f32>() / LANES as f32;
        shares.map(|share| share * boost / mean)
    }
}
