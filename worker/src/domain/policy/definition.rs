//! A policy, whether it came from the config file or from a registry. Each source chain has a
//! policy set of its own.

use alloy::primitives::Address;
use serde::{Deserialize, Serialize};

use super::Template;
use crate::domain::{
    hit::Action,
    packet::{Eid, MessageKind},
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
}

impl Scope {
    /// Whether a message of this kind, from this OApp to this chain, is in the scope.
    pub fn covers(&self, oapp: Address, to: Eid, kind: MessageKind) -> bool {
        self.oapp.is_none_or(|own| own == oapp)
            && self.to.is_none_or(|own| own == to)
            && (self.kinds.is_empty() || self.kinds.contains(&kind))
    }
}
