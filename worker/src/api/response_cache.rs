//! Answers that take a pass over the packets, shared by all the consoles that poll for them.

use std::{
    sync::{Mutex, PoisonError},
    time::{Duration, Instant},
};

use serde_json::Value;

/// An answer is kept for this many times as long as it took. So a small database's is always fresh, and a large one's
/// leaves most of the server's one thread to other requests.
const KEPT_TIMES: u32 = 10;

/// The last answer, and the question that it is to.
#[derive(Default)]
pub struct ResponseCache<Q>(Mutex<Option<CachedResponse<Q>>>);

struct CachedResponse<Q> {
    question: Q,
    answer: Value,
    asked: Instant,
    life: Duration,
}

impl<Q: PartialEq> ResponseCache<Q> {
    pub fn get<E>(
        &self,
        question: Q,
        work_out: impl FnOnce() -> Result<Value, E>,
    ) -> Result<Value, E> {
        let mut kept = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(kept) = kept
            .as_ref()
            .filter(|kept| kept.question == question && kept.asked.elapsed() < kept.life)
        {
            return Ok(kept.answer.clone());
        }
        let asked = Instant::now();
        let answer = work_out()?;
        *kept = Some(CachedResponse {
            question,
            answer: answer.clone(),
            asked,
            life: asked.elapsed().saturating_mul(KEPT_TIMES),
        });
        Ok(answer)
    }
}
