//! A FutureSDR buffer that moves whole frames.
//!
//! Stream buffers hold only `Copy` items, and message ports are untyped and queue thousands deep.
//! This one is typed, hands frames over without copying, and makes a fast writer wait.
//!
//! FutureSDR runs a block on any of its threads. So each port has the [`Pool`] of the thread that made it, and a
//! thread joins that pool before it takes a frame or makes one.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use crossbeam_channel::{Receiver, RecvTimeoutError, Sender, bounded};
use futuresdr::runtime::buffer::dev::{BlockInbox, BufferRequirements, PortCore, PortEndpoint};
use futuresdr::runtime::buffer::{BufferReader, BufferWriter, ThreadSafeConnect};
use futuresdr::runtime::{BlockId, Error, PortIndex};

use super::lease::Lease;
use crate::base::pool::Pool;

/// Frames that may wait between two blocks.
const DEPTH: usize = 16;
/// The longest that a block waits before it looks at the runtime's messages again.
pub(super) const POLL: Duration = Duration::from_millis(50);

/// An output port for frames. It feeds one [`FrameReader`].
pub struct FrameWriter<T> {
    port: PortCore<BlockInbox>,
    depth: usize,
    is_urgent: Arc<AtomicBool>,
    link: Option<WriterEnd<T>>,
    pub(super) pool: Pool,
}

/// An input port for frames.
pub struct FrameReader<T> {
    port: PortCore<BlockInbox>,
    link: Option<ReaderEnd<T>>,
    finished: bool,
    pool: Pool,
}

struct WriterEnd<T> {
    /// `None` once the writer has ended, which a waiting reader sees at once.
    frames: Option<Sender<(T, Lease)>>,
    reader: PortEndpoint<BlockInbox>,
}

pub struct ReaderEnd<T> {
    frames: Receiver<(T, Lease)>,
    writer: PortEndpoint<BlockInbox>,
    is_urgent: Arc<AtomicBool>,
}

impl<T> FrameWriter<T> {
    pub(super) fn with_depth(depth: usize) -> Self {
        Self {
            port: PortCore::new_unbound(),
            depth,
            is_urgent: Arc::default(),
            link: None,
            pool: Pool::current(),
        }
    }

    /// Tells the reader whether the frames come from a radio that leaves it room for real-time priority.
    pub(super) fn set_urgent(&self, is_urgent: bool) {
        self.is_urgent.store(is_urgent, Ordering::Relaxed);
    }

    fn queue(&self) -> Option<&Sender<(T, Lease)>> {
        self.link.as_ref()?.frames.as_ref()
    }

    /// Whether [`push`](Self::push) would take a frame. The block is woken when that may have changed.
    pub fn has_room(&self) -> bool {
        self.queue().is_some_and(|queue| !queue.is_full())
    }

    /// Whether the reader has taken every frame.
    pub(super) fn is_empty(&self) -> bool {
        self.queue().is_some_and(Sender::is_empty)
    }

    /// Queues a frame. It is lost if there is no room, or if the reader has ended.
    pub fn push(&mut self, frame: T) {
        self.push_leased(frame, Lease::default());
    }

    pub(super) fn push_leased(&mut self, frame: T, lease: Lease) {
        if let Some(WriterEnd { frames: Some(queue), reader, .. }) = &self.link
            && queue.try_send((frame, lease)).is_ok()
        {
            reader.inbox().notify();
        }
    }

    /// Queues `frames` while there is room. The reader is woken only once the queue is half full, so
    /// [`flush`](Self::flush) must follow before long.
    pub(super) fn push_quietly(&mut self, mut frames: impl Iterator<Item = T>) {
        let Some(queue) = self.queue() else { return };
        while !queue.is_full()
            && let Some(frame) = frames.next()
        {
            drop(queue.try_send((frame, Lease::default())));
        }
        if 2 * queue.len() >= self.depth {
            self.flush();
        }
    }

    /// Wakes the reader if any frame waits for it.
    pub(super) fn flush(&self) {
        self.link.iter().filter(|_| !self.is_empty()).for_each(|link| link.reader.inbox().notify());
    }
}

impl<T> FrameReader<T> {
    /// The oldest frame. The block is woken when another comes.
    pub fn pop(&mut self) -> Option<T> {
        self.pop_leased().map(|(frame, _)| frame)
    }

    pub(super) fn pop_leased(&mut self) -> Option<(T, Lease)> {
        self.pool.join();
        let link = self.link.as_ref()?;
        link.frames.try_recv().ok().inspect(|_| link.wake_writer())
    }

