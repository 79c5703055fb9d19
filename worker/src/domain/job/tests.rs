//! A property of the packet's state machine: whatever has happened, the worker or a reviewer can
//! still move the packet.
//!
//! The worker's side is the real, pure code: the decision, its effect on the job, the settlement
//! plan and the waiver. The DVN contract and the endpoint are modelled here.

use alloy::primitives::{Address, B256};
use proptest::{
    collection::vec,
    prelude::*,
    sample::select,
    test_runner::{Config, RngSeed},
};

use super::{
    Due, DvnRecord, Job, JobId, PacketState, RecordStatus, RecordedVerdict, ScreeningState,
    SentPacket, SettlementState, SourceLocation, TransferSummary,
    plan::{DestinationView, Guard, NIL, PacketView, PathwayView, SettlementCall, Step},
    verdict,
    verdict::VerdictEffect,
};
use crate::domain::{
    block::BlockRef,
    clock::Timestamp,
    hit,
    hit::Hit,
    packet::{Eid, Header, MessageKind, Packet, Party, Pathway, Role},
    policy,
    policy::{Facts, Policy, Scope, ScreenedParty, Template, UnavailableFact, Verdict},
    trail::RecordedDecision,
    waiver::Waiver,
};

const RECIPIENT: Address = Address::repeat_byte(1);
/// More rounds than the longest way out needs: a hold, a release, a second hold at the deadline,
/// and a second release.
const ROUNDS_TO_FINISH: usize = 12;

/// What is known of the source transaction's call trace.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Trace {
    Known,
    BeingFetched,
    Pruned,
    Disputed,
}

/// Something that can happen to the packet, or to the world around it.
#[derive(Clone, Copy, Debug)]
enum Event {
    Screen,
    Settle,
    Release,
    Reject,
    List(Option<hit::Action>),
    Deny(bool),
    StaleList(bool),
    Trace(Trace),
    Unreadable,
    DeadlinePasses,
    OthersWait(bool),
    OtherDvnAttests,
    OtherWorkerWithholds(RecordStatus),
}

fn event() -> impl Strategy<Value = Event> {
    prop_oneof![
        6 => Just(Event::Screen),
        6 => Just(Event::Settle),
        3 => Just(Event::Release),
        2 => select(vec![None, Some(hit::Action::Hold), Some(hit::Action::Veto)]).prop_map(Event::List),
        3 => select(vec![Trace::Known, Trace::BeingFetched, Trace::Pruned, Trace::Disputed]).prop_map(Event::Trace),
        2 => any::<bool>().prop_map(Event::StaleList),
        1 => any::<bool>().prop_map(Event::Deny),
        1 => any::<bool>().prop_map(Event::OthersWait),
        2 => Just(Event::DeadlinePasses),
        2 => select(vec![
            Event::Reject,
            Event::Unreadable,
            Event::OtherDvnAttests,
            Event::OtherWorkerWithholds(RecordStatus::Held),
            Event::OtherWorkerWithholds(RecordStatus::Vetoed),
        ]),
    ]
}

/// One job, the facts that screening would find for it, and the destination's state.
#[derive(Clone)]
struct Model {
    job: Job,
    last_decision: Option<RecordedDecision>,

    listed: Option<hit::Action>,
    is_denied: bool,
    is_list_stale: bool,
    trace: Trace,
    is_unreadable: bool,
    is_past_deadline: bool,
    do_others_wait: bool,

    record: DvnRecord,
    is_attested: bool,
    has_other_dvn_attested: bool,
    slot: B256,
}

pub(crate) fn new_job() -> Job {
    let pathway = Pathway {
        src: Eid(1),
        sender: B256::ZERO,
        dst: Eid(2),
        receiver: B256::ZERO,
    };
    let packet = Packet {
        header: Header { nonce: 1, pathway },
        message: Default::default(),
    };
    let source = SourceLocation {
        block: BlockRef {
            number: 1,
            hash: B256::ZERO,
        },
        time: 0,
        transaction_index: 0,
        transaction: B256::ZERO,
    };
    Job {
        id: JobId(1),
        version: 0,
        sent: SentPacket {
            packet,
            options: Default::default(),
            confirmations: 1,
            source,
            source_dropped: false,
        },
        screening: ScreeningState {
            verdict: RecordedVerdict::Pending { earlier: None },
            reasons: Vec::new(),
            summary: TransferSummary::default(),
            riders: None,
            decided_on: 0,
            held_here: false,
            cleared: false,
            pending_since: None,
            queued_since: None,
            due: Due::Now,
        },
        settlement: SettlementState {
            state: PacketState::Waiting,
            note: None,
            record: DvnRecord::default(),
            since: Timestamp::EPOCH,
            tries: 0,
            dst_block: 0,
            due: Due::Never,
            is_nilified: false,
            awaits_skip: false,
            is_skip_sent: false,
            was_vetoed_in_time: false,
            delivery_error: None,
        },
    }
}

