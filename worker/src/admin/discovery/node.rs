//! Asks one chain's node about an OApp.
//!
//! Calls are made at `latest`, which every back end of a load balancer can answer. No quorum is
//! needed, since the result is only a draft, and `wire` reads everything again by quorum.

use std::{
    collections::{BTreeMap, BTreeSet},
    time::Duration,
};

use alloy::{
    primitives::{Address, B256, Bytes, FixedBytes, U64, fixed_bytes},
    sol_types::SolCall,
};
use futures_util::{StreamExt, TryStreamExt, stream};
use serde_json::{Value, json};
use tokio::{
    sync::Mutex,
    time::{Interval, MissedTickBehavior},
};
use url::Url;

use super::Error;
use crate::{
    chain::{
        bindings::{Endpoint, Nexus, Oft, Roles, Uln},
        responses::Block,
        rpc::Provider,
    },
    config::Env,
    domain::{
        packet::{Eid, MessageFormat},
        text,
    },
};

/// The time between two requests, which keeps them under the 25 a second of a typical free plan.
const REQUEST_INTERVAL: Duration = Duration::from_millis(50);
/// How many questions about peers may be open at once, so that a distant node keeps up the pace.
const PEERS_AT_ONCE: usize = 8;
/// How many blocks the block time is averaged over. Timestamps are in whole seconds, so a fast
/// chain needs many.
const BLOCKS_TIMED: u64 = 1000;
/// The interface ids of LayerZero's `IOFT`, and of version 1.1.0 of `IOFTExtended`, which its
/// Stablecoin OFT declares. Both send the same messages.
const OFT_INTERFACES: [FixedBytes<4>; 2] = [fixed_bytes!("02e49c2c"), fixed_bytes!("06fbb406")];
/// The longest symbol that is kept. Real ones have a few letters, and a contract may return anything.
const LONGEST_SYMBOL: usize = 20;

alloy::sol! {
    function endpoint() external view returns (address);
    function symbol() external view returns (string);
    function oftVersion() external view returns (bytes4 interfaceId, uint64 version);
    function onftVersion() external view returns (bytes4 interfaceId, uint64 version);
}

/// Returns the name of the environment variable that holds the URL of a chain's node.
pub fn rpc_variable(chain: &str) -> String {
    format!("{}_RPC_URL", chain.to_uppercase().replace('-', "_"))
}

/// What an OApp's contract on one chain says about itself.
pub(super) struct OAppState {
    /// The format that the contract declares, if it is one that can be recognised.
    pub format: Option<MessageFormat>,
    pub symbol: Option<String>,
    pub shared_decimals: Option<u8>,
    pub is_role_based: bool,
    pub peers: BTreeMap<Eid, Peer>,
}

/// An OApp's peer on another chain, and the OApp's own side of both pathways with that peer.
pub(super) struct Peer {
    pub address: B256,
    /// The send side, unless its library is blocked or is not a ULN.
    pub send: Option<UlnSide>,
    /// The receive side, with the same exception.
    pub receive: Option<UlnSide>,
}

#[derive(Clone, Copy)]
pub(super) struct UlnSide {
    pub library: Address,
    pub confirmations: u64,
}

/// One chain's node.
pub(super) struct Node {
    provider: Provider,
    pace: Mutex<Interval>,
}

impl Node {
    /// Opens the node that the chain's variable names, without connecting.
    pub fn of(chain: &str, env: &Env) -> Result<Self, Error> {
        let variable = rpc_variable(chain);
        let url = env.get(&variable).filter(|url| !url.trim().is_empty());
        let url = url.ok_or_else(|| {
            Error::Input(format!(
                "{variable} is not set; export it, or add it to .env"
            ))
        })?;
        let url = Url::parse(url.trim())
            .ok()
            .filter(|url| matches!(url.scheme(), "http" | "https" | "ws" | "wss"))
            .ok_or_else(|| {
                Error::Input(format!(
                    "{variable} is not an http, https, ws or wss URL; set it to the node's URL"
                ))
            })?;
        let mut pace = tokio::time::interval(REQUEST_INTERVAL);
        pace.set_missed_tick_behavior(MissedTickBehavior::Delay);
        Ok(Self {
            provider: Provider::new(variable, url)?,
            pace: Mutex::new(pace),
        })
    }

    pub async fn chain_id(&self) -> Result<u64, Error> {
        Ok(self.request::<U64>("eth_chainId", json!([])).await?.to())
    }

    /// Fails unless the node serves the chain with this id.
    pub async fn check_chain_id(&self, expected: u64) -> Result<(), Error> {
        match self.chain_id().await? {
            found if found == expected => Ok(()),
            found => Err(Error::Input(format!(
                "{} serves chain id {found}, not {expected}; set it to a node of that chain",
                self.provider.label()
            ))),
        }
    }

    /// Returns the average time between recent blocks, or `None` if the chain is too young to tell.
    pub async fn block_time(&self) -> Result<Option<Duration>, Error> {
        let block =
            |tag: Value| self.request::<Option<Block>>("eth_getBlockByNumber", json!([tag, false]));
        let Some(head) = block(json!("latest")).await? else {
            return Ok(None);
        };
        // The genesis block's timestamp may lie long before the next one's.
        let first = head.number.saturating_sub(BLOCKS_TIMED).max(1);
        let measure = |earlier: Block| {
            let elapsed = Duration::from_secs(head.timestamp.checked_sub(earlier.timestamp)?);
            elapsed.checked_div(head.number.checked_sub(first)?.try_into().ok()?)
        };
        let earlier = block(json!(U64::from(first))).await?;
        Ok(earlier.and_then(measure).filter(|time| !time.is_zero()))
    }

