//! `trace`, on saved receipts, a stand-in for Scan, and the devnet.

use std::sync::{
    Arc,
    atomic::{AtomicUsize, Ordering::SeqCst},
};

use alloy::{
    primitives::{Address, B256, Bytes, U256, hex},
    sol_types::SolEvent,
};
use compliance_dvn::{
    chain::{
        bindings::{Composer, Endpoint, Uln},
        responses::Log,
    },
    devnet::{DemoTransfer, SentDemoTransfer, TransferOutcome, tokens},
    domain::packet::{
        Eid, Header, Packet, Pathway, events,
        events::{OFTSent, PacketSent},
    },
};
use serde_json::{Value, json};

use crate::{outcome::Outcome, scan::TraceFixture, world::World};

const LISTED: Address = Address::repeat_byte(0x11);
const CLEAN: Address = Address::repeat_byte(0x22);
const OAPP: Address = Address::repeat_byte(0x33);
const TX: B256 = B256::repeat_byte(0xab);

/// Builds an OFT packet from Ethereum to Base that pays `to`.
fn packet(nonce: u64, to: Address) -> Packet {
    let pathway = Pathway {
        src: Eid(30101),
        sender: OAPP.into_word(),
        dst: Eid(30184),
        receiver: OAPP.into_word(),
    };
    Packet {
        header: Header { nonce, pathway },
        message: [&to.into_word()[..], &2_500_000_u64.to_be_bytes()]
            .concat()
            .into(),
    }
}

/// Builds the receipt of a transaction in which `from` sends an OFT transfer to `to`.
fn receipt(from: Address, to: Address) -> Value {
    let packet = packet(7, to);
    let sent = PacketSent {
        encodedPayload: packet.encode().into(),
        options: hex!("0003").into(),
        sendLibrary: OAPP,
    };
    let debit = OFTSent {
        guid: packet.guid().0,
        dstEid: 30184,
        from,
        sentLD: U256::ONE,
        receivedLD: U256::ONE,
    };
    let logs =
        [sent.encode_log_data(), debit.encode_log_data()].map(|data| alloy::primitives::Log {
            address: OAPP,
            data,
        });
    json!({"transactionHash": TX, "from": CLEAN, "logs": logs})
}

/// Builds LayerZero Scan's description of a packet. One chain's name is a terminal escape sequence.
fn message(packet: &Packet, tx: &str, status: &str) -> Value {
    json!({
        "guid": packet.guid(), "status": {"name": status},
        "pathway": {"srcEid": 30101, "dstEid": "30184", "nonce": packet.header.nonce,
                    "sender": {"address": OAPP, "chain": "\u{1b}[2J"}, "receiver": {"address": OAPP}},
        "source": {"tx": {"txHash": tx, "from": CLEAN, "payload": packet.message}},
    })
}

/// Builds Scan's successful answer with these messages.
fn reply(messages: &[Value]) -> (u16, String) {
    (200, json!({"data": messages}).to_string())
}

/// Returns the roles of the blocked parties in a row of `trace --json`.
fn blocked(row: &Value) -> Vec<&str> {
    let parties = row["parties"].as_array().unwrap().iter();
    parties
        .filter(|party| party["blocked"] == true)
        .map(|party| party["role"].as_str().unwrap())
        .collect()
}

#[test]
fn a_receipts_target_is_screened_and_may_be_empty_but_not_damaged() {
    let fixture = TraceFixture::serving(|_| (404, String::new()));
    let sent_to = |to: Value| {
        let mut receipt = receipt(CLEAN, CLEAN);
        receipt["to"] = to;
        fixture.write("r.json", receipt.to_string());
        fixture.trace("--receipt r.json --json")
    };
    let row = sent_to(json!(LISTED)).exits(1).rows().remove(0);
    assert_eq!(
        (&row["verdict"], blocked(&row)),
        (&json!("hold"), vec!["call"])
    );
    for creation in [Value::Null, json!(""), json!("0x")] {
        sent_to(creation).exits(0);
    }
    sent_to(json!("0x1111")).exits(2).warns("`to`");
}

