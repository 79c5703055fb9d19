//! Takes one batch of packets from its last screening until its transaction is mined or withdrawn.

use std::{sync::Arc, task::Poll};

use super::gas::GasLimits;
use crate::{
    chain,
    chain::{
        Call, GasSchedule, Mined, NonceUse, SendError, SendRequest,
        bindings::{
            ComplianceDVN,
            ComplianceDVN::ComplianceDVNErrors,
            Endpoint,
            IComplianceDVN::{Item, Withholding},
            Uln,
        },
    },
    domain::{
        clock::Timestamp,
        job::{
            Due, Job, JobId, PacketState, RecordStatus,
            plan::{SettlementCall, WaitReason},
        },
        policy::Verdict,
    },
    pipeline::{
        Error, Route, log,
        screen::{Clearance, Screener},
    },
};

/// The count of tries beyond which a refused estimate is no longer counted. Estimates cost nothing,
/// so they count only until the packet is alone in its batch.
const MOST_FREE_TRIES: u32 = 4;

/// Some packets that need the same call to the destination, which is made for all of them in one
/// transaction.
pub struct PendingBatch {
    pub route: Arc<Route>,
    pub screener: Arc<Screener>,
    pub limits: Arc<GasLimits>,
    pub schedule: GasSchedule,
    pub action: SettlementCall,
    /// The jobs, which are all of one pathway and have been tried equally often.
    pub jobs: Vec<Job>,
}

/// What became of a batch, for the settler to apply to its jobs.
pub struct BatchOutcome {
    pub action: SettlementCall,
    pub jobs: Vec<JobId>,
    end: BatchEnd,
    /// When to try again, if nothing was mined.
    retry_at: Timestamp,
}

/// How a batch ended.
enum BatchEnd {
    /// The transaction's nonce was used up by `block`. `tried` has the jobs that were in the
    /// transaction, and is empty if another transaction took the nonce.
    Mined { block: u64, tried: Vec<JobId> },
    /// Nothing was sent, or the transaction was withdrawn before it was mined.
    Withdrawn,
    /// The providers refused a transaction with several packets, and may take smaller ones.
    TooLarge,
    /// A request to a chain failed, or the providers refused a transaction with one packet.
    Failed {
        reason: WaitReason,
        /// The count of tries beyond which this failure is not counted as one.
        most_tries: u32,
    },
}

impl BatchOutcome {
    /// Whether the packets should be sent again in smaller batches.
    pub fn is_too_large(&self) -> bool {
        matches!(self.end, BatchEnd::TooLarge)
    }

    /// Records the outcome on one of the batch's jobs. The job is always left due again, so that
    /// its state is read afresh.
    pub fn apply(&self, job: &mut Job) {
        match &self.end {
            BatchEnd::Mined { block, tried } => {
                job.settlement.due = Due::Now;
                job.settlement.dst_block = job.settlement.dst_block.max(*block);
                if tried.contains(&job.id) {
                    job.settlement.tries = job.settlement.tries.saturating_add(1);
                    job.settlement.since = Timestamp::now();
                    job.settlement.note = None;
                }
            }
            BatchEnd::Withdrawn if job.settlement.due == Due::Never => {
                job.settlement.due = Due::At(self.retry_at)
            }
            BatchEnd::Withdrawn => {}
            BatchEnd::TooLarge => job.settlement.due = Due::Now,
            BatchEnd::Failed { reason, most_tries } => {
                job.settlement.due = Due::At(self.retry_at);
                job.settlement.note = Some(reason.to_string());
                if *most_tries > 0 {
                    let counted = job.settlement.tries.saturating_add(1).min(*most_tries);
                    job.settlement.tries = job.settlement.tries.max(counted);
                    job.settlement.since = Timestamp::now();
                }
            }
        }
    }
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
        let retry_at = Timestamp::now().plus(self.route.dst.polls(1));
        Ok(BatchOutcome {
            action: self.action,
            jobs: self.jobs.iter().map(|job| job.id).collect(),
            end,
            retry_at,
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
                SettlementCall::Attest { .. } | SettlementCall::Withhold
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
            .and_then(ComplianceDVNErrors::describe)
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
            SettlementCall::Withhold => {
                let withholdings = self.jobs.iter().map(withholding).collect();
                Call::new(
                    dvn,
                    &ComplianceDVN::withholdCall {
                        pathway,
                        withholdings,
                    },
                )
            }
            SettlementCall::Deliver => Call::new(
                self.route.dst.reader.network.chain.endpoint,
                &Endpoint::lzReceiveCall::of(&first.sent.packet),
            ),
            SettlementCall::Burn => Call::new(
                dvn,
                &ComplianceDVN::burnCall {
                    pathway,
                    nonce: first.nonce(),
                },
            ),
        };
        let answer = self.send(call, self.jobs.len()).await?;
        let ids = self.jobs.iter().map(|job| job.id).collect();
        Ok(self.ended(answer, ids).await)
    }

    /// Screens the packets once more, and sends the call for those that are cleared. The
    /// transaction is withdrawn if, before it is mined, any of its packets would no longer be
    /// cleared.
    async fn submit_cleared(
        &self,
        call: impl Fn(&Clearance) -> Option<Call>,
    ) -> Result<BatchEnd, Error> {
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
        let Some(job) = self.jobs.first() else {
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
            SettlementCall::Withhold => "withhold",
            SettlementCall::Burn => "burn",
            SettlementCall::Deliver => "deliver",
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
