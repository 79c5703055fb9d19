//! One pass over the trail, which keeps only the rule sets and what the chains have asked about.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use alloy::primitives::{Address, B256, keccak256};

use super::{
    Discrepancy, OnChainRecords, Summary,
    entry::{Body, DecisionBody, ParsedEntry},
    on_chain::{Anchor, Claim, Evidence},
};
use crate::{
    domain::{
        clock::Timestamp,
        job::RecordStatus,
        policy,
        policy::{Decision, Policy, Verdict},
    },
    store,
    store::{Store, TrailRow},
};

struct Check<'a> {
    report: &'a mut dyn FnMut(Discrepancy),
    summary: Summary,
    /// The number of the entry that was read last.
    seq: i64,
    /// From the entries' text alone, whatever hashes are stored beside it.
    head: B256,
    rules: HashMap<String, Vec<Policy>>,
    /// The head at each length that has been anchored, once the pass has reached it.
    heads: HashMap<u64, Option<B256>>,
    /// The entry behind each evidence hash on chain, and what it is a ground for.
    grounds: HashMap<B256, Option<(i64, Option<Claim>)>>,
}

/// The chains must have been read first, so that a running worker cannot have anchored more than is read here.
/// `operators` are known to be this trail's, whatever the database says.
pub fn verify(
    store: &Store,
    OnChainRecords {
        mut anchors,
        evidence,
    }: OnChainRecords,
    operators: &[Address],
    report: &mut dyn FnMut(Discrepancy),
) -> Result<Summary, store::Error> {
    let mut check = Check {
        report,
        summary: Summary::default(),
        seq: 0,
        head: B256::ZERO,
        rules: HashMap::new(),
        heads: anchors.iter().map(|anchor| (anchor.length, None)).collect(),
        grounds: evidence
            .iter()
            .map(|evidence| (evidence.hash, None))
            .collect(),
    };
    for link in store.links(Timestamp::EPOCH..=Timestamp::from_millis(u64::MAX)) {
        check.link(&link?);
    }

    // Whoever edits the trail can edit its operator too, but not who has put its hashes on chain.
    let mut ours: BTreeSet<_> = store
        .operators()?
        .into_iter()
        .chain(operators.iter().copied())
        .collect();
    ours.extend(
        anchors
            .iter()
            .filter(|anchor| check.bears_out(anchor))
            .map(|anchor| anchor.origin.operator),
    );
    ours.extend(
        evidence
            .iter()
            .filter(|one| check.ground(one).is_some())
            .map(|one| one.origin.operator),
    );
    if ours.is_empty() {
        check.say(Discrepancy::NoOperator);
    }
    anchors.sort_by_key(|anchor| anchor.length);
    check.anchors(anchors, &ours);
    evidence
        .into_iter()
        .for_each(|evidence| check.evidence(evidence, &ours));
    Ok(Summary {
        operators: ours.into_iter().collect(),
        ..check.summary
    })
}

