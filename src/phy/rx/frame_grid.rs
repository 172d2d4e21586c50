//! A frame's grid as it was heard, with what it takes to train a receiver on it and to judge one.

use std::sync::Arc;

use num_complex::Complex32;

use super::grid_stages::make_sane;
use crate::base::error::{Error, Result};
use crate::model::Modem;
use crate::ofdm::ResourceGrid;
use crate::phy::codec::interface::PayloadCode;
use crate::phy::{Coded, Decoder, Equalized, Kind, Mapped, Packet, Stage};

/// One frame that has a header, whether its payload passed or not.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct FrameGrid {
    /// Its cells on each antenna, with the channel still in them.
    pub cells: ResourceGrid,
    /// What Mynah's estimator and detector first made of its data cells.
    pub equalized: Equalized,
    /// The index in the stream of its first sample.
    pub start: i64,
    /// The modem that its header names, if the receiver has that.
    pub modem: Option<Modem>,
    /// Its packet, if that passed its CRC, alone or added to earlier copies.
    pub packet: Option<Packet>,
    pub(super) code: Option<Arc<dyn PayloadCode>>,
    /// The payload of a frame that has failed, if it is known all the same.
    known: Option<Vec<u8>>,
}

impl FrameGrid {
    /// For `cells` whose samples have been multiplied by `gain`.
    pub(super) fn new(
        mut cells: ResourceGrid,
        gain: f32,
        start: i64,
        equalized: Equalized,
    ) -> Self {
        if gain != 1.0 {
            cells.cells_mut().iter_mut().for_each(|cell| *cell /= gain);
        }
        Self { cells, equalized, start, modem: None, packet: None, code: None, known: None }
    }

    /// The sender's number and the sequence number in its header.
    pub fn numbers(&self) -> (u8, u32) {
        (self.equalized.header.sender, self.equalized.header.sequence)
    }

    /// Its stream, counted from 0, and the number of those in its burst.
    pub fn stream(&self) -> (usize, usize) {
        self.equalized.header.stream()
    }

    /// Whether it has a relay's mark.
    pub fn is_relayed(&self) -> bool {
        self.equalized.is_relayed
    }

    /// The length of its payload, if it is part of a file.
    pub(crate) fn segment_length(&self) -> Option<usize> {
        let header = &self.equalized.header;
        (header.kind == Kind::FILE).then_some(header.length)
    }

    /// Notes that it was sent with this `payload`, if its symbols lie nearer to that than to the `others`, by at least
    /// half of what they then would. Those of a blind frame cannot tell, and bear out any.
    pub(crate) fn label(&mut self, payload: Vec<u8>, others: [Vec<u8>; 2]) -> bool {
        let Some((_, sent)) = self.labels_of(&payload) else { return false };
        let Equalized { symbols, noise, header, .. } = &self.equalized;
        let beats = |other: &[Complex32]| {
            let cells = symbols.iter().zip(noise).zip(sent.iter().zip(other));
            let lead = |((y, n0), (x, z)): ((&Complex32, &f32), (&Complex32, &Complex32))| {
                f64::from(((y - z).norm_sqr() - (y - x).norm_sqr() - (x - z).norm_sqr() / 2.0) / n0)
            };
            cells.map(lead).filter(|lead| lead.is_finite()).sum::<f64>() >= 0.0
        };
        let fits = header.blind
            || beats(&Vec::from_iter(sent.iter().map(|x| -x)))
                && others.iter().all(|own| self.labels_of(own).is_some_and(|own| beats(&own.1)));
        self.known = fits.then_some(payload);
        fits
    }

    /// The label bits that were sent, as bytes that hold 0 or 1, and the symbol in each data cell. Filler is
    /// included. `None` if the payload is not known. It encodes that again.
    pub fn labels(&self) -> Option<(Vec<u8>, Vec<Complex32>)> {
        self.labels_of(self.packet.as_ref().map(|packet| &packet.payload).or(self.known.as_ref())?)
    }

    fn labels_of(&self, payload: &[u8]) -> Option<(Vec<u8>, Vec<Complex32>)> {
        let Equalized { header, numerology, .. } = self.equalized;
        let words = self.modem.as_ref()?.constellation();
        let coded = Coded { header, bits: self.code.as_ref()?.encode(&header, payload.to_vec()) };
        let mut bits = coded.filled(words, numerology);
        let sent = Mapped::placing(header, words.map(&bits), words.length(), numerology);
        // The frame's end may cut a block code's last word.
        let cells = self.equalized.symbols.len();
        let whole =
            if header.blind { header.runs(numerology, words.length()).len() } else { cells };
        bits.truncate(whole / words.length() * words.bits());
        Some((bits, sent.symbols))
    }

    /// Demaps and decodes your own estimates of its data cells, each with its variance.
    ///
    /// # Errors
    /// If there is not one of each for every data cell, or the receiver lacks the frame's modem.
    pub fn decode_symbols(
        &self,
        mut symbols: Vec<Complex32>,
        mut noise: Vec<f32>,
        decoder: &mut Decoder,
    ) -> Result<Option<Packet>> {
        let (modem, cells) = (self.known_modem()?, self.equalized.symbols.len());
        if symbols.len() != cells || noise.len() != cells {
            let (symbols, variances) = (symbols.len(), noise.len());
            let problem = format!(
                "there are {symbols} symbols and {variances} variances; give {cells}, one for each data cell"
            );
            return Err(Error::Usage(problem));
        }
        make_sane(&mut symbols, &mut noise);
        let frame = Equalized { symbols, noise, ..self.equalized }.by_codeword(modem.length());
        let llrs = modem.demap(&frame.symbols, &frame.noise);
        decoder.process(frame.into_soft(modem, llrs)?)
    }

    /// Decodes your own LLRs of its labels' bits. Those of a shaped modem must include its priors.
    ///
    /// # Errors
    /// If there is not one for every bit, or the receiver lacks the frame's modem.
    pub fn decode_llrs(&self, llrs: Vec<f32>, decoder: &mut Decoder) -> Result<Option<Packet>> {
        let modem = self.known_modem()?;
        let frame = self.equalized.clone().by_codeword(modem.length());
        let (labels, bits) = (frame.symbols.len() / modem.length(), modem.bits());
        if llrs.len() != labels * bits {
            let problem =
                format!("there are {} LLRs; give {bits} for each of {labels} labels", llrs.len());
            return Err(Error::Usage(problem));
        }
        let llrs = frame.sane_llrs(modem, llrs);
        decoder.process(frame.into_soft(modem, llrs)?)
    }

    fn known_modem(&self) -> Result<&Modem> {
        let lack = "this frame has no modem that the receiver knows; give it the sender's";
        self.modem.as_ref().ok_or_else(|| Error::Usage(lack.into()))
    }
}
