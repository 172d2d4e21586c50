//! Probabilistic amplitude shaping (Böcherer, Steiner and Schulte, 2015).

mod efficiency;
mod matcher;

pub use efficiency::Efficiency;
pub(crate) use matcher::Matcher;
