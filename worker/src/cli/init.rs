//! `init`: writes both config files for a new deployment, and a `.env.example`.

use std::{
    fmt,
    fs::File,
    io::Write,
    os::unix::fs::OpenOptionsExt,
    path::{Path, PathBuf},
};

use alloy::primitives::Address;
use serde::Serialize;

use super::{BadInput, Exit, Global, evm_address};
use crate::{
    admin::{
        discovery,
        discovery::{Draft, Request, rpc_variable},
    },
    compliance::table::{Column, TextRow},
    config,
    config::{Env, KnownChain, Stage},
    domain::{
        packet::{Eid, MessageFormat},
        text::Printable,
    },
};

/// The start of the operator's config file. It ends with the comment on the `[chains.NAME]` tables,
/// which are appended.
const TEMPLATE: &str = include_str!("init.toml");
/// The lines of `.env.example` for the signers' private keys.
const KEY_VARIABLES: &str = "OWNER_KEY=\nOPERATOR_KEY=\nREVIEWER_KEY=\nSENDER_KEY=\n";

#[derive(clap::Args)]
pub struct Args {
    /// The chains to use, such as base and optimism [default: those where the OFT has peers]
    #[arg(value_name = "CHAIN", required_unless_present_any = ["ofts", "list_chains"])]
    chains: Vec<String>,
    /// Your token's OFT or adapter. One is enough if CHAIN_RPC_URL names a node to read the rest
    /// from; otherwise give one for each chain [default: `deploy` makes a toy]
    #[arg(long = "oft", value_name = "CHAIN=ADDRESS", value_parser = parse_oft)]
    ofts: Vec<(String, Address)>,
    /// The layout of the OFT's messages [default: what the OFT declares, or oft with no node]
    #[arg(long, ignore_case = true, requires = "ofts")]
    format: Option<MessageFormat>,
    /// List the chains whose LayerZero addresses are built in, and write nothing
    #[arg(long, conflicts_with_all = ["chains", "ofts", "reviewers"])]
    list_chains: bool,
    /// An account that may release withheld packets; may be repeated
    #[arg(long = "reviewer", value_name = "ADDRESS", value_parser = evm_address)]
    reviewers: Vec<Address>,
}

/// Parses the `CHAIN=ADDRESS` of `--oft`.
fn parse_oft(text: &str) -> Result<(String, Address), String> {
    let (chain, address) = text.split_once('=').ok_or("give CHAIN=ADDRESS")?;
    Ok((chain.to_lowercase(), evm_address(address)?))
}

/// A file that was written.
#[derive(Serialize)]
struct Row {
    file: String,
}

impl fmt::Display for Row {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Wrote {}", Printable(&self.file))
    }
}

/// A known chain, as `--list-chains` prints it.
#[derive(Serialize)]
struct ChainRow {
    name: String,
    eid: Eid,
    chain_id: u64,
    stage: Stage,
}

impl ChainRow {
    const COLUMNS: &'static [Column] = &[
        Column::Text("Chain"),
        Column::Number("Eid"),
        Column::Number("Chain id"),
    ];

    fn text_row(&self) -> TextRow {
        TextRow::new([
            self.name.clone(),
            self.eid.to_string(),
            self.chain_id.to_string(),
        ])
    }
}

