//! An Ethereum node that has dropped everything before the merge, as geth does with
//! `--history.chain postmerge`. The error is that of go-ethereum's `core/history`.

use serde_json::Value;

use super::{Imitation, Quirk, past::Past, request::Request};

pub const PAST: Past = Past {
    blocks: 26_000_000,
    block_time_ms: 12_000,
};
/// The first block that the node still has, which is the last before the merge.
const CUTOFF: u64 = 15_537_393;

pub async fn answer(provider: &Imitation, mut request: Request) -> Option<Value> {
    request.resolve("earliest", CUTOFF);
    if request.heights().iter().any(|height| *height < CUTOFF) {
        let refusal = request.error(4444, "pruned history unavailable");
        return provider.show(Quirk::PrunedHistory, refusal);
    }
    PAST.answer(provider, request).await
}
