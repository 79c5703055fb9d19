//! Turns a packet's decisions, logs and confirmations into the times for which it was held, and the
//! actions that were taken.

use std::time::Duration;

use alloy::primitives::Address;

use super::{Action, ActionKind};
use crate::{
    domain::{
        clock::Timestamp,
        job::{EventKind, PacketEvent},
        policy::Verdict,
        review_reason,
    },
    store::PastReview,
};

/// A stretch of time for which a packet was held.
#[derive(Clone, Copy, Debug)]
pub struct Holding {
    pub since: Timestamp,
    pub until: Option<Timestamp>,
}

/// Goes through the steps of a packet's past in the order in which the worker learned of them.
#[derive(Default)]
pub struct Replay {
    pub now: Timestamp,
    pub actions: Vec<Action>,
    pub holdings: Vec<Holding>,
    /// Whether the latest decision that withheld the packet was a veto.
    is_veto: bool,
    /// Whether the destination has recorded the present holding.
    is_on_chain: bool,
    is_committed: bool,
    /// The reviewers who have confirmed the present holding.
    confirmed_by: Vec<Address>,
}

impl Replay {
    fn is_held(&self) -> bool {
        self.holdings.last().is_some_and(|it| it.until.is_none())
    }

    fn status(&self) -> Option<ActionKind> {
        self.actions.last().map(|action| action.action)
    }

    /// Starts an action that happens now.
    fn action(&self, action: ActionKind) -> Action {
        let since = self.holdings.last().map_or(self.now, |it| it.since);
        Action {
            at: self.now,
            action,
            reviewers: Vec::new(),
            reasons: Vec::new(),
            authority: None,
            tx_hash: None,
            waited: Duration::from_millis(self.now.millis().saturating_sub(since.millis())),
        }
    }

    fn add(&mut self, action: ActionKind) {
        self.actions.push(self.action(action));
    }

    fn begin_holding(&mut self) {
        if self.is_held() || self.is_committed {
            return;
        }
        self.holdings.push(Holding {
            since: self.now,
            until: None,
        });
        self.is_on_chain = false;
        self.confirmed_by.clear();
        self.add(match self.is_veto {
            true => ActionKind::Vetoed,
            false => ActionKind::Held,
        });
    }

    fn end_holding(&mut self, action: Action) {
        if let Some(holding) = self.holdings.last_mut() {
            holding.until.get_or_insert(self.now);
            self.actions.push(action);
        }
    }

    pub fn decide(&mut self, verdict: Verdict) {
        if verdict.withholds() {
            self.is_veto = verdict == Verdict::Veto;
            self.begin_holding();
            if self.is_veto && self.status() == Some(ActionKind::Held) {
                self.add(ActionKind::Vetoed);
            }
        } else if self.status() == Some(ActionKind::Held) && !self.is_on_chain {
            // A hold that never reached the chain leaves no log when it lifts.
            self.end_holding(self.action(ActionKind::Lifted));
        }
    }

    pub fn log(&mut self, event: &PacketEvent, reviews: &[PastReview]) {
        let logged = |kind| Action {
            tx_hash: Some(event.tx_hash),
            ..self.action(kind)
        };
        // The trail also keeps the reviews that a reorg has dropped, so a review counts only
        // through its log.
        let reviewed = |kind| {
            let review = reviews.iter().find(|it| it.tx_hash == event.tx_hash);
            signed(logged(kind), review)
        };
        match event.kind {
            EventKind::Withheld => {
                self.begin_holding();
                self.is_on_chain = true;
            }
            EventKind::Released => self.end_holding(reviewed(ActionKind::Released)),
            EventKind::Lifted if self.is_held() => self.end_holding(logged(ActionKind::Lifted)),
            EventKind::Rejected => self.actions.push(reviewed(ActionKind::Rejected)),
            EventKind::Skipped if self.is_held() && self.status() != Some(ActionKind::Rejected) => {
                self.actions.push(logged(ActionKind::Skipped));
            }
            EventKind::Committed => self.commit(),
            EventKind::Nilified => self.is_committed = false,
            EventKind::Delivered if self.is_committed => {
                self.end_holding(logged(ActionKind::Delivered));
            }
            _ => {}
        }
    }