impl Check<'_> {
    fn say(&mut self, finding: Discrepancy) {
        if finding.is_failure() {
            count(&mut self.summary.failures);
        }
        (self.report)(finding);
    }

    fn link(&mut self, link: &TrailRow) {
        let seq = link.seq;
        let expected = self.seq.saturating_add(1);
        let evidence = keccak256(&link.entry);
        if seq != expected {
            self.say(Discrepancy::Gap { seq, expected });
        }
        // Against the stored hash before it, so that one edit is one finding.
        if !B256::try_from(&link.previous[..])
            .is_ok_and(|previous| TrailRow::hash(previous, evidence)[..] == link.hash[..])
        {
            self.say(Discrepancy::BrokenLink { seq });
        }
        self.seq = seq;
        self.head = TrailRow::hash(self.head, evidence);
        count(&mut self.summary.entries);
        if let Some(head) = self.heads.get_mut(&self.summary.entries) {
            *head = Some(self.head);
        }
        let claim = self.contents(link);
        if let Some(ground) = self.grounds.get_mut(&evidence) {
            *ground = Some((seq, claim));
        }
    }

    /// Returns what the entry may be the evidence for.
    fn contents(&mut self, link: &TrailRow) -> Option<Claim> {
        let seq = link.seq;
        let entry = serde_json::from_str(&link.entry);
        let ParsedEntry { at, body } = entry
            .map_err(|cause| {
                self.say(Discrepancy::Unreadable {
                    seq,
                    cause: cause.to_string(),
                })
            })
            .ok()?;
        // The columns are not hashed, yet queries and exports go by them.
        if (at, body.kind(), body.guid().map(|guid| guid.0.into()))
            != (link.at, &link.kind, link.guid.clone())
        {
            self.say(Discrepancy::Mislabelled { seq });
        }
        match body {
            Body::Decision { decision } => {
                self.decide_again(seq, &decision);
                let status = match decision.decision.verdict {
                    Verdict::Hold => RecordStatus::Held,
                    Verdict::Veto => RecordStatus::Vetoed,
                    Verdict::Pending | Verdict::Pass => return None,
                };
                Some(Claim::Withheld {
                    guid: decision.facts.guid,
                    payload_hash: decision.payload_hash,
                    status,
                })
            }
            Body::Policy { policy } => {
                self.rules.insert(policy.version, policy.rules);
                None
            }
            Body::Halt { halt } => Some(Claim::Halted(halt.src_eid)),
            Body::Review { .. } | Body::List { .. } => None,
        }
    }

    /// The wording of reasons is not compared, since a later release may improve it.
    fn decide_again(
        &mut self,
        seq: i64,
        DecisionBody {
            facts, decision, ..
        }: &DecisionBody,
    ) {
        let Some(rules) = self.rules.get(&facts.policy) else {
            return self.say(Discrepancy::UnknownPolicy {
                seq,
                version: facts.policy.clone(),
            });
        };
        let gist = |decision: &Decision| {
            let findings = decision
                .findings
                .iter()
                .map(|found| (found.id, found.action, found.waived, found.shadow));
            (decision.verdict, findings.collect::<Vec<_>>())
        };
        let again = policy::decide(facts, rules);
        if gist(&again) == gist(decision) {
            count(&mut self.summary.verdicts);
        } else {
            self.say(Discrepancy::WrongVerdict {
                seq,
                stored: decision.verdict,
                recomputed: again.verdict,
            });
        }
    }

    fn bears_out(&self, anchor: &Anchor) -> bool {
        self.heads.get(&anchor.length) == Some(&Some(anchor.head))
    }

    fn ground(&self, evidence: &Evidence) -> Option<(i64, Option<Claim>)> {
        self.grounds.get(&evidence.hash).copied().flatten()
    }

    /// Every anchor must hold, not only the last: a worker goes on to anchor a trail that was rewritten under it.
    /// They come shortest first, so the first that fails says best where the change is.
    fn anchors(&mut self, anchors: Vec<Anchor>, ours: &BTreeSet<Address>) {
        let mut unmatched = BTreeMap::new();
        let mut rewritten = None;
        let mut truncated = None;
        for anchor in anchors {
            let Summary {
                entries, anchored, ..
            } = self.summary;
            let operator = anchor.origin.operator;
            if self.bears_out(&anchor) {
                self.summary.anchored = if rewritten.is_none() {
                    anchor.length
                } else {
                    anchored
                };
            } else if anchor.is_excused || !ours.contains(&operator) {
                count(unmatched.entry(operator).or_default());
            } else if anchor.length > entries {
                truncated = Some(Discrepancy::Truncated {
                    entries,
                    anchored: anchor.length,
                    anchor: anchor.origin,
                });
            } else {
                let from = anchored.saturating_add(1).min(anchor.length);
                rewritten.get_or_insert(Discrepancy::Rewritten {
                    from,
                    to: anchor.length,
                    anchor: anchor.origin,
                });
            }
        }
        rewritten
            .into_iter()
            .chain(truncated)
            .for_each(|finding| self.say(finding));
        for (operator, count) in unmatched {
            self.say(match ours.contains(&operator) {
                true => Discrepancy::LostAnchors { operator, count },
                false => Discrepancy::OthersAnchors { operator, count },
            });
        }
    }

    fn evidence(&mut self, logged: Evidence, ours: &BTreeSet<Address>) {
        let ground = self.ground(&logged);
        let Evidence {
            origin,
            hash: evidence,
            claim,
        } = logged;
        let guid = match claim {
            Claim::Withheld { guid, .. } => Some(guid),
            Claim::Halted(_) => None,
        };
        match ground {
            Some((_, supported)) if supported == Some(claim) => count(&mut self.summary.evidence),
            Some((seq, _)) => self.say(Discrepancy::WrongEvidence { seq, origin }),
            None if ours.contains(&origin.operator) => self.say(Discrepancy::LostEvidence {
                guid,
                evidence,
                origin,
            }),
            None => self.say(Discrepancy::OthersEvidence {
                guid,
                evidence,
                origin,
            }),
        }
    }
}

fn count(counter: &mut u64) {
    *counter = counter.saturating_add(1);
}
