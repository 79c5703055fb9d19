//! `exposure`: shows how much addresses have received from listed ones, and by which paths.

use std::{sync::Arc, time::Duration};

use alloy::primitives::Address;
use serde::Serialize;

use super::{
    BadInput, Exit, Global, engine, engine::NetworkAccess, lists::Selection, options::evm_address,
};
use crate::{
    compliance::table::{Column, TextRow},
    config::{Deployment, deployment::Chain},
    domain::{
        clock::format_duration,
        exposure::{Link, MAX_HOPS},
        packet::{MessageFormat, NexusToken},
    },
    screening::{AddressExposure, Engine, ExposureScope},
    telemetry::ProgressLog,
};

/// The window for a token that has no `exposure` policy.
const DEFAULT_WINDOW: Duration = Duration::from_hours(30 * 24);

#[derive(clap::Args)]
pub struct Args {
    /// An EVM address
    #[arg(value_name = "ADDRESS", required = true, value_parser = evm_address)]
    addresses: Vec<Address>,
    /// The chain on which the addresses hold the token
    #[arg(long, value_name = "NAME")]
    chain: String,
    /// The OApp whose token is followed [default: each that has an `exposure` policy, or else all]
    #[arg(long, value_name = "NAME")]
    oapp: Option<String>,
    /// The token to follow, if the OApp is a Nexus
    #[arg(long, value_name = "ID")]
    token_id: Option<NexusToken>,
    /// The longest path to follow [default: the policy's, or else 10]
    #[arg(long, value_parser = clap::value_parser!(u8).range(1..=i64::from(MAX_HOPS)))]
    hops: Option<u8>,
    /// How far back to look, such as 7d [default: the policy's, or else 30d]
    #[arg(long, value_parser = humantime::parse_duration)]
    window: Option<Duration>,
    #[command(flatten)]
    lists: Selection,
}

/// One address's exposure, with the chains' names for printing it.
#[derive(Serialize)]
struct Row<'a> {
    #[serde(flatten)]
    found: AddressExposure,
    #[serde(skip)]
    deployment: &'a Deployment,
}

pub async fn run(args: Args, global: &Global) -> anyhow::Result<Exit> {
    let config = global.config()?;
    let deployment = Arc::new(config.deployment()?);
    let chain = deployment.chain_named(&args.chain).map_err(BadInput)?;
    let networks = config.networks(&deployment)?;
    if networks.iter().all(|it| it.chain.eid != chain.eid) {
        let name = &chain.name;
        let problem = format!("the config has no nodes for `{name}`; add a [chains.{name}] table");
        return Err(BadInput(problem).into());
    }
    let access = NetworkAccess::Analysis(&networks);
    let engine = engine::open(&config, &config, deployment.clone(), &args.lists, access).await?;
    engine.read_registry(chain.eid).await?;

    let mut output = global.output();
    let progress = ProgressLog::start("following the token's transfers");
    let mut rows = Vec::new();
    let mut is_exposed = false;
    let (lists, now) = engine.lists.now();
    let mut is_in_doubt = !lists.doubts(now).is_empty();
    for scope in scopes(&engine, chain, &args)? {
        let never = std::future::pending();
        for found in engine
            .look_up_exposure(&scope, &args.addresses, never)
            .await
        {
            is_exposed |= found.exposure.hops.is_some();
            is_in_doubt |= found.unavailable.is_some();
            let deployment = &deployment;
            rows.push(Row { found, deployment });
        }
    }
    drop(progress);
    output.table(Row::COLUMNS, &rows, Row::text_row)?;
    output.flush()?;
    Ok(if is_exposed {
        Exit::Blocked
    } else if is_in_doubt {
        Exit::Undetermined
    } else {
        Exit::Done
    })
}

