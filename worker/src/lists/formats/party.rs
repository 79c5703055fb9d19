//! Who an entry belongs to: the columns and keys that say so, and the compact form in which a list
//! keeps that.

use serde::{Deserialize, Serialize};

use super::names::Name;
use crate::domain::{hit::ListedParty, text};

/// Stands between the fields of a [`PackedParty`].
const SEPARATOR: &str = "\x1f";
/// The longest name, id or programme. Like a note, each is copied into every decision that cites it.
const FIELD_CHARS: usize = 300;
/// The most programmes that are kept for one party.
const MAX_PROGRAMMES: usize = 20;

/// Words for the listed party itself, as in `entity_name` or `SDN id`.
const PARTY: &[&str] = &["entity", "party", "sdn", "ofac", "target"];
/// Words that say which of a party's names a column has.
const NAME_QUALIFIERS: &[&str] = &["full", "legal", "primary", "holder", "owner"];
const PROGRAMME: &[&str] = &["program", "programs", "programme", "programmes"];

/// What a column or key says about the listed party.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PartyField {
    Name,
    Id,
    Programmes,
}

impl PartyField {
    /// Recognises a column or key by its name. A bare `id` is more often a row's number, and
    /// `token_name` or `reporter_name` is not the party's.
    pub fn named(name: &Name) -> Option<Self> {
        let is_party = |word: &str| PARTY.contains(&word);
        let is_programme = |word: &str| PROGRAMME.contains(&word);
        match name.words().collect::<Vec<_>>()[..] {
            ["name" | "entity" | "party"] => Some(Self::Name),
            [whose, "name"] if is_party(whose) || NAME_QUALIFIERS.contains(&whose) => {
                Some(Self::Name)
            }
            ["uid"] | ["ent", "num"] => Some(Self::Id),
            [whose, "id" | "uid" | "number"] if is_party(whose) => Some(Self::Id),
            [word] | [word, "ids"] | ["sanction" | "sanctions" | "ofac", word]
                if is_programme(word) =>
            {
                Some(Self::Programmes)
            }
            _ => None,
        }
    }

    /// Adds a value to `party`. The first name and id stand, so that the label of a wallet that is
    /// nested in a party's entry does not replace the party's name.
    pub fn read(self, value: &str, party: &mut ListedParty) {
        let known = match self {
            Self::Name => &mut party.name,
            Self::Id => &mut party.entity_id,
            Self::Programmes => {
                let room = MAX_PROGRAMMES.saturating_sub(party.programmes.len());
                let programmes = value.split([',', ';', '|', '[', ']']).filter_map(field);
                return party.programmes.extend(programmes.take(room));
            }
        };
        if known.is_none() {
            *known = field(value);
        }
    }
}

/// Returns a value as it is kept, or `None` if it is blank or a mark such as `-`.
fn field(value: &str) -> Option<String> {
    let kept: String = text::trim(value).chars().take(FIELD_CHARS).collect();
    kept.contains(char::is_alphanumeric)
        .then(|| kept.replace(SEPARATOR, " "))
}

/// A [`ListedParty`] as one string, which is empty if nothing is known. A list may have a million of
/// these, and separate strings would take several times the memory.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct PackedParty(Box<str>);

