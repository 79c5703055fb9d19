//! Mining both chains in step, with or without traffic, and waiting for conditions while blocks go
//! by.

use std::time::{Duration, Instant};

use alloy::primitives::U64;
use compliance_dvn::{
    chain::responses::{Block, Log},
    devnet::LocalChain,
};
use serde_json::json;
use tokio::task::JoinHandle;

use super::{
    Chaos, DEEPEST_REORG,
    config::COMMANDS,
    model::{CONFIRMATIONS, List, Packet, Transfer},
    traffic::{TrafficKind, TransferGenerator},
    workers::Role,
};
use crate::outcome::Outcome;

/// The pause after a block, which is two of a worker's polls.
pub const BLOCK_TIME: Duration = Duration::from_millis(200);
/// How long the workers may take to do what the test waits for. Only a run that fails waits this
/// long.
pub const PATIENCE: Duration = Duration::from_secs(90);
/// The blocks for which the owner lets a halt stand, so that confirmed packets queue up behind it.
const HALT_BLOCKS: u64 = CONFIRMATIONS + 2;

/// The traffic that is still to come on one route.
#[derive(Default)]
pub struct Schedule {
    cases: Vec<TrafficKind>,
    /// Whether every case has been sent at least once.
    has_sent_all: bool,
    packets_per_block: f64,
    /// The packets that the route may send now. It is negative after a case with many.
    allowance: f64,
}

/// Finds a packet by the index of its route and its index among that route's packets.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PacketIndex {
    pub route: usize,
    pub place: usize,
}

impl Chaos {
    pub fn packet(&self, index: PacketIndex) -> &Packet {
        &self.routes[index.route].packets[index.place]
    }

    /// Returns the canonical packets, of either route, that meet the condition.
    pub fn find_packets(&self, condition: impl Fn(&Packet) -> bool) -> Vec<PacketIndex> {
        let indexes = |route: usize| {
            (0..self.routes[route].packets.len()).map(move |place| PacketIndex { route, place })
        };
        let is_wanted = |packet: &Packet| packet.dropped_at.is_none() && condition(packet);
        (0..2)
            .flat_map(indexes)
            .filter(|index| is_wanted(self.packet(*index)))
            .collect()
    }

    /// Brings both chains to one height, above the reach of any reorg into the set-up, and reads
    /// their logs so far.
    pub async fn level_heights(&mut self) {
        let mut heights = Vec::new();
        for route in &self.routes {
            heights.push(head(&route.src).await.number);
        }
        self.height = heights.iter().max().unwrap() + DEEPEST_REORG;
        for (route, height) in self.routes.iter_mut().zip(heights) {
            route.src.node.mine(self.height - height).await.unwrap();
            route.observe_source(&logs(&route.src, 0, self.height).await, 0);
        }
    }

    /// Mines a block on each chain, with no new transfers but those that are already submitted.
    pub async fn mine(&mut self) {
        // Nearly every future of the test holds this one. Unboxed, their copies fill a debug
        // build's stack.
        Box::pin(self.mine_both_chains()).await;
    }

    async fn mine_both_chains(&mut self) {
        self.workers.expect_alive();
        for route in &self.routes {
            route.attest_as_second_dvn(self.height).await;
        }
        self.height += 1;
        let mine = async |chain: &LocalChain| {
            chain.node.mine(1).await.unwrap();
            (
                head(chain).await.timestamp,
                logs(chain, self.height, self.height).await,
            )
        };
        let pause = tokio::time::sleep(BLOCK_TIME);
        let blocks: [_; 2] =
            tokio::join!(mine(&self.routes[0].src), mine(&self.routes[1].src)).into();
        for (chain, (time, logs)) in blocks.iter().enumerate() {
            self.routes[chain].observe_source(logs, *time);
            self.routes[1 - chain].observe_destination(logs);
        }
        pause.await;
    }

    /// Replaces a chain's latest blocks with as many empty ones. Any freeze in them is sent again, as
    /// a real chain would mine it again.
    pub async fn reorg(&mut self, chain: usize, depth: u64) {
        self.routes[chain]
            .src
            .node
            .control("anvil_reorg", json!([depth, []]))
            .await
            .unwrap();
        assert_eq!(
            head(&self.routes[chain].src).await.number,
            self.height,
            "anvil's reorg changed the height"
        );
        self.routes[chain].drop_source_blocks(self.height - depth, self.height);
        self.routes[1 - chain].drop_destination_blocks(self.height - depth, self.height);
        self.publish_list(List::Frozen).await;
    }

    /// Sets the pace at which the run reaches this many packets within this many more blocks of
    /// traffic.
    pub fn spread_traffic(&mut self, packets: u64, blocks: u64) {
        let pace = packets.saturating_sub(self.sent()) as f64 / (2 * blocks) as f64;
        self.schedules
            .iter_mut()
            .for_each(|schedule| schedule.packets_per_block = pace);
    }

    pub async fn mine_with_traffic(&mut self, blocks: u64) {
        for _ in 0..blocks {
            self.submit_traffic(0).await;
            self.submit_traffic(1).await;
            self.mine().await;
        }
    }

    /// Submits one block's worth of a route's scheduled traffic.
    pub async fn submit_traffic(&mut self, route: usize) {
        self.schedules[route].allowance += self.schedules[route].packets_per_block;
        while self.schedules[route].allowance > 0.0 {
            let schedule = &mut self.schedules[route];
            if schedule.cases.is_empty() {
                schedule.cases = TrafficKind::shuffled(&mut self.random);
            }
            let case = schedule.cases.pop().unwrap();
            schedule.has_sent_all |= schedule.cases.is_empty();
            self.schedules[route].allowance -= self.submit_case(route, case).await as f64;
        }
    }

