//! The devnet's executor, which delivers the committed packets of any OApp. Like LayerZero's
//! executor, it never commits for a custom DVN.
//!
//! `inbox` works out from an endpoint's logs which packets can be delivered, and `delivery` sends
//! them.

mod delivery;
mod inbox;

pub use self::delivery::start;
