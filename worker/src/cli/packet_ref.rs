//! Finds the packets that a person names by a guid, a transaction hash, or the start of either.
//! Only a worker's database or its API is asked.

use std::{collections::BTreeSet, fmt, str::FromStr};

use alloy::primitives::B256;
use serde::Deserialize;
use serde_json::json;

use super::{BadInput, Database, exit::Ambiguous, remote::with_exit_code};
use crate::{
    api::{ApiClient, LONGEST_PAGE},
    compliance::{
        review,
        review::{PacketHistory, PacketRow},
        table::TextTable,
    },
    config::{Config, Deployment},
    domain::{account, job::PacketState, packet::Guid, search_term::SearchTerm, text},
    store::{PacketQuery, Store},
};

/// The fewest digits that are taken for the start of a hash, as in a search.
const SHORTEST: usize = 6;
/// The number of hex digits in a whole guid or transaction hash.
const WHOLE: usize = 64;
/// The most candidates that an error lists.
const CANDIDATES_SHOWN: usize = 20;

/// A guid, a transaction hash, or the start of either.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct PacketRef {
    /// Hex digits in lower case, without `0x`.
    digits: String,
}

impl FromStr for PacketRef {
    type Err = String;

    fn from_str(given: &str) -> Result<Self, String> {
        // The console shortens a hash with an ellipsis, which is copied along with it.
        let given = text::trim(given).trim_end_matches(['…', '.']);
        let digits = account::hex_digits(given).unwrap_or(given);
        let is_hex = digits.bytes().all(|byte| byte.is_ascii_hexdigit());
        if !is_hex || !(SHORTEST..=WHOLE).contains(&digits.len()) {
            return Err(format!(
                "give a guid or a transaction hash of {WHOLE} hex digits, or at least its first {SHORTEST}"
            ));
        }
        Ok(Self {
            digits: digits.to_ascii_lowercase(),
        })
    }
}

impl fmt::Display for PacketRef {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "0x{}", self.digits)
    }
}

impl From<Guid> for PacketRef {
    fn from(guid: Guid) -> Self {
        Self {
            digits: format!("{:x}", guid.0),
        }
    }
}

/// The whole hash that a [`PacketRef`] stands for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Hash {
    Guid(Guid),
    Transaction(B256),
}

/// The result of looking up a [`PacketRef`]: the whole hash, and the packets that have it.
pub(super) struct Found {
    pub hash: Hash,
    /// The packets, the oldest first. After a reorg, several may have the same guid.
    pub packets: Vec<PacketRow>,
}

impl PacketRef {
    pub fn digit_count(&self) -> usize {
        self.digits.len()
    }

    /// The error for a reference that names nothing.
    pub fn unknown(&self) -> BadInput {
        BadInput(format!(
            "the worker has seen no packet or transaction {self}; `packets` lists what it has seen, \
             and `trace` takes the whole hash of any other transaction"
        ))
    }

    /// Those of a packet's two hashes that start with the digits.
    fn hashes_of(&self, packet: &PacketRow) -> impl Iterator<Item = Hash> {
        let fits = |hash: B256| format!("{hash:x}").starts_with(&self.digits);
        let guid = fits(packet.guid.0).then_some(Hash::Guid(packet.guid));
        let transaction = fits(packet.tx_hash).then_some(Hash::Transaction(packet.tx_hash));
        guid.into_iter().chain(transaction)
    }

    /// Picks what the reference names from the result of a search, which also has the packets of
    /// parties whose address starts with the digits.
    fn pick(
        &self,
        mut packets: Vec<PacketRow>,
        deployment: &Deployment,
    ) -> Result<Option<Found>, Ambiguous> {
        packets.retain(|packet| self.hashes_of(packet).next().is_some());
        let hashes: BTreeSet<_> = packets.iter().flat_map(|it| self.hashes_of(it)).collect();
        if hashes.len() > 1 {
            let problem = format!(
                "{self} is the start of {} guids or transaction hashes; give more digits",
                hashes.len()
            );
            return Err(ambiguous(problem, &packets, deployment));
        }
        Ok(hashes.first().map(|&hash| Found { hash, packets }))
    }
}

