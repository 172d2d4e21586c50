//! The mean SNR, level and offsets of a receiver's frames, kept apart for each way that they came.

use crate::base::math::{from_db, to_db};
use crate::ofdm::Quality;
use crate::phy::frame::header::Header;

/// The latest frames that are known again when they come a second time.
const REMEMBERED: usize = 1 << 12;
/// A kind of copy with less than this share of the frames is put down to misread marks.
const LEAST_SHARE: f64 = 0.02;

/// The frames of one kind, and the mean of each measurement over them.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Mean {
    pub frames: u64,
    pub quality: Quality,
}

impl Mean {
    fn add(&mut self, quality: Quality) {
        self.frames += 1;
        let blend = |mean: &mut f64, value: f64| *mean += (value - *mean) / self.frames as f64;
        blend(&mut self.quality.snr_db, quality.snr_db);
        blend(&mut self.quality.level_dbfs, quality.level_dbfs);
        blend(&mut self.quality.carrier_offset, quality.carrier_offset);
        blend(&mut self.quality.clock_ppm, quality.clock_ppm);
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Measurements {
    direct: Mean,
    /// Frames with a relay's mark.
    relayed: Mean,
    /// Unmarked frames that had come before: sent again, or forwarded by a relay that sets no mark.
    repeated: Mean,
}

impl Measurements {
    pub(in crate::phy) fn add(&mut self, is_relayed: bool, is_repeat: bool, quality: Quality) {
        match (is_relayed, is_repeat) {
            (true, _) => self.relayed.add(quality),
            (false, true) => self.repeated.add(quality),
            (false, false) => self.direct.add(quality),
        }
    }

    /// The direct, relayed and repeated copies under those names, as far as any came.
    pub fn copies(&self) -> impl Iterator<Item = (&'static str, Mean)> {
        let least = self.least_frames();
        let all = [("direct", self.direct), ("relayed", self.relayed), ("repeated", self.repeated)];
        all.into_iter().filter(move |(_, mean)| mean.frames as f64 > least)
    }

    fn least_frames(&self) -> f64 {
        LEAST_SHARE * self.direct.frames.max(self.relayed.frames) as f64
    }

    /// The strongest kind of copy's figures, with the SNR that the direct and the relayed one add up to.
    pub fn quality(&self) -> Option<Quality> {
        let qualities = self.copies().map(|(_, mean)| mean.quality);
        let strongest = qualities.max_by(|a, b| a.snr_db.total_cmp(&b.snr_db))?;
        let frames = self.direct.frames.max(self.relayed.frames) as f64;
        let share = |mean: Mean| from_db(mean.quality.snr_db) * mean.frames as f64 / frames;
        let has_both = self.direct.frames.min(self.relayed.frames) as f64 > self.least_frames();
        let sum_db = has_both.then(|| to_db(share(self.direct) + share(self.relayed)));
        Some(Quality { snr_db: strongest.snr_db.max(sum_db.unwrap_or(f64::MIN)), ..strongest })
    }
}

/// The latest unmarked frames, each in the place that its sequence number gives.
#[derive(Debug, Default)]
pub(in crate::phy) struct RecentFrames(Vec<Option<(u32, u32)>>);

impl RecentFrames {
    /// Notes a frame, and returns whether it had come before.
    pub fn insert(&mut self, header: &Header) -> bool {
        self.0.resize(REMEMBERED, None);
        let key = Some((header.identity(), header.modem));
        std::mem::replace(&mut self.0[header.sequence as usize % REMEMBERED], key) == key
    }
}
