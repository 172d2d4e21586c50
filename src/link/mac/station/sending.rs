//! What a station puts in its turn.

use num_complex::Complex32;

use super::{Station, TrainingFrames};
use crate::base::error::Result;
use crate::base::math::from_db;
use crate::base::pool;
use crate::link::arq::{Options, StationInfo};
use crate::link::harq::Sent;
use crate::link::mac::meter::Report;
use crate::link::mac::turns::Permit;
use crate::phy::{Kind, Mapped, Packet};

impl Station {
    /// The samples to send now, if it is our turn and there is something to say. `busy` tells that
    /// a frame is on the air.
    pub fn turn(&mut self, now: f64, busy: bool) -> Result<Option<Vec<Complex32>>> {
        let waiting =
            matches!(&self.training, TrainingFrames::Send(batches) if !batches.is_empty());
        self.session.pump(now);
        let Some(permit) = self.turns.permit(now, busy, &self.session.arq, waiting) else {
            return Ok(None);
        };
        let info = self.begin_turn(now);
        let mut turn = Vec::new();
        if permit == Permit::Data {
            self.add_data(info, &mut turn)?;
        }
        let training = match &self.training {
            TrainingFrames::Send(batches)
                if waiting && permit == Permit::Data && !self.session.arq.has_data() =>
            {
                batches.try_recv().ok()
            }
            _ => None,
        };
        // A short, robust frame ends the turn, so that its acknowledgements outlive a bad guess of the rate.
        let asks = permit == Permit::Probe || self.turns.is_idle_too_long(now);
        let control = if info.unanswered || self.turns.peer.unanswered {
            self.rate_control.most_robust()
        } else {
            self.rate_control.for_control()
        };
        let payload = self.session.compose(0, control, info, asks);
        let frame = self.map(control, payload, training.is_none())?;
        self.send(&frame, permit, &mut turn);
        pool::recycle(frame.symbols);
        pool::append(&mut turn, training.unwrap_or_default());
        self.turns.sent(
            now,
            turn.len() as f64 / self.rate,
            asks || self.session.arq.needs_answer(),
        );
        self.counts.turns += 1;
        Ok(Some(turn))
    }

    /// Settles what this turn's frames tell the peer.
    fn begin_turn(&mut self, now: f64) -> StationInfo {
        if self.session.arq.peer().is_none() {
            self.lose_peer();
        }
        if let Some(learning) = &mut self.learning {
            learning.obey(&mut self.session.arq, &mut self.rate_control);
        }
        let Report { snr_db, effective_snr_db } = self.meter.report();
        let shortfall = |identity| self.decoder.shortfall(identity, from_db(effective_snr_db?));
        let options = Options {
            effective_snr_db,
            held: self.harq.begin_turn(shortfall),
            models: self.models.iter().copied().collect(),
            learns: self.learning.is_some(),
        };
        self.session.arq.options =
            if self.rate_control.peer_reads_version_2 { options } else { Options::default() };
        self.turns.info(now, snr_db)
    }

    /// Fills a turn with the repeats that the peer has asked for, and then with new frames.
    fn add_data(&mut self, info: StationInfo, turn: &mut Vec<Complex32>) -> Result<()> {
        let doubt_db = self.learning.as_ref().map_or(0.0, |learning| learning.drive.doubt_db());
        let first = &self.rate_control.table[self.rate_control.for_data(0.0, doubt_db)];
        self.session.round = self.turns.round(first.frame_samples() / self.rate);
        let room = self.turns.slot() * self.rate;
        while self.session.arq.has_data() && (turn.len() as f64) < room {
            let usual = self.rate_control.for_data(turn.len() as f64 / room, doubt_db);
            let bits = self.rate_control.table[usual].scheme.bits_per_symbol();
            let sequence = self.identity.1;
            if let Some((mut sent, parts)) = self.harq.next_repeat(bits) {
                if self.session.arq.repeat(sent.number) {
                    let repeat = sent.frame.repeat(parts, sequence, self.numerology);
                    self.send(&repeat, Permit::Data, turn);
                    pool::recycle(repeat.symbols);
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
            let frame = self.map(mcs, payload, false)?;
            self.send(&frame, Permit::Data, turn);
            if let Some(efficiency) = self.rate_control.table[mcs].scheme.efficiency() {
                let number = self.session.arq.number();
                self.harq.note_sent(Sent {
                    frame,
                    bits: efficiency.bits(),
                    number,
                    sequence,
                    repeats: 0,
                });
            } else {
                pool::recycle(frame.symbols);
            }
        }
        Ok(())
    }

    /// The next frame. A full one may go with a model that is on trial.
    fn map(&mut self, mcs: usize, mut payload: Vec<u8>, yields: bool) -> Result<Mapped> {
        let mcs = &self.rate_control.table[mcs];
        let padding = mcs.padded(payload.len()) - payload.len();
        pool::reserve(&mut payload, padding);
        payload.resize(payload.len() + padding, 0);
        let learning = self.learning.as_mut().filter(|_| payload.len() == mcs.capacity);
        let scheme =
            learning.and_then(|learning| learning.in_place_of(&mcs.scheme)).unwrap_or(&mcs.scheme);
        let (sender, sequence) = self.identity;
        self.transmitter.map(scheme, Packet { sender, sequence, payload, kind: Kind::LINK, yields })
    }

    /// Adds the next frame to a turn. While the peer does not answer, it goes at the user's full power.
    fn send(&mut self, frame: &Mapped, permit: Permit, turn: &mut Vec<Complex32>) {
        let (sender, sequence) = self.identity;
        self.identity.1 = sequence.wrapping_add(1);
        self.counts.frames_sent += 1;
        self.monitor.note_sent(sender, sequence, matches!(self.training, TrainingFrames::Send(_)));
        let mut burst = self.transmitter.frame(frame);
        if let Some(learning) = self.learning.as_mut().filter(|_| permit == Permit::Data) {
            burst =
                burst
                    .scaled(from_db(-learning.drive.back_off_for(self.session.arq.number()) / 2.0)
                        as f32);
        }
        pool::append(turn, burst.samples);
    }
}