impl Found {
    /// Narrows the packets to those for which `is_wanted` holds, with one row for each guid. If
    /// there is only one guid, its row is kept whatever it is, so that the caller can say more.
    pub fn narrowed(&self, is_wanted: impl Fn(&PacketRow) -> bool) -> Vec<PacketRow> {
        let guids: BTreeSet<_> = self.packets.iter().map(|packet| packet.guid).collect();
        let newest_first = self.packets.iter().rev();
        let wanted = newest_first.filter(|packet| guids.len() == 1 || is_wanted(packet));
        let mut seen = BTreeSet::new();
        let mut kept: Vec<_> = wanted.filter(|it| seen.insert(it.guid)).cloned().collect();
        kept.reverse();
        kept
    }

    /// The one packet for which `is_wanted` holds, for a command that is about a single packet.
    pub fn only(
        &self,
        is_wanted: impl Fn(&PacketRow) -> bool,
        deployment: &Deployment,
    ) -> Result<Guid, Ambiguous> {
        if let [packet] = &self.narrowed(is_wanted)[..] {
            return Ok(packet.guid);
        }
        let problem = "the transaction sent several packets; give the guid of one".to_owned();
        Err(ambiguous(problem, &self.packets, deployment))
    }
}

/// Whether a packet is withheld, or will be once its hold or veto is on chain.
pub(super) fn is_withheld(packet: &PacketRow) -> bool {
    match packet.state {
        PacketState::Withheld => true,
        PacketState::Rejected
        | PacketState::Burned
        | PacketState::Skipped
        | PacketState::Delivered => false,
        _ => packet.verdict.withholds(),
    }
}

/// Builds an error that lists the packets which could be meant.
pub(super) fn ambiguous(
    problem: String,
    packets: &[PacketRow],
    deployment: &Deployment,
) -> Ambiguous {
    let row = |packet: &PacketRow| {
        let transaction = format!("sent in {}", packet.tx_hash);
        packet.text_row(deployment).notes([transaction])
    };
    let rows: Vec<_> = packets.iter().take(CANDIDATES_SHOWN).map(row).collect();
    let mut candidates = TextTable::new(PacketRow::COLUMNS).lines(&rows);
    if let more @ 1.. = packets.len().saturating_sub(CANDIDATES_SHOWN) {
        candidates += &format!("  and {more} more, which `packets --search` lists\n");
    }
    Ambiguous {
        problem,
        candidates,
    }
}

/// One page of an answer from the API.
#[derive(Deserialize)]
pub(super) struct Page<T> {
    #[serde(alias = "totals")]
    pub packets: Vec<T>,
    pub next: Option<String>,
}

/// Where a worker's packets are looked up.
pub(super) enum PacketSource<'a> {
    Database(Store),
    Api(&'a ApiClient),
}

impl<'a> PacketSource<'a> {
    /// Uses the API if there is one, and else opens the database.
    pub fn open(
        api: Option<&'a ApiClient>,
        database: Database,
        config: &Config,
    ) -> anyhow::Result<Self> {
        Ok(match api {
            Some(api) => Self::Api(api),
            None => Self::Database(Store::open_read_only(&database.path(config))?),
        })
    }

    /// Finds what a reference names. It is an error if that is nothing, or is not clear.
    pub async fn resolve(
        &self,
        given: &PacketRef,
        deployment: &Deployment,
    ) -> anyhow::Result<Found> {
        let found = self.find(given, deployment).await?;
        Ok(found.ok_or_else(|| given.unknown())?)
    }

