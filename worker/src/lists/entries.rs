//! The entries of one version of one list, packed so that they take little memory and are fast to
//! search.

mod cache;

use std::{
    collections::{BTreeMap, HashMap, HashSet},
    io::{BufRead, Seek},
    sync::LazyLock,
};

use alloy::{
    hex,
    primitives::{Address, B256},
};
use sha2::{Digest, Sha256};

use super::{
    formats,
    formats::{
        Cause, EntryNote, FieldChoice, Hashes, Notice, Notices, PackedParty, ParsedItem, Salting,
    },
    prefix_index::PrefixIndex,
};
use crate::domain::{account::Account, clock::Timestamp};

/// The length of a version. 64 bits are short enough to read out, and far too many for two versions
/// to be equal by chance.
const VERSION_BYTES: usize = 8;

/// The note for a match on a salted hash, which has no note of its own.
static HASHED_NOTE: LazyLock<EntryNote> =
    LazyLock::new(|| EntryNote::new("its salted hash is listed", Vec::new()));

/// The entries of one list, as sorted arrays. Each row is an address and the index of its note in
/// `notes`, so an EVM address costs 24 bytes.
#[derive(Debug)]
pub struct Entries {
    evm: Box<[(Address, u32)]>,
    /// The index into `evm`.
    index: PrefixIndex,
    /// The accounts that are not EVM addresses.
    others: Box<[(Account, u32)]>,
    /// Those of `others` that are in their chain's own notation, by the bytes that they spell.
    native: Box<[(B256, u32)]>,
    /// The salted hashes, in one set for each salt.
    hashed: Vec<Hashes>,
    notes: Box<[EntryNote]>,
    notices: Notices,
    published: Option<Timestamp>,
    version: String,
    len: usize,
}

/// Collects entries from any number of documents, and packs them into [`Entries`].
#[derive(Default)]
pub struct EntriesBuilder {
    evm: Vec<(Address, u32)>,
    others: Vec<(Account, u32)>,
    hashed: BTreeMap<Salting, Vec<B256>>,
    notes: HashMap<EntryNote, u32>,
    /// The notes that different parties have in common, as when the text is cut before their names.
    /// Such a note names no party, since it could name the wrong one.
    shared_notes: HashSet<u32>,
    notices: Notices,
    /// The notices whose meaning depends on whether another row lists their address.
    undecided: Vec<Notice>,
    published: Option<Timestamp>,
}

impl EntriesBuilder {
    /// Adds the entries of a document in any format, whose columns or keys no setting chooses.
    pub fn read(&mut self, document: impl BufRead) -> Result<(), formats::Error> {
        formats::read(document, &FieldChoice::default(), &mut |found| {
            self.take(found)
        })
    }

    /// Adds the entries of a file in any format, which may be inside gzip, bzip2 or zip. `comments`
    /// is OFAC's `SDN_COMMENTS.CSV`.
    pub fn read_file(
        &mut self,
        file: impl BufRead + Seek,
        comments: Option<&mut dyn BufRead>,
        setting: &FieldChoice,
    ) -> Result<(), formats::Error> {
        formats::read_file(file, comments, setting, &mut |found| self.take(found))
    }

    /// Adds one item that a parser has found.
    pub fn take(&mut self, found: ParsedItem<'_>) {
        match found {
            ParsedItem::Entry(account, note) => self.add(account, note),
            ParsedItem::Hashes(salting, hashes) => self.add_hashes(salting, hashes),
            ParsedItem::Notice(notice) if notice.cause.leaves_address_out() => {
                self.undecided.push(notice)
            }
            ParsedItem::Notice(notice) => self.notices.push(notice),
            ParsedItem::Published(date) => self.published = self.published.max(Some(date)),
            ParsedItem::Format(_) | ParsedItem::Field(_) => {}
        }
    }

    fn add_hashes(&mut self, salting: Salting, mut hashes: Vec<B256>) {
        // The first batch is moved and not copied: it may take up most of the memory.
        self.hashed
            .entry(salting)
            .and_modify(|earlier| earlier.append(&mut hashes))
            .or_insert(hashes);
    }

