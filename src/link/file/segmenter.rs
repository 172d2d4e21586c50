//! Cuts an input into packets.

use std::time::Duration;

use super::segment::{Digest, FILE_CRC, MAX_LENGTH, OVERHEAD, Segment};
use crate::base::error::{Error, Result, within};
use crate::base::input::{Input, Patience};
use crate::phy::{Kind, MAX_PAYLOAD, Packet, Scheme};

/// The bytes of a file in one frame, unless the user gives another number.
pub(crate) const DEFAULT_PAYLOAD: usize = 1500;

/// The bytes of a file in each of a `scheme`'s frames by default. Version 3 frames hold more.
pub(crate) fn default_payload(scheme: &Scheme) -> usize {
    scheme.usual_payload(DEFAULT_PAYLOAD + OVERHEAD) - OVERHEAD
}

/// Makes the packets of a file from one piece of it after another.
pub(crate) struct Cutter {
    sender: u8,
    digest: Digest,
    transfer: Option<u32>,
    /// The bytes so far.
    pub offset: u64,
    sequence: u32,
}

impl Cutter {
    pub fn new(sender: u8) -> Self {
        Self { sender, digest: FILE_CRC.digest(), transfer: None, offset: 0, sequence: 0 }
    }

    /// Passes a number of bytes of the file that a packet can hold.
    pub fn check_payload(payload: usize) -> Result<usize> {
        within("payload", payload, 1, MAX_PAYLOAD - OVERHEAD)
    }

    /// `total` is the file's length, if that is known. With `closes`, a live stream has nothing more for now.
    pub fn cut(&mut self, data: &[u8], total: Option<u64>, closes: bool) -> Packet {
        let end = self.offset + data.len() as u64;
        self.digest.update(data);
        let check = self.digest.clone().finalize();
        // Sending the same file again gives the same number, so a second pass fills the first's holes.
        // A live stream's first line may be any other's too, and it is never cut alike twice.
        let mark = || if closes { getrandom::u64().unwrap_or(end) } else { total.unwrap_or(0) };
        let transfer = *self.transfer.get_or_insert_with(|| Segment::transfer_of(check, mark()));
        let payload = Segment { transfer, offset: self.offset, total, check, data }.to_bytes();
        let (sender, sequence) = (self.sender, self.sequence);
        (self.offset, self.sequence) = (end, sequence.wrapping_add(1));
        Packet { sender, sequence, kind: Kind::FILE, closes, ..Packet::new(payload) }
    }
}

pub(crate) struct Segmenter {
    input: Input,
    cutter: Cutter,
    buffer: Vec<u8>,
    ended: bool,
    /// With the packets in a burst, and in the present one so far.
    patience: Option<(Patience, usize, usize)>,
}

impl Segmenter {
    /// Each packet carries `payload` bytes of the input, but for the last.
    pub fn new(input: Input, payload: usize, sender: u8) -> Result<Self> {
        let (cutter, buffer) = (Cutter::new(sender), vec![0; Cutter::check_payload(payload)?]);
        let segmenter = Self { input, cutter, buffer, ended: false, patience: None };
        segmenter.check_length(segmenter.input.length.unwrap_or(0))?;
        Ok(segmenter)
    }

    /// What a pipe has given leaves after at most this `wait`, though that makes a packet or a burst of so many
    /// `packets` short.
    pub fn waiting(self, wait: Duration, packets: usize) -> Self {
        Self { patience: Some((Patience::new(wait), packets, 0)), ..self }
    }

    /// Reads up to `wanted` bytes. Returns their number, and whether a pipe has nothing more for now.
    fn read(&mut self, wanted: usize) -> Result<(usize, bool)> {
        let buffer = &mut self.buffer[..wanted];
        let Some((patience, packets, so_far)) = &mut self.patience else {
            return Ok((self.input.read(buffer, wanted)?, false));
        };
        let (count, closes) = self.input.read_patiently(buffer, patience)?;
        *so_far = if closes { 0 } else { (*so_far + 1) % *packets };
        if *so_far == 0 {
            patience.renew();
        }
        Ok((count, closes))
    }

    /// The size of a full packet's payload.
    pub fn packet_bytes(&self) -> usize {
        self.buffer.len() + OVERHEAD
    }

    pub fn has_ended(&self) -> bool {
        self.ended
    }

    fn check_length(&self, length: u64) -> Result<()> {
        if length > MAX_LENGTH {
            Err(Error::content(&self.input.path, "over the limit of 1 TiB; split it"))
        } else {
            Ok(())
        }
    }

    /// The next packet. Even an empty input gives one.
    pub fn next_packet(&mut self) -> Result<Option<Packet>> {
        if self.ended {
            return Ok(None);
        }
        let left = self.input.length.map_or(u64::MAX, |length| length - self.cutter.offset);
        let wanted = left.min(self.buffer.len() as u64) as usize;
        let (count, closes) = self.read(wanted)?;
        let data = &self.buffer[..count];
        let end = self.cutter.offset + count as u64;
        self.check_length(end)?;
        if count < wanted && self.input.length.is_some() {
            return Err(Error::content(
                &self.input.path,
                "it shrank while it was being sent; send it again",
            ));
        }
        let total = self.input.length.or((count < wanted && !closes).then_some(end));
        self.ended = total == Some(end);
        Ok(Some(self.cutter.cut(data, total, closes)))
    }
}
