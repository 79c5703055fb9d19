//! Finding the smart accounts behind a send: the accounts and paymasters of ERC-4337, and Safes.
//!
//! A smart account that pays a router in native coin is not the sender, signs no transaction and
//! moves no token. Only the log that ends its execution names it.
//!
//! An EntryPoint validates every operation of a bundle, logs `BeforeExecution`, and then runs the
//! operations in turn, ending each with a `UserOperationEvent`. So a log belongs to the operation
//! whose event comes next. Any contract can log those events too. Each emitter's events are
//! therefore read alone, so that a look-alike can neither end a real operation nor hide one.

use std::{collections::HashMap, ops::Range};

use alloy::{
    primitives::{Address, B256, Log, address},
    sol_types::SolEvent,
};

use super::{
    Guid, events,
    events::{
        BeforeExecution, BusRode, ExecutionFromModuleSuccess, ExecutionSuccess, PacketSent,
        UserOperationEvent,
    },
    is_padded_number,
};

/// The published EntryPoints, from version 0.6 to 0.9. Each address follows from the contract's
/// code, so nobody can stage a log from it.
const ENTRY_POINTS: [Address; 4] = [
    address!("0x5FF137D4b0FDCD49DcA30c7CF57E578a026d2789"),
    address!("0x0000000071727De22E5E9d8BAf0edAc6f37da032"),
    address!("0x4337084D9E255Ff0702461CF8895CE9E3b5Ff108"),
    address!("0x433709009B8330FDa32311DF1C2AFA402eD8D009"),
];

/// The events that mark a send: a packet, or a ticket for a Stargate bus.
const SEND_EVENTS: [B256; 2] = [PacketSent::SIGNATURE_HASH, BusRode::SIGNATURE_HASH];

/// The events that a Safe logs after a call that its owners or one of its modules asked for.
const SAFE_EVENTS: [B256; 2] = [
    ExecutionSuccess::SIGNATURE_HASH,
    ExecutionFromModuleSuccess::SIGNATURE_HASH,
];

/// What a transaction's logs say about the smart accounts that acted in it. A position is a log's
/// index among those logs.
#[derive(Clone, Debug, Default)]
pub(super) struct SmartAccounts {
    /// The operations of each contract that logs like an EntryPoint, in order.
    operations: HashMap<Address, Vec<Operation>>,
    /// The positions of the sends, in order.
    sends: Vec<usize>,
    /// The position and the emitter of each `PacketSent` log, by the packet's guid.
    packets: HashMap<Guid, Vec<(usize, Address)>>,
    /// The position at which each execution of a Safe ended, and the Safe.
    safe_executions: Vec<(usize, Address)>,
}

/// One ERC-4337 user operation.
#[derive(Clone, Debug)]
struct Operation {
    /// The account, and its paymaster if it has one.
    accounts: Vec<Address>,
    /// The positions of the logs that the operation's execution left.
    execution: Range<usize>,
    /// The positions that come before the bundle's first execution. The validation of every
    /// operation in the bundle is among them.
    validation: Range<usize>,
}

/// How far the events of one EntryPoint have been read.
#[derive(Default)]
struct Bundle {
    /// The position of the EntryPoint's latest event.
    last_event: usize,
    validation: Range<usize>,
}

impl SmartAccounts {
    pub fn read(logs: &[Log]) -> Self {
        let mut found = Self::default();
        let mut bundles = HashMap::<Address, Bundle>::new();
        for (position, log) in logs.iter().enumerate() {
            match log.topics() {
                [event, ..] if SEND_EVENTS.contains(event) => found.add_send(position, log),
                [event, ..] if SAFE_EVENTS.contains(event) => {
                    found.safe_executions.push((position, log.address));
                }
                [BeforeExecution::SIGNATURE_HASH] => {
                    let bundle = bundles.entry(log.address).or_default();
                    bundle.validation = bundle.last_event..position;
                    bundle.last_event = position;
                }
                [UserOperationEvent::SIGNATURE_HASH, _, account, paymaster] => {
                    let bundle = bundles.entry(log.address).or_default();
                    let named = [*account, *paymaster].map(Address::from_word).into_iter();
                    let operation = Operation {
                        accounts: named
                            .filter(|it| !is_padded_number(it.as_slice()))
                            .collect(),
                        execution: bundle.last_event..position,
                        validation: bundle.validation.clone(),
                    };
                    bundle.last_event = position;
                    found
                        .operations
                        .entry(log.address)
                        .or_default()
                        .push(operation);
                }
                _ => {}
            }
        }
        found
    }

    fn add_send(&mut self, position: usize, log: &Log) {
        self.sends.push(position);
        for sent in events::packets_sent(std::slice::from_ref(log)) {
            let copies = self.packets.entry(sent.packet.guid()).or_default();
            copies.push((position, sent.endpoint));
        }
    }

    /// Returns the account and the paymaster of the operation that sent a packet through a
    /// published EntryPoint. `endpoint` is the source chain's real endpoint, if it is known.
    pub fn behind_packet(&self, guid: Guid, endpoint: Option<Address>) -> Vec<Address> {
        let copies = self.packets.get(&guid).into_iter().flatten();
        copies
            .filter(|(_, emitter)| endpoint.is_none_or(|endpoint| endpoint == *emitter))
            .flat_map(|(position, _)| self.behind_log(*position))
            .collect()
    }

    /// Returns the account and the paymaster of the operation that left a log through a published
    /// EntryPoint.
    pub fn behind_log(&self, position: usize) -> impl Iterator<Item = Address> {
        self.proven_operations_at(position)
            .flat_map(|operation| operation.accounts.iter().copied())
    }

    /// Returns the smart accounts that may be behind one of the transaction's sends, where the logs
    /// cannot prove it.
    pub fn possible(&self) -> Vec<Address> {
        let mut accounts = Vec::new();
        for (emitter, operations) in &self.operations {
            let is_published = ENTRY_POINTS.contains(emitter);
            for operation in operations {
                // An account can send while it is validated, and nothing shows whose turn that was.
                if self.has_send_in(&operation.validation)
                    || (!is_published && self.has_send_in(&operation.execution))
                {
                    accounts.extend(&operation.accounts);
                }
            }
        }
        for &(end, safe) in &self.safe_executions {
            // A Safe does not log the start of an execution. But one that ends inside an operation
            // also began inside it.
            let operations = self.proven_operations_at(end);
            let start = operations.map(|operation| operation.execution.start).max();
            if self.has_send_in(&(start.unwrap_or(0)..end)) {
                accounts.push(safe);
            }
        }
        accounts
    }

    /// The operations of published EntryPoints that were running at a position. There can be
    /// several, because an operation may hand a bundle to another version's EntryPoint.
    fn proven_operations_at(&self, position: usize) -> impl Iterator<Item = &Operation> {
        ENTRY_POINTS.iter().filter_map(move |entry_point| {
            let operations = self.operations.get(entry_point)?;
            let next = operations.partition_point(|operation| operation.execution.end <= position);
            operations
                .get(next)
                .filter(|operation| operation.execution.contains(&position))
        })
    }

    fn has_send_in(&self, positions: &Range<usize>) -> bool {
        let first = self.sends.partition_point(|send| *send < positions.start);
        self.sends
            .get(first)
            .is_some_and(|send| positions.contains(send))
    }
}
