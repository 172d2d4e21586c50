//! The level of the frames that are wanted. Between them a far weaker neighbour stands out of the noise too, and cutting
//! that out of the frames would do more harm than good.

use crate::base::math::from_db;

/// The level is forgotten after this many samples with no frame.
const MEMORY: i64 = 1 << 20;
/// It falls with a weaker frame at once, and rises by at most this factor with each stronger one.
const RISE: f32 = 1.1;
/// A fade may take the next frame this far under it.
const FADE: f32 = 0.7;

#[derive(Default)]
pub(super) struct WantedLevel {
    /// The power, and the index in the stream where it is forgotten.
    known: Option<(f32, i64)>,
}

impl WantedLevel {
    /// Takes a frame whose burst is known to last until the index `end`.
    pub fn hear(&mut self, level_dbfs: f64, end: i64) {
        let earlier =
            self.known.filter(|known| end < known.1).map_or(f32::MAX, |known| known.0 * RISE);
        self.known = Some(((from_db(level_dbfs) as f32).min(earlier), end + MEMORY));
    }

    /// The least power that a frame should have at this `index`, or 0.
    pub fn at(&self, index: i64) -> f32 {
        self.known.filter(|known| index < known.1).map_or(0.0, |known| FADE * known.0)
    }
}
