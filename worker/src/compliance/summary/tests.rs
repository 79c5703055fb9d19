//! Tests of the summary's numbers and of both its forms, on packets that the real logic has decided.

use alloy::primitives::{Address, B256, U256};
use serde_json::json;

use super::{
    charts::Timeline,
    numbers::{average, percent, tokens},
    *,
};
use crate::{
    domain::{
        block::BlockRef,
        hit::{Action, Hit},
        job::{AssignedPacket, SentPacket, SourceLocation, TransferSummary, verdict},
        packet::{Eid, Header, MessageKind, Packet, Party, Pathway, Role},
        policy::{FactQuery, FactValue, Facts, Policy, Scope, ScreenedParty, TokenAmount, decide},
    },
    store::ScannedRange,
};

/// The start of 2026, in seconds.
const START: u64 = 1_767_225_600;
const DAY: u64 = 86_400;
/// The bytes that the addresses of the two OApps repeat.
const USD: u8 = 0xa1;
const GOLD: u8 = 0xa2;

/// A transfer from alpha to beta, and what screening knows of it.
#[derive(Clone)]
struct Transfer {
    oapp: u8,
    /// The source block's time, in seconds after [`START`].
    at: u64,
    tokens: Option<u64>,
    /// The byte that the sender's address repeats.
    sender: u8,
    /// The lists that name the sender.
    lists: Vec<(&'static str, Action)>,
    missing: Option<&'static str>,
}

fn transfer(day: u64, tokens: u64) -> Transfer {
    Transfer {
        oapp: USD,
        at: day.saturating_mul(DAY),
        tokens: Some(tokens),
        sender: 1,
        lists: Vec::new(),
        missing: None,
    }
}

impl Transfer {
    fn by(self, sender: u8, lists: &[(&'static str, Action)]) -> Self {
        Self {
            sender,
            lists: lists.into(),
            ..self
        }
    }

    fn packet(&self, nonce: u64) -> AssignedPacket {
        let oapp = Address::repeat_byte(self.oapp).into_word();
        let pathway = Pathway {
            src: Eid(1),
            sender: oapp,
            dst: Eid(2),
            receiver: oapp,
        };
        let sent = SentPacket {
            packet: Packet {
                header: Header { nonce, pathway },
                message: Default::default(),
            },
            options: Default::default(),
            source_dropped: false,
            confirmations: 1,
            source: SourceLocation {
                block: BlockRef {
                    number: nonce,
                    hash: B256::ZERO,
                },
                time: START.saturating_add(self.at),
                transaction_index: 0,
                transaction: U256::from(nonce).into(),
            },
        };
        let summary = TransferSummary {
            kind: MessageKind::Send,
            amount: self.tokens.map(|tokens| tokens.saturating_mul(1_000_000)),
        };
        AssignedPacket {
            sent,
            summary,
            parties: Vec::new(),
        }
    }

    fn facts(&self, job: &Job) -> Facts {
        let hit = |(list, action): &(&str, Action)| Hit {
            list: (*list).to_owned(),
            version: "v1".to_owned(),
            action: *action,
            reason: "listed".to_owned(),
            ..Hit::default()
        };
        let party = |role| ScreenedParty {
            party: Party {
                role,
                address: Address::repeat_byte(self.sender).into(),
            },
            hits: self.lists.iter().map(hit).collect(),
            at_most: Action::Veto,
            lookups: BTreeMap::new(),
        };
        let lists = self.lists.iter().map(|(name, _)| *name).chain(["ofac"]);
        Facts {
            guid: job.sent.packet.guid(),
            kind: MessageKind::Send,
            parties: [Role::Sender, Role::Payer, Role::Origin].map(party).into(),
            amount: job.screening.summary.amount,
            lists: lists.map(|name| (name.into(), "v1".into())).collect(),
            answers: vec![(FactQuery::Decimals, FactValue::Decimals(6))],
            missing: self.missing.iter().map(ToString::to_string).collect(),
            ..Facts::default()
        }
    }
}

/// Two chains and two OApps. The first of each gets the given name.
fn deployment(chain: &str, oapp: &str) -> Deployment {
    let zero = Address::ZERO;
    let chain_of = |name: &str, eid: u32| json!({"name": name, "eid": eid, "chain_id": eid, "endpoint": zero, "send_uln": zero, "receive_uln": zero});
    let oapp_of = |name: &str, byte| {
        let end = json!({"address": Address::repeat_byte(byte)});
        json!({"name": name, "format": "oft", "contracts": {chain: end, "beta": end}, "pathways": []})
    };
    let chains = [chain_of(chain, 1), chain_of("beta", 2)];
    let oapps = [oapp_of(oapp, USD), oapp_of("GOLD", GOLD)];
    serde_json::from_value(json!({"chains": chains, "oapps": oapps})).unwrap()
}

/// A policy that holds transfers of more than `max` tokens.
fn cap(name: &str, max: &str, shadow: bool) -> Policy {
    Policy {
        name: name.to_owned(),
        action: Action::Hold,
        shadow,
        scope: Scope::default(),
        template: serde_json::from_value(json!({"template": "volume", "max": max})).unwrap(),
    }
}

/// Stores the transfers, each with the decision that the policies give.
fn screened(transfers: &[Transfer], policies: &[Policy]) -> Store {
    let store = Store::in_memory().unwrap();
    let packets = transfers.iter().zip(1..);
    let range = ScannedRange {
        packets: packets.map(|(it, nonce)| it.packet(nonce)).collect(),
        ..ScannedRange::default()
    };
    store.advance(Eid(1), range, None).unwrap();
    let jobs = store.jobs(&PacketQuery::default(), u32::MAX).unwrap();
    let saved = store.in_batch(|batch| {
        for (mut job, transfer) in jobs.into_iter().zip(transfers) {
            let facts = transfer.facts(&job);
            let entry = verdict::apply_decision(&mut job, &facts, &decide(&facts, policies), false);
            batch.save(job, entry.as_ref(), &[])?;
        }
        Ok(())
    });
    saved.unwrap();
    store
}

fn read(store: &Store, deployment: &Deployment, first_day: u64, last_day: u64) -> Summary {
    let time = |day: u64| Timestamp::from_secs(START.saturating_add(day.saturating_mul(DAY)));
    Summary::read(store, deployment, time(first_day), time(last_day)).unwrap()
}

/// Asserts that the text has each of these lines, whatever the spaces between its words.
fn assert_lines(text: &str, expected: &[&str]) {
    for line in expected {
        let is_same = |found: &str| found.split_whitespace().eq(line.split_whitespace());
        assert!(text.lines().any(is_same), "no `{line}` in\n{text}");
    }
}

#[test]
fn transfers_are_summed_up_by_verdict_token_rule_and_party() {
    let transfers = [
        transfer(0, 100),
        transfer(0, 600),
        transfer(1, 50).by(2, &[("ofac", Action::Veto), ("watch", Action::Flag)]),
        transfer(1, 200).by(2, &[("ofac", Action::Veto)]),
        transfer(1, 4000).by(3, &[]),
        transfer(2, 30).by(4, &[("watch", Action::Flag)]),
        Transfer {
            missing: Some("a list is stale"),
            ..transfer(2, 20)
        },
        Transfer {
            oapp: GOLD,
            ..transfer(2, 7).by(2, &[("ofac", Action::Veto)])
        },
    ];
    let policies = [cap("large", "1000", false), cap("trial", "500", true)];
    let store = screened(&transfers, &policies);
    let newer = store.record_list("ofac", "v2", 0, std::iter::empty(), |_| String::new());
    newer.unwrap();
    let summary = read(&store, &deployment("alpha", "USD"), 0, 2);

    let text = summary.to_string();
    let party = |byte, rest| format!("{:#x} sender {rest}", Address::repeat_byte(byte));
    assert_lines(
        &text,
        &[
            "Of 8 transfers, 4 (50%) would have been withheld: 3 vetoed and 1 held for review.",
            "4,250 USD would have been withheld, 85% of the 5,000 sent.",
            "7 GOLD would have been withheld, 100% of the 7 sent.",
            "Expect about 2 reviews a day. The busiest day, 2026-01-02, would have had 3.",
            "The most frequent cause is list ofac (veto), with 3 transfers.",
            "1 transfer could not be decided, so the true figures may be higher.",
            "Shadow policies would withhold 1 more if they were enforced.",
            "1 transfer would have passed with a flag.",
            "USD pass 3 730 14.6%",
            "USD pending 1 20 0.4%",
            "USD hold 1 4,000 80%",
            "USD veto 2 250 5%",
            "alpha → beta 8 3 1 1 3",
            "list ofac veto 3 37.5%",
            "policy large hold 1 12.5%",
            "a list is stale 1",
            &party(2, "list ofac, list watch 3 0"),
            &party(3, "policy large, policy trial 1 0"),
            &party(4, "list watch 0 1"),
        ],
    );
    let (enforced, unenforced) = text.split_once("Flags and shadow policies").unwrap();
    assert!(!enforced.contains("watch") && !enforced.contains("trial"));
    assert_lines(
        unenforced,
        &[
            "list watch flag 2 25%",
            "policy trial shadow, would hold 2 25%",
        ],
    );
    for form in [text, summary.html()] {
        assert!(form.contains(&summary.conclusion()));
        assert!(form.contains("Nothing was sent or enforced"));
        assert!(form.contains("today's lists") && form.contains("ofac (version v2)"));
        assert!(!form.contains("stop_at"));
    }
}

#[test]
fn every_packet_of_the_period_counts_and_no_other() {
    let at = |at| Transfer {
        at,
        ..transfer(0, 1)
    };
    let mut transfers = vec![at(DAY - 1), at(2 * DAY), at(2 * DAY + 1)];
    // These take more than one page.
    transfers.extend(vec![at(DAY); 1200]);
    let summary = read(
        &screened(&transfers, &[]),
        &deployment("alpha", "USD"),
        1,
        2,
    );
    assert_eq!(
        summary.conclusion(),
        "Of 1,201 transfers, none would have been withheld."
    );
}

#[test]
fn a_long_period_gets_several_days_to_a_column() {
    let store = screened(&[0, 2, 3, 365].map(|day| transfer(day, 1)), &[]);
    let timeline = Timeline::of(&read(&store, &deployment("alpha", "USD"), 0, 365));
    assert_eq!(timeline.unit(), "every 3 days");
    let totals: Vec<_> = timeline.runs.iter().map(|run| run.1.total()).collect();
    assert_eq!(totals, [vec![2, 1], vec![0; 119], vec![1]].concat());
}

#[test]
fn an_unknown_amount_is_not_shown_as_zero() {
    let nft = Transfer {
        tokens: None,
        ..transfer(0, 0)
    };
    let summary = read(&screened(&[nft], &[]), &deployment("alpha", "NFT"), 0, 1);
    assert_lines(
        &summary.to_string(),
        &[
            "NFT pass 1 - -",
            "No amount is known for 1 transfer of NFT.",
        ],
    );
}

#[test]
fn an_empty_period_says_so_and_still_names_unread_chains_and_busy_addresses() {
    let mut summary = read(&screened(&[], &[]), &deployment("alpha", "USD"), 0, 0);
    summary.busiest.push(BusyAddress {
        chain: "alpha".to_owned(),
        address: Address::repeat_byte(9),
        transfers: 12_345,
    });
    summary.unread_chains.push("gamma".to_owned());
    for form in [summary.to_string(), summary.html()] {
        assert!(form.contains("The transfers sent from gamma are left out"));
        assert!(form.contains("No transfer was found in this period."));
        assert!(form.contains("stop_at under [exposure]") && form.contains("12,345"));
        assert!(!form.contains("NaN") && !form.contains("Rules that fired"));
    }
}

#[test]
fn outside_text_stays_text_in_both_forms() {
    const HOSTILE: &str = "<script>\"\x1b[2J\n\u{202e}";
    let transfers = [
        Transfer {
            missing: Some(HOSTILE),
            ..transfer(0, 1)
        },
        transfer(0, 5).by(2, &[(HOSTILE, Action::Veto)]),
    ];
    let store = screened(&transfers, &[cap(HOSTILE, "2", true)]);
    let mut summary = read(&store, &deployment(HOSTILE, HOSTILE), 0, 1);
    summary.busiest.push(BusyAddress {
        chain: HOSTILE.to_owned(),
        address: Address::ZERO,
        transfers: 1,
    });
    let (text, page) = (summary.to_string(), summary.html());
    assert!(text.contains(r#"<script>"\u{1b}[2J\n\u{202e}"#));
    assert!(page.contains(r"&lt;script&gt;&quot;\u{1b}[2J\n\u{202e}"));
    assert!(!page.contains("<script"));
    for form in [text, page] {
        assert!(!form.contains(['\x1b', '\u{202e}']) && !form.contains("[2J\n"));
    }
}

#[test]
fn rounding_hides_nothing() {
    assert_eq!(
        [0.0, 0.00001, 0.1234, 0.99999, 1.0].map(percent),
        ["0%", "<0.1%", "12.3%", ">99.9%", "100%"]
    );
    assert_eq!(
        [0.0, 0.01, 10.0, 1234.5].map(average),
        ["0", "<0.1", "10", "1,235"]
    );
    let amounts = ["0.000001", "999.5", "1234567.5"];
    assert_eq!(
        amounts.map(|text| tokens(text.parse::<TokenAmount>().unwrap())),
        ["0.000001", "999.5", "1,234,568"]
    );
}
