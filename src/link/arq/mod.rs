//! Selective-repeat ARQ: a stream of records each way, over frames that may be lost or repeated.
//!
//! It has no clock and does no I/O. Every frame acknowledges the other end's frames by number, and
//! data goes by its offset in the stream. So a retransmission is a new frame of any size and rate.
//! It may also be the PHY's repeat of a lost frame, which then has a number of its own.

mod frame;
mod handshake;
mod incoming;
mod options;
mod outgoing;
#[cfg(test)]
mod tests;

use std::collections::VecDeque;

use frame::{FIXED_BYTES, Frame, NETWORK_BYTES, TAG_BYTES};
pub(crate) use frame::{StationInfo, name_hash};
pub(crate) use handshake::TagMatch;
use handshake::{Handshake, Origin};
use incoming::{Incoming, Order};
pub(crate) use options::{MOST_ENTRIES, Options, Profile, Routes, Steering};
use outgoing::Outgoing;
pub(crate) use outgoing::TxStatus;

use crate::base::pool::Pooled;
use crate::base::rng::Rng;

pub(crate) const MAX_RECORD: usize = u16::MAX as usize;
/// The backlog that a sender keeps ahead of the air, in bytes: more than the longest turn holds.
pub(crate) const READ_AHEAD: usize = 3 << 20;
/// The shortest frame that leaves room for data beside a usual acknowledgement.
pub(crate) const MIN_FRAME_BYTES: usize = 80;

/// Records of this kind and above are for the link itself, and not for its traffic.
const FIRST_CONTROL: u8 = 0x80;
/// The most of those that wait to be read.
const MOST_CONTROLS: usize = 8;

/// What a frame turned out to be.
#[derive(Debug)]
#[expect(clippy::large_enum_variant, reason = "a box would cost each frame an allocation")]
pub(crate) enum RxEvent {
    /// Not a link frame, our own, or a repeat.
    Nothing,
    /// From the peer, but behind a later frame. Its data counts, and all else in it is out of date.
    Overtaken,
    /// From a station that is neither our peer nor free to become it.
    Stranger,
    /// From a station that talks to a third.
    Paired,
    /// From a station with another network's name, or with none where we have one.
    OtherNetwork,
    /// A hello, while another station is our peer.
    Newcomer(TagMatch),
    /// The peer is giving up, perhaps because its user stopped it.
    Failure { interrupted: bool },
    /// From the peer or the candidate. A hello is not `addressed` to us.
    Peer { info: StationInfo, options: Options, statuses: Pooled<TxStatus>, addressed: bool },
}

#[derive(Default)]
pub(crate) struct Arq {
    id: u32,
    /// The [`name_hash`] of the network. Only an end with the same one becomes the peer.
    pub network: Option<u32>,
    /// Lets the peer tell our restart from a stranger's hello; 0 for none.
    pub station_tag: u32,
    /// What each frame tells the peer besides.
    pub options: Options,
    handshake: Handshake,
    pub owes_answer: bool,
    /// Nothing more will be written.
    pub finished: bool,
    pub peer_settled: bool,
    /// We are giving up, and each frame says so, and whether the user stopped us.
    pub failed: bool,
    pub interrupted: bool,
    number: u32,
    outgoing: Outgoing,
    incoming: Incoming,
    controls: VecDeque<(u8, Pooled<u8>)>,
    /// This turn's repeats, as [`Options::repeats`] lists them.
    pub repeats: Pooled<[u16; 2]>,
    /// Frames that have arrived through a repeat, and wait for the peer to vouch for its number.
    unvouched: VecDeque<(Pooled<u8>, u32)>,
}

impl Arq {
    /// `id` must differ from the peer's, and from that of any earlier run.
    pub fn new(id: u32) -> Self {
        Self { id: id.max(1), ..Self::default() }
    }

    /// Forgets the peer and both streams. It takes a new number, so that a peer that still runs sees
    /// a restart and empties its own.
    pub fn reset(&mut self) {
        let id = Rng::new(self.id.into()).next_u64() as u32;
        *self = Self { network: self.network, station_tag: self.station_tag, ..Self::new(id) };
    }

