//! An endless stream of known bytes, each of which the other end checks: traffic to measure a link with.

use super::arq::{Arq, READ_AHEAD};
use super::session::{Traffic, record};
use crate::base::error::{Error, Result};
use crate::base::rng::Rng;

const PIECE_BYTES: usize = 256;

pub(crate) struct Pattern {
    sends: bool,
    bytes: [u64; 2],
}

impl Pattern {
    pub fn new(sends: bool) -> Self {
        Self { sends, bytes: [0; 2] }
    }

    fn next_piece(&mut self, direction: usize) -> Vec<u8> {
        self.bytes[direction] += PIECE_BYTES as u64;
        Rng::stream(0, self.bytes[direction]).bytes(PIECE_BYTES)
    }
}

impl Traffic for Pattern {
    fn pump(&mut self, arq: &mut Arq, _: f64) -> Result<()> {
        while self.sends && arq.backlog() < READ_AHEAD {
            arq.write(record::DATA, &self.next_piece(0));
        }
        while let Some(received) = arq.read() {
            if received != (record::DATA, self.next_piece(1).into()) {
                return Err(Error::Run(format!(
                    "the bytes before {} are not those that were sent",
                    self.bytes[1]
                )));
            }
        }
        Ok(())
    }

    fn is_patient(&self) -> bool {
        true
    }

    fn bytes(&self) -> [u64; 2] {
        self.bytes
    }
}
