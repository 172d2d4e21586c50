//! Selective-repeat ARQ: a stream of records each way, over frames that may be lost or repeated.
//!
//! It has no clock and does no I/O. Every frame acknowledges the other end's frames by number, and
//! data goes by its offset in the stream. So a retransmission is a new frame of any size and rate.

mod frame;
mod incoming;
mod outgoing;

pub(crate) use frame::Notes;
use frame::{FIXED_BYTES, Frame};
use incoming::Incoming;
pub(crate) use outgoing::Fate;
use outgoing::Outgoing;

/// Bytes of the stream that each half holds.
const WINDOW: usize = 4 << 20;
pub(crate) const MAX_RECORD: usize = u16::MAX as usize;
/// The shortest frame that leaves room for data beside a usual acknowledgement.
pub(crate) const LEAST_FRAME: usize = 80;

/// What a frame turned out to be.
#[derive(Debug)]
pub(crate) enum Heard {
    /// Not a link frame, our own, a repeat, or for someone else.
    Nothing,
    /// From an end that has just started, while another is our peer.
    Newcomer,
    /// The peer is giving up.
    Failure,
    Peer {
        notes: Notes,
        fates: Vec<Fate>,
    },
}

pub(crate) struct Arq {
    id: u32,
    peer: Option<u32>,
    /// The peer has shown that it knows us.
    greeted: bool,
    pub owes_answer: bool,
    /// Nothing more will be written.
    pub finished: bool,
    pub peer_settled: bool,
    /// We are giving up, and each frame says so.
    pub failed: bool,
    number: u32,
    outgoing: Outgoing,
    incoming: Incoming,
}

impl Arq {
    /// `id` must differ from the peer's, and from that of any earlier run.
    pub fn new(id: u32) -> Self {
        let (outgoing, incoming) = Default::default();
        let [greeted, owes_answer, finished, peer_settled, failed] = [false; 5];
        Self {
            id: id.max(1),
            peer: None,
            greeted,
            owes_answer,
            finished,
            peer_settled,
            failed,
            number: 0,
            outgoing,
            incoming,
        }
    }

    /// Forgets the peer and both streams.
    pub fn reset(&mut self) {
        *self = Self::new(self.id);
    }

    pub fn is_connected(&self) -> bool {
        self.peer.is_some()
    }

    /// Queues a record of at most [`MAX_RECORD`] bytes. The caller bounds the queue by [`Self::backlog`].
    pub fn write(&mut self, kind: u8, content: &[u8]) {
        self.outgoing.push(&[kind]);
        self.outgoing.push(&(content.len() as u16).to_be_bytes());
        self.outgoing.push(content);
    }

    pub fn read(&mut self) -> Option<(u8, Vec<u8>)> {
        self.incoming.record()
    }

    /// Bytes that wait for their first turn.
    pub fn backlog(&self) -> usize {
        self.outgoing.backlog()
    }

    /// Bytes of the stream that the peer has acknowledged, and that have come from it.
    pub fn progress(&self) -> [u64; 2] {
        [self.outgoing.acknowledged, self.incoming.whole]
    }

    pub fn has_data(&self) -> bool {
        self.outgoing.can_send() && !self.failed
    }

    pub fn is_settled(&self) -> bool {
        self.finished && self.outgoing.is_empty()
    }

    /// Whether it waits for something that only a frame from the peer can bring.
    pub fn needs_answer(&self) -> bool {
        !self.greeted || !self.outgoing.is_empty() || (self.finished && !self.peer_settled)
    }

    /// The next frame, with data as far as `capacity` bytes have room for it. `tag` comes back in its
    /// [`Fate`]. With `asks` the peer must answer even if nothing needs it.
    pub fn compose(&mut self, capacity: usize, tag: usize, notes: Notes, asks: bool) -> Vec<u8> {
        self.number = self.number.wrapping_add(1);
        self.owes_answer = self.failed;
        let (number, earlier) = (self.number, self.incoming.earlier());
        let chunks =
            self.outgoing.take(number, tag, capacity.saturating_sub(FIXED_BYTES + earlier.len()));
        let unresolved =
            self.outgoing.oldest_flight().map_or(0, |oldest| number.wrapping_sub(oldest));
        let frame = Frame {
            from: self.id,
            to: self.peer.unwrap_or(0),
            wants_answer: asks || self.needs_answer(),
            settled: self.is_settled(),
            failed: self.failed,
            notes,
            number,
            unresolved: unresolved.min(u16::MAX.into()) as u16,
            latest: self.incoming.latest,
            earlier,
            limit: self.incoming.limit(),
            chunks: chunks.iter().map(|(offset, data)| (*offset, &data[..])).collect(),
        };
        frame.to_bytes()
    }

