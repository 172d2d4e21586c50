//! Reads a recording for the symbols whose bits are known.

use std::ops::ControlFlow;

use crossbeam_channel::unbounded;

use super::graph::Run;
use super::receiver::receiver_graph;
use crate::base::error::{Error, Result};
use crate::base::stop::Stop;
use crate::blocks::{FrameSink, Listener, RadioSource, ReceiverBlock};
use crate::model::Modem;
use crate::phy::{Labelled, Monitor, Packet, Reception};
use crate::radio::RxStream;

/// Fewer symbols would say too little.
const LEAST: usize = 20_000;

/// The modem of the first frame that passes its CRC, and the symbols of such frames: about `most`
/// to work with, and every fifth frame apart, for judging.
pub(crate) fn read_decoded_frames(
    recording: RxStream,
    reception: &Reception,
    most: usize,
    stop: &Stop,
) -> Result<(Modem, [Labelled; 2])> {
    let path =
        &recording.info.origin.as_ref().map(|origin| origin.path.clone()).unwrap_or_default();
    let source = RadioSource::new(recording);
    let listener = Listener::new(reception.numerology, &Monitor::default(), stop);
    let mut receiver = ReceiverBlock::new(listener, reception, 1);
    let (copies, decoded) = unbounded();
    // A block modem goes by its codebook, and has no demapper to tune.
    receiver.observe(move |_, frame| {
        if !frame.modem.is_block() {
            drop(copies.send(frame));
        }
    });
    let (enough, has_enough) = unbounded::<()>();
    let sink = FrameSink::new(move |_: Packet| {
        has_enough.try_recv().map_or(ControlFlow::Continue(()), ControlFlow::Break)
    });
    let graph = receiver_graph(source, receiver, sink)?;

    let mut modem = None;
    let mut sets = [Labelled::default(), Labelled::default()];
    let mut frames = 0;
    std::thread::scope(|scope| {
        scope.spawn(|| stop.check(Run::quiet(stop).execute(graph).map(drop)));
        for frame in decoded {
            if sets[0].symbols.len() >= most {
                let _ = enough.send(());
            } else if modem.get_or_insert_with(|| frame.modem.clone()).id() == frame.modem.id() {
                sets[usize::from(frames % 5 == 0)].extend(&frame.labelled());
                frames += 1;
            }
        }
    });
    stop.outcome()?;
    let problem = format!(
        "{frames} frames pass their CRC, and {LEAST} symbols of them are needed; record more, or give the sender's --modem, --code and OFDM flags. Frames of block modems do not count"
    );
    modem
        .filter(|_| sets[0].symbols.len() >= LEAST)
        .map(|modem| (modem, sets))
        .ok_or_else(|| Error::content(path, problem))
}
