//! The relay or a terminal of a two-way exchange: radio → protocol → radio, with timed bursts.

use std::ops::ControlFlow;

use num_complex::Complex32;
use serde::Serialize;

use super::graph::Run;
use super::session_radio::{LinkProgress, ProgressSender, SessionDriver, observed};
use super::traffic::{TrafficConfig, TrafficReport};
use crate::base::error::{Error, Result, within};
use crate::base::stop::Stop;
use crate::blocks::{Heard, Listener, Protocol, RadioSink};
use crate::fec::Code;
use crate::link::{MIN_FRAME_BYTES, Session, StationInfo};
use crate::ofdm::Numerology;
use crate::phy::exchange::{Arrival, RelayCounts, RelayMode, Terminal, TwoWayRelay};
use crate::phy::{MAX_PAYLOAD, Monitor, Reception};
use crate::radio::{Limits, RadioConfig, Transceiver, Transmission};

/// Silence between two slots, in seconds. It covers the zeros that a radio puts round each burst.
const GUARD_SECONDS: f64 = 150e-6;
/// The cycles that a session allows for a few rounds through the relay.
const SLACK_CYCLES: f64 = 6.0;

/// The settings of any of the three nodes. A terminal needs the mode and the code only if they are files.
pub(crate) struct ExchangeNodeConfig {
    pub radio: RadioConfig,
    pub mode: RelayMode,
    pub code: Code,
    pub numerology: Numerology,
    pub back_off_db: f64,
}

/// What only the relay sets.
pub(crate) struct CycleConfig {
    /// Bytes in each terminal's frame.
    pub payload: usize,
    /// Slots for an exchange: 2, or 4 for plain relaying by turns.
    pub slots: usize,
    /// How early each node hands a burst to its radio, in seconds.
    pub lead: f64,
    /// The relay ends after this many seconds without a terminal, once one has come.
    pub idle: Option<f64>,
}

fn untimed(what: &str) -> Error {
    Error::Usage(format!(
        "{what} cannot send at a set time, and an exchange needs both terminals within a cyclic prefix; \
         use a USRP B210, or `link` through a one-way relay"
    ))
}

/// Refuses what cannot have one clock and one frequency, before any radio is opened.
fn check_config(radio: &RadioConfig) -> Result<()> {
    let is_pair =
        radio.rx_address.as_ref().zip(radio.tx_address.as_ref()).is_some_and(|(rx, tx)| rx != tx);
    if radio.has_file() || is_pair {
        return Err(untimed("a file or a pair of radios"));
    }
    if radio.tx_frequency.is_some_and(|hz| Some(hz) != radio.frequency) {
        return Err(Error::Usage("an exchange runs on one frequency; leave out --tx-freq".into()));
    }
    Ok(())
}

fn check_keeps_time(radio: &Transceiver, config: &RadioConfig) -> Result<()> {
    if radio.keeps_time {
        return Ok(());
    }
    let name = radio.rx.info.radio.as_ref().map_or("", |(name, _)| name);
    Err(untimed(&format!(
        "the radio {name} ({})",
        config.rx_address.as_deref().unwrap_or_default()
    )))
}

fn timed(time: f64, samples: Vec<Complex32>) -> Transmission {
    Transmission { at: Some(time), ..Transmission::new(samples) }
}

/// The relay, with its radio open.
pub(crate) struct ExchangeRelay {
    pub radio: Transceiver,
    pub cycle_seconds: f64,
    numerology: Numerology,
    protocol: RelayProtocol,
}

