//! Probabilistic amplitude shaping (Böcherer, Steiner and Schulte, 2015).

mod efficiency;

pub use efficiency::Efficiency;
