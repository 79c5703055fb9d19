//! `layerzero.config.json`: which contracts are deployed on which chains. This file is public,
//! unlike the operator's config file.

use std::{
    collections::{BTreeMap, HashSet},
    io::Write,
    path::Path,
};

use alloy::primitives::Address;
use serde::{Deserialize, Serialize};

use super::{Error, KnownChain};
use crate::domain::{
    packet,
    packet::{DecodeSettings, Eid, MessageFormat, NexusToken},
    policy::TokenAmount,
};

/// The symbol of the toy OFT that `deploy` creates.
pub const TOY_SYMBOL: &str = "TOY";

/// The contents of the deployment file: the chains, the OApps that the DVN serves, and the accounts
/// that have roles.
#[derive(Clone, Debug, Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
pub struct Deployment {
    pub chains: Vec<Chain>,
    /// The accounts that have the operator role on every DVN.
    #[serde(default)]
    pub operators: Vec<Address>,
    /// The accounts that may release and reject packets on every chain.
    #[serde(default)]
    pub reviewers: Vec<Address>,
    /// How many different reviewers a release or a rejection needs: 1 or 2. With 2, reviewers act
    /// only through each chain's review desk, and have no role on the DVN itself.
    #[serde(default = "one", skip_serializing_if = "is_one")]
    pub review_approvals: u8,
    pub oapps: Vec<OApp>,
}

fn one() -> u8 {
    1
}

fn is_one(count: &u8) -> bool {
    *count == 1
}

impl Default for Deployment {
    fn default() -> Self {
        Self {
            chains: Vec::new(),
            operators: Vec::new(),
            reviewers: Vec::new(),
            review_approvals: one(),
            oapps: Vec::new(),
        }
    }
}

/// One chain of the deployment, with the addresses of LayerZero's contracts and ours.
#[derive(Clone, Debug, Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
pub struct Chain {
    pub name: String,
    pub eid: Eid,
    pub chain_id: u64,
    pub endpoint: Address,
    pub send_uln: Address,
    pub receive_uln: Address,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub executor: Option<Address>,
    /// A block explorer's base URL, for links.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub explorer: Option<String>,
    /// Our DVN on this chain, which is absent until it is deployed.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub dvn: Option<Dvn>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub sanctions_registry: Option<Address>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub policy_registry: Option<Address>,
    /// The contract through which reviewers decide in batches, or in pairs.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub review_desk: Option<Address>,
}

/// A deployed `ComplianceDVN` contract.
#[derive(Clone, Copy, Debug, Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
pub struct Dvn {
    pub address: Address,
    /// The block in which the DVN was deployed, where a new worker starts to read.
    pub block: u64,
}

/// An application that the DVN serves, with its contract on each chain and the pathways between
/// them.
#[derive(Clone, Debug, Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
pub struct OApp {
    pub name: String,
    /// The ERC-20 symbol of the OApp's token, which is printed after an amount.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub symbol: Option<String>,
    /// How the OApp's messages are encoded.
    pub format: MessageFormat,
    /// Whether `deploy` makes a toy OFT where `contracts` lacks a chain.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub toy: bool,
    /// Whether the OApp refuses a listed party at send time, through the sanctions registry.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub inspector: bool,
    /// The shared decimals of the OApp's amounts, for an OApp that has no `sharedDecimals`
    /// function.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub shared_decimals: Option<u8>,
    /// Whether a transaction's origin may stand in for a sender that no event names.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub origin_as_sender: bool,
    /// Whether the OApp is governed by roles and has no `owner`, like LayerZero's Stablecoin OFT
    /// and Nexus. It gets a nilifier in place of a guard.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub role_based: bool,
    /// The largest amount, in tokens, that the guard may skip in a flood. Without it, `wire`
    /// leaves the guard's amount alone, which starts at zero.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub dust: Option<TokenAmount>,
    /// The OApp's contracts on each chain, by the chain's name.
    #[serde(default)]
    pub contracts: BTreeMap<String, Contracts>,
    pub pathways: Vec<DeployedPathway>,
}

/// An OApp's contracts on one chain.
#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
pub struct Contracts {
    /// The address of the OApp itself.
    pub address: Address,
    /// The guard contract that acts as the OApp's delegate, if it has one.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub guard: Option<Address>,
    /// The delegate that the guard took the place of, unless that was the OApp's owner. `wire`
    /// writes it, and `wire --remove` restores it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub earlier_delegate: Option<Address>,
    /// Our contract that holds the OApp's `MESSAGE_NILIFIER_ROLE`, if the OApp is role-based.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub nilifier: Option<Address>,
    /// The DVNs to be required beside ours, and beside those that the OApp already has.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub other_dvns: Vec<Address>,
}

