//! A HackRF One behind SoapyHackRF 0.3.4, with its quirks.

use std::collections::VecDeque;

use num_complex::Complex32;

use super::config::FaultKind;
use super::front_end::{Datasheet, FrontEnd, RX, Span, TX};
use super::radio_model::{CallResult, RadioModel, Setting, time_out};
use super::wire::{OVERFLOW, Outcome, UNDERFLOW};
use crate::radio::device::HACKRF_FILTERS;

const BUFFER: usize = 131_072;
/// Buffers in the driver's queue, and transfers in flight on the USB.
const QUEUE: u64 = 15;
const IN_FLIGHT: u64 = 4;
const TURNAROUND: f64 = 0.03;
/// In Hz.
const RATES: Span = (1e6, 20e6);
/// The amplifier's place among the gains, in both directions.
const AMP: usize = 1;

pub(super) static DATASHEET: Datasheet = Datasheet {
    driver: "HackRF",
    hardware: "HackRF One",
    full_duplex: false,
    mtu: BUFFER,
    channels: 1,
    antennas: [&["TX/RX"], &["TX/RX"]],
    gains: [
        &[("VGA", 47.0, 1.0), ("AMP", 14.0, 14.0)],
        &[("LNA", 40.0, 8.0), ("AMP", 14.0, 14.0), ("VGA", 62.0, 2.0)],
    ],
    tuners: &["RF"],
    clocks: &[],
    frequencies: (1e6, 7.25e9),
    tolerance_ppm: 20.0,
    linewidth_hz: 30.0,
    level_db: [-48.0, 5.0],
    converter_bits: 8,
    converter_noise_dbfs: -52.0,
    dc_dbfs: -22.0,
    iq_phase_deg: 1.5,
};

#[derive(Default)]
pub(super) struct HackRf {
    /// The direction that is streaming.
    mode: Option<usize>,
    /// Once it has, each further start takes the turnaround time.
    has_streamed: bool,
    /// The number of the next sample to read, and of the first since receiving began.
    cursor: u64,
    first_sample: u64,
    /// Transmit buffer n leaves from `started` + n buffers on, and is fetched `IN_FLIGHT` earlier.
    started: f64,
    next_slot: u64,
    /// Slots before this are covered by an underflow report already.
    reported_slot: u64,
    underflowed: bool,
    /// A buffer that is not full yet, which waits for more samples however long that takes.
    partial: Vec<Complex32>,
    /// The latest reads, which the driver's ring still holds.
    ring: VecDeque<Vec<Complex32>>,
}

impl HackRf {
    fn slot_time(&self, front: &FrontEnd, slot: u64) -> f64 {
        self.started + (slot * BUFFER as u64) as f64 / front.tuning(TX).rate
    }

    fn fetch_time(&self, front: &FrontEnd, slot: u64) -> f64 {
        self.slot_time(front, slot.saturating_sub(IN_FLIGHT))
    }

    /// The first slot that has not been fetched yet.
    fn open_slot(&self, front: &FrontEnd) -> u64 {
        ((front.now() - self.started) * front.tuning(TX).rate / BUFFER as f64 + 1e-6) as u64
            + IN_FLIGHT
            + 1
    }
}

impl RadioModel for HackRf {
    /// One synthesiser, clock and filter serve both directions. Requests read back as they were
    /// made, even those that the hardware did not follow.
    fn settle(&mut self, front: &mut FrontEnd, side: usize, setting: Setting) {
        let asked = &front.asked[side];
        let (lowest, highest) = DATASHEET.frequencies;
        for (own, actual) in
            front.actual.iter_mut().enumerate().map(|(i, actual)| (i == side, actual))
        {
            match setting {
                Setting::Rate => {
                    actual.rate = asked.rate.clamp(RATES.0, RATES.1);
                    actual.bandwidth = 0.75 * actual.rate;
                }
                Setting::Frequency if (lowest..=highest).contains(&asked.frequency) => {
                    actual.frequency = asked.frequency
                }
                // A width of 0 asks for the one that goes with the rate.
                Setting::Bandwidth if asked.bandwidth > 0.0 => {
                    let fitting =
                        HACKRF_FILTERS.into_iter().rfind(|mhz| mhz * 1e6 <= asked.bandwidth);
                    actual.bandwidth = 1e6 * fitting.unwrap_or(HACKRF_FILTERS[0]);
                }
                Setting::Gain if own => {
                    // The amplifier follows only while its direction is streaming.
                    let amplifier = if self.mode == Some(side) {
                        11.0 * f64::from(asked.gains[AMP] > 0.0)
                    } else {
                        actual.gains[AMP]
                    };
                    let stepped =
                        asked.gains.iter().zip(DATASHEET.gains[side]).map(
                            |(db, &(_, most, step))| (db.clamp(0.0, most) / step).floor() * step,
                        );
                    actual.gains = stepped.collect();
                    actual.gains[AMP] = amplifier;
                }
                _ => {}
            }
        }
    }

    /// Turns the amplifier on unasked.
    fn share_gain(&self, side: usize, db: f64) -> Vec<f64> {
        let amplifier = if db >= [24.0, 52.0][side] { 14.0 } else { 0.0 };
        let rest = db - amplifier;
        if side == TX {
            vec![rest, amplifier]
        } else {
            vec![(rest * 2.0 / 3.0).round(), amplifier, (rest / 3.0).round()]
        }
    }

