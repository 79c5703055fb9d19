//! The loop that reads the pathways' sides on one chain, and opens and closes their lapses.
//!
//! A side is read at the start, after a reorg, when a log says that it has changed, and when a
//! grace period ends. In case a provider has left a log out, the sides are also read in turn.

use std::{
    collections::BTreeMap,
    sync::Arc,
    time::{Duration, Instant},
};

use alloy::primitives::{Address, U256};
use futures_util::{StreamExt, stream};

use super::{Report, ReportedLapse};
use crate::{
    admin::enforcement::{ChainAt, ReceiveSide, SendSide},
    chain,
    chain::responses::{Block, Log},
    config::{Deployment, deployment::OApp},
    domain::{
        alert::Lapse,
        packet::{Eid, Header, Pathway},
        text::Printable,
    },
    pipeline::{Error, SigningChain, WorkerChain, log},
    store::{BypassingPacket, OpenLapse, Store},
    telemetry::ErrorThrottle,
};

/// The time between two turns. A turn reads one side in a handful of calls, so the cost of an idle
/// chain does not grow with its pathways.
const TURN: Duration = Duration::from_secs(60);
/// How long a packet that got past screening counts as a lapse. Nothing undoes it, so the lapse
/// lasts only until a person can be expected to have seen it.
const PACKET_LAPSE_LASTS: Duration = Duration::from_secs(3600);
/// How many sides are read at a time. More would delay the requests that packets wait for.
const SIDES_AT_ONCE: usize = 4;

/// The watch on the sides of pathways that are on one chain.
struct Monitor<'a> {
    chain: &'a SigningChain,
    store: &'a Store,
    /// The pathways from and to the chain whose other chain the worker serves too.
    pathways: BTreeMap<Pathway, &'a OApp>,
    /// The block at which each grace period ends, which no log announces.
    grace_ends: BTreeMap<Pathway, U256>,
    /// The pathway that last had its turn, and when.
    last_turn: (Option<Pathway>, Instant),
    /// The chain's count of reorgs when every side was last made due.
    reorgs: Option<u64>,
}

/// What has been read of one side.
struct Reading {
    lapses: Vec<(Lapse, String)>,
    libraries: Vec<Address>,
    grace_end: Option<U256>,
    /// The lapse that a packet on this side would be from now on.
    watched_for: Option<Lapse>,
}

/// Keeps `chain.enforcement` up to date until a fatal error occurs. `served` are the worker's
/// chains.
pub async fn run(chain: Arc<SigningChain>, served: Vec<Eid>, store: Store) -> Result<(), Error> {
    let is_watched = |pathway: &Pathway| {
        let ends = [pathway.src, pathway.dst];
        ends.contains(&chain.eid()) && ends.iter().all(|eid| served.contains(eid))
    };
    let listed = chain.deployment.pathways();
    let mut monitor = Monitor {
        chain: &chain,
        store: &store,
        pathways: listed
            .map(|(oapp, pathway)| (pathway, oapp))
            .filter(|(pathway, _)| is_watched(pathway))
            .collect(),
        grace_ends: BTreeMap::new(),
        last_turn: (None, Instant::now()),
        reorgs: None,
    };
    let mut indexed_heads = chain.indexed_head.subscribe();
    let mut errors = ErrorThrottle::new("checking enforcement", chain.reader.name());
    let mut is_checked = false;
    loop {
        indexed_heads.mark_unchanged();
        if let Some(indexed) = chain.indexed_head() {
            let outcome = monitor.round(indexed.block).await;
            is_checked = errors.log_unless_fatal(outcome)?.is_some();
        }
        let lapses = monitor.lasting_lapses()?;
        chain
            .enforcement
            .send_replace(Report { is_checked, lapses });
        let _ = tokio::time::timeout(chain.polls(1), indexed_heads.changed()).await;
    }
}

/// Records a packet of the deployment file's pathways that was sent, in the log `sent`, without a
/// job for our DVN.
pub fn note_packet_without_job(
    chain: &WorkerChain,
    store: &Store,
    header: Header,
    sent: &Log,
) -> Result<(), Error> {
    let transaction = sent.transaction_hash;
    let problem = format!(
        "nonce {} was sent without a job for our DVN, and so was not screened (transaction {transaction})",
        header.nonce
    );
    let problem = sentence(&chain.deployment, header.pathway, &problem);
    let packet = BypassingPacket {
        header,
        transaction,
    };
    if store.note_packet_without_job(packet, sent.block_number, &problem)? {
        log::lapse_began(Lapse::PacketWithoutJob, &problem);
    }
    Ok(())
}

