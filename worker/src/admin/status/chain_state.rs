//! Reads a chain that has our DVN on it, at a recent block, for the checks of `status`.

use alloy::{
    primitives::{Address, B256, Bytes, U64, U256},
    sol_types::SolCall,
};
use serde_json::json;

use crate::{
    admin::{
        enforcement::ChainAt,
        history::{History, HistoryOptions},
    },
    chain::{
        ClientError, Error, GasSchedule, Reader,
        bindings::{
            ComplianceDVN,
            IComplianceDVN::{Item, PacketState},
        },
        responses::Block,
    },
    config::{
        Deployment, Network,
        deployment::{Chain, Dvn},
    },
    domain::packet::Pathway,
};

/// The most packets in one call of the DVN's `inspect`, which then takes a few million gas.
const INSPECTED_AT_ONCE: usize = 200;

alloy::sol! {
    /// The nonce that an OApp expects next. Zero means that the OApp takes packets in any order.
    function nextNonce(uint32 srcEid, bytes32 sender) external view returns (uint64);
    /// The fees that a send library holds for a DVN or an executor.
    function fees(address worker) external view returns (uint256);
}

/// Reads the fees that a chain's send library holds for our DVN, in wei.
pub async fn accrued_fees(reader: &Reader, dvn: Dvn) -> Result<U256, Error> {
    let head = reader.head_now().await?.block;
    let call = feesCall {
        worker: dvn.address,
    };
    let library = reader.network.chain.send_uln;
    reader.call(library, &call, head.number).await
}

/// A chain with our DVN on it. State is read at a block up to which `history` has been searched, so
/// that the two agree.
pub struct InspectedChain {
    pub(super) reader: Reader,
    pub(super) dvn: Dvn,
    pub(super) history: History,
    pub(super) gas: GasSchedule,
}

impl InspectedChain {
    /// Connects to the chain's providers, and searches our DVN's history.
    pub(super) async fn open(
        network: &Network,
        dvn: Dvn,
        deployment: &Deployment,
        options: &HistoryOptions,
    ) -> Result<Self, ClientError> {
        let reader = Reader::new(network.clone())?;
        let history = History::read(&reader, dvn, deployment, options).await?;
        let head = history.state_block(&reader).await?;
        let gas = GasSchedule::read(&reader, &head).await?;
        Ok(Self {
            reader,
            dvn,
            history,
            gas,
        })
    }

    /// The block at which state is being read.
    pub(super) async fn head(&self) -> Result<Block, Error> {
        self.history.state_block(&self.reader).await
    }

    /// The chain at the block at which state is being read.
    pub(super) async fn now(&self) -> Result<ChainAt<'_>, Error> {
        Ok(ChainAt {
            reader: &self.reader,
            dvn: self.dvn.address,
            block: self.head().await?,
        })
    }

    /// Reads what this chain, as the destination, knows of each of these nonces and payload hashes.
    pub(super) async fn inspect(
        &self,
        pathway: Pathway,
        payloads: &[(u64, B256)],
    ) -> Result<Vec<(Item, PacketState)>, Error> {
        let item = |&(nonce, payload_hash): &(u64, B256)| Item {
            nonce,
            revision: 0,
            payloadHash: payload_hash,
        };
        let mut found = Vec::new();
        for payloads in payloads.chunks(INSPECTED_AT_ONCE) {
            let call = ComplianceDVN::inspectCall {
                pathway: pathway.into(),
                items: payloads.iter().map(item).collect(),
            };
            // The call reverts while the pathway has no usable library, which has a diagnostic.
            let answer = self.probe(self.dvn.address, call).await?;
            let packets = answer.into_iter().flat_map(|answer| answer.packets);
            found.extend(payloads.iter().map(item).zip(packets));
        }
        Ok(found)
    }

    pub(super) fn chain(&self) -> &Chain {
        &self.reader.network.chain
    }

    /// Calls a view function of the contract at `to`.
    pub(super) async fn read<C: SolCall>(&self, to: Address, call: C) -> Result<C::Return, Error> {
        let head = self.head().await?;
        self.reader.call(to, &call, head.number).await
    }

    pub(super) async fn read_dvn<C: SolCall>(&self, call: C) -> Result<C::Return, Error> {
        self.read(self.dvn.address, call).await
    }

    pub(super) async fn read_endpoint<C: SolCall>(&self, call: C) -> Result<C::Return, Error> {
        self.read(self.chain().endpoint, call).await
    }

    /// Like `read`, but returns `None` if the contract reverts or has no such function.
    pub(super) async fn probe<C: SolCall>(
        &self,
        to: Address,
        call: C,
    ) -> Result<Option<C::Return>, Error> {
        let head = self.head().await?;
        self.reader.probe(to, &call, head.number).await
    }

    pub(super) async fn balance(&self, account: Address) -> Result<U256, Error> {
        let head = self.head().await?;
        self.reader
            .request("eth_getBalance", json!([account, U64::from(head.number)]))
            .await
    }

    /// Whether more than `seconds` have passed since a block, by the chain's own clock. A block
    /// that the providers have pruned counts as that old.
    pub(super) async fn has_waited(&self, block: u64, seconds: u64) -> Result<bool, Error> {
        let head = self.head().await?;
        match self.reader.block(block).await {
            Ok(then) => Ok(head.timestamp.saturating_sub(then.timestamp) > seconds),
            Err(error) if error.is_pruned() => Ok(true),
            Err(error) => Err(error),
        }
    }

    pub(super) async fn has_code(&self, account: Address) -> Result<bool, Error> {
        let head = self.head().await?;
        let code: Bytes = self
            .reader
            .request("eth_getCode", json!([account, U64::from(head.number)]))
            .await?;
        Ok(!code.is_empty())
    }
}
