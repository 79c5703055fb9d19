//! The scenarios' harness: a devnet and its workers, with a method for each thing that a scenario
//! does or expects.

use std::{
    fs,
    path::{Path, PathBuf},
    process::Command,
    time::{Duration, Instant},
};

use alloy::{
    primitives::{Address, U64, U256},
    sol_types::SolCall,
};
use compliance_dvn::{
    admin::wiring::creation,
    chain::bindings::{Guard, Oft, Uln},
    devnet::{
        ChainSpec, DeliveryStatus, DemoTransfer, Devnet, EIDS, LocalChain, Options, POLL,
        SentDemoTransfer, Transaction, TransferOutcome, WorkerProcess, tokens, wiring,
    },
    domain::packet::Eid,
};
use serde_json::Value;
use tempfile::TempDir;

use crate::{
    outcome::{BINARY, Outcome},
    proxy::Proxy,
};

/// How long `until` waits. The limit can be generous, since only a scenario that fails waits this
/// long.
const PATIENCE: Duration = Duration::from_secs(90);

alloy::sol! {
    interface Router {
        struct Step {
            address to;
            uint256 value;
            bytes data;
        }

        function run(Step[] steps) external;
    }
}

/// A devnet of two chains, `alpha` and `beta`, in a temporary folder, and the workers that a
/// scenario has started on it. Transfers go from alpha to beta unless a scenario says otherwise.
pub struct World {
    /// Every worker that has been started, oldest first, including those that have exited.
    pub workers: Vec<WorkerProcess>,
    pub devnet: Devnet,
    pub alpha: LocalChain,
    pub beta: LocalChain,
    /// The account that owns the contracts.
    pub owner: Address,
    /// The account that holds tokens and sends the transfers.
    pub user: Address,
    folder: TempDir,
}

/// Polls `look` until it returns a value, and returns that value. Panics after `PATIENCE`, with
/// `what` in the message.
pub async fn until<T>(what: &str, mut look: impl AsyncFnMut() -> Option<T>) -> T {
    let start = Instant::now();
    loop {
        if let Some(found) = look().await {
            return found;
        }
        assert!(start.elapsed() < PATIENCE, "gave up waiting for {what}");
        tokio::time::sleep(POLL).await;
    }
}

impl World {
    /// Starts a devnet that mines a block every 100 ms. No worker is started.
    pub async fn new() -> Self {
        Self::with(Options {
            block_time: Duration::from_millis(100),
            ..Options::default()
        })
        .await
    }

    /// Starts a devnet that mines a block only for a transaction, or when `mine` is called. No
    /// worker is started.
    pub async fn mining_on_demand() -> Self {
        Self::with(Options {
            block_time: Duration::ZERO,
            ..Options::default()
        })
        .await
    }

    pub async fn with(options: Options) -> Self {
        Self::with_eids(options, EIDS).await
    }