    /// Returns the address and the eid of an OApp's endpoint.
    pub async fn endpoint_of(&self, oapp: Address) -> Result<(Address, Eid), Error> {
        let endpoint = self.probe(oapp, endpointCall {}).await?;
        let endpoint = endpoint.ok_or_else(|| not_an_oapp(oapp))?;
        let eid = self.probe(endpoint, Endpoint::eidCall {}).await?;
        Ok((endpoint, Eid(eid.ok_or_else(|| not_an_oapp(oapp))?)))
    }

    /// Reads an OApp, with its peers among `eids`.
    pub async fn oapp(
        &self,
        oapp: Address,
        endpoint: Address,
        eids: BTreeSet<Eid>,
    ) -> Result<OAppState, Error> {
        let peers: Vec<_> = stream::iter(eids)
            .map(|eid| self.peer(oapp, endpoint, eid))
            .buffered(PEERS_AT_ONCE)
            .try_collect()
            .await?;
        Ok(OAppState {
            format: self.format(oapp).await?,
            symbol: self.symbol(oapp).await?,
            shared_decimals: self.probe(oapp, Oft::sharedDecimalsCall {}).await?,
            is_role_based: self.is_role_based(oapp).await?,
            peers: peers.into_iter().flatten().collect(),
        })
    }

    /// Reads the symbol of an OApp's token, which for an adapter is another contract.
    async fn symbol(&self, oapp: Address) -> Result<Option<String>, Error> {
        let token = self.probe(oapp, Oft::tokenCall {}).await?.unwrap_or(oapp);
        let symbol = self.probe(token, symbolCall {}).await?;
        let symbol = symbol.map(|symbol| text::trim(&symbol).to_owned());
        Ok(symbol.filter(|symbol| (1..=LONGEST_SYMBOL).contains(&symbol.chars().count())))
    }

    /// Whether an OApp has a role for nilifying, and no owner who could install a guard.
    async fn is_role_based(&self, oapp: Address) -> Result<bool, Error> {
        let role = Roles::MESSAGE_NILIFIER_ROLECall {};
        Ok(self.probe(oapp, role).await?.is_some()
            && self.probe(oapp, Oft::ownerCall {}).await?.is_none())
    }

    /// Returns the format that an OApp declares. Only version 1 of each interface has the layout
    /// that we decode.
    async fn format(&self, oapp: Address) -> Result<Option<MessageFormat>, Error> {
        if let Some(declared) = self.probe(oapp, oftVersionCall {}).await? {
            let is_standard =
                OFT_INTERFACES.contains(&declared.interfaceId) && declared.version == 1;
            return Ok(is_standard.then_some(MessageFormat::Oft));
        }
        if let Some(declared) = self.probe(oapp, onftVersionCall {}).await? {
            return Ok((declared.version == 1).then_some(MessageFormat::Onft));
        }
        // A Nexus declares no version, and is known by its registry of tokens.
        let wrapper = self.probe(oapp, Nexus::getOFTAddressCall { id: 0 }).await?;
        Ok(wrapper.map(|_| MessageFormat::Nexus))
    }

    async fn peer(
        &self,
        oapp: Address,
        endpoint: Address,
        eid: Eid,
    ) -> Result<Option<(Eid, Peer)>, Error> {
        let address = self.probe(oapp, Oft::peersCall { eid: eid.0 }).await?;
        let address = address.ok_or_else(|| not_an_oapp(oapp))?;
        if address.is_zero() {
            return Ok(None);
        }
        let send = Endpoint::getSendLibraryCall::from((oapp, eid.0));
        let send = self.probe(endpoint, send).await?;
        let receive = Endpoint::getReceiveLibraryCall::from((oapp, eid.0));
        let receive = self.probe(endpoint, receive).await?.map(|found| found.lib);
        let peer = Peer {
            address,
            send: self.side(oapp, send, eid).await?,
            receive: self.side(oapp, receive, eid).await?,
        };
        Ok(Some((eid, peer)))
    }

    async fn side(
        &self,
        oapp: Address,
        library: Option<Address>,
        Eid(eid): Eid,
    ) -> Result<Option<UlnSide>, Error> {
        let Some(library) = library else {
            return Ok(None);
        };
        let config = self
            .probe(library, Uln::getUlnConfigCall { oapp, eid })
            .await?;
        Ok(config.map(|config| UlnSide {
            library,
            confirmations: config.confirmations,
        }))
    }

    /// Calls a view function. Returns `None` if the contract reverts or has no such function.
    async fn probe<C: SolCall>(&self, to: Address, call: C) -> Result<Option<C::Return>, Error> {
        let params = json!([{"to": to, "data": Bytes::from(call.abi_encode())}, "latest"]);
        match self.request::<Bytes>("eth_call", params).await {
            Ok(output) => Ok(C::abi_decode_returns(&output).ok()),
            Err(Error::Node(failure)) if failure.cause.is_contract_failure() => Ok(None),
            Err(error) => Err(error),
        }
    }

    async fn request<R: serde::de::DeserializeOwned>(
        &self,
        method: &'static str,
        params: Value,
    ) -> Result<R, Error> {
        self.pace.lock().await.tick().await;
        Ok(self.provider.request(method, params).await?)
    }
}

fn not_an_oapp(address: Address) -> Error {
    Error::Input(format!(
        "{address:#x} is not a LayerZero V2 OApp; for a token with an adapter, give the adapter"
    ))
}
