//! Where in the band another transmitter lies.

/// A neighbour reaches as far as its spectrum is within this share of its top.
const EDGE: f32 = 0.12;
/// It is alone if it has this share of all the interference.
const ALONE: f32 = 0.6;

/// The strongest narrow signal beside Mynah's.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Neighbour {
    /// In cycles a sample. A spur has no width.
    pub centre: f64,
    pub width: f64,
    /// There are no others, and it does not hop.
    pub is_alone: bool,
}

impl Neighbour {
    /// From the interference in each bin of an FFT. `None` if there is none.
    pub fn of(powers: &[f32]) -> Option<Self> {
        let size = powers.len() as isize;
        let at = |bin: isize| powers[bin.rem_euclid(size) as usize];
        let peak =
            (0..size).max_by(|a, b| at(*a).total_cmp(&at(*b))).filter(|bin| at(*bin) > 0.0)?;
        let reach = |step: isize| {
            (1..size / 2).take_while(|i| at(peak + step * i) > EDGE * at(peak)).count() as isize
        };
        let (first, last) = (peak - reach(-1), peak + reach(1));
        let centre = (first + last) as f64 / (2 * size) as f64;
        Some(Self {
            centre: centre - centre.round(),
            width: (last - first + 1) as f64 / size as f64,
            is_alone: (first..=last).map(at).sum::<f32>() > ALONE * powers.iter().sum::<f32>(),
        })
    }
}
