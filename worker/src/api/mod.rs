//! The HTTP server for the API and the console. The server holds no key, and no request can change
//! a verdict. The only write adds a reviewer's signed action to the trail.
//!
//! | File | Purpose |
//! |---|---|
//! | `server.rs` | Listens, and accepts connections |
//! | `connections.rs` | Serves each connection, and closes an idle one when there are too many |
//! | `router.rs` | The table of endpoints, with `/readyz` and `/metrics` |
//! | `access.rs` | The host and token checks, and the security headers |
//! | `screening.rs` | The endpoints that screen addresses and transfers |
//! | `packets.rs` | The endpoints that read the worker's database |
//! | `cases.rs`, `reviews.rs` | The endpoints for cases, and those that prepare releases and rejections |
//! | `client.rs` | The client with which commands on another machine ask this server |
//! | `exposure.rs` | The endpoint that gives an address's exposure |
//! | `reports.rs` | The endpoints that give reports |
//! | `gasolina.rs` | The hook for LayerZero's own DVN signer |
//! | `console.rs` | The console's static files |
//! | `state.rs`, `response_cache.rs`, `error.rs` | The handlers' shared state, caches and error responses |
//!
//! `openapi.json` is written by hand, because `utoipa` or `aide` would take more code. Both derive
//! schemas from Rust types, and most responses here are built with `json!`. Each would need a
//! struct of its own, and the types that they contain, down to `domain`, would need a schema too.
//! Instead, a test in `tests/scenarios/api.rs` checks that the document has exactly the paths of
//! [`routes`], and that it describes every field of their responses in a real run. It also holds
//! the server to the document's bounds on requests, but does not check the fields' types.

mod access;
mod cases;
mod client;
mod connections;
mod console;
mod error;
mod exposure;
mod gasolina;
mod packets;
mod reports;
mod response_cache;
mod reviews;
mod router;
mod screening;
mod server;
mod state;

pub use self::{
    cases::LONGEST_PAGE,
    client::{ApiClient, ClientError},
    router::{OPENAPI, routes},
    server::Listener,
    state::ApiState,
};
use self::{
    error::{ApiError, Reply},
    state::App,
};
