//! What runs over a link: a file in packets, connections with ARQ, and the trainers' feedback.

mod arq;
pub(crate) mod feedback;
mod file;
mod harq;
mod ip;
mod learning;
mod mac;
mod messages;
mod pattern;
mod rate_control;
mod session;

pub(crate) use file::assembler::Assembler;
pub use file::assembler::Delivery;

pub(crate) use arq::{MIN_FRAME_BYTES, StationInfo, name_hash};
pub(crate) use file::segment::{OVERHEAD, Segment};
pub(crate) use file::segmenter::{DEFAULT_PAYLOAD, Segmenter};
pub(crate) use file::transfer::Transfer;
pub(crate) use ip::tun::Tun;
pub(crate) use learning::{Advice, Learnt, Tutor};
pub(crate) use mac::station::{LinkCounts, Station, StationConfig, TrainingFrames};
pub(crate) use mac::turns::Timing;
pub(crate) use messages::Messages;
pub(crate) use pattern::Pattern;
pub(crate) use rate_control::MCS_TABLE;
pub(crate) use session::{Session, Traffic};
