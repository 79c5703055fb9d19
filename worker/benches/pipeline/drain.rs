//! Measures a drain: a newly started worker settling the whole backlog.

use std::{
    collections::BTreeSet,
    time::{Duration, Instant},
};

use alloy::{
    primitives::{B256, U64},
    sol_types::SolEventInterface,
};
use anyhow::{Context, Result, ensure};
use compliance_dvn::chain::{
    bindings::{Endpoint, Endpoint::EndpointEvents},
    responses::Log,
};
use serde::Deserialize;
use serde_json::json;

use crate::{
    feed::Feed,
    rig::{Link, Rig, Usage},
};

/// In a drain with vetoes, one packet in this many has a listed recipient, among the first
/// `VETOES_AMONG`. The rig delivers nothing, so the worker would nilify no later nonce.
const VETO_EVERY: usize = 8;
const VETOES_AMONG: usize = 4000;

/// The conditions of a drain.
#[derive(Clone, Copy)]
pub struct Drain {
    pub link: Link,
    /// The number of providers for each chain.
    pub providers: usize,
    /// Whether the destination mines a block a second, in place of instant mining.
    pub paced: bool,
    /// Whether some recipients are listed, so that their packets are vetoed.
    pub vetoes: bool,
}

/// The measurements of one drain.
pub struct Drained {
    /// The time from the worker's start to the block that commits or nilifies the last packet.
    pub seconds: f64,
    /// The share of their gas limit that the destination's blocks used, between the first with a
    /// transaction and the last.
    pub fill: f64,
    /// The RPC calls for each packet, to the source and to the destination, until the worker has
    /// recorded every outcome.
    pub calls: [f64; 2],
    pub usage: Usage,
}

/// The fields of a `newHeads` notification that a drain needs.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Head {
    number: U64,
    gas_used: U64,
    gas_limit: U64,
}

impl Default for Drain {
    fn default() -> Self {
        Self {
            link: Link::Socket(Duration::ZERO),
            providers: 1,
            paced: false,
            vetoes: false,
        }
    }
}

impl Drain {
    fn is_listed(self, index: usize) -> bool {
        self.vetoes && index < VETOES_AMONG && index % VETO_EVERY == VETO_EVERY / 2
    }

    /// Runs a new worker until the backlog is settled, and then reverts the destination.
    pub async fn run(self, rig: &Rig) -> Result<Drained> {
        rig.run_and_revert(self.paced, async || {
            let mut feed = Feed::<Head>::of(&rig.destination, "newHeads").await?;
            let listed = (0..rig.backlog.len()).filter(|index| self.is_listed(*index));
            let worker = rig
                .worker(&vec![self.link; self.providers], listed.map(Rig::recipient))
                .await?;

            let mut next = async || feed.next().await.with_context(|| worker.unfinished());

            // Reading logs would slow the chain, so that waits until the last packet is in.
            let mut heads = vec![next().await?];
            while !has_last(rig).await? {
                heads.push(next().await?);
            }
            let mut open = (0..rig.backlog.len()).collect::<BTreeSet<_>>();
            let mut read = 0;
            while !open.is_empty() {
                if read == heads.len() {
                    heads.push(next().await?);
                }
                self.remove_settled(
                    rig,
                    heads.get(read).context("a block is gone")?.1.number,
                    &mut open,
                )
                .await?;
                read += 1;
            }
            heads.truncate(read);
            let (ended, _): (Instant, _) = heads.pop().context("no block was mined")?;

            worker.has_settled(rig.backlog.len()).await?;
            let between = heads
                .iter()
                .map(|(_, head)| head)
                .skip_while(|head| head.gas_used.is_zero())
                .skip(1);
            let gas = |of: fn(&Head) -> U64| {
                between
                    .clone()
                    .map(|head| of(head).to::<u64>())
                    .sum::<u64>() as f64
            };
            Ok(Drained {
                seconds: (ended - worker.started).as_secs_f64(),
                fill: gas(|head| head.gas_used) / gas(|head| head.gas_limit),
                calls: worker.calls_each(rig.backlog.len()),
                usage: worker.usage()?,
            })
        })
        .await
    }

    /// Removes from `open` each packet that `block` commits or nilifies. Fails if a listed packet
    /// was committed, a clean one was vetoed, or one was settled twice.
    async fn remove_settled(self, rig: &Rig, block: U64, open: &mut BTreeSet<usize>) -> Result<()> {
        let filter = json!([{"address": rig.destination.spec.endpoint, "fromBlock": block, "toBlock": block}]);
        let first = rig
            .backlog
            .first()
            .context("there is no backlog")?
            .0
            .header
            .nonce;
        for log in rig
            .destination
            .node
            .rpc
            .request::<Vec<Log>>("eth_getLogs", filter)
            .await?
        {
            let (nonce, is_vetoed) = match EndpointEvents::decode_log(&log.event)?.data {
                EndpointEvents::PacketVerified(event) => (event.origin.nonce, false),
                EndpointEvents::PacketNilified(event) => (event.nonce, true),
                _ => continue,
            };
            let index = (nonce - first) as usize;
            ensure!(
                open.remove(&index) && is_vetoed == self.is_listed(index),
                "nonce {nonce} met the wrong end"
            );
        }
        Ok(())
    }
}

/// Whether the destination has committed or nilified the backlog's last packet.
pub async fn has_last(rig: &Rig) -> Result<bool> {
    let header = rig.backlog.last().context("there is no backlog")?.0.header;
    let nonce = header.nonce;
    let pathway = header.pathway;
    let receiver = pathway.receiver_address();
    let sender = pathway.sender;
    let slot = Endpoint::inboundPayloadHashCall {
        receiver,
        srcEid: pathway.src.0,
        sender,
        nonce,
    };
    Ok(rig
        .destination
        .node
        .read(rig.destination.spec.endpoint, &slot)
        .await?
        != B256::ZERO)
}
