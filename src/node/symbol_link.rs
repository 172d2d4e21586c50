//! The air as a function: any symbols go in at one radio, and come out of another, equalised.

use std::ops::ControlFlow;
use std::sync::atomic::Ordering;
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, Sender, bounded};
use num_complex::Complex32;

use super::graph::Run;
use super::receiver::equalize;
use super::sender::send_bursts;
use super::traffic::fresh_id;
use crate::base::error::{Error, Result, within};
use crate::base::math::mean_power;
use crate::base::rng::Rng;
use crate::base::stop::Stop;
use crate::blocks::Listener;
use crate::model::Modem;
use crate::ofdm::Numerology;
use crate::phy::{Burst, Equalized, Framer, Monitor, Probe, Purpose, SEQUENCE_MASK, Stage};
use crate::radio::{Health, RadioConfig, StreamInfo, Transceiver};

/// A frame's data symbols, near enough. Its preamble and header then take a sixth of its time.
const FRAME_SYMBOLS: usize = 6000;
/// The frames in one burst. A radio starts a whole burst at once, and a stream of frames only after a delay.
const BURST_FRAMES: usize = 64;
/// The code rate that the headers are made robust for. With QPSK that gives four copies, which hold to 0 dB.
const HEADER_RATE: f64 = 0.5;
/// A frame counts as lost this long after it should have come.
const PATIENCE: Duration = Duration::from_secs(1);
const POLL: Duration = Duration::from_millis(20);
const MAX_SYMBOLS: usize = 1 << 27;

/// What came out of a [`SymbolLink`], with an entry for each symbol that went in.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Carried {
    /// Unbiased estimates of what was sent, on its own scale. A lost symbol is zero.
    pub symbols: Vec<Complex32>,
    /// The noise variance of each. That of a lost symbol is infinite.
    pub noise: Vec<f32>,
    /// Whether its frame never arrived.
    pub lost: Vec<bool>,
}

/// A sending and a receiving radio, which carry bare symbols with no code.
///
/// It transmits only within [`carry`](Self::carry). Any error there, and dropping it, switch both radios off.
pub struct SymbolLink {
    bursts: Option<Sender<Burst>>,
    frames: Receiver<Equalized>,
    threads: Vec<JoinHandle<()>>,
    framer: Framer,
    numerology: Numerology,
    filler: Modem,
    info: StreamInfo,
    /// Tells its frames from any other sender's, and from those of earlier calls.
    run: u16,
    next_frame: u32,
    stop: Stop,
}

/// Where each of `count` symbols is sent, as a place in the caller's array and a sign.
///
/// An array may be sorted, or constant. OFDM needs even power and random signs, or its peaks clip. A stride
/// near the golden section spreads the places evenly.
fn order(count: usize) -> Vec<(u32, f32)> {
    let has_common_factor = |stride: &usize| {
        let (mut a, mut b) = (*stride, count);
        while b > 0 {
            (a, b) = (b, a % b);
        }
        a != 1
    };
    let stride = (count * 618 / 1000..).find(|stride| !has_common_factor(stride)).unwrap_or(1);
    let places = std::iter::successors(Some(0), |place| Some((place + stride) % count));
    places
        .zip(Rng::new(1).bits(count))
        .map(|(place, bit)| (place as u32, 1.0 - 2.0 * f32::from(bit)))
        .collect()
}

impl SymbolLink {
    /// Opens the radios of `config`. Their mean power is `back_off_db` below full scale.
    ///
    /// # Errors
    /// If `config` has no frequency, or names a file, or a radio cannot be opened.
    pub fn open(config: &RadioConfig, numerology: Numerology, back_off_db: f64) -> Result<Self> {
        let back_off_db = within("back-off", back_off_db, 0.0, 80.0)?;
        if config.has_file() {
            return Err(Error::Usage(
                "the air needs two radios, real or virtual, and no file".into(),
            ));
        }
        config.check_tx()?;
        let stop = Stop::default();
        let Transceiver { rx, tx, full_duplex, .. } = config.open(&stop)?;
        if !full_duplex {
            return Err(Error::Usage(
                "this radio cannot listen while it sends; give a second one".into(),
            ));
        }
        let info = rx.info.clone();
        let (bursts, leaving) = bounded(1);
        let (arriving, frames) = bounded(16 * BURST_FRAMES);
        let run = fresh_id() as u16;
        let take = move |frame: Equalized| {
            if Probe::of(&frame).is_some_and(|probe| probe.run == run) {
                drop(arriving.try_send(frame));
            }
            ControlFlow::Continue(())
        };
        let listener = Listener::new(numerology, &Monitor::default(), &stop);
        let [sending, listening] = [stop.clone(), stop.clone()];
        let threads = vec![
            std::thread::spawn(move || {
                sending.check(send_bursts(leaving.into_iter(), None, tx, &Run::quiet(&sending)));
            }),
            std::thread::spawn(move || {
                listening.check(equalize(rx, listener, take, &Run::quiet(&listening)));
            }),
        ];
        Ok(Self {
            bursts: Some(bursts),
            frames,
            threads,
            framer: Framer::for_numerology(numerology, back_off_db),
            numerology,
            filler: Modem::open("qpsk")?,
            info,
            run,
            next_frame: 0,
            stop,
        })
    }

