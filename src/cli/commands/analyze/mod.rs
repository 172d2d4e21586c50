//! `mynah analyze`

pub(crate) mod capacity;
pub(crate) mod curves;
pub(crate) mod exit;
pub(crate) mod packing;
