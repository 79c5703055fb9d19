//! Small documents in the shapes that OFAC, OpenSanctions and Nitro publish, bare and packed.

use std::io::{Cursor, Write};

use serde_json::json;

use super::*;
use crate::lists::entries::{Entries, EntriesBuilder};

fn advanced() -> String {
    let name = |primary, name| {
        format!(
            r#"<Alias Primary="{primary}"><DocumentedName><DocumentedNamePart><NamePartValue>{name}</NamePartValue></DocumentedNamePart></DocumentedName></Alias>"#
        )
    };
    let feature = |kind, value| {
        format!(
            r#"<o:Feature FeatureTypeID="{kind}"><FeatureVersion><VersionDetail>{value}</VersionDetail></FeatureVersion></o:Feature>"#
        )
    };
    format!(
        r#"<o:Sanctions xmlns:o="urn:any"><ReferenceValueSets><FeatureTypeValues>
        <FeatureType ID="7">Digital Currency Address - NEW</FeatureType><FeatureType ID="8">Website</FeatureType>
        </FeatureTypeValues></ReferenceValueSets>
        <DistinctParties><DistinctParty FixedRef="5"><Profile ID="6"><Identity>{}{}</Identity>{}{}</Profile>
        </DistinctParty></DistinctParties><SanctionsEntries><SanctionsEntry ProfileID="6">
        <SanctionsMeasure SanctionsTypeID="1"><Comment>CYBER2</Comment></SanctionsMeasure>
        </SanctionsEntry></SanctionsEntries></o:Sanctions>"#,
        name(false, "Alias"),
        name(true, "Salt &amp; Co"),
        feature(7, A),
        feature(8, B),
    )
}

fn load(file: impl AsRef<[u8]>, comments: Option<&str>) -> Result<Entries, Error> {
    let mut entries = EntriesBuilder::default();
    let mut comments = comments.map(str::as_bytes);
    entries.read_file(
        Cursor::new(file),
        comments.as_mut().map(|text| text as _),
        &FieldChoice::default(),
    )?;
    Ok(entries.finish())
}

fn has(entries: &Entries, address: &str) -> bool {
    !entries.find(&address.parse().unwrap()).is_empty()
}

pub fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut packed = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    packed.write_all(bytes).unwrap();
    packed.finish().unwrap()
}

pub fn zip(members: &[(&str, &str)]) -> Vec<u8> {
    let mut packed = zip::ZipWriter::new(Cursor::new(Vec::new()));
    for (name, text) in members {
        packed
            .start_file(*name, zip::write::SimpleFileOptions::default())
            .unwrap();
        packed.write_all(text.as_bytes()).unwrap();
    }
    packed.finish().unwrap().into_inner()
}

#[test]
fn advanced_xml_names_the_party_and_is_refused_when_cut_anywhere() {
    let whole = advanced();
    assert_eq!(
        found(&whole).unwrap(),
        [format!("{A} Salt & Co (OFAC 5; CYBER2) sanctions")]
    );
    (1..whole.len())
        .for_each(|length| assert!(found(&whole.as_bytes()[..length]).is_err(), "{length}"));
}

#[test]
fn sdn_xml_must_hold_as_many_entries_as_it_declares() {
    let list = |count| {
        format!(
            "<sdnList><publshInformation><Record_Count>{count}</Record_Count></publshInformation>
        <sdnEntry><uid>5</uid><lastName>SALT</lastName><akaList><aka><uid>9</uid><lastName>X</lastName></aka></akaList>
        <programList><program>SDGT</program></programList><idList><id><uid>8</uid>
        <idType>Digital Currency Address - XBT</idType><idNumber>{A}</idNumber></id></idList></sdnEntry></sdnList>"
        )
    };
    assert_eq!(
        found(list(1)).unwrap(),
        [format!("{A} SALT (OFAC 5; SDGT) sanctions")]
    );
    assert!(matches!(
        found(list(2)),
        Err(Error::RecordCount {
            declared: 2,
            found: 1
        })
    ));
}

#[test]
fn sdn_csv_is_joined_with_its_comments_in_the_middle_of_an_address() {
    let remarks = format!("{:>1020}.", format!("; Digital Currency Address - ETH {A}"));
    let (start, rest) = remarks.split_at(1000);
    let list = format!(
        "5,\"SALT\",-0- ,\"SDGT\",{}\"{start}\"\r\n\x1a",
        "-0- ,".repeat(7)
    );
    let comments = format!("5,\"{rest}\"\r\n");
    assert!(has(&load(&list, Some(&comments)).unwrap(), A));
    assert!(has(
        &load(
            zip(&[("SDN_COMMENTS.CSV", &comments), ("SDN.CSV", &list)]),
            None
        )
        .unwrap(),
        A
    ));
    assert!(matches!(load(&list, None), Err(Error::CutRemarks(1))));
    assert!(matches!(load(&list, Some("")), Err(Error::CutRemarks(1))));
    assert!(matches!(load(&list, Some("5,\"aaa")), Err(Error::Comments)));
    assert!(matches!(
        load(list.trim_end_matches('\x1a'), Some(&comments)),
        Err(Error::NoEndMark)
    ));
}

