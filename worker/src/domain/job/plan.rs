//! Planning a packet's settlement: from its verdict and the destination's state, to the packet's
//! state and the next step.

use alloy::primitives::{Address, B256};

use super::{
    Due, DvnRecord, EventKind, Job, PacketEvent, PacketState, RecordStatus, RecordedVerdict,
    WaitReason,
};
use crate::domain::{clock::Timestamp, policy::Verdict};

/// What the endpoint holds in place of the payload hash of a nilified nonce.
pub const NIL: B256 = B256::repeat_byte(0xff);

/// The contract through which the nonces of an OApp's withheld packets are nilified.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Guard {
    /// There is none, so a withheld packet blocks its pathway.
    None,
    /// The OApp's delegate, which our DVN calls to nilify and to burn.
    Veto,
    /// A delegate that can also skip rejected packets, and dust up to this amount in shared
    /// decimals.
    Flood { address: Address, dust: u64 },
    /// The holder of a role-based OApp's nilifier role. The worker calls it, and it can only nilify.
    Nilifier(Address),
}

/// What a destination says about a pathway.
#[derive(Clone, Copy, Debug)]
pub struct PathwayView {
    /// The confirmations that the receive side asks for. At 0, an attestation cannot be revoked.
    pub confirmations: u64,
    /// Whether the receiving OApp requires our DVN. If it does not, withholding may stop nothing.
    pub required: bool,
    pub guard: Guard,
    /// Whether the DVN's owner has paused it.
    pub paused: bool,
    /// Whether attestations from the source chain are halted after a reorg.
    pub halted: bool,
    /// The endpoint's checkpoint: the highest nonce that has been delivered, cleared or skipped.
    pub lazy_inbound_nonce: u64,
}

/// What a destination says about one packet.
#[derive(Clone, Copy, Debug)]
pub struct PacketView {
    /// The endpoint's slot for the packet's nonce: zero, [`NIL`], or the payload hash that was
    /// committed.
    pub inbound_payload_hash: B256,
    /// Whether our DVN has an attestation that counts towards a commit.
    pub attested: bool,
    /// Whether our attestation counts, and enough other DVNs have attested too.
    pub committable: bool,
}

/// The destination's state for one packet and its pathway, as of one block.
pub struct DestinationView {
    pub pathway: PathwayView,
    pub packet: PacketView,
    /// The number of confirmations that the packet has on its source chain, or `None` if its block
    /// is not yet as final as the operator requires.
    pub depth: Option<u64>,
    /// Whether the worker must still send the destination a halt, which the destination does not
    /// show yet.
    pub halting: bool,
}

/// A transaction that the worker can send to the destination for a packet.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum SettlementCall {
    /// Records a hold or a veto, revokes any attestation, and nilifies the nonce if the OApp has a
    /// guard.
    Withhold,
    /// Records a hold or a veto, and has the flood guard leave the nonce as it is.
    RecordOnly { guard: Address },
    /// Nilifies the nonce of a recorded packet, through a role-based OApp's nilifier.
    Nilify { nilifier: Address },
    /// Skips the nonce of a packet that is dust in a flood.
    SkipDust { guard: Address },
    /// Attests that the packet has this many confirmations.
    Attest { confirmations: u64 },
    /// Commits the packet's verification to the endpoint.
    Commit,
    /// Closes the nonce of a rejected packet. A flood guard skips one that was never nilified.
    Burn,
    /// Executes the packet in place of the executor.
    Deliver,
    /// Finds out whether the packet's delivery would revert. Nothing is sent.
    SimulateDelivery,
}

/// What the settle stage should do next about a packet.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Step {
    Send(SettlementCall),
    /// The packet waits for something that logs no event that the worker follows, so the packet is
    /// polled.
    Wait(WaitReason),
    /// An event will make the packet due again, but the next step changes at this time anyway.
    WaitUntil(Timestamp, Option<WaitReason>),
    /// An event or a new verdict will make the packet due again. Until it is finished it is also
    /// read again now and then, in case a log was missed.
    Idle(Option<WaitReason>),
}

impl DestinationView {
    /// Whether the endpoint has finished with the packet's nonce. Only the logs tell whether it was
    /// delivered, skipped or burned.
    pub fn is_closed(&self, job: &Job) -> bool {
        self.packet.inbound_payload_hash.is_zero() && job.nonce() <= self.pathway.lazy_inbound_nonce
    }

