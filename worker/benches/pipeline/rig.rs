//! A devnet with no executor, its backlog of packets, and the release binary as its worker.

use std::{
    collections::BTreeMap,
    fs,
    path::Path,
    time::{Duration, Instant},
};

use alloy::{
    primitives::{Address, B256, U64, U256, keccak256},
    sol_types::SolCall,
};
use anyhow::{Context, Result, ensure};
use compliance_dvn::{
    chain::{
        bindings::{ComplianceDVN, Endpoint, Guard, Oft, Uln},
        responses::Receipt,
    },
    devnet::{
        DemoTransfer, Devnet, LocalChain, Options, POLL, SentDemoTransfer, Transaction,
        WorkerProcess, tokens, wiring,
    },
    domain::packet::{Packet, events},
};
use rusqlite::{Connection, OpenFlags};
use serde_json::json;
use tempfile::TempDir;

use crate::relay::Relay;

/// The timeout of every wait. Only a run that has gone wrong waits this long.
pub const TIMEOUT: Duration = Duration::from_secs(120);
pub const CONFIRMATIONS: u64 = 2;
/// The size of the denylist: the number of wallets in OFAC's list of November 2025.
const LISTED: u64 = 761;
/// The sends in each source block. anvil's time for a block's receipts grows with the square of
/// their number, so fuller blocks would flatter the worker.
const SENDS_IN_A_BLOCK: usize = 50;
/// The number of recent states that anvil keeps, which is what a full node keeps. Each is a whole
/// copy, and the large backlog makes them big.
const STATES_KEPT: u32 = 128;
/// The account that stands in for a second DVN.
const SECOND_DVN: Address = Address::repeat_byte(0xd0);
const SEND_GAS: u64 = 400_000;

/// How the worker reaches one provider, and the delay that is added to each response.
#[derive(Clone, Copy)]
pub enum Link {
    Http(Duration),
    Socket(Duration),
}

/// The chains that a benchmark runs on, and the packets that have been sent on them.
pub struct Rig {
    pub devnet: Devnet,
    pub source: LocalChain,
    pub destination: LocalChain,
    /// The packets sent, in the order of their nonces, each with its block number and transaction
    /// hash.
    pub backlog: Vec<(Packet, u64, B256)>,
    /// The worker's `poll_interval`, which starts at the worker's default.
    pub poll: Duration,
    /// The `[[policies]]` tables that are added to the worker's config.
    pub policies: &'static str,
    /// The chains, by position, that the worker reaches over another link than the rest.
    pub odd_links: BTreeMap<usize, Link>,
    /// Whether the worker serves its API.
    pub serves_api: bool,
    /// If set, the transfers that are sent carry no tokens, and go to this address.
    pub empty_transfers_to: Option<Address>,
    /// The quoted send that every transfer is copied from.
    send: Transaction,
    _folder: TempDir,
}

impl Rig {
    /// Starts a rig with the usual confirmations.
    pub async fn start() -> Result<Self> {
        Self::with(CONFIRMATIONS).await
    }

    /// Starts a rig whose pathway asks for `confirmations` and has already delivered one packet.
    pub async fn with(confirmations: u64) -> Result<Self> {
        Self::of_chains(2, confirmations).await
    }

    /// Starts a rig of so many chains. Its source and its destination are the first two.
    pub async fn of_chains(chains: u8, confirmations: u64) -> Result<Self> {
        let folder = tempfile::tempdir()?;
        let options = Options {
            chains,
            confirmations,
            block_time: Duration::ZERO,
            executor: false,
            states_kept: STATES_KEPT,
            ..Options::default()
        };
        let devnet = Devnet::start(folder.path(), options).await?;
        let [source, destination] = devnet.pair()?.clone();
        let accounts = devnet.accounts;
        let transfer = DemoTransfer {
            from: accounts.user,
            to: B256::repeat_byte(1),
            amount: tokens(1),
            ..DemoTransfer::default()
        };
        let send = source.quote(destination.spec.eid, transfer).await?;
        let first = SentDemoTransfer::all_in(&source.node.execute(&send).await?)
            .pop()
            .context("no packet was sent")?;
        let pathway = first.pathway();
        let items = vec![first.item(0)];
        let attest = ComplianceDVN::attestCall {
            pathway,
            confirmations,
            items,
        };
        let node = &destination.node;
        let site = &destination.spec;
        node.send(accounts.operator, site.dvn, &attest).await?;
        node.send(
            accounts.user,
            site.endpoint,
            &Endpoint::lzReceiveCall::of(&first.packet),
        )
        .await?;
        source
            .node
            .control("evm_setAutomine", json!([false]))
            .await?;
        source.node.mine(confirmations).await?;
        Ok(Self {
            devnet,
            source,
            destination,
            backlog: Vec::new(),
            poll: Duration::from_secs(1),
            policies: "",
            odd_links: BTreeMap::new(),
            serves_api: false,
            empty_transfers_to: None,
            send,
            _folder: folder,
        })
    }

