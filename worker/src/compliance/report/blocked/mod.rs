//! The report of blocked property for one case: the fields A to I of 31 CFR 501.603(b)(1)(ii).
//! `layout` has its page.

mod layout;

use std::collections::BTreeSet;

use alloy::primitives::{B256, Bytes};
use chrono::NaiveDate;
use serde::{Deserialize, Serialize};

use super::{
    Error, Settings,
    custody::{Action, ActionKind, Blocking, Custody, CustodyReader},
    field::Field,
    item::{self, Item},
    preamble::Preamble,
    target::{self, Target},
    value::Usd,
};
use crate::{
    compliance::sheet::{self, or_blank},
    domain::{
        account::Account,
        calendar,
        case::{CaseId, Cause},
        clock::Timestamp,
        packet::{Guid, PayloadHash, Role},
        policy::Facts,
        text,
    },
    store::{PacketQuery, Store},
};

/// How many business days after the blocking the report is due.
const DAYS_TO_REPORT: usize = 10;
const TRANSACTION_TYPE: &str = "Cross-chain transfer of virtual currency over LayerZero";

// Which case to report. This is no doc comment, because clap could show it as a command's help.
#[derive(Clone, Debug, clap::Args, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct BlockedRequest {
    /// The case's id, or one of its packets: a guid, a transaction hash, or the start of either
    pub case: String,
}

#[derive(Serialize)]
pub struct BlockedReport {
    case: CaseId,
    #[serde(flatten)]
    pub preamble: Preamble,
    /// The date on which the first item was blocked.
    blocked_on: NaiveDate,
    due: NaiveDate,
    /// The list or policy that the packets were withheld for.
    cause: String,
    transaction_type: &'static str,
    target: Target,
    total_usd: Field<Usd>,
    /// Each version of a list that any item was checked against.
    lists_checked: BTreeSet<CheckedList>,
    items: Vec<BlockedItem>,
}

#[derive(Serialize)]
struct BlockedItem {
    #[serde(flatten)]
    item: Item,
    due: NaiveDate,
    /// The parts that the target plays in the transfer, which are its interest in the property.
    target_roles: Vec<Role>,
    /// The accounts that take part, and any other that a list names.
    participants: Vec<Participant>,
    lists_checked: Vec<CheckedList>,
    actions: Vec<Action>,
    nonce: u64,
    payload_hash: PayloadHash,
    block_number: u64,
    /// The hash of the decision that blocked the packet.
    decision: B256,
    /// The whole packet as its source chain logged it.
    instructions: Bytes,
}

#[derive(Serialize)]
struct Participant {
    role: Role,
    address: Account,
    /// The names of the lists that named the account.
    listed_on: Vec<String>,
}

/// A list with its version, or a look-up with the time at which it was asked.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Serialize)]
struct CheckedList {
    list: String,
    version: String,
}

impl BlockedReport {
    pub fn read(
        request: &BlockedRequest,
        store: &Store,
        settings: &Settings,
    ) -> Result<Self, Error> {
        let mut preamble = Preamble::read(store, settings)?;
        let reader = CustodyReader::new(store)?;
        let case = find_case(&request.case, store, &reader)?;
        let mut items = Vec::new();
        // The latest decision has the latest of what the lists said about the target.
        let mut latest = None::<(Timestamp, Cause)>;
        for custody in reader.all()? {
            let custody = custody?;
            let Some(blocking) = custody.blocking_under(case) else {
                continue;
            };
            if latest.as_ref().is_none_or(|(at, _)| *at < blocking.since) {
                latest = Some((blocking.since, blocking.cause.clone()));
            }
            items.push(BlockedItem::new(&custody, &blocking, settings));
        }
        items.sort_by_key(|it| it.item.blocked_at);
        for (blocked, number) in items.iter_mut().zip(1..) {
            blocked.item.number = number;
        }
        let (Some(first), Some((_, cause))) = (items.first(), latest) else {
            return Err(Error::UnknownCase(case.to_string()));
        };

        let target = Target::of(&cause, settings);
        let properties = items.iter().map(|it| &it.item);
        let of_target = [target.name.missing(), target.legal_authority.missing()];
        let of_items = properties.clone().filter_map(Item::missing);
        preamble.require(of_target.into_iter().flatten().chain(of_items));
        let total_usd = item::total_value(properties);
        preamble.caveats = caveats(&cause, &items);
        let checked = items.iter().flat_map(|it| &it.lists_checked);
        Ok(Self {
            case,
            preamble,
            blocked_on: first.item.blocked_on(),
            due: first.due,
            cause: target::words_for(&cause),
            transaction_type: TRANSACTION_TYPE,
            target,
            total_usd,
            lists_checked: checked.cloned().collect(),
            items,
        })
    }

