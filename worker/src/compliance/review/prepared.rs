//! Reviews that have passed their checks, and how a reviewer's machine checks a worker's word for it.

use std::collections::BTreeMap;

use alloy::primitives::{Address, B256, Bytes};
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

use super::{Error, FailedCheck, PacketToReview, Refusal, ReviewAction, ReviewRequest, in_tokens};
use crate::{
    config::Deployment,
    domain::{
        packet::{Guid, Message, Packet},
        policy::{Facts, Finding, LogicVersion, Policy, TokenAmount, decide},
    },
};

/// The outcome of checking a [`ReviewRequest`].
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct PreparedBatch {
    pub packets: Vec<PreparedReview>,
    pub refused: Vec<Refusal>,
    /// The policy sets that the packets' `facts` name, by their versions.
    pub policy_sets: BTreeMap<String, Vec<Policy>>,
}

/// A packet that may be released or rejected.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct PreparedReview {
    pub guid: Guid,
    /// The whole packet, from which its guid and its payload hash follow.
    #[serde(serialize_with = "encode", deserialize_with = "decode")]
    pub packet: Packet,
    /// The revision of the DVN's record. The transaction fails if the record has changed since.
    pub revision: u32,
    /// The findings that a release waives.
    pub findings: Vec<Finding>,
    /// Whether a release pays, or takes from, a party that is still listed or denied.
    pub overrides_listing: bool,
    /// Whether no list or policy objects to the packet any more.
    pub cause_gone: bool,
    /// Reasons why the transaction may not have the effect that the reviewer expects.
    pub warnings: Vec<String>,
    /// For a release, the facts of the decision that the findings come from.
    pub facts: Option<Facts>,
}

fn encode<S: Serializer>(packet: &Packet, serializer: S) -> Result<S::Ok, S::Error> {
    Bytes::from(packet.encode()).serialize(serializer)
}

fn decode<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Packet, D::Error> {
    Packet::decode(&Bytes::deserialize(deserializer)?).map_err(de::Error::custom)
}

impl PreparedReview {
    /// The ids of the waived findings, sorted.
    pub fn waived(&self) -> Vec<B256> {
        let mut ids: Vec<_> = self.findings.iter().map(|finding| finding.id).collect();
        ids.sort_unstable();
        ids
    }

    /// The packet's message, if its OApp's format is known and fits.
    pub fn message(&self, deployment: &Deployment) -> Option<Message> {
        let oapp = deployment.oapp_of_pathway(self.packet.header.pathway)?;
        oapp.format.decode(&self.packet.message).ok()
    }

    /// The tokens that the packet's own message carries.
    pub fn amount(&self, deployment: &Deployment) -> Option<TokenAmount> {
        let oapp = deployment.oapp_of_pathway(self.packet.header.pathway)?;
        Some(in_tokens(self.message(deployment)?.amount?, Some(oapp)))
    }

    /// Whether the facts are about this packet: its guid, its amount and its recipients.
    fn fits(&self, facts: &Facts, deployment: &Deployment) -> bool {
        let is_party = |word: &B256| {
            let mut parties = facts.parties.iter().map(|it| &it.party.address);
            parties
                .any(|it| it.word() == Some(*word) || it.evm() == Some(Address::from_word(*word)))
        };
        facts.guid == self.guid
            && self.message(deployment).is_none_or(|message| {
                message.amount == facts.amount && message.recipients.iter().all(is_party)
            })
    }
}

impl PreparedBatch {
    /// Checks a batch that a worker's API has prepared, so that a broken or captured worker cannot
    /// have a reviewer sign something else than what is shown.
    ///
    /// A transaction names a finding only by its id. So each decision is made again here from its
    /// facts, and the text that is shown for an id is the one that this machine arrives at.
    pub fn verify(
        &mut self,
        request: &ReviewRequest,
        deployment: &Deployment,
    ) -> Result<(), Error> {
        let answers = self.packets.iter().map(|it| it.guid);
        let answered: Vec<_> = answers
            .chain(self.refused.iter().map(|it| it.guid))
            .collect();
        for PacketToReview { guid, .. } in &request.packets {
            if answered.iter().filter(|it| *it == guid).count() != 1 {
                let problem = "it leaves the packet out, or has it twice";
                return Err(Error::Unverified {
                    guid: *guid,
                    problem,
                });
            }
        }
        for mut review in std::mem::take(&mut self.packets) {
            let guid = review.guid;
            let unverified = |problem| Error::Unverified { guid, problem };
            let is_asked_for = request.packets.iter().any(|asked| asked.guid == guid);
            if !is_asked_for || review.packet.guid() != guid {
                return Err(unverified("it is not a packet that was asked for"));
            }
            if request.action == ReviewAction::Reject {
                review.findings.clear();
                self.packets.push(review);
                continue;
            }

            let facts = review
                .facts
                .as_ref()
                .filter(|it| review.fits(it, deployment));
            let facts = facts.ok_or(unverified("its facts are about another transfer"))?;
            let policies = self.policy_sets.get(&facts.policy_set_version);
            let policies = policies.ok_or(unverified("its policies are missing"))?;
            // An unrefuted finding is carried over from an earlier decision, and follows from nothing
            // in these facts.
            let own_facts = Facts {
                unrefuted: Vec::new(),
                ..facts.clone()
            };
            let recomputed = decide(&own_facts, policies).findings;
            let carried_over: Vec<_> = facts.unrefuted.iter().map(|it| it.id).collect();
            let mut is_checked = true;
            for finding in &mut review.findings {
                match recomputed.iter().find(|it| it.id == finding.id) {
                    // The first version of the logic gave a whole policy one id.
                    Some(own) if facts.logic == LogicVersion::V1 && own.policy.is_some() => {
                        is_checked = false;
                        *finding = own.clone();
                        finding.reason += " (and every other violation of that policy)";
                    }
                    Some(own) => *finding = own.clone(),
                    None if carried_over.contains(&finding.id) => {
                        is_checked = false;
                        finding.reason = format!("{} (on the worker's word)", finding.reason);
                    }
                    None => {
                        return Err(unverified("it waives a finding that its facts do not give"));
                    }
                }
            }

            let waived = review.waived();
            let left_out = recomputed
                .iter()
                .filter(|it| it.binds() && !waived.contains(&it.id));
            review
                .warnings
                .extend(left_out.map(|it| {
                    format!("the worker says that this no longer stands: {}", it.reason)
                }));

            let listings = review.findings.iter().filter(|it| it.is_listing());
            let listings: Vec<_> = listings.map(|it| it.reason.clone()).collect();
            review.overrides_listing |= !listings.is_empty();
            if !request.force && !listings.is_empty() {
                self.refused
                    .push(Refusal::new(guid, &FailedCheck::Listed(listings)));
            } else if !request.force && !is_checked {
                self.refused
                    .push(Refusal::new(guid, &FailedCheck::Uncheckable));
            } else {
                self.packets.push(review);
            }
        }
        Ok(())
    }
}
