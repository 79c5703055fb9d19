//! What a compliance officer uses: reviewing withheld packets, tracing a transaction, and auditing the trail.

pub mod audit;
pub mod colours;
pub mod review;
pub mod trace;
