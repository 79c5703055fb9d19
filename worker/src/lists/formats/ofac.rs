//! OFAC's SDN_ADVANCED.XML and SDN.XML.

use std::{
    collections::{BTreeMap, HashSet},
    io::BufRead,
    mem,
};

use quick_xml::events::BytesStart;

use super::{
    EntryLocation, EntryNote, Error, Sink, emit,
    xml::{Document, XmlFormat, attribute},
};

/// A ticker follows. New ones appear without notice, and none tells the chain.
pub const WALLET_LABEL: &str = "Digital Currency Address - ";
/// The `SanctionsTypeID` of a measure whose comment names a program.
const PROGRAM_MEASURE: &str = "1";

pub fn note(name: &str, id: &str, programs: &str) -> EntryNote {
    let programs = if programs.is_empty() {
        String::new()
    } else {
        format!("; {programs}")
    };
    EntryNote::new(
        &format!("{name} (OFAC {id}{programs})"),
        vec!["sanctions".to_owned()],
    )
}

pub fn read(text: impl BufRead, sink: &mut Sink<'_>) -> Result<(), Error> {
    let (document, root) = Document::open(text)?;
    let parties: Vec<_> = match root.as_str() {
        "Sanctions" => {
            let mut list = Advanced::default();
            document.read(&mut list)?;
            list.parties.into_values().collect()
        }
        "sdnList" => {
            let mut list = Classic::default();
            document.read(&mut list)?;
            if let Some(declared) = list.declared.filter(|declared| *declared != list.found) {
                return Err(Error::RecordCount {
                    declared,
                    found: list.found,
                });
            }
            list.parties
        }
        _ => return Err(Error::Unrecognised),
    };
    for Party {
        id,
        name,
        programs,
        wallets,
    } in parties
    {
        let note = note(&name.join(" "), &id, &programs.join(", "));
        let place = EntryLocation::Party(id.parse().unwrap_or_default());
        wallets
            .iter()
            .for_each(|wallet| emit(wallet, &note, place, sink));
    }
    Ok(())
}

#[derive(Default)]
struct Party {
    id: String,
    name: Vec<String>,
    programs: Vec<String>,
    wallets: Vec<String>,
}

/// The table of feature types comes first, then the parties, then their programs.
#[derive(Default)]
struct Advanced {
    wallet_types: HashSet<String>,
    /// Those with a wallet, by the id of their profile.
    parties: BTreeMap<String, Party>,
    party: Party,
    /// Of the feature type, profile or sanctions entry that is open.
    id: String,
}

#[derive(Clone, Copy)]
enum AdvancedTag {
    Outside,
    FeatureType,
    Party,
    Profile,
    Identity,
    Name,
    NamePart,
    Feature,
    Wallet,
    Entry,
    Measure,
    Program,
}

impl XmlFormat for Advanced {
    type Tag = AdvancedTag;
    const ROOT: AdvancedTag = AdvancedTag::Outside;

    fn open(&mut self, parent: AdvancedTag, element: &BytesStart<'_>) -> Option<AdvancedTag> {
        use AdvancedTag::*;

        let value = |name| attribute(element, name);
        Some(match (parent, element.local_name().into_inner()) {
            (
                Outside,
                "ReferenceValueSets" | "FeatureTypeValues" | "DistinctParties" | "SanctionsEntries",
            ) => Outside,
            (Outside, "FeatureType") => {
                self.id = value("ID");
                FeatureType
            }
            (Outside, "DistinctParty") => {
                self.party = self::Party {
                    id: value("FixedRef"),
                    ..Default::default()
                };
                Party
            }
            (Party, "Profile") => {
                self.id = Some(value("ID"))
                    .filter(|id| !id.is_empty())
                    .unwrap_or_else(|| self.party.id.clone());
                Profile
            }
            (Profile, "Identity") => Identity,
            (Identity, "Alias") if value("Primary") == "true" => Identity,
            // Any further name of the primary alias is in another script.
            (Identity, "DocumentedName") if self.party.name.is_empty() => Name,
            (Name, "DocumentedNamePart") => Name,
            (Name, "NamePartValue") => NamePart,
            (Profile, "Feature") if self.wallet_types.contains(&value("FeatureTypeID")) => Feature,
            (Feature, "FeatureVersion") => Feature,
            (Feature, "VersionDetail") => Wallet,
            (Outside, "SanctionsEntry") => {
                self.id = value("ProfileID");
                self.parties.contains_key(&self.id).then_some(Entry)?
            }
            (Entry, "SanctionsMeasure") if value("SanctionsTypeID") == PROGRAM_MEASURE => Measure,
            (Measure, "Comment") => Program,
            _ => return None,
        })
    }