/// One pathway of an OApp, between two chains that are given by name.
#[derive(Clone, Debug, Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
pub struct DeployedPathway {
    pub from: String,
    pub to: String,
    /// The fewest block confirmations that the ULN configs should ask for. The worker reads the
    /// real ones from the chains.
    pub confirmations: u64,
    /// Whether `wire` may lower a ULN config that asks for more than `confirmations`. `init` never
    /// sets this, so a default of ours cannot weaken an OApp.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub lower_confirmations: bool,
    /// The gas for `lzReceive` that the OApp enforces. Without it, `wire` leaves the enforced
    /// options alone.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub receive_gas: Option<ReceiveGas>,
    /// Our DVN's fee for each packet, in gwei of the source chain's native coin.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub fee_gwei: Option<u64>,
}

/// The gas for `lzReceive` that an OApp is to enforce, written as a number or as `"auto"`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum ReceiveGas {
    /// At least what a first delivery takes at the destination's prices. An OApp that enforces
    /// more keeps that.
    Auto,
    #[serde(untagged)]
    Exactly(u64),
}

impl<'de> Deserialize<'de> for ReceiveGas {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let value = serde_json::Value::deserialize(deserializer)?;
        match (value.as_u64(), value.as_str()) {
            (Some(gas), _) => Ok(Self::Exactly(gas)),
            (_, Some(word)) if word.eq_ignore_ascii_case("auto") => Ok(Self::Auto),
            _ => Err(serde::de::Error::custom(
                "`receive_gas` must be a whole number or \"auto\"",
            )),
        }
    }
}

impl OApp {
    /// Whether one of the OApp's pathways starts or ends on the chain of this name.
    pub fn uses(&self, chain: &str) -> bool {
        let mut pathways = self.pathways.iter();
        pathways.any(|pathway| pathway.from == chain || pathway.to == chain)
    }

    /// Checks that the OApp's settings do not rule each other out.
    fn validate(&self) -> Result<(), String> {
        let problem = if self.role_based && self.toy {
            "cannot be both a `toy` and `role_based`, since a toy has an owner; remove one".into()
        } else if !self.role_based && self.contracts.values().any(|it| it.nilifier.is_some()) {
            "has a `nilifier` but is not `role_based`; remove the one or set the other".into()
        } else if self.dust.is_some() && self.role_based {
            "is role-based and so has no guard that could skip `dust`; remove that key".into()
        } else if self.dust.is_some() && self.format != MessageFormat::Oft {
            format!(
                "has the format `{}`, and a guard can skip `dust` only in `oft`; remove that key",
                self.format
            )
        } else {
            return Ok(());
        };
        Err(format!("OApp `{}` {problem}", self.name))
    }
}

impl Deployment {
    pub fn load(path: &Path) -> Result<Self, Error> {
        let text = super::read(path)?;
        let deployment = super::letter_case::parse(&text, |text| {
            serde_json::from_str(text)
                .map_err(|cause| super::letter_case::ParseError::of_json(text, &cause))
        });
        let deployment: Self = deployment.map_err(|error| Error::parsing(path, &text, &error))?;
        deployment
            .validate()
            .map_err(|problem| Error::new(path, problem))?;
        Ok(deployment)
    }

    /// Writes the deployment file. The file is replaced whole, so that no reader and no crash finds
    /// half of it.
    pub fn save(&self, path: &Path) -> Result<(), Error> {
        let write = || -> std::io::Result<()> {
            let staged = path.with_added_extension("new");
            let mut file = std::fs::File::create(&staged)?;
            writeln!(file, "{}", serde_json::to_string_pretty(self)?)?;
            file.sync_all()?;
            std::fs::rename(staged, path)
        };
        write().map_err(|cause| Error::new(path, format!("cannot be written: {cause}")))
    }

    pub fn chain(&self, eid: Eid) -> Option<&Chain> {
        self.chains.iter().find(|chain| chain.eid == eid)
    }

    /// A chain's name in the file, or else its built-in name, or else its endpoint id.
    pub fn chain_name(&self, eid: Eid) -> String {
        self.chain(eid)
            .map_or_else(|| KnownChain::name_of(eid), |chain| chain.name.clone())
    }

