//! Answering the fact queries of policies from a chain's state and logs.

use std::{collections::BTreeMap, time::Duration};

use alloy::{
    primitives::{Address, B256, U256},
    sol_types::{SolCall, SolEvent},
};
use futures_util::{StreamExt, TryStreamExt, stream};

use super::{
    BackwardScan, BlockTime, Error, LogFilter, PageSize, Reader,
    bindings::Oft,
    responses::Block,
    transfers::{NATIVE_COIN, is_native_coin},
};
use crate::domain::{
    block::BlockRef,
    packet::{NexusToken, events::Transfer},
    policy::{Agents, Credential, FactQuery, FactValue, Indexer, TokenAmount},
};

/// How many of an account's newest EAS attestations are checked. Only the named attester can add to
/// them, and one that renews each month takes five years to pass this number.
const NEWEST_ATTESTATIONS: usize = 64;
/// The most calls that are made at once. This hides the round trip without looking like a flood.
const CALLS_AT_ONCE: usize = 8;
/// The longest `exposure` window that every chain allows, however many blocks it spans.
const LONGEST_WINDOW: Duration = Duration::from_hours(31 * 24);
/// A longer window is allowed if it spans fewer blocks than this, and so is cheap to read. This is
/// a hundred of the widest requests for logs, or four months of Ethereum.
const CHEAP_WINDOW_BLOCKS: u64 = 1_000_000;
/// The number of blocks in the first page of an `exposure` window's logs.
const FIRST_PAGE: u64 = 2000;
/// The key of an agent's cap in its ERC-8004 metadata.
const TRANSFER_LIMIT: &str = "TransferLimit";
/// The decimals of a chain's native coin, for which an OApp's `token()` is the zero address.
const NATIVE_DECIMALS: u8 = 18;

alloy::sol! {
    struct EasAttestation {
        bytes32 uid;
        bytes32 schema;
        uint64 time;
        uint64 expirationTime;
        uint64 revocationTime;
        bytes32 refUID;
        address recipient;
        address attester;
        bool revocable;
        bytes data;
    }

    // EAS, its own indexer and Coinbase's
    function getAttestation(bytes32 uid) external view returns (EasAttestation);
    function getSchemaAttesterRecipientAttestationUIDs(
        bytes32 schema, address attester, address recipient, uint256 start, uint256 length, bool newestFirst
    ) external view returns (bytes32[]);
    function getAttestationUid(address recipient, bytes32 schema) external view returns (bytes32);

    // ERC-8004
    function getAgentWallet(uint256 agent) external view returns (address);
    function getMetadata(uint256 agent, string key) external view returns (bytes);
}

/// The chain that a fact query is put to, and the packet that the query is about.
#[derive(Clone, Copy)]
pub struct FactReader<'a> {
    /// The reader of the chain that is asked.
    pub reader: &'a Reader,
    /// The head of the chain that is asked.
    pub head: Block,
    /// The OApp that sent the packet.
    pub oapp: Address,
    /// The token that the packet carries, if the OApp is a Nexus.
    pub token_id: Option<NexusToken>,
    /// The packet's source block.
    pub block: BlockRef,
    /// The packet's time, in Unix seconds.
    pub time: u64,
}

/// Answers a fact query from a chain. A query that only the store or the index of transfers can
/// answer is an error here.
pub async fn answer(query: &FactQuery, facts: FactReader<'_>) -> Result<FactValue, Error> {
    match query {
        FactQuery::Decimals => facts
            .read(facts.oapp, Oft::sharedDecimalsCall {})
            .await
            .map(FactValue::Decimals),
        FactQuery::Total(_) | FactQuery::Exposure(_) => Err(facts
            .reader
            .mismatch("a node cannot answer this query".to_owned())),
        FactQuery::Attested {
            credential,
            account,
        } => facts.attested(credential, *account).await,
        FactQuery::AgentLimit { agents, account } => facts.agent_limit(agents, *account).await,
        FactQuery::Received {
            token,
            account,
            window,
        } => facts.received(*token, *account, *window).await,
    }
}

