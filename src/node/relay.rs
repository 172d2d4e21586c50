//! The relay node: radio → forwarder → radio.

use futuresdr::runtime::macros::connect;
use serde::Serialize;

use super::graph::{Run, flowgraph};
use crate::base::error::Result;
use crate::blocks::{Forwarder, Listener, ProtocolBlock, RadioSink, RadioSource};
use crate::radio::Transceiver;

#[derive(Clone, Copy, Debug, Serialize)]
pub(crate) struct RelayCounts {
    pub bursts_forwarded: u64,
    /// Whole frames that found no room on the way out.
    pub bursts_dropped: u64,
    /// Its own transmissions, heard back.
    pub echoes_ignored: u64,
    /// Frames that it has made afresh, and those that it has not forwarded as they failed.
    pub frames_decoded: u64,
    pub frames_failed: u64,
    /// Frames that its limits on sending have kept back.
    pub frames_barred: u64,
}

/// A failure of the radios is left in the run's `Stop`.
pub(crate) fn relay(
    mut radio: Transceiver,
    listener: Listener,
    mut forwarder: Forwarder,
    run: &Run,
) -> Result<RelayCounts> {
    if radio.tx.info.is_live() {
        forwarder.limits = radio.tx.take_limits();
    }
    let source = RadioSource::new(radio.rx);
    let forwarder = ProtocolBlock::new(listener, forwarder);
    let sink = RadioSink::new(radio.tx).dropping_when_full();
    let mut graph = flowgraph();
    connect!(graph, source > forwarder > sink);
    let (mut ended, _) = run.execute(graph)?;
    let sent = ended.with(&sink, RadioSink::counts)?;
    Ok(ended.with_mut(&forwarder, move |block| RelayCounts {
        bursts_forwarded: sent.frames_sent,
        bursts_dropped: sent.frames_dropped + block.protocol().frames_dropped(),
        echoes_ignored: block.protocol().echoes_ignored(),
        frames_decoded: block.protocol().relay().frames_decoded,
        frames_failed: block.protocol().relay().frames_failed,
        frames_barred: block.protocol().frames_barred,
    })?)
}
