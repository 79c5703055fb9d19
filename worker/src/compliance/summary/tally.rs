//! Counts packets by verdict, day, token, route, rule and party.

use std::{
    cmp::Reverse,
    collections::{BTreeMap, BTreeSet},
    fmt,
};

use serde::Serialize;

use crate::{
    compliance::review::PacketRow,
    config::Deployment,
    domain::{
        account::Account,
        clock::Timestamp,
        hit::Action,
        job::Job,
        packet::{Eid, Role},
        policy::{Facts, Finding, FindingKind, TokenAmount, Verdict, hit_id},
        trail::RecordedDecision,
    },
};

/// The verdicts, in the order in which they are shown.
pub const VERDICTS: [Verdict; 4] = [
    Verdict::Pass,
    Verdict::Pending,
    Verdict::Hold,
    Verdict::Veto,
];

pub const DAY_MILLIS: u64 = 86_400_000;

/// A day in UTC, as the number of days since 1970.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Day(pub u64);

impl Day {
    pub fn of(time: Timestamp) -> Self {
        Self(time.millis() / DAY_MILLIS)
    }

    pub fn start(self) -> Timestamp {
        Timestamp::from_millis(self.0.saturating_mul(DAY_MILLIS))
    }
}

impl fmt::Display for Day {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let start = self.start().to_string();
        f.write_str(start.split('T').next().unwrap_or_default())
    }
}

/// One value for each verdict.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
pub struct ByVerdict<T> {
    pub pass: T,
    pub pending: T,
    pub hold: T,
    pub veto: T,
}

impl<T: Copy> ByVerdict<T> {
    pub fn of(mut self, verdict: Verdict) -> T {
        *self.of_mut(verdict)
    }

    fn of_mut(&mut self, verdict: Verdict) -> &mut T {
        match verdict {
            Verdict::Pass => &mut self.pass,
            Verdict::Pending => &mut self.pending,
            Verdict::Hold => &mut self.hold,
            Verdict::Veto => &mut self.veto,
        }
    }
}

/// Numbers of transfers by verdict.
pub type Counts = ByVerdict<u64>;

impl Counts {
    pub fn add(&mut self, verdict: Verdict, transfers: u64) {
        *self.of_mut(verdict) = self.of(verdict).saturating_add(transfers);
    }

    pub fn withheld(self) -> u64 {
        self.hold.saturating_add(self.veto)
    }

    pub fn total(self) -> u64 {
        self.withheld()
            .saturating_add(self.pass)
            .saturating_add(self.pending)
    }
}

impl ByVerdict<TokenAmount> {
    pub fn withheld(self) -> TokenAmount {
        self.hold.plus(self.veto)
    }

    pub fn total(self) -> TokenAmount {
        self.withheld().plus(self.pass).plus(self.pending)
    }
}

/// The transfers of one token.
#[derive(Clone, Debug, Default)]
pub struct TokenTally {
    pub transfers: Counts,
    pub value: ByVerdict<TokenAmount>,
    /// The number of transfers that name no amount, such as an NFT's.
    pub without_amount: u64,
}

/// A list, a policy or another source of findings, with the effect that its findings have.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Rule {
    /// What the rule is and its name, as in "list ofac".
    pub name: String,
    pub action: Action,
    pub shadow: bool,
}

impl Rule {
    pub fn of(finding: &Finding, facts: &Facts) -> Self {
        let name = match (&finding.policy, finding.kind) {
            (Some(policy), _) => format!("policy {policy}"),
            (None, Some(FindingKind::Gap)) => "unreadable packet or unknown party".to_owned(),
            (None, Some(FindingKind::Unavailable | FindingKind::Doubt)) => {
                "fact missing at the deadline".to_owned()
            }
            (None, _) => list_behind(finding, facts).map_or_else(
                || "earlier finding".to_owned(),
                |list| format!("list {list}"),
            ),
        };
        Self {
            name,
            action: finding.action,
            shadow: finding.shadow,
        }
    }

    /// Whether the rule withholds a transfer, unlike a flag or a shadow policy.
    pub fn withholds(&self) -> bool {
        self.action >= Action::Hold && !self.shadow
    }

    /// The rule's action, with a shadow policy marked as one.
    pub fn effect(&self) -> String {
        if self.shadow {
            format!("shadow, would {}", self.action)
        } else {
            self.action.to_string()
        }
    }
}

/// Finds the list or look-up that a finding comes from. The finding holds that name only in its id.
fn list_behind<'a>(finding: &Finding, facts: &'a Facts) -> Option<&'a str> {
    facts.parties.iter().find_map(|screened| {
        let mut lists = screened.hits.iter().map(|hit| hit.list.as_str());
        lists.find(|list| hit_id(facts.guid, list, &screened.party.address) == finding.id)
    })
}

/// The party that a finding names. A policy that objects to the transfer as a whole, such as to its
/// size, is put down to the payer.
fn party_behind<'a>(finding: &'a Finding, facts: &'a Facts) -> Option<&'a Account> {
    let in_role = |role| {
        let mut parties = facts.parties.iter().map(|screened| &screened.party);
        Some(&parties.find(|party| party.role == role)?.address)
    };
    let payer = || in_role(Role::Payer).or_else(|| in_role(Role::Sender));
    let named = finding.party.as_ref();
    named.or_else(|| finding.policy.as_ref().and_then(|_| payer()))
}

