//! A terminal of a two-way exchange. It follows the relay's beacon, and takes its own frame out of
//! each broadcast.

use std::collections::VecDeque;

use num_complex::Complex32;

use super::beacon::{Beacon, BroadcastInfo, Parameters};
use super::config::{ExchangeConfig, RelayMode};
use crate::base::error::{Error, Result};
use crate::base::math::{from_db, rotate};
use crate::channel::resample::{CENTRE, TAPS, interpolate};
use crate::fec::Code;
use crate::model::Modem;
use crate::model::two_way::{self, Own, TwoWayModel};
use crate::ofdm::{Modulator, clamp};
use crate::phy::codec::seal::scrambler;
use crate::phy::frame::header::{Header, Kind, SEQUENCE_MASK};
use crate::phy::{Captured, Equalized, Fate, FrameReceiver, Monitor, Packet, Reception, Soft};

/// Beacons that the clocks are compared over, and own frames kept for their broadcast.
const MEMORY: usize = 256;
/// No two crystals differ by more. Beacons that do come from a relay that has restarted.
const MAX_DRIFT: f64 = 500e-6;

/// A frame that has been sent.
struct Sent {
    slot: u32,
    /// How many samples early it went.
    advance: f64,
    member: u8,
    bits: Vec<u8>,
}

/// A slot that this terminal may send in.
pub(crate) struct UplinkSlot {
    /// Bytes that its frame holds.
    pub capacity: usize,
    slot: u32,
    member: u8,
    /// When the slot starts at the relay, but for the path, and our samples for each of the relay's.
    start: f64,
    clock_ratio: f64,
}

pub(crate) enum Arrival {
    UplinkSlot(UplinkSlot),
    /// The other terminal's frame, or `None` if it could not be decoded.
    Frame(Option<Packet>),
}

pub(crate) struct Terminal {
    side: usize,
    /// Besides the built-in ones.
    modes: Vec<RelayMode>,
    reception: Reception,
    agreed: Option<(Parameters, ExchangeConfig)>,
    receiver: FrameReceiver,
    modulator: Modulator,
    /// The cycle and time of recent beacons.
    beacons: VecDeque<(u32, f64)>,
    /// The relay's carrier less ours, in cycles a sample.
    frequency: f64,
    advance: Option<f64>,
    sent: VecDeque<Sent>,
    expected: Option<BroadcastInfo>,
}

