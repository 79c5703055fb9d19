//! Tests of which columns, keys and rows are read.

use super::*;

const TOKEN: &str = "0xcccccccccccccccccccccccccccccccccccccc33";

/// Fills in `$A`, `$B`, `$R` for Tron and `$T` for the token.
fn fill(document: &str) -> String {
    let names = [("$A", A), ("$B", B), ("$R", TRON), ("$T", TOKEN)];
    names
        .iter()
        .fold(document.to_owned(), |text, (name, address)| {
            text.replace(name, address)
        })
}

fn setting(columns: &[&str], keys: &[&str]) -> FieldChoice {
    let owned = |names: &[&str]| names.iter().map(ToString::to_string).collect();
    FieldChoice {
        columns: owned(columns),
        keys: owned(keys),
    }
}

#[test]
fn names_that_make_it_certain_choose_the_list() {
    for document in [
        "wallet 1,wallet 2\n$A,$B",
        "name,ETH,BSC\nBob,$A,$B",
        "_user,contract_address\n$A,$T\n$B,$T",
        "token_address;frozen_address;added_by\n$T;$A;$R\n$T;$B;$R",
        "attacker,victim\n$A,$R\n$B,$T",
        "contract_address,name\n$A,fake\n$B,fake",
        "שם,ארנק,מטבע\nצו 1\n,$A,\n,$B,",
        "Ref,Remarks\nX1,\"Holds $A and $B\"",
        "| Address | Token |\n|---|---|\n| `$A` | $T |\n| $B | $T |",
        r#"{"admin": "$T", "allowlist": ["$R"], "blocklist": ["$A", "$B"]}"#,
        r#"{"token": {"address": "$T", "frozen": ["$A", "$B"]}}"#,
        r#"{"blocked": {"case one": ["$A"], "case two": ["$B"]}}"#,
        r#"{"1": ["$A"], "56": ["$B"]}"#,
        r#"{"result": [{"user": "$A", "token": "$T"}, {"user": "$B", "token": "$T"}]}"#,
        r#"[{"address": "$A", "address": "$B"}]"#,
        "title: ours\ntags:\n- address: $A\n  context: paid $T\n- address: '$B'",
        "whitelist:\n  - $R\nblacklist:\n  - $A\n  - $B",
        "---\nbase: &base\n  - $A\ndenied:\n  - $B",
        "Blocked:\n- $A\n$B",
        "Token contract,$T\n\nWallet,Reason\n$A,x\n$B,y",
        r#"{"blocklist": {"addresses": ["$A", "$B"], "exceptions": ["$R"]}, "not_blocked": ["$T"]}"#,
        "[allowlist]\naddresses = [\n'$R',\n]\nmore = ['$T']\n[blocklist]\naddresses = ['$A', '$B']",
        "const USDT = '$T';\n# Whitelist\n# our treasury\n$R\n# Allowance scam\n$A\n# Approved 2024-01-05\n$B",
        "{{config()}}\nWallet #1: $A\n  -- $R\nWallet #2: $B",
        "const ALLOWED = [\n'$R',\n];\nconst DENIED = [\n'$A',\n'$B',\n];",
        "[allow]\n$R\n\n[deny]\n$A\n$B",
        "# Whitelist\n$R\n# Blacklist\n$A\n$B",
    ] {
        assert_eq!(listed(fill(document)), [A, B], "{document}");
    }
    assert!(listed(fill(r#"{"allowlist": ["$A"], "blocklist": []}"#)).is_empty());
}

#[test]
fn a_file_whose_names_leave_it_unclear_is_refused_until_a_setting_decides() {
    for (document, candidates, choice) in [
        (
            "from,to\n$A,$T\n$B,$R",
            "`from` and `to`",
            setting(&["From"], &[]),
        ),
        (
            "address,user\n$T,$A\n$T,$B",
            "`address` and `user`",
            setting(&["user"], &[]),
        ),
        (
            "address,other\n$A,$T\n$B,$R",
            "with `column`",
            setting(&["address"], &[]),
        ),
        (
            "Address 1,Other Information\n5 Harbour Road,ETH $A and $B",
            "`Other Information`",
            setting(&["other information"], &[]),
        ),
        ("$A,$T\n$B,$T", "number of the column", setting(&["1"], &[])),
        (
            r#"{"partners": ["$R"], "cases": ["$A", "$B"]}"#,
            "with `key`",
            setting(&[], &["cases"]),
        ),
        (
            r#"{"address": "$T", "blocked": ["$A", "$B"]}"#,
            "`address` and `blocked`",
            setting(&[], &["blocked"]),
        ),
        (
            r#"{"allowlist": [{"address": "$A", "by": "$T"}, {"address": "$B"}]}"#,
            "`allowlist.address`",
            setting(&[], &["allowlist"]),
        ),
        (
            "lazarus:\n  - $A\nronin:\n  - $B",
            "`lazarus` and `ronin`",
            setting(&[], &["*"]),
        ),
    ] {
        let document = fill(document);
        let refusal = found(&document).unwrap_err().to_string();
        assert!(refusal.contains(candidates), "{document}: {refusal}");
        assert_eq!(
            addresses_in(found_with(&document, &choice).unwrap()),
            [A, B],
            "{document}"
        );

        let misspelt = found_with(&document, &setting(&["nothing"], &[]));
        assert!(
            matches!(misspelt, Err(Error::NoSuchField(..))),
            "{document}"
        );
    }
}

#[test]
fn an_entry_that_is_commented_out_false_or_removed_is_not_listed() {
    for document in [
        "'$A',\n// '$B', removed after appeal",
        "$A /* $T\n$B */\n-- $R\n<!-- $B -->",
        "denied[$A] = true;\ndenied[$B] = false;",
        "$A: true\n$B: false",
        "$A,false positive?\n$B,Bob,delisted\n~~$R~~",
        "address,note\n$A,x\n// $B,y",
        "address,removed\n$A,no\n$B,2025-03-21\n$R,x",
        "address,status\n$A,removal requested\n$B,Delisted",
        "address,sanctioned,frozen\n$A,FALSE,TRUE\n$B,FALSE,FALSE",
        "address,removed\n$A,\n$B,45737",
        "// ours\n[{\"address\": \"$A\"}, {\"active\": false, \"address\": \"$B\"}]",
        "address,removed_on\n$A,9999-01-01\n$B,21.03.2025",
        r#"{"$A": true, "$B": false, "$R": {"active": false}}"#,
        r#"[{"wallets": ["$A"]}, {"wallets": ["$B"], "delisted": true}]"#,
        "blocked:\n  $A: yes\n  $B: no\n  # $R: yes",
    ] {
        assert_eq!(listed(fill(document)), [A], "{document}");
    }
    assert!(matches!(
        found(fill("$A\n/* $B\n$R")),
        Err(Error::OpenComment(2))
    ));
}

#[test]
fn a_field_about_something_else_removes_no_entry() {
    for document in [
        "address,Date approved,status\n$A,2024-01-05,Approved",
        "address,frozen_usdt,scam_reports,ofac_listed\n$A,0,0,no",
        "address,Removal requested,Appeal status\n$A,yes,Expired",
        r#"{"released": "2024-01-01", "allowUnknown": true, "addresses": ["$A"]}"#,
        r#"{"$A": "0"}"#,
    ] {
        assert_eq!(listed(fill(document)), [A], "{document}");
    }
}

#[test]
fn somebody_elses_addresses_beside_a_list_refuse_the_file() {
    for document in [
        "scammer_address,customer_wallet\n$A,$B",
        r#"{"blacklist": [], "our_wallets": ["$B"]}"#,
        r#"{"$T": ["$A", "$B"]}"#,
        "Wallet,Reason\n$A,x\nWhitelist,\n$B,y",
        "Blocked,,Whitelisted,\nWallet,Reason,Wallet,Reason\n$A,x,$B,y",
    ] {
        let refusal = found(fill(document));
        assert!(
            matches!(refusal, Err(Error::Unclear(_) | Error::AllowListInSheet(_))),
            "{document}: {refusal:?}"
        );
    }
}

#[test]
fn an_orders_end_date_is_in_the_reason_and_one_that_has_ended_is_reported() {
    let sheet = fill("address,order,valid until\n$A,7/24,31/01/2025\n$B,8/24,9999-12-31");
    assert_eq!(
        found(sheet).unwrap(),
        [
            "line 2: Ended",
            &fill("$A 7/24 (until 31/01/2025)"),
            &fill("$B 8/24 (until 9999-12-31)")
        ]
    );
    let entities = [
        json!({"id": "w", "schema": "CryptoWallet", "properties": {"publicKey": [A]}}),
        json!({"id": "s", "schema": "Sanction", "properties": {"entity": ["w"], "endDate": ["2024-05-01"]}}),
    ];
    assert_eq!(
        found(entities.map(|entity| entity.to_string()).join("\n")).unwrap(),
        ["entry 1: Ended", &fill("$A wallet w (until 2024-05-01)")]
    );
}

#[test]
fn yaml_that_is_broken_or_past_a_limit_is_refused() {
    let refusal = |document: &str| found(document).unwrap_err();
    assert!(matches!(
        refusal(&fill("list:\n  - address: $A\n - [")),
        Error::Yaml { line: 3, .. }
    ));
    let deep = format!("---\na:\n  - {}", "[".repeat(200) + &"]".repeat(200));
    assert!(matches!(refusal(&deep), Error::TooDeep));
    let doublings = (1..40).map(|n| format!("a{n}: &a{n} [*a{0}, *a{0}]\n", n - 1));
    let aliases = fill("---\na0: &a0\n  - $A\n") + &doublings.collect::<String>();
    assert!(matches!(refusal(&aliases), Error::YamlTooLarge));
}
