//! Checks the chains that the user named, and follows the OApp's peers from chain to chain.

use std::collections::BTreeSet;

use alloy::primitives::{Address, B256};

use super::{
    Draft, eids,
    node::{Node, OAppState},
    rpc_variable,
};
use crate::{
    chain::rpc,
    config::{Env, KnownChain, Stage, deployment::Chain},
    domain::packet::{Eid, MessageFormat},
};

/// What the user has said about a new deployment.
pub struct Request<'a> {
    /// The chains to use. If there are none, the OApp's peers decide.
    pub chains: &'a [String],
    /// The OApp's address by chain. If there are none, the OApp is a toy.
    pub ofts: &'a [(String, Address)],
    pub format: Option<MessageFormat>,
    /// The variables that name the chains' nodes.
    pub env: &'a Env,
    /// Receives each line of progress, and each warning.
    pub report: &'a dyn Fn(String),
}

/// Why an OApp could not be read, or no deployment could be drafted.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("{0}")]
    Input(String),
    #[error(transparent)]
    Node(#[from] rpc::Error),
}

/// One chain of the deployment that is being drafted.
pub(super) struct Site {
    pub chain: Chain,
    /// The OApp's address, once it is known.
    pub address: Option<Address>,
    /// Whether the user gave the address, rather than a peer.
    pub is_given: bool,
    /// What the OApp said, or why it could not be read. This is `None` until that has been tried.
    pub reading: Option<Result<OAppState, Error>>,
}

impl Site {
    fn new(chain: Chain) -> Self {
        Self {
            chain,
            address: None,
            is_given: false,
            reading: None,
        }
    }

    pub fn state(&self) -> Option<&OAppState> {
        self.reading.as_ref()?.as_ref().ok()
    }
}

