//! One chain at one block, and one OApp on it.

use std::sync::Arc;

use alloy::{
    primitives::{Address, B256},
    sol_types::{SolCall, SolEvent},
};

use super::{Error, WiringStep};
use crate::{
    chain::{
        Call, LogFilter, Reader,
        bindings::{Endpoint, Guard, Oft},
        responses::Block,
    },
    config::deployment::{Chain, Contracts, Dvn, OApp},
};

pub struct WiringChain {
    pub chain: Chain,
    pub dvn: Dvn,
    pub dvn_owner: Address,
    reader: Arc<Reader>,
    head: Block,
}

impl WiringChain {
    pub async fn new(chain: &Chain, reader: Arc<Reader>) -> Result<Self, Error> {
        let dvn = chain
            .dvn
            .ok_or_else(|| Error::Undeployed(format!("{} has no DVN", chain.name)))?;
        let head = reader.head_now().await?.block;
        let dvn_owner = reader
            .call(dvn.address, &Oft::ownerCall {}, head.number)
            .await?;
        Ok(Self {
            chain: chain.clone(),
            dvn,
            dvn_owner,
            reader,
            head,
        })
    }

    pub async fn read<C: SolCall>(&self, to: Address, call: &C) -> Result<C::Return, Error> {
        Ok(self.reader.call(to, call, self.head.number).await?)
    }

    /// `None` if the contract reverts or has no such function. A node that fails is still an error.
    pub async fn probe<C: SolCall>(
        &self,
        to: Address,
        call: &C,
    ) -> Result<Option<C::Return>, Error> {
        match self.reader.call(to, call, self.head.number).await {
            Err(crate::chain::Error::Mismatch { .. }) => Ok(None),
            Err(error) if error.revert().is_some() || error.to_string().contains("revert") => {
                Ok(None)
            }
            answer => Ok(Some(answer?)),
        }
    }

    /// Every such event of our DVN.
    pub async fn history<E: SolEvent>(&self) -> Result<Vec<E>, Error> {
        let filter = LogFilter {
            addresses: vec![self.dvn.address],
            events: vec![E::SIGNATURE_HASH],
        };
        let logs = self
            .reader
            .logs(&filter, self.dvn.block, self.head.pin())
            .await?;
        Ok(logs
            .iter()
            .filter_map(|log| E::decode_log_data(&log.event.data).ok())
            .collect())
    }

    pub fn step(
        &self,
        owner: Address,
        to: Address,
        call: &impl SolCall,
        what: String,
    ) -> WiringStep {
        WiringStep {
            chain: self.chain.name.clone(),
            what,
            owner,
            call: Call::new(to, call),
        }
    }

    pub fn dvn_step(&self, call: &impl SolCall, what: String) -> WiringStep {
        self.step(
            self.dvn_owner,
            self.dvn.address,
            call,
            format!("DVN: {what}"),
        )
    }
}

pub struct OAppOnChain<'a> {
    pub site: &'a WiringChain,
    pub name: &'a str,
    pub contracts: &'a Contracts,
    pub address: Address,
    pub owner: Address,
    pub guard: Address,
    pub is_guarded: bool,
    /// Whether the guard will be the delegate by the time that this plan calls the endpoint.
    through_guard: bool,
}

impl<'a> OAppOnChain<'a> {
    pub async fn new(
        site: &'a WiringChain,
        oapp: &'a OApp,
        installs_guard: bool,
    ) -> Result<Self, Error> {
        let lacks = |what| {
            Error::Undeployed(format!(
                "{} has no {what} on {}",
                oapp.name, site.chain.name
            ))
        };
        let contracts = oapp
            .contracts
            .get(&site.chain.name)
            .ok_or_else(|| lacks("contract"))?;
        let address = contracts.address;
        let guard = contracts.guard.ok_or_else(|| lacks("guard"))?;
        if site
            .probe(
                guard,
                &Guard::servesCall {
                    dvn: site.dvn.address,
                    oapp: address,
                },
            )
            .await?
            != Some(true)
        {
            return Err(lacks(
                "guard that serves this DVN; remove `guard` from the file",
            ));
        }
        let owner = site.read(address, &Oft::ownerCall {}).await?;
        let is_guarded = site
            .read(
                site.chain.endpoint,
                &Endpoint::delegatesCall { oapp: address },
            )
            .await?
            == guard;
        let through_guard = is_guarded || installs_guard;
        Ok(Self {
            site,
            name: &oapp.name,
            contracts,
            address,
            owner,
            guard,
            is_guarded,
            through_guard,
        })
    }

    pub fn word(&self) -> B256 {
        self.address.into_word()
    }

    pub fn step(&self, call: &impl SolCall, what: String) -> WiringStep {
        self.site.step(
            self.owner,
            self.address,
            call,
            format!("{}: {what}", self.name),
        )
    }

    pub fn endpoint_step(&self, call: &impl SolCall, what: String) -> WiringStep {
        let what = format!("{}: {what}", self.name);
        match self.through_guard {
            true => self.site.step(
                self.owner,
                self.guard,
                &Guard::executeCall {
                    data: call.abi_encode().into(),
                },
                what,
            ),
            false => self
                .site
                .step(self.owner, self.site.chain.endpoint, call, what),
        }
    }
}