    fn close(&mut self, tag: AdvancedTag, text: &str) {
        match tag {
            AdvancedTag::FeatureType if text.starts_with(WALLET_LABEL) => {
                self.wallet_types.insert(mem::take(&mut self.id));
            }
            AdvancedTag::NamePart => self.party.name.push(text.to_owned()),
            AdvancedTag::Wallet => self.party.wallets.push(text.to_owned()),
            AdvancedTag::Party if !self.party.wallets.is_empty() => {
                let mut party = mem::take(&mut self.party);
                let known = self.parties.entry(mem::take(&mut self.id));
                known
                    .and_modify(|known| known.wallets.append(&mut party.wallets))
                    .or_insert(party);
            }
            AdvancedTag::Program => {
                self.parties
                    .entry(self.id.clone())
                    .and_modify(|party| party.programs.push(text.to_owned()));
            }
            _ => {}
        }
    }
}

#[derive(Default)]
struct Classic {
    declared: Option<u64>,
    found: u64,
    parties: Vec<Party>,
    party: Party,
    is_wallet: bool,
    number: String,
}

#[derive(Clone, Copy)]
enum ClassicTag {
    Outside,
    Count,
    Entry,
    Uid,
    Name,
    List,
    Program,
    Id,
    IdType,
    IdNumber,
}

impl XmlFormat for Classic {
    type Tag = ClassicTag;
    const ROOT: ClassicTag = ClassicTag::Outside;

    fn open(&mut self, parent: ClassicTag, element: &BytesStart<'_>) -> Option<ClassicTag> {
        use ClassicTag::*;

        Some(match (parent, element.local_name().into_inner()) {
            // The first is OFAC's spelling.
            (Outside, "publshInformation" | "publishInformation") => Outside,
            (Outside, "Record_Count") => Count,
            (Outside, "sdnEntry") => Entry,
            (Entry, "uid") => Uid,
            (Entry, "firstName" | "lastName") => Name,
            (Entry, "programList" | "idList") => List,
            (List, "program") => Program,
            (List, "id") => Id,
            (Id, "idType") => IdType,
            (Id, "idNumber") => IdNumber,
            _ => return None,
        })
    }

    fn close(&mut self, tag: ClassicTag, text: &str) {
        match tag {
            // A count that cannot be read vouches for no entry.
            ClassicTag::Count => self.declared = Some(text.parse().unwrap_or(0)),
            ClassicTag::Uid => text.clone_into(&mut self.party.id),
            ClassicTag::Name => self.party.name.push(text.to_owned()),
            ClassicTag::Program => self.party.programs.push(text.to_owned()),
            ClassicTag::IdType => self.is_wallet = text.starts_with(WALLET_LABEL),
            ClassicTag::IdNumber => text.clone_into(&mut self.number),
            ClassicTag::Id => {
                let number = mem::take(&mut self.number);
                self.party
                    .wallets
                    .extend(mem::take(&mut self.is_wallet).then_some(number));
            }
            ClassicTag::Entry => {
                self.found = self.found.saturating_add(1);
                self.parties.extend(
                    Some(mem::take(&mut self.party)).filter(|party| !party.wallets.is_empty()),
                );
            }
            ClassicTag::Outside | ClassicTag::List => {}
        }
    }
}
