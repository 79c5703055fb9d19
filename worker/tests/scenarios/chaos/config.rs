//! The config files of the two workers and of the commands, written from the model's rules.

use std::{fs, time::Duration};

use alloy::{primitives::Address, signers::local::PrivateKeySigner};

use super::{
    DEEPEST_REORG,
    exemptions::SHEET,
    model::{List, Policy, Roles, Rules, TOKEN, Template},
    route::Route,
    setup::{AGENT_ID, Contracts},
    workers::Role,
};
use crate::world::World;

/// The config of the reviewer's and the owner's commands. It has the active worker's database and
/// honest providers.
pub const COMMANDS: &str = "commands.toml";
/// The config from which `policy publish` fills the registries.
pub const PUBLISHED: &str = "published.toml";
pub const LIST_REFRESH: Duration = Duration::from_millis(500);
pub const LIST_MAX_AGE: Duration = Duration::from_secs(5);

/// Writes the config files for both workers and for the commands.
pub struct Configs {
    /// The devnet's `[signers]` tables.
    signers: String,
    standby_key: PrivateKeySigner,
    services_url: String,
    /// The first block in which the token can have frozen anybody, as the providers number it.
    first_block: u64,
    /// The number of times that the files have been written.
    revision: u64,
}

impl Configs {
    pub fn new(
        world: &World,
        standby_key: PrivateKeySigner,
        services_url: &str,
        first_block: u64,
    ) -> Self {
        let devnet = fs::read_to_string(world.path("compliance-dvn.toml")).unwrap();
        let signers = devnet.split_once("[chains.").unwrap().0.to_owned();
        Self {
            signers,
            standby_key,
            services_url: services_url.to_owned(),
            first_block,
            revision: 0,
        }
    }

    /// Returns the names of two shadow policies, one in the files and one in the registries, that
    /// change with each revision. A worker that has both has every other policy of that revision.
    pub fn markers(&self) -> [String; 2] {
        ["file", "registry"].map(|source| format!("{source}-revision-{}-marker", self.revision))
    }

    /// Writes every file. Each policy comes from the config file on one route, and from the
    /// registry on the other.
    pub fn write(&mut self, world: &World, routes: &[Route; 2], rules: &Rules) {
        self.revision += 1;
        let [mut in_file, mut in_registry] = self.markers().map(|name| {
            format!("[[policies]]\nname = '{name}'\ntemplate = 'volume'\nmax = '40'\naction = 'veto'\nshadow = true\n")
        });
        // An OApp's set is published after the global set, so the marker goes there.
        in_registry += "oapp = 'toy'\n";
        for (place, policy) in rules.policies.iter().enumerate() {
            in_file += &policy_table(policy, &routes[place % 2]);
            in_registry += &policy_table(policy, &routes[1 - place % 2]);
            if place % 3 == 0 {
                in_registry += "oapp = 'toy'\n";
            }
        }

        let [first, second] = routes.each_ref().map(|route| route.contracts.public_router);
        let exposure = format!("[exposure]\nstop_at = ['{first}', '{second}']\n");
        let exemptions = format!("[[exemptions]]\nsource = '{SHEET}'\n");
        let screening = self.lists(routes, self.first_block) + &exemptions + &exposure + &in_file;
        let proxied = chain_tables(routes, |route| format!("rpc = {:?}", route.providers.urls));
        // With this finality, `reject` takes a block for final as soon as it is beyond the reach of
        // a planned reorg.
        let honest = chain_tables(routes, |route| {
            format!(
                "rpc = ['{}']\nfinality = {DEEPEST_REORG}",
                route.providers.honest_url
            )
        });
        // The first policies are published before the test mines, so a provider that lags would
        // never catch up.
        let direct = chain_tables(routes, |route| format!("rpc = ['{}']", route.src.spec.rpc));
        let standby_signer = format!(
            "standby_after = '2s'\n[signers.operator]\nkey = '{}'\n",
            self.standby_key.to_bytes()
        );
        let write = |name: &str, parts: &[&str]| world.edit(name, |_| parts.join("\n"));
        write(
            &Role::Active.config(),
            &[
                &settings(Role::Active, "active"),
                &self.signers,
                &proxied,
                &screening,
            ],
        );
        write(
            &Role::Standby.config(),
            &[
                &settings(Role::Standby, "standby"),
                &standby_signer,
                &proxied,
                &screening,
            ],
        );
        write(
            COMMANDS,
            &[
                &settings(Role::Active, "commands"),
                &self.signers,
                &honest,
                &screening,
            ],
        );
        write(
            PUBLISHED,
            &[&self.signers, &direct, &self.lists(routes, 0), &in_registry],
        );
    }

