//! The freezes of the published ERC-3643 token. `.ci/erc3643/install` installs its bytecode.

use alloy::primitives::Address;
use compliance_dvn::{
    config::Deployment,
    devnet::{
        LocalChain,
        TransferOutcome::{Delivered, Held},
    },
};

use crate::world::{World, until};

const ARTIFACTS: &str = concat!(
    env!("CARGO_MANIFEST_DIR"),
    "/../.ci/erc3643/node_modules/@tokenysolutions/t-rex/artifacts/contracts"
);

alloy::sol! {
    interface Token {
        function init(address registry, address compliance, string name, string symbol, uint8 decimals, address id) external;
        function addAgent(address agent) external;
        function setAddressFrozen(address account, bool frozen) external;
        function batchSetAddressFrozen(address[] accounts, bool[] frozen) external;
    }
}

fn artifact(path: &str) -> String {
    std::fs::read_to_string(format!("{ARTIFACTS}/{path}")).expect("run .ci/erc3643/install")
}

/// Deploys the token with the owner as its agent, and an OFT adapter for it. Returns both.
async fn deploy(world: &World, chain: &LocalChain) -> (Address, Address) {
    let mut batch = chain.node.batch(world.owner).await.unwrap();
    let [token, compliance, registry] = [
        "token/Token.sol/Token.json",
        "compliance/legacy/DefaultCompliance.sol/DefaultCompliance.json",
        "registry/implementation/IdentityRegistry.sol/IdentityRegistry.json",
    ]
    .map(|path| batch.deploy(&artifact(path), &()).unwrap());
    let init = Token::initCall {
        registry,
        compliance,
        name: "Bond".into(),
        symbol: "BOND".into(),
        decimals: 18,
        id: Address::ZERO,
    };
    batch.call(token, &init);
    batch.call(token, &Token::addAgentCall { agent: world.owner });
    let adapter = batch.deploy(
        include_str!("../../artifacts/DevnetAdapter.json"),
        &(token, chain.spec.endpoint, world.owner),
    );
    batch.run().await.unwrap();
    (token, adapter.unwrap())
}

#[tokio::test(flavor = "multi_thread")]
async fn the_erc3643_token_behind_an_adapter_is_followed_on_both_chains() {
    let mut world = World::new().await;
    let (on_alpha, alpha_adapter) = deploy(&world, &world.alpha).await;
    let (on_beta, beta_adapter) = deploy(&world, &world.beta).await;
    let path = world.path("layerzero.config.json");
    let mut deployment = Deployment::load(&path).unwrap();
    let bond = serde_json::json!({
        "name": "bond", "format": "oft", "pathways": [],
        "contracts": {"alpha": {"address": alpha_adapter}, "beta": {"address": beta_adapter}},
    });
    deployment.oapps.push(serde_json::from_value(bond).unwrap());
    deployment.save(&path).unwrap();
    world.configure(|config| {
        config + "\n[[lists]]\nname = 'frozen'\nsource = 'freezes:erc3643'\naction = 'hold'\n"
    });
    world.run("lists").exits(2).warns("name an `oapp`");
    world.configure(|config| config + "freezes.oapp = 'bond'\n");

    let [earlier, never, payer] = [(); 3].map(|()| Address::random());
    let batch = Token::batchSetAddressFrozenCall {
        accounts: vec![earlier, never],
        frozen: vec![true, false],
    };
    world.as_owner(&world.alpha, on_alpha, &batch).await;
    world.start();
    world.expect(&world.send(earlier).await, Held).await;
    world.expect(&world.send(never).await, Delivered).await;

    let set = |frozen| Token::setAddressFrozenCall {
        account: payer,
        frozen,
    };
    world.as_owner(&world.beta, on_beta, &set(true)).await;
    until("the freeze to apply", async || {
        let history = world.run("lists history frozen").stdout.to_lowercase();
        history.contains(&format!("+ {payer:#x}")).then_some(())
    })
    .await;
    let sent = world.send_from(payer).await;
    world.expect(&sent, Held).await;
    world.row(&sent, "frozen on beta").await;
    let shown = world.run("lists").exits(0).stdout;
    for disagreement in [
        format!("frozen on alpha but not on beta: 1 account, {earlier:#x}"),
        format!("frozen on beta but not on alpha: 1 account, {payer:#x}"),
    ] {
        assert!(shown.contains(&disagreement), "{shown}");
    }

    world.as_owner(&world.beta, on_beta, &set(false)).await;
    world.expect(&sent, Delivered).await;
}
