//! From facts and rules to a decision.

use super::{
    Decision, Facts, Finding, FindingKind, LogicVersion, Policy, Precedent, ScreenedParty,
    UnavailableFact, Verdict,
    decision::finding_id,
    evaluate::{Cause, Topic, Unknown, Unmet, Violation},
    first_logic,
};
use crate::domain::{
    hit::Action,
    packet::{MessageKind, Party, Role},
};

/// What is known to speak against a packet counts even while other facts are missing. Only a pass needs them all.
pub fn decide(facts: &Facts, rules: &[Policy]) -> Decision {
    let mut draft = Draft::from_lists(facts);
    match facts.logic {
        LogicVersion::V1 => first_logic::apply(&mut draft, rules),
        LogicVersion::V2 => {
            rules.iter().for_each(|rule| draft.apply(rule));
            draft.account_for_missing_facts();
        }
    }
    draft.conclude()
}

/// A decision in the making.
pub(super) struct Draft<'a> {
    pub facts: &'a Facts,
    pub findings: Vec<Finding>,
    /// A sentence for each thing that stands in the way of a pass and is not known.
    pub missing: Vec<String>,
    unavailable: Vec<UnavailableFact>,
}

impl<'a> Draft<'a> {
    fn from_lists(facts: &'a Facts) -> Self {
        let mut findings = Vec::<Finding>::new();
        for ScreenedParty {
            party: Party { role, address },
            hits,
            at_most,
            ..
        } in &facts.parties
        {
            for hit in hits {
                let topic = ["list", &hit.list, &address.to_string()];
                let reason = format!("{role} {address} is on {hit}");
                let finding = Finding::new(
                    facts,
                    FindingKind::List,
                    &topic,
                    hit.action.min(*at_most),
                    reason,
                );
                // A sender is usually its own payer, and is named in its token's events. Saying so adds nothing.
                let may_repeat = role.is_circumstantial() || *role == Role::Payer;
                let says_as_much =
                    |known: &Finding| known.id == finding.id && known.action >= finding.action;
                if !(may_repeat && findings.iter().any(says_as_much)) {
                    findings.push(Finding {
                        party: Some(address.clone()),
                        ..finding
                    });
                }
            }
        }
        for gap in facts.gaps() {
            findings.push(Finding::new(
                facts,
                FindingKind::Gap,
                &["gap", gap],
                Action::Hold,
                gap.clone(),
            ));
        }
        Self {
            facts,
            findings,
            missing: facts.missing.clone(),
            unavailable: facts.unavailable.clone(),
        }
    }

    fn apply(&mut self, rule: &Policy) {
        let Err(Unmet {
            violations,
            unknowns,
            contingent,
        }) = rule.evaluate(self.facts)
        else {
            return;
        };
        for violation in violations {
            self.add(self.violation_finding(rule, violation));
        }

        let mut is_given_up = self.facts.past_deadline;
        for Unknown { topic, cause } in unknowns {
            // An unknown matters only if the violation that it may hide would stop the packet.
            let hidden = self.policy_finding(rule, FindingKind::Policy, &topic, &cause.to_string());
            if !hidden.binds() {
                continue;
            }
            if !cause.has_failed() {
                self.add_missing(hidden.reason);
                continue;
            }
            let disputed = matches!(cause, Cause::Disputed(_));
            let unavailable = UnavailableFact {
                fact: format!("policy {}", hidden.id),
                reason: hidden.reason,
                disputed,
            };
            is_given_up |= hidden.waived || self.is_waived(&unavailable);
            if !hidden.waived {
                self.unavailable.push(unavailable);
            }
        }
        for violation in contingent.into_iter().filter(|_| is_given_up) {
            // The missing fact may yet satisfy the policy, so this is no ground for a veto.
            let finding = self.violation_finding(rule, violation);
            self.add(Finding {
                action: finding.action.min(Action::Hold),
                ..finding
            });
        }
    }

    /// Two branches of a policy can object to the same thing, which is then reported once.
    fn add(&mut self, finding: Finding) {
        if !self.findings.contains(&finding) {
            self.findings.push(finding);
        }
    }

    fn add_missing(&mut self, reason: String) {
        if !self.missing.contains(&reason) {
            self.missing.push(reason);
        }
    }

    fn violation_finding(
        &self,
        rule: &Policy,
        Violation {
            topic,
            reason,
            is_denial,
        }: Violation,
    ) -> Finding {
        let kind = if is_denial {
            FindingKind::Denylist
        } else {
            FindingKind::Policy
        };
        self.policy_finding(rule, kind, &topic, &reason)
    }

    /// Whether a release lets the packet pass without a fact.
    ///
    /// Such a waiver lapses when the packet is withheld again. The fact may have come meanwhile and been the reason, and
    /// a later outage of its source must not lift that hold.
    fn is_waived(&self, unavailable: &UnavailableFact) -> bool {
        let id = finding_id(self.facts.guid, &["unavailable", &unavailable.fact]);
        !unavailable.disputed
            && self.facts.precedent == Precedent::None
            && self.facts.waived.contains(&id)
    }

