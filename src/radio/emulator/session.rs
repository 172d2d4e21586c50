//! Answers one virtual radio's calls.

use std::io;
use std::os::unix::net::UnixStream;

use num_complex::Complex32;

use super::config::{FaultKind, KINDS, Kind, NodeConfig, choice};
use super::front_end::{FrontEnd, RX, TX};
use super::wire::{self, MAX_SAMPLES, NOT_SUPPORTED, Outcome};
use super::{Air, b210, hackrf};
use crate::base::units::number;
use crate::radio::device::argument;

/// An error becomes an exception in the driver.
pub(super) type Answer<T> = Result<T, String>;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Setting {
    Rate,
    Frequency,
    Bandwidth,
    Gain,
}

/// What makes a radio a B210 or a HackRF. Deadlines are times on the air.
pub(super) trait Habits {
    /// `front.asked` has just changed: coerces it, and passes it to the hardware as that would.
    fn settle(&mut self, front: &mut FrontEnd, side: usize, setting: Setting);
    /// Shares an overall gain among the elements.
    fn share_gain(&self, side: usize, db: f64) -> Vec<f64>;
    fn lo_locked(&mut self, side: usize) -> bool;
    /// The bytes of USB transfers that it holds while it is open.
    fn usb_memory(&self) -> f64 {
        0.0
    }
    /// In Hz, at a sample rate. Its DSP shifts by up to half of that.
    fn master_clock(&self, rate: f64) -> f64 {
        rate
    }
    /// Whether it would go on sending if its process went away now.
    fn stays_transmitting(&self) -> bool {
        false
    }
    fn set_up(&mut self, _: &mut FrontEnd) {}
    fn activate(&mut self, front: &mut FrontEnd, side: usize) -> i64;
    fn deactivate(&mut self, front: &mut FrontEnd, side: usize);
    fn read(&mut self, front: &mut FrontEnd, count: usize, deadline: f64) -> Answer<Outcome>;
    fn write(
        &mut self,
        front: &mut FrontEnd,
        samples: Vec<Complex32>,
        flags: i64,
        time_ns: i64,
        deadline: f64,
    ) -> Outcome;
    fn status(&mut self, front: &mut FrontEnd, deadline: f64) -> Outcome;
}

/// What a call returns if it cannot finish: a timeout, or nothing at all if the clock stood still.
pub(super) fn time_out(front: &FrontEnd, deadline: f64) -> Outcome {
    if front.wait_until(deadline) { wire::TIMEOUT.into() } else { Outcome::default() }
}

/// Serves one connection until it closes.
pub(super) fn run(air: &Air, stream: UnixStream) -> io::Result<()> {
    let mut wire = wire::Wire::open(stream)?;
    let mut radio = None;
    loop {
        let (text, samples) = wire.receive()?;
        let words: Vec<_> = text.split_terminator('\t').collect();
        let mut heard = Vec::new();
        let answer = match (&words[..], &mut radio) {
            (["nodes"], _) => {
                Ok(air.plan.nodes.iter().map(|node| format!("node={}", node.name)).collect())
            }
            (["open", arguments, process], None) => Session::open(air, arguments, process)
                .map(|session| radio.insert(session).identity()),
            ([call, side, rest @ ..], Some(radio)) => {
                radio.call(call, if *side == "0" { TX } else { RX }, rest, samples, &mut heard)
            }
            _ => Err("the call is not understood".into()),
        };
        let reply = answer.map_or_else(
            |reason| format!("error\t{reason}"),
            |words| format!("ok\t{}", words.join("\t")),
        );
        wire.send(&reply, &heard)?;
    }
}

struct Session<'a> {
    front: FrontEnd<'a>,
    habits: Box<dyn Habits>,
}

impl Drop for Session<'_> {
    fn drop(&mut self) {
        if self.habits.stays_transmitting() {
            self.front.air.host.state().left_transmitting.insert(self.front.node.name.clone());
        }
    }
}

impl<'a> Session<'a> {
    fn open(air: &'a Air, arguments: &str, process: &str) -> Answer<Self> {
        let name = argument(arguments, "node").ok_or("add node=NAME to the device string")?;
        let declared = air.plan.nodes.iter().rfind(|node| node.name == name).cloned();
        let node = declared
            .unwrap_or_else(|| NodeConfig { name: name.to_owned(), ..NodeConfig::default() });
        let kind = argument(arguments, "kind").map(|kind| choice(kind, &KINDS)).transpose()?;
        let (sheet, habits): (_, Box<dyn Habits>) = match kind.or(node.kind).unwrap_or(Kind::B210) {
            Kind::B210 => (&b210::DATASHEET, Box::new(b210::B210::new(arguments)?)),
            Kind::HackRf => (&hackrf::DATASHEET, Box::new(hackrf::HackRf::default())),
        };
        if !air.clock.join(name) {
            return Err(format!("the virtual radio '{name}' is in use; give another node=NAME"));
        }
        let front = FrontEnd::new(air, sheet, node);
        let mut host = air.host.state();
        host.open(name, process, &air.plan.faults, front.opened)?;
        host.usb_memory.insert(name.to_owned(), habits.usb_memory());
        if air.plan.usb_memory.is_some_and(|limit| host.usb_memory.values().sum::<f64>() > limit) {
            return Err("usb rx6 submit failed: LIBUSB_ERROR_NO_MEM".into());
        }
        Ok(Self { front, habits })
    }