    /// The recipient of the backlog's packet at `index`.
    pub fn recipient(index: usize) -> Address {
        Address::from_word(keccak256(index.to_be_bytes()))
    }

    /// Puts a transfer in the source's transaction pool, without mining it.
    pub async fn submit(&self, index: usize) -> Result<()> {
        let mut call = Oft::sendCall::abi_decode(&self.send.data)?;
        call.param.to = Self::recipient(index).into_word();
        if let Some(recipient) = self.empty_transfers_to {
            call.param.to = recipient.into_word();
            call.param.amountLD = U256::ZERO;
            call.param.minAmountLD = U256::ZERO;
        }
        let send = Transaction {
            data: call.abi_encode().into(),
            gas: U64::from(SEND_GAS),
            ..self.send.clone()
        };
        self.source.node.submit(&send).await.map(drop)
    }

    /// Adds confirmed packets to the backlog, one to a transaction.
    pub async fn send(&mut self, count: usize) -> Result<()> {
        let wanted = self.backlog.len() + count;
        while self.backlog.len() < wanted {
            let indices = self.backlog.len()..wanted.min(self.backlog.len() + SENDS_IN_A_BLOCK);
            for index in indices.clone() {
                self.submit(index).await?;
            }
            self.source.node.mine(1).await?;
            let receipts: Vec<Receipt> = self
                .source
                .node
                .rpc
                .request("eth_getBlockReceipts", json!(["latest"]))
                .await?;
            for Receipt {
                logs,
                block_number,
                transaction_hash,
                ..
            } in receipts
            {
                self.backlog.extend(
                    events::packets_sent(&logs)
                        .map(|sent| (sent.packet, block_number, transaction_hash)),
                );
            }
            ensure!(
                self.backlog.len() == indices.end,
                "a send failed, or did not fit its block"
            );
        }
        self.source.node.mine(CONFIRMATIONS).await
    }

    /// Makes the destination require a second DVN beside ours.
    pub async fn require_second_dvn(&self) -> Result<()> {
        let LocalChain { node, spec } = &self.destination;
        let dvns = [spec.dvn, SECOND_DVN];
        let config = wiring::require(
            spec.oft,
            spec.receive_uln,
            &self.source.spec,
            &dvns,
            CONFIRMATIONS,
        )?;
        let execute = Guard::executeCall {
            data: config.abi_encode().into(),
        };
        node.send(self.devnet.accounts.owner, spec.guard, &execute)
            .await?;
        node.fund(SECOND_DVN).await
    }

    /// Has the second DVN attest the whole backlog.
    pub async fn attest_as_second_dvn(&self) -> Result<()> {
        let LocalChain { node, spec } = &self.destination;
        node.control("evm_setAutomine", json!([false])).await?;
        for block in self.backlog.chunks(SENDS_IN_A_BLOCK) {
            for (packet, ..) in block {
                let verify = Uln::verifyCall {
                    header: packet.header.encode().into(),
                    payloadHash: packet.payload_hash().0,
                    confirmations: CONFIRMATIONS,
                };
                let call = Transaction::call(SECOND_DVN, spec.receive_uln, &verify);
                node.submit(&Transaction {
                    gas: U64::from(SEND_GAS),
                    ..call
                })
                .await?;
            }
            node.mine(1).await?;
        }
        node.control("evm_setAutomine", json!([true])).await
    }

    /// Runs `work` while the destination mines a block a second, or instantly, and then reverts the
    /// destination to its earlier state.
    pub async fn run_and_revert<T>(
        &self,
        is_paced: bool,
        work: impl AsyncFnOnce() -> Result<T>,
    ) -> Result<T> {
        let node = &self.destination.node;
        let snapshot: U256 = node.rpc.request("evm_snapshot", json!([])).await?;
        if is_paced {
            node.control("evm_setIntervalMining", json!([1])).await?;
        }
        let outcome = work().await?;
        node.control("evm_setAutomine", json!([true])).await?;
        // anvil shows a block's state before it has stored the block. Mining another waits for
        // that.
        node.mine(1).await?;
        ensure!(
            node.rpc
                .request::<bool>("evm_revert", json!([snapshot]))
                .await?,
            "the destination cannot be put back"
        );
        Ok(outcome)
    }

    /// Starts a worker with a new database and the default settings. Each chain has a provider for
    /// each of `links`, and the denylist holds `listed` beside as many other addresses as OFAC's
    /// list has.
    pub async fn worker(
        &self,
        links: &[Link],
        listed: impl Iterator<Item = Address>,
    ) -> Result<Running> {
        self.worker_in(tempfile::tempdir()?, links, listed).await
    }

