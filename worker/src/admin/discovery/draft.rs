//! Turns what is known about each chain into a deployment with one OApp.

use std::time::Duration;

use super::{
    Error, Request, confirmations,
    confirmations::ASSUMED_BLOCK_TIME,
    node::{Node, Peer},
    request::Site,
};
use crate::{
    config::{
        Deployment, KnownChain,
        deployment::{Chain, Contracts, DeployedPathway, OApp, ReceiveGas},
    },
    domain::packet::MessageFormat,
};

/// A new deployment, with none of our contracts and no roles yet.
pub struct Draft {
    pub deployment: Deployment,
    /// The chains that only a peer revealed, and for which no node is named.
    pub without_nodes: Vec<String>,
}

impl Request<'_> {
    pub(super) async fn describe(&self, sites: &[Site]) -> Result<Draft, Error> {
        let toy = self.ofts.is_empty();
        let format = self.format_of(sites)?;
        let role_based = is_role_based(sites)?;
        // Deliveries cost more in other formats, and behind a role-based OApp's proxy and limits.
        let is_standard = matches!(format, MessageFormat::Oft | MessageFormat::Onft) && !role_based;
        let receive_gas = is_standard.then_some(ReceiveGas::Auto);
        let mut pathways = Vec::new();
        for from in sites {
            let others = sites.iter().filter(|to| to.chain.eid != from.chain.eid);
            let destinations: Vec<_> = others.filter(|to| self.joins(from, to)).collect();
            let confirmations = self.confirmations(from, &destinations).await;
            for (to, confirmations) in destinations.into_iter().zip(confirmations) {
                pathways.push(DeployedPathway {
                    from: from.chain.name.clone(),
                    to: to.chain.name.clone(),
                    confirmations,
                    lower_confirmations: false,
                    receive_gas,
                    fee_gwei: None,
                });
            }
        }
        if pathways.is_empty() {
            return Err(Error::Input(
                "the OFT has no open pathway; to open one, pass --oft for both of its chains"
                    .to_owned(),
            ));
        }

        let is_discovered = |site: &Site| !site.is_given && self.chains.is_empty();
        let is_joined = |site: &Site| pathways.iter().any(|way| way.from == site.chain.name);
        let sites: Vec<_> = sites
            .iter()
            .filter(|site| !is_discovered(site) || is_joined(site))
            .collect();
        let contracts = sites.iter().filter_map(|site| {
            let contracts = Contracts {
                address: site.address?,
                ..Contracts::default()
            };
            Some((site.chain.name.clone(), contracts))
        });
        let oapp = OApp {
            name: if toy { "toy" } else { "token" }.to_owned(),
            symbol: sites.iter().find_map(|site| site.state()?.symbol.clone()),
            format,
            toy,
            inspector: false,
            shared_decimals: shared_decimals(&sites)?,
            origin_as_sender: false,
            role_based,
            dust: None,
            contracts: contracts.collect(),
            pathways,
        };
        let without_nodes = sites
            .iter()
            .filter(|site| is_discovered(site) && Node::of(&site.chain.name, self.env).is_err());
        Ok(Draft {
            without_nodes: without_nodes.map(|site| site.chain.name.clone()).collect(),
            deployment: Deployment {
                chains: sites
                    .iter()
                    .map(|site| chain_of(site))
                    .collect::<Result<_, _>>()?,
                oapps: vec![oapp],
                ..Deployment::default()
            },
        })
    }

    /// Whether the deployment has a pathway between two chains. `wire` opens every pathway of the
    /// file, so one that is not seen to be open is included only if the user gave both addresses.
    fn joins(&self, from: &Site, to: &Site) -> bool {
        let is_given = self.ofts.is_empty() || (from.is_given && to.is_given);
        let ends = [has_peer(from, to), has_peer(to, from)];
        if has_peer(from, to) == Some(false) && (is_given || ends.contains(&Some(true))) {
            let outcome = match is_given {
                true => "`wire` will make it the peer",
                false => "the pathways between them are left out",
            };
            self.warn(format!(
                "the OFT on {} does not have {:#x} as its peer on {}; {outcome}",
                from.chain.name,
                to.address.unwrap_or_default(),
                to.chain.name
            ));
        }
        is_given || (ends.contains(&Some(true)) && !ends.contains(&Some(false)))
    }

    /// Returns the confirmations of the pathway to each destination: the OApp's own where they were
    /// read, and otherwise our default.
    async fn confirmations(&self, from: &Site, destinations: &[&Site]) -> Vec<u64> {
        let name = &from.chain.name;
        let in_use = destinations.iter().map(|to| confirmations_in_use(from, to));
        let in_use: Vec<_> = in_use.collect();
        let block_time = self.block_time(from).await;
        let default =
            confirmations::default(from.chain.eid, block_time.unwrap_or(ASSUMED_BLOCK_TIME));
        if block_time.is_none() && in_use.contains(&None) {
            self.warn(format!(
                "the block time of {name} is not known, so its {default} confirmations suit five \
                 blocks a second; on a slower chain, put fewer in the file before `wire`"
            ));
        }
        if let Some(fewest) = in_use.iter().flatten().min()
            && block_time.is_some()
            && *fewest < default
        {
            self.warn(format!(
                "the file keeps the OFT's {fewest} confirmations on {name}; at that chain's block time our default is {default}"
            ));
        }
        in_use.iter().map(|used| used.unwrap_or(default)).collect()
    }

    /// Returns a chain's block time: the built-in one, or else what its node shows.
    async fn block_time(&self, site: &Site) -> Option<Duration> {
        let built_in = KnownChain::with_eid(site.chain.eid).and_then(KnownChain::block_time);
        if built_in.is_some() || matches!(site.reading, Some(Err(_))) {
            return built_in;
        }
        let node = Node::of(&site.chain.name, self.env).ok()?;
        node.check_chain_id(site.chain.chain_id).await.ok()?;
        node.block_time().await.ok()?
    }

    /// Returns the format that the user gave, or else the one that the OApp declares.
    fn format_of(&self, sites: &[Site]) -> Result<MessageFormat, Error> {
        let declared: Vec<_> = sites
            .iter()
            .filter_map(|site| Some(site.state()?.format))
            .collect();
        let first = declared.first().copied().flatten();
        let agreed = first.filter(|_| declared.iter().all(|format| *format == first));
        match (self.format, agreed) {
            (Some(given), Some(agreed)) if given != agreed => {
                self.warn(format!("--format says {given}, but the OApp declares {agreed}"));
                Ok(given)
            }
            (Some(format), _) | (None, Some(format)) => Ok(format),
            (None, None) if declared.is_empty() => Ok(MessageFormat::Oft),
            // A command line that is complete without a node must not fail because one answers.
            (None, None) if sites.iter().all(|site| site.is_given) => {
                self.warn("the OApp does not declare the format `oft`; check `format` in the file".to_owned());
                Ok(MessageFormat::Oft)
            }
            (None, None) => Err(Error::Input(
                "the OApp declares no one format that is known, and a guess could screen the wrong \
                 recipient; pass --format"
                    .to_owned(),
            )),
        }
    }
}