    /// Whether the handshake is done.
    pub fn is_connected(&self) -> bool {
        self.handshake.is_established()
    }

    /// The number of the peer, or of the candidate.
    pub fn peer(&self) -> Option<u32> {
        self.handshake.peer.as_ref().map(|peer| peer.id)
    }

    /// Whether this is the end of its pair that leaves room for neighbours. A peer without a tag may
    /// be of release 0.1, which never does.
    pub fn contends(&self) -> bool {
        self.handshake.peer.as_ref().is_none_or(|peer| peer.station_tag == 0 || self.id < peer.id)
    }

    /// Lets a silent candidate go. If it never answered, its hellos are passed over until
    /// [`Self::unblock`].
    pub fn drop_candidate(&mut self) {
        self.handshake.drop_candidate();
        self.forget_frames();
    }

    pub fn unblock(&mut self) {
        self.handshake.unblock();
    }

    /// No data moves before the handshake is done, so this is all that a candidate leaves behind.
    fn forget_frames(&mut self) {
        self.incoming = Incoming::default();
        self.owes_answer = self.failed;
    }

    /// Queues a record of at most [`MAX_RECORD`] bytes. The caller bounds the queue by [`Self::backlog`].
    pub fn write(&mut self, kind: u8, content: &[u8]) {
        self.outgoing.push(&[kind]);
        self.outgoing.push(&(content.len() as u16).to_be_bytes());
        self.outgoing.push(content);
    }

    pub fn read(&mut self) -> Option<(u8, Pooled<u8>)> {
        loop {
            match self.incoming.record()? {
                control @ (FIRST_CONTROL.., _) => {
                    self.controls.drain(..self.controls.len().saturating_sub(MOST_CONTROLS - 1));
                    self.controls.push_back(control);
                }
                record => return Some(record),
            }
        }
    }

    /// The next record for the link itself that [`Self::read`] has come past.
    pub fn read_control(&mut self) -> Option<(u8, Pooled<u8>)> {
        self.controls.pop_front()
    }

    /// That of the latest frame.
    pub fn number(&self) -> u32 {
        self.number
    }

    /// Gives the next number to a repeat of the lost frame `earlier`, if its bytes still wait to be sent.
    pub fn repeat(&mut self, earlier: u32) -> bool {
        let is_waiting = !self.failed && self.outgoing.repeat(earlier, self.number.wrapping_add(1));
        self.number = self.number.wrapping_add(is_waiting.into());
        if is_waiting && self.repeats.len() < MOST_ENTRIES {
            self.repeats.push([self.number as u16, earlier as u16]);
        }
        is_waiting
    }

    /// Takes a frame that has arrived only through a repeat, which was sent `later` frames after it. All but
    /// its data is out of date. Returns whether it was the peer's and new.
    pub fn receive_repeated(&mut self, payload: &[u8], later: u32) -> bool {
        let is_ours = |frame: &Frame| {
            self.is_connected() && Some(frame.from) == self.peer() && frame.to == self.id
        };
        Frame::parse(payload).filter(is_ours).is_some_and(|frame| {
            let number = frame.number.wrapping_add(later);
            let renumbered = Frame { number, unresolved: u16::MAX, ..frame };
            let is_new = self.incoming.accept(&renumbered).is_some();
            self.owes_answer |= is_new;
            is_new
        })
    }

    /// Like [`receive_repeated`](Self::receive_repeated), where `later` may be forged. The frame counts once one of the
    /// peer's lists that repeat.
    pub fn hold_repeated(&mut self, payload: Pooled<u8>, later: u32) {
        self.unvouched.truncate(2 * MOST_ENTRIES);
        self.unvouched.push_back((payload, later));
    }

    fn take_vouched(&mut self, listed: &[[u16; 2]]) {
        while let Some((payload, later)) = self.unvouched.pop_front_if(|_| !listed.is_empty()) {
            let numbers =
                |frame: Frame| [frame.number.wrapping_add(later) as u16, frame.number as u16];
            if later <= u16::MAX.into()
                && Frame::parse(&payload).is_some_and(|frame| listed.contains(&numbers(frame)))
            {
                self.receive_repeated(&payload, later);
            }
        }
    }

