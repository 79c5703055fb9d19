//! Chooses the columns or keys that hold the list: those that the settings name, or else those whose
//! names make it certain.

use super::{Field, FieldId, Shape, is_hash_like};
use crate::{
    domain::{account::Account, text},
    lists::formats::{Cause, Error, error::Candidates, names::NameKind},
};

/// The name that stands for every column or key.
const EVERY_FIELD: &str = "*";

/// The `column` and `key` settings of a list.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct FieldChoice {
    pub columns: Vec<String>,
    /// Keys, dotted paths of keys, or the sheets of a workbook.
    pub keys: Vec<String>,
}

impl FieldChoice {
    pub fn is_empty(&self) -> bool {
        self.columns.is_empty() && self.keys.is_empty()
    }

    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.columns.iter().chain(&self.keys).map(String::as_str)
    }

    /// Whether either setting has this name.
    pub fn has(&self, name: &str) -> bool {
        self.names().any(|wanted| is_same(wanted, name))
    }
}

fn is_same(wanted: &str, name: &str) -> bool {
    text::trim(wanted).to_lowercase() == text::trim(name).to_lowercase()
}

/// What is done with the addresses of one field.
pub(super) struct Role {
    /// The names from the top of the document down to the field, joined by dots.
    pub path: String,
    pub is_chosen: bool,
    pub has_addresses: bool,
    /// Whether the field or one under it is chosen.
    pub holds_chosen: bool,
    /// Whether the field is chosen, or is in the same rows or objects as one that is.
    pub is_beside_chosen: bool,
    kind: NameKind,
    shape: Shape,
    /// Whether a setting has decided that the field is not read.
    is_declined: bool,
}

impl Role {
    /// Whether an address in this field is an entry. One that has slipped into another column is, if
    /// its row has no other.
    pub fn takes(&self, starts_with_address: bool, row_has_own: bool, account: &Account) -> bool {
        let may_have_slipped = self.shape == Shape::Column
            && self.is_beside_chosen
            && matches!(self.kind, NameKind::Unknown | NameKind::Remark)
            && !self.is_declined;
        self.is_chosen
            || (may_have_slipped && starts_with_address && !row_has_own && is_certain(account))
    }

    /// What to say about an address that is no entry, if anything.
    pub fn why_left_out(
        &self,
        starts_with_address: bool,
        row_has_own: bool,
        account: &Account,
    ) -> Option<Cause> {
        let is_side = matches!(self.kind, NameKind::Side | NameKind::Unlisted);
        match (starts_with_address, is_certain(account)) {
            _ if !account.is_proven() || (self.is_declined && starts_with_address) => None,
            (true, true) if !is_side => Some(Cause::OtherColumn),
            (true, _) => Some(Cause::SideField(self.path.clone())),
            (false, false) => None,
            (false, true) if row_has_own || is_side => Some(Cause::Mentioned),
            (false, true) => Some(Cause::FreeTextOnly(self.path.clone())),
        }
    }
}

/// Whether something found outside the address columns is surely an address.
fn is_certain(account: &Account) -> bool {
    account.is_proven() && !is_hash_like(account)
}

/// A field, with what its name and the names above it say.
#[derive(Clone, Copy)]
struct Candidate<'a> {
    id: usize,
    field: &'a Field,
    kind: NameKind,
    /// Whether the `key` setting names the field itself.
    is_wanted: bool,
    /// Whether the `key` setting is absent, or names the field or one above it.
    is_in_scope: bool,
    /// Whether the field's name, or one above it, calls its addresses listed.
    is_called_listed: bool,
    /// Whether the field's name, or one above it, says whose addresses they are in words that we do
    /// not know, as `customer_wallet` does.
    is_qualified: bool,
}

