//! What runs over a link: a file in packets, connections with ARQ, and the trainers' feedback.

mod arq;
mod assembler;
pub(crate) mod feedback;
mod fq_codel;
mod ladder;
mod messages;
mod pattern;
mod segment;
mod segmenter;
mod session;
mod station;
mod transfer;
mod tun;
mod turns;

pub(crate) use assembler::{Assembler, Delivery};

pub(crate) use arq::{LEAST_FRAME, Notes, name_hash};
pub(crate) use ladder::RUNGS;
pub(crate) use messages::Messages;
pub(crate) use pattern::Pattern;
pub(crate) use segmenter::Segmenter;
pub(crate) use session::{Session, Traffic};
pub(crate) use station::{Guests, Setup, Station};
pub(crate) use transfer::Transfer;
pub(crate) use tun::Tun;
pub(crate) use turns::Timing;
