//! A provider's free plan. The error codes and the limit on logs are Alchemy's, as its users report
//! them. The rate is typical of such plans.

use std::{
    collections::VecDeque,
    sync::Mutex,
    time::{Duration, Instant},
};

use axum::http::StatusCode;
use serde_json::Value;

use super::{Imitation, Quirk, request::Request};

const REQUESTS_A_SECOND: usize = 25;
/// The most blocks that one `eth_getLogs` may cover.
const LOG_BLOCKS: u64 = 10;
const RATE_ERROR: i64 = 429;
const RANGE_ERROR: i64 = -32600;

/// The requests that a provider will still serve.
pub struct Quota {
    a_second: usize,
    /// The times of the requests that were served in the last second.
    served: Mutex<VecDeque<Instant>>,
}

impl Quota {
    /// The quota of this many free plans together.
    pub fn of(plans: usize) -> Self {
        Self {
            a_second: plans * REQUESTS_A_SECOND,
            served: Mutex::default(),
        }
    }

    /// Counts a request, unless the quota is used up. Returns whether it was counted.
    fn admit(&self) -> bool {
        let mut served = self.served.lock().unwrap();
        served.retain(|time| time.elapsed() < Duration::from_secs(1));
        let has_room = served.len() < self.a_second;
        if has_room {
            served.push_back(Instant::now());
        }
        has_room
    }
}

pub async fn answer(provider: &Imitation, mut request: Request) -> Option<Value> {
    if !provider.quota.admit() {
        let message = "Your app has exceeded its compute units per second capacity.";
        return provider.show(Quirk::RateLimited, request.error(RATE_ERROR, message));
    }
    if request.method() == "eth_getLogs" {
        request.resolve("earliest", 0);
        request.resolve("latest", provider.height().await?);
        if let [from, to] = request.heights()[..]
            && to >= from + LOG_BLOCKS
        {
            let message = format!(
                "Under the Free tier plan, you can make eth_getLogs requests with up to a \
                 {LOG_BLOCKS} block range. Based on your parameters, this block range should \
                 work: [{from:#x}, {:#x}].",
                from + LOG_BLOCKS - 1
            );
            return provider.show(Quirk::RangeTooWide, request.error(RANGE_ERROR, &message));
        }
    }
    provider.forward(&request).await
}

pub fn status_of(reply: &Value) -> StatusCode {
    match reply["error"]["code"].as_i64() {
        Some(RATE_ERROR) => StatusCode::TOO_MANY_REQUESTS,
        Some(RANGE_ERROR) => StatusCode::BAD_REQUEST,
        _ => StatusCode::OK,
    }
}
