//! The accounts, contracts and rules with which a run begins.

use std::collections::{BTreeMap, BTreeSet};

use alloy::primitives::{Address, U256};
use compliance_dvn::{
    chain::bindings::{ComplianceDVN, Oft, role},
    devnet::{LocalChain, tokens, wiring},
};

use super::{
    model::{Action, CONFIRMATIONS, Cap, List, Policy, Roles, Rules, TOKEN, Template},
    random::Random,
};
use crate::{
    facts::{
        eas::{Eas, NEVER},
        setAgentCall,
    },
    freezes::token::FreezingToken,
    world::World,
};

/// The id of the one agent in each chain's ERC-8004 registry.
pub const AGENT_ID: u64 = 7;
/// The agent's `TransferLimit`, in whole tokens.
const AGENT_LIMIT: u64 = 2;

pub const DENIED_PARTIES: &str = "denied-parties";
pub const ALLOWED_SENDERS: &str = "allowed-senders";
pub const TRANSFER_SIZE: &str = "transfer-size";
pub const LARGE_NEEDS_KYC: &str = "large-needs-kyc";
pub const PAYER_CAP: &str = "payer-cap";

alloy::sol! {
    function approve(address spender, uint256 value) external;
}

/// The accounts that transfers name. Each has the same address on both chains.
pub struct Accounts {
    /// Users against whom no list or policy has anything.
    pub ordinary: [Address; 3],
    /// Users with an EAS attestation, who send amounts large enough to fill a window.
    pub verified: [Address; 3],
    pub listed_sender: Address,
    /// A user whom only the look-up service lists.
    pub vendor_listed_sender: Address,
    /// A user whom a `denylist` policy on senders names.
    pub denied_sender: Address,
    /// A user whom the `allowlist` policy does not name at first.
    pub unknown_sender: Address,
    pub agent: Address,
    /// Users through whom the listed sender's tokens have passed: one hop from it, two, three and
    /// four.
    pub exposed: [Address; 4],
    /// A user who has been paid much by somebody to whom the listed sender has sent dust.
    pub paid_by_dusted: Address,
    /// An account that signs the router transactions of other users.
    pub relayer: Address,
    pub denied_recipient: Address,
    /// An address that a `denylist` policy looks for in compose messages.
    pub denied_in_payloads: Address,
    /// The recipients that each list names, or once named.
    pub listed_recipients: BTreeMap<List, Vec<Address>>,
}

impl Accounts {
    pub fn new(random: &mut Random) -> Self {
        Self {
            ordinary: std::array::from_fn(|_| random.address()),
            verified: std::array::from_fn(|_| random.address()),
            listed_sender: random.address(),
            vendor_listed_sender: random.address(),
            denied_sender: random.address(),
            unknown_sender: random.address(),
            agent: random.address(),
            exposed: std::array::from_fn(|_| random.address()),
            paid_by_dusted: random.address(),
            relayer: random.address(),
            denied_recipient: random.address(),
            denied_in_payloads: random.address(),
            listed_recipients: List::ALL
                .map(|list| (list, vec![random.address(), random.address()]))
                .into(),
        }
    }

    /// Returns every account that holds tokens.
    fn users(&self) -> Vec<Address> {
        let suspects = [
            self.listed_sender,
            self.vendor_listed_sender,
            self.denied_sender,
            self.unknown_sender,
        ];
        [
            &self.ordinary[..],
            &self.verified,
            &suspects,
            &self.exposed,
            &[self.agent, self.paid_by_dusted],
        ]
        .concat()
    }
}

/// The contracts that the test adds to one chain of the devnet.
pub struct Contracts {
    /// A router with no tokens of its own, which pulls each amount from a user and then sends it.
    pub public_router: Address,
    /// A router that sends from its own balance.
    pub funded_router: Address,
    /// The other DVN that the OFT requires. It is a router too, so that one transaction can attest
    /// many packets.
    pub second_dvn: Address,
    pub agent_registry: Address,
    pub eas: Eas,
    pub freezing_token: FreezingToken,
}

