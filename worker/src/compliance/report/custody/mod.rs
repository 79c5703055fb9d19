//! Works out from a packet's past when it was held, and what was done with it.
//!
//! A packet is held from the decision that first holds or vetoes it, until it is released, its hold
//! is lifted or it is committed. A rejection or a skip ends nothing: the tokens have still reached
//! nobody.

mod replay;

use std::{collections::HashMap, fmt, time::Duration};

use alloy::primitives::{Address, B256};
use serde::Serialize;

use self::replay::{Holding, Replay};
use crate::{
    domain::{
        case::{CaseId, Cause},
        clock::Timestamp,
        job::{Job, PacketEvent, PacketState},
        packet::{Guid, PayloadHash},
        policy::Verdict,
    },
    store,
    store::{PacketPast, PastDecision, Store},
};

/// Something that was done with a withheld packet. The latest is also the packet's status.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum ActionKind {
    Held,
    Vetoed,
    /// One reviewer has confirmed a veto that needs two.
    ConfirmedByOne,
    Confirmed,
    Released,
    Rejected,
    Lifted,
    Skipped,
    /// The endpoint has accepted the packet although no release or lift was seen.
    Committed,
    Delivered,
}

impl ActionKind {
    /// Whether a packet with this status still waits for a reviewer.
    pub fn awaits_review(self) -> bool {
        matches!(self, Self::Held | Self::Vetoed | Self::ConfirmedByOne)
    }

    /// The action in the words of a report's page.
    pub fn words(self) -> &'static str {
        match self {
            Self::Held => "Held for review",
            Self::Vetoed => "Withheld by a veto",
            Self::ConfirmedByOne => "Confirmed by the first of two reviewers",
            Self::Confirmed => "Confirmed: kept frozen",
            Self::Released => "Released",
            Self::Rejected => "Stopped for good",
            Self::Lifted => "Hold lifted by the worker",
            Self::Skipped => "Skipped: undeliverable",
            Self::Committed => "Accepted for delivery",
            Self::Delivered => "Delivered",
        }
    }
}

impl fmt::Display for ActionKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(f)
    }
}

/// One step in the handling of a packet. It has no field for what a reviewer wrote in private.
#[derive(Clone, Debug, Serialize)]
pub struct Action {
    /// When the worker learned of it.
    pub at: Timestamp,
    pub action: ActionKind,
    /// Those who signed, in the order in which they did.
    pub reviewers: Vec<Address>,
    /// The public reasons of a release or a rejection.
    pub reasons: Vec<String>,
    pub authority: Option<String>,
    /// The transaction on the destination chain.
    pub tx_hash: Option<B256>,
    /// How long the packet had been held.
    #[serde(skip)]
    pub waited: Duration,
}

impl Action {
    /// The reviewers' addresses as one text.
    pub fn signers(&self, separator: &str) -> String {
        let addresses: Vec<_> = self.reviewers.iter().map(|it| format!("{it:#x}")).collect();
        addresses.join(separator)
    }
}

/// A decision that withheld a packet, and the time from which the packet was held for its cause.
pub struct Blocking<'a> {
    pub since: Timestamp,
    pub decision: &'a PastDecision,
    pub cause: &'a Cause,
}

/// The handling of one packet, from its first decision until now.
pub struct Custody {
    pub job: Job,
    /// Each decision, with its cause if it withholds the packet.
    pub decisions: Vec<(PastDecision, Option<Cause>)>,
    pub actions: Vec<Action>,
    holdings: Vec<Holding>,
}

/// Reads the custody of packets from a database.
pub struct CustodyReader<'a> {
    store: &'a Store,
    confirmations: HashMap<(Guid, PayloadHash), Vec<(Timestamp, Step<'static>)>>,
}

impl<'a> CustodyReader<'a> {
    pub fn new(store: &'a Store) -> Result<Self, store::Error> {
        let mut confirmations = HashMap::<_, Vec<_>>::new();
        for confirmation in store.confirmations()? {
            let step = Step::Confirmed {
                reviewer: confirmation.signed.reviewer,
                quorum: confirmation.approvals_required.into(),
            };
            for packet in confirmation.signed.packets {
                let known = confirmations.entry((packet.guid, packet.payload_hash));
                known.or_default().push((confirmation.at, step));
            }
        }
        Ok(Self {
            store,
            confirmations,
        })
    }

