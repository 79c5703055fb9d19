//! Takes one batch of packets from its last screening until its transaction is mined or withdrawn.

use std::{collections::BTreeSet, sync::Arc, task::Poll};

use alloy::primitives::Address;

use super::{
    batch_outcome::{BatchEnd, BatchOutcome},
    dust,
    gas::GasLimits,
};
use crate::{
    chain,
    chain::{
        Call, GasSchedule, Mined, NonceUse, SendError, SendRequest,
        bindings::{
            self, ComplianceDVN, Endpoint, FloodGuard,
            IComplianceDVN::{Item, Withholding},
            Nilifier, Uln,
        },
        delivery::SimulatedDelivery,
    },
    domain::{
        job::{Job, JobId, PacketState, RecordStatus, WaitReason, plan::SettlementCall},
        policy::Verdict,
    },
    pipeline::{
        EnforcedRoute, Error, Route, log,
        screen::{Clearance, Screener},
    },
};

/// The count of tries beyond which a refused estimate is no longer counted. Estimates cost nothing,
/// so they count only until the packet is alone in its batch.
const MOST_FREE_TRIES: u32 = 4;

/// Some packets that need the same call to the destination, which is made for all of them in one
/// transaction.
pub struct PendingBatch {
    pub route: Arc<EnforcedRoute>,
    pub screener: Arc<Screener>,
    pub limits: Arc<GasLimits>,
    pub schedule: GasSchedule,
    pub action: SettlementCall,
    /// The jobs, which are all of one pathway. Unless they are to be skipped, they have been tried
    /// equally often.
    pub jobs: Vec<Job>,
}

impl PendingBatch {
    /// Sends the batch and waits for its outcome. A chain's failure is part of the outcome; only a
    /// fatal error is returned.
    pub async fn run(self) -> Result<BatchOutcome, Error> {
        let end = match self.submit().await {
            Ok(end) => end,
            Err(Error::Chain(error)) => self.failed(&error, false),
            Err(fatal) => return Err(fatal),
        };
        Ok(BatchOutcome {
            action: self.action,
            jobs: self.ids(),
            end,
        })
    }

    /// Makes the end of a batch from the sender's answer, for a transaction that had the packets
    /// `sent`.
    async fn ended(&self, answer: Result<Mined, SendError>, sent: Vec<JobId>) -> BatchEnd {
        match answer {
            Ok(mined) => self.mined(&mined, sent).await,
            Err(SendError::Refused { .. }) if sent.len() > 1 => BatchEnd::TooLarge,
            Err(SendError::Refused {
                cause,
                needs_cancelling,
            }) => self.failed(&cause, needs_cancelling),
            Err(SendError::Stopped) => BatchEnd::Withdrawn,
        }
    }

    /// Reads and logs the receipt of the batch's transaction.
    async fn mined(&self, mined: &Mined, sent: Vec<JobId>) -> BatchEnd {
        let dst = &self.route.dst;
        let nonce_use = dst.sender.outcome(mined).await;
        log::mined(dst.reader.name(), self.name(), sent.len(), &nonce_use);
        let NonceUse::Ours(outcome) = nonce_use else {
            let is_displaced = matches!(nonce_use, NonceUse::Displaced(_));
            return BatchEnd::Mined {
                block: mined.by_block,
                tried: if is_displaced { Vec::new() } else { sent },
            };
        };
        if outcome.succeeded
            && matches!(
                self.action,
                SettlementCall::Attest { .. }
                    | SettlementCall::Withhold
                    | SettlementCall::RecordOnly { .. }
                    | SettlementCall::SkipDust { .. }
            )
        {
            let answered = self.jobs.iter().filter(|job| {
                sent.contains(&job.id) && job.settlement.state == PacketState::Waiting
            });
            answered.for_each(|job| log::record_latency(self.route.chain_names(), job));
        }
        // The receipt's block counts too, because while anvil is mining it can report the next
        // block's nonce as that of its latest.
        BatchEnd::Mined {
            block: mined.by_block.max(outcome.block_number),
            tried: sent,
        }
    }

    /// Logs a failure, unless the jobs' note shows that it has been logged already. A failure
    /// that `costs_gas` counts like a mined transaction, so that it cannot drain the wallet.
    fn failed(&self, error: &chain::Error, costs_gas: bool) -> BatchEnd {
        let cause = error
            .revert_data()
            .and_then(bindings::describe_error)
            .unwrap_or_else(|| error.to_string());
        let reason = WaitReason::Failing(cause);
        if let Some(job) = self
            .jobs
            .first()
            .filter(|job| job.settlement.note != Some(reason.to_string()))
        {
            // Only a revert is an alarm. A quorum that is lost for a moment needs nobody woken, nor
            // does a delivery that somebody else has made.
            if error.revert_data().is_some() && self.action != SettlementCall::Deliver {
                log::alarm(job, &reason);
            } else {
                log::delayed(job, &reason);
            }
        }
        let most_tries = if costs_gas {
            u32::MAX
        } else if error.is_refusal() {
            MOST_FREE_TRIES
        } else {
            0
        };
        BatchEnd::Failed { reason, most_tries }
    }