pub async fn run(args: Args, global: &Global) -> anyhow::Result<Exit> {
    if args.list_chains {
        return list_chains(global);
    }
    let path = global
        .config
        .clone()
        .unwrap_or_else(|| PathBuf::from(config::DEFAULT_FILE));
    let deployment_path = path.with_file_name("layerzero.config.json");
    if let Some(path) = [&path, &deployment_path]
        .into_iter()
        .find(|path| exists(path))
    {
        let problem = format!(
            "{} exists, so nothing was written; edit it, or use another folder",
            path.display()
        );
        return Err(BadInput(problem).into());
    }
    let mut draft = draft(&args, &path).await?;
    draft.deployment.reviewers = args.reviewers;

    let chains = draft.deployment.chains.iter();
    let urls: String = chains
        .map(|chain| rpc_variable(&chain.name) + "=\n")
        .collect();
    let deployment = serde_json::to_string_pretty(&draft.deployment)? + "\n";
    let mut files = vec![
        (path.clone(), 0o600, operator_config(&draft)),
        (deployment_path, 0o644, deployment),
    ];
    // A project may well have a `.env.example` of its own, which is left as it is.
    let example = path.with_file_name(".env.example");
    if !exists(&example) {
        files.push((
            example,
            0o644,
            format!("# Copy to .env, fill in, and never commit the copy.\n{urls}{KEY_VARIABLES}"),
        ));
    }

    let mut output = global.output();
    for (path, mode, text) in &files {
        create(path, *mode, text)?;
        output.row(&Row {
            file: path.display().to_string(),
        })?;
    }
    output.line("\nOne of the lists is OpenSanctions', whose commercial use needs a licence from them.\n\nNext:")?;
    let names = |variables: &str| {
        variables
            .replace('=', "")
            .lines()
            .collect::<Vec<_>>()
            .join(", ")
    };
    if !args.ofts.is_empty() {
        output.line(
            "  Run `compliance-dvn scan` to see what would have been withheld in the last 90 days.",
        )?;
        output.line(format_args!(
            "  It sends nothing and needs no key, only nodes: {}.",
            names(&urls)
        ))?;
        if !draft.without_nodes.is_empty() {
            output.line(format_args!(
                "  In {}, uncomment the tables of {}.",
                Printable(path.display()),
                draft.without_nodes.join(", ")
            ))?;
        }
        output.line("\nTo enforce:")?;
    }
    output.line(format_args!(
        "  In .env, set {}.",
        names(&(urls + KEY_VARIABLES))
    ))?;
    if draft.deployment.reviewers.is_empty() {
        output.line("  In layerzero.config.json, put a reviewer's address under `reviewers`.")?;
    }
    output.line("  Run `compliance-dvn deploy`, then start `run`, then `wire`.")?;
    output.flush()?;
    Ok(Exit::Done)
}

fn list_chains(global: &Global) -> anyhow::Result<Exit> {
    let mut output = global.output();
    let chains = KnownChain::all().iter().map(KnownChain::chain);
    let rows = chains.map(|chain| ChainRow {
        name: chain.name,
        eid: chain.eid,
        chain_id: chain.chain_id,
        stage: Stage::of(chain.eid),
    });
    output.table(
        ChainRow::COLUMNS,
        &rows.collect::<Vec<_>>(),
        ChainRow::text_row,
    )?;
    output.flush()?;
    Ok(Exit::Done)
}

/// Drafts the deployment, with the nodes that the environment or the `.env` beside `config` names.
/// Progress and warnings go to standard error.
async fn draft(args: &Args, config: &Path) -> anyhow::Result<Draft> {
    let report = |line: String| eprintln!("{}", Printable(line));
    // A project's `.env` may be in another tool's syntax, and `init` can do without it.
    let env = Env::load(config.parent().unwrap_or(config)).unwrap_or_else(|error| {
        report(format!("warning: {error}"));
        Env::default()
    });
    let request = Request {
        chains: &args.chains,
        ofts: &args.ofts,
        format: args.format,
        env: &env,
        report: &report,
    };
    request.draft().await.map_err(|error| match error {
        discovery::Error::Input(problem) => BadInput(problem).into(),
        discovery::Error::Node(_) => error.into(),
    })
}

/// Returns the operator's config file. Its tables name variables and never hold a URL. A discovered
/// chain that has no node yet is commented out, so that the file can be used as it is.
fn operator_config(draft: &Draft) -> String {
    let table = |name: &String| {
        let mark = if draft.without_nodes.contains(name) {
            "# "
        } else {
            ""
        };
        let variable = rpc_variable(name);
        format!("{mark}[chains.{name}]\n{mark}rpc = [\"${{{variable}}}\"]\n")
    };
    let chains = draft.deployment.chains.iter();
    let tables: Vec<_> = chains.map(|chain| table(&chain.name)).collect();
    TEMPLATE.to_owned() + &tables.join("\n")
}

fn exists(path: &Path) -> bool {
    path.symlink_metadata().is_ok()
}

/// Writes a new file with the Unix permissions `mode`. Fails if the file exists.
fn create(path: &Path, mode: u32, text: &str) -> Result<(), BadInput> {
    let file = File::options()
        .write(true)
        .create_new(true)
        .mode(mode)
        .open(path);
    file.and_then(|mut file| file.write_all(text.as_bytes()))
        .map_err(|cause| BadInput(format!("{} cannot be written: {cause}", path.display())))
}