    /// What follows an amount of an OApp's token: its symbol, or else the OApp's name. A Nexus has
    /// many tokens, which go by their ids.
    pub fn token_name(&self, oapp: &str, token_id: Option<NexusToken>) -> String {
        if let Some(id) = token_id {
            return format!("{oapp} token {id}");
        }
        let known = self.oapps.iter().find(|known| known.name == oapp);
        let symbol =
            known.and_then(|known| known.symbol.as_deref().or(known.toy.then_some(TOY_SYMBOL)));
        symbol.unwrap_or(oapp).to_owned()
    }

    /// Names a token where amounts are added up, as in `TOY (toy)`. Two OApps may have the same
    /// symbol, so the OApp's name goes with it.
    pub fn token_label(&self, oapp: &str, token_id: Option<NexusToken>) -> String {
        let name = self.token_name(oapp, token_id);
        if token_id.is_some() || name == oapp {
            return name;
        }
        format!("{name} ({oapp})")
    }

    /// Finds a chain by its name, in any letter case, or by its eid. The error suggests the nearest
    /// name.
    pub fn chain_named(&self, name: &str) -> Result<&Chain, String> {
        let found = self
            .chains
            .iter()
            .find(|chain| chain.name.eq_ignore_ascii_case(name) || chain.eid.to_string() == name);
        found.ok_or_else(|| {
            let near =
                super::error::nearest(name, self.chains.iter().map(|chain| chain.name.as_str()))
                    .unwrap_or("none");
            format!("the deployment file has no chain `{name}`; the nearest is `{near}`")
        })
    }

    /// Resolves a route that is given by names into the source's eid, the destination's eid, and an
    /// OApp's address on the source. The OApp need not be named if only one is on both chains.
    pub fn route(
        &self,
        from: &str,
        to: &str,
        oapp: Option<&str>,
    ) -> Result<(Eid, Eid, Address), String> {
        let from = self.chain_named(from)?;
        let to = self.chain_named(to)?;
        let named = self
            .oapps
            .iter()
            .filter(|known| oapp.is_none_or(|name| known.name.eq_ignore_ascii_case(name)));
        let mut fitting = named
            .filter(|oapp| oapp.contracts.contains_key(&to.name))
            .filter_map(|oapp| oapp.contracts.get(&from.name));
        match (fitting.next(), fitting.next()) {
            (Some(contracts), None) => Ok((from.eid, to.eid, contracts.address)),
            (Some(_), Some(_)) => Err("several OApps are on both chains; name one".to_owned()),
            (None, _) => Err(format!(
                "no such OApp is on both {} and {}; check its name, and that it is deployed on both",
                from.name, to.name
            )),
        }
    }

    /// Returns the OApp that has this address on this chain.
    pub fn oapp(&self, eid: Eid, address: Address) -> Option<&OApp> {
        let chain = &self.chain(eid)?.name;
        self.oapps.iter().find(|oapp| {
            oapp.contracts
                .get(chain)
                .is_some_and(|found| found.address == address)
        })
    }

    /// Returns the addresses of the OApps on one chain.
    pub fn addresses_on(&self, chain: &Chain) -> Vec<Address> {
        self.oapps
            .iter()
            .filter_map(|oapp| Some(oapp.contracts.get(&chain.name)?.address))
            .collect()
    }

    /// Returns the contracts of the OApp that has this address on this chain.
    pub fn contracts(&self, eid: Eid, address: Address) -> Option<&Contracts> {
        self.oapp(eid, address)?
            .contracts
            .get(&self.chain(eid)?.name)
    }

    /// Returns the addresses of the OApps' guards on one chain.
    pub fn guards_on(&self, chain: &Chain) -> Vec<Address> {
        self.oapps
            .iter()
            .filter_map(|oapp| oapp.contracts.get(&chain.name)?.guard)
            .collect()
    }

    /// Returns the OApp that both ends of a pathway belong to, if there is one.
    pub fn oapp_of_pathway(&self, pathway: packet::Pathway) -> Option<&OApp> {
        let receiver = self.oapp(pathway.dst, pathway.receiver_address())?;
        self.oapp(pathway.src, pathway.sender_address())
            .filter(|sender| std::ptr::eq(*sender, receiver))
    }