    /// Gives the job the record and the state that this view shows, and queues it for screening if
    /// they call for that.
    pub fn update(&self, job: &mut Job, record: DvnRecord, events: &[PacketEvent]) {
        if record.revision != job.settlement.record.revision
            || record.status != job.settlement.record.status
        {
            job.settlement.record = record;
            job.screening.held_here &= !matches!(
                job.settlement.record.status,
                RecordStatus::Lifted | RecordStatus::Released
            );
            job.settlement.tries = 0;
            // Screening could add nothing to a veto that the chain has recorded.
            match (job.verdict(), job.settlement.record.status) {
                (Verdict::Veto, RecordStatus::Vetoed) => {
                    job.screening.decided_on = job.settlement.record.revision
                }
                _ => job.screening.due = Due::Now,
            }
        }
        job.settlement.is_nilified = self.packet.inbound_payload_hash == NIL;
        let state = self.state(job, events);
        job.settlement.was_vetoed_in_time |= state.is_open() && job.verdict() == Verdict::Veto;
        if state != job.settlement.state {
            // A reorg can reopen a packet that has not been screened since its commit.
            let is_reopened = state.is_open() && !job.settlement.state.is_open();
            let was_open = job.settlement.state.is_open();
            job.settlement.state = state;
            job.settlement.delivery_error = None;
            if is_reopened || (was_open && job.is_committed_despite_hold()) {
                job.screening.due = Due::Now;
            }
            job.settlement.restart();
        }
        // A reorg has undone the delivery on which the pass rested, so the packet can be stopped again.
        if state == PacketState::Committed && job.has_passed_as_past_delivery() {
            let earlier = job.screening.verdict.decision();
            job.screening.verdict = RecordedVerdict::Pending { earlier };
            job.screening.due = Due::Now;
        }
    }

    /// Derives the packet's state from this view, the job's record and the events logged about the
    /// packet.
    fn state(&self, job: &Job, events: &[PacketEvent]) -> PacketState {
        let slot = self.packet.inbound_payload_hash;
        let ours = job.sent.packet.payload_hash();
        if self.is_closed(job) {
            let committed = events
                .iter()
                .rfind(|event| event.kind == EventKind::Committed);
            let has = |kind| events.iter().any(|event| event.kind == kind);
            return match job.settlement.record.status {
                _ if has(EventKind::Burned) => PacketState::Burned,
                _ if has(EventKind::Skipped) => PacketState::Skipped,
                _ if committed.is_some_and(|event| event.payload_hash != Some(ours)) => {
                    PacketState::Displaced
                }
                _ if has(EventKind::Cleared) => PacketState::Cleared,
                _ if has(EventKind::Delivered) => PacketState::Delivered,
                RecordStatus::Rejected => PacketState::Burned,
                RecordStatus::Held | RecordStatus::Vetoed => PacketState::Skipped,
                _ if job.settlement.is_skip_sent && committed.is_none() => PacketState::Skipped,
                RecordStatus::None | RecordStatus::Lifted | RecordStatus::Released => {
                    PacketState::Delivered
                }
            };
        }
        match job.settlement.record.status {
            _ if slot == ours.0 => PacketState::Committed,
            _ if slot != NIL && !slot.is_zero() => PacketState::Displaced,
            RecordStatus::Rejected => PacketState::Rejected,
            _ if job.sent.source_dropped && !self.is_revocable() => PacketState::Orphaned,
            RecordStatus::Held | RecordStatus::Vetoed => PacketState::Withheld,
            _ if self.packet.attested => PacketState::Attested,
            _ => PacketState::Waiting,
        }
    }

