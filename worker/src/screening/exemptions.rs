//! Puts the exemptions of a subject's parties into its facts.

use std::collections::BTreeSet;

use super::{Round, Subject};
use crate::domain::{packet::Role, policy::Facts};

impl Round<'_> {
    /// Adds the parties' exemptions that are in force. A replay keeps those of the earlier decision,
    /// as it keeps that decision's hits.
    pub(super) fn add_exemptions(&self, subject: &Subject, facts: &mut Facts) {
        if let Some(earlier) = subject.earlier.as_ref().filter(|earlier| earlier.keep_hits) {
            facts.exemptions.clone_from(&earlier.facts.exemptions);
            return;
        }
        for sheet in self.lists.exemptions() {
            let accounts = facts
                .parties
                .iter()
                .map(|it| it.party.address.normal_form());
            for account in accounts.collect::<BTreeSet<_>>() {
                facts
                    .exemptions
                    .extend(sheet.of(&account, self.now).cloned());
            }
            if facts.unknown_roles.contains(&Role::Payer)
                && let Ok(rows) = sheet.rows(self.now)
            {
                facts
                    .exempted_policies
                    .extend(rows.policies.iter().cloned());
            }
        }
    }
}
