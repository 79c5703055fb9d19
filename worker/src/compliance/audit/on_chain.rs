//! Reads, by quorum, the anchors and evidence hashes that operators have logged through our DVNs and
//! guards.
//!
//! Nothing here is cached: whoever could rewrite the trail could rewrite a cache beside it too.

use alloy::{
    primitives::{Address, B256},
    sol_types::{SolEvent, SolEventInterface},
};
use serde::Serialize;

use crate::{
    chain,
    chain::{
        BackwardScan, LogFilter, PageSize, Reader,
        bindings::{ComplianceDVN, ComplianceDVN::ComplianceDVNEvents as Dvn, FloodGuard},
        responses::Log,
    },
    config::deployment,
    domain::{
        clock::Timestamp,
        job::RecordStatus,
        packet::{Eid, Guid},
    },
};

/// The number of blocks in the first page of logs, which even a free plan serves in seconds.
const FIRST_PAGE: u64 = 500;

/// The anchors and evidence hashes on one or more chains, against which a trail is verified.
#[derive(Default)]
pub struct OnChainRecords {
    pub(super) anchors: Vec<Anchor>,
    pub(super) evidence: Vec<Evidence>,
}

/// The operator who logged an anchor or an evidence hash, and the chain and transaction in which it
/// was logged.
#[derive(Clone, Debug, Serialize)]
pub struct LogOrigin {
    pub chain: String,
    pub tx_hash: B256,
    pub operator: Address,
}

/// An `Anchored` event: an operator's commitment to the contents of its trail so far.
pub(super) struct Anchor {
    pub origin: LogOrigin,
    /// The number of entries that the anchor covers.
    pub length: u64,
    /// The trail's running hash after that many entries.
    pub head: B256,
    /// Whether the anchor was mined before the time at which, by the auditor's word, the database
    /// was rebuilt or restored. Such an anchor need not match the trail.
    pub is_excused: bool,
}

/// The hash of a trail entry, which an operator logged as the ground for withholding a packet or
/// for a halt.
pub(super) struct Evidence {
    pub origin: LogOrigin,
    pub hash: B256,
    pub claim: Claim,
}

/// The action that an evidence hash was given as the ground for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Claim {
    Withheld {
        guid: Guid,
        payload_hash: B256,
        status: RecordStatus,
    },
    /// The packet was skipped as dust.
    Skipped { guid: Guid, payload_hash: B256 },
    /// Attestations of packets from this source chain were halted.
    Halted(Eid),
}

impl Claim {
    /// Whether an entry that supports the claim `supported` supports this one. A hold and a veto
    /// are both grounds for a skip.
    pub fn follows_from(self, supported: Self) -> bool {
        match supported {
            Self::Withheld {
                guid, payload_hash, ..
            } if self == (Self::Skipped { guid, payload_hash }) => true,
            _ => self == supported,
        }
    }
}

impl OnChainRecords {
    /// Reads one chain's records, from the DVN's deployment to the chain's head. `rebuilt` is when
    /// the database was rebuilt or restored, if it was; anchors from before then are excused.
    pub async fn read(
        reader: &Reader,
        dvn: deployment::Dvn,
        guards: &[Address],
        rebuilt: Option<Timestamp>,
    ) -> Result<Self, chain::Error> {
        let last = reader.head_now().await?.block.block_ref();
        let head = last.number;
        if head < dvn.block {
            return Err(reader.mismatch(
                "its providers have not reached the block that deployed the DVN; try again when they have caught up".to_owned(),
            ));
        }
        // An address with no DVN has no logs either, which would pass for a trail that was never
        // anchored.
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
            FloodGuard::DustSkipped::SIGNATURE_HASH,
        ];
        let filter = LogFilter {
            addresses: [&[dvn.address], guards].concat(),
            events,
        };
        let size = PageSize::starting_at(FIRST_PAGE);
        let mut scan = BackwardScan::new(filter, dvn.block, last, size);
        let mut pages = Vec::new();
        while let Some(logs) = scan.next_page(reader).await? {
            pages.push(logs);
        }
        let mut records = Self::default();
        for log in pages.iter().rev().flatten() {
            records.note(reader.name(), log, log.block_number < excused_below);
        }
        Ok(records)
    }

    /// Adds the records of another chain.
    pub fn extend(&mut self, other: Self) {
        self.anchors.extend(other.anchors);
        self.evidence.extend(other.evidence);
    }

    /// Adds the anchor or the evidence hash that a log holds.
    fn note(&mut self, chain: &str, log: &Log, is_excused: bool) {
        let by = |operator| LogOrigin {
            chain: chain.to_owned(),
            tx_hash: log.transaction_hash,
            operator,
        };
        if let Ok(skipped) = FloodGuard::DustSkipped::decode_log(&log.event) {
            self.evidence.push(Evidence {
                origin: by(skipped.operator),
                hash: skipped.evidence,
                claim: Claim::Skipped {
                    guid: Guid(skipped.guid),
                    payload_hash: skipped.payloadHash,
                },
            });
        }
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

/// Finds, by bisection from block `low`, the first block that is no older than `moment`. Returns
/// `head + 1` if there is none yet.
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
