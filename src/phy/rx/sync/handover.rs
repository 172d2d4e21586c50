//! Waits for the rest of a burst that has been locked on, and hands over its frames.

use super::pending::Pending;
use super::{Synchronizer, held};
use crate::base::pool;
use crate::ofdm::{Cells, Lock, Quality};
use crate::phy::Captured;
use crate::phy::frame::header::Header;

/// A burst with no header is kept up to the next burst, and for at most this many samples.
const LONGEST_HEADERLESS: i64 = 1 << 17;

impl Synchronizer {
    /// Moves a burst's position back before the long preamble that its header tells of, and locks on that
    /// if it is there, since it gives better timing.
    fn include_long_preamble(&mut self, position: i64, antenna: usize, lock: Lock) -> (i64, Lock) {
        let numerology = self.numerology;
        let preamble = (lock.origin + numerology.prefix / 2).saturating_sub(numerology.lead());
        let earlier = position + preamble as i64 - self.long_lead();
        let lock = Lock { origin: lock.origin + (position - earlier) as usize, ..lock };
        let samples = held(&self.antennas, earlier - self.base..self.searched - self.base)[antenna];
        let dc = [lock.dc, lock.second_dc][antenna];
        let better =
            self.acquirer.acquire_long(samples, lock.frequency * numerology.fft as f64, dc);
        (
            earlier,
            better
                .filter(|better| better.origin.abs_diff(lock.origin) < numerology.fft / 2)
                .unwrap_or(lock),
        )
    }

    pub(super) fn expect(
        &mut self,
        position: i64,
        (antenna, lock): (usize, Lock),
        header: Header,
        quality: Quality,
    ) {
        // A long preamble measures the carrier better than the header does.
        let lock =
            if lock.long { lock } else { Lock { frequency: quality.carrier_offset, ..lock } };
        let (position, lock) = if header.long_preamble && !lock.long {
            self.include_long_preamble(position, antenna, lock)
        } else {
            (position, lock)
        };
        let end = position
            + (lock.origin
                + self.header_reader.demodulator.extent(header.total_symbols(self.numerology)))
                as i64;
        let is_echo = (self.is_ignored)(&header);
        if is_echo {
            self.monitor.scope(|scope| scope.symptoms.echoes += 1);
        } else {
            self.count_detection(position, lock);
            self.monitor.update(|counts| counts.count_header(&header));
            self.monitor.scope(|scope| {
                scope.show(
                    false,
                    &self.header_reader.cells.symbols,
                    self.header_reader.demodulator.snrs_db(),
                    quality,
                )
            });
            self.misses = 0;
            self.wanted.hear(quality.level_dbfs, end);
        }
        let awaits_lanes = header.lean.is_some_and(|lean| lean.lanes.is_some());
        let pending = Pending {
            is_echo,
            awaits_lanes,
            ..Pending::new((position, end), lock, header, quality)
        };
        if awaits_lanes { self.pending = Some(pending) } else { self.follow(pending) }
    }

    /// Waits for the first frame of a burst that is now known in full, unless no sender could have made it.
    fn follow(&mut self, mut pending: Pending) {
        if !pending.header.is_possible() {
            return self.monitor.scope(|scope| scope.symptoms.inconsistent += 1);
        }
        // A lone codeword has only filler beside it.
        if let Some(shape) =
            pending.header.shape().filter(|own| own.streams() == 2 && own.codewords > 1)
            && self.antennas.len() == 1
        {
            self.monitor.scope(|scope| scope.symptoms.mixed += shape.codewords as u64);
        }
        pending.expect(0, self.numerology);
        let end = pending.burst_end(self.numerology).unwrap_or(pending.end);
        self.meter.explained = end;
        if pending.is_echo {
            // The radio's filters draw a burst out a little.
            self.meter.echoes.push_back(pending.position..end + self.numerology.fft as i64);
        }
        self.pending = Some(pending);
    }

