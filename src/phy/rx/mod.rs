//! The receive chain: samples → synchroniser → grid → estimator → detector → decoder → packet.

pub(super) mod copies;
pub(super) mod crew;
pub(super) mod decoder;
pub(super) mod demapper;
pub(super) mod distortion;
pub(super) mod equalizer;
pub(super) mod frame_grid;
mod grid_stages;
pub(super) mod labelled;
mod mender;
pub(super) mod observation;
pub(super) mod receiver;
pub(super) mod reception;
pub(super) mod stages;
pub(super) mod stream;
pub(super) mod sync;
