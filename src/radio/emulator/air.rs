//! The state that all virtual radios share.

use std::sync::{Mutex, MutexGuard, PoisonError};

use super::clock::Clock;
use super::config::EmulatorConfig;
use super::host::Host;
use crate::channel::Medium;

pub(super) struct Air {
    pub config: EmulatorConfig,
    pub clock: Clock,
    /// Its amplitudes are in √mW.
    medium: Mutex<Medium>,
    pub host: Host,
}

impl Air {
    pub fn new(config: EmulatorConfig) -> Self {
        Self {
            clock: Clock::new(config.lock_step, config.wait_for),
            medium: Mutex::default(),
            host: Host::default(),
            config,
        }
    }

    pub fn medium(&self) -> MutexGuard<'_, Medium> {
        self.medium.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
