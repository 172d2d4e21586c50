//! Holds a frame from its header until its end has come, and then hands it over.

use super::{Synchronizer, held};
use crate::ofdm::{Cells, Lock, Quality};
use crate::phy::Captured;
use crate::phy::header::Header;

/// A burst with no header is kept up to the next burst, and for at most this many samples.
const LONGEST_HEADERLESS: i64 = 1 << 17;

/// A frame whose end has not arrived yet.
pub(super) struct Pending {
    pub position: i64,
    pub end: i64,
    pub lock: Lock,
    pub header: Header,
    pub quality: Quality,
    pub is_echo: bool,
    /// As in [`Captured`].
    pub header_llrs: Vec<f32>,
}

impl Synchronizer {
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
        self.meter.explained = end;
        let is_echo = self.monitor.is_echo(&header);
        if is_echo {
            // The radio's filters draw a burst out a little.
            self.meter.echoes.push_back(position..end + self.numerology.fft as i64);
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
        }
        let header_llrs = Vec::new();
        self.pending = Some(Pending { position, end, lock, header, quality, is_echo, header_llrs });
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
        self.pending = Some(Pending {
            position,
            end: position + LONGEST_HEADERLESS,
            lock: if lock.long { lock } else { Lock { frequency: quality.carrier_offset, ..lock } },
            header: Header::default(),
            quality: *quality,
            is_echo: false,
            header_llrs: symbols
                .iter()
                .zip(noise)
                .flat_map(|(y, n0)| [y.re / n0, y.im / n0])
                .collect(),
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
        if self.is_same_burst(
            headerless.map(|burst| burst.position + burst.lock.origin as i64),
            position,
            lock,
        ) {
            self.pending = None;
        }
        frames.extend(self.release());
    }

    /// Hands over the pending frame, or as much of it as has come.
    pub(super) fn release(&mut self) -> Option<Captured> {
        let Pending { position, end, lock, header, quality, is_echo, header_llrs } =
            self.pending.take()?;
        if end > self.searched && !is_echo && header_llrs.is_empty() {
            self.monitor.scope(|scope| scope.symptoms.cut += 1);
        }
        let places = position - self.base..end.min(self.searched) - self.base;
        let [samples, second] = held(&self.antennas, places).map(|held| {
            let mut samples = self.spare.pop_if(|_| !held.is_empty()).unwrap_or_default();
            samples.clear();
            samples.extend_from_slice(held);
            samples
        });
        Some(Captured {
            header,
            lock: self.with_dc(lock),
            quality,
            gain: self.meter.gain,
            position,
            samples,
            second,
            header_llrs,
        })
    }
}
