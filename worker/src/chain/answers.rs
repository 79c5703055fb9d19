//! Putting one question to every provider of a chain, and asking again those that lag.
//!
//! One URL is often a load balancer in front of several back ends at different heights. The back
//! end that takes a request may lack a block that another has just reported, and the next request
//! may well reach one that has it.

use std::{sync::Arc, time::Duration};

use futures_util::{
    FutureExt, StreamExt,
    future::BoxFuture,
    stream::{BoxStream, FuturesUnordered},
};
use tokio::time::Instant;

use super::{node::Node, rpc, rpc::Cause};

/// The pause before a lagging provider is asked for the second time. Each later pause is twice the
/// one before.
const FIRST_PAUSE: Duration = Duration::from_millis(25);
/// The longest pause before a lagging provider is asked again.
const LONGEST_PAUSE: Duration = Duration::from_secs(1);

/// One provider, and what it answered.
pub(super) type Answer<T> = (Arc<Node>, Result<T, rpc::Error>);

/// The answers that providers have yet to give to one question.
pub(super) struct Answers<A, T> {
    ask: A,
    /// The requests under way. Each also yields the pause that came before it.
    pending: FuturesUnordered<BoxFuture<'static, (Answer<T>, Duration)>>,
    /// The time from which a provider that lags is no longer asked again.
    patient_until: Instant,
}

impl<A, F, T> Answers<A, T>
where
    A: Fn(Arc<Node>) -> F,
    F: Future<Output = Result<T, rpc::Error>> + Send + 'static,
    T: Send + 'static,
{
    /// Asks each of `nodes`. One that lags is asked again for as long as `patience`.
    pub fn new(nodes: &[Arc<Node>], patience: Duration, ask: A) -> Self {
        let now = Instant::now();
        let mut answers = Self {
            ask,
            pending: FuturesUnordered::new(),
            patient_until: now.checked_add(patience).unwrap_or(now),
        };
        for node in nodes {
            answers.ask_after(node.clone(), Duration::ZERO);
        }
        answers
    }

    /// Waits for the next provider's final answer. Returns `None` once all have given theirs.
    pub async fn next(&mut self) -> Option<Answer<T>> {
        loop {
            let ((node, answer), pause) = self.pending.next().await?;
            let is_behind = matches!(&answer, Err(error) if matches!(error.cause, Cause::Behind));
            if !is_behind || Instant::now() >= self.patient_until {
                return Some((node, answer));
            }
            let pause = pause.saturating_mul(2).clamp(FIRST_PAUSE, LONGEST_PAUSE);
            self.ask_after(node, pause);
        }
    }

    /// Returns the answers to the requests that are under way, or `None` if there are none. Nobody
    /// is asked again.
    pub fn into_rest(self) -> Option<BoxStream<'static, Answer<T>>> {
        let has_rest = !self.pending.is_empty();
        has_rest.then(|| self.pending.map(|(answer, _)| answer).boxed())
    }

    fn ask_after(&mut self, node: Arc<Node>, pause: Duration) {
        let answer = (self.ask)(node.clone());
        let request = async move {
            if !pause.is_zero() {
                tokio::time::sleep(pause).await;
            }
            ((node, answer.await), pause)
        };
        self.pending.push(request.boxed());
    }
}