    /// Builds the call, sends it, and waits for its end.
    async fn submit(&self) -> Result<BatchEnd, Error> {
        let Some(first) = self.jobs.first() else {
            return Ok(BatchEnd::Withdrawn);
        };
        let dvn = self.route.dst.dvn.address;
        let pathway = first.pathway().into();
        let call = match self.action {
            SettlementCall::Attest { confirmations } => {
                return self
                    .submit_cleared(|clearance| {
                        Some(Call::new(dvn, &clearance.attest(confirmations)?))
                    })
                    .await;
            }
            SettlementCall::Commit => {
                self.simulate_commits().await?;
                return self
                    .submit_cleared(|clearance| Some(Call::new(dvn, &clearance.commit()?)))
                    .await;
            }
            SettlementCall::Withhold => self.withhold_call(first),
            SettlementCall::RecordOnly { guard } => return self.record_only(guard, first).await,
            SettlementCall::SkipDust { guard } => return self.skip_dust(guard, first).await,
            SettlementCall::Nilify { nilifier } => {
                let packets = self.jobs.iter().map(|job| &job.sent.packet);
                Call::new(
                    nilifier,
                    &Nilifier::nilifyCall::of(first.pathway(), packets),
                )
            }
            SettlementCall::Deliver | SettlementCall::SimulateDelivery => {
                let delivery = self.simulate_delivery(first).await?;
                if delivery != SimulatedDelivery::Succeeds || self.action != SettlementCall::Deliver
                {
                    return Ok(BatchEnd::Simulated(delivery));
                }
                let endpoint = self.route.dst.reader.network.chain.endpoint;
                Call::new(endpoint, &Endpoint::lzReceiveCall::of(&first.sent.packet))
            }
            SettlementCall::Burn => Call::new(
                dvn,
                &ComplianceDVN::burnCall {
                    pathway,
                    nonce: first.nonce(),
                },
            ),
        };
        let answer = self.send(call, self.jobs.len()).await?;
        Ok(self.ended(answer, self.ids()).await)
    }

    fn ids(&self) -> Vec<JobId> {
        self.jobs.iter().map(|job| job.id).collect()
    }

    fn withhold_call(&self, first: &Job) -> Call {
        let call = ComplianceDVN::withholdCall {
            pathway: first.pathway().into(),
            withholdings: self.jobs.iter().map(withholding).collect(),
        };
        Call::new(self.route.dst.dvn.address, &call)
    }

    /// Records a hold or a veto and leaves the nonce skippable. The DVN asks the guard to nilify
    /// whatever it records, so a first transaction tells the guard to pass over that request.
    async fn record_only(&self, guard: Address, job: &Job) -> Result<BatchEnd, Error> {
        let dst = &self.route.dst;
        let pathway = job.pathway();
        let defer = FloodGuard::deferNilifyCall {
            srcEid: pathway.src.0,
            sender: pathway.sender,
            nonce: job.nonce(),
        };
        let answer = self.send(Call::new(guard, &defer), 1).await?;
        let Ok(mined) = &answer else {
            return Ok(self.ended(answer, self.ids()).await);
        };
        let nonce_use = dst.sender.outcome(mined).await;
        log::mined(dst.reader.name(), "defer_nilify", 1, &nonce_use);
        if !matches!(nonce_use, NonceUse::Ours(outcome) if outcome.succeeded) {
            return Ok(BatchEnd::Mined {
                block: mined.by_block,
                tried: self.ids(),
            });
        }
        let answer = self.send(self.withhold_call(job), 1).await?;
        Ok(self.ended(answer, self.ids()).await)
    }

    /// Skips the packets, if all of them are still to be withheld and their source blocks are still
    /// canonical. A reorg of the source chain withdraws the transaction.
    async fn skip_dust(&self, guard: Address, first: &Job) -> Result<BatchEnd, Error> {
        let Route { src, store, .. } = &*self.route.route;
        let mut reorgs = src.reorgs.subscribe();
        let blocks: BTreeSet<_> = self.jobs.iter().map(|job| job.sent.source.block).collect();
        if !src.dropped_blocks(blocks, u64::MAX).await?.is_empty() {
            return Ok(BatchEnd::Withdrawn);
        }
        // From here on, a reorg that drops one of the packets is a halt.
        store.amend(&self.ids(), |job| job.settlement.is_skip_sent = true)?;
        let mut packets = Vec::new();
        for planned in &self.jobs {
            let job = store
                .job(planned.id)?
                .filter(|job| job.sent.source == planned.sent.source);
            match job.as_ref().and_then(dust::dust_packet) {
                Some(packet) => packets.push(packet),
                None => return Ok(BatchEnd::Withdrawn),
            }
        }
        let call = FloodGuard::skipDustCall {
            pathway: first.pathway().into(),
            packets,
        };
        tokio::select! {
            biased;
            Ok(()) = reorgs.changed() => Ok(BatchEnd::Withdrawn),
            answer = self.send(Call::new(guard, &call), self.jobs.len()) => Ok(self.ended(answer?, self.ids()).await),
        }
    }