impl Request<'_> {
    /// Drafts the deployment. A chain that cannot be read is reported, and is an error only if the
    /// draft cannot do without it.
    pub async fn draft(&self) -> Result<Draft, Error> {
        let mut sites = self.named_sites().await?;
        self.explore(&mut sites).await;
        if let Some(site) = sites.iter().find(|site| site.address.is_none())
            && !self.ofts.is_empty()
        {
            return Err(Error::Input(format!(
                "the OFT has no address on {0}; add --oft {0}=ADDRESS",
                site.chain.name
            )));
        }
        if sites.len() < 2 {
            return Err(match sites.pop().and_then(|site| site.reading) {
                Some(Err(error)) => error,
                _ => Error::Input("a pathway needs two chains; name another".to_owned()),
            });
        }
        self.describe(&sites).await
    }

    pub(super) fn warn(&self, warning: String) {
        (self.report)(format!("warning: {warning}"));
    }

    /// Looks up the chains that the user named. They must all differ, and be of one stage.
    async fn named_sites(&self) -> Result<Vec<Site>, Error> {
        let mut ofts: Vec<(&str, Address)> = Vec::new();
        for (name, address) in self.ofts {
            let name = usual_name(name);
            if ofts.iter().any(|(other, _)| *other == name) {
                return Err(Error::Input(format!(
                    "--oft names `{name}` twice; give each chain one address"
                )));
            }
            ofts.push((name, *address));
        }
        let names: Vec<_> = match self.chains {
            [] => ofts.iter().map(|(name, _)| name.to_lowercase()).collect(),
            chains => chains
                .iter()
                .map(|name| usual_name(name).to_lowercase())
                .collect(),
        };

        let mut sites: Vec<Site> = Vec::new();
        for name in &names {
            let given = ofts.iter().find(|(other, _)| other == name);
            let address = given.map(|(_, address)| *address);
            let chain = self.chain_named(name, address).await?;
            if sites.iter().any(|site| site.chain.eid == chain.eid) {
                return Err(Error::Input(format!(
                    "`{name}` is named twice; name each chain once"
                )));
            }
            let stages = |site: &Site| [site.chain.eid, chain.eid].map(Stage::of);
            let is_mixed = |site: &&Site| {
                stages(site).contains(&Stage::Mainnet) && stages(site).contains(&Stage::Testnet)
            };
            if let Some(other) = sites.iter().find(is_mixed) {
                return Err(Error::Input(format!(
                    "no pathway joins a testnet and a mainnet, as {} and {name} are; give only testnets or only mainnets",
                    other.chain.name
                )));
            }
            sites.push(Site {
                address,
                is_given: address.is_some(),
                ..Site::new(chain)
            });
        }
        match ofts
            .iter()
            .find(|(name, _)| !names.iter().any(|other| other == name))
        {
            Some((name, _)) => Err(Error::Input(format!(
                "--oft names `{name}`, which is not one of the chains given; add it to them"
            ))),
            None => Ok(sites),
        }
    }

    /// Returns a known chain, or else what the chain's node says about the OApp's endpoint. The
    /// libraries of such a chain stay zero until the OApp's pathways have been read.
    async fn chain_named(&self, name: &str, oapp: Option<Address>) -> Result<Chain, Error> {
        let unknown = match KnownChain::named(name) {
            Ok(known) => return Ok(known.chain()),
            Err(unknown) => unknown,
        };
        // The name becomes a TOML key and part of a variable's name.
        let is_plain = name.starts_with(|first: char| first.is_ascii_lowercase())
            && name
                .chars()
                .all(|it| it.is_ascii_alphanumeric() || it == '-');
        let (true, Some(oapp), Ok(node)) = (is_plain, oapp, Node::of(name, self.env)) else {
            return Err(Error::Input(format!(
                "{unknown}. For any other EVM chain, choose a NAME of letters, digits and hyphens, \
                 pass --oft NAME=ADDRESS and set NAME_RPC_URL"
            )));
        };
        let (endpoint, eid) = node.endpoint_of(oapp).await?;
        Ok(Chain {
            name: name.to_owned(),
            eid,
            chain_id: node.chain_id().await?,
            endpoint,
            send_uln: Address::ZERO,
            receive_uln: Address::ZERO,
            executor: None,
            explorer: None,
            dvn: None,
            sanctions_registry: None,
            policy_registry: None,
            review_desk: None,
        })
    }

    /// Reads the OApp wherever its address is known, which may reveal its address on more chains.
    /// Chains are read one at a time, since a provider's plan often covers them all.
    async fn explore(&self, sites: &mut Vec<Site>) {
        let mut left_out = BTreeSet::new();
        loop {
            let named: Vec<_> = sites.iter().map(|site| site.chain.eid).collect();
            let mut unread = sites.iter_mut().filter(|site| site.reading.is_none());
            let Some((address, site)) = unread.find_map(|site| Some((site.address?, site))) else {
                return;
            };
            let name = site.chain.name.clone();
            let reading = self.read(&site.chain, address, named).await;
            let peers: Vec<_> = match &reading {
                Ok(state) => state
                    .peers
                    .iter()
                    .map(|(eid, peer)| (*eid, peer.address))
                    .collect(),
                Err(cause) => {
                    self.warn(format!(
                        "the OFT's peers, format and confirmations on {name} were not read: {cause}"
                    ));
                    Vec::new()
                }
            };
            site.reading = Some(reading);
            for (eid, peer) in peers {
                if let Err(place) = self.add_peer(sites, eid, peer)
                    && left_out.insert(eid)
                {
                    self.warn(format!(
                        "transfers between {name} and this peer will not be screened: {place}"
                    ));
                }
            }
        }
    }

    async fn read(
        &self,
        chain: &Chain,
        oapp: Address,
        named: Vec<Eid>,
    ) -> Result<OAppState, Error> {
        let node = Node::of(&chain.name, self.env)?;
        node.check_chain_id(chain.chain_id).await?;
        let (endpoint, _) = node.endpoint_of(oapp).await?;
        if endpoint != chain.endpoint {
            return Err(Error::Input(format!(
                "its endpoint is {endpoint:#x}, and LayerZero's is {:#x}; check the OFT's address",
                chain.endpoint
            )));
        }
        let eids = eids::candidates(chain.eid, named.into_iter());
        let name = &chain.name;
        (self.report)(format!(
            "{name}: looking for peers on {} chains",
            eids.len()
        ));
        let state = node.oapp(oapp, endpoint, eids).await?;
        (self.report)(format!("{name}: found {}", state.peers.len()));
        Ok(state)
    }

    /// Records a peer as the OApp's address on its chain, unless that has one already. The error
    /// says where the peer is, and why it is left out.
    fn add_peer(&self, sites: &mut Vec<Site>, eid: Eid, peer: B256) -> Result<(), String> {
        if let Some(name) = eids::non_evm_name(eid) {
            return Err(format!("{peer} on {name}, which is not an EVM chain"));
        }
        let address = Address::from_word(peer);
        if address.into_word() != peer {
            let name = KnownChain::name_of(eid);
            return Err(format!("{peer} on {name}, which is no EVM address"));
        }
        if let Some(site) = sites.iter_mut().find(|site| site.chain.eid == eid) {
            site.address.get_or_insert(address);
            return Ok(());
        }
        let Some(known) = KnownChain::with_eid(eid) else {
            return Err(format!(
                "eid {eid}, which is not a known chain. To add it, pass --oft NAME={address:#x} and set {}",
                rpc_variable("name")
            ));
        };
        if !self.chains.is_empty() {
            return Err(format!(
                "{address:#x} on {}, which is not one of the chains given",
                known.name()
            ));
        }
        sites.push(Site {
            address: Some(address),
            ..Site::new(known.chain())
        });
        Ok(())
    }
}

/// Returns a known chain's usual name, whichever of its names is given, and any other name as it is.
fn usual_name(name: &str) -> &str {
    KnownChain::named(name).map_or(name, |known| known.name())
}
