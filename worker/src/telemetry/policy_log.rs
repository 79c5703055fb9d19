//! What is logged when the policies in force change, or an edit of them cannot be applied.

use std::fmt::Display;

use tracing::{error, info, warn};

use crate::domain::{packet::Eid, text::Printable};

/// Logs that a source chain's policy set has been loaded, unless the set is empty.
pub fn policies_loaded(chain: &str, eid: Eid, version: &str, policies: usize) {
    if policies > 0 {
        info!(from = %Printable(chain), src_eid = %eid, %version, policies, "policies loaded");
    }
}

/// Warns of a setting for packets from `chain` that is valid but can have no effect.
pub fn ineffective_setting(chain: &str, warning: &str) {
    warn!(from = %Printable(chain), "{}", Printable(warning));
}

/// Warns of edits that take effect only after a restart, if there are any. `keys` are the top-level
/// keys of the config file that have been edited since the worker read them.
pub fn restart_needed(keys: &[String]) {
    if !keys.is_empty() {
        warn!(keys = %Printable(keys.join(", ")), "only policies are reloaded; these edits need a restart");
    }
}

/// Logs that an edited config is invalid, so that the earlier policies stay in force.
pub fn policies_refused(error: &impl Display) {
    error!(cause = %Printable(error), "the edited config is refused; the policies stay as they were");
}