/// The transfers in which a rule objected to one party.
#[derive(Clone, Debug, Default)]
pub struct PartyTally {
    /// The number of transfers that a finding about this party withholds.
    pub withheld: u64,
    /// The number of transfers in which the party has only flags and shadow findings.
    pub noted: u64,
    pub roles: BTreeSet<Role>,
    /// The names of the rules.
    pub rules: BTreeSet<String>,
}

/// The counts of a period. A transfer counts once for a rule or a party, however many findings it
/// has.
#[derive(Clone, Debug, Default)]
pub struct Tally {
    pub transfers: Counts,
    pub days: BTreeMap<Day, Counts>,
    /// The tokens, by the name under which they are shown.
    pub tokens: BTreeMap<String, TokenTally>,
    /// The routes, by the names of their source and destination chains.
    pub routes: BTreeMap<(String, String), Counts>,
    pub rules: BTreeMap<Rule, u64>,
    pub parties: BTreeMap<Account, PartyTally>,
    /// The number of pending transfers, by the first reason that each gives.
    pub pending_reasons: BTreeMap<String, u64>,
    /// The number of transfers that pass with a flag.
    pub flagged: u64,
    /// The number of transfers that pass, and that a shadow policy would withhold.
    pub shadowed: u64,
}

impl Tally {
    /// Counts a packet. Its decision may be left out if it has no findings.
    pub fn add(&mut self, job: &Job, decision: Option<&RecordedDecision>, deployment: &Deployment) {
        let row = PacketRow::new(job, deployment);
        let verdict = row.verdict;
        let chain = |eid: Eid| deployment.chain_name(eid);
        self.transfers.add(verdict, 1);
        let day = Day::of(row.sent_at);
        self.days.entry(day).or_default().add(verdict, 1);
        let route = (chain(row.src_eid), chain(row.dst_eid));
        self.routes.entry(route).or_default().add(verdict, 1);

        let name = match (row.oapp, row.token_id) {
            (Some(oapp), token_id) => deployment.token_label(&oapp, token_id),
            (None, _) => {
                let address = job.pathway().sender_address();
                format!("{address:#x} on {}", chain(row.src_eid))
            }
        };
        let token = self.tokens.entry(name).or_default();
        token.transfers.add(verdict, 1);
        match row.amount {
            Some(amount) => *token.value.of_mut(verdict) = token.value.of(verdict).plus(amount),
            None => increment(&mut token.without_amount),
        }

        if verdict == Verdict::Pending {
            let reason = row.reasons.into_iter().next();
            let reason = reason.unwrap_or_else(|| "not screened yet".to_owned());
            increment(self.pending_reasons.entry(reason).or_default());
        }
        if let Some(decision) = decision {
            self.add_findings(verdict, decision);
        }
    }

    fn add_findings(&mut self, verdict: Verdict, recorded: &RecordedDecision) {
        let facts = &recorded.facts;
        let mut rules = BTreeSet::new();
        let mut rules_by_party = BTreeMap::<_, Vec<_>>::new();
        let findings = recorded.decision.findings.iter();
        for finding in findings.filter(|finding| !finding.waived && finding.exemption.is_none()) {
            let rule = Rule::of(finding, facts);
            if let Some(party) = party_behind(finding, facts) {
                rules_by_party.entry(party).or_default().push(rule.clone());
            }
            rules.insert(rule);
        }

        if verdict == Verdict::Pass {
            if rules
                .iter()
                .any(|it| it.action == Action::Flag && !it.shadow)
            {
                increment(&mut self.flagged);
            }
            if rules
                .iter()
                .any(|it| it.action >= Action::Hold && it.shadow)
            {
                increment(&mut self.shadowed);
            }
        }
        for rule in rules {
            increment(self.rules.entry(rule).or_default());
        }
        for (address, rules) in rules_by_party {
            let tally = self.parties.entry(address.clone()).or_default();
            if rules.iter().any(Rule::withholds) {
                increment(&mut tally.withheld);
            } else {
                increment(&mut tally.noted);
            }
            let parties = facts.parties.iter().map(|screened| &screened.party);
            let same = parties.filter(|party| party.address == *address);
            tally.roles.extend(same.map(|party| party.role));
            tally.rules.extend(rules.into_iter().map(|rule| rule.name));
        }
    }

    /// The rules that withhold, or else those that do not, each with its number of transfers. The
    /// rule that fired most comes first.
    pub fn ranked_rules(&self, withholding: bool) -> Vec<(&Rule, u64)> {
        let mut rules = ranked(&self.rules);
        rules.retain(|(rule, _)| rule.withholds() == withholding);
        rules
    }

    /// The parties, starting with the one behind the most withheld transfers.
    pub fn ranked_parties(&self) -> Vec<(&Account, &PartyTally)> {
        let mut parties: Vec<_> = self.parties.iter().collect();
        parties.sort_by_key(|(_, party)| Reverse((party.withheld, party.noted)));
        parties
    }
}

/// Sorts the entries of a map by their counts, the largest first.
pub fn ranked<K>(counts: &BTreeMap<K, u64>) -> Vec<(&K, u64)> {
    let mut entries: Vec<_> = counts.iter().map(|(key, count)| (key, *count)).collect();
    entries.sort_by_key(|(_, count)| Reverse(*count));
    entries
}

fn increment(count: &mut u64) {
    *count = count.saturating_add(1);
}