    /// Returns every pathway that the file lists and whose two ends are deployed, each with its
    /// OApp.
    pub fn pathways(&self) -> impl Iterator<Item = (&OApp, packet::Pathway)> {
        let end = |oapp: &OApp, name: &str| {
            let chain = self.chains.iter().find(|chain| chain.name == name)?;
            Some((chain.eid, oapp.contracts.get(name)?.address.into_word()))
        };
        let listed = self
            .oapps
            .iter()
            .flat_map(|oapp| oapp.pathways.iter().map(move |pathway| (oapp, pathway)));
        listed.filter_map(move |(oapp, DeployedPathway { from, to, .. })| {
            let (src, sender) = end(oapp, from)?;
            let (dst, receiver) = end(oapp, to)?;
            Some((
                oapp,
                packet::Pathway {
                    src,
                    sender,
                    dst,
                    receiver,
                },
            ))
        })
    }

    /// Returns the settings for decoding a pathway's packets and finding their parties.
    pub fn decode_settings(&self, pathway: packet::Pathway) -> DecodeSettings {
        let oapp = self.oapp_of_pathway(pathway);
        DecodeSettings {
            format: oapp.map(|oapp| oapp.format),
            origin_as_sender: oapp.is_some_and(|oapp| oapp.origin_as_sender),
            endpoint: self.chain(pathway.src).map(|chain| chain.endpoint),
        }
    }

    /// Whether a release or a rejection needs two different reviewers.
    pub fn needs_two_reviewers(&self) -> bool {
        self.review_approvals > 1
    }

    /// Whether `account` is meant to have a role on this chain's DVN.
    pub fn grants_role(&self, chain: &Chain, account: Address) -> bool {
        self.operators.contains(&account)
            || chain.review_desk == Some(account)
            || (!self.needs_two_reviewers() && self.reviewers.contains(&account))
    }

    /// Checks that the reviewers can meet `review_approvals`, and that no desk is named as a person.
    fn validate_review(&self) -> Result<(), String> {
        let reviewers: HashSet<_> = self.reviewers.iter().collect();
        if !matches!(self.review_approvals, 1 | 2) {
            return Err("`review_approvals` must be 1 or 2".to_owned());
        }
        if self.needs_two_reviewers() && reviewers.len() < 2 {
            return Err(
                "`review_approvals` is 2, which takes two different `reviewers`; add one"
                    .to_owned(),
            );
        }
        let mut desks = self.chains.iter().filter_map(|chain| chain.review_desk);
        match desks.find(|desk| reviewers.contains(desk) || self.operators.contains(desk)) {
            Some(desk) => Err(format!(
                "{desk:#x} is a `review_desk`; remove it from `operators` and `reviewers`"
            )),
            None => Ok(()),
        }
    }

    /// Checks that names, eids and addresses are unique, that no account has both roles, and that
    /// every chain that an OApp names is defined.
    fn validate(&self) -> Result<(), String> {
        let mut names = HashSet::new();
        let mut eids = HashSet::new();
        let mut addresses = HashSet::new();
        if let Some(chain) = self
            .chains
            .iter()
            .find(|chain| !names.insert(&chain.name) || !eids.insert(chain.eid))
        {
            return Err(format!(
                "chain `{}` has the name or the eid of another; give each chain its own",
                chain.name
            ));
        }
        if let Some(both) = self
            .operators
            .iter()
            .find(|operator| self.reviewers.contains(operator))
        {
            return Err(format!(
                "{both:#x} is both an operator and a reviewer; the key that vetoes must not lift a veto"
            ));
        }
        self.validate_review()?;
        self.oapps.iter().try_for_each(OApp::validate)?;
        for OApp {
            name,
            contracts,
            pathways,
            toy,
            ..
        } in &self.oapps
        {
            for (chain, Contracts { address, .. }) in contracts {
                if !names.contains(chain) {
                    return Err(format!(
                        "OApp `{name}` names the chain `{chain}`, which is not under `chains`; add it there"
                    ));
                }
                if !addresses.insert((chain, address)) {
                    return Err(format!(
                        "OApp `{name}` has the address of another on `{chain}`; list each OApp once"
                    ));
                }
            }
            let mut ends = pathways
                .iter()
                .flat_map(|pathway| [&pathway.from, &pathway.to]);
            if let Some(chain) = ends
                .find(|chain| !(contracts.contains_key(*chain) || (*toy && names.contains(chain))))
            {
                return Err(format!(
                    "OApp `{name}` has a pathway on `{chain}` but no entry for it under `contracts`; add one"
                ));
            }
        }
        Ok(())
    }
}