    fn identity(&self) -> Vec<String> {
        let sheet = self.front.sheet;
        let clock = if self.front.air.plan.lock_step { "lock-step" } else { "wall" };
        vec![
            sheet.driver.into(),
            format!("virtual {}", sheet.hardware),
            sheet.full_duplex.to_string(),
            clock.into(),
            sheet.mtu.to_string(),
        ]
    }

    fn call(
        &mut self,
        call: &str,
        side: usize,
        words: &[&str],
        samples: Vec<Complex32>,
        heard: &mut Vec<Complex32>,
    ) -> Answer<Vec<String>> {
        let Self { front, habits } = self;
        if front.suffers(FaultKind::Unplug) {
            front.cancel();
            // UHD throws. libhackrf's streams just go quiet, and will not start again.
            if front.sheet.full_duplex || call == "set-rate" {
                return Err("USB transfer failed: no such device".into());
            }
        }
        let stuck = [FaultKind::Stall, FaultKind::Wedge, FaultKind::Unplug]
            .into_iter()
            .any(|kind| front.suffers(kind));
        let whole = |text: &str| text.parse::<i64>().map_err(|error| error.to_string());
        let now = front.now();
        let deadline =
            |microseconds: &str| Ok::<_, String>(now + whole(microseconds)?.max(0) as f64 / 1e6);
        let outcome = match (call, side, words) {
            ("setup", ..) => {
                front.take_fault(FaultKind::Stall);
                habits.set_up(front);
                0.into()
            }
            ("activate", ..) if front.suffers(FaultKind::Unplug) => wire::STREAM_ERROR.into(),
            ("activate", ..) => habits.activate(front, side).into(),
            ("deactivate" | "close", ..) => {
                habits.deactivate(front, side);
                0.into()
            }
            ("read" | "write" | "status", _, [.., timeout]) if stuck => {
                time_out(front, deadline(timeout)?)
            }
            ("read", RX, [count, timeout]) => habits.read(
                front,
                (whole(count)?.max(1) as usize).min(MAX_SAMPLES),
                deadline(timeout)?,
            )?,
            ("write", TX, [flags, time, timeout]) => {
                habits.write(front, samples, whole(flags)?, whole(time)?, deadline(timeout)?)
            }
            ("status", TX, [timeout]) => habits.status(front, deadline(timeout)?),
            ("read" | "write" | "status", ..) => NOT_SUPPORTED.into(),
            _ => return self.control(call, side, words),
        };
        *heard = outcome.samples;
        Ok([outcome.code, outcome.flags, outcome.time_ns].map(|word| word.to_string()).into())
    }

    fn control(&mut self, call: &str, side: usize, words: &[&str]) -> Answer<Vec<String>> {
        let Self { front, habits } = self;
        let sheet = front.sheet;
        let time_ns = (front.now() * front.pace() * 1e9).round() as i64 - front.epoch_ns();
        let tells_time = !sheet.clocks.is_empty() || front.air.plan.lock_step;
        let asked = &mut front.asked[side];
        let list = |names: &[&str]| Ok(names.iter().map(ToString::to_string).collect());
        let one = |value: &dyn ToString| Ok(vec![value.to_string()]);
        let element = |name: &str| {
            sheet.gains[side]
                .iter()
                .position(|stage| stage.0 == name)
                .ok_or(format!("no gain named {name}"))
        };
        let setting = match (call, words) {
            ("antennas", []) => return list(sheet.antennas[side]),
            ("tuners", []) => return list(sheet.tuners),
            ("clocks", []) => return list(sheet.clocks),
            ("gains", []) => {
                return Ok(sheet.gains[side].iter().map(|stage| stage.0.to_owned()).collect());
            }
            ("gain-range", [name]) => {
                let (_, most, step) = sheet.gains[side][element(name)?];
                return Ok([0.0, most, step].map(|db| db.to_string()).into());
            }
            ("gain", [name]) => return one(&asked.gains[element(name)?]),
            ("antenna", []) => return one(&asked.antenna),
            ("frequency", []) => return one(&asked.frequency),
            ("rate", []) => return one(&asked.rate),
            ("bandwidth", []) => return one(&asked.bandwidth),
            ("lo-locked", []) => return one(&habits.lo_locked(side)),
            // In lock step the air's time stands in for the host's, even on a radio without a clock.
            ("time", []) => return one(&if tells_time { time_ns } else { 0 }),
            ("master-clock", []) => return one(&habits.master_clock(asked.rate)),
            ("set-antenna", [name]) if sheet.antennas[side].contains(name) => {
                asked.antenna = (*name).to_owned();
                return list(&[]);
            }
            ("set-clock", [name]) if sheet.clocks.contains(name) => {
                // Every outside reference is the same perfect one.
                front.ppm *= f64::from(*name == "internal");
                return list(&[]);
            }
            ("set-rate", [hz]) => {
                asked.rate = number(hz)?;
                Setting::Rate
            }
            ("set-bandwidth", [hz]) => {
                asked.bandwidth = number(hz)?;
                Setting::Bandwidth
            }
            ("set-frequency", [hz, offset]) => {
                (asked.frequency, asked.lo_offset) = (number(hz)?, number(offset)?);
                Setting::Frequency
            }
            ("set-gain", [name, db]) => {
                asked.gains[element(name)?] = number(db)?;
                Setting::Gain
            }
            ("set-overall-gain", [db]) => {
                asked.gains = habits.share_gain(side, number(db)?);
                Setting::Gain
            }
            _ => return Err(format!("{call} {} is not supported", words.join(" "))),
        };
        habits.settle(front, side, setting);
        list(&[])
    }
}
