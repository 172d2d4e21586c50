//! Measures bit and block error rates against SNR, with the radio's own mapper, demapper and decoders.
//!
//! There are no samples and no synchronisation here: the receiver knows the fading and the noise variance
//! perfectly. The results are therefore the bound for the whole receiver in [`phy`](crate::phy).
//!
//! ```
//! use mynah::fec::Code;
//! use mynah::model::Modem;
//! use mynah::sim::{SimConfig, Simulation, Target};
//!
//! let mut config = SimConfig::default();
//! config.errors = 1000;
//! let simulation = Simulation::new(Modem::open("qpsk")?, Code::open("none")?, config)?;
//!
//! // Uncoded QPSK has the bit error rate Q(√(Es/N0)): 0.159 at 0 dB, and 1e-3 at 9.8 dB.
//! let points = simulation.sweep(&[0.0, 4.0, 8.0])?;
//! assert!((points[0].ber - 0.159).abs() < 0.005);
//!
//! let search = simulation.search(Target::Ber(1e-3), None)?;
//! assert!((search.threshold.unwrap().snr_db - 9.8).abs() < 0.1);
//! # Ok::<(), mynah::Error>(())
//! ```

mod blocks;
pub(crate) mod capacity;
mod config;
pub(crate) mod design;
pub(crate) mod exit;
mod frames;
pub(crate) mod ofdm_channel;
mod relaying;
pub(crate) mod results;
mod simulation;
pub(crate) mod speed;
mod streams;
mod tally;
mod target;
pub(crate) mod two_way;

pub(crate) use blocks::estimated_information;
pub use config::SimConfig;
pub(crate) use simulation::{Observer, Watch};
pub use simulation::{Search, Simulation, Threshold};
pub use tally::{Point, Tally};
pub use target::Target;
