//! Measured taps from each of two sending antennas to each of two receiving ones.

use std::path::Path;
use std::sync::Arc;

use num_complex::Complex32;
use serde::Deserialize;

use crate::base::error::{Error, Result};
use crate::base::text::number_rows;

/// The longest delay of any path, in samples.
pub(super) const MAX_DELAY: usize = 1024;

/// Two rooms at 20 MS/s. For each sample of delay: I and Q to the first receiving antenna from each sending one, and then
/// to the second. They are fitted to channel state that an Atheros card measured (citysu/csiread, MIT licence).
const ROOMS: [(&str, [[[f32; 2]; 4]; 7]); 2] = [
    (
        "room1",
        [
            [[-0.02, 0.06], [0.01, 0.02], [0.01, -0.03], [0.05, 0.00]],
            [[-0.05, -0.05], [-0.01, 0.03], [0.00, 0.00], [-0.03, -0.05]],
            [[-0.34, 0.81], [0.48, 0.06], [0.45, -0.61], [0.88, -0.12]],
            [[-0.03, 0.15], [0.56, -0.40], [0.63, -0.29], [0.47, -0.38]],
            [[-0.01, -0.24], [-0.05, -0.13], [-0.01, 0.06], [-0.33, 0.06]],
            [[-0.02, 0.16], [0.00, 0.09], [-0.02, -0.05], [0.16, 0.02]],
            [[0.01, -0.09], [-0.01, -0.05], [0.01, 0.03], [-0.07, -0.02]],
        ],
    ),
    (
        "room2",
        [
            [[0.02, -0.03], [0.01, -0.03], [0.03, 0.03], [0.03, 0.01]],
            [[0.09, 0.03], [0.01, -0.04], [-0.02, 0.05], [-0.03, -0.03]],
            [[0.71, -0.64], [-0.55, -0.49], [-0.09, 0.72], [0.52, 0.31]],
            [[-0.01, -0.03], [-0.90, 0.08], [-0.73, 0.30], [-0.19, -0.04]],
            [[-0.04, 0.15], [0.01, 0.13], [-0.10, -0.07], [-0.18, -0.03]],
            [[0.05, -0.10], [0.05, -0.08], [0.10, 0.05], [0.12, 0.04]],
            [[-0.04, 0.07], [-0.02, 0.05], [-0.05, -0.02], [-0.07, -0.03]],
        ],
    ),
];

/// A shipped room or a CSV file, as a channel file names it.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(from = "String")]
pub(crate) struct MimoTaps {
    name: String,
    /// For each sample of delay, as in [`ROOMS`]. It is empty until a file has been read.
    taps: Arc<[[Complex32; 4]]>,
}

impl From<String> for MimoTaps {
    fn from(name: String) -> Self {
        let shipped = ROOMS.iter().filter(|(own, _)| own.eq_ignore_ascii_case(&name));
        let taps =
            shipped.flat_map(|(_, taps)| taps.map(|tap| tap.map(|[i, q]| Complex32::new(i, q))));
        Self { taps: taps.collect(), name }
    }
}

impl MimoTaps {
    /// Reads its file, if it names one. A relative path starts from `folder`.
    pub(super) fn load(&mut self, folder: &Path) -> Result<()> {
        if !self.taps.is_empty() {
            return Ok(());
        }
        let path = folder.join(&self.name);
        if !path.exists() {
            let remedy = format!("there is no {}; give room1, room2 or a CSV file", path.display());
            return Err(Error::setting("mimo", &self.name, remedy));
        }
        let mut taps: Vec<[Option<Complex32>; 4]> = Vec::new();
        for [delay, rx, tx, re, im] in number_rows(&path, ["delay", "rx", "tx", "re", "im"], 1)? {
            let refuse = |problem: &str| {
                Error::content(&path, format!("the tap {delay}, {rx}, {tx} {problem}"))
            };
            if delay.fract() != 0.0 || !(0.0..=MAX_DELAY as f64).contains(&delay) {
                return Err(refuse(&format!(
                    "has no such delay; give whole samples from 0 to {MAX_DELAY}"
                )));
            } else if [rx, tx].iter().any(|antenna| ![0.0, 1.0].contains(antenna)) {
                return Err(refuse("has no such antenna; number them 0 and 1"));
            } else if re.hypot(im) > 1e9 {
                return Err(refuse("is too large; give a gain below 1e9"));
            }
            taps.resize(taps.len().max(delay as usize + 1), [None; 4]);
            let tap = &mut taps[delay as usize][(2.0 * rx + tx) as usize];
            if tap.replace(Complex32::new(re as f32, im as f32)).is_some() {
                return Err(refuse("is there twice; give each once"));
            }
        }
        self.taps = taps.into_iter().map(|tap| tap.map(Option::unwrap_or_default)).collect();
        if self.taps.as_flattened().iter().all(|tap| tap.norm() < 1e-12) {
            return Err(Error::content(&path, "all its taps are zero; give one of at least 1e-12"));
        }
        Ok(())
    }

    /// The taps between two antennas. All four paths together have a mean power of 1.
    pub(super) fn between(&self, (rx, tx): (usize, usize)) -> impl Iterator<Item = Complex32> {
        let power = self.taps.as_flattened().iter().map(Complex32::norm_sqr).sum::<f32>() / 4.0;
        self.taps.iter().map(move |tap| tap[2 * rx + tx] / power.sqrt())
    }
}
