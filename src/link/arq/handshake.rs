//! Chooses the peer among the stations that are heard, by a handshake both ways.
//!
//! A free end sends hellos, which address nobody. It takes the first station that it hears as its
//! *candidate*, and addresses it. The candidate is *confirmed* once it acknowledges one of those frames,
//! and only then is it offered room for data. The connection is *established* when the confirmed
//! candidate offers room too. Release 0.1 binds to the first station that it hears, but it sends no
//! data without room, so it needs no knowledge of this.

use super::frame::Frame;

/// The most stations whose hellos are passed over at one time.
const MAX_BLOCKED: usize = 16;

/// What the station tags say of a hello that comes while a connection stands.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum TagMatch {
    /// It comes from the peer's own host and radio, so the peer has restarted.
    Same,
    /// Neither has a tag.
    Unknown,
    Different,
}

/// Who sent a frame.
pub(super) enum Origin {
    /// The peer or the candidate.
    Peer,
    Newcomer(TagMatch),
    Stranger,
}

#[derive(Default)]
pub(super) struct Peer {
    pub id: u32,
    pub station_tag: u32,
    /// The number of our first frame to it.
    first_frame: Option<u32>,
    has_addressed_us: bool,
    confirmed: bool,
    established: bool,
}

#[derive(Default)]
pub(super) struct Handshake {
    pub peer: Option<Peer>,
    /// Candidates that never answered. Two ends that both kept calling one would never meet.
    blocked: Vec<u32>,
}

impl Handshake {
    pub fn is_confirmed(&self) -> bool {
        self.peer.as_ref().is_some_and(|peer| peer.confirmed)
    }

    pub fn is_established(&self) -> bool {
        self.peer.as_ref().is_some_and(|peer| peer.established)
    }

    /// The address for our frame `number`: the peer's, or 0 for a hello.
    pub fn address(&mut self, number: u32) -> u32 {
        self.peer.as_mut().map_or(0, |peer| {
            peer.first_frame.get_or_insert(number);
            peer.id
        })
    }

    /// Lets a silent candidate go. If it never answered, its hellos no longer count.
    pub fn drop_candidate(&mut self) {
        let deaf = self.peer.take().filter(|peer| !peer.has_addressed_us);
        self.blocked.extend(deaf.map(|peer| peer.id));
        self.blocked.drain(..self.blocked.len().saturating_sub(MAX_BLOCKED));
    }

    pub fn unblock(&mut self) {
        self.blocked.clear();
    }

    /// Takes another station's frame, at the end whose number is `own`.
    pub fn hear(&mut self, frame: &Frame, own: u32) -> Origin {
        let addresses_us = frame.to == own;
        let is_hello = frame.to == 0;
        let is_free = is_hello && !frame.failed;
        let is_calling = addresses_us && !frame.failed;
        let takes_its_place = match &self.peer {
            None => is_calling || (is_free && !self.blocked.contains(&frame.from)),
            Some(peer) if peer.id == frame.from => false,
            Some(peer) if peer.established && is_free => {
                return Origin::Newcomer(match (peer.station_tag, frame.station_tag) {
                    (0, 0) => TagMatch::Unknown,
                    (old, new) if old == new => TagMatch::Same,
                    _ => TagMatch::Different,
                });
            }
            Some(peer) => is_calling && !peer.has_addressed_us,
        };
        if takes_its_place {
            self.peer = Some(Peer { id: frame.from, ..Peer::default() });
        }
        let Some(peer) = self.peer.as_mut().filter(|peer| peer.id == frame.from) else {
            return Origin::Stranger;
        };
        if frame.station_tag != 0 {
            peer.station_tag = frame.station_tag;
        }
        if addresses_us {
            let is_acknowledged = |first: u32| frame.latest.wrapping_sub(first) < 1 << 31;
            peer.has_addressed_us = true;
            peer.confirmed |= peer.first_frame.is_some_and(is_acknowledged);
            peer.established |= peer.confirmed && frame.limit > 0;
        }
        if is_calling || is_free || (peer.established && addresses_us) {
            return Origin::Peer;
        }
        self.peer.take_if(|peer| !peer.established);
        Origin::Stranger
    }
}
