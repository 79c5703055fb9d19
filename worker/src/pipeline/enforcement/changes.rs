//! The logs that say that a pathway's config has changed. They come with the watcher's own request
//! for logs, so an unchanged config costs no call.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::{Mutex, MutexGuard, PoisonError},
};

use alloy::{
    primitives::{Address, B256},
    sol_types::{SolEvent, SolEventInterface},
};

use self::Config::ConfigEvents as Event;
use crate::{
    admin::enforcement::NILIFIER_ROLE,
    chain::{LogFilter, bindings::FloodGuard, responses::Log},
    config::{Deployment, deployment::Chain},
    domain::packet::{Eid, Pathway},
};

alloy::sol! {
    /// The events of the endpoint, of a ULN and of a role-based OApp, in one interface.
    interface Config {
        struct UlnConfig {
            uint64 confirmations;
            uint8 requiredDVNCount;
            uint8 optionalDVNCount;
            uint8 optionalDVNThreshold;
            address[] requiredDVNs;
            address[] optionalDVNs;
        }

        struct DefaultUlnConfig {
            uint32 eid;
            UlnConfig config;
        }

        event DelegateSet(address oapp, address delegate);
        event SendLibrarySet(address oapp, uint32 eid, address lib);
        event ReceiveLibrarySet(address oapp, uint32 eid, address lib);
        event ReceiveLibraryTimeoutSet(address oapp, uint32 eid, address lib, uint256 expiry);
        event DefaultSendLibrarySet(uint32 eid, address lib);
        event DefaultReceiveLibrarySet(uint32 eid, address lib);
        event DefaultReceiveLibraryTimeoutSet(uint32 eid, address lib, uint256 expiry);
        event UlnConfigSet(address oapp, uint32 eid, UlnConfig config);
        event DefaultUlnConfigsSet(DefaultUlnConfig[] defaults);
        event RoleGranted(bytes32 indexed role, address indexed account, address indexed sender);
        event RoleRevoked(bytes32 indexed role, address indexed account, address indexed sender);
    }
}

/// The pathways whose side on one chain must be read again.
pub struct ConfigChanges {
    here: Eid,
    /// The deployment file's pathways that start or end on the chain.
    pathways: Vec<Pathway>,
    state: Mutex<State>,
}

struct State {
    /// The contracts, beside the endpoint, whose logs can announce a change.
    emitters: BTreeSet<Address>,
    /// Each pathway to be read, with the lowest block at which that may be done.
    due: BTreeMap<Pathway, u64>,
    /// The block of the last log that changed a pathway's config or a guard's `dust`.
    last_change: u64,
}

impl ConfigChanges {
    pub fn new(chain: &Chain, deployment: &Deployment) -> Self {
        let mut emitters = BTreeSet::from([chain.send_uln, chain.receive_uln]);
        let mut pathways = Vec::new();
        for (oapp, pathway) in deployment.pathways() {
            if [pathway.src, pathway.dst].contains(&chain.eid) {
                pathways.push(pathway);
            }
            if oapp.role_based && pathway.dst == chain.eid {
                emitters.insert(pathway.receiver_address());
            }
        }
        Self {
            here: chain.eid,
            pathways,
            state: Mutex::new(State {
                emitters,
                due: BTreeMap::new(),
                last_change: 0,
            }),
        }
    }

    /// Adds the changes of config to what a filter selects.
    pub fn widen(&self, mut filter: LogFilter) -> LogFilter {
        for emitter in &self.state().emitters {
            if !filter.addresses.contains(emitter) {
                filter.addresses.push(*emitter);
            }
        }
        filter
            .events
            .extend(Event::SELECTORS.iter().map(B256::from));
        filter.events.push(FloodGuard::DustSet::SIGNATURE_HASH);
        filter
    }

    /// Makes due each pathway whose config one of these logs may have changed.
    pub fn note(&self, logs: &[Log]) {
        for log in logs {
            if FloodGuard::DustSet::decode_log(&log.event).is_ok() {
                self.state().last_change = log.block_number;
            }
            let Ok(event) = Event::decode_log(&log.event) else {
                continue;
            };
            for pathway in &self.pathways {
                let (oapp, remote) = if pathway.src == self.here {
                    (pathway.sender_address(), pathway.dst)
                } else {
                    (pathway.receiver_address(), pathway.src)
                };
                if concerns(&event.data, event.address, oapp, remote.0) {
                    self.make_due(*pathway, log.block_number);
                    self.state().last_change = log.block_number;
                }
            }
        }
    }

    /// Returns the block of the last log that changed a pathway's config or a guard's `dust`.
    pub fn last_change(&self) -> u64 {
        self.state().last_change
    }

    /// Has a pathway read again, at `block` or later.
    pub(super) fn make_due(&self, pathway: Pathway, block: u64) {
        let mut state = self.state();
        let due_at = state.due.entry(pathway).or_default();
        *due_at = block.max(*due_at);
    }

    /// Removes and returns the pathways that can be read at `block`.
    pub(super) fn take_due(&self, block: u64) -> Vec<Pathway> {
        let mut state = self.state();
        let due = state.due.extract_if(.., |_, due_at| *due_at <= block);
        due.map(|(pathway, _)| pathway).collect()
    }

    /// Has these pathways read at the next head, however low a reorg has left it.
    pub(super) fn restart(&self, pathways: impl Iterator<Item = Pathway>) {
        self.state()
            .due
            .extend(pathways.map(|pathway| (pathway, 0)));
    }

    /// Selects a library's logs from now on. Returns whether they were not selected before.
    pub(super) fn follow(&self, library: Address) -> bool {
        self.state().emitters.insert(library)
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Whether an event of `emitter` bears on the config of `oapp` for the chain `remote`.
fn concerns(event: &Event, emitter: Address, oapp: Address, remote: u32) -> bool {
    match event {
        Event::DelegateSet(e) => e.oapp == oapp,
        Event::SendLibrarySet(e) => (e.oapp, e.eid) == (oapp, remote),
        Event::ReceiveLibrarySet(e) => (e.oapp, e.eid) == (oapp, remote),
        Event::ReceiveLibraryTimeoutSet(e) => (e.oapp, e.eid) == (oapp, remote),
        Event::UlnConfigSet(e) => (e.oapp, e.eid) == (oapp, remote),
        Event::DefaultSendLibrarySet(e) => e.eid == remote,
        Event::DefaultReceiveLibrarySet(e) => e.eid == remote,
        Event::DefaultReceiveLibraryTimeoutSet(e) => e.eid == remote,
        Event::DefaultUlnConfigsSet(e) => e.defaults.iter().any(|default| default.eid == remote),
        Event::RoleGranted(e) => (emitter, e.role) == (oapp, NILIFIER_ROLE),
        Event::RoleRevoked(e) => (emitter, e.role) == (oapp, NILIFIER_ROLE),
    }
}