    /// Bytes that wait for their first turn.
    pub fn backlog(&self) -> usize {
        self.outgoing.backlog()
    }

    /// Those, and the bytes that wait to be sent again.
    pub fn waiting(&self) -> usize {
        self.backlog().saturating_add(self.outgoing.lost_bytes())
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
        !self.is_connected() || !self.outgoing.is_empty() || (self.finished && !self.peer_settled)
    }

    /// The next frame, with data as far as `capacity` bytes have room for it. `mcs` comes back in its
    /// [`TxStatus`]. With `asks` the peer must answer even if nothing needs it.
    pub fn compose(
        &mut self,
        capacity: usize,
        mcs: usize,
        info: StationInfo,
        asks: bool,
    ) -> Vec<u8> {
        self.number = self.number.wrapping_add(1);
        self.owes_answer = self.failed;
        let number = self.number;
        let earlier = self.incoming.earlier();
        let options = Some(self.options.to_bytes().len())
            .filter(|&bytes| bytes > 0)
            .map_or(0, |bytes| TAG_BYTES + bytes);
        let fixed =
            FIXED_BYTES + self.network.map_or(0, |_| NETWORK_BYTES) + earlier.len() + options;
        let chunks = self.outgoing.take(number, mcs, capacity.saturating_sub(fixed));
        let unresolved =
            self.outgoing.oldest_in_flight().map_or(0, |oldest| number.wrapping_sub(oldest));
        let frame = Frame {
            network: self.network,
            from: self.id,
            to: self.handshake.address(number),
            wants_answer: asks || self.needs_answer(),
            settled: self.is_settled(),
            failed: self.failed,
            interrupted: self.interrupted,
            info,
            number,
            unresolved: unresolved.min(u16::MAX.into()) as u16,
            latest: self.incoming.latest,
            earlier,
            limit: if self.handshake.is_confirmed() { self.incoming.limit() } else { 0 },
            chunks,
            station_tag: if self.is_connected() { 0 } else { self.station_tag },
            options: self.options.clone(),
        };
        frame.to_bytes()
    }

    pub fn receive(&mut self, payload: &[u8]) -> RxEvent {
        let Some(frame) = Frame::parse(payload).filter(|frame| ![0, self.id].contains(&frame.from))
        else {
            return RxEvent::Nothing;
        };
        if frame.network != self.network {
            return RxEvent::OtherNetwork;
        }
        let candidate = self.peer();
        let origin = self.handshake.hear(&frame, self.id);
        if self.peer() != candidate {
            self.forget_frames();
        }
        match origin {
            Origin::Stranger if ![0, self.id].contains(&frame.to) => RxEvent::Paired,
            Origin::Stranger => RxEvent::Stranger,
            Origin::Newcomer(tags) => RxEvent::Newcomer(tags),
            Origin::Peer if frame.failed => RxEvent::Failure { interrupted: frame.interrupted },
            Origin::Peer => self.accept(&frame),
        }
    }

    fn accept(&mut self, frame: &Frame) -> RxEvent {
        self.take_vouched(&frame.options.repeats);
        let connected = self.is_connected();
        let is_early = !connected && !frame.chunks.is_empty();
        match (!is_early).then(|| self.incoming.accept(frame)).flatten() {
            None => return RxEvent::Nothing,
            Some(Order::Overtaken) => return RxEvent::Overtaken,
            Some(Order::Latest) => {}
        }
        self.owes_answer |= frame.wants_answer;
        self.peer_settled = connected && frame.settled;
        // The room that a candidate offers is not taken up, so no data goes to it.
        let statuses = if connected { self.outgoing.resolve(frame) } else { Pooled::default() };
        RxEvent::Peer {
            info: frame.info,
            options: frame.options.clone(),
            statuses,
            addressed: frame.to == self.id,
        }
    }
}