fn peer<'a>(site: &'a Site, remote: &Site) -> Option<&'a Peer> {
    site.state()?.peers.get(&remote.chain.eid)
}

/// Whether the OApp on `site` has the one on `remote` as its peer, or `None` if it was not read.
fn has_peer(site: &Site, remote: &Site) -> Option<bool> {
    site.state()?;
    let expected = remote.address?.into_word();
    Some(peer(site, remote).is_some_and(|peer| peer.address == expected))
}

/// Returns the most confirmations that either side of a pathway was seen to ask for.
fn confirmations_in_use(from: &Site, to: &Site) -> Option<u64> {
    let receive = peer(to, from).and_then(|peer| peer.receive);
    let send = peer(from, to).and_then(|peer| peer.send);
    let sides = receive.into_iter().chain(send);
    let most = sides.map(|side| side.confirmations).max();
    most.filter(|count| *count > 0)
}

/// Whether the OApp is role-based, which must be the same wherever it was read.
fn is_role_based(sites: &[Site]) -> Result<bool, Error> {
    let first_with = |wanted: bool| {
        let is_so = |site: &&Site| site.state().is_some_and(|it| it.is_role_based == wanted);
        sites.iter().find(is_so).map(|site| &site.chain.name)
    };
    match (first_with(true), first_with(false)) {
        (Some(with_roles), Some(with_owner)) => Err(Error::Input(format!(
            "the OFT is role-based on {with_roles} but not on {with_owner}, and an OApp in the file \
             must be of one kind; check the addresses, or name only chains of one kind"
        ))),
        (with_roles, _) => Ok(with_roles.is_some()),
    }
}

/// Returns the shared decimals, which must be the same wherever they were read.
fn shared_decimals(sites: &[&Site]) -> Result<Option<u8>, Error> {
    let mut read = sites
        .iter()
        .filter_map(|site| Some((&site.chain.name, site.state()?.shared_decimals?)));
    let Some((first, decimals)) = read.next() else {
        return Ok(None);
    };
    match read.find(|(_, other)| *other != decimals) {
        Some((second, other)) => Err(Error::Input(format!(
            "the OFT has {decimals} shared decimals on {first} and {other} on {second}; check the addresses"
        ))),
        None => Ok(Some(decimals)),
    }
}

/// Returns a chain's entry. One that is not a known chain gets the libraries that the OApp uses.
fn chain_of(site: &Site) -> Result<Chain, Error> {
    if !site.chain.send_uln.is_zero() {
        return Ok(site.chain.clone());
    }
    let mut peers = site
        .state()
        .into_iter()
        .flat_map(|state| state.peers.values());
    let (send, receive) = peers.find_map(|peer| peer.send.zip(peer.receive)).ok_or_else(|| {
        Error::Input(format!(
            "{} is not a known chain, and no open pathway was read there to learn its libraries \
             from; leave it out, and add it to both files by hand",
            site.chain.name
        ))
    })?;
    Ok(Chain {
        send_uln: send.library,
        receive_uln: receive.library,
        ..site.chain.clone()
    })
}
