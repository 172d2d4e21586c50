//! The relay of a two-way exchange. It keeps the time, and maps what it hears without decoding it.

use std::collections::VecDeque;

use num_complex::Complex32;
use serde::Serialize;

use super::beacon::{Beacon, BroadcastInfo, Grant, Parameters};
use super::config::{ExchangeConfig, RelayMode};
use crate::base::error::Result;
use crate::base::math::{mean_power, to_db};
use crate::fec::Code;
use crate::model::Modem;
use crate::ofdm::{Numerology, SlotDemodulator};
use crate::phy::frame::header::{Header, Kind};
use crate::phy::{Captured, Framer, Mapped, Packet, Scheme, Stage, Transmitter};

/// A terminal counts as present until it has left this many grants unused.
const PRESENCE: u32 = 8;
/// Broadcasts that may wait for their slot.
const MAX_WAITING: usize = 4;

#[derive(Clone, Copy, Debug, Default, Serialize)]
pub(crate) struct RelayCounts {
    pub beacons: u64,
    /// Slots that were forwarded with both terminals in them, and with one.
    pub exchanges: u64,
    pub single_frames: u64,
    /// Slots in which the two were too far apart in time.
    pub misaligned: u64,
    /// In the latest exchange: the mean Es/N0 of the two uplinks, and how many samples B was after A.
    pub snr_db: Option<f64>,
    pub skew_samples: Option<f64>,
}

/// A slot that has been announced.
struct Announced {
    cycle: u32,
    start: f64,
    member: u8,
    heard: [Option<Captured>; 2],
}

pub(crate) struct TwoWayRelay {
    config: ExchangeConfig,
    parameters: Parameters,
    /// The terminals never share a slot: plain relaying, in four.
    alternates: bool,
    beacons: Transmitter,
    framer: Framer,
    demodulator: SlotDemodulator,
    cycle: u32,
    announced: VecDeque<Announced>,
    timing: [Option<(u32, f32)>; 2],
    waiting: VecDeque<(BroadcastInfo, Vec<Complex32>)>,
    pub counts: RelayCounts,
}

impl TwoWayRelay {
    /// In samples, `guard` is the silence between slots, and `lead` the least notice that a terminal gets.
    pub fn new(
        (mode, code, payload): (RelayMode, Code, usize),
        alternates: bool,
        [guard, lead]: [usize; 2],
        numerology: Numerology,
        back_off_db: f64,
    ) -> Result<Self> {
        let config = ExchangeConfig::new(mode, code, payload, numerology)?;
        let scheme = Scheme::new(Modem::open("qpsk")?, Code::open("wifi-648-12")?, numerology);
        let info_bytes = BroadcastInfo::max_bytes(config.slot, if alternates { 1 } else { 2 });
        let beacon = scheme.burst_samples(Beacon::FIXED_BYTES + info_bytes)?;
        let downlink = beacon + numerology.burst(config.slot.header + config.slot.payload) + guard;
        let period = downlink + config.slot.samples() + guard;
        let delay = downlink + (beacon + lead).saturating_sub(downlink).next_multiple_of(period);
        let modem = config.scheme.modem.id();
        let code = config.code.id();
        Ok(Self {
            parameters: Parameters {
                modem,
                code,
                payload,
                period: period as u32,
                delay: delay as u32,
            },
            config,
            alternates,
            beacons: Transmitter::new(&scheme, back_off_db),
            framer: Framer::for_numerology(numerology, back_off_db),
            demodulator: SlotDemodulator::new(numerology),
            cycle: 0,
            announced: VecDeque::new(),
            timing: [None; 2],
            waiting: VecDeque::new(),
            counts: RelayCounts::default(),
        })
    }

    /// Samples in a cycle.
    pub fn period(&self) -> f64 {
        self.parameters.period.into()
    }

    /// Skips `cycles` cycles.
    pub fn skip(&mut self, cycles: u32) {
        self.cycle = self.cycle.wrapping_add(cycles);
    }

    /// Until both terminals have been heard and told their timing, they get slots by turns.
    fn grant(&self) -> Grant {
        let memory = 2 * (PRESENCE + self.parameters.delay / self.parameters.period);
        let present = |(slot, _): (u32, f32)| self.cycle.wrapping_sub(slot) < memory;
        let both = !self.alternates && self.timing.iter().all(|timing| timing.is_some_and(present));
        let member = match &self.config.mode {
            RelayMode::Learned(model) => {
                model.choose(true, self.counts.snr_db.unwrap_or(10.0)) as u8
            }
            RelayMode::Amplify(_) => 0,
        };
        Grant { sides: [0, 1].map(|side| both || self.cycle % 2 == side), member }
    }

