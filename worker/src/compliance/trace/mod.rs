//! The work behind `trace`: screens a transaction's packets and shows how far each has got. The
//! result is for people to read, and is never a ground for attesting.
//!
//! | File | Job |
//! |---|---|
//! | `tracer` | Finds a transaction's packets, and follows their composes |
//! | `stored` | Starts from the worker's database, if that knows the transaction |
//! | `chains` | Reads packets from the configured chains |
//! | `scan` | Reads packets from LayerZero Scan |
//! | `receipt` | Reads saved receipts |
//! | `progress` | Works out a packet's stage from its two chains |
//! | `destination_logs` | Searches the destination's logs for a packet |
//! | `screen` | Screens a traced packet |
//! | `row` | Prints a traced packet |

mod chains;
mod destination_logs;
pub mod progress;
pub mod receipt;
mod row;
pub mod scan;
mod screen;
mod stored;
mod tracer;

pub use self::{
    row::TraceRow,
    screen::TraceScreener,
    tracer::{Error, Trace, Tracer, receipts},
};
