//! Scenarios for the `eas` template, run against the published bytecode of EAS and its indexer.

use std::fs;

use alloy::{
    primitives::{Address, B256, Bytes, U256, keccak256},
    sol_types::SolValue,
};
use compliance_dvn::devnet::{LocalChain, TransferOutcome};
use serde_json::json;

use super::indexCall;
use crate::world::World;

const SCHEMA: &str = "bool verified";
const MISSING: &str = "has no live attestation";
pub const NEVER: u64 = 0;

alloy::sol! {
    struct Claim { address recipient; uint64 expires; bool revocable; bytes32 refUID; bytes data; uint256 value; }
    struct Request { bytes32 schema; Claim claim; }
    struct Target { bytes32 uid; uint256 value; }
    struct Revocation { bytes32 schema; Target target; }

    function register(string schema, address resolver, bool revocable) external;
    function attest(Request request) external;
    function revoke(Revocation revocation) external;
    function indexAttestation(bytes32 uid) external;
}

/// A deployment of the Ethereum Attestation Service on one chain, with an indexer, two schemas and
/// the attester that the policy trusts.
pub struct Eas {
    chain: LocalChain,
    address: Address,
    indexer: Address,
    schemas: [B256; 2],
    attester: Address,
}

impl Eas {
    pub async fn deploy(world: &World, chain: &LocalChain) -> Self {
        let artifact = |name: &str| {
            let package = concat!(
                env!("CARGO_MANIFEST_DIR"),
                "/../node_modules/@ethereum-attestation-service"
            );
            let path =
                format!("{package}/eas-contracts/artifacts/contracts/{name}.sol/{name}.json");
            fs::read_to_string(path).expect("run `npm ci`")
        };
        let mut batch = chain.node.batch(world.owner).await.unwrap();
        let registry = batch.deploy(&artifact("SchemaRegistry"), &()).unwrap();
        let address = batch.deploy(&artifact("EAS"), &(registry,)).unwrap();
        let indexer = batch.deploy(&artifact("Indexer"), &(address,)).unwrap();
        let schemas = [SCHEMA, "bool other"].map(|schema| {
            batch.call(
                registry,
                &registerCall {
                    schema: schema.into(),
                    resolver: Address::ZERO,
                    revocable: true,
                },
            );
            keccak256((schema.to_owned(), Address::ZERO, true).abi_encode_packed())
        });
        batch.run().await.unwrap();
        Self {
            chain: chain.clone(),
            address,
            indexer,
            schemas,
            attester: Address::random(),
        }
    }

    /// Has the account `by` make an attestation about `recipient`, and returns the attestation's
    /// UID.
    async fn attest(&self, by: Address, schema: B256, recipient: Address, expires: u64) -> B256 {
        let node = &self.chain.node;
        let data = Bytes::new();
        let claim = Claim {
            recipient,
            expires,
            revocable: true,
            refUID: B256::ZERO,
            data,
            value: U256::ZERO,
        };
        node.fund(by).await.unwrap();
        let receipt = node
            .send(
                by,
                self.address,
                &attestCall {
                    request: Request { schema, claim },
                },
            )
            .await
            .unwrap();
        let uid = B256::from_slice(&receipt.logs[0].data.data);
        node.send(by, self.indexer, &indexAttestationCall { uid })
            .await
            .unwrap();
        uid
    }

    /// Gives `recipient` an attestation with the schema and the attester that the policy asks for,
    /// and returns its UID.
    pub async fn attest_as_trusted(&self, recipient: Address, expires: u64) -> B256 {
        self.attest(self.attester, self.schemas[0], recipient, expires)
            .await
    }

    async fn revoke(&self, uid: B256) {
        let revocation = Revocation {
            schema: self.schemas[0],
            target: Target {
                uid,
                value: U256::ZERO,
            },
        };
        self.chain
            .node
            .send(self.attester, self.address, &revokeCall { revocation })
            .await
            .unwrap();
    }