impl ExchangeRelay {
    pub fn open(config: ExchangeNodeConfig, cycle: &CycleConfig, stop: &Stop) -> Result<Self> {
        let ExchangeNodeConfig { radio: radio_config, mode, code, numerology, back_off_db } =
            config;
        match (cycle.slots, &mode) {
            (2, _) | (4, RelayMode::Amplify(_)) => {}
            (4, _) => {
                return Err(Error::Usage(
                    "--slots 4 is plain relaying; give it a modem such as qpsk".into(),
                ));
            }
            (slots, _) => return Err(Error::setting("slots", slots, "give 2 or 4")),
        }
        let payload = within("payload", cycle.payload, 3 * MIN_FRAME_BYTES, MAX_PAYLOAD)?;
        let lead = within("lead", cycle.lead, 0.004, 0.1)?;
        let idle = cycle.idle.map(|seconds| within("idle", seconds, 0.0, 1e8)).transpose()?;
        let nominal_rate = radio_config.rate_or(None)?;
        let spacing = [GUARD_SECONDS, lead].map(|seconds| (seconds * nominal_rate).ceil() as usize);
        let relay = TwoWayRelay::new(
            (mode, code, payload),
            cycle.slots == 4,
            spacing,
            numerology,
            back_off_db,
        )?;

        check_config(&radio_config)?;
        let radio = radio_config.open(stop)?;
        check_keeps_time(&radio, &radio_config)?;
        let rate = radio.rx.info.rate;
        let cycle_seconds = relay.period() / nominal_rate;
        let protocol = RelayProtocol {
            relay,
            lead: lead * rate,
            idle: idle.map_or(f64::INFINITY, |seconds| seconds * rate),
            next_downlink: None,
            forwarded: 0,
            last_forwarded: 0.0,
        };
        Ok(Self { radio, cycle_seconds, numerology, protocol })
    }

    /// Runs until it is stopped or has been idle. A failure is left in the run's `Stop`.
    pub fn run(self, monitor: &Monitor, run: &Run) -> Result<RelayCounts> {
        let listener = Listener::new(self.numerology, monitor, run.stop).logging_headers();
        let sink = RadioSink::new(self.radio.tx).dropping_when_full();
        run.protocol(self.radio.rx, listener, self.protocol, sink, |protocol| protocol.relay.counts)
    }
}

/// Times are in samples on the radio's clock.
struct RelayProtocol {
    relay: TwoWayRelay,
    /// How early each downlink goes to the radio.
    lead: f64,
    idle: f64,
    next_downlink: Option<f64>,
    /// The slots that have been forwarded, and when the last one was.
    forwarded: u64,
    last_forwarded: f64,
}

impl Protocol for RelayProtocol {
    type Output = Transmission;

    fn hear(&mut self, heard: Heard, output: &mut Vec<Transmission>) -> Result<ControlFlow<()>> {
        let Some(now) = heard.listener.clock() else { return Ok(ControlFlow::Continue(())) };
        let relay = &mut self.relay;
        for frame in heard.frames {
            let Some(time) = heard.listener.start_of(&frame) else { continue };
            relay.hear(frame, time);
        }
        relay.advance(now);
        let next = self.next_downlink.get_or_insert((now + self.lead).ceil());
        let missed = ((now - *next) / relay.period()).ceil().max(0.0);
        relay.skip(missed as u32);
        *next += missed * relay.period();
        while *next <= now + self.lead {
            output.push(timed(*next, relay.downlink(*next)?));
            *next += relay.period();
        }
        let forwarded = relay.counts.exchanges + relay.counts.single_frames;
        if forwarded > self.forwarded {
            self.forwarded = forwarded;
            self.last_forwarded = now;
        }
        let is_idle = forwarded > 0 && now - self.last_forwarded > self.idle;
        Ok(if is_idle { ControlFlow::Break(()) } else { ControlFlow::Continue(()) })
    }
}

#[derive(Clone, Copy, Debug, Default, Serialize)]
pub(crate) struct TerminalCounts {
    pub frames_sent: u64,
    pub frames_delivered: u64,
    /// Broadcasts with the other terminal's frame in them that could not be decoded.
    pub frames_failed: u64,
}

/// A terminal, with its files and its radio open.
pub(crate) struct ExchangeTerminal {
    pub radio: Transceiver,
    listener: Listener,
    terminal: Terminal,
    session: Session,
    driver: SessionDriver,
}

impl ExchangeTerminal {
    /// `side` is 0 for A and 1 for B.
    pub fn open(
        config: ExchangeNodeConfig,
        side: usize,
        traffic: &TrafficConfig,
        monitor: &Monitor,
        stop: &Stop,
    ) -> Result<Self> {
        let numerology = config.numerology;
        let reception = Reception { numerology, codes: vec![config.code], ..Reception::default() };
        let terminal =
            Terminal::new(side, vec![config.mode], &reception, config.back_off_db, monitor);
        let session = traffic.open(stop)?;
        check_config(&config.radio)?;
        let (driver, radio) = SessionDriver::open(&config.radio, stop)?;
        check_keeps_time(&radio, &config.radio)?;
        Ok(Self {
            radio,
            listener: Listener::new(numerology, monitor, stop),
            terminal,
            session,
            driver,
        })
    }

