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

/// The outcome of a packet that is not committed, indexed by the `IComplianceDVN.Status` of the
/// DVN's record.
const OUTCOME_BY_STATUS: [TransferOutcome; 6] = [
    TransferOutcome::Undecided,
    TransferOutcome::Held,
    TransferOutcome::Vetoed,
    TransferOutcome::Undecided,
    TransferOutcome::Released,
    TransferOutcome::Rejected,
];

alloy::sol! {
    function transfer(address to, uint256 value) external;
}

/// Converts whole tokens to units of the toy OFT, which has 18 decimals.
pub fn tokens(whole: u64) -> U256 {
    U256::from(whole).saturating_mul(U256::from(10u64.pow(18)))
}

/// A transfer of the toy OFT that is yet to be sent.
#[derive(Clone, Debug, Default)]
pub struct DemoTransfer {
    pub from: Address,
    pub to: B256,
    /// The amount, in the OFT's smallest unit.
    pub amount: U256,
    /// The compose message, which is empty for a plain transfer.
    pub compose: Bytes,
    /// Extra options, beyond those that the OFT enforces.
    pub options: Bytes,
}

/// A transfer whose send has been mined: its packet, and the source chain's receipt.
#[derive(Clone, Debug)]
pub struct SentDemoTransfer {
    pub packet: Packet,
    pub receipt: Receipt,
}

/// What has become of a transfer, according to the chains.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum TransferOutcome {
    /// The packet is not committed, and the DVN has not held, vetoed, released or rejected it.
    Undecided,
    Held,
    Vetoed,
    /// A reviewer has released the packet, and it is not committed yet.
    Released,
    Rejected,
    /// The packet is committed to the destination's endpoint, and not delivered yet.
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
    pub outcome: TransferOutcome,
    /// Whether an attestation of our DVN is waiting for a commit.
    pub attested: bool,
    /// Whether the endpoint has nilified the packet's nonce.
    pub nilified: bool,
    /// The revision of the DVN's record of the packet.
    pub revision: u32,
    /// The evidence hash in the DVN's record of the packet.
    pub evidence: B256,
}

impl SentDemoTransfer {
    /// Every transfer that one transaction sent.
    pub fn all_in(receipt: &Receipt) -> Vec<Self> {
        events::packets_sent(&receipt.logs)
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

    /// The packet as the DVN's functions take it, for the given revision of the DVN's record.
    pub fn item(&self, revision: u32) -> IComplianceDVN::Item {
        IComplianceDVN::Item::new(&self.packet, revision)
    }
}

impl LocalChain {
    /// Gives an account tokens, and ether to send them with.
    pub async fn fund_with_tokens(
        &self,
        owner: Address,
        account: Address,
        amount: U256,
    ) -> Result<()> {
        self.node.fund(account).await?;
        self.node
            .send(
                owner,
                self.spec.oft,
                &Oft::mintCall {
                    to: account,
                    amount,
                },
            )
            .await
            .map(drop)
    }

    /// Moves tokens between two accounts of this chain. The recipient also gets ether, so that it
    /// can pass them on.
    pub async fn pay(&self, from: Address, to: Address, value: U256) -> Result<()> {
        self.node.fund(to).await?;
        let transfer = transferCall { to, value };
        self.node
            .send(from, self.spec.oft, &transfer)
            .await
            .map(drop)
    }

    /// An account's balance of the toy OFT.
    pub async fn balance(&self, account: Address) -> Result<U256> {
        self.node
            .read(self.spec.oft, &Oft::balanceOfCall { account })
            .await
    }

    /// Quotes a transfer, and returns the transaction that sends it with that fee.
    pub async fn quote(&self, destination: Eid, transfer: DemoTransfer) -> Result<Transaction> {
        let param = Oft::SendParam {
            dstEid: destination.0,
            to: transfer.to,
            amountLD: transfer.amount,
            minAmountLD: U256::ZERO,
            extraOptions: transfer.options,
            composeMsg: transfer.compose,
            oftCmd: Bytes::new(),
        };
        let quote = Oft::quoteSendCall {
            param: param.clone(),
            payInLzToken: false,
        };
        let fee = self.node.read(self.spec.oft, &quote).await?;
        let value = fee.nativeFee;
        let send = Oft::sendCall {
            param,
            fee,
            refundAddress: transfer.from,
        };
        Ok(Transaction {
            value,
            ..Transaction::call(transfer.from, self.spec.oft, &send)
        })
    }

    /// Quotes and sends a transfer, and returns when the send is mined.
    pub async fn transfer(
        &self,
        destination: Eid,
        transfer: DemoTransfer,
    ) -> Result<SentDemoTransfer> {
        let send = self.quote(destination, transfer).await?;
        let receipt = self.node.execute(&send).await?;
        SentDemoTransfer::all_in(&receipt)
            .pop()
            .context("the send made no packet")
    }

    /// Reads a transfer's status from this chain, which must be its destination.
    pub async fn delivery_status(&self, sent: &SentDemoTransfer) -> Result<DeliveryStatus> {
        let inspect = ComplianceDVN::inspectCall {
            pathway: sent.pathway(),
            items: vec![sent.item(0)],
        };
        let state = self
            .node
            .read(self.spec.dvn, &inspect)
            .await?
            .packets
            .pop()
            .context("the DVN gave no state")?;
        // Delivery empties the endpoint's slot. Reading the log second means that a delivery in
        // between is seen. The log has no fixed emitter, since in a Nexus each token's wrapper emits it.
        let topics = [events::OFTReceived::SIGNATURE_HASH, sent.packet.guid().0];
        let filter = json!([{"topics": topics, "fromBlock": "earliest"}]);
        let received: Vec<Log> = self.node.rpc.request("eth_getLogs", filter).await?;

        let outcome = if !received.is_empty() {
            TransferOutcome::Delivered
        } else if state.inboundPayloadHash == sent.packet.payload_hash().0 {
            TransferOutcome::Committed
        } else {
            *OUTCOME_BY_STATUS
                .get(usize::from(state.record.status))
                .context("the DVN gave an unknown status")?
        };
        Ok(DeliveryStatus {
            outcome,
            attested: state.attested,
            nilified: state.inboundPayloadHash == NIL,
            revision: state.record.revision,
            evidence: state.record.evidence,
        })
    }
}