impl FactReader<'_> {
    /// Calls a view function at the head, not at the packet's block, so that a hold lifts once its
    /// cause is mended and no archive node is needed.
    async fn read<C: SolCall>(self, to: Address, call: C) -> Result<C::Return, Error> {
        self.reader.call(to, &call, self.head.number).await
    }

    /// The ERC-20 that the packet carries.
    async fn own_token(self) -> Result<Address, Error> {
        let contracts = self
            .reader
            .token_contracts(self.oapp, self.token_id, self.head.number);
        let lacking = || {
            self.reader
                .mismatch("the Nexus does not have the token".to_owned())
        };
        Ok(contracts.await?.ok_or_else(lacking)?.token)
    }

    /// Looks for an EAS attestation of `credential` for `recipient` that is neither revoked nor
    /// expired. An indexer only suggests where to look: what counts is what EAS itself says.
    async fn attested(
        self,
        credential: &Credential,
        recipient: Address,
    ) -> Result<FactValue, Error> {
        let Credential {
            eas,
            indexer,
            indexer_kind,
            schema,
            attester,
            ..
        } = *credential;
        let uids: Vec<B256> = match indexer_kind {
            Indexer::Standard => {
                let start = U256::ZERO;
                let length = U256::from(NEWEST_ATTESTATIONS);
                let call = (schema, attester, recipient, start, length, true);
                self.read(
                    indexer,
                    getSchemaAttesterRecipientAttestationUIDsCall::new(call),
                )
                .await?
            }
            Indexer::Coinbase => vec![
                self.read(indexer, getAttestationUidCall { recipient, schema })
                    .await?,
            ],
        };
        for uid in uids
            .into_iter()
            .take(NEWEST_ATTESTATIONS)
            .filter(|uid| !uid.is_zero())
        {
            let found = self.read(eas, getAttestationCall { uid }).await?;
            let is_wanted =
                (found.schema, found.attester, found.recipient) == (schema, attester, recipient);
            let has_expired =
                found.expirationTime != 0 && found.expirationTime <= self.head.timestamp;
            if is_wanted && found.revocationTime == 0 && !has_expired {
                return Ok(FactValue::Attested(Some(uid)));
            }
        }
        Ok(FactValue::Attested(None))
    }

    /// Returns the lowest `TransferLimit` among the ERC-8004 agents whose wallet is `account`.
    async fn agent_limit(self, agents: &Agents, account: Address) -> Result<FactValue, Error> {
        let registry = agents.registry;
        let agents = agents.agents.clone();
        let wallets = stream::iter(agents.clone())
            .map(|agent| self.read(registry, getAgentWalletCall { agent }));
        let wallets: Vec<Address> = wallets.buffered(CALLS_AT_ONCE).try_collect().await?;
        let mut caps = Vec::new();
        for (agent, wallet) in agents.into_iter().zip(wallets) {
            if wallet == account {
                let cap = self
                    .read(
                        registry,
                        getMetadataCall {
                            agent,
                            key: TRANSFER_LIMIT.to_owned(),
                        },
                    )
                    .await?;
                let Ok(cap) = <[u8; 32]>::try_from(&cap[..]) else {
                    return Ok(FactValue::Unusable(format!(
                        "the `{TRANSFER_LIMIT}` of agent {agent} is not 32 bytes"
                    )));
                };
                caps.push(U256::from_be_bytes(cap));
            }
        }
        let Some(cap) = caps.into_iter().min() else {
            return Ok(FactValue::AgentLimit(None));
        };
        let token = self.own_token().await?;
        let decimals = if token.is_zero() {
            NATIVE_DECIMALS
        } else {
            self.reader.token_decimals(token, self.head.number).await?
        };
        Ok(FactValue::AgentLimit(Some(TokenAmount::from_units(
            cap, decimals,
        ))))
    }

    /// Totals, for each payer, what `account` received of a token in the `window` seconds up to the
    /// packet. The token defaults to the OApp's own.
    async fn received(
        self,
        token: Option<Address>,
        account: Address,
        window: u64,
    ) -> Result<FactValue, Error> {
        let token = match token {
            Some(token) => token,
            None => self.own_token().await?,
        };
        if is_native_coin(token) {
            return Ok(FactValue::Unusable(NATIVE_COIN.to_owned()));
        }
        let decimals = self.reader.token_decimals(token, self.head.number).await?;
        let from = self.window_start(window).await?;
        if !is_readable(window, self.block.number.saturating_sub(from)) {
            return Ok(FactValue::Unusable(format!(
                "the window spans over 31 days and over {CHEAP_WINDOW_BLOCKS} blocks; shorten it"
            )));
        }
        let filter = LogFilter {
            addresses: vec![token],
            events: vec![Transfer::SIGNATURE_HASH],
        };
        let size = PageSize::starting_at(FIRST_PAGE);
        let mut scan = BackwardScan::new(filter, from, self.block, size).paid_to(account);
        let mut totals = BTreeMap::<Address, U256>::new();
        while let Some(logs) = scan.next_page(self.reader).await? {
            for log in logs {
                let Ok(transfer) = Transfer::decode_log_data(&log.event.data) else {
                    return Ok(FactValue::Unusable(format!(
                        "the transfers of {token:#x} are not those of an ERC-20"
                    )));
                };
                let total = totals.entry(transfer.from).or_default();
                *total = total.saturating_add(transfer.value);
            }
        }
        let totals = totals
            .into_iter()
            .map(|(payer, units)| (payer, TokenAmount::from_units(units, decimals)));
        Ok(FactValue::Received(totals.collect()))
    }

    /// Finds the first block of the `window` seconds up to the packet. Fails if the providers have
    /// dropped some of the window, since a payment could hide there.
    async fn window_start(self, window: u64) -> Result<u64, Error> {
        let sent = BlockTime {
            number: self.block.number,
            time: self.time,
        };
        let since = self.time.saturating_sub(window);
        let start = self.reader.first_block_since(since, sent).await?;
        if start.is_cut_short {
            return Err(self.reader.pruned_window(start.block));
        }
        Ok(start.block)
    }
}

/// Whether an `exposure` window of this many seconds and blocks is within the limits.
fn is_readable(seconds: u64, blocks: u64) -> bool {
    seconds <= LONGEST_WINDOW.as_secs() || blocks < CHEAP_WINDOW_BLOCKS
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_month_is_readable_on_base_and_a_quarter_only_on_ethereum() {
        let month = 30 * 86_400;
        assert!(is_readable(month, month * 5));
        assert!(is_readable(3 * month, 3 * month / 12));
        assert!(!is_readable(3 * month, 3 * month * 5));
    }
}
