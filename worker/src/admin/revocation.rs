//! Takes back stray attestations, through the DVN's `withhold`.
//!
//! That call also records a hold of the payload, and has the guard nilify an empty nonce. Neither
//! stops a real packet for good. The record is of that one payload, a hold can be lifted or
//! released, and a nilified nonce can still be committed.

use alloy::primitives::B256;

use super::status::StrayAttestation;
use crate::chain::{
    Call, Client, ClientError,
    bindings::{
        ComplianceDVN,
        IComplianceDVN::{Item, Withholding},
    },
};

/// The most attestations in one transaction, which then fits even where storage is dearest.
const REVOKED_AT_ONCE: usize = 25;
/// The value of `IComplianceDVN.Status.Held`. The DVN keeps a veto or a rejection that it has.
const HELD: u8 = 1;

/// Splits attestations that are in order of their pathways into what one transaction can revoke.
pub fn batches(strays: &[StrayAttestation]) -> impl Iterator<Item = &[StrayAttestation]> {
    let by_pathway = strays.chunk_by(|a, b| a.header.pathway == b.header.pathway);
    by_pathway.flat_map(|strays| strays.chunks(REVOKED_AT_ONCE))
}

/// Revokes one of [`batches`], and returns the transaction's hash. The DVN passes over an
/// attestation whose record has changed since it was read, so the caller must look again.
pub async fn revoke(
    client: &Client,
    batch: &[StrayAttestation],
) -> Result<Option<B256>, ClientError> {
    let dvn = client.reader.network.chain.dvn;
    let Some((dvn, first)) = dvn.zip(batch.first()) else {
        return Ok(None);
    };
    let withholding = |stray: &StrayAttestation| Withholding {
        item: Item {
            nonce: stray.header.nonce,
            revision: stray.revision,
            payloadHash: stray.payload_hash,
        },
        status: HELD,
        // No decision in a trail stands behind this hold.
        evidence: B256::ZERO,
    };
    let call = ComplianceDVN::withholdCall {
        pathway: first.header.pathway.into(),
        withholdings: batch.iter().map(withholding).collect(),
    };
    let outcome = client.transact(Call::new(dvn.address, &call)).await?;
    Ok(Some(outcome.transaction_hash))
}
