//! Verifies the trail in one pass. Only the policy sets, and the hashes that the chains refer to,
//! are kept in memory.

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
    telemetry::ProgressLog,
};

/// The state of a pass over the trail.
struct Verification<'a> {
    report: &'a mut dyn FnMut(Discrepancy),
    summary: Summary,
    /// The sequence number of the entry that was read last.
    seq: i64,
    /// The trail's running hash, computed from the entries' text alone, whatever hashes are stored
    /// beside it.
    head: B256,
    /// The policy sets that the pass has met, by version.
    policy_sets: HashMap<String, Vec<Policy>>,
    /// The running hash at each length that has been anchored, once the pass has reached that
    /// length.
    heads: HashMap<u64, Option<B256>>,
    /// For each evidence hash on chain, once the pass has found its entry: the entry's sequence
    /// number, and the claim that the entry supports.
    evidence_entries: HashMap<B256, Option<(i64, Option<Claim>)>>,
}

/// Checks the trail's hash chain, recomputes every verdict, and matches the on-chain anchors and
/// evidence against the trail. Each discrepancy is passed to `report`.
///
/// `records` must have been read before this call, so that a running worker cannot have anchored
/// more entries than are read here. `operators` are known to be this trail's, whatever the database
/// says.
pub fn verify(
    store: &Store,
    records: OnChainRecords,
    operators: &[Address],
    report: &mut dyn FnMut(Discrepancy),
) -> Result<Summary, store::Error> {
    let mut anchors = records.anchors;
    let evidence = records.evidence;
    let mut check = Verification {
        report,
        summary: Summary::default(),
        seq: 0,
        head: B256::ZERO,
        policy_sets: HashMap::new(),
        heads: anchors.iter().map(|anchor| (anchor.length, None)).collect(),
        evidence_entries: evidence
            .iter()
            .map(|evidence| (evidence.hash, None))
            .collect(),
    };
    let progress = ProgressLog::start("checking the trail's entries");
    for row in store.trail_rows(Timestamp::EPOCH..=Timestamp::from_millis(u64::MAX)) {
        check.check_row(&row?);
        progress.step();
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
            .filter(|anchor| check.matches_anchor(anchor))
            .map(|anchor| anchor.origin.operator),
    );
    ours.extend(
        evidence
            .iter()
            .filter(|one| check.entry_behind(one).is_some())
            .map(|one| one.origin.operator),
    );
    // An observer has no key, so its trail has no operator and no anchor.
    if ours.is_empty() && !store.is_observation()? {
        check.report_discrepancy(Discrepancy::NoOperator);
    }
    anchors.sort_by_key(|anchor| anchor.length);
    check.check_anchors(anchors, &ours);
    for logged in evidence {
        check.check_evidence(logged, &ours);
    }
    Ok(Summary {
        operators: ours.into_iter().collect(),
        ..check.summary
    })
}