    /// Returns the next step for a job. Call [`Self::update`] first, so that the job has the state
    /// and the record that this view shows.
    pub fn step(&self, job: &Job) -> Step {
        // A verdict that was reached before somebody lifted or imposed a hold must not undo that
        // change.
        let is_current = job.screening.decided_on == job.settlement.record.revision;
        let is_newly_released =
            !is_current && job.settlement.record.status == RecordStatus::Released;
        match (job.settlement.state, job.verdict()) {
            // The screening that is due will tell whether the hold still had a reason.
            _ if job.is_committed_despite_hold() && job.screening.due == Due::Now => {
                Step::Idle(None)
            }
            // The packet was released and committed while this worker was not looking. The screening
            // that is due will tell whether the release covered every finding.
            (PacketState::Committed | PacketState::Delivered, _) if is_newly_released => {
                Step::Idle(None)
            }
            (PacketState::Committed | PacketState::Delivered, verdict) if verdict.withholds() => {
                Step::Idle(Some(if job.was_ours_to_stop() || !self.pathway.required {
                    WaitReason::CommittedBeforeVeto
                } else {
                    WaitReason::CommittedBeforeScreening
                }))
            }
            (PacketState::Displaced, _) => {
                Step::Idle((!job.sent.source_dropped).then_some(WaitReason::Displaced))
            }
            (PacketState::Skipped, _) => Step::Idle(
                job.settlement
                    .is_skip_sent
                    .then_some(WaitReason::SkippedAsDust),
            ),
            (PacketState::Rejected, _) => self.close(job),
            (state, _) if !state.is_open() || !is_current => Step::Idle(None),
            (_, Verdict::Pending) => Step::Idle(None),
            (_, Verdict::Pass) => self.pass(job),
            (_, Verdict::Hold | Verdict::Veto) => self.withhold(job),
        }
    }

    /// Returns the next step for a packet that has passed.
    fn pass(&self, job: &Job) -> Step {
        let confirmations = self.confirmations(job);
        if let Some(reason) = self.obstacle(job) {
            Step::Wait(reason)
        } else if !self.packet.attested || job.settlement.record.status == RecordStatus::Held {
            Step::Send(SettlementCall::Attest { confirmations })
        } else if self.packet.committable {
            Step::Send(SettlementCall::Commit)
        } else {
            Step::Wait(WaitReason::OtherDvns)
        }
    }

    /// Returns why nothing final may be done about the packet yet, be it an attestation or a skip.
    pub fn obstacle(&self, job: &Job) -> Option<WaitReason> {
        let confirmations = self.confirmations(job);
        if self.pathway.paused {
            Some(WaitReason::Paused)
        } else if self.pathway.halted || self.halting {
            Some(WaitReason::Halted)
        } else if self.depth.is_none_or(|depth| depth < confirmations) {
            Some(WaitReason::Confirmations(confirmations))
        } else {
            None
        }
    }

    /// The confirmations that a packet needs: the larger of the send side's and the receive side's.
    fn confirmations(&self, job: &Job) -> u64 {
        job.sent.confirmations.max(self.pathway.confirmations)
    }

    /// Returns the next step for a packet that must be stopped.
    fn withhold(&self, job: &Job) -> Step {
        let is_blocking = self.packet.inbound_payload_hash.is_zero();
        let does_dvn_nilify = matches!(self.pathway.guard, Guard::Veto | Guard::Flood { .. });
        if !job.is_verdict_recorded() || self.is_revocable() || (is_blocking && does_dvn_nilify) {
            Step::Send(SettlementCall::Withhold)
        } else if let (true, Guard::Nilifier(nilifier)) = (is_blocking, self.pathway.guard) {
            Step::Send(SettlementCall::Nilify { nilifier })
        } else if !self.pathway.required {
            Step::Wait(WaitReason::NotRequired)
        } else if self.packet.attested {
            Step::Wait(WaitReason::Irrevocable)
        } else if is_blocking {
            Step::Wait(WaitReason::NoGuard)
        } else {
            Step::Idle(None)
        }
    }

    /// Returns the next step for a rejected packet, which is withheld until its nonce can be
    /// burned.
    fn close(&self, job: &Job) -> Step {
        match self.withhold(job) {
            Step::Idle(_) if job.sent.source_dropped => Step::Idle(None),
            Step::Idle(_) if matches!(self.pathway.guard, Guard::Nilifier(_)) => {
                Step::Idle(Some(WaitReason::StaysNilified))
            }
            Step::Idle(_) if job.nonce() <= self.pathway.lazy_inbound_nonce => {
                Step::Send(SettlementCall::Burn)
            }
            Step::Idle(_) => Step::Wait(WaitReason::LaterDelivery),
            step => step,
        }
    }

    /// Whether withholding would lengthen a run of nilified nonces, with no attestation to take
    /// back.
    pub fn would_only_nilify(&self) -> bool {
        self.packet.inbound_payload_hash.is_zero() && !self.is_revocable()
    }

    /// Whether there is an attestation that can be revoked. Revoking means attesting zero
    /// confirmations, which has no effect if the OApp accepts zero.
    fn is_revocable(&self) -> bool {
        self.packet.attested && self.pathway.confirmations > 0
    }
}
