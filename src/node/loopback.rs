//! Sender, simulated channel, perhaps a relay, and receiver in one flowgraph.

use super::graph::{Run, flowgraph};
use super::receiver::{Received, Receiving};
use super::sender::Sending;
use super::simulated::SimulatedPath;
use crate::base::error::Result;
use crate::blocks::StageBlock;

pub(crate) fn loopback(
    sending: Sending,
    path: SimulatedPath,
    receiving: Receiving,
    run: &Run,
) -> Result<Received> {
    let mut graph = flowgraph();
    let gap = sending.gap;
    let sender = sending.attach(&mut graph, run.stop)?;
    let hop = path.attach(&mut graph, sender, gap)?;
    receiving.run_behind(graph, &hop, StageBlock::output, run)
}
