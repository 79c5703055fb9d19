//! The lists and policies at one moment, and the ways in which a packet violates them.

use std::collections::{BTreeMap, BTreeSet};

use alloy::primitives::Address;

use super::{Packet, Payment, Transfer};

/// One whole token. The model counts in the OFT's six shared decimals.
pub const TOKEN: u64 = 1_000_000;

/// What a list or policy does to a packet that it matches.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Action {
    Flag,
    Hold,
    Veto,
}

/// Each source of listed addresses that the workers are configured with.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum List {
    Local,
    Remote,
    Hold,
    Flag,
    /// The addresses for which the look-up service answers with a hit.
    Vendor,
    /// The accounts that a token has frozen on either chain.
    Frozen,
}

impl List {
    pub const ALL: [Self; 6] = [
        Self::Local,
        Self::Remote,
        Self::Hold,
        Self::Flag,
        Self::Vendor,
        Self::Frozen,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::Local => "local-list",
            Self::Remote => "remote-list",
            Self::Hold => "hold-list",
            Self::Flag => "flag-list",
            Self::Vendor => "vendor",
            Self::Frozen => "frozen-list",
        }
    }

    pub fn action(self) -> Action {
        match self {
            Self::Local | Self::Remote | Self::Vendor | Self::Frozen => Action::Veto,
            Self::Hold => Action::Hold,
            Self::Flag => Action::Flag,
        }
    }
}

/// The parties that a `denylist` policy tests.
#[derive(Clone, Copy, Debug)]
pub enum Roles {
    Default,
    Sender,
    Embedded,
}

/// The parameters of a `periodic_volume` policy.
#[derive(Clone, Copy, Debug)]
pub struct Cap {
    pub max: u64,
    pub seconds: u64,
    /// Whether each payer has a total of its own. Otherwise the pathway has one.
    pub per_payer: bool,
}

/// The model's version of a policy template, with its parameters.
#[derive(Clone, Debug)]
pub enum Template {
    Denylist {
        addresses: Vec<Address>,
        roles: Roles,
    },
    /// The sender must be one of these addresses.
    Allowlist {
        senders: Vec<Address>,
    },
    Volume {
        max: u64,
    },
    PeriodicVolume(Cap),
    /// The payer must have an attestation. The chains hold one for each of these addresses.
    Eas {
        attested: Vec<Address>,
    },
    /// The chains' agent registries give this wallet this limit.
    AgentLimit {
        wallet: Address,
        max: u64,
    },
    /// The `exposure` template. Its window is longer than any run, so the model counts every
    /// payment.
    Exposure {
        max: u64,
        hops: u8,
        /// The public routers, which the workers have in `stop_at`.
        routers: [Address; 2],
    },
    Any(Vec<Template>),
    All(Vec<Template>),
}

/// The model's version of a policy.
#[derive(Clone, Debug)]
pub struct Policy {
    pub name: &'static str,
    pub action: Action,
    /// Whether the policy applies only to transfers with a compose message.
    pub compose_only: bool,
    pub template: Template,
}

/// The lists and policies that are in force at one moment.
#[derive(Clone, Debug)]
pub struct Rules {
    pub lists: BTreeMap<List, BTreeSet<Address>>,
    pub policies: Vec<Policy>,
    /// Each account that is exempt from a policy, with that policy's name.
    pub exemptions: BTreeSet<(Address, &'static str)>,
}

/// One list or policy that stops a packet, and the party at fault if there is one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Violation {
    pub rule: &'static str,
    pub party: Option<Address>,
    pub action: Action,
    /// Whether a list, the look-up or a `denylist` names the party, so that a release needs
    /// `--force`.
    pub is_listing: bool,
}

impl Violation {
    /// Whether one of the worker's reasons is about this violation.
    pub fn is_described_by(&self, reason: &str) -> bool {
        reason.contains(self.rule)
            && self
                .party
                .is_none_or(|party| reason.contains(&format!("{party:#x}")))
    }
}

impl Rules {
    pub fn template_mut(&mut self, name: &str) -> &mut Template {
        &mut self
            .policies
            .iter_mut()
            .find(|policy| policy.name == name)
            .unwrap()
            .template
    }

