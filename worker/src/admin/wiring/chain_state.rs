//! Reads a chain, and an OApp on it, at a recent block, and builds the steps that call their contracts.

use std::sync::Arc;

use alloy::{
    primitives::{Address, B256},
    sol_types::SolCall,
};

use super::{Error, WiringStage, WiringStep};
use crate::{
    admin::history::History,
    chain::{
        Call, GasSchedule, Reader,
        bindings::{Endpoint, FloodGuard, Guard, Oft, Roles},
        responses::Block,
    },
    config::deployment::{Chain, Contracts, Dvn, OApp},
};

/// A chain with our DVN on it. State is read at a block up to which `history` has been searched, so
/// that the two agree.
pub struct WiringChain {
    pub chain: Chain,
    pub dvn: Dvn,
    pub dvn_owner: Address,
    pub history: History,
    /// The most calls that one run may make to inspect a pathway's delivered nonces.
    pub sweep_budget: u64,
    pub reader: Arc<Reader>,
}

impl WiringChain {
    /// Reads who owns our DVN on the chain.
    pub async fn new(
        reader: Arc<Reader>,
        chain: &Chain,
        dvn: Dvn,
        history: History,
        sweep_budget: u64,
    ) -> Result<Self, Error> {
        let head = history.state_block(&reader).await?;
        let dvn_owner = reader
            .call(dvn.address, &Oft::ownerCall {}, head.number)
            .await?;
        Ok(Self {
            chain: chain.clone(),
            dvn,
            dvn_owner,
            history,
            sweep_budget,
            reader,
        })
    }

    /// Returns the block at which state is being read.
    pub async fn head(&self) -> Result<Block, Error> {
        Ok(self.history.state_block(&self.reader).await?)
    }

    /// Measures what storage costs on the chain.
    pub async fn gas_schedule(&self) -> Result<GasSchedule, Error> {
        let head = self.head().await?;
        Ok(GasSchedule::read(&self.reader, &head).await?)
    }

    /// Calls a view function of the contract at `to`.
    pub async fn read<C: SolCall>(&self, to: Address, call: &C) -> Result<C::Return, Error> {
        let head = self.head().await?;
        Ok(self.reader.call(to, call, head.number).await?)
    }

    /// Like `read`, but returns `None` if the contract reverts or has no such function. A
    /// provider's failure is still an error.
    pub async fn probe<C: SolCall>(
        &self,
        to: Address,
        call: &C,
    ) -> Result<Option<C::Return>, Error> {
        let head = self.head().await?;
        Ok(self.reader.probe(to, call, head.number).await?)
    }

    /// Returns the DVN that `account` serves as a guard of `oapp`, or `None` if it is no such guard.
    pub async fn dvn_of_guard(
        &self,
        account: Address,
        oapp: Address,
    ) -> Result<Option<Address>, Error> {
        if self.probe(account, &FloodGuard::OAPPCall {}).await? != Some(oapp) {
            return Ok(None);
        }
        self.probe(account, &FloodGuard::DVNCall {}).await
    }

    /// Builds a step of the first stage, in which `owner` calls the contract at `to`.
    pub fn step(
        &self,
        owner: Address,
        to: Address,
        call: &impl SolCall,
        what: String,
    ) -> WiringStep {
        WiringStep {
            chain: self.chain.name.clone(),
            changes: vec![what],
            owner,
            call: Call::new(to, call),
            stage: WiringStage::Setup,
        }
    }

    /// Builds a step in which our DVN's owner calls the DVN.
    pub fn dvn_step(&self, call: &impl SolCall, what: String) -> WiringStep {
        self.step(
            self.dvn_owner,
            self.dvn.address,
            call,
            format!("DVN: {what}"),
        )
    }
}

/// Our contract through which an OApp's withheld nonces are nilified.
#[derive(Clone, Copy)]
pub enum VetoContract {
    /// A guard, which is to be the OApp's delegate on the endpoint.
    Guard(Address),
    /// A nilifier, which is to hold a role-based OApp's `MESSAGE_NILIFIER_ROLE`.
    Nilifier(Address),
}

