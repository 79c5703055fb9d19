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
    primitives::{B256, Bytes, keccak256},
};
use futures_util::future::join_all;
use tokio::sync::{Notify, mpsc, oneshot};

use super::{Call, Mined, fees::Fees, handle::estimate};
use crate::{
    chain,
    chain::{Reader, responses::Block},
    store,
    store::{SignedTransaction, Store},
    telemetry::ErrorThrottle,
};

/// The most transactions that are pending at once. geth's pool guarantees to hold this many for one
/// account.
const MAX_IN_FLIGHT: usize = 16;
/// The number of poll intervals after which a transaction counts as stuck. At the default interval,
/// this is longer than an Ethereum block.
const POLLS_UNTIL_STUCK: u32 = 15;
/// How soon after a broadcast the pool first checks the chain, since a sequencer mines at once.
/// Each later check waits as long as all before it together, up to the poll interval.
const FIRST_CHECK: Duration = Duration::from_millis(100);

/// A call that a [`TransactionSender`](super::TransactionSender) has asked the pool to get mined.
pub struct SendRequest {
    pub call: Call,
    pub gas: u64,
    /// Tells the caller that the nonce is used. The caller withdraws the call by dropping the
    /// receiver.
    pub caller: oneshot::Sender<Mined>,
}

/// Why a transaction was signed.
enum Purpose {
    /// The transaction carries a caller's request.
    Requested(SendRequest),
    /// The transaction was signed before a restart. What it does can no longer be vouched for, so
    /// it counts as withdrawn.
    Inherited,
    /// The transaction is empty, and only uses up its nonce.
    Filler,
}

/// The newest transaction that has been signed for one nonce.
struct SignedAttempt {
    purpose: Purpose,
    fees: Fees,
    raw: Bytes,
    /// The hashes of every transaction signed for the nonce, oldest first. Any of them may be
    /// mined.
    hashes: Vec<B256>,
    sent: Instant,
    /// Why the providers refused the last broadcast, if they did.
    refusal: Option<String>,
    /// Whether the last broadcast was refused for insufficient funds. The fees are then not raised,
    /// since that would only make the shortfall worse.
    is_unfunded: bool,
}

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
    waiting: VecDeque<SendRequest>,
    /// The pending transactions, by nonce.
    attempts: BTreeMap<u64, SignedAttempt>,
    /// The account's nonce on chain, and the hash of the block at which it was read.
    used: Option<(u64, B256)>,
    /// The market fees, with the hash of the block at which they were quoted, and when.
    quote: Option<(Fees, B256, Instant)>,
    refusals: ErrorThrottle,
}