/// Returns the role of each field.
pub(super) fn choose(fields: &[Field], setting: &FieldChoice) -> Result<Vec<Role>, Error> {
    let mut roles = Vec::<Role>::new();
    let mut all = Vec::<Candidate<'_>>::new();
    for (id, field) in fields.iter().enumerate() {
        let path = match roles.get(field.parent.0) {
            Some(parent) if !parent.path.is_empty() => format!("{}.{}", parent.path, field.name),
            _ => field.name.clone(),
        };
        let candidate = Candidate::new(id, field, all.get(field.parent.0), &path, setting);
        roles.push(Role {
            path,
            is_chosen: false,
            has_addresses: field.evidence.count() > 0,
            holds_chosen: false,
            is_beside_chosen: false,
            kind: candidate.kind,
            shape: field.shape,
            is_declined: !setting.columns.is_empty() || !candidate.is_in_scope,
        });
        all.push(candidate);
    }

    let candidates = || {
        let with_addresses = roles.iter().filter(|role| role.has_addresses);
        let is_table = fields.iter().any(|field| field.shape == Shape::Column);
        Candidates::new(with_addresses.map(|role| role.path.as_str()), is_table)
    };
    let is_known = |wanted: &str| {
        let mut named = fields.iter().zip(&roles);
        named.any(|(field, role)| matches_setting(wanted, field, &role.path))
    };
    let is_empty = fields.len() == 1 && roles.iter().all(|role| !role.has_addresses);
    if let Some(missing) = setting
        .names()
        .find(|wanted| !is_empty && !is_known(wanted))
    {
        return Err(Error::NoSuchField(missing.to_owned(), candidates()));
    }

    all.retain(|candidate| candidate.is_in_scope);
    let chosen = if setting.columns.is_empty() {
        by_names(&all).ok_or_else(|| Error::Unclear(candidates()))?
    } else {
        let is_wanted = |it: &Candidate<'_>| {
            let path = roles.get(it.id).map_or("", |role| &role.path);
            let mut columns = setting.columns.iter();
            columns.any(|wanted| matches_setting(wanted, it.field, path))
        };
        all.into_iter().filter(is_wanted).collect()
    };
    for candidate in chosen {
        mark_chosen(&mut roles, fields, candidate.id);
    }
    Ok(roles)
}

fn matches_setting(wanted: &str, field: &Field, path: &str) -> bool {
    let has_number = field.shape == Shape::Column && wanted.parse() == Ok(field.number);
    wanted == EVERY_FIELD || has_number || is_same(wanted, &field.name) || is_same(wanted, path)
}

fn mark_chosen(roles: &mut [Role], fields: &[Field], id: usize) {
    let parent_of = |id: &usize| fields.get(*id).map(|it| it.parent.0).filter(|_| *id > 0);
    let parent = parent_of(&id).and_then(|parent| fields.get(parent));
    let has_siblings = fields
        .get(id)
        .is_some_and(|it| matches!(it.shape, Shape::Column | Shape::RecordKey));
    let is_marked = roles.get(id).is_some_and(|role| role.is_beside_chosen);
    let siblings = parent
        .filter(|_| has_siblings && !is_marked)
        .into_iter()
        .flat_map(|it| it.children.values());
    for FieldId(sibling) in siblings.chain([&FieldId(id)]) {
        roles
            .get_mut(*sibling)
            .into_iter()
            .for_each(|role| role.is_beside_chosen = true);
    }
    for holder in std::iter::successors(Some(id), parent_of) {
        if let Some(role) = roles.get_mut(holder) {
            role.is_chosen |= holder == id;
            role.holds_chosen = true;
        }
    }
}

impl<'a> Candidate<'a> {
    fn new(
        id: usize,
        field: &'a Field,
        parent: Option<&Self>,
        path: &str,
        setting: &FieldChoice,
    ) -> Self {
        use NameKind::{Address, Listed, Side, Unknown, Unlisted};

        let is_wanted = setting
            .keys
            .iter()
            .any(|key| matches_setting(key, field, path));
        let is_in_record = matches!(field.shape, Shape::Column | Shape::RecordKey);
        let kind = match (parent.filter(|it| it.id > 0).map(|it| it.kind), field.kind) {
            _ if is_wanted || id == 0 => Listed,
            (Some(Unlisted), _) | (_, Unlisted) => Unlisted,
            (_, Listed) => Listed,
            (Some(Side), _) => Side,
            (Some(above @ (Listed | Address)), Unknown) if !is_in_record => above,
            (_, own) => own,
        };
        let above = parent.filter(|it| it.id > 0);
        Self {
            id,
            field,
            kind,
            is_called_listed: (id > 0 && kind == Listed)
                || above.is_some_and(|it| it.is_called_listed),
            is_qualified: !field.is_generic || above.is_some_and(|it| it.is_qualified),
            is_wanted,
            is_in_scope: is_wanted || parent.map_or(setting.keys.is_empty(), |it| it.is_in_scope),
        }
    }

