//! The text that a release or a rejection puts on chain: the reviewer's reason, and on a last line
//! the authority for it. The DVN has one field for both, and deployed contracts cannot gain another.

const SEPARATOR: &str = "\nAuthority: ";

/// Makes the on-chain text of a review.
pub fn join(reason: &str, authority: Option<&str>) -> String {
    match authority {
        Some(authority) => format!("{reason}{SEPARATOR}{authority}"),
        None => reason.to_owned(),
    }
}

/// Splits the on-chain text of a review into the reason and the authority, such as a licence number.
pub fn split(text: &str) -> (&str, Option<&str>) {
    match text.rsplit_once(SEPARATOR) {
        Some((reason, authority)) => (reason, Some(authority)),
        None => (text, None),
    }
}
