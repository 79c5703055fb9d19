//! Any text as an address: nothing panics, an address reads back as it is shown, and a list of that
//! one line has no other.
#![no_main]

use compliance_dvn::{domain::account::Account, lists::entries::EntriesBuilder};

libfuzzer_sys::fuzz_target!(|text: &str| {
    let mut list = EntriesBuilder::default();
    let is_list = list.read(format!("{text}\n").as_bytes()).is_ok();
    let Ok(account) = Account::from_stored(text) else {
        assert!(text.parse::<Account>().is_err());
        return;
    };
    assert_eq!(
        Account::from_stored(&account.to_string()).as_ref(),
        Ok(&account)
    );
    assert_eq!(account.normal_form().word(), account.word());
    if text
        .parse::<Account>()
        .is_ok_and(|account| account.is_proven())
        && account.word().is_some()
    {
        let list = list.finish();
        assert!(
            is_list && list.len() == 1,
            "a list must hold its only address"
        );
        assert!(!list.find(&account.normal_form()).is_empty());
    }
});
