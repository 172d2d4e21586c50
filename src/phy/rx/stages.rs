//! The stages of a receiver that can be replaced: its estimator, detector, demapper and decoder.

use std::fmt;
use std::sync::Arc;

use num_complex::Complex32;

use crate::model::Modem;
use crate::ofdm::{Belief, Gain, ResourceGrid};
use crate::phy::{Equalized, Monitor, Packet, Soft};

/// Estimates a frame's channel from its grid. [`Reception::with_estimator`](crate::phy::Reception::with_estimator)
/// puts one in place of Mynah's.
pub trait ChannelEstimator: Send + Sync + 'static {
    /// Fills in the `channel` of every data cell on every antenna. It comes in the shape of what was `heard`.
    ///
    /// `sent` has one antenna. At first it knows only the training symbols, the pilots and the header. If the
    /// frame fails, the call is repeated with what the decoder has learnt of the data cells.
    fn estimate(
        &mut self,
        heard: &ResourceGrid,
        sent: &ResourceGrid<Belief>,
        channel: &mut ResourceGrid<Gain>,
    );
}

/// Undoes a frame's channel, and combines its antennas.
/// [`Reception::with_detector`](crate::phy::Reception::with_detector) puts one in place of Mynah's.
pub trait SymbolDetector: Send + Sync + 'static {
    /// Gives each of the grid's [data cells](crate::ofdm::CellMap::data_cells), in that order, an unbiased
    /// estimate in `symbols` and its variance in `noise`. The demapper and the adding of copies rely on both.
    fn detect(
        &mut self,
        heard: &ResourceGrid,
        channel: &ResourceGrid<Gain>,
        symbols: &mut [Complex32],
        noise: &mut [f32],
    );
}

/// Gives a frame's LLRs. [`Reception::with_demapper`](crate::phy::Reception::with_demapper) puts one in place of
/// Mynah's.
pub trait SymbolDemapper: Send + Sync + 'static {
    /// One LLR for each bit of each of the `frame`'s labels, with the priors of a shaped `modem`. `None` leaves the
    /// frame to Mynah's demapper.
    ///
    /// A neural receiver may work on what was `heard` and pass the symbols by. A sum of copies has no such grid.
    fn demap(
        &mut self,
        frame: &Equalized,
        modem: &Modem,
        heard: Option<&ResourceGrid>,
    ) -> Option<Vec<f32>>;
}

/// Decodes a frame's payload. [`Reception::with_decoder`](crate::phy::Reception::with_decoder) puts one in
/// place of Mynah's [`Decoder`](crate::phy::Decoder), which is one too and can serve it.
pub trait PayloadDecoder: Send + Sync + 'static {
    /// It is called for each copy of a frame, for each new estimate of its channel, and for each sum of copies.
    fn decode(&mut self, frame: &Soft) -> Decoded;
}

/// What a [`PayloadDecoder`] has made of a frame.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Decoded {
    /// Its CRC holds, as [`Soft::to_packet`] finds.
    Packet(Packet),
    /// It has failed, and these LLRs tell what the other bits say of each of the frame's. The receiver may
    /// estimate the channel again with them.
    Extrinsic(Vec<f32>),
    /// It has failed, and is not worth another estimate.
    Failed,
}

impl Decoded {
    /// Tells the `monitor` if it has passed. A decoder does not, as it may be serving another.
    pub(super) fn counted(self, monitor: &Monitor) -> Self {
        if matches!(self, Self::Packet(_)) {
            monitor.update(|counts| counts.frames_valid += 1);
        }
        self
    }

    pub(super) fn packet(self) -> Option<Packet> {
        if let Self::Packet(packet) = self { Some(packet) } else { None }
    }
}

/// Makes a stage for each of a receiver's threads.
pub(super) type Maker<T> = Option<Arc<dyn Fn() -> Box<T> + Send + Sync>>;

/// The stages that take the place of Mynah's.
#[derive(Clone, Default)]
pub(crate) struct OwnStages {
    pub estimator: Maker<dyn ChannelEstimator>,
    pub detector: Maker<dyn SymbolDetector>,
    pub demapper: Maker<dyn SymbolDemapper>,
    pub decoder: Maker<dyn PayloadDecoder>,
}

impl fmt::Debug for OwnStages {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter
            .debug_struct("OwnStages")
            .field("estimator", &self.estimator.is_some())
            .field("detector", &self.detector.is_some())
            .field("demapper", &self.demapper.is_some())
            .field("decoder", &self.decoder.is_some())
            .finish()
    }
}
