//! One chain with our DVN on it, read at one block.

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

/// Blocks that are searched where providers refuse the whole history: a day on a chain with one every two seconds.
const LOOKBACK: u64 = 43_200;

alloy::sol! {
    /// Of the endpoint: a former receive library, and the block at which it can no longer commit.
    interface Grace {
        function receiveLibraryTimeout(address oapp, uint32 eid) external view returns (address lib, uint256 expiry);
        function defaultReceiveLibraryTimeout(uint32 eid) external view returns (address lib, uint256 expiry);
        function setReceiveLibraryTimeout(address oapp, uint32 eid, address lib, uint256 expiry) external;
    }

    /// Of an OApp. Zero means that it takes packets in any order.
    function nextNonce(uint32 srcEid, bytes32 sender) external view returns (uint64);
    /// Of a send library.
    function fees(address worker) external view returns (uint256);
}

pub struct InspectedChain {
    pub(super) reader: Reader,
    pub(super) head: BlockRef,
    pub(super) dvn: Dvn,
}

impl InspectedChain {
    pub async fn open(network: Network, dvn: Dvn) -> Result<Self, ClientError> {
        let reader = Reader::new(network)?;
        Ok(Self {
            head: reader.head_now().await?.block.pin(),
            reader,
            dvn,
        })
    }

    /// What the chain's send library holds for our DVN, in wei.
    pub async fn accrued(&self) -> Result<U256, Error> {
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

    pub(super) async fn read<C: SolCall>(&self, to: Address, call: C) -> Result<C::Return, Error> {
        self.reader.call(to, &call, self.head.number).await
    }

    pub(super) async fn ask_dvn<C: SolCall>(&self, call: C) -> Result<C::Return, Error> {
        self.read(self.dvn.address, call).await
    }

    pub(super) async fn ask_endpoint<C: SolCall>(&self, call: C) -> Result<C::Return, Error> {
        self.read(self.chain().endpoint, call).await
    }

    /// `None` where the contract reverts, or has no such function.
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

    /// In seconds, by the chain's own clock.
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

    /// Our DVN's events of one kind, oldest first. With a `subject`, only those that have it as their first topic.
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

    /// The same, each with the number of its block.
    pub(super) async fn dated_history<E: SolEvent>(
        &self,
        subject: Option<B256>,
    ) -> Result<Vec<(u64, E)>, Error> {
        let topics: Vec<_> = [E::SIGNATURE_HASH].into_iter().chain(subject).collect();
        let (from, to) = (U64::from(self.dvn.block), U64::from(self.head.number));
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
                    .saturating_sub(LOOKBACK)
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