    pub fn commit(&mut self) {
        self.is_committed = true;
        if !self.is_held() {
            return;
        }
        if self.is_on_chain {
            return self.end_holding(self.action(ActionKind::Committed));
        }
        // The verdict came too late to stop the packet, which therefore was never held.
        if let Some(holding) = self.holdings.pop() {
            self.actions.retain(|action| action.at < holding.since);
        }
    }

    pub fn confirm(&mut self, reviewer: Address, quorum: usize) {
        let is_open = self
            .status()
            .is_some_and(|it| it.awaits_review() || it == ActionKind::Confirmed);
        if !is_open || self.confirmed_by.contains(&reviewer) {
            return;
        }
        self.confirmed_by.push(reviewer);
        let kind = match self.confirmed_by.len() >= quorum {
            true => ActionKind::Confirmed,
            false => ActionKind::ConfirmedByOne,
        };
        self.actions.push(Action {
            reviewers: self.confirmed_by.clone(),
            ..self.action(kind)
        });
    }
}

/// Adds the reviewers of a release or a rejection to its action, with their reasons and authorities.
fn signed(mut action: Action, review: Option<&PastReview>) -> Action {
    let Some(review) = review else {
        return action;
    };
    let reviewers = review.first_reviewer.into_iter().chain([review.reviewer]);
    action.reviewers = reviewers.collect();
    let mut authorities = Vec::new();
    for text in review.first_reason.iter().chain([&review.reason]) {
        let (reason, authority) = review_reason::split(text);
        action.reasons.push(reason.to_owned());
        authorities.extend(authority);
    }
    action.reasons.dedup();
    authorities.dedup();
    action.authority = (!authorities.is_empty()).then(|| authorities.join("; "));
    action
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Replays one step a second. Returns each holding's seconds, and then the actions.
    fn replayed(steps: &str) -> String {
        let mut replay = Replay::default();
        for (step, second) in steps.split(' ').zip(0..) {
            replay.now = Timestamp::from_secs(second);
            if let Ok(verdict) = serde_json::from_value(step.into()) {
                replay.decide(verdict);
            } else if let Ok(reviewer) = step.parse() {
                replay.confirm(Address::repeat_byte(reviewer), 2);
            } else {
                let event = PacketEvent {
                    kind: serde_json::from_value(step.into()).unwrap(),
                    guid: Default::default(),
                    payload_hash: None,
                    block_number: 0,
                    position: 0,
                    tx_hash: Default::default(),
                    seen_at: replay.now,
                    review: None,
                    approval: None,
                };
                replay.log(&event, &[]);
            }
        }
        let second = |time: Timestamp| (time.millis() / 1000).to_string();
        let span = |it: &Holding| {
            format!(
                "{}..{}",
                second(it.since),
                it.until.map(second).unwrap_or_default()
            )
        };
        let actions = replay.actions.iter().map(|it| it.action.to_string());
        let words: Vec<_> = replay.holdings.iter().map(span).chain(actions).collect();
        words.join(" ")
    }

    #[test]
    fn a_packet_is_held_until_the_chain_lets_it_go() {
        for (steps, expected) in [
            (
                "hold withheld pass lifted committed delivered",
                "0..3 held lifted delivered",
            ),
            ("hold pass committed", "0..1 held lifted"),
            (
                "hold withheld veto rejected veto burned",
                "0.. held vetoed rejected",
            ),
            ("veto skipped", "0.. vetoed skipped"),
            (
                "veto withheld released withheld",
                "0..2 3.. vetoed released vetoed",
            ),
            (
                "veto withheld 1 1 2",
                "0.. vetoed confirmed_by_one confirmed",
            ),
            (
                "veto withheld 1 released veto 2",
                "0..3 4.. vetoed confirmed_by_one released vetoed confirmed_by_one",
            ),
        ] {
            assert_eq!(replayed(steps), expected, "{steps}");
        }
    }

    #[test]
    fn a_packet_that_was_committed_first_was_never_held() {
        assert_eq!(replayed("pass veto committed delivered"), "");
        assert_eq!(replayed("committed delivered veto"), "");
        assert_eq!(replayed("committed nilified hold"), "2.. held");
    }
}
