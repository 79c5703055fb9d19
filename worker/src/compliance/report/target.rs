//! Whose property is held, and under which law.

use indexmap::IndexSet;
use serde::Serialize;

use super::{
    Settings,
    field::{Field, Missing, filled},
};
use crate::domain::{
    account::Account,
    case::Cause,
    hit::{Action, Hit, ListedParty},
    policy::FindingKind,
};

/// Words that only point at OFAC or its list, and so name no law.
const NO_AUTHORITY: [&str; 12] = [
    "sdn",
    "sdns",
    "ofac",
    "s",
    "list",
    "the",
    "us",
    "specially",
    "designated",
    "national",
    "nationals",
    "sanctions",
];

/// The party for whose sake a packet is held.
#[derive(Clone, Debug, Serialize)]
pub struct Target {
    /// The party's address. A cause such as a missing fact has none.
    pub address: Option<Account>,
    pub name: Field<String>,
    /// Where the party is, if the holder knows.
    pub location: Option<String>,
    /// What each list that withholds said about the address at the time.
    pub listings: Vec<Listing>,
    /// Each programme, regulation, order or statute.
    pub legal_authority: Field<String>,
}

/// What one list said about a party.
#[derive(Clone, Debug, Serialize)]
pub struct Listing {
    pub list: String,
    pub version: String,
    #[serde(flatten)]
    pub party: ListedParty,
    /// The list's own words, unless the list is private.
    pub remarks: Option<String>,
}

impl Target {
    pub fn of(cause: &Cause, settings: &Settings) -> Self {
        let mut hits: Vec<_> = cause.hits.iter().collect();
        hits.retain(|hit| hit.action >= Action::Hold);
        hits.sort_by_key(|hit| hit.list != cause.name);
        let listing = |hit: &Hit| Listing {
            list: hit.list.clone(),
            version: hit.version.clone(),
            party: hit.listed_party(),
            remarks: (!settings.private_lists.contains(&hit.list)).then(|| hit.reason.clone()),
        };
        let listings: Vec<_> = hits.into_iter().map(listing).collect();

        let address = cause.party.clone();
        let given = address.as_ref().and_then(|it| settings.tables.target(it));
        let given_name = given.and_then(|it| filled(it.name.as_ref()?));
        let name = given_name.or_else(|| listings.iter().find_map(|it| it.party.name.clone()));
        let missing_name = || Missing {
            field: 'C',
            what: "the sanctions target's name".to_owned(),
            key: address
                .as_ref()
                .map(|address| format!("report.targets.{address}.name")),
        };
        let missing_authority = || {
            let what = format!("the legal authority behind {}", words_for(cause));
            Missing::new(
                'H',
                what,
                format!("report.authorities.{}", key(&cause.name)),
            )
        };
        Self {
            name: Field::new(name, missing_name),
            location: given.and_then(|it| filled(it.location.as_ref()?)),
            legal_authority: Field::new(authority(cause, &listings, settings), missing_authority),
            address,
            listings,
        }
    }

    /// The ids that the lists give the party, each with its list.
    pub fn ids(&self) -> String {
        let ids = self.listings.iter().filter_map(|listing| {
            let id = listing.party.entity_id.as_ref()?;
            Some(format!("{id} ({})", listing.list))
        });
        ids.collect::<Vec<_>>().join("; ")
    }
}

/// Names a cause, as in "list ofac".
pub fn words_for(cause: &Cause) -> String {
    match cause.kind {
        FindingKind::List => format!("list {}", cause.name),
        FindingKind::Denylist | FindingKind::Policy => format!("policy {}", cause.name),
        FindingKind::Gap | FindingKind::Unavailable | FindingKind::Doubt => cause.name.clone(),
    }
}

/// Joins the party's programmes, each with the law that the config gives for it. Where a list names
/// no programme, what the config gives for the list serves.
fn authority(cause: &Cause, listings: &[Listing], settings: &Settings) -> Option<String> {
    let given = |name: &str| settings.tables.authority(name).filter(|it| names_a_law(it));
    let mut authorities = IndexSet::new();
    for listing in listings {
        let programmes = listing.party.programmes.iter();
        let programmes: Vec<_> = programmes.filter(|it| names_a_law(it)).collect();
        if programmes.is_empty() {
            authorities.extend(given(&listing.list).map(str::to_owned));
        }
        for programme in programmes {
            authorities.insert(match given(programme) {
                Some(law) => format!("{programme} ({law})"),
                None => programme.clone(),
            });
        }
    }
    if authorities.is_empty() {
        authorities.extend(given(&cause.name).map(str::to_owned));
    }
    filled(&Vec::from_iter(authorities).join("; "))
}

/// Whether text says more than "SDN", which OFAC does not accept as an authority.
fn names_a_law(text: &str) -> bool {
    let mut words = text.split(|letter: char| !letter.is_alphanumeric());
    words.any(|word| !word.is_empty() && !NO_AUTHORITY.contains(&&*word.to_lowercase()))
}

/// Writes a name as a part of a TOML key.
fn key(name: &str) -> String {
    let is_bare = |letter: char| letter.is_ascii_alphanumeric() || "-_".contains(letter);
    match name.chars().all(is_bare) {
        true => name.to_owned(),
        false => format!("{name:?}"),
    }
}

#[cfg(test)]
mod tests {
    use super::names_a_law;

    #[test]
    fn the_name_of_ofacs_list_is_no_authority() {
        for text in ["", "SDN", " sdn.", "OFAC's SDN List", "US-SDN"] {
            assert!(!names_a_law(text), "{text}");
        }
        for text in ["SDNTK", "CYBER2", "31 CFR part 578", "SDN, E.O. 13694"] {
            assert!(names_a_law(text), "{text}");
        }
    }
}
