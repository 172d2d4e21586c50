//! Trained models: their files, and compiling them into modems that keep up with a radio.

mod axis_demapper;
mod blocks;
mod catalog;
mod compile;
mod container;
mod demapper;
pub(crate) mod describe;
mod fingerprint;
mod interchange;
mod learned;
mod mlp;
mod modem;
mod multirate;
mod origin;
mod points;
mod predistorter;
mod relay;
mod shaped;
pub(crate) mod table;
pub(crate) mod two_way;

pub(crate) use axis_demapper::{AXIS_FEATURES, AxisDemapper, AxisRows};
pub(crate) use blocks::{BlockModel, MAX_CODE_SIZES, Networks};

pub use compile::Demapping;
pub(crate) use container::{Precision, as_points, listed};
pub(crate) use demapper::{
    FEATURES, NeuralDemapper, SNR_RANGE_DB, features, input_rows, output_gain,
};
pub use interchange::Layer;
pub(crate) use learned::{Learned, shipped};
pub(crate) use mlp::{Activation, Dense, Mlp};
pub use modem::Modem;
pub(crate) use multirate::{BranchingReceiver, SkipBlock};
pub(crate) use origin::Origin;
pub(crate) use points::{Model, SHAPING_WINDOW_DB, shaper_input};
pub(crate) use predistorter::AmplifierFile;
pub(crate) use relay::{CORRECTIONS, INPUT_LIMIT, RelayNetworks, forward_by_network};