    /// The radios' faults until now.
    pub fn health(&self) -> Health {
        self.info.health()
    }

    /// Sends `symbols` at unit mean energy, and waits for them. Raising `cancel` ends that with an error.
    ///
    /// # Errors
    /// If a symbol is not finite, if there are over 2²⁷ of them, or if a radio fails.
    pub fn carry(&mut self, symbols: &[Complex32], cancel: &Stop) -> Result<Carried> {
        self.try_to_carry(symbols, cancel).inspect_err(|_| self.close())
    }

    /// Drops what has not been sent yet, and switches the radios off.
    pub fn close(&mut self) {
        self.stop.interrupted.store(true, Ordering::Relaxed);
        self.bursts = None;
        self.threads.drain(..).for_each(|thread| drop(thread.join()));
    }

    fn try_to_carry(&mut self, symbols: &[Complex32], cancel: &Stop) -> Result<Carried> {
        let closed = || Error::Run("the radios have been closed; open them again".into());
        let bursts = self.bursts.clone().ok_or_else(closed)?;
        let count = within("the number of symbols", symbols.len(), 0, MAX_SYMBOLS)?;
        if let Some(place) = symbols.iter().position(|x| !x.is_finite()) {
            return Err(Error::setting(
                &format!("symbol {place}"),
                symbols[place],
                "give finite numbers",
            ));
        }
        let scale = Some(mean_power(symbols).sqrt() as f32)
            .filter(|scale| scale.is_normal())
            .unwrap_or(1.0);
        let order = if count > 0 { order(count) } else { Vec::new() };
        let parts: Vec<_> =
            order.chunks(FRAME_SYMBOLS.next_multiple_of(self.numerology.data)).collect();
        let first = self.next_frame;
        self.next_frame = first.wrapping_add(parts.len() as u32);
        let mut carried = Carried {
            symbols: vec![Complex32::ZERO; count],
            noise: vec![f32::INFINITY; count],
            lost: vec![true; count],
        };

        let mut unsent = parts.chunks(BURST_FRAMES).zip((first..).step_by(BURST_FRAMES));
        let mut burst = None;
        let mut deadline = Instant::now();
        // Frames arrive in order, so the last one's arrival settles all.
        let mut is_settled = parts.is_empty();
        while !is_settled {
            self.stop.outcome()?;
            if cancel.requested() {
                return Err(Error::Run("interrupted".into()));
            }
            if burst.is_none()
                && let Some((parts, number)) = unsent.next()
            {
                burst = Some(self.frame(symbols, scale, parts, number)?);
            }
            if !bursts.is_full()
                && let Some(burst) = burst.take()
            {
                let air_time = Duration::from_secs_f64(burst.samples.len() as f64 / self.info.rate);
                deadline = deadline.max(Instant::now() + PATIENCE) + 2 * air_time;
                bursts.send(burst).map_err(|_| closed())?;
                continue;
            }
            let Ok(frame) = self.frames.recv_timeout(POLL) else {
                is_settled = burst.is_none() && Instant::now() > deadline;
                continue;
            };
            let index = Probe::of(&frame)
                .map(|probe| (probe.number.wrapping_sub(first) & SEQUENCE_MASK) as usize);
            for (&(place, sign), (y, n0)) in index
                .and_then(|i| parts.get(i))
                .into_iter()
                .copied()
                .flatten()
                .zip(frame.symbols.iter().zip(&frame.noise))
            {
                let place = place as usize;
                (carried.symbols[place], carried.noise[place]) =
                    (y * sign * scale, n0 * scale * scale);
                carried.lost[place] = false;
            }
            deadline = deadline.max(Instant::now() + PATIENCE);
            is_settled = index == Some(parts.len() - 1);
        }
        Ok(carried)
    }

    /// One burst, whose frames are numbered from `first`.
    fn frame(
        &mut self,
        symbols: &[Complex32],
        scale: f32,
        parts: &[&[(u32, f32)]],
        first: u32,
    ) -> Result<Burst> {
        let points = self.filler.constellation();
        let mut samples = Vec::new();
        for (i, part) in parts.iter().enumerate() {
            let mut cells: Vec<_> =
                part.iter().map(|&(place, sign)| symbols[place as usize] * sign / scale).collect();
            let missing = cells.len().next_multiple_of(self.numerology.data) - cells.len();
            cells.extend(points.map(&Rng::new(2).bits(2 * missing)));
            let probe = Probe::new(self.run, 0, first.wrapping_add(i as u32), Purpose::Train, 0.0);
            let frame =
                probe.frame(cells, (points, HEADER_RATE), i + 1 == parts.len(), self.numerology);
            samples.extend(self.framer.process(frame)?.into_iter().flat_map(|burst| burst.samples));
        }
        Ok(Burst { samples, yields: true, clipped: 0 })
    }
}

impl Drop for SymbolLink {
    fn drop(&mut self) {
        self.close();
    }
}
