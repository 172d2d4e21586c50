//! The frames of one call of a [`SymbolLink`](super::SymbolLink): from an array to bursts, and back.

use std::ops::Range;

use num_complex::Complex32;

use super::cargo::{Cargo, Carried};
use crate::base::error::{Error, Result, within};
use crate::base::math::mean_power;
use crate::base::rng::Rng;
use crate::model::Modem;
use crate::ofdm::Numerology;
use crate::phy::{Arrival, Burst, Equalized, Framer, Pairing, Probe, Purpose, Stage};

/// A frame's data symbols, near enough. Its preamble and header then take a sixth of its time.
const FRAME_SYMBOLS: usize = 6000;
/// The code rate that the headers are made robust for. With QPSK that gives four copies, which hold to 0 dB.
const HEADER_RATE: f64 = 0.5;
const MAX_SYMBOLS: usize = 1 << 27;
/// A frame is another's, or was hit by one, if its errors have this many times the variance that it states
/// and are more than this share of the symbols' energy.
const WRONG_BY: (f32, f32) = (4.0, 0.1);
/// The symbols over which that is judged, so that a collision with a part of a frame shows.
const JUDGED_SYMBOLS: usize = 200;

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

pub(super) struct SymbolFrames<'a> {
    symbols: &'a [Complex32],
    /// Their RMS value.
    scale: f32,
    order: Vec<(u32, f32)>,
    numerology: Numerology,
    /// The link's number, and that of this call's first frame.
    run: u16,
    first: u32,
    pairing: Pairing<Equalized>,
    carried: Carried,
}

impl<'a> SymbolFrames<'a> {
    pub fn new(
        symbols: &'a [Complex32],
        numerology: Numerology,
        (run, first): (u16, u32),
    ) -> Result<Self> {
        let count = within("the number of symbols", symbols.len(), 0, MAX_SYMBOLS)?;
        if let Some(place) = symbols.iter().position(|x| !x.is_finite()) {
            let name = format!("symbol {place}");
            return Err(Error::setting(&name, symbols[place], "give finite numbers"));
        }
        let scale = Some(mean_power(symbols).sqrt() as f32).filter(|scale| scale.is_normal());
        let order = if count > 0 { order(count) } else { Vec::new() };
        let (pairing, carried) = (Pairing::new(true), Carried::all_lost(count));
        Ok(Self {
            symbols,
            scale: scale.unwrap_or(1.0),
            order,
            numerology,
            run,
            first,
            pairing,
            carried,
        })
    }

    fn frame_symbols(&self) -> usize {
        FRAME_SYMBOLS.next_multiple_of(self.numerology.data)
    }

    fn span(&self, index: usize) -> Range<usize> {
        index * self.frame_symbols()..((index + 1) * self.frame_symbols()).min(self.order.len())
    }

    /// What the frame with this index carries.
    fn cells(&self, index: usize) -> impl Iterator<Item = Complex32> {
        let cell = |&(place, sign): &(u32, f32)| self.symbols[place as usize] * sign / self.scale;
        self.order[self.span(index)].iter().map(cell)
    }

    /// Whether a frame holds what was sent in it. It has no CRC, and a burst that collides with it may bring
    /// pilots that fit, so only this shows that its header has outlived its payload.
    fn is_intact(&self, index: usize, frame: &Equalized) -> bool {
        let sent = Vec::from_iter(self.cells(index));
        let heard = frame.symbols.chunks(JUDGED_SYMBOLS).zip(frame.noise.chunks(JUDGED_SYMBOLS));
        let fits = |(sent, (heard, noise)): (&[Complex32], (&[Complex32], &[f32]))| {
            let errors = sent.iter().zip(heard).map(|(x, y)| (y - x).norm_sqr());
            let shares =
                errors.zip(noise).map(|(error, n0)| error / (WRONG_BY.0 * n0).max(WRONG_BY.1));
            shares.sum::<f32>() < JUDGED_SYMBOLS as f32
        };
        frame.noise.len() >= sent.len() && sent.chunks(JUDGED_SYMBOLS).zip(heard).all(fits)
    }

    /// Puts a frame's symbols back in their places.
    fn place(&mut self, index: usize, frame: &Equalized) {
        let span = self.span(index);
        let Self { order, scale, carried, .. } = self;
        for (&(place, sign), (y, n0)) in
            order[span].iter().zip(frame.symbols.iter().zip(&frame.noise))
        {
            let place = place as usize;
            (carried.symbols[place], carried.noise[place]) =
                (y * sign * *scale, n0 * *scale * *scale);
            carried.lost[place] = false;
        }
    }
}

impl Cargo for SymbolFrames<'_> {
    type Frame = Equalized;

    fn count(&self) -> usize {
        self.order.len().div_ceil(self.frame_symbols())
    }

    fn frame_samples(&self) -> usize {
        self.numerology.burst(self.frame_symbols() / self.numerology.data + 12)
    }

    fn burst(&self, indices: Range<usize>, framer: &mut Framer) -> Result<Burst> {
        let filler = Modem::open("qpsk")?;
        let points = filler.constellation();
        let mut samples = Vec::new();
        for index in indices.clone() {
            let mut cells = Vec::from_iter(self.cells(index));
            let missing = cells.len().next_multiple_of(self.numerology.data) - cells.len();
            cells.extend(points.map(&Rng::new(2).bits(2 * missing)));
            let number = self.first.wrapping_add(index as u32);
            let probe = Probe::new(self.run, 0, number, Purpose::Train, 0.0);
            let yields = index + 1 == indices.end;
            let frame = probe.frame(cells, (points, HEADER_RATE), yields, self.numerology);
            samples.extend(framer.process(frame)?.into_iter().flat_map(|burst| burst.samples));
        }
        Ok(Burst { samples, frames: 1, yields: true, ..Burst::default() })
    }

    fn first_number(&self) -> u32 {
        self.first
    }

    fn take(&mut self, index: usize, frame: Equalized) {
        if self.is_intact(index, &frame) {
            self.pairing.push(Arrival::of(frame, index as u32));
        }
    }

    fn settle(&mut self, expects_relay: bool, is_turn_over: bool) {
        self.pairing.expects_relay = expects_relay;
        if is_turn_over {
            self.pairing.flush();
        }
        while let Some(pair) = self.pairing.pop() {
            let index = pair.order as usize;
            pair.sum().iter().for_each(|frame| self.place(index, frame));
        }
    }

    fn into_carried(self) -> Carried {
        self.carried
    }
}
