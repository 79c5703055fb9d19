//! What one chain's monitor tells readiness, metrics and the console.

use serde::Serialize;

use crate::domain::{alert::Lapse, packet::Eid};

/// What is known of enforcement on one chain.
#[derive(Clone, Default)]
pub struct Report {
    /// Whether every side on the chain has been read, and no read has failed since.
    pub is_checked: bool,
    pub lapses: Vec<ReportedLapse>,
}

/// One lapse of one pathway, as `/readyz` gives it.
#[derive(Clone, Serialize)]
pub struct ReportedLapse {
    pub lapse: Lapse,
    pub src_eid: Eid,
    pub dst_eid: Eid,
    /// A sentence that names the pathway, and says what is wrong.
    pub problem: String,
}