    /// Iterates over every packet that may ever have been held.
    pub fn all(&self) -> Result<impl Iterator<Item = Result<Custody, store::Error>>, store::Error> {
        let jobs = self.store.jobs_ever_withheld()?;
        Ok(jobs.into_iter().map(|job| self.read(job)))
    }

    pub fn read(&self, job: Job) -> Result<Custody, store::Error> {
        let PacketPast {
            key,
            decisions,
            reviews,
            events,
        } = self.store.packet_past(job.id)?;
        let confirmations = key.and_then(|key| self.confirmations.get(&key));
        let confirmations = confirmations.into_iter().flatten();

        let verdicts = decisions.iter();
        let mut steps: Vec<_> = verdicts
            .map(|it| (it.at, Step::Decided(it.recorded.decision.verdict)))
            .chain(events.iter().map(|it| (it.seen_at, Step::Logged(it))))
            .chain(confirmations.copied())
            .collect();
        steps.sort_by_key(|(at, _)| *at);
        let mut replay = Replay::default();
        for (at, step) in steps {
            replay.now = at;
            match step {
                Step::Decided(verdict) => replay.decide(verdict),
                Step::Logged(event) => replay.log(event, &reviews),
                Step::Confirmed { reviewer, quorum } => replay.confirm(reviewer, quorum),
            }
        }
        // The logs of a commit may be older than the first block that the worker has read.
        if let PacketState::Committed | PacketState::Delivered | PacketState::Cleared =
            job.settlement.state
        {
            replay.now = replay.now.max(job.settlement.since);
            replay.commit();
        }

        let with_cause = |decision: PastDecision| {
            let cause = Cause::of(&decision.recorded);
            (decision, cause)
        };
        Ok(Custody {
            job,
            decisions: decisions.into_iter().map(with_cause).collect(),
            actions: replay.actions,
            holdings: replay.holdings,
        })
    }
}

impl Custody {
    pub fn was_ever_held(&self) -> bool {
        !self.holdings.is_empty()
    }

    /// The latest action up to a time.
    pub fn status_at(&self, time: Timestamp) -> Option<ActionKind> {
        let latest = self.actions.iter().rfind(|action| action.at <= time);
        latest.map(|action| action.action)
    }

    /// The decisions that withheld the packet, the oldest first.
    fn withholdings(&self) -> impl DoubleEndedIterator<Item = (&PastDecision, &Cause)> {
        let decisions = self.decisions.iter();
        decisions.filter_map(|(decision, cause)| Some((decision, cause.as_ref()?)))
    }

    /// The case that the packet was last withheld under.
    pub fn last_case(&self) -> Option<CaseId> {
        self.withholdings().next_back().map(|(_, cause)| cause.id())
    }

    /// The cause of the last decision up to a time that withheld the packet. A worker can read of
    /// another's hold before it has decided, so failing that it is the cause of the first.
    pub fn cause_at(&self, time: Timestamp) -> Option<(&PastDecision, &Cause)> {
        let latest = self.withholdings().rfind(|(it, _)| it.at <= time);
        latest.or_else(|| self.withholdings().next())
    }

    /// When and why the packet was first held under a case, if it ever was.
    pub fn blocking_under(&self, case: CaseId) -> Option<Blocking<'_>> {
        let (decision, cause) = self.withholdings().find(|(_, it)| it.id() == case)?;
        Some(Blocking {
            since: decision.at.max(self.holdings.first()?.since),
            decision,
            cause,
        })
    }

    /// Why the packet was held at a time, and since when for that cause. `None` if it was not held.
    pub fn blocking_at(&self, time: Timestamp) -> Option<Blocking<'_>> {
        let covers = |it: &&Holding| it.since <= time && it.until.is_none_or(|end| time < end);
        let holding = self.holdings.iter().find(covers)?;
        let (decision, cause) = self.cause_at(time)?;
        let is_same =
            |it: &Cause| (&it.party, it.kind, &it.name) == (&cause.party, cause.kind, &cause.name);
        let (first, _) = self.withholdings().find(|(_, it)| is_same(it))?;
        Some(Blocking {
            since: first.at.max(holding.since).min(time),
            decision,
            cause,
        })
    }
}

#[derive(Clone, Copy)]
enum Step<'a> {
    Decided(Verdict),
    Logged(&'a PacketEvent),
    Confirmed { reviewer: Address, quorum: usize },
}
