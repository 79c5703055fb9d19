//! What an account may do as a reviewer on one chain, as the contracts there say.

use alloy::primitives::Address;

use super::{Error, withheld_packet::network};
use crate::{
    chain::{
        Reader,
        bindings::{ComplianceDVN, ReviewDesk, role},
    },
    config::{Deployment, Network},
    domain::packet::Eid,
};

/// An account that is a reviewer on one chain.
pub struct Reviewer {
    pub account: Address,
    /// The address of our DVN.
    pub dvn: Address,
    /// Whether the account may call the DVN itself, one packet at a time.
    pub(super) is_direct: bool,
    /// The review desk, if it has the DVN's role and the account is one of its reviewers.
    pub(super) desk: Option<Address>,
    /// How many different reviewers a decision takes.
    pub approvals_required: u8,
    pub(super) reader: Reader,
    /// The block at which all this was read.
    pub(super) head: u64,
}

impl Reviewer {
    /// Reads an account's role on a chain. Fails with [`Error::NotReviewer`] if it has none.
    pub async fn read(
        deployment: &Deployment,
        networks: &[Network],
        eid: Eid,
        account: Address,
    ) -> Result<Self, Error> {
        let network = network(networks, eid)?;
        let dvn = network.chain.dvn.ok_or(Error::Unconfigured(eid))?.address;
        let reader = Reader::new(network.clone())?;
        let head = reader.head_now().await?.block.number;
        let role_of = |account| ComplianceDVN::roleOfCall { account };
        // A direct role that `wire` has yet to remove must not become a way around the rule of two.
        let is_direct = !deployment.needs_two_reviewers()
            && reader.call(dvn, &role_of(account), head).await? == role::REVIEWER;

        let mut desk = None;
        let mut approvals_required = 1;
        if let Some(address) = network.chain.review_desk
            && reader.call(dvn, &role_of(address), head).await? == role::REVIEWER
            && reader
                .call(address, &ReviewDesk::isReviewerCall { account }, head)
                .await?
        {
            desk = Some(address);
            approvals_required = reader
                .call(address, &ReviewDesk::approvalsRequiredCall {}, head)
                .await?;
        }
        if !is_direct && desk.is_none() {
            let chain = network.chain.name.clone();
            return Err(Error::NotReviewer { chain, account });
        }
        Ok(Self {
            account,
            dvn,
            is_direct,
            desk,
            approvals_required,
            reader,
            head,
        })
    }
}
