//! What a reader has to say about an entry that it has skipped, left out or repaired.

use std::{fmt, mem};

use serde::{Deserialize, Serialize};

use super::EntryLocation;
use crate::domain::{account, account::Account, text::Printable};

/// How many places a warning names.
const PLACES_NAMED: usize = 5;
/// How many warnings one kind of cause may fill, such as one for each wrong length or each column.
const GROUPS_OF_A_KIND: usize = 8;

/// One remark about one entry. The entry's text is never quoted, because a path given by mistake
/// may lead to a file of keys.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Notice {
    pub place: EntryLocation,
    pub cause: Cause,
    /// The address, if there is one. Only `lists check` shows it, since the list may be private.
    #[serde(skip)]
    pub address: Option<Account>,
}

impl Notice {
    /// An entry whose text does not parse as an address.
    pub(super) fn malformed(place: EntryLocation, cause: account::Error) -> Self {
        Self {
            place,
            cause: Cause::Form(cause),
            address: None,
        }
    }

    pub fn about(place: EntryLocation, cause: Cause, address: Account) -> Self {
        Self {
            place,
            cause,
            address: Some(address),
        }
    }
}

impl fmt::Display for Notice {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { place, cause, .. } = self;
        write!(f, "{place} is {}: {cause}", cause.treatment())
    }
}

/// Why an entry is reported.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
pub enum Cause {
    /// The text does not parse as an address.
    #[error(transparent)]
    Form(account::Error),
    #[error(
        "a second address is in a column or key that is not read; `column` or `key` can add it"
    )]
    OtherColumn,
    #[error("its only address is in the free text of `{}`", Printable(.0))]
    FreeTextOnly(String),
    /// The address is under a name such as `token_address` or `allowlist`.
    #[error("an address is under `{}`, which is not read; `column` or `key` can add it", Printable(.0))]
    SideField(String),
    #[error("it is under the heading `{}`; to list it, move it or reword the heading", Printable(.0))]
    UnderHeading(String),
    #[error("the words around an address only mention it; to list it, start a line with it")]
    Mentioned,
    #[error("it is marked as removed")]
    Removed,
    #[error("it is marked as removed, but another row lists it")]
    RemovedAndListed,
    #[error("its order has ended; remove it, unless the order was renewed")]
    Ended,
    #[error("its status is neither yes nor no; write `removed` to take it off the list")]
    UnclearStatus,
    #[error("its end date cannot be read; write it as YYYY-MM-DD")]
    UnclearDate,
    #[error("it is of no chain that LayerZero serves, so it can never match a packet")]
    Unreachable,
    #[error(transparent)]
    Repaired(Repair),
}

/// How an address was recovered from damaged text.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
pub enum Repair {
    #[error("it had look-alike or invisible characters")]
    LookAlikes,
    #[error("it was joined to another address or to a label")]
    Split,
    #[error("it lacked its leading zeros")]
    LeadingZeros,
    #[error("it lacked its capitals")]
    Capitals,
}

/// What has become of a reported entry, from the most serious to the least.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Treatment {
    /// Something that may have been meant as an entry is not on the list.
    Skipped,
    /// The file says that the address is no entry.
    Unlisted,
    Repaired,
    Listed,
}

impl fmt::Display for Treatment {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Skipped => "skipped",
            Self::Unlisted => "left out",
            Self::Repaired => "repaired",
            Self::Listed => "listed",
        })
    }
}

impl Cause {
    pub fn treatment(&self) -> Treatment {
        match self {
            Self::Form(_) | Self::OtherColumn | Self::FreeTextOnly(_) => Treatment::Skipped,
            Self::SideField(_) | Self::UnderHeading(_) | Self::Mentioned | Self::Removed => {
                Treatment::Unlisted
            }
            Self::Repaired(_) => Treatment::Repaired,
            Self::RemovedAndListed
            | Self::Ended
            | Self::UnclearDate
            | Self::UnclearStatus
            | Self::Unreachable => Treatment::Listed,
        }
    }

    /// Whether the notice is about a whole address that its row does not list.
    pub fn leaves_address_out(&self) -> bool {
        self.treatment() <= Treatment::Unlisted && !matches!(self, Self::Form(_))
    }

