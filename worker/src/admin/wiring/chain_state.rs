//! Reads a chain, and an OApp on it, at a recent block, and builds the steps that call their contracts.

use std::sync::Arc;

use alloy::{
    primitives::{Address, B256},
    sol_types::SolCall,
};

use super::{Error, WiringStep};
use crate::{
    admin::history::History,
    chain::{
        Call, GasSchedule, Reader,
        bindings::{Endpoint, Guard, Oft},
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
    reader: Arc<Reader>,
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

    async fn head(&self) -> Result<Block, Error> {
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

    /// Builds a step in which `owner` calls the contract at `to`.
    pub fn step(
        &self,
        owner: Address,
        to: Address,
        call: &impl SolCall,
        what: String,
    ) -> WiringStep {
        WiringStep {
            chain: self.chain.name.clone(),
            description: what,
            owner,
            call: Call::new(to, call),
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

/// An OApp's contract on one chain, with its owner and its guard.
pub struct OAppOnChain<'a> {
    /// The chain that the contract is on.
    pub state: &'a WiringChain,
    pub name: &'a str,
    pub contracts: &'a Contracts,
    pub address: Address,
    pub owner: Address,
    /// The `VetoGuard` that the deployment file names for the OApp.
    pub guard: Address,
    /// Whether the guard is already the OApp's delegate on the endpoint.
    pub is_guarded: bool,
    /// Whether the guard will be the delegate by the time that this plan calls the endpoint.
    through_guard: bool,
}

impl<'a> OAppOnChain<'a> {
    /// Reads the OApp's owner and delegate. Fails unless the OApp has a guard that serves our DVN.
    /// `installs_guard` says whether the plan will make that guard the delegate.
    pub async fn new(
        state: &'a WiringChain,
        oapp: &'a OApp,
        installs_guard: bool,
    ) -> Result<Self, Error> {
        let lacks = |what| {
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
        let guard = contracts.guard.ok_or_else(|| lacks("guard"))?;
        let serves = Guard::servesCall {
            dvn: state.dvn.address,
            oapp: address,
        };
        if state.probe(guard, &serves).await? != Some(true) {
            return Err(lacks(
                "guard that serves this DVN; remove `guard` from the file",
            ));
        }
        let owner = state.read(address, &Oft::ownerCall {}).await?;
        let delegates = Endpoint::delegatesCall { oapp: address };
        let is_guarded = state.read(state.chain.endpoint, &delegates).await? == guard;
        let through_guard = is_guarded || installs_guard;
        Ok(Self {
            state,
            name: &oapp.name,
            contracts,
            address,
            owner,
            guard,
            is_guarded,
            through_guard,
        })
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

    /// Builds a step in which the OApp's owner calls the endpoint: through the guard's `execute` if
    /// the guard is the delegate by then, and otherwise directly.
    pub fn endpoint_step(&self, call: &impl SolCall, what: String) -> WiringStep {
        let what = format!("{}: {what}", self.name);
        if self.through_guard {
            let execute = Guard::executeCall {
                data: call.abi_encode().into(),
            };
            self.state.step(self.owner, self.guard, &execute, what)
        } else {
            let endpoint = self.state.chain.endpoint;
            self.state.step(self.owner, endpoint, call, what)
        }
    }
}
