use super::{ExemptionRows, expiry};

const ADDRESS: &str = "0x00000000000000000000000000000000000000a1";

fn read(text: &str) -> Result<ExemptionRows, String> {
    ExemptionRows::read(text.replace('@', ADDRESS).as_bytes(), "cleared")
}

#[test]
fn a_date_includes_its_day_and_a_time_has_its_offset() {
    let whole_day = [
        "2027-01-31",
        "2027/1/31",
        "31/01/2027",
        "1/31/2027",
        "31.01.2027",
        "31-Jan-2027",
        "January 31st, 2027",
        "46418",
        "20270131",
    ];
    let times = [
        "2027-02-01T00:00:00Z",
        "2027-02-01 00:00",
        "2027-02-01T02:00:00.000+02:00",
        "1/31/2027 19:00-0500",
        "01.02.2027 12:00 AM",
    ];
    for text in whole_day.into_iter().chain(times) {
        assert_eq!(
            expiry::parse(text).unwrap().to_string(),
            "2027-02-01T00:00:00.000Z",
            "{text}"
        );
    }
    let exact = expiry::parse("2027-01-31T23:59:59.7509Z").unwrap();
    assert_eq!(exact.to_string(), "2027-01-31T23:59:59.750Z");
    for text in [
        "never",
        "2027",
        "2027-02-30",
        "01/02/2027",
        "31/01/27",
        "Jan 2027",
        "90d",
        "2027-01-31 25:00",
        "2027-01-31 10:00 CET",
        ":",
        "é:é",
    ] {
        assert!(expiry::parse(text).is_err(), "{text}");
    }
}

#[test]
fn sheets_are_read_as_people_save_them() {
    for text in [
        "address,policies,expires,reason\n@,\"kyc, cap\",2027-01-31,\"case 1, checked\"",
        "\u{feff}Cleared customers\r\n\r\nNo;Wallet Address;Valid until (UTC);Policy;Notes\r\n1;'@;31.01.2027;kyc,cap;case 1, checked\r\n;;;;\r\n",
        "@,kyc;cap,2027-01-31,case 1, checked\n# a comment",
        "address\tpolicies\texpires\treason\tstatus\n@\tkyc|cap\t2027-01-31\tcase 1, checked\tActive\n@\tall\t2027-01-31\t\trevoked",
    ] {
        let rows = read(text).unwrap();
        let [exemption] = &rows.all().collect::<Vec<_>>()[..] else {
            panic!("{text}: {rows:?}")
        };
        assert!(rows.unclear.is_empty(), "{rows:?}");
        assert_eq!(exemption.address.to_string(), ADDRESS);
        assert_eq!(exemption.policies, ["kyc", "cap"]);
        assert_eq!(
            exemption.grant.to_string(),
            "exempt by `cleared` until 2027-02-01T00:00:00.000Z: case 1, checked"
        );
    }
}

#[test]
fn an_unclear_row_exempts_nobody_and_spoils_no_other() {
    for (row, words) in [
        ("0x12,kyc,2027-01-31,,active", "`0x12` is not an address"),
        ("@,,2027-01-31,,active", "name each policy"),
        ("@,*,2027-01-31,,active", "name each policy"),
        ("@,kyc,,,active", "must expire"),
        (
            "@,kyc,01/02/2027,,active",
            "`01/02/2027` could have its day or its month first",
        ),
        ("@,kyc,2027-01-31,,pending", "its status is `pending`"),
        (
            "@,kyc,2027-01-31,,active,not any more",
            "more cells than the header",
        ),
    ] {
        let rows = read(&format!(
            "address,policies,expires,reason,status\n{row}\n@,cap,2027-01-31,,active"
        ))
        .unwrap();
        assert_eq!(Vec::from_iter(&rows.policies), ["cap"], "{row}");
        assert!(
            rows.unclear[0].starts_with("line 2: ") && rows.unclear[0].contains(words),
            "{rows:?}"
        );
    }
    for (text, words) in [
        ("address,reason\n@,a denylist", "it needs a header"),
        (
            "address,policies,expires,expires\n",
            "two columns are named `expires`",
        ),
        (
            "address,policies,expires\n@,\"kyc,2027-01-31\n",
            "is not closed",
        ),
    ] {
        assert!(read(text).unwrap_err().contains(words), "{text}");
    }
}

#[test]
fn any_one_of_several_columns_ends_a_row() {
    for (headings, ended, in_force) in [
        ("status,active", "approved,no", "approved,yes"),
        ("revoked,withdrawn", ",2026-05-01", "no,"),
        ("Revoked date,Revoked by", "2026-05-01,", ","),
        ("Is active", "no", "yes"),
    ] {
        let sheet = format!(
            "address,policies,expires,{headings}\n@,kyc,2027-01-31,{ended}\n@,cap,2027-01-31,{in_force}"
        );
        assert_eq!(
            Vec::from_iter(&read(&sheet).unwrap().policies),
            ["cap"],
            "{headings}"
        );
    }
}
