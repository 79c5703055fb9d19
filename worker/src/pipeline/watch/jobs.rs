//! Finds the packets that a block assigned to our DVN, or that an observer stores.

use std::collections::{HashMap, HashSet};

use alloy::{
    primitives::{Address, B256},
    sol_types::SolEvent,
};

use super::observed;
use crate::{
    chain::{
        Error,
        bindings::ComplianceDVN::JobAssigned,
        responses::{Block, Log},
    },
    domain::{
        block::BlockRef,
        job::{AssignedPacket, SentPacket, SourceLocation, TransferSummary},
        packet::{
            ChainFamily, DecodedTransfer, Party, Role, Transaction, events, events::PacketSentLog,
        },
    },
    pipeline::{WorkerChain, log},
    store::ScannedRange,
};

/// Finds the jobs in the block that `logs` are from. The logs only say which receipts to read. If
/// `known` is that same block, its header is not requested again.
pub async fn in_block(
    chain: &WorkerChain,
    logs: &[Log],
    known: &Block,
) -> Result<ScannedRange, Error> {
    let is_job = |log: &&Log| match chain.watched_dvn {
        Some(dvn) => {
            log.event.address == dvn.address
                && log.event.topics().first() == Some(&JobAssigned::SIGNATURE_HASH)
        }
        // The watcher has already dropped the logs of other OApps.
        None => true,
    };
    let mut transactions: Vec<_> = logs
        .iter()
        .filter(is_job)
        .map(|log| log.transaction_hash)
        .collect();
    transactions.dedup();
    match logs.first() {
        Some(log) if !transactions.is_empty() => {
            in_transactions(chain, log.block(), &transactions, known).await
        }
        _ => Ok(ScannedRange::default()),
    }
}

/// Finds the jobs in some transactions of `block`.
pub async fn in_transactions(
    chain: &WorkerChain,
    block: BlockRef,
    transactions: &[B256],
    known: &Block,
) -> Result<ScannedRange, Error> {
    let reader = &chain.reader;
    let header = async {
        if known.block_ref() == block {
            Ok(*known)
        } else {
            reader.block(block.number).await
        }
    };
    let (header, receipts) = tokio::try_join!(header, reader.receipts(block, transactions))?;
    if header.hash != block.hash {
        return Err(reader.mismatch(format!("block {} changed while it was read", block.number)));
    }

    let mut scan = ScannedRange::default();
    for receipt in receipts.into_iter().filter(|receipt| receipt.succeeded) {
        let time = header.timestamp;
        let position = receipt.transaction_index;
        let source = SourceLocation {
            block,
            time,
            transaction_index: position,
            transaction: receipt.transaction_hash,
        };
        let transaction = Transaction::new(receipt.from, receipt.logs).with_target(receipt.to);
        let sent = events::packets_sent(transaction.logs()).filter(|sent| {
            sent.endpoint == reader.network.chain.endpoint
                && sent.packet.header.pathway.src == chain.eid()
        });
        let ours = match chain.watched_dvn {
            Some(dvn) => assigned_to(dvn.address, &transaction, sent, || {
                log::unpaired(reader.name(), receipt.transaction_hash);
            }),
            None => observed::select(&chain.deployment, sent),
        };
        let has_jobs = !ours.is_empty();
        for (
            PacketSentLog {
                packet, options, ..
            },
            confirmations,
        ) in ours
        {
            let settings = chain.deployment.decode_settings(packet.header.pathway);
            let transfer = DecodedTransfer::of(&packet, &options, &transaction, settings);
            let summary = TransferSummary {
                kind: transfer.kind,
                amount: transfer.amount,
            };
            let parties = main_parties(transfer, ChainFamily::of(chain.eid()));
            let sent = SentPacket {
                packet,
                options,
                confirmations,
                source,
                source_dropped: false,
            };
            scan.packets.push(AssignedPacket {
                sent,
                summary,
                parties,
            });
        }
        if has_jobs {
            scan.transactions.push((source, transaction));
        }
    }
    Ok(scan)
}

/// Pairs each of the DVN's `JobAssigned` logs in a transaction with the packet among `sent` that it
/// is for. Returns those packets, each with the confirmations that its job asks for.
fn assigned_to(
    dvn: Address,
    transaction: &Transaction,
    sent: impl Iterator<Item = PacketSentLog>,
    report_unpaired: impl Fn(),
) -> Vec<(PacketSentLog, u64)> {
    let sent: HashMap<_, _> = sent
        .map(|sent| (sent.packet.payload_hash().0, sent))
        .collect();
    // An OApp that names us as both required and optional assigns each job twice.
    let mut assigned = HashSet::new();
    let jobs = events::decoded::<JobAssigned>(transaction.logs())
        .filter(|(emitter, job)| *emitter == dvn && assigned.insert(job.payloadHash));
    let mut paired = Vec::new();
    for (_, job) in jobs {
        match sent.get(&job.payloadHash).filter(|sent| is_for(&job, sent)) {
            Some(sent) => paired.push((sent.clone(), job.confirmations)),
            None => report_unpaired(),
        }
    }
    paired
}

/// The sender, recipient and payers of a transfer, which the ledger needs in order to reserve room
/// for it under a cap. Screening finds the other parties later, and confirms a payer that the logs
/// alone do not prove.
fn main_parties(transfer: DecodedTransfer, family: ChainFamily) -> Vec<Party> {
    let funder = transfer
        .funding
        .filter(|funding| funding.is_self_evident())
        .map(|funding| funding.payer);
    let mut parties = transfer.payers(family, funder);
    parties.extend(
        transfer
            .parties
            .into_iter()
            .filter(|party| matches!(party.role, Role::Sender | Role::Recipient)),
    );
    parties
}

/// Whether a job was assigned for this packet, by the library that sent it.
fn is_for(job: &JobAssigned, sent: &PacketSentLog) -> bool {
    sent.send_library == job.sendLibrary && sent.packet.header.encode() == job.packetHeader[..]
}
