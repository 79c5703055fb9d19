//! Reads a chain that has our DVN on it, at one block, for the checks of `status`.

use alloy::{
    primitives::{Address, B256, Bytes, U64, U256},
    sol_types::{SolCall, SolEvent},
};
use serde_json::json;

use crate::{
    chain::{ClientError, Error, LogFilter, Reader, responses::Log},
    config::{
        Network,
        deployment::{Chain, Dvn},
    },
    domain::block::BlockRef,
};

/// The number of recent blocks that are searched for events if providers refuse to search the whole
/// history. This is a day on a chain with a block every two seconds.
const LOOKBACK_BLOCKS: u64 = 43_200;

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
    pub(super) head: BlockRef,
    pub(super) dvn: Dvn,
}

impl InspectedChain {
    /// Connects to the chain's providers, and fixes the block for all reads at the current head.
    pub async fn open(network: Network, dvn: Dvn) -> Result<Self, ClientError> {
        let reader = Reader::new(network)?;
        Ok(Self {
            head: reader.head_now().await?.block.block_ref(),
            reader,
            dvn,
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
        match self.read(to, call).await {
            Err(error) if error.is_refusal() || matches!(error, Error::Mismatch { .. }) => Ok(None),
            answer => answer.map(Some),
        }
    }

    pub(super) async fn balance(&self, account: Address) -> Result<U256, Error> {
        self.reader
            .request(
                "eth_getBalance",
                json!([account, U64::from(self.head.number)]),
            )
            .await
    }

    /// Returns the age of a block in seconds, by the chain's own clock.
    pub(super) async fn age_of(&self, block: u64) -> Result<u64, Error> {
        let then = self.reader.block(block).await?;
        let now = self.reader.block(self.head.number).await?;
        Ok(now.timestamp.saturating_sub(then.timestamp))
    }

    pub(super) async fn has_code(&self, account: Address) -> Result<bool, Error> {
        let code: Bytes = self
            .reader
            .request("eth_getCode", json!([account, U64::from(self.head.number)]))
            .await?;
        Ok(!code.is_empty())
    }

    /// Reads our DVN's events of type `E`, oldest first. With a `subject`, returns only the events
    /// that have it as their first indexed argument.
    pub(super) async fn history<E: SolEvent>(
        &self,
        subject: Option<B256>,
    ) -> Result<Vec<E>, Error> {
        Ok(self
            .dated_history(subject)
            .await?
            .into_iter()
            .map(|(_, event)| event)
            .collect())
    }

    /// Like `history`, but returns each event with the number of its block.
    pub(super) async fn dated_history<E: SolEvent>(
        &self,
        subject: Option<B256>,
    ) -> Result<Vec<(u64, E)>, Error> {
        let topics: Vec<_> = [E::SIGNATURE_HASH].into_iter().chain(subject).collect();
        let from = U64::from(self.dvn.block);
        let to = U64::from(self.head.number);
        let whole = json!([{"address": self.dvn.address, "topics": topics, "fromBlock": from, "toBlock": to}]);
        let logs: Vec<Log> = match self.reader.request("eth_getLogs", whole).await {
            Ok(logs) => logs,
            Err(_) => {
                let filter = LogFilter {
                    addresses: vec![self.dvn.address],
                    events: vec![E::SIGNATURE_HASH],
                };
                let from = self
                    .head
                    .number
                    .saturating_sub(LOOKBACK_BLOCKS)
                    .max(self.dvn.block);
                self.reader.logs(&filter, from, self.head).await?
            }
        };
        let wanted = logs
            .iter()
            .filter(|log| log.event.topics().starts_with(&topics));
        Ok(wanted
            .filter_map(|log| Some((log.block_number, E::decode_log_data(&log.event.data).ok()?)))
            .collect())
    }
}