    fn rates(&self) -> Vec<Span> {
        vec![RATES]
    }

    fn bandwidths(&self) -> Vec<Span> {
        HACKRF_FILTERS.map(|mhz| (1e6 * mhz, 1e6 * mhz)).into()
    }

    fn stays_transmitting(&self) -> bool {
        self.mode == Some(TX)
    }

    fn lo_locked(&mut self, _: usize) -> bool {
        true
    }

    fn activate(&mut self, front: &mut FrontEnd, side: usize) -> i64 {
        if self.mode == Some(side) {
            return 0;
        }
        // Only a direct switch restores this direction's own settings.
        if let Some(other) = self.mode {
            self.deactivate(front, other);
            [Setting::Rate, Setting::Frequency, Setting::Bandwidth]
                .into_iter()
                .for_each(|setting| self.settle(front, side, setting));
        }
        let restarting = std::mem::replace(&mut self.has_streamed, true);
        front.turns_until =
            front.now() + f64::from(restarting) * front.node.turnaround.unwrap_or(TURNAROUND);
        // This call cannot come back empty. If the clock stands still, the next one waits for the rest.
        front.finish_turning();
        self.mode = Some(side);
        if side == RX {
            self.first_sample = front.start_listening();
            self.cursor = self.first_sample;
        } else {
            self.started = front.now().max(front.turns_until);
            (self.next_slot, self.reported_slot) = (0, 0);
        }
        0
    }

    /// Cancels the transfers in flight.
    fn deactivate(&mut self, front: &mut FrontEnd, side: usize) {
        if self.mode.take_if(|mode| *mode == side).is_some() {
            front.cancel();
            front.stop_listening();
        }
    }

    /// Switches the radio to receiving, unasked.
    fn read(&mut self, front: &mut FrontEnd, count: usize, deadline: f64) -> CallResult<Outcome> {
        self.activate(front, RX);
        let rate = front.tuning(RX).rate;
        let buffer = BUFFER as u64;
        let behind = (front.now() * rate - self.cursor as f64) as u64 / buffer;
        if front.take_fault(FaultKind::Overflow) || behind > QUEUE {
            self.cursor += behind.saturating_sub(QUEUE - 1).max(1) * buffer;
            return Ok(OVERFLOW.into());
        }
        // Samples come only as whole buffers.
        let left = buffer - (self.cursor - self.first_sample) % buffer;
        let ready = (self.cursor + left) as f64 / rate;
        let count = count.min(left as usize);
        if ready > deadline {
            return Ok(time_out(front, deadline));
        }
        if !front.wait_until(ready) {
            return Ok(Outcome::default());
        }
        let mut samples = front.receive(self.cursor, count)?;
        let old = self.ring.front().filter(|old| old.len() == count);
        if let Some(old) = old.filter(|_| front.take_fault(FaultKind::Stale)) {
            samples.clone_from(old);
        }
        self.ring.drain(..self.ring.len().saturating_sub(QUEUE as usize - 1));
        self.ring.push_back(samples.clone());
        self.cursor += count as u64;
        Ok(Outcome { code: count as i64, samples, ..Outcome::default() })
    }

    /// Switches the radio to sending, unasked. Ignores end-of-burst and time.
    fn write(
        &mut self,
        front: &mut FrontEnd,
        [samples, _]: [Vec<Complex32>; 2],
        _: i64,
        _: i64,
        deadline: f64,
    ) -> Outcome {
        self.activate(front, TX);
        let free_at =
            self.next_slot.checked_sub(QUEUE).map_or(0.0, |slot| self.fetch_time(front, slot));
        if free_at > deadline {
            return time_out(front, deadline);
        }
        if !front.wait_until(free_at) {
            return Outcome::default();
        }
        // The driver multiplies by 127 and casts, so a value past full scale wraps round.
        let convert = |x: f32| f32::from((x * 127.0) as i32 as i8) / 128.0;
        let taken = samples.len().min(BUFFER - self.partial.len());
        self.partial
            .extend(samples[..taken].iter().map(|x| Complex32::new(convert(x.re), convert(x.im))));
        if self.partial.len() == BUFFER {
            let slot = self.next_slot.max(self.open_slot(front))
                + u64::from(front.take_fault(FaultKind::Underflow));
            self.underflowed |= slot > self.next_slot.max(self.reported_slot);
            let start = self.slot_time(front, slot);
            front.emit(0, start, &mut self.partial);
            self.partial.clear();
            self.next_slot = slot + 1;
        }
        (taken as i64).into()
    }

    /// An idle transmitter sends zeros and reports an underflow for each buffer of them.
    fn status(&mut self, front: &mut FrontEnd, deadline: f64) -> Outcome {
        let due = if self.underflowed {
            0.0
        } else {
            self.fetch_time(front, self.next_slot.max(self.reported_slot))
        };
        if self.mode != Some(TX) || due > deadline {
            return time_out(front, deadline);
        }
        if !front.wait_until(due) {
            return Outcome::default();
        }
        (self.underflowed, self.reported_slot) = (false, self.open_slot(front));
        UNDERFLOW.into()
    }
}
