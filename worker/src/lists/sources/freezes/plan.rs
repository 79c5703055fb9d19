//! Works out from the config which token is followed on each chain, by which events, and from which
//! block.

use std::{collections::BTreeSet, fs::File, io::BufReader, path::Path};

use alloy::primitives::{Address, B256, keccak256};
use serde::Serialize;

use super::{event::FreezeEvent, presets::Preset};
use crate::{
    config::{
        Deployment, FreezeChainTable, FreezesTable,
        deployment::{Chain, OApp},
    },
    lists::{entries::EntriesBuilder, formats::FieldChoice},
};

/// How a chain's token is found.
#[derive(Clone, Copy, Debug, Serialize)]
pub enum TokenSource {
    /// The config gives the token's address.
    At(Address),
    /// The token is what this OApp's `token()` names.
    OfOApp(Address),
}

/// What is followed on one chain.
pub struct ChainPlan {
    pub name: String,
    chain_id: u64,
    pub token: TokenSource,
    pub preset: &'static Preset,
    pub events: Vec<FreezeEvent>,
    /// The first block whose events are read.
    pub from_block: u64,
    pub seed: Seed,
    /// The most confirmations that any pathway from this chain asks for. No block with fewer counts
    /// as settled, whatever the chain's `finality` says.
    pub confirmations: u64,
}

/// The accounts that a file says were frozen before the first block that is read.
#[derive(Default)]
pub struct Seed {
    pub accounts: BTreeSet<Address>,
    /// A sentence for each kind of entry in the file that was skipped or repaired.
    pub warnings: Vec<String>,
}

/// The settings of a list that apply to all of its chains.
pub struct ListPlan<'a> {
    pub preset: &'static Preset,
    pub table: &'a FreezesTable,
    pub deployment: &'a Deployment,
    /// The folder at which a seed's relative path starts.
    pub folder: &'a Path,
    /// The columns or keys that hold a seed's addresses.
    pub fields: FieldChoice,
}