impl Model {
    fn new(job: Job) -> Self {
        Self {
            job,
            last_decision: None,
            listed: None,
            is_denied: false,
            is_list_stale: false,
            trace: Trace::BeingFetched,
            is_unreadable: false,
            is_past_deadline: false,
            do_others_wait: false,
            record: DvnRecord::default(),
            is_attested: false,
            has_other_dvn_attested: false,
            slot: B256::ZERO,
        }
    }

    fn apply(&mut self, event: Event) {
        match event {
            Event::Screen => _ = self.screen(),
            Event::Settle => self.settle(),
            Event::Release => self.release(),
            Event::Reject if self.is_reviewable() => self.write_record(RecordStatus::Rejected),
            Event::OtherWorkerWithholds(status) if !self.is_committed() => self.withhold(status),
            Event::Reject | Event::OtherWorkerWithholds(_) => {}
            Event::List(action) => self.listed = action,
            Event::Deny(is_denied) => self.is_denied = is_denied,
            Event::StaleList(is_stale) => self.is_list_stale = is_stale,
            Event::Trace(trace) => self.trace = trace,
            Event::Unreadable => self.is_unreadable = true,
            Event::DeadlinePasses => self.is_past_deadline = true,
            Event::OthersWait(do_wait) => self.do_others_wait = do_wait,
            Event::OtherDvnAttests => self.has_other_dvn_attested = true,
        }
    }

    fn decide(&self, record: &DvnRecord) -> RecordedDecision {
        let hit = |action| Hit {
            list: format!("{action} list"),
            action,
            ..Hit::default()
        };
        let party = Party {
            role: Role::Recipient,
            address: RECIPIENT.into(),
        };
        let hits = self.listed.map(hit).into_iter().collect();
        let failure = |disputed| UnavailableFact {
            fact: "trace".into(),
            reason: "no trace".into(),
            disputed,
        };
        let doubts = [
            (self.is_list_stale, "a list is stale"),
            (self.trace == Trace::BeingFetched, "being fetched"),
        ];
        let facts = Facts {
            guid: self.job.sent.packet.guid(),
            kind: MessageKind::Send,
            parties: vec![ScreenedParty {
                party,
                hits,
                at_most: hit::Action::Veto,
                lookups: Default::default(),
            }],
            gap: self.is_unreadable.then(|| "it cannot be read".to_owned()),
            missing: doubts
                .iter()
                .filter(|(applies, _)| *applies)
                .map(|(_, doubt)| (*doubt).to_owned())
                .collect(),
            unavailable: match self.trace {
                Trace::Pruned => vec![failure(false)],
                Trace::Disputed => vec![failure(true)],
                Trace::Known | Trace::BeingFetched => Vec::new(),
            },
            past_deadline: self.is_past_deadline,
            blocks_past_deadline: self.is_past_deadline && self.do_others_wait,
            precedent: verdict::hold_lifting(&self.job).precedent(record.status, || false),
            waived: record.waived.clone(),
            ..Facts::default()
        };
        let addresses = self
            .is_denied
            .then(|| RECIPIENT.into())
            .into_iter()
            .collect();
        let denylist = Policy {
            name: "denied".into(),
            action: hit::Action::Veto,
            shadow: false,
            scope: Scope::default(),
            template: Template::Denylist {
                addresses,
                roles: Vec::new(),
            },
        };
        RecordedDecision {
            payload_hash: self.job.sent.packet.payload_hash(),
            decision: policy::decide(&facts, &[denylist]),
            facts,
        }
    }

    /// Screens the packet, and returns whether it is cleared for signing.
    fn screen(&mut self) -> bool {
        if VerdictEffect::on(&self.job) != VerdictEffect::Decide {
            self.job.screening.decided_on = self.job.settlement.record.revision;
            return false;
        }
        let decided = self.decide(&self.job.settlement.record);
        if self.trace == Trace::BeingFetched && verdict::is_interim(&self.job, &decided.decision) {
            return false;
        }
        if verdict::apply_decision(&mut self.job, &decided.facts, &decided.decision, false)
            .is_some()
        {
            self.last_decision = Some(decided);
        }
        self.job.verdict() == Verdict::Pass
    }

