//! Whether the other DVNs of a pathway have attested a packet.

use alloy::primitives::Address;

use super::OtherAttestation;
use crate::domain::clock::Timestamp;

/// What a pathway's receive side requires of the DVNs other than ours.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct OtherDvns {
    required: Vec<Address>,
    optional: Vec<Address>,
    /// How many optional DVNs must attest.
    threshold: usize,
    /// Whether our DVN is among the optional ones too, and so counts towards the threshold.
    is_ours_optional: bool,
    confirmations: u64,
}

impl OtherDvns {
    /// Takes our DVN out of a receive config. Returns `None` if the config does not require ours,
    /// or has no other.
    pub fn beside(
        ours: Address,
        required: &[Address],
        optional: &[Address],
        threshold: u8,
        confirmations: u64,
    ) -> Option<Self> {
        let without_ours =
            |dvns: &[Address]| dvns.iter().copied().filter(|dvn| *dvn != ours).collect();
        let others = Self {
            required: without_ours(required),
            optional: without_ours(optional),
            threshold: threshold.into(),
            is_ours_optional: optional.contains(&ours),
            confirmations,
        };
        let has_others = !others.required.is_empty() || !others.optional.is_empty();
        (required.contains(&ours) && has_others).then_some(others)
    }

    /// Returns the time since which only our attestation has been missing, if that is so.
    pub fn wait_only_for_ours(&self, attestations: &[OtherAttestation]) -> Option<Timestamp> {
        let threshold = self.threshold.saturating_sub(self.is_ours_optional.into());
        self.met_since(attestations, threshold)
    }

    /// Whether the others have attested in full without our help, as the guard requires of dust.
    pub fn vouch_for(&self, attestations: &[OtherAttestation]) -> bool {
        let threshold = if self.optional.is_empty() {
            0
        } else {
            self.threshold
        };
        self.met_since(attestations, threshold).is_some()
    }

    /// Returns when every required DVN and `threshold` optional ones had been seen to attest.
    fn met_since(&self, attestations: &[OtherAttestation], threshold: usize) -> Option<Timestamp> {
        let seen_at = |dvn: &Address| {
            let counts =
                |it: &&OtherAttestation| it.dvn == *dvn && it.confirmations >= self.confirmations;
            attestations.iter().find(counts).map(|it| it.seen_at)
        };
        let mut times: Vec<_> = self.required.iter().map(seen_at).collect::<Option<_>>()?;
        let mut optional: Vec<_> = self.optional.iter().filter_map(seen_at).collect();
        optional.sort_unstable();
        times.extend(optional.get(..threshold)?);
        Some(times.into_iter().max().unwrap_or(Timestamp::EPOCH))
    }
}

#[cfg(test)]
mod tests {
    use alloy::primitives::B256;

    use super::*;
    use crate::domain::packet::{Guid, PayloadHash};

    const OURS: u8 = 1;

    fn config(required: &[u8], optional: &[u8], threshold: u8) -> Option<OtherDvns> {
        let addresses = |dvns: &[u8]| {
            dvns.iter()
                .copied()
                .map(Address::repeat_byte)
                .collect::<Vec<_>>()
        };
        OtherDvns::beside(
            Address::repeat_byte(OURS),
            &addresses(required),
            &addresses(optional),
            threshold,
            2,
        )
    }

    /// Each DVN is seen at the second that is its number.
    fn attested(dvns: &[u8], confirmations: u64) -> Vec<OtherAttestation> {
        let by = |dvn: &u8| OtherAttestation {
            guid: Guid(B256::ZERO),
            payload_hash: PayloadHash(B256::ZERO),
            dvn: Address::repeat_byte(*dvn),
            confirmations,
            block_number: 0,
            seen_at: Timestamp::from_secs((*dvn).into()),
        };
        dvns.iter().map(by).collect()
    }

    #[test]
    fn there_is_nobody_to_wait_for_if_ours_is_alone_or_not_required() {
        assert_eq!(config(&[OURS], &[], 0), None);
        assert_eq!(config(&[OURS], &[OURS], 1), None);
        assert_eq!(config(&[2], &[OURS, 3], 1), None);
    }

    #[test]
    fn every_required_dvn_and_enough_optional_ones_must_attest_deeply_enough() {
        let others = config(&[OURS, 2], &[3, 4, 5], 2).unwrap();
        let since = |dvns, confirmations| others.wait_only_for_ours(&attested(dvns, confirmations));
        assert_eq!(since(&[2, 3, 4, 5], 2), Some(Timestamp::from_secs(4)));
        assert_eq!(since(&[2, 3, 4, 5], 1), None);
        assert_eq!(since(&[3, 4, 5], 2), None);
        assert_eq!(since(&[2, 3, 9], 2), None);
    }

    #[test]
    fn ours_counts_towards_a_commit_but_never_vouches_for_dust() {
        let others = config(&[OURS], &[OURS, 2, 3], 2).unwrap();
        assert!(others.wait_only_for_ours(&attested(&[2], 2)).is_some());
        assert!(!others.vouch_for(&attested(&[OURS, 2], 2)));
        assert!(others.vouch_for(&attested(&[2, 3], 2)));
    }
}
