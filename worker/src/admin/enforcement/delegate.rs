//! Who may call the endpoint for an OApp, and whether the worker can nilify its withheld packets.

use alloy::{
    hex,
    primitives::{Address, B256, b256},
    sol_types::SolCall,
};

use super::ChainAt;
use crate::{
    chain::{
        Error,
        bindings::{Endpoint, Guard, Roles},
    },
    config::deployment::OApp,
};

/// The hash of "MESSAGE_NILIFIER_ROLE", by which a role-based OApp knows that role.
pub const NILIFIER_ROLE: B256 =
    b256!("c2a7b6cca7fe23c78d70c5c50e8d8016cd8cebd5a6f050a5a642a5db6e7f7aeb");

/// An OApp's delegate: the account that may call the endpoint on the OApp's behalf.
pub struct Delegate {
    pub address: Address,
    pub guarding: Guarding,
    oapp: Address,
    endpoint: Address,
}

/// The contract through which the worker nilifies an OApp's withheld packets, or why there is none.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Guarding {
    /// The delegate is a guard that serves our DVN and this OApp.
    Guard,
    /// The OApp is role-based, and our nilifier has its role.
    Nilifier,
    /// The delegate is no guard of ours.
    NoGuard,
    /// The OApp is role-based, and the deployment file names no nilifier that serves our DVN.
    NoNilifier,
    /// The OApp is role-based, and this nilifier of ours lacks its role.
    NoRole(Address),
}

impl Guarding {
    /// Says why the worker cannot nilify, if it cannot.
    pub fn problem(self) -> Option<String> {
        let cause = match self {
            Self::Guard | Self::Nilifier => return None,
            Self::NoGuard => "the OApp's delegate is no guard of our DVN".to_owned(),
            Self::NoNilifier => "the OApp has no nilifier that serves our DVN".to_owned(),
            Self::NoRole(nilifier) => {
                format!("our nilifier {nilifier:#x} lacks the OApp's MESSAGE_NILIFIER_ROLE")
            }
        };
        Some(format!("{cause}, so one veto blocks every later packet"))
    }

    pub fn is_role_based(self) -> bool {
        !matches!(self, Self::Guard | Self::NoGuard)
    }
}

impl Delegate {
    /// Reads the delegate of `oapp`, which is the address on this chain of the file's `entry`.
    pub async fn read(chain: ChainAt<'_>, entry: &OApp, oapp: Address) -> Result<Self, Error> {
        let address = chain
            .read_endpoint(Endpoint::delegatesCall { oapp })
            .await?;
        let dvn = chain.dvn;
        let serves_us = async |contract| {
            let answer = chain.probe(contract, Guard::servesCall { dvn, oapp }).await;
            answer.map(|serves| serves == Some(true))
        };
        let contracts = entry.contracts.get(&chain.chain().name);
        let guarding = match (entry.role_based, contracts.and_then(|here| here.nilifier)) {
            (false, _) if serves_us(address).await? => Guarding::Guard,
            (false, _) => Guarding::NoGuard,
            (true, Some(account)) if serves_us(account).await? => {
                let role = NILIFIER_ROLE;
                match chain
                    .probe(oapp, Roles::hasRoleCall { role, account })
                    .await?
                {
                    Some(true) => Guarding::Nilifier,
                    _ => Guarding::NoRole(account),
                }
            }
            (true, _) => Guarding::NoNilifier,
        };
        Ok(Self {
            address,
            guarding,
            oapp,
            endpoint: chain.chain().endpoint,
        })
    }

    /// Words a fix that makes `call` on the endpoint: who must send it, and the `cast` command to
    /// use.
    pub fn command(&self, call: &impl SolCall) -> String {
        let Self {
            address,
            oapp,
            endpoint,
            ..
        } = self;
        let data = hex::encode_prefixed(call.abi_encode());
        if self.guarding == Guarding::Guard {
            format!("as the OApp's owner: cast send {address:#x} 'execute(bytes)' {data}")
        } else if self.guarding.is_role_based() {
            format!("as the OApp's admin {address:#x}: cast send {endpoint:#x} {data}")
        } else if address.is_zero() {
            format!(
                "as the OApp's owner, after `setDelegate` of itself on {oapp:#x}: cast send {endpoint:#x} {data}"
            )
        } else {
            format!("as the delegate {address:#x}: cast send {endpoint:#x} {data}")
        }
    }
}
