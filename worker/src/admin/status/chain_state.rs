//! Reads a chain that has our DVN on it, at one block, for the checks of `status`.

use alloy::{
    primitives::{Address, Bytes, U64, U256},
    sol_types::SolCall,
};
use serde_json::json;

use crate::{
    chain::{ClientError, Error, GasSchedule, Reader, responses::Block},
    config::{
        Network,
        deployment::{Chain, Dvn},
    },
};

alloy::sol! {
    /// The endpoint's functions for a grace period: a former receive library, and the block at
    /// which it can no longer commit.
    interface Grace {
        function receiveLibraryTimeout(address oapp, uint32 eid) external view returns (address lib, uint256 expiry);
        function defaultReceiveLibraryTimeout(uint32 eid) external view returns (address lib, uint256 expiry);
        function setReceiveLibraryTimeout(address oapp, uint32 eid, address lib, uint256 expiry) external;
    }

    /// The nonce that an OApp expects next. Zero means that the OApp takes packets in any order.
    function nextNonce(uint32 srcEid, bytes32 sender) external view returns (uint64);
    /// The fees that a send library holds for a DVN or an executor.
    function fees(address worker) external view returns (uint256);
}

/// A chain with our DVN on it. All reads are made at the block `head`, so that the checks see a
/// consistent state.
pub struct InspectedChain {
    pub(super) reader: Reader,
    pub(super) head: Block,
    pub(super) dvn: Dvn,
    pub(super) gas: GasSchedule,
}

impl InspectedChain {
    /// Connects to the chain's providers, and fixes the block for all reads at the current head.
    pub async fn open(network: Network, dvn: Dvn) -> Result<Self, ClientError> {
        let reader = Reader::new(network)?;
        let head = reader.head_now().await?.block;
        Ok(Self::at(reader, head, dvn).await?)
    }

    /// Fixes the block for all reads at `head`.
    pub(super) async fn at(reader: Reader, head: Block, dvn: Dvn) -> Result<Self, Error> {
        let gas = GasSchedule::read(&reader, &head).await?;
        Ok(Self {
            reader,
            head,
            dvn,
            gas,
        })
    }

    /// Reads the fees that the chain's send library holds for our DVN, in wei.
    pub async fn accrued_fees(&self) -> Result<U256, Error> {
        self.read(
            self.chain().send_uln,
            feesCall {
                worker: self.dvn.address,
            },
        )
        .await
    }

    pub(super) fn chain(&self) -> &Chain {
        &self.reader.network.chain
    }

    /// Calls a view function of the contract at `to`.
    pub(super) async fn read<C: SolCall>(&self, to: Address, call: C) -> Result<C::Return, Error> {
        self.reader.call(to, &call, self.head.number).await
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
        self.reader.probe(to, &call, self.head.number).await
    }

    pub(super) async fn balance(&self, account: Address) -> Result<U256, Error> {
        self.reader
            .request(
                "eth_getBalance",
                json!([account, U64::from(self.head.number)]),
            )
            .await
    }

    /// Whether more than `seconds` have passed since a block, by the chain's own clock. A block
    /// that the providers have pruned counts as that old.
    pub(super) async fn has_waited(&self, block: u64, seconds: u64) -> Result<bool, Error> {
        match self.reader.block(block).await {
            Ok(then) => Ok(self.head.timestamp.saturating_sub(then.timestamp) > seconds),
            Err(error) if error.is_pruned() => Ok(true),
            Err(error) => Err(error),
        }
    }

    pub(super) async fn has_code(&self, account: Address) -> Result<bool, Error> {
        let code: Bytes = self
            .reader
            .request("eth_getCode", json!([account, U64::from(self.head.number)]))
            .await?;
        Ok(!code.is_empty())
    }
}
