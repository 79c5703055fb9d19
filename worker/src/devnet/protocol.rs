//! Deploys and configures LayerZero's own contracts, which a public network already has.

use alloy::primitives::{Address, U256, address};
use anyhow::Result;

use super::{ChainSpec, Packages, TransactionBatch};
use crate::{
    chain::bindings::{Endpoint, Uln, UlnConfig},
    domain::packet::Eid,
};

/// The build artifact of the devnet's executor contract.
const EXECUTOR: &str = include_str!("../../artifacts/DevnetExecutor.json");
/// The DVN of the default ULN config. This address has no code, so an OApp cannot send until it
/// chooses its own DVNs.
const DEAD_DVN: Address = address!("000000000000000000000000000000000000dEaD");
/// The largest message that may be sent, which is LayerZero's usual default.
const MAX_MESSAGE_BYTES: u32 = 10_000;
/// The most remote chains whose defaults one call sets, which keeps it under the devnet's gas limit
/// for a call.
const DEFAULTS_IN_A_CALL: usize = 16;

/// The addresses of the endpoint, the message libraries and the executor on one chain.
pub struct Protocol {
    pub endpoint: Address,
    pub send_uln: Address,
    pub receive_uln: Address,
    pub executor: Address,
}

/// Adds to `batch` the deployment of the endpoint, both ULN302 libraries and the executor.
pub fn deploy(batch: &mut TransactionBatch<'_>, packages: &Packages, eid: Eid) -> Result<Protocol> {
    let uln = |name| packages.artifact("lz-evm-messagelib-v2", "uln/uln302", name);
    let endpoint = packages.artifact("lz-evm-protocol-v2", "", "EndpointV2")?;
    let endpoint = batch.deploy(&endpoint, &(eid.0, batch.sender()))?;
    // The two zeros are limits that concern a treasury, and the devnet has none.
    let send_uln = batch.deploy(&uln("SendUln302")?, &(endpoint, U256::ZERO, U256::ZERO))?;
    let receive_uln = batch.deploy(&uln("ReceiveUln302")?, &(endpoint,))?;
    for lib in [send_uln, receive_uln] {
        batch.call(endpoint, &Endpoint::registerLibraryCall { lib });
    }
    Ok(Protocol {
        endpoint,
        send_uln,
        receive_uln,
        executor: batch.deploy(EXECUTOR, &())?,
    })
}

/// Sets the default libraries and configs for the remote chains.
pub fn connect(
    batch: &mut TransactionBatch<'_>,
    protocol: &Protocol,
    remotes: &[Eid],
    confirmations: u64,
) {
    let config = Uln::ExecutorConfig {
        maxMessageSize: MAX_MESSAGE_BYTES,
        executor: protocol.executor,
    };
    for remotes in remotes.chunks(DEFAULTS_IN_A_CALL) {
        let defaults = defaults(remotes, confirmations);
        batch.call(protocol.send_uln, &defaults);
        batch.call(protocol.receive_uln, &defaults);

        let executors = remotes.iter().map(|&Eid(eid)| Uln::DefaultExecutorConfig {
            eid,
            config: config.clone(),
        });
        let params = executors.collect();
        batch.call(
            protocol.send_uln,
            &Uln::setDefaultExecutorConfigsCall { params },
        );
    }
    for &Eid(eid) in remotes {
        let send = Endpoint::setDefaultSendLibraryCall {
            eid,
            lib: protocol.send_uln,
        };
        batch.call(protocol.endpoint, &send);
        let receive = Endpoint::setDefaultReceiveLibraryCall {
            eid,
            lib: protocol.receive_uln,
            gracePeriod: U256::ZERO,
        };
        batch.call(protocol.endpoint, &receive);
    }
}

/// Adds to `batch` the deployment and registration of one more `ReceiveUln302`, and returns its
/// address.
pub fn add_receive_library(
    batch: &mut TransactionBatch<'_>,
    packages: &Packages,
    spec: &ChainSpec,
    remote: Eid,
) -> Result<Address> {
    let artifact = packages.artifact("lz-evm-messagelib-v2", "uln/uln302", "ReceiveUln302")?;
    let lib = batch.deploy(&artifact, &(spec.endpoint,))?;
    batch.call(spec.endpoint, &Endpoint::registerLibraryCall { lib });
    batch.call(lib, &defaults(&[remote], 1));
    Ok(lib)
}

/// The call that sets a library's default ULN config for each remote chain.
fn defaults(remotes: &[Eid], confirmations: u64) -> Uln::setDefaultUlnConfigsCall {
    let config = UlnConfig {
        confirmations,
        requiredDVNCount: 1,
        optionalDVNCount: 0,
        optionalDVNThreshold: 0,
        requiredDVNs: vec![DEAD_DVN],
        optionalDVNs: Vec::new(),
    };
    Uln::setDefaultUlnConfigsCall {
        params: remotes
            .iter()
            .map(|&Eid(eid)| Uln::DefaultUlnConfig {
                eid,
                config: config.clone(),
            })
            .collect(),
    }
}