    /// Submits the transactions of one case, and returns the number of packets in them.
    pub async fn submit_case(&mut self, route: usize, case: TrafficKind) -> usize {
        let transactions = self.users(route).transactions(case);
        let packets = transactions.iter().map(Vec::len).sum();
        for transfers in transactions {
            self.routes[route].submit(transfers).await;
        }
        packets
    }

    /// Returns a transfer that breaks no rule. Its amount is so small that it fits under a cap that
    /// is nearly full.
    pub fn clean_transfer(&mut self, route: usize) -> Transfer {
        let payer = self.random.pick(&self.accounts.ordinary);
        self.users(route).paid_by(payer, 1)
    }

    /// Mines a block with this transfer.
    pub async fn send(&mut self, route: usize, transfer: Transfer) -> PacketIndex {
        self.routes[route].submit(vec![transfer]).await;
        self.mine().await;
        PacketIndex {
            route,
            place: self.routes[route].packets.len() - 1,
        }
    }

    fn users(&mut self, route: usize) -> TransferGenerator<'_> {
        TransferGenerator {
            accounts: &self.accounts,
            contracts: &self.routes[route].contracts,
            random: &mut self.random,
        }
    }

    /// Sends traffic until the chains have this many packets, and each route has seen every case.
    pub async fn send_remaining_traffic(&mut self, packets: u64) {
        self.schedules
            .iter_mut()
            .for_each(|schedule| schedule.packets_per_block = 4.0);
        while self.sent() < packets || self.schedules.iter().any(|schedule| !schedule.has_sent_all)
        {
            self.mine_with_traffic(1).await;
        }
    }

    /// Ends the providers' failures. Each chain's liar goes on lying.
    pub fn restore_providers(&mut self) {
        // The number of calls depends on timing, so they must not draw on the generator that makes
        // the plan.
        let mut random = super::Random(self.height);
        self.routes
            .iter()
            .for_each(|route| route.providers.restore(&mut random));
    }

    /// Mines, with working providers and no traffic, for as long as `obstacle` describes something
    /// that is missing.
    pub async fn mine_while(&mut self, obstacle: impl Fn(&Self) -> Option<String>) {
        let start = Instant::now();
        while let Some(obstacle) = obstacle(self) {
            assert!(start.elapsed() < PATIENCE, "{obstacle}");
            self.restore_providers();
            self.check_approvals();
            self.resume_if_halted().await;
            self.mine().await;
        }
    }

    /// Mines, with working providers and no traffic, until the condition holds. `failure` says what
    /// never happened.
    pub async fn mine_until(&mut self, failure: &str, condition: impl Fn(&Self) -> bool) {
        self.mine_while(|chaos| (!condition(chaos)).then(|| failure.to_owned()))
            .await;
    }

    /// Waits until the packets up to this height are settled. On a busy machine the disruptions
    /// would otherwise come faster than the workers can sign, and the workers would do everything
    /// in the calm at the end.
    pub async fn catch_up_to(&mut self, height: u64) {
        self.mine_while(|chaos| {
            let open = chaos.find_packets(|packet| packet.block <= height && !packet.is_settled());
            open.first().map(|index| {
                format!(
                    "the workers have stopped settling, at {}",
                    chaos.packet(*index)
                )
            })
        })
        .await;
    }

    /// Runs a command, and mines blocks until it exits.
    pub async fn run_command(&mut self, config: &str, arguments: &str) -> Outcome {
        let mut command = self.workers.command(config, arguments);
        let running = tokio::task::spawn_blocking(move || Outcome::of(&mut command));
        self.mine_during(running).await
    }

    /// Mines blocks until a task ends. A command that only reads needs them too, since a back end
    /// that lags by a number of blocks never catches up on a chain that stands still.
    pub async fn mine_during<T>(&mut self, running: JoinHandle<T>) -> T {
        while !running.is_finished() {
            self.mine().await;
        }
        running.await.unwrap()
    }

    /// Runs a command that needs no new block.
    pub fn query(&self, config: &str, arguments: &str) -> Outcome {
        tokio::task::block_in_place(|| Outcome::of(&mut self.workers.command(config, arguments)))
    }

    /// Acts as the DVN's owner. Each worker may halt a route once for each reorg beneath its
    /// attestations.
    async fn resume_if_halted(&mut self) {
        for index in 0..2 {
            let route = &self.routes[index];
            let source = route.src.spec.name.clone();
            let is_justified =
                route.halts() <= Role::BOTH.len() * route.reorgs_beneath_attestations;
            assert!(
                is_justified,
                "attestations from {source} were halted with no reorg beneath an attested packet"
            );
            if route
                .halted_since()
                .is_some_and(|block| self.height >= block + HALT_BLOCKS)
            {
                let outcome = self
                    .run_command(COMMANDS, &format!("resume --from {source}"))
                    .await;
                assert_eq!(
                    outcome.code, 0,
                    "the owner cannot resume {source}: {}",
                    outcome.stderr
                );
            }
        }
    }
}

async fn head(chain: &LocalChain) -> Block {
    chain
        .node
        .rpc
        .request("eth_getBlockByNumber", json!(["latest", false]))
        .await
        .unwrap()
}

async fn logs(chain: &LocalChain, from: u64, to: u64) -> Vec<Log> {
    let filter = json!([{"fromBlock": U64::from(from), "toBlock": U64::from(to)}]);
    chain.node.rpc.request("eth_getLogs", filter).await.unwrap()
}
