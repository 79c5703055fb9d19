//! What is logged when the policies in force change, or an edit of them cannot be applied.

use std::fmt::Display;

use tracing::{error, info, warn};

use crate::domain::text::Printable;

pub fn policies_loaded(source: crate::domain::packet::Eid, version: &str, policies: usize) {
    if policies > 0 {
        info!(src_eid = %source, %version, policies, "policies loaded");
    }
}

/// A setting for packets from a chain that is valid and can have no effect.
pub fn idle_setting(chain: &str, warning: &str) {
    warn!(from = %Printable(chain), "{}", Printable(warning));
}

/// `keys` are the top-level keys of the config file that have been edited since the worker read them.
pub fn restart_needed(keys: &[String]) {
    if !keys.is_empty() {
        warn!(keys = %Printable(keys.join(", ")), "only policies are reloaded; these edits need a restart");
    }
}

pub fn policies_refused(mistake: &impl Display) {
    error!(cause = %Printable(mistake), "the edited config is refused; the policies stay as they were");
}
