//! Tells a packet that its OApp cleared from one that it executed. The endpoint logs
//! `PacketDelivered` for both.

use std::collections::HashSet;

use alloy::{
    primitives::{Address, B256},
    sol_types::SolEvent,
};

use crate::{
    chain::{
        Error,
        bindings::{Endpoint, FloodGuard},
        delivery::cleared_through_guard,
        responses::Log,
    },
    domain::packet::{Eid, Guid, Header, MessageFormat, Pathway, events::OFTReceived},
    pipeline::WorkerChain,
};

alloy::sol! {
    event ONFTReceived(bytes32 indexed guid, uint32 srcEid, address indexed to, uint256 tokenId);

    function oftVersion() external view returns (bytes4 interfaceId, uint64 version);
    function onftVersion() external view returns (bytes4 interfaceId, uint64 version);
}

/// The events with which an OApp says that it has paid a packet's recipient. Each has the packet's
/// GUID as its first field.
const PAYMENTS: [B256; 2] = [OFTReceived::SIGNATURE_HASH, ONFTReceived::SIGNATURE_HASH];

/// The events of guards and OApps that [`in_block`] needs.
pub fn events() -> impl Iterator<Item = B256> {
    PAYMENTS
        .into_iter()
        .chain([FloodGuard::Executed::SIGNATURE_HASH])
}

/// Returns the packets that were cleared in one block: through a guard, or with no payment by an
/// OApp that logs every payment.
pub async fn in_block(chain: &WorkerChain, logs: &[Log]) -> Result<HashSet<Guid>, Error> {
    let site = &chain.reader.network.chain;
    let guards = chain.deployment.guards_on(site);
    let mut cleared = HashSet::new();
    let mut paid = HashSet::new();
    // A guard and an OApp both log before the endpoint logs the delivery.
    for Log { event, .. } in logs {
        if guards.contains(&event.address) {
            cleared.extend(cleared_through_guard(event).map(Guid));
        } else if let [signature, guid, ..] = event.topics()
            && PAYMENTS.contains(signature)
        {
            paid.insert((event.address, Guid(*guid)));
        } else if event.address == site.endpoint
            && let Ok(delivery) = Endpoint::PacketDelivered::decode_log(event)
        {
            let pathway = Pathway {
                src: Eid(delivery.origin.srcEid),
                sender: delivery.origin.sender,
                dst: site.eid,
                receiver: delivery.receiver.into_word(),
            };
            let guid = Header {
                nonce: delivery.origin.nonce,
                pathway,
            }
            .guid();
            if !paid.contains(&(delivery.receiver, guid))
                && logs_payments(chain, delivery.receiver).await?
            {
                cleared.insert(guid);
            }
        }
    }
    Ok(cleared)
}

/// Whether an OApp of ours says that it follows a standard under which it logs every payment. Its
/// format alone is no proof, and a paid packet must never be taken for a cleared one.
async fn logs_payments(chain: &WorkerChain, oapp: Address) -> Result<bool, Error> {
    let reader = &chain.reader;
    let head = async || Ok::<_, Error>(reader.head().await?.block.number);
    Ok(
        match chain
            .deployment
            .oapp(chain.eid(), oapp)
            .map(|oapp| oapp.format)
        {
            Some(MessageFormat::Oft) => reader
                .probe(oapp, &oftVersionCall {}, head().await?)
                .await?
                .is_some(),
            Some(MessageFormat::Onft) => reader
                .probe(oapp, &onftVersionCall {}, head().await?)
                .await?
                .is_some(),
            _ => false,
        },
    )
}
