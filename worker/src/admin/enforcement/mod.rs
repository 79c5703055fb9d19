//! Whether a pathway's config still lets a veto stop a packet. `status` and the running worker both
//! judge that here.
//!
//! | File | Job |
//! |---|---|
//! | `chain_at` | Reads one chain at one block |
//! | `library` | Reads what a message library asks of a pathway's packets |
//! | `delegate` | Reads who may nilify for an OApp, and words calls for its delegate |
//! | `sides` | Reads each side of a pathway, and names its lapses |

mod chain_at;
mod delegate;
mod library;
mod sides;

pub use self::{
    chain_at::ChainAt,
    delegate::{Delegate, Guarding, NILIFIER_ROLE},
    library::{Library, all_dvns},
    sides::{FormerLibrary, Grace, ReceiveLibraries, ReceiveSide, SendSide},
};