    /// Runs until the session has done its work. The counts hold even if that fails.
    pub fn run(
        self,
        observe: impl FnMut(&LinkProgress) + Send,
    ) -> Result<(Result<()>, TrafficReport, TerminalCounts)> {
        let Self { mut radio, listener, terminal, session, driver } = self;
        let limits = radio.tx.take_limits();
        let stop = driver.stop.clone();
        // ARQ makes up for a slot that is dropped.
        let sink = RadioSink::new(radio.tx).dropping_when_full();
        observed(observe, |progress| {
            let protocol = TerminalProtocol {
                terminal,
                session,
                driver,
                progress,
                counts: TerminalCounts::default(),
                last_slot: None,
                cycle_seconds: f64::INFINITY,
                limits,
                rests_until: f64::MIN,
            };
            Run::quiet(&stop).protocol(radio.rx, listener, protocol, sink, |protocol| {
                let TerminalProtocol { session, driver, counts, .. } = protocol;
                let outcome = session.conclude(driver.outcome(), &driver.stop);
                (outcome, TrafficReport::of(session), *counts)
            })
        })
    }
}

struct TerminalProtocol {
    terminal: Terminal,
    session: Session,
    driver: SessionDriver,
    progress: ProgressSender,
    counts: TerminalCounts,
    /// When the last slot was granted, in samples, and the shortest time between two grants.
    last_slot: Option<f64>,
    cycle_seconds: f64,
    /// For its duty cycle it passes over the slots that are granted before this time, in samples.
    limits: Limits,
    rests_until: f64,
}

impl TerminalProtocol {
    /// Says which of the other two nodes a timeout waited for.
    fn explain(&self, error: Error, now: f64) -> Error {
        if !self.session.timed_out || self.session.arq.is_connected() {
            error
        } else if self.terminal.has_heard_beacon() {
            Error::Run(format!(
                "the relay is heard, but in {now:.0} s the other terminal was not; start one with --role a and one with --role b, with the same --network or none"
            ))
        } else {
            Error::Run(format!(
                "no beacon came in {now:.0} s; start `exchange --role relay` with the same frequency, rate and OFDM settings"
            ))
        }
    }

    fn step(&mut self, heard: Heard, output: &mut Vec<Transmission>) -> Result<ControlFlow<()>> {
        let now = self.driver.advance(&mut self.session, &heard)?;
        if !self.session.serve(now).map_err(|error| self.explain(error, now))? {
            return Ok(ControlFlow::Break(()));
        }
        for frame in &heard.frames {
            let Some(time) = heard.listener.start_of(frame) else { continue };
            match self.terminal.hear(frame, time)? {
                Some(Arrival::UplinkSlot(slot)) => {
                    if let Some(last) = self.last_slot.replace(time) {
                        self.cycle_seconds =
                            self.cycle_seconds.min((time - last).abs() / self.driver.rate);
                        self.session.slack = SLACK_CYCLES * self.cycle_seconds;
                    }
                    if time < self.rests_until {
                        continue;
                    }
                    let payload =
                        self.session.compose(slot.capacity, 0, StationInfo::default(), false);
                    if let Some((at, samples)) = self.terminal.uplink(&slot, payload) {
                        if let rest @ 1.. = self.limits.rest_after(samples.len()) {
                            self.rests_until = time + (samples.len() + rest) as f64;
                        }
                        output.push(timed(at, samples));
                        self.counts.frames_sent += 1;
                    }
                }
                Some(Arrival::Frame(Some(packet))) => {
                    self.session.receive(&packet.payload, now);
                    self.counts.frames_delivered += 1;
                }
                Some(Arrival::Frame(None)) => self.counts.frames_failed += 1,
                None => {}
            }
        }
        self.progress.update(&self.session, self.session.arq.is_connected(), || None);
        Ok(ControlFlow::Continue(()))
    }
}

impl Protocol for TerminalProtocol {
    type Output = Transmission;

    fn hear(&mut self, heard: Heard, output: &mut Vec<Transmission>) -> Result<ControlFlow<()>> {
        let flow = self.step(heard, output);
        self.driver.finish_chunk(flow)
    }
}
