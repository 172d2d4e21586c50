//! A FutureSDR buffer that moves whole frames.
//!
//! Stream buffers hold only `Copy` items, and message ports are untyped and queue thousands deep.
//! This one is typed, hands frames over without copying, and makes a fast writer wait.

use crossbeam_channel::{Receiver, Sender, bounded};
use futuresdr::runtime::buffer::dev::{BlockInbox, BufferRequirements, PortCore, PortEndpoint};
use futuresdr::runtime::buffer::{BufferReader, BufferWriter, ThreadSafeConnect};
use futuresdr::runtime::{BlockId, Error, PortIndex};

/// Frames that may wait between two blocks.
const DEPTH: usize = 16;

/// An output port for frames. It feeds one [`FrameReader`].
pub struct FrameWriter<T> {
    port: PortCore<BlockInbox>,
    link: Option<(Sender<T>, PortEndpoint<BlockInbox>)>,
}

/// An input port for frames.
pub struct FrameReader<T> {
    port: PortCore<BlockInbox>,
    link: Option<(Receiver<T>, PortEndpoint<BlockInbox>)>,
    finished: bool,
}

impl<T> FrameWriter<T> {
    /// Whether [`push`](Self::push) would take a frame. The block is woken when that may have changed.
    pub fn has_room(&self) -> bool {
        self.link.as_ref().is_some_and(|(queue, _)| !queue.is_full())
    }

    /// Queues a frame. It is lost if there is no room, or if the reader has ended.
    pub fn push(&mut self, frame: T) {
        if let Some((queue, reader)) = &self.link
            && queue.try_send(frame).is_ok()
        {
            reader.inbox().notify();
        }
    }
}

impl<T> FrameReader<T> {
    /// The oldest frame. The block is woken when another comes.
    pub fn pop(&mut self) -> Option<T> {
        let (queue, writer) = self.link.as_ref()?;
        let frame = queue.try_recv().ok()?;
        // Waking the writer for every free slot would cost a thread switch a frame.
        if queue.len() <= DEPTH / 2 {
            writer.inbox().notify();
        }
        Some(frame)
    }

    /// Whether the writer has ended and every frame has been taken.
    pub fn is_drained(&self) -> bool {
        self.finished && self.link.as_ref().is_none_or(|(queue, _)| queue.is_empty())
    }
}

impl<T> Default for FrameWriter<T> {
    fn default() -> Self {
        Self { port: PortCore::new_unbound(), link: None }
    }
}

impl<T> Default for FrameReader<T> {
    fn default() -> Self {
        Self { port: PortCore::new_unbound(), link: None, finished: false }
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
        if let Some((_, reader)) = &self.link {
            let _ = reader.inbox().stream_input_done(reader.port_id()).await;
        }
    }
}

impl<T: Send + 'static> BufferReader for FrameReader<T> {
    port_methods!();

    async fn notify_finished(&mut self) {
        if let Some((_, writer)) = &self.link {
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
    type WriterToken = (Receiver<T>, PortEndpoint<BlockInbox>);

    fn take_reader_token(reader: &mut FrameReader<T>) -> Self::ReaderToken {
        PortEndpoint::new(reader.port.inbox().clone(), reader.port.port_id())
    }

    fn connect_reader(&mut self, reader: Self::ReaderToken) -> Self::WriterToken {
        let (sender, receiver) = bounded(DEPTH);
        self.link = Some((sender, reader));
        (receiver, PortEndpoint::new(self.port.inbox().clone(), self.port.port_id()))
    }

    fn finish_reader(reader: &mut FrameReader<T>, writer: Self::WriterToken) {
        reader.link = Some(writer);
    }
}
