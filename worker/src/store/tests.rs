//! Tests of concurrent writes, reorgs, late listings and opening the database.

use alloy::primitives::{Address, B256};
use rusqlite::Connection;
use serde_json::json;

use super::*;
use crate::domain::{
    alert::AlertKind,
    block::BlockRef,
    job::{
        AssignedPacket, DecisionRef, Job, PacketState, RecordStatus, RecordedVerdict, SentPacket,
        SourceLocation, TransferSummary,
    },
    packet::{Eid, Header, Packet, Party, Pathway, Role},
    policy::{FactValue, Verdict, Window, ledger::Candidate},
    trail::TrailEntry,
};

const SRC: Eid = Eid(1);

fn block(number: u8) -> BlockRef {
    BlockRef {
        number: number.into(),
        hash: B256::repeat_byte(number),
    }
}

fn recipient() -> Party {
    Party {
        role: Role::Recipient,
        address: Address::repeat_byte(7).into(),
    }
}

fn arrive(store: &Store, nonce: u64, block: BlockRef) {
    let pathway = Pathway {
        src: SRC,
        sender: B256::ZERO,
        dst: Eid(2),
        receiver: B256::ZERO,
    };
    let sent = SentPacket {
        packet: Packet {
            header: Header { nonce, pathway },
            message: Default::default(),
        },
        options: Default::default(),
        source_dropped: false,
        confirmations: u64::MAX,
        source: SourceLocation {
            block,
            time: 0,
            transaction_index: 0,
            transaction: B256::ZERO,
        },
    };
    let arrival = AssignedPacket {
        sent,
        summary: TransferSummary::default(),
        parties: vec![recipient()],
    };
    store
        .advance(
            SRC,
            ScannedRange {
                packets: vec![arrival],
                ..ScannedRange::default()
            },
            Some(block),
        )
        .unwrap();
}

fn decided(mut job: Job, verdict: fn(DecisionRef) -> RecordedVerdict) -> Job {
    job.screening.verdict = verdict(DecisionRef {
        evidence: B256::ZERO,
        basis: B256::ZERO,
    });
    job
}

fn all(store: &Store) -> Vec<Job> {
    store.jobs(&PacketQuery::default(), 100).unwrap()
}

fn problem(opened: Result<Store, Error>) -> Problem {
    opened.err().unwrap().problem
}

#[test]
fn a_stage_cannot_overwrite_what_it_has_not_seen() {
    let store = Store::in_memory().unwrap();
    arrive(&store, 1, block(1));
    let seen = all(&store).remove(0);
    assert_eq!(
        store
            .save(vec![decided(seen.clone(), RecordedVerdict::Veto)])
            .unwrap()
            .len(),
        1
    );
    assert!(
        store
            .save(vec![decided(seen, RecordedVerdict::Pass)])
            .unwrap()
            .is_empty()
    );
    arrive(&store, 1, block(1));
    assert_eq!(all(&store)[0].verdict(), Verdict::Veto);
}

#[test]
fn a_reorg_forgets_a_dropped_packet_unless_it_was_cleared() {
    let store = Store::in_memory().unwrap();
    (1..=3).for_each(|number| arrive(&store, number.into(), block(number)));
    store
        .amend(&[all(&store)[1].id], |job| {
            *job = decided(job.clone(), RecordedVerdict::Pass);
            job.screening.cleared = true;
        })
        .unwrap();

    assert_eq!(
        store.rewind(SRC, 2, &[block(2), block(3)]).unwrap().len(),
        1
    );
    assert_eq!(
        all(&store)
            .iter()
            .map(|job| job.sent.source_dropped)
            .collect::<Vec<_>>(),
        [false, true]
    );
    assert_eq!(store.checkpoints(SRC, u64::MAX, 9).unwrap(), [block(1)]);

    arrive(&store, 2, block(4));
    let back = all(&store).remove(1);
    assert_eq!(
        (
            back.sent.source_dropped,
            back.verdict(),
            back.sent.source.block
        ),
        (false, Verdict::Pending, block(4))
    );
}

#[test]
fn a_dropped_packet_that_another_worker_may_have_attested_is_kept_and_causes_no_halt() {
    let store = Store::in_memory().unwrap();
    arrive(&store, 1, block(1));
    let pass = |job: &mut Job| *job = decided(job.clone(), RecordedVerdict::Pass);
    store.amend(&[all(&store)[0].id], pass).unwrap();

    assert!(store.rewind(SRC, 1, &[block(1)]).unwrap().is_empty());
    assert!(all(&store)[0].sent.source_dropped);
}

