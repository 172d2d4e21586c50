//! The receiver's stage from a captured frame to its symbols.

use num_complex::Complex32;

use super::grid_stages::GridStages;
use super::mender::{Mender, Reader, Samples};
use crate::base::error::Result;
use crate::base::math::{from_db, to_db};
use crate::base::pool;
use crate::modem::SoftSymbols;
use crate::ofdm::{
    ArrayDemodulator, Cells, Detail, Grids, LeanDemodulator, LeanSamples, LeanShape, Numerology,
    PilotRows, ResourceGrid, Sounding, Trouble,
};
use crate::phy::stats::symptoms::Scope;
use crate::phy::{
    Captured, Efficiency, Equalized, FailedFrame, Header, Kind, Monitor, Reception, Stage,
};

/// Far more than the error in a header's estimate of the SNR.
const DECAY_DB: f64 = 6.0;
/// A version 2 frame with this much capacity to spare is decoded as if its channel were still.
const AMPLE_BITS: f64 = 1.0;
/// A version 3 frame with this many dB to spare over its threshold needs no search for interferers.
const AMPLE_DB: f64 = 6.0;
/// A new estimate that moves the symbols by less than this share of their noise, 0.05 dB, saves few frames.
const LEAST_CHANGE: f32 = 0.012;

/// Tracks phase and clock drift, estimates channel and noise, and equalises by unbiased MMSE. It combines
/// two antennas by MMSE too. It carries its estimate from each frame of a version 3 burst to the next. A frame that
/// falls short is searched for a late echo, IQ skew, a settling carrier and slipped samples, and mended.
pub struct Equalizer {
    pub(in crate::phy) numerology: Numerology,
    demodulator: ArrayDemodulator,
    /// For version 3: the one that follows the stream's bursts, and one for a burst that was kept for later.
    pub(super) lean: Box<LeanDemodulator>,
    aside: Box<LeanDemodulator>,
    monitor: Monitor,
    known: Vec<Complex32>,
    own: Option<GridStages>,
    pub(super) mender: Mender,
}

/// One frame on its way to its cells.
struct Reading<'a> {
    equalizer: &'a mut Equalizer,
    captured: &'a Captured,
    cells: &'a mut Cells,
    still_snr_db: f64,
}

impl Reader for Reading<'_> {
    fn numerology(&self) -> Numerology {
        self.equalizer.numerology
    }

    fn read(&mut self, samples: Samples, is_again: bool) -> &[f32] {
        let Self { equalizer, captured, cells, .. } = self;
        self.still_snr_db = match captured.header.shape() {
            Some(shape) => {
                is_again.then(|| equalizer.lean.retreat());
                equalizer.demodulate_lean(captured, shape, samples, cells)
            }
            None => equalizer.demodulate(&captured.header, samples, cells),
        };
        &self.cells.noise
    }

    fn pilot_rows(&self) -> Option<PilotRows> {
        match self.captured.header.lean {
            Some(_) => self.equalizer.lean.pilot_rows(),
            None => Some(self.equalizer.demodulator.pilot_rows()),
        }
    }
}

impl Equalizer {
    /// An equaliser that reports what it measures to `monitor`.
    pub fn new(numerology: Numerology, monitor: &Monitor) -> Self {
        let demodulator = ArrayDemodulator::new(numerology);
        let (lean, aside) = Default::default();
        Self {
            numerology,
            demodulator,
            lean,
            aside,
            monitor: monitor.clone(),
            known: Vec::new(),
            own: None,
            mender: Mender::default(),
        }
    }

    /// With any estimator and detector that `reception` has in place of Mynah's.
    pub(super) fn for_reception(reception: &Reception, monitor: &Monitor) -> Self {
        let own = GridStages::new(&reception.own);
        let mut equalizer = Self { own, ..Self::new(reception.numerology, monitor) };
        if equalizer.own.is_some() || reception.own.demapper.is_some() {
            equalizer.keep_antennas_apart();
        }
        equalizer
    }

    pub(super) fn keep_antennas_apart(&mut self) {
        self.demodulator.keeps_antennas_apart = true;
    }

    /// The cells of the frame with this `header` that it has just given, as they were heard.
    pub(super) fn heard(&self, header: &Header) -> ResourceGrid {
        if header.lean.is_some() { self.lean.heard() } else { self.demodulator.grid() }
    }

    pub(crate) fn equalize(&mut self, captured: &Captured) -> Equalized {
        let (frame, still_snr_db) = self.equalize_unreported(captured);
        // It may come from any node, and tells nothing of the sender's frames.
        if frame.header.kind == Kind::STATION {
            return frame;
        }
        self.monitor.measure(&frame.header, frame.is_relayed, frame.quality);
        let (header, (stream, streams)) = (&frame.header, frame.header.stream());
        self.monitor.scope(|scope| {
            let has_decayed = captured.quality.snr_db - still_snr_db > DECAY_DB;
            scope.symptoms.decayed += u64::from(has_decayed && !header.is_paired());
            scope.show_stream((stream, streams), &frame.symbols, frame.quality);
            match frame.header.lean {
                Some(_) => scope.show(
                    true,
                    &frame.symbols,
                    self.lean.snrs_db(self.numerology),
                    frame.quality,
                ),
                None => scope.show(true, &frame.symbols, self.demodulator.snrs_db(), frame.quality),
            }
        });
        frame
    }

