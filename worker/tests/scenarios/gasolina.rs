//! Gasolina's hook, for packets from chains that are not EVM chains. `api` covers EVM senders.

use std::{fs, process::Command};

use alloy::{
    hex,
    primitives::{Address, B256, U256},
};
use compliance_dvn::{devnet::WorkerProcess, domain::account::native};
use serde_json::json;

use crate::{api::Api, outcome::BINARY, world::until};

/// A source chain's eid, and how Gasolina writes an address there.
type Notation = (u32, fn(B256) -> String);

fn without_zeros(word: B256) -> String {
    format!("{:#x}", U256::from_be_bytes(word.0))
}

const NOTATIONS: [Notation; 5] = [
    (30600, native::write_stellar_account),
    (30326, |word| native::write_initia(word).unwrap()),
    (30500, without_zeros),
    (30500, |word| {
        without_zeros(B256::left_padding_from(&word[7..]))
    }),
    (30168, |word| bs58::encode(word).into_string()),
];

#[tokio::test(flavor = "multi_thread")]
async fn a_sender_in_its_own_chains_notation_is_screened() {
    let [clean, listed, denied] = [0x07, 0x06, 0x05].map(B256::repeat_byte);
    // The list and the policy have each address in full hex, as a packet carries it.
    let forms = |word: B256| {
        let short = B256::left_padding_from(&word[7..]);
        [word.to_string(), short.to_string()]
    };
    let folder = tempfile::tempdir().unwrap();
    let write = |name: &str, text: String| fs::write(folder.path().join(name), text).unwrap();
    let listed_user = Address::repeat_byte(4);
    write(
        "list.txt",
        format!("{}\n{listed_user}", forms(listed).join("\n")),
    );
    let chains = [30600, 30326, 30500, 30168, 30110].map(|eid| {
        let contract = Address::repeat_byte(9);
        json!({
            "name": format!("chain-{eid}"), "eid": eid, "chain_id": eid,
            "endpoint": contract, "send_uln": contract, "receive_uln": contract, "executor": contract,
        })
    });
    write(
        "layerzero.config.json",
        json!({"chains": chains, "oapps": []}).to_string(),
    );
    // Were a sender cut to its last 20 bytes, the policy would miss it.
    let denied_words = forms(denied);
    write(
        "compliance-dvn.toml",
        format!(
            "lists = [{{name = 'list', source = 'list.txt'}}]
            policies = [{{template = 'denylist', roles = ['sender'], addresses = {denied_words:?}}}]"
        ),
    );
    let mut serve = Command::new(BINARY);
    serve
        .args(["serve", "--listen", "0"])
        .current_dir(&folder)
        .env_clear();
    let server = WorkerProcess::spawn(&mut serve, folder.path().join("log")).unwrap();
    let api = Api::of(&server).await;
    until("readiness", async || {
        (api.get("/readyz").await.0 == 200).then_some(())
    })
    .await;

    let signs = async |eid: u32, from: String, oapp: String| {
        let message = [&Address::repeat_byte(1).into_word()[..], &[0; 8]].concat();
        let pathway = json!({"srcEid": eid, "dstEid": 30110, "sender": oapp, "receiver": Address::repeat_byte(2)});
        let context = json!({"from": from, "sentEvent": {
            "lzMessageId": {"pathwayId": pathway, "nonce": 7},
            "message": hex::encode_prefixed(message), "options": {},
        }});
        api.post("/v1/gasolina", context).await.1
    };
    for (eid, spell) in NOTATIONS {
        let oapp = || spell(B256::repeat_byte(3));
        for (sender, expected) in [(clean, true), (listed, false), (denied, false)] {
            let answer = signs(eid, spell(sender), oapp()).await;
            assert_eq!(answer, expected, "{}\n{}", spell(sender), server.log());
        }
        let mistyped = format!("{}!", spell(clean));
        assert_eq!(signs(eid, mistyped, oapp()).await, false);
    }
    // A user's account on Initia has 20 bytes.
    for (sender, expected) in [(Address::repeat_byte(7), true), (listed_user, false)] {
        let from = native::write_initia(sender.into_word()).unwrap();
        assert_eq!(signs(30326, from, clean.to_string()).await, expected);
    }
    // Hex without its zeros is an address only where a chain writes it so.
    let oapp = Address::repeat_byte(3).to_string();
    assert_eq!(signs(30110, "0x707".to_owned(), oapp).await, false);
}
