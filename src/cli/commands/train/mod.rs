//! `mynah train`

pub(crate) mod air;
mod air_amplifier;
mod air_full;
pub(crate) mod air_record;
pub(crate) mod demapper;
pub(crate) mod multirate;
pub(crate) mod progress;
pub(crate) mod relay;
pub(crate) mod shape;
pub(crate) mod two_way;
pub(crate) mod urc;