    /// One row for each item. A column's name starts with the letter of its field.
    pub fn csv(&self) -> String {
        let columns = [
            "case",
            "item",
            "due",
            "a_holder_name",
            "a_holder_address",
            "a_contact_name",
            "a_contact_phone",
            "a_contact_email",
            "b_type",
            "b_sent_at",
            "b_sender",
            "b_recipient",
            "b_tx_hash",
            "c_name",
            "c_address",
            "c_ids",
            "c_location",
            "c_interest",
            "d_token",
            "d_amount",
            "d_source_chain",
            "d_destination_chain",
            "d_contract",
            "d_guid",
            "e_blocked_on",
            "f_value_usd",
            "f_price_usd",
            "f_price_on",
            "f_price_source",
            "g_status",
            "g_actions",
            "h_legal_authority",
            "i_instructions",
            "i_decision",
            "i_lists_checked",
        ];
        let Self {
            preamble, target, ..
        } = self;
        let holder = &preamble.holder;
        let row = |blocked: &BlockedItem| {
            let Item {
                transfer,
                valuation,
                ..
            } = &blocked.item;
            let [sender, recipient] = blocked.item.principals.cells();
            let price = valuation.price.as_ref();
            let lists = blocked.lists_checked.iter();
            [
                self.case.to_string(),
                blocked.item.number.to_string(),
                blocked.due.to_string(),
                holder.name.to_string(),
                holder.address.to_string(),
                holder.contact_name.to_string(),
                holder.contact_phone.to_string(),
                holder.contact_email.to_string(),
                TRANSACTION_TYPE.to_owned(),
                transfer.sent_at.to_string(),
                sender,
                recipient,
                transfer.tx_hash.to_string(),
                target.name.to_string(),
                or_blank(target.address.as_ref()),
                target.ids(),
                or_blank(target.location.as_ref()),
                joined(&blocked.target_roles, ", "),
                transfer.token.clone(),
                or_blank(transfer.amount),
                transfer.source_chain.clone(),
                transfer.destination_chain.clone(),
                format!("{:#x}", blocked.item.contract),
                transfer.guid.to_string(),
                blocked.item.blocked_on().to_string(),
                valuation.value_usd.to_string(),
                or_blank(price.map(|it| it.usd)),
                or_blank(price.and_then(|it| it.on)),
                or_blank(price.and_then(|it| it.source.as_ref())),
                or_blank(blocked.item.status),
                joined(blocked.actions.iter().map(sentence), " | "),
                target.legal_authority.to_string(),
                blocked.instructions.to_string(),
                blocked.decision.to_string(),
                joined(lists.map(|it| format!("{} {}", it.list, it.version)), ", "),
            ]
        };
        sheet::whole(columns, self.items.iter().map(row))
    }
}

impl BlockedItem {
    fn new(custody: &Custody, blocking: &Blocking<'_>, settings: &Settings) -> Self {
        let blocked_on = calendar::date_of(blocking.since);
        let facts = &blocking.decision.recorded.facts;
        let sent = &custody.job.sent;
        let parties = facts.parties.iter();
        let participants: Vec<_> = parties
            .filter(|it| !it.party.role.is_circumstantial() || !it.hits.is_empty())
            .map(|screened| Participant {
                role: screened.party.role,
                address: screened.party.address.clone(),
                listed_on: screened.hits.iter().map(|hit| hit.list.clone()).collect(),
            })
            .collect();
        let mut target_roles: Vec<_> = (facts.parties.iter())
            .filter(|it| Some(&it.party.address) == blocking.cause.party.as_ref())
            .map(|it| it.party.role)
            .collect();
        // A sender or a recipient is usually also named in the token's events, which adds nothing.
        if target_roles.iter().any(|role| !role.is_circumstantial()) {
            target_roles.retain(|role| !role.is_circumstantial());
        }
        let for_ever = Timestamp::from_millis(u64::MAX);
        Self {
            item: Item::new(custody, blocking, for_ever, blocked_on, settings),
            due: calendar::business_days_after(blocked_on, DAYS_TO_REPORT),
            target_roles,
            participants,
            lists_checked: lists_checked(facts),
            actions: custody.actions.clone(),
            nonce: custody.job.nonce(),
            payload_hash: sent.packet.payload_hash(),
            block_number: sent.source.block.number,
            decision: blocking.decision.evidence(),
            instructions: sent.packet.encode().into(),
        }
    }
}

