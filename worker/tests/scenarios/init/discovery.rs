//! `init --oft`, with nodes to read the OFT from.

use std::time::Duration;

use alloy::{
    primitives::{Address, B256, Bytes, fixed_bytes},
    sol_types::{SolCall, SolValue},
};
use compliance_dvn::{
    chain::bindings::{Endpoint, Oft},
    config::{Config, KnownChain},
    devnet::{ChainSpec, Options},
    domain::packet::Eid,
};
use serde_json::json;

use super::Issuer;
use crate::{
    proxy::{Call, Fault, Proxy},
    role_based::harness::{Kind, RoleBasedOApp},
    world::World,
};

alloy::sol! {
    function endpoint();
    function oftVersion();
}

fn is_call_of<C: SolCall>(call: &Call) -> bool {
    let data = serde_json::from_value::<Bytes>(call.params[0]["data"].clone());
    data.is_ok_and(|data| data.starts_with(&C::SELECTOR))
}

fn returning(value: impl SolValue) -> Fault {
    Fault::Answer(json!(Bytes::from(value.abi_encode())))
}

/// Makes a local chain answer with Ethereum's chain id and endpoint address.
fn as_ethereum(local: &ChainSpec, call: &Call) -> Fault {
    if call.method == "eth_chainId" {
        Fault::Answer(json!("0x1"))
    } else if is_call_of::<endpointCall>(call) {
        returning(KnownChain::named("ethereum").unwrap().chain().endpoint)
    } else if is_call_of::<Endpoint::eidCall>(call) {
        returning(local.eid.0)
    } else if is_call_of::<Endpoint::getSendLibraryCall>(call) {
        returning(local.send_uln)
    } else if is_call_of::<Endpoint::getReceiveLibraryCall>(call) {
        returning((local.receive_uln, false))
    } else {
        Fault::None
    }
}

