//! Merges what each chain's follower reports into one list, and says where the chains disagree.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

use alloy::primitives::Address;

use super::{
    ledger::{Failure, Ledger},
    plan::ChainPlan,
};
use crate::{
    domain::{account::Account, clock::Timestamp},
    lists::{
        entries::{Entries, EntriesBuilder},
        formats::EntryNote,
        sources::{Confirmed, SourceError, SourceState},
    },
};

/// The most accounts that one sentence about a disagreement names.
const ACCOUNTS_NAMED: usize = 5;
/// The most sentences about disagreements. Each is about one combination of chains.
const MOST_DISAGREEMENTS: usize = 20;

/// What is known about one chain at one moment.
#[derive(Clone)]
pub struct ChainReport {
    pub plan: Arc<ChainPlan>,
    pub token: Option<Address>,
    /// The accounts that count as frozen. A follower keeps the same allocation until they change.
    pub listed: Arc<BTreeSet<Address>>,
    /// The number of the newest block that has been read.
    pub tip: Option<u64>,
    /// When the chain was last read to its head. `None` until its earlier freezes are read.
    pub confirmed: Option<Timestamp>,
    pub changed: Timestamp,
    pub failure: Option<Failure>,
    /// Whether this process has ended an attempt to read the chain to its head.
    pub has_tried: bool,
}

impl ChainReport {
    pub fn new(plan: Arc<ChainPlan>, ledger: &Ledger, listed: Arc<BTreeSet<Address>>) -> Self {
        Self {
            plan,
            token: ledger.contracts.map(|contracts| contracts.token),
            listed,
            tip: ledger.tip.map(|tip| tip.number),
            confirmed: ledger.confirmed,
            changed: ledger.changed,
            failure: ledger.failure.clone(),
            has_tried: false,
        }
    }

    /// What is wrong with the chain, if anything.
    fn problem(&self) -> Option<SourceError> {
        let name = &self.plan.name;
        let unread = format!("the earlier freezes on {name} have not been read yet");
        let (cause, puts_copy_in_doubt) = match (&self.failure, self.confirmed) {
            (None, Some(_)) => return None,
            (None, None) => (unread, true),
            (Some(Failure::Mismatch(cause)), _) => (format!("{name}: {cause}"), true),
            (Some(Failure::Outage(cause)), None) => (format!("{unread}: {cause}"), true),
            (Some(Failure::Outage(cause)), Some(_)) => {
                (format!("{name} cannot be read: {cause}"), false)
            }
        };
        Some(SourceError {
            cause,
            puts_copy_in_doubt,
        })
    }

    /// Sentences about how far the chain has been read, and about what was left out.
    fn remarks(&self) -> Vec<String> {
        let name = &self.plan.name;
        let mut remarks = Vec::new();
        if let (Some(token), Some(tip)) = (self.token, self.tip) {
            let found = match self.confirmed {
                Some(_) => format!("{} frozen", self.listed.len()),
                None => "more to read".to_owned(),
            };
            remarks.push(format!(
                "{name}: token {token:#x} is read to block {tip}, with {found}"
            ));
        }
        if self.token.is_some_and(|it| self.listed.contains(&it)) {
            remarks.push(format!(
                "{name}: the token has frozen its own address, which is left out"
            ));
        }
        let warnings = self.plan.seed.warnings.iter();
        remarks.extend(warnings.map(|warning| format!("{name}: seed: {warning}")));
        remarks
    }
}

/// The accounts that are frozen on any chain.
pub struct Union {
    /// The reports that the union was made from.
    reports: Vec<ChainReport>,
    entries: Arc<Entries>,
    disagreements: Vec<String>,
}

