//! Finding the parties that a packet's own receipt does not show: the riders of a Stargate bus, and
//! the addresses in a call trace.

use std::{
    collections::{BTreeMap, BTreeSet},
    time::Duration,
};

use alloy::{
    primitives::{Address, B256},
    sol_types::SolEvent,
};
use serde::Deserialize;
use serde_json::{Value, json};

use super::{BackwardScan, Error, LogFilter, PageSize, Reader, rpc::Cause};
use crate::domain::{
    block::BlockRef,
    packet::{
        Bus, ChainFamily, EventRules, FetchedParties, Party, Role, Transaction, events::BusRode,
        is_padded_number,
    },
};

/// The number of blocks in the first page of the search for a bus's riders. Most riders board
/// within minutes of its departure.
const FIRST_PAGE: u64 = 256;
/// How long before a bus's departure its riders are looked for.
const LONGEST_LOOKBACK: Duration = Duration::from_hours(7 * 24);

/// Returns the senders who rode a Stargate bus that left in `block`, and the other parties of their
/// transactions. A ticket whose sender cannot be found is reported as a gap.
pub async fn riders(
    reader: &Reader,
    bus: &Bus,
    block: BlockRef,
    rules: &EventRules,
) -> Result<FetchedParties, Error> {
    let filter = LogFilter {
        addresses: vec![bus.oapp],
        events: vec![BusRode::SIGNATURE_HASH],
    };
    let mut rides = BTreeMap::new();
    let departed_at = reader.block(block.number).await?.timestamp;
    let earliest = departed_at.saturating_sub(LONGEST_LOOKBACK.as_secs());
    let mut scan = BackwardScan::new(filter, 0, block, PageSize::starting_at(FIRST_PAGE));
    while rides.len() < bus.tickets.clone().count()
        && scan.reached_time().is_none_or(|time| time >= earliest)
        && let Some(logs) = scan.next_page(reader).await?
    {
        rides.extend(
            logs.into_iter()
                .filter_map(|log| Some((bus.ticket(&log.event)?, log))),
        );
    }

    let mut found = FetchedParties::default();
    let family = ChainFamily::of(bus.src);
    for ticket in bus.tickets.clone() {
        let mut senders = Vec::new();
        if let Some(ride) = rides.get(&ticket) {
            for receipt in reader
                .receipts(ride.block(), &[ride.transaction_hash])
                .await?
            {
                senders = bus.riders(&receipt.logs, ticket);
                let boarding = Transaction::new(receipt.from, receipt.logs).with_target(receipt.to);
                found
                    .parties
                    .extend(boarding_parties(bus, ticket, &boarding, &senders, rules));
            }
        }
        if senders.is_empty() {
            found.gap.get_or_insert(format!(
                "no event names the sender of the bus's ticket {ticket}"
            ));
        }
        found.parties.extend(
            senders
                .into_iter()
                .map(|sender| Party::new(Role::Sender, family, sender)),
        );
    }
    Ok(found)
}

/// Returns the parties, other than its `senders`, of the transaction that bought a ticket.
fn boarding_parties(
    bus: &Bus,
    ticket: u128,
    boarding: &Transaction,
    senders: &[Address],
    rules: &EventRules,
) -> Vec<Party> {
    let family = ChainFamily::of(bus.src);
    let mut logs = boarding.logs().iter();
    let issued = logs.position(|log| bus.ticket(log) == Some(ticket));
    let origins = issued
        .into_iter()
        .flat_map(|position| boarding.origins_of_log(position));
    let target = boarding.target.filter(|target| !senders.contains(target));

    let mut parties = boarding.event_parties(family, rules);
    parties.extend(origins.map(|origin| Party::new(Role::Origin, family, origin)));
    parties.extend(target.map(|target| Party::new(Role::Call, family, target)));
    parties
}

/// A call, a creation or a self-destruct, as geth's `callTracer` gives it.
#[derive(Deserialize)]
struct Frame {
    to: Option<Address>,
    #[serde(default)]
    calls: Vec<Frame>,
}

fn tracer() -> Value {
    json!({"tracer": "callTracer"})
}

/// Returns every address that a transaction called, created, or left a destroyed contract's balance
/// to. Precompiles are left out: `0x…01` checks signatures, and is on issuers' freeze lists.
pub async fn callees(reader: &Reader, transaction: B256) -> Result<FetchedParties, Error> {
    // Clients differ on gas and on the order of frames, so the vote is on the set of addresses.
    let callees = reader.vote("a call trace", |node| async move {
        let mut frames = match node.request::<Frame>("debug_traceTransaction", json!([transaction, tracer()])).await {
            Err(error) if matches!(&error.cause, Cause::Garbled(cause) if cause.contains("recursion limit")) => {
                return Ok(None);
            }
            root => vec![root?],
        };
        let mut callees = BTreeSet::new();
        while let Some(frame) = frames.pop() {
            callees.extend(frame.to);
            frames.extend(frame.calls);
        }
        Ok(Some(callees))
    });
    let family = ChainFamily::of(reader.network.chain.eid);
    // A trace too deep to parse is a gap, not an error: anyone can nest calls that deep, and
    // retrying would only block the pathway.
    let Some(callees) = callees.await? else {
        return Ok(FetchedParties {
            parties: Vec::new(),
            gap: Some("its calls nest too deep to be read".to_owned()),
        });
    };
    let parties = callees
        .into_iter()
        .filter(|callee| !is_padded_number(callee.as_slice()))
        .map(|callee| Party::new(Role::Call, family, callee));
    Ok(FetchedParties {
        parties: parties.collect(),
        gap: None,
    })
}

/// Returns the providers' refusal, if they say that they cannot trace transactions. The probe asks
/// for the trace of the zero hash, to which a provider that can trace answers that it knows no such
/// transaction.
pub async fn tracing_refusal(reader: &Reader) -> Option<Error> {
    let ask = reader.vote("tracing", |node| async move {
        match node
            .request::<Value>("debug_traceTransaction", json!([B256::ZERO, tracer()]))
            .await
        {
            Err(error) if !knows_method(&error.cause) => Err(error),
            _ => Ok(()),
        }
    });
    ask.await.err()
}

/// Whether a failure is consistent with the provider offering the tracing method. Providers that
/// sell tracing refuse it in their own words, or with an HTTP status.
fn knows_method(cause: &Cause) -> bool {
    const REFUSALS: [&str; 7] = [
        "method",
        "not available",
        "not supported",
        "unsupported",
        "not allowed",
        "plan",
        "tier",
    ];
    match cause {
        Cause::Refused { code, message, .. } => {
            *code != -32601
                && !REFUSALS
                    .iter()
                    .any(|words| message.to_lowercase().contains(words))
        }
        Cause::Status(status) => !(400..=405).contains(status),
        _ => true,
    }
}