    /// Keeps a burst whose header has just failed for the last time. It does not cut a frame short, as it
    /// may be a false alarm.
    pub(super) fn expect_headerless(
        &mut self,
        position: i64,
        lock: Lock,
        frames: &mut Vec<Captured>,
    ) {
        let is_in_frame = self.pending.as_ref().is_some_and(|frame| frame.header_llrs.is_empty());
        if !self.keeps_headerless
            || is_in_frame
            || self.is_same_burst(self.last_read, position, &lock)
        {
            return;
        }
        self.release_before(position, &lock, frames);
        let Cells { symbols, noise, quality } = &self.header_reader.cells;
        let lock =
            if lock.long { lock } else { Lock { frequency: quality.carrier_offset, ..lock } };
        let span = (position, position + LONGEST_HEADERLESS);
        let llrs = symbols.iter().zip(noise).flat_map(|(y, n0)| [y.re / n0, y.im / n0]);
        self.pending = Some(Pending {
            header_llrs: llrs.collect(),
            ..Pending::new(span, lock, Header::default(), *quality)
        });
    }

    /// Hands over what is pending before the burst at `position`, unless it is that burst with no header.
    pub(super) fn release_before(
        &mut self,
        position: i64,
        lock: &Lock,
        frames: &mut Vec<Captured>,
    ) {
        let headerless = self.pending.as_ref().filter(|pending| !pending.header_llrs.is_empty());
        if self.is_same_burst(headerless.map(Pending::origin), position, lock) {
            self.pending = None;
        }
        frames.extend(self.release());
    }

    /// Hands over the pending frame, or as much of it as has come. Any more of its burst is given up.
    pub(super) fn release(&mut self) -> Option<Captured> {
        let mut pending = self.pending.take().filter(|pending| !pending.awaits_lanes)?;
        if pending.end > self.searched && !pending.is_echo && pending.header_llrs.is_empty() {
            self.monitor.scope(|scope| scope.symptoms.cut += 1);
        }
        Some(self.capture(&mut pending, true))
    }

    /// Hands over the pending frame, whose samples have all come, and waits for the next of its burst.
    pub(super) fn release_frame(&mut self) -> Option<Captured> {
        let mut pending = self.pending.take()?;
        if pending.awaits_lanes {
            let both =
                held(&self.antennas, pending.position - self.base..self.searched - self.base);
            let lock = self.with_dc(pending.lock);
            pending.header = self.header_reader.read_lanes(both, lock, pending.header)?;
            self.follow(Pending { awaits_lanes: false, ..pending });
            return None;
        }
        let is_last = pending.header.ends_burst();
        let frame = self.capture(&mut pending, is_last);
        if let Some(lean) = pending.header.lean.filter(|_| !is_last) {
            pending.expect(lean.index + 1, self.numerology);
            self.pending = Some(pending);
        }
        Some(frame)
    }

    fn capture(&mut self, pending: &mut Pending, is_last: bool) -> Captured {
        let Pending { first, position, end, header, quality, .. } = *pending;
        let places = position - self.base..end.min(self.searched).max(position) - self.base;
        let [samples, second] = held(&self.antennas, places).map(|held| {
            let mut samples = Vec::new();
            pool::reserve(&mut samples, held.len());
            samples.extend_from_slice(held);
            samples
        });
        let lock = self.with_dc(pending.lock);
        if header.lean.is_none_or(|lean| lean.index == 0) {
            pending.is_relayed = self.mark_reader.read([&samples, &second], &lock);
        } else if !pending.is_echo {
            // The counts are of frames, so that those of each stage compare.
            self.monitor.update(|counts| {
                counts.frames_detected += 1;
                counts.count_header(&header);
            });
        }
        Captured {
            header,
            is_relayed: pending.is_relayed,
            is_at_gap: false,
            lock,
            quality,
            gain: self.meter.gain,
            position,
            earlier: (position - first) as usize,
            is_last,
            samples,
            second,
            header_llrs: std::mem::take(&mut pending.header_llrs),
        }
    }
}
