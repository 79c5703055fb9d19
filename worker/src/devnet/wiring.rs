//! Wiring by hand, for scenarios that need an OApp or a config that `wire` would not make.

use alloy::primitives::{Address, U256};
use anyhow::Result;

use super::{ChainSpec, TransactionBatch, chain::RECEIVE_GAS};
use crate::{
    admin::wiring::UlnRequirements,
    chain::bindings::{ComplianceDVN, Endpoint, Oft, message_type},
    domain::packet::options,
};

const DVN_FEE: u128 = 10u128.pow(14);

/// Joins the site's OFT to the remote one, and makes it pay and require the site's DVN in both directions.
pub fn connect(
    batch: &mut TransactionBatch<'_>,
    site: &ChainSpec,
    remote: &ChainSpec,
    confirmations: u64,
) -> Result<()> {
    let oapp = site.oft;
    let eid = remote.eid.0;
    batch.call(
        site.dvn,
        &ComplianceDVN::setSendLibraryCall {
            sendLibrary: site.send_uln,
            allowed: true,
        },
    );
    batch.call(
        site.dvn,
        &ComplianceDVN::setOAppCall {
            oapp,
            enabled: true,
        },
    );
    batch.call(
        site.dvn,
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
            options: message_type::ALL.map(enforce).into(),
        },
    );

    batch.call(
        site.endpoint,
        &Endpoint::setSendLibraryCall {
            oapp,
            eid,
            lib: site.send_uln,
        },
    );
    let receive = Endpoint::setReceiveLibraryCall {
        oapp,
        eid,
        lib: site.receive_uln,
        gracePeriod: U256::ZERO,
    };
    batch.call(site.endpoint, &receive);
    for lib in [site.send_uln, site.receive_uln] {
        batch.call(
            site.endpoint,
            &require(oapp, lib, remote, &[site.dvn], confirmations)?,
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
    Ok(UlnRequirements {
        confirmations,
        required,
        ..UlnRequirements::default()
    }
    .call(oapp, lib, remote.eid.0))
}