    fn lists(&self, routes: &[Route; 2], first_block: u64) -> String {
        let url = &self.services_url;
        let tokens = routes.each_ref().map(|route| {
            format!(
                "freezes.chains.{} = {{ token = '{}', from_block = {first_block} }}\n",
                route.src.spec.name, route.contracts.freezing_token.address
            )
        });
        let table = |list: List| {
            let name = list.name();
            let keys = format!("name = '{name}'\naction = '{:?}'", list.action());
            match list {
                List::Local | List::Hold => format!("[[lists]]\n{keys}\nsource = '{name}.txt'\n"),
                List::Remote | List::Flag => format!(
                    "[[lists]]\n{keys}\nsource = '{url}/lists/{name}'\nrefresh = '{}ms'\nmax_age = '{}ms'\n\
                     max_shrink_percent = 100\n",
                    LIST_REFRESH.as_millis(),
                    LIST_MAX_AGE.as_millis(),
                ),
                List::Frozen => format!(
                    "[[lists]]\n{keys}\nsource = 'freezes:usdc'\nrefresh = '2s'\n{}",
                    tokens.concat()
                ),
                List::Vendor => format!(
                    "[[lookups]]\n{keys}\nservice = 'chainalysis-api'\nurl = '{url}'\nkey = 'hunter2'\n\
                     requests_per_second = 1000\n"
                ),
            }
        };
        List::ALL.map(table).concat()
    }
}

/// Returns the top-level keys. The deadline is short enough for an outage to turn pending packets
/// into holds. The wait for the second DVN is so short that either DVN may attest first.
fn settings(role: Role, cache: &str) -> String {
    format!(
        "database = '{}'\ncache = '{cache}.cache'\npending_deadline = '2s'\nanchor_interval = '5s'\n\
         attest_first_after = '5s'",
        role.database()
    )
}

fn chain_tables(routes: &[Route; 2], keys: impl Fn(&Route) -> String) -> String {
    let table = |route: &Route| {
        format!(
            "[chains.{}]\n{}\npoll_interval = '100ms'\nspeed_up = 10\nmax_fee_gwei = 5000\n",
            route.src.spec.name,
            keys(route)
        )
    };
    routes.iter().map(table).collect()
}

fn policy_table(policy: &Policy, route: &Route) -> String {
    let Policy {
        name,
        action,
        compose_only,
        template,
    } = policy;
    let from = &route.src.spec.name;
    let kinds = if *compose_only {
        "kinds = ['compose']\n"
    } else {
        ""
    };
    let keys = template_keys(template, &route.contracts).join("\n");
    format!(
        "[[policies]]\nname = '{name}'\naction = '{action:?}'\nfrom = '{from}'\n{kinds}{keys}\n"
    )
}

/// Returns a `key = value` text for each key of the template.
fn template_keys(template: &Template, contracts: &Contracts) -> Vec<String> {
    let named = |name: &str, keys: &[String]| [&[format!("template = '{name}'")], keys].concat();
    let max = |amount: &u64| format!("max = '{}'", amount / TOKEN);
    let addresses = |all: &[Address]| format!("addresses = {}", serde_json::json!(all));
    let of = |branches: &[Template]| {
        let tables = branches
            .iter()
            .map(|branch| format!("{{ {} }}", template_keys(branch, contracts).join(", ")));
        format!("of = [{}]", tables.collect::<Vec<_>>().join(", "))
    };
    match template {
        Template::Denylist {
            addresses: denied,
            roles: Roles::Default,
        } => named("denylist", &[addresses(denied)]),
        Template::Denylist {
            addresses: denied,
            roles,
        } => named(
            "denylist",
            &[
                addresses(denied),
                format!("roles = ['{roles:?}']").to_lowercase(),
            ],
        ),
        Template::Allowlist { senders } => named(
            "allowlist",
            &[addresses(senders), "roles = ['sender']".into()],
        ),
        Template::Volume { max: amount } => named("volume", &[max(amount)]),
        Template::PeriodicVolume(cap) => {
            let per = if cap.per_payer { "sender" } else { "pathway" };
            named(
                "periodic_volume",
                &[
                    max(&cap.max),
                    format!("window = '{}s'", cap.seconds),
                    format!("per = '{per}'"),
                ],
            )
        }
        Template::Eas { .. } => {
            let keys = contracts
                .eas
                .template_keys("standard", "\n")
                .replace("party='sender'", "party='payer'");
            keys.lines().map(str::to_owned).collect()
        }
        Template::AgentLimit { .. } => named(
            "agent_limit",
            &[
                format!("registry = '{}'", contracts.agent_registry),
                format!("agents = [{AGENT_ID}]"),
            ],
        ),
        Template::Exposure {
            max: amount, hops, ..
        } => named(
            "exposure",
            &[
                max(amount),
                "window = '1d'".into(),
                format!("hops = {hops}"),
            ],
        ),
        Template::Any(branches) => named("any", &[of(branches)]),
        Template::All(branches) => named("all", &[of(branches)]),
    }
}
