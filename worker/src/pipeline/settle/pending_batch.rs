//! One batch, from its last screening until its transaction is mined or withdrawn.

use std::{sync::Arc, task::Poll};

use super::gas::GasLimits;
use crate::{
    chain,
    chain::{
        Call, Mined,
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
            plan::{DvnAction, WaitReason},
        },
        policy::Verdict,
    },
    pipeline::{
        Error, Route, log,
        screen::{Clearance, Screener},
    },
};

/// Failed estimates cost nothing, so they count only until the packet is alone in its batch.
const MOST_FREE_TRIES: u32 = 4;

pub struct PendingBatch {
    pub lane: Arc<Route>,
    pub screener: Arc<Screener>,
    pub limits: Arc<GasLimits>,
    pub action: DvnAction,
    /// All of one pathway, and tried equally often.
    pub jobs: Vec<Job>,
}

/// What became of a flight.
pub struct BatchOutcome {
    pub jobs: Vec<JobId>,
    end: End,
    /// When to try again, if nothing was mined.
    retry_at: Timestamp,
}

enum End {
    /// By this block its nonce was used up. `tried` is empty if that was another's transaction.
    Mined {
        block: u64,
        tried: Vec<JobId>,
    },
    Withdrawn,
    Failed {
        reason: WaitReason,
        is_refusal: bool,
    },
}

impl BatchOutcome {
    /// Leaves the job due again, whatever has become of it.
    pub fn apply(&self, job: &mut Job) {
        match &self.end {
            End::Mined { block, tried } => {
                job.settlement.due = Due::Now;
                job.settlement.dst_block = job.settlement.dst_block.max(*block);
                if tried.contains(&job.id) {
                    job.settlement.tries = job.settlement.tries.saturating_add(1);
                    job.settlement.since = Timestamp::now();
                    job.settlement.note = None;
                }
            }
            End::Withdrawn if job.settlement.due == Due::Never => {
                job.settlement.due = Due::At(self.retry_at)
            }
            End::Withdrawn => {}
            End::Failed { reason, is_refusal } => {
                job.settlement.due = Due::At(self.retry_at);
                job.settlement.note = Some(reason.to_string());
                if *is_refusal {
                    job.settlement.tries = job
                        .settlement
                        .tries
                        .max(job.settlement.tries.saturating_add(1).min(MOST_FREE_TRIES));
                    job.settlement.since = Timestamp::now();
                }
            }
        }
    }
}

impl PendingBatch {
    pub async fn run(self) -> Result<BatchOutcome, Error> {
        let end = match self.fly().await {
            Ok(Some((mined, sent))) => self.mined(&mined, sent).await,
            Ok(None) => End::Withdrawn,
            Err(Error::Chain(error)) => self.failed(&error),
            Err(fatal) => return Err(fatal),
        };
        let retry_at = Timestamp::now().plus(self.lane.dst.polls(1));
        Ok(BatchOutcome {
            jobs: self.jobs.iter().map(|job| job.id).collect(),
            end,
            retry_at,
        })
    }

    async fn mined(&self, mined: &Mined, sent: Vec<JobId>) -> End {
        let dst = &self.lane.dst;
        let Ok(outcome) = dst.sender.outcome(mined).await else {
            return End::Mined {
                block: mined.by_block,
                tried: sent,
            };
        };
        log::mined(dst.reader.name(), self.name(), sent.len(), outcome.as_ref());
        let Some(outcome) = outcome else {
            return End::Mined {
                block: mined.by_block,
                tried: Vec::new(),
            };
        };
        if outcome.succeeded
            && matches!(self.action, DvnAction::Attest { .. } | DvnAction::Withhold)
        {
            let answered = self.jobs.iter().filter(|job| {
                sent.contains(&job.id) && job.settlement.state == PacketState::Waiting
            });
            answered.for_each(|job| log::answered(self.lane.ends(), job));
        }
        // While it mines, anvil can give the nonce of the next block for that of its latest.
        End::Mined {
            block: mined.by_block.max(outcome.block_number),
            tried: sent,
        }
    }

