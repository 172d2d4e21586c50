//! A terminal of a two-way exchange. It follows the relay's beacon, and takes its own frame out of
//! each broadcast.

use std::collections::VecDeque;

use num_complex::Complex32;

use super::beacon::{Beacon, Description, Terms};
use super::{ExchangeConfig, Method};
use crate::base::error::{Error, Result};
use crate::base::math::{from_db, rotate};
use crate::channel::resample::{CENTRE, TAPS, interpolate};
use crate::fec::Code;
use crate::model::Modem;
use crate::model::two_way::{self, Own, TwoWayModel};
use crate::ofdm::{Modulator, clamp};
use crate::phy::frame::scrambler;
use crate::phy::header::{Header, Kind, SEQUENCE_MASK};
use crate::phy::labelled::sealed_bits;
use crate::phy::{
    Captured, Decoder, Demapper, Equalized, Equalizer, Monitor, Packet, Reception, Soft, Stage,
};

/// Beacons that the clocks are compared over, and own frames kept for their broadcast.
const MEMORY: usize = 256;
/// No two crystals differ by more. Beacons that do come from a relay that has restarted.
const MOST_DRIFT: f64 = 500e-6;

/// A frame that has been sent.
struct Sent {
    slot: u32,
    /// How many samples early it went.
    advance: f64,
    member: u8,
    bits: Vec<u8>,
}

/// A slot that this terminal may send in.
pub(crate) struct Turn {
    /// Bytes that its frame holds.
    pub capacity: usize,
    slot: u32,
    member: u8,
    /// When the slot starts at the relay, but for the path, and our samples for each of the relay's.
    start: f64,
    pace: f64,
}

pub(crate) enum Arrival {
    Turn(Turn),
    /// The other terminal's frame, or `None` if it could not be decoded.
    Frame(Option<Packet>),
}

pub(crate) struct Terminal {
    side: usize,
    /// Besides the built-in ones.
    methods: Vec<Method>,
    reception: Reception,
    agreed: Option<(Terms, ExchangeConfig)>,
    stages: (Equalizer, Demapper, Decoder),
    modulator: Modulator,
    /// The cycle and time of recent beacons.
    beacons: VecDeque<(u32, f64)>,
    /// The relay's carrier less ours, in cycles a sample.
    frequency: f64,
    advance: Option<f64>,
    sent: VecDeque<Sent>,
    expected: Option<Description>,
}

impl Terminal {
    /// `side` is 0 for A and 1 for B.
    pub fn new(
        side: usize,
        methods: Vec<Method>,
        reception: &Reception,
        back_off_db: f64,
        monitor: &Monitor,
    ) -> Self {
        let numerology = reception.numerology;
        Self {
            side,
            methods,
            reception: reception.clone(),
            agreed: None,
            stages: (
                Equalizer::new(numerology, monitor),
                Demapper::new(reception, monitor),
                Decoder::new(reception, monitor),
            ),
            modulator: Modulator::new(numerology, from_db(-back_off_db) as f32),
            beacons: VecDeque::new(),
            frequency: 0.0,
            advance: None,
            sent: VecDeque::new(),
            expected: None,
        }
    }

    pub fn has_heard_beacon(&self) -> bool {
        self.agreed.is_some()
    }

    fn plan(&self, terms: Terms) -> Result<ExchangeConfig> {
        let learned =
            two_way::shipped_names().filter_map(|name| TwoWayModel::open(name).ok().flatten());
        let plain = Modem::names().filter_map(Modem::built_in).filter(|modem| !modem.is_block());
        let built_in =
            learned.map(|model| Method::Learned(model.into())).chain(plain.map(Method::Amplify));
        let missing = |what: &str, id: u32, flag: &str| {
            Error::Run(format!(
                "the relay uses the {what} with fingerprint {id:04x}, which is not here; give its file with {flag}"
            ))
        };
        let method =
            self.methods.iter().cloned().chain(built_in).find(|method| method.id() == terms.modem);
        let given = self.reception.codes.iter().find(|code| code.id() == terms.code).cloned();
        let code = given.or_else(|| Code::built_in(terms.code));
        ExchangeConfig::new(
            method.ok_or_else(|| missing("model", terms.modem, "--modem"))?,
            code.ok_or_else(|| missing("code", terms.code.into(), "--code"))?,
            terms.payload,
            self.reception.numerology,
        )
    }

    /// Takes a frame that began at `time`.
    pub fn hear(&mut self, frame: Captured, time: f64) -> Result<Option<Arrival>> {
        if ![Kind::BEACON, Kind::BROADCAST].contains(&frame.header.kind) {
            return Ok(None);
        }
        let Some(frame) = self.stages.0.process(frame)? else { return Ok(None) };
        if frame.header.kind == Kind::BROADCAST {
            return self.broadcast(frame);
        }
        let frequency = frame.quality.carrier_offset;
        let Some(soft) = self.stages.1.process(frame)? else { return Ok(None) };
        let beacon = self.stages.2.process(soft)?.and_then(|packet| Beacon::parse(&packet.payload));
        beacon.map_or(Ok(None), |beacon| self.follow(beacon, time, frequency))
    }