#[test]
fn a_hold_keeps_its_room_only_while_another_worker_may_know_better() {
    let store = Store::in_memory().unwrap();
    arrive(&store, 1, block(1));
    let counted_and_undecided_after = |change: &dyn Fn(&mut Job)| {
        store.amend(&[all(&store)[0].id], change).unwrap();
        let query = LedgerQuery {
            src: SRC,
            oapp: B256::ZERO,
            candidate: Candidate::Proposed { time: 0 },
        };
        let window = Window {
            token_id: None,
            seconds: 60,
            payer: None,
            to: None,
            kinds: Vec::new(),
        };
        match store.window_total(&query, &window).unwrap() {
            FactValue::Total {
                counted, undecided, ..
            } => (counted, undecided),
            other => panic!("{other:?} is no total"),
        }
    };
    let pass = |job: &mut Job| *job = decided(job.clone(), RecordedVerdict::Pass);
    let hold = |job: &mut Job| *job = decided(job.clone(), RecordedVerdict::Hold);

    let unrecorded_hold = |job: &mut Job| {
        job.screening.summary.amount = Some(7);
        job.screening.held_here = true;
        hold(job);
    };
    assert_eq!(counted_and_undecided_after(&unrecorded_hold), (0, 0));
    let lack_a_fact = |job: &mut Job| job.screening.pending_since = Some(job.settlement.since);
    assert_eq!(counted_and_undecided_after(&lack_a_fact), (0, 7));
    assert_eq!(counted_and_undecided_after(&pass), (7, 0));

    let another_workers_hold = |job: &mut Job| {
        job.screening.held_here = false;
        job.settlement.state = PacketState::Withheld;
        job.settlement.record.status = RecordStatus::Held;
        job.settlement.record.revision = 1;
    };
    assert_eq!(counted_and_undecided_after(&another_workers_hold), (0, 7));
    assert_eq!(counted_and_undecided_after(&hold), (0, 7));
    let object = |job: &mut Job| job.screening.held_here = true;
    assert_eq!(counted_and_undecided_after(&object), (0, 0));
}

#[test]
fn only_one_writer_opens_it_and_readers_see_its_writes() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("a.db");
    let alias = folder.path().join("alias.db");
    assert!(matches!(
        problem(Store::open_read_only(&path)),
        Problem::Absent
    ));
    let store = Store::open(&path).unwrap();
    std::os::unix::fs::symlink(&path, &alias).unwrap();
    assert!(matches!(problem(Store::open(&alias)), Problem::InUse));
    arrive(&store, 1, block(1));
    assert_eq!(all(&Store::open_read_only(&path).unwrap()).len(), 1);
}

#[test]
fn the_parts_of_a_packet_snapshot_agree_while_a_worker_writes() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("a.db");
    let writer = Store::open(&path).unwrap();
    arrive(&writer, 1, block(1));
    let job = all(&writer).remove(0);
    let guid = job.sent.packet.guid();
    let reader = Store::open_read_only(&path).unwrap();

    // Each write raises the job's version and adds one entry to the trail.
    let writes = std::thread::spawn(move || {
        let entry =
            "INSERT INTO trail (at, kind, guid, entry, hash) VALUES (0, 'decision', ?, '{}', x'')";
        for _ in 0..300 {
            let written = writer.write(|db| {
                db.execute("UPDATE jobs SET version = version + 1", [])?;
                Ok(db.execute(entry, [guid])?)
            });
            written.unwrap();
        }
    });
    loop {
        let is_last = writes.is_finished();
        let snapshot = reader.packet_snapshot(job.id).unwrap().unwrap();
        assert_eq!(
            snapshot.job.version - job.version,
            snapshot.mentions.len() as i64
        );
        if is_last {
            break;
        }
    }
    writes.join().unwrap();
}

#[test]
fn a_file_that_is_not_ours_to_read_is_refused_and_left_alone() {
    let folder = tempfile::tempdir().unwrap();
    let newer = folder.path().join("newer");
    let foreign = folder.path().join("foreign");
    let junk = folder.path().join("junk");
    Store::open(&newer)
        .unwrap()
        .read(|db| Ok(db.pragma_update(None, "user_version", 99)?))
        .unwrap();
    Connection::open(&foreign)
        .unwrap()
        .execute_batch("CREATE TABLE other (a)")
        .unwrap();
    std::fs::write(&junk, [7; 4096]).unwrap();

    assert!(matches!(problem(Store::open(&newer)), Problem::Newer(99)));
    assert!(matches!(problem(Store::open(&foreign)), Problem::Foreign));
    assert!(matches!(problem(Store::open(&junk)), Problem::Corrupt(_)));
    assert_eq!(std::fs::read(&junk).unwrap(), [7; 4096]);
}