    /// Equalises a burst that was kept for later. It tells the monitor nothing, and leaves the stream's own burst alone.
    pub(super) fn equalize_aside(&mut self, captured: &Captured) -> Equalized {
        std::mem::swap(&mut self.lean, &mut self.aside);
        let (frame, _) = self.equalize_unreported(captured);
        std::mem::swap(&mut self.lean, &mut self.aside);
        frame
    }

    /// It also returns the Es/N0 in dB that a still channel would explain.
    fn equalize_unreported(&mut self, captured: &Captured) -> (Equalized, f64) {
        let Captured { header, is_relayed, gain, .. } = *captured;
        // The demodulator's last vector reaches a little past the last cell.
        let room = header.cells(self.numerology) + self.numerology.data;
        let (symbols, noise) = (pool::take_to_overwrite(room), pool::take_to_overwrite(room));
        let mut cells = Cells { symbols, noise, ..Cells::default() };
        let mut mender = std::mem::take(&mut self.mender);
        let mut remedies = std::mem::take(&mut self.lean.remedies);
        let mut reading =
            Reading { equalizer: self, captured, cells: &mut cells, still_snr_db: 0.0 };
        let trouble = mender.read(captured, &mut remedies, &mut reading);
        let still_snr_db = reading.still_snr_db;
        (self.mender, self.lean.remedies) = (mender, remedies);
        if let Some((trouble, is_mended)) = trouble {
            self.monitor.scope(|Scope { symptoms, .. }| {
                symptoms.trouble = Some(trouble);
                symptoms.troubled[usize::from(is_mended)] += 1;
                if matches!(trouble, Trouble::Image { .. }) {
                    symptoms.excerpts.imaged = Some(FailedFrame::of(captured));
                }
            });
        }
        self.run_own_stages(&header, None, &mut cells);
        let Cells { symbols, noise, mut quality } = cells;
        quality.level_dbfs -= 2.0 * to_db(gain.into());
        let numerology = self.numerology;
        (Equalized { header, numerology, is_relayed, symbols, noise, quality }, still_snr_db)
    }

    fn demodulate(
        &mut self,
        header: &Header,
        Samples { antennas, lock, .. }: Samples,
        cells: &mut Cells,
    ) -> f64 {
        // The header is known by now, so its cells serve as training too.
        header.write_cells(self.numerology, &mut self.known);
        let shape = (header.total_symbols(self.numerology), header.blind);
        self.demodulator.demodulate(antennas, lock, &self.known, shape, cells);
        let still_snr_db = cells.quality.snr_db;
        let is_ample = |efficiency: Efficiency| {
            self.demodulator.still_capacity() > efficiency.bits() + AMPLE_BITS
        };
        let detail = if header.efficiency().is_some_and(is_ample) {
            Detail::Noise
        } else {
            Detail::NoiseAndChannel
        };
        if !header.blind {
            self.demodulator.follow_changes(detail, cells);
        }
        still_snr_db
    }

    fn demodulate_lean(
        &mut self,
        captured: &Captured,
        shape: LeanShape,
        samples: Samples,
        cells: &mut Cells,
    ) -> f64 {
        let (header, Samples { antennas, start, lock }) = (&captured.header, samples);
        let samples = LeanSamples {
            burst: captured.origin(),
            shape,
            antennas,
            start: (lock.origin + header.payload_start(self.numerology)) as i64 - start,
            lock,
            opening_fft: self.numerology.fft,
        };
        // The lanes of a burst share one estimate, and a repeat adds to a frame that had nothing to spare.
        let efficiency =
            header.efficiency().filter(|_| shape.loading.is_none() && !header.kind.is_bare());
        let ample = efficiency.map_or(0.0, |own| from_db(-own.threshold_db() - AMPLE_DB) as f32);
        let index = header.lean.map_or(0, |lean| lean.index);
        self.lean.demodulate(samples, index, (ample, self.demodulator.keeps_antennas_apart), cells);
        cells.quality.snr_db
    }

    /// Lets any estimator and detector of the user's replace the `cells` of the frame that has just been read.
    fn run_own_stages(&mut self, header: &Header, soft: Option<&SoftSymbols>, cells: &mut Cells) {
        let Some(own) = self.own.as_mut().filter(|_| !header.blind && !header.is_paired()) else {
            return;
        };
        if header.lean.is_some() {
            let (heard, channel) = self.lean.grids();
            return own.equalize(heard, |_, _| channel, (&[], soft), cells);
        }
        let estimate = |heard: &_, cells: &_| self.demodulator.channel_on(heard, cells);
        own.equalize(self.demodulator.grid(), estimate, (&self.known, soft), cells);
    }

