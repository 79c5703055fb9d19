//! Which packets an observer stores, and the block at which it starts.
//!
//! No DVN logs a job for an observer, so it reads the endpoint's `PacketSent`. That log indexes no
//! field, and so a node returns those of every OApp on the chain. The others are dropped here,
//! before they cost a receipt or a header.

use std::collections::BTreeSet;

use alloy::{
    primitives::{B256, keccak256},
    sol_types::SolEvent,
};
use serde_json::json;

use crate::{
    chain::{LogFilter, responses::Log},
    config::Deployment,
    domain::packet::{
        Pathway, events,
        events::{PacketSent, PacketSentLog},
    },
    pipeline::{Error, WorkerChain, log},
    store::{ObservedChain, Store},
    telemetry::ErrorThrottle,
};

/// Selects the `PacketSent` logs of the chain's endpoint.
pub fn filter(chain: &WorkerChain) -> LogFilter {
    LogFilter {
        addresses: vec![chain.reader.network.chain.endpoint],
        events: vec![PacketSent::SIGNATURE_HASH],
    }
}

/// Keeps the logs of packets on the deployment's pathways. A pathway of our OApps that the file
/// lacks is logged, and added to `unlisted` so that it is logged once.
pub fn keep_ours(chain: &WorkerChain, logs: &mut Vec<Log>, unlisted: &mut BTreeSet<Pathway>) {
    let listed = chain.outbound_pathways();
    logs.retain(|log| {
        let Some(sent) = events::packets_sent(std::slice::from_ref(&log.event)).next() else {
            return false;
        };
        let pathway = sent.packet.header.pathway;
        let is_listed = listed.contains(&pathway);
        let oapp = chain.deployment.oapp(chain.eid(), pathway.sender_address());
        if oapp.is_some() && !is_listed && unlisted.insert(pathway) {
            log::unlisted_pathway(pathway);
        }
        is_listed
    });
}

/// Picks the packets on the deployment's pathways, each with the confirmations that the file gives
/// its pathway.
pub fn select(
    deployment: &Deployment,
    sent: impl Iterator<Item = PacketSentLog>,
) -> Vec<(PacketSentLog, u64)> {
    let confirmations = |pathway: Pathway| {
        let from = &deployment.chain(pathway.src)?.name;
        let to = &deployment.chain(pathway.dst)?.name;
        let mut listed = deployment.oapp_of_pathway(pathway)?.pathways.iter();
        let listed = listed.find(|listed| listed.from == *from && listed.to == *to)?;
        Some(listed.confirmations)
    };
    sent.filter_map(|sent| confirmations(sent.packet.header.pathway).map(|count| (sent, count)))
        .collect()
}

/// A hash of the settings that decide which of a chain's packets are stored, and how they are read.
pub fn scope(chain: &WorkerChain) -> B256 {
    let site = &chain.reader.network.chain;
    let pathways = chain.deployment.pathways();
    let pathways: Vec<_> = pathways
        .filter(|(_, pathway)| pathway.src == site.eid)
        .map(|(oapp, way)| {
            json!([
                way.sender,
                way.dst,
                way.receiver,
                oapp.format,
                oapp.origin_as_sender
            ])
        })
        .collect();
    keccak256(json!([site.chain_id, site.endpoint, pathways]).to_string())
}

/// Returns the block at which `run --observe` starts on a chain, which is the head at its first run.
pub async fn first_block(chain: &WorkerChain, store: &Store) -> Result<u64, Error> {
    let mut errors = ErrorThrottle::new("reading the head", chain.reader.name());
    loop {
        if let Some(ObservedChain { first_block, .. }) = store.observed_chain(chain.eid())? {
            log::observing_from(chain.reader.name(), first_block);
            return Ok(first_block);
        }
        chain.watcher_heartbeat.beat();
        let head = chain.reader.head().await.map_err(Error::from);
        match errors.log_unless_fatal(head)? {
            Some(head) => {
                let start = ObservedChain {
                    first_block: head.block.number,
                    scope: scope(chain),
                };
                store.start_observing(chain.eid(), start)?;
            }
            None => tokio::time::sleep(chain.polls(1)).await,
        }
    }
}
