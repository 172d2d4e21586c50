//! OFDM bursts: making them, finding them, and equalising them from the samples alone.
//!
//! A burst is a preamble, two training symbols, and any number of symbols that carry data cells
//! among moving pilots. One for a very low SNR has a long preamble before all that. A version 3 burst has only its
//! header in those symbols, and its payload in longer ones of a [`LeanNumerology`]. docs/formats.md
//! gives the exact waveform. A [`ResourceGrid`] holds a burst's cells on either side of the air.

mod acquire;
mod array;
mod candidate;
mod comb;
mod comb_search;
mod combine;
mod dc;
mod declip;
mod detect;
mod detect_long;
pub(crate) mod distortion;
mod envelope;
mod equalize;
mod excision;
mod fold;
mod grid;
mod imbalance;
mod lanes;
mod layout;
mod lean;
mod loudness;
mod mend;
mod mimo;
mod modulate;
mod neighbour;
mod noise;
mod numerology;
mod phase;
mod relay_mark;
mod residuals;
mod runs;
mod smooth;
mod spectrum;
mod tone_search;
mod tones;
mod track;
mod two_way_slot;
mod unfused;
mod varying;
mod weighted;
mod windows;

pub(crate) use acquire::{Acquirer, Lock};
pub(crate) use array::ArrayDemodulator;
pub(crate) use candidate::Candidate;
pub(crate) use comb::CombCanceller;
pub(crate) use dc::DcTracker;
pub(crate) use declip::Grids;
pub(crate) use detect::Detector;
pub(crate) use envelope::{is_bursty, loud_stretches};
pub(crate) use equalize::Cells;
pub use equalize::Quality;
pub(crate) use excision::Exciser;
pub use grid::{Belief, CellKind, CellMap, Gain, ResourceGrid};
pub(crate) use layout::data_bins;
pub use lean::LeanNumerology;
pub(crate) use lean::{
    BANDS, Beams, FILTER_TAIL, GROUPS, LANES, LONGEST_BURST, LeanDemodulator, LeanModulator,
    LeanSamples, LeanShape, Loading, SLOTS, Sounding,
};
pub(crate) use mend::{Burst, Mended, OpeningFit, PilotRows, Remedies, Remedy, Trouble};
pub(crate) use mimo::{Beam, Gram};
pub(crate) use modulate::{Modulator, clamp, clamped};
pub(crate) use neighbour::Neighbour;
pub use numerology::Numerology;
pub(crate) use relay_mark::{MarkReader, marked_samples};
pub(crate) use runs::runs;
pub(crate) use spectrum::{autocorrelation, normalized, occupied_band, spectrum, symbol_periods};
pub(crate) use tones::ToneCanceller;
pub(crate) use track::MAX_DRIFT;
pub(crate) use two_way_slot::{Path, Slot, SlotDemodulator};
pub(crate) use varying::Detail;
