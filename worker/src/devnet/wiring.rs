//! Wiring by hand, for scenarios that need an OApp or a config that `wire` would not make.

use alloy::primitives::{Address, U256};
use anyhow::Result;

use super::{ChainSpec, TransactionBatch, chain::RECEIVE_GAS};
use crate::{
    admin::wiring::UlnRequirements,
    chain::bindings::{ComplianceDVN, Endpoint, Oft, message_types},
    domain::packet::{MessageFormat, options},
};

/// The DVN's fee in wei: 0.0001 ether.
const DVN_FEE: u128 = 10u128.pow(14);

/// Adds to `batch` the calls that make the remote OFT a peer of the local one, and make the local
/// OFT pay and require its chain's DVN in both directions.
pub fn connect(
    batch: &mut TransactionBatch<'_>,
    local: &ChainSpec,
    remote: &ChainSpec,
    confirmations: u64,
) -> Result<()> {
    let oapp = local.oft;
    let eid = remote.eid.0;
    batch.call(
        local.dvn,
        &ComplianceDVN::setSendLibraryCall {
            sendLibrary: local.send_uln,
            allowed: true,
        },
    );
    batch.call(
        local.dvn,
        &ComplianceDVN::setOAppCall {
            oapp,
            enabled: true,
        },
    );
    batch.call(
        local.dvn,
        &ComplianceDVN::setDestinationCall {
            dstEid: eid,
            enabled: true,
            fee: DVN_FEE,
        },
    );

    batch.call(
        oapp,
        &Oft::setPeerCall {
            eid,
            peer: remote.oft.into_word(),
        },
    );
    let enforce = |kind| Oft::EnforcedOption {
        eid,
        msgType: kind,
        options: options::receive_gas(RECEIVE_GAS.into()),
    };
    batch.call(
        oapp,
        &Oft::setEnforcedOptionsCall {
            options: message_types(MessageFormat::Oft).map(enforce).into(),
        },
    );

    batch.call(
        local.endpoint,
        &Endpoint::setSendLibraryCall {
            oapp,
            eid,
            lib: local.send_uln,
        },
    );
    let receive = Endpoint::setReceiveLibraryCall {
        oapp,
        eid,
        lib: local.receive_uln,
        gracePeriod: U256::ZERO,
    };
    batch.call(local.endpoint, &receive);
    for lib in [local.send_uln, local.receive_uln] {
        batch.call(
            local.endpoint,
            &require(oapp, lib, remote, &[local.dvn], confirmations)?,
        );
    }
    Ok(())
}

/// The endpoint call that sets an OApp's required DVNs in one library.
pub fn require(
    oapp: Address,
    lib: Address,
    remote: &ChainSpec,
    dvns: &[Address],
    confirmations: u64,
) -> Result<Endpoint::setConfigCall> {
    let mut required = dvns.to_vec();
    required.sort();
    let requirements = UlnRequirements {
        confirmations,
        required,
        ..UlnRequirements::default()
    };
    Ok(requirements.set_config_call(oapp, lib, remote.eid.0))
}
