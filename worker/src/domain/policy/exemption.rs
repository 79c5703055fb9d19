//! Exemptions: a compliance officer's standing decision that some policies do not apply to an
//! account, and which violations such a decision lifts.

use std::fmt;

use alloy::primitives::Address;
use serde::{Deserialize, Serialize};

use super::{Facts, evaluate::Violation};
use crate::domain::{
    account::Account,
    clock::Timestamp,
    packet::{MessageKind, Role},
};

/// One account's exemption from some policies.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Exemption {
    pub address: Account,
    /// The names of the policies that are lifted. Letter case makes no difference.
    pub policies: Vec<String>,
    /// Whether the exemption also holds when the account sends on somebody else's behalf, as a
    /// router or a multisig does.
    pub covers_users: bool,
    #[serde(flatten)]
    pub grant: Grant,
}

/// Where an exemption comes from, how long it lasts, and why it was given.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Grant {
    /// The name of the `[[exemptions]]` table.
    pub source: String,
    /// The first moment at which the exemption no longer holds.
    pub expires_at: Timestamp,
    /// The officer's own words. They come from outside, and are not trusted.
    pub reason: String,
}

impl fmt::Display for Grant {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "exempt by `{}` until {}", self.source, self.expires_at)?;
        match self.reason.as_str() {
            "" => Ok(()),
            reason => write!(f, ": {reason}"),
        }
    }
}

impl Exemption {
    fn names(&self, policy: &str) -> bool {
        self.policies.iter().any(|name| is_name_of(name, policy))
    }
}

/// Whether a name in an exemption means this policy. A registry's policies are `registry/NAME`, or
/// `ADDRESS/NAME` for an OApp's own. A bare name means those too, so that an exemption survives its
/// policy's move on chain, and need not list an OApp's address on each chain.
fn is_name_of(name: &str, policy: &str) -> bool {
    let bare = policy
        .split_once('/')
        .filter(|(owner, _)| *owner == "registry" || owner.parse::<Address>().is_ok());
    name.eq_ignore_ascii_case(policy)
        || bare.is_some_and(|(_, bare)| name.eq_ignore_ascii_case(bare))
}

/// What the exemptions among a packet's facts mean for one violation.
pub(super) enum Relief<'a> {
    None,
    /// The violation does not count.
    Lifted(&'a Grant),
    /// The sender is exempt, but not the user that it sends for.
    SenderOnly,
    /// The payer is still being found, and may be exempt.
    AwaitsPayer,
}

impl Facts {
    /// Works out whether an exemption lifts a violation of the named policy.
    ///
    /// A violation by a party needs that party's exemption. One by the transfer as a whole, such as
    /// its size, needs that of every payer.
    pub(super) fn relief(&self, policy: &str, violation: &Violation) -> Relief<'_> {
        if violation.is_denial || violation.is_gap {
            return Relief::None;
        }
        let party = violation.topic.party.as_ref();
        if self.unknown_roles.contains(&Role::Payer)
            && party.is_none_or(|party| self.has_role(party, Role::Sender))
        {
            let mut lifted = self.exempted_policies.iter();
            return match lifted.any(|name| is_name_of(name, policy)) {
                true => Relief::AwaitsPayer,
                false => Relief::None,
            };
        }
        let at_fault =
            party.map_or_else(|| self.in_role(Role::Payer).collect(), |party| vec![party]);
        let mut relief = Relief::None;
        for account in at_fault {
            match self.relief_of(account, policy) {
                lifted @ Relief::Lifted(_) => relief = lifted,
                refusal => return refusal,
            }
        }
        relief
    }

    /// Finds the account's longest-lasting exemption from a policy that holds for this packet.
    fn relief_of(&self, account: &Account, policy: &str) -> Relief<'_> {
        let own = self.exemptions_of(account, policy);
        if own.is_empty() {
            return Relief::None;
        }
        let needs_cover = self.sends_for_unexempt_user(account, policy);
        own.into_iter()
            .filter(|exemption| exemption.covers_users || !needs_cover)
            .map(|exemption| &exemption.grant)
            .max_by_key(|grant| grant.expires_at)
            .map_or(Relief::SenderOnly, Relief::Lifted)
    }

    /// Whether the account is the sender, and acts for somebody who is not exempt from the policy.
    ///
    /// Behind a router, that is the payer. After a swap the router counts as the payer itself, and
    /// only the transaction's signer tells its users apart. A bus does not show which of its
    /// signers used which router, so there all of them must be exempt.
    fn sends_for_unexempt_user(&self, account: &Account, policy: &str) -> bool {
        let is_exempt = |user: &Account| !self.exemptions_of(user, policy).is_empty();
        if !self.has_role(account, Role::Sender) {
            false
        } else if !self.has_role(account, Role::Payer) {
            !self.in_role(Role::Payer).any(is_exempt)
        } else if self.kind == MessageKind::Bus && !self.has_role(account, Role::Origin) {
            let signers: Vec<_> = self.in_role(Role::Origin).collect();
            signers.is_empty() || !signers.into_iter().all(is_exempt)
        } else {
            !self.in_role(Role::Origin).any(is_exempt)
        }
    }

    fn exemptions_of(&self, account: &Account, policy: &str) -> Vec<&Exemption> {
        let account = account.normal_form();
        self.exemptions
            .iter()
            .filter(|exemption| {
                exemption.address.normal_form() == account && exemption.names(policy)
            })
            .collect()
    }

    fn in_role(&self, role: Role) -> impl Iterator<Item = &Account> {
        let parties = self.parties.iter().map(|screened| &screened.party);
        parties
            .filter(move |party| party.role == role)
            .map(|party| &party.address)
    }

    fn has_role(&self, account: &Account, role: Role) -> bool {
        self.in_role(role).any(|other| other == account)
    }
}