/// An OApp's contract on one chain, with the accounts that may configure it.
pub struct OAppOnChain<'a> {
    /// The chain that the contract is on.
    pub state: &'a WiringChain,
    /// The OApp's entry in the deployment file.
    pub oapp: &'a OApp,
    pub name: &'a str,
    pub contracts: &'a Contracts,
    pub address: Address,
    /// The OApp's owner or, if it is role-based, its default admin, which has the same rights.
    pub owner: Address,
    /// The guard or nilifier that the deployment file names for the OApp.
    pub veto_contract: VetoContract,
    /// The OApp's delegate on the endpoint.
    pub delegate: Address,
    /// The DVN that the delegate serves, if the delegate is a guard. That guard may be an earlier
    /// one than the file names.
    pub guarded_for: Option<Address>,
    /// The guard that will be the delegate by the time that this plan calls the endpoint.
    through_guard: Option<Address>,
}

impl<'a> OAppOnChain<'a> {
    /// Reads the OApp's owner and delegate. Fails unless the OApp has a guard or a nilifier that
    /// serves our DVN. `installs_guard` says whether the plan will make a guard the delegate.
    pub async fn new(
        state: &'a WiringChain,
        oapp: &'a OApp,
        installs_guard: bool,
    ) -> Result<Self, Error> {
        let lacks = |what: &str| {
            Error::Undeployed(format!(
                "{} has no {what} on {}",
                oapp.name, state.chain.name
            ))
        };
        let contracts = oapp
            .contracts
            .get(&state.chain.name)
            .ok_or_else(|| lacks("contract"))?;
        let address = contracts.address;
        let (key, ours, kind): (_, _, fn(_) -> _) = if oapp.role_based {
            ("nilifier", contracts.nilifier, VetoContract::Nilifier)
        } else {
            ("guard", contracts.guard, VetoContract::Guard)
        };
        let ours = ours.ok_or_else(|| lacks(key))?;
        let serves = Guard::servesCall {
            dvn: state.dvn.address,
            oapp: address,
        };
        if state.probe(ours, &serves).await? != Some(true) {
            return Err(lacks(&format!(
                "{key} that serves this DVN; remove `{key}` from the file"
            )));
        }
        let owner = owner_of(state, oapp, address).await?;
        let delegates = Endpoint::delegatesCall { oapp: address };
        let delegate = state.read(state.chain.endpoint, &delegates).await?;
        let guarded_for = state.dvn_of_guard(delegate, address).await?;
        let through_guard = if installs_guard && !oapp.role_based {
            Some(ours)
        } else {
            guarded_for.map(|_| delegate)
        };
        Ok(Self {
            state,
            oapp,
            name: &oapp.name,
            contracts,
            address,
            owner,
            veto_contract: kind(ours),
            delegate,
            guarded_for,
            through_guard,
        })
    }

    /// Names the contract for messages, as "OApp on chain".
    pub fn label(&self) -> String {
        format!("{} on {}", self.name, self.state.chain.name)
    }

    /// The OApp's address as 32 bytes, the form that peers and packet headers use.
    pub fn word(&self) -> B256 {
        self.address.into_word()
    }

    /// Builds a step in which the OApp's owner calls the OApp.
    pub fn step(&self, call: &impl SolCall, what: String) -> WiringStep {
        self.state.step(
            self.owner,
            self.address,
            call,
            format!("{}: {what}", self.name),
        )
    }

    /// Builds a step that calls the endpoint for the OApp. If a guard is the delegate by then, the
    /// OApp's owner calls its `execute`. Otherwise the delegate makes the call itself.
    pub fn endpoint_step(&self, call: &impl SolCall, what: String) -> WiringStep {
        let what = format!("{}: {what}", self.name);
        if let Some(guard) = self.through_guard {
            let execute = Guard::executeCall {
                data: call.abi_encode().into(),
            };
            self.state.step(self.owner, guard, &execute, what)
        } else {
            let endpoint = self.state.chain.endpoint;
            self.state.step(self.delegate, endpoint, call, what)
        }
    }
}

/// Reads who may configure the OApp at `address`. Fails if the file's `role_based` is wrong.
async fn owner_of(state: &WiringChain, oapp: &OApp, address: Address) -> Result<Address, Error> {
    let mistake = |problem| {
        let (name, chain) = (&oapp.name, &state.chain.name);
        Error::Setting(format!("{name} on {chain} {problem}"))
    };
    let admin = async || state.probe(address, &Roles::defaultAdminCall {}).await;
    if oapp.role_based {
        let problem =
            "has no `defaultAdmin`; check its address, or remove `role_based` and `nilifier`";
        return admin().await?.ok_or_else(|| mistake(problem));
    }
    match state.read(address, &Oft::ownerCall {}).await {
        Err(_) if matches!(admin().await, Ok(Some(_))) => Err(mistake(
            "has roles and no owner; set `role_based` to true, remove `guard`, and run `deploy`",
        )),
        owner => owner,
    }
}
