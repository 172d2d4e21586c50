//! Helpers for checking a configuration and recording it as a command line.

/// The most steps that a stage may take.
pub(super) const MAX_STEPS: usize = 100_000_000;

/// Rounds to 0.1 dB, so that a default SNR is short in a recorded command.
pub(super) fn to_tenth(db: f64) -> f64 {
    (10.0 * db).round() / 10.0
}

/// The flags that are set, each after a space.
pub(super) fn switches(flags: &[(bool, &str)]) -> String {
    flags.iter().filter(|(set, _)| *set).map(|(_, flag)| format!(" --{flag}")).collect()
}
