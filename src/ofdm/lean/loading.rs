//! Loading: which subcarriers each codeword of a burst takes, and at what power.
//!
//! The band is cut into 27 equal bands. Those that are used are lined up from the best to the worst, and that line is
//! cut into four equal lanes. Each lane carries codewords of an efficiency of its own. So a code meets subcarriers of
//! nearly one SNR, which is what it was designed for. With two antennas each band has a slot for each of two beams, and
//! the slots are lined up alike.

use super::super::Beam;
use super::numerology::LeanNumerology;

pub(crate) const BANDS: usize = 27;
/// The first stream's bands, and then the second's.
pub(crate) const SLOTS: usize = 2 * BANDS;
/// The stretches of subcarriers that each have their own beams.
pub(crate) const GROUPS: usize = 15;
pub(crate) const LANES: usize = 4;
/// Lanes are made of quarters of bands, so that any number of bands makes four equal ones.
pub(super) const QUARTERS: usize = BANDS * LANES;
/// With fewer subcarriers, a quarter of a band could hold nothing but a pilot.
const LEAST_FFT: usize = 256;
/// The lanes together have at most this much more power in a cell than the pilots, however few bands are used.
const MOST_BOOST: f32 = 4.0;

/// From the lowest group up.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Beams(pub [Beam; GROUPS]);

impl Beams {
    /// The group of the subcarrier with this `place` among so many.
    pub fn group(place: usize, places: usize) -> usize {
        place * GROUPS / places
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Loading {
    /// For each slot from the lowest up: 0 if it is left empty, and otherwise from 1 to 7. The higher rank comes first
    /// in the line, and of two equal ones the lower slot.
    pub ranks: [u8; SLOTS],
    /// By how many half decibels each lane's power is cut, from 0 to 15.
    pub cuts: [u8; LANES],
    /// For a burst from two antennas.
    pub beams: Option<Beams>,
}

impl Default for Loading {
    fn default() -> Self {
        Self { ranks: [0; SLOTS], cuts: [0; LANES], beams: None }
    }
}

impl Loading {
    /// With these `slots` in use, the best first, and equal power on each.
    pub fn of_line(slots: &[usize]) -> Self {
        let mut ranks = [0; SLOTS];
        for (place, &slot) in slots.iter().enumerate() {
            // A slot that two lanes share has a rank between theirs.
            let [first, last] = [0, LANES - 1].map(|end| (LANES * place + end) / slots.len());
            ranks[slot] = (7 - first - last) as u8;
        }
        Self { ranks, ..Self::default() }
    }

    pub fn slots_used(&self) -> usize {
        self.ranks.iter().filter(|&&rank| rank > 0).count()
    }

    /// The bands in which any stream is sent.
    pub fn bands_used(&self) -> usize {
        (0..BANDS).filter(|&band| self.ranks[band] + self.ranks[BANDS + band] > 0).count()
    }

    pub fn streams(&self) -> usize {
        1 + usize::from(self.slots_used() > self.bands_used())
    }

    pub fn suits(&self, numerology: LeanNumerology) -> bool {
        self.slots_used() > 0 && Self::fits(numerology)
    }

    /// Whether symbols of this `numerology` can have lanes at all.
    pub fn fits(numerology: LeanNumerology) -> bool {
        numerology.fft() >= LEAST_FFT
    }

    /// The lane of each quarter of each slot, or `None` for an empty one.
    pub fn lanes(&self) -> [Option<u8>; 2 * QUARTERS] {
        let mut lanes = [None; 2 * QUARTERS];
        let line = (1..8).rev().flat_map(|rank| (0..SLOTS).filter(move |&b| self.ranks[b] == rank));
        let used = self.slots_used();
        for (place, quarter) in line.flat_map(|band| LANES * band..LANES * (band + 1)).enumerate() {
            lanes[quarter] = Some((place / used) as u8);
        }
        lanes
    }

    /// The mean energy of each lane's cells. The burst has the power of one without loading.
    pub fn powers(&self) -> [f32; LANES] {
        let shares = self.cuts.map(|cut| 10f32.powf(-0.05 * f32::from(cut)));
        let boost = (BANDS as f32 / self.slots_used() as f32).min(MOST_BOOST);
        let mean = shares.iter().sum::<f32>() / LANES as f32;
        shares.map(|share| share * boost / mean)
    }
}
