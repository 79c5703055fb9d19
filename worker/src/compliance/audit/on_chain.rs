//! What the DVNs have logged about trails, read by quorum.

use alloy::{
    primitives::{Address, B256},
    sol_types::{SolEvent, SolEventInterface},
};
use serde::Serialize;

use crate::{
    chain,
    chain::{
        LogFilter, Reader,
        bindings::{ComplianceDVN, ComplianceDVN::ComplianceDVNEvents as Dvn},
        responses::Log,
    },
    config::deployment,
    domain::{
        clock::Timestamp,
        job::RecordStatus,
        packet::{Eid, Guid},
    },
};

/// Blocks in one request for logs. Each provider cuts it further to its own limit.
const WINDOW: u64 = 10_000;

#[derive(Default)]
pub struct OnChainRecords {
    pub(super) anchors: Vec<Anchor>,
    pub(super) evidence: Vec<Evidence>,
}

/// Who logged something, and where.
#[derive(Clone, Debug, Serialize)]
pub struct LogOrigin {
    pub chain: String,
    pub tx_hash: B256,
    pub operator: Address,
}

pub(super) struct Anchor {
    pub origin: LogOrigin,
    pub length: u64,
    pub head: B256,
    /// Mined before the database was, by the auditor's word, rebuilt or restored.
    pub is_excused: bool,
}

pub(super) struct Evidence {
    pub origin: LogOrigin,
    pub hash: B256,
    pub claim: Claim,
}

/// What an evidence hash was given as the ground for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Claim {
    Withheld {
        guid: Guid,
        payload_hash: B256,
        status: RecordStatus,
    },
    Halted(Eid),
}

impl OnChainRecords {
    /// Everything from the DVN's deployment to the chain's head.
    pub async fn read(
        reader: &Reader,
        dvn: deployment::Dvn,
        rebuilt: Option<Timestamp>,
    ) -> Result<Self, chain::Error> {
        let head = reader.head_now().await?.block.number;
        if head < dvn.block {
            return Err(reader.mismatch(
                "its providers have not reached the block that deployed the DVN".to_owned(),
            ));
        }
        // An address with no DVN has no logs either, which would pass for a trail that was never anchored.
        reader
            .call(dvn.address, &ComplianceDVN::ENDPOINTCall {}, head)
            .await?;
        let excused_below = match rebuilt {
            Some(moment) => first_block_from(reader, moment, dvn.block, head).await?,
            None => 0,
        };
        let events = vec![
            ComplianceDVN::Anchored::SIGNATURE_HASH,
            ComplianceDVN::Withheld::SIGNATURE_HASH,
            ComplianceDVN::Halted::SIGNATURE_HASH,
        ];
        let filter = LogFilter {
            addresses: vec![dvn.address],
            events,
        };
        let mut public = Self::default();
        let mut next = Some(dvn.block);
        while let Some(from) = next.filter(|from| *from <= head) {
            let end = reader
                .block(from.saturating_add(WINDOW - 1).min(head))
                .await?
                .pin();
            for log in reader.logs(&filter, from, end).await? {
                public.note(reader.name(), &log, log.block_number < excused_below);
            }
            next = from.checked_add(WINDOW);
        }
        Ok(public)
    }

    pub fn extend(&mut self, other: Self) {
        self.anchors.extend(other.anchors);
        self.evidence.extend(other.evidence);
    }

    fn note(&mut self, chain: &str, log: &Log, is_excused: bool) {
        let by = |operator| LogOrigin {
            chain: chain.to_owned(),
            tx_hash: log.transaction_hash,
            operator,
        };
        match Dvn::decode_log(&log.event).map(|log| log.data) {
            Ok(Dvn::Anchored(ComplianceDVN::Anchored {
                operator,
                length,
                head,
            })) => {
                self.anchors.push(Anchor {
                    origin: by(operator),
                    length,
                    head,
                    is_excused,
                });
            }
            Ok(Dvn::Withheld(event)) => {
                let status = RecordStatus::from_abi(event.status);
                let claim = Claim::Withheld {
                    guid: Guid(event.guid),
                    payload_hash: event.payloadHash,
                    status,
                };
                self.evidence.push(Evidence {
                    origin: by(event.operator),
                    hash: event.evidence,
                    claim,
                });
            }
            Ok(Dvn::Halted(event)) => {
                let claim = Claim::Halted(Eid(event.srcEid));
                self.evidence.push(Evidence {
                    origin: by(event.operator),
                    hash: event.evidence,
                    claim,
                });
            }
            _ => {}
        }
    }
}

/// The height of the first block that is no older than a moment, which may be above the head.
async fn first_block_from(
    reader: &Reader,
    moment: Timestamp,
    mut low: u64,
    head: u64,
) -> Result<u64, chain::Error> {
    let mut high = head.saturating_add(1);
    while low < high {
        let middle = low.midpoint(high);
        if Timestamp::from_secs(reader.block(middle).await?.timestamp) < moment {
            low = middle.saturating_add(1);
        } else {
            high = middle;
        }
    }
    Ok(low)
}