#[test]
fn a_database_that_cannot_be_opened_is_blamed_on_its_permissions() {
    let folder = tempfile::tempdir().unwrap();
    // A folder stands for another user's file, since root could open that.
    let path = folder.path().join("folder");
    std::fs::create_dir(&path).unwrap();
    assert!(matches!(problem(Store::open(&path)), Problem::NoAccess(_)));
}

/// What a worker learns about a packet that was delivered while it was down.
#[derive(Clone, Copy, Debug)]
enum News {
    /// A list names the recipient.
    Listed,
    /// The packet passes, since that listing is newer than the delivery.
    Passed,
    Delivered,
}

fn learn(store: &Store, news: News) {
    let job = all(store).remove(0);
    match news {
        News::Listed => {
            let accounts = [recipient().address].into_iter();
            store
                .record_list("list", "1", 1, accounts, |_| String::new())
                .unwrap();
        }
        News::Passed => {
            let mut job = decided(job, RecordedVerdict::Pass);
            job.screening.reasons = vec!["listed since the delivery".to_owned()];
            let body = json!({
                "facts": {"delivered_before": {"listings": true}},
                "decision": {"findings": [{"party": recipient().address, "reason": "it is on list (veto)", "waived": false}]},
            });
            let entry = TrailEntry::new("decision", Some(job.sent.packet.guid()), body);
            store
                .in_batch(|batch| batch.save(job, Some(&entry), &[recipient()]))
                .unwrap();
        }
        News::Delivered => {
            let deliver = |job: &mut Job| job.settlement.state = PacketState::Delivered;
            store.amend(&[job.id], deliver).unwrap();
        }
    }
}

#[test]
fn a_listing_is_late_if_the_pass_used_an_older_version_of_the_list() {
    for (used, late) in [("before", 1), ("listing", 0), ("after", 0)] {
        let store = Store::in_memory().unwrap();
        arrive(&store, 1, block(1));
        for (version, count) in [("before", 0), ("listing", 1), ("after", 1)] {
            let accounts = [recipient().address].into_iter().take(count);
            store
                .record_list("list", version, count, accounts, |_| String::new())
                .unwrap();
        }
        // The pass must be newer than the listing by more than the clock's resolution.
        store
            .write(|db| Ok(db.execute("UPDATE list_versions SET at = at - 1000", [])?))
            .unwrap();

        let job = decided(all(&store).remove(0), RecordedVerdict::Pass);
        let body = json!({"facts": {"lists": {"list": used}}});
        let entry = TrailEntry::new("decision", Some(job.sent.packet.guid()), body);
        store
            .in_batch(|batch| batch.save(job, Some(&entry), &[recipient()]))
            .unwrap();
        learn(&store, News::Delivered);
        assert_eq!(store.count_listed_since_delivery().unwrap(), late, "{used}");
    }
}

#[test]
fn a_late_listing_is_announced_in_whatever_order_the_stages_run() {
    use News::{Delivered, Listed, Passed};

    for (order, alerts) in [
        ([Listed, Passed, Delivered], 1),
        ([Listed, Delivered, Passed], 1),
        ([Passed, Listed, Delivered], 1),
        ([Passed, Delivered, Listed], 1),
        ([Delivered, Passed, Listed], 1),
        // The first alert does not wait for the verdict, which a look-up that is down could delay.
        ([Delivered, Listed, Passed], 2),
    ] {
        let store = Store::in_memory().unwrap();
        let webhook = Subscription {
            key: B256::ZERO,
            events: vec![AlertKind::LateListing],
        };
        store.set_webhooks(&[webhook]).unwrap();
        arrive(&store, 1, block(1));
        for news in order {
            learn(&store, news);
        }
        assert_eq!(store.alerts_owed(B256::ZERO).unwrap(), alerts, "{order:?}");

        store.save(all(&store)).unwrap();
        assert_eq!(store.alerts_owed(B256::ZERO).unwrap(), alerts, "{order:?}");
    }
}