impl Monitor<'_> {
    /// Reads the sides that are due at `block`, and looks for withheld packets that are committed.
    /// A side that cannot be read stays due.
    async fn round(&mut self, block: Block) -> Result<(), Error> {
        self.schedule(&block);
        let changes = &self.chain.config_changes;
        let chain = ChainAt {
            reader: &self.chain.reader,
            dvn: self.chain.dvn.address,
            block,
        };
        let mut reads = Vec::new();
        for pathway in changes.take_due(block.number) {
            if let Some(&oapp) = self.pathways.get(&pathway) {
                reads.push(async move { (pathway, read_side(chain, oapp, pathway).await) });
            }
        }
        let mut reads = stream::iter(reads).buffer_unordered(SIDES_AT_ONCE);
        let mut failure = None;
        while let Some((pathway, outcome)) = reads.next().await {
            match outcome {
                Ok(reading) => self.record(pathway, reading, block.number)?,
                Err(error) => {
                    changes.make_due(pathway, 0);
                    failure = Some(error);
                }
            }
        }
        self.note_committed_withheld()?;
        failure.map_or(Ok(()), |failure| Err(failure.into()))
    }

    /// Makes due the sides that must be read although no log says so.
    fn schedule(&mut self, block: &Block) {
        let changes = &self.chain.config_changes;
        let reorgs = Some(*self.chain.reorgs.borrow());
        if self.reorgs != reorgs {
            self.reorgs = reorgs;
            changes.restart(self.pathways.keys().copied());
        }
        let height = U256::from(block.number_in_contracts());
        for (pathway, _) in self.grace_ends.extract_if(.., |_, end| *end <= height) {
            changes.make_due(pathway, 0);
        }
        let (last, since) = self.last_turn;
        if since.elapsed() >= self.chain.wait(TURN) {
            let pathways = || self.pathways.keys().copied();
            let next = pathways().find(|pathway| Some(*pathway) > last);
            let next = next.or_else(|| pathways().next());
            self.last_turn = (next, Instant::now());
            if let Some(pathway) = next {
                changes.make_due(pathway, 0);
            }
        }
    }

    /// Stores what a side's reading at `block` has found, and closes the lapses that it has not.
    fn record(&mut self, pathway: Pathway, reading: Reading, block: u64) -> Result<(), Error> {
        let changes = &self.chain.config_changes;
        for library in reading.libraries {
            // The watcher may have passed over a change in a library that it did not follow.
            if changes.follow(library) {
                changes.make_due(pathway, block.saturating_add(1));
            }
        }
        self.grace_ends
            .extend(reading.grace_end.map(|end| (pathway, end)));
        if let Some(lapse) = reading.watched_for {
            self.store.watch_packets(pathway, lapse, block)?;
        }
        for (lapse, problem) in &reading.lapses {
            let problem = sentence(&self.chain.deployment, pathway, problem);
            if self.store.open_lapse(pathway, *lapse, &problem)? {
                log::lapse_began(*lapse, &problem);
            }
        }
        for open in self.open_lapses()? {
            let is_found = reading.lapses.iter().any(|(lapse, _)| *lapse == open.lapse);
            if open.pathway == pathway && !open.lapse.is_about_a_packet() && !is_found {
                self.close(&open)?;
            }
        }
        Ok(())
    }

    fn note_committed_withheld(&self) -> Result<(), Error> {
        let describe = |header: Header| {
            let problem = format!(
                "nonce {} was committed although it is withheld (GUID {})",
                header.nonce,
                header.guid()
            );
            sentence(&self.chain.deployment, header.pathway, &problem)
        };
        let eid = self.chain.eid();
        for problem in self.store.note_committed_withheld(eid, describe)? {
            log::lapse_began(Lapse::WithheldCommitted, &problem);
        }
        Ok(())
    }

    /// Closes the lapses whose time is up, or whose pathway has left the config, and returns the
    /// others.
    fn lasting_lapses(&self) -> Result<Vec<ReportedLapse>, Error> {
        let mut lasting = Vec::new();
        for open in self.open_lapses()? {
            let is_past = open.lapse.is_about_a_packet()
                && open.seen_at.elapsed() >= self.chain.wait(PACKET_LAPSE_LASTS);
            if is_past || !self.pathways.contains_key(&open.pathway) {
                self.close(&open)?;
            } else {
                lasting.push(ReportedLapse {
                    lapse: open.lapse,
                    src_eid: open.pathway.src,
                    dst_eid: open.pathway.dst,
                    problem: Printable(open.problem).to_string(),
                });
            }
        }
        Ok(lasting)
    }

    /// The stored lapses that are found on this chain.
    fn open_lapses(&self) -> Result<Vec<OpenLapse>, Error> {
        let mut lapses = self.store.lapses()?;
        lapses.retain(|open| open.lapse.chain(open.pathway) == self.chain.eid());
        Ok(lapses)
    }

    fn close(&self, open: &OpenLapse) -> Result<(), Error> {
        self.store.close_lapse(open)?;
        log::lapse_ended(open.lapse, &open.problem);
        Ok(())
    }
}

/// Reads whichever side of the pathway is on `chain`.
async fn read_side(
    chain: ChainAt<'_>,
    oapp: &OApp,
    pathway: Pathway,
) -> Result<Reading, chain::Error> {
    if pathway.src == chain.reader.network.chain.eid {
        let side = SendSide::read(chain, pathway).await?;
        return Ok(Reading {
            lapses: side.lapses(),
            libraries: side.library.iter().map(|library| library.address).collect(),
            grace_end: None,
            // Until the pathway is wired, every packet goes without our job.
            watched_for: side.pays_us().then_some(Lapse::PacketWithoutJob),
        });
    }
    let side = ReceiveSide::read(chain, oapp, pathway).await?;
    Ok(Reading {
        lapses: side.lapses(),
        libraries: side.libraries.addresses().collect(),
        grace_end: side.libraries.former.map(|former| former.expiry),
        watched_for: Some(Lapse::WithheldCommitted),
    })
}

/// Puts the names of a pathway's OApp and chains before a problem.
fn sentence(deployment: &Deployment, pathway: Pathway, problem: &str) -> String {
    let oapp = deployment.oapp_of_pathway(pathway);
    let chains = deployment
        .chain(pathway.src)
        .zip(deployment.chain(pathway.dst));
    match oapp.zip(chains) {
        Some((oapp, (src, dst))) => {
            format!("{}, {} to {}: {problem}", oapp.name, src.name, dst.name)
        }
        None => format!("{pathway}: {problem}"),
    }
}
