//! Sending tokens across the devnet, and reading back from the chains what became of them.

use std::fmt;

use alloy::{
    primitives::{Address, B256, Bytes, U256},
    sol_types::SolEvent,
};
use anyhow::{Context, Result};
use serde::Serialize;
use serde_json::json;

use super::{LocalChain, node::Transaction};
use crate::{
    chain::{
        bindings::{ComplianceDVN, IComplianceDVN, Oft},
        responses::{Log, Receipt},
    },
    domain::{
        job::plan::NIL,
        packet::{Eid, Packet, events},
    },
};

/// `IComplianceDVN.Status`, as what it means for a packet that is not committed.
const FATE_BY_STATUS: [TransferOutcome; 6] = [
    TransferOutcome::Undecided,
    TransferOutcome::Held,
    TransferOutcome::Vetoed,
    TransferOutcome::Undecided,
    TransferOutcome::Released,
    TransferOutcome::Rejected,
];

/// Whole tokens, in the toy OFT's 18 decimals.
pub fn tokens(whole: u64) -> U256 {
    U256::from(whole).saturating_mul(U256::from(10u64.pow(18)))
}

#[derive(Clone, Debug, Default)]
pub struct DemoTransfer {
    pub from: Address,
    pub to: B256,
    pub amount: U256,
    pub compose: Bytes,
    /// Beyond those that the OFT enforces.
    pub options: Bytes,
}

#[derive(Clone, Debug)]
pub struct SentDemoTransfer {
    pub packet: Packet,
    pub receipt: Receipt,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum TransferOutcome {
    Undecided,
    Held,
    Vetoed,
    Released,
    Rejected,
    Committed,
    Delivered,
    /// The send itself reverted, so there is no packet.
    Refused,
}

impl fmt::Display for TransferOutcome {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(f)
    }
}

/// What a packet's destination knows of it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct DeliveryStatus {
    pub fate: TransferOutcome,
    /// Whether an attestation of our DVN is waiting for a commit.
    pub attested: bool,
    pub nilified: bool,
    /// Of the DVN's record.
    pub revision: u32,
    pub evidence: B256,
}

impl SentDemoTransfer {
    pub fn all_in(receipt: &Receipt) -> Vec<Self> {
        events::dispatches(&receipt.logs)
            .map(|sent| Self {
                packet: sent.packet,
                receipt: receipt.clone(),
            })
            .collect()
    }

    /// The pathway, as the DVN's functions take it.
    pub fn pathway(&self) -> ComplianceDVN::Pathway {
        self.packet.header.pathway.into()
    }

    pub fn item(&self, revision: u32) -> IComplianceDVN::Item {
        IComplianceDVN::Item::new(&self.packet, revision)
    }
}

impl LocalChain {
    /// Gives an account tokens, and ether to send them with.
    pub async fn endow(&self, owner: Address, account: Address, amount: U256) -> Result<()> {
        self.node.fund(account).await?;
        self.node
            .send(
                owner,
                self.site.oft,
                &Oft::mintCall {
                    to: account,
                    amount,
                },
            )
            .await
            .map(drop)
    }

    pub async fn balance(&self, account: Address) -> Result<U256> {
        self.node
            .read(self.site.oft, &Oft::balanceOfCall { account })
            .await
    }

    /// The call that sends an order, with the fee that it must carry.
    pub async fn quote(&self, destination: Eid, order: DemoTransfer) -> Result<Transaction> {
        let param = Oft::SendParam {
            dstEid: destination.0,
            to: order.to,
            amountLD: order.amount,
            minAmountLD: U256::ZERO,
            extraOptions: order.options,
            composeMsg: order.compose,
            oftCmd: Bytes::new(),
        };
        let quote = Oft::quoteSendCall {
            param: param.clone(),
            payInLzToken: false,
        };
        let fee = self.node.read(self.site.oft, &quote).await?;
        let value = fee.nativeFee;
        let send = Oft::sendCall {
            param,
            fee,
            refundAddress: order.from,
        };
        Ok(Transaction {
            value,
            ..Transaction::call(order.from, self.site.oft, &send)
        })
    }

    /// Returns when the send is mined.
    pub async fn transfer(
        &self,
        destination: Eid,
        order: DemoTransfer,
    ) -> Result<SentDemoTransfer> {
        let receipt = self
            .node
            .execute(&self.quote(destination, order).await?)
            .await?;
        SentDemoTransfer::all_in(&receipt)
            .pop()
            .context("the send made no packet")
    }

    /// Asks the destination, which this chain must be.
    pub async fn standing(&self, sent: &SentDemoTransfer) -> Result<DeliveryStatus> {
        let inspect = ComplianceDVN::inspectCall {
            pathway: sent.pathway(),
            items: vec![sent.item(0)],
        };
        let state = self
            .node
            .read(self.site.dvn, &inspect)
            .await?
            .packets
            .pop()
            .context("the DVN gave no state")?;
        // Delivery empties the endpoint's slot. Reading the log second means that a delivery in between is seen.
        let topics = [Oft::OFTReceived::SIGNATURE_HASH, sent.packet.guid().0];
        let filter = json!([{"address": sent.pathway().receiver, "topics": topics, "fromBlock": "earliest"}]);
        let received: Vec<Log> = self.node.rpc.request("eth_getLogs", filter).await?;

        let fate = if !received.is_empty() {
            TransferOutcome::Delivered
        } else if state.inboundPayloadHash == sent.packet.payload_hash().0 {
            TransferOutcome::Committed
        } else {
            *FATE_BY_STATUS
                .get(usize::from(state.record.status))
                .context("the DVN gave an unknown status")?
        };
        Ok(DeliveryStatus {
            fate,
            attested: state.attested,
            nilified: state.inboundPayloadHash == NIL,
            revision: state.record.revision,
            evidence: state.record.evidence,
        })
    }
}
