//! What outlasts one opening of a virtual radio: its faults, and the host's USB memory.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Instant;

use super::config::{FaultConfig, FaultKind};
use super::wire::Connection;

#[derive(Default)]
pub(super) struct Host(Mutex<State>);

#[derive(Default)]
pub(super) struct State {
    /// For each node, the process that last asked for it, and the faults that are left for that one.
    faults: BTreeMap<String, (Option<String>, Vec<Fault>)>,
    /// For each node, the connection that last opened it.
    pub connections: BTreeMap<String, Connection>,
    /// The bytes of USB transfers that each open radio holds.
    pub usb_memory: BTreeMap<String, f64>,
    /// HackRFs whose process went away without stopping them, and that none has opened and closed since.
    pub left_transmitting: BTreeSet<String>,
}

struct Fault {
    kind: FaultKind,
    /// On the air's clock, in seconds.
    from: f64,
    seconds: f64,
    /// When it first kept the radio from being opened.
    first_refusal: Option<Instant>,
}

impl Host {
    pub fn state(&self) -> MutexGuard<'_, State> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl State {
    /// A process asks for a node at `now`. A new or unnamed process meets all of its faults afresh.
    pub fn open(
        &mut self,
        node: &str,
        process: Option<&str>,
        configured: &[FaultConfig],
        now: f64,
    ) -> Result<(), String> {
        let (owner, faults) = self.faults.entry(node.to_owned()).or_default();
        if process.is_none() || owner.as_deref() != process {
            *owner = process.map(str::to_owned);
            let own = configured.iter().filter(|fault| fault.node == node);
            let schedule = |&FaultConfig { kind, at, seconds, .. }: &FaultConfig| Fault {
                kind,
                from: now + at,
                seconds,
                first_refusal: None,
            };
            *faults = own.map(schedule).collect();
        }
        for fault in faults.iter_mut().filter(|fault| fault.from <= now) {
            let refusal = match fault.kind {
                FaultKind::Unplug => "no such device",
                FaultKind::Busy => "Resource busy",
                _ => continue,
            };
            // A lock-step clock may stand still meanwhile, so real time counts too.
            let waited = fault.first_refusal.get_or_insert_with(Instant::now).elapsed();
            if waited.as_secs_f64().max(now - fault.from) < fault.seconds {
                return Err(refusal.into());
            }
        }
        faults.retain(|fault| fault.from > now || fault.kind.ends_by_itself());
        Ok(())
    }

    pub fn has_fault(&self, node: &str, kind: FaultKind, time: f64) -> bool {
        let lasts = |fault: &Fault| !kind.ends_by_itself() || time < fault.from + fault.seconds;
        let mut faults = self.faults.get(node).into_iter().flat_map(|(_, faults)| faults);
        faults.any(|fault| fault.kind == kind && fault.from <= time && lasts(fault))
    }

    /// Like `has_fault`, and that fault is then over.
    pub fn take(&mut self, node: &str, kind: FaultKind, now: f64) -> bool {
        self.faults.get_mut(node).is_some_and(|(_, faults)| {
            faults.extract_if(.., |fault| fault.kind == kind && fault.from <= now).count() > 0
        })
    }
}
