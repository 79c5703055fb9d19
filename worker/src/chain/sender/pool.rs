//! One account's pending transactions, by nonce, and the task that signs, broadcasts and replaces
//! them.
//!
//! No nonce counter is kept. The next nonce is the lowest that the chain has not used and that no
//! transaction here holds.
//!
//! alloy's fillers cannot replace this module. They set a transaction's nonce and fees once, from
//! one provider. They do not read the nonce by quorum, store a transaction before it is broadcast,
//! raise the fees of a stuck one, cancel one that is no longer wanted, or fill a gap that a reorg
//! has left.

use std::{
    collections::{BTreeMap, VecDeque},
    sync::Arc,
    time::{Duration, Instant},
};

use alloy::{
    consensus::{SignableTransaction, TxEip1559, TxEnvelope, TxLegacy, TypedTransaction},
    eips::Encodable2718,
    primitives::{B256, Bytes, U64, U256},
};
use futures_util::future::join_all;
use serde_json::json;
use tokio::sync::{Notify, mpsc};

use super::{
    Call, Mined, SendRequest,
    attempt::{Attempt, Offer, Purpose, Ticket},
    estimate,
    fees::Fees,
    refusal::{Cause, Refusal},
};
use crate::{
    chain,
    chain::{GasSchedule, Reader, responses::Block},
    domain::block::BlockRef,
    store,
    store::{SignedTransaction, Store},
    telemetry::ErrorThrottle,
};

/// The most transactions that are pending at once. geth's pool guarantees to hold this many for one
/// account.
const MAX_IN_FLIGHT: usize = 16;
/// How long a transaction may go unmined before it counts as stuck. This is longer than an Ethereum
/// block.
const STUCK_AFTER: Duration = Duration::from_secs(15);
/// The fewest polls before a transaction counts as stuck. Until the chain has been polled, the
/// transaction may have been mined unseen.
const POLLS_BEFORE_STUCK: u32 = 3;
/// How soon after a broadcast the pool first checks the chain, since a sequencer mines at once.
/// Each later check waits as long as all before it together, up to the poll interval.
const FIRST_CHECK: Duration = Duration::from_millis(100);

