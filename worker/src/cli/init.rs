//! `init`: writes both config files for a new deployment, and a `.env.example`.

use std::{
    collections::BTreeMap,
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
    config,
    config::{
        Deployment, KnownChain,
        deployment::{Contracts, DeployedPathway, OApp},
    },
    domain::{packet::MessageFormat, text::Printable},
};

/// The start of the operator's config file. It ends with the comment on the `[chains.NAME]` tables,
/// which are appended.
const TEMPLATE: &str = include_str!("init.toml");
/// The lines of `.env.example` for the signers' private keys.
const KEY_VARIABLES: &str = "OWNER_KEY=\nOPERATOR_KEY=\nREVIEWER_KEY=\nSENDER_KEY=\n";
/// The gas for the toy OFT's `lzReceive`. It covers a first mint to a new holder, with room to
/// spare.
const TOY_RECEIVE_GAS: u64 = 100_000;

#[derive(clap::Args)]
pub struct Args {
    /// Two or more of ethereum, base, optimism and arbitrum, or of sepolia, base-sepolia,
    /// optimism-sepolia and arbitrum-sepolia
    #[arg(value_name = "CHAIN", required = true)]
    chains: Vec<String>,
    /// Your token's OFT or adapter, once for each chain [default: `deploy` makes a toy]
    #[arg(long = "oft", value_name = "CHAIN=ADDRESS", value_parser = parse_oft)]
    ofts: Vec<(String, Address)>,
    /// The layout of the OFT's messages [default: oft]
    #[arg(long, ignore_case = true, requires = "ofts")]
    format: Option<MessageFormat>,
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

pub fn run(args: Args, global: &Global) -> anyhow::Result<Exit> {
    let chains = known_chains(&args.chains).map_err(BadInput)?;
    let deployment = Deployment {
        chains: chains.iter().map(|known| known.chain()).collect(),
        operators: Vec::new(),
        oapps: vec![build_oapp(&args, &chains).map_err(BadInput)?],
        reviewers: args.reviewers,
    };
    let variable =
        |known: &KnownChain| format!("{}_RPC_URL", known.name.to_uppercase().replace('-', "_"));
    let table = |known: &&KnownChain| {
        format!(
            "[chains.{}]\nrpc = [\"${{{}}}\"]\n",
            known.name,
            variable(known)
        )
    };
    let tables: Vec<_> = chains.iter().map(table).collect();
    let urls: String = chains.iter().map(|known| variable(known) + "=\n").collect();

    let path = global
        .config
        .clone()
        .unwrap_or_else(|| PathBuf::from(config::DEFAULT_FILE));
    let mut files = vec![
        (
            path.clone(),
            0o600,
            TEMPLATE.to_owned() + &tables.join("\n"),
        ),
        (
            path.with_file_name("layerzero.config.json"),
            0o644,
            serde_json::to_string_pretty(&deployment)? + "\n",
        ),
    ];
    if let Some((path, ..)) = files
        .iter()
        .find(|(path, ..)| path.symlink_metadata().is_ok())
    {
        let problem = format!(
            "{} exists, so nothing was written; edit it, or use another folder",
            path.display()
        );
        return Err(BadInput(problem).into());
    }
    // A project may well have a `.env.example` of its own, which is left as it is.
    let example = path.with_file_name(".env.example");
    if example.symlink_metadata().is_err() {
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
    let variables = (urls + KEY_VARIABLES)
        .replace('=', "")
        .lines()
        .collect::<Vec<_>>()
        .join(", ");
    output.line(format_args!("  In .env, set {variables}."))?;
    if deployment.reviewers.is_empty() {
        output.line("  In layerzero.config.json, put a reviewer's address under `reviewers`.")?;
    }
    output.line("  Run `compliance-dvn deploy`, then start `run`, then `wire`.")?;
    output.flush()?;
    Ok(Exit::Done)
}

/// Looks up the named chains. There must be two or more, all different, and either all testnets or
/// all mainnets.
fn known_chains(names: &[String]) -> Result<Vec<&'static KnownChain>, String> {
    let mut chains: Vec<&KnownChain> = Vec::new();
    for name in names {
        let known = KnownChain::named(name)?;
        if chains.iter().any(|other| other.name == known.name) {
            return Err(format!("`{}` is named twice", known.name));
        }
        if let Some(other) = chains
            .iter()
            .find(|other| other.is_testnet() != known.is_testnet())
        {
            return Err(format!(
                "no pathway joins a testnet and a mainnet, as {} and {} are",
                other.name, known.name
            ));
        }
        chains.push(known);
    }
    if chains.len() < 2 {
        Err("a pathway needs two chains; name another".to_owned())
    } else {
        Ok(chains)
    }
}

/// Builds the deployment file's one OApp, with a pathway from each chain to every other. Without
/// `--oft` it is a toy OFT, which `deploy` creates.
fn build_oapp(args: &Args, chains: &[&KnownChain]) -> Result<OApp, String> {
    let toy = args.ofts.is_empty();
    let mut contracts = BTreeMap::new();
    for (name, address) in &args.ofts {
        if !chains.iter().any(|known| known.name == name) {
            return Err(format!(
                "--oft names `{name}`, which is not one of the chains given"
            ));
        }
        let deployed = Contracts {
            address: *address,
            ..Contracts::default()
        };
        if contracts.insert(name.clone(), deployed).is_some() {
            return Err(format!("--oft names `{name}` twice"));
        }
    }
    if let Some(known) = chains
        .iter()
        .find(|known| !toy && !contracts.contains_key(known.name))
    {
        return Err(format!(
            "the OFT has no address on {0}; add --oft {0}=ADDRESS",
            known.name
        ));
    }
    let pairs = chains
        .iter()
        .flat_map(|from| chains.iter().map(move |to| (from, to)));
    let pathways = pairs
        .filter(|(from, to)| from.name != to.name)
        .map(|(from, to)| DeployedPathway {
            from: from.name.to_owned(),
            to: to.name.to_owned(),
            confirmations: from.confirmations,
            receive_gas: toy.then_some(TOY_RECEIVE_GAS),
            fee_gwei: None,
        });
    Ok(OApp {
        name: if toy { "toy" } else { "token" }.to_owned(),
        format: args.format.unwrap_or(MessageFormat::Oft),
        toy,
        inspector: false,
        shared_decimals: None,
        origin_as_sender: false,
        contracts,
        pathways: pathways.collect(),
    })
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