    fn failed(&self, error: &chain::Error) -> End {
        let cause = error
            .revert()
            .and_then(ComplianceDVNErrors::describe)
            .unwrap_or_else(|| error.to_string());
        let reason = WaitReason::Failing(cause);
        if let Some(job) = self
            .jobs
            .first()
            .filter(|job| job.settlement.note != Some(reason.to_string()))
        {
            // A quorum that is lost for a moment needs nobody woken, nor does a delivery that another has made.
            if error.revert().is_some() && self.action != DvnAction::Deliver {
                log::alarm(job, &reason);
            } else {
                log::delayed(job, &reason);
            }
        }
        End::Failed {
            reason,
            is_refusal: error.is_refusal(),
        }
    }

    /// The transaction and the jobs in it, or `None` if none was sent or it was withdrawn.
    async fn fly(&self) -> Result<Option<(Mined, Vec<JobId>)>, Error> {
        let Some(first) = self.jobs.first() else {
            return Ok(None);
        };
        let dvn = self.lane.dst.dvn.address;
        let pathway = first.pathway().into();
        let call = match self.action {
            DvnAction::Attest { confirmations } => {
                return self
                    .fly_cleared(|clearance| {
                        Some(Call::new(dvn, &clearance.attest(confirmations)?))
                    })
                    .await;
            }
            DvnAction::Commit => {
                self.rehearse_commits().await?;
                return self
                    .fly_cleared(|clearance| Some(Call::new(dvn, &clearance.commit()?)))
                    .await;
            }
            DvnAction::Withhold => {
                let withholdings = self.jobs.iter().map(withholding).collect();
                Call::new(
                    dvn,
                    &ComplianceDVN::withholdCall {
                        pathway,
                        withholdings,
                    },
                )
            }
            DvnAction::Deliver => Call::new(
                self.lane.dst.reader.network.chain.endpoint,
                &Endpoint::lzReceiveCall::of(&first.sent.packet),
            ),
            DvnAction::Burn => Call::new(
                dvn,
                &ComplianceDVN::burnCall {
                    pathway,
                    nonce: first.nonce(),
                },
            ),
        };
        Ok(self
            .send(call, self.jobs.len())
            .await?
            .map(|mined| (mined, self.jobs.iter().map(|job| job.id).collect())))
    }

    /// The transaction is withdrawn if, before it is mined, any of its packets would no longer be cleared.
    async fn fly_cleared(
        &self,
        call: impl Fn(&Clearance) -> Option<Call>,
    ) -> Result<Option<(Mined, Vec<JobId>)>, Error> {
        let mut changes = self.screener.changes();
        let clearance = self.screener.clear(self.jobs.clone()).await?;
        let Some(call) = call(&clearance) else {
            return Ok(None);
        };
        let mut sending = std::pin::pin!(self.send(call, clearance.ids().len()));
        loop {
            tokio::select! {
                biased;
                () = changes.next() => {}
                mined = &mut sending => break Ok(mined?.map(|mined| (mined, clearance.ids()))),
            }
            if !self.screener.upholds(&clearance)? {
                break Ok(None);
            }
            // The transaction gets its turn even if the lists have changed again meanwhile.
            if let Poll::Ready(mined) = futures_util::poll!(&mut sending) {
                break Ok(mined?.map(|mined| (mined, clearance.ids())));
            }
        }
    }

    async fn send(&self, call: Call, packets: usize) -> Result<Option<Mined>, chain::Error> {
        let (dst, Some(job)) = (&self.lane.dst, self.jobs.first()) else {
            return Ok(None);
        };
        let gas = self
            .limits
            .of(dst, &call, self.action, job, packets as u64)
            .await?;
        Ok(dst.sender.send(call, gas).await)
    }

    /// The DVN skips a commit that fails, so an estimate does not show it. After one vain try, the library is asked.
    async fn rehearse_commits(&self) -> Result<(), chain::Error> {
        let dst = &self.lane.dst;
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

    fn name(&self) -> &'static str {
        match self.action {
            DvnAction::Attest { .. } => "attest",
            DvnAction::Commit => "commit",
            DvnAction::Withhold => "withhold",
            DvnAction::Burn => "burn",
            DvnAction::Deliver => "deliver",
        }
    }
}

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