impl Verification<'_> {
    /// Passes a discrepancy to the caller, and counts it if it is a failure.
    fn report_discrepancy(&mut self, discrepancy: Discrepancy) {
        if discrepancy.is_failure() {
            count(&mut self.summary.failures);
        }
        (self.report)(discrepancy);
    }

    /// Checks the next row's sequence number, hash and contents, and advances the running hash.
    fn check_row(&mut self, row: &TrailRow) {
        let seq = row.seq;
        let expected = self.seq.saturating_add(1);
        let evidence = keccak256(&row.entry);
        if seq != expected {
            self.report_discrepancy(Discrepancy::Gap { seq, expected });
        }
        // The row is checked against the stored hash before it, so that one edit is one
        // discrepancy.
        let is_linked = B256::try_from(&row.previous[..])
            .is_ok_and(|previous| TrailRow::hash(previous, evidence)[..] == row.hash[..]);
        if !is_linked {
            self.report_discrepancy(Discrepancy::BrokenLink { seq });
        }
        self.seq = seq;
        self.head = TrailRow::hash(self.head, evidence);
        count(&mut self.summary.entries);
        if let Some(head) = self.heads.get_mut(&self.summary.entries) {
            *head = Some(self.head);
        }
        let claim = self.check_contents(row);
        if let Some(entry_behind) = self.evidence_entries.get_mut(&evidence) {
            *entry_behind = Some((seq, claim));
        }
    }

    /// Parses a row's entry, compares it with the row's columns, and recomputes a decision. Returns
    /// the claim that the entry can be evidence for, if any.
    fn check_contents(&mut self, row: &TrailRow) -> Option<Claim> {
        let seq = row.seq;
        let ParsedEntry { at, body } = match serde_json::from_str(&row.entry) {
            Ok(entry) => entry,
            Err(cause) => {
                let cause = cause.to_string();
                self.report_discrepancy(Discrepancy::Unreadable { seq, cause });
                return None;
            }
        };
        // The columns are not hashed, yet queries and exports go by them.
        if (at, body.kind(), body.guid().map(|guid| guid.0.into()))
            != (row.at, &row.kind, row.guid.clone())
        {
            self.report_discrepancy(Discrepancy::Mislabelled { seq });
        }
        match body {
            Body::Decision { decision } => {
                self.recompute_decision(seq, &decision);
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
                self.policy_sets.insert(policy.version, policy.rules);
                None
            }
            Body::Case { case } => {
                if !case.is_signed() {
                    self.report_discrepancy(Discrepancy::BadSignature { seq });
                }
                None
            }
            Body::Halt { halt } => Some(Claim::Halted(halt.src_eid)),
            Body::Review { .. } | Body::Skip { .. } | Body::List { .. } => None,
        }
    }

    /// Recomputes a decision from its stored facts and policy set, and compares the verdict and
    /// findings. The wording of reasons is not compared, since a later version of the worker may
    /// improve it.
    fn recompute_decision(&mut self, seq: i64, recorded: &DecisionBody) {
        let facts = &recorded.facts;
        let decision = &recorded.decision;
        let Some(policies) = self.policy_sets.get(&facts.policy_set_version) else {
            return self.report_discrepancy(Discrepancy::UnknownPolicy {
                seq,
                version: facts.policy_set_version.clone(),
            });
        };
        let summarise = |decision: &Decision| {
            let findings = decision.findings.iter().map(|found| {
                (
                    found.id,
                    found.action,
                    found.waived,
                    found.shadow,
                    found.exemption.clone(),
                )
            });
            (decision.verdict, findings.collect::<Vec<_>>())
        };
        let again = policy::decide(facts, policies);
        if summarise(&again) == summarise(decision) {
            count(&mut self.summary.verdicts);
        } else {
            self.report_discrepancy(Discrepancy::WrongVerdict {
                seq,
                stored: decision.verdict,
                recomputed: again.verdict,
            });
        }
    }

    /// Whether the trail's running hash, at the anchor's length, is the hash that was anchored.
    fn matches_anchor(&self, anchor: &Anchor) -> bool {
        self.heads.get(&anchor.length) == Some(&Some(anchor.head))
    }

    /// Returns the sequence number of the entry behind an evidence hash, and the claim that it
    /// supports. `None` if the trail has no such entry.
    fn entry_behind(&self, evidence: &Evidence) -> Option<(i64, Option<Claim>)> {
        self.evidence_entries.get(&evidence.hash).copied().flatten()
    }

    /// Checks the anchors against the trail. `ours` are the operators whose anchors must match.
    ///
    /// Every anchor must hold, not only the last: a worker goes on to anchor a trail that was
    /// rewritten under it. The anchors come shortest first, so the first that fails says best where
    /// the change is.
    fn check_anchors(&mut self, anchors: Vec<Anchor>, ours: &BTreeSet<Address>) {
        let mut unmatched = BTreeMap::new();
        let mut rewritten = None;
        let mut truncated = None;
        for anchor in anchors {
            let Summary {
                entries, anchored, ..
            } = self.summary;
            let operator = anchor.origin.operator;
            if self.matches_anchor(&anchor) {
                if rewritten.is_none() {
                    self.summary.anchored = anchor.length;
                }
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
        for discrepancy in rewritten.into_iter().chain(truncated) {
            self.report_discrepancy(discrepancy);
        }
        for (operator, count) in unmatched {
            self.report_discrepancy(match ours.contains(&operator) {
                true => Discrepancy::LostAnchors { operator, count },
                false => Discrepancy::OthersAnchors { operator, count },
            });
        }
    }

    /// Checks that an evidence hash on chain has an entry in the trail, and that the entry supports
    /// what was claimed.
    fn check_evidence(&mut self, logged: Evidence, ours: &BTreeSet<Address>) {
        let entry_behind = self.entry_behind(&logged);
        let Evidence {
            origin,
            hash: evidence,
            claim,
        } = logged;
        let guid = match claim {
            Claim::Withheld { guid, .. } | Claim::Skipped { guid, .. } => Some(guid),
            Claim::Halted(_) => None,
        };
        match entry_behind {
            Some((_, Some(supported))) if claim.follows_from(supported) => {
                count(&mut self.summary.evidence)
            }
            Some((seq, _)) => self.report_discrepancy(Discrepancy::WrongEvidence { seq, origin }),
            None if ours.contains(&origin.operator) => {
                self.report_discrepancy(Discrepancy::LostEvidence {
                    guid,
                    evidence,
                    origin,
                })
            }
            None => self.report_discrepancy(Discrepancy::OthersEvidence {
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
