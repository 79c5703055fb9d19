//! Turns a packet's facts and the policies in force into a decision.

use super::{
    Decision, DeliveredBefore, Facts, Finding, FindingKind, LogicVersion, Policy, Precedent,
    ScreenedParty, UnavailableFact, Verdict,
    decision::finding_id,
    evaluate::{Cause, Topic, Unknown, Unmet, Violation},
    exemption::Relief,
    logic_v1,
};
use crate::domain::{
    hit::Action,
    packet::{MessageKind, Party, Role},
};

/// Decides on a packet, by the version of the logic that its facts name.
///
/// What is known to speak against a packet counts even while other facts are missing. Only a pass
/// needs every fact.
pub fn decide(facts: &Facts, policies: &[Policy]) -> Decision {
    let mut draft = Draft::from_lists(facts);
    match facts.logic {
        LogicVersion::V1 => logic_v1::apply(&mut draft, policies),
        LogicVersion::V2 => {
            policies.iter().for_each(|policy| draft.apply(policy));
            draft.account_for_missing_facts();
            draft.soften_what_came_too_late();
        }
    }
    draft.conclude()
}

/// A decision whose findings are still being collected.
pub(super) struct Draft<'a> {
    pub facts: &'a Facts,
    pub findings: Vec<Finding>,
    /// A sentence for each thing that stands in the way of a pass and is not known.
    pub missing: Vec<String>,
    /// The facts that their sources did not give. They become findings at the deadline.
    unavailable: Vec<UnavailableFact>,
}

impl<'a> Draft<'a> {
    /// Starts a draft with a finding for each list hit and for each gap.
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
                // A sender is usually its own payer, and is named in its token's events. A finding
                // for each of those roles would add nothing.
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

    /// Adds a finding for each violation of a policy, and notes the facts that the policy lacks.
    fn apply(&mut self, policy: &Policy) {
        let Err(Unmet {
            violations,
            unknowns,
            contingent,
        }) = policy.evaluate(self.facts)
        else {
            return;
        };
        for violation in violations {
            self.add_violation(policy, &violation, Action::Veto);
        }

        let mut is_given_up = self.facts.past_deadline;
        for Unknown { topic, cause } in unknowns {
            // An unknown matters only if the violation that it may hide would stop the packet.
            let hidden =
                self.policy_finding(policy, FindingKind::Policy, &topic, &cause.to_string());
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
        if !is_given_up {
            return;
        }
        for violation in contingent {
            // The missing fact may yet satisfy the policy, so this is no ground for a veto.
            self.add_violation(policy, &violation, Action::Hold);
        }
    }

    /// Adds a violation's finding, with an action no stricter than `at_most`, and with the exemption
    /// that lifts it if there is one.
    fn add_violation(&mut self, policy: &Policy, violation: &Violation, at_most: Action) {
        let mut finding = self.violation_finding(policy, violation);
        finding.action = finding.action.min(at_most);
        match self.facts.relief(&policy.name, violation) {
            // A waiver outlasts an exemption, and a later release must find it to repeat it.
            _ if finding.waived => {}
            Relief::Lifted(grant) => finding.exemption = Some(grant.clone()),
            Relief::SenderOnly => finding
                .reason
                .push_str("; the sender's exemption does not cover its users"),
            // A veto is for good, so it must not come a moment before the exemption is known.
            Relief::AwaitsPayer if finding.binds() => {
                return self.add_missing(format!(
                    "{}; its payer is not known yet, and may be exempt",
                    finding.reason
                ));
            }
            Relief::AwaitsPayer | Relief::None => {}
        }
        self.add(finding);
    }

    /// Adds a finding unless the draft has it already. Two branches of a policy can object to the
    /// same thing.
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

    fn violation_finding(&self, policy: &Policy, violation: &Violation) -> Finding {
        let kind = if violation.is_denial {
            FindingKind::Denylist
        } else {
            FindingKind::Policy
        };
        if violation.at_most_hold && policy.action > Action::Hold {
            let milder = Policy {
                action: Action::Hold,
                ..policy.clone()
            };
            return self.policy_finding(&milder, kind, &violation.topic, &violation.reason);
        }
        self.policy_finding(policy, kind, &violation.topic, &violation.reason)
    }

    /// Whether a release lets the packet pass without a fact.
    ///
    /// Such a waiver lapses when the packet is withheld again. The fact may have come meanwhile and
    /// been the reason, and a later outage of its source must not lift that hold.
    fn is_waived(&self, unavailable: &UnavailableFact) -> bool {
        let id = finding_id(self.facts.guid, &["unavailable", &unavailable.fact]);
        !unavailable.disputed
            && self.facts.precedent == Precedent::None
            && self.facts.waived.contains(&id)
    }

    /// A policy's finding on a topic. A release made under either version of the logic can waive
    /// it.
    fn policy_finding(
        &self,
        policy: &Policy,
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
            policy,
            kind,
            &["violation", &policy.name, &topic.template, &party],
            cause,
        );
        let denied = topic
            .party
            .as_ref()
            .filter(|_| kind == FindingKind::Denylist);
        let waived = finding.waived || logic_v1::has_waived(self.facts, policy, denied);
        Finding {
            waived,
            party: topic.party.clone(),
            ..finding
        }
    }

