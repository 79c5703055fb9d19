//! The outbox of webhook alerts, and the backlog counts that the metrics report.
//!
//! Each webhook has a queue of the alerts that it is owed. Triggers add a new alert to the queues,
//! and delete an alert that no queue has any longer.

use alloy::primitives::B256;
use rusqlite::{Connection, params};
use serde::Serialize;

use super::{
    Error, Release, RouteKey, Store,
    columns::{Json, Sql},
    releases::ReleaseEntry,
};
use crate::domain::{
    alert::{AlertKind, Lapse},
    clock::Timestamp,
    packet::{Eid, Guid},
};

/// What an alert that concerns no route has for both its chains. No endpoint has this id.
const NO_CHAIN: Eid = Eid(0);
/// The priority of an alert on which a webhook's receiver may have crashed, so that it holds up no
/// other. The schema gives new alerts 0 to 2, and the lowest goes first.
const LAST_PRIORITY: u8 = 3;
/// The SQL condition that finds an alert in a queue by the webhook, the alert's `seq` and its id.
/// The id is needed since the `seq` may have gone to a later alert.
const IS_OWED_ALERT: &str =
    "webhook = ?1 AND seq = (SELECT seq FROM alerts WHERE seq = ?2 AND id = ?3)";

/// An alert in the outbox. Database triggers create the alerts about packets, so that no crash can
/// come between a verdict and its alert.
pub struct Alert {
    /// The alert's place in the outbox. SQLite reuses the number once the alert has been deleted.
    seq: i64,
    /// The id that a webhook sees. It is random, so that it is unique among workers and rebuilt
    /// databases too.
    pub id: String,
    pub at: Timestamp,
    pub kind: AlertKind,
    /// Which lapse an alert of that kind is about.
    pub lapse: Option<Lapse>,
    /// The route concerned. An alert about a list has none.
    pub route: Option<RouteKey>,
    pub reasons: Vec<String>,
    /// The packet concerned. An alert about a halt, a list or a config has none.
    pub packet: Option<AlertPacket>,
    /// The release that an alert of that kind announces.
    pub release: Option<Release>,
}

/// The packet that an alert is about.
#[derive(Serialize)]
pub struct AlertPacket {
    pub guid: Guid,
    pub nonce: u64,
    pub tx_hash: B256,
}

/// A webhook, as the store knows it.
pub struct Subscription {
    /// A hash of the webhook's URL.
    pub key: B256,
    /// The kinds of alert that the webhook is owed.
    pub events: Vec<AlertKind>,
}

/// Counts of one route's unfinished packets.
#[derive(Default)]
pub struct Backlog {
    /// The number of packets that are neither committed nor withheld.
    pub waiting: u32,
    /// When the oldest waiting packet was sent.
    pub oldest: Option<Timestamp>,
    pub withheld: u32,
    pub blocked_pathways: u32,
}

impl Store {
    /// Registers these webhooks, and forgets all others. A new webhook is owed only the alerts from
    /// now on. Returns the number of alerts that the forgotten webhooks were still owed.
    pub fn set_webhooks(&self, webhooks: &[Subscription]) -> Result<usize, Error> {
        let register = "INSERT INTO webhooks (key, events) VALUES (?1, ?2) ON CONFLICT DO UPDATE SET events = ?2";
        let forget = "DELETE FROM owed_alerts WHERE webhook NOT IN (SELECT key FROM webhooks)";
        self.write(|db| {
            for known in db.all("SELECT key FROM webhooks", [], |row| row.word())? {
                if webhooks.iter().all(|webhook| webhook.key != known) {
                    db.run("DELETE FROM webhooks WHERE key = ?", [known.0])?;
                }
            }
            for Subscription { key, events } in webhooks {
                db.run(register, params![key.0, Json(events)])?;
            }
            Ok(db.run(forget, [])?)
        })
    }

    /// Returns the alert that a webhook should get next. Halts go first, and then the alerts of the
    /// kinds `lapse`, `blocked` and `list`. Within each of the three groups the oldest goes first.
    pub fn next_alert(&self, webhook: B256) -> Result<Option<Alert>, Error> {
        let sql = "SELECT seq, id, at, json_quote(kind), lapse, src_eid, dst_eid, reasons,
                (SELECT entry FROM trail WHERE trail.seq = trail_seq), guid, nonce, tx_hash FROM alerts
            WHERE seq = (SELECT seq FROM owed_alerts WHERE webhook = ? ORDER BY priority, seq LIMIT 1)";
        self.read(|db| {
            Ok(db.first(sql, [webhook.0], |row| {
                Ok(Alert {
                    seq: row.take()?,
                    id: row.take()?,
                    at: row.take()?,
                    kind: row.json()?,
                    lapse: row.take()?,
                    route: match (row.take()?, row.take()?) {
                        (NO_CHAIN, NO_CHAIN) => None,
                        (src, dst) => Some(RouteKey { src, dst }),
                    },
                    reasons: row.json()?,
                    release: row
                        .json_or_default::<Option<ReleaseEntry>>()?
                        .map(Release::from),
                    packet: match row.take()? {
                        Some(guid) => Some(AlertPacket {
                            guid,
                            nonce: row.take()?,
                            tx_hash: row.word()?,
                        }),
                        None => None,
                    },
                })
            })?)
        })
    }

    /// Records that a webhook has taken an alert, or does not want it.
    pub fn mark_alert_handled(&self, webhook: B256, alert: &Alert) -> Result<(), Error> {
        self.write(|db| Ok(dequeue(db, webhook, alert).map(drop)?))
    }

