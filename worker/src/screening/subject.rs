//! What is screened: a packet that was sent, or a transfer that someone proposes.

use std::{
    collections::{HashMap, hash_map::Entry},
    sync::Arc,
};

use alloy::primitives::{Address, B256};

use super::{Engine, chain_facts::SentAt};
use crate::{
    config::Deployment,
    domain::{
        account::Account,
        job::{DvnRecord, EventKind, Job, PacketEvent, SourceLocation, verdict::HoldLifting},
        packet::{
            ChainFamily, DecodedTransfer, Eid, FetchedParties, Guid, MessageFormat, MessageKind,
            NexusToken, Packet, Party, Role, Transaction,
        },
        policy::{Facts, TokenAmount},
        trail::RecordedDecision,
    },
    store,
    store::Store,
};

/// A packet or a proposed transfer to screen, with all that the caller knows about it.
#[derive(Clone, Debug, Default)]
pub struct Subject {
    pub guid: Guid,
    pub src: Eid,
    pub dst: Eid,
    /// The OApp on the source chain, as a packet's header names it.
    pub oapp: B256,
    /// The kind, amount and parties that were decoded from the packet and its transaction.
    pub transfer: DecodedTransfer,
    /// The amount of a proposed transfer, which the engine converts once it knows the OApp's shared
    /// decimals.
    pub proposed_amount: Option<TokenAmount>,
    /// Where the packet was sent. Without this, facts are read at the source chain's head.
    pub source: Option<SourceLocation>,
    /// The transaction that sent the packet. A proposed transfer has none, and so needs no call
    /// trace.
    pub transaction: Option<Arc<SourceTransaction>>,
    /// The senders of a bus, if an earlier screening has found them.
    pub riders: Option<FetchedParties>,
    /// A sentence for each thing that the caller cannot tell.
    pub missing: Vec<String>,
    /// The roles whose parties the caller cannot name.
    pub unknown_roles: Vec<Role>,
    /// The DVN's record of the packet.
    pub record: DvnRecord,
    /// Whether this screening may lift a hold that is on chain.
    pub hold_lifting: HoldLifting,
    pub deadline: Deadline,
    /// The facts of an earlier decision to reuse, for a release or a replay.
    pub earlier: Option<EarlierFacts>,
    /// The decision that withholds the packet. Its objections stand while their sources cannot be
    /// asked.
    pub last_decision: Option<Box<RecordedDecision>>,
    /// Whether the destination has logged the packet's commit, so that no transfer waits for this
    /// screening.
    pub is_committed: bool,
}

/// What all the packets of one transaction share.
#[derive(Debug, Default)]
pub struct SourceTransaction {
    /// The transaction's hash and its block's. Without them, its calls cannot be traced.
    pub hashes: Option<(B256, B256)>,
    pub event_parties: Vec<Party>,
    /// The parties in the call trace, if an earlier screening has fetched it.
    pub callees: Option<FetchedParties>,
}

/// Whether the packet has lacked a fact for longer than `pending_deadline`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Deadline {
    #[default]
    NotReached,
    Passed {
        /// Whether the packet also keeps passed packets from being delivered.
        keeps_others_waiting: bool,
    },
}

/// The facts of an earlier decision about the same packet. The chains are not asked again for what
/// these hold.
#[derive(Clone, Debug)]
pub struct EarlierFacts {
    pub facts: Facts,
    /// Whether the earlier hits and doubts stand in for today's lists and look-ups.
    pub keep_hits: bool,
}

/// A transfer that has not been sent.
#[derive(Clone, Debug)]
pub struct ProposedTransfer {
    pub from: Eid,
    pub to: Eid,
    pub oapp: Address,
    pub sender: Account,
    pub recipient: Account,
    pub amount: TokenAmount,
    pub kind: MessageKind,
    /// The token to send, if the OApp is a Nexus.
    pub token_id: Option<NexusToken>,
}

impl ProposedTransfer {
    /// Checks that the transfer names a token if, and only if, its OApp is a Nexus. `key` is how the
    /// caller's user names one.
    pub fn validate(&self, deployment: &Deployment, key: &str) -> Result<(), String> {
        let oapp = deployment.oapp(self.from, self.oapp);
        let is_nexus = oapp.is_some_and(|oapp| oapp.format == MessageFormat::Nexus);
        match (is_nexus, self.token_id) {
            (true, None) => Err(format!(
                "the OApp is a Nexus, whose caps are for each token; name one with {key}"
            )),
            (false, Some(_)) => Err(format!("the OApp is not a Nexus; leave out {key}")),
            _ => Ok(()),
        }
    }
}

impl Subject {
    /// The subject for a sent packet that has no record on chain.
    pub fn of_packet(packet: &Packet, reading: DecodedTransfer) -> Self {
        let pathway = packet.header.pathway;
        Self {
            guid: packet.guid(),
            src: pathway.src,
            dst: pathway.dst,
            oapp: pathway.sender,
            transfer: reading,
            ..Self::default()
        }
    }

    pub(super) fn oapp_address(&self) -> Address {
        Address::from_word(self.oapp)
    }

    /// When the packet was sent, as far as the cache of chain facts is concerned.
    pub(super) fn sent_at(&self, proposal_id: B256) -> SentAt {
        match self.source {
            Some(SourceLocation { block, time, .. }) => SentAt::InBlock { block, time },
            None => SentAt::Proposed { proposal_id },
        }
    }
}

