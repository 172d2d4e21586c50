//! The trainers' feedback over a connection, in place of TCP.

use crossbeam_channel::{Receiver, Sender, TryRecvError, bounded};

use super::feedback::{Callers, Connection, MAX_MESSAGE_BYTES, Refusal};
use crate::base::error::{Error, Result};
use crate::link::{Arq, MAX_RECORD, Traffic, record};

/// Bytes that may wait for their first turn.
const QUEUE_BYTES: usize = 1 << 20;

type Message = Vec<u8>;

/// Offers a fresh [`Connection`] whenever the peer is there and the last one has been dropped, or
/// the peer has restarted. It finishes when nobody takes those any more.
pub(crate) struct Messages {
    callers: Sender<Result<Connection, Refusal>>,
    open: Option<(Receiver<Message>, Sender<Message>)>,
    partial: Vec<u8>,
    bytes: [u64; 2],
}

impl Messages {
    pub fn new() -> (Self, Callers) {
        let (callers, calls) = bounded(2);
        (Self { callers, open: None, partial: Vec::new(), bytes: [0; 2] }, calls)
    }
}

impl Traffic for Messages {
    fn pump(&mut self, arq: &mut Arq, _: f64) -> Result<()> {
        if self.open.is_none() && arq.is_connected() && !arq.finished && !self.callers.is_full() {
            let (outbox, outgoing) = bounded(64);
            let (deliver, incoming) = bounded(64);
            arq.finished = self.callers.send(Ok(Connection::over_air(outbox, incoming))).is_err();
            self.open = Some((outgoing, deliver));
        }
        let Some((outgoing, deliver)) = &self.open else { return Ok(()) };
        while !deliver.is_full()
            && let Some((kind, part)) = arq.read()
        {
            if ![record::PART, record::MESSAGE].contains(&kind)
                || self.partial.len() > MAX_MESSAGE_BYTES
            {
                return Err(Error::Run(
                    "the other end is not training; start `train air --feedback air` there".into(),
                ));
            }
            self.bytes[1] += part.len() as u64;
            self.partial.extend_from_slice(&part);
            if kind == record::MESSAGE {
                drop(deliver.send(std::mem::take(&mut self.partial)));
            }
        }
        while arq.backlog() < QUEUE_BYTES {
            let message = match outgoing.try_recv() {
                Ok(message) => message,
                Err(why) => {
                    self.open.take_if(|_| why == TryRecvError::Disconnected);
                    break;
                }
            };
            let (parts, last) = message.split_at(message.len() - message.len() % MAX_RECORD);
            parts.chunks(MAX_RECORD).for_each(|part| arq.write(record::PART, part));
            arq.write(record::MESSAGE, last);
            self.bytes[0] += message.len() as u64;
        }
        Ok(())
    }

    fn can_resume(&self) -> bool {
        true
    }

    fn restart(&mut self) {
        self.open = None;
        self.partial.clear();
    }

    fn bytes(&self) -> [u64; 2] {
        self.bytes
    }
}
