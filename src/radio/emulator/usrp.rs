//! A USRP B210 behind SoapyUHD, with its quirks, and an X310, which streams alike.

use std::collections::VecDeque;

use num_complex::Complex32;

use super::config::FaultKind;
use super::front_end::{Datasheet, FrontEnd, RX, Span, TX, UNDERFLOW_SECONDS};
use super::radio_model::{CallResult, RadioModel, Setting, time_out};
use super::wire::{END_BURST, HAS_TIME, OVERFLOW, Outcome, TIME_ERROR, TIMEOUT, UNDERFLOW};
use crate::base::math::limit;
use crate::base::units::number;
use crate::radio::device::argument;

const PACKET: usize = 2040;
/// What Linux charges for the USB transfer of one packet, in bytes.
const TRANSFER_BYTES: usize = 8476;
/// The master clock's limits in Hz, and the most that the DSP divides it by.
const SLOWEST_CLOCK: f64 = 5e6;
const FASTEST_CLOCK: f64 = 61.44e6;
const MOST_DECIMATION: f64 = 512.0;
/// In Hz.
const BANDWIDTHS: Span = (200e3, 56e6);
/// From the host to the antenna, in seconds.
const LATENCY: f64 = 0.5e-3;
const CALIBRATION: f64 = 0.03;
/// The amplifier and switches lose this much of each end of a burst, in seconds.
const SWITCHING: f64 = 13e-6;
/// The second channel of a burst without a time starts as its packet comes, this many seconds after the first's.
const MISALIGNMENT: f64 = 25e-6;

pub(super) static B210: Datasheet = Datasheet {
    driver: "b200",
    hardware: "B210",
    full_duplex: true,
    mtu: PACKET,
    channels: 2,
    antennas: [&["TX/RX"], &["RX2", "TX/RX"]],
    gains: [&[("PGA", 89.75, 0.25)], &[("PGA", 76.0, 1.0)]],
    tuners: &["RF", "BB"],
    clocks: &["internal", "external", "gpsdo"],
    frequencies: (50e6, 6e9),
    tolerance_ppm: 2.0,
    linewidth_hz: 3.0,
    level_db: [-80.0, -5.0],
    converter_bits: 12,
    converter_noise_dbfs: -72.0,
    dc_dbfs: -55.0,
    iq_phase_deg: 0.3,
};

/// With UBX daughterboards.
pub(super) static X310: Datasheet = Datasheet {
    driver: "x300",
    hardware: "X310",
    gains: [&[("PGA0", 31.5, 0.5)], &[("PGA0", 31.5, 0.5)]],
    frequencies: (10e6, 6e9),
    level_db: [-15.0, 15.0],
    converter_bits: 14,
    ..B210
};

#[derive(Default)]
pub(super) struct Usrp {
    /// An X310 has a fixed master clock and fixed filters, no USB, and no rules for two channels.
    is_networked: bool,
    master_clock: Option<f64>,
    /// Samples that the host's USB buffers hold, by direction. Two channels share them.
    capacity: [usize; 2],
    settling: [bool; 2],
    /// The number of the next sample to read, while receiving.
    cursor: Option<u64>,
    /// When the last queued sample ends, and whether its burst is still open.
    busy_until: f64,
    in_burst: bool,
    /// That burst began at a set time, so both channels began together.
    is_aligned: bool,
    /// When each write will have left, and its length.
    queued: VecDeque<(f64, usize)>,
    /// Stream status, by the time it is due.
    events: VecDeque<(f64, Outcome)>,
}

impl Usrp {
    pub fn x310() -> Self {
        Self {
            is_networked: true,
            master_clock: Some(200e6),
            capacity: [512 * PACKET; 2],
            ..Self::default()
        }
    }

    pub fn b210(arguments: &str) -> CallResult<Self> {
        let given = |key| argument(arguments, key).map(number).transpose();
        let samples = |key| {
            given(key).map(|frames| frames.unwrap_or(16.0).clamp(1.0, 2048.0) as usize * PACKET)
        };
        let mut radio = Self {
            capacity: [samples("num_send_frames")?, samples("num_recv_frames")?],
            ..Self::default()
        };
        if let Some(hz) = given("master_clock_rate")? {
            radio.set_master_clock(hz);
        }
        Ok(radio)
    }

    fn report(&mut self, time: f64, outcome: Outcome) {
        // UHD's queue of events holds 1,000.
        self.events.push_back((time, outcome));
        self.events.drain(..self.events.len().saturating_sub(1000));
    }

