//! A chain on which the worker enforces its verdicts.

use std::{ops::Deref, sync::Arc};

use super::WorkerChain;
use crate::{
    chain,
    chain::{
        TransactionSender,
        bindings::{
            ComplianceDVN,
            IComplianceDVN::{Item, PacketState as InspectedPacket, PathwayState},
        },
    },
    config::deployment::Dvn,
    domain::{job::Job, packet::Pathway},
};

/// A chain with our DVN and the operator's transaction sender. Every task that sends needs one, and
/// an observer has no key from which to make one.
pub(super) struct SigningChain {
    pub chain: Arc<WorkerChain>,
    pub sender: TransactionSender,
    pub dvn: Dvn,
}

impl Deref for SigningChain {
    type Target = WorkerChain;

    fn deref(&self) -> &WorkerChain {
        &self.chain
    }
}

impl SigningChain {
    /// Reads, at `block`, what this chain as the destination knows of a pathway and of some of its
    /// packets.
    pub async fn inspect(
        &self,
        pathway: Pathway,
        jobs: &[Job],
        block: u64,
    ) -> Result<(PathwayState, Vec<InspectedPacket>), chain::Error> {
        let items = jobs
            .iter()
            .map(|job| Item::new(&job.sent.packet, 0))
            .collect();
        let call = ComplianceDVN::inspectCall {
            pathway: pathway.into(),
            items,
        };
        let answer = self.reader.call(self.dvn.address, &call, block).await?;
        Ok((answer.state, answer.packets))
    }
}
