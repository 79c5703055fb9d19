//! Parses OFAC's `SDN_ADVANCED.XML` and `SDN.XML`.

use std::{
    collections::{BTreeMap, HashSet},
    io::BufRead,
    mem,
};

use quick_xml::events::BytesStart;

use super::{
    EntryLocation, EntryNote, Error, ParsedItem, Sink, emit, emit_date,
    party::PartyField,
    status::EntryStatus,
    xml::{Document, XmlFormat, attribute},
};
use crate::domain::hit::ListedParty;

/// The start of OFAC's label for a wallet, which a ticker follows. Any ticker is accepted: new ones
/// appear without notice, and none tells the chain.
pub const WALLET_LABEL: &str = "Digital Currency Address - ";
/// The `SanctionsTypeID` of a measure whose comment names a program.
const PROGRAM_MEASURE: &str = "1";

/// The note for a party's wallets: its name, OFAC id and sanctions programs.
pub fn note(name: &str, id: &str, programs: &str) -> EntryNote {
    let mut party = ListedParty::default();
    PartyField::Name.read(name, &mut party);
    PartyField::Id.read(id, &mut party);
    PartyField::Programmes.read(programs, &mut party);
    let programs = if programs.is_empty() {
        String::new()
    } else {
        format!("; {programs}")
    };
    EntryNote::new(
        &format!("{name} (OFAC {id}{programs})"),
        vec!["sanctions".to_owned()],
    )
    .about(&party)
}