    /// Does what [`Self::resolve`] does, but gives `None` for a reference that names nothing.
    pub async fn find(
        &self,
        given: &PacketRef,
        deployment: &Deployment,
    ) -> anyhow::Result<Option<Found>> {
        let packets = match self {
            Self::Database(store) => search_database(store, given, deployment)?,
            Self::Api(api) => search_api(api, given).await?,
        };
        Ok(given.pick(packets, deployment)?)
    }

    /// Reads the history of each packet with a guid.
    pub async fn histories(
        &self,
        guid: Guid,
        deployment: &Deployment,
    ) -> anyhow::Result<Vec<PacketHistory>> {
        match self {
            Self::Database(store) => {
                let query = PacketQuery {
                    guid: Some(guid),
                    ..PacketQuery::default()
                };
                let mut histories = Vec::new();
                for job in review::search(store, query) {
                    histories.extend(PacketHistory::read(store, job?.id, deployment)?);
                }
                Ok(histories)
            }
            Self::Api(api) => {
                let page = api
                    .get::<Page<_>>(&format!("/v1/packets/{guid}"), &())
                    .await;
                Ok(page.map_err(with_exit_code)?.packets)
            }
        }
    }
}

fn search_database(
    store: &Store,
    given: &PacketRef,
    deployment: &Deployment,
) -> anyhow::Result<Vec<PacketRow>> {
    let query = PacketQuery {
        term: Some(SearchTerm {
            hex_prefix: Some(given.digits.clone()),
            ..SearchTerm::default()
        }),
        ..PacketQuery::default()
    };
    let jobs = review::search(store, query).collect::<Result<Vec<_>, _>>()?;
    Ok(PacketRow::read_all(store, &jobs, deployment)?)
}

async fn search_api(api: &ApiClient, given: &PacketRef) -> anyhow::Result<Vec<PacketRow>> {
    let mut packets = Vec::new();
    let mut cursor = None;
    loop {
        let query = json!({"search": given.to_string(), "limit": LONGEST_PAGE, "cursor": cursor});
        let page = api.get::<Page<PacketRow>>("/v1/packets", &query).await;
        let page = page.map_err(with_exit_code)?;
        packets.extend(page.packets);
        cursor = page.next;
        if cursor.is_none() {
            packets.reverse();
            return Ok(packets);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn packet(guid: &str, transaction: &str) -> PacketRow {
        let whole = |start: &str| format!("0x{start:0<64}");
        let row = json!({
            "guid": whole(guid), "tx_hash": whole(transaction), "payload_hash": whole(""),
            "nonce": 1, "src_eid": 30184, "dst_eid": 7, "verdict": "veto", "state": "withheld",
            "enforcing": true, "reasons": ["listed"], "sent_at": "2026-01-31T12:00:00Z",
        });
        serde_json::from_str(&row.to_string()).unwrap()
    }

    #[test]
    fn a_prefix_must_start_exactly_one_guid_or_transaction_hash() {
        let packets = vec![
            packet("abcdef1", "111111"),
            packet("222222", "abcdef2"),
            packet("333333", "abcdef2"),
        ];
        let pick = |given: &str| {
            let given: PacketRef = given.parse().unwrap();
            given.pick(packets.clone(), &Deployment::default())
        };
        let by_guid = pick("0XABCDEF1…").unwrap().unwrap();
        assert_eq!(by_guid.hash, Hash::Guid(packets[0].guid));
        let by_transaction = pick("abcdef2").unwrap().unwrap();
        assert_eq!(by_transaction.hash, Hash::Transaction(packets[1].tx_hash));
        assert_eq!(by_transaction.packets.len(), 2);
        assert!(pick("bcdef1").unwrap().is_none());

        let Ambiguous {
            problem,
            candidates,
        } = pick("abcdef").err().unwrap();
        assert!(problem.contains("the start of 2"), "{problem}");
        for packet in &packets {
            let row = format!("{}  base  eid 7", packet.guid);
            assert!(candidates.contains(&row), "{candidates}");
        }
    }
}
