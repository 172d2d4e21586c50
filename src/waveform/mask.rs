//! A spectrum mask: the most that a sender may emit at each distance from its centre.

use std::path::Path;

use serde::Serialize;

use super::spectrum::Spectrum;
use crate::base::error::{Error, Result};
use crate::base::text::number_rows;

/// Its corners by rising distance, over the signal's rate, each with its level in dB over the signal's.
pub(crate) struct Mask(pub Vec<(f64, f64)>);

#[derive(Clone, Copy, Debug, Serialize)]
pub(crate) struct Compliance {
    /// `None` if it passes as far as the recording reaches, but that is short of the mask's last corner.
    pub passes: Option<bool>,
    /// The least room under the mask beyond the channel, and where that is, in Hz from the centre.
    pub margin_db: f64,
    pub offset_hz: f64,
}

impl Mask {
    /// The mask of IEEE 802.11 for 20 MHz, scaled to the rate.
    pub fn wifi() -> Self {
        Self(vec![(0.45, 0.0), (0.55, -20.0), (1.0, -28.0), (1.5, -40.0)])
    }

    /// From a CSV file of distances in Hz and levels in dB, for a signal of that `rate`.
    pub fn open(path: &Path, rate: f64) -> Result<Self> {
        let rows = number_rows(path, ["offset_hz", "level_db"], 2)?;
        let is_sound = |&[hz, db]: &[f64; 2]| hz >= 0.0 && (-200.0..=0.0).contains(&db);
        if !rows.iter().all(is_sound) || !rows.is_sorted_by(|a, b| a[0] <= b[0]) {
            let remedy = "give offsets that rise from 0 Hz or more, and levels from -200 to 0 dB";
            return Err(Error::content(path, remedy));
        }
        Ok(Self(rows.into_iter().map(|[hz, db]| (hz / rate, db)).collect()))
    }

    /// It is a straight line in dB between two corners, level beyond the last, and 0 before the first.
    pub fn level_db(&self, frequency: f64) -> f64 {
        let next = self.0.partition_point(|corner| corner.0 <= frequency.abs());
        let Some(&(from, low)) = next.checked_sub(1).map(|last| &self.0[last]) else { return 0.0 };
        self.0
            .get(next)
            .map_or(low, |(to, high)| low + (high - low) * (frequency.abs() - from) / (to - from))
    }

    /// `None` if the spectrum does not reach to where the mask falls.
    pub fn check(&self, spectrum: &Spectrum, rate: f64) -> Option<Compliance> {
        let falling = spectrum.relative_db().into_iter().filter(|bin| self.level_db(bin.0) < 0.0);
        let margins = falling.map(|(frequency, db)| (self.level_db(frequency) - db, frequency));
        let (margin_db, frequency) = margins.min_by(|a, b| a.0.total_cmp(&b.0))?;
        let is_covered = self.0.last().is_some_and(|last| spectrum.reach() >= last.0);
        let passes = (is_covered || margin_db < 0.0).then_some(margin_db >= 0.0);
        Some(Compliance { passes, margin_db, offset_hz: frequency * rate })
    }
}