/// The transactions that have been read from the store, by their hash and their block's, so that
/// each is decoded once for all its packets.
pub(super) type Transactions = HashMap<(B256, B256), Option<(Transaction, Arc<SourceTransaction>)>>;

impl Engine {
    /// The subject for a proposed transfer, as its sender would sign and send it, with no router
    /// between.
    pub fn subject_of_transfer(&self, transfer: &ProposedTransfer) -> Subject {
        let ProposedTransfer {
            from,
            to,
            oapp,
            sender,
            recipient,
            amount,
            kind,
            token_id,
        } = transfer.clone();
        let mut parties = vec![
            Party {
                role: Role::Sender,
                address: sender.clone(),
            },
            Party {
                role: Role::Origin,
                address: sender,
            },
            Party {
                role: Role::Recipient,
                address: as_carried(recipient, to),
            },
            Party {
                role: Role::SrcOapp,
                address: oapp.into(),
            },
        ];
        let mut pathways = self.deployment.pathways().map(|(_, pathway)| pathway);
        let pathway = pathways.find(|pathway| {
            pathway.src == from && pathway.dst == to && pathway.sender_address() == oapp
        });
        if let Some(pathway) = pathway {
            parties.push(Party {
                role: Role::DstOapp,
                address: ChainFamily::of(to).read(pathway.receiver),
            });
        }
        let mut reading = DecodedTransfer {
            kind,
            amount: Some(0),
            nexus_token: token_id,
            ..DecodedTransfer::default()
        };
        reading.add(FetchedParties { parties, gap: None });
        Subject {
            src: from,
            dst: to,
            oapp: oapp.into_word(),
            transfer: reading,
            proposed_amount: Some(amount),
            ..Subject::default()
        }
    }

    /// Finds the parties that the event rules name in a transaction's logs. The result has no
    /// hashes, and so cannot be traced.
    pub fn source_transaction(&self, src: Eid, transaction: &Transaction) -> SourceTransaction {
        let event_parties = transaction.event_parties(ChainFamily::of(src), &self.parties.rules);
        SourceTransaction {
            event_parties,
            ..SourceTransaction::default()
        }
    }

    /// The subject for a packet that the worker has stored.
    pub fn subject_of_job(&self, store: &Store, job: &Job) -> Result<Subject, store::Error> {
        self.read_job(store, job, &mut Transactions::new())
    }

    /// Builds the subject for a stored packet. Its transaction comes from `known`, or is read from
    /// the store and added there.
    pub(super) fn read_job(
        &self,
        store: &Store,
        job: &Job,
        known: &mut Transactions,
    ) -> Result<Subject, store::Error> {
        let hashes = (job.sent.source.transaction, job.sent.source.block.hash);
        let stored = match known.entry(hashes) {
            Entry::Occupied(entry) => entry.into_mut(),
            Entry::Vacant(entry) => {
                let stored = store.transaction(&job.sent.source)?;
                entry.insert(stored.map(|(transaction, callees)| {
                    let shared = SourceTransaction {
                        hashes: Some(hashes),
                        callees,
                        ..self.source_transaction(job.pathway().src, &transaction)
                    };
                    (transaction, Arc::new(shared))
                }))
            }
        };
        let stored = stored.as_ref();

        let mut reading = match stored {
            Some((transaction, _)) => DecodedTransfer::of(
                &job.sent.packet,
                &job.sent.options,
                transaction,
                self.deployment.decode_settings(job.pathway()),
            ),
            None => DecodedTransfer::unknown("its receipt is missing from the database"),
        };
        let events = store.events(job.sent.packet.guid())?;
        if job.sent.source_dropped {
            reading
                .gaps
                .push("a reorg dropped the block that sent it".to_owned());
        } else if was_nilified_after_commit(&events, job) {
            reading
                .gaps
                .push("the OApp's owner nilified it after its commit".to_owned());
        }
        Ok(Subject {
            source: Some(job.sent.source),
            transaction: stored.map(|(_, shared)| shared.clone()),
            riders: job.screening.riders.clone(),
            record: job.settlement.record.clone(),
            is_committed: events.last().is_some_and(|event| {
                matches!(
                    event.kind,
                    EventKind::Committed | EventKind::Delivered | EventKind::Cleared
                )
            }),
            ..Subject::of_packet(&job.sent.packet, reading)
        })
    }
}

/// The account that a chain would pay, which may be only a part of the 32 bytes that were given.
fn as_carried(account: Account, chain: Eid) -> Account {
    account
        .word()
        .map_or(account, |word| ChainFamily::of(chain).read(word))
}

/// Whether the packet was nilified after its commit. The guard lets the worker nilify only what is
/// not committed, so this was the doing of the OApp's owner, and must not be undone.
fn was_nilified_after_commit(events: &[PacketEvent], job: &Job) -> bool {
    let is_commit = |event: &PacketEvent| {
        event.kind == EventKind::Committed
            && event.payload_hash == Some(job.sent.packet.payload_hash())
    };
    events
        .iter()
        .skip_while(|event| !is_commit(event))
        .any(|event| event.kind == EventKind::Nilified)
}
