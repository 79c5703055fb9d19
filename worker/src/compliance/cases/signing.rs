//! Turns a reviewer's request into the action that is signed, and checks the signature and the role.

use std::{collections::BTreeSet, time::Duration};

use alloy::primitives::{Address, Bytes};
use serde::{Deserialize, Serialize};

use super::OpenCase;
use crate::{
    compliance::review::{self, Reviewer},
    config::{Deployment, Network},
    domain::{
        case::{ActionKind, CoveredPacket, SignedAction},
        clock::Timestamp,
        job::RecordStatus,
        text,
    },
};

/// The longest note, in bytes.
const MAX_TEXT_BYTES: usize = 10_000;
/// How long a reviewer has to sign a message. A signature that somebody has kept is useless after it.
const TIME_TO_SIGN: Duration = Duration::from_mins(10);

/// What a reviewer asks to do with a case. The first request has no `issued_at` or `signature`, and
/// gets the message to sign. The second repeats it with both.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ActionRequest {
    pub action: ActionKind,
    #[serde(default)]
    pub text: Option<String>,
    pub reviewer: Address,
    pub issued_at: Option<Timestamp>,
    pub signature: Option<Bytes>,
}

/// Why an action on a case is not taken.
#[derive(Debug, thiserror::Error)]
pub enum ActionError {
    #[error(
        "a note and a confirmation need a text, and a text has at most {MAX_TEXT_BYTES} bytes; give one that fits"
    )]
    Text,
    #[error(
        "the case has no veto that you have yet to confirm, and a hold cannot be confirmed because it can lift by itself; add a note instead"
    )]
    NothingToConfirm,
    #[error(
        "the message is over ten minutes old, or was not made by this worker; ask for a new one"
    )]
    Expired,
    #[error(
        "the signature is not the reviewer's, or the case has changed since the message was made; ask for a new one"
    )]
    Signature,
    #[error(transparent)]
    Review(#[from] review::Error),
}

impl ActionRequest {
    /// The action for the reviewer to sign now.
    pub async fn draft(
        &self,
        case: &OpenCase,
        deployment: &Deployment,
        networks: &[Network],
    ) -> Result<SignedAction, ActionError> {
        let action = self.action_at(Timestamp::now(), case, deployment)?;
        self.check_role(case, deployment, networks).await?;
        Ok(action)
    }

    /// The action that the request's signature is of, if a reviewer has signed it just now.
    pub async fn signed(
        &self,
        case: &OpenCase,
        deployment: &Deployment,
        networks: &[Network],
    ) -> Result<SignedAction, ActionError> {
        let is_recent = |at: &Timestamp| *at <= Timestamp::now() && at.elapsed() <= TIME_TO_SIGN;
        let at = self
            .issued_at
            .filter(is_recent)
            .ok_or(ActionError::Expired)?;
        let action = SignedAction {
            signature: self.signature.clone().unwrap_or_default(),
            ..self.action_at(at, case, deployment)?
        };
        if !action.is_signed() {
            return Err(ActionError::Signature);
        }
        self.check_role(case, deployment, networks).await?;
        Ok(action)
    }

    /// The unsigned action, as of the time `at`. A veto that came later is not covered, so that new
    /// ones cannot spoil a signature while the reviewer's wallet is open.
    fn action_at(
        &self,
        at: Timestamp,
        case: &OpenCase,
        deployment: &Deployment,
    ) -> Result<SignedAction, ActionError> {
        let text = text::trim(self.text.as_deref().unwrap_or_default());
        if text.len() > MAX_TEXT_BYTES || (text.is_empty() && self.action != ActionKind::Take) {
            return Err(ActionError::Text);
        }
        let mut packets = Vec::new();
        if self.action == ActionKind::Confirm {
            let vetoes = case.packets.iter().filter(|packet| {
                let settlement = &packet.job.settlement;
                settlement.record.status == RecordStatus::Vetoed
                    && settlement.since <= at
                    && !packet.confirmed_by.contains(&self.reviewer)
            });
            packets = vetoes
                .map(|packet| CoveredPacket::of(&packet.job))
                .collect();
            packets.sort_unstable();
            if packets.is_empty() {
                return Err(ActionError::NothingToConfirm);
            }
        }
        let mut chains = case
            .packets
            .iter()
            .filter_map(|it| deployment.chain(it.job.pathway().dst));
        Ok(SignedAction {
            case: case.id,
            action: self.action,
            reviewer: self.reviewer,
            text: text.to_owned(),
            at,
            dvn: chains
                .find_map(|chain| chain.dvn)
                .map(|dvn| dvn.address)
                .unwrap_or_default(),
            packets,
            signature: Bytes::new(),
        })
    }

    /// Checks that the account is a reviewer on every chain that withholds a packet of the case.
    async fn check_role(
        &self,
        case: &OpenCase,
        deployment: &Deployment,
        networks: &[Network],
    ) -> Result<(), review::Error> {
        let chains: BTreeSet<_> = case.packets.iter().map(|it| it.job.pathway().dst).collect();
        for eid in chains {
            Reviewer::read(deployment, networks, eid, self.reviewer).await?;
        }
        Ok(())
    }
}
