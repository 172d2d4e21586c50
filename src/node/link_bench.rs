//! Times each direction of a link, with a cable in place of radios and of their air.

use std::path::Path;
use std::time::Instant;

use num_complex::Complex32;
use serde::Serialize;

use super::link::LinkConfig;
use super::link_end::LinkEnd;
use super::transfer::Transfer;
use crate::base::error::{Error, Result};
use crate::base::input::Input;
use crate::base::pool;
use crate::base::rng::Rng;
use crate::link::Session;
use crate::phy::{DEFAULT_BACK_OFF_DB, Monitor, Receiver, Reception, Scheme, Synchronizer};
use crate::radio::RadioConfig;

const RATE: f64 = 20e6;
const CHUNK_SAMPLES: usize = 1 << 14;
/// The air that passes before the timing starts, for the handshake and the first tables, in seconds.
const SETTLING: f64 = 0.15;

pub(super) fn endless_input() -> Input {
    Input::from_reader(Path::new("sevens"), std::io::repeat(7), Some(1 << 39))
}

/// One end of a link on a cable.
pub(super) struct CableEnd {
    layers: LinkEnd,
    synchronizer: Synchronizer,
    /// Its turn, and how much of that has left.
    turn: (Vec<Complex32>, usize),
}

impl CableEnd {
    /// It sends any `input`, and discards what it gets.
    pub fn new(id: u32, config: &LinkConfig, input: Option<Input>) -> Result<Self> {
        let traffic = Transfer::new(input, None)?.discarding();
        let (session, monitor) = (Session::new(id, Box::new(traffic), None), Monitor::default());
        Ok(Self {
            layers: LinkEnd::new(session, &config.end()?, id, None, &monitor)?,
            synchronizer: Synchronizer::new(config.reception.numerology, &monitor),
            turn: Default::default(),
        })
    }

    pub fn bytes_received(&self) -> u64 {
        self.layers.station.session.traffic.bytes()[1]
    }

    /// Adds the next of its turn to a `chunk`. Returns the number of those samples.
    pub fn send(&mut self, chunk: &mut [Complex32]) -> usize {
        let (samples, sent) = &mut self.turn;
        chunk.iter_mut().zip(&samples[*sent..]).for_each(|(heard, x)| *heard += x);
        let count = chunk.len().min(samples.len() - *sent);
        *sent += count;
        count
    }

    /// Takes a `chunk` that ends at `now`, in seconds, and makes its turn if one is due.
    pub fn hear(&mut self, chunk: &[Complex32], now: f64, is_behind: bool) -> Result<()> {
        let mut frames = pool::take(1);
        self.synchronizer.push_into([chunk, &[]], &mut frames);
        if self.layers.hear(frames, now, is_behind)
            && self.layers.station.session.serve(now)?
            && !is_behind
            && let Some(turn) = self.layers.turn(now, self.synchronizer.is_in_frame())?
        {
            pool::recycle(std::mem::replace(&mut self.turn, (turn.samples, 0)).0);
        }
        Ok(())
    }
}

/// How fast a file crosses a link. The speeds are of air, with the pauses between turns.
#[derive(Clone, Copy, Debug, Serialize)]
pub(crate) struct LinkSpeeds {
    pub bits_per_sample: f64,
    /// On one core. Each end also listens, and sends what it has to.
    pub sending_samples_per_second: f64,
    pub receiving_samples_per_second: f64,
    /// The receiving end's time, over that of the receiver of `rx` for the same samples.
    pub receiving_over_rx: f64,
    /// The receiving end on all cores, as it runs when it falls behind.
    pub highest_receiving_samples_per_second: f64,
}

