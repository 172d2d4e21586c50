//! Training: networks on burn, and the models that they make, which run without it.
//!
//! [`train_shaping`] learns a constellation, its labels and its demapper on AWGN. It returns a
//! [`Modem`](crate::model::Modem) that is ready to use and to save. [`train_amplitude_shaping`] also
//! learns the points' probabilities, for version 2 frames.
//!
//! ```
//! use std::ops::ControlFlow;
//!
//! use mynah::learn::{ShapingConfig, train_shaping};
//!
//! let mut config = ShapingConfig::new(2);
//! config.steps = 200;
//! let modem = train_shaping(&config, |_progress| ControlFlow::Continue(()))?;
//! let llrs = modem.demap(&modem.constellation().map(&[1, 0]), &[0.5]);
//! assert!(llrs[0] < 0.0 && llrs[1] > 0.0);
//! # Ok::<(), mynah::Error>(())
//! ```

#[cfg(feature = "radio")]
pub(crate) mod amplifier;
pub(crate) mod amplitudes;
mod cpu;
pub(crate) mod multirate;
mod nn;
pub(crate) mod online;
mod progress;
mod record;
pub(crate) mod relay;
pub(crate) mod shaping;
pub(crate) mod two_way;

pub use amplitudes::{AmplitudeShapingConfig, shape_amplitudes, train_amplitude_shaping};
pub(crate) use nn::device::Compute;
pub(crate) use progress::Observer;
pub use progress::Progress;
pub use shaping::{ShapingConfig, train_shaping};