    fn policy_finding(
        &self,
        rule: &Policy,
        kind: FindingKind,
        topic: &Topic,
        cause: &str,
    ) -> Finding {
        let party = topic
            .party
            .as_ref()
            .map(ToString::to_string)
            .unwrap_or_default();
        let finding = self.finding_of(
            rule,
            kind,
            &["violation", &rule.name, &topic.test, &party],
            cause,
        );
        let denied = topic
            .party
            .as_ref()
            .filter(|_| kind == FindingKind::Denylist);
        let waived = finding.waived || first_logic::has_waived(self.facts, rule, denied);
        Finding {
            waived,
            party: topic.party.clone(),
            ..finding
        }
    }

    pub(super) fn finding_of(
        &self,
        rule: &Policy,
        kind: FindingKind,
        topic: &[&str],
        cause: &str,
    ) -> Finding {
        // A veto of a bus would punish all its riders for one.
        let action = if self.facts.kind == MessageKind::Bus {
            rule.action.min(Action::Hold)
        } else {
            rule.action
        };
        let effect = if rule.shadow {
            format!("shadow, would {action}")
        } else {
            action.to_string()
        };
        let reason = format!("policy `{}` ({effect}): {cause}", rule.name);
        let finding = Finding::new(self.facts, kind, topic, action, reason);
        Finding {
            policy: Some(rule.name.clone()),
            shadow: rule.shadow,
            ..finding
        }
    }

    /// Turns what is still missing at the deadline into findings, so that the packet is held.
    ///
    /// A hold frees the packets behind it, and puts the packet before a reviewer, who alone can do without a fact that
    /// will never come. A stale list is no reason for a hold while nothing waits, since it stops every packet alike.
    fn account_for_missing_facts(&mut self) {
        let facts = self.facts;
        for finding in &facts.unrefuted {
            self.add(Finding {
                waived: facts.waived.contains(&finding.id),
                ..finding.clone()
            });
        }
        let lacks_own_fact = !self
            .unavailable
            .iter()
            .all(|unavailable| self.is_waived(unavailable));
        let is_held = facts.overdue || (facts.past_deadline && lacks_own_fact);

        let mut doubts = self.missing.clone();
        for unavailable in std::mem::take(&mut self.unavailable) {
            let waived = self.is_waived(&unavailable);
            if unavailable.disputed {
                doubts.push(unavailable.reason.clone());
            } else if is_held || waived {
                let topic = ["unavailable", &unavailable.fact];
                let reason = at_deadline(&unavailable.reason);
                self.add(Finding {
                    waived,
                    ..Finding::new(
                        facts,
                        FindingKind::Unavailable,
                        &topic,
                        Action::Hold,
                        reason,
                    )
                });
            }
            if !waived {
                self.add_missing(unavailable.reason);
            }
        }
        if is_held && !doubts.is_empty() {
            let reason = at_deadline(&doubts.join("; "));
            self.findings.push(Finding::new(
                facts,
                FindingKind::Doubt,
                &["overdue"],
                Action::Hold,
                reason,
            ));
        }
    }

    fn conclude(self) -> Decision {
        let Self {
            facts,
            findings,
            missing,
            ..
        } = self;
        let sentence = |finding: &Finding| match finding.waived {
            true => format!("{} (waived)", finding.reason),
            false => finding.reason.clone(),
        };
        let reasons = findings.iter().map(sentence).collect();
        let mut decision = Decision {
            verdict: Verdict::Pass,
            reasons,
            findings,
            complete: missing.is_empty(),
        };

        let remark = |text: &str| vec![text.to_owned()];
        let strictest = decision.objections().map(|finding| finding.action).max();
        let (verdict, remarks) = match (strictest, facts.precedent) {
            (Some(Action::Veto), _) => (Verdict::Veto, Vec::new()),
            (_, Precedent::Veto) => (
                Verdict::Veto,
                remark("a veto is on chain, and only a reviewer lifts it"),
            ),
            (Some(_), _) => (Verdict::Hold, Vec::new()),
            (None, Precedent::NewerHold) => (
                Verdict::Hold,
                remark("a hold is on chain that is newer than this worker's lists and policies"),
            ),
            (None, Precedent::StandingHold) => (
                Verdict::Hold,
                [missing, remark("a hold is on chain")].concat(),
            ),
            _ if missing.is_empty() => (Verdict::Pass, Vec::new()),
            (None, Precedent::Hold) => (Verdict::Hold, missing),
            (None, Precedent::None) => (Verdict::Pending, missing),
        };
        decision.verdict = verdict;
        decision.reasons.extend(remarks);
        decision
    }
}

pub(super) fn at_deadline(missing: &str) -> String {
    format!("still undecided at the deadline: {missing}")
}

impl std::fmt::Display for Cause {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::NotAsked(_) => f.write_str("a fact is not gathered yet"),
            Self::UnknownRole(role) => write!(f, "its {role} is not known yet"),
            Self::Unavailable(cause) | Self::Disputed(cause) => f.write_str(cause),
        }
    }
}
