//! Tells of a radio's faults as they happen.

use std::sync::Mutex;

use super::terminal::warn;
use crate::radio::device::{Health, HealthLog};

/// A node's faults, each explained the first time it happens.
#[derive(Default)]
pub(crate) struct Watch {
    pub log: HealthLog,
    told: Mutex<Health>,
}

impl Watch {
    pub fn check(&self) -> Health {
        let health = self.log.read();
        if let Ok(mut told) = self.told.lock() {
            let fresh = health
                .findings()
                .into_iter()
                .zip(told.findings())
                .filter(|(now, before)| now.0 > 0 && before.0 == 0);
            fresh.for_each(|((_, explanation), _)| warn(explanation));
            *told = health;
        }
        health
    }
}
