//! Confidence intervals of measured rates.

/// The standard deviations that hold 95% of a normal distribution.
const Z: f64 = 1.959_964;

/// Wilson's 95% score interval for a proportion.
pub(crate) fn wilson(rate: f64, trials: f64) -> [f64; 2] {
    let half = Z * (rate * (1.0 - rate) / trials + Z * Z / (4.0 * trials * trials)).sqrt();
    let [low, high] = [-half, half].map(|side| {
        ((rate + Z * Z / (2.0 * trials) + side) / (1.0 + Z * Z / trials)).clamp(0.0, 1.0)
    });
    // Rounding must not move an end past the rate itself.
    [low.min(rate), high.max(rate)]
}
