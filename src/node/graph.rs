//! Runs a flowgraph for a node.

use std::time::{Duration, Instant};

use crossbeam_channel::{RecvTimeoutError, bounded};
use futuresdr::runtime::macros::connect;
use futuresdr::runtime::{self, Flowgraph, Runtime, TerminatedFlowgraph};

use crate::base::error::{Error, Result};
use crate::base::stop::Stop;
use crate::blocks::{Listener, Protocol, ProtocolBlock, RadioSink, RadioSource};
use crate::radio::{RxStream, Transmission};

const TICK: Duration = Duration::from_millis(100);

/// What the caller and a running flowgraph share.
pub(crate) struct Run<'a> {
    pub stop: &'a Stop,
    /// Called ten times a second, on another thread.
    pub tick: &'a (dyn Fn() + Sync),
}

impl From<runtime::Error> for Error {
    fn from(error: runtime::Error) -> Self {
        Self::Run(format!("the flowgraph failed: {error}"))
    }
}

pub(super) fn flowgraph() -> Flowgraph {
    // FutureSDR logs to standard output, which belongs to the user's data or to `--json`.
    runtime::config::set("log_level", "off");
    Flowgraph::new()
}

impl<'a> Run<'a> {
    /// A run with nothing to show.
    pub fn quiet(stop: &'a Stop) -> Self {
        Self { stop, tick: &|| {} }
    }

    /// Runs radio → protocol → radio to its end, and returns what `conclude` makes of the protocol.
    pub(super) fn protocol<P: Protocol<Output = Transmission>, T: Send + 'static>(
        &self,
        rx: RxStream,
        listener: Listener,
        protocol: P,
        sink: RadioSink,
        conclude: fn(&mut P) -> T,
    ) -> Result<T> {
        let source = RadioSource::new(rx);
        let block = ProtocolBlock::new(listener, protocol);
        let mut graph = flowgraph();
        connect!(graph, source > block > sink);
        let (mut ended, _) = self.execute(graph)?;
        Ok(ended.with_mut(&block, move |block| conclude(block.protocol()))?)
    }

    /// Runs a flowgraph to its end. Returns its blocks, for their results, and the seconds that it took.
    pub(super) fn execute(&self, graph: Flowgraph) -> Result<(TerminatedFlowgraph, f64)> {
        let started = Instant::now();
        let (running, ended) = bounded::<()>(0);
        std::thread::scope(|scope| {
            scope.spawn(move || {
                while ended.recv_timeout(TICK) == Err(RecvTimeoutError::Timeout) {
                    (self.tick)();
                }
            });
            let _running = running;
            Ok((Runtime::new().run(graph)?, started.elapsed().as_secs_f64()))
        })
    }
}
