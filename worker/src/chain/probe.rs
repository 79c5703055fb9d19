//! Calling a function that a contract may not have.

use alloy::{
    primitives::{Address, Bytes, U64},
    sol_types::SolCall,
};
use serde_json::json;

use super::{Error, Reader};

impl Reader {
    /// Calls a view function at a block. Returns `None` if a quorum says that the call reverts, or
    /// gives output that is not this function's. A provider that lags, has pruned the state or
    /// fails in any other way casts no vote.
    pub async fn probe<C: SolCall>(
        &self,
        to: Address,
        call: &C,
        block: u64,
    ) -> Result<Option<C::Return>, Error> {
        let output = self.probe_raw(to, call.abi_encode().into(), block).await?;
        Ok(output.and_then(|output| C::abi_decode_returns(&output).ok()))
    }

    /// Calls a contract with this calldata, as [`Self::probe`] does, and returns the output as it is.
    pub async fn probe_raw(
        &self,
        to: Address,
        data: Bytes,
        block: u64,
    ) -> Result<Option<Bytes>, Error> {
        let params = json!([{"to": to, "data": data}, U64::from(block)]);
        self.vote("eth_call", |node| {
            let params = params.clone();
            async move {
                match node.request::<Bytes>("eth_call", params).await {
                    Err(failure) if failure.cause.is_contract_failure() => Ok(None),
                    answer => answer.map(Some),
                }
            }
        })
        .await
    }
}
