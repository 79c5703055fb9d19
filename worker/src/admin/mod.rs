//! What an owner uses: deploying and wiring the contracts, checking the result, and sending a transfer.

pub mod status;
pub mod transfer;
pub mod wiring;
