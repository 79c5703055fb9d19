//! Tells the `OFTSent` log of a Nexus token's wrapper from look-alikes, by asking the Nexus.

use super::{
    Round, Subject,
    chain_facts::{ChainQueryKind, ChainReply},
    gather::MissingFacts,
};
use crate::{
    domain::{
        packet::{ChainFamily, DecodedTransfer, Role},
        policy::Facts,
    },
    lists::fetch::FetchStatus,
};

impl Round<'_> {
    /// Narrows a Nexus packet's senders to the one that its token's wrapper names.
    ///
    /// If the Nexus cannot be asked, every account that a log names stays a sender. The true sender
    /// is among them, so a reviewer who waives the missing answer has still had it screened.
    pub(super) fn confirm_wrapper(
        &self,
        subject: &Subject,
        transfer: &mut DecodedTransfer,
        facts: &mut Facts,
        missing_facts: &mut MissingFacts,
    ) {
        let Some(token_id) = transfer.nexus_token else {
            return;
        };
        if transfer.sender_claims.is_empty() || !self.engine.chains.reaches(subject.src) {
            return;
        }
        let query = ChainQueryKind::Wrapper {
            nexus: subject.oapp_address(),
            token_id,
            sent: subject.sent_at(self.proposal_id),
        };
        match self.read_party_fact(query, "the token's wrapper", subject, missing_facts) {
            FetchStatus::Known(ChainReply::Wrapper(wrapper)) => {
                transfer.trust_wrapper(ChainFamily::of(subject.src), wrapper);
            }
            FetchStatus::Failed(()) => {}
            // A veto is for good, so a look-alike must not cause one while the answer is on its way.
            FetchStatus::Known(_) | FetchStatus::Unknown => {
                transfer.parties.retain(|party| party.role != Role::Sender);
                transfer.funding = None;
                facts.unknown_roles.extend([Role::Sender, Role::Payer]);
            }
        }
    }
}
