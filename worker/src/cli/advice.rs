//! Says what to do about the errors that the lower layers word without advice, because the worker
//! also logs them and retries: a provider that fails, and a file that cannot be opened.

use std::{error::Error, io};

use rustix::io::Errno;

use crate::{
    admin::{discovery, transfer, wiring},
    chain,
    chain::{ClientError, rpc, rpc::Cause},
    compliance::review,
    domain::text::Printable,
};

/// What to do about each refusal of the file system.
const FILE_ADVICE: [(Errno, &str); 4] = [
    (Errno::NOENT, "check the path"),
    (Errno::NOTDIR, "check the path"),
    (Errno::ISDIR, "give a file, not a folder"),
    (
        Errno::ACCESS,
        "check the permissions of the file and of its folder",
    ),
];

/// The next step after an error, if its message does not end with one.
pub(super) fn next_step(error: &anyhow::Error) -> Option<String> {
    error
        .chain()
        .find_map(about_chain)
        .or_else(|| about_file(&format!("{error:#}")))
}

/// Warns of each reason why a list cannot be relied on, with the next step if its file cannot be
/// opened.
pub(super) fn warn_of_doubts(doubts: &[String]) {
    for doubt in doubts {
        match about_file(doubt) {
            Some(step) => tracing::warn!("{}; {step}", Printable(doubt)),
            None => tracing::warn!("{}", Printable(doubt)),
        }
    }
}

/// Errors about files keep only the system's words, so those are what is recognised.
fn about_file(message: &str) -> Option<String> {
    let is_cause = |errno: Errno| message.ends_with(&io::Error::from(errno).to_string());
    let (_, advice) = FILE_ADVICE
        .into_iter()
        .find(|(errno, _)| is_cause(*errno))?;
    Some(advice.to_owned())
}

/// A transparent wrapper hides its content from `Error::source`, so each is opened here.
fn about_chain(error: &(dyn Error + 'static)) -> Option<String> {
    if let Some(failure) = error.downcast_ref::<rpc::Error>() {
        return about_provider(failure);
    }
    if let Some(failure) = error.downcast_ref::<chain::Error>() {
        return match failure {
            chain::Error::NoQuorum { failures } => failures.iter().find_map(about_provider),
            chain::Error::Split { .. } => {
                Some("try again, and if it lasts, run `status` to test each provider".to_owned())
            }
            chain::Error::Mismatch { .. } => None,
        };
    }
    match error.downcast_ref() {
        Some(ClientError::Provider(inner)) => return about_chain(inner),
        Some(ClientError::Chain(inner)) => return about_chain(inner),
        _ => {}
    }
    match error.downcast_ref() {
        Some(review::Error::Provider(inner)) => return about_chain(inner),
        Some(review::Error::Chain(inner)) => return about_chain(inner),
        _ => {}
    }
    if let Some(transfer::Error::Client(inner)) = error.downcast_ref() {
        return about_chain(inner);
    }
    if let Some(wiring::Error::Chain(inner)) = error.downcast_ref() {
        return about_chain(inner);
    }
    if let Some(discovery::Error::Node(inner)) = error.downcast_ref() {
        return about_chain(inner);
    }
    None
}

fn about_provider(failure: &rpc::Error) -> Option<String> {
    // A provider of the config is labelled "chain#position", and one of `init` by its variable.
    let setting = match failure.provider.rsplit_once('#') {
        Some((chain, _)) => format!("`rpc` under [chains.{chain}]"),
        None => failure.provider.clone(),
    };
    Some(match &failure.cause {
        cause if cause.is_contract_failure() => return None,
        Cause::Unreachable(_) => {
            format!("check that the node is up, and check its URL in {setting}")
        }
        Cause::Status(_) | Cause::Garbled(_) | Cause::WrongChain(_) => {
            format!("check the URL and its key in {setting}")
        }
        Cause::Throttled(_) | Cause::Behind | Cause::Refused { .. } => {
            format!("try again later, or put another provider in {setting}")
        }
    })
}
