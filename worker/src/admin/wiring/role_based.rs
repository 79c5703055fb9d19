//! Plans what a role-based OApp has in place of a guard: a nilifier that holds its
//! `MESSAGE_NILIFIER_ROLE`.
//!
//! The OApp's default admin grants roles. It also sets peers, enforced options and the inspector,
//! and is the delegate on the endpoint, so all other steps are those of an owner.

use alloy::primitives::{Address, B256, Bytes};

use super::{Error, chain_state::OAppOnChain, planner::Planner};
use crate::chain::bindings::Roles;

alloy::sol! {
    /// The form in which a role-based OApp asks its inspector.
    function inspect(address sender, bytes message, bytes options) external view returns (bool);
}

impl Planner<'_> {
    /// Plans to give the nilifier its role.
    pub(super) async fn install_nilifier(
        &mut self,
        app: &OAppOnChain<'_>,
        account: Address,
    ) -> Result<(), Error> {
        if let (role, false) = nilifier_role(app, account).await? {
            self.push(app.step(
                &Roles::grantRoleCall { role, account },
                format!("give the nilifier {account:#x} its MESSAGE_NILIFIER_ROLE"),
            ));
        }
        Ok(())
    }

    /// Plans to take the nilifier's role away.
    pub(super) async fn remove_nilifier(
        &mut self,
        app: &OAppOnChain<'_>,
        account: Address,
    ) -> Result<(), Error> {
        if let (role, true) = nilifier_role(app, account).await? {
            self.push(app.step(
                &Roles::revokeRoleCall { role, account },
                format!("take MESSAGE_NILIFIER_ROLE from the nilifier {account:#x}"),
            ));
        }
        Ok(())
    }
}

/// Returns the id of the OApp's role for nilifying, and whether `account` holds it.
async fn nilifier_role(app: &OAppOnChain<'_>, account: Address) -> Result<(B256, bool), Error> {
    let role = Roles::MESSAGE_NILIFIER_ROLECall {};
    let role = app.state.probe(app.address, &role).await?.ok_or_else(|| {
        Error::Setting(format!(
            "{} has no MESSAGE_NILIFIER_ROLE, so one veto would block it; check its address and `role_based`",
            app.label()
        ))
    })?;
    let has_role = Roles::hasRoleCall { role, account };
    Ok((role, app.state.read(app.address, &has_role).await?))
}

/// Fails unless the registry answers a role-based OApp's question. An older registry lacks that
/// function, and as the inspector it would fail every send.
pub(super) async fn check_inspector(app: &OAppOnChain<'_>, registry: Address) -> Result<(), Error> {
    // As long as a plain send in any role-based format, and with no real address in it.
    let call = inspectCall {
        sender: Address::repeat_byte(0xa5),
        message: Bytes::from([0xa5; 44]),
        options: Bytes::new(),
    };
    if app.state.probe(registry, &call).await?.is_some() {
        return Ok(());
    }
    Err(Error::Setting(format!(
        "the sanctions registry {registry:#x} is too old to inspect for {}, and would fail every \
         send; remove `sanctions_registry` from the file, and run `deploy` and `lists publish`",
        app.label()
    )))
}
