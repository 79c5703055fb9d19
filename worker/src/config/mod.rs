//! Both config files, validated once into typed values: the operator's private
//! `compliance-dvn.toml`, and the public `layerzero.config.json`. Nothing here opens a key or a
//! list.
//!
//! | Module | Job |
//! |---|---|
//! | `operator` | [`Config`], the whole of `compliance-dvn.toml` |
//! | `network`, `signers`, `lists`, `freezes`, `lookups`, `parties`, `exposure`, `exemptions`, `policy_tables`, `report`, [`webhooks`] | One kind of table in that file each |
//! | [`deployment`] | [`Deployment`], the whole of `layerzero.config.json` |
//! | `known_chains` | LayerZero's addresses on the EVM chains of its address book |
//! | `env` | Environment variables, `.env`, and the expansion of `${NAME}` |
//! | `file` | Reading a small text file |
//! | `letter_case` | Accepting keys and fixed words in any letter case |
//! | `error` | [`Error`], which names the file and quotes no secret |

pub mod deployment;
mod env;
mod error;
mod exemptions;
mod exposure;
mod file;
mod freezes;
mod known_chains;
mod letter_case;
mod lists;
mod lookups;
mod network;
mod operator;
mod parties;
mod policy_tables;
mod report;
mod signers;
pub mod webhooks;

pub use self::{
    deployment::Deployment,
    env::{Env, Secret},
    error::Error,
    exemptions::ExemptionTable,
    exposure::ExposureSettings,
    file::{is_present, read},
    freezes::{FreezeChainTable, FreezeEventTable, FreezeMeaning, FreezesTable},
    known_chains::{KnownChain, Stage},
    lists::ListTable,
    lookups::{LookupService, LookupTable},
    network::{Finality, Network},
    operator::{ApiSettings, Config, DEFAULT_FILE, Listen, SignerRole},
    parties::PartySettings,
    report::{HolderTable, ReportSettings},
    signers::{KeyLocation, KeySource, KmsKey, Password},
};