    /// The beacon and broadcast of the next cycle, which starts at `time`.
    pub fn downlink(&mut self, time: f64) -> Result<Vec<Complex32>> {
        let cycle = self.cycle;
        let grant = self.grant();
        let next = self.waiting.pop_front();
        let start = time + f64::from(self.parameters.delay);
        self.announced.push_back(Announced {
            cycle,
            start,
            member: grant.member,
            heard: [None, None],
        });
        self.skip(1);
        self.counts.beacons += 1;
        let info = next.as_ref().map(|(info, _)| info.to_bytes()).unwrap_or_default();
        let beacon =
            Beacon { parameters: self.parameters, cycle, grant, timing: self.timing, info };
        let packet =
            Packet { kind: Kind::BEACON, sequence: cycle, ..Packet::new(beacon.to_bytes()) };
        let mut bursts = vec![self.beacons.process(packet)?];
        if let Some((info, symbols)) = next {
            let header = Header { kind: Kind::BROADCAST, ..self.config.header(1, info.slot) };
            bursts.push(self.framer.process(Mapped { header, symbols })?);
        }
        Ok(bursts.into_iter().flatten().flat_map(|burst| burst.samples).collect())
    }

    /// Takes a frame that began at `time`. Only a terminal's in an announced slot counts.
    pub fn hear(&mut self, frame: Captured, time: f64) {
        let side = usize::from(frame.header.sender).min(1);
        let own = |slot: &&mut Announced| frame.header == self.config.header(side, slot.cycle);
        if let Some(slot) = self.announced.iter_mut().find(own) {
            let late = time - slot.start - self.config.slot.offset(side) as f64;
            self.timing[side] = Some((slot.cycle, late as f32));
            slot.heard[side] = Some(frame);
        }
    }

    /// Maps every slot that has ended by `time`.
    pub fn advance(&mut self, time: f64) {
        // A frame is handed over a little after its end, and a terminal may be late at first.
        let length = 1.01 * self.config.slot.samples() as f64
            + 32.0 * self.config.slot.numerology.fft as f64;
        while let Some(slot) = self.announced.pop_front_if(|slot| slot.start + length < time) {
            let mapped = self.map(slot).filter(|_| self.waiting.len() < MAX_WAITING);
            self.waiting.extend(mapped);
        }
    }

    fn map(
        &mut self,
        Announced { cycle, member, heard, .. }: Announced,
    ) -> Option<(BroadcastInfo, Vec<Complex32>)> {
        let layout = self.config.slot;
        let first = heard.iter().flatten().next()?;
        let origin = |side: usize| {
            heard[side].as_ref().map(|frame| {
                frame.position - first.position + frame.lock.origin as i64
                    - layout.offset(side) as i64
            })
        };
        let a = origin(0).or(origin(1))?;
        let b = origin(1).or(origin(0))?;
        if (b - a).unsigned_abs() as usize > layout.numerology.prefix {
            self.counts.misaligned += 1;
            return None;
        }
        // A's capture ends where B's header was found, and B's takes over.
        let mut samples = first.samples.clone();
        if let [Some(_), Some(second)] = &heard {
            samples.resize((second.position - first.position) as usize, Complex32::ZERO);
            samples.extend(&second.samples);
        }
        let headers = heard
            .each_ref()
            .map(|frame| frame.as_ref().map(|frame| frame.header.to_cells(layout.numerology)));
        let headers = headers.each_ref().map(Option::as_deref);
        let slot = self.demodulator.demodulate(
            layout,
            (&samples, first.lock.dc),
            ((a + b) / 2) as isize,
            headers,
        );

        let both = heard.iter().all(Option::is_some);
        let powers: Vec<_> =
            slot.paths.iter().flatten().map(|path| mean_power(&path.response)).collect();
        let snr_db =
            to_db(powers.iter().sum::<f64>() / powers.len() as f64 / f64::from(slot.noise));
        self.counts.snr_db = Some(snr_db).filter(|db| db.is_finite());
        self.counts.skew_samples =
            if both { Some((b - a) as f64) } else { self.counts.skew_samples };
        *(if both { &mut self.counts.exchanges } else { &mut self.counts.single_frames }) += 1;
        // The mapping goes by the channels as they are sent, so that the terminals can follow it.
        let exact = BroadcastInfo {
            slot: cycle,
            member,
            amplitude: 1.0,
            noise: slot.noise,
            paths: slot.paths,
        };
        let info = BroadcastInfo::parse(&exact.to_bytes(), layout)?;
        let mut symbols = self.config.mode.forwarding(member, both).relay(
            &slot.cells,
            &info.uplinks(layout),
            &[],
        );
        let amplitude = (mean_power(&symbols).sqrt() as f32).max(1e-6);
        symbols.iter_mut().for_each(|x| *x /= amplitude);
        Some((BroadcastInfo { amplitude, ..exact }, symbols))
    }
}
