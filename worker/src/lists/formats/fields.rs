//! Collects the addresses of a table or a tree under the names of their columns or keys, and passes
//! on those of the fields that hold the list.
//!
//! Which fields those are is known only at the end. A column of remarks may have its first wallet
//! ten thousand rows down.

mod choice;

use std::collections::HashMap;

pub use self::choice::FieldChoice;
use super::{
    Cause, EntryLocation, EntryNote, Error, Notice, ParsedItem, Sink,
    item::NOTE_BYTES,
    names::{Name, NameKind},
    party::PartyField,
    passage::Passage,
    scan::FoundAddress,
    status::{EntryStatus, StatusField},
};
use crate::domain::{account, account::Account, hit::ListedParty, text};

/// How much of a field's name is kept.
const NAME_CHARS: usize = 60;

/// Identifies a column, key or sheet within one document.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FieldId(usize);

impl FieldId {
    /// The document itself, which holds the entries of a bare array.
    pub const ROOT: Self = Self(0);
}

/// How a field holds its values.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Shape {
    Column,
    /// A key of the objects in an array.
    RecordKey,
    /// A key that has one value, in an object that stands alone.
    SingleKey,
    /// A key that has an array or an object, or a sheet.
    Group,
}

/// One column, key or sheet.
struct Field {
    name: String,
    parent: FieldId,
    /// The field's place among those of its parent, counted from 1.
    number: usize,
    shape: Shape,
    /// What the field's own name says. The fields above it may say more.
    kind: NameKind,
    is_for_addresses: bool,
    is_for_hashes: bool,
    is_generic: bool,
    status: Option<StatusField>,
    party: Option<PartyField>,
    children: HashMap<String, FieldId>,
    evidence: Evidence,
}

/// What a field has been seen to hold.
#[derive(Default)]
struct Evidence {
    /// How many values start with an address.
    at_start: u64,
    /// How many values have an address further in, or in a link.
    in_prose: u64,
    first: Option<Account>,
    /// Whether the field has more than one distinct address.
    varies: bool,
    /// Whether the field has an address that could not be a hash.
    has_non_hash: bool,
}

/// What the fields around a row or object say about its addresses.
#[derive(Clone, Default)]
pub struct Context {
    pub status: EntryStatus,
    pub remarks: String,
    pub party: ListedParty,
}

/// One row or object that has something like an address in it.
struct Record {
    place: EntryLocation,
    status: EntryStatus,
    note: EntryNote,
    finds: Box<[Find]>,
}

struct Find {
    field: FieldId,
    /// Whether the value starts with an address.
    starts_with_address: bool,
    content: Content,
}

enum Content {
    Listed(FoundAddress),
    Mentioned(Account),
    Damaged(account::Error),
}

/// The fields of one document, and the addresses that have been found in them.
pub struct Fields<'a, 'b> {
    pub sink: &'a mut Sink<'b>,
    fields: Vec<Field>,
    records: Vec<Record>,
    /// The entries that have no address, which matter only if their group holds the list.
    blanks: Vec<(FieldId, Notice)>,
}

impl Field {
    fn new(name: &str, parent: FieldId, number: usize, shape: Shape) -> Self {
        let words = Name::new(name);
        Self {
            name: text::trim(name).chars().take(NAME_CHARS).collect(),
            parent,
            number,
            shape,
            kind: words.kind(),
            is_for_addresses: words.is_for_addresses(),
            is_for_hashes: words.is_for_hashes(),
            is_generic: words.is_generic(),
            status: StatusField::named(&words),
            party: PartyField::named(&words),
            children: HashMap::new(),
            evidence: Evidence::default(),
        }
    }
}

impl Evidence {
    fn add(&mut self, passage: &Passage<'_>, starts_with_address: bool) {
        let listed = passage.listed.iter().map(|found| &found.account);
        let mut has_address = passage.damaged.iter().any(is_near_miss);
        self.has_non_hash |= has_address;
        for account in listed.chain(&passage.mentioned) {
            if account.is_proven() {
                has_address = true;
                self.has_non_hash |= !is_hash_like(account);
                self.varies |= self.first.get_or_insert_with(|| account.clone()) != account;
            }
        }
        let count = if starts_with_address {
            &mut self.at_start
        } else {
            &mut self.in_prose
        };
        *count = count.saturating_add(has_address.into());
    }

