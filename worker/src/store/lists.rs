//! Each version of each list that the worker has screened against, and what it added and removed.

use std::collections::HashSet;

use rusqlite::params;
use serde::Serialize;
use serde_json::json;

use super::{Error, LateListing, Store, columns::Sql, late_listings, trail};
use crate::domain::{account::Account, clock::Timestamp, trail::TrailEntry};

/// One version of a list, and how it differs from the version before.
#[derive(Clone, Debug, Serialize)]
pub struct ListVersion {
    pub list: String,
    pub version: String,
    /// When the worker first recorded the version.
    pub at: Timestamp,
    /// The number of entries. Hashed entries count here, but cannot be named in `added` or
    /// `removed`.
    pub count: u64,
    pub added: Vec<String>,
    pub removed: Vec<String>,
    /// The late listings that the version brought. Only [`Store::record_list`] fills this in.
    #[serde(skip)]
    pub late_listings: Vec<LateListing>,
}

impl Store {
    /// Records a version of a list, appends its changes to the trail, and adds the alerts about its
    /// late listings. Returns the changes, or `None` if this is the version that the list already
    /// has. `reason_for` is called only for the accounts that are new.
    pub fn record_list(
        &self,
        name: &str,
        version: &str,
        count: usize,
        accounts: impl Iterator<Item = Account>,
        reason_for: impl Fn(&Account) -> String,
    ) -> Result<Option<ListVersion>, Error> {
        self.write(|db| {
            let latest = "SELECT version FROM list_versions WHERE list = ? ORDER BY id DESC LIMIT 1";
            if db.first(latest, [name], |row| row.take::<String>())?.as_deref() == Some(version) {
                return Ok(None);
            }
            let at = Timestamp::now();
            let count = count as u64;
            let insert = "INSERT INTO list_versions (list, version, at, count) VALUES (?, ?, ?, ?)";
            db.run(insert, params![name, version, at, count])?;
            let id = db.last_insert_rowid();

            let current = "SELECT address FROM listings WHERE list = ? AND removed_in IS NULL";
            let mut gone: HashSet<String> = db.all(current, [name], |row| row.take())?.into_iter().collect();
            let mut added = Vec::new();
            for account in accounts {
                let address = account.in_packet_form().to_string();
                if !gone.remove(&address) {
                    let reason = reason_for(&account);
                    db.run(
                        "INSERT OR IGNORE INTO listings VALUES (?, ?, ?, NULL, ?)",
                        params![name, address, id, reason],
                    )?;
                    added.push(address);
                }
            }
            let mut removed: Vec<_> = gone.into_iter().collect();
            removed.sort_unstable();
            let remove = "UPDATE listings SET removed_in = ? WHERE list = ? AND address = ? AND removed_in IS NULL";
            for address in &removed {
                db.run(remove, params![id, name, address])?;
            }

            let late_listings = late_listings::announce(db, id)?;
            let change = ListVersion {
                list: name.to_owned(), version: version.to_owned(), at, count, added, removed, late_listings,
            };
            let body = json!({
                "name": change.list,
                "version": change.version,
                "count": change.count,
                "added": change.added,
                "removed": change.removed,
            });
            trail::append(db, &TrailEntry::new("list", None, body))?;
            Ok(Some(change))
        })
    }

    /// Returns the latest `versions` versions of one list or of all lists, the newest first. Each
    /// names at most `addresses` of the addresses that it added, and as many of those that it
    /// removed.
    pub fn list_history(
        &self,
        list: Option<&str>,
        versions: u32,
        addresses: u32,
    ) -> Result<Vec<ListVersion>, Error> {
        let sql =
            "SELECT id, list, version, at, count FROM list_versions WHERE ?1 IS NULL OR list = ?1
            ORDER BY id DESC LIMIT ?2";
        self.read(|db| {
            Ok(db.all(sql, params![list, versions], |row| {
                let id: i64 = row.take()?;
                let changed = |column: &str| {
                    let sql = format!(
                        "SELECT address FROM listings WHERE {column} = ? ORDER BY address LIMIT ?"
                    );
                    db.all(&sql, params![id, addresses], |row| row.take())
                };
                let list = row.take()?;
                let version = row.take()?;
                let at = row.take()?;
                let count = row.take()?;
                Ok(ListVersion {
                    list,
                    version,
                    at,
                    count,
                    added: changed("added_in")?,
                    removed: changed("removed_in")?,
                    late_listings: Vec::new(),
                })
            })?)
        })
    }
}
