//! Answers one virtual radio's calls.

use std::io;
use std::os::unix::net::UnixStream;

use num_complex::Complex32;

use super::air::Air;
use super::clock::Hold;
use super::config::{FaultKind, KINDS, Kind, NodeConfig, choice};
use super::front_end::{FrontEnd, RX, Span, TX};
use super::radio_model::{CallResult, RadioModel, Setting, time_out};
use super::streamer::Streamer;
use super::usrp::{self, Usrp};
use super::version::{self, Opening, unknown_call};
use super::wire::{self, Connection, MAX_SAMPLES, NOT_SUPPORTED, Outcome, Wire};
use super::{habits, hackrf};
use crate::base::units::number;
use crate::radio::device::argument;

/// Serves one connection until it closes.
pub(super) fn run(air: &Air, stream: UnixStream) -> io::Result<()> {
    let mut wire = Wire::open(stream)?;
    let mut radio = None;
    loop {
        let (text, samples) = wire.receive()?;
        let words: Vec<_> = text.split_terminator('\t').collect();
        let mut heard = Vec::new();
        let answer = match (&words[..], &mut radio) {
            (["nodes"], _) => {
                Ok(air.config.nodes.iter().map(|node| format!("node={}", node.name)).collect())
            }
            (["open", rest @ ..], None) => Opening::parse(rest)
                .and_then(|opening| Session::open(air, &opening, &wire))
                .map(|session| radio.insert(session).identity()),
            ([call, side @ ("0" | "1"), rest @ ..], Some(radio)) => {
                let rest = version::upgrade(radio.version, call, rest);
                radio.call(call, if *side == "0" { TX } else { RX }, rest, samples, &mut heard)
            }
            ([call, rest @ ..], _) => Err(unknown_call(call, rest)),
            ([], _) => Err(unknown_call("", &[])),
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
    model: Box<dyn RadioModel>,
    /// The version of the wire that its module speaks.
    version: u32,
    /// When a wait for a status would have ended, had the clock not stood still. The next one takes it up, so
    /// that a node which is held up does not move the times at which the others wake.
    status_deadline: Option<f64>,
}

impl Drop for Session<'_> {
    fn drop(&mut self) {
        let (name, mut host) = (&self.front.node.name, self.front.air.host.state());
        if self.model.stays_transmitting() {
            host.left_transmitting.insert(name.clone());
        } else {
            host.left_transmitting.remove(name);
        }
    }
}

impl<'a> Session<'a> {
    fn open(air: &'a Air, opening: &Opening, wire: &Wire) -> CallResult<Self> {
        let &Opening { version, arguments, process } = opening;
        let name = argument(arguments, "node").ok_or("add node=NAME to the device string")?;
        let declared = air.config.nodes.iter().rfind(|node| node.name == name).cloned();
        let node = declared
            .unwrap_or_else(|| NodeConfig { name: name.to_owned(), ..NodeConfig::default() });
        let kind = argument(arguments, "kind").map(|kind| choice(kind, &KINDS)).transpose()?;
        let streamer = |habits: &'static habits::Habits| {
            (&habits.sheet, Box::new(Streamer::new(habits)) as Box<dyn RadioModel>)
        };
        let (sheet, model): (_, Box<dyn RadioModel>) =
            match kind.or(node.kind).unwrap_or(Kind::B210) {
                Kind::B210 => (&usrp::B210, Box::new(Usrp::b210(arguments)?)),
                Kind::X310 => (&usrp::X310, Box::new(Usrp::x310())),
                Kind::HackRf => (&hackrf::DATASHEET, Box::new(hackrf::HackRf::default())),
                Kind::Pluto => streamer(&habits::PLUTO),
                Kind::BladeRf => streamer(&habits::BLADERF),
                Kind::Lime => streamer(&habits::LIME),
                Kind::RtlSdr => streamer(&habits::RTL_SDR),
                Kind::Airspy => streamer(&habits::AIRSPY),
            };
        let connection = wire.watch().map_err(|error| error.to_string())?;
        while !air.clock.join(name) {
            // On a busy machine, the thread of a radio that was closed may take any time to notice.
            let is_closing =
                air.host.state().connections.get(name).is_some_and(Connection::is_closed);
            if !(is_closing && air.config.lock_step) {
                return Err(format!(
                    "the virtual radio '{name}' is in use; give another node=NAME"
                ));
            }
        }
        let front = FrontEnd::new(air, sheet, node);
        let mut host = air.host.state();
        host.connections.insert(name.to_owned(), connection);
        host.open(name, process, &air.config.faults, front.opened)?;
        host.usb_memory.insert(name.to_owned(), model.usb_memory());
        if air.config.usb_memory.is_some_and(|limit| host.usb_memory.values().sum::<f64>() > limit)
        {
            return Err("usb rx6 submit failed: LIBUSB_ERROR_NO_MEM".into());
        }
        Ok(Self { front, model, version, status_deadline: None })
    }

    fn identity(&self) -> Vec<String> {
        let sheet = self.front.sheet;
        let clock = if self.front.air.config.lock_step { "lock-step" } else { "wall" };
        let mut words = vec![
            sheet.driver.into(),
            format!("virtual {}", sheet.hardware),
            sheet.full_duplex.to_string(),
            clock.into(),
            sheet.mtu.to_string(),
        ];
        words.extend((self.version > 1).then(|| sheet.channels.to_string()));
        words
    }

    fn call(
        &mut self,
        call: &str,
        side: usize,
        words: &[&str],
        samples: Vec<Complex32>,
        heard: &mut Vec<Complex32>,
    ) -> CallResult<Vec<String>> {
        let Self { front, model, status_deadline, .. } = self;
        if front.has_fault(FaultKind::Unplug) {
            front.cancel();
            // UHD throws. libhackrf's streams just go quiet, and will not start again.
            if front.sheet.full_duplex || call == "set-rate" {
                return Err("USB transfer failed: no such device".into());
            }
        }
        let stuck = [FaultKind::Stall, FaultKind::Wedge, FaultKind::Unplug]
            .into_iter()
            .any(|kind| front.has_fault(kind));
        let whole = |text: &str| text.parse::<i64>().map_err(|error| error.to_string());
        let is_held = matches!(call, "read" | "write" | "status") && !front.finish_turning();
        let now = front.now();
        let deadline =
            |microseconds: &str| Ok::<_, String>(now + whole(microseconds)?.max(0) as f64 / 1e6);
        let outcome = match (call, side, words) {
            _ if is_held => Outcome::default(),
            ("setup", _, [channels]) => {
                front.take_fault(FaultKind::Stall);
                let channels = whole(channels)? as usize;
                if !(1..=front.sheet.channels).contains(&channels) {
                    return Err(format!("it has no {channels} channels"));
                }
                if side == TX {
                    front.check_amplifier()?;
                }
                front.channels[side] = channels;
                model.setup_stream(front).inspect_err(|_| front.channels[side] = 0)?;
                0.into()
            }
            ("activate", ..) if front.has_fault(FaultKind::Unplug) => wire::STREAM_ERROR.into(),
            ("activate", _, [flags, time_ns]) => {
                if side == RX {
                    front.plan_start(
                        (whole(flags)? & wire::HAS_TIME != 0).then_some(whole(time_ns)?),
                    )?;
                }
                model.activate(front, side).into()
            }
            ("deactivate" | "close", ..) => {
                model.deactivate(front, side);
                front.channels[side] *= usize::from(call != "close");
                0.into()
            }
            ("read" | "write" | "status", _, [.., timeout]) if stuck => {
                time_out(front, deadline(timeout)?)
            }
            ("read", RX, [count, timeout]) => model.read(
                front,
                (whole(count)?.max(1) as usize).min(MAX_SAMPLES),
                deadline(timeout)?,
            )?,
            ("write", TX, [flags, time, timeout]) => model.write(
                front,
                [samples, Vec::new()],
                whole(flags)?,
                whole(time)?,
                deadline(timeout)?,
            ),
            ("write", TX, ["both", flags, time, timeout]) if front.channels[TX] == 2 => {
                let [first, second] = [0, 1].map(|half| {
                    samples[half * (samples.len() / 2)..][..samples.len() / 2].to_vec()
                });
                model.write(front, [first, second], whole(flags)?, whole(time)?, deadline(timeout)?)
            }
            ("status", TX, [timeout]) => {
                let deadline = deadline(timeout)?.min(status_deadline.take().unwrap_or(f64::MAX));
                let outcome = model.status(front, deadline.max(now));
                *status_deadline = (outcome.code == 0 && outcome.flags == 0).then_some(deadline);
                outcome
            }
            ("read", TX, _) | ("write" | "status", RX, _) => NOT_SUPPORTED.into(),
            _ => return self.control(call, side, words),
        };
        *heard = outcome.samples;
        Ok([outcome.code, outcome.flags, outcome.time_ns].map(|word| word.to_string()).into())
    }

    fn control(&mut self, call: &str, side: usize, words: &[&str]) -> CallResult<Vec<String>> {
        let Self { front, model, .. } = self;
        let sheet = front.sheet;
        let time_ns = (front.now() * front.clock_ratio() * 1e9).round() as i64 - front.epoch_ns();
        let tells_time = !sheet.clocks.is_empty() || front.air.config.lock_step;
        let asked = &mut front.asked[side];
        let list = |names: &[&str]| Ok(names.iter().map(ToString::to_string).collect());
        let one = |value: &dyn ToString| Ok(vec![value.to_string()]);
        let spans = |spans: &[Span]| {
            Ok(spans.iter().flat_map(|(low, high)| [low.to_string(), high.to_string()]).collect())
        };
        let refusal = |name: &str, choices: &[&str]| {
            format!("'{name}' is not supported; it has [{}]", choices.join(", "))
        };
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
            ("second-gain", [_]) => return one(&front.second_gains_db[side]),
            ("set-second-gain", [name, db]) => {
                front.second_gains_db[side] =
                    number(db)?.clamp(0.0, sheet.gains[side][element(name)?].1);
                return list(&[]);
            }
            ("antenna", []) => return one(&asked.antenna),
            ("frequency", []) => return one(&asked.frequency),
            ("rate", []) => return one(&asked.rate),
            ("bandwidth", []) => return one(&asked.bandwidth),
            ("lo-locked", []) => return one(&model.lo_locked(side)),
            // In lock step the air's time stands in for the host's, even on a radio without a clock.
            ("time", []) => return one(&if tells_time { time_ns } else { 0 }),
            ("master-clock", []) => return one(&model.master_clock(asked.rate)),
            ("lo-offset", []) => return one(&asked.lo_offset),
            ("frequency-range", []) => return spans(&[sheet.frequencies]),
            ("rate-range", []) => return spans(&model.rates()),
            ("bandwidth-range", []) => return spans(&model.bandwidths()),
            ("master-clock-range", []) => return spans(model.master_clocks().as_slice()),
            ("holder", []) => return one(&describe(front.air.clock.hold(&front.node.name))),
            ("set-master-clock", [hz]) => {
                model.set_master_clock(number(hz)?);
                // Both directions' rates are divided from it.
                model.settle(front, 1 - side, Setting::Rate);
                Setting::Rate
            }
            ("set-antenna", [name]) if sheet.antennas[side].contains(name) => {
                asked.antenna = (*name).to_owned();
                return list(&[]);
            }
            ("set-clock", [name]) if sheet.clocks.contains(name) => {
                // Every outside reference is the same perfect one.
                front.ppm *= f64::from(*name == "internal");
                return list(&[]);
            }
            ("set-antenna", [name]) => return Err(refusal(name, sheet.antennas[side])),
            ("set-clock", [name]) => return Err(refusal(name, sheet.clocks)),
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
                asked.gains = model.share_gain(side, number(db)?);
                Setting::Gain
            }
            _ => return Err(unknown_call(call, words)),
        };
        model.settle(front, side, setting);
        list(&[])
    }
}

/// The answer to `holder`: words for the user, or `none` while the clock can move.
fn describe(hold: Option<Hold>) -> String {
    match hold {
        Some(Hold::TooFewRadios { wanted, opened }) => {
            format!("the air waits for {wanted} radios (--wait-for) and has {opened}")
        }
        Some(Hold::Radio(name)) => {
            format!("the node '{name}' holds it, as it is busy, suspended or not using its radio")
        }
        None => "none".into(),
    }
}