impl ListPlan<'_> {
    /// The plan for each chain that is followed, in the deployment's order. No chain that may have
    /// the token is left out, unless the config says so.
    pub fn chains(&self) -> Result<Vec<ChainPlan>, String> {
        let oapp = self.oapp()?;
        let mut plans = Vec::new();
        for chain in &self.deployment.chains {
            let plan = self.chain(chain, oapp, self.table_of(chain)?);
            plans.extend(plan.map_err(|problem| format!("{}: {problem}", chain.name))?);
        }
        if plans.is_empty() {
            return Err(
                "no chain is left to follow; deploy the OApp, or give a `token`".to_owned(),
            );
        }
        Ok(plans)
    }

    /// The OApp that the config names, or else the deployment's only one.
    fn oapp(&self) -> Result<Option<&OApp>, String> {
        match (&self.table.oapp, &self.deployment.oapps[..]) {
            (Some(name), all) => all
                .iter()
                .find(|oapp| oapp.name.eq_ignore_ascii_case(name))
                .map(Some)
                .ok_or_else(|| {
                    format!("the deployment file has no OApp `{name}`; name one of its OApps")
                }),
            (None, [only]) => Ok(Some(only)),
            (None, _) => Ok(None),
        }
    }

    /// A chain's own table. Fails if any table names no chain, or if two name this one.
    fn table_of(&self, chain: &Chain) -> Result<Option<&FreezeChainTable>, String> {
        let mut found = None;
        for (key, table) in &self.table.chains {
            let is_it = self.deployment.chain_named(key)?.eid == chain.eid;
            if is_it && found.replace(table).is_some() {
                return Err(format!("{} has two tables; keep one", chain.name));
            }
        }
        Ok(found)
    }

    fn chain(
        &self,
        chain: &Chain,
        oapp: Option<&OApp>,
        own: Option<&FreezeChainTable>,
    ) -> Result<Option<ChainPlan>, String> {
        let table = own.cloned().unwrap_or_default();
        let contracts = oapp.and_then(|oapp| oapp.contracts.get(&chain.name));
        let token = match (table.token, contracts) {
            _ if table.skip => return Ok(None),
            (Some(token), _) => TokenSource::At(token),
            (None, Some(contracts)) => TokenSource::OfOApp(contracts.address),
            (None, None) if oapp.is_some() && own.is_none() => return Ok(None),
            (None, None) => {
                return Err(
                    "its token is not known; give its `token`, name an `oapp` that is on \
                            this chain, or set `skip`"
                        .to_owned(),
                );
            }
        };
        let preset = table.preset.as_deref();
        let preset = preset.map_or(Ok(self.preset), Preset::named)?;
        let seed = match &table.seed {
            None => Seed::default(),
            Some(_) if table.from_block.is_none() => {
                return Err(
                    "`seed` needs `from_block`, the first block that the file does not cover"
                        .to_owned(),
                );
            }
            Some(path) => Seed::read(&self.folder.join(path), &self.fields)
                .map_err(|problem| format!("seed {}: {problem}", path.display()))?,
        };
        let pathways = self.deployment.oapps.iter().flat_map(|it| &it.pathways);
        let outbound = pathways.filter(|pathway| pathway.from == chain.name);
        Ok(Some(ChainPlan {
            name: chain.name.clone(),
            chain_id: chain.chain_id,
            token,
            preset,
            events: self.events(preset)?,
            from_block: table.from_block.unwrap_or(0),
            seed,
            confirmations: outbound.map(|it| it.confirmations).max().unwrap_or(0),
        }))
    }

    /// The preset's events, and those that the config describes.
    fn events(&self, preset: &Preset) -> Result<Vec<FreezeEvent>, String> {
        let mut events = Vec::<FreezeEvent>::new();
        for table in preset.events().iter().chain(&self.table.events) {
            let event = FreezeEvent::new(table)?;
            if events.iter().any(|earlier| earlier.overlaps(&event)) {
                return Err(format!(
                    "event `{}` is described twice; keep one description",
                    table.signature
                ));
            }
            events.push(event);
        }
        if !events.iter().any(FreezeEvent::can_freeze) {
            return Err("no event freezes an account; describe one under `events`".to_owned());
        }
        Ok(events)
    }
}

impl ChainPlan {
    /// A hash of everything that decides what is read, so that progress which was saved under other
    /// settings is never taken up.
    pub fn identity(&self) -> B256 {
        let settings = serde_json::json!([
            self.chain_id,
            self.token,
            self.preset.name,
            self.events,
            self.from_block,
            self.seed.accounts,
        ]);
        keccak256(settings.to_string())
    }
}

impl Seed {
    /// Reads a file in any of the list formats.
    fn read(path: &Path, fields: &FieldChoice) -> Result<Self, String> {
        let unreadable = |cause| format!("it cannot be read: {cause}");
        if !path.metadata().map_err(unreadable)?.is_file() {
            return Err("it is not a regular file; give a file's path".to_owned());
        }
        let file = BufReader::new(File::open(path).map_err(unreadable)?);
        let mut entries = EntriesBuilder::default();
        entries
            .read_file(file, None, fields)
            .map_err(|cause| cause.to_string())?;
        let entries = entries.finish();
        if entries.is_hashed() {
            return Err("it holds hashes, which no unfreeze could be matched with; give the addresses themselves".to_owned());
        }
        let accounts: BTreeSet<_> = entries.accounts().filter_map(|it| it.evm()).collect();
        if accounts.is_empty() {
            return Err(
                "it holds no EVM address; leave `seed` out if nobody was frozen".to_owned(),
            );
        }
        let mut warnings: Vec<_> = entries.notices().warnings().into_iter().collect();
        let foreign = entries.accounts().filter(|it| it.evm().is_none()).count();
        if foreign > 0 {
            warnings.push(format!("entries left out as not EVM addresses: {foreign}"));
        }
        Ok(Self { accounts, warnings })
    }
}
