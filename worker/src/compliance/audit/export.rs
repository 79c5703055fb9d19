//! Exports the trail for other people: as JSON Lines, which can be verified, or as CSV, which can
//! be read in a spreadsheet.

use std::io::{self, Write};

use alloy::primitives::{B256, Bytes, keccak256};
use serde::Serialize;

use super::entry::{Body, HaltBody, ListBody, ParsedEntry, PolicyBody, ReviewBody};
use crate::{
    compliance::{
        sheet::{self, or_blank},
        transfer::{Principals, Transfer},
    },
    config::Deployment,
    domain::{clock::Timestamp, text::Printable},
    store,
    store::{PacketQuery, Store, TrailRow},
};

/// The columns of CSV. Scripts read them by position, so a new one goes at the end.
const COLUMNS: [&str; 18] = [
    "seq",
    "at",
    "kind",
    "guid",
    "outcome",
    "reviewer",
    "detail",
    "evidence",
    "hash",
    "sender",
    "recipient",
    "amount",
    "token",
    "source_chain",
    "destination_chain",
    "tx_hash",
    "first_reviewer",
    "first_reason",
];

/// The file format of an export.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum ExportFormat {
    Jsonl,
    Csv,
}

/// One line of a JSON Lines export.
#[derive(Serialize)]
struct Line<'a> {
    seq: i64,
    at: Timestamp,
    kind: &'a str,
    guid: Option<&'a Bytes>,
    /// The hash of the row before this one.
    previous: &'a Bytes,
    /// The hash of `entry`, by which on-chain events refer to it.
    evidence: B256,
    hash: &'a Bytes,
    /// The entry's JSON, kept as a string so that no JSON tool changes the bytes that were hashed.
    entry: &'a str,
}

impl ExportFormat {
    /// Writes what comes before the first row: for CSV, the column names.
    pub fn begin(self, out: &mut impl Write) -> io::Result<()> {
        if self == Self::Csv {
            out.write_all(sheet::header(&COLUMNS).as_bytes())
        } else {
            Ok(())
        }
    }

    /// Writes one row of the trail as one line. CSV takes a row's transfer from `store`.
    pub fn write(
        self,
        row: &TrailRow,
        store: &Store,
        deployment: &Deployment,
        out: &mut impl Write,
    ) -> io::Result<()> {
        let TrailRow {
            seq,
            at,
            kind,
            guid,
            entry,
            hash,
            previous,
        } = row;
        let seq = *seq;
        let at = *at;
        let guid = guid.as_ref();
        let evidence = keccak256(entry);
        if self == Self::Jsonl {
            serde_json::to_writer(
                &mut *out,
                &Line {
                    seq,
                    at,
                    kind,
                    guid,
                    previous,
                    evidence,
                    hash,
                    entry,
                },
            )?;
            return writeln!(out);
        }
        let parsed = serde_json::from_str(entry).map(|ParsedEntry { body, .. }| body);
        let body = parsed.as_ref().ok();
        let transfer = body.map_or(Ok(Default::default()), |it| {
            transfer_cells(it, store, deployment)
        });
        // An export must get through a damaged database, since that is when an auditor needs it.
        let transfer = transfer.unwrap_or_else(|cause| {
            tracing::warn!(seq, cause = %Printable(cause), "the transfer of an entry cannot be read");
            Default::default()
        });
        let first_approval = match body {
            Some(Body::Review { review }) => [
                or_blank(review.first_reviewer.map(|first| format!("{first:#x}"))),
                or_blank(review.first_reason.as_ref()),
            ],
            _ => Default::default(),
        };
        let cells = [
            seq.to_string(),
            at.to_string(),
            kind.clone(),
            or_blank(guid),
        ]
        .into_iter()
        .chain(describe(parsed, deployment))
        .chain([evidence.to_string(), hash.to_string()])
        .chain(transfer)
        .chain(first_approval);
        out.write_all(sheet::row(cells).as_bytes())
    }
}

/// Returns an entry's CSV cells from `sender` to `tx_hash`, which are blank unless it is about one packet. Of
/// a packet that a reorg has removed, a decision still gives the sender and the recipient.
fn transfer_cells(
    body: &Body,
    store: &Store,
    deployment: &Deployment,
) -> Result<[String; 7], store::Error> {
    let Some(guid) = body.guid() else {
        return Ok(Default::default());
    };
    let query = PacketQuery {
        guid: Some(guid),
        ..PacketQuery::default()
    };
    let mut jobs = store.jobs(&query, u32::MAX)?;
    jobs.retain(|job| {
        body.payload_hash()
            .is_none_or(|hash| hash == job.sent.packet.payload_hash().0)
    });
    let job = jobs.last();
    let principals = match (body, job) {
        (Body::Decision { decision }, _) => Some(Principals::of(&decision.facts)),
        (_, Some(job)) => store
            .last_decision(job)?
            .map(|it| Principals::of(&it.facts)),
        (_, None) => None,
    };
    let [sender, recipient] = principals.unwrap_or_default().cells();
    let transfer = job.map(|job| Transfer::of(job, deployment));
    let [amount, token, source, destination, tx_hash] =
        transfer.map_or_else(Default::default, |it| {
            [
                or_blank(it.amount),
                it.token,
                it.source_chain,
                it.destination_chain,
                it.tx_hash.to_string(),
            ]
        });
    Ok([
        sender,
        recipient,
        amount,
        token,
        source,
        destination,
        tx_hash,
    ])
}

/// Returns an entry's CSV cells for the outcome, the reviewer and the detail.
fn describe(parsed: serde_json::Result<Body>, deployment: &Deployment) -> [String; 3] {
    let detail = match parsed {
        Ok(Body::Decision { decision }) => {
            return [
                decision.decision.verdict.to_string(),
                String::new(),
                decision.decision.reasons.join(" | "),
            ];
        }
        Ok(Body::Review {
            review:
                ReviewBody {
                    outcome,
                    reviewer,
                    reason,
                    ..
                },
        }) => {
            return [outcome, format!("{reviewer:#x}"), reason];
        }
        Ok(Body::Case { case }) => {
            let detail = format!("case {}: {}", case.case, case.text);
            return [
                case.action.to_string(),
                format!("{:#x}", case.reviewer),
                detail,
            ];
        }
        Ok(Body::Skip { skip }) => {
            let detail = format!(
                "skipped as dust by the operator {:#x}, on the decision with evidence {}",
                skip.operator, skip.evidence
            );
            return ["skipped".to_owned(), String::new(), detail];
        }
        Ok(Body::List {
            list:
                ListBody {
                    name,
                    version,
                    added,
                    removed,
                },
        }) => {
            format!(
                "{name} version {version}: {} added, {} removed",
                added.len(),
                removed.len()
            )
        }
        Ok(Body::Policy {
            policy:
                PolicyBody {
                    src_eid,
                    version,
                    rules,
                },
        }) => {
            let names: Vec<_> = rules.iter().map(|policy| policy.name.as_str()).collect();
            format!(
                "version {version} for {}: [{}]",
                deployment.chain_name(src_eid),
                names.join(", ")
            )
        }
        Ok(Body::Halt {
            halt: HaltBody {
                src_eid,
                from_block,
            },
        }) => {
            let chain = deployment.chain_name(src_eid);
            format!("a reorg of {chain} from block {from_block}")
        }
        Err(cause) => format!("the entry cannot be read: {cause}"),
    };
    [String::new(), String::new(), detail]
}