    /// Adds one account. Equal notes are stored only once.
    pub fn add(&mut self, account: Account, note: &EntryNote) {
        let position = match self.notes.get_key_value(note) {
            Some((known, position)) => {
                if known.party != note.party {
                    self.shared_notes.insert(*position);
                }
                *position
            }
            None => {
                // Memory runs out long before four billion distinct notes.
                let next = u32::try_from(self.notes.len()).unwrap_or(u32::MAX);
                self.notes.insert(note.clone(), next);
                next
            }
        };
        match account.evm() {
            Some(address) if !matches!(account, Account::Native(_)) => {
                self.evm.push((address, position))
            }
            _ => self.others.push((account, position)),
        }
    }

    /// Sorts and packs the entries. The same entries give the same version, whatever their order,
    /// spelling and format.
    pub fn finish(self) -> Entries {
        let mut notes: Vec<_> = self.notes.into_iter().collect();
        notes.sort_unstable_by(|(a, _), (b, _)| a.key().cmp(&b.key()));
        let mut ranks: Vec<_> = notes
            .iter()
            .map(|(_, position)| *position)
            .zip(0..=u32::MAX)
            .collect();
        ranks.sort_unstable();
        let evm = pack(self.evm, &ranks);
        let others = pack(self.others, &ranks);
        for (note, position) in &mut notes {
            if self.shared_notes.contains(position) {
                note.party = PackedParty::default();
            }
        }
        let notes = notes.into_iter().map(|(note, _)| note).collect();
        let hashed = self
            .hashed
            .into_iter()
            .filter(|(_, hashes)| !hashes.is_empty());
        let hashed = hashed
            .map(|(salting, hashes)| Hashes::new(salting, hashes))
            .collect();
        let mut entries = Entries::new(evm, others, hashed, notes);
        let mut notices = self.notices;
        let decided = self
            .undecided
            .into_iter()
            .filter_map(|notice| entries.review(notice));
        decided.for_each(|notice| notices.push(notice));
        entries.notices = notices;
        entries.published = self.published;
        entries
    }
}

/// Renumbers each row's note to its index among the sorted notes, then sorts the rows and drops
/// duplicates.
fn pack<K: Ord>(mut rows: Vec<(K, u32)>, ranks: &[(u32, u32)]) -> Box<[(K, u32)]> {
    for (_, note) in &mut rows {
        *note = ranks.get(*note as usize).map_or(*note, |(_, rank)| *rank);
    }
    rows.sort_unstable();
    rows.dedup();
    rows.into()
}

/// The index of the note of each row that has this key.
fn note_indices<K: Ord>(rows: &[(K, u32)], key: K) -> impl Iterator<Item = u32> {
    let first = rows.partition_point(|(listed, _)| *listed < key);
    rows.iter()
        .skip(first)
        .take_while(move |(listed, _)| *listed == key)
        .map(|(_, note)| *note)
}

/// Each key of some sorted rows, once.
fn distinct<K: Eq>(rows: &[(K, u32)]) -> impl Iterator<Item = &K> {
    rows.chunk_by(|a, b| a.0 == b.0)
        .filter_map(<[_]>::first)
        .map(|(key, _)| key)
}

