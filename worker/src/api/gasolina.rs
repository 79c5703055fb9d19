//! The extra-context hook of Gasolina, LayerZero's own DVN signer.
//!
//! Gasolina may test our response only for JavaScript's truthiness, so any object would approve a
//! packet. The response is therefore always a bare boolean.

use std::sync::Arc;

use alloy::primitives::{Address, B256, Bytes};
use axum::{Json, body, extract::State, http::header::CONTENT_LENGTH, response::Response};
use serde::Deserialize;

use super::{ApiState, App, screening::word};
use crate::{
    config::KnownChain,
    domain::{
        account::{self, Account},
        packet::{
            ChainFamily, DecodeSettings, DecodedTransfer, Eid, FetchedParties, Header,
            MessageFormat, Packet, Party, Pathway, Role, Transaction,
        },
        policy::{Decision, Verdict},
        text::Printable,
    },
    screening::{SourceTransaction, Subject},
};

pub const PATH: &str = "/v1/gasolina";

/// The fields that we read of Gasolina's request.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Context {
    /// The account that sent the source transaction.
    from: String,
    sent_event: Sent,
}

/// The packet that Gasolina is about to sign.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Sent {
    lz_message_id: MessageId,
    message: Bytes,
    options: Options,
    on_chain_event: Option<OnChainEvent>,
}

/// The transaction and block that sent the packet, which a call trace needs.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct OnChainEvent {
    tx_hash: Option<String>,
    block_hash: Option<String>,
}

/// A packet's pathway and nonce.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct MessageId {
    pathway_id: Ends,
    nonce: u64,
}

/// A pathway, in Gasolina's form.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Ends {
    src_eid: Eid,
    dst_eid: Eid,
    sender: String,
    receiver: String,
}

/// A packet's executor options, as Gasolina has decoded them.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Options {
    native_drop: Option<Vec<NativeDrop>>,
}

/// A payment of the native coin that the executor makes on the destination.
#[derive(Deserialize)]
struct NativeDrop {
    receiver: String,
}

/// `POST /v1/gasolina`: `true` if the packet passes screening. Any other verdict, and any error,
/// gives `false`.
pub async fn answer(State(app): App, body: body::Bytes) -> Json<bool> {
    let decision = async {
        let request = serde_json::from_slice(&body).map_err(|cause| cause.to_string())?;
        screen_request(&app, request).await
    };
    let objection = match decision.await {
        Ok(Decision {
            verdict: Verdict::Pass,
            ..
        }) => return Json(true),
        Ok(decision) => decision.reasons.join("; "),
        Err(cause) => cause,
    };
    tracing::warn!(reasons = %Printable(objection), "Gasolina is told not to sign");
    Json(false)
}

/// Replaces the error object of a failed response with `false`, in case the caller reads the body
/// and not the status.
pub fn refuse(failure: &mut Response) {
    tracing::debug!(status = %failure.status(), "Gasolina's request is refused");
    failure.headers_mut().remove(CONTENT_LENGTH);
    *failure.body_mut() = "false".into();
}

/// Rebuilds the packet that a request describes, and screens it.
async fn screen_request(app: &ApiState, request: Context) -> Result<Decision, String> {
    let Context {
        from,
        sent_event: sent,
    } = request;
    let MessageId { pathway_id, nonce } = sent.lz_message_id;
    let Ends {
        src_eid: src,
        dst_eid: dst,
        sender,
        receiver,
    } = pathway_id;
    let pathway = Pathway {
        src,
        sender: word(&account_on(src, &sender)?)?,
        dst,
        receiver: word(&account_on(dst, &receiver)?)?,
    };
    let packet = Packet {
        header: Header { nonce, pathway },
        message: sent.message,
    };

    // The request has no logs, so the origin is all that is known of the sender.
    let known = app.engine.deployment.decode_settings(pathway);
    let settings = DecodeSettings {
        format: known.format.or(Some(MessageFormat::Oft)),
        origin_as_sender: true,
        ..known
    };
    let from = account_on(src, &from)?;
    let mut transfer = decode(&packet, word(&from)?, settings);
    // If the guess at the format is wrong, the recipient is still somewhere in the message.
    if known.format.is_none() {
        transfer.payload = packet.message.clone();
    }
    let mut parties = vec![Party {
        role: Role::Origin,
        address: from,
    }];
    for NativeDrop { receiver } in sent.options.native_drop.unwrap_or_default() {
        parties.push(Party {
            role: Role::NativeDrop,
            address: ChainFamily::of(dst).read(word(&account_on(dst, &receiver)?)?),
        });
    }
    transfer.add(FetchedParties { parties, gap: None });

    let hashes = sent
        .on_chain_event
        .and_then(|event| Some((hash(&event.tx_hash?)?, hash(&event.block_hash?)?)));
    let transaction = Some(Arc::new(SourceTransaction {
        hashes,
        ..SourceTransaction::default()
    }));
    let subject = Subject {
        transaction,
        ..Subject::of_packet(&packet, transfer)
    };
    let screening = app.engine.screen(&subject, None).await;
    Ok(screening.map_err(|error| error.to_string())?.decision)
}

/// Parses an address of the chain `eid`. Starknet, Aptos and Sui write theirs without leading zeros.
fn account_on(eid: Eid, text: &str) -> Result<Account, String> {
    let digits = account::hex_digits(text).filter(|digits| !digits.is_empty());
    let account = match (ChainFamily::of(eid), digits) {
        (ChainFamily::Word, Some(digits)) => Account::from_stored(&format!("0x{digits:0>64}")),
        _ => Account::from_stored(text),
    };
    account.map_err(|cause| {
        let chain = KnownChain::name_of(eid);
        format!("an address on {chain} cannot be read: {cause}")
    })
}

/// Finds the parties to a packet whose transaction `origin` sent.
fn decode(packet: &Packet, origin: B256, settings: DecodeSettings) -> DecodedTransfer {
    let last_20_bytes = Address::from_word(origin);
    let transaction = Transaction::new(last_20_bytes, Vec::new());
    let mut transfer = DecodedTransfer::of(packet, &[], &transaction, settings);
    // A `Transaction` is an EVM one, and has cut short the origin of a chain with longer addresses.
    let family = ChainFamily::of(packet.header.pathway.src);
    for party in &mut transfer.parties {
        if matches!(party.role, Role::Origin | Role::Sender) {
            party.address = family.read(origin);
        }
    }
    transfer
}

/// Parses an EVM hash. Other chains write their hashes in other ways, and are never traced, so
/// `None` is no error.
fn hash(text: &str) -> Option<B256> {
    text.parse().ok()
}