impl Contracts {
    /// Deploys the contracts, funds the accounts, and gives the standby's key the operator's role.
    pub async fn deploy(
        world: &World,
        chain: &LocalChain,
        remote: &LocalChain,
        accounts: &Accounts,
        standby: Address,
    ) -> Self {
        let LocalChain { node, spec: site } = chain;
        let eas = Eas::deploy(world, chain).await;
        for user in accounts.verified {
            eas.attest_as_trusted(user, NEVER).await;
        }
        let agent_registry = world.deploy_directory(chain).await;

        let mut batch = node.batch(world.owner).await.unwrap();
        let mut deploy_router = || {
            batch
                .deploy(include_str!("../../../artifacts/DevnetRouter.json"), &())
                .unwrap()
        };
        let public_router = deploy_router();
        let funded_router = deploy_router();
        let second_dvn = deploy_router();
        for to in accounts.users().into_iter().chain([funded_router]) {
            batch.call(
                site.oft,
                &Oft::mintCall {
                    to,
                    amount: tokens(1_000_000),
                },
            );
        }
        let agent = setAgentCall {
            agent: U256::from(AGENT_ID),
            wallet: accounts.agent,
            key: "TransferLimit".into(),
            value: tokens(AGENT_LIMIT).to_be_bytes_vec().into(),
        };
        batch.call(agent_registry, &agent);
        batch.call(
            site.dvn,
            &ComplianceDVN::setRoleCall {
                account: standby,
                role: role::OPERATOR,
            },
        );
        // Reviews go straight to the DVN on alpha, and through the review desk on beta.
        if site.eid == world.beta.spec.eid {
            let account = world.devnet.accounts.reviewer;
            batch.call(
                site.dvn,
                &ComplianceDVN::setRoleCall {
                    account,
                    role: role::NONE,
                },
            );
        }
        batch.run().await.unwrap();

        for account in accounts.users().into_iter().chain([
            public_router,
            funded_router,
            accounts.relayer,
            standby,
        ]) {
            node.fund(account).await.unwrap();
        }
        for user in accounts.users() {
            node.send(
                user,
                site.oft,
                &approveCall {
                    spender: public_router,
                    value: U256::MAX,
                },
            )
            .await
            .unwrap();
        }
        let [first, second, third, fourth] = accounts.exposed;
        let dusted = accounts.ordinary[0];
        for (from, to, whole) in [
            (accounts.listed_sender, first, 50),
            (first, second, 40),
            (second, third, 30),
            (third, fourth, 20),
            (accounts.listed_sender, dusted, 1),
            (dusted, accounts.paid_by_dusted, 500),
        ] {
            chain.pay(from, to, tokens(whole)).await.unwrap();
        }

        let dvns = [site.dvn, second_dvn];
        let config = wiring::require(
            site.oft,
            site.receive_uln,
            &remote.spec,
            &dvns,
            CONFIRMATIONS,
        )
        .unwrap();
        world.through_guard(chain, &config).await;
        Self {
            public_router,
            funded_router,
            second_dvn,
            agent_registry,
            eas,
            freezing_token: FreezingToken::deploy(chain).await,
        }
    }
}

pub fn initial_rules(accounts: &Accounts, contracts: &[Contracts; 2]) -> Rules {
    let recipients = accounts.listed_recipients.iter();
    let mut lists: BTreeMap<_, _> = recipients
        .map(|(list, all)| (*list, BTreeSet::from_iter(all.clone())))
        .collect();
    lists
        .get_mut(&List::Local)
        .unwrap()
        .insert(accounts.listed_sender);
    lists
        .get_mut(&List::Vendor)
        .unwrap()
        .insert(accounts.vendor_listed_sender);

    let mut senders = accounts.users();
    senders.retain(|user| *user != accounts.unknown_sender);
    senders.extend(
        contracts
            .iter()
            .flat_map(|contracts| [contracts.public_router, contracts.funded_router]),
    );

    let policy = |name, action, template| Policy {
        name,
        action,
        compose_only: false,
        template,
    };
    let hold = |name, template| policy(name, Action::Hold, template);
    let deny = |address, roles| Template::Denylist {
        addresses: vec![address],
        roles,
    };
    let volume = |whole| Template::Volume { max: whole * TOKEN };
    let cap = |whole, seconds, per_payer| {
        Template::PeriodicVolume(Cap {
            max: whole * TOKEN,
            seconds,
            per_payer,
        })
    };
    let verified = Template::All(vec![
        Template::Eas {
            attested: accounts.verified.into(),
        },
        volume(70),
    ]);
    let agent_limit = Template::AgentLimit {
        wallet: accounts.agent,
        max: AGENT_LIMIT * TOKEN,
    };
    let exposure = Template::Any(vec![
        volume(1),
        Template::Exposure {
            max: 10 * TOKEN,
            hops: 3,
            routers: contracts.each_ref().map(|it| it.public_router),
        },
    ]);
    let policies = vec![
        policy(
            "denied-senders",
            Action::Veto,
            deny(accounts.denied_sender, Roles::Sender),
        ),
        policy(
            DENIED_PARTIES,
            Action::Veto,
            deny(accounts.denied_recipient, Roles::Default),
        ),
        hold(
            "denied-payloads",
            deny(accounts.denied_in_payloads, Roles::Embedded),
        ),
        hold(ALLOWED_SENDERS, Template::Allowlist { senders }),
        hold(TRANSFER_SIZE, volume(55)),
        policy("notable-size", Action::Flag, volume(20)),
        hold(PAYER_CAP, cap(60, 10, true)),
        hold("pathway-cap", cap(140, 6, false)),
        hold(LARGE_NEEDS_KYC, Template::Any(vec![volume(30), verified])),
        // These two cost many requests for each packet, so they apply to a part of the traffic
        // only.
        Policy {
            compose_only: true,
            ..hold("agent-limit", agent_limit)
        },
        Policy {
            compose_only: true,
            ..hold("tainted-funds", exposure)
        },
    ];
    let mut rules = Rules {
        lists,
        policies,
        exemptions: BTreeSet::new(),
    };
    // None of these may help anybody: listings are never lifted, and no router covers its users.
    let names: Vec<_> = rules.policies.iter().map(|policy| policy.name).collect();
    rules.exempt(accounts.listed_sender, &[List::Local.name()]);
    rules.exempt(accounts.denied_sender, &["denied-senders"]);
    rules.exempt(accounts.denied_recipient, &names);
    for contracts in contracts {
        rules.exempt(
            contracts.public_router,
            &[LARGE_NEEDS_KYC, TRANSFER_SIZE, PAYER_CAP],
        );
    }
    rules
}
