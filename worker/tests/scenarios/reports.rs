//! The three reports, from the command line and from the API.

use alloy::{primitives::Address, signers::SignerSync};
use compliance_dvn::{
    chain::bindings::{ComplianceDVN, IComplianceDVN::Item},
    devnet::{DemoTransfer, SentDemoTransfer, tokens},
    domain::{
        calendar,
        case::{ActionKind, CoveredPacket, SignedAction},
        clock::Timestamp,
        review_reason,
    },
    store::Store,
};
use rusqlite::Connection;
use serde_json::{Value, json};

use crate::{api::Api, world::World};

const DATABASE: &str = "compliance-dvn.db";
/// A name that would be markup on a page, and a formula in a spreadsheet.
const NAME: &str = "=<b>Example Trading</b>";
/// Text that no report may hold: a reviewer's notes, and a private list's remarks.
const PRIVATE: &str = "for our eyes only";
const RULES: &str = "
[[lists]]
name = 'sanctions'
source = 'sanctions.csv'

[[lists]]
name = 'own list'
source = 'own.csv'
private = true

[[policies]]
template = 'volume'
max = '10'
";
const DETAILS: &str = "
[report.holder]
name = 'Example Issuer'
address = '''1 Example Street
Example City'''
contact_name = 'Sanctions desk'
contact_phone = '+1 555 0100'
contact_email = 'sanctions@example.com'

[report.authorities]
cyber2 = '31 CFR part 578'
'own list' = 'OFAC SDN list'

[[report.prices]]
oapp = 'toy'
usd = '0.5'

[[report.prices]]
oapp = 'toy'
usd = '1000.125'
on = 2025-06-30
source = 'closing price'
";

impl World {
    fn report(&self, arguments: &str) -> Value {
        let outcome = self.run(&format!("report {arguments} --json"));
        outcome.exits(0).rows().remove(0)
    }

    async fn send_whole_tokens(&self, to: Address, whole: u64) -> SentDemoTransfer {
        let order = DemoTransfer {
            amount: tokens(whole),
            ..self.transfer_to(to)
        };
        self.send_transfer(order).await
    }

    /// Rejects a packet as the user, who is made a reviewer for that.
    async fn reject_under(&self, sent: &SentDemoTransfer, authority: &str) {
        let (beta, dvn) = (&self.beta, self.beta.spec.dvn);
        let role = ComplianceDVN::setRoleCall {
            account: self.user,
            role: 2,
        };
        self.as_owner(beta, dvn, &role).await;
        let call = ComplianceDVN::rejectCall {
            pathway: sent.packet.header.pathway.into(),
            item: Item::new(&sent.packet, self.delivery_status(sent).await.revision),
            reason: review_reason::join("seized", Some(authority)),
        };
        beta.node.send(self.user, dvn, &call).await.unwrap();
        self.row(sent, "\"event\":\"rejected\"").await;
    }

    /// Has the reviewer sign a note on a case, and a confirmation of one packet. No worker may run.
    fn note_and_confirm(&self, case: &Value, sent: &SentDemoTransfer) {
        let store = Store::open(&self.path(DATABASE)).unwrap();
        let covered = CoveredPacket::of(&store.job_of(&sent.packet).unwrap().unwrap());
        for (action, packets) in [
            (ActionKind::Note, vec![]),
            (ActionKind::Confirm, vec![covered]),
        ] {
            let mut signed = SignedAction {
                case: case.as_str().unwrap().parse().unwrap(),
                action,
                reviewer: self.devnet.accounts.reviewer,
                text: PRIVATE.to_owned(),
                at: Timestamp::now(),
                dvn: self.beta.spec.dvn,
                packets,
                signature: Default::default(),
            };
            let signature =
                self.devnet.reviewer_keys[0].sign_message_sync(signed.message().as_bytes());
            signed.signature = signature.unwrap().as_bytes().into();
            store.record_case_action(&signed, 1).unwrap();
        }
    }

    /// Moves what happened before `midpoint` to 18 June 2025, and the rest to 2 July.
    fn backdate(&self, midpoint: Timestamp) {
        let shift = |column: &str| {
            let midpoint = midpoint.millis();
            format!(
                "{column} = {column} - {midpoint} + iif({column} < {midpoint}, 1750248000000, 1751457600000)"
            )
        };
        let sql = format!(
            "DROP TRIGGER trail_is_not_edited; UPDATE trail SET {at}; UPDATE list_versions SET {at};
             UPDATE events SET {seen_at}; UPDATE jobs SET block_time = 1750240000",
            at = shift("at"),
            seen_at = shift("seen_at"),
        );
        let database = Connection::open(self.path(DATABASE)).unwrap();
        database.execute_batch(&sql).unwrap();
    }
}

/// One field of each element of an array.
fn each(array: &Value, field: &str) -> Value {
    let elements = array.as_array().unwrap().iter();
    elements.map(|it| it[field].clone()).collect()
}