/// Parses either of OFAC's XML layouts, telling them apart by the root element.
pub fn read(text: impl BufRead, sink: &mut Sink<'_>) -> Result<(), Error> {
    let (document, root) = Document::open(text)?;
    let parties: Vec<_> = match root.as_str() {
        "Sanctions" => {
            sink(ParsedItem::Format("OFAC's SDN_ADVANCED.XML"));
            let mut list = SdnAdvancedParser::default();
            document.read(&mut list)?;
            emit_date(&list.date.join("-"), sink);
            list.parties.into_values().collect()
        }
        "sdnList" => {
            sink(ParsedItem::Format("OFAC's SDN.XML"));
            let mut list = SdnParser::default();
            document.read(&mut list)?;
            if let Some(declared) = list.declared.filter(|declared| *declared != list.found) {
                return Err(Error::RecordCount {
                    declared,
                    found: list.found,
                });
            }
            if let [month, day, year] = list.date.split('/').collect::<Vec<_>>()[..] {
                emit_date(&format!("{year}-{month:0>2}-{day:0>2}"), sink);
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
            .for_each(|wallet| emit(wallet, &note, &EntryStatus::default(), place, sink));
    }
    Ok(())
}

/// A sanctioned person or organisation.
#[derive(Default)]
struct Party {
    id: String,
    /// The parts of the party's primary name.
    name: Vec<String>,
    programs: Vec<String>,
    wallets: Vec<String>,
}

/// The parser of `SDN_ADVANCED.XML`. In that file the table of feature types comes first, then the
/// parties, then their programs.
#[derive(Default)]
struct SdnAdvancedParser {
    /// The year, month and day of the file's `DateOfIssue`.
    date: Vec<String>,
    /// The ids of the feature types that are wallets.
    wallet_types: HashSet<String>,
    /// The parties that have a wallet, by the id of their profile.
    parties: BTreeMap<String, Party>,
    /// The party that is being read.
    party: Party,
    /// The id of the feature type, profile or sanctions entry that is being read.
    id: String,
}

/// The role of an element in `SDN_ADVANCED.XML`.
#[derive(Clone, Copy)]
enum SdnAdvancedTag {
    Outside,
    Date,
    DatePart,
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

impl XmlFormat for SdnAdvancedParser {
    type Tag = SdnAdvancedTag;
    const ROOT: SdnAdvancedTag = SdnAdvancedTag::Outside;

    fn open(&mut self, parent: SdnAdvancedTag, element: &BytesStart<'_>) -> Option<SdnAdvancedTag> {
        use SdnAdvancedTag::*;

        let value = |name| attribute(element, name);
        Some(match (parent, element.local_name().into_inner()) {
            (
                Outside,
                "ReferenceValueSets" | "FeatureTypeValues" | "DistinctParties" | "SanctionsEntries",
            ) => Outside,
            (Outside, "DateOfIssue") => Date,
            (Date, "Year" | "Month" | "Day") => DatePart,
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

    fn close(&mut self, tag: SdnAdvancedTag, text: &str) {
        match tag {
            SdnAdvancedTag::FeatureType if text.starts_with(WALLET_LABEL) => {
                self.wallet_types.insert(mem::take(&mut self.id));
            }
            SdnAdvancedTag::DatePart => self.date.push(format!("{text:0>2}")),
            SdnAdvancedTag::NamePart => self.party.name.push(text.to_owned()),
            SdnAdvancedTag::Wallet => self.party.wallets.push(text.to_owned()),
            SdnAdvancedTag::Party if !self.party.wallets.is_empty() => {
                let mut party = mem::take(&mut self.party);
                let known = self.parties.entry(mem::take(&mut self.id));
                known
                    .and_modify(|known| known.wallets.append(&mut party.wallets))
                    .or_insert(party);
            }
            SdnAdvancedTag::Program => {
                self.parties
                    .entry(self.id.clone())
                    .and_modify(|party| party.programs.push(text.to_owned()));
            }
            _ => {}
        }
    }
}

/// The parser of `SDN.XML`.
#[derive(Default)]
struct SdnParser {
    /// The file's `Publish_Date`, as `MM/DD/YYYY`.
    date: String,
    /// The number of entries that the file's `Record_Count` declares.
    declared: Option<u64>,
    /// The number of entries read so far.
    found: u64,
    parties: Vec<Party>,
    party: Party,
    /// Whether the `id` element that is being read is a wallet.
    is_wallet: bool,
    /// The `idNumber` of the `id` element that is being read.
    number: String,
}

/// The role of an element in `SDN.XML`.
#[derive(Clone, Copy)]
enum SdnTag {
    Outside,
    Date,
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

impl XmlFormat for SdnParser {
    type Tag = SdnTag;
    const ROOT: SdnTag = SdnTag::Outside;

    fn open(&mut self, parent: SdnTag, element: &BytesStart<'_>) -> Option<SdnTag> {
        use SdnTag::*;

        Some(match (parent, element.local_name().into_inner()) {
            // `publshInformation` is OFAC's own spelling.
            (Outside, "publshInformation" | "publishInformation") => Outside,
            (Outside, "Publish_Date") => Date,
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

    fn close(&mut self, tag: SdnTag, text: &str) {
        match tag {
            // An unreadable count is taken as 0, so that a file with any entries is refused.
            SdnTag::Count => self.declared = Some(text.parse().unwrap_or(0)),
            SdnTag::Date => text.clone_into(&mut self.date),
            SdnTag::Uid => text.clone_into(&mut self.party.id),
            SdnTag::Name => self.party.name.push(text.to_owned()),
            SdnTag::Program => self.party.programs.push(text.to_owned()),
            SdnTag::IdType => self.is_wallet = text.starts_with(WALLET_LABEL),
            SdnTag::IdNumber => text.clone_into(&mut self.number),
            SdnTag::Id => {
                let number = mem::take(&mut self.number);
                if mem::take(&mut self.is_wallet) {
                    self.party.wallets.push(number);
                }
            }
            SdnTag::Entry => {
                self.found = self.found.saturating_add(1);
                let party = mem::take(&mut self.party);
                if !party.wallets.is_empty() {
                    self.parties.push(party);
                }
            }
            SdnTag::Outside | SdnTag::List => {}
        }
    }
}