    /// Builds a finding with a policy's name and action. Both versions of the logic use this, each
    /// with its own `topic`.
    pub(super) fn finding_of(
        &self,
        policy: &Policy,
        kind: FindingKind,
        topic: &[&str],
        cause: &str,
    ) -> Finding {
        // A veto of a bus would punish all its riders for one.
        let action = if self.facts.kind == MessageKind::Bus {
            policy.action.min(Action::Hold)
        } else {
            policy.action
        };
        let effect = if policy.shadow {
            format!("shadow, would {action}")
        } else {
            action.to_string()
        };
        let reason = format!("policy `{}` ({effect}): {cause}", policy.name);
        let finding = Finding::new(self.facts, kind, topic, action, reason);
        Finding {
            policy: Some(policy.name.clone()),
            shadow: policy.shadow,
            ..finding
        }
    }

    /// Turns what is still missing at the deadline into findings, so that the packet is held.
    ///
    /// A hold frees the packets behind it, and puts the packet before a reviewer, who alone can do
    /// without a fact that will never come. A stale list is no reason for a hold while nothing
    /// waits, since it stops every packet alike.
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
        let is_held = facts.blocks_past_deadline || (facts.past_deadline && lacks_own_fact);

        let mut doubts = self.missing.clone();
        for unavailable in std::mem::take(&mut self.unavailable) {
            let waived = self.is_waived(&unavailable);
            if unavailable.disputed {
                doubts.push(unavailable.reason.clone());
            } else if is_held || waived {
                let topic = ["unavailable", &unavailable.fact];
                let reason = at_deadline(&unavailable.reason);
                let finding = Finding::new(
                    facts,
                    FindingKind::Unavailable,
                    &topic,
                    Action::Hold,
                    reason,
                );
                self.add(Finding { waived, ..finding });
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

    /// Turns into flags the findings of lists and policies that came after the packet's delivery.
    fn soften_what_came_too_late(&mut self) {
        let DeliveredBefore { listings, policies } = &self.facts.delivered_before;
        for finding in self
            .findings
            .iter_mut()
            .filter(|it| it.binds() && !it.waived)
        {
            let remark = match finding.kind {
                Some(FindingKind::List) if *listings => DeliveredBefore::LATE_LISTING,
                Some(FindingKind::Policy | FindingKind::Denylist)
                    if finding
                        .policy
                        .as_ref()
                        .is_some_and(|name| policies.contains(name)) =>
                {
                    DeliveredBefore::LATE_POLICY
                }
                _ => continue,
            };
            finding.action = Action::Flag;
            finding.reason = format!("{remark}: {}", finding.reason);
        }
    }

    /// Gives the verdict, from the strictest finding that stops the packet, the record on chain,
    /// and the missing facts.
    fn conclude(self) -> Decision {
        let Self {
            facts,
            findings,
            missing,
            ..
        } = self;
        let sentence = |finding: &Finding| match &finding.exemption {
            _ if finding.waived => format!("{} (waived)", finding.reason),
            Some(grant) => format!("{} ({grant})", finding.reason),
            None => finding.reason.clone(),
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

/// The reason of a finding that holds a packet because something was still missing at the deadline.
pub(super) fn at_deadline(missing: &str) -> String {
    format!("still undecided at the deadline: {missing}")
}