    /// The first antenna's channel on the numerology's subcarriers, for the frame with this `header` that it has just
    /// given.
    pub(in crate::phy) fn channel(&self, header: &Header) -> Vec<Complex32> {
        match header.lean {
            Some(_) => self.lean.channel(self.numerology),
            None => self.demodulator.channel().collect(),
        }
    }

    /// What the frame with this `header` that it has just given has shown of the air, if it is of version 3.
    pub(super) fn sounding(&mut self, header: &Header) -> Option<Sounding> {
        header.lean.map(|_| self.lean.sounding())
    }

    /// Takes the sender's distortion out of the `frame` that it has just given. Returns whether there was any.
    pub(super) fn declip(&mut self, frame: &mut Equalized) -> bool {
        let (symbols, noise) =
            (std::mem::take(&mut frame.symbols), std::mem::take(&mut frame.noise));
        let mut cells = Cells { symbols, noise, quality: frame.quality };
        let has_found = self.declip_cells(&frame.header, (&[], &[]), &mut cells);
        (frame.symbols, frame.noise) = (cells.symbols, cells.noise);
        has_found
    }

    /// Stages of the user's have an estimate of their own, lanes each a power, and two antennas each an amplifier.
    fn declip_cells(
        &self,
        header: &Header,
        soft: (&[Complex32], &[f32]),
        cells: &mut Cells,
    ) -> bool {
        if self.own.is_some()
            || header.lean.is_some_and(|lean| lean.lanes.is_some() || lean.is_paired)
        {
            return false;
        }
        let (heard, channel) = if header.lean.is_some() {
            self.lean.grids()
        } else {
            let heard = self.demodulator.grid();
            let channel = self.demodulator.channel_on(&heard, cells);
            (heard, channel)
        };
        Grids { known: ResourceGrid::known(heard.map(), &self.known), heard, channel }
            .declip(soft, cells)
    }

    /// Equalises the `frame` that it has just given again, with what a decoder has learnt of its symbols, and takes out
    /// the sender's distortion. Returns whether that changed enough to be worth decoding.
    pub(super) fn improve(&mut self, frame: &mut Equalized, mut soft: SoftSymbols) -> bool {
        soft.calibrate(&frame.symbols, &frame.noise);
        let mut cells = Cells::default();
        match frame.header.lean {
            Some(_) => self.lean.reestimate(&soft.means, &soft.variances, &mut cells),
            None => self.demodulator.reestimate(&soft.means, &soft.variances, &mut cells),
        }
        self.run_own_stages(&frame.header, Some(&soft), &mut cells);
        self.declip_cells(&frame.header, (&soft.means, &soft.variances), &mut cells);
        frame.replace_cells(&cells)
    }

    /// The frame that follows the one that it has just given, if that lies beside it in the other stream.
    pub(super) fn look_ahead(&self, frame: &Equalized) -> Option<Equalized> {
        let (index, mut cells) = (frame.header.lean?.index, Cells::default());
        self.lean.look_ahead(&mut cells).then(|| {
            let Cells { symbols, noise, quality } = cells;
            Equalized {
                header: frame.header.of_frame(index + 1),
                symbols,
                noise,
                quality,
                ..*frame
            }
        })
    }

    /// Cancels those `soft` symbols of that one from the `frame`. Returns whether that changed enough to be worth decoding.
    pub(super) fn cancel_next(&mut self, frame: &mut Equalized, soft: &SoftSymbols) -> bool {
        let mut cells = Cells::default();
        self.lean.cancel_next(&soft.means, &soft.variances, &mut cells);
        frame.replace_cells(&cells)
    }
}

impl Equalized {
    /// Returns whether the new `cells` differ enough to be worth decoding.
    fn replace_cells(&mut self, cells: &Cells) -> bool {
        // The divergence between the old Gaussian belief and the new, for a small change.
        let old = self.symbols.iter().zip(&self.noise);
        let changes = old
            .zip(cells.symbols.iter().zip(&cells.noise))
            .map(|((x, v), (y, w))| ((x - y).norm_sqr() + (v - w) * (v - w) / (v + w)) / v.max(*w));
        let change = changes.sum::<f32>() / cells.noise.len() as f32;
        self.symbols.clone_from(&cells.symbols);
        self.noise.clone_from(&cells.noise);
        change > LEAST_CHANGE
    }
}

impl Stage for Equalizer {
    type Input = Captured;
    type Output = Equalized;

    fn process(&mut self, frame: Captured) -> Result<Option<Equalized>> {
        Ok(Some(self.equalize(&frame)))
    }
}
