//! Any bytes as a list: nothing panics, and a pipe gives what a file gives.
#![no_main]

use std::io::Cursor;

use compliance_dvn::{
    domain::account::Account,
    lists::{
        formats,
        formats::{Error, ParsedItem},
    },
};

fn collect(accounts: &mut Vec<Account>) -> impl FnMut(ParsedItem<'_>) {
    |found| {
        if let ParsedItem::Entry(account, _) = found {
            assert_eq!(
                account.to_string().parse().as_ref(),
                Ok(&account),
                "an entry must read back as it is shown"
            );
            accounts.push(account);
        }
    }
}

libfuzzer_sys::fuzz_target!(|document: &[u8]| {
    let mut from_file = Vec::new();
    let mut from_pipe = Vec::new();
    let file = formats::read_file(Cursor::new(document), None, &mut collect(&mut from_file));
    let pipe = formats::read(document, &mut collect(&mut from_pipe));
    if !matches!(pipe, Err(Error::PipedZip)) {
        assert_eq!((file.is_ok(), from_file), (pipe.is_ok(), from_pipe));
    }
});
