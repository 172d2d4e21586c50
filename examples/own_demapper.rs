//! A demapper of your own between Mynah's equaliser and decoder: max-log, in a dozen lines.
//!
//! `cargo run --release --example own_demapper`

use mynah::channel::{Channel, Impairments};
use mynah::phy::*;
use mynah::{Complex32, fec::Code, model::Modem};

const FRAMES: usize = 20;

/// As a [`Stage`], it also fits into a flowgraph, in a [`mynah::blocks::StageBlock`].
struct MaxLog(Modem);

impl Stage for MaxLog {
    type Input = Equalized;
    type Output = Soft;

    fn process(&mut self, frame: Equalized) -> mynah::Result<Option<Soft>> {
        let Some(frame) = frame.for_modem(&self.0) else { return Ok(None) };
        let points = self.0.constellation().points();
        let mut llrs = Vec::new();
        for (y, n0) in frame.symbols.iter().zip(&frame.noise) {
            // A point's index is its label, and the first bit is the most significant.
            for bit in (0..self.0.bits()).rev() {
                let nearest = |value: usize| {
                    let half =
                        points.iter().enumerate().filter(|(label, _)| label >> bit & 1 == value);
                    half.map(|(_, x)| (y - x).norm_sqr()).fold(f32::MAX, f32::min)
                };
                llrs.push((nearest(1) - nearest(0)) / n0);
            }
        }
        frame.into_soft(&self.0, llrs).map(Some)
    }
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let reception = Reception::default();
    let monitor = Monitor::default();
    let modem = Modem::open("learned6")?;
    let scheme = Scheme::new(modem.clone(), Code::open("wifi-1944-12")?, reception.numerology);
    let mut transmitter = Transmitter::new(&scheme, DEFAULT_BACK_OFF_DB);
    let mut sent = Vec::new();
    for i in 0..FRAMES {
        let burst = transmitter.process(Packet::new(vec![i as u8; 500]))?.ok_or("no burst")?;
        sent.extend(burst.samples.into_iter().chain([Complex32::ZERO; 500]));
    }
    let received = Channel::new(Impairments::open("b210")?, 20e6, 1e-3, 1)?.process(&sent);

    let mut equalizer = Equalizer::new(reception.numerology, &monitor);
    let mut demapper = MaxLog(modem);
    let mut decoder = Decoder::new(&reception, &monitor);
    let mut delivered = 0;
    for frame in Synchronizer::new(reception.numerology, &monitor).push(&received) {
        let Some(equalized) = equalizer.process(frame)? else { continue };
        let Some(soft) = demapper.process(equalized)? else { continue };
        delivered += decoder.process(soft)?.iter().count();
    }
    println!("{delivered} of {FRAMES} frames");
    Ok(())
}
