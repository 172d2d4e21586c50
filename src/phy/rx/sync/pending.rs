//! A burst whose end has not arrived yet. One of version 3 is handed over a frame at a time.

use crate::base::math::from_db;
use crate::ofdm::{BANDS, LeanShape, Lock, MAX_DRIFT, Numerology, Quality};
use crate::phy::frame::header::Header;

/// A frame's samples reach this far beyond its rows, besides a prefix and what the clocks may have drifted. That
/// covers the sender's filter, and what a relay adds.
const MARGIN: usize = 32;

pub(super) struct Pending {
    /// The index in the stream of the burst's first sample that was kept. The lock counts from there.
    pub first: i64,
    /// The indices in the stream of the samples that its next frame needs.
    pub position: i64,
    pub end: i64,
    pub lock: Lock,
    /// That of the next frame.
    pub header: Header,
    pub quality: Quality,
    pub is_echo: bool,
    /// Known once the first frame has been handed over.
    pub is_relayed: bool,
    /// The lanes that follow its header are still to be read, and `end` is theirs.
    pub awaits_lanes: bool,
    /// As in [`Captured`](crate::phy::Captured).
    pub header_llrs: Vec<f32>,
}

impl Pending {
    /// For a burst with an intact `header`, whose samples from `position` up to `end` come first.
    pub fn new((position, end): (i64, i64), lock: Lock, header: Header, quality: Quality) -> Self {
        Self {
            first: position,
            position,
            end,
            lock,
            header,
            quality,
            is_echo: false,
            is_relayed: false,
            awaits_lanes: false,
            header_llrs: Vec::new(),
        }
    }

    pub fn origin(&self) -> i64 {
        self.first + self.lock.origin as i64
    }

    /// If the burst may keep to a few bands, the power that it would have with that density in all. Otherwise 0.
    pub fn narrow_density(&self) -> f32 {
        let bands = match self.awaits_lanes {
            true => Some(1),
            false => self.header.shape().and_then(|shape| Some(shape.loading?.bands_used().max(1))),
        };
        let gain = bands.filter(|bands| 3 * bands < 2 * BANDS).map_or(0, |bands| 2 * BANDS / bands);
        from_db(self.quality.level_dbfs) as f32 * gain as f32
    }

    /// The index in the stream of a payload's `row`, and the margin that is left about that.
    fn place(&self, shape: &LeanShape, row: usize, numerology: Numerology) -> (i64, i64) {
        let time = self.header.payload_start(numerology) + row * shape.numerology.symbol();
        let margin = MARGIN + shape.numerology.prefix() + (time as f64 * MAX_DRIFT) as usize;
        (self.origin() + time as i64, margin as i64)
    }

    /// The index in the stream of the end of a version 3 burst.
    pub fn burst_end(&self, numerology: Numerology) -> Option<i64> {
        let shape = self.header.shape()?;
        let (end, margin) = self.place(&shape, shape.rows(), numerology);
        Some(end + margin)
    }

    /// Waits for the rows of the frame with this `index`, as far as no earlier frame has brought them.
    pub fn expect(&mut self, index: usize, numerology: Numerology) {
        let Some(shape) = self.header.shape() else { return };
        let rows = shape.stretch_of(index).end;
        let (end, margin) = self.place(&shape, rows, numerology);
        self.end = end + margin;
        if let Some(done) = index.checked_sub(1).map(|last| shape.stretch_of(last).end) {
            let (start, margin) = self.place(&shape, done, numerology);
            self.position = (start - margin).max(self.position);
            self.end = if rows > done { self.end } else { self.position };
        }
        self.header = self.header.of_frame(index);
    }
}