    /// Simulates a packet's delivery, and logs a revert that is news.
    async fn simulate_delivery(&self, job: &Job) -> Result<SimulatedDelivery, chain::Error> {
        let reader = &self.route.dst.reader;
        let delivery = reader
            .simulate_delivery(&job.sent.packet, job.settlement.dst_block)
            .await?;
        if let SimulatedDelivery::Reverts(cause) = &delivery
            && job.settlement.delivery_error.as_ref() != Some(cause)
        {
            log::delayed(job, &WaitReason::DeliveryReverts(cause.clone()));
        }
        Ok(delivery)
    }

    /// Screens the packets once more, and sends the call for those that are cleared. The
    /// transaction is withdrawn if, before it is mined, any of its packets would no longer be
    /// cleared.
    async fn submit_cleared(
        &self,
        call: impl Fn(&Clearance) -> Option<Call>,
    ) -> Result<BatchEnd, Error> {
        self.route.dst.sender.get_ready();
        let mut changes = self.screener.changes();
        let clearance = self.screener.clear(self.jobs.clone()).await?;
        let Some(call) = call(&clearance) else {
            return Ok(BatchEnd::Withdrawn);
        };
        let mut sending = std::pin::pin!(self.send(call, clearance.ids().len()));
        let answer = loop {
            tokio::select! {
                biased;
                () = changes.next() => {}
                answer = &mut sending => break answer?,
            }
            if !self.screener.upholds(&clearance)? {
                return Ok(BatchEnd::Withdrawn);
            }
            // The send is polled here so that it makes progress even if the lists have changed
            // again meanwhile.
            if let Poll::Ready(answer) = futures_util::poll!(&mut sending) {
                break answer?;
            }
        };
        Ok(self.ended(answer, clearance.ids()).await)
    }

    /// Chooses a gas limit, hands the call to the destination's sender, and returns the sender's
    /// answer. Fails if the call cannot be estimated.
    async fn send(
        &self,
        call: Call,
        packets: usize,
    ) -> Result<Result<Mined, SendError>, chain::Error> {
        let dst = &self.route.dst;
        // The estimate is made no earlier than the block at which any of the packets was last read.
        let Some(job) = self.jobs.iter().max_by_key(|job| job.settlement.dst_block) else {
            return Ok(Err(SendError::Stopped));
        };
        let gas = self
            .limits
            .for_call(dst, &call, self.action, job, packets as u64, &self.schedule)
            .await?;
        let request = SendRequest {
            can_be_split: packets > 1,
            ..SendRequest::new(call, gas)
        };
        Ok(dst.sender.send(request).await)
    }

    /// Simulates, in the receive library, the commit of each packet that has already been tried.
    /// The DVN skips a commit that fails, so an estimate of our own call would not show the cause.
    async fn simulate_commits(&self) -> Result<(), chain::Error> {
        let dst = &self.route.dst;
        for job in self.jobs.iter().filter(|job| job.settlement.tries > 0) {
            let (pathway, _) = dst
                .inspect(job.pathway(), &[], job.settlement.dst_block)
                .await?;
            let header = job.sent.packet.header.encode().into();
            let payload_hash = job.sent.packet.payload_hash().0;
            let commit = Uln::commitVerificationCall {
                header,
                payloadHash: payload_hash,
            };
            dst.reader
                .call(pathway.receiveLibrary, &commit, job.settlement.dst_block)
                .await?;
        }
        Ok(())
    }

    /// The call's name in logs and metrics.
    fn name(&self) -> &'static str {
        match self.action {
            SettlementCall::Attest { .. } => "attest",
            SettlementCall::Commit => "commit",
            SettlementCall::Withhold | SettlementCall::RecordOnly { .. } => "withhold",
            SettlementCall::Nilify { .. } => "nilify",
            SettlementCall::SkipDust { .. } => "skip",
            SettlementCall::Burn => "burn",
            SettlementCall::Deliver | SettlementCall::SimulateDelivery => "deliver",
        }
    }
}

/// A held or vetoed job as an item of the DVN's `withhold` call.
fn withholding(job: &Job) -> Withholding {
    let status = if job.verdict() == Verdict::Veto {
        RecordStatus::Vetoed
    } else {
        RecordStatus::Held
    };
    let item = Item::new(&job.sent.packet, job.settlement.record.revision);
    Withholding {
        item,
        status: status as u8,
        evidence: job.evidence().unwrap_or_default(),
    }
}
