//! Makes a radio's transmissions keep to its licence.

use std::time::Instant;

use crate::base::error::{Error, Result};
use crate::base::math::mean_power;
use crate::base::units::si;
use crate::ofdm::Numerology;
use crate::phy::{Announcer, Burst, MOST_CALL_SIGN, is_call_sign};
use crate::radio::{Limits, Sink, Transmission, TxStream};

/// The pause that parts two bursts, in seconds. A rest of the second length is worth switching the transmitter off for.
const BREAK: f64 = 1e-3;
const LONG_REST: f64 = 0.01;

pub(crate) fn check_call_sign(text: &str) -> Result<()> {
    let remedy = format!(
        "give up to {MOST_CALL_SIGN} letters, digits, spaces and / - . that start with a letter or digit"
    );
    is_call_sign(text.as_bytes())
        .then_some(())
        .ok_or_else(|| Error::setting("call-sign", text, remedy))
}

pub(super) struct Licensee {
    sink: Box<dyn Sink>,
    /// With its interval in seconds.
    call_sign: Option<(String, f64)>,
    announcer: Option<Announcer>,
    limits: Limits,
    rate: f64,
    /// A radio's time passes between its transmissions too.
    is_live: bool,
    /// When the call sign was last sent, and the samples since, pauses included.
    signed: Option<(Instant, usize)>,
    /// The mean power of the last transmission, unless the call sign has followed that.
    unsigned: Option<f64>,
    /// The samples since the last pause, and when the last timed transmission's rest ends.
    running: usize,
    rests_until: f64,
}

impl Licensee {
    /// The `stream`'s sink, behind what its licence asks.
    pub fn wrap(stream: TxStream) -> Box<dyn Sink> {
        let (call_sign, limits) = (stream.call_sign.clone(), stream.limits);
        let (rate, is_live) = (stream.info.rate, stream.info.is_live());
        let sink = stream.into_sink();
        if call_sign.is_none() && limits.duty_cycle == 1.0 && limits.burst == usize::MAX {
            return sink;
        }
        let (announcer, signed, unsigned) = (None, None, None);
        Box::new(Self {
            sink,
            call_sign,
            announcer,
            limits,
            rate,
            is_live,
            signed,
            unsigned,
            running: 0,
            rests_until: 0.0,
        })
    }

    /// Whether the interval would be over by the end of so many more `samples`.
    fn is_due(&self, samples: usize) -> bool {
        self.call_sign.as_ref().is_some_and(|(_, interval)| {
            self.signed.is_none_or(|(at, since)| {
                let passed = if self.is_live { at.elapsed().as_secs_f64() } else { 0.0 };
                passed.max(since as f64 / self.rate) + samples as f64 / self.rate > *interval
            })
        })
    }

    fn call_sign(&mut self, power: f64) -> Result<Transmission> {
        let text = self.call_sign.as_ref().map_or("", |(text, _)| text);
        check_call_sign(text)?;
        let make =
            || Announcer::new(Numerology::default(), (text, 0), getrandom::u32().unwrap_or(0));
        let announcer = self.announcer.take().map_or_else(make, Ok)?;
        let samples = self.announcer.insert(announcer).samples(power)?;
        self.signed = Some((Instant::now(), 0));
        Ok(Transmission { frames: 0, ..Transmission::new(samples) })
    }

    /// Sends it with the pauses that the limits need.
    fn send_within_limits(&mut self, mut own: Transmission) -> Result<()> {
        let length = own.samples.len();
        if length > self.limits.burst {
            let [needed, most] =
                [length, self.limits.burst].map(|samples| si(samples as f64 / self.rate, "s"));
            let remedy =
                format!("this burst lasts {needed}; send less in each, or at a higher rate");
            return Err(Error::setting("max-burst", most, remedy));
        }
        let (rest, gap) = (self.limits.rest_after(length), (BREAK * self.rate) as usize);
        if let Some(at) = own.at {
            self.rests_until = at + (length + rest) as f64;
            self.signed.iter_mut().for_each(|(_, since)| *since += rest);
        } else {
            if self.running + length > self.limits.burst {
                self.running = 0;
                self.sink.send(Transmission {
                    pause: gap,
                    frames: 0,
                    closes: false,
                    ..Transmission::new(Vec::new())
                })?;
                self.signed.iter_mut().for_each(|(_, since)| *since += gap);
            }
            own.pause = own.pause.max(rest);
            if !own.closes && rest as f64 > LONG_REST * self.rate {
                (own.closes, own.is_followed) = (true, true);
            }
        }
        let ends = own.pause >= gap || own.closes && self.is_live;
        self.running = if ends { 0 } else { self.running + length + own.pause };
        self.signed.iter_mut().for_each(|(_, since)| *since += length + own.pause);
        self.sink.send(own)
    }
}

impl Sink for Licensee {
    fn send(&mut self, mut own: Transmission) -> Result<()> {
        if own.at.is_some_and(|at| at < self.rests_until) {
            return Ok(());
        } else if own.samples.is_empty() || self.call_sign.is_none() {
            return self.send_within_limits(own);
        }
        if let Some((at, (_, since))) = own.at.zip(self.signed.as_mut()) {
            *since += (at - self.rests_until) as usize;
        }
        let power = mean_power(&own.samples[..own.samples.len().min(1 << 14)]);
        let follows_sign = self.unsigned.replace(power).is_none() && self.signed.is_some();
        if self.is_due(own.samples.len()) && !follows_sign {
            let sign = self.call_sign(power)?;
            if own.at.is_some() {
                // It takes the slot, whose frame is sent again later.
                (own, self.unsigned) = (Transmission { at: own.at, ..sign }, None);
            } else if sign.samples.len() + own.samples.len() > self.limits.burst {
                self.send_within_limits(Transmission { closes: false, ..sign })?;
            } else {
                let [sign, rest] = [[sign.samples, Vec::new()], [own.samples, own.second]];
                let [sign, rest] = [sign, rest].map(|[samples, second]| Burst {
                    samples,
                    second,
                    ..Burst::default()
                });
                Burst { samples: own.samples, second: own.second, .. } = sign.joined(rest);
            }
        }
        self.send_within_limits(own)
    }

    fn has_room(&self) -> bool {
        self.sink.has_room()
    }

    fn is_lock_step(&self) -> bool {
        self.sink.is_lock_step()
    }

    fn finish(&mut self) -> Result<u64> {
        if let Some(power) = self.unsigned.take() {
            let sign = self.call_sign(power)?;
            self.send_within_limits(sign)?;
        }
        self.sink.finish()
    }
}
