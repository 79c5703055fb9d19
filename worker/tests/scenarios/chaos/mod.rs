//! Every feature at once, under lying providers, kills, outages, reorgs and edits.
//! `docs/security.md` describes it.
//!
//! The test mines every block itself, on both chains together. The height is therefore a clock that
//! both share, and no check depends on how fast the machine is. The seed fixes the plan, but not
//! how the processes interleave.

mod config;
mod disruptions;
mod edits;
mod exemptions;
mod final_checks;
mod flood;
mod mining;
mod model;
mod providers;
mod random;
mod reviewer;
mod route;
mod services;
mod setup;
mod short_runs;
mod traffic;
mod workers;

use std::{env, time::Instant};

use alloy::signers::local::PrivateKeySigner;
use compliance_dvn::devnet::{LocalChain, Options};
use serde_json::json;

use self::{
    config::{Configs, PUBLISHED},
    disruptions::Disruption,
    mining::Schedule,
    model::{CONFIRMATIONS, List, Model},
    providers::{Access, Providers},
    random::Random,
    route::Route,
    services::{Availability, Services},
    setup::{Accounts, Contracts},
    workers::Workers,
};
use crate::{
    outcome::Outcome,
    proxy::{Authority, Profile},
    world::World,
};

/// The depth of the deepest reorg that is planned in advance.
const DEEPEST_REORG: u64 = 3 * CONFIRMATIONS;
/// The average number of blocks between two disruptions, which is enough for a packet to be
/// confirmed and attested.
const BLOCKS_BETWEEN: u64 = 6;

/// The state of one chaos run: the chains, the workers, the mock services, and the model that they
/// are checked against.
struct Chaos {
    /// The two workers. This field comes first, so that a failed run prints their logs before
    /// `world` removes the folder.
    workers: Workers,
    world: World,
    /// The route from alpha, and the route from beta. Each chain is known by the index of the route
    /// that leaves it.
    routes: [Route; 2],
    schedules: [Schedule; 2],
    services: Services,
    configs: Configs,
    accounts: Accounts,
    model: Model,
    random: Random,
    height: u64,
    /// The height up to which attestations and commits have been checked against the model.
    checked_height: u64,
}

#[tokio::test(flavor = "multi_thread")]
async fn the_guarantees_hold_with_every_feature_on() {
    let packets = setting("CHAOS_PACKETS", 160);
    let seed = setting("CHAOS_SEED", 1);
    let mut random = Random(seed);
    let kills = setting("CHAOS_KILLS", 2);
    let reorgs = setting("CHAOS_REORGS", 2);
    let plan = Disruption::plan(setting("CHAOS_ROUNDS", 1), kills, reorgs, &mut random);
    println!(
        "chaos: seed {seed}, at least {packets} packets, {} disruptions",
        plan.len()
    );

    let start = Instant::now();
    let mut chaos = Box::pin(Chaos::new(random, &Access::default())).await;
    chaos.start_both();
    let mut previous_height = 0;
    for (done, disruption) in plan.iter().enumerate() {
        chaos.catch_up_to(previous_height).await;
        previous_height = chaos.height;
        println!(
            "{:.0?}, block {}: {} packets, next {disruption:?}",
            start.elapsed(),
            chaos.height,
            chaos.sent()
        );
        if done == plan.len() / 2 {
            // A list that can only flag must stop no traffic, so it stays down for the rest of the
            // run.
            chaos.services.set(List::Flag, Availability::Down);
        }
        chaos.spread_traffic(packets, (plan.len() - done) as u64 * BLOCKS_BETWEEN);
        chaos
            .routes
            .iter()
            .for_each(|route| route.providers.degrade(&mut chaos.random));
        let blocks = chaos
            .random
            .within(BLOCKS_BETWEEN / 2..=BLOCKS_BETWEEN * 3 / 2);
        chaos.mine_with_traffic(blocks).await;
        Box::pin(chaos.disrupt(*disruption)).await;
        chaos.check_approvals();
    }
    chaos.send_remaining_traffic(packets).await;

    let outcomes = chaos.check_outcomes().await;
    println!(
        "{:.0?}, block {}: {} packets ended as {outcomes:?}",
        start.elapsed(),
        chaos.height,
        chaos.sent()
    );
    chaos
        .check_records(setting("CHAOS_TRACES", 60) as usize)
        .await;
    chaos.check_rebuild().await;
    println!(
        "{:.0?}: both trails verify, `trace` agrees with the worker, and a rebuild vetoes no delivery",
        start.elapsed()
    );
}