    /// Returns the TOML keys of an `eas` template for this deployment, separated by `between`.
    /// `kind` is the value of `indexer_kind`.
    pub fn template_keys(&self, kind: &str, between: &str) -> String {
        let Self {
            chain,
            address,
            indexer,
            schemas: [schema, _],
            attester,
        } = self;
        let keys = format!(
            "template='eas' party='sender' chain='{}' eas='{address}' indexer='{indexer}' indexer_kind='{kind}' \
             schema='{schema}' attester='{attester}'",
            chain.spec.name
        );
        keys.replace(' ', between)
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn only_a_live_attestation_from_the_attester_passes_and_a_new_one_lifts_the_hold() {
    let mut world = World::new().await;
    let eas = Eas::deploy(&world, &world.beta).await;
    let [missing, vain, expired, revoked, good] = std::array::from_fn(|_| Address::random());
    let now = std::time::UNIX_EPOCH.elapsed().unwrap().as_secs();
    eas.attest(vain, eas.schemas[0], vain, NEVER).await;
    eas.attest_as_trusted(expired, now + 3600).await;
    eas.revoke(eas.attest_as_trusted(revoked, NEVER).await)
        .await;
    eas.attest_as_trusted(good, now + 86_400).await;
    eas.revoke(eas.attest_as_trusted(good, NEVER).await).await;
    world
        .beta
        .node
        .control("evm_increaseTime", json!([7200]))
        .await
        .unwrap();
    world.beta.node.mine(1).await.unwrap();
    world.add_policy("kyc", &eas.template_keys("standard", "\n"));
    world.start();

    let mut held = Vec::new();
    for sender in [missing, vain, expired, revoked] {
        held.push(world.send_from(sender).await);
    }
    for sent in &held {
        world.expect_held_for(sent, MISSING).await;
    }
    world
        .expect(&world.send_from(good).await, TransferOutcome::Delivered)
        .await;
    eas.attest_as_trusted(revoked, NEVER).await;
    world.expect(&held[3], TransferOutcome::Delivered).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn coinbases_indexer_is_believed_only_where_eas_agrees() {
    let mut world = World::new().await;
    let mut eas = Eas::deploy(&world, &world.alpha).await;
    let [good, borrower, vain, mistaken, missing] = std::array::from_fn(|_| Address::random());
    let [schema, other] = eas.schemas;
    let genuine = eas.attest_as_trusted(good, NEVER).await;
    let entries = [
        (good, genuine),
        (borrower, genuine),
        (vain, eas.attest(vain, schema, vain, NEVER).await),
        (
            mistaken,
            eas.attest(eas.attester, other, mistaken, NEVER).await,
        ),
    ];
    eas.indexer = world.deploy_directory(&world.alpha).await;
    for (recipient, uid) in entries {
        world
            .as_owner(
                &world.alpha,
                eas.indexer,
                &indexCall {
                    recipient,
                    schema,
                    uid,
                },
            )
            .await;
    }
    world.add_policy("kyc", &eas.template_keys("coinbase", "\n"));
    world.start();
    world
        .expect(&world.send_from(good).await, TransferOutcome::Delivered)
        .await;
    for sender in [borrower, vain, mistaken, missing] {
        world
            .expect_held_for(&world.send_from(sender).await, MISSING)
            .await;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn caps_per_transfer_and_per_day_bind_only_senders_without_kyc() {
    let mut world = World::new().await;
    let eas = Eas::deploy(&world, &world.alpha).await;
    let known = Address::random();
    let unknown = Address::random();
    eas.attest_as_trusted(known, NEVER).await;
    let unless_known = |cap| {
        format!(
            "template = 'any'\nof = [{{ {cap} }}, {{ {} }}]",
            eas.template_keys("standard", ", ")
        )
    };
    world.add_policy("each", &unless_known("template='volume', max='10'"));
    world.add_policy(
        "daily",
        &unless_known("template='periodic_volume', max='15', window='1d', per='sender'"),
    );
    world.start();
    world
        .expect(
            &world.send_tokens(known, 100).await,
            TransferOutcome::Delivered,
        )
        .await;
    world
        .expect(
            &world.send_tokens(unknown, 10).await,
            TransferOutcome::Delivered,
        )
        .await;
    world
        .expect_held_for(&world.send_tokens(unknown, 6).await, "policy `daily`")
        .await;
    world
        .expect_held_for(
            &world.send_tokens(Address::random(), 11).await,
            "policy `each`",
        )
        .await;
}
