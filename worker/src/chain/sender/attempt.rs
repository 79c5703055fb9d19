//! What the pool knows of one nonce: the transaction that it last signed, and what the providers
//! made of it. This file does no I/O.

use std::time::Instant;

use alloy::primitives::{B256, Bytes, U256, keccak256};
use tokio::sync::oneshot;

use super::{
    Mined, SendError, SendRequest,
    fees::Fees,
    refusal::{Cause, Refusal},
};
use crate::chain::Error;

/// After this many refusals in a row, of which all but the first met a fresh plan, a call goes back
/// to its caller.
const MOST_REFUSALS: u32 = 2;

/// A request that the pool has taken on, and the way to its caller.
pub struct Ticket {
    pub request: SendRequest,
    /// Tells the caller that the nonce is used, or why the providers will not take the call. The
    /// caller withdraws the call by dropping the receiver.
    pub caller: oneshot::Sender<Result<Mined, SendError>>,
}

/// Why a transaction was signed.
pub enum Purpose {
    /// The transaction carries a caller's request.
    Requested(Ticket),
    /// The transaction carries a call that can no longer be vouched for. It was signed before a
    /// restart, or its call has gone back to the caller.
    Abandoned,
    /// The transaction is empty, and only uses up its nonce.
    Filler,
}

/// A signed transaction, and the fees that it offers.
#[derive(Clone)]
pub struct Offer {
    pub fees: Fees,
    pub raw: Bytes,
}

/// The transactions that have been signed for one nonce.
pub struct Attempt {
    pub purpose: Purpose,
    /// The transaction that is broadcast next.
    pub offer: Offer,
    /// The hashes of every transaction signed for the nonce, oldest first. Any of them may be
    /// mined.
    pub hashes: Vec<B256>,
    pub sent: Instant,
    /// The number of the latest block at which the nonce was seen unused.
    pub unused_at: u64,
    /// The transaction that a replacement has to outbid. There is none while no mempool can hold a
    /// transaction of ours with this nonce, and the price is then free to fall.
    pub to_outbid: Option<Offer>,
    /// Why the last broadcast failed, if it did.
    pub failure: Option<Error>,
    /// What the providers had against the last broadcast, if they turned it down.
    pub refused_for: Option<Cause>,
    /// The number of broadcasts in a row that were refused for a cause that needs a new plan.
    refusals: u32,
}

impl Attempt {
    pub fn new(purpose: Purpose, offer: Offer, unused_at: u64) -> Self {
        let mut attempt = Self {
            purpose,
            offer: offer.clone(),
            hashes: Vec::new(),
            sent: Instant::now(),
            unused_at,
            to_outbid: None,
            failure: None,
            refused_for: None,
            refusals: 0,
        };
        attempt.replace(offer);
        attempt
    }

    /// Takes a newly signed transaction for the nonce, and tells the caller its hash.
    pub fn replace(&mut self, offer: Offer) {
        let hash = keccak256(&offer.raw);
        if !self.hashes.contains(&hash) {
            self.hashes.push(hash);
            if let Some(signed) = self
                .live_request()
                .and_then(|request| request.signed.as_ref())
            {
                signed.send_modify(|hashes| hashes.push(hash));
            }
        }
        self.offer = offer;
    }

    /// Goes back to the transaction that may be in a mempool, because none can replace it.
    pub fn keep_standing_offer(&mut self) {
        if let Some(standing) = &self.to_outbid {
            self.offer = standing.clone();
        }
    }

    /// Records how a broadcast ended. `refusal` is what its `failure`, if any, means.
    pub fn record_broadcast(&mut self, failure: Option<Error>, refusal: Option<Refusal>) {
        let is_turned_away = refusal
            .as_ref()
            .is_some_and(|refusal| !refusal.may_be_pending && refusal.cause != Cause::Underpriced);
        if !is_turned_away {
            self.to_outbid = Some(self.offer.clone());
        }
        self.refused_for = refusal.map(|refusal| refusal.cause);
        self.refusals = if self.refused_for.is_some_and(Cause::needs_new_plan) {
            self.refusals.saturating_add(1)
        } else {
            0
        };
        self.failure = failure;
        self.sent = Instant::now();
    }

    /// Returns the request that the transaction carries, if its caller is still waiting.
    pub fn live_request(&self) -> Option<&SendRequest> {
        match &self.purpose {
            Purpose::Requested(ticket) if !ticket.caller.is_closed() => Some(&ticket.request),
            _ => None,
        }
    }

    /// Whether the transaction carries a call that nobody waits for, and so must be replaced by an
    /// empty one.
    pub fn is_withdrawn(&self) -> bool {
        self.live_request().is_none() && !matches!(self.purpose, Purpose::Filler)
    }

    /// Whether the transaction has just been refused for something that a fresh estimate or price
    /// may mend at once.
    pub fn is_worth_replanning_now(&self) -> bool {
        self.refusals == 1 && matches!(self.refused_for, Some(Cause::FeeCap(_) | Cause::GasLimit))
    }

    /// Whether the providers have refused the caller's call under a fresh plan too.
    pub fn is_refused_for_good(&self) -> bool {
        self.refusals >= MOST_REFUSALS && self.live_request().is_some()
    }

    /// Gives the call back to its caller, with the providers' refusal.
    pub fn hand_back(&mut self) {
        let purpose = std::mem::replace(&mut self.purpose, Purpose::Abandoned);
        if let (Purpose::Requested(ticket), Some(cause)) = (purpose, self.failure.clone()) {
            let _ = ticket.caller.send(Err(SendError::Refused {
                cause,
                needs_cancelling: self.to_outbid.is_some(),
            }));
        }
    }

    /// Chooses the fees of the next transaction for the nonce. Returns `None` if no replacement
    /// would be taken. `max_fee` is the operator's cap.
    pub fn next_fees(&self, market: Fees, max_fee: u128) -> Option<Fees> {
        // No cap applies to a cancellation: none may keep a withdrawn attestation in the mempool,
        // and an empty transaction costs little at any price. Some nodes refuse a transaction
        // beneath the base fee, and would mine the attestation when the base fee falls.
        let cap = match self.live_request() {
            Some(request) => {
                max_fee.min(self.providers_price_cap(request, market).unwrap_or(max_fee))
            }
            None => u128::MAX,
        };
        match self.to_outbid.as_ref().map(|standing| standing.fees) {
            None => Some(market.capped(cap)),
            Some(standing) if self.is_withdrawn() => standing.outbid(market, cap),
            Some(standing) => standing.bump(market, cap),
        }
    }

    /// The highest price at which a call stays under the providers' cap on a transaction's whole
    /// fee, if that price would get it mined. A call that can be split is split instead, since it
    /// could not follow a rising market from there.
    fn providers_price_cap(&self, request: &SendRequest, market: Fees) -> Option<u128> {
        let Some(Cause::FeeCap(cap)) = self.refused_for.filter(|_| !request.can_be_split) else {
            return None;
        };
        let price = cap.checked_div(U256::from(request.gas))?.saturating_to();
        (price >= market.going_price()).then_some(price)
    }
}