    /// When a write starts, and how many of its first samples are thrown away.
    fn schedule(&mut self, front: &mut FrontEnd, flags: i64, time_ns: i64) -> (f64, usize) {
        let now = front.now();
        let soonest = self.busy_until.max(now + LATENCY);
        if self.in_burst {
            let starved = front.take_fault(FaultKind::Underflow);
            if !starved && now + LATENCY / 10.0 < self.busy_until {
                return (self.busy_until, 0);
            }
            // The FPGA ran dry in mid-burst, and discards the next packet.
            self.report(self.busy_until, UNDERFLOW.into());
            self.is_aligned = false;
            return (soonest + if starved { UNDERFLOW_SECONDS } else { 0.0 }, PACKET);
        }
        match (time_ns + front.epoch_ns()) as f64 / 1e9 / front.clock_ratio() {
            _ if flags & HAS_TIME == 0 => (soonest, 0),
            at if at >= soonest => (at, 0),
            _ => {
                self.report(now, TIME_ERROR.into());
                (soonest, PACKET)
            }
        }
    }
}

impl RadioModel for Usrp {
    fn settle(&mut self, front: &mut FrontEnd, side: usize, setting: Setting) {
        let asked = &mut front.asked[side];
        let (_, most, step) = front.sheet.gains[side][0];
        asked.gains[0] = (asked.gains[0].clamp(0.0, most) / step).round() * step;
        asked.rate = match self.master_clock {
            Some(clock) => clock / (clock / asked.rate).round().clamp(1.0, MOST_DECIMATION),
            None => asked.rate.clamp(SLOWEST_CLOCK / MOST_DECIMATION, FASTEST_CLOCK),
        };
        asked.frequency =
            asked.frequency.clamp(front.sheet.frequencies.0, front.sheet.frequencies.1);
        asked.bandwidth = if self.is_networked {
            160e6
        } else {
            asked.bandwidth.clamp(BANDWIDTHS.0, BANDWIDTHS.1)
        };
        front.actual[side] = asked.clone();
        self.settling[side] |= setting == Setting::Frequency;
    }

    fn rates(&self) -> Vec<Span> {
        let slowest = self.master_clock.unwrap_or(SLOWEST_CLOCK);
        vec![(slowest / MOST_DECIMATION, self.master_clock.unwrap_or(FASTEST_CLOCK))]
    }

    fn bandwidths(&self) -> Vec<Span> {
        vec![BANDWIDTHS]
    }

    fn master_clocks(&self) -> Option<Span> {
        (!self.is_networked).then_some((SLOWEST_CLOCK, FASTEST_CLOCK))
    }

    fn set_master_clock(&mut self, hz: f64) {
        if !self.is_networked {
            self.master_clock = Some(hz.clamp(SLOWEST_CLOCK, FASTEST_CLOCK));
        }
    }

    fn usb_memory(&self) -> f64 {
        let packets =
            if self.is_networked { 0 } else { self.capacity.iter().sum::<usize>() / PACKET };
        (packets * TRANSFER_BYTES) as f64
    }

    /// UHD's own choice is the rate times the largest power of two that fits, but one in place of two.
    fn master_clock(&self, rate: f64) -> f64 {
        let factor = (FASTEST_CLOCK / rate).log2().floor().exp2();
        self.master_clock.unwrap_or(if factor == 2.0 { rate } else { factor * rate })
    }

    fn share_gain(&self, _: usize, db: f64) -> Vec<f64> {
        vec![db]
    }

    fn lo_locked(&mut self, side: usize) -> bool {
        !std::mem::take(&mut self.settling[side])
    }

    /// Opening a stream recalibrates, and a running receiver loses that time.
    fn setup_stream(&mut self, front: &mut FrontEnd) -> CallResult<()> {
        if self.is_networked {
            return Ok(());
        }
        if front.channels[TX] + front.channels[RX] == 3 {
            return Err("two channels one way and one the other are not possible".into());
        }
        let clock = self.master_clock.unwrap_or(front.asked[RX].rate);
        if front.channels.contains(&2) && clock > FASTEST_CLOCK / 2.0 {
            return Err("the master clock is too fast for two channels".into());
        }
        self.cursor
            .iter_mut()
            .for_each(|cursor| *cursor += (CALIBRATION * front.tuning(RX).rate) as u64);
        Ok(())
    }

    /// Does nothing to the transmitter, like `deactivate`.
    fn activate(&mut self, front: &mut FrontEnd, side: usize) -> i64 {
        if side == RX {
            self.cursor = Some(front.start_listening());
        }
        0
    }

