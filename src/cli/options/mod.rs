//! Flags that several commands share.

pub(super) mod adapt;
pub(super) mod antennas;
pub(super) mod channel;
pub(super) mod config;
mod decoding;
mod framing;
pub(super) mod grammar;
mod licence;
mod listening;
pub(super) mod output;
pub(super) mod radio;
pub(super) mod recording;
mod relay;
mod route;
mod scheme;
pub(super) mod traffic;
mod training;
mod version;
mod waveform;

pub(super) use decoding::{DecodingArgs, DemapperName};
pub(super) use framing::{FramingArgs, OfdmArgs};
pub(super) use listening::ListeningArgs;
pub(super) use relay::{CopyName, RelayArgs, RuleName, TurnArgs};
pub(super) use route::{RouteArgs, symbol_channel};
pub(super) use scheme::{LengthArgs, ModemAndCodeArgs, SchemeArgs, open_scheme};
pub(super) use training::{DeviceArgs, Role, endpoint};

pub(super) use crate::base::units::SNR_LIMIT_DB;
pub(super) use version::{VersionArgs, efficiency};
pub(super) use waveform::{WaveformArgs, frame_back_off};