    pub fn receive(&mut self, payload: &[u8]) -> Heard {
        let ours = |frame: &Frame| frame.from != self.id && [0, self.id].contains(&frame.to);
        let Some(frame) = Frame::parse(payload).filter(ours) else { return Heard::Nothing };
        if frame.failed {
            return if self.peer == Some(frame.from) { Heard::Failure } else { Heard::Nothing };
        }
        if *self.peer.get_or_insert(frame.from) != frame.from {
            return if frame.to == 0 { Heard::Newcomer } else { Heard::Nothing };
        }
        if !self.incoming.accept(&frame) {
            return Heard::Nothing;
        }
        self.greeted |= frame.to == self.id;
        self.owes_answer |= frame.wants_answer;
        self.peer_settled = frame.settled;
        Heard::Peer { notes: frame.notes, fates: self.outgoing.resolve(&frame) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::rng::Rng;

    #[test]
    fn records_arrive_once_and_in_order_through_loss_repeats_outages_and_changing_frame_sizes() {
        for seed in 0..20 {
            let mut rng = Rng::new(seed);
            let mut ends = [Arq::new(1), Arq::new(2)];
            let sent = [0, 1].map(|_| {
                (0..60).map(|i| (i, Rng::new(i.into()).bytes(rng.below(3000)))).collect::<Vec<_>>()
            });
            let mut received = [Vec::new(), Vec::new()];
            for (end, records) in ends.iter_mut().zip(&sent) {
                records.iter().for_each(|(kind, content)| end.write(*kind, content));
                end.finished = true;
            }
            let mut frames = 0;
            while !ends.iter().all(|end| end.is_settled() && end.peer_settled) {
                let (from, capacity) = (rng.below(2), rng.below(2000));
                let frame = ends[from].compose(capacity, 0, Notes::default(), false);
                assert!(frame.len() <= capacity.max(FIXED_BYTES + 128));
                frames += 1;
                let copies = if (100..3000).contains(&frames) { 0 } else { rng.below(3) };
                (0..copies).for_each(|_| drop(ends[1 - from].receive(&frame)));
                received[from].extend(std::iter::from_fn(|| ends[1 - from].read()));
                assert!(frames < 10_000, "it stalls");
            }
            assert!(received == sent);
        }
    }

    #[test]
    fn a_reader_that_stops_holds_the_writer_up_and_no_buffer_grows() {
        let (mut writer, mut reader) = (Arq::new(1), Arq::new(2));
        let round = |writer: &mut Arq, reader: &mut Arq| {
            if writer.backlog() < 50_000 {
                writer.write(0, &[7; 16_000]);
            }
            reader.receive(&writer.compose(16_000, 0, Notes::default(), false));
            writer.receive(&reader.compose(0, 0, Notes::default(), false));
        };
        (0..600).for_each(|_| round(&mut writer, &mut reader));
        assert_eq!((writer.progress()[0], writer.has_data()), (WINDOW as u64, false));
        while reader.read().is_some() {}
        (0..3).for_each(|_| round(&mut writer, &mut reader));
        assert!(writer.progress()[0] > WINDOW as u64);
    }

    #[test]
    fn damaged_frames_cause_no_panic() {
        let (mut rng, mut sender, mut receiver) = (Rng::new(1), Arq::new(1), Arq::new(2));
        let mut taken = 0;
        for i in 0..20_000 {
            if i % 50 == 0 {
                [&mut sender, &mut receiver].into_iter().for_each(Arq::reset);
                sender.receive(&receiver.compose(0, 0, Notes::default(), false));
            }
            sender.write(0, &rng.bytes(40));
            receiver.write(0, &rng.bytes(40));
            receiver.compose(100, 0, Notes::default(), false);
            let mut frame = sender.compose(100, 0, Notes::default(), false);
            let at = rng.below(frame.len());
            frame[at] = rng.next_u64() as u8;
            taken += usize::from(matches!(receiver.receive(&frame), Heard::Peer { .. }));
            receiver.read();
        }
        assert!(taken > 1000, "{taken}");
    }
}