impl Pool {
    /// Takes over the transactions in the journal, then serves `inbox` until it closes. Only an
    /// error of the store ends the task early. `withdrawals` is notified when a caller stops
    /// waiting.
    pub async fn run(
        reader: Arc<Reader>,
        signer: chain::Signer,
        journal: Store,
        mut inbox: mpsc::UnboundedReceiver<SendRequest>,
        withdrawals: Arc<Notify>,
    ) -> Result<(), store::Error> {
        let inherit = |signed: SignedTransaction| {
            let fees = Fees {
                max: signed.max_fee,
                tip: signed.tip,
            };
            let attempt = SignedAttempt::new(Purpose::Inherited, fees, signed.raw);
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
                request = inbox.recv() => match request {
                    Some(request) => pool.waiting.push_back(request),
                    None => return Ok(()),
                },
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

    fn is_busy(&self) -> bool {
        !self.attempts.is_empty() || !self.waiting.is_empty()
    }

    /// Removes the mined transactions, then signs and broadcasts for each nonce that needs it.
    async fn step(&mut self) -> Result<(), Error> {
        let head = self.reader.head().await?.block;
        let used = self.remove_mined(&head).await?;
        let highest = self
            .attempts
            .last_key_value()
            .map_or(0, |(nonce, _)| *nonce);
        let mut due = Vec::new();
        let mut outcome = Ok(());
        for nonce in (used..=u64::MAX).take(MAX_IN_FLIGHT) {
            self.waiting.retain(|request| !request.caller.is_closed());
            let is_withdrawn = self
                .attempts
                .get(&nonce)
                .is_some_and(SignedAttempt::is_withdrawn);
            let is_wanted = match self.attempts.get(&nonce) {
                Some(attempt) => is_withdrawn || self.is_stuck(attempt),
                // A reorg can leave a gap beneath a transaction, which would wait for ever unless
                // the gap is filled.
                None => !self.waiting.is_empty() || nonce < highest,
            };
            if is_wanted {
                outcome = self.sign_for_nonce(nonce, &head).await;
                if outcome.is_err() {
                    break;
                }
                due.push(nonce);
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

    fn is_stuck(&self, attempt: &SignedAttempt) -> bool {
        let poll = self.reader.network.poll_interval;
        attempt.sent.elapsed() >= poll.saturating_mul(POLLS_UNTIL_STUCK)
    }

    /// Removes the transactions whose nonces the chain has used, tells their callers, and returns
    /// the first unused nonce.
    async fn remove_mined(&mut self, head: &Block) -> Result<u64, Error> {
        if let Some((used, _)) = self.used.filter(|(_, block)| *block == head.hash) {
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
        for SignedAttempt {
            purpose, hashes, ..
        } in mined.into_values()
        {
            if let Purpose::Requested(request) = purpose {
                let _ = request.caller.send(Mined {
                    by_block: head.number,
                    hashes,
                });
            }
        }
        self.used = Some((used, head.hash));
        Ok(used)
    }

    /// Signs a transaction for a nonce that is free, or whose transaction is stuck or withdrawn.
    async fn sign_for_nonce(&mut self, nonce: u64, head: &Block) -> Result<(), Error> {
        let market = self.market_fees(head).await?;
        let cap = self.reader.network.max_fee;
        let Some(attempt) = self.attempts.get(&nonce) else {
            let fees = market.capped(cap);
            let request = self
                .waiting
                .front()
                .filter(|request| !request.caller.is_closed());
            let is_requested = request.is_some();
            let raw = self.sign(nonce, request, fees, head).await?;
            let purpose = self
                .waiting
                .pop_front_if(|_| is_requested)
                .map_or(Purpose::Filler, Purpose::Requested);
            self.attempts
                .insert(nonce, SignedAttempt::new(purpose, fees, raw));
            return Ok(());
        };

        let is_withdrawn = attempt.is_withdrawn();
        let request = attempt.live_request();
        // The fee cap does not apply to a cancellation: no cap may keep a withdrawn attestation in
        // the mempool, and an empty transaction costs little at any price. Some nodes refuse a
        // transaction beneath the base fee, and would mine the attestation when the base fee falls.
        let cap = if request.is_some() { cap } else { u128::MAX };
        let fees = if is_withdrawn {
            attempt.fees.outbid(market, cap)
        } else {
            attempt
                .fees
                .bump(market, cap)
                .filter(|_| !attempt.is_unfunded)
        };
        if let Some(fees) = fees {
            let raw = self.sign(nonce, request, fees, head).await?;
            self.attempts.entry(nonce).and_modify(|attempt| {
                attempt.hashes.push(keccak256(&raw));
                attempt.fees = fees;
                attempt.raw = raw;
                if is_withdrawn {
                    attempt.purpose = Purpose::Filler;
                }
            });
        }
        Ok(())
    }

    /// Signs the request's call, or, with no request, an empty transaction from the account to
    /// itself.
    async fn sign(
        &self,
        nonce: u64,
        request: Option<&SendRequest>,
        fees: Fees,
        head: &Block,
    ) -> Result<Bytes, Error> {
        let account = self.signer.address();
        let chain = &self.reader.network.chain;
        let (call, gas) = match request {
            Some(request) => (request.call.clone(), request.gas),
            None => {
                let filler = Call {
                    to: Some(account),
                    ..Call::default()
                };
                let gas = estimate(&self.reader, account, &filler).await?;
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
        let gas_limit = gas.min(head.gas_limit);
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
            let SignedAttempt { raw, fees, .. } = self
                .attempts
                .get(nonce)
                .filter(|attempt| !attempt.is_withdrawn())?;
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

    /// Records and logs the result of a broadcast. The transaction stays pending either way: a
    /// refusal or a timeout proves nothing, and only the account's nonce on chain says when a
    /// transaction is over.
    fn record_broadcast(&mut self, nonce: u64, refusal: Option<chain::Error>) {
        let Some(attempt) = self.attempts.get_mut(&nonce) else {
            return;
        };
        attempt.is_unfunded = refusal.as_ref().is_some_and(|refusal| {
            self.reader
                .is_confirmed_failure(refusal, "insufficient funds")
        });
        attempt.refusal = refusal.map(|refusal| refusal.to_string());
        attempt.sent = Instant::now();
        self.refusals.report(
            self.attempts
                .values()
                .find_map(|attempt| attempt.refusal.as_ref()),
        );
    }
}

impl SignedAttempt {
    fn new(purpose: Purpose, fees: Fees, raw: Bytes) -> Self {
        Self {
            purpose,
            fees,
            hashes: vec![keccak256(&raw)],
            raw,
            sent: Instant::now(),
            refusal: None,
            is_unfunded: false,
        }
    }

    /// Returns the request that the transaction carries, if its caller is still waiting.
    fn live_request(&self) -> Option<&SendRequest> {
        match &self.purpose {
            Purpose::Requested(request) if !request.caller.is_closed() => Some(request),
            _ => None,
        }
    }

    /// Whether the transaction carries a call that nobody waits for, and so must be replaced by an
    /// empty one.
    fn is_withdrawn(&self) -> bool {
        self.live_request().is_none() && !matches!(self.purpose, Purpose::Filler)
    }
}
