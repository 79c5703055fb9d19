//! Choosing a transaction's gas limit from the providers' estimate.

use alloy::primitives::{Address, U64};
use serde_json::json;

use super::Call;
use crate::chain::{EXECUTION_GAS_CAP, Error, Reader};

/// Returns a gas limit for `call`, which is never less than the providers' estimate.
///
/// The estimate is made at the head, or at block `not_before` if that is higher. The block is named
/// in the request, since a back end that lags would otherwise estimate on a state that lacks what
/// the call depends on.
pub async fn gas_limit(
    reader: &Reader,
    from: Address,
    call: &Call,
    not_before: u64,
) -> Result<u64, Error> {
    let head = reader.head().await?.block;
    let Call { to, data, value } = call;
    let block = U64::from(head.number.max(not_before));
    let params = json!([{"from": from, "to": to, "data": data, "value": value}, block]);
    let estimate = reader.median("eth_estimateGas", params).await?;
    let estimate = u64::try_from(estimate).unwrap_or(u64::MAX);
    with_margin(estimate, head.gas_limit).ok_or_else(|| {
        reader.mismatch(format!(
            "the call needs {estimate} gas, and a block holds only {}",
            head.gas_limit
        ))
    })
}

/// Adds a quarter to an estimate in case state changes, as far as the chain is known to allow it.
/// Returns `None` if not even the estimate fits in a block.
///
/// No request tells whether a chain caps a transaction's limit at [`EXECUTION_GAS_CAP`], as Osaka
/// does. An estimate above that cap shows that it does not.
fn with_margin(estimate: u64, block_gas: u64) -> Option<u64> {
    let most = if estimate <= EXECUTION_GAS_CAP {
        block_gas.min(EXECUTION_GAS_CAP)
    } else {
        block_gas
    };
    (estimate <= most).then(|| estimate.saturating_add(estimate / 4).min(most))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_limit_is_never_below_its_estimate_nor_above_what_the_chain_takes() {
        let limit = |estimate| with_margin(estimate, 60_000_000);
        assert_eq!(limit(100_000), Some(125_000));
        assert_eq!(limit(16_000_000), Some(EXECUTION_GAS_CAP));
        assert_eq!(limit(32_578_666), Some(40_723_332));
        assert_eq!(limit(59_000_000), Some(60_000_000));
        assert_eq!(limit(60_000_001), None);
        assert_eq!(with_margin(9_000_000, 8_000_000), None);
    }
}