    fn settle(&mut self) {
        let pathway = PathwayView {
            confirmations: 1,
            required: true,
            guard: Guard::Veto,
            paused: false,
            halted: false,
            lazy_inbound_nonce: 0,
        };
        let committable = self.is_attested && self.has_other_dvn_attested;
        let packet = PacketView {
            inbound_payload_hash: self.slot,
            attested: self.is_attested,
            committable,
        };
        let view = DestinationView {
            pathway,
            packet,
            depth: Some(1),
            halting: false,
        };
        view.update(&mut self.job, self.record.clone(), &[]);

        match view.step(&self.job) {
            Step::Send(SettlementCall::Withhold) if self.job.verdict() == Verdict::Veto => {
                self.withhold(RecordStatus::Vetoed)
            }
            Step::Send(SettlementCall::Withhold) => self.withhold(RecordStatus::Held),
            Step::Send(SettlementCall::Attest { .. } | SettlementCall::Commit) if self.screen() => {
                self.attest()
            }
            _ => {}
        }
    }

    fn attest(&mut self) {
        assert!(!self.is_list_stale, "attested on a stale list");
        assert!(
            matches!(self.trace, Trace::Known | Trace::Pruned),
            "attested with a trace that is {:?}",
            self.trace
        );
        let is_clean = self.listed.is_none()
            && !self.is_denied
            && !self.is_unreadable
            && self.trace == Trace::Known;
        assert!(
            is_clean || !self.record.waived.is_empty(),
            "attested with no release"
        );
        assert!(
            !matches!(
                self.record.status,
                RecordStatus::Vetoed | RecordStatus::Rejected
            ),
            "attested against its record"
        );
        if self.record.status == RecordStatus::Held {
            self.write_record(RecordStatus::Lifted);
        }
        self.is_attested = true;
        if self.has_other_dvn_attested {
            self.slot = self.job.sent.packet.payload_hash().0;
        }
    }

    fn withhold(&mut self, status: RecordStatus) {
        if ![status, RecordStatus::Vetoed, RecordStatus::Rejected].contains(&self.record.status) {
            self.write_record(status);
        }
        self.is_attested = false;
        self.slot = NIL;
    }

    /// Releases the packet, as `release --force` does.
    fn release(&mut self) {
        let Some(shown) = self.last_decision.as_ref().filter(|_| self.is_reviewable()) else {
            return;
        };
        let today = self.decide(&DvnRecord::default()).decision;
        self.record.waived =
            Waiver::for_release(shown, &today, |list| list.is_some() && self.is_list_stale).ids();
        self.write_record(RecordStatus::Released);
    }

    fn write_record(&mut self, status: RecordStatus) {
        self.record.status = status;
        self.record.revision = self.record.revision.saturating_add(1);
        self.record.changed = Timestamp::now();
    }

    fn is_committed(&self) -> bool {
        self.slot == self.job.sent.packet.payload_hash().0
    }

    fn is_reviewable(&self) -> bool {
        matches!(
            self.record.status,
            RecordStatus::Held | RecordStatus::Vetoed
        ) && !self.is_committed()
    }

    /// Lets time pass, with a worker that runs and a reviewer who does one thing whenever that is
    /// possible.
    fn run_on(mut self, review: Event) -> PacketState {
        self.is_past_deadline = true;
        self.has_other_dvn_attested = true;
        self.is_list_stale = false;
        if self.trace == Trace::BeingFetched {
            self.trace = Trace::Pruned;
        }
        for _ in 0..ROUNDS_TO_FINISH {
            for event in [
                Event::Settle,
                Event::Screen,
                Event::Settle,
                Event::Settle,
                review,
            ] {
                self.apply(event);
            }
        }
        self.job.settlement.state
    }
}

proptest! {
    #![proptest_config(Config { rng_seed: RngSeed::Fixed(1), failure_persistence: None, cases: 1000, ..Config::default() })]

    /// A stale list ends, and so does each request. A pruned trace and a disagreement between nodes
    /// may last for ever.
    #[test]
    fn no_packet_is_ever_beyond_both_the_worker_and_a_reviewer(events in vec(event(), 0..50)) {

        let mut model = Model::new(new_job());
        events.into_iter().for_each(|event| model.apply(event));

        let with_rejection = model.clone().run_on(Event::Reject);
        prop_assert!(matches!(with_rejection, PacketState::Rejected | PacketState::Committed), "it stays {with_rejection}");

        if model.trace == Trace::Disputed {
            model.trace = Trace::Known;
        }
        let expected = if model.record.status == RecordStatus::Rejected { PacketState::Rejected } else { PacketState::Committed };
        prop_assert_eq!(model.run_on(Event::Release), expected);
    }
}