    /// Starts a worker as [`Self::worker`] does, in a folder that may already hold some of its files.
    pub async fn worker_in(
        &self,
        folder: TempDir,
        links: &[Link],
        listed: impl Iterator<Item = Address>,
    ) -> Result<Running> {
        let original = self.devnet.folder();
        // A shorter poll stands for the default one, so every other wait shrinks with it.
        let speed_up = (1000 / self.poll.as_millis()).max(1);
        let mut config = fs::read_to_string(original.config())?
            .replace("100ms", &format!("{:?}", self.poll))
            .replace("speed_up = 10\n", &format!("speed_up = {speed_up}\n"));
        let mut relays = Vec::new();
        for (position, chain) in self.devnet.chains.iter().enumerate() {
            let mut urls = Vec::new();
            for link in links {
                let (scheme, delay) = match *self.odd_links.get(&position).unwrap_or(link) {
                    Link::Http(delay) => ("http", delay),
                    Link::Socket(delay) => ("ws", delay),
                };
                let relay = Relay::start(&chain.spec.rpc, delay).await?;
                urls.push(format!("{scheme}://{}", relay.address));
                relays.push(relay);
            }
            config = config.replace(&format!("[{:?}]", chain.spec.rpc), &format!("{urls:?}"));
        }
        let others =
            (0..LISTED).map(|number| Address::from_word(keccak256(format!("listed {number}"))));
        let list: String = others
            .chain(listed)
            .map(|address| format!("{address}\n"))
            .collect();
        fs::write(folder.path().join("denylist.txt"), list)?;
        fs::write(
            folder.path().join("compliance-dvn.toml"),
            config + self.policies,
        )?;
        fs::copy(
            original.path().join("layerzero.config.json"),
            folder.path().join("layerzero.config.json"),
        )?;

        let mut command = std::process::Command::new(env!("CARGO_BIN_EXE_compliance-dvn"));
        command.arg("run").current_dir(&folder).env_clear();
        if self.serves_api {
            command.args(["--listen", "0"]);
        }
        Ok(Running {
            started: Instant::now(),
            worker: WorkerProcess::spawn(&mut command, folder.path().join("log"))?,
            relays,
            folder,
        })
    }
}

/// A running worker, with the relays between it and the chains.
pub struct Running {
    pub started: Instant,
    worker: WorkerProcess,
    /// The relays, in the order of the chains.
    pub relays: Vec<Relay>,
    pub folder: TempDir,
}

/// The memory, processor time and disk space that a worker has used.
#[derive(Clone, Copy)]
pub struct Usage {
    pub peak_mib: f64,
    pub busy_seconds: f64,
    pub database_bytes: u64,
}

impl Running {
    /// Waits until the worker has recorded the outcome of this many packets, besides the one that
    /// the rig delivered.
    pub async fn has_settled(&self, packets: usize) -> Result<()> {
        let start = Instant::now();
        while !self
            .query_number("SELECT count(*) FROM packets WHERE state != 'waiting'")
            .is_ok_and(|n| n > packets as u64)
        {
            ensure!(start.elapsed() < TIMEOUT, self.unfinished());
            tokio::time::sleep(POLL * 4).await;
        }
        Ok(())
    }

    /// The URL at which the worker serves its API.
    pub fn api_url(&self) -> Result<String> {
        let log = self.worker.log();
        let (_, rest) = log
            .split_once("listening url=")
            .context("the worker is not listening")?;
        Ok(rest.split_whitespace().take(1).collect())
    }

    /// The error message for a worker that has not finished in time, with its log.
    pub fn unfinished(&self) -> String {
        format!("the worker has not finished:\n{}", self.worker.log())
    }

    /// The RPC calls for each of `packets` packets: to one provider of the source, and to one of
    /// the destination.
    pub fn calls_each(&self, packets: usize) -> [f64; 2] {
        [self.relays.first(), self.relays.last()]
            .map(|relay| relay.map_or(0, Relay::calls) as f64 / packets as f64)
    }

    /// Reads one number from the worker's database.
    pub fn query_number(&self, query: &str) -> rusqlite::Result<u64> {
        let database = self.folder.path().join("compliance-dvn.db");
        Connection::open_with_flags(database, OpenFlags::SQLITE_OPEN_READ_ONLY)?.query_one(
            query,
            [],
            |row| row.get(0),
        )
    }

    pub fn usage(&self) -> Result<Usage> {
        let read = |file| {
            fs::read_to_string(
                Path::new("/proc")
                    .join(self.worker.process.id().to_string())
                    .join(file),
            )
        };
        let status = read("status")?;
        let stat = read("stat")?;
        let peak = status
            .lines()
            .find_map(|line| line.strip_prefix("VmHWM:")?.strip_suffix("kB"));
        // User and system time, in hundredths of a second.
        let ticks = stat
            .split(' ')
            .skip(13)
            .take(2)
            .map(str::parse::<f64>)
            .sum::<Result<f64, _>>()?;
        Ok(Usage {
            peak_mib: peak
                .context("the system reports no peak memory")?
                .trim()
                .parse::<f64>()?
                / 1024.0,
            busy_seconds: ticks / 100.0,
            database_bytes: self.query_number(
                "SELECT page_count * page_size FROM pragma_page_count, pragma_page_size",
            )?,
        })
    }
}
