//! One pass over the trail, which keeps only the rule sets and what the chains have asked about.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use alloy::primitives::{Address, B256, keccak256};

use super::{
    Finding, Public, Summary,
    entry::{Body, Decided, Entry},
    on_chain::{Anchor, Claim, Evidence},
};
use crate::{
    domain::{
        clock::Moment,
        job::Status,
        policy,
        policy::{Decision, Rule, Verdict},
    },
    store,
    store::{Link, Store},
};

struct Check<'a> {
    report: &'a mut dyn FnMut(Finding),
    summary: Summary,
    /// The number of the entry that was read last.
    seq: i64,
    /// From the entries' text alone, whatever hashes are stored beside it.
    head: B256,
    rules: HashMap<String, Vec<Rule>>,
    /// The head at each length that has been anchored, once the pass has reached it.
    heads: HashMap<u64, Option<B256>>,
    /// The entry behind each evidence hash on chain, and what it is a ground for.
    grounds: HashMap<B256, Option<(i64, Option<Claim>)>>,
}

/// The chains must have been read first, so that a running worker cannot have anchored more than is read here.
/// `operators` are known to be this trail's, whatever the database says.
pub fn verify(
    store: &Store,
    Public { mut anchors, evidence }: Public,
    operators: &[Address],
    report: &mut dyn FnMut(Finding),
) -> Result<Summary, store::Error> {
    let mut check = Check {
        report,
        summary: Summary::default(),
        seq: 0,
        head: B256::ZERO,
        rules: HashMap::new(),
        heads: anchors.iter().map(|anchor| (anchor.length, None)).collect(),
        grounds: evidence.iter().map(|evidence| (evidence.hash, None)).collect(),
    };
    for link in store.links(Moment::EPOCH..=Moment::from_millis(u64::MAX)) {
        check.link(&link?);
    }

    // Whoever edits the trail can edit its operator too, but not who has put its hashes on chain.
    let mut ours: BTreeSet<_> = store.operators()?.into_iter().chain(operators.iter().copied()).collect();
    ours.extend(anchors.iter().filter(|anchor| check.bears_out(anchor)).map(|anchor| anchor.origin.operator));
    ours.extend(evidence.iter().filter(|one| check.ground(one).is_some()).map(|one| one.origin.operator));
    if ours.is_empty() {
        check.say(Finding::NoOperator);
    }
    anchors.sort_by_key(|anchor| anchor.length);
    check.anchors(anchors, &ours);
    evidence.into_iter().for_each(|evidence| check.evidence(evidence, &ours));
    Ok(Summary { operators: ours.into_iter().collect(), ..check.summary })
}

impl Check<'_> {
    fn say(&mut self, finding: Finding) {
        if finding.is_failure() {
            count(&mut self.summary.failures);
        }
        (self.report)(finding);
    }

    fn link(&mut self, link: &Link) {
        let (seq, expected, evidence) = (link.seq, self.seq.saturating_add(1), keccak256(&link.entry));
        if seq != expected {
            self.say(Finding::Gap { seq, expected });
        }
        // Against the stored hash before it, so that one edit is one finding.
        if !B256::try_from(&link.previous[..]).is_ok_and(|previous| Link::hash(previous, evidence)[..] == link.hash[..])
        {
            self.say(Finding::BrokenLink { seq });
        }
        (self.seq, self.head) = (seq, Link::hash(self.head, evidence));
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
    fn contents(&mut self, link: &Link) -> Option<Claim> {
        let seq = link.seq;
        let entry = serde_json::from_str(&link.entry);
        let Entry { at, body } =
            entry.map_err(|cause| self.say(Finding::Unreadable { seq, cause: cause.to_string() })).ok()?;
        // The columns are not hashed, yet queries and exports go by them.
        if (at, body.kind(), body.guid().map(|guid| guid.0.into())) != (link.at, &link.kind, link.guid.clone()) {
            self.say(Finding::Mislabelled { seq });
        }
        match body {
            Body::Decision { decision } => {
                self.decide_again(seq, &decision);
                let status = match decision.decision.verdict {
                    Verdict::Hold => Status::Held,
                    Verdict::Veto => Status::Vetoed,
                    Verdict::Pending | Verdict::Pass => return None,
                };
                Some(Claim::Withheld { guid: decision.facts.guid, payload_hash: decision.payload_hash, status })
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
    fn decide_again(&mut self, seq: i64, Decided { facts, decision, .. }: &Decided) {
        let Some(rules) = self.rules.get(&facts.policy) else {
            return self.say(Finding::UnknownPolicy { seq, version: facts.policy.clone() });
        };
        let gist = |decision: &Decision| {
            let findings = decision.findings.iter().map(|found| (found.id, found.action, found.waived, found.shadow));
            (decision.verdict, findings.collect::<Vec<_>>())
        };
        let again = policy::decide(facts, rules);
        if gist(&again) == gist(decision) {
            count(&mut self.summary.verdicts);
        } else {
            self.say(Finding::WrongVerdict { seq, stored: decision.verdict, recomputed: again.verdict });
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
        let (mut unmatched, mut rewritten, mut truncated) = (BTreeMap::new(), None, None);
        for anchor in anchors {
            let Summary { entries, anchored, .. } = self.summary;
            let operator = anchor.origin.operator;
            if self.bears_out(&anchor) {
                self.summary.anchored = if rewritten.is_none() { anchor.length } else { anchored };
            } else if anchor.is_excused || !ours.contains(&operator) {
                count(unmatched.entry(operator).or_default());
            } else if anchor.length > entries {
                truncated = Some(Finding::Truncated { entries, anchored: anchor.length, anchor: anchor.origin });
            } else {
                let from = anchored.saturating_add(1).min(anchor.length);
                rewritten.get_or_insert(Finding::Rewritten { from, to: anchor.length, anchor: anchor.origin });
            }
        }
        rewritten.into_iter().chain(truncated).for_each(|finding| self.say(finding));
        for (operator, count) in unmatched {
            self.say(match ours.contains(&operator) {
                true => Finding::LostAnchors { operator, count },
                false => Finding::OthersAnchors { operator, count },
            });
        }
    }

    fn evidence(&mut self, logged: Evidence, ours: &BTreeSet<Address>) {
        let ground = self.ground(&logged);
        let Evidence { origin, hash: evidence, claim } = logged;
        let guid = match claim {
            Claim::Withheld { guid, .. } => Some(guid),
            Claim::Halted(_) => None,
        };
        match ground {
            Some((_, supported)) if supported == Some(claim) => count(&mut self.summary.evidence),
            Some((seq, _)) => self.say(Finding::WrongEvidence { seq, origin }),
            None if ours.contains(&origin.operator) => self.say(Finding::LostEvidence { guid, evidence, origin }),
            None => self.say(Finding::OthersEvidence { guid, evidence, origin }),
        }
    }
}

fn count(counter: &mut u64) {
    *counter = counter.saturating_add(1);
}