/// The bytes that crossed, and the seconds of the sending end, the receiving end, and a plain receiver.
fn run(config: &LinkConfig, noise: f32, chunks: usize, lags: bool) -> Result<(u64, [f64; 3])> {
    let mut sender = CableEnd::new(1 << 24, config, Some(endless_input()))?;
    let mut receiver = CableEnd::new(2 << 24, config, None)?;
    let mut plain = Receiver::new(&config.reception, &Monitor::default());
    let (mut rng, mut chunk) = (Rng::new(1), vec![Complex32::ZERO; CHUNK_SAMPLES]);
    let (mut seconds, mut bytes_before) = ([0.0; 3], 0);
    let settling = (SETTLING * RATE) as usize / CHUNK_SAMPLES;
    for number in 0..settling + chunks {
        if number == settling {
            (seconds, bytes_before) = ([0.0; 3], receiver.bytes_received());
        }
        let now = ((number + 1) * CHUNK_SAMPLES) as f64 / RATE;
        let mut timed = |part: usize, work: &mut dyn FnMut() -> Result<()>| {
            let started = Instant::now();
            work().map(|()| seconds[part] += started.elapsed().as_secs_f64())
        };
        let mut carry = |from: &mut CableEnd, chunk: &mut [Complex32]| {
            chunk.fill(Complex32::ZERO);
            rng.add_noise(chunk, noise);
            from.send(chunk) == chunk.len()
        };
        let is_behind = carry(&mut sender, &mut chunk) && lags;
        timed(1, &mut || receiver.hear(&chunk, now, is_behind))?;
        timed(2, &mut || {
            plain.push(&chunk).into_iter().for_each(|packet| pool::recycle(packet.payload));
            Ok(())
        })?;
        carry(&mut receiver, &mut chunk);
        timed(0, &mut || sender.hear(&chunk, now, false))?;
    }
    Ok((receiver.bytes_received() - bytes_before, seconds))
}

/// With all data in this `scheme`, over so many `seconds` of air at 20 MS/s.
pub(crate) fn measure_link(
    scheme: &Scheme,
    reception: &Reception,
    snr_db: f64,
    seconds: f64,
) -> Result<LinkSpeeds> {
    let mut config = LinkConfig::new(RadioConfig { rate: Some(RATE), ..RadioConfig::new("") });
    (config.scheme, config.reception) = (Some(scheme.clone()), reception.clone());
    let noise = scheme.noise_power(DEFAULT_BACK_OFF_DB, snr_db) as f32;
    let chunks = ((seconds.max(SETTLING) * RATE) as usize).div_ceil(CHUNK_SAMPLES);
    let (bytes, [sending, receiving, plain]) = run(&config, noise, chunks, false)?;
    if bytes == 0 {
        return Err(Error::setting("snr", snr_db, "the link carries nothing there; give more"));
    }
    let (_, [_, lagging, _]) = run(&config, noise, chunks, true)?;
    let samples = (chunks * CHUNK_SAMPLES) as f64;
    Ok(LinkSpeeds {
        bits_per_sample: 8.0 * bytes as f64 / samples,
        sending_samples_per_second: samples / sending,
        receiving_samples_per_second: samples / receiving,
        receiving_over_rx: receiving / plain,
        highest_receiving_samples_per_second: samples / lagging,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    /// At 3 dB some frames fail, and are repeated in part.
    #[test]
    fn an_end_that_falls_behind_delivers_as_much() {
        for (version, snr_db) in [(3, 3.0), (3, 20.0), (2, 10.0)] {
            let radio = RadioConfig { rate: Some(RATE), ..RadioConfig::new("") };
            let config = LinkConfig { newest_frame_version: version, ..LinkConfig::new(radio) };
            let scheme = Scheme::choose(None, None, None, Default::default()).unwrap();
            let noise = scheme.noise_power(DEFAULT_BACK_OFF_DB, snr_db) as f32;
            let [prompt, lagging] =
                [false, true].map(|lags| run(&config, noise, 500, lags).unwrap().0 as f64);
            assert!(prompt > 3e5 && lagging > 0.85 * prompt, "{prompt} and {lagging} bytes");
        }
    }
}