#[test]
fn a_receipt_gives_one_result_however_it_was_saved() {
    let fixture = TraceFixture::serving(|_| (404, String::new()));
    let receipt = receipt(LISTED, CLEAN);
    let utf16 = format!("\u{feff}{receipt:#}\r\n")
        .encode_utf16()
        .flat_map(u16::to_le_bytes)
        .collect();
    let forms = [
        receipt.clone(),
        json!({"id": 1, "result": receipt}),
        json!({"transactions": [], "receipts": [receipt]}),
    ];
    for form in forms
        .iter()
        .map(|form| form.to_string().into_bytes())
        .chain([utf16])
    {
        fixture.write("r.json", form);
        let [row] = &fixture.trace("--receipt r.json --json").exits(1).rows()[..] else {
            panic!("not one row")
        };
        assert_eq!(
            (&row["verdict"], blocked(row)),
            (&json!("veto"), vec!["sender", "payer"])
        );
        assert_eq!(
            (&row["nonce"], &row["payload_hash"]),
            (&json!(7), &json!(packet(7, CLEAN).payload_hash()))
        );
    }
    let text = fixture.trace("--receipt r.json").stdout;
    assert!(
        text.contains("oft (inferred") && text.contains("(2.5 at") && !text.contains('\x1b'),
        "{text}"
    );
    let coloured = |name| {
        let mut command = fixture.command("--receipt r.json --list list.txt");
        Outcome::of(command.env("CLICOLOR_FORCE", "1").env(name, "1"))
            .stdout
            .contains("\x1b[31mblocked")
    };
    assert_eq!((coloured("UNRELATED"), coloured("NO_COLOR")), (true, false));

    fixture.write("r.json", self::receipt(CLEAN, CLEAN).to_string());
    fixture.trace("--receipt r.json").exits(0);
    assert_eq!(
        fixture
            .trace("--receipt r.json --format onft --json")
            .exits(1)
            .column("verdict"),
        json!(["hold"])
    );
}

#[test]
fn a_receipt_fetches_no_list_and_is_pending_without_one() {
    let requests = Arc::new(AtomicUsize::new(0));
    let counter = requests.clone();
    let fixture = TraceFixture::serving(move |_| (404, counter.fetch_add(1, SeqCst).to_string()));
    fixture.write("r.json", receipt(CLEAN, CLEAN).to_string());
    let row = &Outcome::of(&mut fixture.command("--receipt r.json --json"))
        .exits(3)
        .warns("lists sync")
        .rows()[0];
    assert_eq!(
        (&row["verdict"], &row["parties"][0]["blocked"]),
        (&json!("pending"), &Value::Null)
    );
    assert_eq!(requests.load(SeqCst), 0);
}

