//! Any bytes as a list: nothing panics, and each entry reads back as it is shown.
#![no_main]

use std::io::{Cursor, Write};

use compliance_dvn::{
    domain::account::Account,
    lists::{
        entries::EntriesBuilder,
        formats,
        formats::{FieldChoice, ParsedItem},
    },
};
use zip::{CompressionMethod, ZipWriter, write::SimpleFileOptions};

/// Makes a workbook of one sheet. The checksums of a zip would stop any change to a finished one.
fn workbook(rows: &[u8]) -> Vec<u8> {
    let relation = |kind: &str, target: &str| {
        let kind =
            format!("http://schemas.openxmlformats.org/officeDocument/2006/relationships/{kind}");
        format!(
            r#"<Relationships><Relationship Id="a" Type="{kind}" Target="{target}"/></Relationships>"#
        )
    };
    let files = [
        (
            "_rels/.rels",
            relation("officeDocument", "xl/workbook.xml").into_bytes(),
        ),
        (
            "xl/_rels/workbook.xml.rels",
            relation("worksheet", "worksheets/a.xml").into_bytes(),
        ),
        (
            "xl/workbook.xml",
            br#"<workbook><sheets><sheet name="a" r:id="a"/></sheets></workbook>"#.to_vec(),
        ),
        (
            "xl/sharedStrings.xml",
            b"<sst><si><t>address</t></si></sst>".to_vec(),
        ),
        (
            "xl/worksheets/a.xml",
            [b"<worksheet><sheetData>", rows, b"</sheetData></worksheet>"].concat(),
        ),
    ];
    let mut zip = ZipWriter::new(Cursor::new(Vec::new()));
    for (name, content) in files {
        let options = SimpleFileOptions::default().compression_method(CompressionMethod::Stored);
        zip.start_file(name, options).unwrap();
        zip.write_all(&content).unwrap();
    }
    zip.finish().unwrap().into_inner()
}

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let document = match bytes.starts_with(b"<row") {
        true => workbook(bytes),
        false => bytes.to_vec(),
    };
    let setting = FieldChoice {
        keys: Vec::from_iter(bytes.ends_with(b"\n\n").then(|| "*".to_owned())),
        ..FieldChoice::default()
    };
    let mut entries = EntriesBuilder::default();
    _ = formats::read_file(Cursor::new(document), None, &setting, &mut |found| {
        if let ParsedItem::Entry(account, _) = &found {
            assert_eq!(
                Account::from_stored(&account.to_string()).as_ref(),
                Ok(account),
                "an entry must read back as it is shown"
            );
        }
        entries.take(found);
    });
    entries.finish().notices().lines();
});
