//! `report`: writes a report of blocked property, of what was held on a date, or of a period's
//! activity.

use std::{
    fs,
    io::{self, Write},
    path::PathBuf,
};

use clap::ValueEnum;

use super::{BadInput, Database, Exit, Global, output::unless_closed};
use crate::{
    compliance::report::{
        ActivityRequest, AnnualRequest, BlockedRequest, Error, Format, Report, Request, Settings,
    },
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
}

pub fn run(command: Command, global: &Global) -> anyhow::Result<Exit> {
    let (request, options) = match command {
        Command::Blocked(args) => (Request::Blocked(args.request), args.options),
        Command::Annual(args) => (Request::Annual(args.request), args.options),
        Command::Activity(args) => (Request::Activity(args.request), args.options),
    };
    let format = options.format(global)?;
    let rendered = from_database(&request, format, options.database, global)?;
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

/// Makes the report from the worker's database, and warns if it lacks a field.
fn from_database(
    request: &Request,
    format: Format,
    database: Database,
    global: &Global,
) -> anyhow::Result<String> {
    let config = global.config()?;
    let settings = Settings::read(&config)?;
    let store = Store::open_read_only(&database.path(&config))?;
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
