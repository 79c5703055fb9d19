//! LayerZero's part of a chain, which a public network already has.

use alloy::primitives::{Address, U256, address};
use anyhow::Result;

use super::{ChainSpec, Packages, TransactionBatch};
use crate::{
    chain::bindings::{Endpoint, Uln, UlnConfig},
    domain::packet::Eid,
};

const EXECUTOR: &str = include_str!("../../artifacts/DevnetExecutor.json");
/// It has no code, so an OApp cannot send until it chooses its own DVNs.
const DEAD_DVN: Address = address!("000000000000000000000000000000000000dEaD");
/// LayerZero's usual default.
const MAX_MESSAGE_BYTES: u32 = 10_000;

pub struct Protocol {
    pub endpoint: Address,
    pub send_uln: Address,
    pub receive_uln: Address,
    pub executor: Address,
}

pub fn deploy(batch: &mut TransactionBatch<'_>, packages: &Packages, eid: Eid) -> Result<Protocol> {
    let uln = |name| packages.artifact("lz-evm-messagelib-v2", "uln/uln302", name);
    let endpoint = packages.artifact("lz-evm-protocol-v2", "", "EndpointV2")?;
    let endpoint = batch.deploy(&endpoint, &(eid.0, batch.sender()))?;
    // The two limits concern a treasury, and there is none.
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

/// Sets the default libraries and configs for a remote chain.
pub fn connect(
    batch: &mut TransactionBatch<'_>,
    site: &Protocol,
    Eid(eid): Eid,
    confirmations: u64,
) {
    let defaults = defaults(eid, confirmations);
    batch.call(site.send_uln, &defaults);
    batch.call(site.receive_uln, &defaults);

    let config = Uln::ExecutorConfig {
        maxMessageSize: MAX_MESSAGE_BYTES,
        executor: site.executor,
    };
    let params = vec![Uln::DefaultExecutorConfig { eid, config }];
    batch.call(
        site.send_uln,
        &Uln::setDefaultExecutorConfigsCall { params },
    );

    batch.call(
        site.endpoint,
        &Endpoint::setDefaultSendLibraryCall {
            eid,
            lib: site.send_uln,
        },
    );
    let receive = Endpoint::setDefaultReceiveLibraryCall {
        eid,
        lib: site.receive_uln,
        gracePeriod: U256::ZERO,
    };
    batch.call(site.endpoint, &receive);
}

pub fn add_receive_library(
    batch: &mut TransactionBatch<'_>,
    packages: &Packages,
    site: &ChainSpec,
    remote: Eid,
) -> Result<Address> {
    let artifact = packages.artifact("lz-evm-messagelib-v2", "uln/uln302", "ReceiveUln302")?;
    let lib = batch.deploy(&artifact, &(site.endpoint,))?;
    batch.call(site.endpoint, &Endpoint::registerLibraryCall { lib });
    batch.call(lib, &defaults(remote.0, 1));
    Ok(lib)
}

fn defaults(eid: u32, confirmations: u64) -> Uln::setDefaultUlnConfigsCall {
    let config = UlnConfig {
        confirmations,
        requiredDVNCount: 1,
        optionalDVNCount: 0,
        optionalDVNThreshold: 0,
        requiredDVNs: vec![DEAD_DVN],
        optionalDVNs: Vec::new(),
    };
    Uln::setDefaultUlnConfigsCall {
        params: vec![Uln::DefaultUlnConfig { eid, config }],
    }
}