impl Union {
    /// Merges the reports. The remarks of a private list name no account.
    pub fn new(reports: &[ChainReport], is_private: bool) -> Self {
        let mut chains_of = BTreeMap::<_, Vec<&str>>::new();
        // Issuers also freeze the zero address and the token itself against mistaken payments, and
        // listing those would stop every transfer. That holds for the token of any chain.
        let is_party = |account: &Address| {
            !account.is_zero() && reports.iter().all(|it| it.token != Some(*account))
        };
        for report in reports {
            for account in report.listed.iter().copied().filter(is_party) {
                let chains = chains_of.entry(account).or_default();
                chains.push(&report.plan.name);
            }
        }
        let mut groups = BTreeMap::<_, Vec<_>>::new();
        for (account, chains) in chains_of {
            groups.entry(chains).or_default().push(account);
        }
        let mut entries = EntriesBuilder::default();
        for (chains, accounts) in &groups {
            let note = EntryNote::new(&format!("frozen on {}", chains.join(", ")), Vec::new());
            for account in accounts {
                entries.add(Account::Evm(*account), &note);
            }
        }
        Self {
            reports: reports.to_vec(),
            entries: Arc::new(entries.finish()),
            disagreements: disagreements(&groups, reports, is_private),
        }
    }

    /// Whether merging these reports would give this union again.
    pub fn is_made_from(&self, reports: &[ChainReport]) -> bool {
        self.reports.iter().zip(reports).all(|(old, new)| {
            Arc::ptr_eq(&old.listed, &new.listed)
                && old.token == new.token
                && old.confirmed.is_some() == new.confirmed.is_some()
        })
    }

    /// The list's state. The list is as old as the chain that was read longest ago.
    pub fn state(&self, reports: &[ChainReport]) -> SourceState {
        let problems: Vec<_> = reports.iter().filter_map(ChainReport::problem).collect();
        let causes: Vec<_> = problems.iter().map(|it| it.cause.as_str()).collect();
        let failure = (!problems.is_empty()).then(|| SourceError {
            cause: causes.join("; "),
            puts_copy_in_doubt: problems.iter().any(|it| it.puts_copy_in_doubt),
        });
        let confirmed = || reports.iter().map(|report| report.confirmed);
        let is_loaded = !self.entries.is_empty() || confirmed().all(|at| at.is_some());
        let oldest = confirmed().min().flatten();
        let remarks = reports.iter().flat_map(ChainReport::remarks);
        SourceState {
            entries: is_loaded.then(|| self.entries.clone()),
            confirmed: oldest.map_or(Confirmed::Never, |at| Confirmed::At(at.into())),
            changed: reports
                .iter()
                .map(|it| it.changed)
                .max()
                .unwrap_or_default(),
            awaits_first_fetch: reports.iter().any(|report| !report.has_tried),
            failure,
            remarks: remarks.chain(self.disagreements.iter().cloned()).collect(),
            ..SourceState::default()
        }
    }
}

/// A sentence for each group of accounts that some chains have frozen and others have not, the
/// largest group first. A chain whose earlier freezes are unread disagrees with none.
fn disagreements(
    groups: &BTreeMap<Vec<&str>, Vec<Address>>,
    reports: &[ChainReport],
    is_private: bool,
) -> Vec<String> {
    let mut groups: Vec<_> = groups.iter().collect();
    groups.sort_by_key(|(_, accounts)| std::cmp::Reverse(accounts.len()));
    let mut sentences = groups.into_iter().filter_map(|(chains, accounts)| {
        let read = reports.iter().filter(|report| report.confirmed.is_some());
        let names = read.map(|report| report.plan.name.as_str());
        let others: Vec<_> = names.filter(|name| !chains.contains(name)).collect();
        (!others.is_empty()).then(|| {
            format!(
                "frozen on {} but not on {}: {}",
                chains.join(", "),
                others.join(", "),
                describe(accounts, is_private)
            )
        })
    });
    let mut shown: Vec<_> = sentences.by_ref().take(MOST_DISAGREEMENTS).collect();
    let rest = sentences.count();
    if rest > 0 {
        shown.push(format!("the chains disagree in {rest} more ways"));
    }
    shown
}

/// Counts some accounts, and names the first few unless the list is private.
fn describe(accounts: &[Address], is_private: bool) -> String {
    let count = match accounts.len() {
        1 => "1 account".to_owned(),
        count => format!("{count} accounts"),
    };
    let named = accounts.iter().take(ACCOUNTS_NAMED);
    let named: Vec<_> = named.map(|account| format!("{account:#x}")).collect();
    match named.join(", ") {
        _ if is_private => count,
        named if accounts.len() > ACCOUNTS_NAMED => format!("{count}, such as {named}"),
        named => format!("{count}, {named}"),
    }
}
