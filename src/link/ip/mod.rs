//! IP packets over a connection.

pub(super) mod fq_codel;
pub(super) mod tun;
