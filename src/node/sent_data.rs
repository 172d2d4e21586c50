//! Finds the payloads of frames that failed, in the data that was sent.

use std::collections::BTreeMap;

use crate::base::error::{Error, Result};
use crate::link::{Digest, FILE_CRC, OVERHEAD, Segment};
use crate::phy::FrameGrid;

/// A file, cut anywhere into the payloads of frames.
struct Sent<'a> {
    data: &'a [u8],
    /// The CRC's state at each offset that has been asked for.
    digests: BTreeMap<usize, Digest>,
}

impl Sent<'_> {
    fn check(&mut self, end: usize) -> u32 {
        let (&from, digest) = self.digests.range(..=end).next_back().expect("it has the start");
        let mut digest = digest.clone();
        digest.update(&self.data[from..end]);
        self.digests.insert(end, digest.clone());
        digest.finalize()
    }

    /// The numbers that the file and a stream of it get, if their first frame holds so many `bytes`.
    fn transfers(&mut self, bytes: usize) -> [u32; 2] {
        let check = self.check(bytes.min(self.data.len()));
        [self.data.len() as u64, 0].map(|mark| Segment::transfer_of(check, mark))
    }

    /// Labels a `grid` that has failed with the first payload that its symbols bear out. Returns its offset.
    fn label(
        &mut self,
        grid: &mut FrameGrid,
        offsets: [usize; 2],
        transfers: &[u32],
    ) -> Option<usize> {
        let bytes = grid.segment_length()?.checked_sub(OVERHEAD)?;
        offsets.into_iter().find(|&offset| {
            let Some(data) = self.data.get(offset..offset + bytes) else { return false };
            let (check, offset) = (self.check(offset + bytes), offset as u64);
            let totals = [Some(self.data.len() as u64), None];
            transfers.iter().flat_map(|&own| totals.map(|total| (own, total))).any(
                |(transfer, total)| {
                    let segment = Segment { transfer, offset, total, check, data };
                    let others = [
                        Segment { transfer: !transfer, ..segment },
                        Segment { total: total.xor(totals[0]), ..segment },
                    ];
                    grid.label(segment.to_bytes(), others.map(Segment::to_bytes))
                },
            )
        })
    }
}

/// Tells `grids` the `data` that was sent, as a file or as a stream, so that those which failed have their
/// [`labels`](FrameGrid::labels) too. One whose symbols do not bear out any part of it gets none.
///
/// # Errors
/// If they are not frames of that `data`.
pub fn label(grids: &mut [FrameGrid], data: &[u8]) -> Result<()> {
    let refusal = |what: &str| {
        Error::Usage(format!("{what} no part of that data; give the whole file that was sent"))
    };
    let length = |grid: &FrameGrid| Some(grid.segment_length()?.saturating_sub(OVERHEAD));
    let Some(longest) = grids.iter().filter_map(length).max() else { return Ok(()) };
    let mut sent = Sent { data, digests: BTreeMap::from([(0, FILE_CRC.digest())]) };
    // Where the frames with these sequence numbers start.
    let (mut starts, mut transfers) = (BTreeMap::from([(0, 0)]), Vec::new());
    for grid in grids.iter().filter(|grid| grid.segment_length().is_some()) {
        let Some(own) = grid.packet.as_ref().and_then(|own| Segment::parse(&own.payload)) else {
            continue;
        };
        let (number, offset, end) =
            (grid.numbers().1 as usize, own.offset as usize, own.end() as usize);
        if data.get(offset..end) != Some(own.data) {
            return Err(refusal(&format!("frame {number} is")));
        }
        starts.extend([(number, offset), (number + 1, end)]);
        transfers.extend((!transfers.contains(&own.transfer)).then_some(own.transfer));
    }
    let mut is_any_known = !transfers.is_empty();
    if !is_any_known {
        transfers.extend(sent.transfers(longest));
    }
    for grid in grids.iter_mut().filter(|grid| grid.packet.is_none()) {
        let (Some(bytes), number) = (length(grid), grid.numbers().1 as usize) else { continue };
        let (earlier, start) = starts.range(..=number).next_back().expect("it has the first");
        let next = starts.get(&(number + 1)).copied().unwrap_or(data.len());
        let offsets = [start + (number - earlier) * longest, next.saturating_sub(bytes)];
        if let Some(offset) = sent.label(grid, offsets, &transfers) {
            starts.insert(number + 1, offset + bytes);
            is_any_known = true;
        }
    }
    is_any_known.then_some(()).ok_or_else(|| refusal("the frames are"))
}
