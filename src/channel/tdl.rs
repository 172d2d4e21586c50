//! The tapped delay lines of 3GPP TR 38.901, section 7.7.2: paths that each fade by Rayleigh's law.

use serde::Deserialize;

use crate::base::error::{Result, within};
use crate::base::math::from_db;

/// In metres a second.
const LIGHT_SPEED: f64 = 299_792_458.0;

/// Table 7.7.2-1: each path's delay over the delay spread, and its power in dB.
#[rustfmt::skip]
const TDL_A: [(f64, f64); 23] = [
    (0.0, -13.4), (0.3819, 0.0), (0.4025, -2.2), (0.5868, -4.0), (0.4610, -6.0), (0.5375, -8.2),
    (0.6708, -9.9), (0.5750, -10.5), (0.7618, -7.5), (1.5375, -15.9), (1.8978, -6.6), (2.2242, -16.7),
    (2.1718, -12.4), (2.4942, -15.2), (2.5119, -10.8), (3.0582, -11.3), (4.0810, -12.7), (4.4579, -16.2),
    (4.5695, -18.3), (4.7966, -18.9), (5.0066, -16.6), (5.3043, -19.9), (9.6586, -29.7),
];
/// Table 7.7.2-3.
#[expect(clippy::approx_constant, reason = "one delay happens to be near 2/π")]
#[rustfmt::skip]
const TDL_C: [(f64, f64); 24] = [
    (0.0, -4.4), (0.2099, -1.2), (0.2219, -3.5), (0.2329, -5.2), (0.2176, -2.5), (0.6366, 0.0),
    (0.6448, -2.2), (0.6560, -3.9), (0.6584, -7.4), (0.7935, -7.1), (0.8213, -10.7), (0.9336, -11.1),
    (1.2285, -5.1), (1.3083, -6.8), (2.1704, -8.7), (2.7105, -13.2), (4.2589, -13.9), (4.6003, -13.9),
    (5.4902, -15.8), (5.6077, -17.1), (6.3065, -16.0), (6.6374, -15.7), (7.0427, -21.6), (8.6523, -22.8),
];

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Profile {
    #[serde(alias = "tdl-a")]
    A,
    #[serde(alias = "tdl-c")]
    C,
}

/// A channel file's `tdl`.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Tdl {
    pub(super) profile: Profile,
    /// The root mean square of the delays.
    pub(super) delay_spread_ns: f64,
    #[serde(default)]
    pub(super) speed_kmh: f64,
    #[serde(default = "usual_carrier_hz")]
    pub(super) carrier_hz: f64,
}

fn usual_carrier_hz() -> f64 {
    2.45e9
}

impl Tdl {
    pub(super) fn new(profile: Profile, delay_spread_ns: f64, speed_kmh: f64) -> Self {
        Self { profile, delay_spread_ns, speed_kmh, carrier_hz: usual_carrier_hz() }
    }

    pub(super) fn check(&self) -> Result<()> {
        within("the tdl's delay_spread_ns", self.delay_spread_ns, 0.0, 1e5)?;
        within("the tdl's speed_kmh", self.speed_kmh, 0.0, 1000.0)?;
        within("the tdl's carrier_hz", self.carrier_hz, 1e6, 1e11).map(drop)
    }

    /// The Doppler shift of a ray from straight ahead.
    pub(super) fn doppler_hz(&self) -> f64 {
        self.speed_kmh / 3.6 / LIGHT_SPEED * self.carrier_hz
    }

    /// Each path's delay in seconds, and its share of the power.
    pub(super) fn paths(&self) -> impl Iterator<Item = (f64, f64)> {
        let table: &[_] = if self.profile == Profile::A { &TDL_A } else { &TDL_C };

        let total: f64 = table.iter().map(|&(_, db)| from_db(db)).sum();
        table
            .iter()
            .map(move |&(delay, db)| (1e-9 * self.delay_spread_ns * delay, from_db(db) / total))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The standard scales its tables so, which a wrong figure would upset.
    #[test]
    fn each_profile_has_the_delay_spread_that_is_asked_for() {
        for profile in [Profile::A, Profile::C] {
            let tdl = Tdl::new(profile, 100.0, 50.0);
            let moment = |n| tdl.paths().map(|(delay, power)| power * delay.powi(n)).sum::<f64>();
            let spread = (moment(2) - moment(1).powi(2)).sqrt();
            assert!((spread / 100e-9 - 1.0).abs() < 2e-4, "{profile:?}: {spread}");
            assert!((tdl.doppler_hz() - 113.5).abs() < 0.1);
        }
    }
}
