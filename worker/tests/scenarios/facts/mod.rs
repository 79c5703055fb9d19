//! Scenarios for policies that read facts from a chain (here and in `eas`), and for policies that
//! are published in an on-chain registry (`registry`).

pub mod eas;
mod registry;

use alloy::primitives::{Address, U256};
use compliance_dvn::devnet::{DemoTransfer, LocalChain, SentDemoTransfer, TransferOutcome, tokens};
use serde_json::json;

use crate::world::World;

alloy::sol! {
    function index(address recipient, bytes32 schema, bytes32 uid) external;
    function setAgent(uint256 agent, address wallet, string key, bytes value) external;
    function transfer(address to, uint256 value) external;
}

impl World {
    pub fn add_policy(&self, name: &str, body: &str) {
        self.configure(|config| format!("{config}\n[[policies]]\nname = '{name}'\n{body}\n"));
    }

    /// Deploys the mock contract that stands in for both Coinbase's indexer and an ERC-8004
    /// registry, and returns its address.
    pub async fn deploy_directory(&self, chain: &LocalChain) -> Address {
        let mut batch = chain.node.batch(self.owner).await.unwrap();
        let directory = batch
            .deploy(include_str!("../../../artifacts/DevnetDirectory.json"), &())
            .unwrap();
        batch.run().await.unwrap();
        directory
    }

    /// Gives `from` this many whole tokens, and has that account send them to a new address on
    /// beta.
    async fn send_tokens(&self, from: Address, whole: u64) -> SentDemoTransfer {
        self.alpha
            .fund_with_tokens(self.owner, from, tokens(whole))
            .await
            .unwrap();
        self.send_transfer(DemoTransfer {
            from,
            amount: tokens(whole),
            ..self.transfer_to(Address::random())
        })
        .await
    }

    /// Waits until the packet is held and its row in `packets` contains `words`.
    async fn expect_held_for(&self, sent: &SentDemoTransfer, words: &str) {
        self.expect(sent, TransferOutcome::Held).await;
        self.row(sent, words).await;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn an_agent_is_held_to_its_lowest_cap_and_a_malformed_cap_allows_nothing() {
    let mut world = World::new().await;
    let registry = world.deploy_directory(&world.alpha).await;
    let agent = Address::random();
    let broken = Address::random();
    let cap = |whole| tokens(whole).to_be_bytes_vec();
    for (id, wallet, value) in [
        (7, agent, cap(9)),
        (8, agent, cap(5)),
        (9, broken, vec![0xff; 31]),
    ] {
        let set = setAgentCall {
            agent: U256::from(id),
            wallet,
            key: "TransferLimit".into(),
            value: value.into(),
        };
        world.as_owner(&world.alpha, registry, &set).await;
    }
    let policy = format!(
        "template = 'agent_limit'\nfrom = 'alpha'\nregistry = '{registry}'\nagents = [7, 8, 9]"
    );
    world.add_policy("agents", &policy);
    world.start();
    world
        .expect(
            &world.send_tokens(agent, 5).await,
            TransferOutcome::Delivered,
        )
        .await;
    world
        .expect_held_for(&world.send_tokens(agent, 6).await, "6 is over the cap of 5")
        .await;
    world
        .expect_held_for(
            &world.send_tokens(broken, 1).await,
            "agent 9 is not 32 bytes",
        )
        .await;
    world
        .expect(
            &world.send_tokens(Address::random(), 50).await,
            TransferOutcome::Delivered,
        )
        .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn an_agents_owner_cannot_lift_the_issuers_ceiling() {
    let mut world = World::new().await;
    let registry = world.deploy_directory(&world.alpha).await;
    let [raised, pinned, stranger] = std::array::from_fn(|_| Address::random());
    // Agent 7 has raised its own cap, and agent 8 has unset its wallet, which was `pinned`.
    let raise = setAgentCall {
        agent: U256::from(7),
        wallet: raised,
        key: "TransferLimit".into(),
        value: U256::MAX.to_be_bytes_vec().into(),
    };
    world.as_owner(&world.alpha, registry, &raise).await;

    let policy = format!(
        "template = 'agent_limit'\nfrom = 'alpha'\nregistry = '{registry}'\nagents = [7, 8]"
    );
    let warnings = || world.run("policy check --json").exits(0).rows()[0]["warnings"].to_string();
    world.add_policy("agents", &policy);
    assert!(warnings().contains("can raise its `TransferLimit`"));
    world.configure(|config| format!("{config}wallets = ['{pinned}']\n"));
    world
        .run("policy check")
        .exits(2)
        .warns("`wallets` needs `max`");
    world.configure(|config| config + "max = '5'\n");
    assert_eq!(warnings(), "[]");

    world.start();
    for (sender, whole, words) in [
        (raised, 6, "6 is over the maximum of 5"),
        (pinned, 6, "6 is over the maximum of 5"),
    ] {
        world
            .expect_held_for(&world.send_tokens(sender, whole).await, words)
            .await;
    }
    for (sender, whole) in [(raised, 5), (pinned, 5), (stranger, 50)] {
        let sent = world.send_tokens(sender, whole).await;
        world.expect(&sent, TransferOutcome::Delivered).await;
    }
    world.run("audit verify").exits(0);
}

#[tokio::test(flavor = "multi_thread")]
async fn only_what_a_listed_address_paid_the_sender_within_the_window_is_exposure() {
    let mut world = World::new().await;
    let listed = world.listed();
    let sender = Address::random();
    let alpha = world.alpha.clone();
    alpha
        .fund_with_tokens(world.owner, listed, tokens(1000))
        .await
        .unwrap();
    let pay = async |to, whole| alpha.pay(listed, to, tokens(whole)).await.unwrap();
    pay(sender, 100).await;
    alpha
        .node
        .control("evm_increaseTime", json!([3601]))
        .await
        .unwrap();
    alpha.node.mine(1).await.unwrap();
    pay(sender, 10).await;
    pay(Address::random(), 100).await;
    let before = world.send_tokens(sender, 20).await;
    pay(sender, 1).await;
    let after = world.send_tokens(sender, 20).await;

    world.add_policy("taint", "template = 'exposure'\nmax = '10'\nwindow = '1h'");
    world.start();
    world.expect(&before, TransferOutcome::Delivered).await;
    world.expect_held_for(&after, "received 11 within 1h").await;
}