    /// Moves an alert behind all those of the three groups in a webhook's queue, new ones included.
    pub fn put_alert_last(&self, webhook: B256, alert: &Alert) -> Result<(), Error> {
        let sql = format!(
            "UPDATE owed_alerts INDEXED BY owed_alerts_by_seq SET priority = ?4 WHERE {IS_OWED_ALERT}"
        );
        let values = params![webhook.0, alert.seq, alert.id, LAST_PRIORITY];
        self.write(|db| Ok(db.run(&sql, values).map(drop)?))
    }

    /// Gives up on sending an alert to a webhook, and counts that.
    pub fn drop_alert(&self, webhook: B256, alert: &Alert) -> Result<(), Error> {
        self.write(|db| {
            let dropped = dequeue(db, webhook, alert)?;
            Ok(count_dropped(db, webhook, dropped)?)
        })
    }

    /// Gives up on all but the newest `kept` alerts that a webhook is owed, and returns how many it
    /// has dropped. Each priority has that much room, so no flood of vetoes pushes out a halt.
    pub fn drop_oldest_alerts(&self, webhook: B256, kept: u32) -> Result<usize, Error> {
        let priorities = "SELECT priority FROM owed_alerts WHERE webhook = ? GROUP BY priority HAVING count(*) > ?";
        let delete = "DELETE FROM owed_alerts WHERE webhook = ?1 AND priority = ?2 AND seq <= (
            SELECT seq FROM owed_alerts WHERE webhook = ?1 AND priority = ?2 ORDER BY seq DESC LIMIT 1 OFFSET ?3)";
        self.write(|db| {
            let mut total = 0_usize;
            for priority in db.all(priorities, params![webhook.0, kept], |row| row.take::<u8>())? {
                let dropped = db.run(delete, params![webhook.0, priority, kept])?;
                count_dropped(db, webhook, dropped)?;
                total = total.saturating_add(dropped);
            }
            Ok(total)
        })
    }

    /// Returns the number of alerts that a webhook has not handled yet.
    pub fn alerts_owed(&self, webhook: B256) -> Result<u32, Error> {
        self.webhook_count(
            "SELECT count(*) FROM owed_alerts WHERE webhook = ?",
            webhook,
        )
    }

    /// Returns the number of alerts that have ever been dropped from a webhook's queue.
    pub fn alerts_dropped(&self, webhook: B256) -> Result<u32, Error> {
        self.webhook_count("SELECT dropped FROM webhooks WHERE key = ?", webhook)
    }

    fn webhook_count(&self, sql: &str, webhook: B256) -> Result<u32, Error> {
        let count = self.read(|db| Ok(db.first(sql, [webhook.0], |row| row.take())?))?;
        Ok(count.unwrap_or_default())
    }

    /// Adds an alert about a halt. Each revision gets one alert, however often that halt is seen.
    pub fn alert_halt(&self, route: RouteKey, revision: u32, reason: &str) -> Result<(), Error> {
        let sql = "INSERT OR IGNORE INTO alerts (kind, src_eid, dst_eid, revision, reasons) VALUES ('halt', ?, ?, ?, ?)";
        self.write(|db| {
            Ok(db
                .run(sql, params![route.src, route.dst, revision, Json([reason])])
                .map(drop)?)
        })
    }

    /// Adds an alert about a list, which `reason` names.
    pub fn alert_list(&self, reason: &str) -> Result<(), Error> {
        self.write(|db| Ok(insert_general(db, "list", reason)?))
    }

    pub fn backlog(&self, route: RouteKey) -> Result<Backlog, Error> {
        let sql = "SELECT count(*) FILTER (WHERE state != 'withheld'),
                min(block_time) FILTER (WHERE state != 'withheld'), count(*) FILTER (WHERE state = 'withheld'),
                (SELECT count(DISTINCT hex(sender) || hex(receiver)) FROM jobs INDEXED BY jobs_to_settle
                 WHERE src_eid = ?1 AND dst_eid = ?2 AND settle_at IS NOT NULL AND note GLOB 'the pathway is blocked*')
            FROM jobs INDEXED BY jobs_open
            WHERE src_eid = ?1 AND dst_eid = ?2 AND state IN ('waiting', 'attested', 'withheld')";
        self.read(|db| {
            let backlog = db.first(sql, [route.src, route.dst], |row| {
                let waiting = row.take()?;
                let oldest = row.take::<Option<u64>>()?.map(Timestamp::from_secs);
                Ok(Backlog {
                    waiting,
                    oldest,
                    withheld: row.take()?,
                    blocked_pathways: row.take()?,
                })
            })?;
            Ok(backlog.unwrap_or_default())
        })
    }
}

/// Takes an alert out of a webhook's queue, and returns 1 if it was there.
fn dequeue(db: &Connection, webhook: B256, alert: &Alert) -> rusqlite::Result<usize> {
    let sql =
        format!("DELETE FROM owed_alerts INDEXED BY owed_alerts_by_seq WHERE {IS_OWED_ALERT}");
    db.run(&sql, params![webhook.0, alert.seq, alert.id])
}

fn count_dropped(db: &Connection, webhook: B256, count: usize) -> rusqlite::Result<()> {
    let sql = "UPDATE webhooks SET dropped = dropped + ? WHERE key = ?";
    db.run(sql, params![count, webhook.0]).map(drop)
}

/// Adds an alert that concerns no route and no packet.
pub(super) fn insert_general(db: &Connection, kind: &str, reason: &str) -> rusqlite::Result<()> {
    let sql = "INSERT INTO alerts (kind, src_eid, dst_eid, reasons) VALUES (?1, ?2, ?2, ?3)";
    db.run(sql, params![kind, NO_CHAIN, Json([reason])])
        .map(drop)
}

#[cfg(test)]
mod tests;