impl Entries {
    /// Indexes rows that are already sorted, and computes their version.
    fn new(
        evm: Box<[(Address, u32)]>,
        others: Box<[(Account, u32)]>,
        hashed: Vec<Hashes>,
        notes: Box<[EntryNote]>,
    ) -> Self {
        let mut hash = Sha256::new();
        hash.update(format!("{} {} {}\n", evm.len(), others.len(), notes.len()));
        for (address, note) in &evm {
            hash.update(address);
            hash.update(note.to_be_bytes());
        }
        others
            .iter()
            .for_each(|(account, note)| hash.update(format!("{account} {note}\n")));
        notes
            .iter()
            .for_each(|note| hash.update(serde_json::json!([note.text, note.tags]).to_string()));
        for set in &hashed {
            hash.update(serde_json::json!([set.salting(), set.sorted().len()]).to_string());
            set.sorted().iter().for_each(|listed| hash.update(listed));
        }
        let version = hex::encode(
            hash.finalize()
                .into_iter()
                .take(VERSION_BYTES)
                .collect::<Vec<_>>(),
        );
        let counts = [distinct(&evm).count(), distinct(&others).count()];
        let len = hashed
            .iter()
            .map(|set| set.sorted().len())
            .chain(counts)
            .sum();
        let index = PrefixIndex::new(evm.iter().map(|(address, _)| &address[..]));
        let is_native = |(account, _): &&(Account, u32)| matches!(account, Account::Native(_));
        let native = others.iter().filter(is_native);
        let mut native: Box<[_]> = native
            .filter_map(|(account, note)| Some((account.word()?, *note)))
            .collect();
        native.sort_unstable();
        Self {
            evm,
            index,
            others,
            native,
            hashed,
            notes,
            notices: Notices::default(),
            published: None,
            version,
            len,
        }
    }

    /// A short hash of the content, in hex.
    pub fn version(&self) -> &str {
        &self.version
    }

    /// What the parser said about the entries that it skipped, left out or repaired.
    pub fn notices(&self) -> &Notices {
        &self.notices
    }

    /// The date that the list's document gives itself, if it gives one.
    pub fn published(&self) -> Option<Timestamp> {
        self.published
    }

    /// Corrects a notice which says that an address is left out, if another row lists that address.
    pub fn review(&self, notice: Notice) -> Option<Notice> {
        let address = notice
            .address
            .as_ref()
            .filter(|_| notice.cause.leaves_address_out());
        match notice.cause {
            _ if address.is_none_or(|address| self.find(address).is_empty()) => Some(notice),
            Cause::Removed => Some(Notice {
                cause: Cause::RemovedAndListed,
                ..notice
            }),
            _ => None,
        }
    }

    /// The number of distinct accounts, plus the number of hashes.
    pub fn len(&self) -> usize {
        self.len
    }

    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// Whether any entries are salted hashes, whose addresses `accounts` cannot give.
    pub fn is_hashed(&self) -> bool {
        !self.hashed.is_empty()
    }

    /// The notes of an account's entries. The result is empty exactly when the account is not
    /// listed.
    pub fn find(&self, account: &Account) -> Vec<&EntryNote> {
        let note = |position: u32| self.notes.get(position as usize);
        let mut notes: Vec<_> = match (account.evm(), account.word()) {
            (Some(address), _) => {
                let hashed = self
                    .hashed
                    .iter()
                    .any(|set| set.contains(address))
                    .then(|| &*HASHED_NOTE);
                let near = self
                    .evm
                    .get(self.index.range(&address[..]))
                    .unwrap_or_default();
                note_indices(near, address)
                    .filter_map(note)
                    .chain(hashed)
                    .collect()
            }
            // A Solana key is the same 32 bytes whether it is written in base58 or in hex.
            (None, Some(key)) if !matches!(account, Account::Tron(_)) => {
                [Account::Solana(key), Account::Word(key)]
                    .into_iter()
                    .flat_map(|spelling| note_indices(&self.others, spelling))
                    .filter_map(note)
                    .collect()
            }
            (None, _) => {
                let found = note_indices(&self.others, account.clone());
                return found.filter_map(note).collect();
            }
        };
        let native = account
            .word()
            .into_iter()
            .flat_map(|word| note_indices(&self.native, word));
        notes.extend(native.filter_map(note));
        notes.dedup();
        notes
    }

    /// Each listed account, once. Hashes are left out.
    pub fn accounts(&self) -> impl Iterator<Item = Account> {
        distinct(&self.evm)
            .copied()
            .map(Account::Evm)
            .chain(distinct(&self.others).cloned())
    }