    /// The oldest frame, for a block with threads of its own. It waits for [`POLL`] at the most.
    pub(super) fn wait(&mut self) -> Result<(T, Lease), RecvTimeoutError> {
        self.pool.join();
        let link = self.link.as_ref().ok_or(RecvTimeoutError::Disconnected)?;
        link.frames.recv_timeout(POLL).inspect(|_| link.wake_writer())
    }

    /// See [`FrameWriter::set_urgent`].
    pub(super) fn is_urgent(&self) -> bool {
        self.link.as_ref().is_some_and(|link| link.is_urgent.load(Ordering::Relaxed))
    }

    /// The frames that are waiting.
    pub(super) fn backlog(&self) -> usize {
        self.link.as_ref().map_or(0, |link| link.frames.len())
    }

    /// Whether the writer must wait for room.
    pub(super) fn is_full(&self) -> bool {
        self.link.as_ref().is_some_and(|link| link.frames.is_full())
    }

    /// Whether the writer has ended and every frame has been taken.
    pub fn is_drained(&self) -> bool {
        self.finished && self.backlog() == 0
    }
}

impl<T> ReaderEnd<T> {
    fn wake_writer(&self) {
        // Waking the writer for every free slot would cost a thread switch a frame.
        if self.frames.len() <= self.frames.capacity().unwrap_or(0) / 2 {
            self.writer.inbox().notify();
        }
    }
}

impl<T> Default for FrameWriter<T> {
    fn default() -> Self {
        Self::with_depth(DEPTH)
    }
}

impl<T> Default for FrameReader<T> {
    fn default() -> Self {
        Self { port: PortCore::new_unbound(), link: None, finished: false, pool: Pool::current() }
    }
}

/// The methods that both kinds of port hand on to their [`PortCore`].
macro_rules! port_methods {
    () => {
        type Inbox = BlockInbox;

        fn buffer_requirements(&self) -> BufferRequirements {
            self.port.requirements()
        }

        fn raise_buffer_requirements(&mut self, requirements: BufferRequirements) {
            self.port.raise_requirements(requirements);
        }

        fn init(&mut self, block_id: BlockId, port_index: PortIndex, inbox: BlockInbox) {
            self.port.init(block_id, port_index, inbox);
        }

        fn validate(&self) -> Result<(), Error> {
            self.link.as_ref().map(drop).ok_or_else(|| self.port.not_connected_error())
        }

        fn block_id(&self) -> BlockId {
            self.port.block_id()
        }

        fn port_id(&self) -> PortIndex {
            self.port.port_id()
        }
    };
}

impl<T: Send + 'static> BufferWriter for FrameWriter<T> {
    port_methods!();
    type Reader = FrameReader<T>;

    fn connect(&mut self, reader: &mut FrameReader<T>) {
        let token = self.connect_reader(Self::take_reader_token(reader));
        Self::finish_reader(reader, token);
    }

    async fn notify_finished(&mut self) {
        if let Some(WriterEnd { frames, reader, .. }) = &mut self.link {
            *frames = None;
            let _ = reader.inbox().stream_input_done(reader.port_id()).await;
        }
    }
}

impl<T: Send + 'static> BufferReader for FrameReader<T> {
    port_methods!();

    async fn notify_finished(&mut self) {
        if let Some(ReaderEnd { writer, .. }) = &self.link {
            let _ = writer.inbox().stream_output_done(writer.port_id()).await;
        }
    }

    fn finish(&mut self) {
        self.finished = true;
    }

    fn finished(&self) -> bool {
        self.finished
    }
}

impl<T: Send + 'static> ThreadSafeConnect for FrameWriter<T> {
    type ReaderToken = PortEndpoint<BlockInbox>;
    type WriterToken = ReaderEnd<T>;

    fn take_reader_token(reader: &mut FrameReader<T>) -> Self::ReaderToken {
        PortEndpoint::new(reader.port.inbox().clone(), reader.port.port_id())
    }

    fn connect_reader(&mut self, reader: Self::ReaderToken) -> Self::WriterToken {
        let (sender, frames) = bounded(self.depth);
        self.link = Some(WriterEnd { frames: Some(sender), reader });
        ReaderEnd {
            frames,
            writer: PortEndpoint::new(self.port.inbox().clone(), self.port.port_id()),
            is_urgent: self.is_urgent.clone(),
        }
    }

    fn finish_reader(reader: &mut FrameReader<T>, writer: Self::WriterToken) {
        reader.link = Some(writer);
    }
}
