//! The transactions that are in flight, by nonce.
//!
//! No counter is kept. The next nonce is the lowest that the chain has not used and that no transaction here holds.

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

use super::{Call, Mined, estimate, fees::Fees};
use crate::{
    chain,
    chain::{Reader, responses::Block},
    store,
    store::{SignedTransaction, Store},
    telemetry::ErrorThrottle,
};

/// What geth's pool guarantees to hold for one account.
const MOST_IN_FLIGHT: usize = 16;
/// Polls before a transaction counts as stuck: at the default pace, more than an Ethereum block.
const POLLS_UNTIL_STUCK: u32 = 15;
/// A sequencer mines at once, so after sending we look this early. Each later look waits as long as all before it.
const FIRST_LOOK: Duration = Duration::from_millis(100);

pub struct SendRequest {
    pub call: Call,
    pub gas: u64,
    pub caller: oneshot::Sender<Mined>,
}

enum Purpose {
    Ordered(SendRequest),
    /// Signed before a restart. What it does can no longer be vouched for.
    Inherited,
    /// Only uses up its nonce.
    Filler,
}

/// What is being offered for one nonce.
struct SignedAttempt {
    purpose: Purpose,
    fees: Fees,
    raw: Bytes,
    hashes: Vec<B256>,
    sent: Instant,
    refusal: Option<String>,
    /// A higher price would only make that worse.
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

pub struct Pool {
    reader: Arc<Reader>,
    signer: chain::Signer,
    journal: Store,
    waiting: VecDeque<SendRequest>,
    offers: BTreeMap<u64, SignedAttempt>,
    /// The account's nonce, and the block at which it was read.
    used: Option<(u64, B256)>,
    /// The going price, with the block at which it was quoted, and when.
    quote: Option<(Fees, B256, Instant)>,
    refusals: ErrorThrottle,
}

impl Pool {
    pub async fn run(
        reader: Arc<Reader>,
        signer: chain::Signer,
        journal: Store,
        mut inbox: mpsc::UnboundedReceiver<SendRequest>,
        nudge: Arc<Notify>,
    ) -> Result<(), store::Error> {
        let inherit = |SignedTransaction {
                           nonce,
                           raw,
                           max_fee,
                           tip,
                       }| {
            (
                nonce,
                SignedAttempt::new(Purpose::Inherited, Fees { max: max_fee, tip }, raw),
            )
        };
        let offers = journal
            .in_flight(reader.network.chain.eid, signer.address())?
            .into_iter()
            .map(inherit)
            .collect();
        let mut news = reader.news();
        let poll = reader.network.poll_interval;
        let [mut trouble, refusals] =
            ["sending", "broadcasting"].map(|task| ErrorThrottle::new(task, reader.name()));
        let (waiting, used, quote) = Default::default();
        let mut pool = Self {
            reader,
            signer,
            journal,
            waiting,
            offers,
            used,
            quote,
            refusals,
        };
        loop {
            let newest = pool.offers.values().map(|offer| offer.sent.elapsed()).min();
            let pause = newest.unwrap_or(poll).max(FIRST_LOOK).min(poll);
            tokio::select! {
                order = inbox.recv() => match order {
                    Some(order) => pool.waiting.push_back(order),
                    None => return Ok(()),
                },
                _ = news.changed(), if pool.is_busy() => {}
                () = nudge.notified(), if pool.is_busy() => {}
                () = tokio::time::sleep(pause), if pool.is_busy() => if pause < poll {
                    pool.reader.hurry();
                },
            }
            pool.waiting
                .extend(std::iter::from_fn(|| inbox.try_recv().ok()));
            match pool.step().await {
                Err(Error::Store(error)) => return Err(error),
                outcome => trouble.report(outcome.err()),
            }
        }
    }

    fn is_busy(&self) -> bool {
        !self.offers.is_empty() || !self.waiting.is_empty()
    }

    async fn step(&mut self) -> Result<(), Error> {
        let head = self.reader.head().await?.block;
        let used = self.land(&head).await?;
        let highest = self.offers.last_key_value().map_or(0, |(nonce, _)| *nonce);
        let mut due = Vec::new();
        let mut outcome = Ok(());
        for nonce in (used..=u64::MAX).take(MOST_IN_FLIGHT) {
            self.waiting.retain(|order| !order.caller.is_closed());
            let is_withdrawn = self
                .offers
                .get(&nonce)
                .is_some_and(SignedAttempt::is_withdrawn);
            let is_wanted = match self.offers.get(&nonce) {
                Some(offer) => is_withdrawn || self.is_stuck(offer),
                // A reorg can leave a gap beneath a transaction, which then waits for ever.
                None => !self.waiting.is_empty() || nonce < highest,
            };
            if is_wanted {
                outcome = self.tend(nonce, &head).await;
                if outcome.is_err() {
                    break;
                }
                due.push(nonce);
            }
            // A withdrawal races the block producer, and waits for no other signature.
            if is_withdrawn {
                self.launch(&std::mem::take(&mut due)).await?;
            }
        }
        self.launch(&due).await?;
        outcome
    }

    async fn going(&mut self, head: &Block) -> Result<Fees, chain::Error> {
        let poll = self.reader.network.poll_interval;
        match self.quote {
            Some((fees, block, at)) if block == head.hash && at.elapsed() < poll => Ok(fees),
            _ => Ok(self
                .quote
                .insert((
                    Fees::quote(&self.reader, head).await?,
                    head.hash,
                    Instant::now(),
                ))
                .0),
        }
    }