#[test]
fn bad_input_is_refused_with_its_cause() {
    let fixture = TraceFixture::serving(|_| (404, String::new()));
    let whole = receipt(CLEAN, CLEAN).to_string();
    let damaged = whole.replacen(&hex::encode(packet(7, CLEAN).guid().0), &"0".repeat(64), 1);
    for (content, cause) in [
        ("blockHash 0x12", "not JSON"),
        (r#"{"result": null}"#, "holds no receipt"),
        (r#"{"error": {"message": "no key"}}"#, "no key"),
        (r#"{"hash": "0x"}"#, "no `logs`"),
        (&whole.replace("\"from\"", "\"to\""), "`from`"),
        (
            &whole.replace("\"data\":\"0x", "\"data\":\"0xz"),
            "`data` in log 1",
        ),
        (&damaged, "hold no valid packet"),
    ] {
        fixture.write("r.json", content);
        fixture.trace("--receipt r.json").exits(2).warns(cause);
    }
    fixture.write("r.json", format!("{whole}\n{damaged}"));
    fixture.trace("--receipt r.json").exits(3);
    fixture.trace("0x12").exits(2).warns("64 hex digits");
    fixture
        .trace(&format!("{TX} --scan-url scan"))
        .exits(2)
        .warns("must be an http");
}

#[test]
fn scan_is_asked_again_after_a_429_and_a_compose_is_followed() {
    let first = bs58::encode([7; 64]).into_string();
    let onward = TX.to_string();
    let mut sent = message(&packet(1, CLEAN), &first, "DELIVERED");
    sent["destination"] = json!({"lzCompose": {"txs": [{"txHash": onward}]}});
    let asked = Arc::new(AtomicUsize::new(0));
    let hash = first.clone();
    let fixture = TraceFixture::serving(move |path| match path {
        _ if asked.fetch_add(1, SeqCst) == 0 => (429, String::new()),
        _ if path == hash => reply(&[sent.clone()]),
        _ => reply(&[
            sent.clone(),
            message(&packet(2, LISTED), &onward, "INFLIGHT"),
        ]),
    });
    let traced = fixture.trace(&format!("{first} --json")).exits(1);
    assert_eq!(traced.column("stage"), json!(["delivered", "verifying"]));
    assert_eq!(
        traced.column("parent"),
        json!([null, packet(1, CLEAN).guid()])
    );
    assert_eq!(blocked(&traced.rows()[1]), ["recipient"]);
    let text = Outcome::of(
        fixture
            .command(&format!("{first} --list list.txt"))
            .env("CLICOLOR_FORCE", "1"),
    )
    .stdout;
    assert!(text.contains(r"\u{1b}[2J -> base"), "{text}");
}

#[test]
fn whatever_scan_lacks_is_a_doubt() {
    for ((status, body), words) in [
        ((404, String::new()), "takes a while"),
        (reply(&[]), "takes a while"),
        ((429, String::new()), "HTTP 429"),
        ((200, "<html>".to_owned()), "check the base URL"),
    ] {
        TraceFixture::serving(move |_| (status, body.clone()))
            .trace(&TX.to_string())
            .exits(3)
            .warns(words);
    }
    let mut forged = message(&packet(1, CLEAN), "", "DELIVERED");
    forged["pathway"]["nonce"] = json!(2);
    let fixture = TraceFixture::serving(move |_| {
        reply(&[
            json!({}),
            json!({"source": null, "pathway": 3}),
            forged.clone(),
        ])
    });
    assert_eq!(
        fixture
            .trace(&format!("{TX} --json"))
            .exits(3)
            .column("verdict"),
        json!(["pending", "pending", "pending"])
    );
}

/// Runs `trace --json` on a devnet transfer, with LayerZero Scan unreachable.
fn trace(world: &World, sent: &SentDemoTransfer) -> Outcome {
    let mut command = world.command(&format!("trace {} --json", sent.receipt.transaction_hash));
    tokio::task::block_in_place(|| {
        Outcome::of(command.env("LAYERZERO_SCAN_URL", "http://127.0.0.1:9"))
    })
}

/// Asserts that `trace` exited with `code` and that its first row's summary contains `words`.
/// Returns that row.
#[track_caller]
fn stands(outcome: Outcome, code: i32, words: &str) -> Value {
    let row = outcome.exits(code).rows().remove(0);
    assert!(row["summary"].as_str().unwrap().contains(words), "{row}");
    row
}

#[tokio::test(flavor = "multi_thread")]
async fn each_wait_is_named() {
    let world = World::mining_on_demand().await;
    let dvn = Address::random();
    let beta = &world.beta;
    beta.node.fund(dvn).await.unwrap();
    world.require(&[dvn], 2).await;
    let first = world.send_clean().await;
    let second = world.send_clean().await;
    stands(
        trace(&world, &second),
        0,
        "Waiting for confirmations on alpha: 0 of 2",
    );
    world.alpha.node.mine(2).await.unwrap();
    let row = stands(
        trace(&world, &second),
        0,
        &format!("Waiting for the DVN {dvn:#x}"),
    );
    assert_eq!(row["dvns"][0]["attested"], false);

    world.attest_as(dvn, &second).await;
    stands(trace(&world, &second), 0, "waiting for its commit");
    let header = second.packet.header.encode().into();
    let hash = second.packet.payload_hash().0;
    world
        .as_owner(
            beta,
            beta.spec.receive_uln,
            &Uln::commitVerificationCall {
                header,
                payloadHash: hash,
            },
        )
        .await;
    assert_eq!(
        stands(trace(&world, &second), 0, "blocked behind nonce 1")["dvns"][0]["attested"],
        true
    );

    let Pathway { src, sender, .. } = first.packet.header.pathway;
    world
        .through_guard(
            beta,
            &Endpoint::skipCall {
                oapp: beta.spec.oft,
                srcEid: src.0,
                sender,
                nonce: 1,
            },
        )
        .await;
    stands(trace(&world, &first), 0, "Skipped");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_veto_keeps_its_reason_after_the_list_has_dropped_it() {
    let mut world = World::new().await;
    let listed = world.listed();
    world.start();
    let vetoed = world.send(listed).await;
    let clean = world.send_clean().await;
    world.expect(&vetoed, TransferOutcome::Vetoed).await;
    world.expect(&clean, TransferOutcome::Delivered).await;
    let reason = format!("Vetoed: recipient {listed:#x} is on denylist");
    assert!(blocked(&stands(trace(&world, &vetoed), 1, &reason)).contains(&"recipient"));
    let row = stands(trace(&world, &clean), 0, "Delivered.");
    assert_eq!(
        (&row["amount"], &row["format_inferred"]),
        (&json!(1_000_000), &json!(false))
    );
    assert_eq!(
        (&row["dvns"][0]["name"], &row["dvns"][0]["attested"]),
        (&json!("compliance-dvn"), &json!(true))
    );

    world.edit("denylist.txt", |_| format!("{CLEAN}\n"));
    let row = stands(trace(&world, &vetoed), 1, &reason);
    assert_eq!((&row["verdict"], blocked(&row)), (&json!("veto"), vec![]));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_compose_that_sends_onward_is_followed() {
    let mut world = World::new().await;
    let composer = Address::random();
    let listed = world.listed();
    let beta = world.beta.clone();
    world.start();
    let onward = DemoTransfer {
        from: composer,
        amount: tokens(1),
        ..world.transfer_to(listed)
    };
    let send = beta.quote(world.alpha.spec.eid, onward).await.unwrap();
    // Whatever it is asked, this code copies the calldata from its own end (byte 71 on) and makes
    // that one call.
    let length = (send.data.len() as u16).to_be_bytes();
    let value = send.value.to_be_bytes::<32>();
    let code = [
        &hex!("61")[..],
        &length,
        &hex!("60475f39 5f5f61"),
        &length,
        &hex!("5f7f"),
        &value,
        &hex!("73"),
    ];
    let code = [
        &code.concat()[..],
        &beta.spec.oft[..],
        &hex!("5af1 0000"),
        &send.data,
    ]
    .concat();
    beta.node.fund(composer).await.unwrap();
    beta.node
        .control("anvil_setCode", json!([composer, Bytes::from(code)]))
        .await
        .unwrap();

    let sent = world
        .send_transfer(DemoTransfer {
            compose: Bytes::from("onward"),
            ..world.transfer_to(composer)
        })
        .await;
    world.expect(&sent, TransferOutcome::Delivered).await;
    let filter =
        json!([{"topics": [Composer::ComposeSent::SIGNATURE_HASH], "fromBlock": "earliest"}]);
    let logs: Vec<Log> = beta.node.rpc.request("eth_getLogs", filter).await.unwrap();
    let (_, queued) = events::decoded::<Composer::ComposeSent>(&[logs[0].event.clone()])
        .next()
        .unwrap();
    let Composer::ComposeSent {
        from,
        to,
        guid,
        index,
        message,
    } = queued;
    let compose = Composer::lzComposeCall {
        from,
        to,
        guid,
        index,
        message,
        extraData: Bytes::new(),
    };
    world.as_owner(&beta, beta.spec.endpoint, &compose).await;

    let traced = trace(&world, &sent).exits(1);
    assert_eq!(
        (traced.column("verdict"), traced.column("parent")),
        (json!(["pass", "veto"]), json!([null, guid]))
    );
}
