//! Tests signing with a key in AWS KMS. moto hashes the digest a second time before it signs, so
//! the test can show only that such a signature is refused.

use std::fs;

use alloy::primitives::{Address, B256};
use base64::{Engine, prelude::BASE64_STANDARD};
use compliance_dvn::{
    chain::Signer,
    config::{Config, SignerRole},
};
use serde_json::{Value, json};

use crate::moto::Moto;

#[tokio::test]
async fn a_kms_key_gives_its_address_and_a_signature_of_anything_else_is_refused() {
    let moto = Moto::start().await;
    let folder = tempfile::tempdir().unwrap();
    let call = async |action: &str, body: Value| -> Value {
        let request = moto
            .request(reqwest::Method::POST, "kms", "")
            .header("x-amz-target", format!("TrentService.{action}"));
        let request = request
            .header("content-type", "application/x-amz-json-1.1")
            .body(body.to_string());
        request
            .send()
            .await
            .unwrap()
            .error_for_status()
            .unwrap()
            .json()
            .await
            .unwrap()
    };
    let create = async |spec: &str| {
        call(
            "CreateKey",
            json!({"KeySpec": spec, "KeyUsage": "SIGN_VERIFY"}),
        )
        .await["KeyMetadata"]["KeyId"]
            .clone()
    };
    let variables = moto
        .variables()
        .map(|(name, value)| format!("{name}={value}\n"))
        .concat();
    fs::write(folder.path().join(".env"), variables).unwrap();
    let signer = |id: &Value| {
        let path = folder.path().join("compliance-dvn.toml");
        let table = format!(
            "[signers.operator]\nkms = {id}\nregion = 'us-east-1'\nendpoint = '{}'",
            moto.url
        );
        fs::write(&path, table).unwrap();
        Signer::open(&Config::load(&path).unwrap(), SignerRole::Operator)
            .map_err(|error| error.to_string())
    };

    let id = create("ECC_SECG_P256K1").await;
    let der = call("GetPublicKey", json!({"KeyId": id})).await;
    let der = BASE64_STANDARD
        .decode(der["PublicKey"].as_str().unwrap())
        .unwrap();
    let key = signer(&id).unwrap();
    assert_eq!(
        key.address(),
        Address::from_raw_public_key(&der[der.len() - 64..])
    );

    for (refusal, words) in [
        (
            key.sign_hash(&B256::random())
                .await
                .unwrap_err()
                .to_string(),
            "does not recover",
        ),
        (
            signer(&create("ECC_NIST_P256").await).unwrap_err(),
            "ECC_SECG_P256K1",
        ),
        (
            signer(&json!("alias/absent")).unwrap_err(),
            "NotFoundException",
        ),
    ] {
        assert!(refusal.contains(words), "{refusal}");
    }
}
