//! Makes held packets that compete for the room under a cap take it in the order of the source
//! chain.
//!
//! Two workers share nothing but the chain. If each gave new room to whichever held packet it
//! happened to screen first, they could lift different holds at the same moment, and together go
//! over the cap.

use std::{
    collections::BTreeMap,
    sync::{Mutex, MutexGuard, PoisonError},
    time::{Duration, Instant},
};

use crate::domain::policy::ledger::Position;

/// Tracks whether it is a held packet's turn to be lifted, on one route.
#[derive(Default)]
pub struct LiftOrder(Mutex<State>);

#[derive(Default)]
struct State {
    /// The held packets whose decision has been put off, and when that last happened.
    deferred: BTreeMap<Position, Instant>,
    /// The version of the policies under which every held packet has been screened.
    swept_policies: String,
}

impl LiftOrder {
    /// Records whether a held packet that may take room has had its decision put off.
    pub fn set_deferred(&self, packet: Position, is_deferred: bool) {
        match is_deferred {
            true => self.state().deferred.insert(packet, Instant::now()),
            false => self.state().deferred.remove(&packet),
        };
    }

    /// Whether an earlier held packet is still waiting for its decision. A packet that has not been
    /// deferred again within `patience` is forgotten, since a reorg may have dropped it.
    pub fn has_earlier_deferred(&self, packet: Position, patience: Duration) -> bool {
        let mut state = self.state();
        while let Some(first) = state
            .deferred
            .first_entry()
            .filter(|first| *first.key() < packet)
        {
            if first.get().elapsed() < patience {
                return true;
            }
            first.remove();
        }
        false
    }

    /// Records that every held packet has been screened under this version of the policies.
    pub fn set_swept(&self, policy_version: &str) {
        policy_version.clone_into(&mut self.state().swept_policies);
    }

    /// Whether every held packet has been screened under this version of the policies.
    pub fn is_swept(&self, policy_version: &str) -> bool {
        self.state().swept_policies == policy_version
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
