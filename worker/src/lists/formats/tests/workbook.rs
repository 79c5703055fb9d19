//! Tests of Excel workbooks.

use super::{published::zip, *};

/// Writes a workbook of named sheets. A cell that starts with `=` holds the number after it.
fn workbook(sheets: &[(&str, &[&[&str]])]) -> Vec<u8> {
    const RELATIONS: &str = "http://schemas.openxmlformats.org/officeDocument/2006/relationships";
    let relation = |id: &str, kind: &str, target: &str| {
        format!(r#"<Relationship Id="{id}" Type="{RELATIONS}/{kind}" Target="{target}"/>"#)
    };
    let mut files = Vec::new();
    let mut names = String::new();
    let mut relations = String::new();
    for (number, (name, rows)) in (1..).zip(sheets) {
        let mut data = String::new();
        for (row, cells) in (1..).zip(*rows) {
            let cells = ('A'..)
                .zip(*cells)
                .map(|(column, text)| match text.strip_prefix('=') {
                    Some(number) => format!(r#"<c r="{column}{row}"><v>{number}</v></c>"#),
                    None => {
                        format!(r#"<c r="{column}{row}" t="inlineStr"><is><t>{text}</t></is></c>"#)
                    }
                });
            data += &format!(r#"<row r="{row}">{}</row>"#, cells.collect::<String>());
        }
        let path = format!("worksheets/sheet{number}.xml");
        names += &format!(r#"<sheet name="{name}" sheetId="{number}" r:id="s{number}"/>"#);
        relations += &relation(&format!("s{number}"), "worksheet", &path);
        files.push((
            format!("xl/{path}"),
            format!("<worksheet><sheetData>{data}</sheetData></worksheet>"),
        ));
    }
    let book = relation("b", "officeDocument", "xl/workbook.xml");
    files.extend(
        [
            (
                "_rels/.rels",
                format!("<Relationships>{book}</Relationships>"),
            ),
            (
                "xl/_rels/workbook.xml.rels",
                format!("<Relationships>{relations}</Relationships>"),
            ),
            (
                "xl/workbook.xml",
                format!(r#"<workbook xmlns:r="{RELATIONS}"><sheets>{names}</sheets></workbook>"#),
            ),
        ]
        .map(|(path, text)| (path.to_owned(), text)),
    );
    zip(&Vec::from_iter(
        files
            .iter()
            .map(|(path, text)| (path.as_str(), text.as_str())),
    ))
}

#[test]
fn a_workbook_lists_the_address_columns_of_all_but_its_allow_lists() {
    let file = workbook(&[
        (
            "About",
            &[&["Kept by the compliance team"], &["Reviewed each week"]],
        ),
        (
            "2026",
            &[
                &["Our list"],
                &[],
                &["Case", "Wallet"],
                &["=7", A],
                &["=8", "=1.2e47"],
            ],
        ),
        ("More", &[&[B]]),
        ("Whitelist", &[&["Wallet"], &[TRON]]),
    ]);
    let only = |sheet: &str| FieldChoice {
        keys: vec![sheet.to_owned()],
        ..FieldChoice::default()
    };
    assert!(found(&file).unwrap_err().to_string().contains("`More.1`"));
    assert_eq!(
        found_with(&file, &only("2026")).unwrap(),
        ["row 5 of sheet 2: Number", &format!("{A} 7")]
    );
    assert_eq!(addresses_in(found_with(&file, &only("more")).unwrap()), [B]);

    let named: &[&[&str]] = &[&["Wallet"], &[A]];
    let file = workbook(&[("Blocked", named), ("Whitelist", &[&["Wallet"], &[TRON]])]);
    assert_eq!(
        found(file).unwrap(),
        [A, "row 2 of sheet 2: SideField(\"Whitelist.Wallet\")"]
    );
    assert_eq!(listed(workbook(&[("Sheet1", &[&[A], &[B]])])), [A, B]);
}

#[test]
fn a_workbook_that_is_damaged_or_of_another_kind_is_refused() {
    let file = workbook(&[("Sheet1", &[&[A]])]);
    for length in 4..file.len() {
        assert!(found(&file[..length]).is_err(), "{length}");
    }
    assert!(matches!(
        found(zip(&[("xl/workbook.xml", "<")])),
        Err(Error::BrokenWorkbook)
    ));
    assert!(matches!(
        found(zip(&[("mimetype", "ods")])),
        Err(Error::OtherWorkbook)
    ));
    assert!(matches!(
        found(b"\xd0\xcf\x11\xe0\xa1\xb1"),
        Err(Error::OtherWorkbook)
    ));
}