    fn deactivate(&mut self, front: &mut FrontEnd, side: usize) {
        if side == RX {
            self.cursor = None;
            front.stop_listening();
        }
    }

    fn read(&mut self, front: &mut FrontEnd, count: usize, deadline: f64) -> CallResult<Outcome> {
        let Some(cursor) = self.cursor else { return Ok(time_out(front, deadline)) };
        let rate = front.tuning(RX).rate;
        if front.take_fault(FaultKind::Overflow)
            || front.now() * rate
                > (cursor + (self.capacity[RX] / front.channels[RX].max(1)) as u64) as f64
        {
            // The FPGA goes idle, and like some versions of UHD we do not start it again.
            self.deactivate(front, RX);
            return Ok(OVERFLOW.into());
        }
        let whole_at = (cursor + count as u64) as f64 / rate;
        let count =
            if whole_at <= deadline { count } else { (deadline * rate - cursor as f64) as usize };
        if count == 0 {
            return Ok(time_out(front, deadline));
        }
        if !front.wait_until(whole_at.min(deadline)) {
            return Ok(Outcome::default());
        }
        self.cursor = Some(cursor + count as u64);
        let time_ns =
            (cursor as f64 * 1e9 / front.actual[RX].rate).round() as i64 - front.epoch_ns();
        Ok(Outcome {
            code: count as i64,
            flags: HAS_TIME,
            time_ns,
            samples: front.receive(cursor, count)?,
        })
    }

    fn write(
        &mut self,
        front: &mut FrontEnd,
        [mut samples, mut second]: [Vec<Complex32>; 2],
        flags: i64,
        time_ns: i64,
        deadline: f64,
    ) -> Outcome {
        // SoapyUHD reports a send of nothing as a timeout.
        if samples.is_empty() {
            return TIMEOUT.into();
        }
        let room = loop {
            let now = front.now();
            self.queued.retain(|&(end, _)| end > now);
            let room = (self.capacity[TX] / front.channels[TX].max(1))
                .saturating_sub(self.queued.iter().map(|&(_, length)| length).sum());
            match self.queued.front() {
                Some(&(end, _)) if room < samples.len() && end <= deadline => {
                    if !front.wait_until(end) {
                        return Outcome::default();
                    }
                }
                _ if room < samples.len().min(PACKET) => return time_out(front, deadline),
                _ => break room,
            }
        };
        let ends = flags & END_BURST != 0 && samples.len() <= room;
        samples.truncate(room);
        second.truncate(room);
        let taken = samples.len();

        let (start, discarded) = self.schedule(front, flags, time_ns);
        let rate = front.tuning(TX).rate;
        let length = taken.saturating_sub(discarded);
        let switching = length.min((SWITCHING * rate) as usize);
        if !self.in_burst {
            self.is_aligned = flags & HAS_TIME != 0 && discarded == 0;
        }
        let lag = if self.is_aligned { 0.0 } else { MISALIGNMENT };
        let channels = [(&mut samples, start), (&mut second, start + lag)];
        for (antenna, (samples, start)) in
            channels.into_iter().enumerate().filter(|own| !own.1.0.is_empty())
        {
            let samples = &mut samples[taken - length..];
            samples
                .iter_mut()
                .for_each(|x| *x = Complex32::new(limit(x.re, -1.0, 1.0), limit(x.im, -1.0, 1.0)));
            samples[..if self.in_burst { 0 } else { switching }].fill(Complex32::ZERO);
            samples[length - if ends { switching } else { 0 }..].fill(Complex32::ZERO);
            front.emit(antenna, start, samples);
        }

        (self.busy_until, self.in_burst) = (start + length as f64 / rate, !ends);
        // Buffers come free a few packets at a time.
        let parts = (0..length).step_by(8 * PACKET).map(|at| (at, (length - at).min(8 * PACKET)));
        self.queued.extend(parts.map(|(at, part)| (start + (at + part) as f64 / rate, part)));
        if ends && length > 0 {
            self.report(self.busy_until, Outcome { flags: END_BURST, ..Outcome::default() });
        }
        (taken as i64).into()
    }

    fn status(&mut self, front: &mut FrontEnd, deadline: f64) -> Outcome {
        match self.events.front() {
            Some(&(due, _)) if due <= deadline => {
                self.events.pop_front_if(|_| front.wait_until(due)).unwrap_or_default().1
            }
            _ => time_out(front, deadline),
        }
    }
}