fn setting(name: &str, default: u64) -> u64 {
    let parse = |text: String| {
        text.parse()
            .unwrap_or_else(|_| panic!("{name} must be a whole number: {text:?}"))
    };
    env::var(name).map_or(default, parse)
}

impl Chaos {
    async fn new(mut random: Random, access: &Access) -> Self {
        let options = Options {
            block_time: Default::default(),
            confirmations: CONFIRMATIONS,
            ..Options::default()
        };
        let world = World::with(options).await;
        let accounts = Accounts::new(&mut random);
        let standby_key = PrivateKeySigner::random();
        let deploy = |chain, remote| {
            Contracts::deploy(&world, chain, remote, &accounts, standby_key.address())
        };
        let contracts: [_; 2] = tokio::join!(
            deploy(&world.alpha, &world.beta),
            deploy(&world.beta, &world.alpha)
        )
        .into();
        let model = Model::new(setup::initial_rules(&accounts, &contracts));

        let [second_dvn_on_alpha, second_dvn_on_beta] =
            contracts.each_ref().map(|contracts| contracts.second_dvn);
        let [on_alpha, on_beta] = contracts;
        let providers = async |chain: &LocalChain| {
            Providers::start(&chain.spec.rpc, access, accounts.listed_sender).await
        };
        let World { alpha, beta, .. } = &world;
        let routes = [
            Route::new(
                &world,
                [alpha, beta],
                providers(alpha).await,
                on_alpha,
                second_dvn_on_beta,
            )
            .await,
            Route::new(
                &world,
                [beta, alpha],
                providers(beta).await,
                on_beta,
                second_dvn_on_alpha,
            )
            .await,
        ];

        let services = Services::start().await;
        let first_block = access.profile.map_or(0, Profile::height_offset) + 1;
        let mut configs = Configs::new(&world, standby_key, &services.url, first_block);
        configs.write(&world, &routes, model.rules());
        let workers = Workers::new(
            world.devnet.folder().path(),
            access.authority.as_ref().map(Authority::certificate),
        );
        let mut publish = workers.command(PUBLISHED, "policy publish --deploy");
        tokio::task::block_in_place(|| Outcome::of(&mut publish)).exits(0);
        for route in &routes {
            route
                .src
                .node
                .control("evm_setAutomine", json!([false]))
                .await
                .unwrap();
        }

        let mut chaos = Self {
            workers,
            world,
            routes,
            schedules: Default::default(),
            services,
            configs,
            accounts,
            model,
            random,
            height: 0,
            checked_height: 0,
        };
        for list in List::ALL {
            chaos.publish_list(list).await;
        }
        chaos.publish_exemptions();
        chaos.level_heights().await;
        chaos
    }

    /// Returns the number of packets on the canonical chains.
    fn sent(&self) -> u64 {
        self.routes
            .iter()
            .map(|route| route.canonical().len() as u64)
            .sum()
    }

    /// Checks each attestation and commit since the last call, including those that a reorg has
    /// dropped since.
    fn check_approvals(&mut self) {
        use model::EventKind::{Attested, Committed};
        for packet in self.routes.iter().flat_map(|route| &route.packets) {
            for event in packet
                .events
                .iter()
                .filter(|event| event.block > self.checked_height)
            {
                if matches!(event.kind, Attested | Committed) {
                    self.model.check_approval(packet, event.block);
                }
            }
        }
        self.checked_height = self.height;
    }
}
