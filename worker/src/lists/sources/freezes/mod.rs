//! A list of the accounts that a token's issuer has frozen on any of the token's chains.
//!
//! - `source` holds [`FreezeSource`], which runs one follower for each chain. Start there.
//! - `plan` works out from the config which token is followed on each chain, and from where.
//! - `presets` describes the freeze lists of well-known tokens, and `event` decodes their events.
//! - `follower` reads one chain's events by quorum.
//! - `ledger` is what those events add up to, and `saved` keeps a ledger on disk.
//! - `union` merges the chains into one list, and says where they disagree.

mod event;
mod follower;
mod ledger;
mod plan;
mod presets;
mod saved;
mod source;
#[cfg(test)]
mod tests;
mod union;

pub use self::source::FreezeSource;

/// The scheme of a `source` that names this kind of list.
pub const SCHEME: &str = "freezes";
/// The tag of a hit, unless the list's table gives others.
pub const TAG: &str = "frozen";
