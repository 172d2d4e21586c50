//! Measures a learned modem against its baselines on one link, over a sweep of transmit power.

mod added_noise;
mod contenders;
mod counted;
mod curve;
mod feedback;
mod one_way;
mod procedure;
mod schedule;
mod scorer;
mod scores;
mod threshold;
mod trial;

pub(crate) use contenders::{Contender, Side};
pub use counted::Counted;
pub(crate) use procedure::{Goal, Outcome};
pub(crate) use schedule::{Comparison, Keying};
pub(crate) use scores::{Row, Score};
pub(crate) use threshold::{Gain, NoCrossing, TARGET_BLER};
