//! `report`: writes a report of blocked property, of what was held on a date, or of a period's
//! activity.

use std::{
    fs,
    io::{self, Write},
    path::PathBuf,
};

use clap::ValueEnum;
use serde_json::json;

use super::{
    BadInput, Database, Exit, Global,
    output::unless_closed,
    packet_ref::{PacketRef, PacketSource},
    remote::{Remote, with_exit_code},
};
use crate::{
    api::ApiClient,
    compliance::{
        report::{
            ActivityRequest, AnnualRequest, BlockedRequest, Error, Format, Report, Request,
            Settings,
        },
        review::PacketRow,
    },
    config::Config,
    domain::text::Printable,
    store::Store,
};

#[derive(clap::Subcommand)]
pub enum Command {
    /// The nine fields of OFAC's report of blocked property, for one case
    Blocked(Args<BlockedRequest>),
    /// What was held on a date, each asset on its own row
    Annual(Args<AnnualRequest>),
    /// A period's volumes, hits, decisions and times to decide
    Activity(Args<ActivityRequest>),
}

#[derive(clap::Args)]
pub struct Args<T: clap::Args> {
    #[command(flatten)]
    request: T,
    #[command(flatten)]
    options: Options,
}

#[derive(clap::Args)]
struct Options {
    /// The form of the report [default: by the ending of --output, or else text]
    #[arg(long, value_enum, ignore_case = true)]
    format: Option<Format>,
    /// Write to this file, and not to standard output
    #[arg(long, value_name = "FILE")]
    output: Option<PathBuf>,
    #[command(flatten)]
    database: Database,
    #[command(flatten)]
    remote: Remote,
}

pub async fn run(command: Command, global: &Global) -> anyhow::Result<Exit> {
    let (mut request, options) = match command {
        Command::Blocked(args) => (Request::Blocked(args.request), args.options),
        Command::Annual(args) => (Request::Annual(args.request), args.options),
        Command::Activity(args) => (Request::Activity(args.request), args.options),
    };
    let format = options.format(global)?;
    let config = global.config()?;
    let api = options.remote.client(&config)?;
    if let Request::Blocked(blocked) = &mut request
        && let Ok(given) = blocked.case.parse::<PacketRef>()
    {
        let deployment = config.deployment_or_empty()?;
        let source = PacketSource::open(api.as_ref(), options.database, &config)?;
        let found = source.resolve(&given, &deployment).await?;
        let was_withheld = |it: &PacketRow| it.verdict.withholds() || it.released.is_some();
        blocked.case = found.only(was_withheld, &deployment)?.to_string();
    }
    let rendered = match api {
        Some(api) => from_worker(&request, format, &api).await?,
        None => from_database(&request, format, options.database, &config)?,
    };
    match &options.output {
        Some(path) => {
            fs::write(path, rendered).map_err(|cause| {
                BadInput(format!("{} cannot be written: {cause}", path.display()))
            })?;
            tracing::info!("wrote {}", Printable(path.display()));
        }
        None => unless_closed(io::stdout().write_all(rendered.as_bytes()))?,
    }
    Ok(Exit::Done)
}

/// Has the worker make the report, with the holder's details and the prices in its own config.
async fn from_worker(request: &Request, format: Format, api: &ApiClient) -> anyhow::Result<String> {
    let path = match request {
        Request::Blocked(_) => "/v1/reports/blocked",
        Request::Annual(_) => "/v1/reports/annual",
        Request::Activity(_) => "/v1/reports/activity",
    };
    let mut query = json!(request);
    if let Some(fields) = query.as_object_mut() {
        fields.insert("format".to_owned(), json!(format));
    }
    let body = api.get_bytes(path, &query).await.map_err(with_exit_code)?;
    // No report has control characters but these, and others could take over a terminal.
    let is_safe = |character: &char| !character.is_control() || "\r\n\t".contains(*character);
    Ok(String::from_utf8_lossy(&body)
        .chars()
        .filter(is_safe)
        .collect())
}

/// Makes the report from the worker's database, and warns if it lacks a field.
fn from_database(
    request: &Request,
    format: Format,
    database: Database,
    config: &Config,
) -> anyhow::Result<String> {
    let settings = Settings::read(config)?;
    let store = Store::open_read_only(&database.path(config))?;
    let report = Report::read(request, &store, &settings).map_err(|error| match error {
        Error::Store(cause) => anyhow::Error::new(cause),
        mistake => BadInput(mistake.to_string()).into(),
    })?;
    if let Some(first) = report.missing().first() {
        let (count, first) = (report.missing().len(), Printable(&first.what));
        tracing::warn!("fields marked as missing: {count}, starting with {first}");
    }
    Ok(report.render(format)?)
}

impl Options {
    fn format(&self, global: &Global) -> Result<Format, BadInput> {
        let by_ending =
            || Format::from_str(self.output.as_ref()?.extension()?.to_str()?, true).ok();
        match (self.format, global.json) {
            (None | Some(Format::Json), true) => Ok(Format::Json),
            (Some(_), true) => Err(BadInput(
                "--json and --format ask for different things; give one".to_owned(),
            )),
            (given, false) => Ok(given.or_else(by_ending).unwrap_or(Format::Text)),
        }
    }
}