    fn count(&self) -> u64 {
        self.at_start.saturating_add(self.in_prose)
    }
}

/// Whether text that is no address was surely meant as one, and is not some other id.
fn is_near_miss(cause: &account::Error) -> bool {
    use account::Error::{Checksum, HexLength, TronChecksum};
    matches!(cause, HexLength(38..=42) | TronChecksum | Checksum)
}

fn is_hash_like(account: &Account) -> bool {
    matches!(account, Account::Word(_)) && account.evm().is_none()
}

impl<'a, 'b> Fields<'a, 'b> {
    pub fn new(sink: &'a mut Sink<'b>) -> Self {
        Self {
            sink,
            fields: vec![Field::new("", FieldId::ROOT, 0, Shape::Group)],
            records: Vec::new(),
            blanks: Vec::new(),
        }
    }

    /// Returns the field of this name under `parent`, and adds it if it is new.
    pub fn field(&mut self, parent: FieldId, name: &str, shape: Shape) -> FieldId {
        let next = FieldId(self.fields.len());
        let Some(Field { children, .. }) = self.fields.get_mut(parent.0) else {
            return FieldId::ROOT;
        };
        if let Some(known) = children.get(name) {
            return *known;
        }
        children.insert(name.to_owned(), next);
        let field = Field::new(name, parent, children.len(), shape);
        self.fields.push(field);
        next
    }

    pub fn has_field(&self, parent: FieldId, name: &str) -> bool {
        let parent = self.fields.get(parent.0);
        parent.is_some_and(|parent| parent.children.contains_key(name))
    }

    /// Whether a field's name says that it holds the list, even while it is empty.
    pub fn is_named_for_list(&self, field: FieldId) -> bool {
        let field = self.fields.get(field.0);
        field.is_some_and(|it| matches!(it.kind, NameKind::Listed | NameKind::Address))
    }

    /// Applies a value that is not text, such as `false`, to an entry's status.
    pub fn read_status(&self, field: FieldId, value: &str, status: &mut EntryStatus) {
        if let Some(kind) = self.fields.get(field.0).and_then(|it| it.status) {
            status.read(kind, value);
        }
    }

    /// Adds a value that is no cell of its own, such as a number or an element of an array, to what
    /// is known about an entry's party.
    pub fn read_party(&self, field: FieldId, value: &str, party: &mut ListedParty) {
        let kind = self.fields.get(field.0).and_then(|it| it.party);
        if let Some(kind) = kind.filter(|_| Passage::read(value).is_prose()) {
            kind.read(value, party);
        }
    }

    /// Reads the cells of one row or object, and adds what they say to `context`. Fails, with the
    /// likely cause, if the cells have text and nothing like an address.
    pub fn add_record<'c>(
        &mut self,
        place: EntryLocation,
        cells: impl IntoIterator<Item = (FieldId, &'c str)>,
        context: &mut Context,
    ) -> Result<(), account::Error> {
        let mut finds = Vec::new();
        let mut problem = None;
        for (id, cell) in cells {
            let Some(field) = self.fields.get_mut(id.0) else {
                continue;
            };
            let mut passage = Passage::read(cell);
            if field.is_for_hashes {
                let is_hash =
                    |found: &FoundAddress| is_hash_like(&found.account) || found.is_bare_hex;
                passage.listed.retain(|found| !is_hash(found));
            }
            let starts_with_address = (passage.starts_with_address
                || passage.listed.is_empty() && passage.remarks.is_empty())
                && !passage.has_link;
            field.evidence.add(&passage, starts_with_address);

            if let Some(kind) = field.status.filter(|_| passage.is_prose()) {
                context.status.read(kind, cell);
            }
            if let Some(kind) = field.party.filter(|_| passage.is_prose()) {
                kind.read(cell, &mut context.party);
            }
            if field.status != Some(StatusField::EndDate) {
                context.add_remarks(&passage, cell, starts_with_address);
            }
            if !passage.is_blank() && problem != Some(account::Error::Number) {
                problem = Some(passage.cause_of_no_address());
            }
            let contents = (passage.listed.into_iter().map(Content::Listed))
                .chain(passage.mentioned.into_iter().map(Content::Mentioned))
                .chain(passage.damaged.into_iter().map(Content::Damaged));
            finds.extend(contents.map(|content| Find {
                field: id,
                starts_with_address,
                content,
            }));
        }
        if finds.is_empty() {
            return problem.map_or(Ok(()), Err);
        }
        self.records.push(Record {
            place,
            status: context.status.clone(),
            note: context
                .status
                .note(&context.remarks, Vec::new())
                .about(&context.party),
            finds: finds.into(),
        });
        Ok(())
    }

