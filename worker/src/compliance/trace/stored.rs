//! Traces a transaction that the worker's database knows, with no search of the chains or of Scan.

use super::{
    Error, Trace, Tracer,
    progress::{Progress, Stage},
    row::{DataSource, PacketIdentity},
    scan::TxHash,
    screen::TracedPacket,
    tracer::RowWithComposes,
};
use crate::{
    domain::{
        job::{Job, PacketState, RecordStatus},
        packet::MessageFormat,
    },
    store::PacketQuery,
};

impl Tracer {
    /// Traces a transaction's packets if the database has any. The source chain's receipt is
    /// preferred to the stored packets, since it also shows those of other OApps.
    pub(super) async fn read_stored(
        &self,
        hash: &TxHash,
        trace: &mut Trace,
    ) -> Result<Option<Vec<RowWithComposes>>, Error> {
        let jobs = self.stored_jobs(hash);
        let Some(first) = jobs.first() else {
            return Ok(None);
        };
        let src = first.pathway().src;
        let source = self.chains.iter().find(|it| it.network.chain.eid == src);
        let cause = match source {
            Some(chain) => match chain.find_receipt(first.sent.source.transaction).await {
                Ok(Some(receipt)) => {
                    return self
                        .read_chains(chain, receipt, None, trace)
                        .await
                        .map(Some);
                }
                Ok(None) => "its nodes do not have the transaction".to_owned(),
                Err(failure) => failure.to_string(),
            },
            None => "the config has no nodes for it".to_owned(),
        };
        let name = self.screener.engine.deployment.chain_name(src);
        trace.doubt(format!(
            "only what the worker has stored is shown, since {name} cannot be read: {cause}"
        ));
        let mut rows = Vec::new();
        for job in jobs {
            let progress = last_seen(&job);
            if let Some(traced) = self.traced_from_job(job) {
                rows.push((self.screener.decide(traced, progress).await?, Vec::new()));
            }
        }
        Ok((!rows.is_empty()).then_some(rows))
    }

    /// The transaction's jobs, without those that a reorg has dropped. There are none under
    /// `--format`, since a stored packet is already decoded.
    fn stored_jobs(&self, hash: &TxHash) -> Vec<Job> {
        let Some(hash) = hash.evm().filter(|_| self.screener.format.is_none()) else {
            return Vec::new();
        };
        let query = PacketQuery {
            transaction: Some(hash),
            ..PacketQuery::default()
        };
        let jobs = self
            .screener
            .with_store(|store| store.jobs(&query, u32::MAX));
        let jobs = jobs.into_iter().flatten();
        jobs.filter(|job| !job.sent.source_dropped).collect()
    }

    fn traced_from_job(&self, job: Job) -> Option<TracedPacket> {
        let screener = &self.screener;
        let packet = &job.sent.packet;
        let hash = job.sent.source.transaction.to_string();
        let (settings, format_inferred) =
            screener.decode_settings(packet, None, || MessageFormat::Opaque);
        Some(TracedPacket {
            identity: PacketIdentity::of(packet, Some(hash), &screener.engine.deployment),
            source: DataSource::Database,
            subject: screener.with_store(|store| screener.engine.subject_of_job(store, &job))?,
            format: settings.format.unwrap_or(MessageFormat::Opaque),
            format_inferred,
            job: Some(job),
        })
    }
}

/// A packet's progress as the worker last saw it.
fn last_seen(job: &Job) -> Progress {
    let state = job.settlement.state;
    let record = &job.settlement.record;
    let stage = match (state, record.status) {
        (PacketState::Delivered, _) => Stage::Delivered,
        (PacketState::Rejected, _) => Stage::Rejected,
        (PacketState::Withheld, RecordStatus::Held) => Stage::Held,
        (PacketState::Withheld, RecordStatus::Vetoed) => Stage::Vetoed,
        _ => Stage::Unknown,
    };
    Progress {
        status: record.status,
        waived: record.waived.clone(),
        ..Progress::new(
            stage,
            format!("The worker last saw it as {state}"),
            Vec::new(),
        )
    }
}
