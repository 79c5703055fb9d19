//! The extra-context hook of Gasolina, LayerZero's own DVN signer.
//!
//! It may test our answer only for JavaScript's truthiness, so any object would approve. The answer is a bare boolean.

use std::sync::Arc;

use alloy::primitives::{Address, B256, Bytes};
use axum::{Json, body, extract::State, http::header::CONTENT_LENGTH, response::Response};
use serde::Deserialize;

use super::{App, Shared, screening::word};
use crate::{
    domain::{
        account::Account,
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

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Context {
    from: Account,
    sent_event: Sent,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Sent {
    lz_message_id: MessageId,
    message: Bytes,
    options: Options,
    on_chain_event: Option<OnChainEvent>,
}

/// Where the packet was sent, which a call trace needs.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct OnChainEvent {
    tx_hash: Option<String>,
    block_hash: Option<String>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct MessageId {
    pathway_id: Ends,
    nonce: u64,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Ends {
    src_eid: Eid,
    dst_eid: Eid,
    sender: Account,
    receiver: Account,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Options {
    native_drop: Option<Vec<NativeDrop>>,
}

#[derive(Deserialize)]
struct NativeDrop {
    receiver: Account,
}

pub async fn answer(State(app): App, body: body::Bytes) -> Json<bool> {
    let decision = async {
        judge(
            &app,
            serde_json::from_slice(&body).map_err(|cause| cause.to_string())?,
        )
        .await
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

/// Takes the error's object out of a failure, in case the caller reads the body and not the status.
pub fn refuse(failure: &mut Response) {
    tracing::debug!(status = %failure.status(), "Gasolina's request is refused");
    failure.headers_mut().remove(CONTENT_LENGTH);
    *failure.body_mut() = "false".into();
}

async fn judge(
    app: &Shared,
    Context {
        from,
        sent_event: sent,
    }: Context,
) -> Result<Decision, String> {
    let MessageId {
        pathway_id:
            Ends {
                src_eid: src,
                dst_eid: dst,
                sender,
                receiver,
            },
        nonce,
    } = sent.lz_message_id;
    let pathway = Pathway {
        src,
        sender: word(&sender)?,
        dst,
        receiver: word(&receiver)?,
    };
    let packet = Packet {
        header: Header { nonce, pathway },
        message: sent.message,
    };

    // The request has no logs, so the origin is all that is known of the sender.
    let known = app.engine.deployment.terms(pathway);
    let terms = DecodeSettings {
        format: known.format.or(Some(MessageFormat::Oft)),
        origin_as_sender: true,
        ..known
    };
    let transaction = Transaction::new(Address::from_word(word(&from)?), Vec::new());
    let mut reading = DecodedTransfer::of(&packet, &[], &transaction, terms);
    // If the guess at the format is wrong, the recipient is still somewhere in the message.
    if known.format.is_none() {
        reading.payload = packet.message.clone();
    }
    let mut parties = vec![Party {
        role: Role::Origin,
        address: from,
    }];
    for NativeDrop { receiver } in sent.options.native_drop.unwrap_or_default() {
        parties.push(Party {
            role: Role::NativeDrop,
            address: ChainFamily::of(dst).read(word(&receiver)?),
        });
    }
    reading.add(FetchedParties { parties, gap: None });

    let hashes = sent
        .on_chain_event
        .and_then(|event| Some((hash(&event.tx_hash?)?, hash(&event.block_hash?)?)));
    let transaction = Some(Arc::new(SourceTransaction {
        hashes,
        ..SourceTransaction::default()
    }));
    let subject = Subject {
        transaction,
        ..Subject::of_packet(&packet, reading)
    };
    Ok(app
        .engine
        .screen(&subject, None)
        .await
        .map_err(|error| error.to_string())?
        .decision)
}

/// A chain that is not an EVM writes its hashes in another way, and is never traced.
fn hash(text: &str) -> Option<B256> {
    text.parse().ok()
}