    /// Whether the name says that the field holds entries. `sanctioned_on` does not, although it
    /// has a word for a listing.
    fn is_named_for_list(&self) -> bool {
        let Field {
            shape, evidence, ..
        } = self.field;
        let is_for_addresses =
            self.field.is_for_addresses || *shape == Shape::Group || evidence.at_start > 0;
        self.is_wanted
            || (matches!(self.kind, NameKind::Listed | NameKind::Address) && is_for_addresses)
    }

    fn has_addresses(&self) -> bool {
        self.field.evidence.count() > 0
    }

    /// Whether the field has one address for the whole document, as a token's would be.
    fn is_constant(&self, most_of_any_field: u64) -> bool {
        let Field {
            shape, evidence, ..
        } = self.field;
        let is_single = *shape == Shape::SingleKey && evidence.count() == 1;
        let is_in_every_row = evidence.count() > 1 && evidence.count() >= most_of_any_field;
        !evidence.varies && (is_single || is_in_every_row)
    }
}

/// The fields that hold the list, or `None` if their names leave that unclear.
fn by_names<'a>(all: &[Candidate<'a>]) -> Option<Vec<Candidate<'a>>> {
    let (named, mut others): (Vec<Candidate<'_>>, Vec<_>) =
        all.iter().partition(|it| it.is_named_for_list());
    others.retain(Candidate::has_addresses);
    let counts = all.iter().map(|it| it.field.evidence.count());
    let most = counts.max().unwrap_or(0);
    if named.iter().any(Candidate::has_addresses) {
        let is_unclear =
            may_miss_entries(&named, &others) || may_list_others(&named, &others, most);
        return (!is_unclear).then_some(named);
    }

    // The root and a sheet may be named for the list, and are no sign that it is empty.
    let has_empty_list = named
        .iter()
        .any(|it| it.field.children.is_empty() && it.id > 0);
    let is_side = |it: &Candidate<'_>| matches!(it.kind, NameKind::Side | NameKind::Unlisted);
    if others.is_empty() || (has_empty_list && others.iter().all(is_side)) {
        return Some(named);
    }
    let sole = sole_candidate(&others).filter(|it| !has_empty_list && !it.is_constant(most))?;
    Some(vec![sole])
}

/// Whether a field whose name says nothing has too many addresses for them to be strays.
fn may_miss_entries(named: &[Candidate<'_>], others: &[Candidate<'_>]) -> bool {
    let entries: u64 = named.iter().map(|it| it.field.evidence.count()).sum();
    others
        .iter()
        .filter(|it| it.kind == NameKind::Unknown)
        .any(|it| {
            let Field {
                shape, evidence, ..
            } = it.field;
            let are_strays = *shape != Shape::Group && evidence.at_start < entries.div_ceil(2);
            evidence.at_start > 0 && evidence.has_non_hash && !are_strays
        })
}

/// Whether a field that is only named for addresses may hold somebody else's: a token's, if it has
/// one address beside a list of others, or a customer's, if it stands beside a `blocklist`.
fn may_list_others(named: &[Candidate<'_>], others: &[Candidate<'_>], most: u64) -> bool {
    let unknown = others.iter().filter(|it| it.kind == NameKind::Unknown);
    let has_list = named.iter().chain(unknown).any(|it| {
        it.has_addresses() && (it.field.evidence.varies || it.field.shape == Shape::Group)
    });
    let has_blocklist = named.iter().any(|it| it.is_called_listed);
    let mut only_addresses = named
        .iter()
        .filter(|it| it.kind == NameKind::Address && it.has_addresses());
    only_addresses.any(|it| {
        (has_list && it.is_constant(most))
            || (has_blocklist && it.is_qualified && !it.is_called_listed)
    })
}

/// The one field that can hold the list, in a document in which no name says so.
fn sole_candidate<'a>(fields: &[Candidate<'a>]) -> Option<Candidate<'a>> {
    // From the likeliest to the least likely. Those of one rank are equally likely.
    let rank = |it: &Candidate<'_>| {
        let evidence = &it.field.evidence;
        match (it.kind, evidence.at_start > 0, evidence.has_non_hash) {
            (NameKind::Unknown, true, true) => 0,
            (NameKind::Remark, true, true) => 1,
            (NameKind::Unknown, true, false) => 2,
            _ => 3,
        }
    };
    let best = fields.iter().map(rank).min()?;
    let mut likeliest = fields.iter().filter(|it| rank(it) == best);
    let sole = likeliest
        .next()
        .filter(|it| it.kind != NameKind::Unlisted)?;
    likeliest.next().is_none().then_some(*sole)
}
