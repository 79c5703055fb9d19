//! Reports for a regulator, an auditor or a board, each as a page, as CSV, as JSON and as text.
//!
//! [`Report::read`] answers a [`Request`] from the database alone, and [`Report::render`] gives its
//! bytes. A report never guesses: what it lacks, it marks as missing.
//!
//! | File | Job |
//! |---|---|
//! | `blocked`, `annual`, `activity` | One report each: its figures, its CSV and its layout |
//! | `custody` | When a packet was held, and what was done with it |
//! | `item` | One held packet, as the first two reports give it |
//! | `target` | The listed party, and the legal authority |
//! | `value` | Prices, and values in dollars |
//! | `field` | Fields that may be missing, and the holder's details |
//! | `preamble` | What every report says about itself |
//! | `document` | Lays a report out as a page or as text |

mod activity;
mod annual;
mod blocked;
mod custody;
mod document;
mod field;
mod item;
mod preamble;
mod target;
mod value;

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use self::{
    activity::ActivityReport, annual::AnnualReport, blocked::BlockedReport, document::Document,
};
pub use self::{
    activity::ActivityRequest, annual::AnnualRequest, blocked::BlockedRequest, field::Missing,
};
use crate::{
    config,
    config::{Config, Deployment, ReportSettings},
    store,
    store::Store,
};

/// Which report is wanted. It serialises as the parameters of its route.
#[derive(Clone, Debug, Serialize)]
#[serde(untagged)]
pub enum Request {
    Blocked(BlockedRequest),
    Annual(AnnualRequest),
    Activity(ActivityRequest),
}

/// The form in which a report is given.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Format {
    Text,
    Html,
    Csv,
    Json,
}

/// Why no report can be given.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// A parameter of the request is wrong.
    #[error("{0}")]
    BadRequest(String),
    #[error("no packet has been withheld under {0}; `cases` lists the open cases")]
    UnknownCase(String),
    #[error(
        "these packets were only observed, so no property was blocked; `report activity` shows what would have been"
    )]
    OnlyObserved,
    #[error(transparent)]
    Store(#[from] store::Error),
}

/// All that reports take from the two config files.
pub struct Settings {
    deployment: Deployment,
    tables: ReportSettings,
    /// The names of the lists whose remarks no report may quote.
    private_lists: BTreeSet<String>,
}

impl Settings {
    pub fn read(config: &Config) -> Result<Self, config::Error> {
        let deployment = config.deployment()?;
        let lists = config.lists().unwrap_or_default().iter();
        let private_lists = lists.filter(|list| list.private);
        Ok(Self {
            tables: config.report(&deployment)?,
            private_lists: private_lists.map(|list| list.name.clone()).collect(),
            deployment,
        })
    }
}

/// A finished report.
#[derive(Serialize)]
#[serde(transparent)]
pub struct Report(Contents);

#[derive(Serialize)]
#[serde(tag = "report", rename_all = "lowercase")]
enum Contents {
    Blocked(Box<BlockedReport>),
    Annual(Box<AnnualReport>),
    Activity(Box<ActivityReport>),
}

impl Report {
    pub fn read(request: &Request, store: &Store, settings: &Settings) -> Result<Self, Error> {
        if store.is_observation()? && !matches!(request, Request::Activity(_)) {
            return Err(Error::OnlyObserved);
        }
        Ok(Self(match request {
            Request::Blocked(request) => {
                Contents::Blocked(BlockedReport::read(request, store, settings)?.into())
            }
            Request::Annual(request) => {
                Contents::Annual(AnnualReport::read(request, store, settings)?.into())
            }
            Request::Activity(request) => {
                Contents::Activity(ActivityReport::read(request, store, settings)?.into())
            }
        }))
    }

    /// The fields that must be filled before the report is handed on.
    pub fn missing(&self) -> &[Missing] {
        match &self.0 {
            Contents::Blocked(report) => &report.preamble.missing,
            Contents::Annual(report) => &report.preamble.missing,
            Contents::Activity(report) => &report.preamble.missing,
        }
    }

    /// Returns the whole report. JSON takes one line.
    pub fn render(&self, format: Format) -> Result<String, serde_json::Error> {
        Ok(match (format, &self.0) {
            (Format::Text, _) => self.document().to_string(),
            (Format::Html, _) => self.document().html(),
            (Format::Json, _) => format!("{}\n", serde_json::to_string(self)?),
            (Format::Csv, Contents::Blocked(report)) => report.csv(),
            (Format::Csv, Contents::Annual(report)) => report.csv(),
            (Format::Csv, Contents::Activity(report)) => report.csv(),
        })
    }

    fn document(&self) -> Document {
        match &self.0 {
            Contents::Blocked(report) => report.document(),
            Contents::Annual(report) => report.document(),
            Contents::Activity(report) => report.document(),
        }
    }
}
