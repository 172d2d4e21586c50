//! The payload of a version 3 burst: long OFDM symbols with few pilots, behind an ordinary opening.
//!
//! One training symbol comes first, and then the codewords' cells among hopping pilots. A row is the cells of one
//! symbol, and the training symbol is row 0. The receiver takes the rows of one codeword at a time, and carries what
//! it knows of the channel on to the next.
//!
//! A burst from two antennas has two streams. The second antenna sends the same training and pilots with a cyclic delay,
//! so each receiving antenna fits one channel, whose late paths are the second sender's. docs/formats.md gives the exact waveform.

mod bins;
mod columns;
mod delays;
mod demodulator;
mod filter;
mod follower;
mod gains;
mod known;
mod loading;
mod modulator;
mod muting;
mod noise;
mod numerology;
mod response;
mod rows;
mod separator;
mod shape;
mod sounding;
mod tables;
#[cfg(test)]
mod tests;

pub(crate) use demodulator::{LeanDemodulator, LeanSamples};
pub(crate) use filter::FILTER_TAIL;
pub(crate) use loading::{BANDS, Beams, GROUPS, LANES, Loading, SLOTS};
pub(crate) use modulator::LeanModulator;
pub use numerology::LeanNumerology;
pub(crate) use shape::{LONGEST_BURST, LeanShape};
pub(crate) use sounding::Sounding;
