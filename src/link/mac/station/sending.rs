//! What a station puts in its turn.

use super::{Station, TrainingRole};
use crate::base::error::Result;
use crate::base::math::from_db;
use crate::base::pool::{self, Pooled};
use crate::link::arq::{Options, StationInfo};
use crate::link::harq::Sent;
use crate::link::mac::meter::Report;
use crate::link::mac::primitives::{Carrier, Turn, TxRequest};
use crate::link::mac::turns::Permit;
use crate::phy::{Kind, Packet, Scheme, Shortfall};

/// A turn that is being put together.
struct Draft<'a> {
    requests: &'a mut Vec<TxRequest>,
    samples: usize,
    permit: Permit,
}

/// A packet with a payload of its own, from the pool.
fn copy_of(packet: &Packet) -> Packet {
    Packet { payload: Pooled::concat(&[&packet.payload]).into_vec(), ..*packet }
}

impl Station {
    /// Adds the frames to send now to `requests`, if it is our turn and there is something to say.
    ///
    /// `shortfall` tells what the PHY lacks of the failed frame with an identity, if a repeat will come with an
    /// Es/N0, as a ratio.
    pub fn turn(
        &mut self,
        now: f64,
        carrier: Carrier,
        shortfall: impl Fn(u32, f64) -> Option<Shortfall>,
        requests: &mut Vec<TxRequest>,
    ) -> Result<Option<Turn>> {
        self.session.pump(now);
        let Carrier { is_busy, training } = carrier;
        let Some(permit) = self.turns.permit(now, is_busy, &self.session.arq, training.is_some())
        else {
            return Ok(None);
        };
        let info = self.begin_turn(now, shortfall);
        let mut draft = Draft { requests, samples: 0, permit };
        if permit == Permit::Data {
            self.add_data(info, &mut draft)?;
        }
        let training = training.filter(|_| permit == Permit::Data && !self.session.arq.has_data());
        // A short, robust frame ends the turn, so that its acknowledgements outlive a bad guess of the rate.
        let asks = permit == Permit::Probe || self.turns.is_idle_too_long(now);
        let control = if info.unanswered || self.turns.peer.unanswered {
            self.rate_control.most_robust()
        } else {
            self.rate_control.for_control()
        };
        let payload = self.session.compose(0, control, info, asks);
        let (scheme, packet) = self.packet(control, payload, training.is_none());
        self.send(scheme, packet, None, &mut draft)?;
        let seconds = (draft.samples + training.unwrap_or(0)) as f64 / self.rate;
        self.turns.sent(now, seconds, asks || self.session.arq.needs_answer());
        self.counts.turns += 1;
        Ok(Some(Turn { ends_in_training: training.is_some() }))
    }

    /// Settles what this turn's frames tell the peer.
    fn begin_turn(
        &mut self,
        now: f64,
        shortfall: impl Fn(u32, f64) -> Option<Shortfall>,
    ) -> StationInfo {
        if self.session.arq.peer().is_none() {
            self.lose_peer();
        }
        if let Some(learning) = &mut self.learning {
            learning.obey(&mut self.session.arq, &mut self.rate_control);
        }
        let Report { snr_db, effective_snr_db } = self.meter.report();
        let shortfall = |identity| shortfall(identity, from_db(effective_snr_db?));
        let options = Options {
            effective_snr_db,
            held: self.harq.begin_turn(shortfall),
            models: self.rate_control.given_models().collect(),
            learns: self.learning.is_some(),
        };
        self.session.arq.options =
            if self.rate_control.peer_reads_version_2 { options } else { Options::default() };
        self.turns.info(now, snr_db)
    }

    /// Fills a turn with the repeats that the peer has asked for, and then with new frames.
    fn add_data(&mut self, info: StationInfo, draft: &mut Draft) -> Result<()> {
        let doubt_db = self.learning.as_ref().map_or(0.0, |learning| learning.drive.doubt_db());
        let first = &self.rate_control.table[self.rate_control.for_data(0.0, doubt_db)];
        self.session.round = self.turns.round(first.frame_samples() / self.rate);
        let room = self.turns.slot() * self.rate;
        while self.session.arq.has_data() && (draft.samples as f64) < room {
            let usual = self.rate_control.for_data(draft.samples as f64 / room, doubt_db);
            let bits = self.rate_control.table[usual].scheme.bits_per_symbol();
            let sequence = self.identity.1;
            if let Some((mut sent, parts)) = self.harq.next_repeat(bits) {
                if self.session.arq.repeat(sent.number) {
                    self.send(sent.scheme.clone(), copy_of(&sent.packet), Some(parts), draft)?;
                    self.counts.frames_repeated += 1;
                    (sent.number, sent.sequence) = (self.session.arq.number(), sequence);
                    sent.repeats += 1;
                    self.harq.note_sent(sent);
                }
                continue;
            }
            let mcs = self.rate_control.for_next_frame(usual);
            let payload =
                self.session.compose(self.rate_control.table[mcs].capacity, mcs, info, false);
            let (scheme, packet) = self.packet(mcs, payload, false);
            if self.rate_control.table[mcs].is_version_2() {
                let number = self.session.arq.number();
                let (scheme, packet) = (scheme.clone(), copy_of(&packet));
                self.harq.note_sent(Sent { scheme, packet, number, sequence, repeats: 0 });
            }
            self.send(scheme, packet, None, draft)?;
        }
        Ok(())
    }

    /// The next frame's packet and scheme. A full one may go with a model that is on trial.
    fn packet(&mut self, mcs: usize, mut payload: Vec<u8>, yields: bool) -> (Scheme, Packet) {
        let mcs = &self.rate_control.table[mcs];
        let padding = mcs.padded(payload.len()) - payload.len();
        pool::reserve(&mut payload, padding);
        payload.resize(payload.len() + padding, 0);
        let learning = self.learning.as_mut().filter(|_| payload.len() == mcs.capacity);
        let scheme =
            learning.and_then(|learning| learning.in_place_of(&mcs.scheme)).unwrap_or(&mcs.scheme);
        let (sender, sequence) = self.identity;
        (scheme.clone(), Packet { sender, sequence, payload, kind: Kind::LINK, yields })
    }

    /// Adds a packet's frame to a turn, or a repeat of some `parts` of it. While the peer does not answer, it goes
    /// at the user's full power.
    fn send(
        &mut self,
        scheme: Scheme,
        packet: Packet,
        parts: Option<u8>,
        draft: &mut Draft,
    ) -> Result<()> {
        let (sender, sequence) = self.identity;
        self.identity.1 = sequence.wrapping_add(1);
        self.counts.frames_sent += 1;
        self.echoes.note_sent(sender, sequence, self.training == TrainingRole::Sends);
        let learning = self.learning.as_mut().filter(|_| draft.permit == Permit::Data);
        let number = self.session.arq.number();
        let back_off_db = learning.map_or(0.0, |learning| learning.drive.back_off_for(number));
        draft.samples += match parts {
            Some(parts) => scheme.repeat_samples(&packet, parts),
            None => scheme.burst_samples(packet.payload.len()),
        }?;
        let (repeat, gain) =
            (parts.map(|parts| (parts, sequence)), from_db(-back_off_db / 2.0) as f32);
        draft.requests.push(TxRequest { scheme, packet, repeat, gain });
        Ok(())
    }
}
