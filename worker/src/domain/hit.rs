//! What a list says about an account, and what that does to a transfer.

use std::fmt;

use indexmap::IndexSet;
use serde::{Deserialize, Serialize};

/// What a hit does to a transfer, from the mildest to the strictest.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
#[serde(rename_all = "lowercase")]
pub enum Action {
    /// Records the finding, and lets the transfer pass.
    Flag,
    /// Stops the transfer until the reason has gone or a reviewer releases it.
    Hold,
    /// Stops the transfer. Only a reviewer can release it.
    #[default]
    Veto,
}

impl Action {
    /// Returns the risk score for a list or look-up whose config sets none. The values are evenly
    /// spaced, so that scores sort as actions do.
    pub fn default_score(self) -> u8 {
        match self {
            Self::Flag => 20,
            Self::Hold => 60,
            Self::Veto => 100,
        }
    }
}

impl fmt::Display for Action {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Flag => "flag",
            Self::Hold => "hold",
            Self::Veto => "veto",
        })
    }
}

/// One account found on one list.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Hit {
    /// The name of the list.
    pub list: String,
    /// A short hash of the list's content.
    pub version: String,
    pub action: Action,
    pub tags: Vec<String>,
    pub score: u8,
    /// What the list says about the account. The text comes from outside, and is not trusted.
    pub reason: String,
    /// The listed party's name, if the list has a field for it. Like the two fields below, it comes
    /// from outside, and is absent from the trail's older entries.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub name: Option<String>,
    /// The id that the list's publisher gives the party.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub entity_id: Option<String>,
    /// The sanctions programmes under which the party is listed.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub programmes: Vec<String>,
}

impl Hit {
    /// Who the account belongs to. For a hit on OFAC's list that was recorded before hits had these
    /// fields, they are read back from the reason.
    pub fn listed_party(&self) -> ListedParty {
        let party = ListedParty {
            name: self.name.clone(),
            entity_id: self.entity_id.clone(),
            programmes: self.programmes.clone(),
        };
        if party == ListedParty::default() {
            ListedParty::merge(ofac_parties(&self.reason))
        } else {
            party
        }
    }
}

/// The person or organisation behind a listed account, as far as the list says.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
pub struct ListedParty {
    pub name: Option<String>,
    pub entity_id: Option<String>,
    pub programmes: Vec<String>,
}

impl ListedParty {
    /// Combines the parties that share an account. Their names, and their ids, are joined with
    /// semicolons.
    pub fn merge(parties: impl IntoIterator<Item = Self>) -> Self {
        let [mut names, mut ids, mut programmes]: [IndexSet<String>; 3] = Default::default();
        for party in parties {
            names.extend(party.name);
            ids.extend(party.entity_id);
            programmes.extend(party.programmes);
        }
        let joined = |values: IndexSet<String>| {
            values
                .into_iter()
                .reduce(|all, next| format!("{all}; {next}"))
        };
        Self {
            name: joined(names),
            entity_id: joined(ids),
            programmes: programmes.into_iter().collect(),
        }
    }
}

/// Reads the parties in a reason of the form `NAME (OFAC ID; PROGRAMME, …); NAME (…)`.
fn ofac_parties(reason: &str) -> impl Iterator<Item = ListedParty> {
    let mut rest = reason
        .strip_prefix("has the key of ")
        .and_then(|twin| twin.split_once(": "))
        .map_or(reason, |(_, reason)| reason);
    std::iter::from_fn(move || {
        let (name, after) = rest.split_once(" (OFAC ")?;
        let (details, after) = after.split_once(')')?;
        let (id, programmes) = details.split_once("; ").unwrap_or((details, ""));
        id.parse::<u64>().ok()?;
        rest = after.trim_start_matches("; ");
        Some(ListedParty {
            name: Some(name.to_owned()),
            entity_id: Some(id.to_owned()),
            programmes: programmes.split_terminator(", ").map(Into::into).collect(),
        })
    })
}

impl fmt::Display for Hit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "{} ({}, version {}): {}",
            self.list, self.action, self.version, self.reason
        )
    }
}