async fn set_alphas_peer(world: &World, eid: u32, peer: B256) {
    let alpha = &world.alpha;
    world
        .as_owner(alpha, alpha.spec.oft, &Oft::setPeerCall { eid, peer })
        .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn one_address_and_one_node_reveal_the_other_chains() {
    let options = Options {
        block_time: Duration::ZERO,
        confirmations: 33,
        ..Options::default()
    };
    let world = World::with_eids(options, [Eid(30101), Eid(30184)]).await;
    let on_polygon = Address::random();
    set_alphas_peer(&world, 30109, on_polygon.into_word()).await;
    set_alphas_peer(&world, 30168, B256::random()).await;
    let newest = KnownChain::all()
        .iter()
        .map(|known| known.eid.0)
        .filter(|eid| *eid < 40_000);
    set_alphas_peer(&world, newest.max().unwrap() + 1, on_polygon.into_word()).await;
    let proxy = Proxy::start(&world.alpha.spec.rpc).await;
    let local = world.alpha.spec.clone();
    let mut requests = 0;
    proxy.set(move |call| {
        requests += 1;
        if requests % 50 == 0 {
            Fault::Status(429)
        } else {
            as_ethereum(&local, call)
        }
    });

    let issuer = Issuer::with_env(&format!("ETHEREUM_RPC_URL={}/v2/hunter2hunter2", proxy.url));
    let outcome = issuer
        .run(&format!("init --oft ethereum={}", world.alpha.spec.oft))
        .exits(0)
        .warns("on Solana, which is not an EVM chain")
        .warns(&format!("pass --oft NAME={on_polygon:#x}"))
        .warns("on base were not read: BASE_RPC_URL is not set")
        .warns("keeps the OFT's 33 confirmations on base");
    // Nothing shows a pathway between Base and Polygon, so `wire` must not open one.
    assert_eq!(
        issuer.pathways(),
        [
            "ethereum polygon 15",
            "ethereum base 33",
            "polygon ethereum 200",
            "base ethereum 33"
        ]
    );
    let oapp = &issuer.deployment()["oapps"][0];
    assert_eq!(
        oapp["contracts"]["base"]["address"],
        json!(world.beta.spec.oft)
    );
    assert_eq!(oapp["contracts"]["polygon"]["address"], json!(on_polygon));
    assert_eq!(oapp["format"], "oft");
    assert_eq!(oapp["shared_decimals"], 6);
    assert_eq!(oapp["symbol"], "TOY");

    let config = Config::load(&issuer.0.path().join("compliance-dvn.toml")).unwrap();
    assert_eq!(
        config
            .networks(&config.deployment().unwrap())
            .unwrap()
            .len(),
        1
    );
    assert!(
        outcome
            .stdout
            .contains("uncomment the tables of polygon, base")
    );
    let files = [
        "compliance-dvn.toml",
        "layerzero.config.json",
        ".env.example",
    ];
    let shown = files.map(|name| issuer.read(name)).concat() + &outcome.stdout + &outcome.stderr;
    assert!(!shown.contains("hunter2") && !shown.contains(&proxy.url));
}

#[tokio::test(flavor = "multi_thread")]
async fn chains_outside_the_table_are_read_from_the_oft() {
    let world = World::mining_on_demand().await;
    let alpha = &world.alpha.spec;
    let beta = &world.beta.spec;
    world.require(&[beta.dvn], 9).await;
    let proxy = Proxy::start(&alpha.rpc).await;
    let nodes = format!("ALPHA_RPC_URL={}\nBETA_RPC_URL={}\n", proxy.url, beta.rpc);
    let init = format!("init --oft alpha={} --oft beta={}", alpha.oft, beta.oft);

    let issuer = Issuer::with_env(&nodes);
    issuer
        .run(&format!("init --oft alpha={}", alpha.oft))
        .exits(2)
        .warns(&format!("pass --oft NAME={:#x}", beta.oft));
    issuer
        .run(&format!(
            "init --oft alpha={} --oft beta={}",
            alpha.dvn, beta.oft
        ))
        .exits(2)
        .warns("is not a LayerZero V2 OApp");
    issuer.run(&init).exits(0);
    assert_eq!(issuer.pathways(), ["alpha beta 9", "beta alpha 2"]);
    let expected = json!({
        "name": "beta", "eid": beta.eid, "chain_id": beta.chain_id, "endpoint": beta.endpoint,
        "send_uln": beta.send_uln, "receive_uln": beta.receive_uln,
    });
    assert_eq!(issuer.deployment()["chains"][1], expected);
    issuer.run("deploy --dry-run").exits(0);

    // A node that fails in the middle must not pass for an OFT with no peers.
    proxy.set(|call| match is_call_of::<Oft::peersCall>(call) {
        true => Fault::Status(500),
        false => Fault::None,
    });
    Issuer::with_env(&nodes)
        .run(&format!("init --oft alpha={}", alpha.oft))
        .exits(3);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_format_that_the_oapp_does_not_declare_is_not_guessed() {
    let world = World::mining_on_demand().await;
    let proxy = Proxy::start(&world.alpha.spec.rpc).await;
    let local = world.alpha.spec.clone();
    set_alphas_peer(&world, 30184, Address::random().into_word()).await;
    proxy.set(move |call| match is_call_of::<oftVersionCall>(call) {
        true => returning([B256::ZERO; 2]),
        false => as_ethereum(&local, call),
    });
    Issuer::with_env(&format!("ETHEREUM_RPC_URL={}", proxy.url))
        .run(&format!("init --oft ethereum={}", world.alpha.spec.oft))
        .exits(2)
        .warns("pass --format");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_role_based_oapp_is_recognised_with_its_format() {
    let world = World::mining_on_demand().await;
    let [alpha, beta] = [&world.alpha.spec, &world.beta.spec];
    let proxy = Proxy::start(&alpha.rpc).await;
    let nodes = format!("ETHEREUM_RPC_URL={}", proxy.url);
    for (kind, format) in [(Kind::Stablecoin, "oft"), (Kind::Nexus, "nexus")] {
        let oapp = RoleBasedOApp::unwired(&world, kind).await;
        let address = oapp.alpha.chain.spec.oft;
        let peer = Oft::setPeerCall::from((30184, Address::random().into_word()));
        world.as_owner(&world.alpha, address, &peer).await;
        let local = alpha.clone();
        proxy.set(move |call| match is_call_of::<oftVersionCall>(call) {
            // This is what the source of LayerZero's Stablecoin OFT returns.
            true if kind == Kind::Stablecoin => returning((fixed_bytes!("06fbb406"), 1u64)),
            _ => as_ethereum(&local, call),
        });
        let issuer = Issuer::with_env(&nodes);
        let init = format!("init --oft ethereum={address}");
        issuer.run(&init).exits(0);
        let written = &issuer.deployment()["oapps"][0];
        assert_eq!(written["format"], format);
        assert_eq!(written["role_based"], true);
        assert!(written["pathways"][0]["receive_gas"].is_null());
    }

    let with_roles = RoleBasedOApp::unwired(&world, Kind::Stablecoin).await;
    let [on_alpha, on_beta] = [with_roles.alpha.chain.spec.oft, beta.oft];
    let nodes = format!("ALPHA_RPC_URL={}\nBETA_RPC_URL={}", alpha.rpc, beta.rpc);
    Issuer::with_env(&nodes)
        .run(&format!("init --oft alpha={on_alpha} --oft beta={on_beta}"))
        .exits(2)
        .warns("role-based on alpha but not on beta");
}

#[tokio::test(flavor = "multi_thread")]
async fn without_a_working_node_the_given_addresses_are_enough() {
    let world = World::mining_on_demand().await;
    let down = Proxy::start(&world.alpha.spec.rpc).await;
    down.set(|_| Fault::Status(503));
    let issuer = Issuer::with_env(&format!(
        "BASE_RPC_URL={}/hunter2hunter2\nOPTIMISM_RPC_URL={}\n",
        down.url, world.beta.spec.rpc
    ));
    let oft = Address::random();
    issuer.run(&format!("init --oft base={oft}")).exits(3);
    let alone = issuer.run(&format!("init --oft optimism={oft}")).exits(2);
    let error = alone.stderr.lines().last().unwrap();
    assert!(
        error.contains("OPTIMISM_RPC_URL serves chain id"),
        "{error}"
    );
    let outcome = issuer
        .run(&format!(
            "init base optimism --oft base={oft} --oft optimism={oft}"
        ))
        .exits(0)
        .warns("on base were not read: BASE_RPC_URL: eth_chainId: HTTP status 503")
        .warns("OPTIMISM_RPC_URL serves chain id");
    assert!(!outcome.stderr.contains("hunter2"));
    assert_eq!(issuer.pathways(), ["base optimism 200", "optimism base 20"]);
    assert_eq!(
        issuer.deployment()["oapps"][0]["pathways"][0]["receive_gas"],
        "auto"
    );
}
