//! The state that all virtual radios share.

use super::clock::Clock;
use super::config::EmulatorConfig;
use super::host::Host;
use super::medium::Medium;

pub(super) struct Air {
    pub config: EmulatorConfig,
    pub clock: Clock,
    pub medium: Medium,
    pub host: Host,
}

impl Air {
    pub fn new(config: EmulatorConfig) -> Self {
        Self {
            clock: Clock::new(config.lock_step, config.wait_for),
            medium: Medium::default(),
            host: Host::default(),
            config,
        }
    }
}