/// Parses a case's id, or finds the case of the packet with a guid.
fn find_case(given: &str, store: &Store, reader: &CustodyReader<'_>) -> Result<CaseId, Error> {
    let Ok(guid) = text::trim(given).parse().map(Guid) else {
        let wrong = |problem| Error::BadRequest(format!("give a case or a guid: {problem}"));
        return given.parse().map_err(wrong);
    };
    let query = PacketQuery {
        guid: Some(guid),
        newest_first: true,
        ..PacketQuery::default()
    };
    for job in store.jobs(&query, u32::MAX)? {
        let custody = reader.read(job)?;
        let is_real = custody.was_ever_held() && !custody.job.sent.source_dropped;
        if let Some(case) = custody.last_case().filter(|_| is_real) {
            return Ok(case);
        }
    }
    Err(Error::UnknownCase(format!("the guid {guid}")))
}

fn lists_checked(facts: &Facts) -> Vec<CheckedList> {
    let lists = facts.lists.iter();
    let lists = lists.map(|(list, version)| (list, version.clone()));
    let lookups = facts.parties.iter().flat_map(|screened| &screened.lookups);
    let lookups = lookups.map(|(name, at)| (name, format!("asked on {}", calendar::date_of(*at))));
    let checked: BTreeSet<_> = lists.chain(lookups).collect();
    let named = |(list, version): (&String, String)| CheckedList {
        list: list.clone(),
        version,
    };
    checked.into_iter().map(named).collect()
}

fn caveats(cause: &Cause, items: &[BlockedItem]) -> Vec<String> {
    let has =
        |test: fn(ActionKind) -> bool| items.iter().any(|it| it.item.status.is_some_and(test));
    let no_listing = (!cause.is_listing()).then(|| {
        let cause = target::words_for(cause);
        let mut participants = items.iter().flat_map(|it| &it.participants);
        match participants.find(|it| !it.listed_on.is_empty()) {
            Some(listed) => format!(
                "The cause of this case is {cause}, but {} is also on {}. That party may be the sanctions target.",
                listed.address,
                joined(&listed.listed_on, ", ")
            ),
            None => format!(
                "The cause of this case is {cause}, and no list. It may be no blocking that must be reported."
            ),
        }
    });
    let unconfirmed = has(ActionKind::awaits_review).then(|| {
        "The review of this case is not finished, so the match may be a false one.".to_owned()
    });
    let unblocked = has(|status| {
        use ActionKind::{Committed, Delivered, Lifted, Released};
        matches!(status, Released | Lifted | Committed | Delivered)
    });
    let unblocked = unblocked.then(|| {
        "Property of this case has been unblocked since (see G). That may need a report of its own."
            .to_owned()
    });
    let late = item::caveat_on_dates(items.iter().map(|it| &it.item));
    let caveats = [no_listing, unconfirmed, unblocked, late];
    caveats.into_iter().flatten().collect()
}

fn joined(values: impl IntoIterator<Item = impl ToString>, separator: &str) -> String {
    let texts: Vec<_> = values.into_iter().map(|it| it.to_string()).collect();
    texts.join(separator)
}

/// Words an action for a cell of CSV.
fn sentence(action: &Action) -> String {
    let mut words = format!("{} {}", action.at, action.action.words());
    if !action.reviewers.is_empty() {
        words.push_str(&format!(" by {}", action.signers(" and ")));
    }
    if !action.reasons.is_empty() {
        words.push_str(&format!(": {}", action.reasons.join("; ")));
    }
    if let Some(authority) = &action.authority {
        words.push_str(&format!(" (authority: {authority})"));
    }
    words
}
