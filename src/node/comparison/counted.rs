//! Frame error rates that were counted elsewhere, judged and drawn as `compare` does its own.

use super::contenders::{PAYLOAD, best_standard};
use super::scores::{Row, Score};
use super::threshold::{NoCrossing, Threshold};
use crate::link::OVERHEAD;
use crate::phy::Scheme;
use crate::report::{Plot, Series};

/// Several schemes' lost frames over one sweep, for the Python package.
#[doc(hidden)]
pub struct Counted {
    names: Vec<String>,
    rows: Vec<Row>,
}

impl Counted {
    /// The bytes of a file that make a frame as long as those of `compare`.
    pub const PAYLOAD: usize = PAYLOAD - OVERHEAD;

    /// The modem and the code of the best standard scheme for such frames, at a `scheme`'s efficiency.
    pub fn standard(scheme: &Scheme) -> Option<(String, String)> {
        best_standard(scheme).map(|best| (best.modem.name().to_owned(), best.code_name()))
    }

    /// Each of the `points` is a level in dB, the frames of each scheme there, and those that each has lost.
    pub fn new(names: Vec<String>, points: Vec<(f64, u32, Vec<u32>)>) -> Self {
        let row = |(power_db, frames, mut lost): (f64, u32, Vec<u32>)| {
            lost.resize(names.len(), frames);
            let score = |lost: u32| {
                let errors = lost.min(frames).into();
                let blocks = frames.into();
                Score {
                    frames,
                    frames_decoded: frames,
                    blocks,
                    block_errors: errors,
                    squared_errors: errors,
                    ..Score::default()
                }
            };
            Row { power_db, scores: lost.into_iter().map(score).collect(), ..Row::default() }
        };
        Self { rows: points.into_iter().map(row).collect(), names }
    }

    /// The level at which a `scheme` loses one frame in a hundred, and its gain over the first scheme with the 95%
    /// interval of that. Otherwise why those cannot be given.
    pub fn judge(&self, scheme: usize) -> Result<[f64; 4], String> {
        let threshold = |own: usize| {
            let name = self.names.get(own).ok_or("there is no such scheme")?;
            Threshold::of(&self.rows, own).map_err(|why| match why {
                NoCrossing::NoFrames => format!("no frame of {name} was counted"),
                NoCrossing::StartsBelow => format!("{name} loses too few frames at the lowest level; start lower"),
                NoCrossing::StaysAbove => format!("{name} is not clearly under 1% at the highest level; go higher, or give more frames"),
                NoCrossing::Irregular => format!("the losses of {name} do not fall steadily with the level"),
            })
        };
        let own = threshold(scheme)?;
        let gain = own.gain_over(&threshold(0)?);
        Ok([own.power_db, gain.db, gain.interval_db[0], gain.interval_db[1]])
    }

    /// The curves as SVG and as CSV, against a level of this name.
    pub fn draw(&self, title: &str, level: &str) -> [String; 2] {
        let curve = |(i, name): (usize, &String)| {
            let point = |row: &Row| {
                Some((row.power_db, row.scores[i].bler()?, row.scores[i].bler_interval()))
            };
            Series::measured(name, self.rows.iter().filter_map(point))
        };
        let curves = self.names.iter().enumerate().map(curve).collect();
        let labels = [level, "frame error rate, with 95% intervals"];
        let plot = Plot { logarithmic: true, ..Plot::lines(title, labels, curves) };
        [plot.to_svg(), plot.to_csv()]
    }
}