#[derive(Debug, thiserror::Error)]
enum Error {
    #[error(transparent)]
    Chain(#[from] chain::Error),
    #[error(transparent)]
    Store(#[from] store::Error),
    #[error("cannot sign: {0}")]
    Signing(#[from] chain::SignerError),
}

/// The state of the task that sends one account's transactions on one chain.
pub struct Pool {
    reader: Arc<Reader>,
    signer: chain::Signer,
    /// Where each transaction is stored before it is broadcast, so that it is known after a
    /// restart.
    journal: Store,
    /// The requests that have no nonce yet, oldest first.
    waiting: VecDeque<Ticket>,
    /// The pending transactions, by nonce.
    attempts: BTreeMap<u64, Attempt>,
    /// The account's nonce on chain, and the block at which it was read.
    used: Option<(u64, BlockRef)>,
    /// The market fees, with the hash of the block at which they were quoted, and when.
    quote: Option<(Fees, B256, Instant)>,
    refusals: ErrorThrottle,
}

impl Pool {
    /// Takes over the transactions in the journal, then serves `inbox` until it closes. Only an
    /// error of the store ends the task early. `withdrawals` is notified when a caller stops
    /// waiting, and `forewarnings` when a request is about to come.
    pub async fn run(
        reader: Arc<Reader>,
        signer: chain::Signer,
        journal: Store,
        mut inbox: mpsc::UnboundedReceiver<Ticket>,
        withdrawals: Arc<Notify>,
        forewarnings: Arc<Notify>,
    ) -> Result<(), store::Error> {
        let inherit = |signed: SignedTransaction| {
            let fees = Fees {
                max: signed.max_fee,
                tip: signed.tip,
            };
            let offer = Offer {
                fees,
                raw: signed.raw,
            };
            let mut attempt = Attempt::new(Purpose::Abandoned, offer.clone(), 0);
            attempt.to_outbid = Some(offer);
            (signed.nonce, attempt)
        };
        let attempts = journal
            .signed_transactions(reader.network.chain.eid, signer.address())?
            .into_iter()
            .map(inherit)
            .collect();
        let mut head_changes = reader.head_changes();
        let poll = reader.network.poll_interval;
        let mut errors = ErrorThrottle::new("sending", reader.name());
        let refusals = ErrorThrottle::new("broadcasting", reader.name());
        let mut pool = Self {
            reader,
            signer,
            journal,
            waiting: VecDeque::new(),
            attempts,
            used: None,
            quote: None,
            refusals,
        };
        loop {
            let newest = pool
                .attempts
                .values()
                .map(|attempt| attempt.sent.elapsed())
                .min();
            let pause = newest.unwrap_or(poll).max(FIRST_CHECK).min(poll);
            tokio::select! {
                ticket = inbox.recv() => match ticket {
                    Some(ticket) => pool.waiting.push_back(ticket),
                    None => return Ok(()),
                },
                () = forewarnings.notified() => pool.quote_ahead().await,
                _ = head_changes.changed(), if pool.is_busy() => {}
                () = withdrawals.notified(), if pool.is_busy() => {}
                () = tokio::time::sleep(pause), if pool.is_busy() => if pause < poll {
                    pool.reader.poll_now();
                },
            }
            pool.waiting
                .extend(std::iter::from_fn(|| inbox.try_recv().ok()));
            match pool.step().await {
                Err(Error::Store(error)) => return Err(error),
                outcome => errors.report(outcome.err()),
            }
        }
    }

    /// Reads the market fees ahead of need. A failure is met again, and reported, when they are needed.
    async fn quote_ahead(&mut self) {
        if let Ok(head) = self.reader.head().await {
            let _ = self.market_fees(&head.block).await;
        }
    }

    fn is_busy(&self) -> bool {
        !self.attempts.is_empty() || !self.waiting.is_empty()
    }

    /// Removes the mined transactions, then signs and broadcasts for each nonce that needs it.
    async fn step(&mut self) -> Result<(), Error> {
        let head = self.reader.head().await?.block;
        let used = self.remove_mined(&head).await?;
        self.hand_back_refused(&head).await?;
        let highest = self
            .attempts
            .last_key_value()
            .map_or(0, |(nonce, _)| *nonce);
        let mut due = Vec::new();
        let mut is_lower_nonce_due = false;
        let mut outcome = Ok(());
        for nonce in (used..=u64::MAX).take(MAX_IN_FLIGHT) {
            self.waiting.retain(|ticket| !ticket.caller.is_closed());
            let is_withdrawn = self.attempts.get(&nonce).is_some_and(Attempt::is_withdrawn);
            let is_wanted = match self.attempts.get(&nonce) {
                // A chain with no mempool refuses whatever follows a gap, until that is filled.
                Some(attempt)
                    if is_lower_nonce_due && attempt.refused_for == Some(Cause::Nonce) =>
                {
                    true
                }
                Some(attempt) => {
                    is_withdrawn || attempt.is_worth_replanning_now() || self.is_stuck(attempt)
                }
                // A reorg or a refusal can leave a gap beneath a transaction, which would wait for
                // ever unless the gap is filled.
                None => !self.waiting.is_empty() || nonce < highest,
            };
            if is_wanted {
                outcome = self.sign_for_nonce(nonce, &head).await;
                if outcome.is_err() {
                    break;
                }
                due.push(nonce);
                is_lower_nonce_due = true;
            }
            // A cancellation races the block producer, so it is broadcast without waiting for other
            // signatures.
            if is_withdrawn {
                self.store_and_broadcast(&std::mem::take(&mut due)).await?;
            }
        }
        self.store_and_broadcast(&due).await?;
        outcome
    }

    /// Returns the market fees. A quote is reused while the head is the same, for at most one poll
    /// interval.
    async fn market_fees(&mut self, head: &Block) -> Result<Fees, chain::Error> {
        let poll = self.reader.network.poll_interval;
        match self.quote {
            Some((fees, block, at)) if block == head.hash && at.elapsed() < poll => Ok(fees),
            _ => {
                let fees = Fees::quote(&self.reader, head).await?;
                self.quote = Some((fees, head.hash, Instant::now()));
                Ok(fees)
            }
        }
    }

    fn is_stuck(&self, attempt: &Attempt) -> bool {
        let network = &self.reader.network;
        let polls = network.poll_interval.saturating_mul(POLLS_BEFORE_STUCK);
        attempt.sent.elapsed() >= network.wait(STUCK_AFTER).max(polls)
    }

    /// Gives each call that the providers keep refusing back to its caller, so that it holds up no
    /// later nonce. The nonce is free again, unless an earlier transaction may have reached a
    /// mempool and has to be withdrawn.
    async fn hand_back_refused(&mut self, head: &Block) -> Result<(), Error> {
        let lacks_funds = |attempt: &Attempt| attempt.refused_for == Some(Cause::Unfunded);
        let any_lacks_funds = self
            .attempts
            .values()
            .any(|attempt| attempt.is_refused_for_good() && lacks_funds(attempt));
        let is_empty = any_lacks_funds && self.is_account_empty(head).await?;
        self.attempts.retain(|_, attempt| {
            let waits_for_funds = is_empty && lacks_funds(attempt);
            if !attempt.is_refused_for_good() || waits_for_funds {
                return true;
            }
            attempt.hand_back();
            attempt.to_outbid.is_some()
        });
        Ok(())
    }

    /// Whether the account cannot pay for one veto. Its calls then wait for funds where they are,
    /// since no smaller call would fare better.
    async fn is_account_empty(&mut self, head: &Block) -> Result<bool, Error> {
        let market = self.market_fees(head).await?;
        let price = market.capped(self.reader.network.max_fee).max;
        let gas = GasSchedule::read(&self.reader, head).await?.veto();
        let params = json!([self.signer.address(), U64::from(head.number)]);
        let balance: U256 = self.reader.request("eth_getBalance", params).await?;
        Ok(balance < U256::from(price).saturating_mul(U256::from(gas)))
    }

    /// Removes the transactions whose nonces the chain has used, tells their callers, and returns
    /// the first unused nonce.
    async fn remove_mined(&mut self, head: &Block) -> Result<u64, Error> {
        if let Some((used, read_at)) = self.used
            && !self.has_moved_on(read_at, head).await
        {
            return Ok(used);
        }
        let used = self
            .reader
            .nonce(self.signer.address(), head.number)
            .await?;
        let pending = self.attempts.split_off(&used);
        let mined = std::mem::replace(&mut self.attempts, pending);
        if !mined.is_empty() {
            self.journal.forget_signed_transactions(
                self.reader.network.chain.eid,
                self.signer.address(),
                used,
            )?;
        }
        for (nonce, attempt) in mined {
            if let Purpose::Requested(ticket) = attempt.purpose {
                let _ = ticket.caller.send(Ok(Mined {
                    by_block: head.number,
                    unused_at: attempt.unused_at,
                    nonce,
                    hashes: attempt.hashes,
                }));
            }
        }
        for attempt in self.attempts.values_mut() {
            attempt.unused_at = head.number;
        }
        self.used = Some((used, head.block_ref()));
        Ok(used)
    }

    /// Whether `head` is news after the block `seen`. A lower head is news only after a reorg.
    /// Otherwise it comes from a back end that lags, which would call a used nonce free.
    async fn has_moved_on(&self, seen: BlockRef, head: &Block) -> bool {
        if head.number >= seen.number {
            return head.hash != seen.hash;
        }
        !self.reader.is_canonical(seen).await.unwrap_or(false)
    }

    /// Signs a transaction for a nonce that is free, or whose transaction is stuck, refused or
    /// withdrawn.
    async fn sign_for_nonce(&mut self, nonce: u64, head: &Block) -> Result<(), Error> {
        let market = self.market_fees(head).await?;
        let max_fee = self.reader.network.max_fee;
        self.estimate_afresh(nonce).await;
        let Some(attempt) = self.attempts.get(&nonce) else {
            return self.sign_next(nonce, market.capped(max_fee), head).await;
        };
        let Some(fees) = attempt.next_fees(market, max_fee) else {
            self.attempts
                .entry(nonce)
                .and_modify(Attempt::keep_standing_offer);
            return Ok(());
        };
        let request = attempt.live_request();
        let is_empty = request.is_none();
        let raw = self.sign(nonce, request, fees).await?;
        self.attempts.entry(nonce).and_modify(|attempt| {
            if is_empty {
                attempt.purpose = Purpose::Filler;
            }
            attempt.replace(Offer { fees, raw });
        });
        Ok(())
    }

    /// Gives a free nonce to the request that has waited longest, or else to an empty transaction.
    async fn sign_next(&mut self, nonce: u64, fees: Fees, head: &Block) -> Result<(), Error> {
        let ticket = self
            .waiting
            .front()
            .filter(|ticket| !ticket.caller.is_closed());
        let is_requested = ticket.is_some();
        let request = ticket.map(|ticket| &ticket.request);
        let raw = self.sign(nonce, request, fees).await?;
        let purpose = self
            .waiting
            .pop_front_if(|_| is_requested)
            .map_or(Purpose::Filler, Purpose::Requested);
        self.attempts.insert(
            nonce,
            Attempt::new(purpose, Offer { fees, raw }, head.number),
        );
        Ok(())
    }

    /// Raises the gas limit of a refused call to what it needs now. If that cannot be estimated,
    /// the call is offered as it was, and goes back to its caller when it is refused again.
    async fn estimate_afresh(&mut self, nonce: u64) {
        let Some(attempt) = self.attempts.get_mut(&nonce) else {
            return;
        };
        let may_lack_gas = matches!(attempt.refused_for, Some(Cause::GasLimit | Cause::Unknown));
        if may_lack_gas && let Purpose::Requested(Ticket { request, .. }) = &mut attempt.purpose {
            let account = self.signer.address();
            let fresh = estimate::gas_limit(&self.reader, account, &request.call, 0).await;
            request.gas = request.gas.max(fresh.unwrap_or(0));
        }
    }

    /// Signs the request's call, or, with no request, an empty transaction from the account to
    /// itself.
    async fn sign(
        &self,
        nonce: u64,
        request: Option<&SendRequest>,
        fees: Fees,
    ) -> Result<Bytes, Error> {
        let account = self.signer.address();
        let chain = &self.reader.network.chain;
        let (call, gas_limit) = match request {
            Some(request) => (request.call.clone(), request.gas),
            None => {
                let filler = Call {
                    to: Some(account),
                    ..Call::default()
                };
                let gas = estimate::gas_limit(&self.reader, account, &filler, 0).await?;
                (filler, gas)
            }
        };
        let Call {
            to,
            data: input,
            value,
        } = call;
        let to = to.into();
        let chain_id = chain.chain_id;
        let transaction = match fees.tip {
            Some(tip) => TypedTransaction::from(TxEip1559 {
                chain_id,
                nonce,
                gas_limit,
                max_fee_per_gas: fees.max,
                max_priority_fee_per_gas: tip.min(fees.max),
                to,
                value,
                input,
                ..TxEip1559::default()
            }),
            None => TxLegacy {
                chain_id: Some(chain_id),
                nonce,
                gas_price: fees.max,
                gas_limit,
                to,
                value,
                input,
            }
            .into(),
        };
        let signature = self.signer.sign_hash(&transaction.signature_hash()).await?;
        Ok(TxEnvelope::from(transaction.into_signed(signature))
            .encoded_2718()
            .into())
    }

    /// Writes these nonces' transactions to the journal before anyone can have seen them, and then
    /// broadcasts them all in one round trip.
    async fn store_and_broadcast(&mut self, nonces: &[u64]) -> Result<(), store::Error> {
        let signed = |nonce: &u64| {
            let attempt = self
                .attempts
                .get(nonce)
                .filter(|attempt| !attempt.is_withdrawn())?;
            let Offer { raw, fees } = &attempt.offer;
            Some(SignedTransaction {
                nonce: *nonce,
                raw: raw.clone(),
                max_fee: fees.max,
                tip: fees.tip,
            })
        };
        let transactions: Vec<_> = nonces.iter().filter_map(signed).collect();
        if transactions.is_empty() {
            return Ok(());
        }
        self.journal.save_signed_transactions(
            self.reader.network.chain.eid,
            self.signer.address(),
            &transactions,
        )?;
        let answers = join_all(
            transactions
                .iter()
                .map(|signed| self.reader.broadcast(&signed.raw)),
        )
        .await;
        let mut previous_accepted = false;
        for (SignedTransaction { nonce, raw, .. }, mut answer) in
            transactions.into_iter().zip(answers)
        {
            // A refused transaction is sent once more if the one before it was accepted. It may
            // have overtaken that one, and a sequencer with no mempool refuses a gap in nonces.
            let is_wanted = self
                .attempts
                .get(&nonce)
                .is_some_and(|attempt| !attempt.is_withdrawn());
            if previous_accepted && is_wanted && answer.is_err() {
                answer = self.reader.broadcast(&raw).await;
            }
            previous_accepted = answer.is_ok();
            self.record_broadcast(nonce, answer.err());
        }
        Ok(())
    }

    /// Records and logs the result of a broadcast. A timeout proves nothing, so the transaction
    /// then stays pending until the account's nonce on chain says that it is over.
    fn record_broadcast(&mut self, nonce: u64, failure: Option<chain::Error>) {
        let Some(attempt) = self.attempts.get_mut(&nonce) else {
            return;
        };
        let refusal = failure
            .as_ref()
            .and_then(|failure| Refusal::of(failure, &self.reader));
        attempt.record_broadcast(failure, refusal);
        self.refusals.report(
            self.attempts
                .values()
                .find_map(|attempt| attempt.failure.as_ref()),
        );
    }
}
