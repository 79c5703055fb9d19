//! A policy, whether it came from the config file or from a registry. Each source chain has a
//! policy set of its own.

use alloy::primitives::Address;
use serde::{Deserialize, Serialize};

use super::{Facts, Template};
use crate::domain::{
    hit::Action,
    packet::{Eid, MessageKind, NexusToken},
};

/// A named condition on the packets in a scope, and the action to take on a packet that violates
/// it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Policy {
    /// The policy's name, which is part of its findings' ids.
    pub name: String,
    pub action: Action,
    /// Whether the policy only records what it would have done, and changes no verdict.
    pub shadow: bool,
    pub scope: Scope,
    /// The condition that a packet must satisfy. Trails and policy set versions depend on its
    /// serialised name.
    #[serde(rename = "test")]
    pub template: Template,
}

/// The packets that a policy applies to. A field that is `None` or empty does not narrow the scope.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Scope {
    /// The OApp's address on the source chain.
    pub oapp: Option<Address>,
    /// The destination chain.
    pub to: Option<Eid>,
    pub kinds: Vec<MessageKind>,
    /// One token of a Nexus.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub token_id: Option<NexusToken>,
}

impl Scope {
    /// Whether the packet with these facts is in the scope.
    pub fn covers(&self, facts: &Facts) -> bool {
        self.oapp.is_none_or(|oapp| oapp == facts.oapp)
            && self.to.is_none_or(|to| to == facts.to)
            && (self.kinds.is_empty() || self.kinds.contains(&facts.kind))
            && (self.token_id.is_none() || self.token_id == facts.token_id)
    }
}