    /// Whether a sound list may well have such entries, so that they are not worth a warning.
    pub fn is_routine(&self) -> bool {
        *self == Self::Unreachable
    }
}

/// The notices of one list, grouped by cause, so that many of one cause never hide another.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Notices {
    /// The first few notices of each cause.
    first: Vec<Notice>,
    /// How many notices of each cause are not among the first.
    #[serde(default)]
    more_by_cause: Vec<(Cause, u64)>,
    /// How many entries were left off the list for causes that have no group.
    more: u64,
}

/// All the notices of one cause.
struct NoticeGroup<'a> {
    cause: &'a Cause,
    places: Vec<EntryLocation>,
    more: u64,
}

impl Notices {
    pub fn push(&mut self, mut notice: Notice) {
        let has_cause = |known: &Cause| *known == notice.cause;
        let of_kind = self
            .first
            .iter()
            .filter(|it| mem::discriminant(&it.cause) == mem::discriminant(&notice.cause));
        let named = of_kind.clone().filter(|it| has_cause(&it.cause)).count();
        // A malformed entry has few causes beside its length, and each deserves its own group.
        let is_open_ended = matches!(
            notice.cause,
            Cause::Form(account::Error::HexLength(_))
                | Cause::SideField(_)
                | Cause::UnderHeading(_)
                | Cause::FreeTextOnly(_)
        );
        let is_full = is_open_ended && of_kind.count() >= GROUPS_OF_A_KIND * PLACES_NAMED;

        if let Some((_, more)) = self.more_by_cause.iter_mut().find(|(it, _)| has_cause(it)) {
            *more = more.saturating_add(1);
        } else if named >= PLACES_NAMED {
            self.more_by_cause.push((notice.cause, 1));
        } else if is_full {
            self.more = self.more.saturating_add(1);
        } else {
            notice.address = None;
            self.first.push(notice);
        }
    }

    /// Whether something that may have been meant as an entry is not on the list.
    pub fn has_skipped(&self) -> bool {
        self.first
            .iter()
            .any(|notice| notice.cause.treatment() == Treatment::Skipped)
    }

    /// The groups, with the most serious causes first. Among equals, the rarest comes first.
    fn groups(&self) -> Vec<NoticeGroup<'_>> {
        let mut groups = Vec::<NoticeGroup<'_>>::new();
        for Notice { place, cause, .. } in &self.first {
            if let Some(group) = groups.iter_mut().find(|group| group.cause == cause) {
                group.places.push(*place);
                continue;
            }
            let more = self.more_by_cause.iter().find(|(it, _)| it == cause);
            groups.push(NoticeGroup {
                cause,
                places: vec![*place],
                more: more.map_or(0, |(_, more)| *more),
            });
        }
        groups.sort_by_key(|group| (group.cause.treatment(), group.count()));
        groups
    }

    /// A sentence for each cause.
    pub fn lines(&self) -> Vec<String> {
        self.lines_where(|_| true)
    }

    /// A sentence for each cause that is worth a warning.
    pub fn warnings(&self) -> Vec<String> {
        self.lines_where(|cause| !cause.is_routine())
    }

    fn lines_where(&self, is_shown: impl Fn(&Cause) -> bool) -> Vec<String> {
        let groups = self.groups();
        let shown = groups.iter().filter(|group| is_shown(group.cause));
        let rest = (self.more > 0).then(|| format!("{} more entries are skipped", self.more));
        shown.map(NoticeGroup::to_string).chain(rest).collect()
    }
}

impl NoticeGroup<'_> {
    fn count(&self) -> u64 {
        self.more.saturating_add(self.places.len() as u64)
    }
}

impl fmt::Display for NoticeGroup<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { cause, more, .. } = self;
        let treatment = cause.treatment();
        if let ([place], 0) = (self.places.as_slice(), more) {
            return write!(f, "{place} is {treatment}: {cause}");
        }
        let mut places: Vec<_> = self.places.iter().map(ToString::to_string).collect();
        places.dedup();
        places.extend((*more > 0).then(|| "…".to_owned()));
        let (count, places) = (self.count(), places.join(", "));
        write!(
            f,
            "{count} entries are {treatment} ({places}), each because {cause}"
        )
    }
}
