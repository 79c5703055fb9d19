//! `layerzero-config`: prints the TypeScript with which LayerZero's wiring tool keeps our DVN and
//! goes through our guard. `layerzero_config.ts` is that text without the addresses.

use std::{collections::BTreeMap, fmt};

use alloy::primitives::Address;
use anyhow::Result;
use serde::Serialize;

use super::{BadInput, Exit, Global};
use crate::config::{
    Deployment,
    deployment::{Chain, OApp},
};

const TEMPLATE: &str = include_str!("layerzero_config.ts");
/// The end of the template's line that the addresses go into.
const NO_SITES: &str = "Site> = {};";

#[derive(clap::Args)]
pub struct Args {
    /// The OApp's name, if the deployment file has several
    #[arg(long, value_name = "NAME")]
    oapp: Option<String>,
}

/// The OApp on one chain, as the template's `Site`. It holds only numbers and addresses, so no text
/// from the deployment file becomes code.
#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct Site {
    oapp: Address,
    endpoint: Address,
    send_library: Address,
    receive_library: Address,
    dvn: Address,
    other_dvns: Vec<Address>,
    guard: Option<Address>,
    /// The confirmations of each pathway that starts here, by the destination's eid.
    sends_to: BTreeMap<u32, u64>,
}

#[derive(Serialize)]
struct Row<'a> {
    oapp: &'a str,
    typescript: String,
}

impl fmt::Display for Row<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.typescript.trim_end())
    }
}

pub fn run(args: Args, global: &Global) -> Result<Exit> {
    let deployment = global.config()?.deployment()?;
    let oapp = choose(&deployment, args.oapp.as_deref())?;
    let mut sites = BTreeMap::new();
    for chain in &deployment.chains {
        if oapp.uses(&chain.name) {
            let undeployed = format!(
                "{} is not deployed on {}; run `deploy` first",
                oapp.name, chain.name
            );
            let site = site(&deployment, oapp, chain).ok_or(BadInput(undeployed))?;
            sites.insert(chain.eid.0, site);
        }
    }
    let sites = format!("Site> = {};", serde_json::to_string_pretty(&sites)?);
    let mut output = global.output();
    output.row(&Row {
        oapp: &oapp.name,
        typescript: TEMPLATE.replacen(NO_SITES, &sites, 1),
    })?;
    output.flush()?;
    Ok(Exit::Done)
}

/// Returns the OApp of this name, or the only one if no name is given.
fn choose<'a>(deployment: &'a Deployment, name: Option<&str>) -> Result<&'a OApp, BadInput> {
    let mut fitting = deployment.oapps.iter();
    let is_named = |oapp: &&OApp| name.is_none_or(|name| oapp.name.eq_ignore_ascii_case(name));
    if let (Some(only), None) = (fitting.find(is_named), fitting.find(is_named)) {
        return Ok(only);
    }
    let names: Vec<_> = deployment.oapps.iter().map(|oapp| &*oapp.name).collect();
    Err(BadInput(format!(
        "--oapp must name one of the deployment file's OApps, which are: {}",
        names.join(", ")
    )))
}

/// Returns `None` if one of the contracts is not deployed.
fn site(deployment: &Deployment, oapp: &OApp, chain: &Chain) -> Option<Site> {
    let contracts = oapp.contracts.get(&chain.name)?;
    let mut sends_to = BTreeMap::new();
    for pathway in oapp.pathways.iter().filter(|way| way.from == chain.name) {
        let remote = deployment.chain_named(&pathway.to).ok()?;
        sends_to.insert(remote.eid.0, pathway.confirmations);
    }
    Some(Site {
        oapp: contracts.address,
        endpoint: chain.endpoint,
        send_library: chain.send_uln,
        receive_library: chain.receive_uln,
        dvn: chain.dvn?.address,
        other_dvns: contracts.other_dvns.clone(),
        guard: if oapp.role_based {
            None
        } else {
            Some(contracts.guard?)
        },
        sends_to,
    })
}