#[test]
fn a_wallet_names_its_holder_in_flat_and_nested_entities() {
    let wallet = json!({"id": "w", "schema": "CryptoWallet", "properties": {"publicKey": [A], "holder": ["p"]}});
    let holder = |properties| json!({"id": "p", "caption": "Salt", "schema": "Person", "properties": properties});
    for document in [
        format!("{wallet}\n{}", holder(json!({}))),
        holder(json!({"cryptoWallets": [wallet]})).to_string(),
    ] {
        assert_eq!(found(document).unwrap(), [format!("{A} wallet w of Salt")]);
    }
}

#[test]
fn hash_lists_match_nitros_vectors_and_its_documented_spelling() {
    let tested = "0xddfabcdc4d8ffc6d5beaf154f18b778f892a0740";
    let documented = "0xd8da6bf26964af9d7eed9e03e53415d37aa96045";
    for (scheme, salt, address, hash) in [
        (
            "",
            "3CCF0CBF-B23F-47BA-9C2F-4E7BD672B4C7",
            tested,
            "0X8FB74F22F0AED996E7548101AE1CEA812CCDF86E7AD8A781EEBEA00F797CE4A6",
        ),
        (
            "sha256-rawbytesinput",
            "ce823987-8c5b-42c8-9d44-11df313b91e9",
            tested,
            "c148590f0f751bcd1cccdc5876433aaf8acf38a31483f426da0d43043b27f193",
        ),
        (
            "",
            "ce8239878c5b42c89d4411df313b91e9",
            tested,
            "c148590f0f751bcd1cccdc5876433aaf8acf38a31483f426da0d43043b27f193",
        ),
        (
            "sha256-stringinput",
            "d35e8ac5-9775-44af-878e-bad86409e80c",
            documented,
            "7956aeebfa3acbc8cc799b369e50080657a51cdd0ce8119006c0cc7a1c53cf94",
        ),
        ("plaintext", "", tested, tested),
    ] {
        for (key, item) in [
            ("hashes", json!(hash)),
            ("address_hashes", json!({"hash": hash})),
        ] {
            let entries = load(
                json!({key: [item], "hashing_scheme": scheme, "salt": salt}).to_string(),
                None,
            )
            .unwrap();
            assert!(has(&entries, address) && !has(&entries, A), "{key} {hash}");
        }
    }
    for refused in [
        json!({"hashes": []}),
        json!({"hashes": [], "salt": "00", "hashing_scheme": "md5"}),
        json!({"hashes": [A], "salt": "00"}),
    ] {
        assert!(
            matches!(found(refused.to_string()), Err(Error::Hashes(_))),
            "{refused}"
        );
    }
}

#[test]
fn hashed_entries_are_compared_kept_and_cached() {
    let hashed = |salt: u8, addresses: &[&str]| {
        let hashes = Vec::from_iter(
            addresses
                .iter()
                .map(|address| Salting::raw(&[salt]).hash(address.parse().unwrap())),
        );
        load(
            json!({"salt": format!("{salt:02x}"), "hashes": hashes}).to_string(),
            None,
        )
        .unwrap()
    };
    let older = hashed(1, &[A, B]);
    for newer in [hashed(1, &[A]), hashed(2, &[A]), load(A, None).unwrap()] {
        let kept = newer.with_dropped_from(&older);
        let mut cached = Vec::new();
        assert!(
            older.missing_from(&newer) > 0 && older.missing_from(&kept) == 0 && !has(&newer, B)
        );
        kept.write(&mut cached).unwrap();
        let loaded = Entries::load(&*cached).unwrap();
        assert!(has(&loaded, A) && has(&loaded, B) && loaded.version() == kept.version());
        for place in 0..cached.len() {
            let mut damaged = cached.clone();
            damaged[place] ^= 1;
            assert!(
                Entries::load(&*damaged).is_err() && Entries::load(&cached[..place]).is_err(),
                "{place}"
            );
        }
    }
}

#[test]
fn an_archive_gives_its_content_unless_it_is_cut() {
    let mut bzip2 = bzip2::write::BzEncoder::new(Vec::new(), bzip2::Compression::fast());
    bzip2.write_all(A.as_bytes()).unwrap();
    for packed in [
        gzip(advanced().as_bytes()),
        bzip2.finish().unwrap(),
        zip(&[("__MACOSX/._a", "\0"), ("a", A)]),
    ] {
        assert!(has(&load(&packed, None).unwrap(), A));
        assert!(load(&packed[..packed.len() - 4], None).is_err());
    }
}

#[test]
fn nesting_past_the_limits_is_refused() {
    assert!(matches!(
        found(gzip(&gzip(A.as_bytes()))),
        Err(Error::Nested)
    ));
    assert!(matches!(found("[".repeat(200)), Err(Error::TooDeep)));
    assert!(matches!(
        found("<sdnList>".repeat(200)),
        Err(Error::TooDeep)
    ));
}
