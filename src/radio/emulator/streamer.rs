//! A radio that streams through a queue of buffers and has no timed bursts, with the [`Habits`] of its kind.

use num_complex::Complex32;

use super::config::FaultKind;
use super::front_end::{FrontEnd, RX, Span, TX, UNDERFLOW_SECONDS};
use super::habits::Habits;
use super::radio_model::{CallResult, RadioModel, Setting, time_out};
use super::wire::{HAS_TIME, NOT_SUPPORTED, OVERFLOW, Outcome, UNDERFLOW};
use crate::base::math::{from_db, limit};

/// From the host to the antenna, in seconds.
const LATENCY: f64 = 0.5e-3;
/// The `drop` fault loses one sample in this many.
const DROPPED_ONE_IN: usize = 100;

pub(super) struct Streamer {
    habits: &'static Habits,
    has_bandwidth: [bool; 2],
    /// While receiving: the number of the next sample to read, and that of the first after its buffer.
    cursor: Option<(u64, u64)>,
    /// When the last queued sample ends.
    busy_until: f64,
    has_underflowed: bool,
}

impl Streamer {
    pub fn new(habits: &'static Habits) -> Self {
        Self {
            habits,
            has_bandwidth: [false; 2],
            cursor: None,
            busy_until: 0.0,
            has_underflowed: false,
        }
    }
}

impl RadioModel for Streamer {
    fn settle(&mut self, front: &mut FrontEnd, side: usize, setting: Setting) {
        let Habits { sheet, rates, first_bandwidth, digital_gain, .. } = self.habits;
        let asked = &mut front.asked[side];
        for (db, (_, most, step)) in asked.gains.iter_mut().zip(sheet.gains[side]) {
            *db = (db.clamp(0.0, *most) / step).round() * step;
        }
        asked.frequency = asked.frequency.clamp(sheet.frequencies.0, sheet.frequencies.1);
        let is_offered = rates.iter().any(|(low, high)| (low..=high).contains(&&asked.rate));
        let rate = if is_offered { asked.rate } else { asked.rate.clamp(rates[0].0, rates[0].1) };
        if rates.len() == 1 {
            asked.rate = rate;
        }
        self.has_bandwidth[side] |= setting == Setting::Bandwidth;
        if !self.has_bandwidth[side] {
            asked.bandwidth = first_bandwidth.unwrap_or(rate);
        }
        let actual = &mut front.actual[side];
        actual.clone_from(asked);
        (actual.rate, actual.lo_offset) = (rate, 0.0);
        digital_gain.iter().filter(|_| side == TX).for_each(|place| actual.gains[*place] = 0.0);
    }

    fn share_gain(&self, side: usize, mut db: f64) -> Vec<f64> {
        let share = |(_, most, _): &(_, f64, _)| {
            let own = db.clamp(0.0, *most);
            db -= own;
            own
        };
        self.habits.sheet.gains[side].iter().map(share).collect()
    }

    fn rates(&self) -> Vec<Span> {
        self.habits.rates.to_vec()
    }

    fn bandwidths(&self) -> Vec<Span> {
        Vec::from_iter(self.habits.first_bandwidth.map(|_| (200e3, 56e6)))
    }

    fn lo_locked(&mut self, _: usize) -> bool {
        true
    }

    fn setup_stream(&mut self, front: &mut FrontEnd) -> CallResult<()> {
        if front.channels[TX] > 0 && self.habits.buffers[TX] == 0 {
            return Err("it only receives".into());
        }
        Ok(())
    }

    fn activate(&mut self, front: &mut FrontEnd, side: usize) -> i64 {
        if side == RX {
            let first = front.start_listening();
            self.cursor = Some((first, first));
        }
        0
    }

    fn deactivate(&mut self, front: &mut FrontEnd, side: usize) {
        if side == RX {
            self.cursor = None;
            front.stop_listening();
        } else {
            front.cancel();
        }
    }

    fn read(&mut self, front: &mut FrontEnd, count: usize, deadline: f64) -> CallResult<Outcome> {
        let Some((mut cursor, mut end)) = self.cursor else { return Ok(time_out(front, deadline)) };
        let (habits, rate) = (self.habits, front.tuning(RX).rate);
        let buffer =
            ((habits.read_seconds * rate) as usize).next_power_of_two().max(habits.sheet.mtu);
        if cursor == end {
            let behind = (front.now() * rate - cursor as f64) as usize / buffer;
            let lost = behind
                .saturating_sub(habits.buffers[RX])
                .max(front.take_fault(FaultKind::Overflow).into());
            let dropped =
                if front.has_fault(FaultKind::Drop) { buffer / DROPPED_ONE_IN } else { 0 };
            cursor += (lost * buffer + dropped) as u64;
            end = cursor + buffer as u64;
            self.cursor = Some((cursor, end));
            if lost > 0 && habits.reports_overflow {
                return Ok(OVERFLOW.into());
            }
        }
        let ready = end as f64 / rate;
        if ready > deadline && habits.read_seconds == 0.0 {
            return Ok(time_out(front, deadline));
        }
        if !front.wait_until(ready) {
            return Ok(Outcome::default());
        }
        let count = count.min((end - cursor) as usize);
        self.cursor = Some((cursor + count as u64, end));
        let time_ns =
            (cursor as f64 * 1e9 / front.actual[RX].rate).round() as i64 - front.epoch_ns();
        let (flags, time_ns) = if habits.has_stamps { (HAS_TIME, time_ns) } else { (0, 0) };
        Ok(Outcome { code: count as i64, flags, time_ns, samples: front.receive(cursor, count)? })
    }

    fn write(
        &mut self,
        front: &mut FrontEnd,
        [mut samples, _]: [Vec<Complex32>; 2],
        _: i64,
        _: i64,
        deadline: f64,
    ) -> Outcome {
        let (habits, rate) = (self.habits, front.tuning(TX).rate);
        samples.truncate(habits.sheet.mtu);
        let taken = samples.len();
        let has_room_at = self.busy_until
            - (habits.buffers[TX] * habits.sheet.mtu).saturating_sub(taken) as f64 / rate;
        if has_room_at > deadline && deadline - front.now() >= habits.ignores_timeouts_under {
            return time_out(front, deadline);
        }
        if !front.wait_until(has_room_at) {
            return Outcome::default();
        }
        if front.has_fault(FaultKind::Drop) {
            samples.truncate(taken - taken / DROPPED_ONE_IN);
        }
        let gain = habits
            .digital_gain
            .map_or(1.0, |place| from_db(front.asked[TX].gains[place] / 2.0) as f32);
        let convert = |x: f32| limit(x * gain, -1.0, 1.0);
        samples.iter_mut().for_each(|x| *x = Complex32::new(convert(x.re), convert(x.im)));
        let (now, is_starved) = (front.now(), front.take_fault(FaultKind::Underflow));
        let start = if self.busy_until > now { self.busy_until } else { now + LATENCY };
        let start = start + if is_starved { UNDERFLOW_SECONDS } else { 0.0 };
        self.has_underflowed |= start > self.busy_until;
        self.busy_until = start + samples.len() as f64 / rate;
        front.emit(0, start, &mut samples);
        (taken as i64).into()
    }

    /// In lock step even a driver with no status waits, since nothing else lets a sender's time pass.
    fn status(&mut self, front: &mut FrontEnd, deadline: f64) -> Outcome {
        if self.habits.has_status && std::mem::take(&mut self.has_underflowed) {
            UNDERFLOW.into()
        } else if self.habits.has_status || front.air.config.lock_step {
            time_out(front, deadline)
        } else {
            NOT_SUPPORTED.into()
        }
    }
}