#[tokio::test(flavor = "multi_thread")]
async fn reports_tell_what_was_held_and_decided_and_mark_what_they_lack() {
    let mut world = World::new().await;
    let [target, suspect] = [Address::random(), Address::random()];
    world.edit("sanctions.csv", |_| {
        format!("address,name,entity id,programs\n{target},{NAME},4711,CYBER2; SDN\n")
    });
    world.edit("own.csv", |_| {
        format!("address,remark,program\n{suspect},{PRIVATE},SDN\n")
    });
    world.configure(|config| config + RULES);
    let mut run = world.command("run --listen 0");
    world.spawn(&mut run);
    let mut withheld = Vec::new();
    for (to, whole) in [
        (target, 1),
        (target, 2),
        (target, 4),
        (suspect, 8),
        (Address::random(), 16),
    ] {
        let sent = world.send_whole_tokens(to, whole).await;
        world.row(&sent, "\"event\":\"withheld\"").await;
        withheld.push(sent);
    }
    let [released, rejected, confirmed, unnamed, _capped] = &withheld[..] else {
        panic!("five were sent");
    };
    world.row(&world.send_clean().await, "delivered").await;
    let blocked = format!("blocked {}", confirmed.packet.guid());

    let bare = world.report(&blocked);
    let holder = [
        "name",
        "address",
        "contact_name",
        "contact_phone",
        "contact_email",
    ];
    let keys = holder.map(|key| format!("report.holder.{key}"));
    assert_eq!(
        each(&bare["missing"], "key"),
        json!([&keys[..], &["report.prices".into()]].concat())
    );
    assert_eq!(
        json!([bare["holder"]["name"], bare["total_usd"]]),
        json!([null, null])
    );
    let sheet = world.run(&format!("report {blocked} --format csv"));
    let sheet = sheet.exits(0).warns("marked as missing: 6").stdout;
    assert!(sheet.contains("\"MISSING: set report.prices\""), "{sheet}");

    let midpoint = Timestamp::now();
    let release = format!(
        "release {} --force --reason licensed",
        released.packet.guid()
    );
    world.run(&release).exits(0);
    world.row(released, "\"event\":\"delivered\"").await;
    world.reject_under(rejected, "Order 17").await;

    // The running worker takes up the new details, and its routes give the command's bytes.
    world.configure(|config| config + DETAILS);
    let api = Api::of(world.worker()).await;
    let case = bare["case"].as_str().unwrap();
    for format in ["text", "html", "csv", "json"] {
        let url = format!("{}/v1/reports/blocked?case={case}&format={format}", api.0);
        let response = reqwest::get(url).await.unwrap();
        let policy = response.headers()["content-security-policy"].clone();
        let served = response.bytes().await.unwrap();
        let file = world.path(&format!("report.{format}"));
        world
            .run(&format!("report {blocked} --output {}", file.display()))
            .exits(0);
        let written = std::fs::read_to_string(file).unwrap();
        assert_eq!(str::from_utf8(&served).unwrap(), written);
        if format == "html" {
            let style = written.split('\'').find(|it| it.starts_with("sha256-"));
            assert!(policy.to_str().unwrap().contains(style.unwrap()));
            assert!(written.contains("=&lt;b&gt;Example") && !written.contains("<b>"));
        }
    }
    for (query, status) in [
        ("blocked", 400),
        ("blocked?case=C-0000000000000000", 404),
        ("annual?on=2025-02-30", 400),
        ("annual?on=9999-06-30", 400),
        ("activity?since=2025-02-02&until=2025-02-01", 400),
        ("activity?format=pdf", 400),
    ] {
        assert_eq!(
            api.get(&format!("/v1/reports/{query}")).await.0,
            status,
            "{query}"
        );
    }
    world
        .run("report blocked x")
        .exits(2)
        .warns("give a case or a guid");

    world.kill().await;
    world.note_and_confirm(&bare["case"], confirmed);
    world.run("audit verify").exits(0);
    world.backdate(midpoint);

    // A confirmation counts by the rule of its own time.
    world.edit("layerzero.config.json", |text| {
        let mut deployment: Value = serde_json::from_str(&text).unwrap();
        deployment["review_approvals"] = json!(2);
        deployment.to_string()
    });

    // Juneteenth does not count among the ten days, and the price of 30 June was not yet known.
    let report = world.report(&format!("blocked {case}"));
    assert_eq!(
        json!([
            report["blocked_on"],
            report["due"],
            report["total_usd"],
            report["missing"]
        ]),
        json!(["2025-06-18", "2025-07-03", "3.50", []])
    );
    let party = &report["target"];
    assert_eq!(
        json!([
            party["name"],
            party["listings"][0]["entity_id"],
            party["legal_authority"]
        ]),
        json!([NAME, "4711", "CYBER2 (31 CFR part 578)"])
    );
    assert_eq!(
        each(&report["lists_checked"], "list"),
        json!(["denylist", "mixers", "own list", "sanctions"])
    );
    let items = &report["items"];
    assert_eq!(
        each(items, "status"),
        json!(["delivered", "rejected", "confirmed"])
    );
    let reviewer = world.devnet.accounts.reviewer;
    let second_actions: Value = (0..3)
        .map(|item| items[item]["actions"][1].clone())
        .collect();
    assert_eq!(
        each(&second_actions, "reviewers"),
        json!([[reviewer], [world.user], [reviewer]])
    );
    assert_eq!(
        each(&second_actions, "authority"),
        json!([null, "Order 17", null])
    );

    let of_suspect = format!("blocked {}", unnamed.packet.guid());
    assert_eq!(
        each(&world.report(&of_suspect)["missing"], "key"),
        json!([
            format!("report.targets.{suspect:#x}.name"),
            "report.authorities.\"own list\""
        ])
    );

    // The packet that has been delivered since was still held on 30 June.
    let annual = world.report("annual --on 2025-06-30");
    assert_eq!(
        each(&annual["items"], "amount"),
        json!(["1", "2", "4", "8", "16"])
    );
    assert_eq!(
        each(&annual["items"], "status"),
        json!(["vetoed", "vetoed", "vetoed", "vetoed", "held"])
    );
    assert_eq!(
        json!([annual["due"], annual["total_usd"]]),
        json!(["2025-09-30", "15001.88"])
    );
    let later = world.report("annual");
    assert!(later["on"].as_str().unwrap().ends_with("-06-30"));
    assert_eq!(
        each(&later["items"], "status"),
        json!(["rejected", "confirmed", "vetoed", "held"])
    );
    let earlier = world.report("annual --on 2025-06-17");
    assert_eq!(earlier["items"], json!([]));
    assert!(
        earlier["caveats"]
            .to_string()
            .contains("begin on 2025-06-18")
    );

    let june = world.report("activity --since 2025-06-01 --until 2025-06-30");
    assert_eq!(
        june["transfers"],
        json!({"pass": 1, "pending": 0, "hold": 1, "veto": 4})
    );
    assert_eq!(each(&june["volumes"], "amount"), json!(["1", "16", "15"]));
    assert_eq!(each(&june["hits"], "transfers"), json!([3, 1, 1]));
    assert_eq!(
        json!([june["awaiting_review"], june["reviews"]]),
        json!([5, []])
    );
    let july = world.report("activity --since 2025-07-01 --until 2025-07-31");
    assert_eq!(each(&july["decisions"], "transfers"), json!([1, 1, 1, 0]));
    assert_eq!(
        july["decisions"][1]["median_seconds"].as_u64().unwrap() / 86_400,
        14
    );
    assert_eq!(july["awaiting_review"], 2);

    for request in [
        &blocked,
        &of_suspect,
        "annual",
        "activity --since 2025-06-01",
    ] {
        for format in ["text", "html", "csv", "json"] {
            let output = world.run(&format!("report {request} --format {format}"));
            let output = output.exits(0).stdout;
            assert!(!output.contains(PRIVATE), "{output}");
            if format == "csv" {
                let mut rows = csv::Reader::from_reader(output.as_bytes()).into_records();
                let is_safe = |row: csv::StringRecord| !row.iter().any(|it| it.starts_with('='));
                assert!(rows.all(|row| is_safe(row.unwrap())), "{output}");
            }
        }
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn the_annual_report_finds_a_listed_party_behind_a_stricter_policy() {
    let mut world = World::new().await;
    let [listed_before, listed_after] = [Address::random(), Address::random()];
    world.edit("watch.txt", |_| format!("{listed_before}\n"));
    let rules = "[[lists]]\nname = 'watch'\nsource = 'watch.txt'\naction = 'hold'\n
        [[policies]]\ntemplate = 'volume'\nmax = '10'\naction = 'veto'\n";
    world.configure(|config| config + rules);
    let mut run = world.command("run");
    world.spawn(&mut run);
    for to in [listed_before, listed_after] {
        let sent = world.send_whole_tokens(to, 16).await;
        world.row(&sent, "\"event\":\"withheld\"").await;
    }
    world.kill().await;
    world.edit("watch.txt", |text| format!("{text}{listed_after}\n"));
    world.spawn(&mut run);
    world.row(&world.send_clean().await, "delivered").await;

    let today = calendar::date_of(Timestamp::now());
    let annual = world.report(&format!("annual --on {today}"));
    assert_eq!(
        each(&annual["items"], "cause"),
        json!(["list watch", "policy volume"])
    );
    assert_eq!(
        annual["items"][0]["target"]["address"],
        json!(listed_before)
    );
    let caveat = format!("its party {listed_after:#x} was on the list watch");
    assert!(annual["caveats"].to_string().contains(&caveat), "{annual}");
}