    fn follow(&mut self, beacon: Beacon, time: f64, frequency: f64) -> Result<Option<Arrival>> {
        let Beacon { terms, cycle, invitation, .. } = beacon;
        let since = |&(then, at): &(u32, f64)| {
            (f64::from(cycle.wrapping_sub(then)) * f64::from(terms.period), time - at)
        };
        let in_step = self.beacons.back().map(since).is_some_and(|(theirs, ours)| {
            theirs > 0.0
                && (ours - theirs).abs()
                    < MOST_DRIFT * theirs + self.reception.numerology.prefix as f64
        });
        if self.agreed.as_ref().is_none_or(|(agreed, _)| *agreed != terms) {
            self.agreed = Some((terms, self.plan(terms)?));
            self.sent.clear();
        }
        if !in_step {
            self.beacons.clear();
        }
        self.beacons.push_back((cycle, time));
        self.beacons.drain(..self.beacons.len().saturating_sub(MEMORY));
        self.frequency += (frequency - self.frequency) / self.beacons.len().min(4) as f64;
        self.expected = self
            .agreed
            .as_ref()
            .and_then(|(_, plan)| Description::parse(&beacon.description, plan.slot));

        // The relay tells how late we were, which takes in the path and both radios' own delays.
        if let Some((slot, late)) = beacon.timing[self.side]
            && let Some(sent) = self.sent.iter().rfind(|sent| sent.slot == slot)
        {
            let needed = sent.advance + f64::from(late);
            let advance = self.advance.get_or_insert(needed);
            *advance += (needed - *advance) / 4.0;
        }
        // The clocks must have been compared for as long as we now have to look ahead.
        let (theirs, ours) = since(&self.beacons[0]);
        let ready = invitation.sides[self.side]
            && theirs >= f64::from(terms.delay.max(terms.period).max(1));
        let pace = ours / theirs;
        let member = invitation.member;
        let start = time + f64::from(terms.delay) * pace;
        Ok(ready.then_some(Arrival::Turn(Turn {
            capacity: terms.payload,
            slot: cycle,
            member,
            start,
            pace,
        })))
    }

    /// The burst for a turn, on the relay's carrier and sample clock, and when it must start.
    pub fn uplink(&mut self, turn: &Turn, mut payload: Vec<u8>) -> Option<(f64, Vec<Complex32>)> {
        let (_, plan) = self.agreed.as_ref()?;
        let header = plan.header(self.side, turn.slot);
        let shape = plan.slot;
        let code = &plan.scheme.code;
        payload.resize(plan.payload, 0);
        let mut bits = code.encode(&sealed_bits(code, &header, payload));
        bits.extend(
            scrambler(&header)
                .bits(shape.payload * shape.numerology.data * plan.method.bits() - bits.len()),
        );
        let cells = plan.method.forwarding(turn.member, true).points().map(&bits);
        let burst = self.modulator.modulate_shared(
            shape,
            self.side,
            &header.to_cells(shape.numerology),
            &cells,
        );

        let advance = self.advance.unwrap_or(0.0);
        self.sent.push_back(Sent { slot: turn.slot, advance, member: turn.member, bits });
        self.sent.drain(..self.sent.len().saturating_sub(MEMORY));
        // A radio starts on a whole sample, and the fraction goes into the interpolation.
        let start = turn.start + shape.offset(self.side) as f64 * turn.pace - advance;
        let padded = [&[Complex32::ZERO; TAPS], &burst[..], &[Complex32::ZERO; TAPS]].concat();
        let mut paced = Vec::new();
        let position = |n: i32| (f64::from(n) - start.fract()) / turn.pace + (TAPS - CENTRE) as f64;
        interpolate(&padded, (0..).map(position), &mut paced);
        let mut samples = vec![Complex32::ZERO; paced.len()];
        rotate(&paced, Complex32::ZERO, (0.0, self.frequency), &mut samples);
        clamp(&mut samples);
        Some((start.trunc(), samples))
    }

    fn broadcast(&mut self, mut frame: Equalized) -> Result<Option<Arrival>> {
        let (Some((_, plan)), Some(told)) = (&self.agreed, self.expected.take()) else {
            return Ok(None);
        };
        let header = Header { kind: Kind::BROADCAST, ..plan.header(1, told.slot) };
        if frame.header != header || told.paths[1 - self.side].is_none() {
            return Ok(None);
        }
        let both = told.paths[self.side].is_some();
        let count = frame.symbols.len();
        let sent =
            self.sent.iter().rfind(|sent| (sent.slot, sent.member) == (told.slot, told.member));
        let silence = vec![0; count * plan.method.bits()];
        let Some(bits) = (if both { sent.map(|sent| &sent.bits) } else { Some(&silence) }) else {
            return Ok(None);
        };
        let forwarding = plan.method.forwarding(told.member, both);
        frame.symbols.iter_mut().for_each(|x| *x *= told.amplitude);
        frame.noise.iter_mut().for_each(|n0| *n0 *= told.amplitude.powi(2));
        let own = Own { side: self.side, symbols: &forwarding.points().map(bits), bits };
        let llrs = forwarding.llrs(&frame.symbols, &frame.noise, &told.uplinks(plan.slot), own);
        let source =
            Equalized { header: plan.header(1 - self.side, told.slot & SEQUENCE_MASK), ..frame };
        let packet =
            self.stages.2.process(Soft { source, modem: plan.scheme.modem.clone(), llrs })?;
        Ok(Some(Arrival::Frame(packet)))
    }
}