impl Terminal {
    /// `side` is 0 for A and 1 for B.
    pub fn new(
        side: usize,
        modes: Vec<RelayMode>,
        reception: &Reception,
        back_off_db: f64,
        monitor: &Monitor,
    ) -> Self {
        let numerology = reception.numerology;
        Self {
            side,
            modes,
            reception: reception.clone(),
            agreed: None,
            receiver: FrameReceiver::new(reception, monitor),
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

    fn config_for(&self, parameters: Parameters) -> Result<ExchangeConfig> {
        let learned =
            two_way::shipped_names().filter_map(|name| TwoWayModel::open(name).ok().flatten());
        let plain = Modem::names().filter_map(Modem::built_in).filter(|modem| !modem.is_block());
        let built_in = learned
            .map(|model| RelayMode::Learned(model.into()))
            .chain(plain.map(RelayMode::Amplify));
        let missing = |what: &str, id: u32, flag: &str| {
            Error::Run(format!(
                "the relay uses the {what} with fingerprint {id:04x}, which is not here; give its file with {flag}"
            ))
        };
        let mode =
            self.modes.iter().cloned().chain(built_in).find(|mode| mode.id() == parameters.modem);
        let given = self.reception.codes.iter().find(|code| code.id() == parameters.code).cloned();
        let code = given.or_else(|| Code::built_in(parameters.code));
        ExchangeConfig::new(
            mode.ok_or_else(|| missing("model", parameters.modem, "--modem"))?,
            code.ok_or_else(|| missing("code", parameters.code.into(), "--code"))?,
            parameters.payload,
            self.reception.numerology,
        )
    }

    /// Takes a frame that began at `time`.
    pub fn hear(&mut self, frame: &Captured, time: f64) -> Result<Option<Arrival>> {
        if ![Kind::BEACON, Kind::BROADCAST].contains(&frame.header.kind) {
            return Ok(None);
        }
        if frame.header.kind == Kind::BROADCAST {
            let equalized = self.receiver.equalize_unlogged(frame);
            let quality = equalized.quality;
            let arrival = self.broadcast(equalized)?;
            let fate = match &arrival {
                Some(Arrival::Frame(packet)) => {
                    packet.as_ref().map_or(Fate::Failed, |_| Fate::Passed)
                }
                _ => Fate::Measured,
            };
            self.receiver.monitor.log(frame, quality, fate);
            return Ok(arrival);
        }
        let outcome = self.receiver.receive_if(frame, |_| true);
        let frequency = outcome.frame.quality.carrier_offset;
        let beacon = outcome.packet().and_then(|packet| Beacon::parse(&packet.payload));
        beacon.map_or(Ok(None), |beacon| self.follow(beacon, time, frequency))
    }

    fn follow(&mut self, beacon: Beacon, time: f64, frequency: f64) -> Result<Option<Arrival>> {
        let Beacon { parameters, cycle, grant, .. } = beacon;
        let since = |&(then, at): &(u32, f64)| {
            (f64::from(cycle.wrapping_sub(then)) * f64::from(parameters.period), time - at)
        };
        let in_step = self.beacons.back().map(since).is_some_and(|(theirs, ours)| {
            theirs > 0.0
                && (ours - theirs).abs()
                    < MAX_DRIFT * theirs + self.reception.numerology.prefix as f64
        });
        if self.agreed.as_ref().is_none_or(|(agreed, _)| *agreed != parameters) {
            self.agreed = Some((parameters, self.config_for(parameters)?));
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
            .and_then(|(_, config)| BroadcastInfo::parse(&beacon.info, config.slot));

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
        let ready = grant.sides[self.side]
            && theirs >= f64::from(parameters.delay.max(parameters.period).max(1));
        let clock_ratio = ours / theirs;
        let member = grant.member;
        let start = time + f64::from(parameters.delay) * clock_ratio;
        Ok(ready.then_some(Arrival::UplinkSlot(UplinkSlot {
            capacity: parameters.payload,
            slot: cycle,
            member,
            start,
            clock_ratio,
        })))
    }

    /// The burst for a turn, on the relay's carrier and sample clock, and when it must start.
    pub fn uplink(
        &mut self,
        turn: &UplinkSlot,
        mut payload: Vec<u8>,
    ) -> Option<(f64, Vec<Complex32>)> {
        let (_, config) = self.agreed.as_ref()?;
        let header = config.header(self.side, turn.slot);
        let layout = config.slot;
        payload.resize(config.payload, 0);
        let mut bits = config.code.encode(&config.scheme.codec.information_bits(&header, payload));
        bits.extend(
            scrambler(&header)
                .bits(layout.payload * layout.numerology.data * config.mode.bits() - bits.len()),
        );
        let cells = config.mode.forwarding(turn.member, true).points().map(&bits);
        let burst = self.modulator.modulate_shared(
            layout,
            self.side,
            &header.to_cells(layout.numerology),
            &cells,
        );

        let advance = self.advance.unwrap_or(0.0);
        self.sent.push_back(Sent { slot: turn.slot, advance, member: turn.member, bits });
        self.sent.drain(..self.sent.len().saturating_sub(MEMORY));
        // A radio starts on a whole sample, and the fraction goes into the interpolation.
        let start = turn.start + layout.offset(self.side) as f64 * turn.clock_ratio - advance;
        let padded = [&[Complex32::ZERO; TAPS], &burst[..], &[Complex32::ZERO; TAPS]].concat();
        let mut resampled = Vec::new();
        let position =
            |n: i32| (f64::from(n) - start.fract()) / turn.clock_ratio + (TAPS - CENTRE) as f64;
        interpolate(&padded, (0..).map(position), &mut resampled);
        let mut samples = vec![Complex32::ZERO; resampled.len()];
        rotate(&resampled, Complex32::ZERO, (0.0, self.frequency), &mut samples);
        clamp(&mut samples);
        Some((start.trunc(), samples))
    }

    fn broadcast(&mut self, mut frame: Equalized) -> Result<Option<Arrival>> {
        let (Some((_, config)), Some(info)) = (&self.agreed, self.expected.take()) else {
            return Ok(None);
        };
        let header = Header { kind: Kind::BROADCAST, ..config.header(1, info.slot) };
        if frame.header != header || info.paths[1 - self.side].is_none() {
            return Ok(None);
        }
        let both = info.paths[self.side].is_some();
        let count = frame.symbols.len();
        let sent =
            self.sent.iter().rfind(|sent| (sent.slot, sent.member) == (info.slot, info.member));
        let silence = vec![0; count * config.mode.bits()];
        let Some(bits) = (if both { sent.map(|sent| &sent.bits) } else { Some(&silence) }) else {
            return Ok(None);
        };
        let forwarding = config.mode.forwarding(info.member, both);
        frame.symbols.iter_mut().for_each(|x| *x *= info.amplitude);
        frame.noise.iter_mut().for_each(|n0| *n0 *= info.amplitude.powi(2));
        let own = Own { side: self.side, symbols: &forwarding.points().map(bits), bits };
        let llrs = forwarding.llrs(&frame.symbols, &frame.noise, &info.uplinks(config.slot), own);
        let source =
            Equalized { header: config.header(1 - self.side, info.slot & SEQUENCE_MASK), ..frame };
        let packet =
            self.receiver.decode_soft(&Soft { source, modem: config.scheme.modem.clone(), llrs });
        Ok(Some(Arrival::Frame(packet)))
    }
}