    pub fn exempt(&mut self, account: Address, policies: &[&'static str]) {
        self.exemptions
            .extend(policies.iter().map(|policy| (account, *policy)));
    }

    /// Whether an exemption lifts a violation by a party, or with `None` by the transfer. A sender's
    /// exemption needs that of the user behind it.
    pub fn lifts(&self, policy: &'static str, party: Option<Address>, packet: &Packet) -> bool {
        let Transfer {
            origin,
            sender,
            payer,
            ..
        } = packet.transfer;
        let is_exempt = |account| self.exemptions.contains(&(account, policy));
        let account = party.unwrap_or(payer);
        let user = if payer == sender { origin } else { payer };
        is_exempt(account) && (account != sender || is_exempt(user))
    }

    /// Returns each `periodic_volume` policy's name and parameters.
    pub fn caps(&self) -> impl Iterator<Item = (&'static str, Cap)> {
        self.policies
            .iter()
            .filter_map(|policy| match policy.template {
                Template::PeriodicVolume(cap) => Some((policy.name, cap)),
                _ => None,
            })
    }

    /// Returns everything that holds or vetoes the packet, except the caps, which depend on other
    /// packets.
    pub fn violations(&self, packet: &Packet) -> Vec<Violation> {
        let mut found = self.list_hits(packet);
        for policy in &self.policies {
            if policy.compose_only && packet.transfer.embedded.is_none() {
                continue;
            }
            let is_listing = matches!(policy.template, Template::Denylist { .. });
            for party in self.offenders(&policy.template, packet) {
                if !is_listing && self.lifts(policy.name, party, packet) {
                    continue;
                }
                found.push(Violation {
                    rule: policy.name,
                    party,
                    action: policy.action,
                    is_listing,
                });
            }
        }
        found.retain(|violation| violation.action != Action::Flag);
        found
    }

    fn list_hits(&self, packet: &Packet) -> Vec<Violation> {
        let mut hits = Vec::new();
        for (list, addresses) in &self.lists {
            let hit = |party, action| Violation {
                rule: list.name(),
                party: Some(party),
                action,
                is_listing: true,
            };
            for party in packet
                .transfer
                .parties()
                .into_iter()
                .filter(|party| addresses.contains(party))
            {
                hits.push(hit(party, list.action()));
            }
            // An address in a payload is at most held, and a look-up is never asked about one.
            let embedded = packet
                .transfer
                .embedded
                .filter(|party| *list != List::Vendor && addresses.contains(party));
            hits.extend(embedded.map(|party| hit(party, list.action().min(Action::Hold))));
        }
        hits
    }

    /// Returns an entry for each violation of the template: the party at fault, or `None` if the
    /// transfer is.
    fn offenders(&self, template: &Template, packet: &Packet) -> Vec<Option<Address>> {
        let transfer = &packet.transfer;
        let senders = BTreeSet::from([transfer.sender, transfer.payer]);
        let among = |parties: BTreeSet<Address>, is_at_fault: &dyn Fn(&Address) -> bool| {
            parties.into_iter().filter(is_at_fault).map(Some).collect()
        };
        let unless = |is_satisfied: bool| if is_satisfied { Vec::new() } else { vec![None] };
        let satisfies = |branch: &Template| self.offenders(branch, packet).is_empty();
        match template {
            Template::Denylist { addresses, roles } => {
                let parties = match roles {
                    Roles::Default => transfer.parties(),
                    Roles::Sender => senders,
                    Roles::Embedded => transfer.embedded.into_iter().collect(),
                };
                among(parties, &|party| addresses.contains(party))
            }
            Template::Allowlist { senders } => {
                among([transfer.sender].into(), &|party| !senders.contains(party))
            }
            Template::Volume { max } => unless(transfer.amount <= *max),
            Template::PeriodicVolume(_) => Vec::new(),
            Template::Eas { attested } => {
                among([transfer.payer].into(), &|party| !attested.contains(party))
            }
            Template::AgentLimit { wallet, max } => {
                among(senders, &|party| party == wallet && transfer.amount > *max)
            }
            Template::Exposure { max, hops, routers } => among(senders, &|party| {
                let hops = if routers.contains(party) { 1 } else { *hops };
                self.exposure(*party, hops, &packet.payments) > *max
            }),
            Template::Any(branches) => unless(branches.iter().any(satisfies)),
            Template::All(branches) => unless(branches.iter().all(satisfies)),
        }
    }

    /// Returns what the payments brought the account from addresses on a veto or hold list, in at
    /// most `hops` steps. This is exact as long as no two paths to one account share a payment,
    /// which holds for all that the test sends.
    fn exposure(&self, account: Address, hops: u8, payments: &[Payment]) -> u64 {
        let is_listed = |from| {
            [List::Local, List::Remote, List::Hold]
                .iter()
                .any(|list| self.lists[list].contains(from))
        };
        let received = payments
            .iter()
            .enumerate()
            .filter(|(_, it)| it.to == account);
        let tainted = received.map(|(place, payment)| match hops {
            _ if is_listed(&payment.from) => payment.amount,
            1 => 0,
            _ => self
                .exposure(payment.from, hops - 1, &payments[..place])
                .min(payment.amount),
        });
        tainted.sum()
    }
}
