//! Look-ups: services that publish no list, and answer about one address at a time.
//!
//! An answer is a hit or the absence of one, and is relied on until its `max_age`. Any other
//! outcome is a doubt.
//!
//! - `lookup_set` holds [`Lookups`], every configured look-up.
//! - `settings` builds them from the config.
//! - `client` holds [`Lookup`], which queues one service's requests and caches its answers.
//! - `rate_limit` spaces those requests.
//! - `service` sends a request through `api` (Chainalysis or TRM) or `oracle` (a contract).

mod api;
mod client;
mod lookup_set;
mod oracle;
mod rate_limit;
mod service;
mod settings;

use self::service::Service;
pub use self::{
    client::{Lookup, LookupAnswer},
    lookup_set::{LookupReport, Lookups},
    service::LookupError,
};