    fn is_stuck(&self, offer: &SignedAttempt) -> bool {
        offer.sent.elapsed()
            >= self
                .reader
                .network
                .poll_interval
                .saturating_mul(POLLS_UNTIL_STUCK)
    }

    /// Answers the callers whose nonces are used up, and returns the first nonce that is not.
    async fn land(&mut self, head: &Block) -> Result<u64, Error> {
        if let Some((used, _)) = self.used.filter(|(_, block)| *block == head.hash) {
            return Ok(used);
        }
        let used = self
            .reader
            .nonce(self.signer.address(), head.number)
            .await?;
        let flying = self.offers.split_off(&used);
        let landed = std::mem::replace(&mut self.offers, flying);
        if !landed.is_empty() {
            self.journal
                .land(self.reader.network.chain.eid, self.signer.address(), used)?;
        }
        for SignedAttempt {
            purpose, hashes, ..
        } in landed.into_values()
        {
            if let Purpose::Ordered(order) = purpose {
                let _ = order.caller.send(Mined {
                    by_block: head.number,
                    hashes,
                });
            }
        }
        self.used = Some((used, head.hash));
        Ok(used)
    }

    /// Signs a transaction for a nonce that is free, or whose transaction is stuck or withdrawn.
    async fn tend(&mut self, nonce: u64, head: &Block) -> Result<(), Error> {
        let going = self.going(head).await?;
        let cap = self.reader.network.max_fee;
        let Some(offer) = self.offers.get(&nonce) else {
            let fees = going.capped(cap);
            let order = self
                .waiting
                .front()
                .filter(|order| !order.caller.is_closed());
            let is_ordered = order.is_some();
            let raw = self.sign(nonce, order, fees, head).await?;
            let purpose = self
                .waiting
                .pop_front_if(|_| is_ordered)
                .map_or(Purpose::Filler, Purpose::Ordered);
            self.offers
                .insert(nonce, SignedAttempt::new(purpose, fees, raw));
            return Ok(());
        };

        let is_withdrawn = offer.is_withdrawn();
        let order = offer.order();
        // No cap may keep an attestation in the pool, and an empty transaction costs little at any price. Some nodes
        // refuse one beneath the base fee, and would mine the attestation when that falls.
        let cap = if order.is_some() { cap } else { u128::MAX };
        let fees = if is_withdrawn {
            offer.fees.outbid(going, cap)
        } else {
            offer.fees.bump(going, cap).filter(|_| !offer.is_unfunded)
        };
        if let Some(fees) = fees {
            let raw = self.sign(nonce, order, fees, head).await?;
            self.offers.entry(nonce).and_modify(|offer| {
                offer.hashes.push(keccak256(&raw));
                offer.fees = fees;
                offer.raw = raw;
                if is_withdrawn {
                    offer.purpose = Purpose::Filler;
                }
            });
        }
        Ok(())
    }

    /// Signs an order, or else an empty transaction.
    async fn sign(
        &self,
        nonce: u64,
        order: Option<&SendRequest>,
        fees: Fees,
        head: &Block,
    ) -> Result<Bytes, Error> {
        let account = self.signer.address();
        let chain = &self.reader.network.chain;
        let filler = Call {
            to: Some(account),
            ..Call::default()
        };
        let (
            Call {
                to,
                data: input,
                value,
            },
            gas,
        ) = match order {
            Some(order) => (order.call.clone(), order.gas),
            None => (
                filler.clone(),
                estimate(&self.reader, account, &filler).await?,
            ),
        };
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

    /// Writes transactions to disk before anyone can have seen them, and then sends them all in one round trip.
    async fn launch(&mut self, nonces: &[u64]) -> Result<(), store::Error> {
        let signed = |nonce: &u64| {
            let SignedAttempt { raw, fees, .. } = self
                .offers
                .get(nonce)
                .filter(|offer| !offer.is_withdrawn())?;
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
        self.journal.take_off(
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
        let mut follows_one = false;
        for (SignedTransaction { nonce, raw, .. }, mut answer) in
            transactions.into_iter().zip(answers)
        {
            // It may have overtaken the one before it, and a sequencer with no pool refuses a gap.
            let is_wanted = self
                .offers
                .get(&nonce)
                .is_some_and(|offer| !offer.is_withdrawn());
            if follows_one && is_wanted && answer.is_err() {
                answer = self.reader.broadcast(&raw).await;
            }
            follows_one = answer.is_ok();
            self.note(nonce, answer.err());
        }
        Ok(())
    }

    /// A refusal or a timeout proves nothing: the chain's nonce alone says when a transaction is over.
    fn note(&mut self, nonce: u64, refusal: Option<chain::Error>) {
        let Some(offer) = self.offers.get_mut(&nonce) else {
            return;
        };
        offer.is_unfunded = refusal
            .as_ref()
            .is_some_and(|refusal| self.reader.is_said(refusal, "insufficient funds"));
        offer.refusal = refusal.map(|refusal| refusal.to_string());
        offer.sent = Instant::now();
        self.refusals.report(
            self.offers
                .values()
                .find_map(|offer| offer.refusal.as_ref()),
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

    fn order(&self) -> Option<&SendRequest> {
        match &self.purpose {
            Purpose::Ordered(order) if !order.caller.is_closed() => Some(order),
            _ => None,
        }
    }

    fn is_withdrawn(&self) -> bool {
        self.order().is_none() && !matches!(self.purpose, Purpose::Filler)
    }
}
