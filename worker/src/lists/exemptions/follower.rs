//! Keeps one sheet of exemptions current.

use std::{sync::Arc, time::Duration};

use alloy::primitives::{B256, keccak256};
use tokio::task::spawn_blocking;

use super::{ExemptionRows, ExemptionSheet};
use crate::{
    config,
    config::Config,
    domain::{clock::Timestamp, text::Printable},
    lists::sources::{DocumentCheck, DocumentSource},
};

/// The longest wait for the next try while there is no usable copy, and cleared customers are held.
const RETRY_WITHOUT_COPY: Duration = Duration::from_secs(5);

/// One sheet's source, with our copy of the sheet.
pub struct Follower {
    source: DocumentSource,
    pub sheet: ExemptionSheet,
    /// The hash of the document that the copy was read from.
    content: Option<B256>,
}

impl Follower {
    /// Builds a follower for each `[[exemptions]]` table. Nothing is read yet.
    pub fn of_config(config: &Config) -> Result<Vec<Self>, config::Error> {
        let mut followers = Vec::<Self>::new();
        for table in config.exemptions() {
            let is_taken = followers.iter().any(|other| other.sheet.name == table.name);
            let source = match is_taken || table.name.trim().is_empty() {
                true => Err("give each table a `name` of its own".to_owned()),
                false => DocumentSource::new(&table.as_list(), config),
            };
            let source = source.map_err(|problem| {
                config::Error::new(
                    config.path(),
                    format!("exemptions `{}`: {problem}", table.name),
                )
            })?;
            let sheet = ExemptionSheet {
                name: table.name.clone(),
                rows: Err("it has not been fetched".to_owned()),
                confirmed: Timestamp::EPOCH,
                changed: Timestamp::EPOCH,
                max_age: source.max_age,
                failure: None,
            };
            followers.push(Self {
                source,
                sheet,
                content: None,
            });
        }
        Ok(followers)
    }

    pub fn is_remote(&self) -> bool {
        self.source.is_remote()
    }

    /// The time until the next check.
    pub fn interval(&self) -> Duration {
        match self.sheet.rows(Timestamp::now()) {
            Ok(_) => self.source.interval,
            Err(_) => self.source.interval.min(RETRY_WITHOUT_COPY),
        }
    }

    /// Checks the source once. Returns whether the sheet may now exempt others than before.
    pub async fn check(&mut self) -> bool {
        let asked = Timestamp::now();
        // The first reading says nothing about when the sheet was written.
        let is_first = self.sheet.confirmed == Timestamp::EPOCH;
        let before = (self.content, self.sheet.count(asked));
        match self.source.check().await {
            DocumentCheck::Changing => return false,
            DocumentCheck::Unreachable(cause) => {
                self.note_failure(cause);
                return false;
            }
            DocumentCheck::Unchanged => {}
            DocumentCheck::Content(document) => self.read(document).await,
            DocumentCheck::Unusable(cause) => {
                self.content = None;
                self.sheet.rows = Err(cause);
            }
        }
        self.sheet.confirmed = asked;
        self.sheet.failure = None;
        let has_changed = before != (self.content, self.sheet.count(asked));
        if has_changed && !is_first {
            self.sheet.changed = asked;
        }
        has_changed
    }

    async fn read(&mut self, document: Vec<u8>) {
        let hash = keccak256(&document);
        if self.content.replace(hash) == Some(hash) {
            return;
        }
        let name = self.sheet.name.clone();
        let rows = spawn_blocking(move || ExemptionRows::read(&document, &name)).await;
        let rows = rows.unwrap_or_else(|_| Err("reading it was cut short".to_owned()));
        self.sheet.rows = rows.map(Arc::new);
    }

    fn note_failure(&mut self, cause: String) {
        if self.content.is_none() {
            self.sheet.rows = Err(cause);
        } else if self.sheet.failure.as_ref() != Some(&cause) {
            tracing::warn!(
                exemptions = %Printable(&self.sheet.name), cause = %Printable(&cause),
                "refresh failed; the last good copy stays until its max_age"
            );
            self.sheet.failure = Some(cause);
        }
    }
}