    /// The set of hashes that were made with this salt.
    fn salted(&self, salting: &Salting) -> Option<&Hashes> {
        self.hashed.iter().find(|set| set.salting() == salting)
    }

    /// How many of these entries `other` lacks. Hashes under different salts cannot be compared one
    /// by one, so only their numbers are compared.
    pub fn missing_from(&self, other: &Self) -> usize {
        let unmatched = |ours: &Self, theirs: &Self| -> usize {
            ours.hashed
                .iter()
                .filter(|set| theirs.salted(set.salting()).is_none())
                .map(|set| set.sorted().len())
                .sum()
        };
        let accounts = self
            .accounts()
            .filter(|account| other.find(account).is_empty())
            .count();
        let resalted = unmatched(self, other).saturating_sub(unmatched(other, self));
        let hashes = self.hashed.iter().filter_map(|ours| {
            let theirs = other.salted(ours.salting())?.sorted();
            Some(
                ours.sorted()
                    .iter()
                    .filter(|hash| theirs.binary_search(hash).is_err())
                    .count(),
            )
        });
        hashes.chain([accounts, resalted]).sum()
    }

    /// Returns these entries together with those of `older` that they no longer include. Hashes
    /// under an older salt are all kept.
    pub fn with_dropped_from(&self, older: &Self) -> Self {
        let mut merged = EntriesBuilder {
            notices: self.notices.clone(),
            published: self.published,
            ..EntriesBuilder::default()
        };
        let dropped = older
            .accounts()
            .filter(|account| self.find(account).is_empty());
        let current = self.accounts().map(|account| (self, account));
        let dropped = dropped.map(|account| (older, account));
        for (entries, account) in current.chain(dropped) {
            entries
                .find(&account)
                .into_iter()
                .for_each(|note| merged.add(account.clone(), note));
        }
        for set in self.hashed.iter().chain(&older.hashed) {
            merged.add_hashes(set.salting().clone(), set.sorted().to_vec());
        }
        merged.finish()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const A: &str = "0xaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaa1";
    const B: &str = "0xbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbb2";

    fn entries(document: &str) -> Entries {
        let mut entries = EntriesBuilder::default();
        entries.read(document.as_bytes()).unwrap();
        entries.finish()
    }

    fn notes(entries: &Entries, account: &str) -> Vec<String> {
        entries
            .find(&account.parse().unwrap())
            .iter()
            .map(|note| note.text.to_string())
            .collect()
    }

    #[test]
    fn the_version_follows_the_content_and_not_its_order() {
        let version = entries(&format!("{A} x\n{B} y")).version;
        assert_eq!(
            entries(&format!("{B} y\n{} x\n{B} y", A.to_uppercase())).version,
            version
        );
        assert_ne!(entries(&format!("{A} y\n{B} x")).version, version);
        assert_ne!(entries(&format!("{A} x")).version, version);
    }

    #[test]
    fn an_account_listed_twice_has_both_notes() {
        let entries = entries(&format!("{B} theft\n{A} other\n{B} fraud"));
        assert_eq!(notes(&entries, B), ["fraud", "theft"]);
        assert_eq!(entries.accounts().count(), 2);
    }

    #[test]
    fn the_same_bytes_are_found_in_either_spelling() {
        let padded = A.replace("0x", &"0".repeat(24));
        let hex = "07".repeat(32);
        let ton = crate::domain::account::native::write_ton([7; 32].into(), false);
        let initia = crate::domain::account::native::write_initia(padded.parse().unwrap()).unwrap();
        let base58 = bs58::encode([7; 32]).into_string();
        for (listed, asked) in [
            (A, &*padded),
            (&padded, A),
            (&hex, &base58),
            (&base58, &hex),
            (&ton, &hex),
            (&hex, &ton),
            (&initia, A),
            (A, &initia),
        ] {
            assert_eq!(notes(&entries(listed), asked).len(), 1, "{listed} {asked}");
        }
        assert!(notes(&entries(A), &A.replace("0x", &"1".repeat(24))).is_empty());
    }
}