impl PackedParty {
    pub fn new(party: &ListedParty) -> Self {
        let programmes = party.programmes.iter().filter_map(|it| field(it));
        let fields: Vec<_> = [&party.name, &party.entity_id]
            .into_iter()
            .map(|value| value.as_deref().and_then(field).unwrap_or_default())
            .chain(programmes.take(MAX_PROGRAMMES))
            .collect();
        Self(fields.join(SEPARATOR).trim_end_matches(SEPARATOR).into())
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn unpack(&self) -> ListedParty {
        let mut fields = self.0.split(SEPARATOR).map(field);
        ListedParty {
            name: fields.next().flatten(),
            entity_id: fields.next().flatten(),
            programmes: fields.flatten().collect(),
        }
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::{
        domain::hit::Hit,
        lists::{
            entries::{Entries, EntriesBuilder},
            formats::{
                ofac,
                tests::{A, B},
            },
        },
    };

    fn entries(document: &str) -> Entries {
        let mut entries = EntriesBuilder::default();
        entries.read(document.as_bytes()).unwrap();
        entries.finish()
    }

    /// The name, id and programmes of the address `A`, after a stay in the cache.
    fn party(document: &str) -> String {
        let mut cached = Vec::new();
        entries(document).write(&mut cached).unwrap();
        let entries = Entries::load(cached.as_slice()).unwrap();
        let party = entries.find(&A.parse().unwrap())[0].party.unpack();
        let [name, id] = [party.name, party.entity_id].map(Option::unwrap_or_default);
        format!("{name}/{id}/{}", party.programmes.join("+"))
    }

    #[test]
    fn every_format_with_such_fields_gives_the_party() {
        let sdn_xml = format!(
            "<sdnList><sdnEntry><uid>5</uid><lastName>Salt, Ltd</lastName><programList>
            <program>SDGT</program><program>CYBER2</program></programList><idList><id>
            <idType>Digital Currency Address - ETH</idType><idNumber>{A}</idNumber></id></idList></sdnEntry></sdnList>"
        );
        let entities = json!([
            {"id": "w", "schema": "CryptoWallet", "properties": {"publicKey": [A], "holder": ["5"]}},
            {"id": "5", "schema": "Company", "caption": "Salt, Ltd", "properties": {}},
            {"id": "s", "schema": "Sanction", "properties": {"entity": ["5"], "programId": ["SDGT"], "program": ["Terror"]}},
            {"id": "t", "schema": "Sanction", "properties": {"entity": ["5"], "program": ["Tech"]}},
        ]);
        let nested = json!([{"name": "Salt, Ltd", "uid": 5, "programs": ["SDGT", "CYBER2"],
            "wallets": [{"name": "hot", "address": A}]}]);
        for document in [
            sdn_xml,
            nested.to_string(),
            format!(
                "id,Address,Entity name,Entity ID,Programmes\n9,{A},\"Salt, Ltd\",5,SDGT; CYBER2"
            ),
            format!(
                "id,schema,aliases,identifiers,program_ids\n5,CryptoWallet,\"Salt, Ltd\",{A},SDGT;CYBER2"
            ),
        ] {
            assert_eq!(party(&document), "Salt, Ltd/5/SDGT+CYBER2", "{document}");
        }
        assert_eq!(party(&entities.to_string()), "Salt, Ltd/5/SDGT+Tech");
    }

    #[test]
    fn no_party_is_made_of_other_fields_or_of_an_ambiguous_note() {
        for document in [
            format!("id,address,token_name,name\n9,{A},Tether,-"),
            json!({"name": "ours", "blocked": [A]}).to_string(),
            format!("address,remark,name\n{A},x,Salt\n{B},x Salt,"),
        ] {
            assert_eq!(party(&document), "//", "{document}");
        }
    }

    #[test]
    fn the_party_does_not_change_the_version() {
        let version = |header| entries(&format!("{header}\n{A},x,Salt\n{B},x Salt,"));
        let [with, without] = ["address,remark,name", "address,remark,label"].map(version);
        assert_eq!(with.version(), without.version());
    }

    #[test]
    fn an_older_hit_on_ofacs_list_gives_its_parties_back() {
        let notes = [("Salt (UK)", "5", "SDGT, CYBER2"), ("Pepper", "6", "")];
        let notes = notes.map(|(name, id, programs)| ofac::note(name, id, programs));
        let hit = Hit {
            reason: format!("has the key of {B}: {}; {}", notes[0].text, notes[1].text),
            ..Hit::default()
        };
        let party = ListedParty::merge(notes.map(|note| note.party.unpack()));
        assert_eq!(party.name.as_deref(), Some("Salt (UK); Pepper"));
        assert_eq!(hit.listed_party(), party);
    }
}