    /// How many rows or objects have had something like an address.
    pub fn record_count(&self) -> usize {
        self.records.len()
    }

    /// Reports an entry of `group` that has no address, if that group turns out to hold the list.
    pub fn add_blank(&mut self, group: FieldId, place: EntryLocation, cause: account::Error) {
        let notice = Notice::malformed(place, cause);
        if group == FieldId::ROOT {
            (self.sink)(notice.into());
        } else {
            self.blanks.push((group, notice));
        }
    }

    /// Chooses the fields that hold the list, passes on their addresses, and reports the others.
    pub fn finish(self, setting: &FieldChoice) -> Result<(), Error> {
        let Self {
            sink,
            fields,
            records,
            blanks,
        } = self;
        let roles = choice::choose(&fields, setting)?;
        for role in roles
            .iter()
            .filter(|role| role.is_chosen && role.has_addresses)
        {
            if !role.path.is_empty() {
                sink(ParsedItem::Field(&role.path));
            }
        }
        for (group, notice) in blanks {
            if roles.get(group.0).is_some_and(|role| role.holds_chosen) {
                sink(notice.into());
            }
        }
        for record in records {
            record.emit(&roles, sink);
        }
        Ok(())
    }
}

impl Context {
    /// Adds a cell to the reason: the words after its addresses, or else all of it.
    fn add_remarks(&mut self, passage: &Passage<'_>, cell: &str, starts_with_address: bool) {
        let is_only_link = passage.has_link && passage.remarks.is_empty() && !passage.is_prose();
        let words: Vec<_> = match starts_with_address || is_only_link {
            true if !passage.is_prose() => passage.remarks.clone(),
            _ => cell.split_whitespace().collect(),
        };
        for word in words {
            let room = NOTE_BYTES.saturating_sub(self.remarks.len());
            self.remarks.extend(word.chars().chain([' ']).take(room));
        }
    }
}

impl Record {
    fn emit(self, roles: &[choice::Role], sink: &mut Sink<'_>) {
        let Self {
            place,
            status,
            note,
            finds,
        } = self;
        let is_chosen = |find: &Find| roles.get(find.field.0).is_some_and(|it| it.is_chosen);
        let has_own = finds
            .iter()
            .any(|find| is_chosen(find) && matches!(find.content, Content::Listed(_)));
        let mut is_accounted_for = false;
        let mut is_in_list = false;
        let mut problem = account::Error::Unknown;

        for Find {
            field,
            starts_with_address,
            content,
        } in finds
        {
            let Some(role) = roles.get(field.0) else {
                continue;
            };
            is_in_list |= role.is_beside_chosen;
            let notice = match content {
                Content::Listed(found)
                    if role.takes(starts_with_address, has_own, &found.account) =>
                {
                    status.emit(found, &note, place, sink);
                    is_accounted_for = true;
                    continue;
                }
                Content::Damaged(cause) if role.is_chosen => Notice::malformed(place, cause),
                Content::Damaged(cause) => {
                    problem = cause;
                    continue;
                }
                Content::Mentioned(account) => Notice::about(place, Cause::Mentioned, account),
                Content::Listed(FoundAddress { account, .. }) => {
                    match role.why_left_out(starts_with_address, has_own, &account) {
                        Some(cause) => Notice::about(place, cause, account),
                        None => continue,
                    }
                }
            };
            is_accounted_for |= role.is_chosen || !matches!(notice.cause, Cause::SideField(_));
            sink(notice.into());
        }
        if is_in_list && !is_accounted_for {
            sink(Notice::malformed(place, problem).into());
        }
    }
}
