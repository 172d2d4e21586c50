//! What runs over a link: a file in packets, and connections with ARQ. Nothing here has a clock, a socket or a PHY.

mod arq;
mod file;
mod fq_codel;
mod harq;
mod learning;
mod mac;
mod pattern;
mod rate_control;
mod secure;
mod session;

pub(crate) use file::assembler::Assembler;
pub use file::assembler::Delivery;

pub(crate) use arq::{Arq, MAX_RECORD, MIN_FRAME_BYTES, READ_AHEAD, StationInfo, name_hash};
pub(crate) use file::segment::{Digest, FILE_CRC, OVERHEAD, Segment};
pub(crate) use file::segmenter::{Cutter, DEFAULT_PAYLOAD, Segmenter, default_payload};
pub(crate) use fq_codel::FqCodel;
pub(crate) use learning::{Advice, Learnt, Tutor};
pub(crate) use mac::echoes::Echoes;
pub(crate) use mac::meter::Reading;
pub(crate) use mac::primitives::{Carrier, Interest, ModemChange, RxReport, TxRequest};
pub(crate) use mac::station::{LinkCounts, Station, StationConfig, TrainingRole};
pub(crate) use mac::turns::Timing;
pub(crate) use pattern::Pattern;
pub(crate) use rate_control::MCS_TABLE;
pub use secure::Secret;
pub(crate) use session::{Session, Traffic, mismatch, record};