/// What to follow: the scopes of the chain's policies, or else each OApp's own token, as narrowed
/// and changed by the arguments.
fn scopes(engine: &Engine, chain: &Chain, args: &Args) -> Result<Vec<ExposureScope>, BadInput> {
    let is_chosen = |name: &str| {
        args.oapp
            .as_ref()
            .is_none_or(|it| it.eq_ignore_ascii_case(name))
    };
    let mut scopes = engine.exposure_scopes(chain);
    scopes
        .retain(|it| is_chosen(&it.oapp) && args.token_id.is_none_or(|id| it.token_id == Some(id)));
    if scopes.is_empty() {
        let oapps = engine.deployment.oapps.iter().filter(|oapp| {
            is_chosen(&oapp.name)
                && oapp.contracts.contains_key(&chain.name)
                && (oapp.format == MessageFormat::Nexus) == args.token_id.is_some()
        });
        scopes.extend(oapps.map(|oapp| ExposureScope {
            eid: chain.eid,
            chain: chain.name.clone(),
            oapp: oapp.name.clone(),
            token_id: args.token_id,
            token: None,
            max_hops: MAX_HOPS,
            window: DEFAULT_WINDOW.as_secs(),
        }));
    }
    if scopes.is_empty() {
        return Err(BadInput(format!(
            "the deployment file has no such OApp on `{}`; check --oapp, and give --token-id for \
             a Nexus only",
            chain.name
        )));
    }
    if args.window.is_some_and(|window| window.as_secs() == 0) {
        return Err(BadInput("--window must be at least a second".to_owned()));
    }
    for scope in &mut scopes {
        scope.max_hops = args.hops.unwrap_or(scope.max_hops);
        scope.window = args.window.map_or(scope.window, |window| window.as_secs());
    }
    Ok(scopes)
}

impl Row<'_> {
    const COLUMNS: &'static [Column] = &[
        Column::Code("Address"),
        Column::Number("Hops"),
        Column::Number("From listed addresses"),
        Column::Text("Window"),
    ];

    /// Where a link is: its chain, or the two chains of a bridged transfer.
    fn place(&self, link: &Link) -> String {
        let name = |eid| self.deployment.chain_name(eid);
        if link.src_eid == link.dst_eid {
            format!("on {}", name(link.src_eid))
        } else {
            format!(
                "bridged from {} to {}",
                name(link.src_eid),
                name(link.dst_eid)
            )
        }
    }

    /// The exposure in a table, with its paths underneath.
    fn text_row(&self) -> TextRow {
        let AddressExposure {
            address,
            scope,
            exposure,
            unavailable,
        } = &self.found;
        let window = format_duration(Duration::from_secs(scope.window));
        let token = match scope.token {
            Some(token) => format!("{token:#x}"),
            None => self.deployment.token_name(&scope.oapp, scope.token_id),
        };
        let row = |hops: &str, amount: &str| {
            TextRow::new([
                format!("{address:#x}").as_str(),
                hops,
                amount,
                &window.to_string(),
            ])
        };
        if let Some(cause) = unavailable {
            return row("-", "unknown").notes([cause]);
        }
        let Some(hops) = exposure.hops else {
            let hops = count_of_hops(scope.max_hops);
            let note = format!("no {token} from a listed address within {hops}");
            return row("-", &format!("0 {token}")).notes([note]);
        };
        let mut notes = Vec::new();
        for path in &exposure.paths {
            let source = path.source().unwrap_or_default();
            notes.push(format!("{} {token} from {source:#x}", path.amount));
            for link in &path.links {
                let Link {
                    to,
                    amount,
                    tx_hash,
                    ..
                } = link;
                let place = self.place(link);
                notes.push(format!(
                    "  -> {to:#x}  {amount} {token} {place}  {tx_hash:#x}"
                ));
            }
        }
        let at_least = if exposure.at_least { "at least " } else { "" };
        let amount = format!("{at_least}{} {token}", exposure.amount);
        row(&hops.to_string(), &amount).notes(notes)
    }
}

fn count_of_hops(hops: u8) -> String {
    match hops {
        1 => "1 hop".to_owned(),
        _ => format!("{hops} hops"),
    }
}