    /// Starts a devnet whose chains have the given endpoint ids.
    pub async fn with_eids(options: Options, eids: [Eid; 2]) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let devnet = Devnet::start_with_eids(folder.path(), options, eids)
            .await
            .unwrap();
        Self::on(devnet, folder)
    }

    /// Takes over a devnet that was started in `folder`.
    pub fn on(devnet: Devnet, folder: TempDir) -> Self {
        let [alpha, beta] = devnet.pair().unwrap().clone();
        let accounts = devnet.accounts;
        Self {
            workers: Vec::new(),
            devnet,
            alpha,
            beta,
            owner: accounts.owner,
            user: accounts.user,
            folder,
        }
    }

    /// Starts a devnet as `new` does, and a worker on it.
    pub async fn running() -> Self {
        let mut world = Self::new().await;
        world.start();
        world
    }

    // What the operator does

    /// Returns the path of a file in the devnet's folder.
    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    /// Changes or creates a file in the devnet's folder, and panics if `change` leaves it as it
    /// was. The file is replaced by a rename, so a running worker never reads half of it.
    pub fn edit(&self, name: &str, change: impl FnOnce(String) -> String) {
        let before = fs::read_to_string(self.path(name)).unwrap_or_default();
        let staged = self.path("staged");
        let after = change(before.clone());
        assert_ne!(before, after, "the edit of {name} changed nothing");
        fs::write(&staged, after).unwrap();
        fs::rename(staged, self.path(name)).unwrap();
    }

    /// Edits `compliance-dvn.toml`.
    pub fn configure(&self, change: impl FnOnce(String) -> String) {
        self.edit("compliance-dvn.toml", change);
    }

    /// Starts `N` proxies in front of a chain's node, and makes them the chain's only RPC providers
    /// in the config.
    pub async fn proxies<const N: usize>(&self, chain: &LocalChain) -> [Proxy; N] {
        let proxies =
            futures_util::future::join_all((0..N).map(|_| Proxy::start(&chain.spec.rpc))).await;
        let urls: Vec<_> = proxies.iter().map(|proxy| &proxy.url).collect();
        self.configure(|config| {
            config.replace(&format!("[{:?}]", chain.spec.rpc), &format!("{urls:?}"))
        });
        std::array::from_fn(|place| proxies[place].clone())
    }

    /// Builds a command that runs the binary on this devnet. `arguments` is split at each space.
    pub fn command(&self, arguments: &str) -> Command {
        let mut command = self.devnet.command(Path::new(BINARY));
        command.args(arguments.split(' '));
        command
    }

    /// Runs the binary on this devnet until it exits.
    pub fn run(&self, arguments: &str) -> Outcome {
        tokio::task::block_in_place(|| Outcome::of(&mut self.command(arguments)))
    }

    /// Starts a worker that logs at debug level.
    pub fn start(&mut self) {
        let mut command = self.command("run");
        self.spawn(command.env("RUST_LOG", "debug"));
    }

    /// Starts `command` as a worker, with a log file of its own.
    pub fn spawn(&mut self, command: &mut Command) {
        let log = self.path(&format!("worker-{}.log", self.workers.len()));
        self.workers
            .push(WorkerProcess::spawn(command, log).unwrap());
    }

    /// Returns the worker that was started last.
    pub fn worker(&mut self) -> &mut WorkerProcess {
        self.workers.last_mut().unwrap()
    }

    /// Kills the latest worker as `kill -9` does, and waits until it has exited.
    pub async fn kill(&mut self) {
        self.worker()
            .process
            .signal(rustix::process::Signal::KILL)
            .unwrap();
        self.worker().process.wait().await.unwrap();
    }

    /// Deletes the worker's database files.
    pub fn lose_database(&self) {
        for end in ["", "-wal", "-shm"] {
            fs::remove_file(self.path(&format!("compliance-dvn.db{end}"))).unwrap();
        }
    }

    /// Adds a random address to the denylist and returns it, without waiting for a worker to load
    /// the list.
    pub fn listed(&self) -> Address {
        let address = Address::random();
        self.devnet.folder().add_to_denylist(address).unwrap();
        address
    }

    /// Adds an address to the denylist, and waits until the running worker has loaded a list again.
    pub async fn list(&self, address: Address) {
        self.logs("worker started").await;
        let loads = || self.log().matches("list loaded").count();
        let before = loads();
        self.devnet.folder().add_to_denylist(address).unwrap();
        until("the list to load", async || {
            (loads() > before).then_some(())
        })
        .await;
    }

    // What the token's issuer and its users do

    /// Sends a transaction from the owner's account.
    pub async fn as_owner(&self, chain: &LocalChain, to: Address, call: &impl SolCall) {
        chain.node.send(self.owner, to, call).await.unwrap();
    }

    /// Calls the endpoint through the guard, which is the OFT's delegate.
    pub async fn through_guard(&self, chain: &LocalChain, call: &impl SolCall) {
        self.as_owner(
            chain,
            chain.spec.guard,
            &Guard::executeCall {
                data: call.abi_encode().into(),
            },
        )
        .await;
    }

    /// Sets the DVNs and the confirmations that beta's OFT requires of packets from alpha.
    pub async fn require(&self, dvns: &[Address], confirmations: u64) {
        let site = &self.beta.spec;
        let config = wiring::require(
            site.oft,
            site.receive_uln,
            &self.alpha.spec,
            dvns,
            confirmations,
        )
        .unwrap();
        self.through_guard(&self.beta, &config).await;
    }

    /// Deploys and wires a pair of OFTs that no config names, and returns alpha and beta with those
    /// OFTs in place of the devnet's. `dvns` gives the DVN that each requires, on alpha and on
    /// beta. For `None`, a new DVN is deployed.
    pub async fn another_oft(&self, dvns: [Option<Address>; 2]) -> [LocalChain; 2] {
        let mut chains = [self.alpha.clone(), self.beta.clone()];
        for (chain, dvn) in chains.iter_mut().zip(dvns) {
            let mut batch = chain.node.batch(self.owner).await.unwrap();
            let oft = batch.push(creation::toy(chain.spec.endpoint, self.owner).unwrap());
            let dvn = dvn.unwrap_or_else(|| {
                batch.push(creation::dvn(chain.spec.endpoint, self.owner).unwrap())
            });
            batch.run().await.unwrap();
            chain.spec = ChainSpec {
                oft,
                dvn,
                ..chain.spec.clone()
            };
        }
        for (chain, remote) in [(&chains[0], &chains[1]), (&chains[1], &chains[0])] {
            let mut batch = chain.node.batch(self.owner).await.unwrap();
            wiring::connect(&mut batch, &chain.spec, &remote.spec, 2).unwrap();
            batch.call(
                chain.spec.oft,
                &Oft::mintCall {
                    to: self.user,
                    amount: tokens(100),
                },
            );
            batch.run().await.unwrap();
        }
        chains
    }

    /// Makes beta require a second DVN, and returns its address. The DVN is a plain account, so it
    /// attests only through `attest_as`.
    pub async fn second_dvn(&self) -> Address {
        let second = Address::random();
        self.beta.node.fund(second).await.unwrap();
        self.require(&[self.beta.spec.dvn, second], 2).await;
        second
    }

    /// Attests a packet on beta from the account `dvn`, with two confirmations.
    pub async fn attest_as(&self, dvn: Address, sent: &SentDemoTransfer) {
        let header = sent.packet.header.encode().into();
        let hash = sent.packet.payload_hash().0;
        let verify = Uln::verifyCall {
            header,
            payloadHash: hash,
            confirmations: 2,
        };
        self.beta
            .node
            .send(dvn, self.beta.spec.receive_uln, &verify)
            .await
            .unwrap();
    }

    /// Describes a transfer of one token from the user to `to`, without sending it.
    pub fn transfer_to(&self, to: Address) -> DemoTransfer {
        DemoTransfer {
            from: self.user,
            to: to.into_word(),
            amount: tokens(1),
            ..DemoTransfer::default()
        }
    }

    /// Sends a transfer from alpha to beta.
    pub async fn send_transfer(&self, order: DemoTransfer) -> SentDemoTransfer {
        self.alpha
            .transfer(self.beta.spec.eid, order)
            .await
            .unwrap()
    }

    /// Sends one token from the user on alpha to `to` on beta.
    pub async fn send(&self, to: Address) -> SentDemoTransfer {
        self.send_transfer(self.transfer_to(to)).await
    }

    /// Sends one token to a random address, which is on no list.
    pub async fn send_clean(&self) -> SentDemoTransfer {
        self.send(Address::random()).await
    }

    /// Gives `from` one token, and has it send that token to a random address.
    pub async fn send_from(&self, from: Address) -> SentDemoTransfer {
        self.alpha
            .fund_with_tokens(self.owner, from, tokens(1))
            .await
            .unwrap();
        self.send_transfer(DemoTransfer {
            from,
            ..self.transfer_to(Address::random())
        })
        .await
    }

    /// Sends several transfers in one transaction from `origin`, through a new router that holds
    /// the tokens.
    pub async fn route(&self, origin: Address, orders: &[DemoTransfer]) -> Vec<SentDemoTransfer> {
        let mut steps = Vec::new();
        for order in orders {
            let send = self
                .alpha
                .quote(self.beta.spec.eid, order.clone())
                .await
                .unwrap();
            steps.push(Router::Step {
                to: self.alpha.spec.oft,
                value: send.value,
                data: send.data,
            });
        }
        self.call_router(origin, self.router().await, steps).await
    }

    /// Deploys a router on alpha, which makes any calls that it is given, and funds it with tokens
    /// and ether.
    pub async fn router(&self) -> Address {
        let mut batch = self.alpha.node.batch(self.owner).await.unwrap();
        let router = batch
            .deploy(include_str!("../../artifacts/DevnetRouter.json"), &())
            .unwrap();
        batch.run().await.unwrap();
        self.alpha
            .fund_with_tokens(self.owner, router, tokens(1_000_000))
            .await
            .unwrap();
        router
    }

    /// Has `router` make the calls in `steps`, in one transaction from `origin`. Returns the
    /// transfers that were sent.
    pub async fn call_router(
        &self,
        origin: Address,
        router: Address,
        steps: Vec<Router::Step>,
    ) -> Vec<SentDemoTransfer> {
        self.alpha.node.fund(origin).await.unwrap();
        let gas = U64::from(1_000_000 + 250_000 * steps.len());
        let call = Transaction {
            gas,
            ..Transaction::call(origin, router, &Router::runCall { steps })
        };
        SentDemoTransfer::all_in(&self.alpha.node.execute(&call).await.unwrap())
    }

    // What became of a transfer

    /// Returns the chain to which a transfer was sent.
    pub fn destination(&self, sent: &SentDemoTransfer) -> &LocalChain {
        if sent.packet.header.pathway.dst == self.beta.spec.eid {
            &self.beta
        } else {
            &self.alpha
        }
    }

    /// Reads a transfer's current status from its destination chain.
    pub async fn delivery_status(&self, sent: &SentDemoTransfer) -> DeliveryStatus {
        self.destination(sent).delivery_status(sent).await.unwrap()
    }

    /// Returns an account's token balance on beta.
    pub async fn balance(&self, account: Address) -> U256 {
        self.beta.balance(account).await.unwrap()
    }

    /// Waits until a transfer has the given outcome.
    pub async fn expect(&self, sent: &SentDemoTransfer, outcome: TransferOutcome) {
        let what = format!("nonce {} to be {outcome}", sent.packet.header.nonce);
        until(&what, async || {
            (self.delivery_status(sent).await.outcome == outcome).then_some(())
        })
        .await;
    }

    /// Waits until our DVN's attestation of a packet is present or, if `attested` is false, absent.
    pub async fn expect_attested(&self, sent: &SentDemoTransfer, attested: bool) {
        until("our attestation", async || {
            (self.delivery_status(sent).await.attested == attested).then_some(())
        })
        .await;
    }

    /// Asserts that a packet is undecided, and neither attested nor nilified. This checks once and
    /// does not wait.
    pub async fn expect_untouched(&self, sent: &SentDemoTransfer) {
        let DeliveryStatus {
            outcome,
            attested,
            nilified,
            ..
        } = self.delivery_status(sent).await;
        assert_eq!(
            (outcome, attested, nilified),
            (TransferOutcome::Undecided, false, false)
        );
    }

    /// Waits until the packet's row in `packets --json` contains `words`, and returns the row.
    pub async fn row(&self, sent: &SentDemoTransfer, words: &str) -> Value {
        let command = format!("packets {} --json", sent.packet.guid());
        let is_it = |row: &Value| {
            row["payload_hash"] == sent.packet.payload_hash().to_string()
                && row.to_string().contains(words)
        };
        until(&format!("`{words}` in the packet's row"), async || {
            self.run(&command).rows().into_iter().find(is_it)
        })
        .await
    }

    /// Returns all that the latest worker has logged so far.
    pub fn log(&self) -> String {
        self.workers.last().unwrap().log()
    }

    /// Waits for a line of the latest worker's log that contains `words`, and returns the line.
    pub async fn logs(&self, words: &str) -> String {
        until(&format!("`{words}` in the log"), async || {
            self.log()
                .lines()
                .find(|line| line.contains(words))
                .map(str::to_owned)
        })
        .await
    }
}

impl Drop for World {
    /// Prints the end of the last three workers' logs if the scenario has failed.
    fn drop(&mut self) {
        if std::thread::panicking() {
            for worker in self.workers.iter().rev().take(3).rev() {
                let log = worker.log();
                let lines: Vec<_> = log.lines().collect();
                eprintln!(
                    "--- a worker's log ends:\n{}",
                    lines[lines.len().saturating_sub(40)..].join("\n")
                );
            }
        }
    }
}
