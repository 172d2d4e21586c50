//! What each kind of virtual radio must implement.

use num_complex::Complex32;

use super::front_end::{FrontEnd, Span};
use super::wire::{self, Outcome};

/// An error becomes an exception in the driver.
pub(super) type CallResult<T> = Result<T, String>;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Setting {
    Rate,
    Frequency,
    Bandwidth,
    Gain,
}

/// What makes a radio one of its kind. Deadlines are times on the air.
pub(super) trait RadioModel {
    /// `front.asked` has just changed: coerces it, and passes it to the hardware as that would.
    fn settle(&mut self, front: &mut FrontEnd, side: usize, setting: Setting);
    /// Shares an overall gain among the elements.
    fn share_gain(&self, side: usize, db: f64) -> Vec<f64>;
    /// The sample rates that its driver offers, in Hz.
    fn rates(&self) -> Vec<Span>;
    /// The filter widths that its driver offers, in Hz.
    fn bandwidths(&self) -> Vec<Span>;
    /// The master clocks that can be chosen, in Hz, if any can.
    fn master_clocks(&self) -> Option<Span> {
        None
    }
    /// Fixes the master clock, in Hz, where it can be chosen.
    fn set_master_clock(&mut self, _: f64) {}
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
    fn setup_stream(&mut self, _: &mut FrontEnd) -> CallResult<()> {
        Ok(())
    }
    fn activate(&mut self, front: &mut FrontEnd, side: usize) -> i64;
    fn deactivate(&mut self, front: &mut FrontEnd, side: usize);
    fn read(&mut self, front: &mut FrontEnd, count: usize, deadline: f64) -> CallResult<Outcome>;
    /// Takes each channel's `samples`. The second's may be empty.
    fn write(
        &mut self,
        front: &mut FrontEnd,
        samples: [Vec<Complex32>; 2],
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
